"""Backlash: where each motor crosses its gap.

The plan is made for the carriages, which are kept from turning back except at a crossing, and are
held still for as long as that takes. The motors' motion is theirs plus the crossings.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from precontour.core.arrays import Floats, Ints, norm, steps
from precontour.core.contour import Contour
from precontour.core.machine.carriage import pushed
from precontour.core.planning.limits import Limits
from precontour.core.planning.trajectory import Trajectory

# Shares of the room in the band.
_UNCROSSED = 1.0  # by which the path may turn back with no crossing
_FLAT = 0.3  # by which it may move along an axis while that crosses
_SETTLED = 0.2  # of ringing that taking up the gaps may leave
_JOLT = 0.5  # that a gap may add which is not as wide as stated
_EFFORT = 0.85  # of the acceleration, for a crossing
_PEAKS = (
    5.78,
    60.0,
)  # the acceleration and the jerk of a quintic that makes a unit step in unit time
_SAME_TIME = 2e-4  # s


@dataclass(frozen=True, eq=False)
class _Turns:
    """Of one axis. Where the gap may end, the motor goes slowly: to land, and then to set off."""

    ways: Floats  # (k + 1,) in which the motor pushes at first, and after each crossing
    crossings: Floats  # (k, 2) the arc lengths between which it crosses and lands
    departures: Floats  # (k + 1, 2) or none


@dataclass(frozen=True, eq=False)
class Route:
    """A contour as carriages behind gaps can follow it. At both ends the motors are on it too."""

    contour: Contour
    limits: Limits
    turns: dict[int, _Turns]  # by axis

    @cached_property
    def edges(self) -> Floats:
        """Where an axis starts and ceases to be held back. 2.5 is the middle of segment 2."""
        zones = (each for own in self.turns.values() for each in (own.crossings, own.departures))
        arc, ends = self.contour.arc, np.concatenate([np.empty((0, 2)), *zones])
        return (
            np.unique(np.interp(ends, arc, np.arange(len(arc))).round(9))
            if len(ends)
            else ends[:, 0]
        )

    def at(self, place: Floats) -> tuple[Floats, Floats]:
        """The speed that leaves time to cross, and (n, axes) the ways that the motors push."""
        creep, ways = np.full(len(place), np.inf), np.zeros((len(place), len(self.contour.axes)))
        segment, share = np.divmod(place, 1)
        first, last = self.contour.arc[segment.astype(np.int64) + np.array([[0], [1]])]
        arc = first + share * (last - first)
        for axis, own in self.turns.items():
            quick, slow = self._seconds[:, axis]
            ways[:, axis] = own.ways[own.crossings[:, 0].searchsorted(arc)]
            for zones, seconds in ((own.crossings, quick + slow), (own.departures, slow)):
                zone, inside = np.divmod(zones.ravel().searchsorted(arc), 2)
                held = np.flatnonzero(inside)
                ways[held, axis] = 0
                creep[held] = np.minimum(creep[held], steps(zones[zone[held]].T)[0] / seconds)
        return creep, ways

    @cached_property
    def rests(self) -> dict[int, float]:
        """The contour's stops, with time for the motors to leave its start and reach its end."""
        rests, last = dict(self.contour.stops), len(self.contour.feed)
        if self._opening:
            rests[0] = self._opening + rests.get(0, 0.0)
            rests[last] = max(self._half, rests.get(last, 0.0))
        return rests

    def motors(self, carriages: Trajectory) -> Trajectory:
        if not self._opening:
            return carriages
        offsets = {
            axis: self._offset(axis, carriages) for axis in np.flatnonzero(self.limits.gap).tolist()
        }
        added = np.unique(np.concatenate([each.time for each in offsets.values()]))
        added = added[np.diff(added, prepend=-np.inf) > _SAME_TIME]
        added = added[np.abs(added - _nearest(carriages.time, added)) > _SAME_TIME]
        pairs = zip(carriages.columns, carriages.exactly(added).columns, strict=True)
        places = carriages.time.searchsorted(added)
        motors = Trajectory(*(np.insert(own, places, new, axis=0) for own, new in pairs))
        for axis, offset in offsets.items():
            offset = replace(offset, time=_nearest(motors.time, offset.time))
            offset = offset[np.unique(offset.time, return_index=True)[1]].exactly(motors.time)
            for column, more in zip(motors.columns[2:], offset.columns[2:], strict=True):
                column[:, axis] += more[:, 0]
        return motors

    def _offset(self, axis: int, carriages: Trajectory) -> Trajectory:
        """A motor minus its carriage."""
        own = self.turns.get(axis, _Turns(np.zeros(1), *np.empty((2, 0, 2))))
        half, doubt = self.limits.gap[axis] / 2, self.limits.gap_doubt[axis]
        (quick, slow), end = self._seconds[:, axis], carriages.duration
        times = np.interp(own.crossings, np.maximum.accumulate(carriages.arc), carriages.time)
        times += np.maximum(quick + slow - steps(times.T).T, 0) * [-0.5, 0.5]
        taking_up = np.arange(3 if self.limits.takes_up else 1) * self._seconds[0].max()
        times = np.r_[taking_up[-1], self._opening, times.ravel(), end - self._half].clip(0, end)
        # Crossings that would overlap meet half-way.
        times = (np.maximum.accumulate(times) + np.minimum.accumulate(times[::-1])[::-1]) / 2
        start, landed = times[:-1].reshape(-1, 2).T
        landing = np.minimum(slow, (landed - start) * slow / (quick + slow) * 1.3)
        # Each knot's time, its side of the gap, and its speed.
        speed, short = doubt / (0.9 * slow or math.inf), doubt * (slow > 0) / half
        before, way = np.append(-float(self.limits.takes_up), own.ways[:-1]), own.ways
        knots = np.array([
            [start, before, 0 * way],
            [landed - landing, way * (1 - short), way * speed],
            [landed - landing / 5, way * (1 - short / 9), way * speed],
            [landed, way, 0 * way],
        ])[[0, 1, 2, 3] if slow else [0, 3]]  # fmt: skip
        first = np.array([taking_up, [0, 1, -1][: len(taking_up)], 0 * taking_up])[:, :-1]
        last = np.array([[times[-1], end], [way[-1], 0], [0, 0]])
        time, side, velocity = np.hstack([first, knots.transpose(1, 2, 0).reshape(3, -1), last])
        return Trajectory(time, time, *np.array([side * half, velocity, 0 * time])[..., None])

    @cached_property
    def _seconds(self) -> Floats:
        return _crossing_times(self.limits)

    @cached_property
    def _half(self) -> float:
        """s for half of every gap."""
        return float(self._seconds[0].max()) / 2 ** (1 / 3)

    @cached_property
    def _opening(self) -> float:
        """s until every motor is ready to push. Gaps are taken up from either side."""
        limits = self.limits
        if not limits.gap.any():
            return 0.0
        quick, slow = map(float, self._seconds.max(axis=1))
        if not limits.takes_up:
            return self._half + slow
        fading = math.log(max(float(norm(limits.gap)) / 2 / (_SETTLED * limits.room), 1))
        return 2 * quick + max(
            quick + slow, fading / -float(limits.poles.real.max(initial=-np.inf))
        )


def route_of(contour: Contour, limits: Limits) -> Route:
    if not limits.gap.any():
        return Route(contour, limits, {})
    points, runs = contour.points.copy(), {}
    for axis in np.flatnonzero(limits.gap).tolist():
        ends, ways = runs[axis] = _runs(points[:, axis], _UNCROSSED * limits.room)
        for (first, last), way in zip(pairwise(ends.tolist()), ways.tolist(), strict=True):
            points[first : last + 1, axis] = way * _rising(way * points[first : last + 1, axis])
    moved = norm(points - contour.points)
    leeway = contour.extra_band - np.maximum(moved[:-1], moved[1:])
    contour = replace(contour, points=points, leeway=leeway)
    turns = {axis: _turns(contour, axis, *own, limits) for axis, own in runs.items() if len(own[1])}
    return Route(contour, limits, turns)


def _crossing_times(limits: Limits) -> Floats:
    """(2, axes) s to cross each gap, and to pass the part where it may or may not have ended."""
    share, acceleration = _EFFORT / (1 + limits.corexy), limits.acceleration
    if planner := limits.planner:
        acceleration = np.minimum(acceleration, planner.along_bend * planner.acceleration)
    by_acceleration = np.sqrt(_PEAKS[0] * limits.gap / (share * acceleration))
    by_jerk = np.cbrt(_PEAKS[1] * limits.gap / (share * limits.jerk))
    quick = np.maximum.reduce([by_acceleration, by_jerk, 2 * limits.gap / share / limits.velocity])
    # That part jolts some carriages. Taken in one swing of their mode, it leaves no ringing.
    swing = [2 * np.pi / np.abs(f.poles[: f.modes]).min(initial=np.inf) for f in limits.flexures]
    spared = np.clip(1 - _JOLT * limits.room / np.maximum(limits.gap_doubt, 1e-12), 0, 1)
    return np.array([quick, spared * (spared > 0.2) * swing])


def _runs(values: Floats, least: float) -> tuple[Ints, Floats]:
    """The points between which these go one way, but for steps back of under `least`. And which."""
    moves = np.sign(steps(pushed(values[None], np.array(least / 2), values[:1])[0]))
    pushing = np.flatnonzero(moves)
    if len(pushing) == 0:
        return np.zeros(1, np.int64), np.empty(0)
    last = pushing[np.flatnonzero(steps(moves[pushing]))]
    return np.r_[0, last + 1, len(moves)], moves[np.append(last, pushing[-1])]


def _rising(values: Floats) -> Floats:
    """The nearest values that never fall, and have the same ends."""
    middle = (np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1]) / 2
    rising: Floats = middle.clip(values[0], max(values[0], values[-1]))
    rising[[0, -1]] = values[[0, -1]]
    return rising


def _turns(contour: Contour, axis: int, ends: Ints, ways: Floats, limits: Limits) -> _Turns:
    """An axis crosses while it is all but still. Where that is for long, in the middle of it."""
    (quick, slow), flat = _crossing_times(limits)[:, axis], _FLAT * limits.room
    marks = np.empty((len(ways), 3))  # of each run: it is under way, beyond doubt, and all but done
    for own, (first, last) in zip(marks, pairwise(ends.tolist()), strict=True):
        gone = np.abs(contour.points[first : last + 1, axis] - contour.points[first, axis])
        near = min(flat, gone[-1] / 4)
        far = np.clip(limits.gap_doubt[axis], 2 * near, gone[-1] / 2)
        own[:] = np.interp([near, far, gone[-1] - near], gone, contour.arc[first : last + 1])
    middle, length = (marks[:-1, 2] + marks[1:, 0]) / 2, marks[1:, 0] - marks[:-1, 2]
    speed = np.minimum(contour.feed[contour.segment_at(middle)], norm(limits.velocity))
    needed = speed * (quick + slow)
    length = np.minimum(length, np.clip(length / 2, 1.01 * needed, 3 * needed))
    crossings = middle[:, None] + length[:, None] * [-0.5, 0.5]
    return _Turns(ways, crossings, marks[: len(marks) if slow else 0, :2])


def _nearest(knots: Floats, times: Floats) -> Floats:
    return knots[np.interp(times, knots, np.arange(len(knots))).round().astype(np.int64)]
