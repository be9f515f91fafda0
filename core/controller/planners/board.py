"""A board of the grbl family behind its sender: how lines reach the queue, and how they leave it.

The shares of time were measured on grbl 1.1, cycle by cycle on a simulated ATmega328P.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from precontour.core.arrays import Floats, Ints, interval_of, ranges, row_max, running_total, steps
from precontour.core.numerics.lookahead import Profile

SEGMENT_TIME = 0.01  # s for which the steps of a move come at one rate
_SEGMENT_STEPS = 1.25  # a segment is drawn out until it has so many
# Shares of `block_time`. They add up for a line of 34 bytes, with 8 blocks in which to brake.
_READ, _PARSE = 0.0017, 0.008  # for each byte
_CHORD = 0.085  # of an arc, in place of parsing
_BLOCK, _JUNCTION = 0.215, 0.11  # the second where the path neither goes straight on nor back
_REPLAN = 0.013  # for each block in which the queue brakes
_SEGMENT, _LATER_SEGMENT = 0.24, 0.09  # the first of a block, and each other
_TICK, _STEP = 0.6, 0.075  # shares of 1 / `max_step_rate`: a tick of the timer, a motor's step
_LEAST_FREE = 1e-3  # share of the processor that stepping leaves, however fast
_WARM_UP = 200  # blocks that are followed before a doubt: a queue may take so long to drain
_REPLY = len("ok\r\n")

Spans = tuple[Ints, Floats, Floats]  # of one speed: the block, the arc at the start, the seconds


@dataclass(frozen=True)
class Board:
    """By default it never falls behind."""

    bytes_per_second: float = math.inf
    window: float = math.inf  # bytes that the sender has under way; 0 if it waits for each ok
    latency: float = 0.0  # s, there and back
    block_time: float = 0.0  # s that the processor needs for a line at rest
    max_step_rate: float = math.inf
    segments: int = 5  # that are ready for the step timer, and are not planned again
    slowest_step: float = math.inf  # s; the step timer runs no longer
    eager: bool = False  # motion starts with the first line, though others are waiting

    @property
    def ideal(self) -> bool:
        return math.isinf(self.bytes_per_second) and not (self.latency or self.block_time)

    @property
    def smoothed(self) -> float:
        """Steps a second, below which the timer ticks 2, 4 or 8 times for each."""
        return min(8000.0, self.max_step_rate / 3.75)

    def free(self, rates: Floats) -> Floats:
        """The least share of the processor that is left, up to (n, motors) steps a second."""
        ticks = np.maximum(row_max(rates), 2 * self.smoothed)
        load = (_TICK * ticks + _STEP * rates.sum(axis=1)) / self.max_step_rate
        return np.asarray(np.maximum(1 - load, _LEAST_FREE))

    def computing(self, size: Floats, free: Floats, braking: Floats) -> Floats:
        """The processor keeps up with blocks of this duration, and with all that are longer."""
        share = np.where(size > 0, (_READ + _PARSE) * size, _CHORD)
        share = share + _BLOCK + _JUNCTION + _REPLAN * braking + _SEGMENT
        work, later = share * self.block_time, _LATER_SEGMENT * self.block_time
        more = np.floor(work / np.maximum(free * SEGMENT_TIME - later, SEGMENT_TIME / 10))
        return np.asarray((work + more * later) / free)

    def pace(self, size: Floats, computing: Floats) -> Floats:
        """Seconds from each line to the next, while the queue has room. A chord has no size."""
        wire = size / self.bytes_per_second
        round_trip = self.latency + wire + computing + _REPLY / self.bytes_per_second
        under_way = np.maximum(np.floor(self.window / np.maximum(size, 1)), 1)
        link = np.maximum(wire, round_trip / under_way) * (size > 0)
        return np.asarray(np.maximum(link, computing))


@dataclass(frozen=True, eq=False)
class Queued:
    """m blocks as the planner has them, and their plan with a queue that is always full."""

    arc: Floats  # (m + 1,)
    junction: Floats  # (m + 1,) the highest speeds
    cap: Floats  # (m,)
    acceleration: Floats  # (m,)
    density: Floats  # (m, motors) steps in a mm of the block; 0 where they are not known
    size: Floats  # (m,) bytes
    stops: Ints  # the blocks before which the queue is emptied, with 0 and m
    lookahead: int
    plan: Profile


def played(board: Board, blocks: Queued) -> Spans:
    """In order. Where the board has nothing to run, a span leaves the arc as it is."""
    run = _Run(board, blocks)
    for first, stop in pairwise(blocks.stops.tolist()):
        run.play(first, stop)
    followed, planned = np.array(run.spans), np.column_stack(_in_segments(blocks.plan))
    spans = np.vstack([followed, planned[~np.isin(planned[:, 0], followed[:, 0])]])
    block, arc, seconds = spans[np.argsort(spans[:, 0], kind="stable")].T
    return block.astype(np.int64), arc, seconds


def _in_segments(profile: Profile) -> Spans:
    """As the step generator runs it: each move in spans of one speed, counted from its start."""
    opens = np.diff(profile.segment, prepend=-1) > 0
    move, bounds = np.cumsum(opens) - 1, np.append(profile.time[:-1][opens], profile.duration)
    ramps = np.flatnonzero(profile.acceleration)
    start, end = bounds[move[ramps]], bounds[move[ramps] + 1]
    first = np.floor((profile.time[ramps] - start) / SEGMENT_TIME).astype(np.int64)
    last = np.ceil((profile.time[ramps + 1] - start) / SEGMENT_TIME).astype(np.int64)
    owner, tick = ranges(first, last - first + 1)
    ticks = start[owner] + tick * SEGMENT_TIME
    time = np.union1d(bounds, ticks[ticks < end[owner] - 1e-6])
    block = profile.segment[interval_of(profile.time, time[:-1])]
    return block, profile.arc_at(time[:-1]), steps(time)


class _Foresight:
    """Where the plan is sure to be kept, once the queue has been full."""

    def __init__(self, board: Board, blocks: Queued, gain: Floats, braking: Floats) -> None:
        plan, index, depth = blocks.plan, np.arange(len(blocks.cap)), blocks.lookahead
        opening = plan.segment.searchsorted(index)
        self.entry = np.append(plan.speed[opening], 0)
        self.free = board.free(blocks.density * blocks.cap[:, None])
        time = np.append(plan.time[opening], plan.duration)
        first = running_total(np.ceil(steps(time) / SEGMENT_TIME))
        # When each of the segments before a block starts. The earliest makes room for its first.
        segment = first[:, None] + np.arange(1 - board.segments, 1)
        owner = interval_of(first, segment.clip(0))
        self.starts = time[owner] + (segment - first[owner]) * SEGMENT_TIME
        prepared, left = self.starts[:-1, 0], self.starts[1:, 0] - SEGMENT_TIME
        left = np.maximum(left, np.interp(first[1:] - board.segments, first, time))

        # A line is planned at its pace after the one before, and after there is room for it.
        computing = board.computing(blocks.size, self.free, braking)
        pace = running_total(board.pace(blocks.size, computing).clip(max=plan.duration))
        room = np.where(index < depth, -np.inf, left[(index - depth).clip(0)])
        planned = pace[1:] + np.maximum.accumulate(room - pace[:-1])
        self.known = np.minimum(planned.searchsorted(prepared, "right"), index + depth)
        needed = gain.searchsorted(gain[1:] + self.entry[1:] ** 2 * (1 - 1e-6))
        hurried = time[:-1] - prepared < computing
        doubtful = (self.known < np.maximum(needed, index + 1)) | hurried
        self.doubts = np.append(np.flatnonzero(doubtful | (self.free <= _LEAST_FREE)), len(index))
        self.last_full = np.maximum.accumulate(index * (self.known >= index + depth - 1))

    def kept_until(self, block: int, stop: int) -> int:
        """The block at which to take up the firmware's loop again."""
        doubt = self.doubts[self.doubts.searchsorted(block)]
        return stop if doubt >= stop else int(self.last_full[max(doubt - _WARM_UP, 0)])


class _Run:
    """The firmware's main loop, line by line. It skips ahead while the queue is sure to last."""

    gone: float  # mm of the block at the tail that are in segments
    speed: float  # at the end of those

    def __init__(self, board: Board, blocks: Queued) -> None:
        self.board, self.depth, length = board, blocks.lookahead, steps(blocks.arc)
        gain = running_total(2 * blocks.acceleration * length)
        caps = np.minimum(np.append(blocks.cap, 0), np.append(0, blocks.cap))
        limit = np.minimum(blocks.junction, caps) ** 2
        exits = np.clip(np.minimum.accumulate((limit + gain)[::-1])[::-1] - gain, 0, limit)[1:]
        index = np.arange(len(length))
        braking = np.minimum(index + 1.0 - gain.searchsorted(gain[:-1] - limit[:-1]), self.depth)
        self.sight = _Foresight(board, blocks, gain, braking)
        steps_per_mm = row_max(blocks.density), blocks.density.sum(axis=1)
        columns = blocks.arc[:-1], length, blocks.cap, blocks.acceleration, exits, *steps_per_mm
        self.blocks, self.gain = np.column_stack(columns), gain.tolist()
        # A line is sent on the ok that leaves it room. That of an arc follows its last chord.
        sent = blocks.size.cumsum()
        oldest = sent[np.minimum(sent.searchsorted(sent - board.window), index - 1)]
        awaited = np.minimum(sent.searchsorted(oldest, "right"), index) - 1
        awaited[sent <= board.window] = -1
        bends = np.isfinite(blocks.junction[:-1]) & (blocks.junction[:-1] > 0)
        self.lines = np.column_stack([blocks.size, braking, bends, awaited])
        self.spans: list[tuple[int, float, float]] = []

    def play(self, first: int, stop: int) -> None:
        """From an empty queue until it is empty again."""
        self._resume(first, first, 0.0)
        self.end = 0.0
        if not self.board.window:  # the line that stopped it has only now had its ok
            self.arrived = self.board.latency
        while self.tail < stop or self.held:
            sight, block = self.sight, self.tail
            full = self.head >= min(block + self.depth - 1, stop)
            steady = full and not self.gone and len(self.ready) == self.board.segments
            if steady and abs(self.speed - sight.entry[block]) <= 1e-6 * self.speed:
                if (until := sight.kept_until(block, stop)) == stop:
                    return
                if until > block + self.depth:
                    now, *ends = sight.starts[until].tolist()
                    self._resume(until, min(int(sight.known[until]), stop), now)
                    self.ready.extend((end, float(sight.free[until])) for end in ends)
                    self.speed, self.end = float(sight.entry[until]), ends[-1]
            if self.head < stop:
                self._take_line()
            else:
                self._idle(math.inf)

    def _resume(self, tail: int, head: int, now: float) -> None:
        self.tail, self.head, self.now = tail, head, now  # the queue is from tail up to head
        self.gone = self.speed = 0.0
        self.ready: deque[tuple[float, float]] = deque()  # segments: the end, the share left free
        self.held: deque[tuple[int, float, float, float]] = deque()  # until the timer starts
        self.acked: dict[int, float] = {}
        self.arrived = -math.inf

    def _take_line(self) -> None:
        board, (size, braking, bends, awaited) = self.board, self.lines[self.head].tolist()
        if size:
            sent = max(self.arrived, self.acked.get(int(awaited), -math.inf))
            self.arrived = sent + size / board.bytes_per_second
            self._spend(_READ * size)
        while self.now < self.arrived:
            self._idle(self.arrived)
        self._prepare(start=False)
        self._spend(_PARSE * size or _CHORD)
        self._prepare(start=False)
        while self.head - self.tail >= self.depth:
            self._idle(math.inf)
        queued = self.head - self.tail
        self._spend(_BLOCK + _JUNCTION * min(queued, bends) + _REPLAN * min(queued, braking))
        self.acked[self.head] = self.now + _REPLY / board.bytes_per_second + board.latency
        self.head += 1
        if board.eager:
            self._prepare(start=True)

    def _idle(self, until: float) -> None:
        """No line is waiting, or the queue is full: that is when motion starts."""
        before = self.now, self.end
        self._prepare(start=True)
        if before == (self.now, self.end):
            self.now = min(until, self.ready[0][0]) if self.ready else until
            self._spend(0.0)

    def _spend(self, share: float) -> None:
        """Of `block_time`, drawn out by what stepping takes from the processor."""
        work = share * self.board.block_time
        while self.ready:
            end, free = self.ready[0]
            if (left := (end - self.now) * free) > work:
                self.now += work / free
                return
            self.now, work = end, work - left
            self.ready.popleft()
        self.now += work

    def _prepare(self, start: bool) -> None:
        """Fill the buffer of segments. A step timer that has run out waits for a start."""
        ready, held = self.ready, self.held
        if not (ready or start):
            return
        while self.tail < self.head and len(ready) + len(held) < self.board.segments:
            share = _LATER_SEGMENT if self.gone else _SEGMENT
            held.append(self._segment())
            self._spend(share)
            if ready:
                self._run(*held.pop())
        while start and held:
            self._run(*held.popleft())

    def _run(self, block: int, arc: float, seconds: float, free: float) -> None:
        if self.now > self.end:
            self.spans.append((block, arc, self.now - self.end))
        self.spans.append((block, arc, seconds))
        self.end = max(self.end, self.now) + seconds
        self.ready.append((self.end, free))

    def _segment(self) -> tuple[int, float, float, float]:
        """The next of the block at the tail, planned to stop within what the queue holds now."""
        block, gone, speed = self.tail, self.gone, self.speed
        arc, length, cap, rate, leaving, most, total = self.blocks[block].tolist()
        left, ahead = length - gone, self.gain[self.head] - self.gain[block + 1]
        leaving = math.sqrt(min(leaving, ahead, speed * speed + 2 * rate * left))
        peak = min(cap, math.sqrt(rate * left + (speed * speed + leaving * leaving) / 2))
        up, down = (peak - speed) / rate, (peak - leaving) / rate
        level = (left - up * (peak + speed) / 2 - down * (peak + leaving) / 2) / peak
        whole, seconds, way = up + level + down, 0.0, 0.0
        while not seconds or 0 < way * most < _SEGMENT_STEPS:
            seconds += SEGMENT_TIME
            if seconds > whole - 1e-6:
                seconds, way, self.speed = whole, left, leaving
                self.tail, self.gone = block + 1, 0.0
                break
            rising, falling = min(seconds, up), max(seconds - up - level, 0)
            way = speed * rising + peak * (seconds - rising) + rate * (rising**2 - falling**2) / 2
            self.gone, self.speed = gone + way, speed + rate * (rising - falling)
        ticks = count = way * most
        while ticks < min(self.board.smoothed * seconds, 8 * count):
            ticks *= 2
        ticks = ticks or 2 * self.board.smoothed * seconds
        busy = (_TICK * ticks + _STEP * way * total) / self.board.max_step_rate
        seconds = max(seconds, busy, 1e-12)
        return block, arc + gone, seconds, max(1 - busy / seconds, _LEAST_FREE)
