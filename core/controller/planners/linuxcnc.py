"""LinuxCNC's planner: it rounds each corner with an arc, on which it accelerates at half rate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, dot, norm, running_total, unit
from precontour.core.controller.planners.model import PlannerModel
from precontour.core.controller.planners.motion import SERVO_STEP, Blends, Motion
from precontour.core.controller.planners.moves import Moves
from precontour.core.numerics.lookahead import Profile, along, look_ahead
from precontour.core.numerics.thinning import off_chord, thin

NORMAL_SHARE, _TANGENTIAL_SHARE = 0.866, 0.5  # of the acceleration, on an arc
_KINK_SHARE = 0.1  # of the acceleration; a corner that takes less within one cycle gets no arc
_GAP_CYCLES = 4  # an arc takes in the rest of the line before it, if that is shorter
_LEAST_CYCLES = 1.02  # that any piece takes
_REVERSAL = math.radians(2)  # it stops where the path turns back to within this
_ROUNDING_SHARE = 0.25  # of the shorter move; no corner is cut by more
_LONGEST_CHAIN = 101  # lines that are joined into one
_NOTHING = 1e-9  # mm; a piece that is not there


@dataclass(frozen=True, eq=False)
class _Joints:
    """One entry for each point between two moves."""

    rounded: Bools
    reach: Floats  # of its arc into each move; 0 without one
    length: Floats  # of its arc
    speed: Floats  # the most, on its arc or through its kink
    rate: Floats  # allowed along its arc
    jolt: Floats  # share of the acceleration that its kink takes from the moves beside it


@dataclass(frozen=True, eq=False, kw_only=True)
class LinuxCnc(PlannerModel):
    ramp_time: float = 0.0  # s; a shorter piece changes speed evenly, and not as soon as it can

    curve_share = _TANGENTIAL_SHARE
    ramp_step = 0.0

    @property
    def free_kink(self) -> float:
        return _KINK_SHARE * float(self.acceleration.min()) * SERVO_STEP

    def turning(self, block_time: float) -> float:
        return NORMAL_SHARE * float(self.acceleration.min())

    def taken_in(self, moves: Moves) -> Moves:
        moves = moves.moving()
        if not (merging := float(moves.merging.max())):
            return moves
        speed = moves.length / np.maximum(moves.seconds, 1e-12)
        alone = (np.diff(moves.first) > 1) | moves.rapid | (moves.merging == 0)
        apart = ~np.isclose(speed[1:], speed[:-1]) | alone[1:] | alone[:-1]
        apart |= moves.lit[1:] != moves.lit[:-1]
        keep = np.pad(apart | moves.from_rest[1:] | moves.switches[1:], 1)
        corners = moves.arc[moves.first], moves.points[moves.first]
        keep[_chained(*corners, merging, keep)] = True
        ends = np.zeros(len(moves), dtype=bool)
        ends[thin(*corners, merging, keep)[1:] - 1] = True
        return moves.joined(ends).moving()

    def motion(self, moves: Moves) -> Motion:
        length = np.maximum(moves.length, _NOTHING)
        cap, rate = self._limits(moves, length)
        joints = self._joints(moves, length, cap, rate)
        reach, jolt = np.pad(joints.reach, 1), np.pad(joints.jolt, 1)
        rest = np.maximum(length - reach[:-1] - reach[1:], _NOTHING)
        rate *= 1 - np.maximum(jolt[:-1], jolt[1:])
        # The last in its queue keeps half back, for a blend that never comes.
        rate[np.append(moves.from_rest[1:], True) & (moves.rounding > 0)] /= 2
        # The pieces are what is left of each move, and the arc after it, by turns.
        brief = rest[:-1] < _GAP_CYCLES * SERVO_STEP * joints.speed
        taken = joints.rounded & brief & (np.diff(moves.first) == 1)[:-1] & ~moves.switches[:-1]
        whole = joints.length + taken * rest[:-1]
        on_arc = np.where(joints.rounded, np.minimum(joints.speed, _quickest(whole)), joints.speed)
        cap = np.minimum(cap, _quickest(np.maximum(rest, length / 1000)))
        cap[:-1][taken], rate[:-1][taken] = on_arc[taken], joints.rate[taken]
        travelled = running_total(_by_turns(rest, np.maximum(joints.length, _NOTHING)))
        caps, rates = _by_turns(cap, np.maximum(on_arc, 1e-6)), _by_turns(rate, joints.rate)

        # It counts an arc, with what that has taken in, as one piece of its look-ahead.
        counted = np.append(0, np.cumsum(_by_turns(np.append(~taken, True), joints.rounded)))
        gain = running_total(2 * rates * np.diff(travelled))
        farthest = np.searchsorted(counted, counted + self.lookahead).clip(max=len(gain) - 1)
        limit = np.sqrt(gain[farthest] - gain)
        limit[1:-1:2] = np.minimum(limit[1:-1:2], on_arc)
        profile = _evened(look_ahead(travelled, caps, rates, limit), self.ramp_time)

        rounded = np.flatnonzero(joints.rounded)
        (leaving, arriving, _), ends = moves.shape, moves.arc[moves.first]
        blends = Blends(
            ends[rounded + 1], joints.reach[rounded], arriving[rounded], leaving[rounded + 1]
        )
        edges = _by_turns(ends[:-1] + reach[:-1], ends[1:] - reach[1:])
        shortcuts = np.stack([travelled, np.maximum.accumulate(edges)])
        return Motion(moves.arc, moves.points, profile, blends if len(rounded) else None, shortcuts)

    def _limits(self, moves: Moves, length: Floats) -> tuple[Floats, Floats]:
        """The speed and the acceleration that each move allows."""
        leaving, _, curvature = moves.shape
        asked = np.maximum(length / np.maximum(moves.seconds, 1e-12), self.slowest * moves.timed)
        top, rate = (_along(leaving, limit) for limit in (self.velocity, self.acceleration))
        if len(arcs := np.flatnonzero(curvature)):
            # An arc has the limits of the weakest axis of its plane, in any direction.
            head = moves.first[arcs]
            plane = _plane(leaving[arcs], unit(moves.points[head + 2] - moves.points[head]))
            full, bend = along(plane, self.acceleration), curvature[arcs]
            fastest = np.minimum(along(plane, self.velocity), _quickest(length[arcs]))
            top[arcs] = np.minimum(fastest, np.sqrt(NORMAL_SHARE * full / bend))
            rate[arcs] = np.sqrt(full**2 - (top[arcs] ** 2 * bend) ** 2)
        return np.minimum(np.minimum(asked, top), _quickest(length)), rate

    def _joints(self, moves: Moves, length: Floats, cap: Floats, rate: Floats) -> _Joints:
        leaving, arriving, curvature = moves.shape
        before, after = arriving[:-1], leaving[1:]
        bend = after - before
        half = np.clip(np.arctan2(norm(bend), norm(after + before)), 1e-9, np.pi / 2 - 1e-9)
        slower, faster = np.minimum(cap[:-1], cap[1:]), np.maximum(cap[:-1], cap[1:])
        jolt = (slower / SERVO_STEP + rate[1:]) / along(bend, self.acceleration)
        jolt /= np.where(curvature[:-1] + curvature[1:] > 0, _TANGENTIAL_SHARE, 1)
        kinked = slower * _KINK_SHARE / np.maximum(jolt, _KINK_SHARE)

        # The largest arc takes half of the shorter move, and keeps to the tolerance.
        shorter, tangent = np.minimum(length[:-1], length[1:]), np.tan(half)
        tolerance = np.minimum(moves.rounding[:-1], _ROUNDING_SHARE * shorter)
        room = np.minimum(shorter / 2, tolerance / np.tan(half / 2))
        full = _along(_plane(before, after), self.acceleration)
        widest = room / tangent
        if curvature.any():
            widest = np.minimum(widest, _beside_arcs(moves, length, half, room))
        speed = np.minimum(np.sqrt(NORMAL_SHARE * full * widest), faster)
        # It is as long as stopping and starting again would be, or as its speed needs.
        usual = np.minimum(np.sqrt(full * room), speed) * speed / (full * half)
        radius = np.maximum(speed**2 / (NORMAL_SHARE * full), np.minimum(usual, widest))

        halts = moves.from_rest[1:] | (2 * half > np.pi - _REVERSAL)
        halts |= moves.rapid[1:] != moves.rapid[:-1]
        stops = halts | ((jolt >= _KINK_SHARE) & (moves.rounding[:-1] == 0))
        rounded = (np.minimum(speed, _quickest(2 * half * radius)) > kinked) & ~stops
        rounded &= jolt >= _KINK_SHARE
        return _Joints(
            rounded,
            reach=rounded * radius * tangent,
            length=rounded * radius * 2 * half,
            speed=np.where(rounded, speed, kinked * ~stops),
            rate=_TANGENTIAL_SHARE * full,
            jolt=np.minimum(jolt, _KINK_SHARE) * ~(rounded | halts),
        )


def _beside_arcs(moves: Moves, length: Floats, half: Floats, room: Floats) -> Floats:
    """The largest radius of each blend. An arc that turns into the corner counts as a secant."""
    leaving, arriving, curvature = moves.shape
    bend, sweep = leaving[1:] - arriving[:-1], curvature * length
    way = unit(np.diff(moves.points, axis=0))
    # Each is an arc's outermost chord against its tangent, which points the way that it turns.
    sides = (
        (slice(None, -1), 2 / 3, arriving[:-1] - way[moves.first[1:-1] - 1]),
        (slice(1, None), 1 / 3, way[moves.first[1:-1]] - leaving[1:]),
    )
    secant = np.zeros(len(half))
    for own, share, inwards in sides:
        convex = (curvature[own] > 0) & (dot(inwards, bend) > 0)
        angle = convex * np.minimum(share * sweep[own], np.pi / 2 - half) / 4
        reach = np.sin(angle) / np.maximum(curvature[own], 1e-12)
        room, secant = np.where(convex, np.minimum(room, reach), room), np.maximum(secant, angle)
    return room / np.tan(half + secant)


def _chained(arc: Floats, points: Floats, tolerance: float, keep: Bools) -> list[int]:
    """The points that stay when each chord is made as long as it can be, one after the other.

    Only three points of a chord are tried, so some chords may still have to be split.
    """
    first, kept = np.arange(len(arc) - 1), np.append(np.flatnonzero(keep), len(arc) - 1)
    farthest = np.minimum(kept[np.searchsorted(kept, first, "right")], first + _LONGEST_CHAIN)
    last = first + 1
    for power in reversed(range(_LONGEST_CHAIN.bit_length())):
        tried = np.minimum(last + (1 << power), farthest)
        inner = (first + (tried - first) * quarters // 4 for quarters in (1, 2, 3))
        off = np.max([off_chord(arc, points, first, each, tried) for each in inner], axis=0)
        last = np.where(off <= tolerance, tried, last)
    following, chain = last.tolist(), [0]
    while chain[-1] < len(following):
        chain.append(following[chain[-1]])
    return chain


def _along(direction: Floats, limit: Floats) -> Floats:
    """Finite also for a move of no length."""
    return along(direction, limit).clip(max=limit.sum())


def _plane(first: Floats, second: Floats) -> Floats:
    """The most that each axis takes of a unit vector in the plane of two directions."""
    most: Floats = np.hypot(unit(first + second), unit(second - first))
    return most


def _quickest(length: Floats) -> Floats:
    return length / (_LEAST_CYCLES * SERVO_STEP)


def _by_turns(first: Floats | Ints | Bools, second: Floats | Ints | Bools) -> Floats:
    both = np.empty(len(first) + len(second))
    both[::2], both[1::2] = first, second
    return both


def _evened(profile: Profile, ramp_time: float) -> Profile:
    """With one even change of speed in each piece that takes less than this time."""
    if ramp_time <= _LEAST_CYCLES * SERVO_STEP:
        return profile
    opens = np.diff(profile.segment, prepend=-1) > 0
    first = np.flatnonzero(opens)
    ends, speeds = (
        np.append(profile.arc[first], profile.arc[-1]),
        np.append(profile.speed[first], 0),
    )
    even = (2 * np.diff(ends) / ramp_time < speeds[:-1] + speeds[1:]) & (speeds[1:] > 0)
    kept = opens | ~even[np.cumsum(opens) - 1]
    arc, speed = np.append(profile.arc[:-1][kept], ends[-1]), np.append(profile.speed[kept], 0)
    seconds = np.maximum(2 * np.diff(arc) / np.maximum(speed[:-1] + speed[1:], 1e-12), 1e-15)
    return replace(
        profile,
        time=running_total(seconds),
        arc=arc,
        speed=speed[:-1],
        acceleration=np.diff(speed) / seconds,
        segment=profile.segment[kept],
    )
