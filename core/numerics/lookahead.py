"""Conventional look-ahead: the fastest speed along a polyline under caps and an acceleration."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, interval_of, running_total, steps

_SHORTEST_PHASE = 1e-9  # as a share of its segment


@dataclass(frozen=True, eq=False)
class Profile:
    """Arc length over time, as m phases of constant acceleration."""

    time: Floats  # (m + 1,)
    arc: Floats  # (m + 1,)
    speed: Floats  # (m,) at the start of the phase
    acceleration: Floats  # (m,)
    segment: Ints  # (m,) the segment that the phase lies on

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    def arc_at(self, time: Floats) -> Floats:
        time = np.clip(time, 0, self.duration)
        phase = interval_of(self.time, time)
        since = time - self.time[phase]
        return self.arc[phase] + since * (self.speed[phase] + since * self.acceleration[phase] / 2)

    def speed_at(self, arc: Floats) -> Floats:
        phase = interval_of(self.arc, arc)
        gained = 2 * self.acceleration[phase] * (arc - self.arc[phase])
        return np.sqrt(np.maximum(self.speed[phase] ** 2 + gained, 0))

    def time_at(self, arc: Floats) -> Floats:
        phase = interval_of(self.arc, arc)
        mean_speed = np.maximum((self.speed[phase] + self.speed_at(arc)) / 2, 1e-12)
        return self.time[phase] + (arc - self.arc[phase]) / mean_speed

    def resting_in(self, gaps: Bools, arc: Floats, seconds: float) -> "Profile":
        """These segments, at whose ends it stops, are skipped in the middle of a long rest.

        `arc` is that of their points. It rests for at least this long on either side.
        """
        rests = gaps[self.segment]
        if not rests.any():
            return self
        later = np.append(False, self.segment[1:] == self.segment[:-1])
        exact = np.flatnonzero(rests | np.append(False, rests[:-1]))
        edges = self.arc.copy()
        edges[exact] = arc[(self.segment + later)[exact]]
        return replace(
            self,
            time=running_total(np.where(rests, seconds, np.diff(self.time))),
            arc=edges,
            speed=self.speed * ~rests,
            acceleration=self.acceleration * ~rests,
        )


def along(direction: Floats, limit: Floats) -> Floats:
    """The longest vector along each direction whose components all stay within `limit`."""
    shares = (
        np.abs(column) / most for column, most in zip(direction.T, limit.tolist(), strict=True)
    )
    return np.asarray(1 / reduce(np.maximum, shares, np.float64(1e-300)))


def on_motors(vectors: Floats, corexy: bool) -> Floats:
    """On CoreXY the first two columns, X and Y, become the motors' X + Y and X - Y."""
    if not corexy:
        return vectors
    x, y = vectors[:, 0], vectors[:, 1]
    return np.column_stack([x + y, x - y, vectors[:, 2:]])


def look_ahead(arc: Floats, cap: Floats, acceleration: Floats, junction: Floats) -> Profile:
    """Trapezoids from rest to rest over n segments, none of zero length.

    `cap` and `acceleration` are per segment, `arc` and the `junction` speed limits per point.
    """
    length = steps(arc)
    squares = _reachable(length, cap, acceleration, junction)
    before, after = squares[:-1], squares[1:]
    peak = np.minimum(cap**2, (before + after) / 2 + acceleration * length)
    peak = np.maximum(peak, np.maximum(before, after))
    rising = np.minimum((peak - before) / (2 * acceleration), length)
    falling = np.minimum((peak - after) / (2 * acceleration), length - rising)
    # Three phases to a segment, of which most have no length.
    distance, start, speed = np.empty((3, len(length), 3))
    distance[:, 0], distance[:, 1], distance[:, 2] = rising, length - rising - falling, falling
    start[:, 0], start[:, 1], start[:, 2] = arc[:-1], arc[:-1] + rising, arc[1:] - falling
    speed[:, 0], speed[:, 1], speed[:, 2] = before, peak, peak
    real = np.flatnonzero(distance.ravel() > np.repeat(_SHORTEST_PHASE * length, 3))
    entering, leaving = np.sqrt(np.append(speed, after[-1]).take([real, real + 1]))
    edges = np.append(start.take(real), arc[-1])
    duration = np.maximum(2 * steps(edges) / np.maximum(entering + leaving, 1e-12), 1e-15)
    rate = (leaving - entering) / duration
    return Profile(running_total(duration), edges, entering, rate, real // 3)


def _reachable(length: Floats, cap: Floats, acceleration: Floats, junction: Floats) -> Floats:
    """Squared speed at each point. The forward and backward passes are running minima."""
    limit = np.minimum(junction, np.minimum(np.append(cap, 0), np.append(0, cap))) ** 2
    # No segment can use more than its cap, and a smaller total keeps more digits.
    gain = running_total(np.minimum(2 * acceleration * length, 2 * cap**2))
    forward = np.minimum.accumulate(limit - gain)
    backward = np.minimum.accumulate((limit + gain)[::-1])[::-1]
    binds = (forward < limit - gain) | (backward < limit + gain)
    reached = np.clip(np.minimum(forward + gain, backward - gain), 0, limit)
    return np.where(binds, reached, limit)
