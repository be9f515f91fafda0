"""Backlash: where each motor crosses its gap.

The plan is made for the carriages, which are kept from turning back except at a crossing, and are
held still for as long as that takes. The motors' motion is theirs plus the crossings.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from precontour.core.arrays import Floats, Ints, interval_of, norm, steps
from precontour.core.contour import Contour
from precontour.core.machine.carriage import pushed
from precontour.core.planning.limits import Limits
from precontour.core.planning.trajectory import Trajectory

# Shares of the room in the band.
_UNCROSSED = 1.0  # by which the path may turn back with no crossing
_FLAT = 0.3  # by which it may move along an axis while that crosses
_SETTLED = 0.2  # of ringing that taking up the gaps may leave
_EFFORT = 0.85  # of the acceleration, for a crossing
# A crossing starts and lands with no speed and no acceleration. And its peak acceleration and jerk.
_STEP, _PEAKS = np.array([0.0, 0, 0, 10, -15, 6]), (5.78, 60.0)
_SAME_TIME = 2e-4  # s


@dataclass(frozen=True, eq=False)
class _Turns:
    """Of one axis."""

    ways: Floats  # (k + 1,) in which the motor pushes at first, and after each crossing
    zones: Floats  # (k, 2) the arc lengths between which it crosses
    seconds: float  # that a crossing needs


@dataclass(frozen=True, eq=False)
class Route:
    """A contour as carriages behind gaps can follow it. At both ends the motors are on it too."""

    contour: Contour
    limits: Limits
    turns: dict[int, _Turns]  # by axis

    @cached_property
    def edges(self) -> Floats:
        """Where crossings start and end. 2.5 is the middle of segment 2."""
        zones = np.concatenate([np.empty(0), *(own.zones.ravel() for own in self.turns.values())])
        arc = self.contour.arc
        return np.unique(np.interp(zones, arc, np.arange(len(arc))).round(9))

    def at(self, place: Floats) -> tuple[Floats, Floats]:
        """The speed that leaves time to cross, and (n, axes) the ways that the motors push."""
        creep, ways = np.full(len(place), np.inf), np.zeros((len(place), len(self.contour.axes)))
        segment, share = np.divmod(place, 1)
        first, last = self.contour.arc[segment.astype(np.int64) + np.array([[0], [1]])]
        for axis, own in self.turns.items():
            passed = own.zones.ravel().searchsorted(first + share * (last - first))
            crossing = passed % 2 > 0
            ways[:, axis] = own.ways[passed // 2] * ~crossing
            speed = steps(own.zones.T)[0, passed[crossing] // 2] / own.seconds
            creep[crossing] = np.minimum(creep[crossing], speed)
        return creep, ways

    @cached_property
    def rests(self) -> dict[int, float]:
        """The contour's stops, with time at both ends for the motors to leave or join its points."""
        rests = dict(self.contour.stops)
        if half := self._half:
            last = len(self.contour.feed)
            rests[0], rests[last] = max(rests.get(0, 0), half), max(rests.get(last, 0), half)
        if self.taking_up:
            rests[0] = self.taking_up + self.contour.stops.get(0, 0.0)
        return rests

    @cached_property
    def taking_up(self) -> float:
        """s in which the motors push from either side, and the ringing from that fades."""
        limits = self.limits
        if not (limits.takes_up and limits.gap.any()):
            return 0.0
        fading = math.log(max(norm(limits.gap) / 2 / (_SETTLED * limits.room), 1))
        fading /= -limits.poles.real.max(initial=-np.inf)
        return 2 * self._longest + max(fading, self._longest)

    def motors(self, carriages: Trajectory) -> Trajectory:
        if not (self.turns or self.taking_up):
            return carriages
        schedules = {axis: self._schedule(axis, carriages) for axis in self.limits.gap.nonzero()[0]}
        time = np.unique(np.concatenate([times for times, _ in schedules.values()]))
        time = time[np.diff(time, prepend=-np.inf) > _SAME_TIME]
        nearest = carriages.time[_nearest(carriages.time, time)]
        motors = carriages.with_knots(time[np.abs(time - nearest) > _SAME_TIME])
        for axis, (times, sides) in schedules.items():
            times = motors.time[_nearest(motors.time, times)]
            own, offset = interval_of(times, motors.time), sides * self.limits.gap[axis] / 2
            width = np.maximum(steps(times), _SAME_TIME)[own]
            share = np.clip((motors.time - times[own]) / width, 0, 1)
            motors.position[:, axis] += offset[own]
            for k, column in enumerate(motors.columns[2:]):
                column[:, axis] += steps(offset)[own] * polyval(share, polyder(_STEP, k)) / width**k
        return motors

    def _schedule(self, axis: int, carriages: Trajectory) -> tuple[Floats, Floats]:
        """Rising times, and the side of its gap that the motor is on at each."""
        own, end = (
            self.turns.get(axis, _Turns(np.zeros(1), np.empty((0, 2)), 0.0)),
            carriages.duration,
        )
        start, first = [0, self._half], [0, own.ways[0]]
        if self.taking_up:
            start, first = (
                [0, self._longest, 2 * self._longest, self.taking_up],
                [0, 1, -1, first[1]],
            )
        times = np.interp(own.zones, np.maximum.accumulate(carriages.arc), carriages.time)
        times += np.maximum(own.seconds - steps(times.T).T, 0) * [-0.5, 0.5]
        times = np.r_[start, times.ravel(), end - self._half, end].clip(0, end)
        # Crossings that would overlap meet half-way.
        times = (np.maximum.accumulate(times) + np.minimum.accumulate(times[::-1])[::-1]) / 2
        return times, np.r_[first, own.ways.repeat(2)[1:], 0]

    @cached_property
    def _longest(self) -> float:
        return float(_crossing_times(self.limits).max())

    @cached_property
    def _half(self) -> float:
        """s for half of every gap."""
        return max((own.seconds for own in self.turns.values()), default=0.0) / 2 ** (1 / 3)


def route_of(contour: Contour, limits: Limits) -> Route:
    if not limits.gap.any():
        return Route(contour, limits, {})
    points, runs = contour.points.copy(), {}
    for axis in np.flatnonzero(limits.gap).tolist():
        ends, ways = _runs(points[:, axis], _UNCROSSED * limits.room)
        runs[axis] = ends, ways
        for (first, last), way in zip(pairwise(ends.tolist()), ways.tolist(), strict=True):
            points[first : last + 1, axis] = way * _rising(way * points[first : last + 1, axis])
    moved = norm(points - contour.points)
    leeway = contour.extra_band - np.maximum(moved[:-1], moved[1:])
    contour, seconds = replace(contour, points=points, leeway=leeway), _crossing_times(limits)
    turns = {
        axis: _Turns(ways, _zones(contour, axis, ends, seconds[axis], limits), seconds[axis])
        for axis, (ends, ways) in runs.items()
        if len(ways)
    }
    return Route(contour, limits, turns)


def _crossing_times(limits: Limits) -> Floats:
    share = _EFFORT / (1 + limits.corexy)
    acceleration = limits.acceleration
    if planner := limits.planner:
        acceleration = np.minimum(acceleration, planner.along_bend * planner.acceleration)
    by_acceleration = np.sqrt(_PEAKS[0] * limits.gap / (share * acceleration))
    by_jerk = np.cbrt(_PEAKS[1] * limits.gap / (share * limits.jerk))
    by_velocity = 2 * limits.gap / (share * limits.velocity)
    seconds: Floats = np.maximum.reduce([by_acceleration, by_jerk, by_velocity])
    return seconds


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
    middle[[0, -1]] = values[[0, -1]]
    rising: Floats = middle.clip(values[0], max(values[0], values[-1]))
    rising[-1] = values[-1]
    return rising


def _zones(contour: Contour, axis: int, ends: Ints, seconds: float, limits: Limits) -> Floats:
    """(k, 2) arc lengths about each turn. Where the axis stands for long, the middle of that."""
    values, flats = contour.points[:, axis], np.empty((max(len(ends) - 2, 0), 2))
    for flat, turn, *beside in zip(flats, ends[1:], ends, ends[2:], strict=False):
        for side, end in enumerate(beside):
            run = np.arange(turn, end + 2 * side - 1, 2 * side - 1)
            away = np.abs(values[run] - values[turn])
            flat[side] = np.interp(min(_FLAT * limits.room, away[-1] / 3), away, contour.arc[run])
    middle, length = flats.mean(axis=1), steps(flats.T)[0]
    needed = np.minimum(contour.feed[contour.segment_at(middle)], norm(limits.velocity)) * seconds
    length = np.minimum(length, np.clip(length / 2, 1.01 * needed, 3 * needed))
    zones: Floats = middle[:, None] + length[:, None] * [-0.5, 0.5]
    return zones


def _nearest(knots: Floats, times: Floats) -> Ints:
    return np.interp(times, knots, np.arange(len(knots))).round().astype(np.int64)
