"""Dividing a long stretch, so that several cores can share it, and healing it again.

The parts meet on the safe plan, which is too slow. So each seam is solved once more, between
states of the two solutions.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from precontour.core.arrays import norm
from precontour.core.planning.limits import Limits
from precontour.core.planning.nodes import Nodes
from precontour.core.planning.trajectory import Trajectory
from precontour.core.planning.windows import Piece

_SEAM_EVERY = 3000  # nodes
_HEALED = 100  # intervals on either side of a seam


def divided(nodes: Nodes, limits: Limits) -> list[Nodes]:
    """Parts that meet where the safe plan is nearest to the likely motion."""
    # The safe plan rings in a way that no solution could join.
    if len(nodes) < 2 * _SEAM_EVERY or len(limits.poles):
        return [nodes]
    likely = norm(nodes.chord) / np.maximum(nodes.likely_step, 1e-12)
    shortfall = np.maximum(likely - norm(nodes.velocity), 0)
    cost = shortfall + norm(nodes.acceleration) * limits.corner_time
    seams, reach = [0], _SEAM_EVERY // 3
    for middle in range(_SEAM_EVERY, len(nodes) - _SEAM_EVERY // 2, _SEAM_EVERY):
        seams.append(middle - reach + int(np.argmin(cost[middle - reach : middle + reach])))
    return [nodes[first : last + 1] for first, last in pairwise([*seams, len(nodes) - 1])]


def patches(stretches: list[Nodes], solved: list[list[Piece]]) -> dict[int, Nodes]:
    """The nodes around each seam, in their solved states, by the index of the part before it."""
    whole = [
        _in_states(nodes, pieces[0].solution)
        if len(pieces) == 1 and pieces[0].solution and len(nodes) > 2 * _HEALED + 1
        else None
        for nodes, pieces in zip(stretches, solved, strict=True)
    ]
    return {
        index: _across(before, after)
        for index, (before, after) in enumerate(pairwise(whole))
        if before and after and stretches[index].time[-1] == stretches[index + 1].time[0]
    }


def heal(solved: list[list[Piece]], index: int, patch: Trajectory) -> None:
    """Put a solved patch in place of the ends of two parts."""
    before, after = solved[index].pop(), solved[index + 1].pop(0)
    assert before.solution and after.solution
    solved[index].append(replace(before, solution=before.solution[:-_HEALED]))
    solved[index].append(Piece(before.end, after.start, patch))
    solved[index + 1].insert(0, replace(after, solution=after.solution[_HEALED:]))


def _in_states(nodes: Nodes, motion: Trajectory) -> Nodes:
    return replace(
        nodes,
        time=motion.time,
        offset=motion.position - nodes.point,
        velocity=motion.velocity,
        acceleration=motion.acceleration,
    )


def _across(before: Nodes, after: Nodes) -> Nodes:
    after = replace(after, time=after.time + before.time[-1])
    return Nodes.joined([before[-_HEALED - 1 : -1], after[: _HEALED + 1]])
