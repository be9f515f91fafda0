"""The contour as the planner sees it: from one stop to the next, with no needless points."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import (
    GAP,
    Floats,
    Groups,
    Ints,
    arc_along,
    dot,
    interpolate,
    interval_of,
    norm,
    runs,
    steps,
    unit,
    with_gaps,
)
from precontour.core.contour import Contour
from precontour.core.numerics.lookahead import along
from precontour.core.numerics.thinning import thin
from precontour.core.planning.gaps import Route
from precontour.core.planning.limits import Limits

_DROPPED_SHARE = 0.005  # of the band; how far dropping points may move the path
_MOST_LOOSE = 0.88  # of the band
_LEEWAY = 0.9  # of what travel has beyond the band
_LAG_SHARE = 0.98  # of the following error; the rest is for reaching that speed
_DRIFT_SHARE = 0.6  # of the band, for a delay that varies
SHORTEST_SEGMENT = 1e-6  # mm
_SETTINGS = "feed", "band", "effort", "pace", "lit", "creep", "way"


@dataclass(frozen=True, eq=False)
class Caution:
    """What repair has taken off the limits along a contour, as factors of at most 1."""

    # (k + 1,) between which they hold. 2.5 is the middle of segment 2.
    edges: Floats
    # (k, 3) on the band; on acceleration, jerk and following error; and on speed.
    factors: Floats

    @classmethod
    def none(cls, contour: Contour) -> "Caution":
        return cls(np.array([0.0, len(contour.feed)]), np.ones((1, 3)))

    def at(self, place: Floats) -> Floats:
        return self.factors[interval_of(self.edges, place)]

    def after(self, segment: int) -> "Caution":
        """For the part of the contour that starts there."""
        return Caution(self.edges - segment, self.factors)


@dataclass(frozen=True, eq=False)
class Course:
    """A polyline of n segments, each with a length, and the limits along it.

    It is one run from rest to rest, or several that are `joined` to be planned at once. A gap
    between two runs counts as a segment, but is not travelled.
    """

    points: Floats  # (n + 1, axes)
    arc: Floats  # (n + 1,)
    contour_arc: Floats  # (n + 1,) where on its contour each point is
    feed: Floats  # (n,) finite, also for a rapid
    band: Floats  # (n,)
    effort: Floats  # (n,)
    pace: Floats  # (n,)
    lit: Floats  # (n,) 1 where a laser burns
    creep: Floats  # (n,) the speed that leaves a motor the time to cross its gap
    way: Floats  # (n, axes) in which each motor pushes its carriage; 0 while it does not
    limits: Limits
    rest_after: tuple[float, ...]  # s from the end of each run until the next motion
    gaps: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def joined(cls, runs: Sequence["Course"]) -> "Course":
        """They have the same limits."""
        if len(runs) == 1:
            return runs[0]
        gaps = Groups.of([len(run.arc) for run in runs]).last[:-1]
        points = np.concatenate([run.points for run in runs])
        places = points, arc_along(points, gaps), np.concatenate([run.contour_arc for run in runs])
        settings = {name: with_gaps([getattr(run, name) for run in runs]) for name in _SETTINGS}
        rests = tuple(run.rest_after[0] for run in runs)
        return cls(*places, **settings, limits=runs[0].limits, rest_after=rests, gaps=gaps)

    @cached_property
    def runs(self) -> Groups:
        """Of its points."""
        return Groups.between(self.gaps, len(self.arc))

    @cached_property
    def ends(self) -> Floats:
        """(runs, 2) the arc lengths at which the tool is at rest."""
        return np.column_stack([self.arc[self.runs.first], self.arc[self.runs.last]])

    @cached_property
    def tangent(self) -> Floats:
        tangent = unit(steps(self.points))
        tangent[self.gaps] = tangent[self.gaps - 1]
        return tangent

    @cached_property
    def cap(self) -> Floats:
        """(n,) the fastest steady speed on each segment."""
        limits = self.limits
        by_error = _LAG_SHARE * limits.following_error / np.maximum(np.abs(limits.lag), 1e-12)
        by_axes = self.pace / limits.load(self.tangent, limits.velocity)
        by_error = along(self.tangent, by_error) * self.effort
        cap: Floats = np.minimum.reduce([self.feed, self.creep, by_axes, by_error])
        if any(flexure.drift for flexure in limits.flexures):
            every = np.arange(len(cap), dtype=np.int64)
            still = self.across(limits.looseness(0 * self.tangent), every)
            drift = self.across(limits.looseness(self.tangent), every) - still
            room = np.maximum(self.band - still, self.band / 10) * _DRIFT_SHARE
            cap = np.minimum(cap, room / np.maximum(drift, 1e-12))
        return cap

    def across(self, sides: Floats, segment: Ints) -> Floats:
        """At most how far a box with these half-sides reaches from each segment's line."""
        inwards = sides * np.abs(self.tangent[segment])
        along_path = np.maximum(2 * inwards.max(axis=1) - inwards.sum(axis=1), 0)
        reach: Floats = np.sqrt(np.maximum(dot(sides, sides) - along_path**2, 0))
        return reach

    def at(self, arc: Floats) -> Floats:
        return interpolate(arc, self.arc, self.points)

    def segment_at(self, arc: Floats) -> Ints:
        """Never a gap."""
        return interval_of(self._edges, arc)

    @cached_property
    def _edges(self) -> Floats:
        edges = self.arc.copy()
        edges[self.gaps] = edges[self.gaps + 1] = edges[self.gaps] + GAP / 2
        return edges

    def run_at(self, arc: Floats) -> Ints:
        return self._edges[self.gaps].searchsorted(arc)

    def onward(self, arc: Floats, distance: Floats) -> Floats:
        """The arc lengths this much farther, or the ends of their runs."""
        if len(self.gaps) == 0:
            return arc + distance
        onward: Floats = np.clip(arc + distance, *self.ends[self.run_at(arc)].T)
        return onward

    def part(self, first: int, stop: int) -> "Course":
        """These segments of a single run."""
        ends, span = slice(first, stop + 1), slice(first, stop)
        places = self.points[ends], arc_along(self.points[ends]), self.contour_arc[ends]
        settings = {name: getattr(self, name)[span] for name in _SETTINGS}
        return Course(*places, **settings, limits=self.limits, rest_after=self.rest_after)

    @property
    def _settings(self) -> Floats:
        return np.column_stack([getattr(self, name) for name in _SETTINGS])

    @property
    def key(self) -> bytes:
        """What tells it from others, wherever it lies."""
        origin = self.points[0] * (self.limits.box is None)
        arrays = self.points - origin, self.contour_arc - self.contour_arc[0], self._settings
        numbers = b"".join((each.round(9) + 0.0).tobytes() for each in arrays)
        return hashlib.blake2b(
            numbers + repr((self.limits.text, self.rest_after)).encode()
        ).digest()

    def changes(self, other: "Course") -> Floats:
        """(n, 2) contour arc lengths between which two single runs on one path differ."""
        arc = np.union1d(self.contour_arc, other.contour_arc)
        middle = (arc[:-1] + arc[1:]) / 2
        own, others = (c._settings[interval_of(c.contour_arc, middle)] for c in (self, other))
        return arc[np.column_stack(runs((own != others).any(axis=1)))]

    def split_at(self, arc: Floats) -> "Course":
        """The same path with points added at these arc lengths, which lie in no gap."""
        arcs = np.union1d(self.arc, arc)
        owner = interval_of(self.arc, arcs[:-1])
        settings = {name: getattr(self, name)[owner] for name in _SETTINGS}
        return replace(
            self,
            points=self.at(arcs),
            arc=arcs,
            contour_arc=np.interp(arcs, self.arc, self.contour_arc),
            gaps=owner.searchsorted(self.gaps),
            **settings,
        )


def course_of(route: Route, span: slice, limits: Limits, caution: Caution) -> Course | None:
    """The course over these segments of the contour, or None if they go nowhere."""
    contour, edges = route.contour, (caution.edges, route.edges)
    inner = np.concatenate([e[slice(*e.searchsorted([span.start, span.stop]))] for e in edges])
    place = np.union1d(np.arange(span.start, span.stop + 1), inner)
    segment = place.astype(np.int64)
    arc, points, split = contour.arc[segment], contour.points[segment], np.flatnonzero(place % 1)
    arc[split] += place[split] % 1 * (contour.arc[segment[split] + 1] - arc[split])
    points[split] = contour.at(arc[split]) if len(split) else 0
    segment, (narrower, effort, pace) = segment[:-1], caution.at(place[:-1]).T
    top_speed = 1.01 * float(np.linalg.norm(limits.velocity))
    feed = np.minimum(contour.feed[segment] * (1 - limits.cruise_reserve), top_speed) * pace
    band = limits.band * (1 - _DROPPED_SHARE) + _LEEWAY * contour.extra_band[segment]
    loose = limits.band - limits.room  # which no slowing reduces
    band -= (1 - narrower) * (band - loose).clip(0)
    band = band.clip(min(loose / _MOST_LOOSE, limits.band))
    # Only a tool that rings is not always where its plan says, along the path.
    lit = contour.lit[segment] if contour.lit is not None and len(limits.poles) else 0 * feed
    creep, way = route.at((place[:-1] + place[1:]) / 2)
    settings = np.column_stack([feed, band, effort, pace, lit, creep * effort, way])
    changes = np.concatenate([[True], (settings[1:] != settings[:-1]).any(axis=1), [True]])
    kept = thin(arc, points, _DROPPED_SHARE * limits.band, changes)
    while len(kept) > 2:
        short = np.flatnonzero(norm(np.diff(points[kept], axis=0)) < SHORTEST_SEGMENT)
        if len(short) == 0:
            break
        kept = np.delete(kept, np.minimum(short + 1, len(kept) - 2))
    if len(kept) == 2 and norm(points[-1] - points[0]) < SHORTEST_SEGMENT:
        return None
    middle = interval_of(arc, (arc[kept[:-1]] + arc[kept[1:]]) / 2)
    feed, band, effort, pace, lit, creep, *ways = settings[middle].T
    rest = contour.stops.get(span.stop, 0.0) + (
        limits.rest_after if span.stop == len(contour.feed) else 0
    )
    places = points[kept], arc_along(points[kept]), arc[kept]
    return Course(
        *places, feed, band, effort, pace, lit, creep, np.transpose(ways), limits, (rest,)
    )
