"""An accelerometer's files: samples over time, or Klipper's spectrum of them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.calibration.measurements import Capture, Spectrum
from precontour.core.errors import InputError
from precontour.gcode_io.logs.header import words_of
from precontour.gcode_io.logs.options import LogOptions
from precontour.gcode_io.logs.roles import acceleration_roles
from precontour.gcode_io.logs.sheet import Sheet
from precontour.gcode_io.logs.source import Source
from precontour.gcode_io.logs.timing import Clock

_KLIPPER_RAW = ["time", "accel_x", "accel_y", "accel_z"]
_SHAPER = re.compile(r"shapers:|\w*(zvd?|ei)\s*\(", re.IGNORECASE)
_FEWEST_BINS, _FEWEST_SAMPLES = 20, 200
_RATES = 45.0, 1e5  # Hz
_SHORTEST = 1.0  # s
_LATE = 4.5  # steps by which a time stamp may be out of order
_KLIPPER_SPACING = 1.56  # Hz; several runs in a file are interpolated from this to a finer one
_CLIPPED = 0.002  # share of the samples at a channel's very highest or lowest value


@dataclass(frozen=True)
class Shaking:
    file: str
    axes: str  # that were shaken, in turn
    measured: Capture | Spectrum
    notes: list[str]


def shakings_in(source: Source, options: LogOptions) -> list[Shaking]:
    """One for each run. None in a file that is not an accelerometer's."""
    path, notes = source.sheet.path, list[str]()
    runs: list[tuple[str, Capture | Spectrum]] = [*_spectra(source)]
    if not runs and (capture := _capture(source, options, notes)):
        runs = [("", capture)]
    mixed = len({axis for name, _ in runs for axis in _axes_in(name)}) > 1
    shakings = []
    for number, (name, measured) in enumerate(runs, 1):
        named = _axes_in(name) if mixed else _axes_in(Path(path).name) or _axes_in(name)
        if mixed and options.axes and not named & set(options.axes):
            continue
        file = f"{path}, run {number}" if len(runs) > 1 else str(path)
        axes = _axes(file, named, options, isinstance(measured, Capture), notes)
        shakings.append(Shaking(file, axes, measured, [f"{file}: {note}" for note in notes]))
        notes = []
    return shakings


def _axes_in(name: str) -> set[str]:
    return set(words_of(name)) & set("xyz")


def _axes(path: str, named: set[str], options: LogOptions, timed: bool, notes: list[str]) -> str:
    """The sensor may be mounted any way round, so its channels do not tell."""
    if len(options.axes) == 1:
        if len(named) == 1 and options.axes not in named:
            notes.append(f"its name says axis {named.pop()}, but --axis says {options.axes}")
        return options.axes
    if timed and options.axes and len(named) != 1:
        return options.axes
    if len(named) != 1 or not named <= set(options.axes or "xyz"):
        remedy = "Name it with --axis x, or in the file's name: sweep_x.csv"
        remedy += ". For one recording of several axes in turn, use --axis xy" * timed
        raise InputError("it does not say which axis was shaken", remedy, path)
    notes.append(f"taken for axis {min(named)}, as its name says; if that is wrong, use --axis")
    return min(named)


def _spectra(source: Source) -> list[tuple[str, Spectrum]]:
    """The name and the spectrum of each run."""
    labels = [label.name for label in source.labels]
    names = list(map(words_of, labels))
    first = next((i for i, name in enumerate(names) if name[:1] in (["freq"], ["frequency"])), None)
    if first is None:
        return []
    shapers = [i for i, name in enumerate(labels) if _SHAPER.match(name)]
    if channels := [i for i, name in enumerate(names) if "psd" in name]:
        channels = [i for i in channels if "xyz" in names[i]][:1] or channels
        return [("", Spectrum(*_density(source.sheet, first, channels), bool(shapers)))]
    spectra = []
    for column in range(first + 1, min(shapers, default=len(labels))):
        if labels[column] and names[first] == ["freq"]:
            frequency, density = _density(source.sheet, first, [column])
            every = max(1, round(_KLIPPER_SPACING / np.median(np.diff(frequency))))
            spectrum = Spectrum(frequency[::every], density[::every], bool(shapers))
            spectra.append((labels[column], spectrum))
    return spectra


def _density(sheet: Sheet, first: int, channels: list[int]) -> tuple[Floats, Floats]:
    rows = np.column_stack([sheet.column(column) for column in (first, *channels)])
    if len(wrong := np.flatnonzero(~(rows[:-1] >= 0).all(axis=1))):
        cause = "a frequency or a density is missing or negative"
        raise InputError(cause, "Correct or delete that line", sheet.path, sheet.line[wrong[0]])
    rows = np.unique(rows[(rows >= 0).all(axis=1)], axis=0)
    if len(rows) < _FEWEST_BINS or not np.diff(rows[:, 0]).all():
        cause = f"a spectrum needs {_FEWEST_BINS} or more frequencies, each on one row"
        raise InputError(cause, "Give each test as the file that Klipper wrote", sheet.path)
    return rows[:, 0], rows[:, 1:].sum(axis=1)


def _capture(source: Source, options: LogOptions, notes: list[str]) -> Capture | None:
    sheet, labels = source.sheet, source.labels
    if not (roles := acceleration_roles(sheet, labels, options)):
        return None
    in_seconds = [label.name.lower() for label in labels[:4]] == _KLIPPER_RAW
    clock = Clock(source, roles, options, [] if in_seconds else notes)
    values = np.column_stack([sheet.column(column) for column in roles["acc"]])
    time, values = _in_order(clock.time_of(roles["acc"][0]), values, sheet)
    at_limit = np.mean([values == values.max(axis=0), values == values.min(axis=0)], axis=1)
    if at_limit[:, np.argmax(values.std(axis=0))].max() > max(_CLIPPED, 10 / len(values)):
        notes.append("the sensor is at the end of its range, so a mode will seem too well damped")
    return Capture(time, values - values.mean(axis=0))


def _in_order(time: Floats, values: Floats, sheet: Sheet) -> tuple[Floats, Floats]:
    kept = np.isfinite(time) & np.isfinite(values).all(axis=1)
    time, values, line = time[kept], values[kept], sheet.line[kept]
    if len(time) > 1 and (np.diff(time) <= 0).all():  # newest first
        time, values = time[::-1], values[::-1]
    if len(time) < _FEWEST_SAMPLES or np.ptp(time) < _SHORTEST:
        cause = f"it has only {len(time)} samples, in {np.ptp(time) if len(time) else 0:.2g} s"
        raise InputError(cause, "Record the whole sweep, and check the unit of time", sheet.path)
    step = np.ptp(time) / (len(time) - 1)
    if len(back := np.flatnonzero(np.diff(time) < -_LATE * step)):
        remedy = "Give each run as a file of its own"
        raise InputError("the time runs backwards", remedy, sheet.path, int(line[back[0] + 1]))
    if np.mean(time[_FEWEST_SAMPLES // 4 :] <= time[: -_FEWEST_SAMPLES // 4]) > 0.1:
        remedy = "State the time between rows with --log-period"
        raise InputError("its time stamps are too coarse", remedy, sheet.path)
    if not _RATES[0] <= 1 / step <= _RATES[1]:
        remedy = "Record 100 to 5,000 a second, and check its time for a wrong unit or a long gap"
        raise InputError(f"it has {1 / step:.3g} samples a second", remedy, sheet.path)
    return time - time[0], values
