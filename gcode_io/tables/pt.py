"""The PT table: CSV with the header t,x,y[,z],line,s and one row each period."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints
from precontour.core.reference import Rows
from precontour.gcode_io.digits import Characters, fixed, join
from precontour.gcode_io.tables.format import (
    TableContext,
    TableFormat,
    position_decimals,
    time_decimals,
)
from precontour.gcode_io.tables.lines import Lines
from precontour.gcode_io.tables.sheet import find_header, open_sheet

COLUMNS = ("t", "x", "y", "z", "line", "s")
POWER_DECIMALS = 6
TIME_SLACK = 0.02  # of a step: how far t may be off, having been rounded
SAME_PERIOD = 1e-6  # s that t may be off the machine's own clock, for that to be its step

# A column of remarks is ignored. One that may hold a motion, like "a" or "z (in)", is not.
_AXIS = re.compile(r"[abcuvwxyz](?![^\W\d_])")


def write(file: BinaryIO, table: Iterable[Rows]) -> None:
    for index, rows in enumerate(table):
        if index == 0:
            file.write(f"t,{','.join(rows.axes)},line,s\n".encode())
        count = len(rows.position)
        columns: list[Characters | bytes] = [
            fixed(
                (rows.first + np.arange(count, dtype=float)) * rows.step, time_decimals(rows.step)
            )
        ]
        for position in rows.position.T:
            columns += [b",", fixed(position, position_decimals(rows.step))]
        columns += [b",", b"1" if rows.line is None else fixed(rows.line, 0)]
        columns += [b",", b"0" if rows.power is None else _power(rows.power), b"\n"]
        file.write(join(columns))


def _power(values: Floats) -> Characters:
    """Whole values have no point, so that the text does not depend on how rows are chunked."""
    text = fixed(values, POWER_DECIMALS, trim=True)
    text[text[:, -POWER_DECIMALS] == 0, -POWER_DECIMALS - 1] = 0
    return text


def read(path: Path, context: TableContext) -> Iterator[Rows]:
    sheet = open_sheet(path, _is_header, "t,x,y,line,s")
    if unknown := [name for name in sheet.names if name not in COLUMNS and _AXIS.match(name)]:
        remedy = f"A PT table has only {', '.join(COLUMNS)}"
        raise sheet.header.error(0, f"unknown column {unknown[0]!r:.40}", remedy)
    names = [name for name in COLUMNS if name in sheet.names]
    axes = "".join(name for name in names if name in ("x", "y", "z"))
    first, step, measured_over = 0, context.period, 1
    for lines, values in sheet.read(names):
        column = dict(zip(names, values.T, strict=True))
        if first == 0:
            step, measured_over = _step(lines, column["t"], context.period), len(lines)
        index = first + np.arange(len(lines))
        # The step is known only as well as the first chunk shows it.
        slack = TIME_SLACK * step * np.minimum(1 + index / measured_over, 20)
        _refuse_uneven(lines, np.abs(column["t"] - index * step) > slack, step)
        line = _source_lines(lines, column["line"]) if "line" in column else None
        yield Rows(axes, step, first, values[:, 1 : 1 + len(axes)], line, column.get("s"))
        first += len(lines)


def _step(lines: Lines, time: Floats, period: float) -> float:
    if time[0] != 0:
        raise lines.error(0, f"t starts at {time[0]:g}, not at 0", "Use the whole table")
    if np.abs(time - np.arange(len(time)) * period).max() <= min(SAME_PERIOD, TIME_SLACK * period):
        return period
    steps = np.diff(time)
    lines[1:].refuse(steps <= 0, "t does not rise", "Use the rows in order, with t in full")
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    _refuse_uneven(lines[1:], np.abs(steps - usual) > 2 * TIME_SLACK * usual, usual)
    return float(f"{time[-1] / len(steps):.14g}")


def _refuse_uneven(lines: Lines, faults: Bools, step: float) -> None:
    remedy = "A row is missing, repeated or rounded: write the table again"
    lines.refuse(faults, f"t does not rise evenly by {step:g} s a row", remedy)


def _source_lines(lines: Lines, values: Floats) -> Ints:
    lines.refuse((values % 1 != 0) | (values < 1), "`line` is not a whole number from 1 up")
    return values.astype(np.int64)


def _is_header(names: list[str]) -> bool:
    # A G-code comment may hold the words t and x too, but not at the start of its line.
    first = next(filter(None, names), "")
    return first in COLUMNS and "t" in names and any(axis in names for axis in "xyz")


def recognizes(head: str) -> bool:
    return find_header(head.splitlines(), _is_header) is not None


FORMAT = TableFormat("pt", ".csv", write, read, recognizes, carries_power=True)
