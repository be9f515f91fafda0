"""A contour with its timing."""

from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Floats, Ints, dot
from precontour.core.contour import Contour
from precontour.core.planning.trajectory import Trajectory

_POINTS_AT_ONCE = 4096
_TIME_RESOLUTION = 2e-5  # s


@dataclass(frozen=True, eq=False)
class Plan:
    contour: Contour
    trajectory: Trajectory  # of the nominal tool
    motor: Trajectory  # the same, where there are no modes
    band: float  # how far the tool may be from where its `arc` says
    box: Floats | None  # (2, axes) that the command must keep to
    # The points at which the tool is at rest, both ends among them, and when it comes and goes.
    stops: Ints
    arrival: Floats
    departure: Floats
    unsolved_lines: tuple[tuple[int, int], ...]

    @property
    def duration(self) -> float:
        return self.trajectory.duration

    def during(self, start: float, end: float) -> tuple["Plan", slice, float]:
        """The part that covers these times, its segments, and the time that has become its 0.

        It starts and ends at speed.
        """
        tool, motor = (_covering(each, start, end) for each in (self.trajectory, self.motor))
        contour, count = self.contour, len(self.contour.feed)
        first = max(int(contour.arc.searchsorted(tool.arc[0] - self.band)) - 1, 0)
        stop = min(int(contour.arc.searchsorted(tool.arc[-1] + self.band, "right")), count)
        origin, span = float(motor.time[0]), slice(first, stop)
        tool, motor = (
            replace(each, time=each.time - origin, arc=each.arc - contour.arc[first])
            for each in (tool, motor)
        )
        stops = np.union1d([first, stop], self.stops[(self.stops > first) & (self.stops < stop)])
        rank = self.stops.searchsorted(stops)
        arrival, departure = (
            np.clip(times[rank] - origin, 0, motor.duration)
            for times in (self.arrival, self.departure)
        )
        if first:
            arrival[0] = departure[0] = 0
        tool = motor if self.trajectory is self.motor else tool
        times = stops - first, arrival, departure
        return Plan(contour.part(span), tool, motor, self.band, self.box, *times, ()), span, origin

    def passing(self, points: Ints) -> Floats:
        """When the tool comes nearest to each of these points of the contour, which must rise."""
        batches = np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
        times = [self._passing(batch) for batch in batches if len(batch)]
        return np.maximum.accumulate(np.concatenate([np.empty(0), *times]))

    def _passing(self, points: Ints) -> Floats:
        motion, arc = self.trajectory, self.contour.arc[points]
        stop = np.searchsorted(self.stops, points)
        earliest, latest = self.departure[np.maximum(stop - 1, 0)], self.arrival[stop]
        before = np.searchsorted(motion.arc, arc - self.band, "right") - 1
        after = np.searchsorted(motion.arc, arc + self.band, "left")
        low, high = (
            np.clip(motion.time.take(knot, mode="clip"), earliest, latest)
            for knot in (before, after)
        )
        target = self.contour.points[points]
        # A point that repeats the stop before it is passed on setting off.
        high = np.where(arc == self.contour.arc[self.stops[np.maximum(stop - 1, 0)]], low, high)
        # In a cruise, the arc length says where to look.
        likely = np.interp(arc, motion.arc, motion.time)
        trials = [likely - _TIME_RESOLUTION / 3, likely + _TIME_RESOLUTION / 3]
        while len(open_ := np.flatnonzero(high - low > _TIME_RESOLUTION)):
            middle = (trials.pop().clip(low, high) if trials else (low + high) / 2)[open_]
            here, next_ = np.split(motion.at(np.append(middle, middle + 1e-6)), 2)
            leaving = dot(here - target[open_], next_ - here) > 0
            high[open_[leaving]], low[open_[~leaving]] = middle[leaving], middle[~leaving]
        return np.where(self.stops[stop] == points, latest, high)


def _covering(motion: Trajectory, start: float, end: float) -> Trajectory:
    first, last = motion.time.searchsorted([start, end])
    return motion[max(first - 1, 0) : last + 1]
