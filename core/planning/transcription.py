"""From nodes to the solver's scaled numbers.

The numbers are rounded, so that a repeated pass or hole gives the very same problem.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from precontour.core.arrays import Bools, Floats, Groups, Ints, dot, norm
from precontour.core.nlp.form import Form, Weights, Window
from precontour.core.nlp.problem import CREEP
from precontour.core.planning.limits import Limits
from precontour.core.planning.nodes import Nodes

_LEAST_STEP = 0.02  # of its scale
_ROOM = 1.001
_MOST_STEP = 1.3  # times the step that ringing asks for
# Bands of ringing that a stretch may leave: when the next one starts, in a cruise, and at rest.
_FADED, _CRUISING, _RESTING = 0.02, 0.2, 0.85
_SPEED_RIPPLE = 0.003  # of the feed, from what the nominal machine is left ringing in a cruise
_LEAK = 0.03  # bands in a corner time, by which a carriage may be planned against its gap
_FAR = 1e3  # bands; a side of the box that is farther away cannot bind


def first_guess(nodes: Nodes, stretches: Groups, limits: Limits) -> Floats:
    """The variables of each node, unscaled.

    This is the safe plan at both ends, and between them hurried half-way to the likely timing.
    """
    step, inner = np.maximum(stretches.after(nodes.time) - nodes.time, 1e-9), stretches.inner
    hurry = np.sqrt(np.clip(step / np.maximum(nodes.likely_step, 1e-12), 1, 4))
    velocity = (
        nodes.velocity * np.where(inner, np.sqrt(stretches.before(hurry) * hurry), 1)[:, None]
    )
    step = np.minimum(step / hurry, _MOST_STEP * limits.ringing_step)
    offset, ringing, sides = nodes.offset.copy(), [], []
    for axis, flexure in enumerate(limits.flexures):
        acceleration = nodes.acceleration[:, axis]
        offset[:, axis] -= flexure.steady[0] * acceleration * inner
        ringing.append(np.ascontiguousarray(nodes.ringing[:, axis, : 2 * len(flexure.poles)]))
        if flexure.varies:
            tools = flexure.distances(acceleration, ringing[-1].view(complex)) + offset[:, [axis]]
            sides += [tools.min(axis=1), tools.max(axis=1)]
    return np.column_stack([offset, velocity, nodes.acceleration, *ringing, *sides, step])


def transcribe(
    nodes: Nodes,
    values: Floats,
    windows: Groups,
    pinned_ends: Sequence[bool],
    limits: Limits,
    weights: Weights,
) -> tuple[list[Window], Floats]:
    """The problems from each window's first state in `values` to its last, and their scale."""
    (count, d), last = nodes.point.shape, windows.last
    safe_step = windows.after(nodes.time) - nodes.time
    safe_step[last] = nodes.likely_step[last]
    step = _coarse(np.maximum(np.sqrt(safe_step * nodes.likely_step), limits.corner_time / 10))
    typical = np.maximum(norm(nodes.chord) / step, limits.acceleration.min() * limits.corner_time)
    speed = _coarse(np.minimum(_at_nodes(nodes.feed, windows), 2 * typical))
    ones, flexures = np.ones((count, d)), limits.flexures
    of_states = np.repeat(limits.acceleration, [2 * len(flexure.poles) for flexure in flexures])
    of_sides = np.full(2 * sum(flexure.varies for flexure in flexures), limits.band)
    fixed = np.tile(np.concatenate([limits.acceleration, of_states, of_sides]), (count, 1))
    scale = np.column_stack([limits.band * ones, speed[:, None] * ones, fixed, step])

    columns = _bounds(nodes, values, windows, limits) | {
        "band": np.array(limits.band),
        "speed": speed,
        "next_speed": windows.after(speed),
        "step": step,
        "share": step / _medians(step, windows)[windows.owner],
        "chord": nodes.chord,
        "leaving": nodes.leaving,
        "arriving": nodes.arriving,
        "acceleration": limits.acceleration,
        "lag": limits.lag,
        "compliance": limits.compliance,
    }
    columns["least_step"] = np.maximum(columns["least_step"], _LEAST_STEP * step)
    if limits.planner:
        columns |= _for_planner(nodes, values, windows) | {"lead": limits.planner.lead}
    if limits.gap.any():
        columns |= _one_way(nodes, windows, limits)
    if len(of_states):
        expected = values[last, 3 * d : 3 * d + len(of_states)] / of_states
        columns |= _ringing(nodes, windows, np.array(pinned_ends), limits)
        columns["handover"] = expected[windows.owner]
    if limits.box is not None:
        columns |= _room(nodes, values, windows, limits, limits.box)
    forms = [_form(limits, weights, limits_velocity) for limits_velocity in (False, True)]
    slowest_axis = windows.least(columns["max_velocity"]).min(axis=1) / 2 ** (limits.corexy / 2)
    binds = slowest_axis < windows.most(nodes.feed) * (1 + limits.has_modes)
    guess = values / scale
    guess[:, -1] = np.maximum(guess[:, -1], columns["least_step"] / step + 0.05).round(3)
    # Adding zero turns -0.0 into 0.0, which has other bytes.
    guess = np.where(windows.inner[:, None], guess.round(3), guess).round(7) + 0.0
    parameters = _side_by_side(columns, forms[0], count).round(8) + 0.0
    return [
        Window(forms[limited], pinned, parameters[rows][:-1], guess[rows])
        for rows, pinned, limited in zip(windows.slices, pinned_ends, binds.tolist(), strict=True)
    ], scale


def _form(limits: Limits, weights: Weights, limits_velocity: bool) -> Form:
    return Form(
        flexures=limits.flexures,
        stiffness=tuple((limits.acceleration / limits.band).tolist()) if len(limits.poles) else (),
        weights=weights,
        limits_velocity=limits_velocity,
        limits_following_error=bool(np.isfinite(limits.following_error).any()),
        boxed=limits.box is not None,
        limits_command=limits.planner is not None,
        one_way=tuple(np.flatnonzero(limits.gap).tolist()),
        corexy=limits.corexy,
    )


def _side_by_side(columns: dict[str, Floats], form: Form, count: int) -> Floats:
    parameters, used = np.empty((count, sum(form.parameters.values()))), 0
    for name, size in form.parameters.items():
        place = used if size == 1 and columns[name].ndim < 2 else slice(used, used + size)
        parameters[:, place] = columns[name]
        used += size
    return parameters


def _ends(nodes: Nodes, windows: Groups) -> list[tuple[Ints, Ints, Floats]]:
    """At the windows' starts and at their ends: the interval, the node and the tangent."""
    first, last = windows.first, windows.last
    return [(first, first, nodes.leaving[first]), (last - 1, last, nodes.arriving[last - 1])]


def _bounds(nodes: Nodes, values: Floats, windows: Groups, limits: Limits) -> dict[str, Floats]:
    """The limits on each interval and on the node that ends it."""
    d, effort, owner = nodes.point.shape[1], nodes.effort[:, None], windows.owner
    # The tool may not gain on the programmed feed by cutting corners, so tolerance is spent only
    # where it avoids slowing down.
    least_step, feed, radius = nodes.least_step.copy(), nodes.feed.copy(), nodes.radius.copy()
    top = feed / (1 - limits.reserve_of(feed))
    # The states at both ends are given. They may sit on a limit, or outside what is left of the
    # band once the path's roughness is taken off.
    for (interval, node, tangent), time in zip(
        _ends(nodes, windows), (nodes.time, windows.after(nodes.time)), strict=True
    ):
        near = np.abs(time - nodes.time[node][owner]) < limits.corner_time
        speed = norm(values[node, d : 2 * d])[owner]
        feed = np.where(near, np.maximum(feed, np.minimum(speed, top)), feed)
        offsets = _tools(values[node], limits)
        across = offsets - dot(offsets, tangent)[..., None] * tangent
        radius[interval] = np.maximum(radius[interval], norm(across).max(axis=0)) * _ROOM
        feed[interval] *= _ROOM
        least_step[interval] /= _ROOM**10
    at_next = {"next_radius": nodes.radius, "next_feed": feed, "next_effort": nodes.effort}
    at_next = {name: np.minimum(limit, windows.after(limit)) for name, limit in at_next.items()}
    for limit in at_next.values():
        limit[windows.last - 1] *= 10
    return at_next | {
        "least_step": least_step,
        "feed": feed,
        "radius": radius,
        "max_velocity": limits.velocity * nodes.pace[:, None] * (feed / nodes.feed)[:, None],
        "max_jerk": limits.jerk * effort,
        "max_following_error": np.minimum(limits.following_error, 1e6) * effort,
    }


def _for_planner(nodes: Nodes, values: Floats, windows: Groups) -> dict[str, Floats]:
    """The given states at the ends may be beyond what the planner allows."""
    d = nodes.point.shape[1]
    along, across = nodes.along * nodes.effort, nodes.across * nodes.effort
    for interval, node, tangent in _ends(nodes, windows):
        acceleration = values[node, 2 * d : 3 * d]
        forward = dot(acceleration, tangent)
        along[interval] = np.maximum(along[interval], np.abs(forward) * _ROOM**10)
        aside = norm(acceleration - forward[:, None] * tangent)
        across[interval] = np.maximum(across[interval], aside * _ROOM**10)
    return {"along": along.round(3), "across": across.round(3)}


def _one_way(nodes: Nodes, windows: Groups, limits: Limits) -> dict[str, Floats]:
    """A carriage moves only the way that it is pushed, and hardly while its motor crosses."""
    leak = _LEAK * limits.band / limits.corner_time
    along = np.abs(nodes.chord) / np.maximum(nodes.least_step, 1e-9)[:, None]
    still, free = leak + along * (nodes.way == 0), 2 * nodes.feed[:, None] + limits.velocity
    still[windows.first], still[windows.last - 1] = free[windows.first], free[windows.last - 1]
    return {
        "slowest": -np.where(nodes.way < 0, free, still),
        "fastest": np.where(nodes.way > 0, free, still),
    }


def _tools(values: Floats, limits: Limits) -> Floats:
    """(corners, n, axes) the box of tools at each of these nodes."""
    d = len(limits.flexures)
    if all(flexure.is_rigid for flexure in limits.flexures):
        return values[None, :, :d]
    sides, used, loose = [], 3 * d, limits.looseness(np.abs(values[:, d : 2 * d]) + CREEP)
    for axis, flexure in enumerate(limits.flexures):
        states = values[:, used : (used := used + 2 * len(flexure.poles))].copy().view(complex)
        tools = values[:, [axis]] + flexure.distances(values[:, 2 * d + axis], states)
        sides.append((tools.min(axis=1) - loose[:, axis], tools.max(axis=1) + loose[:, axis]))
    return np.array(list(product(*sides))).transpose(0, 2, 1)


def _ringing(nodes: Nodes, windows: Groups, pinned: Bools, limits: Limits) -> dict[str, Floats]:
    """What a problem with states needs besides."""
    hush, ends = np.zeros((2, len(nodes))), windows.last[pinned]
    at_rest = norm(nodes.velocity[ends]) < 1e-6
    fading = np.exp(np.minimum(-limits.poles.real.max() * nodes.quiet[ends], 10))
    left = np.minimum(_FADED * fading, np.where(at_rest, _RESTING, _CRUISING)) * nodes.radius[ends]
    ripple = np.minimum(_SPEED_RIPPLE * np.where(at_rest, fading, 1), 0.5) * nodes.feed[ends]
    hush[:, ends - 1] = 1 / left, 1 / ripple
    return {
        "most_step": np.minimum(
            np.maximum(_MOST_STEP * limits.ringing_step, 1.5 * nodes.least_step), 1e3
        ),
        "slide": nodes.slide,
        "next_slide": windows.after(nodes.slide),
        "hush": hush[0],
        "nominal_hush": hush[1],
    }


def _room(
    nodes: Nodes, values: Floats, windows: Groups, limits: Limits, box: Floats
) -> dict[str, Floats]:
    """The box, as seen from each node. The given states at the ends may be on it, or beyond."""
    d = nodes.point.shape[1]
    far = _FAR * limits.band + np.abs(nodes.chord) + np.abs(limits.lag) * limits.velocity
    lowest, highest = np.maximum(box[0] - nodes.point, -far), np.minimum(box[1] - nodes.point, far)
    for interval, node, _ in _ends(nodes, windows):
        offset, velocity, acceleration = np.hsplit(values[node, : 3 * d], 3)
        command = offset + limits.lag * velocity + limits.compliance * acceleration
        command += nodes.point[node] - nodes.point[interval]
        lowest[interval] = np.minimum(lowest[interval], command - limits.band / 1000)
        highest[interval] = np.maximum(highest[interval], command + limits.band / 1000)
    return {"lowest": lowest, "highest": highest}


def _coarse(scale: Floats) -> Floats:
    coarse: Floats = np.exp2(np.rint(4 * np.log2(scale)) / 4).round(8)
    return coarse


def _medians(values: Floats, groups: Groups) -> Floats:
    ordered, ends = values[np.lexsort((values, groups.owner))], groups.first + groups.last
    medians: Floats = (ordered[ends // 2] + ordered[(ends + 1) // 2]) / 2
    return medians


def _at_nodes(per_interval: Floats, windows: Groups) -> Floats:
    """The smaller of the values on either side of each node."""
    return np.minimum(per_interval, windows.before(per_interval))
