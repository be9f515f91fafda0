"""Put fitted axes into a machine file. Its other settings stay, and the comments that are true."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import groupby
from typing import Any

import tomlkit

from precontour.core.machine import Axis, Loop, Machine
from precontour.gcode_io.machine_file.template import model_entries
from precontour.gcode_io.text import Text, encode

# How `init` starts its note that nothing is compensated, in every release.
_NOTHING_FITTED = "The servo gains (kp, kd) are still missing"
_BLANK_ENTRY = re.compile(r"#\s*(kp|kd|modes|varies|backlash|measured|guessed)\s*=\s*(#.*)?")


def with_axes(text: Text, axes: Mapping[str, Axis], fitted: Machine) -> bytes:
    """Write all that can be measured of each. `text` is a valid file that has these axes."""
    lines = _true_lines(text.lines, axes) if axes else text.lines
    document: Any = tomlkit.parse("\n".join(lines) + "\n")
    document["margin"] = fitted.margin
    for name, axis in axes.items():
        table = document["axis"][name]
        for key, value in asdict(axis.loop or Loop(0, 0)).items():
            if value:
                table[key] = value
            elif key in table and axis.loop and table.item(key).trivia.comment:
                table[key] = 0.0  # deleting it would take the user's comment along
            elif key in table:
                del table[key]
        if axis.backlash != table.get("backlash", 0):
            table["backlash"] = axis.backlash
        for key, spelled in model_entries(axis).items():
            if not spelled:
                table.pop(key, None)
            elif table.get(key) != (wanted := tomlkit.value(spelled)):
                table[key] = wanted
    if (delay := fitted.controller.beam_delay) != document.get("controller", {}).get(
        "beam_delay", 0
    ):
        document.setdefault("controller", {})["beam_delay"] = delay
    return encode(tomlkit.dumps(document).replace("\n", text.newline))


def _true_lines(lines: list[str], axes: Mapping[str, Axis]) -> Iterator[str]:
    """Without what `init` wrote about values that were missing."""
    kept: list[str] = []
    for _, group in groupby(lines, key=lambda line: line.startswith("# ")):
        paragraph = list(group)
        if not paragraph[0][2:].startswith(_NOTHING_FITTED):
            kept += paragraph
        elif kept[-1:] == ["#"]:
            kept.pop()
    axis = None
    for line in kept:
        if table := re.match(r"\s*\[\s*(?:axis\.(\w)|\w+)\s*\]", line):
            axis = axes.get(table[1])
        blank = _BLANK_ENTRY.fullmatch(line.strip())
        if axis is None:
            yield line
        elif not blank or (blank[1] in ("modes", "backlash") and not getattr(axis, blank[1])):
            yield line.replace("MISSING: ", "")
