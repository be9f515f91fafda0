"""Windows solved by a primal-dual interior-point method on the banded Newton system.

This is IPOPT's method with Mehrotra's predictor and corrector, and without the line search and
the restoration phase that the safe plan's good start makes needless. At the last barrier its steps
are damped more and more: what still moves then hardly changes the cost, and only keeps the point
from becoming feasible. Where it does not converge in a fixed number of steps, IPOPT takes over.

Windows take their steps together, which is much quicker, but none has a say in those of another.
"""

from collections.abc import Sequence

import numpy as np

from precontour.core.arrays import Bools, Floats
from precontour.core.nlp.form import Window
from precontour.core.nlp.newton import Newton

_FREE_STEPS, _MOST_STEPS = 45, 70
_FIRST_BARRIER = 0.05
_SETTLING = (0.005, 1.4)  # the damping on reaching the last barrier, and its growth with each step
_HURRIED = 3.0  # the damping once the free steps are used up: then any feasible point will do
_CENTERING = (0.05, 0.8)
_FIRST_SLACK = 0.2
_STIFFNESS = 1e7  # the dynamics enter as a stiff spring, whose multiplier takes up the stretch
_TO_BOUNDARY = 0.99
_DAMPING = (1e-3, 1e6)
_DIVERGED = 1e6  # barrier
_IDLE = 0.25  # share of the intervals that may be done with, before the others go on alone


def solve(windows: Sequence[Window]) -> list[Floats | None]:
    """They have one form."""
    solutions: list[Floats | None] = [None] * len(windows)
    with np.errstate(all="ignore"):  # a step that diverges is caught as a failure
        iterate, numbers = _Iterate(windows), np.arange(len(windows))
        open_, settling = np.ones(len(windows), dtype=bool), np.zeros(len(windows))
        for count in range(_MOST_STEPS):
            barrier = iterate.barrier()
            open_ &= barrier < _DIVERGED
            is_last = (barrier < 1.5 * windows[0].form.last_barrier) | (count >= _FREE_STEPS)
            iterate.linearize()
            if (open_ & is_last).any():
                for window in np.flatnonzero(open_ & is_last & iterate.is_feasible()).tolist():
                    solutions[numbers[window]], open_[window] = iterate.solution(window), False
            settling = np.maximum(settling, _SETTLING[0]) * _SETTLING[1] * is_last
            if count == _FREE_STEPS:
                settling = np.maximum(settling, _HURRIED)
            for window in np.flatnonzero(open_).tolist():
                open_[window] = iterate.factor(window, float(settling[window]))
            if not open_.any():
                break
            iterate.advance(iterate.target(barrier, open_), open_)
            if iterate.share_of(~open_) > _IDLE:
                iterate.keep(open_)
                numbers, settling, open_ = numbers[open_], settling[open_], open_[open_]
    return solutions


class _Iterate:
    """The nodes, the slack of each limit, and the multipliers of the dynamics and the limits."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self._set_up(windows)
        self._nodes, self._damping = self._newton.guess.copy(), np.zeros(len(windows))
        values = self._newton.values(self._nodes)
        self._slack = np.maximum(-values[:, self._limits], _FIRST_SLACK)
        # So the time steps, once positive, stay so.
        self._slack[:, 0] = -values[:, self._limits.start]
        self._multipliers = np.zeros(values.shape)
        self._multipliers[:, self._limits] = _FIRST_BARRIER / self._slack

    def _set_up(self, windows: Sequence[Window]) -> None:
        self._windows, self._newton = windows, Newton(windows)
        equalities, self._sizes = self._newton.equalities, self._newton.sizes
        self._gaps, self._limits = slice(equalities), slice(equalities, None)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def keep(self, windows: Bools) -> None:
        """Go on with these alone."""
        lanes, intervals = self._newton.lanes, windows.repeat(self._sizes)
        self._nodes = self._nodes[np.append(windows.repeat(self._sizes + 1), [True, True])]
        self._damping = self._damping[windows]
        self._set_up([window for window, kept in zip(self._windows, windows, strict=True) if kept])
        self._slack, self._multipliers = (
            self._newton.lanes.laid_out(lanes.rows(each)[intervals])
            for each in (self._slack, self._multipliers)
        )

    def share_of(self, windows: Bools) -> float:
        return float(self._sizes @ windows / self._sizes.sum())

    def solution(self, window: int) -> Floats:
        return self._newton.solution(self._nodes, window)

    @property
    def _dual(self) -> Floats:
        return self._multipliers[:, self._limits]

    def barrier(self) -> Floats:
        return self._mean(self._slack * self._dual)

    def linearize(self) -> None:
        weights = np.full(self._multipliers.shape, _STIFFNESS)
        self._weight = np.divide(self._dual, self._slack, out=weights[:, self._limits])
        self._values = self._newton.linearize(self._nodes, self._multipliers, weights)
        self._residual = self._values.copy()
        self._residual[:, self._limits] += self._slack
        # The multipliers that a step of no length would leave, if the barrier were zero.
        self._pull = weights * self._residual
        self._pull[:, self._gaps] += self._multipliers[:, self._gaps]

    def is_feasible(self) -> Bools:
        gaps, limits = np.abs(self._values[:, self._gaps]), self._values[:, self._limits]
        worst = np.maximum(self._each(np.maximum, gaps), self._each(np.maximum, limits))
        return worst < self._windows[0].form.feasible

    def factor(self, window: int, wanted: float) -> bool:
        """With the wanted damping, or as much as the problem's non-convexity needs."""
        (least, most), damping = _DAMPING, float(self._damping[window])
        damping = max(damping / 4 if damping > least else 0.0, min(wanted, most))
        while damping <= most and not self._newton.factor(window, damping):
            damping = max(8 * damping, 10 * least)
        self._damping[window] = damping
        return damping <= most

    def target(self, barrier: Floats, open_: Bools) -> Floats | float:
        """What slack times dual should become, judged by how far a step to zero would get."""
        last = self._windows[0].form.last_barrier
        early = open_ & (barrier > 2 * last)
        if not early.any():
            return last
        _, change = self._newton.step(self._pull, early)
        shrinking = change[:, self._limits] + self._residual[:, self._limits]
        dual_step = self._weight * shrinking - self._dual
        primal, dual = self._longest(shrinking, dual_step)
        slack = self._slack - self._on_lanes(primal) * shrinking
        reached = self._mean(slack * (self._dual + self._on_lanes(dual) * dual_step))
        centering = np.clip((reached / barrier) ** 2, *_CENTERING)
        level = np.where(early, np.maximum(centering * barrier, last), last)
        shrinking *= dual_step
        shrinking *= self._on_lanes(np.where(early, np.minimum(primal, dual), 0))
        shrinking += self._on_lanes(level)
        return shrinking

    def advance(self, target: Floats | float, open_: Bools) -> None:
        """By Newton's step, or as much of it as keeps the slacks and the duals positive."""
        aim = target / self._slack
        self._pull[:, self._limits] += aim
        step, change = self._newton.step(self._pull, open_)
        change += self._residual
        shrinking = change[:, self._limits]
        dual_step = self._weight * shrinking
        dual_step += aim
        dual_step -= self._dual
        primal, dual = self._longest(shrinking, dual_step)
        self._nodes[:-2] += primal.repeat(self._sizes + 1)[:, None] * step[:-2]
        change *= self._on_lanes(primal)
        self._slack -= shrinking
        self._multipliers[:, self._gaps] += _STIFFNESS * change[:, self._gaps]
        dual_step *= self._on_lanes(dual)
        self._multipliers[:, self._limits] += dual_step

    def _longest(self, shrinking: Floats, dual_step: Floats) -> tuple[Floats, Floats]:
        """The shares of these steps, at most 1, that keep all slacks and all duals positive."""
        of_slack = self._each(np.maximum, shrinking / self._slack)
        of_dual = -self._each(np.minimum, dual_step / self._dual)
        primal, dual = _TO_BOUNDARY / np.maximum([of_slack, of_dual], _TO_BOUNDARY)
        return primal, dual

    def _each(self, reduction: np.ufunc, values: Floats) -> Floats:
        """Over the intervals of each window."""
        by_interval = reduction.reduce(values, axis=1).ravel()[: self._newton.lanes.count]
        by_window: Floats = reduction.reduceat(by_interval, self._starts)
        return by_window

    def _mean(self, values: Floats) -> Floats:
        mean: Floats = self._each(np.add, values) / (self._sizes * values.shape[1])
        return mean

    def _on_lanes(self, by_window: Floats) -> Floats:
        return self._newton.lanes.laid_out(by_window.repeat(self._sizes), 0)
