"""LinuxCNC's halstreamer: one row of positions each servo period, and no time column."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from precontour.core.errors import InputError
from precontour.core.reference import Rows
from precontour.gcode_io.digits import fixed, join
from precontour.gcode_io.tables.format import TableContext, TableFormat, position_decimals
from precontour.gcode_io.tables.lines import numbers, peek, read_lines, rows_of
from precontour.gcode_io.text import encoding_of, unreadable

# The rows say neither, so a comment does.
_LABEL = re.compile(r"# halstreamer: axes ((?=[xyz])x?y?z?), period (\d+\.\d*[1-9]\d*) s")
_ROW = re.compile(r"\s*([-+.\deE]+\s+){0,2}[-+.\deE]+\s*")


def write(file: BinaryIO, table: Iterable[Rows]) -> None:
    for index, rows in enumerate(table):
        if index == 0:
            period = np.format_float_positional(rows.step, trim="0")
            file.write(f"# halstreamer: axes {rows.axes}, period {period} s\n".encode())
        columns = [fixed(position, position_decimals(rows.step)) for position in rows.position.T]
        spaced = [part for column in columns for part in (b" ", column)]
        file.write(join([*spaced[1:], b"\n"]))


def read(path: Path, context: TableContext) -> Iterator[Rows]:
    head, rest = peek(read_lines(path), path)
    _check_bytes(path)
    label = _LABEL.match(head.texts[0])
    axes, step = (label[1], float(label[2])) if label else (context.axes, context.period)
    first = 0
    for lines in rows_of((chunk.without("#") for chunk in chain([head], rest)), path):
        if not "".join(lines.texts).isascii():
            odd = np.array([not text.isascii() for text in lines.texts])
            lines.refuse(odd, "halstreamer would skip this row, which is not plain ASCII")
        yield Rows(axes, step, first, numbers(lines, list(axes), None))
        first += len(lines)


def _check_bytes(path: Path) -> None:
    """halstreamer skips what it cannot parse and plays on, so nothing is forgiven here."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
            file.seek(-1, os.SEEK_END)
            last = file.read()
    except OSError as error:
        raise unreadable(path, error) from None
    if encoding_of(head) != ("utf-8", 0) or re.search(rb"\r[^\r\n]", head):
        remedy = "Save it as plain ASCII with LF line endings and no byte-order mark"
        raise InputError("halstreamer cannot read this encoding or line ending", remedy, path)
    if last != b"\n":
        cause = "the file does not end with a newline, so halstreamer would skip its last row"
        raise InputError(cause, "End the last row with one, and put nothing after it", path)


def recognizes(head: str) -> bool:
    rows = [text for text in head.splitlines() if text.strip() and not text.startswith("#")]
    return bool(_LABEL.match(head) or (rows and _ROW.fullmatch(rows[0])))


FORMAT = TableFormat("halstreamer", ".txt", write, read, recognizes)
