"""What a planner is given: lines and arcs, each with the time that it asks for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Groups,
    Ints,
    arc_along,
    norm,
    steps,
    unit,
    with_gaps,
)
from precontour.core.contour import Contour


@dataclass(frozen=True, eq=False)
class Moves:
    """m moves from rest to rest, along a polyline. A move of several segments is an arc."""

    axes: str
    points: Floats  # (n + 1, len(axes))
    first: Ints  # (m + 1,) the point on which each move starts, and the last point
    seconds: Floats  # (m,) at the feed that is asked for
    size: Floats  # (m,) bytes of text
    from_rest: Bools  # (m,) the controller stops before it
    switches: Bools  # (m,) an output switches as it starts
    gap: Bools  # (m,) it only stands for the way from one cut of a chain to the next
    timed: bool = False  # the time is what is stated, and not the feed
    rounding: float = math.inf  # mm by which a planner may cut a corner, if it blends
    merging: float = 0.0  # mm within which it may join lines that are almost straight
    before_rapid: bool = False  # so the planner knows that the last move is not blended
    rest: float = 0.0  # s for which the command rests in each gap

    @classmethod
    def programmed(cls, contour: Contour, size: Floats | None = None) -> "Moves":
        """One move for each line of the program. `size` has an entry for each segment."""
        stopped = np.zeros(len(contour.feed) + 1, dtype=bool)
        stopped[contour.rests] = True
        starts = np.flatnonzero(np.diff(contour.line, prepend=-1).astype(bool) | stopped[:-1])
        return cls(
            contour.axes,
            contour.points,
            np.append(starts, len(contour.feed)),
            np.add.reduceat(np.diff(contour.arc) / contour.feed, starts),
            np.zeros(len(starts)) if size is None else size[starts],
            stopped[starts],
            *np.zeros((2, len(starts)), dtype=bool),
        )

    @classmethod
    def chained(cls, cuts: Sequence["Moves"], rest: float) -> "Moves":
        """They differ only in their arrays."""
        if len(cuts) == 1:
            return cuts[0]
        points = Groups.of([len(cut.points) for cut in cuts])
        first = np.concatenate([cut.first for cut in cuts])
        return replace(
            cuts[0],
            points=np.concatenate([cut.points for cut in cuts]),
            first=first + points.first.repeat([len(cut.first) for cut in cuts]),
            seconds=with_gaps([cut.seconds for cut in cuts], 1),
            size=with_gaps([cut.size for cut in cuts], 0),
            from_rest=with_gaps([cut.from_rest for cut in cuts], True),
            switches=with_gaps([cut.switches for cut in cuts], False),
            gap=with_gaps([cut.gap for cut in cuts], True),
            rest=rest,
        )

    @cached_property
    def stage(self) -> Ints:
        """(m,) counts the cuts and the gaps by turns, so that it is odd in a gap."""
        stage: Ints = 2 * self.gap.cumsum() - self.gap
        return stage

    @cached_property
    def gaps(self) -> Ints:
        """Their segments."""
        return self.first[:-1][self.gap]

    def __len__(self) -> int:
        return len(self.seconds)

    @cached_property
    def arc(self) -> Floats:
        """(n + 1,) the distance to each point."""
        return arc_along(self.points, self.gaps)

    @cached_property
    def length(self) -> Floats:
        return steps(self.arc[self.first])

    @cached_property
    def shape(self) -> tuple[Floats, Floats, Floats]:
        """The direction in which each move leaves, that in which it arrives, and its curvature."""
        way = unit(steps(self.points))
        if len(way) == len(self):
            return way, way, np.zeros(len(way))
        head, tail = self.first[:-1], self.first[1:] - 1
        # An arc's tangent is half of a turn beyond its outermost chord.
        turning_in = way[np.minimum(head + 1, tail)] - way[head]
        turning_out = way[tail] - way[np.maximum(tail - 1, head)]
        curvature = norm(turning_in) * np.diff(self.first) / np.maximum(self.length, 1e-12)
        return unit(way[head] - turning_in / 2), unit(way[tail] + turning_out / 2), curvature

    def part(self, start: int, stop: int) -> "Moves":
        if (start, stop) == (0, len(self)):
            return self
        first, span = self.first[start : stop + 1], slice(start, stop)
        return replace(
            self,
            points=self.points[first[0] : first[-1] + 1],
            first=first - first[0],
            seconds=self.seconds[span],
            size=self.size[span],
            from_rest=self.from_rest[span],
            switches=self.switches[span],
            gap=self.gap[span],
        )

    def joined(self, ends: Bools) -> "Moves":
        """Each move in `ends` takes in the lines before it that are not. The last must be in it."""
        if ends.all():
            return self
        starts = np.append(0, np.flatnonzero(ends)[:-1] + 1)
        segments = np.diff(self.first)
        return replace(
            self,
            points=self.points[np.append(True, np.repeat(ends, segments))],
            first=np.append(0, np.cumsum(segments[ends])),
            seconds=np.add.reduceat(self.seconds, starts),
            size=np.add.reduceat(self.size, starts),
            from_rest=np.logical_or.reduceat(self.from_rest, starts),
            switches=np.logical_or.reduceat(self.switches, starts),
            gap=np.logical_or.reduceat(self.gap, starts),
        )

    def moving(self) -> "Moves":
        """Without the moves that have no length. A controller drops those, with their time."""
        moves = self.length > 0
        if moves.all():
            return self
        last = int(np.flatnonzero(moves).max(initial=0))
        moves[last] = True
        timed = replace(self, seconds=self.seconds * moves)
        return timed.part(0, last + 1).joined(moves[: last + 1])
