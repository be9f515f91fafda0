"""Replaces each compensated stretch whose path is known, and says what that fixes."""

import math
from collections.abc import Sequence

from precontour.gcode_io.gcode.expansion.compensation.radii import GIVE_TABLE, Radii
from precontour.gcode_io.gcode.expansion.compensation.rewriting import Rewriting
from precontour.gcode_io.gcode.expansion.compensation.stretch import SIDES, Stretch, follow_stretch
from precontour.gcode_io.gcode.expansion.compensation.tool_table import ToolTable
from precontour.gcode_io.gcode.expansion.follower import Follower
from precontour.gcode_io.gcode.expansion.listing import (
    PLAIN_MOVE,
    Entry,
    Remarks,
    Unresolved,
    joined,
    words_of,
)

_PASSED = "cutter compensation is passed through, since "
NO_RADIUS = f"{_PASSED}the cutter's radius is not known. {GIVE_TABLE}"
_STYLES = {"fanuc": "a Fanuc", "haas": "a Haas"}
_TYPE_A = {"fanuc": "bits 0 and 1 of parameter 5003 at 0", "haas": "setting 43 at A"}


def compensate(
    entries: Sequence[Entry], follower: Follower, table: ToolTable | None, remarks: Remarks
) -> list[Entry]:
    radii, listing = Radii(table, follower.dialect), list[Entry]()
    fixed: list[Rewriting] = []
    followed = index = 0
    while index < len(entries):
        entry = entries[index]
        if entry.stand_in or not PLAIN_MOVE.fullmatch(entry.text):
            block = entry.block()
            if SIDES.keys() & block.codes:
                follower.follow(entries[followed:index])
                stretch = follow_stretch(entries, index, follower, radii)
                try:
                    fixed.append(Rewriting(stretch, follower.dialect))
                    listing += fixed[-1].entries
                except Unresolved as reason:
                    remarks.caution(entry.place, f"{_PASSED}{reason}")
                    listing += _as_written(stretch, states_register=bool(fixed))
                followed = index = index + len(stretch.steps)
                continue
            if "G10" in block.codes:
                follower.follow(entries[followed : index + 1])
                followed = index + 1
            radii.observe(block, follower.state.modes)
        listing.append(entry)
        index += 1
    if fixed:
        _tell(fixed, radii, table, follower.dialect.name, remarks)
    return listing


def _as_written(stretch: Stretch, states_register: bool) -> list[Entry]:
    """It may rely on a modal D that went with an earlier stretch's G41."""
    first, *others = (step.entry for step in stretch.steps)
    block, register = stretch.steps[0].block, stretch.steps[0].register
    if states_register and "D" not in block.values and not math.isnan(register):
        if block.optional or block.kept:
            return [Entry(f"D{register:g}", first.place), first, *others]
        first = Entry(joined(*words_of(block), f"D{register:g}", block.comment), first.place)
    return [first, *others]


def _tell(
    fixed: list[Rewriting], radii: Radii, table: ToolTable | None, kind: str, remarks: Remarks
) -> None:
    used = [radius for rewriting in fixed for radius in rewriting.radii]
    names = list(dict.fromkeys(radius.name for radius in used))
    remarks.note(
        f"Cutter compensation is fixed in the output, as {_STYLES.get(kind, 'LinuxCNC')} does it,"
        f" with the radius {', '.join(names)}."
        " A wear offset no longer acts: convert again when a tool changes.",
        *(f"cutter radius fixed at {name}" for name in names),
        "a wear offset no longer acts",
        *(need for rewriting in fixed for need in rewriting.needs),
    )
    if table and any(radius.from_table for radius in used):
        units = "inches" if radii.table_units == "inch" else "mm"
        text = f"The tool table {table.name} was read in {units} ({table.whose_units})."
        remarks.note(text, f"tool table read in {units}")
    if kind in _TYPE_A:
        text = f"Lead-ins and lead-outs are of type A, as with {_TYPE_A[kind]}."
        remarks.note(text, "lead-ins and lead-outs of type A")
    for rewriting in fixed:
        for place, text in rewriting.cautions:
            remarks.caution(place, text)
