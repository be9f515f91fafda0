"""A speed profile along a polyline, averaged over a triangle in time, in closed form.

Averaging rounds every corner and bounds the jerk. It differs from the plain motion only near the
instants at which velocity or acceleration jump, so long moves cost nothing.
"""

from functools import cached_property

import numpy as np

from precontour.core.arrays import Floats, Groups, Ints, norm
from precontour.core.numerics.lookahead import Profile
from precontour.core.planning.course import Course
from precontour.core.planning.trajectory import Trajectory

_CLOSEST_KNOTS, _GENTLE_KNOTS, _BRIEF = 1e-3, 0.25, 0.125  # as shares of the half-width
_GENTLE = 0.12  # share of the limits up to which a jump needs no knots of its own
_QUERIES_AT_ONCE = 8192


class Smoothed:
    """The averaged motion. It starts `half_width` before the profile and ends as long after it."""

    def __init__(self, course: Course, profile: Profile, half_width: float) -> None:
        self.course, self.profile, self.half_width = course, profile, half_width
        # Arc length is averaged too, as a last coordinate. Rows: rest, each phase, rest.
        direction = np.column_stack([course.tangent[profile.segment], np.ones(len(profile.speed))])
        rested = ((1, 1), (0, 0))
        position = np.column_stack([course.at(profile.arc), profile.arc])
        self._start = np.append(0, profile.time)
        self._position = np.vstack([position[0], position])
        self._velocity = np.pad(direction * profile.speed[:, None], rested)
        self._acceleration = np.pad(direction * profile.acceleration[:, None], rested)
        arriving = self._velocity[:-1] + self._acceleration[:-1] * np.diff(self._start)[:, None]
        self._velocity_jump = self._velocity[1:] - arriving
        self._acceleration_jump = np.diff(self._acceleration, axis=0)
        # Switches of the acceleration in quick succession largely cancel.
        brief = np.pad(np.diff(profile.time) < _BRIEF * half_width, 1)
        lasting = norm(self._acceleration_jump) * ~(brief[:-1] & brief[1:])
        peak = norm(self._velocity_jump) / half_width + lasting
        limits = course.limits
        self._sharp = peak > _GENTLE * min(
            limits.acceleration.min(), limits.jerk.min() * half_width
        )

    @cached_property
    def spans(self) -> Floats:
        """(runs, 2) when each starts and ends."""
        first = self.profile.segment.searchsorted(self.course.runs.first)
        stop = self.profile.segment.searchsorted(self.course.runs.last)
        time, width = self.profile.time, self.half_width
        return np.column_stack([time[first] - width, time[stop] + width])

    def knots(self, spans: Floats) -> tuple[Floats, Groups]:
        """The ends of these (n, 2) spans, and the times in each when the jerk jumps or bends."""
        width, time, ends = self.half_width, self.profile.time, spans.ravel()
        near = slice(*time.searchsorted([ends[0] - width, ends[-1] + width]))
        sharp, gap = self._sharp[near], _CLOSEST_KNOTS * width

        def spaced(knots: Floats, apart: float) -> tuple[Floats, Ints]:
            """Those that lie in a span, and which that is."""
            knots = np.sort(knots)
            span = (spans[:, 0].searchsorted(knots) - 1).clip(0)
            start, end = spans[:, 0].take(span), spans[:, 1].take(span)
            kept = np.flatnonzero((knots > start + gap) & (knots < end - gap))
            cell = np.floor(knots[kept] / apart) + span[kept]
            kept = kept[np.diff(cell, prepend=-np.inf) > 0]
            return knots[kept], span[kept]

        # The many small jumps along a curve add up to something smooth, which needs few knots.
        around = time[near, None] + [-width, 0, width]
        gentle, apart = np.sort(around[~sharp].ravel()), _GENTLE_KNOTS * width
        # The last one before a long move must stay, or what is left of the curve would bow it.
        last = gentle[np.diff(gentle, append=np.inf) > apart]
        inner, span = spaced(
            np.concatenate([around[sharp].ravel(), spaced(gentle, apart)[0], last]), gap
        )
        groups = Groups.of(np.bincount(span, minlength=len(spans)) + 2)
        knots = np.empty(groups.edges[-1])
        knots[groups.inner], knots[~groups.inner] = inner, ends
        return knots, groups

    def at(self, time: Floats) -> Trajectory:
        """The states at these times, with `arc` along the course."""
        batches = np.split(time, range(_QUERIES_AT_ONCE, len(time), _QUERIES_AT_ONCE))
        p, v, a = np.concatenate([self._states(batch) for batch in batches], axis=1)
        return Trajectory(time, p[:, -1], p[:, :-1], v[:, :-1], a[:, :-1])

    def _states(self, time: Floats) -> Floats:
        width, jumps = self.half_width, self.profile.time
        phase = np.searchsorted(jumps, time, "right")
        since = (time - self._start[phase])[:, None]
        a, v = self._acceleration.take(phase, axis=0), self._velocity.take(phase, axis=0)
        p = self._position.take(phase, axis=0) + since * v + a * (since**2 / 2 + width**2 / 12)
        first = np.searchsorted(jumps, time - width, "right")
        count = np.searchsorted(jumps, time + width, "left") - first
        # Every query gets as many neighbours as the most crowded one of its class; extras weigh 0.
        states: Floats = np.stack([p, v + since * a, a], axis=1)
        classes = np.ceil(np.log2(np.maximum(count, 0.5)))
        for size_class in np.unique(classes[count > 0]):
            queries = np.flatnonzero(classes == size_class)
            neighbours = first[queries, None] + np.arange(count[queries].max(), dtype=np.int64)
            states[queries] += self._blend(time[queries], neighbours)
        return states.transpose(1, 0, 2)

    def _blend(self, time: Floats, neighbours: Ints) -> Floats:
        """(queries, 3, coordinates) what the jumps near each time add to p, v and a."""
        width, jumps = self.half_width, self.profile.time
        index = np.minimum(neighbours, len(jumps) - 1)
        since = time[:, None] - jumps[index]
        reach = np.maximum(width - np.abs(since), 0) * (neighbours < len(jumps))
        signed = np.where(since >= 0, -reach, reach)
        # The triangle, and what is left of its first three integrals.
        triangle = reach / width**2
        once = triangle * signed / 2
        twice = once * signed / 3
        thrice = twice * signed / 4
        by_velocity = np.stack([twice, once, triangle], axis=1)
        by_acceleration = np.stack([thrice, twice, once], axis=1)
        added: Floats = by_velocity @ self._velocity_jump.take(index, axis=0)
        added += by_acceleration @ self._acceleration_jump.take(index, axis=0)
        return added
