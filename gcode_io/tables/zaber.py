"""Zaber PVT: CSV with units in the header, each row's duration and absolute positions."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from precontour.core.reference import Rows
from precontour.gcode_io.digits import fixed, join
from precontour.gcode_io.tables import pvt
from precontour.gcode_io.tables.format import TableContext, TableFormat, require_multiple
from precontour.gcode_io.tables.sheet import find_header, open_sheet

TICK = 1e-4  # s; a cautious guess at a device's resolution, since none was at hand


def _header(axes: str) -> list[str]:
    kinds = ("Position (mm)", "Velocity (mm/s)")
    return ["Time (ms)", *(f"{axis} {kind}" for axis in axes.upper() for kind in kinds)]


def write(file: BinaryIO, table: Iterable[Rows]) -> None:
    for rows, velocity in pvt.with_velocities(table):
        duration = np.full(len(velocity), rows.step * 1e3)
        if rows.first == 0:
            require_multiple(rows.step, TICK, "a Zaber table", "0.1 ms")
            file.write(",".join(_header(rows.axes)).encode() + b"\n")
            duration[0] = 0  # marks the start, where the device must already stand
        columns = pvt.columns(rows, velocity, "," * len(rows.axes), b",")
        file.write(join([fixed(duration, 1), *columns, b"\n"]))


def read(path: Path, context: TableContext) -> Iterator[Rows]:
    example = ",".join(_header("x")) + ",..."
    sheet = open_sheet(path, _is_header, example)
    axes = "".join(axis for axis in "xyz" if f"{axis} position (mm)" in sheet.names)
    names = [name.lower() for name in _header(axes)]
    if not axes or set(names) != set(sheet.names) - {""}:
        cause = "the columns are not a time, and a position and a velocity for each axis"
        raise sheet.header.error(0, cause, f"Only {example} can be verified")
    chunks = sheet.read(names)
    lines, values = next(chunks)
    start = context.start
    if values[0, 0] == 0 and len(lines) > 1:
        start, lines, values = values[0, 1::2], lines[1:], values[1:]
    elif axes != context.axes:
        raise lines.error(0, f"no row at time 0 says where {axes.upper()} start")
    segments = (
        pvt.Segments(lines, values[:, 0] / 1e3, values[:, 1::2], values[:, 2::2])
        for lines, values in chain([(lines, values)], chunks)
    )
    yield from pvt.interpolate(segments, axes, start, context.period)


def _is_header(names: list[str]) -> bool:
    return "time (ms)" in names and any("velocity" in name for name in names)


def recognizes(head: str) -> bool:
    return find_header(head.splitlines(), _is_header) is not None


FORMAT = TableFormat("zaber", ".csv", write, read, recognizes, "cubic")
