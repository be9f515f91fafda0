"""Moves in a plane as a program for a laser, or for a pen or point that Z lifts."""

import math
from collections.abc import Iterator, Sequence

from precontour.core.calibration.card import Move
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.numbers import decimal

LIFT = 2.0  # mm
_PLUNGE = 300.0  # mm a minute


def drawing(
    moves: Sequence[Move], dialect: Dialect, power: float | None, feed_scale: float = 1.0
) -> Iterator[str]:
    """Without a program's end. `power` is S at the highest speed; with None, it marks at Z0."""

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
