"""CSV with a header, as written or as a spreadsheet saves it again."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from precontour.core.arrays import Floats
from precontour.gcode_io.tables.lines import Lines, cells, numbers, peek, read_lines, rows_of

IsHeader = Callable[[list[str]], bool]  # given the cells of a line, in lower case

_MAX_TITLE_LINES = 20
_DATA = re.compile(r"[\d\s\"+\-.,;|eE]*\d[\s\",;|]*")


@dataclass(frozen=True, eq=False)
class Sheet:
    header: Lines  # just that line
    names: list[str]  # in lower case; empty for a column with no heading
    separator: str | None
    body: Iterator[Lines]

    def read(self, names: Sequence[str]) -> Iterator[tuple[Lines, Floats]]:
        """Chunks of rows, and the numbers in these columns."""
        columns = [self.names.index(name) for name in names]
        wanted = [name if name in names else "" for name in self.names]
        for lines in self.body:
            plain = lines if self.separator == "," else _with_decimal_points(lines)
            yield lines, numbers(plain, wanted, self.separator)[:, columns]


def find_header(texts: Sequence[str], is_header: IsHeader) -> tuple[int, str | None] | None:
    """Its index and its separator. Titles may stand above it, but no row of numbers."""
    for index, text in enumerate(texts[:_MAX_TITLE_LINES]):
        for separator in (",", ";", "\t", "|", None):
            if is_header(cells(text.lower(), separator)):
                return index, separator
        if _DATA.fullmatch(text):
            break
    return None


def open_sheet(path: Path, is_header: IsHeader, example: str) -> Sheet:
    first, rest = peek(read_lines(path), path)
    found = find_header(first.texts, is_header)
    if found is None:
        cause = f"expected a header like {example}, but found {first.texts[0]!r:.60}"
        raise first.error(0, cause, "Check the file and its format")
    index, separator = found
    names = cells(first.texts[index].lower(), separator)
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise first.error(index, f"two columns are named {twice[0]!r}", "Remove one of them")
    body = rows_of(chain([first[index + 1 :]], rest), path)
    return Sheet(first[index : index + 1], names, separator, body)


def _with_decimal_points(lines: Lines) -> Lines:
    text = "\n".join(lines.texts)
    if "," not in text:
        return lines
    if "." in text:
        # One of the two marks groups thousands, and nothing says which.
        points, commas = (np.cumsum([mark in text for text in lines.texts]) > 0 for mark in ".,")
        remedy = "Save it with one decimal mark and no thousands separator"
        lines.refuse(points & commas, "numbers hold both points and commas", remedy)
    return replace(lines, texts=text.replace(",", ".").split("\n"))
