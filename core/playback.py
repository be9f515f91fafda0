"""What a controller commands when it is given timed blocks."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from precontour.core.arrays import Floats, interpolate, norm, running_total, unit
from precontour.core.budget import BlockRules
from precontour.core.lookahead import Profile, along, look_ahead
from precontour.core.machine import Machine
from precontour.core.reference import Blocks, Rows

SERVO_STEP = 0.001  # s at which a controller is taken to command its loops
_ROWS_AT_ONCE = 1 << 15
_BLOCKS_AT_ONCE = 1 << 15
_OVERLAP = 1000  # blocks; a planner's decisions reach no farther
# LinuxCNC rounds a junction with an arc, on which these shares of the limit are allowed.
_NORMAL_SHARE, _TANGENTIAL_SHARE = 0.866, 0.5
_KINK_SHARE = 0.1
_GAP_CYCLES = 4


def as_requested(blocks: Blocks) -> Iterator[Rows]:
    """A controller that gives every block exactly its time."""
    count = int(np.ceil(blocks.time[-1] / SERVO_STEP)) + 1
    for first in range(0, count, _ROWS_AT_ONCE):
        time = np.arange(first, min(first + _ROWS_AT_ONCE, count)) * SERVO_STEP
        low, high = np.searchsorted(blocks.time, time[[0, -1]])
        near = slice(max(low - 1, 0), high + 1)
        position = interpolate(time, blocks.time[near], blocks.points[near])
        yield Rows(blocks.axes, SERVO_STEP, first, position)


def through_planner(blocks: Blocks, machine: Machine, rules: BlockRules) -> Iterator[Rows]:
    """A controller that takes each block's speed as a cap, and never makes up lost time."""

    def pieces() -> Iterator[tuple[Profile, Floats, Floats, float, float]]:
        count = len(blocks.power)
        for first in range(0, count, _BLOCKS_AT_ONCE):
            stop = min(first + _BLOCKS_AT_ONCE, count)
            low, high = max(first - _OVERLAP, 0), min(stop + _OVERLAP, count)
            points = blocks.points[low : high + 1]
            # A block that rounds to no length still passes.
            arc = running_total(np.maximum(norm(np.diff(points, axis=0)), 1e-9))
            time, power = blocks.time[low : high + 1], blocks.power[low:high]
            profile = _replanned(points, arc, time, power, machine, blocks.axes, rules)
            start, end = profile.time[np.searchsorted(profile.segment, [first - low, stop - low])]
            yield profile, arc, points, start, end

    return sampled(pieces(), blocks.axes, SERVO_STEP)


def sampled(
    pieces: Iterable[tuple[Profile, Floats, Floats, float, float]], axes: str, step: float
) -> Iterator[Rows]:
    """Rows along profiles played one after the other, each between two of its own times."""
    done, elapsed = 0, 0.0
    for profile, arc, points, start, end in pieces:
        count = int(np.ceil((elapsed + end - start) / step))
        for first in range(done, count, _ROWS_AT_ONCE):
            time = np.arange(first, min(first + _ROWS_AT_ONCE, count)) * step - elapsed + start
            along_path = profile.arc_at(time)
            low, high = np.searchsorted(arc, along_path[[0, -1]])
            near = slice(max(low - 1, 0), high + 1)
            yield Rows(axes, step, first, interpolate(along_path, arc[near], points[near]))
        done, elapsed = max(count, done), elapsed + end - start
    yield Rows(axes, step, done, points[-1:])


def _replanned(
    points: Floats,
    arc: Floats,
    time: Floats,
    power: Floats,
    machine: Machine,
    axes: str,
    rules: BlockRules,
) -> Profile:
    limit, length = machine.planner_acceleration(axes), np.diff(arc)
    tangent = unit(np.diff(points, axis=0))
    requested = np.maximum(length / np.maximum(np.diff(time), SERVO_STEP / 10), rules.slowest)
    cap = np.minimum(requested, along(tangent, machine.limit("max_velocity", axes)))
    full = np.minimum(along(tangent, limit), limit.max() * len(axes))

    # The largest arc that fits takes half of the shorter block.
    bend = np.diff(tangent, axis=0)
    turn, room = np.maximum(norm(bend), 1e-12), np.minimum(length[:-1], length[1:]) / 2
    radius = 2 * room / turn * np.sqrt(np.maximum(1 - turn**2 / 4, 0))
    # An arc is allowed what the weakest axis in its plane can give in any direction.
    least = along(np.hypot(unit(tangent[:-1] + tangent[1:]), unit(bend)), limit).clip(max=limit.max())
    on_arc = np.sqrt(_NORMAL_SHARE * least * radius)
    faster = np.maximum(cap[:-1], cap[1:])
    jolt = (np.minimum(cap[:-1], cap[1:]) / SERVO_STEP + full[1:]) / along(bend, limit)
    blended = jolt > _KINK_SHARE
    speed = np.minimum(faster, on_arc)
    # An arc runs at the faster of its blocks' speeds, and takes in a short block before it.
    reach = np.minimum(np.maximum(speed**2 / least, room * (speed / np.maximum(on_arc, 1e-12)) ** 2), room)
    head = np.append(0, np.where(blended, reach, 0)).clip(length * 1e-6)
    taken_in = np.append(blended & (length[:-1] - head[:-1] - reach < _GAP_CYCLES * SERVO_STEP * speed), False)
    headed = np.append(False, blended)
    arc_speed = np.pad(np.maximum(speed, 1e-6), 1)
    caps = np.column_stack([np.where(headed, arc_speed[:-1], cap), np.where(taken_in, arc_speed[1:], cap)])
    on_line = full * (1 - np.pad(np.where(blended, 0, jolt), (0, 1)))
    rates = np.where(np.column_stack([headed, taken_in]), _TANGENTIAL_SHARE * np.column_stack([np.append(1, least), np.append(least, 1)]), on_line[:, None])

    read = arc.take(np.arange(len(arc)) + rules.lookahead, mode="clip") - arc
    junction = np.full(2 * len(cap) + 1, np.inf)
    junction[::2] = np.minimum(np.pad(on_arc, 1), np.sqrt(2 * _TANGENTIAL_SHARE * np.append(full, 0) * read))
    if rules.stops_for_power:
        junction[2:-1:2][np.diff(power) != 0] = 0
    edges = np.append(np.column_stack([arc[:-1], arc[:-1] + head]), arc[-1])
    profile = look_ahead(edges, caps.ravel(), rates.ravel(), junction)
    return replace(profile, segment=profile.segment // 2)
