"""From nodes to the solver's scaled numbers.

The numbers are rounded, so that a repeated pass or hole gives the very same problem.
"""

import numpy as np

from precontour.core.arrays import Floats, dot, norm
from precontour.core.limits import Limits
from precontour.core.nodes import Nodes
from precontour.core.problem import ROUND_CONSTRAINTS, SCALARS, VECTORS, Form, Weights
from precontour.core.solver import Window

_STEP_RANGE = (0.02, 30)  # how far a time step may be from its scale
_ROOM = 1.001  # beside a given state, which may sit exactly on a limit


def first_guess(nodes: Nodes) -> Floats:
    """(n, 4 axes + 1) offset, velocity, acceleration, jerk and step.

    This is the safe plan at both ends, and between them hurried half-way to the likely timing.
    """
    step = np.maximum(np.diff(nodes.time, append=nodes.time[-1]), 1e-9)
    jerk = np.diff(nodes.acceleration, axis=0, append=nodes.acceleration[-1:]) / step[:, None]
    hurry = np.sqrt(np.clip(step / np.maximum(nodes.likely_step, 1e-12), 1, 4))
    velocity = nodes.velocity.copy()
    velocity[1:-1] *= np.sqrt(hurry[:-2] * hurry[1:-1])[:, None]
    return np.column_stack([nodes.offset, velocity, nodes.acceleration, jerk, step / hurry])


def transcribe(
    nodes: Nodes, values: Floats, pinned_end: bool, limits: Limits, weights: Weights
) -> tuple[Window, Floats]:
    """The problem from the first state in `values` to the last, and the scale of its variables."""
    count, d = nodes.point.shape
    columns = _parameters(nodes, values, limits)
    parameters = np.column_stack(
        [np.broadcast_to(columns[name], count) for name in SCALARS]
        + [np.broadcast_to(columns[name], (count, d)) for name in VECTORS]
    )
    ones, step = np.ones((count, d)), columns["step"]
    speed, jerk = columns["speed"][:, None] * ones, columns["jerk"]
    scale = np.column_stack([limits.band * ones, speed, limits.acceleration * ones, jerk, step])

    effort = _at_nodes(nodes.effort)[:, None] * ones
    most_jerk = limits.jerk * nodes.effort[:, None] / jerk
    longest = np.full(count, _STEP_RANGE[1])
    highest = np.column_stack([np.inf * ones, np.inf * ones, effort, most_jerk, longest])
    highest[[0, -1], : 3 * d] = np.inf
    lowest = -highest
    # The tool may not gain on the programmed feed by cutting corners, so tolerance is spent
    # only where it avoids slowing down.
    lowest[:, -1] = np.maximum(nodes.least_step / step, _STEP_RANGE[0])
    lowest[[0, -2], -1] /= _ROOM**10
    guess = np.clip(values / scale, lowest, highest)
    guess[1:-1], guess[0, 3 * d :] = guess[1:-1].round(3), guess[0, 3 * d :].round(3)
    guess[-1, 3 * d :] = lowest[-1, 3 * d :] = highest[-1, 3 * d :] = 0

    form = Form(
        axes=d,
        weights=weights,
        limits_velocity=bool((columns["max_velocity"] < nodes.feed.max()).any()),
        limits_following_error=bool(np.isfinite(limits.following_error).any()),
    )
    floor, ceiling = _constraint_bounds(nodes, columns, form)
    numbers = (parameters[:-1], guess, lowest, highest, floor, ceiling)
    # Adding zero turns -0.0 into 0.0, which has other bytes.
    return Window(form, pinned_end, *(array.round(7) + 0.0 for array in numbers)), scale


def _parameters(nodes: Nodes, values: Floats, limits: Limits) -> dict[str, Floats]:
    d = nodes.point.shape[1]
    safe_step = np.diff(nodes.time, append=nodes.time[-1] + nodes.likely_step[-1])
    step = _coarse(np.maximum(np.sqrt(safe_step * nodes.likely_step), limits.corner_time / 10))
    typical = np.maximum(norm(nodes.chord) / step, limits.acceleration.min() * limits.corner_time)
    speed = _coarse(np.minimum(_at_nodes(nodes.feed), 2 * typical))
    radius = nodes.radius.copy()
    # A given state may lie outside what is left of the band once the path's roughness is taken off.
    for interval, node, tangent in ((0, 0, nodes.leaving), (-2, -1, nodes.arriving)):
        offset = values[node, :d]
        across = offset - dot(offset, tangent[interval]) * tangent[interval]
        radius[interval] = max(radius[interval], float(norm(across)) * _ROOM)
    return {
        "band": np.array(limits.band),
        "speed": speed,
        "next_speed": np.roll(speed, -1),
        "step": step,
        "share": step / np.median(step),
        "radius": radius,
        "chord": nodes.chord,
        "leaving": nodes.leaving,
        "arriving": nodes.arriving,
        "max_velocity": limits.velocity * nodes.pace[:, None],
        "max_acceleration": limits.acceleration,
        "jerk": np.minimum(limits.jerk, 2 * limits.acceleration / step[:, None]),
        "following_error": np.minimum(limits.following_error, 1e6) * nodes.effort[:, None],
        "lag": limits.lag,
        "compliance": limits.compliance,
    }


def _constraint_bounds(
    nodes: Nodes, columns: dict[str, Floats], form: Form
) -> tuple[Floats, Floats]:
    boxes = form.axes * (form.limits_velocity + form.limits_following_error)
    ceiling = np.ones((len(nodes), len(ROUND_CONSTRAINTS) + boxes))
    squared = {
        "node_offset": _at_nodes(nodes.radius) / columns["band"],
        "node_speed": _at_nodes(nodes.feed) / columns["speed"],
        "middle_speed": nodes.feed / columns["speed"],
    }
    for name, bound in squared.items():
        # No limit is near a speed a hundred times its scale, and a looser bound only hinders.
        ceiling[:, ROUND_CONSTRAINTS.index(name)] = np.minimum(bound, 100) ** 2
    ceiling[[0, -2]] *= _ROOM
    ceiling[0, [ROUND_CONSTRAINTS.index(name) for name in ("node_offset", "node_speed")]] = 1e4
    floor = -ceiling
    floor[:, : len(ROUND_CONSTRAINTS)] = -np.inf
    return floor[:-1], ceiling[:-1]


def _coarse(scale: Floats) -> Floats:
    return np.exp2(np.rint(4 * np.log2(scale)) / 4).round(7)


def _at_nodes(per_interval: Floats) -> Floats:
    """The smaller of the values on either side of each node."""
    return np.minimum(per_interval, np.append(per_interval[0], per_interval[:-1]))
