"""The optimal control problem over one interval, and what its solver's numbers mean.

The state at a node is the tool's offset from the node, its velocity and its acceleration; the
inputs are jerk and the time step. The output is therefore a C² cubic spline. The reference is
carried as the first terms of the inverse loop, wherever a limit or a weight concerns it.
Everything that the solver sees is scaled to order one.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

import casadi as ca

from precontour.core.errors import InputError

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


SCALARS = ("band", "speed", "next_speed", "step", "share", "radius")
VECTORS = (
    *("chord", "leaving", "arriving"),
    *("max_velocity", "max_acceleration", "jerk", "following_error", "lag", "compliance"),
)
# Squared lengths, bounded from above. Limits on single axes follow them, between -1 and 1.
ROUND_CONSTRAINTS = ("node_offset", "leaving", "arriving", "node_speed", "middle_speed")


def stage(form: Form) -> Any:
    """(state, input, parameters) -> (next state, constraints, cost), as a CasADi function.

    Parameters are SCALARS, then VECTORS. `speed`, `step`, `max_acceleration` and `jerk` are the
    scales of the variables.
    """
    d = form.axes
    state, control = ca.SX.sym("x", 3 * d), ca.SX.sym("u", d + 1)
    p = {name: ca.SX.sym(name) for name in SCALARS} | {name: ca.SX.sym(name, d) for name in VECTORS}
    offset, v = state[:d] * p["band"], state[d : 2 * d] * p["speed"]
    a, jerk = state[2 * d :] * p["max_acceleration"], control[:d] * p["jerk"]
    dt = control[d] * p["step"]

    # The triple integrator. Velocity is a parabola with the control points v, v_middle, v_next.
    a_next = a + jerk * dt
    v_middle = v + a * (dt / 2)
    v_next = v_middle + a_next * (dt / 2)
    # Position is a cubic, which stays in the hull of its control points. Two of them are nodes.
    second = offset + v * (dt / 3)
    third = second + v_middle * (dt / 3) - p["chord"]
    offset_next = third + v_next * (dt / 3)

    def across(vector: Any, tangent: Any) -> Any:
        """The squared length of the part of a vector that is normal to the path."""
        return ca.sumsqr(vector - ca.dot(vector, tangent) * tangent)

    # On a curve the middle control point is longer than any velocity, by this much.
    turning = across(v_next - v, (p["leaving"] + p["arriving"]) / 2) / 4
    constraints = [
        ca.sumsqr(state[:d]),
        across(second, p["leaving"]) / p["radius"] ** 2,
        across(third, p["arriving"]) / p["radius"] ** 2,
        ca.sumsqr(state[d : 2 * d]),
        (ca.sumsqr(v_middle) - turning) / p["speed"] ** 2,
    ]
    lead = p["lag"] * v + p["compliance"] * a  # reference minus output
    if form.limits_velocity:
        constraints.append(v_middle / p["max_velocity"])
    if form.limits_following_error:
        constraints.append(lead / p["following_error"])

    w = form.weights
    squares = [
        (w.deviation, state[:d]),
        (w.velocity, v / p["max_velocity"]),
        (w.acceleration, state[2 * d :]),
        (w.reference_deviation, (offset + lead) / p["band"]),
        (w.reference_velocity, (v + p["lag"] * a + p["compliance"] * jerk) / p["max_velocity"]),
        (w.reference_acceleration, (a + p["lag"] * jerk) / p["max_acceleration"]),
        (_JERK_WEIGHT * w.time, control[:d]),
    ]
    cost = control[d] + sum(weight / w.time * ca.sumsqr(term) for weight, term in squares if weight)
    following = ca.vertcat(
        offset_next / p["band"], v_next / p["next_speed"], a_next / p["max_acceleration"]
    )
    return ca.Function(
        "stage",
        [state, control, ca.vertcat(*p.values())],
        [following, ca.vertcat(*constraints), p["share"] * cost],
    )
