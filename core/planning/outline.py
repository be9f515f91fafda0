"""A course laid out for solving: the safe plan, cut into the parts that the solver may replace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Complexes, Floats, Groups, interval_of, norm, subdivided
from precontour.core.numerics.lookahead import Profile
from precontour.core.planning.course import Course
from precontour.core.planning.limits import Limits
from precontour.core.planning.nodes import Nodes, nodes_at
from precontour.core.planning.safe_plan import corner_speeds, estimate, safe_plan
from precontour.core.planning.sampling import no_longer_than, padded, sample
from precontour.core.planning.shaping import Shaped
from precontour.core.planning.smoothing import Smoothed
from precontour.core.planning.stretches import stretches
from precontour.core.planning.trajectory import Trajectory
from precontour.core.planning.windows import SHORTEST_STRETCH, Method, Piece

_MOST_PARTS = 4
_HOPELESS = 1000  # times the likely duration: the safe plan has found no speed that holds


@dataclass(frozen=True, eq=False)
class Outline:
    course: Course
    safe: Smoothed
    likely: Profile
    stretches: list[Nodes]
    shaped: Trajectory | None  # with modes: the motors' motion that stands for the safe plan

    @property
    def spans(self) -> Floats:
        """(runs, 2) when each starts and ends."""
        return self.safe.spans if self.shaped is None else self.shaped.time[None, [0, -1]]

    @property
    def is_hopeless(self) -> bool:
        return self.safe.profile.duration > _HOPELESS * self.likely.duration

    def refined(self, nodes: Nodes) -> Nodes:
        """The same stretch with its long intervals split.

        Beside a given end state, one long cubic may have no way round the next kink.
        """
        course = self.course
        parts = np.ceil(np.diff(nodes.time) / course.limits.corner_time).clip(1, _MOST_PARTS)
        arc = subdivided(nodes.arc, parts.astype(np.int64))
        likely = self.likely
        if course.limits.has_modes and not self.is_hopeless:
            # The set may need far more time than seemed likely.
            likely = self.safe.profile
            arc = no_longer_than(arc, likely, course.limits.ringing_step, np.zeros(2))
        (finer,) = _nodes(course, self.safe, likely, [arc], nodes.time[None, [0, -1]])
        for name in ("offset", "velocity", "acceleration", "ringing", "quiet"):
            getattr(finer, name)[[0, -1]] = getattr(nodes, name)[[0, -1]]
        return finer

    def assemble(self, pieces: Sequence[Sequence[Piece]], spans: Floats) -> list[Trajectory]:
        """The safe plan in these (n, 2) spans of its time, with the solved pieces put in."""
        layouts: list[list[Trajectory | None]] = []
        unsolved: list[tuple[float, float]] = []
        for own, (reached, end) in zip(pieces, spans.tolist(), strict=True):
            parts: list[Trajectory | None] = []
            layouts.append(parts)
            for piece in [*(piece for piece in own if piece.solution), Piece(end, end, None)]:
                if piece.start > reached:
                    parts.append(None)
                    unsolved.append((reached, piece.start))
                parts += [piece.solution] if piece.solution else []
                reached = piece.end
        safe = iter(self._safe_parts(np.array(unsolved)) if unsolved else [])
        return [Trajectory.joined([part or next(safe) for part in parts]) for parts in layouts]

    def _safe_parts(self, spans: Floats) -> list[Trajectory]:
        def on_contour(part: Trajectory) -> Trajectory:
            course = self.course
            return replace(part, arc=np.interp(part.arc, course.arc, course.contour_arc))

        if self.shaped:
            return [on_contour(self.shaped.between(*span)) for span in spans]
        knots, groups = self.safe.knots(spans)
        whole = on_contour(self.safe.at(knots))
        return [whole[rows] for rows in groups.slices]


def is_too_short_to_solve(course: Course) -> bool:
    return bool(course.arc[-1] < course.band.min() / 10)


def outline(course: Course, method: Method) -> Outline:
    corners = corner_speeds(course)
    safe, likely = safe_plan(course, corners), estimate(course, corners)
    limits = course.limits
    shaped = Shaped(safe) if limits.has_modes else None
    motor = shaped.motor if shaped else None
    if is_too_short_to_solve(course):
        return Outline(course, safe, likely, [], motor)
    bounds, slow, trouble = stretches(safe, shaped)
    arc_bounds = safe.at(bounds.ravel()).arc.reshape(-1, 2)
    runs = Groups.of(np.bincount(course.run_at(arc_bounds[:, 0])))
    arc_bounds[runs.first, 0], arc_bounds[runs.last, 1] = course.ends.T
    arc = sample(course, likely, arc_bounds, method.spacing)
    groups = [arc[first : last + 1] for first, last in np.searchsorted(arc, arc_bounds)]
    groups = [padded(group, likely, SHORTEST_STRETCH) for group in groups]
    if math.isfinite(limits.ringing_step):
        # The motors may have to start before the tool, and go on after it.
        pauses = np.where(np.isin(arc_bounds, course.ends), 3 * limits.ringing_step, 0)
        groups = [
            no_longer_than(group, likely, limits.ringing_step, pause)
            for group, pause in zip(groups, pauses, strict=True)
        ]
    whole = _nodes(course, safe, likely, groups, bounds)
    quiet = np.append(bounds[1:, 0] - bounds[:-1, 1], 0)
    quiet[runs.last] = course.rest_after
    for nodes, seconds in zip(whole, quiet, strict=True):
        nodes.quiet[-1] = seconds
    if shaped:
        _join_to_cruises(whole, shaped, *shaped.cruising_states(slow, trouble), limits)
    return Outline(course, safe, likely, whole, motor)


def _join_to_cruises(
    stretches: list[Nodes],
    shaped: Shaped,
    acceleration: Floats,
    states: list[Complexes],
    limits: Limits,
) -> None:
    """Give each stretch's ends the motor's state, and the ringing, of the cruises beside it."""
    time, knots = np.ravel([nodes.time[[0, -1]] for nodes in stretches]), shaped.motor.time
    ends, before = shaped.motor.states(time), interval_of(knots, time)
    since = (time - knots[before])[:, None]
    jerk = np.diff(acceleration, axis=0)[before] / np.diff(knots)[before, None]
    ringing = np.zeros((len(time), *stretches[0].ringing.shape[1:]))
    for axis, (flexure, state) in enumerate(zip(limits.flexures, states, strict=True)):
        poles = flexure.arrays[0]
        held = jerk[:, axis, None] / poles
        now = held + (state[before] - held) * np.exp(poles * since)
        ringing[1:-1, axis, : 2 * len(poles)] = now[1:-1].view(np.float64)
    for index, nodes in enumerate(stretches):
        own, rows = ends[2 * index : 2 * index + 2], [0, -1]
        nodes.offset[rows] = own.position - nodes.point[rows]
        nodes.velocity[rows], nodes.acceleration[rows] = own.velocity, own.acceleration
        nodes.ringing[rows] = ringing[2 * index : 2 * index + 2]


def _nodes(
    course: Course, safe: Smoothed, likely: Profile, groups: list[Floats], bounds: Floats
) -> list[Nodes]:
    """Stretches from the arc lengths of their nodes, and the (n, 2) times of their ends."""
    arc, stretches = np.concatenate(groups), Groups.of([len(group) for group in groups])
    time = _passing_times(safe, arc)
    time[stretches.first], time[stretches.last] = bounds.T
    nodes = nodes_at(course, arc, stretches, time, safe, likely)
    return [nodes[rows] for rows in stretches.slices]


def _passing_times(safe: Smoothed, arc: Floats) -> Floats:
    """When the smoothed motion reaches each arc length: within its half-width of the plain one."""
    time = safe.profile.time_at(arc)
    low, high = time - safe.half_width, time + safe.half_width
    for _ in range(4):
        state = safe.at(time)
        miss = state.arc - arc
        low, high = np.where(miss < 0, time, low), np.where(miss > 0, time, high)
        speed = np.maximum(safe.profile.speed_at(state.arc), norm(state.velocity))
        newton = time - miss / np.maximum(speed, 1e-9)
        time = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return np.maximum.accumulate(time)
