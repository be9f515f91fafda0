"""A table's text in chunks, and the numbers in it. Tables are too long for `read_text`."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from precontour.core.arrays import Bools, Floats
from precontour.core.errors import InputError
from precontour.gcode_io.digits import NUMBER
from precontour.gcode_io.text import encoding_of, unreadable

CHUNK_CHARACTERS = 1 << 19
MAX_LINE = 10_000  # characters
MAX_MAGNITUDE = 1e12  # no table holds more, and sums of such numbers stay finite
WRITE_AGAIN = "Correct the row, or write the table again"

_BLANK = ' \t\xa0,;"'  # what a spreadsheet leaves of an empty row
_PADDING = "\0\x1a\ufffd \t\n"  # U+FFFD is half a UTF-16 character


@dataclass(frozen=True, eq=False)
class Lines:
    """Some lines of a file, each with its 1-based number."""

    path: Path
    texts: list[str]
    numbers: Sequence[int]

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, part: slice) -> "Lines":
        return Lines(self.path, self.texts[part], self.numbers[part])

    def where(self, keep: Sequence[bool]) -> "Lines":
        if all(keep):
            return self
        kept = [i for i, wanted in enumerate(keep) if wanted]
        return Lines(self.path, [self.texts[i] for i in kept], [self.numbers[i] for i in kept])

    def without(self, comment: str) -> "Lines":
        return self.where([not text.startswith(comment) for text in self.texts])

    def error(self, index: int, cause: str, remedy: str = WRITE_AGAIN) -> InputError:
        return InputError(cause, remedy, self.path, self.numbers[index])

    def refuse(self, faults: Bools, cause: str, remedy: str = WRITE_AGAIN) -> None:
        """Raise an error at the first line that is marked."""
        if faults.any():
            raise self.error(int(faults.argmax()), cause, remedy)


def open_text(path: Path) -> io.TextIOWrapper:
    """Open a file in its own encoding, with any line ending."""
    file = path.open("rb")
    encoding, mark = encoding_of(file.peek(400))
    file.read(mark)
    return io.TextIOWrapper(file, encoding, "replace")


def read_lines(path: Path) -> Iterator[Lines]:
    """The lines that are not blank, in chunks that are not empty."""
    number = 1
    try:
        with open_text(path) as file:
            while block := file.read(CHUNK_CHARACTERS):
                block += file.readline(MAX_LINE + 1)
                if block.rstrip(" \t\n").endswith(("\0", "\x1a", "\ufffd")):
                    block = _without_padding(block, file)
                texts = block.removesuffix("\n").split("\n")
                lines = Lines(path, texts, range(number, number + len(texts)))
                number += len(texts)
                _check_is_text(lines, block)
                if lines := lines.where([bool(text.strip(_BLANK)) for text in texts]):
                    yield lines
    except OSError as error:
        raise unreadable(path, error) from None


def _without_padding(block: str, file: io.TextIOWrapper) -> str:
    """Drop the NUL or Ctrl-Z that old editors append. Anywhere but at the end, they stay."""
    rest = iter(lambda: file.read(CHUNK_CHARACTERS), "")
    is_last = not any(text.strip(_PADDING) for text in rest)
    # The rest has been used up, so a NUL makes sure that the file is refused.
    return block.rstrip(_PADDING) if is_last else block + "\0"


def _check_is_text(lines: Lines, block: str) -> None:
    remedy = "Check that it is the right file, and save it as plain text"
    if "\0" in block or "\x1a" in block:
        binary = np.array(["\0" in text or "\x1a" in text for text in lines.texts])
        lines.refuse(binary, "this is a binary or damaged file, not a table", remedy)
    too_long = np.fromiter(map(len, lines.texts), int) > MAX_LINE
    lines.refuse(too_long, f"the line is longer than {MAX_LINE} characters", remedy)


def peek(chunks: Iterable[Lines], path: Path) -> tuple[Lines, Iterator[Lines]]:
    """The first chunk that has a line, and the others that do."""
    rest = (lines for lines in chunks if lines)
    if first := next(rest, None):
        return first, rest
    raise InputError("the table has no rows", "Check that it was saved completely", path)


def rows_of(chunks: Iterable[Lines], path: Path) -> Iterator[Lines]:
    """The chunks that have a line, of which there must be one."""
    first, rest = peek(chunks, path)
    return chain([first], rest)


def cells(text: str, separator: str | None) -> list[str]:
    """The cells of a row, bare. With no separator, white space separates them."""
    if separator is None:
        return text.split()
    return [cell.strip() for cell in next(csv.reader([text], delimiter=separator))]


def numbers(lines: Lines, names: Sequence[str], separator: str | None) -> Floats:
    """(len(lines), len(names)) finite numbers. A column with an empty name reads as anything."""
    with suppress(ValueError):
        values = np.loadtxt(lines.texts, delimiter=separator, comments=None, ndmin=2)
        if values.shape == (len(lines), len(names)) and (np.abs(values) <= MAX_MAGNITUDE).all():
            return values
    # Slower, but it copes with quotes and empty cells, and finds the line at fault.
    return np.array([_row(lines, index, names, separator) for index in range(len(lines))])


def _row(lines: Lines, index: int, names: Sequence[str], separator: str | None) -> list[float]:
    found = cells(lines.texts[index], separator)
    while len(found) > len(names) and not found[-1]:
        found.pop()
    if len(found) > len(names) or any(names[len(found) :]):
        expected = [name for name in names if name]
        cause = f"the row has {len(found)} values, not {len(expected)} ({', '.join(expected)})"
        raise lines.error(index, cause)
    row = [0.0] * len(names)
    for column, (name, cell) in enumerate(zip(names, found, strict=False)):
        if name:
            if not (NUMBER.fullmatch(cell) and abs(float(cell)) <= MAX_MAGNITUDE):
                cause = f"{name} is {cell!r:.40}, not a number within ±{MAX_MAGNITUDE:g}"
                raise lines.error(index, cause)
            row[column] = float(cell)
    return row
