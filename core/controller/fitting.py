"""From a plan to timed blocks whose motion, as the planner plays them, is the planned one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import Floats, Ints, norm, running_total, steps
from precontour.core.contour import Contour
from precontour.core.controller.arcs import levelled, placed_with_arcs, sweeps
from precontour.core.controller.blocks import Blocks
from precontour.core.controller.joints import clear_of_blends, joints_of
from precontour.core.controller.pacing import as_stated, paced, within_feed
from precontour.core.controller.rules import BlockRules
from precontour.core.controller.samples import Joints
from precontour.core.machine.inversion import Inverse, inverse_of
from precontour.core.planning.command import Command
from precontour.core.planning.plan import Plan

_FULL_POWER = 0.995  # share of the feed from which power is not scaled
_POWER_LEVELS = 100  # at least
_CREEP = 0.001  # mm
_RUN_IN_BLOCKS = 1000  # among which the first micron is looked for
_SWITCH_GAP, _SWITCH_STEPS = 0.3, 1.5  # bands, and steps
_ARRIVED, _TAIL = 0.2, 0.4  # bands
_LONGEST_ARRIVAL, _LONGEST_TAIL = 0.1, 0.022  # s
POWER_STOP = 0.08  # s at rest where the controller stops to change S, for the command to settle


@dataclass(frozen=True, eq=False)
class Extras:
    """What the blocks of one span must do beside its motion."""

    run_in: float = 0.0  # s that the first block takes, while it hardly moves
    primes: bool = False  # the queue is empty as it starts, and may be filled before it sets off
    outputs: tuple[int, ...] = ()  # segments on whose start an output switches
    # To keep the energy per length: the feed of each segment that its power was chosen for.
    power_feed: Floats | None = None
    gated: bool = False  # S alone lights a beam, which is dark unless the tool is under way
    burns_on: bool = False  # a torch may stay lit until the last block has ended
    arcs: bool = False  # may be written
    # For a section of a longer plan: the times between which its blocks are wanted, and how much
    # more of it the planner and the machine need, to be in the same state there.
    seams: tuple[float, float] = (-math.inf, math.inf)
    overlap: float = 0.0


def with_power_stops(contour: Contour, rest: float) -> Contour:
    """For a controller that comes to rest whenever S changes."""
    changes = np.flatnonzero(np.diff(contour.power)) + 1
    return replace(contour, stops=contour.stops | dict.fromkeys(changes.tolist(), rest))


def timed_blocks(
    plans: Sequence[Plan], rules: BlockRules, smoothing: float, extras: Sequence[Extras]
) -> list[Blocks]:
    """For each plan. Several must have no `box`, and are fitted as a chain."""
    cuts = [_Span(plan, own, rules) for plan, own in zip(plans, extras, strict=True)]
    motors, inverses = [plan.motor for plan in plans], _inverses(rules, smoothing)
    command = Command(motors, inverses, rules.block_time, rules.machine.band, plans[0].box)
    origins = command.origin * np.float64(command.step)
    fixed = np.concatenate([cut.fixed + origin for cut, origin in zip(cuts, origins, strict=True)])
    feed = _chained(
        [cut.feed for cut in cuts], origins, (command.first - 1) * np.float64(command.step)
    )
    placed = _placed(cuts, joints_of(command, fixed, feed, rules), rules)
    fitted = [cut.blocks(*own) for cut, own in zip(cuts, placed, strict=True)]
    blocks, joints = zip(*fitted, strict=True)
    starts = np.array([each.time[0] for each in joints])
    # Times at which no cut runs into the next, now that some of them have a run-in.
    origins = np.cumsum([0, *(each.time[-1] - each.time[0] + 1 for each in joints[:-1])]) - starts
    planned = np.concatenate([each.time + at for each, at in zip(joints, origins, strict=True)])
    # Each starts where the one before rests, as nearly as the grid allows.
    ends = np.rint(np.array([own.points[[0, -1]] for own in blocks]) / rules.grid) * rules.grid
    shifts = np.cumsum(np.vstack([ends[:1, 0], ends[:-1, 1]]) - ends[:, 0], axis=0)
    speed = norm(np.vstack([each.velocity for each in joints]))
    chain = paced(Blocks.batched(blocks, shifts), speed, rules)
    feed = _chained([cut.watched_feed for cut in cuts], origins, origins + starts - 1e-6)
    chain, planned = within_feed(chain, planned, feed, rules)
    parts = [
        chain.between(*points.start + _nearest(planned[points] - origin, own.seams))
        for points, origin, own in zip(chain.cuts.slices, origins, extras, strict=True)
    ]
    return [
        as_stated(cut.primed(cut.lit_to_halts(replace(own, points=own.points - by))), rules)
        for cut, own, by in zip(cuts, parts, shifts, strict=True)
    ]


def _placed(
    cuts: list["_Span"], joints: list[Joints], rules: BlockRules
) -> list[tuple[Joints, Joints]]:
    """The joints of each where they can be written, and one from the middle of each arc."""
    joints = [cut.wanted(own) for cut, own in zip(cuts, joints, strict=True)]
    starts, ends = np.array([own.time[[0, -1]] for own in joints]).T
    origins = running_total(ends[:-1] + 1 - starts[1:])
    apart = (ends + origins)[:-1] + 0.5
    chain = Joints.joined([own.later(at) for own, at in zip(joints, origins, strict=True)])
    fixed = [
        (cut.fixed if cut.takes_arcs else own.time) + at - 1e-6
        for cut, own, at in zip(cuts, joints, origins, strict=True)
    ]
    pins = np.concatenate([cut.fixed + at for cut, at in zip(cuts, origins, strict=True)])
    chain = replace(chain, point=chain.point + rules.origin)
    chain, middles = placed_with_arcs(chain, apart, np.concatenate(fixed), np.sort(pins), rules)
    chain = replace(chain, point=chain.point - rules.origin)
    rows = chain.cuts(apart).slices, middles.cuts(apart).slices
    return [
        (chain[own].later(-at), middles[arcs].later(-at))
        for own, arcs, at in zip(*rows, origins, strict=True)
    ]


def _chained(
    feeds: list[tuple[Floats, Floats]], origins: Floats, starts: Floats
) -> tuple[Floats, Floats]:
    """When each feed of each cut starts, in the time of the chain, and its value."""
    times = [
        np.maximum(time + origin, start)
        for (time, _), origin, start in zip(feeds, origins, starts, strict=True)
    ]
    return np.concatenate(times), np.concatenate([values for _, values in feeds])


def _nearest(times: Floats, wanted: Sequence[float]) -> Ints:
    return np.interp(wanted, times, np.arange(len(times))).round().astype(np.int64)


class _Span:
    """The steps that are taken for each plan on its own."""

    def __init__(self, plan: Plan, extras: Extras, rules: BlockRules) -> None:
        self._plan, self._extras, self._rules = plan, extras, rules
        contour, motion = plan.contour, plan.trajectory
        changes = np.flatnonzero(steps(contour.power)) + 1
        self._changes, self._switches = changes, np.empty(0)
        if len(changes) or extras.outputs:
            self._changes = changes = np.union1d(changes, extras.outputs).astype(int)
            rests = np.array([contour.stops.get(point, 0.0) for point in changes.tolist()])
            times = plan.passing(changes) + 0.75 * rests
            # Two switches are a whole block apart, unless that would put a beam out of place.
            least = max(_SWITCH_GAP * rules.machine.band, _SWITCH_STEPS * float(rules.grid.max()))
            least = least if extras.gated else math.inf
            speed = np.interp(times, motion.time, norm(motion.velocity)).clip(1e-9)
            self._switches = _apart(times, np.minimum(least / speed, rules.block_time))
        self._lit = np.array([-np.inf, np.inf])
        if extras.gated:
            delay, ends = rules.machine.controller.beam_delay, np.isinf(extras.seams)
            self._switches = self._switches - delay * ~np.isin(self._changes, extras.outputs)
            self._switches = np.maximum.accumulate(self._switches)
            burns = ends & (contour.power[[0, -1]] > 0)
            lit = np.array([plan.departure[0], self._arrival])
            self._lit = np.where(burns, lit - delay, self._lit)
        self.fixed = np.sort([*self._switches, *filter(math.isfinite, (*extras.seams, *self._lit))])
        self.takes_arcs = extras.arcs and not rules.steps.any() and plan.box is None
        feeds = np.flatnonzero(steps(np.minimum(contour.feed, 1e9))) + 1
        starts = np.append(-np.inf, np.interp(contour.arc[feeds], motion.arc, motion.time))
        self.feed = starts, contour.feed[np.append(0, feeds)]  # when each starts, and its value

    @cached_property
    def _arrival(self) -> float:
        """When the tool is all but at the end. The last microns take as long as if it stood."""
        plan = self._plan
        late = plan.arrival[-1] - np.linspace(0, min(_LONGEST_ARRIVAL, plan.arrival[-1] / 2), 101)
        away = norm(plan.trajectory.at(late) - plan.contour.points[-1])
        there = np.append(away < _ARRIVED * self._rules.machine.band, False)
        return float(late[max(int(there.argmin()) - 1, 0)])

    @property
    def watched_feed(self) -> tuple[Floats, Floats]:
        """Infinite where a section only gets up to speed, or stops."""
        (starts, feeds), (first, last) = self.feed, self._extras.seams
        if math.isinf(first) and math.isinf(last):
            return self.feed
        first, last = first - self._rules.response, last + self._rules.response
        edges = np.union1d(starts, [time for time in (first, last) if math.isfinite(time)])
        values = feeds[starts.searchsorted(edges, "right") - 1]
        return edges, np.where((edges >= first) & (edges < last), values, np.inf)

    def blocks(self, joints: Joints, middles: Joints) -> tuple[Blocks, Joints]:
        """Not yet paced, and the joints that they end on."""
        plan, extras, rules, changes = self._plan, self._extras, self._rules, self._changes
        contour, motion = plan.contour, plan.trajectory
        joints = self._with_ends(joints)
        middle = (joints.time[:-1] + joints.time[1:]) / 2
        segment = contour.segment_at(np.interp(middle, motion.time, motion.arc))
        if len(changes):
            edges = np.concatenate([[0], changes, [len(contour.feed)]])
            passed = self._switches.searchsorted(middle)
            segment = segment.clip(edges[passed], edges[passed + 1] - 1)
        power = contour.power[segment]
        if extras.power_feed is not None:
            power = _scaled(power, _speed_share(plan, joints.time, extras.power_feed[segment]))
        power = power * ((middle > self._lit[0]) & (middle < self._lit[1]) | (len(middle) < 3))
        line = np.maximum.accumulate(contour.line[segment])
        blocks = Blocks(
            rules.axes, joints.point, joints.time - joints.time[0], line, power, timed=rules.timed
        )
        if len(middles.time):
            sweep = sweeps(joints, middles)
            blocks = replace(blocks, points=levelled(blocks.points, sweep), sweep=sweep)
        return blocks, joints

    def lit_to_halts(self, blocks: Blocks) -> Blocks:
        """Where a board leaves the end of a block dark, that end is a block of one step."""
        if self._extras.power_feed is None or self.takes_arcs:
            return blocks
        rules = self._rules
        on_steps = np.rint((blocks.points + rules.origin) / rules.grid) * rules.grid
        moves = replace(blocks, points=on_steps).moves(False)
        moves.fades[:] = blocks.power > 0
        step = np.maximum(rules.grid.max(), _ARRIVED * rules.machine.band)
        dark = (rules.planner.dark_end(moves, moves.seconds) > 0) & (moves.length > 2.5 * step)
        block = np.flatnonzero(dark)
        return blocks.split(block, 1 - 1.2 * step / moves.length[block], rules.grid)[0]

    def primed(self, blocks: Blocks) -> Blocks:
        """With blocks of one step before them, unless their own last while the queue fills."""
        extras, rules = self._extras, self._rules
        early = slice(0, rules.planner.lookahead + 1)
        speed = norm(steps(blocks.points[early])) / steps(blocks.time[early])
        seconds = rules.priming(float(speed.max())) if extras.primes else np.zeros(0)
        # Under M4 they never do: a block that is the last in the queue halts, and so is dark.
        own = blocks.time.take(len(seconds), mode="clip") * (extras.power_feed is None)
        if math.isfinite(extras.seams[0]) or own >= seconds.sum():
            return blocks
        start, way = blocks.points[0], blocks.points[early][-1] - blocks.points[0]
        axis, count = int(np.abs(way).argmax()), len(seconds)
        step = max(float(rules.steps[axis]), _CREEP)
        points = np.tile(start, (count + 1, 1))
        on_step = np.rint((start[axis] + rules.origin[axis]) / step) * step - rules.origin[axis]
        points[1:, axis] = on_step + rules.nudge[axis]
        points[1::2, axis] += math.copysign(step, way[axis])
        return replace(
            blocks,
            points=np.vstack([points, blocks.points[1:]]),
            time=np.append(running_total(seconds)[:-1], blocks.time + seconds.sum()),
            line=np.pad(blocks.line, (count, 0), "edge"),
            power=np.append(np.full(count, blocks.power[0] * (not extras.gated)), blocks.power),
            sweep=None if blocks.sweep is None else np.pad(blocks.sweep, (count, 0)),
        )

    def wanted(self, joints: Joints) -> Joints:
        """Those that are to be placed."""
        extras, rules, (start, end) = self._extras, self._rules, self._extras.seams
        if extras.overlap:
            first, stop = joints.time.searchsorted([start - extras.overlap, end + extras.overlap])
            joints = joints[max(first - 1, 0) : stop + 1]
        if extras.burns_on and math.isinf(end):
            crossing = self._plan.duration - self._plan.arrival[-1]
            joints = _without_tail(joints, self._arrival + crossing, rules)
        if extras.outputs:
            outputs = self._switches[np.searchsorted(self._changes, extras.outputs)]
            joints = clear_of_blends(joints, outputs, self.fixed, rules)
        return joints

    def _with_ends(self, joints: Joints) -> Joints:
        """Inside the box, on the programmed ends, and with the run-in."""
        extras, rules, box = self._extras, self._rules, self._plan.box
        (start, end), ends = extras.seams, self._plan.contour.points[[0, -1]]
        joints.point[:] += rules.nudge * (np.ptp(joints.point, axis=0) > 0)
        joints.point[:] -= [rules.machine.axes[axis].standing_error for axis in rules.axes]
        if box is not None:
            joints.point[1:-1] = np.clip(joints.point[1:-1], *_on_grid_inside(box, rules.grid))
        for side, seam in ((0, start), (-1, end)):
            if math.isinf(seam):
                joints.point[side] = ends[side]
        if extras.run_in and math.isinf(start):
            joints = _with_run_in(joints, extras.run_in, rules)
        return joints


def _apart(times: Floats, step: Floats) -> Floats:
    """Each moved by at most half of its step, so that the next is about that far away."""
    even = running_total(step[:-1])
    later = np.maximum.accumulate(times - even) + even
    earlier = np.minimum.accumulate((times - even)[::-1])[::-1] + even
    moved: Floats = (np.minimum(later, times + step) + np.maximum(earlier, times - step)) / 2
    return moved


def _without_tail(joints: Joints, arrival: float, rules: BlockRules) -> Joints:
    """The tool stands while the command settles. What is cut off of that is left to the band."""
    away = norm(joints.point - joints.point[-1]) > _TAIL * rules.machine.band
    near = joints.time[min(np.flatnonzero(away).max(initial=0) + 1, len(away) - 1)]
    last = min(2 * rules.block_time, _LONGEST_TAIL / 2)
    end = float(np.clip(near, arrival, arrival + _LONGEST_TAIL - last)) + last
    if end >= joints.time[-1]:
        return joints
    kept = max(int(joints.time.searchsorted(end - 0.75 * rules.block_time)), 1)
    return Joints.joined([joints[:kept], replace(joints[-1:], time=np.array([end]))])


def command_reach(rules: BlockRules, smoothing: float) -> float:
    """Seconds of the plan, before and after a time, that the command's joints then depend on."""
    rows = max(max(each.ahead, each.behind) for each in _inverses(rules, smoothing))
    return 2 * (rows + 4) * rules.block_time


def _inverses(rules: BlockRules, smoothing: float) -> list[Inverse]:
    # An offset is taken up later, since a span starts and ends on its programmed points.
    loops = [rules.machine.axes[axis].loop for axis in rules.axes]
    loops = [loop and replace(loop, offset=0.0) for loop in loops]
    return [inverse_of(loop, rules.block_time, "cubic", smoothing) for loop in loops]


def _on_grid_inside(box: Floats, grid: Floats) -> tuple[Floats, Floats]:
    low, high = np.ceil(box[0] / grid - 1e-6) * grid, np.floor(box[1] / grid + 1e-6) * grid
    return np.where(low <= high, low, box[0]), np.where(low <= high, high, box[1])


def _with_run_in(joints: Joints, seconds: float, rules: BlockRules) -> Joints:
    """Make the first micron, or the first step, one slow block.

    A controller starts as soon as it has a block, and would brake for the end of a short queue.
    """
    creep, start = np.maximum(_CREEP, rules.grid), joints[:1]
    away = (np.abs(joints.point[:_RUN_IN_BLOCKS] - start.point) / creep).max(axis=1)
    beyond = int(np.argmax(away > 0.5))
    if beyond == 0 or beyond >= len(joints.time) - 2:
        return joints
    crept = joints[beyond : beyond + 1]
    if away[beyond] < 2.5 and rules.steps.any():
        beyond += 1
    else:  # with no kink after it, or a blend would take it in
        share, took = min(1 / away[beyond], 0.5), crept.time - joints.time[beyond - 1]
        point = start.point + share * (crept.point - start.point)
        time = crept.time - took * (1 - share**0.5)  # from rest, distance goes with time squared
        crept = replace(crept, time=time, point=np.rint(point / rules.fine_grid) * rules.fine_grid)
    start = replace(
        start, time=np.minimum(start.time, crept.time - seconds), velocity=0 * start.velocity
    )
    return Joints.joined([start, replace(crept, velocity=0 * crept.velocity), joints[beyond:]])


def _scaled(power: Floats, share: Floats) -> Floats:
    """To as many digits as a beam shows, and never so far that it goes out."""
    digit = 10.0 ** np.floor(np.log10(np.maximum(power, 1e-3) / _POWER_LEVELS))
    scaled = np.maximum(np.rint(power * share / digit), 1) * digit
    return np.where((share < 1) & (power > 0), scaled, power)


def _speed_share(plan: Plan, time: Floats, feed: Floats) -> Floats:
    """The tool's speed in each block over the programmed feed, so that energy per length holds."""
    share = norm(np.diff(plan.trajectory.at(time), axis=0)) / np.diff(time) / feed
    return np.where(share > _FULL_POWER, 1.0, share)
