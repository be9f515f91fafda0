"""A PMAC motion program in PVT mode: rows of `Xposition:velocity Yposition:velocity`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from precontour.core.errors import InputError
from precontour.core.reference import Rows
from precontour.gcode_io.digits import join
from precontour.gcode_io.tables import pvt
from precontour.gcode_io.tables.format import TableContext, TableFormat, require_multiple
from precontour.gcode_io.tables.lines import Lines, numbers, peek, read_lines, rows_of

TICK = 1e-3 / 4096  # s; the resolution of a Turbo PMAC's move time
_SERVO_CYCLE, _CYCLES_PER_INTERRUPT = 3713707 / 8388608e3, 3  # the defaults of I10 (in s) and I8

_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_OPENING = re.compile(rf"OPEN\s*PROG\s*\d+\s+(?:CLEAR\s+)?ABS\s+PVT\s*({_NUMBER})")
_CLOSING = re.compile(r"DWELL\s*0\s+CLOSE")
_START = re.compile(rf"; START AT REST AT((?: [XYZ]{_NUMBER})+)")
_TO_SPACES = str.maketrans("XYZ:", "    ")


def write(file: BinaryIO, table: Iterable[Rows]) -> None:
    for rows, velocity in pvt.with_velocities(table):
        if rows.first == 0:
            file.write(_opening(rows).encode())
        labels = [f"{' ' if i else ''}{axis.upper()}" for i, axis in enumerate(rows.axes)]
        file.write(join([*pvt.columns(*pvt.after_start(rows, velocity), labels, b":"), b"\n"]))
    file.write(b"DWELL 0\nCLOSE\n")


def _opening(rows: Rows) -> str:
    require_multiple(rows.step, TICK, "a PMAC", "1/4096 ms")
    time = np.format_float_positional(round(rows.step / TICK) / 4096, trim="-")
    start = "".join(
        f" {axis.upper()}{value:z.{pvt.decimals(rows.step)}f}"
        for axis, value in zip(rows.axes, rows.position[0], strict=True)
    )
    settings = "".join(f"; Needs {need}\n" for need in needs(rows.step))
    return f"; Start at rest at{start}\n{settings}OPEN PROG 1\nCLEAR\nABS\nPVT {time}\n"


def needs(period: float) -> Iterator[str]:
    """A PMAC works out one move in each real-time interrupt, which is I8 + 1 servo cycles."""
    yield "axes defined in mm, with velocities per second (Isx90=1000)"
    cycles = int(period / _SERVO_CYCLE)
    if cycles == 0:
        yield f"I8=0, and a servo cycle (I10) of less than {period * 1e3:g} ms"
    elif cycles < _CYCLES_PER_INTERRUPT:
        yield f"I8={cycles - 1} or less, at the default servo cycle of {_SERVO_CYCLE * 1e3:.3f} ms"
    if round(period / TICK) % 4096:
        yield "I42=0, for a move time that is no whole number of ms"


def read(path: Path, context: TableContext) -> Iterator[Rows]:
    head, rest = peek(read_lines(path), path)
    stated = _START.fullmatch(" ".join(head.texts[0].upper().split()))
    head, rest = peek(map(_statements, chain([head], rest)), path)
    count = next((i for i, text in enumerate(head.texts) if text[0] in "XYZ"), len(head))
    opening = _OPENING.fullmatch(" ".join(head.texts[:count]))
    if not opening or count == len(head):
        cause = "the program does not open with OPEN PROG n, CLEAR, ABS, PVT t and a move"
        raise head.error(0, cause, "Check the file and its format")
    axes = "".join(axis for axis in "xyz" if axis.upper() in head.texts[count])
    start = dict(zip(context.axes, context.start, strict=True))
    if stated:
        start |= {word[0].lower(): float(word[1:]) for word in stated[1].split()}
    if unknown := [axis for axis in axes if axis not in start]:
        raise head.error(count, f"nothing says where {unknown[0].upper()} starts")
    duration = np.rint(float(opening[1]) * 4096) * TICK
    moves = rows_of(_until_close(chain([head[count:]], rest), path), path)
    segments = (_segments(lines, axes, duration) for lines in moves)
    yield from pvt.interpolate(segments, axes, np.array([start[a] for a in axes]), context.period)


def _statements(lines: Lines) -> Lines:
    texts = [text.partition(";")[0].strip().upper() for text in lines.texts]
    return replace(lines, texts=texts).where([bool(text) for text in texts])


def _until_close(chunks: Iterator[Lines], path: Path) -> Iterator[Lines]:
    """The moves. Only the closing statements may follow them."""
    for lines in chunks:
        count = next((i for i, text in enumerate(lines.texts) if text[0] not in "XYZ"), len(lines))
        yield lines[:count]
        if ending := lines[count:]:
            texts = chain(ending.texts, (text for later in chunks for text in later.texts))
            if not _CLOSING.fullmatch(" ".join(islice(texts, 3))):
                raise ending.error(0, "expected a move, or DWELL 0 and CLOSE to end the file")
            return
    cause = "the program does not end with DWELL 0 and CLOSE"
    raise InputError(cause, "Check that it was saved completely", path)


def _segments(lines: Lines, axes: str, duration: float) -> pvt.Segments:
    move = re.compile(r"\s*".join(f"{axis}{_NUMBER}:{_NUMBER}" for axis in axes.upper()))
    example = " ".join(f"{axis}1.5:20" for axis in axes.upper())
    malformed = np.array([not move.fullmatch(text) for text in lines.texts])
    lines.refuse(malformed, f"expected a move like {example}")
    bare = replace(lines, texts="\n".join(lines.texts).translate(_TO_SPACES).split("\n"))
    values = numbers(bare, [kind + axis for axis in axes for kind in ("", "v")], None)
    return pvt.Segments(lines, np.full(len(lines), duration), values[:, ::2], values[:, 1::2])


def recognizes(head: str) -> bool:
    return bool(re.search(r"^[ \t]*OPEN\s*PROG", head, re.IGNORECASE | re.MULTILINE))


FORMAT = TableFormat("pmac", ".pmc", write, read, recognizes, "cubic", needs=needs)
