"""A motion with a closed form, and tables of it."""

import numpy as np

from precontour.core.reference import Rows
from precontour.gcode_io.tables.format import TableContext
from precontour.gcode_io.tables.registry import table_format

FORMATS = ["pt", "halstreamer", "xps", "pmac", "zaber"]
START = np.array([1999.123456789, -3.0, 0.0])
STROKE = np.array([7.0, -11.0, 0.3])
DURATION = 0.3


def position(time):
    """Out and back, and at rest at both ends up to the seventh derivative."""
    return START + STROKE * np.sin(np.pi * time[:, None] / DURATION) ** 8


def velocity(time):
    angle = np.pi * time[:, None] / DURATION
    return STROKE * 8 * np.pi / DURATION * np.sin(angle) ** 7 * np.cos(angle)


def times(step):
    return np.arange(round(DURATION / step) + 1) * step


def write(path, name, points, period=0.001, borders=(), axes="xyz"):
    """Write `points` in chunks that begin at `borders`."""
    chunks = zip([0, *borders], np.split(points, borders), strict=True)
    with path.open("wb") as file:
        table_format(name).write(file, (Rows(axes, period, *chunk) for chunk in chunks))
    return path


def read(path, name, period=0.001, start=START, axes="xyz"):
    """The whole table as one Rows."""
    chunks = list(table_format(name).read(path, TableContext(axes, period, start)))
    counts = [len(rows.position) for rows in chunks]
    assert [rows.first for rows in chunks] == [0, *np.cumsum(counts)[:-1]]

    def joined(field):
        parts = [getattr(rows, field) for rows in chunks]
        return None if parts[0] is None else np.concatenate(parts)

    return Rows(chunks[0].axes, chunks[0].step, 0, *map(joined, ("position", "line", "power")))
