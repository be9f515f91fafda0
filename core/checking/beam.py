"""Whether a laser lights and goes out where its strokes begin and end, on every machine."""

import numpy as np

from precontour.core.arrays import Floats, Ints, interpolate, interval_of, norm, ranges, runs
from precontour.core.checking.trace import Trace
from precontour.core.contour import Contour


class Beam:
    """`switches` are the times at which it lights and goes out, by turns.

    With none, they are read from a table's rows, which are a `period` apart and may be that late.
    """

    def __init__(
        self, contour: Contour, places: Floats, switches: Floats | None, period: float
    ) -> None:
        assert contour.lit is not None
        self._contour, self._places, self._row = contour, places, period * (switches is None)
        self._switches = np.empty(0) if switches is None else switches
        first, stop = runs(contour.lit)
        length = contour.arc[stop] - contour.arc[first]
        self._lit, self._ends = np.flatnonzero(contour.lit), np.stack([first, stop])[:, length > 0]
        # At each switch so far: the tool's place on the path, the nominal tool, the spread, and
        # the way that it goes in a row.
        self._seen: list[Floats] = []
        self._count = 0

    def burnt(self, time: Floats, place: Floats, segment: Ints) -> Ints:
        """With each lit sample on a lit segment: the nearest, where it was on another."""
        if self._row:
            return segment
        astray = (self._switches.searchsorted(time) % 2 > 0) & ~np.isin(segment, self._lit)
        before = np.array([[1], [0]])
        near = self._lit.take(self._lit.searchsorted(segment[astray]) - before, mode="clip")
        away = np.abs(self._places[near + before] - place[astray])
        segment = segment.copy()
        segment[astray] = np.where(away[0] < away[1], *near)
        return segment

    def add(self, trace: Trace, place: Floats, final: bool) -> None:
        if self._row:
            lit = np.r_[len(self._switches) % 2, trace.label[:, 1] > 0, [0] * final]
            found = trace.time.take(np.flatnonzero(np.diff(lit)), mode="clip")
            self._switches, final = np.append(self._switches, found), True
        stop = len(self._switches) if final else int(self._switches.searchsorted(trace.time[-1]))
        spread = trace.spread.reshape(len(trace), -1)
        states = np.column_stack([place, trace.tool, spread, trace.speed * self._row])
        self._seen.append(interpolate(self._switches[self._count : stop], trace.time, states))
        self._count = max(self._count, stop)

    def misses(self) -> tuple[Ints, Floats, Floats, Floats]:
        """For switches and ends of strokes: segment, time, and the nominal and the worst miss."""
        seen, switches, found = np.concatenate(self._seen), self._switches, []
        if len(seen) > self._ends.size:
            # Where the machine halts within a stroke, the beam is out. It must leave no gap.
            within = self._places[self._ends.T.ravel()].searchsorted(seen[:, 0])
            out = np.arange(1, len(seen) - 1, 2)
            out = out[(within[out] == within[out + 1]) & (within[out] % 2 > 0)]
            both, tool = np.append(out, out + 1), seen[:, 1 : 1 + len(self._contour.axes)]
            middle = np.tile((tool[out] + tool[out + 1]) / 2, (2, 1))
            if len(out):
                segment = interval_of(self._places, seen[both, 0])
                found.append((segment, switches[both], *self._distances(seen[both], middle)))
            seen, switches = np.delete(seen, both, axis=0), np.delete(switches, both)
        for side, ends in enumerate(self._ends):
            own, time = seen[side::2], switches[side::2]
            if len(own) == 0 or len(ends) == 0:  # so little was to be lit that nothing moved
                length = np.diff(self._contour.arc[self._ends], axis=0)[0]
                found.append((ends - side, 0 * length, length, length))
                continue
            switch, end = self._pairs(own, ends)
            nominal, worst = self._distances(own[switch], self._contour.points[ends[end]])
            # A table may take the tool over a tiny stroke and back in the dark.
            if self._row and len(own) == len(ends):
                there = self._places.searchsorted(own[:, 0]).clip(*self._ends)
                first, stop = (there, ends) if side else (ends, there)
                stroke, point = ranges(first, stop - first)
                if len(point):
                    dark = self._distances(own[stroke], self._contour.points[point])
                    np.maximum.at(nominal, stroke, dark[0])
                    np.maximum.at(worst, stroke, dark[1])
            elif len(own) < len(ends):  # a gap that is lost is as wrong as it is long
                gaps = self._contour.arc[self._ends[0, 1:]] - self._contour.arc[self._ends[1, :-1]]
                most = np.insert(gaps, side * len(gaps), np.inf)[end]
                most[: len(own)] = np.inf
                nominal, worst = np.minimum(nominal, most), np.minimum(worst, most)
            found.append((ends[end] - side, time[switch], nominal, worst))
        segment, time, nominal, worst = map(np.concatenate, zip(*found, strict=True))
        return segment, time, nominal, worst

    def _pairs(self, seen: Floats, ends: Ints) -> tuple[Ints, Ints]:
        """In order; or, where strokes have been lost, each of either with its nearest."""
        switch, end = np.arange(len(seen)), np.arange(len(ends))
        if len(seen) == len(ends):
            return switch, end
        nearest_end = np.interp(seen[:, 0], self._places[ends], end).round().astype(np.int64)
        nearest = np.interp(self._places[ends], seen[:, 0], switch).round().astype(np.int64)
        return np.append(switch, nearest), np.append(nearest_end, end)

    def _distances(self, seen: Floats, points: Floats) -> tuple[Floats, Floats]:
        axes = len(self._contour.axes)
        off = seen[:, 1 : 1 + axes] - points
        spread = seen[:, 1 + axes : -1].reshape(len(seen), -1, axes)
        corner = np.abs(off[:, None] + spread).max(axis=1, initial=0)
        return norm(off) - seen[:, -1], np.maximum(norm(off), norm(corner)) - seen[:, -1]
