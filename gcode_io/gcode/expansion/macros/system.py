"""The controller's own variables: those that the program has decided, and what setting one does."""

import math
from collections.abc import Callable

from precontour.gcode_io.gcode.expansion.macros.expressions import Key
from precontour.gcode_io.gcode.expansion.macros.language import Language
from precontour.gcode_io.gcode.state import State
from precontour.gcode_io.gcode.vocabulary import MOVES
from precontour.gcode_io.gcode.words import Block

Reading = Callable[[State], float]  # NaN if the program has not decided it

ALARM = 3000  # setting it stops a macro B program


def _position(axis: int) -> Reading:
    def read(state: State) -> float:
        on_path = state.modes.compensation == "G40" and not state.modes.transforms
        return state.position[axis] / state.modes.scale if on_path else math.nan

    return read


def _code(mode: str, factor: float = 1.0) -> Reading:
    return lambda state: float((getattr(state.modes, mode) or "Gnan")[1:]) * factor


def _is(mode: str, code: str) -> Reading:
    return lambda state: (
        getattr(state.modes, mode) == code if getattr(state.modes, mode) else math.nan
    )


def _motion(state: State) -> float:
    return float(state.motion[1:]) if state.motion and state.motion in MOVES else math.nan


def _feed(state: State) -> float:
    return state.feed


_LINUXCNC: dict[Key, Reading] = {
    **{f"_{letter}": _position(axis) for axis, letter in enumerate("xyz")},
    **{5420 + axis: _position(axis) for axis in range(3)},
    "_metric": _is("units", "G21"),
    "_imperial": _is("units", "G20"),
    "_absolute": _is("distance", "G90"),
    "_incremental": _is("distance", "G91"),
    "_plane": _code("plane", 10),
    "_feed": _feed,
    "_motion_mode": lambda state: 10 * _motion(state),
}
_MACRO_B: dict[Key, Reading] = {
    **{5001 + axis: _position(axis) for axis in range(3)},
    4001: _motion,
    4002: _code("plane"),
    4003: _code("distance"),
    4006: _code("units"),
    4109: _feed,
}


def reading_of(key: Key, language: Language) -> Reading | None:
    return (_MACRO_B if language.macro_b else _LINUXCNC).get(key)


def is_system(key: Key, language: Language) -> bool:
    if isinstance(key, str):
        return key in _LINUXCNC
    return key > language.last_local and not any(key in numbers for numbers in language.shared)


def effect_of_setting(key: Key, language: Language) -> Block:
    """A block that leaves unknown whatever setting a system variable may change."""
    if isinstance(key, str):
        return Block()
    if not language.macro_b:  # an offset or its rotation, which acts when it is next selected
        if not 5210 <= key <= 5390:
            return Block()
        if key in range(5230, 5391, 20):
            return Block(["G10"], {"L": 2.0, "R": math.nan}, {"L": "2", "R": "?."})
        return Block(["G54.1"], {"P": math.nan}, {"P": "?."})  # which offset is in force is lost
    if key < 2000 or 3000 <= key < 4000:  # signals, timers and messages
        return Block()
    is_tool_offset = key < 3000 or 10_000 < key < 14_000 or key > 50_000
    return Block(["G10"], {"L": 11.0}, {"L": "11"}) if is_tool_offset else Block(["G92.1"])
