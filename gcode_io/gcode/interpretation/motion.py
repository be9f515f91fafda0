"""The move on one line: where it ends, how fast it is, and whether it is fully understood."""

import math
from typing import NamedTuple

from precontour.gcode_io.gcode.arcs import Arc, arc_of
from precontour.gcode_io.gcode.events import AFTER_PAUSE, BLIND_RAPID, NO_FEED, UNKNOWN_POSITION
from precontour.gcode_io.gcode.interpretation import plasma
from precontour.gcode_io.gcode.interpretation.line import Line
from precontour.gcode_io.gcode.state import LEAVING, NO_ROTATION, State
from precontour.gcode_io.gcode.vocabulary import (
    ARCS,
    CYCLES,
    MOVES,
    PLANES,
    PROBES,
    THREADS,
    TRANSFORMS,
    axes_in_plane,
    meaning_of,
)
from precontour.gcode_io.gcode.words import CORNER

UNKNOWN_MODE = "move whose modes are not known"


class Move(NamedTuple):
    feed: float  # mm/s; infinite for a rapid
    length: float  # mm; NaN if unknown
    arc: Arc | None = None


def obstacle(state: State) -> str:
    """Why no move can be planned in this state, if so."""
    modes = state.modes
    if modes.compensation != "G40":
        return "cutter compensation" if modes.compensation else UNKNOWN_MODE
    if modes.transforms:
        return TRANSFORMS[min(modes.transforms)][0]
    if math.isnan(modes.rotation.angle) or (modes.turned != NO_ROTATION and modes.plane != "G17"):
        return "coordinate rotation"
    if modes.units is None:
        return "move before the units are stated"
    if modes.slowed is not False:
        return "move that QtPlasmaC slows down"
    if None in (modes.height_held, modes.distance, modes.feed_mode, modes.blending, modes.spindle):
        return UNKNOWN_MODE
    return UNKNOWN_MODE if math.isnan(state.power) else ""


def has_move(line: Line) -> bool:
    """A full circle needs no axis word, and neither does a canned cycle."""
    block, motion = line.block, line.state.motion
    if line.axes or motion in ("G0", "G1"):
        return bool(line.axes)
    if motion in block.codes and motion not in ARCS:
        return True
    others = [meaning_of(code) for code in block.codes if code != motion]
    taken = any(other.group == "unknown" or "R" in other.letters for other in others)
    return bool(block.values.keys() & set("IJKR")) and not taken


def run_move(line: Line) -> Move:
    """Move the state to the end point. If the move cannot be planned, the line says why."""
    state = line.state
    start = list(state.position)
    if reason := obstacle(state):
        line.pass_through(reason)
    if state.modes.compensation == LEAVING:
        state.set(compensation="G40")
    _doubt_centre(line)
    _advance(line)
    if _may_cut_corner(line):
        line.pass_through(CORNER)
        state.forget()
    if state.motion not in MOVES:
        _run_special(line)
        return Move(math.nan, math.nan)
    moving = {index for index, letter in enumerate("XYZ") if letter in line.axes}
    if state.motion in ARCS:
        moving.update(axes_in_plane(state.modes.plane))
    if state.modes.rotation.angle and moving & {0, 1}:
        moving.update((0, 1))
    length = math.hypot(*(state.position[index] - start[index] for index in moving))
    arc = None
    if math.isnan(length):
        cutting = AFTER_PAUSE if state.paused else UNKNOWN_POSITION
        line.pass_through(BLIND_RAPID if state.motion == "G0" else cutting)
    elif state.motion in ARCS:
        arc = _arc(line, start)
        length = arc.length(start, state.position) if arc else math.nan
    return Move(_feed(line, length), length, arc)


def _doubt_centre(line: Line) -> None:
    """If the first move after G68 is relative, the rotation is about the tool instead."""
    state, turned = line.state, line.state.modes.turned
    is_first = turned and turned.angle and all(map(math.isnan, state.position[:2]))
    if is_first and state.modes.distance != "G90" and {"X", "Y"} & {*line.axes}:
        state.set(turned=None)


def _may_cut_corner(line: Line) -> bool:
    """Then the move ends short of its end point, and the next starts beyond it.

    A setting lets a Fanuc read a plain C as a chamfer, and on a lathe A as the line's angle.
    """
    if line.block.kept == CORNER:
        return True
    if not line.dialect.needs_point or line.state.motion == "G0" or line.setup.release_0_1:
        return False
    return "C" in line.axes or ("A" in line.axes and line.state.modes.plane == "G18")


def _advance(line: Line) -> None:
    state, values = line.state, line.block.values
    distance = None if state.modes.transforms else state.modes.distance
    for letter in line.axes:
        if letter in "XYZ":
            index = "XYZ".index(letter)
            origin = {"G90": 0.0, "G91": state.position[index], None: math.nan}[distance]
            state.position[index] = origin + values[letter] * state.modes.scale
        elif letter in "ABC":
            still = values[letter] == (0 if distance == "G91" else state.rotary.get(letter))
            if not still:
                line.pass_through("rotary move")
                state.forget(letter)
            if distance == "G90":
                state.rotary[letter] = values[letter]
        else:  # a further linear axis or, on a lathe, a step along X, Y or Z
            line.pass_through(f"move of the {letter} axis")
            state.forget("XYZ"["UVW".index(letter)])


def _run_special(line: Line) -> None:
    state = line.state
    if state.motion in CYCLES:
        line.pass_through("canned cycle")
        plane = PLANES.get(str(state.modes.plane)) if state.modes.distance == "G90" else None
        state.forget("XYZ"[plane[2]] if plane else "XYZ")
    elif state.motion in PROBES:
        line.pass_through("probing")
        state.forget(line.axes)
    else:
        named = "threading" if state.motion in THREADS else f"spline ({state.motion})"
        line.pass_through(named if state.motion else "move with no known motion mode")
        state.forget()


def _arc(line: Line, start: list[float]) -> Arc | None:
    modes, values = line.state.modes, line.block.values
    unknown = any(math.isnan(values.get(letter, 0.0)) for letter in "IJKRP")
    if unknown or modes.plane not in PLANES or None in (modes.arc_distance, modes.units):
        line.pass_through(UNKNOWN_MODE)
        return None
    if values.get("IJK"[PLANES[modes.plane][2]]):
        line.pass_through("arc with a centre word outside its plane")
        return None
    arc = arc_of(values, line.state.motion == "G2", start, line.state.position, modes)
    if plasma.slows(arc, modes):
        line.pass_through("hole or small arc that QtPlasmaC slows down")
    if not arc.sweep:
        line.pass_through("arc that may be a full turn or none")
    return arc


def _feed(line: Line, length: float) -> float:
    state = line.state
    if state.motion == "G0":
        return math.inf
    if state.modes.feed_mode == "G95":
        line.pass_through("feed per revolution")
    inverse = state.modes.feed_mode == "G93"
    rate = line.block.values.get("F", 0.0) if inverse else state.feed
    if not rate > 0:
        line.pass_through(NO_FEED)
    return rate * (length if inverse else state.modes.scale) / 60
