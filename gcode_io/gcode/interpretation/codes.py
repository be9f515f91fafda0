"""What the codes of one line do to the state, apart from the move."""

import math
import re
from collections.abc import Callable

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.events import PROGRAM_END, SIGNAL, UNKNOWN_CODE, Kind
from precontour.gcode_io.gcode.interpretation import ambiguity, positions
from precontour.gcode_io.gcode.interpretation.line import Line
from precontour.gcode_io.gcode.state import Blending, Modes, State
from precontour.gcode_io.gcode.vocabulary import (
    AXES,
    CYCLES,
    LOOK_AHEAD,
    MOVES,
    SHARED_GROUPS,
    STATIONARY,
    SYNCHRONIZED,
    UNITS,
    UNKNOWN_TO_RELEASE_0_1,
    meaning_of,
)
from precontour.gcode_io.gcode.words import Block

_ODD_DWELL = "dwell of unknown length"
_LASER_MODE = re.compile(r"\$32=(\d+)(?:\.0*)?", re.ASCII)
_COMMAND_NAME = re.compile(r"[GM]\d{1,9}|[$%][A-Z\d]{0,11}", re.ASCII)


def groups_of(block: Block, release_0_1: bool = False) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for code in block.codes:
        group = meaning_of(code).group
        if release_0_1 and code in UNKNOWN_TO_RELEASE_0_1:
            group = "unknown"
        elif code in LOOK_AHEAD and not release_0_1 and _sets_look_ahead(block, code):
            group = "look_ahead"
        if code in ("G70", "G71") and _has_own_words(block):
            group = "unknown"  # a lathe cycle or a bolt circle, not Mach3's units
        if group in groups and group not in SHARED_GROUPS:
            cause = f"{groups[group][0]} and {code} contradict each other"
            raise InputError(cause, "Keep one of them, or give each a line of its own")
        groups.setdefault(group, []).append(code)
    return groups


def _sets_look_ahead(block: Block, code: str) -> bool:
    """LinuxCNC has G5 and G5.1 for splines, and G8 for a lathe's radius mode."""
    return block.values.keys() <= set("ENPQR") and (code != "G8" or "P" in block.values)


def _has_own_words(block: Block) -> bool:
    taken = "".join(meaning_of(code).letters for code in block.codes)
    return any(letter in block.values and letter not in taken for letter in "IJLPQRUW")


def run_before_move(line: Line, groups: dict[str, list[str]]) -> None:
    block, state, units = line.block, line.state, line.state.modes.units
    if block.has_message:
        line.note(Kind.QUIET, "message")
    if block.assignment:
        line.note(Kind.STEP, "parameters").text = block.assignment
    if block.command or "O" in block.values:
        _command(line)
    if "T" in block.values:
        line.note(Kind.STEP, "tool selection", letters="T")
        if not block.values["T"] <= 100:  # on a lathe, T0101 changes the tool and its offsets
            state.forget()
    if block.values.keys() & _LATHE_WORDS:
        positions.notice_lathe(line)
    _power(line, groups)
    for group in sorted(groups.keys() & _ORDER.keys(), key=_ORDER.__getitem__):
        for code in groups[group]:
            _HANDLERS[group](line, code)
    if "F" in block.values and state.modes.feed_mode == "G94":
        foreign = any(code[0] == "G" for code in groups.get("unknown", ()))
        state.feed = math.nan if line.passed == _ODD_DWELL or foreign else block.values["F"]
        state.doubted_feed = 0
    if "units" in groups and state.modes.units not in (units, None):
        ambiguity.carry_feed(line, units, state.modes.units)
    _check_words(line, groups)


def run_after_move(line: Line, code: str) -> None:
    """A pause or the program's end."""
    ends = code in ("M2", "M30", "M99")
    line.note(Kind.STEP, PROGRAM_END if ends else "pause", code, "P" * (code == "M99")).after = True
    if ends:
        end_program(line.state)
    elif code == "M60" or not (line.setup.for_table or line.setup.release_0_1):
        line.state.forget()  # the operator may jog, or touch off
        line.state.paused = True


def end_program(state: State) -> None:
    """What follows is another program, started from anywhere."""
    old = state.modes
    state.modes = Modes(old.units, blending=old.blending, adrift=old.adrift, laser=old.laser)
    state.set(turned_offsets=old.turned_offsets, origin=old.origin)
    if old.arc_distance != state.modes.arc_distance:
        state.set(arc_distance=None)  # LinuxCNC keeps it, but not through a restart
    state.motion, state.feed = None, math.nan
    state.forget()


def _command(line: Line) -> None:
    command = line.block.command
    if command in ("", "%") or command[1:].isdigit():
        line.note(Kind.QUIET, "program number", letters="O")
    elif (mode := _LASER_MODE.fullmatch(command)) and not line.setup.release_0_1:
        line.note(Kind.STEP, "laser mode").text = command
        line.state.set(laser=mode[1].lstrip("0") == "1")
    else:
        name = _COMMAND_NAME.findall(command)[0]
        line.pass_through(f"{UNKNOWN_CODE} {name}")
        if name not in STATIONARY:
            line.state.forget()


def _power(line: Line, groups: dict[str, list[str]]) -> None:
    values = line.block.values
    for letter in "FS":
        if values.get(letter, 0) < 0 and "unknown" not in groups:
            raise InputError(f"{letter} is negative", "Give a value of 0 or more")
    if "$" in values:
        other = values["$"] > 0
        line.note(Kind.STEP if other else Kind.QUIET, "other spindle", letters="S$")
        if other:
            return
    if "S" in values:
        line.state.power = values["S"] if values["S"] >= 0 else math.nan


def _check_words(line: Line, groups: dict[str, list[str]]) -> None:
    """A word that no code takes may mean anything, such as a rounded corner."""
    others = line.block.values.keys() - _ALWAYS
    if not others or "unknown" in groups or "look_ahead" in groups:
        return
    takers = [meaning_of(code).letters for code in line.block.codes]
    if "motion" not in groups and line.state.motion:
        takers.append(
            meaning_of(line.state.motion).letters if line.axes or others & _CENTRE else ""
        )
    for letter in sorted(others):
        count = sum(letter in letters for letters in takers)
        if letter == "E" and not count:
            cause = "extrusion (an E word) is not supported"
            raise InputError(cause, "This is a 3D printer's program, or a number has an exponent")
        if count == 1:
            continue
        line.pass_through(f"{letter} word that is not understood")
        if letter in "DH":  # on some controllers it applies the tool's length by itself
            line.state.forget("Z")
        else:
            line.state.forget()
            line.take_axes()


def _mode(name: str) -> Callable[[Line, str], None]:
    return lambda line, code: line.state.set(**{name: code})


def _quiet(line: Line, code: str) -> None:
    line.note(Kind.QUIET, "mode", code)


def _signal(line: Line, code: str) -> None:
    follows = code in SYNCHRONIZED and line.dialect.synchronizes_outputs
    kind = Kind.OUTPUT if follows and not line.setup.release_0_1 else Kind.STEP
    line.note(kind, SIGNAL, code, meaning_of(code).letters).halts = kind != Kind.OUTPUT


def _call(line: Line, code: str) -> None:
    cause = f"O-word flow (the subprogram call {code}) is not supported"
    raise InputError(cause, "Post the job again with no subprograms")


def _lathe(line: Line, code: str) -> None:
    if code == "G7":
        cause = "lathe diameter mode (G7) is not supported"
        raise InputError(cause, "Post the job again in radius mode (G8)")
    line.note(Kind.QUIET, "mode", code)


def _feed_mode(line: Line, code: str) -> None:
    if code != line.state.modes.feed_mode:
        line.state.set(feed_mode=code)
        line.state.feed = math.nan


def _spindle(line: Line, code: str) -> None:
    if line.block.values.get("$", 0) > 0:
        line.note(Kind.STEP, "other spindle", code)
    else:
        # In laser mode, a restated M3 or M4 is only a change of S.
        modes = line.state.modes
        restated = modes.laser is not False and code == modes.spindle != "M5"
        event = line.note(Kind.SPINDLE, "spindle", code, "S")
        event.halts = not restated or line.setup.release_0_1
        line.state.set(spindle=code)


def _setting(line: Line, code: str) -> None:
    line.note(Kind.STEP, "machine setting", code, meaning_of(code).letters)
    if code == "M19":  # orienting stops it
        line.state.set(spindle="M5")


def _look_ahead(line: Line, code: str) -> None:
    line.note(Kind.STEP, "machine setting", code, "EPQR")


def _coolant(line: Line, code: str) -> None:
    line.note(Kind.QUIET if code == line.state.modes.coolant else Kind.STEP, "coolant", code)
    line.state.set(coolant=code)


def _dwell(line: Line, code: str) -> None:
    values, unit = line.block.values, line.dialect.dwell
    letter = next((letter for letter in "PXU" if letter in values), "")
    if not letter and values.keys() & {"S", "F"}:  # Marlin's and Siemens's ways to give the time
        line.pass_through(_ODD_DWELL)
        line.state.power = math.nan if "S" in values else line.state.power
        return
    seconds = values.get(letter, 0.0)
    if seconds < 0:
        raise InputError("the dwell is negative", "Give a time of 0 or more")
    pointless = "." not in line.block.digits.get(letter, ".")
    whole = letter != "P" and line.setup.bare_numbers == "whole"
    if (letter == "P" and unit == "ms") or (pointless and unit != "s" and not whole):
        seconds /= 1000
    if letter != "P":
        line.axes = line.axes.replace(letter, "")
    if math.isnan(seconds):
        line.pass_through(_ODD_DWELL)
        return
    dwell = line.note(Kind.DWELL, "dwell", code, letter)
    dwell.seconds = seconds
    dwell.motion = next((code for code in line.block.codes if code in MOVES), line.state.motion)


def _units(line: Line, code: str) -> None:
    line.note(Kind.QUIET, "mode", code)
    line.state.set(units=UNITS[code])


def _blending(line: Line, code: str) -> None:
    values, scale = line.block.values, line.state.modes.scale
    tolerances = tuple((key, values[key]) for key in meaning_of(code).letters if key in values)
    known = not any(math.isnan(value) for _, value in tolerances)
    line.state.set(blending=Blending(code, tolerances, scale) if known else None)


def _cycle_end(line: Line, code: str) -> None:
    line.note(Kind.QUIET, "mode", code)
    state = line.state
    if state.motion not in MOVES:
        resumes = line.dialect.cycle_keeps_motion and not line.setup.release_0_1
        state.motion = state.before_cycle if resumes and state.motion in CYCLES else None


def _motion(line: Line, code: str) -> None:
    state = line.state
    if state.motion not in CYCLES:
        state.before_cycle = state.motion if state.motion in MOVES else None
    state.motion = code


# In the order of execution of RS274/NGC.
_HANDLERS: dict[str, Callable[[Line, str], object]] = {
    "call": _call,
    "lathe_diameter": _lathe,
    "feed_rate_mode": _feed_mode,
    "signal": _signal,
    "tool_change": positions.tool_change,
    "spindle": _spindle,
    "restore": positions.restore,
    "coolant": _coolant,
    "setting": _setting,
    "look_ahead": _look_ahead,
    "dwell": _dwell,
    "plane_selection": _mode("plane"),
    "units": _units,
    "cutter_diameter_comp": positions.compensation,
    "tool_length_offset": positions.length_offset,
    "coordinate_system": positions.work_offset,
    "control_mode": _blending,
    "distance": _mode("distance"),
    "arc_ijk_distance": _mode("arc_distance"),
    "canned_cycles_return": _quiet,
    "transform_end": positions.transform_end,
    "transform": positions.transform,
    "origin": positions.origin,
    "home": positions.home,
    "machine_coordinates": positions.machine_coordinates,
    "cycle_end": _cycle_end,
    "motion": _motion,
    "unknown": positions.unknown,
}
_ORDER = {group: place for place, group in enumerate(_HANDLERS)}
_ALWAYS = frozenset(AXES + "FNOST$")
_CENTRE = frozenset("IJKR")
_LATHE_WORDS = frozenset("STU")
