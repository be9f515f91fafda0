"""The name and the unit of each column, from the lines above the numbers."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from anyascii import anyascii

from precontour.core.errors import InputError
from precontour.gcode_io.logs.options import unit_named
from precontour.gcode_io.logs.sheet import Sheet
from precontour.gcode_io.text import StrPath, printable

_LETTER = re.compile(r"(?!(?<=\d)[eE][-+]?\d)[^\W\d_]")  # but not the e of 1.5e+02


@dataclass(frozen=True)
class Label:
    name: str  # empty if the file gives none
    unit: str | None = None
    symbol: str = ""  # TwinCAT's full path of the variable, which tells axes apart

    def unit_among(self, known: dict[str, float], option: str | None, path: StrPath) -> str | None:
        """Its own unit, or else the one that an option gives."""
        given = unit_named(option) if option else None
        if self.unit and self.unit not in known:
            cause = f"column {self.name!r} is in {self.unit}, not one of {', '.join(known)}"
            raise InputError(cause, "Name the right columns with --columns", path)
        if self.unit and given and self.unit != given:
            cause = f"column {self.name!r} is in {self.unit}, but the option says {given}"
            raise InputError(cause, "Leave the option out, or correct the header", path)
        return self.unit or given


def words_of(name: str) -> list[str]:
    """ "Axis1.SetPos [mm]" gives axis, 1, set, pos, mm."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", anyascii(name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def unit_in(name: str) -> str | None:
    """The unit that ends a name or stands in brackets. A rate such as mm/s is none."""
    if re.search(r"m\s*/\s*(s|min)|(in|inch)\s*/\s*(s|min)", name, re.IGNORECASE):
        return None
    bracket = re.search(r"[\[(]\s*([^\W\d_]+)\s*[\])]", name)
    if bracket and (unit := unit_named(bracket[1])):
        return unit
    words = [word for word in words_of(name) if word != "elapsed"]
    # A HAL pin such as pid.x.in does not end in inches.
    return unit_named(words[-1]) if words and not re.search(r"[.-]in$", name) else None


def labels_of(sheet: Sheet) -> list[Label]:
    rows = [[unicodedata.normalize("NFKC", printable(c)) for c in row] for row in sheet.heading]
    filled = int(np.flatnonzero(np.isfinite(sheet.values).any(axis=0)).max(initial=0)) + 1
    return _twincat(rows, sheet) or _plain(rows, sheet.width, filled)


def _padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _twincat(rows: list[list[str]], sheet: Sheet) -> list[Label] | None:
    """Each row of metadata repeats its key above every time column, which is in ms."""
    width = sheet.width
    by_key = {row[0]: _padded(row, width) for row in rows}
    names = by_key.get("Name")
    marked = by_key.keys() & {"Starttime of export", "SampleTime[ms]", "Data-Type", "SymbolName"}
    if not names or not (marked or names.count("Name") > 1):
        return None
    cells = {row[0]: len(np.trim_zeros([bool(cell) for cell in row], "b")) for row in rows}
    filled = int(np.isfinite(sheet.values).any(axis=0).sum())
    if sheet.separator == "," and max(filled, cells.get("SampleTime[ms]", 0)) > cells["Name"]:
        cause = "the comma is both its separator and its decimal mark, so its numbers are ambiguous"
        remedy = "Export it again with a tab or a semicolon between the columns"
        raise InputError(cause, remedy, sheet.path)
    if sheet.separator == " ":  # a row with a space in one of its cells no longer lines up
        by_key = {key: row for key, row in by_key.items() if cells[key] == filled}
    units, symbols = (by_key.get(key, [""] * width) for key in ("Unit", "SymbolName"))
    return [
        Label("time", "ms")
        if name in ("Name", "SymbolName")
        else Label(name, unit_named(unit.partition(" ")[0]) or unit_in(name), symbol)
        for name, unit, symbol in zip(by_key.get("Name", symbols), units, symbols, strict=True)
    ]


def _plain(rows: list[list[str]], width: int, filled: int) -> list[Label]:
    """The last row of names, and a row of units below it if there is one."""
    units = [""] * width
    for row in reversed(rows):
        cells = _joined_units(row) if len(row) > width else row
        worded = [cell for cell in cells if _LETTER.search(cell)]
        # With fewer names than columns, there is no telling which name belongs where.
        if len(worded) < max(2, width / 2) or len(cells) < filled or any(cells[width:]):
            continue
        if sum(bool(unit_named(cell.strip("[]()"))) for cell in worded) > len(worded) / 2:
            units = _padded(cells, width)
            continue
        pairs = zip(_padded(cells, width), units, strict=True)
        return [Label(name, unit_in(unit) or unit_in(name)) for name, unit in pairs]
    return [Label("", unit_in(unit)) for unit in units]


def _joined_units(row: list[str]) -> list[str]:
    """Undo the split of "time [s]" in a file that is separated by spaces."""
    cells: list[str] = []
    for cell in row:
        if cells and re.fullmatch(r"[\[(].*[\])]", cell):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells
