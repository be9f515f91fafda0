"""Patches: a motion is solved again in places, between states that it already has.

That mends what a repair has changed. It also heals the seams of a long stretch that was solved in
parts: on several cores, or without an axis that stands still. Those end on the slow safe plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from precontour.core.arrays import Floats, Ints, merged, norm, runs
from precontour.core.planning.limits import Limits
from precontour.core.planning.nodes import Nodes
from precontour.core.planning.trajectory import Trajectory
from precontour.core.planning.windows import SHORTEST_STRETCH

_SEAM_EVERY = 3000  # nodes
_LONG_STANDSTILL = 160  # nodes for which an axis must stand still, to be worth two patches
_SAME_PLACE = 1e-7  # mm
_CORNERS, _SWINGS = 5, 2.5  # on either side of a change, in which the motion can part and rejoin
_ROOM = 1.05  # beside a given state, whose ringing the solver knew only roughly


@dataclass(frozen=True, eq=False)
class Patch:
    """What is to replace an earlier motion between two of its knots."""

    knots: tuple[int, int]
    span: tuple[float, float]  # in the safe plan's time
    stretches: list[Nodes]  # the first and the last may start and end in the earlier states


def parts_of(nodes: Nodes, limits: Limits) -> list[Nodes]:
    """Of a stretch. With states, the safe plan rings in a way that no solution could join."""
    edges = [0, last := len(nodes) - 1]
    if last > _LONG_STANDSTILL and len(limits.poles) == 0:
        edges = sorted({*edges, *_standstills(nodes)})
        edges += [seam for part in pairwise(edges) for seam in _shared(nodes, *part, limits)]
    return [nodes[first : end + 1] for first, end in pairwise(sorted(edges))]


def _standstills(nodes: Nodes) -> list[int]:
    """The ends of the long runs in which one axis stands still, if they are most of the stretch."""
    best, most, margin = list[int](), len(nodes) // 2, SHORTEST_STRETCH // 2
    for moves in nodes.moving.T:
        first, stop = runs(~moves)
        long = (stop - first >= _LONG_STANDSTILL) & moves.any()
        if (count := int((stop - first)[long].sum())) > most:
            first = np.maximum(first[long & (first > 0)] + margin, SHORTEST_STRETCH)
            last = (
                np.minimum(stop[long & (stop < len(nodes))] - margin, len(nodes) - 2 * margin) - 1
            )
            best, most = [*first.tolist(), *last.tolist()], count
    return best


def _shared(nodes: Nodes, first: int, last: int, limits: Limits) -> list[int]:
    """Seams between these nodes, where the safe plan is nearest to the likely motion."""
    seams, reach = [], _SEAM_EVERY // 3
    for middle in range(first + _SEAM_EVERY, last - _SEAM_EVERY + 1, _SEAM_EVERY):
        near = nodes[middle - reach : middle + reach]
        likely = norm(near.chord) / np.maximum(near.likely_step, 1e-12)
        cost = np.maximum(likely - norm(near.velocity), 0)
        cost += norm(near.acceleration) * limits.corner_time
        seams.append(middle - reach + int(cost.argmin()))
    return seams


def patches_of(
    earlier: Trajectory, changed: Floats, stretches: Sequence[Nodes], span: Floats, limits: Limits
) -> list[Patch]:
    """`changed` is (n, 2) contour arc lengths. `stretches` and `span` are the whole leg's."""
    # A patch can end on a node that is one of the earlier knots, or on an end of the leg.
    ends = [(0, 0, 0)]
    for index, nodes in enumerate(stretches):
        row = np.arange(SHORTEST_STRETCH, len(nodes) - SHORTEST_STRETCH)
        knot = earlier.arc.searchsorted(nodes.contour_arc[row] - _SAME_PLACE)
        same = np.abs(earlier.arc.take(knot, mode="clip") - nodes.contour_arc[row]) < _SAME_PLACE
        ends += zip(knot[same].tolist(), [index] * same.sum(), row[same].tolist(), strict=True)
    ends.append((len(earlier.time) - 1, len(stretches) - 1, -1))
    knots: Ints = np.array(ends)[:, 0]

    times = np.interp(changed, earlier.arc, earlier.time)
    speed = np.interp(times, earlier.time, norm(earlier.velocity))
    reach = speed / limits.acceleration.min() + _CORNERS * limits.corner_time
    reach += _SWINGS * 2 * np.pi / np.abs(limits.poles).min(initial=np.inf)
    first, last = earlier.time[knots].searchsorted(times + reach * [-1, 1]).T
    first, last = merged((first - 1).clip(0), last.clip(max=len(ends) - 1), SHORTEST_STRETCH)

    ringing = np.zeros((*earlier.position.shape, 2 * max(len(f.poles) for f in limits.flexures)))
    for axis, flexure in enumerate(limits.flexures):
        states = flexure.states(earlier.time, earlier.acceleration[:, axis]).view(np.float64)
        ringing[:, axis, : states.shape[1]] = states
    patches = []
    for opening, closing in zip(first.tolist(), last.tolist(), strict=True):
        (low, since, start), (high, until, stop) = ends[opening], ends[closing]
        own, times = list(stretches[since : until + 1]), span.copy()
        if stop > 0:
            own[-1] = _pinned(own[-1][: stop + 1], -1, earlier[high : high + 1], ringing[high])
            times[1] = own[-1].time[-1]
        if start > 0:
            own[0] = _pinned(own[0][start:], 0, earlier[low : low + 1], ringing[low])
            times[0] = own[0].time[0]
        patches.append(Patch((low, high), (times[0], times[1]), own))
    return patches


def _pinned(nodes: Nodes, end: int, state: Trajectory, ringing: Floats) -> Nodes:
    nodes = nodes[np.arange(len(nodes))]
    nodes.offset[end], nodes.ringing[end] = state.position[0] - nodes.point[end], ringing
    nodes.velocity[end], nodes.acceleration[end] = state.velocity[0], state.acceleration[0]
    nodes.quiet[end] = 0
    nodes.radius[:: 2 * end + 1][: SHORTEST_STRETCH // 2] *= _ROOM if ringing.size else 1
    return nodes


def patched(earlier: Trajectory, patches: Sequence[Patch], new: Sequence[Trajectory]) -> Trajectory:
    parts, done = [], 0
    for patch, motion in zip(patches, new, strict=True):
        parts += [earlier[done : patch.knots[0] + 1], motion]
        done = patch.knots[1]
    return Trajectory.joined([part for part in (*parts, earlier[done:]) if len(part.time) > 1])
