"""An accelerometer's files: samples over time, or Klipper's spectrum of them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from precontour.core.arrays import Floats, interval_of
from precontour.core.calibration.measurements import Capture, Spectrum
from precontour.core.errors import InputError
from precontour.gcode_io.logs.header import words_of
from precontour.gcode_io.logs.options import LogOptions
from precontour.gcode_io.logs.roles import acceleration_roles
from precontour.gcode_io.logs.sheet import Sheet
from precontour.gcode_io.logs.source import Source
from precontour.gcode_io.logs.timing import Clock
from precontour.gcode_io.text import StrPath

_KLIPPER_RAW = ["time", "accel_x", "accel_y", "accel_z"]
_SHAPER = re.compile(r"\w*(zvd?|ei)\s*\(", re.IGNORECASE)
_FEWEST_BINS, _FEWEST_SAMPLES = 20, 200
_RATES = 50.0, 1e5  # Hz
_SHORTEST = 1.0  # s
_BRIDGED = 4.5  # steps between two samples, beyond which those between count as lost
_STEADY = 101  # samples over which late or rounded time stamps are evened out
_CLIPPED = 0.002  # share of the samples at a channel's very highest or lowest value


@dataclass(frozen=True)
class Shaking:
    file: str
    axes: str  # that were shaken, in turn
    measured: Capture | Spectrum
    notes: list[str]


def shaking_in(source: Source, options: LogOptions) -> Shaking | None:
    """None for a file that is not an accelerometer's."""
    notes: list[str] = []
    measured = _spectrum(source) or _capture(source, options, notes)
    if measured is None:
        return None
    path = source.sheet.path
    axes = _axes(path, options, isinstance(measured, Capture), notes)
    return Shaking(str(path), axes, measured, [f"{path}: {note}" for note in notes])


def _axes(path: StrPath, options: LogOptions, timed: bool, notes: list[str]) -> str:
    """The sensor may be mounted any way round, so its channels do not tell."""
    named = set(words_of(Path(path).name)) & set("xyz")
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


def _spectrum(source: Source) -> Spectrum | None:
    sheet, names = source.sheet, [words_of(label.name) for label in source.labels]
    first = next((i for i, name in enumerate(names) if name[:1] in (["freq"], ["frequency"])), None)
    channels = [i for i, name in enumerate(names) if "psd" in name]
    if first is None or not channels:
        return None
    channels = [i for i in channels if "xyz" in names[i]][:1] or channels
    rows = np.column_stack([sheet.column(column) for column in (first, *channels)])
    if len(wrong := np.flatnonzero(~(rows[:-1] >= 0).all(axis=1))):
        cause = "a frequency or a density is missing or negative"
        raise InputError(cause, "Correct or delete that line", sheet.path, sheet.line[wrong[0]])
    rows = np.unique(rows[(rows >= 0).all(axis=1)], axis=0)
    if len(rows) < _FEWEST_BINS or not np.diff(rows[:, 0]).all():
        cause = f"a spectrum needs {_FEWEST_BINS} or more frequencies, each on one row"
        raise InputError(cause, "Give each test as the file that Klipper wrote", sheet.path)
    divided = any(_SHAPER.match(label.name) for label in source.labels)
    return Spectrum(rows[:, 0], rows[:, 1:].sum(axis=1), divided)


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
    return _evenly(time, values - values.mean(axis=0))


def _in_order(time: Floats, values: Floats, sheet: Sheet) -> tuple[Floats, Floats]:
    kept = np.isfinite(time) & np.isfinite(values).all(axis=1)
    time, values, line = time[kept], values[kept], sheet.line[kept]
    if len(time) > 1 and (np.diff(time) <= 0).all():  # newest first
        time, values = time[::-1], values[::-1]
    if len(time) < _FEWEST_SAMPLES or np.ptp(time) < _SHORTEST:
        cause = f"it has only {len(time)} samples, in {np.ptp(time) if len(time) else 0:.2g} s"
        raise InputError(cause, "Record the whole sweep, and check the unit of time", sheet.path)
    step = np.ptp(time) / (len(time) - 1)
    if len(back := np.flatnonzero(np.diff(time) < -_BRIDGED * step)):
        remedy = "Give each run as a file of its own"
        raise InputError("the time runs backwards", remedy, sheet.path, int(line[back[0] + 1]))
    if not _RATES[0] <= 1 / step <= _RATES[1]:
        remedy = "Record 400 to 5,000 a second, and check its time for a wrong unit or a long gap"
        raise InputError(f"it has {1 / step:.3g} samples a second", remedy, sheet.path)
    return time - time[0], values


def _evenly(stamps: Floats, values: Floats) -> Capture:
    """Uneven stamps are either true, or a late or rounded record of a steady clock.

    The reading that makes the signal smoother is the right one.
    """
    padded = np.pad(stamps, _STEADY, "reflect", reflect_type="odd")
    steady = uniform_filter1d(padded, _STEADY)[_STEADY:-_STEADY]
    step = float(np.median(np.diff(steady)))
    time = min(stamps, steady, key=lambda time: _roughness(time, values, step))
    # Two samples at nearly one time would make the spline swing.
    apart = np.diff(np.maximum.accumulate(time), prepend=-np.inf) > step / 4
    time, values = time[apart], values[apart]
    grid = np.arange(time[0], time[-1], step)
    lost = np.diff(time)[interval_of(time, grid)] > _BRIDGED * step
    return Capture(step, np.where(lost[:, None], 0.0, CubicSpline(time, values)(grid)))


def _roughness(time: Floats, values: Floats, step: float) -> float:
    """How far each sample is from the line between its neighbours, for equal noise."""
    span = time[2:] - time[:-2]
    later = np.clip((time[1:-1] - time[:-2]) / np.maximum(span, step / 100), 0, 1)[:, None]
    off = values[1:-1] - (1 - later) * values[:-2] - later * values[2:]
    squashed = np.mean(span < step / 100)  # samples that were stamped in batches
    return np.inf if squashed > 0.1 else float(np.mean(off**2 / (1 + later**2 + (1 - later) ** 2)))
