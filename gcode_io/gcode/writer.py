"""A program written again, with some spans replaced and every other line as it was."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

import numpy as np

from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode import frame, marks
from precontour.gcode_io.gcode.header import Header, lines_before_header
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.gcode.state import Rotation
from precontour.gcode_io.text import encode

_FIRST_WORD = re.compile(r"\s*(?:N[\d\s]+)?", re.IGNORECASE)  # where it starts, after any N


class Dwell(NamedTuple):
    """It lets the machine come to rest before a cut, and before its beam is lit."""

    cut: Span
    seconds: float
    # mm on X, Y and Z by which the motors first go to either side, to take up their gaps.
    reach: tuple[float, ...] = (0.0, 0.0, 0.0)
    lags: bool = False  # servos wait that long on each side too, and pass the first one again


def write_program(
    file: BinaryIO,
    program: Program,
    rendered: Iterable[tuple[Span, Iterable[bytes]]],
    dwells: Iterable[Dwell],
    header: Header,
) -> None:
    """With the text of these spans, which comes in pieces, and a dwell before those cuts."""
    source, lines = program.record.source, lines_to_keep(program.record)
    waits = {dwell.cut.settles_after: dwell for dwell in dwells}
    places = sorted(waits)

    def write(start: int, stop: int) -> None:
        texts = []
        for place in places[bisect_left(places, start) : bisect_right(places, stop)]:
            texts += lines[start:place] + settling_lines(waits[place], program.record)
            start = place
        file.write(encode(source.newline.join([*texts, *lines[start:stop], ""])))

    done = lines_before_header(lines)
    file.write(encode(source.newline.join([*lines[:done], *header.lines(), ""])))
    for span, pieces in rendered:
        write(done, span.first_line - 1)
        file.writelines(piece.replace(b"\n", source.newline.encode()) for piece in pieces)
        done = span.last_line
    write(done, len(lines))


def lines_to_keep(record: Record) -> list[str]:
    """The source. An arc that starts a cut states its G2 or G3, which a rewritten cut cancels."""
    lines = list(record.source.lines)
    for number, code in record.modal_arcs.items():
        lines[number - 1] = _FIRST_WORD.sub(rf"\g<0>{code} ", lines[number - 1], count=1)
    return lines


def _reach_in_words(dwell: Dwell, record: Record) -> list[float]:
    modes = record.modes_on(dwell.cut.settles_after)
    way = Rotation(modes.rotation.angle).to_program(np.array([dwell.reach]))[0] / modes.scale
    return list(way.round(3 + (modes.scale > 1)))


def as_written(dwell: Dwell, record: Record) -> Dwell:
    """With its reach rounded as its lines are."""
    if not any(dwell.reach):
        return dwell
    modes = record.modes_on(dwell.cut.settles_after)
    way = np.array([_reach_in_words(dwell, record)]) * modes.scale
    return dwell._replace(reach=tuple(Rotation(modes.rotation.angle).to_motors(way)[0].tolist()))


def settling_lines(dwell: Dwell, record: Record) -> list[str]:
    dialect, approach = record.dialect, dwell.cut.approach
    lines, wait = [dialect.comment(marks.SETTLING)], frame.dwell(dwell.seconds, dialect)
    if not any(dwell.reach):
        return [*lines, *["G0"] * (approach.lit and approach.needs_g0), wait]
    modes = record.modes_on(dwell.cut.settles_after)
    words = {k: v for k, v in zip("XYZ", _reach_in_words(dwell, record), strict=True) if v}
    factors, last = [1, -2, *[2] * dwell.lags, 1 - 2 * dwell.lags], 2 + dwell.lags
    for index, factor in enumerate(factors):
        move = " ".join(k + decimal(factor * v, dialect.needs_point) for k, v in words.items())
        lines += ["G91 G0 " * (not index) + move, *[wait] * (dwell.lags and index < last)]
    return [*lines, modes.distance or "G90", wait]
