"""The objective contour (the paper's Ξ): where the tool must go, with no timing."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import (
    Floats,
    Groups,
    Ints,
    arc_along,
    interpolate,
    interval_of,
    with_gaps,
)

ARC_SAG = 5e-5  # mm; the most that a chord may leave the arc it stands for


@dataclass(frozen=True, eq=False)
class Contour:
    """A polyline of n >= 1 segments, followed from rest to rest. Segments may have no length."""

    axes: str  # the columns of `points`: one to three of "xyz", in that order
    points: Floats  # (n + 1, len(axes))
    feed: Floats  # (n,) mm/s; infinite for a rapid
    line: Ints  # (n,) 1-based line of the program as it runs; never falls
    power: Floats  # (n,) spindle or laser value; 0 when off
    # Segment index -> seconds at rest on its start (index n: on the last point). 0 is a plain
    # stop. While it rests there, the tool counts as on the segment that follows, so a dwell
    # under a power of its own is a stop followed by a segment of no length.
    stops: dict[int, float] = field(default_factory=dict)
    origin: Ints | None = None  # (n,) the user's own line, where loops or calls were expanded
    # Only in contours that are `chained`: the segments from one to the next, which are not moves.
    gaps: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def chained(cls, cuts: Sequence["Contour"]) -> "Contour":
        """They have the same axes, and no dwell at either end."""
        if len(cuts) == 1:
            return cuts[0]
        groups = Groups.of([len(cut.points) for cut in cuts])
        stops = {
            first + point: seconds
            for first, cut in zip(groups.first.tolist(), cuts, strict=True)
            for point, seconds in (dict.fromkeys(cut.rests, 0.0) | cut.stops).items()
        }
        columns = zip(
            *((cut.feed, cut.line, cut.power, cut.source_line) for cut in cuts), strict=True
        )
        feed, line, power, origin = map(with_gaps, columns)
        points = np.concatenate([cut.points for cut in cuts])
        return cls(cuts[0].axes, points, feed, line, power, stops, origin, groups.last[:-1])

    @cached_property
    def cuts(self) -> Groups:
        """Of its points."""
        return Groups.between(self.gaps, len(self.points))

    @property
    def source_line(self) -> Ints:
        """(n,) the line that tables, faults and reports name."""
        return self.line if self.origin is None else self.origin

    @cached_property
    def arc(self) -> Floats:
        """(n + 1,) arc length at each point."""
        return arc_along(self.points, self.gaps)

    @property
    def length(self) -> float:
        return float(self.arc[-1])

    @property
    def feed_length(self) -> float:
        """The length that is not rapids."""
        return float(np.diff(self.arc)[np.isfinite(self.feed)].sum())

    @property
    def rests(self) -> list[int]:
        """The points at which the tool is at rest, in order: both ends and every stop."""
        return sorted({0, len(self.feed), *self.stops})

    def part(self, segments: slice) -> "Contour":
        first, stop = segments.start, segments.stop
        stops = {
            point - first: rest for point, rest in self.stops.items() if first <= point <= stop
        }
        columns = self.feed[segments], self.line[segments], self.power[segments]
        return Contour(
            self.axes, self.points[first : stop + 1], *columns, stops, self.source_line[segments]
        )

    def on_axes(self, present: Container[str]) -> "Contour":
        """Without the other axes."""
        columns = [index for index, axis in enumerate(self.axes) if axis in present]
        if len(columns) == len(self.axes):
            return self
        axes = "".join(self.axes[index] for index in columns)
        return replace(self, axes=axes, points=self.points[:, columns])

    def at(self, arc: Floats) -> Floats:
        """Points at these arc lengths."""
        return interpolate(arc, self.arc, self.points)

    def segment_at(self, arc: Floats) -> Ints:
        return interval_of(self.arc, arc)
