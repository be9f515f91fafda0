"""What the codes of one line do to the state, apart from the move."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.events import PROGRAM_END, SIGNAL, UNKNOWN_CODE, Kind
from precontour.gcode_io.gcode.interpretation import ambiguity, plasma, positions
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
_REAL_TIME = "real-time command"
_TURNS = ("M13", "M14", "M29")  # the spindle, with coolant or for tapping, on many mills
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
        if group == "units" and UNITS.get(groups.get(group, [""])[0]) == UNITS[code]:
            continue  # G21 G71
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
    mode = state.modes.feed_mode
    if block.has_message or (block.has_directive and not line.setup.release_0_2):
        line.note(Kind.QUIET, "message")
    if block.real_time:
        _real_time(line)
    if block.assignment:
        line.note(Kind.STEP, "parameters").text = block.assignment
    if line.setup.qtplasmac:
        plasma.follow(line)
    if foreign := _foreign_code(line, groups):
        block = _without_its_words(line, foreign)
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
        state.feed = math.nan if line.passed == _ODD_DWELL else block.values["F"]
        state.doubted_feed = 0
        if line.dialect.planner == "grbl" and state.modes.units == "G20" and mode == "G93":
            state.feed = math.nan  # grbl leaves F in mm on the line that ends inverse time
    if "units" in groups and state.modes.units not in (units, None):
        ambiguity.carry_feed(line, units, state.modes.units)
    _check_words(line, groups)


def _real_time(line: Line) -> None:
    signs = line.block.real_time
    if line.setup.names_kind and line.dialect.planner != "grbl":
        cause = f"{signs[0]} is a real-time command of grbl, and no G-code for {line.dialect.name}"
        raise InputError(cause, "Remove it, or set the controller's kind in the machine file")
    if line.block.codes or line.block.values:
        line.pass_through(_REAL_TIME)
    else:  # ? only asks for the status
        line.note(Kind.STEP if signs.strip("?") else Kind.QUIET, _REAL_TIME).text = signs


def _foreign_code(line: Line, groups: dict[str, list[str]]) -> str:
    """The unknown code that takes the line's F and S for itself, as M280 takes a servo's angle."""
    standard = line.setup.names_kind and line.dialect.planner != "grbl"
    for code in groups.get("unknown", ()):
        # On LinuxCNC, a Fanuc or a Haas, M codes of their own leave F and S what they are.
        own = standard and (code not in STATIONARY or line.dialect.needs_point or _is_script(code))
        if code[0] == "G" or not (own or groups.keys() & {"motion", "spindle"} or code in _TURNS):
            return code
    return ""


def _is_script(code: str) -> bool:
    return 100 <= float(code[1:]) < 200


def _without_its_words(line: Line, code: str) -> Block:
    """A G code may be a move or a cycle, for which F, and on some controllers S, stay in force."""
    values, shares_s = dict(line.block.values), line.dialect.planner != "grbl"
    spins = {"M3", "M4"}.intersection(line.block.codes)
    for letter in values.keys() & ({"F"} if spins else {"F", "S"}):
        if code[0] == "G" and (letter == "F" or shares_s):
            values[letter] = math.nan
        else:
            del values[letter]
    line.block = replace(line.block, values=values)
    return line.block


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
    state.set(turned_offsets=old.turned_offsets, origin=old.origin, offsets_xy=old.offsets_xy)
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
        doubt = "two codes take" if count else "is not understood"
        line.pass_through(f"{letter} word that {doubt}")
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
    if code == "G64" and line.block.values.get("R", 0) > 0 and not line.axes:
        cause = "G64 R selects a planner that limits jerk, which is not modelled"
        raise InputError(cause, "Post the job again without the R")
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
