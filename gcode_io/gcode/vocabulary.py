"""What each G and M code is about. pygcode knows LinuxCNC's codes; the rest are listed here."""

from functools import lru_cache
from typing import NamedTuple

from pygcode import Word
from pygcode.gcodes import MODAL_GROUP_MAP, word_gcode_class

AXES = "XYZABCUVW"
ARCS = ("G2", "G3")
MOVES = ("G0", "G1", *ARCS)
CYCLES = ("G73", "G74", *(f"G{number}" for number in range(81, 90)))
PROBES = ("G38.2", "G38.3", "G38.4", "G38.5")
THREADS = ("G32", "G33", "G33.1", "G76")
PROFILE_CYCLES = ("G70", "G71", "G71.1", "G71.2", "G72", "G72.1", "G72.2")  # of a lathe
UNITS = {"G20": "G20", "G21": "G21", "G70": "G20", "G71": "G21"}
WORK_OFFSETS = ("G54", "G55", "G56", "G57", "G58", "G59", "G59.1", "G59.2", "G59.3")  # P1 to P9
SYNCHRONIZED = ("M62", "M63", "M67")  # outputs that switch as the next move starts
PLANES = {"G17": (0, 1, 2), "G18": (2, 0, 1), "G19": (1, 2, 0)}  # two axes, then the normal

LATHE = "lathe"  # a mode that no code states
# Modes under which coordinates or feeds mean something else: name, and the code that ends it.
TRANSFORMS = {
    "G7.1": ("cylindrical interpolation", "M30"),
    "G12.1": ("polar interpolation", "G13.1"),
    "G16": ("polar coordinates", "G15"),
    "G41.2": ("cutter compensation", "G40"),
    "G42.2": ("cutter compensation", "G40"),
    "G43.4": ("tool centre point control", "G49"),
    "G43.5": ("tool centre point control", "G49"),
    "G51": ("scaling", "G50"),
    "G51.1": ("mirroring", "G50.1"),
    "G54.4": ("workpiece setting error compensation", "G54.4"),  # with P0
    "G66": ("modal macro call", "G67"),
    "G66.1": ("modal macro call", "G67"),
    "G68": ("coordinate rotation", "G69"),
    "G68.1": ("coordinate rotation", "G69.1"),
    "G68.2": ("tilted work plane", "G69"),
    "G68.3": ("tilted work plane", "G69"),
    "G68.4": ("tilted work plane", "G69"),
    "G96": ("constant surface speed", "G97"),
    "G101": ("mirroring", "G100"),
    "G107": ("cylindrical interpolation", "M30"),
    "G112": ("polar interpolation", "G113"),
    "G141": ("cutter compensation", "G40"),
    "G143": ("tool centre point control", "G49"),
    "G234": ("tool centre point control", "G49"),
    "G254": ("dynamic work offset", "G255"),
    "G268": ("tilted work plane", "G269"),
    LATHE: ("lathe program, in which X may be a diameter and F per revolution", "M30"),
}
# A Fanuc's or Haas's look-ahead and smoothing. With no axis word they move nothing.
LOOK_AHEAD = frozenset({"G5", "G5.1", "G8", "G103", "G187"})
UNKNOWN_TO_RELEASE_0_1 = frozenset({"G54.4", "G68.3", "G68.4", "G268", "G269"})
# Unknown to LinuxCNC, but widely used for clamps, valves, pens, lasers and messages.
STATIONARY = frozenset(
    f"M{number}" for number in (10, 11, 42, 88, 89, 106, 107, 117, 280, 300, 400)
)


def axes_in_plane(plane: str | None) -> tuple[int, ...]:
    """All three if the plane is not known."""
    return PLANES[plane][:2] if plane in PLANES else (0, 1, 2)


class Meaning(NamedTuple):
    group: str  # codes of one group exclude each other, and are carried out alike
    letters: str = ""  # the parameters that it takes


_LISTED = {
    code: Meaning(group, letters)
    for codes, group, letters in (
        (("G0", "G1"), "motion", ""),
        (ARCS, "motion", "IJKRP"),
        (CYCLES + PROBES + THREADS, "motion", "DEHIJKLPQR$"),
        (("G80",), "cycle_end", ""),
        (("G4",), "dwell", "P"),
        (("G9",), "exact_stop", ""),
        (("G10",), "origin", "IJLPQR"),
        (("G52", "G92", "G92.1", "G92.2", "G92.3"), "origin", ""),
        (("G28", "G28.1", "G30", "G30.1"), "home", "P"),
        (("G53",), "machine_coordinates", ""),
        (("G54.1", "G154"), "coordinate_system", "P"),
        (("G70", "G71"), "units", ""),
        (("G40", "G41", "G42"), "cutter_diameter_comp", "DP"),
        (("G44",), "tool_length_offset", "H"),
        (tuple(TRANSFORMS), "transform", "DIJKLPQRH"),
        (("G13.1", "G15", "G50", "G50.1", "G67", "G69", "G69.1"), "transform_end", ""),
        (("G97", "G100", "G113", "G255", "G269"), "transform_end", ""),
        (("M6",), "tool_change", ""),
        (("M19", "M61", *(f"M{number}" for number in range(48, 54))), "setting", "PQR$"),
        (tuple(f"M{number}" for number in range(62, 69)), "signal", "ELPQ"),
        (("M72",), "restore", ""),
        (("M97", "M98", "M198"), "call", ""),
        (("M99",), "stopping", "P"),
    )
    for code in codes
}
_GROUP_NAMES = {number: name for name, number in MODAL_GROUP_MAP.items()}
# Groups of which a line may hold several codes.
SHARED_GROUPS = frozenset(
    {"coolant", "setting", "signal", "stopping", "transform", "transform_end", "unknown"}
)


@lru_cache(maxsize=1024)
def meaning_of(code: str) -> Meaning:
    if code in _LISTED:
        return _LISTED[code]
    known = word_gcode_class(Word(code[0], float(code[1:]))) if code[1].isdigit() else None
    group = _GROUP_NAMES.get(known.modal_group) if known else None
    if not known or not group or group == "user_defined":
        return Meaning("unknown")
    return Meaning(group, "".join(sorted(set(known.param_letters) - set(AXES))))
