"""The optimal control problem over one interval between nodes: the one statement of it.

As in the paper, the reference γ, the output ω and the time steps are found together. γ is stated
by the motion that it gives the nominal motor, which is the same thing in other variables: a C²
cubic spline, with jerk as the input. On a stepper that is γ itself.

There is one output for each machine of the set, tied to γ by that machine's dynamics. Limits bind
the motor, and the band binds every output. On one rigid machine the output is the motor, and what
is left is the small problem of a point in a band. A solver sees everything scaled to order one.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, product
from typing import Any

import casadi as ca
import numpy as np

from precontour.core.machine.flexure import Flexure
from precontour.core.nlp.form import Form, Weights

__all__ = ["CREEP", "Weights", "interval"]

_JERK_WEIGHT = 1e-4  # picks the smoothest of equally fast motions
_OVERRUN_WEIGHT = 10.0
CREEP = 0.5  # mm/s over which the size of a speed is rounded off at zero

Parameters = dict[str, Any]


@lru_cache(maxsize=32)
def interval(form: Form) -> Any:
    """(variables, parameters) -> (dynamics = 0, limits <= 0, cost), as a CasADi function.

    The variables are those of its first node, then those of the next without its time step.
    """
    scaled = ca.SX.sym("variables", 2 * form.node - 1)
    p = {name: ca.SX.sym(name, size) for name, size in form.parameters.items()}
    first, step, second = ca.vertsplit(scaled, [0, form.node - 1, form.node, scaled.numel()])
    here, there = _node(form, first, p["speed"], p), _node(form, second, p["next_speed"], p)
    dynamics = _dynamics(form, here, there, step * p["step"], p)
    limits = [
        p["least_step"] / p["step"] - step,
        *_band(form, here, there, step * p["step"], p),
        *_feed(here, there, step * p["step"], p),
        *_motor_limits(form, here, there, step, p),
    ]
    if form.states:
        limits += [_handover(form, there, p), *there.enclosed]
    cost = _cost(form.weights, here, there, step, p)
    if form.states:
        # Ringing could hide in a long step. Yet a bound on it could leave no solution.
        longest = p["most_step"] / p["step"]
        cost += _OVERRUN_WEIGHT * ca.fmax(step - longest, 0) ** 3 / longest**2
    outputs = [ca.vertcat(*dynamics), ca.vertcat(*limits), p["share"] * cost]
    return ca.Function("interval", [scaled, ca.vertcat(*p.values())], outputs)


@dataclass(frozen=True)
class _Node:
    """Offsets are from the node's point ξ on the path, in bands."""

    offset: Any  # of the nominal motor
    velocity: Any
    effort: Any  # its acceleration, as a share of the limit
    acceleration: Any
    states: list[Any]  # for each axis, (poles, 2) ρ as a share of that limit
    tool: Any  # the nominal output: its offset, velocity and acceleration
    tool_velocity: Any
    tool_acceleration: Any
    # Axes vary on their own, so all outputs lie in a box. These are its corners, and the
    # constraints that keep each variant of an axis between its two sides.
    corners: list[Any]
    enclosed: list[Any]


def _node(form: Form, scaled: Any, speed: Any, p: Parameters) -> _Node:
    sizes = [form.axes] * 3 + [2 * len(flexure.poles) for flexure in form.flexures]
    sizes += [2 * flexure.varies for flexure in form.flexures]
    offset, velocity, effort, *rest = ca.vertsplit(scaled, [0, *accumulate(sizes)])
    velocity, acceleration = velocity * speed, effort * p["acceleration"]
    states = [ca.reshape(each, 2, -1).T if each.numel() else each for each in rest[: form.axes]]
    tool, tool_velocity, tool_acceleration = map(ca.SX, (offset, velocity, acceleration))
    sides, enclosed = [], []
    for i, (flexure, state, box) in enumerate(
        zip(form.flexures, states, rest[form.axes :], strict=True)
    ):
        if flexure.poles:
            poles, steady, weights = flexure.arrays
            top = p["acceleration"][i]
            away = (ca.DM(steady) * effort[i] + _real(weights, state)) * form.stiffness[i]
            tool[i] += away[0]
            tool_velocity[i] += _real(weights[:1] * poles, state) * top
            tool_acceleration[i] += _real(weights[:1] * poles**2, state) * top
        low = high = tool[i]
        if flexure.varies:
            low, high = box[0], box[1]
            enclosed += [low - offset[i] - away, offset[i] + away - high]
        if flexure.slack or flexure.drift:
            loose = flexure.slack + flexure.drift * ca.sqrt(velocity[i] ** 2 + CREEP**2)
            low, high = low - loose / p["band"], high + loose / p["band"]
        sides.append((low,) if low is high else (low, high))
    corners = [ca.vertcat(*corner) for corner in product(*sides)]
    tools = tool, tool_velocity, tool_acceleration
    return _Node(offset, velocity, effort, acceleration, states, *tools, corners, enclosed)


def _real(weights: Any, state: Any) -> Any:
    """Re(weights ρ), for a matrix of complex numbers."""
    real, imaginary = (ca.sparsify(ca.DM(part)) for part in (weights.real, weights.imag))
    return ca.densify(real @ state[:, 0] - imaginary @ state[:, 1])


def _dynamics(form: Form, here: _Node, there: _Node, dt: Any, p: Parameters) -> list[Any]:
    """The motor as a triple integrator, in the frames of the two nodes, and the states on it."""
    v, v_next, a, a_next = here.velocity, there.velocity, here.acceleration, there.acceleration
    travel = (v + v_next) * (dt / 2) - (a_next - a) * (dt**2 / 12)
    gaps = [
        there.offset - here.offset + (p["chord"] - travel) / p["band"],
        (v_next - v - (a + a_next) * (dt / 2)) / p["next_speed"],
    ]
    for i, flexure in enumerate(form.flexures):
        rise = there.effort[i] - here.effort[i]
        gaps += _ringing(flexure, here.states[i], there.states[i], rise, dt)
    return gaps


def _ringing(flexure: Flexure, state: Any, after: Any, rise: Any, dt: Any) -> list[Any]:
    """ρ' = p ρ - a', solved exactly: it turns and fades about where the jerk would hold it."""
    gaps = []
    for k, pole in enumerate(flexure.poles):
        held = ca.DM([(1 / pole).real, (1 / pole).imag]) * (rise / dt)
        fade, angle = ca.exp(pole.real * dt), pole.imag * dt
        cos, sin, free = fade * ca.cos(angle), fade * ca.sin(angle), state[k, :].T - held
        turned = ca.vertcat(cos * free[0] - sin * free[1], sin * free[0] + cos * free[1])
        gaps.append(after[k, :].T - held - turned)
    return gaps


def _band(form: Form, here: _Node, there: _Node, dt: Any, p: Parameters) -> list[Any]:
    """The set W. Between nodes an output is a cubic, which stays in its control points' hull.

    A shaped motion pauses and hurries where no one can foresee, so away from corners the outputs
    may slide along the path from their node.
    """
    slide, next_slide = (
        p[name] / p["band"] if form.states else 0 for name in ("slide", "next_slide")
    )
    length = ca.norm_2(p["chord"]) / p["band"] + slide + next_slide + 1

    def astray(point: Any, inwards: Any, back: Any) -> Any:
        """The squared distance from the tangent that leads from a node along the interval."""
        start = point + back * inwards
        along = ca.dot(start, inwards)
        return ca.sumsqr(start) - ca.fmax(along, 0) ** 2 + ca.fmax(along - length, 0) ** 2

    def from_node(point: Any) -> Any:
        if not form.states:
            return ca.sumsqr(point)
        along = ca.dot(point, p["arriving"])
        return ca.sumsqr(point) - along**2 + ca.fmax(ca.fabs(along) - next_slide, 0) ** 2

    third, radius = dt / (3 * p["band"]), (p["radius"] / p["band"]) ** 2
    onward, backward = here.tool_velocity * third, there.tool_velocity * third
    return [
        *(from_node(c) - (p["next_radius"] / p["band"]) ** 2 for c in there.corners),
        *(astray(c + onward, p["leaving"], slide) - radius for c in here.corners),
        *(astray(c - backward, -p["arriving"], next_slide) - radius for c in there.corners),
    ]


def _feed(here: _Node, there: _Node, dt: Any, p: Parameters) -> list[Any]:
    """The nominal output's velocity is a parabola, in the hull of its control points too."""
    v, v_next = here.tool_velocity, there.tool_velocity
    middle = v + here.tool_acceleration * (dt / 2)
    # On a curve that middle point is longer than any velocity, by this much.
    tangent = (p["leaving"] + p["arriving"]) / 2
    turning = (ca.sumsqr(v_next - v) - ca.dot(v_next - v, tangent) ** 2) / 4
    return [
        (ca.sumsqr(v_next) - p["next_feed"] ** 2) / p["next_feed"] ** 2,
        (ca.sumsqr(middle) - turning - p["feed"] ** 2) / p["feed"] ** 2,
    ]


def _motor_limits(form: Form, here: _Node, there: _Node, step: Any, p: Parameters) -> list[Any]:
    """The set U, and what else binds the motor and the reference."""
    dt, ramp = step * p["step"], p["max_jerk"] * p["step"] / p["acceleration"]

    def on_motors(shares: Any) -> Any:
        x, *rest = ca.vertsplit(shares)
        return ca.vertcat(x + rest[0], x - rest[0], *rest[1:]) if form.corexy else shares

    limits = [
        _within(on_motors(there.effort), p["next_effort"]),
        _within(on_motors((there.effort - here.effort) / ramp), step),
    ]
    middle = here.velocity + here.acceleration * (dt / 2)
    if form.limits_velocity:
        limits.append(_within(on_motors(middle / p["max_velocity"])))
    for i in form.one_way:
        limits.append(
            ca.vertcat(p["slowest"][i] - middle[i], middle[i] - p["fastest"][i]) / p["speed"]
        )
    if form.limits_following_error:
        limits.append(_within(_lead(there, p) / p["max_following_error"]))
    if form.limits_command:
        ahead = p["lead"] * (there.acceleration - here.acceleration) / dt
        for node, tangent in ((here, p["leaving"]), (there, p["arriving"])):
            command = node.acceleration + ahead
            along = ca.dot(command, tangent)
            across = ca.sumsqr(command - along * tangent) - p["across"] ** 2
            # Times the step, by which the jerk was divided, these are close to convex.
            limits += [
                _within(along / p["along"]) * step,
                across * step / (p["across"] * p["along"]),
            ]
    if form.boxed:
        for node, sign in ((here, 1), (there, -1)):
            rate = node.velocity + p["lag"] * node.acceleration
            control = node.offset + (_lead(node, p) + sign * rate * dt / 3) / p["band"]
            control += (sign < 0) * p["chord"] / p["band"]
            limits += [p["lowest"] / p["band"] - control, control - p["highest"] / p["band"]]
    return limits


def _lead(node: _Node, p: Parameters) -> Any:
    """The reference minus the motor, by the first terms of the inverse loop."""
    return p["lag"] * node.velocity + p["compliance"] * node.acceleration


def _within(value: Any, limit: Any = 1) -> Any:
    return ca.vertcat(value - limit, -value - limit)


def _handover(form: Form, there: _Node, p: Parameters) -> Any:
    """At the end, little more may ring than what the motion after it expects."""
    expected = ca.vertsplit(
        p["handover"], [0, *accumulate(2 * len(f.poles) for f in form.flexures)]
    )
    total = -1
    for i, flexure in enumerate(form.flexures):
        if flexure.poles:
            extra = (there.states[i] - ca.reshape(expected[i], 2, -1).T) * p["acceleration"][i]
            poles, _, weights = flexure.arrays
            # The worst variant rings with about twice the mean square.
            root = np.linalg.qr(weights * np.sqrt(2 / len(weights))).R
            speeds = np.diag(weights[0] * poles)
            for matrix, scale in ((root, p["hush"]), (speeds, p["nominal_hush"])):
                total += scale**2 * sum(ca.sumsqr(_real(k * matrix, extra)) for k in (1, 1j))
    return total


def _cost(w: Weights, here: _Node, there: _Node, step: Any, p: Parameters) -> Any:
    """J: time, and the weighted squares."""
    jerk = (there.acceleration - here.acceleration) / (step * p["step"])
    reference_velocity = there.velocity + p["lag"] * there.acceleration + p["compliance"] * jerk
    squares = [
        (w.deviation, there.tool),
        (w.velocity, there.tool_velocity / p["max_velocity"]),
        (w.acceleration, there.effort),
        (w.reference_deviation, there.offset + _lead(there, p) / p["band"]),
        (w.reference_velocity, reference_velocity / p["max_velocity"]),
        (w.reference_acceleration, there.effort + p["lag"] * jerk / p["acceleration"]),
        (_JERK_WEIGHT * w.time, there.effort - here.effort),
    ]
    return step + sum(weight / w.time * ca.sumsqr(term) for weight, term in squares if weight)
