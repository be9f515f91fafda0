"""The grbl family's planner: whole steps, sharp corners, and a short queue that a board fills."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    dot,
    interpolate,
    norm,
    row_max,
    running_total,
    steps,
    subdivided,
    unit,
)
from precontour.core.controller.planners.board import SEGMENT_TIME, Board, Queued, played
from precontour.core.controller.planners.model import PlannerModel
from precontour.core.controller.planners.motion import Motion
from precontour.core.controller.planners.moves import Moves
from precontour.core.numerics.lookahead import Profile, along, look_ahead

ARC_TOLERANCE = 0.002  # mm; $12, by which the chords of an arc may leave it
_RESERVE = 1.1  # on the time of a line: for status reports, and for a queue that must refill
_LONGEST_CREEP = 0.032  # s for one step; a step timer may not wait longer
_CREEP_BYTES = 16.0
_REVERSAL = -0.999999  # the cosine of a turn for which the planner halts


@dataclass(frozen=True, eq=False)
class CoreXY:
    """The planner works on the motors, A = X + Y and B = X - Y. They have X's and Y's settings."""

    axes: str
    # grblHAL and FluidNC raise F by the motors' longer way, even in inverse time, and round A and
    # B to steps. grbl takes F along the motors' way, and rounds X and Y.
    scales_feed: bool

    @cached_property
    def mixing(self) -> Floats:
        """(axes, motors)"""
        whole = np.array([[1.0, 1, 0], [1, -1, 0], [0, 0, 1]])[:, : 2 + ("z" in self.axes)]
        return whole[["xyz".index(axis) for axis in self.axes]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Grbl(PlannerModel):
    junction_deviation: float  # mm; $11
    step: Floats  # mm on each axis; 0 where the steps are not known, and taken to be fine
    offset: Floats | float = 0.0  # mm from a whole step to the work zero
    board: Board = Board()  # noqa: RUF009
    corexy: CoreXY | None = None

    curve_share = 1.0
    free_kink = math.inf
    ramp_step = SEGMENT_TIME

    def turning(self, block_time: float) -> float:
        deviation = self.junction_deviation / (2 if self.corexy else 1)  # their way is √2 longer
        return math.sqrt(8 * float(self.acceleration.min()) * deviation) / block_time

    def rate_along(self, way: Floats) -> Floats:
        return along(self.of_motors(way), self._by_motor(self.acceleration))

    @property
    def stepped_velocity(self) -> Floats:
        """mm/s that the board can step: of each axis, or on CoreXY of its motor."""
        return self.board.max_step_rate * np.where(self.step > 0, self.step, np.inf)

    def shortest_block(self, velocity: Floats, size: Floats | float) -> Floats:
        """Seconds that the board sustains, at (n, axes) velocities and so many bytes a line."""
        board, motors, sizes = self.board, self.of_motors(velocity), np.full(len(velocity), size)
        free = board.free(self._in_steps(motors))
        # Each line has the planner go over the blocks in which it would brake.
        stopping = row_max(np.abs(motors) / self._by_motor(self.acceleration)) / 2
        braking = stopping / board.computing(sizes, free, np.zeros(1)).clip(1e-9) + 2
        computing = board.computing(sizes, free, braking.clip(max=self.lookahead))
        return _RESERVE * board.pace(sizes, computing)

    def creep(self, speed: float, size: float) -> Floats:
        """Seconds for blocks of one step each, out and back, after which a start plays as planned.

        The board makes segments of its first blocks at once, planned to stop. So quick blocks fill
        that buffer, behind slow ones that last until the queue holds enough lines of this size to
        brake from this speed.
        """
        board = self.board
        if board.ideal or (math.isinf(board.bytes_per_second) and not board.eager):
            return np.zeros(0)
        sizes = np.array([_CREEP_BYTES, size])
        own, line = board.pace(sizes, board.computing(sizes, np.ones(1), np.zeros(1))).tolist()
        block = float(self.shortest_block(np.zeros((1, len(self.step))), size)[0])
        depth = min(speed / (2 * float(self.acceleration.min()) * block) + 2, self.lookahead)
        quick, longest = board.segments - 1, min(_LONGEST_CREEP, board.slowest_step)
        filling = board.latency + quick * own + depth * line
        slow = math.ceil(filling / max(longest - own, longest / 4))
        slow += (slow + quick) % 2
        return np.repeat([min(filling / slow + own, longest), min(own, longest)], [slow, quick])

    def of_motors(self, vectors: Floats) -> Floats:
        return vectors @ self.corexy.mixing if self.corexy else vectors

    def feed_factor(self, way: Floats, timed: bool) -> Floats:
        scalings = timed + int(bool(self.corexy and self.corexy.scales_feed))
        return np.asarray(norm(self.of_motors(unit(way))).clip(1) ** (1 - scalings))

    def dark_end(self, moves: Moves, seconds: Floats) -> Floats:
        """A segment has the power for the speed at its end, so the last before a halt has none."""
        halts = _halts(moves, unit(self.of_motors(moves.shape[0])))
        return (seconds - 1e-6) % SEGMENT_TIME * (moves.fades & halts[1:])

    def on_steps(self, points: Floats, as_read: bool = False) -> Floats:
        """Where the motors stand on whole steps. `as_read`: as the end of a block is rounded."""
        points = points + self.offset
        if not self.corexy or (as_read and not self.corexy.scales_feed):
            return _rounded(points, self.step) - self.offset
        motors = _rounded(self.of_motors(points), self._by_motor(self.step))
        return motors @ np.linalg.pinv(self.corexy.mixing) - self.offset

    def taken_in(self, moves: Moves) -> Moves:
        lines = _in_chords(moves)
        if not self.step.any():
            return lines.moving()
        stepped = replace(lines, points=self.on_steps(lines.points, as_read=True))
        stretch = np.where(lines.timed, 1, stepped.length / np.maximum(lines.length, 1e-12))
        return replace(stepped, seconds=lines.seconds * stretch).moving()

    def motion(self, moves: Moves) -> Motion:
        longer = norm(self.of_motors(moves.shape[0])).clip(1)  # the motors' way than the tool's
        blocks = self._queued(moves, longer)
        if self.board.ideal:
            plan = blocks.plan
            block, arc, seconds = plan.segment, plan.arc[:-1], steps(plan.time)
        else:
            block, arc, seconds = played(self.board, blocks)
        arc = moves.arc[block] + (arc - blocks.arc[block]) / longer[block]
        arc = np.append(np.minimum(arc, moves.arc[block + 1]), moves.arc[-1])
        if self.board.ideal:
            speed, rate = plan.speed / longer[block], plan.acceleration / longer[block]
        else:
            speed, rate = steps(arc) / seconds, np.zeros(len(block))
        profile = Profile(running_total(seconds), arc, speed, rate, block)
        return Motion(moves.arc, moves.points, profile)

    def _queued(self, moves: Moves, longer: Floats) -> Queued:
        way = self.of_motors(moves.shape[0]) / longer[:, None]
        length, acceleration = np.maximum(moves.length, 1e-9), self._by_motor(self.acceleration)
        rate = np.minimum(along(way, acceleration), acceleration.sum())
        scalings = moves.timed + int(bool(self.corexy and self.corexy.scales_feed))
        cap = np.maximum(length / np.maximum(moves.seconds, 1e-12) * longer**scalings, self.slowest)
        if self.step.all() and not self.board.ideal:
            one_step = along(way, self._by_motor(self.step)).clip(max=self.step.sum())
            cap = np.maximum(cap, one_step / self.board.slowest_step)
        cap = np.minimum(cap, np.minimum(along(way, self._by_motor(self.velocity)), 1e9))

        # A corner is passed as fast as a circle would be that cuts it by the junction deviation.
        bend = np.diff(way, axis=0)
        cosine = np.sqrt(np.maximum(1 - norm(bend) ** 2 / 4, 0))
        radius = self.junction_deviation * cosine / np.maximum(1 - cosine, 1e-15)
        full = np.minimum(along(unit(bend), acceleration), acceleration.sum())
        corner = np.where(cosine > 1 - 2.5e-7, np.inf, np.sqrt(full * radius))
        junction = np.where(_halts(moves, way), 0, np.pad(corner, 1))
        # It must be able to stop within its queue, where the move that is running has a place.
        arc, gain = running_total(length * longer), running_total(2 * rate * length * longer)
        farthest = gain.take(np.arange(len(gain)) + self.lookahead - 1, mode="clip")
        plan = look_ahead(arc, cap, rate, np.minimum(junction, np.sqrt(farthest - gain)))
        stops = np.flatnonzero(np.pad(moves.from_rest[1:], 1, constant_values=True))
        density = self._in_steps(way)
        return Queued(arc, junction, cap, rate, density, moves.size, stops, self.lookahead, plan)

    def _by_motor(self, settings: Floats) -> Floats:
        """On CoreXY both motors move, even if the moves have only one of X and Y."""
        missing = self.corexy.mixing.shape[1] - len(settings) if self.corexy else 0
        return np.append(settings[:missing], settings)

    def _in_steps(self, of_motors: Floats) -> Floats:
        return np.abs(of_motors) / self._by_motor(np.where(self.step > 0, self.step, np.inf))


def _halts(moves: Moves, way: Floats) -> Bools:
    """(m + 1,) where the speed is exactly 0."""
    inner = moves.from_rest[1:] | (dot(way[:-1], way[1:]) < _REVERSAL)
    return np.pad(inner, 1, constant_values=True)


def _rounded(points: Floats, step: Floats) -> Floats:
    """To whole steps, on the axes that have them."""
    return np.where(step > 0, np.rint(points / np.where(step > 0, step, 1)) * step, points)


def _in_chords(moves: Moves) -> Moves:
    """Each arc as the equal chords that grbl makes of it."""
    if len(moves.points) == len(moves) + 1:
        return moves
    radius = 1 / np.maximum(moves.shape[2], 1e-12)
    chord = 2 * np.sqrt(ARC_TOLERANCE * np.maximum(2 * radius - ARC_TOLERANCE, ARC_TOLERANCE))
    count = np.maximum(moves.length / chord, 1).astype(np.int64)
    ends = subdivided(moves.arc[moves.first], count)
    return moves.divided(count, interpolate(ends, moves.arc, moves.points))
