"""Tool diameters, from LinuxCNC's .tbl or a CSV with the columns `tool` and `diameter`."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from precontour.core.errors import InputError
from precontour.gcode_io.text import StrPath, printable, read_text

MAX_BYTES = 10_000_000
_LARGEST = 1000.0  # diameter, in either unit
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_TBL_WORD = re.compile(rf"([A-Z])\s*({_NUMBER})\s*", re.ASCII | re.IGNORECASE)
_TOOL = re.compile(r"(?:tool|t)(?:number|no|nr|num|id)?")
_DIAMETER = re.compile(r"(?:tool)?(?:diameter|diam|dia|d)(mm|in|inch|inches)?")
_FORMS = "Give a LinuxCNC .tbl (T1 P1 D6.0), or a CSV with the columns tool and diameter"

Row = tuple[int, str, str]  # its line, tool and diameter; empty for a tool with no known radius


@dataclass(frozen=True)
class ToolTable:
    name: str
    diameters: dict[int, float]
    units: str | None  # "mm" or "inch"; None for those of the program
    whose_units: str  # where those come from, for the summary
    offsets_xy: bool | None = None  # whether a tool is offset in X or Y; a CSV does not say


def read_tool_table(path: StrPath, machine_units: str | None) -> ToolTable:
    lines = read_text(path, MAX_BYTES).lines
    units, whose = (
        machine_units,
        "the machine's default_units" if machine_units else "the program's",
    )
    offsets_xy = None
    if sheet := _sheet(lines, path):
        rows, stated = sheet
        units, whose = (stated, "as its header says") if stated else (units, whose)
    else:
        rows = list(_tbl_rows(lines, path))
        words = (word for line in lines for word in _TBL_WORD.findall(line.partition(";")[0]))
        offsets_xy = any(letter in "XYxy" and float(digits) for letter, digits in words)
    diameters: dict[int, float] = {}
    for line, tool, diameter in rows:
        number, size = _number(tool, "tool", path, line), _number(diameter, "diameter", path, line)
        if number < 0 or number % 1:
            raise InputError(f"{tool} is not a tool's number", "Give a whole number", path, line)
        if abs(size) > _LARGEST:
            raise InputError(f"a diameter of {diameter} is too large", "Check it", path, line)
        if diameters.setdefault(int(number), size) != size:
            raise InputError(f"tool {number:g} has two diameters", "Keep one of them", path, line)
    if not diameters:
        raise InputError("the tool table has no tool with a diameter", _FORMS, path)
    return ToolTable(printable(Path(path).name), diameters, units, whose, offsets_xy)


def _number(text: str, what: str, path: StrPath, line: int) -> float:
    if not re.fullmatch(_NUMBER, text, re.ASCII):
        cause = f"cannot read {printable(text[:30])!r} as the {what}"
        raise InputError(cause, "Give a plain number, with no unit", path, line)
    return float(text)


def _tbl_rows(lines: list[str], path: StrPath) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        text = line.partition(";")[0].strip()
        pairs = _TBL_WORD.findall(text)
        words = {letter.upper(): digits for letter, digits in pairs}
        if _TBL_WORD.sub("", text) or len(words) < len(pairs) or (text and "T" not in words):
            cause = f"cannot read {printable(text[:40])!r} as a tool"
            raise InputError(cause, _FORMS, path, number)
        # A lathe tool's tip is not its centre, so its radius alone does not give its path.
        if text and float(words.get("Q", 0)) in (0, 9):
            yield number, words["T"], words.get("D", "0")


def _sheet(lines: list[str], path: StrPath) -> tuple[list[Row], str | None] | None:
    """The rows under the first line that names both columns, and the unit that it states."""
    for index, line in enumerate(lines[:20]):
        for separator in ",;\t|":
            names = [re.sub("[^a-z]", "", cell.lower()) for cell in line.split(separator)]
            if any(map(_TOOL.fullmatch, names)) and any(map(_DIAMETER.fullmatch, names)):
                if re.match(r"\s*[Tt]\s*\d", line):
                    return None  # a .tbl's line, whose comment happens to fit
                try:
                    return _columns(lines, index, separator, path)
                except csv.Error as error:
                    raise InputError(f"cannot read it as CSV: {error}", _FORMS, path) from None
    return None


def _columns(
    lines: list[str], header: int, separator: str, path: StrPath
) -> tuple[list[Row], str | None]:
    reader = csv.reader(lines[header:], delimiter=separator, skipinitialspace=True, strict=True)
    names = [re.sub("[^a-z]", "", cell.lower()) for cell in next(reader)]
    tools = [at for at, name in enumerate(names) if _TOOL.fullmatch(name)]
    # A column D beside one called diameter is a Fanuc's offset number.
    sizes = [at for at, name in enumerate(names) if _DIAMETER.fullmatch(name)]
    sizes = [at for at in sizes if names[at] != "d"] or sizes
    if len(tools) != 1 or len(sizes) != 1:
        cause = "the header must name one tool column and one diameter column"
        raise InputError(cause, "Rename or remove the others", path, header + 1)
    rows = []
    for cells in reader:
        line = header + reader.line_num
        if any(cell.strip() for cell in cells[len(names) :]):
            remedy = "Write numbers with a decimal point, and put text in quotes"
            raise InputError("the row has more cells than the header", remedy, path, line)
        cells += [""] * len(names)
        tool, diameter = cells[tools[0]].strip(), cells[sizes[0]].strip().replace(",", ".")
        if diameter and not cells[0].startswith("#"):
            rows.append(
                (line, tool.removeprefix("T").removeprefix("t").replace(",", "."), diameter)
            )
    stated = _DIAMETER.findall(names[sizes[0]])[0]
    return rows, {"": None, "mm": "mm"}.get(stated, "inch")
