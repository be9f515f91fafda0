"""From time-stamped signals to evenly timed stretches with no gap."""

from dataclasses import dataclass

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, interpolate, interval_of, runs
from precontour.core.errors import InputError
from precontour.gcode_io.text import StrPath

GAP = 2.5  # steps; one lost sample is bridged, and more end the stretch
_MIN_SAMPLES = 4
_EVEN = 1e-3  # of a step: time stamps this close to a grid are on it


@dataclass(frozen=True, eq=False)
class Signal:
    time: Floats  # (n,) s, rising
    value: Floats  # (n,)

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.time)))

    def covers(self, time: Floats) -> Bools:
        """Which of these times are at a sample, or between two with no gap."""
        before = interval_of(self.time, time)
        early, late = time - self.time[before], self.time[before + 1] - time
        bridged = (early >= 0) & (late >= 0) & (early + late <= GAP * self.step)
        return bridged | (np.minimum(abs(early), abs(late)) <= _EVEN * self.step)


def signal_of(time: Floats, value: Floats, line: Ints, path: StrPath) -> Signal:
    """Drop what is missing or repeated, and refuse time that does not advance."""
    kept = np.isfinite(time) & np.isfinite(value)
    kept[kept] = (np.diff(time[kept], prepend=np.nan) != 0) | (
        np.diff(value[kept], prepend=np.nan) != 0
    )
    time, value, line = time[kept], value[kept], line[kept]
    if len(time) < _MIN_SAMPLES:
        cause = f"a column that is needed has only {len(time)} samples"
        raise InputError(cause, "Record the whole motion", path)
    if (np.diff(time) < 0).all():  # newest first
        time, value = time[::-1], value[::-1]
    if len(stuck := np.flatnonzero(np.diff(time) <= 0)):
        remedy = (
            "Give each run as a file of its own. If the time stamps are too coarse, "
            "state the time between rows with --log-period"
        )
        raise InputError("the time does not advance", remedy, path, int(line[stuck[0] + 1]))
    # A recorder that is stopped leaves its last number cut short.
    if abs(value[-1] - value[-2]) > 3 * np.abs(np.diff(value[:-1])).max():
        time, value = time[:-1], value[:-1]
    return Signal(time, value)


def stretches(signals: list[Signal]) -> list[tuple[float, Floats]]:
    """The step and the values, a column a signal, of each stretch that all signals cover."""
    slowest = max(signals, key=lambda signal: signal.step)
    time = slowest.time[np.all([signal.covers(slowest.time) for signal in signals], axis=0)]
    values = np.column_stack([np.interp(time, signal.time, signal.value) for signal in signals])
    starts, stops = runs(np.diff(time) <= GAP * slowest.step)
    return [
        _evenly(time[start : stop + 1], values[start : stop + 1])
        for start, stop in zip(starts, stops, strict=True)
        if stop - start >= _MIN_SAMPLES
    ]


def _evenly(time: Floats, values: Floats) -> tuple[float, Floats]:
    """Uneven stamps are either true, or a late or rounded record of a steady servo clock.

    The reading that makes the motion smoother is the right one.
    """
    time, rows = time - time[0], np.arange(len(time))
    step = float(time[-1] / rows[-1])
    if np.abs(time - rows * step).max() <= _EVEN * step:
        return step, values
    steps = np.diff(time)
    usual = float(time[-1] / np.maximum(np.round(steps / np.median(steps)), 1).sum())
    resampled = interpolate(np.arange(round(time[-1] / usual) + 1) * usual, time, values)

    def roughness(rows: Floats) -> float:
        return float(np.mean(np.diff(rows, 3, axis=0) ** 2))

    if roughness(values) < roughness(resampled):
        return float(np.polyfit(rows, time, 1)[0]), values
    return usual, resampled
