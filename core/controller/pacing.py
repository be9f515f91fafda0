"""The time that each block asks for, chosen against the model of the planner."""

from dataclasses import replace
from functools import partial

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Ints,
    interval_of,
    norm,
    ranges,
    running_total,
    steps,
)
from precontour.core.checking.limits import RATE_ALLOWANCE
from precontour.core.checking.simulation import tool_speeds
from precontour.core.controller.blocks import Blocks
from precontour.core.controller.planners.motion import SERVO_STEP, sampled
from precontour.core.controller.rules import BlockRules

_PACING_ROUNDS = 3
_FEED_ROUNDS = 8
# Times the feed: the tool's speed from which blocks are slowed, and what they are slowed to.
_TOO_FAST, _AIM = 1.009, 1.003
_SPANS = 4  # into which the machine's response time is divided


def paced(blocks: Blocks, speed: Floats, rules: BlockRules) -> Blocks:
    """With each block asking for the speed at which the planner gives it the time that it has.

    A planner spends the ramp between two speeds inside the faster block, and never makes that
    time up. `speed` is that of the command at each point.
    """
    planner, seconds = rules.ideal, np.diff(blocks.time)
    moves = blocks.moves(rules.stops_for_power)
    length = np.maximum(moves.length, 1e-9)
    mean, change = length / seconds, np.abs(np.diff(speed))
    rate, factor = (
        planner.rate_along(moves.shape[0]),
        planner.feed_factor(moves.shape[0], blocks.timed),
    )
    cap = mean + np.minimum(change / (rate * seconds), 1) * change / 2
    top = np.maximum(speed[:-1], speed[1:])
    least, most = np.maximum(mean - change / 2, mean / 2), np.maximum(mean, top)
    cap, weight = np.minimum(cap, most), 1 / seconds
    shared = np.minimum(8 * weight / _pooled(weight), 1)  # next to nothing for a long block
    for _ in range(_PACING_ROUNDS):
        asked = replace(moves, seconds=length / (cap * factor))
        played = planner.durations(asked)
        # A block's time depends on its neighbours' speeds too, so their errors are pooled.
        late = (played / seconds - 1) * mean * (moves.seconds > 0)
        late += shared * (_pooled(late * weight) / _pooled(weight) - late)
        cap = np.clip(cap + late, least, most)
    if not rules.known:
        cap = (cap + mean) / 2
    return replace(blocks, time=running_total(length / cap))


def as_stated(blocks: Blocks, rules: BlockRules) -> Blocks:
    """With the times from which F is written, where a controller takes F along its motors' way."""
    factor = rules.planner.feed_factor(steps(blocks.points), rules.timed)
    if (factor == 1).all():
        return blocks
    return replace(blocks, time=running_total(steps(blocks.time) / factor))


def _pooled(values: Floats) -> Floats:
    beside = np.concatenate([values[:1], values, values[-1:]])
    return np.convolve(beside, [1.0, 2.0, 1.0], "valid")


def within_feed(
    blocks: Blocks, planned: Floats, feed: tuple[Floats, Floats], rules: BlockRules
) -> tuple[Blocks, Floats]:
    """With the blocks slowed a little wherever the steps between them hurry the tool past its feed.

    `planned` is the plan's time at each point, and `feed` when each feed starts, and its value.
    Some blocks are divided, so `planned` is returned too.
    """
    if np.isinf(feed[1]).all():
        return blocks, planned
    width, doubted = rules.response / _SPANS, None
    for _ in range(_FEED_ROUNDS):
        played, time, excess = _too_fast(blocks, planned, feed, rules, doubted)
        if len(time) == 0:
            break
        owner, span = ranges(
            (time // width).astype(np.int64) - _SPANS, np.full(len(time), _SPANS + 1)
        )
        spans, place = np.unique(span, return_inverse=True)
        slowing = np.zeros(len(spans))
        np.maximum.at(slowing, place, excess[owner])
        edges = (spans[:, None] + np.array([0.0, 1.0])).ravel() * width
        # A long block must not run slowly to its end, for ringing that soon dies down.
        block, share = _inside_long_blocks(blocks, played, spans, width, rules)
        if len(block):
            blocks, share = blocks.split(block, share, rules.grid)
            played, planned = (_divided(times, block, share) for times in (played, planned))
        lost = np.interp(played, edges, running_total(slowing * width).repeat(2)[1:-1])
        blocks = replace(blocks, time=blocks.time + lost - lost[0])
        doubted = np.interp(spans * width, played, planned)
    return blocks, planned


def _inside_long_blocks(
    blocks: Blocks, played: Floats, spans: Ints, width: float, rules: BlockRules
) -> tuple[Ints, Floats]:
    """Which lines to divide, and at what share: once a response time, around these spans."""
    time = (np.unique(spans // _SPANS)[:, None] + np.array([0.0, 1.0])) * _SPANS * width
    time = np.unique(time)
    block = interval_of(played, time)
    since, seconds = time - played[block], np.diff(played)[block]
    speed = norm(np.diff(blocks.points, axis=0))[block] / np.maximum(seconds, 1e-9)
    clear = np.minimum(np.minimum(since, seconds - since), _SPANS * width)
    usable = (clear > 2 * width) & (clear * speed > 4 * rules.grid.max())
    if blocks.sweep is not None:
        usable &= blocks.sweep[block] == 0
    if blocks.gap is not None:
        usable &= ~blocks.gap[block]
    return block[usable], since[usable] / seconds[usable]


def _divided(values: Floats, block: Ints, share: Floats) -> Floats:
    return np.insert(values, block + 1, values[block] + share * np.diff(values)[block])


def _too_fast(
    blocks: Blocks,
    planned: Floats,
    feed: tuple[Floats, Floats],
    rules: BlockRules,
    doubted: Floats | None,
) -> tuple[Floats, Floats, Floats]:
    """When each point is played, and when and by what share the tool is too fast.

    If there are `doubted` times of the plan, only the motion around them is simulated.
    """
    planner, period = rules.ideal, rules.rate_period
    moves = as_stated(blocks, rules).moves(rules.stops_for_power, rules.memory / 2)
    taken = planner.taken_in(moves)
    parts = list(planner.parts(taken))
    if len(taken) == len(moves):
        played = running_total(np.concatenate([steps(times) for _, times in parts]))
    else:
        played = running_total(planner.durations(moves))
    starts, times, excess = np.interp(feed[0], planned, played), [], []
    starts[0] = -np.inf
    fading = rules.memory / 2 + rules.response
    rows, around = sampled(parts, moves.axes, False), None
    if doubted is not None:
        around = np.interp(doubted, planned, played)
        rows = sampled(parts, moves.axes, False, chosen=partial(_near, times=around, reach=fading))
    for time, speed in tool_speeds(rows, rules.machine, period):
        fast = np.flatnonzero(
            speed > _TOO_FAST * _least_in(starts, feed[1], time[[0, -1]] - [period, 0])
        )
        time, speed = time[fast], speed[fast]
        # A speed is that of the last whole period, which may have been on a faster move.
        allowed = np.maximum(*(feed[1][starts.searchsorted(time - ago) - 1] for ago in (0, period)))
        allowed = np.maximum(allowed, (allowed + rules.steps.max() / period) / RATE_ALLOWANCE)
        over = speed > _TOO_FAST * allowed
        if around is not None:  # earlier, the machine has not forgotten what was left out
            over &= _within(time, around, 0, fading)
        times.append(time[over])
        excess.append(np.minimum(speed[over] / allowed[over] - _AIM, 0.05))
    return played, np.concatenate(times), np.concatenate(excess)


def _least_in(starts: Floats, values: Floats, span: Floats) -> float:
    first, stop = starts.searchsorted(span)
    return float(values[first - 1 : stop].min())


def _near(index: Ints, times: Floats, reach: float) -> Ints:
    """Without the rows that are far from these times. What is left out counts as a steady run."""
    near = np.concatenate(
        [[True], _within(index * np.float64(SERVO_STEP), times, reach, reach), [True]]
    )
    return index.compress(near[:-2] | near[1:-1] | near[2:])


def _within(time: Floats, times: Floats, before: float, after: float) -> Bools:
    """Whether each time is no more than so long before, or after, one of the others."""
    return np.greater(times.searchsorted(time + before, "right"), times.searchsorted(time - after))
