"""From contours to plans: stops, then legs, then the solver, on as many cores as are given."""

from collections.abc import Hashable, Sequence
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
    """Remembers its legs, so that a repair solves only what it has changed."""

    def __init__(self, map_: Mapper = map, quiet_map: Mapper = map) -> None:
        """`map_` is for the solving, and `quiet_map` for small tasks that show no progress."""
        self._map, self._quiet_map = map_, quiet_map
        self._planned: dict[Hashable, tuple[Course, Planned]] = {}  # by where each leg lies
        self._joints: dict[Hashable, Joint | None] = {}

    def plan(self, orders: Sequence[Order], method: Method) -> list[Plan]:
        courses: list[list[Course | None]] = [[] for _ in orders]
        legs: dict[Course, list[Leg]] = {}
        places: dict[Course, Hashable] = {}
        routes = [route_of(contour, limits) for contour, limits, _ in orders]
        for own, route, (given, limits, caution) in zip(courses, routes, orders, strict=True):
            for first, stop in pairwise(given.rests):
                own.append(course := course_of(route, slice(first, stop), limits, caution))
                if course:
                    # Marks on the contour stay where they are when a repair changes the course.
                    marks = route.contour.arc[first:stop:LEG_SEGMENTS][1:]
                    legs[course] = legs_of(course, marks, self._first_joints)
                    places[course] = given, limits.text, first
        parts: dict[Course | None, list[Planned]] = {None: []}
        while legs:
            keys = {leg: (places[c], leg.start, leg.end) for c in legs for leg in legs[c]}
            self._solve({key: leg for leg, key in keys.items()}, method)
            for course, each in list(legs.items()):
                failed = [keys[leg] not in self._planned for leg in each]
                if any(failed):
                    legs[course] = rejoined(course, each, failed)
                else:
                    parts[course] = [self._planned[keys[leg]][1] for leg in legs.pop(course)]
        return [
            _assemble(route, [parts[course] for course in each])
            for route, each in zip(routes, courses, strict=True)
        ]

    def _first_joints(self, courses: list[Course]) -> list[Joint | None]:
        """A course that was searched in an earlier round is not searched again."""
        by_key = [((course.key, course.contour_arc[0]), course) for course in courses]
        new = {key: course for key, course in by_key if key not in self._joints}
        unknown = list(new.values())
        batches = [unknown[batch] for batch in batched([1] * len(new), _SEARCHED_AT_ONCE)]
        found = chain.from_iterable(self._quiet_map(first_joints, batches))
        self._joints.update(zip(new, found, strict=True))
        return [self._joints[key] for key, _ in by_key]

    def _solve(self, legs: dict[Hashable, Leg], method: Method) -> None:
        for key in legs.keys() & self._planned.keys():
            course, planned = self._planned[key]
            if len(changed := course.changes(legs[key].course)) == 0:
                del legs[key]
                continue
            del self._planned[key]
            if len(planned.unsolved) == 0:
                legs[key] = replace(legs[key], earlier=(planned.trajectory, changed))
        # What repeats, as a hole does in a row of them, is planned once.
        twins: dict[Hashable, list[Hashable]] = {}
        for key, leg in legs.items():
            is_whole = leg.start is leg.end is None
            twins.setdefault(leg.course.key if is_whole else key, []).append(key)
        others = {own[0]: own[1:] for own in twins.values()}
        keys = list(others)
        batches = [[keys[i] for i in each] for each in alike([legs[key].course for key in keys])]
        sizes = [sum(len(legs[key].course.feed) for key in own) for own in batches]
        shared = [size > _SHARED_LEG or len(sizes) == 1 for size in sizes]
        whole = [own for own, is_shared in zip(batches, shared, strict=True) if not is_shared]
        tasks = [[legs[key] for key in own] for own in whole]
        found = [*chain.from_iterable(self._map(partial(plan_legs, method=method), tasks))]
        for own in compress(batches, shared):
            sharing = None if self._map is map else self._map
            found += plan_legs([legs[key] for key in own], method, sharing)
        for key, new in zip(chain(*whole, *compress(batches, shared)), found, strict=True):
            if new:
                self._planned[key] = legs[key].course, new
                for twin in others[key]:
                    self._planned[twin] = legs[twin].course, new.moved(legs[key], legs[twin])


def _assemble(route: Route, runs: list[list[Planned]]) -> Plan:
    """Put the runs between stops end to end, with the dwells between them."""
    contour, limits, stops, rests = route.contour, route.limits, route.contour.rests, route.rests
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
