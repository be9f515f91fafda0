"""Open a measurement's file: numbers under labels, whatever they turn out to be of."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from precontour.core.errors import InputError
from precontour.gcode_io.logs.header import Label, labels_of, words_of
from precontour.gcode_io.logs.roles import OTHER_SENSORS
from precontour.gcode_io.logs.sheet import Sheet, read_sheet
from precontour.gcode_io.text import StrPath, decode, printable, read_bytes

MAX_BYTES = 500_000_000
_GZIP, _ZIP, _EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TABLE, _ABOUT = re.compile(r"(?i)\.(csv|tsv|txt|log)$"), re.compile(r"(?i)(^|/)(meta|__macosx)")
# The least processed first: taking gravity out bends the gain at low frequencies.
_ACCELEROMETERS = "totalacceleration", "accelerometeruncalibrated", "accelerometer", ".*accel.*"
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
    if data.startswith(_EXCEL):
        raise InputError("it is a spreadsheet", "Export or save it as CSV", path)
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        elif data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                data = archive.open(_measurement_in(archive, path)).read(MAX_BYTES + 1)
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile):
        cause = "the packed file is damaged, cut short or locked"
        raise InputError(cause, "Copy it again, or unpack it", path) from None
    if len(data) > MAX_BYTES:
        cause = f"unpacked, the file is larger than the limit of {MAX_BYTES / 1e6:g} MB"
        raise InputError(cause, "Check that it is the right file, or split it", path)
    return data


def _measurement_in(archive: zipfile.ZipFile, path: StrPath) -> str:
    """A phone saves a file for each of its sensors, and some about itself."""
    names = [member.filename for member in archive.infolist() if member.file_size]
    tables = [name for name in names if _TABLE.search(name) and not _ABOUT.search(name)]
    anything = f"(?!.*({OTHER_SENSORS})).*" if len(tables) == 1 else "rawdata"
    for sensor in (*_ACCELEROMETERS, anything):
        found = [n for n in tables if re.fullmatch(sensor, "".join(words_of(Path(n).stem)))]
        if len(found) == 1:
            return found[0]
        if found:
            break
    held = printable(", ".join(tables[:8])) or "no CSV"
    remedy = "Export the accelerometer as CSV, or unpack the file and name the right one"
    raise InputError(f"it holds no single accelerometer's file (it holds {held})", remedy, path)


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
