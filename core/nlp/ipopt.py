"""A window solved by IPOPT.

Left to itself, CasADi would differentiate each size of window anew, which takes far longer than
solving it. So one interval is differentiated once, and a window only says where its entries go.
"""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from precontour.core.arrays import Floats, Ints
from precontour.core.nlp.form import Form, Window
from precontour.core.nlp.lanes import over_columns
from precontour.core.nlp.problem import interval

_OPTIONS = {
    "print_time": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "show_eval_warnings": False,
}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 150,
    "tol": 0.02,
    "dual_inf_tol": 0.02,
    "expect_infeasible_problem": "yes",
    # The guess is good, and is only moved off the limits.
    "mu_init": 0.02,
    "barrier_tol_factor": 100,
    "slack_bound_push": 0.5,
    "bound_push": 0.1,
    "bound_frac": 0.1,
    "bound_mult_init_val": 0.1,
    "constr_mult_init_max": 0,
    # The problem is scaled already, and its matrix is narrow.
    "nlp_scaling_method": "none",
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 6,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}


class _Interval:
    """The problem of one interval, in as few rows as will do: each costs IPOPT much time."""

    def __init__(self, form: Form) -> None:
        problem = interval(form)
        x, p = problem.sx_in()
        dynamics, limits, cost = problem(x, p)
        lowest, highest, limits = _as_bounds(limits, x)
        limits, floor = _as_ranges(limits, x, p)
        g, floor = ca.vertcat(dynamics, limits), ca.vertcat(ca.SX.zeros(dynamics.shape), floor)
        self.bounds = ca.Function("bounds", [p], [lowest, highest, floor])
        scale, multipliers = ca.SX.sym("scale"), ca.SX.sym("multipliers", g.numel())
        jacobian = ca.jacobian(g, x)
        hessian = ca.triu(ca.hessian(scale * cost + ca.dot(multipliers, g), x)[0])
        self.jacobian_places, self.hessian_places = (
            np.array(each.sparsity().get_triplet()) for each in (jacobian, hessian)
        )

        def function(inputs: list[Any], *outputs: Any) -> Any:
            return ca.Function("part", inputs, list(outputs), {"cse": True})

        self.cost, self.rows = function([x, p], cost), function([x, p], g)
        self.gradient = function([x, p], cost, ca.densify(ca.gradient(cost, x)))
        self.jacobian = function([x, p], g, jacobian.nz[:])
        self.hessian = function([x, p, scale, multipliers], hessian.nz[:])


_interval = lru_cache(maxsize=32)(_Interval)


def _as_bounds(limits: Any, x: Any) -> tuple[Any, Any, Any]:
    """The least and the most of each variable, from the limits on it alone; and the others."""
    lowest, highest = (ca.SX(ca.DM.ones(x.numel()) * side) for side in (-np.inf, np.inf))
    others = []
    for row in ca.vertsplit(limits):
        slope = ca.jacobian(row, x)
        if slope.nnz() == 1 and slope.is_constant():
            (place,), factor = slope.sparsity().get_col(), float(slope.nz[0])
            bounds, tighter = (highest, ca.fmin) if factor > 0 else (lowest, ca.fmax)
            bounds[place] = tighter(bounds[place], -ca.substitute(row, x, 0 * x) / factor)
        else:
            others.append(row)
    return lowest, highest, ca.vertcat(*others)


def _as_ranges(limits: Any, x: Any, p: Any) -> tuple[Any, Any]:
    """One of each pair of opposite limits, and the floor that the other puts under it."""
    anywhere = (np.random.default_rng(0).uniform(1, 2, each.numel()) for each in (x, p))
    slopes = ca.Function("slopes", [x, p], [ca.jacobian(limits, x)])(*anywhere).full()
    opposite = np.triu((slopes[:, None] == -slopes).all(axis=2) & slopes.any(axis=1))
    floor = ca.SX(ca.DM.ones(limits.numel()) * -np.inf)
    for first, second in np.argwhere(opposite).tolist():
        width = ca.substitute(limits[first] + limits[second], x, ca.SX.ones(x.shape))
        floor[first] = ca.fmax(floor[first], width)
    kept = np.flatnonzero(~opposite.any(axis=0)).tolist()
    return limits[kept], floor[kept]


def solve(window: Window) -> Floats | None:
    count, node = len(window.parameters), window.form.node
    lowest, highest, floor = (
        each.full().T for each in _interval(window.form).bounds(window.parameters.T)
    )
    low, high = np.full((2, *window.guess.shape), [[[-np.inf]], [[np.inf]]])
    for side, bound, tighter in ((low, lowest, np.maximum), (high, highest, np.minimum)):
        side[:-1] = bound[:, :node]
        side[1:, :-1] = tighter(side[1:, :-1], bound[:, node:])
        side[window.fixed] = window.guess[window.fixed]
    solver = _solver(window.form, count)
    result = solver(
        x0=window.guess.ravel(),
        p=np.concatenate([window.parameters.ravel(), window.guess[-1], [not window.pinned_end]]),
        lbx=low.ravel(),
        ubx=high.ravel(),
        lbg=floor.ravel(),
        ubg=0,
    )
    stats = solver.stats()
    if stats["return_status"] == "NonIpopt_Exception_Thrown":
        raise KeyboardInterrupt  # which is how IPOPT reports Ctrl-C
    solution: Floats = result["x"].full().reshape(window.guess.shape)
    return solution if stats["success"] else None


@lru_cache(maxsize=64)
def _solver(form: Form, count: int) -> Any:
    one, node = _interval(form), form.node
    size, width, rows = (count + 1) * node, one.rows.size1_in(1), one.rows.size1_out(0)
    x, p = ca.MX.sym("x", size), ca.MX.sym("p", count * width + node + 1)
    scale, multipliers = ca.MX.sym("scale"), ca.MX.sym("multipliers", count * rows)
    nodes = ca.reshape(x, node, -1)
    parameters, end, spring = ca.vertsplit(p, [0, count * width, p.numel() - 1, p.numel()])
    given = ca.vertcat(nodes[:, :-1], nodes[:-1, 1:]), ca.reshape(parameters, width, -1)
    stretch, last = nodes[:, -1] - end, np.arange(size - node, size)
    energy = spring * ca.sumsqr(stretch) / 2

    def spread(places: Ints, stride: int) -> Ints:
        return (places + stride * np.arange(count)[:, None]).ravel()

    cost, gradient = one.gradient.map(count)(*given)
    places = np.append(spread(np.arange(2 * node - 1), node), last)
    gradient = _summed(ca.vertcat(ca.vec(gradient), spring * stretch), places, 0 * places, size, 1)
    g, entries = over_columns(one.jacobian, *given)
    i, j = map(spread, one.jacobian_places, (rows, node))
    jacobian = _summed(ca.vec(entries), i, j, count * rows, size)
    weights = ca.repmat(scale, 1, count), ca.reshape(multipliers, rows, -1)
    (entries,) = over_columns(one.hessian, *given, *weights)
    i, j = (np.append(spread(each, node), last) for each in one.hessian_places)
    entries = ca.vertcat(ca.vec(entries), ca.repmat(scale * spring, node))
    derivatives = {
        "grad_f": ca.Function("gradient", [x, p], [ca.sum2(cost) + energy, gradient]),
        "jac_g": ca.Function("jacobian", [x, p], [ca.vec(g), jacobian]),
        "hess_lag": ca.Function(
            "hessian", [x, p, scale, multipliers], [_summed(entries, i, j, size, size)]
        ),
    }
    f, g = ca.sum2(one.cost.map(count)(*given)) + energy, ca.vec(over_columns(one.rows, *given)[0])
    # It stops where the banded solver does.
    ends = dict.fromkeys(("mu_target", "compl_inf_tol"), form.last_barrier)
    ends |= dict.fromkeys(("constr_viol_tol", "acceptable_constr_viol_tol"), form.feasible)
    options = _OPTIONS | derivatives | {"ipopt": _IPOPT | ends}
    return ca.nlpsol("window", "ipopt", {"x": x, "p": p, "f": f, "g": g}, options)


def _summed(entries: Any, i: Ints, j: Ints, height: int, width: int) -> Any:
    """The sparse matrix with these entries. Those in one place are added up."""
    places, target = np.unique(j * height + i, return_inverse=True)
    starts = np.searchsorted(places, np.arange(width + 1) * height)
    pattern = ca.Sparsity(height, width, starts.tolist(), (places % height).tolist())
    adding = ca.Sparsity(len(places), len(target), list(range(len(target) + 1)), target.tolist())
    return ca.sparsity_cast(ca.densify(ca.DM.ones(adding) @ entries), pattern)
