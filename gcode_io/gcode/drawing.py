"""Programs that we make ourselves: a drawing, and strokes that start wherever the machine is."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from precontour.core.calibration.card import Move
from precontour.core.calibration.strokes import Stroke
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.reader import read_program
from precontour.gcode_io.text import StrPath

LIFT = 2.0  # mm
_PLUNGE = 300.0  # mm a minute
_FEED_DECIMALS = 1
_SLOWEST = 0.1  # mm a minute


def drawing(
    moves: Sequence[Move], dialect: Dialect, power: float | None, feed_scale: float = 1.0
) -> Iterator[str]:
    """With no end. `power` is a laser's S at the highest speed; with None, a pen marks at Z0."""

    def number(value: float) -> str:
        return decimal(value, dialect.needs_point, dialect.decimals[0])

    top = max(move.speed for move in moves if move.marks)
    lift, marking = f"G0 Z{number(LIFT)}", False
    yield from ("G21 G17 G40 G90 G94", "M5", *filter(None, [dialect.blending]))
    yield lift if power is None else "M4 S0"
    for move in moves:
        if power is None and move.marks != marking:
            yield f"G1 Z{number(0)} F{number(_PLUNGE)}" if move.marks else lift
        marking, line = move.marks, f"G0 X{number(move.x)} Y{number(move.y)}"
        if math.isfinite(move.speed):
            line = f"G1{line[2:]} F{number(round(move.speed * 60 * feed_scale))}"
        if power is not None:
            # A slow line needs less, but in proportion a diode would not light.
            line += f" S{math.ceil(power * math.sqrt(move.speed / top)) if marking else 0}"
        yield line
    yield lift if power is None else "M5"


def whole_program(lines: Sequence[str], dialect: Dialect, notes: Sequence[str]) -> list[str]:
    lines = [*map(dialect.comment, notes), *lines]
    return ["%", *lines, "M30", "%"] if dialect.needs_point else [*lines, "M2"]


def write_relative(
    strokes: Mapping[str, Sequence[Stroke]], dialect: Dialect, notes: Sequence[str]
) -> bytes:
    """G91 moves, axis after axis, in mm. `notes` become comments."""
    lines = [
        "%",
        *map(dialect.comment, notes),
        "G21 G17 G40 G94",
        *filter(None, [dialect.blending]),
        "G91",
        *(line for axis, own in strokes.items() for line in _blocks(axis, own, dialect)),
        "G90",
        "M30" if dialect.needs_point else "M2",
        "%",
    ]
    return "".join(f"{line}\n" for line in lines).encode("ascii")


def _blocks(axis: str, strokes: Sequence[Stroke], dialect: Dialect) -> Iterator[str]:
    for stroke in strokes:
        length = decimal(stroke.length, True, dialect.decimals[0])
        feed = decimal(max(stroke.speed * 60, _SLOWEST), True, _FEED_DECIMALS)
        yield f"G1 {axis.upper()}{length} F{feed}"
        if stroke.rest:
            yield _dwell(stroke.rest, dialect)


def _dwell(seconds: float, dialect: Dialect) -> str:
    return f"G4 P{round(seconds * 1000) if dialect.dwell == 'ms' else decimal(seconds, True, 3)}"


def read_relative(path: StrPath, dialect: Dialect) -> dict[str, list[Stroke]]:
    """The strokes that such a program asks of each axis."""
    (section,) = read_program(path, None, dialect).sections(carries_power=True)
    contour = section.contour
    strokes: dict[str, list[Stroke]] = {}
    for segment, move in enumerate(np.diff(contour.points, axis=0)):
        for column in np.flatnonzero(move):
            rest = contour.stops.get(segment + 1, 0.0)
            stroke = Stroke(float(move[column]), float(contour.feed[segment]), rest)
            strokes.setdefault(contour.axes[column], []).append(stroke)
    return strokes
