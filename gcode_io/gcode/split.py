"""A written program taken apart again, and compared with its source outside the cuts."""

import codecs
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from precontour.core.errors import NoResultError
from precontour.gcode_io.gcode import marks
from precontour.gcode_io.gcode.cuts import Cut
from precontour.gcode_io.gcode.header import lines_before_header
from precontour.gcode_io.gcode.limits import MAX_LINE_LENGTH
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.text import StrPath, encode, encoding_of, unreadable

BYTES_AT_ONCE = 1 << 20
_LINE_END = re.compile(rb"\r*\n|\r")
_PLAIN_COMMENT = re.compile(rb"\([^()]*\)")
_CUT_END = re.compile(
    rb"\n\((?:%b|%b)\)\n" % (marks.CUT_CLOSING.encode(), marks.CUT_CLOSING.upper().encode())
)
_PADDING = b"\0\x1a\n \t"
_REMEDY = "Check that it was made from this program, with the same units, and was not edited"


def split_output(
    program: Program, cuts: Sequence[Cut], path: StrPath
) -> Iterator[tuple[Cut, Iterator[bytes], int]]:
    """Each cut, its text in pieces with \\n for a line end, and the line on which that starts.

    Read each text to its end before taking the next. The lines after the last cut are checked
    when the iterator is run to its end.
    """
    lines = program.record.source.lines
    try:
        with Path(path).open("rb") as file:
            output, done = _Output(file, path), lines_before_header(lines)
            output.expect(lines, 0, done)
            output.skip_header()
            for cut in cuts:
                output.expect(lines, done, cut.first_line - 1)
                first_line, done = output.lines_read + 1, cut.last_line
                yield cut, output.cut_text(cut), first_line
            output.expect(lines, done, len(lines))
            output.expect_end()
    except OSError as error:
        raise unreadable(path, error) from None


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
    def __init__(self, file: BinaryIO, path: StrPath) -> None:
        self._chunks, self._path = _plain_chunks(file), path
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

    def _error(self, cause: str) -> NoResultError:
        return NoResultError(cause, _REMEDY, self._path, self.lines_read)

    def expect(self, lines: list[str], start: int, stop: int) -> None:
        for index in range(start, stop):
            if self._line() != encode(lines[index]).rstrip(b"\x1a"):
                raise self._error(f"this is not line {index + 1} of the program")

    def skip_header(self) -> None:
        line = self._line()
        if not marks.is_own_output(line.decode("latin-1")):
            raise self._error("precontour's header is missing")
        while line.lower() != f"({marks.HEADER_CLOSING})".encode():
            if not _PLAIN_COMMENT.fullmatch(line):
                raise self._error("the header holds more than comments")
            line = self._line()

    def cut_text(self, cut: Cut) -> Iterator[bytes]:
        opening = self._line() + b"\n"
        if opening.lower() != f"({marks.cut_opening(cut.first_line, cut.last_line)})\n".encode():
            raise self._error(f"the cut of lines {cut.first_line} to {cut.last_line} is not here")
        yield opening
        lines = 0
        while not (end := _CUT_END.search(self._buffer)):
            piece = self._take(max(len(self._buffer) - 2 * len(marks.CUT_CLOSING), 0))
            if not self._fill():
                raise self._error("the file ends inside the cut that starts here")
            lines += piece.count(b"\n")
            yield piece
        piece = self._take(end.end())
        self.lines_read += lines + piece.count(b"\n")
        yield piece

    def expect_end(self) -> None:
        while self._buffer or self._fill():
            if self._line().strip(_PADDING):
                raise self._error("the program has ended, but the file goes on")
