"""The optimal control problem over one interval between nodes.

The variables of a node are the tool's offset from it, its velocity and acceleration, and the time
step to the next node. Jerk is constant in between, so the output is a C² cubic spline. The
reference is carried as the first terms of the inverse loop, wherever a limit or a weight concerns
it. Everything that a solver sees is scaled to order one.
"""

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from precontour.core.arrays import Bools, Floats
from precontour.core.errors import InputError

FEASIBLE = 1e-5  # how far a solution may be from meeting a scaled constraint
_JERK_WEIGHT = 1e-4  # picks the smoothest of equally fast motions


@dataclass(frozen=True)
class Weights:
    """The cost of each second, when a quantity is at its limit. Each enters squared.

    The paper's names: `deviation` and `velocity` are Q_ω, `acceleration` is R_u,
    `reference_deviation` and `reference_velocity` are Q_γ, `reference_acceleration` is R_v.
    """

    time: float = 1.0
    deviation: float = 0.01
    velocity: float = 0.0
    acceleration: float = 0.001
    reference_deviation: float = 0.0
    reference_velocity: float = 0.0
    reference_acceleration: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (math.isfinite(value) and value >= 0) or (field.name == "time" and value == 0):
                cause = f"the weight {field.name} is {value}"
                raise InputError(cause, "Weights are finite and not negative, and time is above 0")


@dataclass(frozen=True)
class Form:
    """What a solver is built for. Everything else is a parameter."""

    axes: int
    weights: Weights
    limits_velocity: bool
    limits_following_error: bool


# The parameters of an interval. `band`, `speed`, `step` and `acceleration` scale the variables.
SCALARS = (
    *("band", "speed", "next_speed", "step", "least_step", "share", "feed", "radius"),
    *("next_radius", "next_feed", "next_effort"),
)
VECTORS = (
    *("chord", "leaving", "arriving", "acceleration"),
    *("max_velocity", "max_jerk", "max_following_error", "lag", "compliance"),
)


@lru_cache(maxsize=32)
def interval(form: Form) -> Any:
    """(variables, parameters) -> (dynamics = 0, limits <= 0, cost), as a CasADi function.

    The variables are those of its first node, then those of the next without its time step.
    """
    d = form.axes
    scaled = ca.SX.sym("variables", 6 * d + 1)
    p = {name: ca.SX.sym(name) for name in SCALARS} | {name: ca.SX.sym(name, d) for name in VECTORS}
    e0, v0, a0, step, e1, v1, a1 = ca.vertsplit(scaled, [0, *accumulate([d, d, d, 1, d, d, d])])
    dt = step * p["step"]
    v, v_next = v0 * p["speed"], v1 * p["next_speed"]
    a, a_next = a0 * p["acceleration"], a1 * p["acceleration"]

    # The triple integrator, in the frames of the two nodes.
    travel = (v + v_next) * (dt / 2) - (a_next - a) * (dt**2 / 12)
    dynamics = [
        e1 - e0 + (p["chord"] - travel) / p["band"],
        (v_next - v - (a + a_next) * (dt / 2)) / p["next_speed"],
    ]

    def astray(vector: Any, inwards: Any) -> Any:
        """The squared distance of a point from the ray that leads from a node into the interval."""
        return ca.sumsqr(vector) - ca.fmax(ca.dot(vector, inwards), 0) ** 2

    def within(value: Any, limit: Any = 1) -> Any:
        return ca.vertcat(value - limit, -value - limit)

    # Position is a cubic and velocity a parabola. Each stays in the hull of its control points.
    third = dt / (3 * p["band"])
    v_middle = v + a * (dt / 2)
    # On a curve that middle point is longer than any velocity, by this much.
    tangent = (p["leaving"] + p["arriving"]) / 2
    turning = (ca.sumsqr(v_next - v) - ca.dot(v_next - v, tangent) ** 2) / 4
    ramp = p["max_jerk"] * p["step"] / p["acceleration"]
    lead = p["lag"] * v_next + p["compliance"] * a_next  # reference minus output
    limits = [
        p["least_step"] / p["step"] - step,
        ca.sumsqr(e1) - (p["next_radius"] / p["band"]) ** 2,
        astray(e0 + v * third, p["leaving"]) - (p["radius"] / p["band"]) ** 2,
        astray(e1 - v_next * third, -p["arriving"]) - (p["radius"] / p["band"]) ** 2,
        (ca.sumsqr(v_next) - p["next_feed"] ** 2) / p["next_feed"] ** 2,
        (ca.sumsqr(v_middle) - turning - p["feed"] ** 2) / p["feed"] ** 2,
        within(a1, p["next_effort"]),
        within((a1 - a0) / ramp, step),
    ]
    if form.limits_velocity:
        limits.append(within(v_middle / p["max_velocity"]))
    if form.limits_following_error:
        limits.append(within(lead / p["max_following_error"]))

    w, jerk = form.weights, (a_next - a) / dt
    reference_velocity = v_next + p["lag"] * a_next + p["compliance"] * jerk
    squares = [
        (w.deviation, e1),
        (w.velocity, v_next / p["max_velocity"]),
        (w.acceleration, a1),
        (w.reference_deviation, e1 + lead / p["band"]),
        (w.reference_velocity, reference_velocity / p["max_velocity"]),
        (w.reference_acceleration, a1 + p["lag"] * jerk / p["acceleration"]),
        (_JERK_WEIGHT * w.time, a1 - a0),
    ]
    cost = step + sum(weight / w.time * ca.sumsqr(term) for weight, term in squares if weight)
    outputs = [ca.vertcat(*dynamics), ca.vertcat(*limits), p["share"] * cost]
    return ca.Function("interval", [scaled, ca.vertcat(*p.values())], outputs)


@dataclass(frozen=True, eq=False)
class Window:
    """The numbers of one problem over n intervals.

    The first state stays as guessed. So does the last if `pinned_end`; if not, it is only drawn
    to its guess, as by a spring. The last node's time step is not used.
    """

    form: Form
    pinned_end: bool
    parameters: Floats  # (n, parameters): SCALARS, then VECTORS
    guess: Floats  # (n + 1, 3 axes + 1)

    @property
    def fixed(self) -> Bools:
        fixed = np.zeros(self.guess.shape, dtype=bool)
        fixed[0, :-1], fixed[-1, :-1], fixed[-1, -1] = True, self.pinned_end, True
        return fixed
