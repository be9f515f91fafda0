"""When each row was sampled, and from time-stamped signals to even stretches with no gap."""

from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, interpolate, interval_of, runs
from precontour.core.errors import InputError
from precontour.gcode_io.logs.options import SECONDS, LogOptions
from precontour.gcode_io.logs.roles import Roles
from precontour.gcode_io.logs.source import Source
from precontour.gcode_io.text import StrPath

GAP = 2.5  # steps; one lost sample is bridged, and more end the stretch
_MIN_SAMPLES = 4
_EVEN = 1e-3  # of a step: time stamps this close to a grid are on it
_PERIODS = (2.5e-5, 0.02)  # s; less than a factor of 1000, so at most one unit fits


class Clock:
    """The time of each row: from a period, or else from the time column that a signal follows."""

    def __init__(self, source: Source, roles: Roles, options: LogOptions, notes: list[str]) -> None:
        self.sheet, self.labels, self.roles, self.notes = source.sheet, source.labels, roles, notes
        self.options = replace(options, period=options.period or source.halscope_period)

    def time_of(self, column: int) -> Floats:
        if self.options.period:
            return self._sample_numbers() * self.options.period
        if "t" not in self.roles:
            remedy = "Give the seconds between rows, such as --log-period 0.001, or name the column"
            raise InputError("found no time column", f"{remedy} in --columns", self.sheet.path)
        own = max((t for t in self.roles["t"] if t < column), default=self.roles["t"][0])
        stamps = self.sheet.column(own)
        unit = self.labels[own].unit_among(SECONDS, self.options.time_unit, self.sheet.path)
        unit = "s" if own in self.sheet.clocks else unit
        return stamps * SECONDS[unit or self._likely_unit(stamps)]

    def _sample_numbers(self) -> Floats:
        if "sample" in self.roles:
            return self.sheet.column(self.roles["sample"][0])
        lost = np.searchsorted(self.sheet.overruns, self.sheet.line) * 2 * GAP
        if "t" in self.roles:  # too coarse to time the rows, but they still show the gaps
            steps = np.diff(self.sheet.column(self.roles["t"][0]), prepend=np.nan)
            usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
            lost += np.cumsum((steps > GAP * usual) | (steps < 0)) * 2 * GAP
        return np.arange(len(lost)) + lost

    def _likely_unit(self, stamps: Floats) -> str:
        steps = np.abs(np.diff(stamps[np.isfinite(stamps)]))
        # Where stamps repeat, they are coarser than the samples.
        step = float(np.median(steps) if steps.all() else steps.mean()) if len(steps) else 0.0
        low, high = _PERIODS
        unit = next((unit for unit, size in SECONDS.items() if low <= step * size <= high), None)
        if unit is None or step == 1:  # steps of one may as well be a count of samples
            remedy = f"Give it with --time-units {'|'.join(SECONDS)}, or use --log-period"
            raise InputError("it does not state the unit of its time", remedy, self.sheet.path)
        self.notes.append(
            f"no unit of time is stated. It is read as {unit}, which makes the samples "
            f"{step * SECONDS[unit] * 1e3:g} ms apart; if that is wrong, use --time-units"
        )
        return unit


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
