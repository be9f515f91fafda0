"""The Newton systems of windows. Each node touches only its neighbours, so they are banded.

CasADi differentiates one interval, once. That function is then run over those of many windows.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from precontour.core.arrays import Bools, Floats, Ints
from precontour.core.nlp.form import Form, Window
from precontour.core.nlp.lanes import Lanes
from precontour.core.nlp.problem import interval

_RIGID = 1e20  # the stiffness of a fixed variable


class _Derivatives:
    """Of one interval, with the places of their nonzero entries."""

    def __init__(self, form: Form) -> None:
        problem = interval(form)
        variables, parameters = problem.sx_in()
        dynamics, limits, cost = problem(variables, parameters)
        rows = ca.vertcat(dynamics, limits)
        self.equalities, self.rows, self.width = dynamics.numel(), rows.numel(), variables.numel()
        # The last rows are homogeneous and linear, with constant factors: BLAS is quicker on those.
        self.curved = curved = self.rows - form.enclosures
        self.linear = np.array(ca.evalf(ca.jacobian(rows[curved:, :], variables)))
        rows = rows[:curved]
        multipliers, weights = ca.SX.sym("multipliers", curved), ca.SX.sym("weights", curved)
        jacobian = ca.jacobian(rows, variables)
        hessian = ca.hessian(cost + ca.dot(multipliers, rows), variables)[0]
        matrix = ca.tril(hessian + jacobian.T @ (ca.diag(weights) @ jacobian))
        # What depends on the parameters alone is worked out once, and not at every step.
        outputs = [rows, ca.densify(ca.gradient(cost, variables)), jacobian, matrix]
        outputs, names, constants = ca.extract_parametric(
            ca.cse(outputs), parameters, {"extract_trivial": True}
        )
        self.constants = ca.Function("constants", [parameters], [ca.vertcat(*constants)])
        given = [variables, ca.vertcat(*names)]
        self.values = ca.Function("values", given, outputs[:1])
        self.linearized = ca.Function("linearized", [*given, multipliers, weights], outputs)
        slopes = ca.SX.sym("slopes", jacobian.sparsity())
        self.change = ca.Function("change", [slopes, variables], [ca.densify(slopes @ variables)])
        self.pull = ca.Function("pull", [slopes, multipliers], [ca.densify(slopes.T @ multipliers)])

        i, j = map(np.array, matrix.sparsity().get_triplet())
        k, m = np.nonzero(np.tril(np.abs(self.linear).T @ np.abs(self.linear)))
        self.linear_products = (self.linear[:, k] * self.linear[:, m]).T
        i, j = np.append(i, k), np.append(j, m)
        self.rank = _narrowest(i, j, form.node)
        self.order = np.argsort(self.rank)
        self.pair = np.append(self.rank, form.node + self.rank[:-1])
        j, i = np.sort([self.pair[i], self.pair[j]], 0)
        # LAPACK keeps entry (i, j) of the lower triangle in place i - j of column j.
        self.diagonals = int((i - j).max()) + 1
        self.place = j * self.diagonals + i - j


def _narrowest(i: Ints, j: Ints, node: int) -> Ints:
    """A place in the node for each of its variables, so that the band is narrow."""
    across = (i >= node) & (j < node)
    later, earlier, rank = i[across] - node, j[across], np.arange(node)

    def width() -> float:
        return float(np.exp(rank[later] - rank[earlier]).sum())

    best, before = width(), np.inf
    while best < 0.9 * before:
        before = best
        for pair in map(list, combinations(range(node), 2)):
            rank[pair] = rank[pair[::-1]]
            if (tried := width()) < best:
                best = tried
            else:
                rank[pair] = rank[pair[::-1]]
    return rank


_derivatives = lru_cache(maxsize=32)(_Derivatives)


class Newton:
    """The constraints' values and derivatives at a point, and the matrices that they give.

    The windows have one form. Their nodes lie end to end, with the variables of each in the order
    of the band. What belongs to intervals is laid out in `lanes`.
    """

    def __init__(self, windows: Sequence[Window]) -> None:
        self._d = d = _derivatives(windows[0].form)
        self.equalities, node = d.equalities, len(d.order)
        self.sizes = np.array([len(window.parameters) for window in windows])
        self.lanes = lanes = Lanes(int(self.sizes.sum()))
        self.edges = np.append(0, np.cumsum(self.sizes + 1))
        # The lanes that are left over work on two spare nodes.
        self.guess = np.vstack([*(window.guess for window in windows), np.ones((2, node))])
        self.guess = self.guess.take(d.order, axis=1)
        fixed = np.vstack([*(window.fixed for window in windows), np.ones((2, node), dtype=bool)])
        self._fixed = np.flatnonzero(fixed[:, d.order])
        self._loose_ends = self.edges[1:][[not window.pinned_end for window in windows]] - 1
        first = np.arange(lanes.count) + np.arange(len(windows)).repeat(self.sizes)
        first = lanes.laid_out(first, self.edges[-1]) * node
        self._pair = first + d.pair[:, None]
        self._place = (first * d.diagonals + d.place[:, None]).ravel()

        parameters = lanes.laid_out(np.vstack([window.parameters for window in windows]))
        run, (self._constants,) = lanes.bound(d.constants, parameters)
        run()
        self._pairs, self._multipliers, self._weights = map(
            lanes.empty, (d.width, d.curved, d.curved)
        )
        self._linearize, (self._rows, self._gradient, slopes, self._entries) = lanes.bound(
            d.linearized, self._pairs, self._constants, self._multipliers, self._weights
        )
        self._find_change, (self._change,) = lanes.bound(d.change, slopes, self._pairs)
        self._find_pull, (self._pull,) = lanes.bound(d.pull, slopes, self._multipliers)
        self._factors: dict[int, Floats] = {}

    def solution(self, nodes: Floats, window: int) -> Floats:
        return nodes[self.edges[window] : self.edges[window + 1]].take(self._d.rank, axis=1)

    def values(self, nodes: Floats) -> Floats:
        """Of the constraints."""
        nodes.take(self._pair, out=self._pairs, mode="clip")
        run, (rows,) = self.lanes.bound(self._d.values, self._pairs, self._constants)
        run()
        return self._with_linear(rows)

    def linearize(self, nodes: Floats, multipliers: Floats, weights: Floats) -> Floats:
        """Returns `values`. The matrix is the Hessian of the Lagrangian plus Jᵀ diag(weights) J."""
        d = self._d
        nodes.take(self._pair, out=self._pairs, mode="clip")
        self._multipliers[:], self._weights[:] = multipliers[:, : d.curved], weights[:, : d.curved]
        self._linearize()
        entries = self._entries
        if len(d.linear):
            entries = np.hstack([entries, d.linear_products @ weights[:, d.curved :]])
        band = np.bincount(self._place, entries.ravel(), nodes.size * d.diagonals)
        self._band = band.view(np.float64).reshape(-1, d.diagonals)
        self._band.reshape(len(nodes), -1)[self._loose_ends, :: d.diagonals] += 1
        self._band[self._fixed, 0] = _RIGID
        self._stretch = nodes[self._loose_ends] - self.guess[self._loose_ends]
        self._factors.clear()
        return self._with_linear(self._rows)

    def _with_linear(self, curved: Floats) -> Floats:
        linear = self._d.linear
        return np.hstack([curved, linear @ self._pairs]) if len(linear) else curved

    def factor(self, window: int, damping: float) -> bool:
        """False unless its matrix, with `damping` on the diagonal, is positive definite."""
        band = self._band[self._variables(window)].copy()
        if damping:
            band[:, 0] += damping
        self._factors[window], failed = dpbtrf(band.T, lower=1, overwrite_ab=1)
        return not failed

    def _variables(self, window: int) -> slice:
        node = len(self._d.order)
        return slice(node * self.edges[window], node * self.edges[window + 1])

    def step(self, multipliers: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        """The nodes' step against the Lagrangian's gradient, and what it does to the constraints.

        It is zero in the windows for which it is not `wanted`.
        """
        d, step = self._d, np.zeros(self.guess.size)
        self._multipliers[:] = multipliers[:, : d.curved]
        self._find_pull()
        self._pull += self._gradient
        if len(d.linear):
            self._pull += d.linear.T @ multipliers[:, d.curved :]
        gradient = np.bincount(self._pair.ravel(), self._pull.ravel(), len(step))
        gradient.reshape(self.guess.shape)[self._loose_ends] += self._stretch
        gradient[self._fixed] = 0
        for window in np.flatnonzero(wanted).tolist():
            own = self._variables(window)
            step[own] = dpbtrs(self._factors[window], gradient[own], lower=1, overwrite_b=1)[0]
        step[self._fixed] = 0
        np.negative(step, out=step).take(self._pair, out=self._pairs, mode="clip")
        self._find_change()
        return step.reshape(self.guess.shape), self._with_linear(self._change)
