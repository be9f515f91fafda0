"""What a planner is given: lines and arcs, each with the time that it asks for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, arc_along, norm, steps, unit
from precontour.core.contour import Contour

# What a move has of each column unless told, and how moves that are made one share it.
_COLUMNS: dict[str, tuple[Any, np.ufunc | None]] = {
    "seconds": (0.0, np.add),
    "size": (0.0, np.add),
    "wait": (0.0, np.add),
    "from_rest": (False, np.logical_or),
    "switches": (False, np.logical_or),
    "rapid": (False, None),
    "lit": (False, None),
    "fades": (False, None),
    "ours": (False, None),
    "timed": (False, None),
    "rounding": (math.inf, None),
    "merging": (0.0, None),
    "segment": (0, None),
}
_AT_START = ("size", "wait", "from_rest", "switches")


@dataclass(frozen=True, eq=False)
class Moves:
    """m moves from rest to rest, along a polyline. A move of several segments is an arc."""

    axes: str
    points: Floats  # (n + 1, len(axes))
    first: Ints  # (m + 1,) the point on which each move starts, and the last point
    seconds: Floats  # (m,) at the feed that is asked for; 0 for a rapid
    size: Floats  # bytes of text, with those of the lines before it that move nothing
    wait: Floats  # s of dwell before it
    from_rest: Bools  # the controller empties its queue before it
    switches: Bools  # an output switches as it starts
    rapid: Bools
    lit: Bools  # a laser burns on it
    fades: Bools  # the controller scales that laser's power by its speed
    ours: Bools  # it is a block of a rewritten span
    timed: Bools  # the time is what is stated, and not the feed
    rounding: Floats  # mm by which a planner may cut the corner at its end, if it blends
    merging: Floats  # mm within which it may join lines that are almost straight
    segment: Ints  # of the contour, on which it starts, or its rewritten span does

    @classmethod
    def of(cls, axes: str, points: Floats, first: Ints, **given: Any) -> "Moves":
        """Each column that is given may be one value for all."""
        columns = {name: default for name, (default, _) in _COLUMNS.items()} | given
        count = len(first) - 1
        return cls(axes, points, first, **{k: np.full(count, v) for k, v in columns.items()})

    @classmethod
    def programmed(cls, contour: Contour, **by_segment: Any) -> "Moves":
        """One move for each line of the program. The columns have an entry for each segment."""
        stopped, wait = np.zeros(len(contour.points), dtype=bool), np.zeros(len(contour.points))
        stopped[list(contour.stops)], wait[list(contour.stops)] = True, [*contour.stops.values()]
        starts = np.flatnonzero(np.diff(contour.line, prepend=-1).astype(bool) | stopped[:-1])
        columns = {"from_rest": stopped, "wait": wait, "rapid": np.isinf(contour.feed)} | by_segment
        return cls.of(
            contour.axes,
            contour.points,
            np.append(starts, len(contour.feed)),
            seconds=np.add.reduceat(steps(contour.arc) / contour.feed, starts),
            segment=starts,
            **{name: column[starts] for name, column in columns.items()},
        )

    @classmethod
    def in_turn(cls, parts: Sequence["Moves"]) -> "Moves":
        """Each starts where the one before ends."""
        if len(parts) == 1:
            return parts[0]
        points = np.concatenate([parts[0].points[:1], *(part.points[1:] for part in parts)])
        first = np.append(0, np.concatenate([steps(part.first) for part in parts]).cumsum())
        columns = {k: np.concatenate([getattr(part, k) for part in parts]) for k in _COLUMNS}
        return cls(parts[0].axes, points, first, **columns)

    def __len__(self) -> int:
        return len(self.seconds)

    @cached_property
    def arc(self) -> Floats:
        """(n + 1,) the distance to each point."""
        return arc_along(self.points)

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
        first = self.first[start : stop + 1]
        columns = {name: getattr(self, name)[start:stop] for name in _COLUMNS}
        return Moves(self.axes, self.points[first[0] : first[-1] + 1], first - first[0], **columns)

    def joined(self, ends: Bools) -> "Moves":
        """Each move in `ends` takes in the lines before it that are not. The last must be in it."""
        if ends.all():
            return self
        starts, segments = np.append(0, np.flatnonzero(ends)[:-1] + 1), steps(self.first)
        columns = {
            name: join.reduceat(getattr(self, name), starts) if join else getattr(self, name)[ends]
            for name, (_, join) in _COLUMNS.items()
        }
        points = self.points[np.append(True, np.repeat(ends, segments))]
        return Moves(self.axes, points, np.append(0, np.cumsum(segments[ends])), **columns)

    def divided(self, count: Ints, points: Floats) -> "Moves":
        """Each as this many lines, which share its time, through these points."""
        columns = {name: getattr(self, name).repeat(count) for name in _COLUMNS}
        opens = np.zeros(len(points) - 1, dtype=bool)
        opens[count.cumsum() - count] = True
        columns |= {name: columns[name] * opens for name in _AT_START}
        columns["seconds"] = (self.seconds / count).repeat(count)
        return Moves(self.axes, points, np.arange(len(points)), **columns)

    def moving(self) -> "Moves":
        """Without the moves that have no length. A controller drops those, with their time."""
        moves = self.length > 0
        if moves.all():
            return self
        last = int(np.flatnonzero(moves).max(initial=0))
        moves[last] = True
        timed = replace(self, seconds=self.seconds * moves)
        return timed.part(0, last + 1).joined(moves[: last + 1])
