"""The three stages: parameters and flow, then cutter compensation, then a table's canned cycles.

Each is imported only for a program that needs it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from precontour.gcode_io.gcode.expansion.compensation.tool_table import ToolTable
from precontour.gcode_io.gcode.expansion.follower import Context
from precontour.gcode_io.gcode.expansion.listing import Entry, Place, Remarks, entries_of
from precontour.gcode_io.gcode.expansion.macros.library import Library
from precontour.gcode_io.gcode.expansion.scan import Scan
from precontour.gcode_io.gcode.words import split_comments
from precontour.gcode_io.text import StrPath

_LONGEST_LINE = 252  # characters that LinuxCNC reads


@dataclass(frozen=True)
class Expansion:
    """What to expand a program with."""

    folders: Sequence[StrPath] = ()  # that hold the files which it may call
    tool_table: ToolTable | None = None
    for_table: bool = False


def expand(
    lines: list[str], context: Context, expansion: Expansion, remarks: Remarks
) -> list[Entry] | None:
    """None if the program stands as it is."""
    scan, library, texts = Scan(lines), Library(expansion.folders), lines
    if entries := _run_macros(lines, scan, context, library, expansion.for_table, remarks):
        scan = Scan(texts := [entry.text for entry in entries])
    if compensated := scan.compensated_lines():
        from precontour.gcode_io.gcode.expansion.compensation.compensate import (
            NO_RADIUS,
            compensate,
        )

        if expansion.tool_table or scan.states_a_radius:
            entries = entries or entries_of(lines, context.name)
            entries = compensate(entries, context.follower(texts), expansion.tool_table, remarks)
        else:
            for index in compensated:
                own = Place(context.name, index + 1, index + 1)
                remarks.caution(entries[index].place if entries else own, NO_RADIUS)
    if expansion.for_table and scan.has_cycles:
        from precontour.gcode_io.gcode.expansion.cycles import write_out_cycles

        entries = entries or entries_of(lines, context.name)
        entries = write_out_cycles(entries, context.follower(texts), remarks)
    if not entries or (texts is lines and [entry.text for entry in entries] == lines):
        return None
    written = {text for text in lines if len(text) > _LONGEST_LINE}
    return [part for entry in entries for part in _fitted(entry, written)]


def read_called_files(lines: list[str], context: Context, library: Library) -> None:
    _run_macros(lines, Scan(lines), context, library, False, Remarks())


def _run_macros(
    lines: list[str],
    scan: Scan,
    context: Context,
    library: Library,
    for_table: bool,
    remarks: Remarks,
) -> list[Entry] | None:
    if not (scan.has_macros or scan.macros_called()):
        return None
    from precontour.gcode_io.gcode.expansion.macros.runner import run_macros

    return run_macros(lines, scan, context, library, for_table, remarks)


def _fitted(entry: Entry, written: set[str]) -> tuple[Entry, ...]:
    """Numbers in place of expressions can make a line too long. Its comment then goes first."""
    if len(entry.text) <= _LONGEST_LINE or entry.text in written:
        return (entry,)
    code, comment = split_comments(entry.text)
    if max(len(code), len(comment)) > _LONGEST_LINE:
        cause = f"written out, the line is longer than the limit of {_LONGEST_LINE} characters"
        raise entry.place.error(cause, "Split it over several lines")
    switch = "/" * code.startswith("/")
    return Entry(switch + comment, entry.place), entry._replace(text=code)
