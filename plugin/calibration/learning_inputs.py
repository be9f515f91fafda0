"""Match what `learn` is given: the table to its part of the program, and the log to the table."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from precontour.calibration.learned_table import each_period, read_whole
from precontour.core.arrays import norm
from precontour.core.calibration.alignment import Run, run_of
from precontour.core.calibration.behaviour import with_tail
from precontour.core.calibration.learning_round import measure
from precontour.core.contour import Contour
from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.core.machine.dynamics import respond
from precontour.core.reference import Rows
from precontour.gcode_io.logs.options import LogOptions
from precontour.gcode_io.logs.reader import read_log
from precontour.gcode_io.tables.format import TableContext, TableFormat
from precontour.gcode_io.tables.learning_target import (
    SUFFIX,
    Target,
    find_target,
)
from precontour.gcode_io.text import StrPath

_TARGET_SLACK = 1.05  # of the tolerance; straight lines between its rows add a little


def subject_of(
    contours: Iterable[Contour], path: Path, form: TableFormat, machine: Machine
) -> tuple[Contour, Rows, Target]:
    """The part of the program that the table cuts, the table, and the motion that it aims at."""
    closest, rows = math.inf, None
    for contour in contours:
        axes = [machine.axes[name] for name in contour.axes]
        start = contour.points[0] - [axis.standing_error for axis in axes]
        if rows is None or rows.line is None:  # only then may the table be relative to its start
            context = TableContext(contour.axes, machine.period, start)
            rows = each_period(read_whole(path, form, context), machine)
        if rows.axes != contour.axes or len(rows.position) < 2:
            continue
        if norm(rows.position[0] - start) > 2 * machine.tolerance:
            continue
        if rows.line is not None and not contour.line[0] <= rows.line[0] <= contour.line[-1]:
            continue
        target = find_target(path, rows.position)
        command = with_tail(rows.position, rows.step)
        if target is None or target.motion.shape != command.shape:
            motion = [respond(a.loop, c, rows.step) for a, c in zip(axes, command.T, strict=True)]
            target = Target(np.column_stack(motion), np.empty(0))
        error = measure(contour, Rows(rows.axes, rows.step, 0, target.motion), machine).max_error
        if error <= _TARGET_SLACK * machine.tolerance:
            return contour, rows, target
        closest = min(closest, error)
    by = f": on its model the tool is {closest * 1e3:.1f} um off" if closest < math.inf else ""
    raise InputError(
        f"this table was not made for that program, machine and tolerance{by}",
        "Give the same files, --units and --tolerance as to `optimize`. A table from `learn` "
        f"also needs its {SUFFIX} file in the same folder",
        path,
    )


def run_in(
    path: StrPath, rows: Rows, machine: Machine, options: LogOptions, warn: Callable[[str], None]
) -> Run:
    log = read_log(path, machine, options)
    for note in log.notes:
        warn(note)
    if missing := sorted(set(rows.axes) - set(log.axes)):
        remedy = f"Record the command and position of all the table's axes: {', '.join(rows.axes)}"
        raise InputError(f"it lacks axis {', '.join(missing)}", remedy, path)
    columns = [log.axes.index(axis) for axis in rows.axes]
    recordings = [
        replace(r, axes=rows.axes, command=r.command[:, columns], position=r.position[:, columns])
        for r in log.recordings
    ]
    try:
        return run_of(rows.position, rows.step, recordings)
    except InputError as error:
        raise InputError(error.cause, error.remedy, path) from None
