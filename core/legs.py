"""Dividing a long course into legs that are planned apart and meet exactly.

Half-way along a long straight move the tool is sure to cruise at its feed, whatever lies on either
side. Each leg is planned with the whole of that move, from rest to rest, and then cut there.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.course import Course
from precontour.core.lookahead import along
from precontour.core.outline import outline
from precontour.core.trajectory import Trajectory
from precontour.core.windows import Method, solve_stretch

LEG_SEGMENTS = 1000


class Mapper(Protocol):
    """Like `map`, perhaps on several cores."""

    def __call__(
        self, function: Callable[[Any], Any], items: Iterable[Any], /
    ) -> Iterator[Any]: ...


@dataclass(frozen=True, eq=False)
class Leg:
    course: Course
    flying_start: bool = False  # it begins in the middle of its first segment
    flying_end: bool = False


@dataclass(frozen=True, eq=False)
class Planned:
    trajectory: Trajectory
    unsolved: Floats  # (n, 2) contour arc lengths between which the solver failed


def legs_of(course: Course) -> list[Leg]:
    limits, width, cap = course.limits, course.limits.corner_time, course.cap
    gentle = along(course.tangent, np.minimum(limits.acceleration, limits.jerk * width))
    run_up = cap**2 / (gentle * course.effort) + width * (6 * cap + 2 * gentle * width)
    joints, last = [0], len(cap) - 1
    for segment in np.flatnonzero(np.diff(course.arc) > 2 * run_up).tolist():
        if segment - joints[-1] >= LEG_SEGMENTS and last - segment >= LEG_SEGMENTS // 4:
            joints.append(segment)
    return [Leg(course.part(a, b + 1), a > 0, b < last) for a, b in pairwise([*joints, last])]


def plan_leg(leg: Leg, method: Method, map_: Mapper = map) -> Planned | None:
    """None if, after all, the tool does not cruise where the leg is to be cut."""
    course = leg.course
    laid_out = outline(course, method)
    safe, stretches = laid_out.safe, laid_out.stretches
    start, end = safe.span
    middles = safe.profile.time_at((course.arc[[0, -2]] + course.arc[[1, -1]]) / 2)
    start = middles[0] if leg.flying_start else start
    end = middles[1] if leg.flying_end else end
    cuts = middles[[leg.flying_start, leg.flying_end]]
    if any(nodes.time[0] < cut < nodes.time[-1] for nodes in stretches for cut in cuts):
        return None
    stretches = [nodes for nodes in stretches if start <= nodes.time[0] < end]
    solve = partial(solve_stretch, limits=course.limits, method=method)
    pieces = [piece for solved in map_(solve, stretches) for piece in solved]
    failed = np.ravel([(piece.start, piece.end) for piece in pieces if piece.solution is None])
    unsolved = np.interp(safe.profile.arc_at(failed), course.arc, course.contour_arc)
    return Planned(laid_out.assemble(pieces, start, end), unsolved.reshape(-1, 2))
