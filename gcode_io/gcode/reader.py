"""From a file to a Program."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from precontour.core.errors import InputError
from precontour.gcode_io.gcode import limits
from precontour.gcode_io.gcode.dialects import DEFAULT_DIALECT, Dialect
from precontour.gcode_io.gcode.expansion.expand import Expansion, expand, read_called_files
from precontour.gcode_io.gcode.expansion.follower import Context
from precontour.gcode_io.gcode.expansion.listing import Entry, Remarks
from precontour.gcode_io.gcode.expansion.macros.library import Library
from precontour.gcode_io.gcode.interpretation import plasma
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.recording import UNIT_CODES, run_program
from precontour.gcode_io.gcode.setup import DEFAULT_SETUP, Setup
from precontour.gcode_io.gcode.vocabulary import UNITS
from precontour.gcode_io.text import StrPath, Text, decode, encoding_of, read_bytes

_ALONE = Expansion()
_DRAWINGS = {  # by how the file starts
    "a DXF": rb"\A\s*(?:999\s+[^\r\n]*\s+)*0\s+SECTION\s|\AAutoCAD Binary DXF",
    "a DWG": rb"\AAC10\d\d\0",
    "an SVG": rb"(?is)\A\s*(?=<).*<(?:!DOCTYPE\s+|\w+:)?svg\b",
    "a PDF": rb"\A%PDF-",
}


def read_program(
    path: StrPath,
    units: str | None,
    dialect: Dialect = DEFAULT_DIALECT,
    setup: Setup = DEFAULT_SETUP,
    expansion: Expansion | None = _ALONE,
) -> Program:
    """`units`, "mm" or "inch", applies only to a program that states none."""
    data = read_bytes(path, limits.MAX_BYTES)
    if expansion:
        expansion = replace(expansion, folders=(Path(path).parent, *expansion.folders))
    return parse_program(data, str(path), units, dialect, setup, expansion)


def parse_program(
    data: bytes,
    name: str,
    units: str | None,
    dialect: Dialect = DEFAULT_DIALECT,
    setup: Setup = DEFAULT_SETUP,
    expansion: Expansion | None = _ALONE,
) -> Program:
    """With no `expansion`, the program is read as it stands."""
    if units not in UNIT_CODES:
        raise InputError(f"unknown units {units!r}", "Use mm or inch")
    source, remarks = _source(data, name), Remarks()
    if dialect.name == "linuxcnc" and not setup.release_0_2:
        setup = replace(setup, qtplasmac=plasma.is_for_qtplasmac(source.lines))
    if expansion and expansion.tool_table:
        setup = replace(setup, offsets_xy=expansion.tool_table.offsets_xy)
    context = Context(name, units, dialect, setup, _source)
    if expansion and (entries := expand(source.lines, context, expansion, remarks)):
        program = _run_expanded(entries, source, context)
    else:
        program = run_program(source, name, units, dialect, setup=setup)
    record = replace(
        program.record,
        notes=tuple(remarks.notes),
        header_notes=tuple(remarks.header),
        cautions=remarks.cautions(),
        undefined=tuple(remarks.undefined),
    )
    if not setup.release_0_2:
        _check_units(record)
    return replace(program, record=record)


def _check_units(record: Record) -> None:
    """G70 and G71 are units on some controllers, and cycles or nothing on others."""
    standard = None  # the latest G20 or G21
    for line, new in record.stated_units.items():
        if new in UNITS.values():
            standard = line, new
        if not standard or standard[1] == UNITS[new]:
            continue
        first, old = standard
        unit = {"G20": "inches", "G21": "millimetres"}
        cause = (
            f"{new} says {unit[UNITS[new]]}, but {old} on line {record.source_line(first)} says"
            f" {unit[UNITS[old]]}, and controllers differ on whether G70 and G71 are units"
        )
        remedy = "State the units with G20 or G21 alone"
        raise InputError(cause, remedy, record.name, record.source_line(line))


def files_called(
    data: bytes, folders: Sequence[StrPath], units: str | None, dialect: Dialect, setup: Setup
) -> dict[str, bytes]:
    """By bare name. Of a program with a fault, those that it calls before it."""
    library = Library(folders)
    with suppress(InputError):
        context = Context("", units, dialect, setup, _source)
        read_called_files(_source(data, "").lines, context, library)
    return library.files


def _run_expanded(entries: list[Entry], written: Text, context: Context) -> Program:
    source = Text([entry.text for entry in entries], written.newline)
    blocks = {at: entry.stand_in for at, entry in enumerate(entries, 1) if entry.stand_in}
    try:
        program = run_program(
            source, context.name, context.units, context.dialect, blocks, context.setup
        )
    except InputError as error:
        if error.line is None:
            raise
        raise entries[error.line - 1].place.error(error.cause, error.remedy) from None
    origin = np.array([0, *(entry.place.origin for entry in entries)], dtype=np.int64)
    return replace(program, record=replace(program.record, origin=origin, written=written.lines))


def _source(data: bytes, name: str) -> Text:
    if len(data) > limits.MAX_BYTES:
        cause = f"the program is larger than the limit of {limits.MAX_BYTES / 1e6:g} MB"
        raise InputError(cause, "Split it", name)
    encoding, mark = encoding_of(data)
    head = data[mark:8192].decode(encoding, "replace").encode()
    for kind, start in _DRAWINGS.items():
        if re.search(start, head):
            remedy = "Make a toolpath from it in a CAM system, and give the G-code that it writes"
            raise InputError(f"this is {kind} drawing, not G-code", remedy, name)
    source = decode(data, name)
    if len(longest := max(source.lines, key=len)) > limits.MAX_LINE_LENGTH:
        cause = f"the line is longer than the limit of {limits.MAX_LINE_LENGTH:,} characters"
        remedy = "Check that this is G-code, with one block on each line"
        raise InputError(cause, remedy, name, source.lines.index(longest) + 1)
    return source
