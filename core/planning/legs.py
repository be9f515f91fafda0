"""Dividing a long course into legs that are planned apart and meet exactly.

Legs meet where the tool cruises at its feed, which depends only on the path nearby. Each leg is
planned from rest to rest with some of its neighbours' path, and then cut at the joints.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any, Protocol

import numpy as np

from precontour.core.arrays import Floats, batched
from precontour.core.errors import NoResultError
from precontour.core.planning.course import Course
from precontour.core.planning.nodes import Nodes
from precontour.core.planning.outline import Outline, is_too_short_to_solve, outline
from precontour.core.planning.revision import parts_of, patched, patches_of
from precontour.core.planning.safe_plan import corner_speeds, safe_plan
from precontour.core.planning.shaping import Shaped
from precontour.core.planning.stretches import stretches
from precontour.core.planning.trajectory import Trajectory
from precontour.core.planning.windows import Method, Piece, solve_stretches

LEG_SEGMENTS = 1000
_OVERLAP = 100  # segments that two legs share
_SEGMENTS_AT_ONCE, _PER_COURSE = 3200, 20
_NODES_A_TASK, _TASKS = 2048, 8


Joint = tuple[int, float]  # the first segment of an overlap, and the contour arc length in it


class Mapper(Protocol):
    """Like `map`, perhaps on several cores."""

    def __call__(
        self, function: Callable[[Any], Any], items: Iterable[Any], /
    ) -> Iterator[Any]: ...


@dataclass(frozen=True, eq=False)
class Leg:
    course: Course
    # Contour arc lengths of its joints; None at an end of the whole course.
    start: float | None = None
    end: float | None = None
    # Its motion before a repair, and the (n, 2) contour arc lengths between which it has changed.
    earlier: tuple[Trajectory, Floats] | None = None


@dataclass(eq=False)
class Planned:
    trajectory: Trajectory
    unsolved: Floats  # (n, 2) contour arc lengths between which the solver failed

    def moved(self, leg: Leg, twin: Leg) -> "Planned":
        own, way = self.trajectory, twin.course.points[0] - leg.course.points[0]
        arc = twin.course.contour_arc[0] - leg.course.contour_arc[0]
        motion = replace(own, arc=own.arc + arc, position=own.position + way)
        return Planned(motion, self.unsolved + arc)


def legs_of(
    course: Course, marks: Floats, first_joints: Callable[[list[Course]], list[Joint | None]]
) -> list[Leg]:
    """With a joint at the first cruise after each of these contour arc lengths, if there is one."""
    count = len(course.feed)
    edges = [*np.searchsorted(course.contour_arc, marks).tolist(), count]
    edges = [min(edge, count - _OVERLAP) for edge in edges]
    spans = [(first, stop) for first, stop in pairwise(edges) if stop - first >= _OVERLAP]
    found = first_joints([course.part(*span) for span in spans])
    joints = [
        (first + joint[0], first + joint[0] + _OVERLAP, joint[1])
        for (first, _), joint in zip(spans, found, strict=True)
        if joint
    ]
    return [
        Leg(course.part(first, stop), start, end)
        for (first, _, start), (_, stop, end) in pairwise([(0, 0, None), *joints, (0, count, None)])
    ]


def rejoined(course: Course, legs: list[Leg], failed: list[bool]) -> list[Leg]:
    """With each failed leg and its neighbours made one."""
    merged: list[Leg] = legs[:1]
    for leg, (before, own) in zip(legs[1:], pairwise(failed), strict=True):
        if before or own:
            earlier = merged.pop()
            ends = earlier.course.contour_arc[0], leg.course.contour_arc[-1]
            leg = Leg(
                course.part(*np.searchsorted(course.contour_arc, ends)), earlier.start, leg.end
            )
        merged.append(leg)
    return merged


def alike(courses: Sequence[Course]) -> list[list[int]]:
    """These in batches that can be joined, and planned at once."""
    kinds: dict[str | int, list[int]] = {}
    for index, course in enumerate(courses):
        alone = course.limits.has_modes or is_too_short_to_solve(course)
        kinds.setdefault(index if alone else course.limits.text, []).append(index)
    return [
        own[batch]
        for own in kinds.values()
        for batch in batched([len(courses[i].feed) + _PER_COURSE for i in own], _SEGMENTS_AT_ONCE)
    ]


def first_joints(courses: Sequence[Course]) -> list[Joint | None]:
    joints: list[Joint | None] = [None] * len(courses)
    for first in range(0, max(len(course.feed) for course in courses), _OVERLAP):
        open_ = [
            index
            for index, course in enumerate(courses)
            if joints[index] is None and first + _OVERLAP <= len(course.feed)
        ]
        parts = [courses[index].part(first, first + _OVERLAP) for index in open_]
        for batch in alike(parts):
            for run, arc in _cruises(Course.joined([parts[i] for i in batch])).items():
                joints[open_[batch[run]]] = first, arc
    return joints


def _cruises(course: Course) -> dict[int, float]:
    """The contour arc length in the middle of the longest cruise of each run that has one."""
    safe = safe_plan(course, corner_speeds(course))
    bounds, _, _ = stretches(safe, Shaped(safe) if course.limits.has_modes else None)
    run = safe.spans[1:, 0].searchsorted(bounds[:, 0], "right")
    cruises = np.flatnonzero(run[1:] == run[:-1])
    cruises = cruises[np.argsort(bounds[cruises + 1, 0] - bounds[cruises, 1], kind="stable")]
    middle = safe.profile.arc_at((bounds[cruises + 1, 0] + bounds[cruises, 1]) / 2)
    arc = np.interp(middle, course.arc, course.contour_arc)
    return dict(zip(run[cruises].tolist(), arc.tolist(), strict=True))


def plan_legs(
    legs: Sequence[Leg], method: Method, map_: Mapper | None = None
) -> list[Planned | None]:
    """They are `alike`. None where, after all, the tool does not cruise at a joint."""
    course = Course.joined([leg.course for leg in legs])
    laid_out = outline(course, method)
    profile, spans = laid_out.safe.profile, laid_out.spans.copy()
    for given, span, points in zip(legs, spans, course.runs.slices, strict=True):
        for side, joint in enumerate((given.start, given.end)):
            if joint is not None:
                arc = np.interp([joint], course.contour_arc[points], course.arc[points])
                span[side] = profile.time_at(arc)[0]
    starts, ends = np.reshape([nodes.time[[0, -1]] for nodes in laid_out.stretches], (-1, 2)).T
    first, stop = starts.searchsorted(spans.T)
    cruising = np.flatnonzero(
        (starts.searchsorted(spans) <= ends.searchsorted(spans, "right")).all(1)
    )
    own = {leg: laid_out.stretches[first[leg] : stop[leg]] for leg in cruising.tolist()}
    solving = _Solving(laid_out, own, spans, method, map_)
    earlier = {leg: before for leg in own if (before := legs[leg].earlier) and own[leg]}
    planned = {
        leg: Planned(motion, np.empty((0, 2)))
        for leg, (motion, failed) in solving.patched(earlier).items()
        if len(failed) == 0
    }
    planned |= solving.anew([leg for leg in own if leg not in planned])
    return [planned.get(leg) for leg in range(len(legs))]


@dataclass(frozen=True, eq=False)
class _Solving:
    """Several legs at once, each known by its number."""

    laid_out: Outline
    stretches: dict[int, list[Nodes]]
    spans: Floats
    method: Method
    map_: Mapper | None

    def anew(self, legs: list[int]) -> dict[int, Planned]:
        laid_out, limits = self.laid_out, self.laid_out.course.limits
        divided = [parts_of(nodes, limits) for leg in legs for nodes in self.stretches[leg]]
        tried = iter(self._solved([*chain(*divided)]))
        found = [[piece for _ in parts for piece in next(tried)] for parts in divided]
        hard = [i for i, own in enumerate(found) if len(own) == 1 and not own[0].solution]
        again = self._solved([laid_out.refined(divided[i][0]) for i in hard], insist=True)
        for index, own in zip(hard, again, strict=True):
            found[index] = own
        each, planned, seams = zip(found, divided, strict=True), {}, {}
        by_leg = [[next(each) for _ in self.stretches[leg]] for leg in legs]
        pieces = [[piece for own, _ in whole for piece in own] for whole in by_leg]
        motions = laid_out.assemble(pieces, self.spans[legs])
        for leg, whole, own, motion in zip(legs, by_leg, pieces, motions, strict=True):
            failed = self._arcs([(p.start, p.end) for p in own if not p.solution])
            if len(failed) and laid_out.is_hopeless:
                cause = "no motion holds the tolerance on this machine, however slow"
                raise NoResultError(cause, "Widen the tolerance, or narrow `varies` by measuring")
            planned[leg] = Planned(motion, failed)
            if inner := [part.contour_arc[[0, 0]] for _, parts in whole for part in parts[1:]]:
                # A part that could not reach its seams is solved without them.
                seams[leg] = motion, np.vstack([inner, failed])
        for leg, (motion, failed) in self.patched(seams).items():
            unsolved = planned[leg].unsolved
            left = failed.ravel().searchsorted(unsolved.mean(axis=1)) % 2 > 0
            planned[leg] = Planned(motion, unsolved[left])
        return planned

    def patched(
        self, earlier: dict[int, tuple[Trajectory, Floats]]
    ) -> dict[int, tuple[Trajectory, Floats]]:
        """Each motion solved again between those (n, 2) arc lengths. And where that failed."""
        limits, revised = self.laid_out.course.limits, {}
        wanted = {
            leg: patches_of(*before, self.stretches[leg], self.spans[leg], limits)
            for leg, before in earlier.items()
        }
        solved = iter(
            self._solved([n for own in wanted.values() for p in own for n in p.stretches])
        )
        for leg, patches in wanted.items():
            pieces = {p: [piece for _ in p.stretches for piece in next(solved)] for p in patches}
            good = {p: own for p, own in pieces.items() if all(piece.solution for piece in own)}
            new = self.laid_out.assemble([*good.values()], np.array([p.span for p in good]))
            failed = self._arcs([patch.span for patch in patches if patch not in good])
            revised[leg] = patched(earlier[leg][0], [*good], new), failed
        return revised

    def _solved(self, stretches: list[Nodes], insist: bool = False) -> list[list[Piece]]:
        limits, sizes = self.laid_out.course.limits, [len(nodes) for nodes in stretches]
        task = partial(solve_stretches, limits=limits, method=self.method, insist=insist)
        most = min(_NODES_A_TASK, sum(sizes) / _TASKS) if self.map_ else sum(sizes)
        batches = [stretches[batch] for batch in batched(sizes, most)]
        return [*chain.from_iterable((self.map_ or map)(task, batches))]

    def _arcs(self, times: list[tuple[float, float]]) -> Floats:
        """On the contour, from times of the safe plan."""
        course, arc = self.laid_out.course, self.laid_out.safe.profile.arc_at(np.ravel(times))
        return np.asarray(np.interp(arc, course.arc, course.contour_arc)).reshape(-1, 2)
