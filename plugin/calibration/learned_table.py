"""Reading a table whole, and verifying one that `learn` made for the machine as measured."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from precontour.core.calibration.behaviour import with_tail
from precontour.core.checking.verdict import Verdict
from precontour.core.contour import Contour
from precontour.core.machine import Machine
from precontour.core.reference import Rows
from precontour.gcode_io.tables.format import TableContext, TableFormat
from precontour.gcode_io.tables.learning_target import SUFFIX, Target, find_target

LEARNED = (
    f"this table is from `learn`, so it was checked on the measured run in its {SUFFIX} file, "
    "not on the loops of the machine file"
)


def check_learned(
    path: Path, form: TableFormat, contour: Contour, machine: Machine
) -> tuple[Verdict, str] | None:
    """None for any other table."""
    if not (found := _with_target(path, form, contour, machine)):
        return None
    # Slow to import, and every other table does without it.
    from precontour.core.calibration.learning_round import measure, predict

    table, target = found
    machine = replace(machine, margin=0.0)  # as in `learn`
    if target.behaviours:
        step = each_period(table, machine).step
        return predict(contour, table, machine, target.behaviours, step), LEARNED
    # All that an older target tells is the motion which `learn` verified the table to give.
    aim = Rows(table.axes, machine.period, 0, target.motion)
    verdict = measure(contour, aim, machine, limits=True)
    return replace(verdict, duration=(len(table.position) - 1) * table.step), LEARNED


def _with_target(
    path: Path, form: TableFormat, contour: Contour, machine: Machine
) -> tuple[Rows, Target] | None:
    if not any(path.parent.glob(f"*{SUFFIX}")):
        return None
    start = contour.points[0] - [machine.axes[name].standing_error for name in contour.axes]
    table = read_whole(path, form, TableContext(contour.axes, machine.period, start))
    rows = each_period(table, machine)
    target = find_target(path, rows.position)
    if target is None or table.axes != contour.axes:
        return None
    whole = target.motion.shape == with_tail(rows.position, machine.period).shape
    return (table, target) if whole else None


def read_whole(path: Path, form: TableFormat, context: TableContext) -> Rows:
    chunks = list(form.read(path, context))
    first = chunks[0]
    whole = {
        name: np.concatenate([getattr(chunk, name) for chunk in chunks])
        for name in ("position", "line", "power")
        if getattr(first, name) is not None
    }
    return replace(first, **whole)  # type: ignore[arg-type]


def each_period(rows: Rows, machine: Machine) -> Rows:
    """A format with curves between its rows is read more finely than it is written."""
    if rows.line is not None or rows.step > machine.period / 1.5:
        return rows
    stride = round(machine.period / rows.step)
    return Rows(rows.axes, rows.step * stride, 0, rows.position[::stride])
