"""Solving stretches of any length in overlapping windows, one of each stretch at a time."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field

import numpy as np

from precontour.core.arrays import Floats, Groups, dot, norm, ranges, running_total
from precontour.core.nlp.form import Weights
from precontour.core.nlp.solver import SolverName, solve
from precontour.core.planning.limits import Limits
from precontour.core.planning.nodes import Nodes
from precontour.core.planning.sampling import Spacing
from precontour.core.planning.trajectory import Trajectory
from precontour.core.planning.transcription import first_guess, transcribe

# Numbers of intervals.
SHORTEST_STRETCH = 8
_LEAST_OVERLAP = 8
_MOST_SPLITS = 3  # of a stretch, and of its parts in turn, around windows that fail
# Nodes times their variables squared. Beyond it IPOPT takes minutes, and a repair is quicker.
_MOST_FOR_IPOPT = 250_000


@dataclass(frozen=True)
class Method:
    weights: Weights = field(default_factory=Weights)
    solver: SolverName = "banded"
    spacing: Spacing = field(default_factory=Spacing)
    with_ipopt: bool = True  # to take over where the banded solver fails
    window: int = 256  # intervals; more where braking would take up most of a window


@dataclass(frozen=True, eq=False)
class Piece:
    """What replaces the safe plan between two of its times. None where the solver failed."""

    start: float
    end: float
    solution: Trajectory | None


@dataclass(frozen=True)
class _Order:
    """A window that is to be solved."""

    first: int  # of the rows of all stretches
    intervals: int
    pinned_end: bool
    solver: SolverName


def solve_stretches(
    stretches: Sequence[Nodes],
    limits: Limits,
    method: Method,
    insist: bool,
    splits: int = _MOST_SPLITS,
) -> list[list[Piece]]:
    """For each, the fastest motion between the safe plan's states at both ends.

    With `insist`, IPOPT takes over a window that fails, and what it too cannot solve is left out.
    """
    solved: list[list[Piece]] = [[] for _ in stretches]
    for axes, own in _by_moving_axes(stretches).items():
        nodes, moving = Nodes.joined([stretches[index] for index in own]), np.array(axes)
        groups = Groups.of([len(stretches[index]) for index in own])
        values, failures = _values(
            nodes.of_axes(moving), groups, limits.of_axes(moving), method, insist
        )
        states = np.zeros((3, *nodes.point.shape))
        states[:, :, moving] = np.hsplit(values[:, : 3 * len(moving)], 3)
        states[0] += nodes.point
        for index, rows, failed in zip(own, groups.slices, failures, strict=True):
            stretch, solution = stretches[index], None
            if failed is None:
                time = running_total(values[rows, -1][:-1])
                solution = Trajectory(time, stretch.contour_arc, *states[:, rows])
            solved[index] = [Piece(stretch.time[0], stretch.time[-1], solution)]
            if failed is not None and insist and splits and not limits.has_modes:
                solved[index] = _around(stretch, failed, limits, method, splits - 1)
    return solved


def _by_moving_axes(stretches: Sequence[Nodes]) -> dict[tuple[int, ...], list[int]]:
    alike: dict[tuple[int, ...], list[int]] = {}
    for index, nodes in enumerate(stretches):
        alike.setdefault(tuple(np.flatnonzero(nodes.moving.any(axis=0)).tolist()), []).append(index)
    return alike


def _around(nodes: Nodes, failed: int, limits: Limits, method: Method, splits: int) -> list[Piece]:
    """Leave the safe plan in place around one node, and solve what lies on either side."""
    first, last = failed - SHORTEST_STRETCH // 2, failed + SHORTEST_STRETCH // 2
    before, after = first >= SHORTEST_STRETCH, len(nodes) - last > SHORTEST_STRETCH
    sides = [nodes[: first + 1]] * before + [nodes[last:]] * after
    solved = solve_stretches(sides, limits, method, True, splits)
    left = Piece(nodes.time[first if before else 0], nodes.time[last if after else -1], None)
    return [*(solved[0] if before else []), left, *(solved[-1] if after else [])]


def _values(
    nodes: Nodes, stretches: Groups, limits: Limits, method: Method, insist: bool
) -> tuple[Floats, list[int | None]]:
    """At all nodes, and for each stretch the middle of the window that failed, if one did."""
    values = first_guess(nodes, stretches, limits)
    walks = [_recede(nodes, values, rows, limits, method, insist) for rows in stretches.slices]
    orders = {index: next(walk) for index, walk in enumerate(walks)}
    failures: list[int | None] = [None] * len(walks)
    while orders:
        solver = next(iter(orders.values())).solver
        due = {index: order for index, order in orders.items() if order.solver == solver}
        for index, solved in zip(
            due, _solve(list(due.values()), nodes, values, limits, method.weights), strict=True
        ):
            try:
                orders[index] = walks[index].send(solved)
            except StopIteration as end:
                failures[index] = end.value
                del orders[index]
    return values, failures


def _solve(
    orders: list[_Order], nodes: Nodes, values: Floats, limits: Limits, weights: Weights
) -> list[bool]:
    """Which of these windows were solved. Their solutions are put into `values`."""
    groups = Groups.of([order.intervals + 1 for order in orders])
    _, rows = ranges(np.array([order.first for order in orders]), groups.sizes)
    pinned = [order.pinned_end for order in orders]
    windows, scale = transcribe(nodes[rows], values[rows], groups, pinned, limits, weights)
    solutions = solve(windows, orders[0].solver)
    for order, own, solution in zip(orders, groups.slices, solutions, strict=True):
        if solution is not None:
            found = solution * scale[own]
            values[order.first + 1 : order.first + order.intervals] = found[1:-1]
            values[order.first, -1] = found[0, -1]
    return [solution is not None for solution in solutions]


def _recede(
    nodes: Nodes, values: Floats, stretch: slice, limits: Limits, method: Method, insist: bool
) -> Generator[_Order, bool, int | None]:
    """Orders the windows of a stretch, and is told whether each was solved.

    Each window starts from a state of the one before, early enough that its end was not felt.
    """
    start, end, size, kept, earlier = stretch.start, stretch.stop - 1, method.window, 0, None
    while True:
        last = end - start <= 1.25 * size
        size = end - start if last else size
        if (
            not last
            and (kept := size - _felt_intervals(nodes[start : start + size + 1], limits)) < size / 2
        ):
            size *= 2
            continue
        solved = yield _Order(start, size, last, method.solver)
        if not solved and earlier is not None:
            # The window before may have left no way on. Solve both as one.
            start, size, earlier = earlier, start + size - earlier, None
            continue
        affordable = (size + 1) * values.shape[1] ** 2 <= _MOST_FOR_IPOPT
        if not solved and insist and method.with_ipopt and affordable:
            solved = yield _Order(start, size, last, "ipopt")
        if not solved:
            return int(start - stretch.start + size // 2)
        if last:
            return None
        earlier, size = start, method.window
        start += _not_braking(values[start : start + kept + 1], len(limits.flexures))


def _not_braking(values: Floats, axes: int) -> int:
    """The last node, or one shortly before it. Full braking leaves a solver no room at all."""
    first = len(values) - max(len(values) // 8, 1)
    _, velocity, acceleration = np.hsplit(values[first:, : 3 * axes], 3)
    free = np.flatnonzero(dot(velocity, acceleration) >= 0)
    return first + int(free[-1]) if len(free) else len(values) - 1


def _felt_intervals(nodes: Nodes, limits: Limits) -> int:
    """How many intervals lie nearer to the end than it takes to slow to the safe plan."""
    step = nodes.likely_step[:-1]
    remaining = np.cumsum(step[::-1])[::-1]
    speed = norm(nodes.chord[:-1]) / np.maximum(step, 1e-12)
    ramp = np.minimum(limits.acceleration / limits.jerk, np.sqrt(speed.max() / limits.jerk)).max()
    braking = 0.5 * speed / limits.acceleration.min() + ramp + 2 * limits.corner_time
    braking += 2 * np.pi / np.abs(limits.poles).min(initial=np.inf)
    return max(len(step) - int(np.argmax(np.append(remaining < braking, True))), _LEAST_OVERLAP)
