"""What the codes of one line do to the state, apart from the move."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.events import UNKNOWN_CODE, Event, Kind
from precontour.gcode_io.gcode.state import LEAVING, Blending, Modes, State
from precontour.gcode_io.gcode.vocabulary import (
    AXES,
    MOVES,
    SHARED_GROUPS,
    STATIONARY,
    TRANSFORMS,
    axes_in_plane,
    meaning_of,
)
from precontour.gcode_io.gcode.words import Block

UNITS = {"G20": "G20", "G21": "G21", "G70": "G20", "G71": "G21"}
_NEW_UNITS = "change of units"
_ODD_DWELL = "dwell of unknown length"
_COMMAND_NAME = re.compile(r"[GM]\d{1,9}|[$%][A-Z\d]{0,11}", re.ASCII)


@dataclass
class Line:
    """A line while it is carried out."""

    number: int
    block: Block
    state: State
    dialect: Dialect
    axes: str  # the axis words that no code has taken for itself
    events: list[Event] = field(default_factory=list)
    passed: str = ""  # why the whole line is passed through

    def note(self, kind: Kind, reason: str, code: str = "", letters: str = "") -> Event:
        text = self.block.spell([code] if code else [], letters)
        self.events.append(Event(kind, self.number, self.number, reason, text))
        return self.events[-1]

    def pass_through(self, reason: str) -> None:
        self.passed = self.passed or reason

    def take_axes(self) -> str:
        taken, self.axes = self.axes, ""
        return taken


def groups_of(block: Block) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for code in block.codes:
        group = meaning_of(code).group
        if code in ("G70", "G71") and block.values.keys() & set("IJLPQRUW"):
            group = "unknown"  # a lathe cycle or a bolt circle, not Mach3's units
        if group in groups and group not in SHARED_GROUPS:
            cause = f"{groups[group][0]} and {code} contradict each other"
            raise InputError(cause, "Keep one of them, or give each a line of its own")
        groups.setdefault(group, []).append(code)
    return groups


def run_before_move(line: Line, groups: dict[str, list[str]]) -> None:
    block, state = line.block, line.state
    if block.has_message:
        line.note(Kind.QUIET, "message")
    if block.command or "O" in block.values:
        _command(line)
    if "T" in block.values:
        line.note(Kind.STEP, "tool selection", letters="T")
        if block.values["T"] > 100:  # on a lathe, T0101 changes the tool and its offsets
            state.forget()
    _power(line, groups)
    for group in sorted(groups.keys() & _ORDER.keys(), key=_ORDER.__getitem__):
        for code in groups[group]:
            _HANDLERS[group](line, code)
    if "F" in block.values and state.modes.feed_mode == "G94":
        # Controllers differ on the unit of an F that shares its line with a change of units.
        doubtful = line.passed == _ODD_DWELL or any(e.reason == _NEW_UNITS for e in line.events)
        foreign = any(code[0] == "G" for code in groups.get("unknown", ()))
        state.feed = math.nan if doubtful or foreign else block.values["F"]
    _check_words(line, groups)


def run_after_move(line: Line, code: str) -> None:
    """A pause or the program's end."""
    ends = code in ("M2", "M30", "M99")
    line.note(
        Kind.STEP, "program end" if ends else "pause", code, "P" * (code == "M99")
    ).after = True
    if ends:
        end_program(line.state)
    elif code == "M60":
        line.state.forget()


def end_program(state: State) -> None:
    """What follows is another program, started from anywhere."""
    old = state.modes
    state.modes = Modes(old.units, blending=old.blending, adrift=old.adrift)
    if old.arc_distance != state.modes.arc_distance:
        state.set(arc_distance=None)  # LinuxCNC keeps it, but not through a restart
    state.motion, state.feed = None, math.nan
    state.forget()


def _command(line: Line) -> None:
    command = line.block.command
    if command in ("", "%") or command[1:].isdigit():
        line.note(Kind.QUIET, "program number", letters="O")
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
    if not others or "unknown" in groups:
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
        if count != 1:
            line.pass_through(f"{letter} word that is not understood")
            line.state.forget()
            line.take_axes()


def _mode(name: str) -> Callable[[Line, str], None]:
    return lambda line, code: line.state.set(**{name: code})


def _quiet(line: Line, code: str) -> None:
    line.note(Kind.QUIET, "mode", code)


def _step(reason: str) -> Callable[[Line, str], object]:
    return lambda line, code: line.note(Kind.STEP, reason, code, meaning_of(code).letters)


def _call(line: Line, code: str) -> None:
    cause = f"O-word flow (the subprogram call {code}) is not supported"
    raise InputError(cause, "Post the job again with no subprograms")


def _lathe(line: Line, code: str) -> None:
    if code == "G7":
        cause = "lathe diameter mode (G7) is not supported"
        raise InputError(cause, "Post the job again in radius mode (G8)")
    line.note(Kind.QUIET, "mode", code)


def _unknown(line: Line, code: str) -> None:
    """It may be a macro that moves the tool, and a G code may be a motion mode."""
    line.pass_through(f"{UNKNOWN_CODE} {code}")
    if line.take_axes() or code not in STATIONARY:
        line.state.forget()
    if code[0] == "G":
        line.state.motion = None


def _restore(line: Line, code: str) -> None:
    _unknown(line, code)
    unknown = dict.fromkeys(Modes._fields[: Modes._fields.index("transforms")])
    line.state.set(**unknown)
    line.state.feed = line.state.power = math.nan


def _feed_mode(line: Line, code: str) -> None:
    if code != line.state.modes.feed_mode:
        line.state.set(feed_mode=code)
        line.state.feed = math.nan


def _tool_change(line: Line, code: str) -> None:
    line.pass_through("tool change")
    line.state.forget()
    if line.dialect.tool_change_stops_spindle:
        line.state.set(spindle="M5")


def _spindle(line: Line, code: str) -> None:
    if line.block.values.get("$", 0) > 0:
        line.note(Kind.STEP, "other spindle", code)
    else:
        line.note(Kind.SPINDLE, "spindle", code, "S")
        line.state.set(spindle=code)


def _setting(line: Line, code: str) -> None:
    line.note(Kind.STEP, "machine setting", code, meaning_of(code).letters)
    if code == "M19":  # orienting stops it
        line.state.set(spindle="M5")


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
    if (letter == "P" and unit == "ms") or (pointless and unit != "s"):
        seconds /= 1000
    if letter != "P":
        line.axes = line.axes.replace(letter, "")
    line.note(Kind.DWELL, "dwell", code, letter).seconds = seconds


def _units(line: Line, code: str) -> None:
    changed = line.state.modes.units not in (None, UNITS[code])
    line.note(Kind.QUIET, _NEW_UNITS if changed else "mode", code)
    line.state.set(units=UNITS[code])
    if changed:  # some controllers keep the speed, others the number
        line.state.feed = math.nan


def _compensation(line: Line, code: str) -> None:
    state, old = line.state, line.state.modes.compensation
    _end_transforms(line, code)
    if code == "G40" and old in ("G40", LEAVING):
        line.note(Kind.QUIET, "mode", code, "DP")
        return
    line.pass_through("cutter compensation")
    state.set(compensation=LEAVING if code == "G40" else code)
    if code == "G40":
        state.forget("".join("XYZ"[axis] for axis in axes_in_plane(state.modes.plane)))


def _length_offset(line: Line, code: str) -> None:
    state = line.state
    old, transforms = state.modes.length_offset, state.modes.transforms
    state.set(length_offset=code)
    if code == old == "G49" and not transforms:
        line.note(Kind.QUIET, "mode", code)
        return
    if code == "G49" and old is None and not line.axes:
        line.note(Kind.STEP, "tool length offset", code)
    else:
        line.pass_through("tool length offset")
    if code in ("G43.1", "G43.2"):
        state.forget(line.take_axes())
    # A lathe's offsets, and those given by G43.1, are not only along Z.
    along_z = state.modes.plane == "G17" and old not in ("G43.1", "G43.2")
    state.forget("Z" if along_z else "XYZ")
    _end_transforms(line, code)


def _work_offset(line: Line, code: str) -> None:
    letters = meaning_of(code).letters
    name = line.block.spell([code], letters)
    if name == line.state.modes.work_offset:
        line.note(Kind.QUIET, "mode", code, letters)
        return
    line.note(Kind.STEP, "work offset", code, letters)
    line.state.set(work_offset=name)
    line.state.forget()


def _blending(line: Line, code: str) -> None:
    values, scale = line.block.values, line.state.modes.scale
    tolerances = tuple((key, values[key]) for key in meaning_of(code).letters if key in values)
    line.state.set(blending=Blending(code, tolerances, scale))


def _transform(line: Line, code: str) -> None:
    line.pass_through(TRANSFORMS[code][0])
    line.state.set(transforms=line.state.modes.transforms | {code})
    line.state.forget()
    line.take_axes()


def _transform_end(line: Line, code: str) -> None:
    if code in ("G50", "G50.1", "G100") and (line.axes or "S" in line.block.values):
        _unknown(line, code)  # on a lathe, it sets the position or a speed limit
    line.note(Kind.QUIET, "mode", code)
    _end_transforms(line, code)


def _end_transforms(line: Line, code: str) -> None:
    active = line.state.modes.transforms
    for ended in sorted(start for start in active if TRANSFORMS[start][1] == code):
        line.pass_through(TRANSFORMS[ended][0])
        line.state.set(transforms=line.state.modes.transforms - {ended})
        line.state.forget()


def _origin(line: Line, code: str) -> None:
    state, values, axes = line.state, line.block.values, line.take_axes()
    line.note(Kind.STEP, "work offset", code, meaning_of(code).letters + AXES)
    here = code == "G92" or (code == "G10" and values.get("L") == 20 and values.get("P") == 0)
    shifts = code in ("G52", "G92") or (code == "G10" and values.get("L") in (2, 20))
    only_z = shifts and axes == "Z" and "R" not in values  # as after touching off
    state.forget(axes if only_z or (code == "G92" and axes) else "XYZABC")
    if (
        here
        and "R" not in values
        and not state.modes.transforms
        and state.modes.compensation == "G40"
    ):
        for index, letter in enumerate("XYZ"):
            if letter in axes:
                state.position[index] = values[letter] * state.modes.scale


def _home(line: Line, code: str) -> None:
    line.pass_through(f"homing ({code})")
    line.state.forget(line.take_axes() or "XYZABC")


def _machine_coordinates(line: Line, code: str) -> None:
    line.pass_through("machine coordinates (G53)")
    line.state.forget(line.take_axes() or "XYZABC")


def _cycle_end(line: Line, code: str) -> None:
    line.note(Kind.QUIET, "mode", code)
    if line.state.motion not in MOVES:
        line.state.motion = None


def _motion(line: Line, code: str) -> None:
    line.state.motion = code


# In the order of execution of RS274/NGC.
_HANDLERS: dict[str, Callable[[Line, str], object]] = {
    "call": _call,
    "lathe_diameter": _lathe,
    "feed_rate_mode": _feed_mode,
    "signal": _step("input or output"),
    "tool_change": _tool_change,
    "spindle": _spindle,
    "restore": _restore,
    "coolant": _coolant,
    "setting": _setting,
    "dwell": _dwell,
    "plane_selection": _mode("plane"),
    "units": _units,
    "cutter_diameter_comp": _compensation,
    "tool_length_offset": _length_offset,
    "coordinate_system": _work_offset,
    "control_mode": _blending,
    "distance": _mode("distance"),
    "arc_ijk_distance": _mode("arc_distance"),
    "canned_cycles_return": _quiet,
    "transform_end": _transform_end,
    "transform": _transform,
    "origin": _origin,
    "home": _home,
    "machine_coordinates": _machine_coordinates,
    "cycle_end": _cycle_end,
    "motion": _motion,
    "unknown": _unknown,
}
_ORDER = {group: place for place, group in enumerate(_HANDLERS)}
_ALWAYS = frozenset(AXES + "FNOST$")
_CENTRE = frozenset("IJKR")
