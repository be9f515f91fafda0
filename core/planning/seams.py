"""Dividing a long stretch into parts, and healing it again.

Several cores can share the parts, and one in which an axis stands still is solved without that
axis. The parts end on the safe plan, which is too slow. So they are joined by patches, which are
solved between states of their solutions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from precontour.core.arrays import norm, runs
from precontour.core.planning.limits import Limits
from precontour.core.planning.nodes import Nodes
from precontour.core.planning.windows import SHORTEST_STRETCH, Piece, felt_intervals

_SEAM_EVERY = 3000  # nodes
_LONG_STANDSTILL = 160  # nodes for which an axis must stand still, to be worth two patches
_HEALED = 2  # times the intervals in which a part's end is felt

Solve = Callable[[list[Nodes]], list[list[Piece]]]


@dataclass(eq=False)
class _Span:
    """Of a stretch: a part, or what lies between two parts. That may be a single node."""

    nodes: Nodes
    pieces: list[Piece]
    cut: tuple[int, int] = (0, 0)  # intervals at each end of a part that patches have replaced


def solved_in_parts(
    stretches: Sequence[Nodes], limits: Limits, insisting: Solve, trying: Solve
) -> list[list[Piece]]:
    """The pieces of each stretch. `trying` gives up on the first window that fails."""
    rows = [_spans(nodes, limits) for nodes in stretches]
    _solve([part for row in rows for part in row[1::2]], trying)
    rows = [_without_failed_parts(row) for row in rows]
    joints = [
        (
            row[index - 1] if index else None,
            row[index],
            row[index + 1] if row[index + 1 :] else None,
        )
        for row in rows
        for index in range(0, len(row), 2)
        if len(row[index].nodes) > 1 or 0 < index < len(row) - 1
    ]
    open_ = [each for each in joints if any(each[::2])]
    patches = [_patch(*joint, limits) for joint in open_]
    for (before, joint, after), (_, healed), (piece,) in zip(
        open_, patches, trying([nodes for nodes, _ in patches]), strict=True
    ):
        if piece.solution:
            joint.pieces = [Piece(joint.nodes.time[0], joint.nodes.time[-1], piece.solution)]
            if before:
                before.cut = before.cut[0], healed[0]
            if after:
                after.cut = healed[1], after.cut[1]
    _solve([each for _, each, _ in joints if len(each.nodes) > 1 and not each.pieces], insisting)
    return [[piece for span in row for piece in _left_of(span)] for row in rows]


def _solve(spans: list[_Span], solve: Solve) -> None:
    for span, pieces in zip(spans, solve([span.nodes for span in spans]), strict=True):
        span.pieces = pieces


def _spans(nodes: Nodes, limits: Limits) -> list[_Span]:
    """Joints and parts by turns, with a joint at either end."""
    last = len(nodes) - 1
    parts = [(0, last)]
    # The safe plan rings in a way that no solution could join.
    if last > _LONG_STANDSTILL and len(limits.poles) == 0:
        parts = [
            each for part in _standstills(nodes) or parts for each in _shared(nodes, *part, limits)
        ]
    edges = [0, *(edge for part in parts for edge in part), last]
    return [_Span(nodes[first : end + 1], []) for first, end in pairwise(edges)]


def _standstills(nodes: Nodes) -> list[tuple[int, int]]:
    """The long runs of nodes in which one axis stands still, if they are most of the stretch."""
    best: list[tuple[int, int]] = []
    most, margin = len(nodes) // 2, SHORTEST_STRETCH // 2
    for moves in nodes.moving.T:
        first, stop = runs(~moves)
        long = (stop - first >= _LONG_STANDSTILL) & moves.any()
        if (count := int((stop - first)[long].sum())) > most:
            first = np.where(first > 0, np.maximum(first + margin, SHORTEST_STRETCH), 0)
            last = np.minimum(stop - margin, len(nodes) - SHORTEST_STRETCH) - 1
            last[stop == len(nodes)] = len(nodes) - 1
            best, most = list(zip(first[long].tolist(), last[long].tolist(), strict=True)), count
    return best


def _shared(nodes: Nodes, first: int, last: int, limits: Limits) -> list[tuple[int, int]]:
    """In parts that meet where the safe plan is nearest to the likely motion."""
    if last - first < 2 * _SEAM_EVERY:
        return [(first, last)]
    likely = norm(nodes.chord) / np.maximum(nodes.likely_step, 1e-12)
    shortfall = np.maximum(likely - norm(nodes.velocity), 0)
    cost = shortfall + norm(nodes.acceleration) * limits.corner_time
    seams, reach = [first], _SEAM_EVERY // 3
    for middle in range(first + _SEAM_EVERY, last - _SEAM_EVERY // 2, _SEAM_EVERY):
        seams.append(middle - reach + int(np.argmin(cost[middle - reach : middle + reach])))
    return list(pairwise([*seams, last]))


def _without_failed_parts(row: list[_Span]) -> list[_Span]:
    """Each is made one with the joints beside it: a seam may have been what it could not reach."""
    kept = row[:1]
    for part, joint in zip(row[1::2], row[2::2], strict=True):
        if part.pieces[0].solution:
            kept += part, joint
        else:
            kept[-1] = _Span(Nodes.joined([kept[-1].nodes[:-1], part.nodes[:-1], joint.nodes]), [])
    return kept


def _patch(
    before: _Span | None, joint: _Span, after: _Span | None, limits: Limits
) -> tuple[Nodes, tuple[int, int]]:
    """The joint with the ends of its parts in their solved states, and the intervals of those."""
    halves, healed = [joint.nodes], [0, 0]
    for side, part in enumerate((before, after)):
        if part and (motion := part.pieces[0].solution):
            felt = felt_intervals(part.nodes[:: 1 - 2 * side], limits)
            healed[side] = count = min(_HEALED * felt, len(part.nodes) // 2 - 1)
            time = motion.time - motion.time[side - 1] + joint.nodes.time[-side]
            states = {"velocity": motion.velocity, "acceleration": motion.acceleration}
            own = replace(
                part.nodes, time=time, offset=motion.position - part.nodes.point, **states
            )
            halves.insert(2 * side, own[1 : count + 1] if side else own[-count - 1 : -1])
    return Nodes.joined(halves), (healed[0], healed[1])


def _left_of(span: _Span) -> list[Piece]:
    if not any(span.cut):
        return span.pieces
    (piece,), (first, last) = span.pieces, span.cut
    assert piece.solution
    return [replace(piece, solution=piece.solution[first : len(span.nodes) - last])]
