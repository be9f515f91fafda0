"""Every key of a machine file, and the values that it takes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from precontour.gcode_io.gcode.dialects import DIALECTS

VERSION = 1


@dataclass(frozen=True)
class Number:
    """Ranges are far wider than real machines: they catch a wrong sign or unit."""

    unit: str
    low: float
    high: float


# A tuple lists the words allowed, a mapping is a table, and a list holds the rule of its items.
Rule: TypeAlias = Number | type | tuple[str, ...] | Mapping[str, "Rule"] | list["Rule"]

LIMIT_KEYS = {
    "max_velocity": Number("mm/s", 1e-3, 1e6),
    "max_acceleration": Number("mm/s²", 1e-3, 1e8),
    "max_jerk": Number("mm/s³", 1e-3, 1e12),
    "max_following_error": Number("mm", 1e-5, 1e6),
}
LOOP_KEYS = {
    "kp": Number("1/s²", 1e-3, 1e10),
    "kd": Number("1/s", 1e-3, 1e6),
    "ki": Number("1/s³", 0, 1e15),
    "kv": Number("1/s", -1e6, 1e6),
    "ka": Number("", -100, 100),
    "delay": Number("s", 0, 0.5),
    "friction": Number("mm/s²", 0, 1e8),
    "offset": Number("mm/s²", -1e8, 1e8),
}
MODE_KEYS = {
    "frequency": Number("Hz", 5, 1e4),
    "damping": Number("", 0.003, 1),
    "share": Number("", -2, 2),
}
VARIATION_KEYS = {
    "mass": Number("", 0, 0.5),
    "frequency": Number("", 0, 0.5),
    "friction": Number("", 0, 1),
    "delay": Number("s", 0, 0.01),
    "backlash": Number("", 0, 1),
}
STEPS_PER_MM = Number("1/mm", 1, 1e7)
BACKLASH = Number("mm", 0, 5)
MAX_TRAVEL = Number("mm", 1, 1e6)
_QUANTITIES = ("limits", "gains", "modes", "backlash")
AXIS_KEYS: Mapping[str, Rule] = {
    **LIMIT_KEYS,
    **LOOP_KEYS,
    "modes": [MODE_KEYS],
    "varies": VARIATION_KEYS,
    "steps_per_mm": STEPS_PER_MM,
    "step_offset": Number("mm", -1, 1),
    "backlash": BACKLASH,
    "max_travel": MAX_TRAVEL,
    "measured": [_QUANTITIES],
    "guessed": [_QUANTITIES],
}
TOLERANCES = (1e-5, 10.0)  # mm
CONTROLLER_KINDS = tuple(DIALECTS)
PERIOD = Number("s", 1e-5, 0.1)
LOOKAHEAD = Number("blocks", 2, 10_000)
JUNCTION_DEVIATION = Number("mm", 0, 10)
RAMP_FREQUENCY = Number("Hz", 0, 1e6)
KEYS: Mapping[str, Rule] = {
    "version": int,
    "name": str,
    "period": PERIOD,
    "tolerance": Number("mm", *TOLERANCES),
    "travel_tolerance": Number("mm", *TOLERANCES),
    "margin": Number("mm", 0, 10),
    "reserve": Number("", 0, 0.5),
    "default_units": ("mm", "inch"),
    "axis": dict.fromkeys("xyz", AXIS_KEYS),
    "controller": {
        "kind": CONTROLLER_KINDS,
        "max_acceleration": LIMIT_KEYS["max_acceleration"],
        "laser": bool,
        "bare_numbers": ("whole", "increments"),
        "kinematics": ("cartesian", "corexy"),
        "lookahead": LOOKAHEAD,
        "bytes_per_second": Number("1/s", 100, 1e9),
        "junction_deviation": JUNCTION_DEVIATION,
        "idle_delay": Number("s", 0, math.inf),
        "ramp_frequency": RAMP_FREQUENCY,
        "beam_delay": Number("s", 0, 0.1),
        "sender": ("counting", "waiting", "card"),
        "latency": Number("s", 0, 1),
        "block_time": Number("s", 0, 0.1),
        "max_step_rate": Number("1/s", 100, 1e9),
        "limits_jerk": bool,
        "compensates_backlash": bool,
    },
}
