"""Find a table's run in a log, whatever the log's lead-in, sample rate and origin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import correlate

from precontour.core.arrays import Floats, interpolate, norm, running_total
from precontour.core.calibration.behaviour import TAIL
from precontour.core.calibration.measurements import Recording
from precontour.core.errors import InputError

_UNDER_WAY = 0.002  # mm from its first and last row, within which a table counts as at rest
_MOST_DRIFT = 0.005  # of the log's clock against the table's
_REFINEMENTS = 12
_AGREEMENT = 0.001  # mm RMS, and three times that at most, between logged and written commands


@dataclass(frozen=True, eq=False)
class Run:
    """The samples of a log that were taken while a table ran, in the table's time and place."""

    time: Floats  # (n,) s, rising
    position: Floats  # (n, axes)
    lead_in: float  # s from the start of the recording to the table's first row
    offset: Floats  # (axes,) the log's coordinates minus the table's
    mismatch: float  # mm RMS between the logged command and the table
    allowed: float  # mm; the mismatch that rounding and interpolation explain


def run_of(table: Floats, step: float, recordings: Sequence[Recording]) -> Run:
    """The recordings have the table's axes. Only their commands are compared with it."""
    away = [norm(table - table[end]) > _UNDER_WAY for end in (0, -1)]
    begins, ends = np.argmax(away[0]) * step, (len(table) - 1 - np.argmax(away[1][::-1])) * step
    runs = [_best_run(table, step, recording) for recording in recordings]
    matching = [run for run in runs if run and run.mismatch <= run.allowed]
    whole = [run for run in matching if run.time[0] <= begins and run.time[-1] >= ends]
    if whole:
        return min(whole, key=lambda run: run.mismatch)
    if matching:
        part = max(matching, key=lambda run: run.time[-1] - run.time[0]).time
        cause = (
            f"it holds only {part[0]:.3f} to {part[-1]:.3f} s of the table's "
            f"{(len(table) - 1) * step:.3f} s without a gap"
        )
        raise InputError(cause, "Record from before the motion until after it, losing no samples")
    closest = min((run.mismatch for run in runs if run), default=None)
    by = f": at best its command is {closest * 1e3:.1f} um RMS from the table's" if closest else ""
    raise InputError(
        f"this is not a log of that table{by}",
        "Give the very table that was played, and check the log's units and axes",
    )


def _best_run(table: Floats, step: float, recording: Recording) -> Run | None:
    """None if the recording shows too little motion to compare."""
    table_time = np.arange(len(table), dtype=float) * step
    log_time = np.arange(len(recording.command), dtype=float) * recording.step
    speed = np.gradient(table, step, axis=0)
    lead_in, drift = _nearest_row(table, step, recording) * step, 0.0
    for remaining in reversed(range(_REFINEMENTS)):
        time = (log_time - lead_in) * (1 + drift)
        inside = (time > -step / 2) & (time < table_time[-1] + step / 2)
        time, command = time[inside], recording.command[inside]
        if len(time) < 4 or np.ptp(command, axis=0).max() < _UNDER_WAY:
            return None
        gap = command - interpolate(time, table_time, table)
        offset = gap.mean(axis=0)
        slope = interpolate(time, table_time, speed)
        effects = np.array([-slope, slope * time[:, None]])
        effects = (effects - effects.mean(axis=1, keepdims=True)).reshape(2, -1)
        change = np.linalg.lstsq(effects @ effects.T, effects @ (gap - offset).ravel())[0]
        if not remaining or np.abs(change @ effects).max() < 1e-6:
            break
        lead_in += float(change[0])
        drift = float(np.clip(drift + change[1], -_MOST_DRIFT, _MOST_DRIFT))
    distance = norm(gap - offset)
    mismatch = max(float(np.sqrt(np.mean(distance**2))), float(np.percentile(distance, 99.9)) / 3)
    allowed = _AGREEMENT + _resolution(command) / 2
    # The tool goes on settling after the last row, for as long as the command stays there.
    first, stop = np.flatnonzero(inside)[[0, -1]] + [0, 1]
    later = recording.command[stop : stop + round(TAIL / recording.step)] - offset
    stop += np.argmax(np.append(norm(later - table[-1]) > allowed, True))
    time = (log_time[first:stop] - lead_in) * (1 + drift)
    return Run(time, recording.position[first:stop] - offset, lead_in, offset, mismatch, allowed)


def _nearest_row(table: Floats, step: float, recording: Recording) -> int:
    """The shift at which the speeds differ least. Beyond its ends the log is taken to rest."""
    log_time = np.arange(len(recording.command), dtype=float) * recording.step
    resampled = interpolate(
        np.arange(0, log_time[-1] + 2 * step, step), log_time, recording.command
    )
    wanted = np.diff(table, axis=0)
    logged = np.pad(np.diff(resampled, axis=0), ((len(wanted), len(wanted)), (0, 0)))
    # A jump in the log, as from homing, must not drown everything else.
    logged = np.clip(logged, -4 * np.abs(wanted).max(), 4 * np.abs(wanted).max())
    shared = sum(correlate(a, b, "valid", "fft") for a, b in zip(logged.T, wanted.T, strict=True))
    energy = running_total(np.sum(logged**2, axis=1))
    misfit = energy[len(wanted) :] - energy[: -len(wanted)] - 2 * shared
    return int(np.argmin(misfit)) - len(wanted)


def _resolution(command: Floats) -> float:
    """The steps in which a command was logged, if they are coarse enough to matter."""
    bends = np.abs(np.diff(command, 2, axis=0))
    return min(float(bends[bends > 1e-8].min(initial=np.inf)), 0.005)
