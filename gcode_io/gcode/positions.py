"""The codes after which the tool is not where the program last put it."""

import math

from precontour.gcode_io.gcode.events import UNKNOWN_CODE, Kind
from precontour.gcode_io.gcode.line import Line
from precontour.gcode_io.gcode.state import LEAVING, Modes
from precontour.gcode_io.gcode.vocabulary import (
    AXES,
    STATIONARY,
    TRANSFORMS,
    axes_in_plane,
    meaning_of,
)


def unknown(line: Line, code: str) -> None:
    """It may be a macro that moves the tool, and a G code may be a motion mode."""
    line.pass_through(f"{UNKNOWN_CODE} {code}")
    if line.take_axes() or code not in STATIONARY:
        line.state.forget()
    if code[0] == "G":
        line.state.motion = None


def restore(line: Line, code: str) -> None:
    """M72 brings back whichever modes were saved."""
    unknown(line, code)
    line.state.set(**dict.fromkeys(Modes._fields[: Modes._fields.index("transforms")]))
    line.state.feed = line.state.power = math.nan


def tool_change(line: Line, code: str) -> None:
    line.pass_through("tool change")
    line.state.forget()
    if line.dialect.tool_change_stops_spindle:
        line.state.set(spindle="M5")


def compensation(line: Line, code: str) -> None:
    state, old = line.state, line.state.modes.compensation
    _end_transforms(line, code)
    if code == "G40" and old in ("G40", LEAVING):
        line.note(Kind.QUIET, "mode", code, "DP")
        return
    line.pass_through("cutter compensation")
    state.set(compensation=LEAVING if code == "G40" else code)
    if code == "G40":
        state.forget("".join("XYZ"[axis] for axis in axes_in_plane(state.modes.plane)))


def length_offset(line: Line, code: str) -> None:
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


def work_offset(line: Line, code: str) -> None:
    letters = meaning_of(code).letters
    name = line.block.spell([code], letters)
    if name == line.state.modes.work_offset:
        line.note(Kind.QUIET, "mode", code, letters)
        return
    line.note(Kind.STEP, "work offset", code, letters)
    line.state.set(work_offset=name)
    line.state.forget()


def transform(line: Line, code: str) -> None:
    line.pass_through(TRANSFORMS[code][0])
    line.state.set(transforms=line.state.modes.transforms | {code})
    line.state.forget()
    line.take_axes()


def transform_end(line: Line, code: str) -> None:
    if code in ("G50", "G50.1", "G100") and (line.axes or "S" in line.block.values):
        unknown(line, code)  # on a lathe, it sets the position or a speed limit
    line.note(Kind.QUIET, "mode", code)
    _end_transforms(line, code)


def _end_transforms(line: Line, code: str) -> None:
    active = line.state.modes.transforms
    for ended in sorted(start for start in active if TRANSFORMS[start][1] == code):
        line.pass_through(TRANSFORMS[ended][0])
        line.state.set(transforms=line.state.modes.transforms - {ended})
        line.state.forget()


def origin(line: Line, code: str) -> None:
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


def home(line: Line, code: str) -> None:
    line.pass_through(f"homing ({code})")
    line.state.forget(line.take_axes() or "XYZABC")


def machine_coordinates(line: Line, code: str) -> None:
    line.pass_through("machine coordinates (G53)")
    line.state.forget(line.take_axes() or "XYZABC")
