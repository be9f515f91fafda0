"""The contour error over a whole set of machines.

Axes vary on their own, so at each instant the tools of all machines fill a box, and each corner of
that box is one machine. The corners are held against the path just as the nominal tool is.
"""

from itertools import product

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, norm
from precontour.core.checking.matching import Follower, Match, from_segments
from precontour.core.checking.trace import Trace
from precontour.core.contour import Contour
from precontour.core.machine import Machine
from precontour.core.machine.variants import variants_of


class Envelope:
    """Errors are exact where they could be the worst or exceed `level`, and else too low."""

    def __init__(
        self, contour: Contour, machine: Machine, follower: Follower, level: float
    ) -> None:
        self._contour, self._follower, self._level = contour, follower, level
        self._variants = [variants_of(machine.axes[axis]) for axis in contour.axes]
        sides = [(0, 1) if len(variants) > 1 else (0,) for variants in self._variants]
        self._corners = np.array(list(product(*sides)))
        self._worst, self._worst_by = 0.0, np.zeros(len(sides), np.int64)
        # For each corner and each point of the path: its nearest approach, and on which variants.
        self._missed = np.full((len(self._corners), len(contour.points)), np.inf)
        self._missed_by = np.zeros((*self._missed.shape, len(sides)), np.int16)

    def errors(
        self, trace: Trace, match: Match, nominal: Floats, added: Floats, counts: Bools
    ) -> Floats:
        """The worst error at each sample. `nominal` holds `added`, which every machine gets.

        Only the samples that `counts` marks can be the worst.
        """
        radius = norm(np.abs(trace.spread).max(axis=1))

        def floor(errors: Floats) -> float:
            return min(float(errors.max(initial=self._worst, where=counts)), self._level)

        near = nominal + radius > floor(nominal)
        near[1:] |= near[:-1].copy()
        near[:-1] |= near[1:].copy()
        errors, rows = nominal.copy(), np.flatnonzero(near)
        reach = match.reach + radius
        for corner in self._corners if len(rows) else ():
            tool = trace.tool[rows] + self._pick(trace.spread[rows], corner)
            own = self._follower.measure(tool, match.place[rows], reach[rows])
            ridges = self._follower.ridges(tool, own, np.diff(rows) == 1)
            error = np.maximum(own.error, ridges + (trace.bow - trace.hidden)[rows]) + added[rows]
            errors[rows] = np.maximum(errors[rows], error)
            error *= counts[rows]
            if error[at := int(error.argmax())] > self._worst:
                self._worst = float(error[at])
                away = (tool - own.nearest)[at : at + 1]
                self._worst_by = self._blame(trace, rows[at : at + 1], corner, away)[0]
        self._approach(trace, match.place, reach, radius, floor(errors))
        return errors

    @property
    def missed(self) -> Floats:
        """By how much the worst machine misses each point of the path."""
        missed: Floats = self._missed.max(axis=0)
        return missed

    def worst_variant(self, points: Bools) -> str:
        """`points` are those of the path that count."""
        missed = np.where(points, self._missed, 0)
        corner, point = np.unravel_index(missed.argmax(), missed.shape)
        by_point = missed[corner, point] > self._worst
        picks = self._missed_by[corner, point] if by_point else self._worst_by
        named = zip(self._contour.axes.upper(), self._variants, picks.tolist(), strict=True)
        return ", ".join(f"{axis} {each.describe(pick)}" for axis, each, pick in named if pick)

    def _approach(
        self, trace: Trace, place: Floats, reach: Floats, radius: Floats, floor: float
    ) -> None:
        points, tool = self._contour.points, trace.tool
        for start, end, point in self._follower.encounters(place, reach):
            nominal = norm(from_segments(points[point], tool[start], tool[end])) + trace.bow[start]
            harmless = point[nominal + np.maximum(radius[start], radius[end]) <= floor]
            self._missed[:, harmless] = 0
            open_ = np.flatnonzero(self._missed[0, point] > 0)
            start, end, point = start[open_], end[open_], point[open_]
            for index, corner in enumerate(self._corners if len(point) else ()):
                ends = (tool[i] + self._pick(trace.spread[i], corner) for i in (start, end))
                away = -from_segments(points[point], *ends)
                distance = np.maximum(norm(away) + trace.bow[start], 1e-12)
                np.minimum.at(self._missed[index], point, distance)
                best = np.flatnonzero(distance == self._missed[index, point])
                blamed = self._blame(trace, start[best], corner, away[best])
                self._missed_by[index, point[best]] = blamed

    def _blame(self, trace: Trace, rows: Ints, corner: Ints, away: Floats) -> Ints:
        """The variant of each axis at a corner, or the nominal one where it adds little."""
        adds = self._pick(trace.spread[rows], corner) * away
        matters = adds > 0.2 * np.maximum(adds.max(axis=1, keepdims=True), 0)
        return np.where(matters, trace.spread_by[rows][:, corner, np.arange(len(corner))], 0)

    @staticmethod
    def _pick(spread: Floats, corner: Ints) -> Floats:
        return np.where(corner, spread[:, 1], spread[:, 0])
