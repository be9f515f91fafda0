"""Writes strokes as G-code, in the program's own modes and to the controller's last digit."""

import math

from precontour.gcode_io.gcode.arcs import RADIUS_SLACK, SAME_POINT
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.expansion import listing
from precontour.gcode_io.gcode.expansion.compensation.geometry import Stroke, angle
from precontour.gcode_io.gcode.expansion.listing import Unresolved
from precontour.gcode_io.gcode.state import Modes
from precontour.gcode_io.gcode.vocabulary import PLANES

_MOST_DECIMALS = 8  # arcs are written by their centres, which need no more


class Pen:
    def __init__(self, at: complex, dialect: Dialect) -> None:
        self.at, self._dialect = at, dialect  # mm, where the words so far have put the tool

    def draw(self, stroke: Stroke, modes: Modes, is_rapid: bool) -> tuple[str, list[str]]:
        """The motion code, and the words of the plane."""
        start, end = self.at, self._rounded(stroke.end, modes)
        centre, turns = self._rounded(stroke.centre, modes), 0
        if stroke.way:
            end, turns = self._fitted(stroke, end, centre, modes)
        self.at = end
        words = self._words("XYZ", end - start if modes.distance == "G91" else end, modes)
        if not turns:
            return "G0" if is_rapid else "G1", words
        words += self._words(
            "IJK", centre if modes.arc_distance == "G90.1" else centre - start, modes
        )
        return "G3" if stroke.way > 0 else "G2", words + [f"P{turns}"] * (turns > 1)

    def _fitted(
        self, arc: Stroke, end: complex, centre: complex, modes: Modes
    ) -> tuple[complex, int]:
        """Its end and turns, such that rounding neither adds a whole turn nor takes one away."""
        out, back = self.at - centre, end - centre
        if min(abs(out), abs(back)) < 10 * SAME_POINT:
            return end, 0
        if abs(abs(out) - abs(back)) > max(RADIUS_SLACK[str(modes.units)], abs(out) / 1000):
            raise Unresolved("the controller makes a spiral of an arc that is not quite tangent")
        part = arc.way * angle(out, back) % math.tau
        if min(part, math.tau - part) * abs(out) < 10 * SAME_POINT:
            turns = round(arc.sweep / math.tau)
            return (self.at if turns else end), turns
        turns = round((arc.sweep - part) / math.tau) + 1
        if turns > 1 and self._dialect.needs_point:  # a hair over a full circle, and no P word
            return self.at, 1
        return end, max(turns, 0)

    def _rounded(self, point: complex, modes: Modes) -> complex:
        decimals = min(listing.decimals_of(self._dialect, modes.units == "G20"), _MOST_DECIMALS)
        point /= modes.scale
        return complex(round(point.real, decimals), round(point.imag, decimals)) * modes.scale

    def _words(self, letters: str, point: complex, modes: Modes) -> list[str]:
        u, v, _ = PLANES[str(modes.plane)]
        values = sorted({u: point.real / modes.scale, v: point.imag / modes.scale}.items())
        inch = modes.units == "G20"
        return [listing.word(letters[axis], value, self._dialect, inch) for axis, value in values]
