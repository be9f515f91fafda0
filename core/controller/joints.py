"""Where blocks meet: close together where the command differs from what a planner makes anyway."""

from dataclasses import replace

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Groups,
    Ints,
    dot,
    norm,
    ranges,
    running_total,
    unit,
)
from precontour.core.controller.rules import BlockRules
from precontour.core.controller.samples import Joints, samples_of
from precontour.core.numerics.thinning import largest_in_groups
from precontour.core.planning.command import Command

FEED_RIPPLE = 0.01  # share of the feed that a block's error may add to the tool's speed
_LONG_RIPPLE = 0.1  # of its duration: how far a long block may lead, for each unit of that speed
_SLACK = 1.5  # times its sag, by which a block may be off before it is split
# The share of its time to stop that the blocks in a planner's queue must last: at a steady speed,
# and under full braking, where they grow shorter and shorter.
_HORIZON = 0.6, 1.4
_TIP_BLOCKS = 10  # a corner is sharp if the command turns through a radian within so many blocks
_KINK_ROOM = 0.8  # of the kink that a planner overlooks
_SHIFTS = np.linspace(-0.2, 0.2, 9)  # of a block, by which a joint may move to meet a whole step


def joints_of(
    command: Command, fixed: Floats, feed: tuple[Floats, Floats], rules: BlockRules
) -> list[Joints]:
    """Those of each of its motions, in the time and the place of that motion.

    There is one at each of the `fixed` times. `feed` is when each feed starts, and its value.
    """
    parts: list[Joints] = []
    spans = np.stack([command.first, command.stop - 1]) * command.step
    fixed = np.union1d(fixed.round(6), spans)
    for samples in samples_of(command, rules.machine.band):
        ends = samples.time[[0, -1]]
        inner = fixed[(fixed > ends[0] + 1e-6) & (fixed < ends[1] - 1e-6)]
        allowed = feed[1][np.searchsorted(feed[0], samples.time, "right") - 1]
        fit = _Fit(samples, FEED_RIPPLE * allowed, rules)
        times = fit.refined(fit.spread(fit.with_tips(np.union1d(ends, inner))))
        parts.append(samples.at(times[min(len(parts), 1) :]))
    whole = Joints.joined(parts) if len(parts) > 1 else parts[0]
    first, stop = whole.time.searchsorted(spans + np.array([[-1e-9], [1e-9]]))
    own = command.motion_at(whole.time / command.step)
    time, point = whole.time - command.origin[own] * command.step, whole.point + command.shift[own]
    whole = replace(whole, time=time, point=point)
    return [whole[start:end] for start, end in zip(first, stop, strict=True)]


class _Fit:
    """One run of samples. `ripple` is by how much the tool's speed may be off at each."""

    def __init__(self, samples: Joints, ripple: Floats, rules: BlockRules) -> None:
        self._samples, self._ripple, self._rules = samples, ripple, rules
        self._speed, self._way = norm(samples.velocity), unit(samples.velocity)
        self._along = dot(samples.acceleration, self._way)
        self._shortest = np.maximum(rules.shortest_block(samples.velocity), self._for_lookahead())

    def _for_lookahead(self) -> Floats:
        """Blocks so long that the planner can always stop within those that it has read."""
        planner = self._rules.planner
        rate = planner.curve_share * planner.rate_along(self._way)
        rate = np.maximum(rate, -self._along)
        braking = np.clip(-self._along / rate, 0, 1)
        horizon: Floats = np.interp(braking, [0, 1], _HORIZON) * self._speed / rate
        return horizon / max(planner.lookahead - 1, 1)

    def with_tips(self, fixed: Floats) -> Floats:
        """With the times at which the command is slowest in a corner.

        A joint there reaches the tip, and each corner gets the same blocks wherever it lies.
        """
        samples, step = self._samples, self._rules.block_time
        gaining, size = self._along * self._speed, norm(samples.acceleration)
        sharp = self._speed < _TIP_BLOCKS * step * size
        at = np.flatnonzero((gaining[:-1] < 0) & (gaining[1:] >= 0) & sharp[1:])
        share = gaining[at] / (gaining[at] - gaining[at + 1])
        tips = samples.time[at] + share * (samples.time[at + 1] - samples.time[at])
        tips = tips[np.diff(tips, prepend=-np.inf) > 4 * step]
        clear = np.searchsorted(fixed, tips - 4 * step) == np.searchsorted(fixed, tips + 4 * step)
        return np.union1d(fixed, tips[clear])

    def spread(self, fixed: Floats) -> Floats:
        """Times between the fixed ones, as dense as the command's acceleration asks."""
        rules, time, tangential = self._rules, self._samples.time, np.abs(self._along)
        across = norm(self._samples.acceleration - self._along[:, None] * self._way)
        unmade = tangential * (1 - ramp_share(tangential, self._way, rules))
        for_feed = unmade / (8 * self._ripple)
        density = np.maximum(
            1 / rules.longest_for(np.hypot(across, unmade)),
            np.minimum(np.sqrt(for_feed * rules.bandwidth), for_feed / _LONG_RIPPLE),
        )
        steep = _is_steep(tangential, self._way, rules)
        density = np.maximum(density, steep * across / (_KINK_ROOM * rules.planner.free_kink))
        density = np.clip(density, 1 / rules.longest_block, 1 / self._shortest)
        ticks, most = (
            running_total((each[:-1] + each[1:]) * np.diff(time) / 2)
            for each in (density, 1 / self._shortest)
        )
        at_fixed = np.interp(fixed, time, ticks)
        wanted = np.diff(at_fixed)
        parts = np.minimum(np.ceil(wanted), np.diff(np.interp(fixed, time, most)) + 1e-6)
        parts = parts.clip(1).astype(np.int64)
        span, part = ranges(np.ones_like(parts), parts - 1)
        inner = np.interp(at_fixed[span] + wanted[span] * part / parts[span], ticks, time)
        return np.union1d(fixed, inner)

    def refined(self, times: Floats) -> Floats:
        """With every block split that strays too far, such as one that reaches into a ramp."""
        time, added = self._samples.time, [times]
        start, end = times[:-1], times[1:]
        while True:
            first, stop = np.searchsorted(time, start, "right"), np.searchsorted(time, end)
            shortest = self._shortest[(first + stop - 1) // 2]
            wide = (end - start >= 2 * shortest) & (stop > first)
            if not wide.any():
                return np.unique(np.concatenate(added))
            start, end, shortest = start[wide], end[wide], shortest[wide]
            block, inner = ranges(first[wide], (stop - first)[wide])
            excess = self._excess(start, end, block, inner)
            worst = largest_in_groups(excess, block)
            split = np.clip(time[inner[worst]], start + shortest, end - shortest)
            failed = excess[worst] > _SLACK
            added.append(split := split[failed])
            start, end = np.append(start[failed], split), np.append(split, end[failed])

    def _excess(self, start: Floats, end: Floats, block: Ints, inner: Ints) -> Floats:
        """How far each sample is from the motion of its block, over what is allowed."""
        rules, samples, seconds = self._rules, self._samples, end - start
        ends = samples.at(np.append(start, end))
        (opening, closing), speeds = np.split(ends.point, 2), np.split(norm(ends.velocity), 2)
        way, rate = unit(closing - opening), (speeds[1] - speeds[0]) / seconds
        made = rate * ramp_share(np.abs(rate), way, rules)
        since = samples.time[inner] - start[block]
        off = samples.point.take(inner, axis=0) - opening.take(block, axis=0)
        off -= since[:, None] * ((closing - opening) / seconds[:, None]).take(block, axis=0)
        ahead = dot(off, way.take(block, axis=0))
        aside = dot(off, off) - ahead**2
        ahead += made[block] * since * (seconds[block] - since) / 2
        sag = rules.sag(seconds)[block]
        astray = (
            self._ripple[inner] * np.maximum(1 / rules.bandwidth, _LONG_RIPPLE * seconds)[block]
        )
        return np.sqrt(np.abs(aside) / sag**2 + (ahead / np.minimum(sag, astray)) ** 2)


def _is_steep(acceleration: Floats, way: Floats, rules: BlockRules) -> Bools:
    """More than the planner allows along a path that bends."""
    return acceleration > rules.planner.curve_share * rules.planner.rate_along(way)


def ramp_share(acceleration: Floats, way: Floats, rules: BlockRules) -> Floats:
    """How much of an acceleration along a block the planner's own ramp makes by itself."""
    if rules.planner.ramp_step or not rules.known:
        return np.zeros(len(way))
    return np.minimum(acceleration / rules.planner.rate_along(way), 1)


def clear_of_blends(joints: Joints, outputs: Floats, fixed: Floats, rules: BlockRules) -> Joints:
    """With a block after each output that is longer than the blocks beside it.

    A planner that blends keeps a piece of such a block to switch on, and crawls through it if the
    blends at its ends leave next to nothing.
    """
    step = rules.block_time
    jump = norm(joints.at(outputs).acceleration) * 4 * step
    alone = np.searchsorted(fixed, outputs + 4 * step) - np.searchsorted(fixed, outputs - 4 * step)
    inner = (outputs > joints.time[0] + 2 * step) & (outputs < joints.time[-1] - 4 * step)
    outputs = outputs[(jump > rules.planner.free_kink) & (alone == 1) & inner]
    cleared = np.searchsorted(outputs - 1.9 * step, joints.time)
    cleared -= np.searchsorted(outputs + 3.9 * step, joints.time)
    added = outputs[:, None] + step * np.array([-1, 0, 2, 3])
    return joints.at(np.union1d(joints.time[cleared == 0], added))


def centred(joints: Joints, cuts: Groups, arcs: Floats, rules: BlockRules) -> Joints:
    """Moved outwards, so that on average the blocks are on the command, and not inside it.

    `arcs` has a time inside each block that is an arc.
    """
    seconds, chord = np.diff(joints.time)[:, None], np.diff(joints.point, axis=0)
    way, gain = unit(chord), np.diff(joints.velocity, axis=0)
    faster = dot(gain, way)
    made = ramp_share(np.abs(faster) / seconds[:, 0], way, rules)
    # A planner that rounds the corners passes the middles of the chords.
    across = (gain - faster[:, None] * way) * (1.5 if rules.planner.curve_share < 1 else 1)
    inside = (across + (faster * (1 - made))[:, None] * way) * seconds / 12
    # That holds for a parabola. A long block is close to the command, whatever its ends do.
    most = np.maximum(rules.sag(seconds[:, 0]), norm(gain) * rules.block_time**2 / seconds[:, 0])
    inside *= (most / np.maximum(norm(inside), most))[:, None]
    inside[np.searchsorted(joints.time, arcs) - 1] = 0
    shift = (inside[:-1] * seconds[1:] + inside[1:] * seconds[:-1]) / (seconds[:-1] + seconds[1:])
    point = joints.point.copy()
    point[1:-1] -= shift * cuts.inner[1:-1, None]
    return replace(joints, point=point)


def on_grid(joints: Joints, cuts: Groups, pinned: Bools, rules: BlockRules) -> Joints:
    """Each moved to a point of the grid that the command passes closely, and to that time.

    The ends of each span stay, and the `pinned` go to the nearest point.
    No two in a row are left on the same point.
    """
    inner, seconds = joints[1:-1], np.diff(joints.time)
    # On a steep ramp, the kinks that rounding makes would halve what the planner allows.
    rate = np.abs(np.diff(norm(joints.velocity))) / seconds
    steep = _is_steep(rate, unit(np.diff(joints.point, axis=0)), rules)
    grid = np.where((steep[:-1] | steep[1:])[:, None, None], rules.fine_grid, rules.grid)
    speed = np.maximum(norm(inner.velocity), 1e-9)
    room = np.minimum(seconds[:-1], seconds[1:])
    room = np.minimum(room, np.maximum(rules.block_time, 5 * rules.grid.max() / speed))
    shift = (room * ~pinned[1:-1])[:, None] * (_SHIFTS if rules.steps.any() else _SHIFTS[4:5])
    velocity, acceleration = inner.velocity[:, None], inner.acceleration[:, None]

    def command_at(shift: Floats) -> Floats:
        return inner.point[:, None] + shift[..., None] * (
            velocity + shift[..., None] * acceleration / 2
        )

    point = np.rint(command_at(shift) / grid) * grid
    shift += dot(point - command_at(shift), velocity) / speed[:, None] ** 2
    shift = np.clip(shift, room[:, None] * _SHIFTS[0], room[:, None] * _SHIFTS[-1])
    miss = norm(point - command_at(shift)) / rules.grid.max() + 0.1 * np.abs(shift) / room[:, None]
    free = np.flatnonzero(cuts.inner[1:-1])
    best = free, miss.argmin(axis=1)[free]
    moved = Joints(*(column.copy() for column in vars(joints).values()))
    moved.time[free + 1] += shift[best]
    moved.point[free + 1] = point[best]
    moved.velocity[free + 1] += shift[best][:, None] * inner.acceleration[free]
    return _distinct(moved, cuts, rules.fine_grid)


def _distinct(joints: Joints, cuts: Groups, grid: Floats) -> Joints:
    """One for each run on the same point: at its middle, or where the motion starts or ends."""
    moves = np.append(np.diff(np.rint(joints.point / grid), axis=0).any(axis=1), False)
    moves[cuts.last] = False
    still = ~np.logical_or.reduceat(moves, cuts.first)
    moves[cuts.last] = moves[cuts.first[still]] = True
    if moves.all():
        return joints
    last = np.flatnonzero(moves)
    first = np.append(0, last[:-1] + 1)
    opening, closing = first.searchsorted(cuts.first), last.searchsorted(cuts.last)
    first[opening] = last[opening]
    first[closing] = last[closing] = np.where(still, cuts.last, first[closing])
    kept = joints[(first + last) // 2]
    kept.point[opening], kept.point[closing] = joints.point[cuts.first], joints.point[cuts.last]
    return replace(kept, time=(joints.time[first] + joints.time[last]) / 2)
