"""Verification of timed blocks: on what the controller makes of them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from precontour.core.checking.trace import Resolution
from precontour.core.checking.verdict import Verdict
from precontour.core.checking.verification import Scrutiny, verify_each, verify_file
from precontour.core.contour import Contour
from precontour.core.controller.planners import Grbl, Moves, PlannerModel
from precontour.core.controller.planners.motion import Motion, sampled
from precontour.core.controller.rules import BlockRules
from precontour.core.numerics.lookahead import Profile
from precontour.core.reference import Rows

THINNING = 0.003  # of the band, as in `Resolution`
_JERK_BLOCKS = 5  # a planner steps its acceleration, so jerk only has a meaning over some blocks


def commanded(moves: Moves, planner: PlannerModel) -> Iterator[Rows]:
    """What the motors are told, in whole steps where the planner has them."""
    if not (isinstance(planner, Grbl) and planner.step.any()):
        return planner.rows(moves)
    rows = planner.rows(moves, every_row=True)
    return (replace(each, position=planner.on_steps(each.position)) for each in rows)


def as_requested(moves: Moves) -> Iterator[Rows]:
    """A controller that gives every block exactly its time."""
    moves = moves.moving()
    time, arc = np.append(0, np.cumsum(moves.seconds)), moves.arc[moves.first]
    steady = Profile(time, arc, moves.length / moves.seconds, 0 * moves.seconds, moves.first[:-1])
    motion = Motion(moves.arc, moves.points, steady)
    return sampled([(motion, motion.profile.time)], moves.axes, False)


def resolution(rules: BlockRules, acceleration: float) -> Resolution:
    period = rules.rate_period
    return Resolution(period, max(period, _JERK_BLOCKS * rules.block_time), acceleration, THINNING)


def verify_moves(
    contour: Contour, moves: Moves, rules: BlockRules, scrutiny: Scrutiny
) -> list[Verdict]:
    """One for each cut of a chain."""
    machine, planner = rules.machine, rules.planner
    stepped = isinstance(planner, Grbl) and bool(planner.step.any())
    played = partial(commanded, moves, planner)
    views = [verify_file(contour, played, machine, replace(scrutiny, limits=not stepped))]
    other = replace(scrutiny, sample_every=None)
    if stepped:  # single steps have no speed, so the limits are held before rounding
        smooth = replace(other, band=False, nominal_only=True)
        views.append(verify_each(contour, planner.rows(moves), machine, smooth))
    if not rules.known:  # no controller really steps its speed so, and that has no limits either
        other = replace(other, limits=False, reserve=0.0)
        views.append(verify_file(contour, partial(as_requested, moves), machine, other))
    return [Verdict.worst_of(verdicts) for verdicts in zip(*views, strict=True)]
