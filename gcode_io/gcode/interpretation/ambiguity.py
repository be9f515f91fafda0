"""Numbers whose meaning depends on how the controller is set. None is taken on a guess."""

import math
from dataclasses import replace

from precontour.gcode_io.gcode.events import BARE_NUMBER, FEED_BEFORE_UNITS
from precontour.gcode_io.gcode.interpretation.line import Line
from precontour.gcode_io.gcode.state import SCALES
from precontour.gcode_io.gcode.vocabulary import ARCS, AXES, UNITS

_LEAST_ANGLE = 0.001  # degrees


def read_bare_numbers(line: Line) -> None:
    """Give the line a block in which X200 has its true value, or NaN if it may have either."""
    block, state = line.block, line.state
    meaning = line.setup.bare_number(line.dialect)
    if meaning == "whole":
        return
    motion = next((code for code in block.codes if code in ARCS), state.motion)
    units = next((UNITS[code] for code in block.codes if code in UNITS), state.modes.units)
    letters = AXES + "IJKR" * (motion in ARCS) + "R" * ("G68" in block.codes)
    values = dict(block.values)
    for letter, digits in block.digits.items():
        if "." in digits or not values[letter]:
            continue
        if letter in letters and meaning:
            is_angle = letter in "ABC" or (letter == "R" and "G68" in block.codes)
            least = 10.0 ** -line.dialect.decimals[units == "G20"]
            values[letter] *= _LEAST_ANGLE if is_angle else least
        elif letter in letters or (letter == "F" and units == "G20" and meaning != "whole"):
            # In inches, the step of a bare F is a setting of its own.
            values[letter] = math.nan
            line.pass_through(BARE_NUMBER)
    if "G4" in block.codes and meaning:  # its X or U is a time, which the dwell scales itself
        values |= {letter: block.values[letter] for letter in "XU" if letter in values}
    line.block = replace(block, values=values)


def carry_feed(line: Line, old: str | None, new: str) -> None:
    """The units are stated, or changed, while a feed may be in force from before."""
    state, setup = line.state, line.setup
    keeps_speed = line.dialect.feed_before_units
    is_grbl = line.dialect.planner == "grbl" and not setup.release_0_2
    if "F" in line.block.values and (is_grbl or (old is None and not keeps_speed)):
        return  # it is in the new units
    if old is None:
        if setup.release_0_1:
            return
        old = line.start_units
        if old != new and state.feed > 0:
            state.doubted_feed = line.number
        # Of a metric program's two readings, mm is the slower. It runs, with a warning.
        old = old or ("G21" if new == "G21" else None)
    if old != new:  # other controllers keep the number, or cannot be told
        known = (keeps_speed or is_grbl) and setup.names_kind and not setup.release_0_1
        state.feed *= SCALES[old] / SCALES[new] if known else math.nan


def use_feed(line: Line) -> int:
    """A move relies on the feed. Returns the line that made it doubtful, or 0."""
    state, doubted = line.state, line.state.doubted_feed
    if doubted and math.isnan(state.feed):
        line.pass_through(FEED_BEFORE_UNITS)
    else:
        state.doubted_feed = 0
    return doubted
