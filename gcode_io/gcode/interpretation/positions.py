"""The codes after which the tool is not where the program last put it."""

import cmath
import math
import re

from precontour.gcode_io.gcode.events import UNKNOWN_CODE, Kind
from precontour.gcode_io.gcode.interpretation.line import Line
from precontour.gcode_io.gcode.state import (
    LEAVING,
    NO_ROTATION,
    UNKNOWN_ROTATION,
    Modes,
    by_degrees,
)
from precontour.gcode_io.gcode.vocabulary import (
    AXES,
    LATHE,
    STATIONARY,
    TRANSFORMS,
    WORK_OFFSETS,
    axes_in_plane,
    meaning_of,
)

_TURRET = re.compile(r"0[1-9]\d\d")  # T0101 is a tool and its offset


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
    along_z = state.modes.plane == "G17" and state.modes.offsets_xy is False
    along_z &= old not in ("G43.1", "G43.2")
    state.forget("Z" if along_z else "XYZ")
    _end_transforms(line, code)


def work_offset(line: Line, code: str) -> None:
    letters = meaning_of(code).letters
    name = line.block.spell([code], letters)
    if name == line.state.modes.work_offset:
        line.note(Kind.QUIET, "mode", code, letters)
        return
    line.note(Kind.STEP, "work offset", code, letters)
    line.state.set(work_offset=None if "?" in name else name)
    line.state.forget()


def transform(line: Line, code: str) -> None:
    if code == "G68" and _rotate(line):
        return
    if TRANSFORMS[code][1] == code and line.block.values.get("P") == 0:
        transform_end(line, code)
        return
    line.pass_through(TRANSFORMS[code][0])
    line.state.set(transforms=line.state.modes.transforms | {code})
    line.state.forget()
    line.take_axes()


def notice_lathe(line: Line) -> None:
    """A Fanuc or Haas lathe gives other meanings to X, F and G90, but no code says so."""
    block = line.block
    if (line.setup.names_kind and not line.dialect.needs_point) or line.setup.release_0_1:
        return
    if (
        ("G50" in block.codes and "S" in block.values and not block.values.keys() & set("XYZ"))
        or ("G28" in block.codes and "U" in block.values and "V" not in block.values)
        or _TURRET.fullmatch(block.digits.get("T", ""))
    ):
        line.state.set(transforms=line.state.modes.transforms | {LATHE})


def _rotate(line: Line) -> bool:
    """G68 in its one form that no setting of the controller changes: absolute, in X and Y."""
    state, modes, values = line.state, line.state.modes, line.block.values
    plain = (modes.plane, modes.distance, modes.compensation) == ("G17", "G90", "G40")
    if not plain or modes.transforms or modes.rotation.angle or line.setup.release_0_1:
        return False
    x, y = (
        values[letter] * modes.scale if letter in values else here
        for letter, here in zip("XY", state.position, strict=False)
    )
    degrees = values.get("R", math.nan)
    if values.keys() - set("XYRN") or cmath.isnan(complex(x, y) + degrees):
        return False
    line.note(Kind.STEP, "coordinate rotation", "G68", "XYR")
    line.take_axes()
    state.set(turned=by_degrees(degrees, complex(x, y)) if degrees % 360 else NO_ROTATION)
    state.forget("XY")
    return True


def transform_end(line: Line, code: str) -> None:
    if code == "G69" and line.state.modes.turned != NO_ROTATION:
        line.note(Kind.STEP, "coordinate rotation", code)
        line.state.set(turned=NO_ROTATION)
        line.state.forget("XY")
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
    if code == "G10" and not axes and _sets_only_a_radius(line):
        return
    if code == "G10" and values.get("L") in (1, 10, 11) and {"X", "Y"} & {*axes}:
        state.set(offsets_xy=True)
    here = code == "G92" or (code == "G10" and values.get("L") == 20 and values.get("P") == 0)
    shifts = code in ("G52", "G92") or (code == "G10" and values.get("L") in (2, 20))
    only_z = shifts and axes == "Z" and "R" not in values  # as after touching off
    if not only_z:
        state.set(origin=line.number)
    if code == "G10" and values.get("L") in (2, 20) and "R" in values:
        _turn_offset(line)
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


def _sets_only_a_radius(line: Line) -> bool:
    """On a Fanuc or a Haas, the R of L1, L10 and L11 is a tool's length."""
    kinds = (12, 13) if line.dialect.needs_point else (1, 10, 11, 12, 13)
    values = line.block.values
    return values.get("L") in kinds and "R" in values and not line.setup.release_0_1


def _turn_offset(line: Line) -> None:
    modes, values = line.state.modes, line.block.values
    names, number = (modes.work_offset, *WORK_OFFSETS), values.get("P", math.nan)
    name = names[int(number)] if number in range(len(names)) else None
    if name is None or modes.turned_offsets is None:
        if values["R"] or modes.turned_offsets:
            line.state.set(turned_offsets=None)
        return
    known = line.dialect.rotates_offsets or not values["R"]
    rotations = dict(modes.turned_offsets)
    rotations[name or "G54"] = by_degrees(values["R"]) if known else UNKNOWN_ROTATION
    line.state.set(turned_offsets=tuple(pair for pair in rotations.items() if pair[1].angle))


def home(line: Line, code: str) -> None:
    line.pass_through(f"homing ({code})")
    line.state.forget(line.take_axes() or "XYZABC")


def machine_coordinates(line: Line, code: str) -> None:
    line.pass_through("machine coordinates (G53)")
    line.state.forget(line.take_axes() or "XYZABC")
