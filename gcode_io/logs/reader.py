"""Read a log in any of its forms. Whatever had to be inferred comes back as a note."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.calibration.measurements import Recording
from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.gcode_io.logs.accelerometer import Shaking, shakings_in
from precontour.gcode_io.logs.options import (
    LONGEST_PERIOD,
    MILLIMETRES,
    SHORTEST_PERIOD,
    LogOptions,
)
from precontour.gcode_io.logs.roles import axes_of, roles_of
from precontour.gcode_io.logs.sheet import Sheet
from precontour.gcode_io.logs.source import Source, open_log
from precontour.gcode_io.logs.timing import Clock, signal_of, stretches
from precontour.gcode_io.text import StrPath

MAX_POSITION = 1e7  # mm
_SLOPE_TIME = 0.01  # s over which speeds are taken, so that rounding does not count


@dataclass(frozen=True)
class Log:
    axes: str
    recordings: list[Recording]
    notes: list[str]


def read_measurements(
    path: StrPath, machine: Machine, options: LogOptions
) -> Sequence[Log | Shaking]:
    source = open_log(path)
    return shakings_in(source, options) or [_log_in(source, machine, options)]


def read_log(path: StrPath, machine: Machine, options: LogOptions | None = None) -> Log:
    """Commands and positions. `machine` tells mm from inches in a log that names no unit."""
    return _log_in(open_log(path), machine, options or LogOptions())


def _log_in(source: Source, machine: Machine, options: LogOptions) -> Log:
    sheet, labels, path = source.sheet, source.labels, source.sheet.path
    notes: list[str] = []
    roles = roles_of(sheet, labels, options, notes)
    axes = axes_of(roles)
    columns = [roles[f"{axis}_{kind}"][0] for kind in ("cmd", "pos") for axis in axes]
    units = [labels[c].unit_among(MILLIMETRES, options.length_unit, path) for c in columns]
    clock = Clock(source, roles, options, notes)
    signals = [
        signal_of(clock.time_of(column), _lengths(sheet, column, unit), sheet.line, path)
        for column, unit in zip(columns, units, strict=True)
    ]
    recordings = [
        Recording(axes, step, values[:, : len(axes)], values[:, len(axes) :])
        for step, values in stretches(signals)
    ]
    if not recordings:
        remedy = "Record the command and the position together, in every servo period"
        raise InputError("it holds no run of samples without gaps", remedy, path)
    if not SHORTEST_PERIOD <= recordings[0].step <= LONGEST_PERIOD:
        cause = f"its samples are {recordings[0].step:g} s apart, which cannot show a servo loop"
        raise InputError(cause, "Check the unit of time, and record every servo period", path)
    if None in units:
        if any(units) or not _only_millimetres_fit(recordings, machine, source):
            remedy = f"Give it with --log-units {'|'.join(MILLIMETRES)}"
            raise InputError("it does not state the unit of its positions", remedy, path)
        notes.append(
            "no unit of length is stated. It is read as mm, since in inches the motion would be "
            "beyond the machine's limits; if that is wrong, use --log-units"
        )
    return Log(axes, recordings, [f"{path}: {note}" for note in dict.fromkeys(notes)])


def _lengths(sheet: Sheet, column: int, unit: str | None) -> Floats:
    values, scale = sheet.column(column), MILLIMETRES[unit or "mm"]
    if len(beyond := np.flatnonzero(np.abs(values) > MAX_POSITION / scale)):
        cause = f"{values[beyond[0]]:g} in column {column + 1} is too large for a position"
        remedy = "Check that line, and the unit (--log-units)"
        raise InputError(cause, remedy, sheet.path, int(sheet.line[beyond[0]]))
    return values * scale


def _only_millimetres_fit(recordings: list[Recording], machine: Machine, source: Source) -> bool:
    share = 0.0  # of the limits on speed and acceleration, read as mm
    for recording in recordings:
        stride = max(1, round(_SLOPE_TIME / recording.step))
        for name, command in zip(recording.axes, recording.command[::stride].T, strict=True):
            if axis := machine.axes.get(name):
                for order, limit in ((1, axis.max_velocity), (2, axis.max_acceleration)):
                    peak = np.abs(np.diff(command, order)).max(initial=0)
                    share = max(share, peak / (stride * recording.step) ** order / limit)
    # A compensated command exceeds the tool's limits, but not by this much.
    beyond = 3.0
    none_smaller = source.halscope_period is not None  # LinuxCNC counts in mm or in inches
    return (none_smaller or share <= beyond) and beyond < share * MILLIMETRES["inch"]
