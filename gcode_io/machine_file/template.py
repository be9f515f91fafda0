"""A first machine file: limits, and comments on what is still to be filled in."""

import json
import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace

from precontour.core.machine import Axis, Machine
from precontour.gcode_io.machine_file.keys import CONTROLLER_KINDS, LIMIT_KEYS, LOOP_KEYS, VERSION

PLACEHOLDER_LIMITS = "The limits are placeholders. Replace them with those of your machine."
GAINS_MISSING = (
    "The servo gains (kp, kd) are still missing, and so are resonances, so nothing is "
    "compensated. On steppers, which need no gains, measure the pattern that `precontour card` "
    "writes with a ruler. Or record the motion that `precontour excite` writes, with encoders or "
    "an accelerometer. Give either to `precontour identify`."
)
GUESSES = (
    "What `guessed` lists is a guess from the preset {}, and not from your machine. To measure "
    "the modes with a ruler, start with `precontour card`."
)
RESERVE = (
    "The limits are the controller's own. Tables leave a reserve of {:.0%} of each acceleration, "
    "since a drive that gives less than it is asked for misses widely."
)

_STEPS_IN_TOLERANCE = 4
_COMMENT_COLUMN = 32
_MEANINGS = {
    "max_jerk": "no limit unless given",
    "max_following_error": "command minus position, where the drive trips",
    "kp": "MISSING: gain on the position error",
    "kd": "MISSING: gain on the velocity error",
}
_EXAMPLES = {
    "modes": "resonances: [{ frequency = 48, damping = 0.06 }]",
    "varies": "how far it may differ: { mass = 0.05, frequency = 0.1 }",
    "measured": 'what `identify` found: ["gains", "modes", "backlash"]',
    "guessed": 'what is not from this machine: ["limits", "modes"]',
}
_CONTROLLER = {
    "kind": ", ".join(CONTROLLER_KINDS),
    "max_acceleration": "mm/s² that its planner allows; by default each axis's",
    "laser": "true in laser mode (grbl's $32=1), else false",
    "kinematics": '"cartesian" or "corexy"',
    "lookahead": "blocks that its planner reads ahead",
    "ramp_frequency": "Hz; LinuxCNC's ARC_BLEND_RAMP_FREQ",
    "junction_deviation": "mm; grbl's $11",
    "idle_delay": "s until the drives switch off; grbl's $1, with inf for 255",
    "bytes_per_second": "from the sender; 115,200 baud is 11520",
    "sender": '"counting" characters, "waiting" for each ok, or "card"',
    "latency": "s of the link, there and back",
    "block_time": "s that the processor needs for a line; 0 for no limit",
    "max_step_rate": "steps a second, for one motor",
    "beam_delay": "s by which the beam lights and goes out late",
    "limits_jerk": "true if its planner makes S-curves",
    "compensates_backlash": "true if it does so itself",
    "bare_numbers": 'Fanuc and Haas: X200 is "whole" units, or "increments"',
}


def within_reach(machine: Machine) -> Machine:
    """With a tolerance that the steps of X and Y can hold."""
    steps = [axis.steps_per_mm for name, axis in machine.axes.items() if name != "z"]
    least = _STEPS_IN_TOLERANCE / min(filter(None, steps), default=math.inf)
    return replace(machine, tolerance=max(machine.tolerance, math.ceil(least * 100 - 0.01) / 100))


def machine_template(machine: Machine, notes: Iterable[str]) -> str:
    """The text of a machine file with the limits of `machine`, under these notes."""
    lines = ["# Machine file for precontour. Units are mm and s throughout."]
    for note in notes:
        lines += ["#", *(f"# {line}" for line in textwrap.wrap(_one_line(note), 96))]
    lines += [
        "",
        f"version = {VERSION}",
        _entry("name", machine.name, ""),
        _entry("period", machine.period, "s between table rows: the controller's servo period"),
        _entry("tolerance", machine.tolerance, "mm that the tool may be from the path"),
        _entry("travel_tolerance", machine.travel_tolerance, "mm for rapids and dark moves"),
        _entry("margin", machine.margin, "mm of the tolerance kept back for model error"),
        _entry("reserve", machine.reserve, "share of each acceleration that a table leaves"),
        _entry("default_units", None, '"mm" or "inch", for programs that state neither'),
    ]
    for name, axis in machine.axes.items():
        lines += ["", f"[axis.{name}]", *_axis_entries(axis)]
    lines += ["", "[controller]".ljust(_COMMENT_COLUMN) + "# for G-code output"]
    lines += [_entry(k, getattr(machine.controller, k), about) for k, about in _CONTROLLER.items()]
    return "\n".join(lines) + "\n"


def _axis_entries(axis: Axis) -> Iterator[str]:
    values = {key: getattr(axis, key) for key in LIMIT_KEYS} | {"kp": None, "kd": None}
    for key, value in values.items():
        unit = (LIMIT_KEYS | LOOP_KEYS)[key].unit
        comment = f"{unit}; {_MEANINGS[key]}" if key in _MEANINGS else unit
        yield _entry(key, None if value == math.inf else value, comment)
    others = ", ".join(key for key in LOOP_KEYS if key not in values)
    yield f"# With the gains, and 0 unless given: {others}"
    yield _entry("steps_per_mm", axis.steps_per_mm, "of a stepper; grbl's $100 to $102")
    yield _entry("step_offset", axis.step_offset, "mm from a whole step to the work zero, if known")
    yield _entry("backlash", axis.backlash or None, "mm: the whole width of the gap")
    yield _entry("max_travel", axis.max_travel, "mm from end to end, for `card`")
    for key, value in model_entries(axis).items():
        yield f"{key} = {value}" if value else _entry(key, None, _EXAMPLES[key])


def model_entries(axis: Axis) -> dict[str, str | None]:
    """The TOML of an axis's lists and tables. None for an empty one."""
    modes = [_inline(asdict(mode)) for mode in axis.modes]
    listed = "".join(modes) if len(modes) < 2 else "\n" + "".join(f"    {m},\n" for m in modes)
    varies = {key: value for key, value in asdict(axis.varies).items() if value}
    return {
        "modes": f"[{listed}]" if modes else None,
        "varies": _inline(varies) if varies else None,
        "measured": json.dumps(axis.measured) if axis.measured else None,
        "guessed": json.dumps(axis.guessed) if axis.guessed else None,
    }


def _inline(values: Mapping[str, float]) -> str:
    return "{ " + ", ".join(f"{key} = {value!r}" for key, value in values.items()) + " }"


def _entry(key: str, value: str | float | bool | None, comment: str) -> str:
    """A key with no value is commented out."""
    if value is None:
        text = f"# {key} ="
    elif isinstance(value, float):
        text = f"{key} = {value:.10g}"
    else:
        plain = _one_line(value) if isinstance(value, str) else value
        text = f"{key} = {json.dumps(plain, ensure_ascii=False)}"  # TOML reads these as JSON does
    return f"{text:{_COMMENT_COLUMN - 1}} # {comment}" if comment else text


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
