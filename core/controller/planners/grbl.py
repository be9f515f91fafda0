"""The grbl family's planner: whole steps, sharp corners, a short buffer, and a serial link."""

import math
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import (
    Floats,
    interpolate,
    interval_of,
    norm,
    ranges,
    running_total,
    subdivided,
    unit,
)
from precontour.core.controller.planners.model import PlannerModel
from precontour.core.controller.planners.motion import Motion
from precontour.core.controller.planners.moves import Moves
from precontour.core.numerics.lookahead import Profile, along, look_ahead

ARC_TOLERANCE = 0.002  # mm; $12, by which the chords of an arc may leave it
_SEGMENT_TIME = 0.01  # s for which the steps of a move come at one rate
_SLOWEST_STEP = 0.0328  # s; the step timer runs no longer


@dataclass(frozen=True, eq=False, kw_only=True)
class Grbl(PlannerModel):
    junction_deviation: float  # mm; $11
    bytes_per_second: float
    step: Floats  # mm on each axis; 0 where the steps are not known, and taken to be fine

    curve_share = 1.0
    free_kink = math.inf
    ramp_step = _SEGMENT_TIME

    def turning(self, block_time: float) -> float:
        return math.sqrt(8 * float(self.acceleration.min()) * self.junction_deviation) / block_time

    def taken_in(self, moves: Moves) -> Moves:
        lines = _in_chords(moves)
        if not self.step.any():
            return lines.moving()
        stepped = replace(lines, points=on_steps(lines.points, self.step))
        stretch = np.where(lines.timed, 1, stepped.length / np.maximum(lines.length, 1e-12))
        return replace(stepped, seconds=lines.seconds * stretch).moving()

    def motion(self, moves: Moves) -> Motion:
        way, length = moves.shape[0], np.maximum(moves.length, 1e-9)
        rate = np.minimum(along(way, self.acceleration), self.acceleration.sum())
        slowest = np.full(len(moves), self.slowest)
        if self.step.all():
            slowest = np.maximum(slowest, along(way, self.step) / _SLOWEST_STEP)
        cap = np.maximum(length / np.maximum(moves.seconds, 1e-12), slowest)
        cap = np.minimum(cap, along(way, self.velocity))
        cap /= self._starved(moves, length / cap)

        # A corner is passed as fast as a circle would be that cuts it by the junction deviation.
        bend = np.diff(way, axis=0)
        cosine = np.sqrt(np.maximum(1 - norm(bend) ** 2 / 4, 0))
        radius = self.junction_deviation * cosine / np.maximum(1 - cosine, 1e-15)
        full = np.minimum(along(unit(bend), self.acceleration), self.acceleration.sum())
        corner = np.where(cosine > 1 - 1e-7, np.inf, np.sqrt(full * radius))
        limit = np.pad(np.where(moves.from_rest[1:], 0, corner), 1)
        # It must be able to stop within its buffer, where the move that is running has a place.
        gain = running_total(2 * rate * length)
        farthest = gain.take(np.arange(len(gain)) + self.lookahead - 1, mode="clip")
        limit = np.minimum(limit, np.sqrt(farthest - gain))
        profile = look_ahead(running_total(length), cap, rate, limit)
        return Motion(moves.arc, moves.points, _in_segments(profile))

    def _starved(self, moves: Moves, seconds: Floats) -> Floats:
        """How many times longer the link takes than the moves, over what the buffer holds."""
        run = moves.from_rest.cumsum()
        low, high = (run.searchsorted(run, side) for side in ("left", "right"))
        stop = np.minimum(np.arange(len(moves)) + self.lookahead, high)
        first = np.maximum(stop - self.lookahead, low)
        sent, ran = running_total(moves.size / self.bytes_per_second), running_total(seconds)
        ratio: Floats = (sent[stop] - sent[first]) / np.maximum(ran[stop] - ran[first], 1e-12)
        return ratio.clip(1)


def on_steps(points: Floats, step: Floats) -> Floats:
    """Rounded to whole steps, on the axes that have them."""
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


def _in_segments(profile: Profile) -> Profile:
    """As the step generator runs it: each move in spans of one speed, counted from its start."""
    opens = np.diff(profile.segment, prepend=-1) > 0
    move, bounds = np.cumsum(opens) - 1, np.append(profile.time[:-1][opens], profile.duration)
    ramps = np.flatnonzero(profile.acceleration)
    start, end = bounds[move[ramps]], bounds[move[ramps] + 1]
    first = np.floor((profile.time[ramps] - start) / _SEGMENT_TIME).astype(np.int64)
    last = np.ceil((profile.time[ramps + 1] - start) / _SEGMENT_TIME).astype(np.int64)
    owner, tick = ranges(first, last - first + 1)
    ticks = start[owner] + tick * _SEGMENT_TIME
    time = np.union1d(bounds, ticks[ticks < end[owner] - 1e-6])
    arc = profile.arc_at(time)
    speed = np.diff(arc) / np.diff(time)
    segment = profile.segment[interval_of(profile.time, time[:-1])]
    return Profile(time, arc, speed, np.zeros(len(speed)), segment)
