"""Solvers for a window of intervals: built once for each size, with the geometry as parameters."""

import hashlib
import os
from collections import OrderedDict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import casadi as ca
import numpy as np

from precontour.core.arrays import Floats
from precontour.core.problem import Form, stage

SolverName = Literal["fatrop", "ipopt"]

_FEASIBLE = 1e-4  # of the scaled constraints
_PIN_STIFFNESS = float(os.environ.get("PIN", 1e7))
_REMEMBERED = 2000  # windows
STATS = []
_OPTIONS: dict[str, dict[str, Any]] = {
    "fatrop": {
        "print_level": 0,
        "max_iter": 60,
        "tolerance": 1e-2,
        "compl_inf_tol": 2e-3,
        "constr_viol_tol": 1e-5,
        "mu_init": 1e-2,
        "linsol_it_ref": False,
        "bound_push": 0.1,
        "bound_frac": 0.1,
    }
    | eval(os.environ.get("FO", "{}")),
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 150,
        "tol": 1e-4,
        "constr_viol_tol": 1e-5,
        "mu_init": 1e-2,
        "nlp_scaling_method": "none",
    },
}


@dataclass(frozen=True, eq=False)
class Window:
    """The numbers of one problem, with a row for each of its n intervals.

    Variables are a state and an input for each interval. The last state follows as a row of its
    own, whose input is not used. The first state stays as guessed, and so does a pinned last one.
    """

    form: Form
    pinned_end: bool
    parameters: Floats  # (n, parameters)
    guess: Floats  # (n + 1, state + input)
    lowest: Floats
    highest: Floats
    floor: Floats  # (n, constraints)
    ceiling: Floats

    def digest(self) -> bytes:
        arrays = self.parameters, self.guess, self.lowest, self.highest, self.floor, self.ceiling
        return hashlib.blake2b(b"".join(array.tobytes() for array in arrays)).digest()


_solved: OrderedDict[tuple[object, ...], Floats | None] = OrderedDict()


def solve(window: Window, name: SolverName) -> Floats | None:
    """The variables at an optimum, shaped as the guess, or None if IPOPT too finds none."""
    key = (window.form, window.pinned_end, name, window.digest())
    if key not in _solved:
        solution = _run(window, name)
        _solved[key] = _run(window, "ipopt") if solution is None and name != "ipopt" else solution
        if len(_solved) > _REMEMBERED:
            _solved.popitem(last=False)
    return _solved[key]


def _run(window: Window, name: SolverName) -> Floats | None:
    count, states = len(window.parameters), 3 * window.form.axes
    unused = window.guess.shape[1] - states
    first, last = window.guess[0, :states], window.guess[-1, :states]
    stiffness = _PIN_STIFFNESS if window.pinned_end else 1.0
    gaps = ((0, 0), (states, 0))
    floor, ceiling = np.pad(window.floor, gaps).ravel(), np.pad(window.ceiling, gaps).ravel()
    inputs = {
        "x0": window.guess.ravel()[:-unused],
        "lbx": window.lowest.ravel()[:-unused],
        "ubx": window.highest.ravel()[:-unused],
        "p": np.concatenate([window.parameters.ravel(), first, last, [stiffness]]),
        "lbg": floor,
        "ubg": ceiling,
    }
    if not (np.isfinite(inputs["x0"]).all() and np.isfinite(inputs["p"]).all()):
        return None
    try:
        solver = _solver(window.form, count, name)
        import time

        t = time.process_time()
        result = solver(**inputs)
        STATS.append(
            (
                name,
                count,
                window.form.axes,
                solver.stats().get("iter_count"),
                solver.stats()["success"],
                time.process_time() - t,
            )
        )
    except RuntimeError:
        raise
    x, g = result["x"].full().ravel(), result["g"].full().ravel()
    slack = [g - floor, ceiling - g, x - inputs["lbx"], inputs["ubx"] - x]
    if window.pinned_end:
        slack.append(-np.abs(x[-states:] - last))
        x[-states:] = last
    x[:states] = first
    if not (solver.stats()["success"] and np.concatenate(slack).min() > -_FEASIBLE):
        return None
    return np.append(x, np.zeros(unused)).reshape(window.guess.shape)


@lru_cache(maxsize=64)
def _solver(form: Form, count: int, name: SolverName) -> Any:
    """The only equalities are the dynamics: with others, fatrop can loop for ever on a Jacobian
    that it takes to be singular. So the first state is a parameter, and the last is on a spring.
    """
    step = stage(form)
    states, inputs, constraints = step.size1_in(0), step.size1_in(1), step.size1_out(1)
    S = ca.MX if os.environ.get("MX") else ca.SX
    variables = S.sym("variables", count * (states + inputs) + states)
    parameters = S.sym("parameters", step.size1_in(2), count)
    first, last, stiffness = S.sym("first", states), S.sym("last", states), S.sym("stiffness")
    table = ca.reshape(variables[:-states], states + inputs, count)
    inner, end = table[:states, 1:], variables[-states:]
    reached, limited, cost = step.map(count)(
        ca.horzcat(first, inner), table[states:, :], parameters
    )
    ends = ca.sumsqr(table[:states, 0] - first) + stiffness * ca.sumsqr(end - last)
    problem = {
        "x": variables,
        "p": ca.vertcat(ca.vec(parameters), first, last, stiffness),
        "f": ca.sum2(cost) + ends,
        "g": ca.vec(ca.vertcat(ca.horzcat(inner, end) - reached, limited)),
    }
    options = {
        "print_time": False,
        "calc_lam_p": False,
        "show_eval_warnings": False,
        name: _OPTIONS[name],
    } | eval(os.environ.get("NO", "{}"))
    if name == "fatrop":
        options |= {
            "structure_detection": "manual",
            "N": count,
            "nx": [states] * (count + 1),
            "nu": [inputs] * count + [0],
            "ng": [constraints] * count + [0],
            "equality": ([True] * states + [False] * constraints) * count,
        }
    if os.environ.get("V"):
        S = ca.nlpsol("window", name, problem, options)
        print([(n, S.get_function(n).n_instructions() // count) for n in S.get_function()])
    return ca.nlpsol("window", name, problem, options)
