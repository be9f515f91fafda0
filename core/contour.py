"""The objective contour (the paper's Ξ): where the tool must go, with no timing."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Ints,
    arc_along,
    interpolate,
    interval_of,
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
    # (n,) mm that the band is wider: on travel, and without end on a move that has none.
    leeway: Floats | None = None
    lit: Bools | None = None  # (n,) a laser burns there, and must light and go out in place
    # (n,) mm/s below which a table's power falls with the tool's speed; 0 where it does not.
    full_power_at: Floats | None = None

    @property
    def source_line(self) -> Ints:
        """(n,) the line that tables, faults and reports name."""
        return self.line if self.origin is None else self.origin

    @cached_property
    def extra_band(self) -> Floats:
        return np.zeros(len(self.feed)) if self.leeway is None else self.leeway

    @cached_property
    def arc(self) -> Floats:
        """(n + 1,) arc length at each point."""
        return arc_along(self.points)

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
        optional = (
            None if each is None else each[segments]
            for each in (self.origin, self.leeway, self.lit, self.full_power_at)
        )
        return Contour(self.axes, self.points[first : stop + 1], *columns, stops, *optional)  # type: ignore[arg-type]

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
