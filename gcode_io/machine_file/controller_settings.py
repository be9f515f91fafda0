"""A machine's limits, from a LinuxCNC INI file, a `$$` listing or FluidNC's config.yaml."""

import math
import re
from dataclasses import replace
from pathlib import Path

from precontour.core.controller.planners.grbl import ARC_TOLERANCE
from precontour.core.errors import InputError
from precontour.core.machine import Axis, Controller, Machine
from precontour.gcode_io.gcode.dialects import dialect_of
from precontour.gcode_io.lengths import MM_PER_INCH
from precontour.gcode_io.machine_file.caveats import STARTING_MACHINE, unmodelled_settings
from precontour.gcode_io.machine_file.keys import (
    JUNCTION_DEVIATION,
    LIMIT_KEYS,
    LOOKAHEAD,
    MAX_TRAVEL,
    PERIOD,
    RAMP_FREQUENCY,
    STEPS_PER_MM,
    Number,
)
from precontour.gcode_io.machine_file.settings_file import (
    Settings,
    parse_ini,
    parse_listing,
    parse_yaml,
    read_lines,
)
from precontour.gcode_io.text import StrPath

VELOCITY, ACCELERATION = LIMIT_KEYS["max_velocity"], LIMIT_KEYS["max_acceleration"]

_MM_PER_UNIT = {"mm": 1.0, "metric": 1.0} | dict.fromkeys(("in", "inch", "imperial"), MM_PER_INCH)
_DEFAULT_RAMP_FREQUENCY, _AMPLE_RAMP_FREQUENCY = 100.0, 1000  # Hz
_ONLY_IN_GRBLHAL = ("$62", "$63", "$64", "$65")
_JERKS = ("$800", "$801", "$802")  # grblHAL lists them only if it was built to limit jerk
_RESERVE = 0.1
_NEVER_IDLE = 255  # as $1, which is otherwise in ms
_SPINDLE = r"\w+/(tool_num|speed_map|output_pin|modbus_id)"
_GAP = r"\[(JOINT|AXIS)_\w+\]BACKLASH$"
_ANY = Number("", 0, math.inf)
_SIGNED = Number("", -math.inf, math.inf)


def read_settings(path: StrPath) -> tuple[Machine, list[str]]:
    """A machine with no servo loops, and warnings about what a machine file cannot hold."""
    path = Path(path)
    lines = read_lines(path)
    ini, yaml, listing = (parse(lines, path) for parse in (parse_ini, parse_yaml, parse_listing))
    if any(re.match(r"\[(EMC|EMCMOT|TRAJ|AXIS_\w|JOINT_\d+)\]", name) for name in ini.values):
        machine, warnings = _linuxcnc(ini), ini.warnings
    elif yaml.stated("axes/x", "axes/y", "axes/z"):
        machine, warnings = _fluidnc(yaml), yaml.warnings
    elif listing.values:
        machine, warnings = _grbl(listing, "\n".join(lines).lower()), listing.warnings
    else:
        cause = "this is neither a LinuxCNC INI file, a grbl listing nor FluidNC's config.yaml"
        remedy = "Give the machine's .ini or .yaml file, or save what the controller answers to $$"
        raise InputError(cause, remedy, path)
    rate = dialect_of(machine.controller).board.max_step_rate
    for name, axis in machine.axes.items():
        if axis.steps_per_mm and axis.steps_per_mm * axis.max_velocity > rate * (1 + 1e-9):
            warnings.append(
                f"At its top speed, {name.upper()} needs more than the {rate:g} steps a second of a"
                f" stock board, so a rapid may stall. Lower its rate to"
                f" {60 * rate / axis.steps_per_mm:.0f} mm/min, or state max_step_rate."
            )
    for error in unmodelled_settings(machine.controller):
        warnings.append(f"For now {error.cause}. {error.remedy}.")
    return replace(machine, reserve=_RESERVE), warnings


def _grbl(listing: Settings, text: str) -> Machine:
    """`text` is the whole file in lower case, which may hold the greeting and the answer to $I."""
    axes = {}
    for index, axis in enumerate("xyz"):
        names = (f"$11{index}", f"$12{index}")
        found = listing.stated(*names)
        if len(found) == 2:
            axes[axis] = Axis(
                found[0].number(VELOCITY, 1 / 60),
                found[1].number(ACCELERATION),
                steps_per_mm=listing.number(f"$10{index}", STEPS_PER_MM),
                max_travel=_travel(listing.number(f"$13{index}", _SIGNED)),
            )
        elif found or axis != "z":
            cause = f"the listing needs both {' and '.join(names)}, the limits of {axis.upper()}"
            raise InputError(cause, "Save the whole answer to $$ (grbl 0.9 or later)", listing.file)
    kind, mode = _grbl_kind(listing, text), listing.number("$32", _ANY)
    build = re.search(r"\[opt:([^,\]\n]*)(?:,([0-9]{1,5}))?", text) if kind != "fluidnc" else None
    named = re.findall(r"\[kinematics:(\w+)", text) + ["corexy"] * bool(build and "c" in build[1])
    blocks = listing.number("$398", _ANY) or (int(build[2]) if build and build[2] else None)
    controller = Controller(
        kind,
        laser=None if mode is None else mode == 1,
        kinematics=_kinematics(named, listing),
        lookahead=_blocks(blocks),
        junction_deviation=listing.number("$11", JUNCTION_DEVIATION),
        idle_delay=_idle(listing.number("$1", _ANY)),
        limits_jerk=bool(listing.stated(*_JERKS)),
        compensates_backlash=_compensates(listing, ["$160", "$161", "$162"], 1.0),
    )
    _check_arcs(listing, "$12")
    return replace(STARTING_MACHINE, name=listing.file.stem, axes=axes, controller=controller)


def _grbl_kind(listing: Settings, text: str) -> str:
    if "fluidnc" in text:
        listing.warnings.append(
            "FluidNC's listing leaves out its kinematics and its planner. Give config.yaml instead."
        )
        return "fluidnc"
    extended = all(name in listing.values for name in _ONLY_IN_GRBLHAL)
    if "grblhal" in text or extended or listing.stated("$398", *_JERKS):
        return "grblhal"
    if not re.search(r"grbl \d|\[ver:", text):
        listing.warnings.append(
            'The listing does not name its firmware, so kind is "grbl", with no CoreXY. Save the '
            "answer to $I with it, or change `kind` and `kinematics` if they are wrong."
        )
    return "grbl"


def _fluidnc(yaml: Settings) -> Machine:
    """A setting that the file leaves out has FluidNC's default, so it is known too."""

    def value(name: str, allowed: Number, default: float, scale: float = 1.0) -> float:
        return next((each.number(allowed, scale) for each in yaml.stated(name)), default * scale)

    axes = {
        axis: Axis(
            value(f"axes/{axis}/max_rate_mm_per_min", VELOCITY, 1000, 1 / 60),
            value(f"axes/{axis}/acceleration_mm_per_sec2", ACCELERATION, 25),
            steps_per_mm=value(f"axes/{axis}/steps_per_mm", STEPS_PER_MM, 80),
            max_travel=_travel(yaml.number(f"axes/{axis}/max_travel_mm", _ANY)),
        )
        for axis in "xyz"
        if f"axes/{axis}" in yaml.values
    }
    named = [name.split("/")[1] for name in yaml.values if name.startswith("kinematics/")]
    spindles = {name.split("/")[0] for name in yaml.values if re.fullmatch(_SPINDLE, name)}
    both = "laser" in yaml.values and bool(spindles - {"laser"})
    if both:
        yaml.warnings.append("There are a laser and a spindle. Set `laser` for the one in use.")
    controller = Controller(
        "fluidnc",
        laser=None if both else "laser" in yaml.values,
        kinematics=_kinematics(named, yaml),
        lookahead=_blocks(value("planner_blocks", _ANY, 16) - 1),  # one is always free
        junction_deviation=value("junction_deviation_mm", JUNCTION_DEVIATION, 0.01),
        idle_delay=_idle(value("stepping/idle_ms", _ANY, _NEVER_IDLE)),
    )
    _check_arcs(yaml, "arc_tolerance_mm")
    name = yaml.word("name") or yaml.file.stem
    return replace(STARTING_MACHINE, name=name, axes=axes, controller=controller)


def _kinematics(named: list[str], settings: Settings) -> str | None:
    if others := sorted(set(named) - {"cartesian", "corexy", "asymmetric"}):  # the last: ganging
        cause = f"the kinematics ({others[0]:.40}) are not modelled"
        raise InputError(cause, "Only Cartesian and CoreXY machines can be used", settings.file)
    return "corexy" if "corexy" in named else None


def _compensates(settings: Settings, names: list[str], unit: float) -> bool:
    gaps = {each.name: each.number(_SIGNED, unit) for each in settings.stated(*names)}
    if stated := [f"{name} is {gap:g} mm" for name, gap in gaps.items() if gap]:
        settings.warnings.append(f"The controller compensates backlash: {', '.join(stated)}.")
    return bool(stated)


def _check_arcs(settings: Settings, name: str) -> None:
    if settings.number(name, _ANY) not in (None, ARC_TOLERANCE):
        settings.warnings.append(f"Set {name} to {ARC_TOLERANCE}: arcs are verified for that.")


def _idle(milliseconds: float | None) -> float | None:
    return math.inf if milliseconds == _NEVER_IDLE else milliseconds and milliseconds / 1000


def _blocks(count: float | None) -> int | None:
    return None if count is None else round(min(max(count, LOOKAHEAD.low), LOOKAHEAD.high))


def _travel(length: float | None) -> float | None:
    """People write 0 or 1e99 where there is no limit, and some firmware lists it as negative."""
    return abs(length) if length and MAX_TRAVEL.low <= abs(length) <= MAX_TRAVEL.high else None


def _linuxcnc(ini: Settings) -> Machine:
    unit = _linear_unit(ini)
    joints = _joints(ini)
    axes = {}
    for index, letter in enumerate("XYZ"):
        # Before LinuxCNC 2.8, axes were numbered and there were no joints.
        sections = [f"[AXIS_{letter}]", f"[AXIS_{index}]"]
        sections += [f"[JOINT_{number}]" for number, joint in enumerate(joints) if joint == letter]
        if letter in (_letters(ini.word("[TRAJ]COORDINATES")) or "XYZ") and (
            axis := _linuxcnc_axis(ini, sections, unit)
        ):
            axes[letter.lower()] = axis
    if not axes:
        cause = "no [AXIS_X], [AXIS_Y] or [AXIS_Z] section states a limit"
        raise InputError(cause, "Give the whole INI file, beside the files it includes", ini.file)
    periods = (period.number(PERIOD, 1e-9) for period in ini.stated("[EMCMOT]SERVO_PERIOD"))
    names = (name.text for name in ini.stated("[EMC]MACHINE") if name.text)
    return replace(
        STARTING_MACHINE,
        name=next(names, ini.file.stem),
        period=next(periods, STARTING_MACHINE.period),
        axes=_under_path_speed(ini, axes, unit),
        controller=_linuxcnc_planner(ini, unit),
    )


def _linuxcnc_planner(ini: Settings, unit: float) -> Controller:
    """A setting that the INI leaves out has LinuxCNC's default, so it is known too."""
    stated = ini.number("[TRAJ]ARC_BLEND_RAMP_FREQ", RAMP_FREQUENCY)
    depth = ini.number("[TRAJ]ARC_BLEND_OPTIMIZATION_DEPTH", _ANY)
    if ini.number("[TRAJ]ARC_BLEND_ENABLE", _ANY) == 0:
        ini.warnings.append(
            "[TRAJ]ARC_BLEND_ENABLE is 0, so LinuxCNC has no look-ahead and cannot keep the timing "
            "of G-code from precontour. Set it to 1, or use a table."
        )
    if stated is None or stated < _AMPLE_RAMP_FREQUENCY:
        ini.warnings.append(
            f"[TRAJ]ARC_BLEND_RAMP_FREQ is below {_AMPLE_RAMP_FREQUENCY}, so LinuxCNC stretches "
            f"short blocks. Set it to {_AMPLE_RAMP_FREQUENCY}, and ramp_frequency with it."
        )
    return Controller(
        "linuxcnc",
        kinematics="corexy" if ini.word("[KINS]KINEMATICS").startswith("corexykins") else None,
        lookahead=_blocks(depth),
        ramp_frequency=_DEFAULT_RAMP_FREQUENCY if stated is None else stated,
        limits_jerk=bool(ini.number("[TRAJ]PLANNER_TYPE", _ANY)),
        compensates_backlash=_compensates(ini, [n for n in ini.values if re.match(_GAP, n)], unit)
        or any(ini.word(name) for name in ini.values if name.endswith("]COMP_FILE")),
    )


def _linear_unit(ini: Settings) -> float:
    """Millimetres in one machine unit."""
    for units in ini.stated("[TRAJ]LINEAR_UNITS"):
        if units.word.lower() in _MM_PER_UNIT:
            return _MM_PER_UNIT[units.word.lower()]
        if not re.match(r"[\d.]", units.word):
            raise units.error("is not a unit of length", "Write mm or inch")
        return 1 / units.number(Number("units per mm", 1e-3, 1e3))
    cause = "[TRAJ]LINEAR_UNITS is missing, so the limits could be in mm or in inches"
    raise InputError(cause, "Add it, or put the files that this one includes beside it", ini.file)


def _letters(coordinates: str) -> str:
    return "".join(re.findall("[XYZABCUVW]", coordinates.upper()))


def _joints(ini: Settings) -> str:
    """The axis that each joint drives. Empty where joints are not axes."""
    kinematics = ini.word("[KINS]KINEMATICS")
    if kinematics and kinematics.split()[0] != "trivkins":
        ini.warnings.append(
            f"The kinematics ({kinematics.split()[0]}) are not trivial, so joint limits were not "
            "read. The model takes each of X, Y and Z to have a servo loop of its own."
        )
        return ""
    stated = re.search(r"coordinates=(\w+)", kinematics)
    return _letters(stated[1] if stated else ini.word("[TRAJ]COORDINATES")) or "XYZ"


def _linuxcnc_axis(ini: Settings, sections: list[str], unit: float) -> Axis | None:
    """The tightest limits among an axis and its joints."""

    def lowest(key: str, allowed: Number, scale: float, of_axis: float = 1.0) -> float:
        # People write 1e99 for no limit.
        values = (
            setting.number(replace(allowed, high=math.inf), scale)
            * (of_axis if setting.name.startswith("[AXIS") else 1)
            for setting in ini.stated(*(section + key for section in sections))
        )
        return min((value for value in values if value <= allowed.high), default=math.inf)

    # External offsets reserve this share of the axis's limits, and none of its joints'.
    reserved = lowest("OFFSET_AV_RATIO", Number("", 0, 0.9), 1)
    left = 1 - reserved if reserved < 1 else 1
    velocity = lowest("MAX_VELOCITY", VELOCITY, unit, left)
    acceleration = lowest("MAX_ACCELERATION", ACCELERATION, unit, left)
    if velocity == acceleration == math.inf:
        return None
    if math.inf in (velocity, acceleration):
        cause = f"{sections[0]} needs a real limit in both MAX_VELOCITY and MAX_ACCELERATION"
        raise InputError(cause, "Add the one that is missing", ini.file)
    following = lowest("FERROR", LIMIT_KEYS["max_following_error"], unit)
    if (at_rest := lowest("MIN_FERROR", _ANY, unit)) < following < math.inf:
        ini.warnings.append(
            f"{sections[0]} allows a following error of {following:g} mm at full speed, but only "
            f"{at_rest:g} mm (MIN_FERROR) near rest. If it trips, lower max_following_error."
        )
    low, high = (ini.number(sections[0] + key, _SIGNED) for key in ("MIN_LIMIT", "MAX_LIMIT"))
    travel = None if low is None or high is None else _travel((high - low) * unit)
    return Axis(velocity, acceleration, max_following_error=following, max_travel=travel)


def _under_path_speed(ini: Settings, axes: dict[str, Axis], unit: float) -> dict[str, Axis]:
    found = ini.stated("[TRAJ]MAX_LINEAR_VELOCITY", "[TRAJ]MAX_VELOCITY")
    cap = found[0].number(Number("mm/s", VELOCITY.low, math.inf), unit) if found else math.inf
    capped = {name: replace(a, max_velocity=min(a.max_velocity, cap)) for name, a in axes.items()}
    if math.hypot(*(axis.max_velocity for axis in capped.values())) > cap * (1 + 1e-9):
        ini.warnings.append(
            f"{found[0].name} caps the speed along the path at {cap:g} mm/s. "
            "Keep programmed feeds below that, or LinuxCNC will re-time the G-code."
        )
    return capped
