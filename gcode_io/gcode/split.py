"""A written program taken apart again, and compared with its source outside the spans."""

import codecs
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from precontour.core.errors import NoResultError
from precontour.gcode_io.gcode import marks
from precontour.gcode_io.gcode.header import lines_before_header
from precontour.gcode_io.gcode.limits import MAX_LINE_LENGTH
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.gcode.state import Rotation
from precontour.gcode_io.gcode.writer import Dwell, lines_to_keep, settling_lines
from precontour.gcode_io.text import StrPath, encode, encoding_of, unreadable

BYTES_AT_ONCE = 1 << 20
_LINE_END = re.compile(rb"\r*\n|\r")
_PLAIN_COMMENT = re.compile(rb"\([^()]*\)")
_CUT_END = re.compile(
    rb"\n\((?:%b|%b)\)\n" % (marks.CUT_CLOSING.encode(), marks.CUT_CLOSING.upper().encode())
)
_DWELL = re.compile(rb"G4 P(\d{1,9}(?:\.\d{0,3})?)")
_TAKING_UP = re.compile(
    rb".*\nG91 G0%b\n(G4)?" % b"".join(rb"(?: %c(-?\d{1,3}\.?\d*))?" % axis for axis in b"XYZ")
)
_EARLIER = re.compile(rb"(?im)^\(precontour (0\.[12]\.0) output,")
_NEEDS_LASER = re.compile(rb"(?im)^\(needs [^)]*laser")
_LONGEST_MARK = 80
_PADDING = b"\0\x1a\n \t"
_REMEDY = "Check that it was made from this program, with the same units, and was not edited"


class Rewritten(NamedTuple):
    span: Span
    text: Iterator[bytes]  # in pieces, with \n for a line end
    line: int  # of the file, on which it starts


def split_output(program: Program, path: StrPath) -> Iterator[Rewritten | Dwell]:
    """What a file has that its program has not, in order. All else must be as in the source.

    Read each text to its end before taking the next. The last lines are checked when the iterator
    is run to its end.
    """
    record, lines = program.record, lines_to_keep(program.record)
    cuts = {cut.first_line - 1: cut for cut in program.cuts()}
    settling = {cut.settles_after: cut for cut in program.cuts() if cut.settles_after}
    rapids = record.track.line[program.spans.plannable] - 1
    try:
        with Path(path).open("rb") as file:
            output = _Output(file, path, record.source_line)
            done = lines_before_header(lines)
            output.expect(lines, 0, done)
            output.skip_header()
            owes_feed = False  # a rewritten rapid leaves its own F to the cut after it
            for place in sorted({*cuts, *settling, *rapids.tolist()}):
                if place < done:
                    continue
                output.expect(lines, done, done := place)
                if (cut := settling.get(place)) and (dwell := output.settling(cut, record)):
                    owes_feed |= any(dwell.reach)  # or its G1
                    yield dwell
                if span := output.span(program, place + 1, cuts.get(place)):
                    done, owes_feed = span.last_line, math.isinf(span.contour.feed[-1])
                    yield Rewritten(span, output.span_text(), output.lines_read + 1)
                elif owes_feed and place in cuts:
                    raise output.error("a rapid is rewritten or added, but not the cut after it")
            output.expect(lines, done, len(lines))
            output.expect_end()
    except OSError as error:
        raise unreadable(path, error) from None


def earlier_release(path: StrPath) -> tuple[str, bool] | None:
    """For a file of release 0.1.0 or 0.2.0: which, and whether it relies on laser mode."""
    try:
        with Path(path).open("rb") as file:
            head = next(_plain_chunks(file))
    except OSError as error:
        raise unreadable(path, error) from None
    head = head[: head.lower().find(marks.HEADER_CLOSING.encode()) + 1]
    found = _EARLIER.search(head)
    return (found[1].decode(), bool(_NEEDS_LASER.search(head))) if found else None


def _plain_chunks(file: BinaryIO) -> Iterator[bytes]:
    """The file as plain bytes with \\n for a line end, however an editor has saved it since."""
    data = file.read(BYTES_AT_ONCE)
    encoding, mark = encoding_of(data)
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    data, held = data[mark:], b""
    while data:
        text = held + (data if encoding == "utf-8" else encode(decoder.decode(data)))
        body = text.rstrip(b"\r")  # its \n may be in the next chunk
        held, data = text[len(body) :], file.read(BYTES_AT_ONCE)
        body = body.replace(b"\r\n", b"\n")  # far quicker than the pattern
        yield _LINE_END.sub(b"\n", body) if b"\r" in body else body
    yield b"\n"


class _Output:
    def __init__(self, file: BinaryIO, path: StrPath, source_line: Callable[[int], int]) -> None:
        self._chunks, self._path, self._source_line = _plain_chunks(file), path, source_line
        self._buffer, self.lines_read = bytearray(), 0

    def _fill(self) -> bool:
        try:
            chunk = next(self._chunks, None)
        except OSError as error:
            raise unreadable(self._path, error) from None
        self._buffer += chunk or b""
        return chunk is not None

    def _take(self, size: int) -> bytes:
        text = bytes(self._buffer[:size])
        del self._buffer[:size]
        return text

    def _line(self) -> bytes:
        """The next line; empty beyond the end."""
        while (end := self._buffer.find(b"\n")) < 0:
            if len(self._buffer) > 4 * MAX_LINE_LENGTH or not self._fill():
                end = len(self._buffer)
                break
        self.lines_read += 1
        return self._take(end + 1).removesuffix(b"\n").rstrip(b"\0\x1a")

    def error(self, cause: str) -> NoResultError:
        return NoResultError(cause, _REMEDY, self._path, self.lines_read)

    def _peek(self, size: int) -> bytearray:
        while len(self._buffer) < size and self._fill():
            pass
        return self._buffer[:size]

    def is_at(self, mark: str) -> bool:
        return self._peek(len(mark) + 3).lower() == f"({mark})\n".encode()

    def expect(self, lines: list[str], start: int, stop: int) -> None:
        text = encode("\n".join([*lines[start:stop], ""]))
        if self._peek(len(text)) == text:
            self.lines_read += stop - start
            del self._buffer[: len(text)]
            return
        for index in range(start, stop):
            if self._line() != encode(lines[index]).rstrip(b"\x1a"):
                raise self.error(f"this is not line {self._source_line(index + 1)} of the program")

    def settling(self, cut: Span, record: Record) -> Dwell | None:
        """The dwell that stands here, if one does."""
        if not self.is_at(marks.SETTLING):
            return None
        dwell, modes = Dwell(cut, 1.0), record.modes_on(cut.settles_after)
        if words := _TAKING_UP.match(self._peek(2 * _LONGEST_MARK)):
            way = np.array([[float(word or 0) for word in words.groups()[:3]]]) * modes.scale
            reach = Rotation(modes.rotation.angle).to_motors(way)[0]
            dwell = dwell._replace(reach=tuple(reach.tolist()), lags=bool(words[4]))
        found = [self._line() for _ in settling_lines(dwell, record)]
        time, unit = _DWELL.fullmatch(found[-1]), 1000 if record.dialect.dwell == "ms" else 1
        dwell = dwell._replace(seconds=float(time[1]) / unit if time else 0.0)
        if not dwell.seconds or found != [*map(encode, settling_lines(dwell, record))]:
            raise self.error("this is not a dwell in which the servos settle")
        return dwell

    def skip_header(self) -> None:
        line = self._line()
        if not marks.is_own_output(line.decode("latin-1")):
            raise self.error("precontour's header is missing")
        while line.lower() != f"({marks.HEADER_CLOSING})".encode():
            if not _PLAIN_COMMENT.fullmatch(line):
                raise self.error("the header holds more than comments")
            line = self._line()

    def span(self, program: Program, line: int, cut: Span | None) -> Span | None:
        """The one whose text starts here, in place of this line, if one does."""
        if not (mark := marks.OPENING.match(self._peek(_LONGEST_MARK))):
            return None
        lines, count = (int(mark[1]), int(mark[2])), int(mark[3] or 0)
        if cut and cut.source_span == lines and not count:
            return replace(cut, is_counted=False)  # as earlier releases had it, too
        span = program.spans.on_lines(line, line + (count - 1 if count else lines[1] - lines[0]))
        if span is None or span.source_span != lines:
            self.lines_read += 1
            raise self.error("the cut of lines {} to {} does not belong here".format(*lines))
        return span

    def span_text(self) -> Iterator[bytes]:
        yield self._line() + b"\n"
        lines = 0
        while not (end := _CUT_END.search(self._buffer)):
            piece = self._take(max(len(self._buffer) - 2 * len(marks.CUT_CLOSING), 0))
            if not self._fill():
                raise self.error("the file ends inside the cut that starts here")
            lines += piece.count(b"\n")
            yield piece
        piece = self._take(end.end())
        self.lines_read += lines + piece.count(b"\n")
        yield piece

    def expect_end(self) -> None:
        while self._buffer or self._fill():
            if self._line().strip(_PADDING):
                raise self.error("the program has ended, but the file goes on")
