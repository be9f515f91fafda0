"""Open a measurement's file: numbers under labels, whatever they turn out to be of."""

import gzip
import io
import re
import zlib
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.errors import InputError
from precontour.gcode_io.logs.header import Label, labels_of
from precontour.gcode_io.logs.sheet import Sheet, read_sheet
from precontour.gcode_io.text import StrPath, decode, read_bytes

MAX_BYTES = 500_000_000
_GZIP = b"\x1f\x8b"
_PERIOD = re.compile(r"#?\s*Sampling\speriod\sis\s(\d+)\sns", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Source:
    sheet: Sheet
    labels: list[Label]
    halscope_period: float | None  # s; None in any other file


def open_log(path: StrPath) -> Source:
    lines = decode(_unpacked(read_bytes(path, MAX_BYTES), path), path).lines
    period = _halscope_period(lines)
    sheet = read_sheet(_with_names_on_top(lines) if period else lines, path)
    if len(sheet.values) > 1 and not np.nan_to_num(sheet.values[-1]).any():  # halscope's last row
        sheet = replace(sheet, values=sheet.values[:-1], line=sheet.line[:-1])
    return Source(sheet, labels_of(sheet), period)


def _unpacked(data: bytes, path: StrPath) -> bytes:
    if not data.startswith(_GZIP):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short", "Copy it again", path) from None
    if len(data) > MAX_BYTES:
        cause = f"unpacked, the file is larger than the limit of {MAX_BYTES / 1e6:g} MB"
        raise InputError(cause, "Check that it is the right file, or split it", path)
    return data


def _halscope_period(lines: list[str]) -> float | None:
    found = next(filter(None, map(_PERIOD.match, lines[:10])), None)
    return int(found[1]) * 1e-9 if found and int(found[1]) else None


def _with_names_on_top(lines: list[str]) -> list[str]:
    """An older halscope's rows of `name value name value`, as a header and values."""
    first = next((i for i, line in enumerate(lines) if i and _names_its_values(line)), None)
    if first is None:
        return lines
    header = " ".join(lines[first].split()[::2])
    rows = [" ".join(line.split()[1::2]) for line in lines[first:]]
    return [""] * (first - 1) + [header, *rows]


def _names_its_values(line: str) -> bool:
    return bool(re.fullmatch(r"\s*(?:[a-zA-Z(][^\s;]*\s+[-+]?\d[\d.,]*(?:\s+|$)){2,}", line))
