"""A window solved by a primal-dual interior-point method on the banded Newton system.

This is IPOPT's method with Mehrotra's predictor and corrector, and without the line search and
the restoration phase that the safe plan's good start makes needless. Where it does not converge
within a fixed number of steps, IPOPT takes over.
"""

import os
import numpy as np

from precontour.core.arrays import Floats
from precontour.core.newton import Newton
from precontour.core.problem import FEASIBLE, Window

E=lambda k,v: float(os.environ.get(k,v))
_MOST_STEPS = 70
_FIRST_BARRIER, _LAST_BARRIER = E("MU0",0.03), E("MU1",1e-4)  # the last costs about 0.05% of time
_LEAST_CENTERING = E("SIG",0.05)
_FIRST_SLACK = E("S0",0.2)
_STATIONARY = 0.02
_STIFFNESS = E("ST",1e7)  # the dynamics enter as a stiff spring, whose multiplier takes up the stretch
_TO_BOUNDARY = E("TAU",0.99)
_DAMPING = (1e-3, 1e6)
IT=0


def solve(window: Window) -> Floats | None:
    with np.errstate(all="ignore"):  # a step that diverges is caught as a failure
        return _solve(window)


def _solve(window: Window) -> Floats | None:
    global IT
    newton, nodes = Newton(window), window.guess.copy()
    newton.evaluate(nodes, 0.0, 0.0)
    m = newton.equalities
    slack = np.maximum(-newton.rows[:, m:], _FIRST_SLACK)
    slack[:, 0] = -newton.rows[:, m]  # so the time steps, once positive, stay so
    dual, force = _FIRST_BARRIER / slack, np.zeros((len(slack), m))
    stiffness, damping = np.full(force.shape, _STIFFNESS), 0.0
    for IT in range(_MOST_STEPS):
        weight, multipliers = dual / slack, np.hstack([force, dual])
        newton.evaluate(nodes, multipliers, np.hstack([stiffness, weight]))
        gap, limits = newton.rows[:, :m], newton.rows[:, m:]
        barrier = float(np.vdot(slack, dual)) / slack.size
        if os.environ.get("LOG"): print(IT, "mu %.1e gap %.1e lim %.1e grad %.1e damp %.1e T %.3f"%(barrier,abs(gap).max(),limits.max(),abs(newton.gradient(multipliers)).max(),damping,nodes[:,-1].sum()), *(["%.2f %.2f"%(primal,share)] if IT else []))
        if not barrier < 1e6:
            return None
        feasible = max(np.abs(gap).max(), limits.max()) < FEASIBLE
        if feasible and barrier < 1.5 * _LAST_BARRIER:
            if np.abs(newton.gradient(multipliers)).max() < _STATIONARY or IT > _MOST_STEPS / 2:
                return nodes

        damping = damping / 4 if damping > _DAMPING[0] else 0.0
        while not newton.factor(damping):
            damping = max(8 * damping, 10 * _DAMPING[0])
            if damping > _DAMPING[1]:
                return None

        pull, residual = force + _STIFFNESS * gap, limits + slack

        def direction(target: Floats | float) -> tuple[Floats, Floats, Floats, Floats]:
            """Towards slack * dual = target."""
            aim = target / slack
            step, change = newton.step(np.hstack([pull, aim + weight * residual]))
            slack_step = -residual - change[:, m:]
            return step, change[:, :m], slack_step, aim - dual - weight * slack_step

        target: Floats | float = _LAST_BARRIER
        if barrier > 2 * _LAST_BARRIER:
            _, _, slack_step, dual_step = direction(0.0)
            primal, share = _longest(slack, slack_step), _longest(dual, dual_step)
            reached = np.vdot(slack + primal * slack_step, dual + share * dual_step) / slack.size
            centering = min(max((reached / barrier) ** E("EX",2), _LEAST_CENTERING), E("SMAX",0.8))
            target = max(centering * barrier, _LAST_BARRIER)
            target = target - min(primal, share) ** E("CO",1) * slack_step * dual_step
        step, stretch, slack_step, dual_step = direction(target)
        primal, share = _longest(slack, slack_step), _longest(dual, dual_step)
        nodes += primal * step
        slack += primal * slack_step
        force += primal * _STIFFNESS * (gap + stretch)
        dual += share * dual_step
    return None


def _longest(values: Floats, steps: Floats) -> float:
    """The share of the steps, at most 1, that keeps all values positive."""
    return _TO_BOUNDARY / max(-float((steps / values).min()), _TO_BOUNDARY)
