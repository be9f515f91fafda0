"""Planning a leg again only around what a repair has changed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from precontour.core.arrays import Floats, Ints, merged, norm
from precontour.core.planning.limits import Limits
from precontour.core.planning.nodes import Nodes
from precontour.core.planning.trajectory import Trajectory
from precontour.core.planning.windows import SHORTEST_STRETCH

_SAME_PLACE = 1e-7  # mm
_CORNERS, _SWINGS = 5, 2.5  # on either side of a change, in which the motion can part and rejoin
_ROOM = 1.05  # beside a given state, whose ringing the solver knew only roughly


@dataclass(frozen=True, eq=False)
class Patch:
    """What is to replace an earlier motion between two of its knots."""

    knots: tuple[int, int]
    span: tuple[float, float]  # in the safe plan's time
    stretches: list[Nodes]  # the first and the last may start and end in the earlier states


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
