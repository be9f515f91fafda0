"""Newport XPS PVT: rows of `dt, dx, vx, dy, vy`, each relative to the one before."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from precontour.core.reference import Rows
from precontour.gcode_io.digits import Characters, fixed, join
from precontour.gcode_io.tables import pvt
from precontour.gcode_io.tables.format import TableContext, TableFormat, time_decimals
from precontour.gcode_io.tables.lines import numbers, read_lines, rows_of

_NUMBER = r"\s*[-+.\deE]+\s*"
_ROW = re.compile(rf"{_NUMBER}(,{_NUMBER},{_NUMBER}){{1,3}}")


def write(file: BinaryIO, table: Iterable[Rows]) -> None:
    reached = None  # the last position written, in units of the last digit
    for rows, velocity in pvt.with_velocities(table):
        # Differences of rounded totals add up to the total again; rounded differences drift.
        scale = 10.0 ** pvt.decimals(rows.step)
        totals = np.rint(rows.position * scale)
        moves = np.diff(totals, axis=0, prepend=totals[:1] if reached is None else reached)
        reached = totals[-1:]
        rows, velocity = pvt.after_start(replace(rows, position=moves / scale), velocity)
        columns = pvt.columns(rows, velocity, [", "] * len(rows.axes), b", ")
        file.write(join([_durations(rows), *columns, b"\n"]))


def _durations(rows: Rows) -> Characters:
    """Likewise differences of rounded totals, for a period that no decimal states exactly."""
    decimals = time_decimals(rows.step)
    whole, excess = divmod(round(rows.step * 10**decimals, 6), 1)
    carried = np.diff(np.rint(np.arange(rows.first - 1, rows.first + len(rows.position)) * excess))
    return fixed((whole + carried) / 10**decimals, decimals)


def read(path: Path, context: TableContext) -> Iterator[Rows]:
    return pvt.interpolate(_segments(path, context), context.axes, context.start, context.period)


def _segments(path: Path, context: TableContext) -> Iterator[pvt.Segments]:
    names = ["dt", *(kind + axis for axis in context.axes for kind in "dv")]
    reached = context.start
    for lines in rows_of(read_lines(path), path):
        values = numbers(lines, names, ",")
        position = reached + np.cumsum(values[:, 1::2], axis=0)
        reached = position[-1]
        yield pvt.Segments(lines, values[:, 0], position, values[:, 2::2])


def recognizes(head: str) -> bool:
    return bool(_ROW.fullmatch(head.lstrip().partition("\n")[0]))


FORMAT = TableFormat("xps", ".trj", write, read, recognizes, "cubic")
