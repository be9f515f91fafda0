"""Arcs and helices: from their words to a centre and a sweep, and from there to chords."""

import math
from typing import NamedTuple

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.contour import ARC_SAG
from precontour.core.errors import InputError
from precontour.gcode_io.gcode.limits import MAX_COORDINATE
from precontour.gcode_io.gcode.state import Modes
from precontour.gcode_io.gcode.vocabulary import PLANES

SAME_POINT = 1e-7  # mm within which an arc's ends make a full circle
LEAST_SWEEP = 1e-6  # rad; a planner may take less for a full circle
# LinuxCNC's rule for an end off the radius: refused beyond this and a thousandth of the radius,
# or beyond a hundred times this. In mm, for programs in mm and in inches.
RADIUS_SLACK = {"G21": 0.02 * math.sqrt(2), "G20": 0.0508 * math.sqrt(2)}
SHORT_RADIUS = 0.005  # mm by which rounding may leave the R of a half circle too short

_CHECK = "Check the arc's plane, and whether its centre is relative (G91.1) or absolute (G90.1)"


class Arc(NamedTuple):
    """The radius changes evenly from end to end, and so does the height along the normal."""

    u: int  # the plane's two axes
    v: int
    centre_u: float
    centre_v: float
    start_radius: float
    end_radius: float
    start_angle: float
    sweep: float  # rad, counter-clockwise; 0 if it could be nothing or a full turn

    @property
    def chords(self) -> int:
        radius = max(self.start_radius, self.end_radius)
        return max(1, math.ceil(abs(self.sweep) * math.sqrt(max(radius / ARC_SAG / 8, 1.0))))

    def length(self, start: list[float], end: list[float]) -> float:
        normal = 3 - self.u - self.v
        rise = end[normal] - start[normal]
        around = self.sweep * (self.start_radius + self.end_radius) / 2
        return math.hypot(around, self.end_radius - self.start_radius, rise if rise == rise else 0)


def arc_of(
    words: dict[str, float], clockwise: bool, start: list[float], end: list[float], modes: Modes
) -> Arc:
    u, v, _ = PLANES[str(modes.plane)]
    first, last = complex(start[u], start[v]), complex(end[u], end[v])
    way = -1 if clockwise else 1
    centre = _centre(words, "IJK"[u] + "IJK"[v], first, last, way, modes)
    out, back = first - centre, last - centre
    _check_radii(abs(out), abs(back), RADIUS_SLACK[str(modes.units)])
    angle = math.atan2(out.imag, out.real)
    sweep = (way * (math.atan2(back.imag, back.real) - angle)) % math.tau
    turns = words.get("P", 1.0)
    if turns < 1 or turns != round(turns):
        raise InputError(f"impossible arc: P{turns:g} is not a number of turns", "Use P1 or more")
    if abs(last - first) < SAME_POINT:
        sweep = math.tau
    elif sweep < LEAST_SWEEP or min(sweep, math.tau - sweep) * abs(out) < SAME_POINT / 2:
        sweep, turns = 0.0, 1.0  # or the end is straight out from the start
    sweep += (turns - 1) * math.tau
    return Arc(u, v, centre.real, centre.imag, abs(out), abs(back), angle, way * sweep)


def _centre(
    words: dict[str, float], letters: str, first: complex, last: complex, way: int, modes: Modes
) -> complex:
    stated = sum(letter in words for letter in letters)
    wanted = " and ".join(sorted(letters))
    if ("R" in words) == bool(stated):
        raise InputError(f"impossible arc: in {modes.plane} it needs either R, or {wanted}", _CHECK)
    if "R" in words:
        return _centre_by_radius(words["R"] * modes.scale, first, last, way)
    centre = complex(*(words.get(letter, 0.0) * modes.scale for letter in letters))
    if modes.arc_distance != "G90.1":
        return first + centre
    if stated < 2:
        raise InputError(f"impossible arc: under G90.1 it needs both {wanted}", _CHECK)
    return centre


def _centre_by_radius(radius: float, first: complex, last: complex, way: int) -> complex:
    half = (last - first) / 2
    if abs(half) < SAME_POINT / 2:
        raise InputError("impossible arc: R cannot give a full circle", "Give its centre instead")
    if abs(half) > abs(radius) + SHORT_RADIUS:
        cause = f"a radius of {abs(radius):g} mm cannot span {2 * abs(half):g} mm"
        raise InputError(f"impossible arc: {cause}", "Check R and the end point")
    height = math.sqrt(max(radius**2 - abs(half) ** 2, 0.0))
    return first + half + 1j * half / abs(half) * math.copysign(height, way * radius)


def _check_radii(start: float, end: float, slack: float) -> None:
    if min(start, end) < SAME_POINT:
        raise InputError("impossible arc: its radius is zero", _CHECK)
    off = abs(end - start)
    if off > 100 * slack or off > max(slack, max(start, end) / 1000):
        cause = f"it starts {start:.4f} mm from its centre and ends {end:.4f} mm from it"
        raise InputError(f"impossible arc: {cause}", _CHECK)
    if start > 1e4 * MAX_COORDINATE:  # floating point would no longer hold the chords to ARC_SAG
        raise InputError("impossible arc: its radius is over 1000 km", _CHECK)


def points_on(arc: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Coordinates in the plane at a share of the sweep. `arc` has one row per field of Arc."""
    _, _, centre_u, centre_v, start_radius, end_radius, start_angle, sweep = arc
    radius, angle = start_radius + share * (end_radius - start_radius), start_angle + share * sweep
    return centre_u + radius * np.cos(angle), centre_v + radius * np.sin(angle)
