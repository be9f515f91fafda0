"""A program written again, with some spans replaced and every other line as it was."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import BinaryIO

from precontour.gcode_io.gcode import frame, marks
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.header import Header, lines_before_header
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.text import encode

_FIRST_WORD = re.compile(r"\s*(?:N[\d\s]+)?", re.IGNORECASE)  # where it starts, after any N


def write_program(
    file: BinaryIO,
    program: Program,
    rendered: Iterable[tuple[Span, Iterable[bytes]]],
    dwells: Iterable[tuple[Span, float]],
    header: Header,
) -> None:
    """With the text of these spans, which comes in pieces, and a dwell before those cuts."""
    source, lines = program.record.source, lines_to_keep(program.record)
    waits = {cut.settles_after: (cut, seconds) for cut, seconds in dwells}
    places = sorted(waits)

    def write(start: int, stop: int) -> None:
        texts = []
        for place in places[bisect_left(places, start) : bisect_right(places, stop)]:
            texts += lines[start:place] + settling_lines(*waits[place], program.record.dialect)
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


def settling_lines(span: Span, seconds: float, dialect: Dialect) -> list[str]:
    """The dwell that lets the servos come to rest before a cut, and before its beam is lit."""
    return [
        dialect.comment(marks.SETTLING),
        *["G0"] * (span.approach.lit and span.approach.needs_g0),
        frame.dwell(seconds, dialect),
    ]
