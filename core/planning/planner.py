"""From contours to plans: stops, then legs, then the solver, on as many cores as are given."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, chain, compress, pairwise

import numpy as np

from precontour.core.arrays import batched
from precontour.core.contour import Contour
from precontour.core.planning.course import Caution, Course, course_of
from precontour.core.planning.gaps import Route, route_of
from precontour.core.planning.legs import (
    LEG_SEGMENTS,
    Joint,
    Leg,
    Mapper,
    Planned,
    alike,
    first_joints,
    legs_of,
    plan_legs,
    rejoined,
)
from precontour.core.planning.limits import Limits
from precontour.core.planning.plan import Plan
from precontour.core.planning.shaping import tool_motion
from precontour.core.planning.trajectory import Trajectory
from precontour.core.planning.windows import Method

Order = tuple[Contour, Limits, Caution]
_SHARED_LEG = 8 * LEG_SEGMENTS  # a larger batch, or the only one, shares its stretches among cores
_SEARCHED_AT_ONCE = 24  # joints


class Planner:
    """Remembers the legs of its last call, so that a repair solves only what it has changed."""

    def __init__(self, map_: Mapper = map, quiet_map: Mapper = map) -> None:
        """`map_` is for the solving, and `quiet_map` for small tasks that show no progress."""
        self._map, self._quiet_map = map_, quiet_map
        self._planned: dict[bytes, Planned | None] = {}
        self._joints: dict[bytes, Joint | None] = {}

    def plan(self, orders: Sequence[Order], method: Method) -> list[Plan]:
        courses: list[list[Course | None]] = [[] for _ in orders]
        legs: dict[Course, list[Leg]] = {}
        routes = [route_of(contour, limits) for contour, limits, _ in orders]
        for own, route, (_, limits, caution) in zip(courses, routes, orders, strict=True):
            contour = route.contour
            for first, stop in pairwise(contour.rests):
                own.append(course := course_of(route, slice(first, stop), limits, caution))
                if course:
                    # Marks on the contour stay where they are when a repair changes the course.
                    marks = contour.arc[first:stop:LEG_SEGMENTS][1:]
                    legs[course] = legs_of(course, marks, self._first_joints)
        remembered, self._planned = self._planned, {}
        parts: dict[Course | None, list[Planned]] = {None: []}
        while legs:
            keys = {leg: _key(leg) for each in legs.values() for leg in each}
            self._planned |= {key: remembered[key] for key in keys.values() if key in remembered}
            new = {key: leg for leg, key in keys.items() if key not in self._planned}
            self._solve(new, method)
            for course, each in list(legs.items()):
                found = [self._planned[keys[leg]] for leg in each]
                parts[course] = [part for part in found if part]
                if None in found:
                    legs[course] = rejoined(course, each, [part is None for part in found])
                else:
                    del legs[course]
        return [
            _assemble(route, limits, [parts[course] for course in each])
            for route, (_, limits, _), each in zip(routes, orders, courses, strict=True)
        ]

    def _first_joints(self, courses: list[Course]) -> list[Joint | None]:
        """A course that was searched in an earlier round is not searched again."""
        by_key = [(_key(Leg(course)), course) for course in courses]
        new = {key: course for key, course in by_key if key not in self._joints}
        unknown = list(new.values())
        batches = [unknown[batch] for batch in batched([1] * len(new), _SEARCHED_AT_ONCE)]
        found = chain.from_iterable(self._quiet_map(first_joints, batches))
        self._joints.update(zip(new, found, strict=True))
        return [self._joints[key] for key, _ in by_key]

    def _solve(self, legs: dict[bytes, Leg], method: Method) -> None:
        keys = list(legs)
        batches = [[keys[i] for i in each] for each in alike([leg.course for leg in legs.values()])]
        sizes = [sum(len(legs[key].course.feed) for key in own) for own in batches]
        shared = [size > _SHARED_LEG or len(sizes) == 1 for size in sizes]
        whole = [own for own, is_shared in zip(batches, shared, strict=True) if not is_shared]
        tasks = [[legs[key] for key in own] for own in whole]
        found = chain.from_iterable(self._map(partial(plan_legs, method=method), tasks))
        self._planned.update(zip(chain(*whole), found, strict=True))
        for own in compress(batches, shared):
            sharing = None if self._map is map else self._map
            planned = plan_legs([legs[key] for key in own], method, sharing)
            self._planned.update(zip(own, planned, strict=True))


def _key(leg: Leg) -> bytes:
    return hashlib.blake2b(leg.course.text + repr((leg.start, leg.end)).encode()).digest()


def _assemble(route: Route, limits: Limits, runs: list[list[Planned]]) -> Plan:
    """Put the runs between stops end to end, with the dwells between them."""
    contour, stops, rests = route.contour, route.contour.rests, route.rests
    parts = [Trajectory.resting(contour.points[0], 0.0, 0.0)]
    arrival, departure, now = [], [], 0.0
    for stop, run in zip(stops, [*runs, []], strict=True):
        dwell = rests.get(stop, 0.0)
        arrival.append(now)
        departure.append(now + dwell)
        if dwell:
            parts.append(Trajectory.resting(contour.points[stop], contour.arc[stop], dwell))
        parts += [planned.trajectory for planned in run]
        now += dwell + sum(planned.trajectory.duration for planned in run)
    unsolved = np.concatenate([np.empty((0, 2)), *(part.unsolved for run in runs for part in run)])
    lines = dict.fromkeys(map(tuple, contour.source_line[contour.segment_at(unsolved)].tolist()))
    times = np.array(arrival), np.array(departure)
    motor = tool = Trajectory.joined(parts)
    # The legs are remembered, and should take no memory of their own.
    ends = dict(zip(parts, accumulate(len(part.time) - 1 for part in parts), strict=True))
    for planned in chain(*runs):
        own, end = planned.trajectory, ends[planned.trajectory]
        planned.trajectory = replace(motor[end + 1 - len(own.time) : end + 1], time=own.time)
    if limits.has_modes:
        tool = tool_motion(motor, limits.flexures, limits.ringing_step)
    motor = route.motors(motor)
    return Plan(contour, tool, motor, limits.astray, limits.box, np.array(stops), *times, (*lines,))
