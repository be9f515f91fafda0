"""What QtPlasmaC makes of a program: its load filter and its outputs change how moves run."""

import math
import re

from precontour.gcode_io.gcode.arcs import Arc
from precontour.gcode_io.gcode.interpretation.line import Line
from precontour.gcode_io.gcode.state import SCALES, Modes

MATERIAL = re.compile(r"\(o=[012]")  # a comment that sets the feed and the heights
_SIZES = {"h_diameter": None, "m_diameter": "G21", "i_diameter": "G20"}  # None: the machine's units
SETTINGS = frozenset({*_SIZES, "holes", "h_velocity", "oclength", "pierce-only", "keep-z-motion"})
_SIGNS = re.compile(r"plasmac|\(o=[012],|m0*3\$0s1(?![\d.])|m66p3l3q")
_SETTING = re.compile(r"#<(\w+)>=(-?[\d.]+)")
_HOLDS = {"M62": True, "M64": True, "M63": False, "M65": False}


def is_for_qtplasmac(lines: list[str]) -> bool:
    text = "\n".join(lines).lower().replace(" ", "")
    hints = "plasmac", "(o=", "$0", "m66"  # far faster than the search
    return any(hint in text for hint in hints) and bool(_SIGNS.search(text))


def follow(line: Line) -> None:
    state, values = line.state, line.block.values
    for code in line.block.codes:
        if code in _HOLDS and values.get("P") == 2:
            state.set(height_held=_HOLDS[code])
        elif code in ("M67", "M68") and values.get("E") == 3:
            state.set(slowed=values.get("Q", 0) not in (0, 100))
    if setting := _SETTING.fullmatch(line.block.assignment):
        name, value = setting[1], float(setting[2])
        if name == "holes":
            state.set(holes=value)
        elif name in _SIZES:
            state.set(hole_size=(value, _SIZES[name] or line.start_units or state.modes.units))


def slows(arc: Arc, modes: Modes) -> bool:
    """The filter finds holes by their G2 or G3, so it would miss one that was rewritten."""
    if modes.holes == 0:
        return False
    if modes.holes is None or modes.hole_size is None:
        return True
    size, units = modes.hole_size
    is_circle = abs(arc.sweep) > math.tau - 1e-6
    return (is_circle or modes.holes >= 3) and not 2 * arc.start_radius > size * SCALES[units]
