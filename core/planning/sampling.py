"""Corner-aware sampling by arc length: where the solver's nodes go.

Nodes sit on corners, follow curvature instead of the CAM system's segments, and are graded in
time away from every place where the acceleration is expected to switch.
"""

from dataclasses import dataclass

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    interval_of,
    norm,
    ranges,
    running_total,
    subdivided,
)
from precontour.core.numerics.lookahead import Profile
from precontour.core.planning.course import Course
from precontour.core.planning.frames import fit_frames
from precontour.core.planning.limits import Limits


@dataclass(frozen=True)
class Spacing:
    """Times are in units of the corner time, distances in units of the band."""

    finest: float = 0.25  # next to a switch
    growth: float = 0.2  # added for each unit of time away from it
    turn: float = 0.25  # rad that the tangent may turn between nodes
    residual: float = 0.05  # how far the path may be from the curve that stands for it
    blend: float = 4.0  # the longest interval beside a corner, times sin(half its angle)
    noise: float = 0.35  # the same, between nodes that are closer than `finest`

    def shortest(self, limits: Limits) -> float:
        """s between two nodes."""
        return max(self.finest * limits.corner_time, min(limits.grain, limits.corner_time))


# On a long program, the last third of a percent of cycle time is not worth the wait.
_MANY_LINES, _COARSER = 60_000, Spacing(finest=0.32, growth=0.27)
_LINES_A_CUT = 20  # that take as long to solve as its start and its stop


def spacing_for(lines: int, cuts: int) -> Spacing:
    return _COARSER if lines + _LINES_A_CUT * cuts > _MANY_LINES else Spacing()


def sample(course: Course, profile: Profile, bounds: Floats, spacing: Spacing) -> Floats:
    """Arc lengths of the nodes of all stretches, whose (n, 2) `bounds` are among them."""
    changes = np.column_stack([course.feed, course.band, course.effort, course.lit, course.way])
    marked = np.diff(changes, axis=0).any(axis=1) | _plain_corners(course, profile, spacing)
    arc = _within(bounds, course.arc[1:-1][marked])
    arc = _refine(course, profile, np.union1d(bounds, arc), bounds, spacing)
    kink = _kinks(course, arc, bounds)
    switches = _switches(course, profile, arc, kink)
    arc = np.union1d(arc, _blends(course, arc, kink, bounds, spacing))
    arc = np.union1d(arc, _graded(course, profile, arc, switches, bounds, spacing))
    return _refine(course, profile, arc, bounds, spacing)


def padded(arc: Floats, profile: Profile, intervals: int) -> Floats:
    """The same nodes and more, splitting the intervals that last longest."""
    if len(arc) > intervals:
        return arc
    duration = np.diff(profile.time_at(arc)) + 1e-12
    parts = np.ones(len(duration), np.int64)
    for _ in range(intervals - len(duration)):
        parts[np.argmax(np.sqrt(duration) / parts)] += 1
    return subdivided(arc, parts)


def no_longer_than(arc: Floats, profile: Profile, step: float, pauses: Floats) -> Floats:
    """The same nodes and more, spread evenly in time. The first and last intervals may pause."""
    time = profile.time_at(arc)
    seconds = np.diff(time)
    seconds[[0, -1]] += pauses
    parts = np.maximum(np.ceil(seconds / step - 0.15), 1).astype(np.int64)
    finer = profile.arc_at(subdivided(time, parts))
    finer[np.append(0, np.cumsum(parts))] = arc
    return finer


def _inside(bounds: Floats, arc: Floats) -> Bools:
    return np.searchsorted(bounds.ravel(), arc, "right").astype(np.int64) % 2 > 0


def _within(bounds: Floats, arc: Floats) -> Floats:
    return arc[_inside(bounds, arc)]


def _plain_corners(course: Course, profile: Profile, spacing: Spacing) -> Bools:
    """Inner points whose kink no smooth curve could stand for."""
    length = np.diff(course.arc)
    turn = norm(np.diff(course.tangent, axis=0))
    sag = np.minimum(length[:-1], length[1:]) * turn / 8
    plain: Bools = sag > spacing.noise * course.band[1:]
    return plain


def _refine(
    course: Course, profile: Profile, arc: Floats, bounds: Floats, spacing: Spacing
) -> Floats:
    """Split intervals at their most distant point until a gentle curve fits each."""
    finest = spacing.shortest(course.limits)
    open_ = _inside(bounds, (arc[:-1] + arc[1:]) / 2)
    start, end, added = arc[:-1][open_], arc[1:][open_], [arc]
    while len(start):
        frames = fit_frames(course, start, end)
        brief = finest / np.maximum(profile.time_at(end) - profile.time_at(start), 1e-12)
        allowed = np.clip(spacing.noise * brief**2 / 4, spacing.residual, spacing.noise)
        band = course.band[course.segment_at((start + end) / 2)]
        bent = (frames.turn > spacing.turn) & (frames.turn * (end - start) / 8 > allowed * band)
        split = ((frames.residual > allowed * band) | bent) & np.isfinite(frames.apex)
        apex = frames.apex[split]
        added.append(apex)
        start, end = np.append(start[split], apex), np.append(apex, end[split])
    return np.unique(np.concatenate(added))


def _kinks(course: Course, arc: Floats, bounds: Floats) -> Floats:
    """2 sin(half the angle) by which the tangent jumps at each node."""
    open_ = np.flatnonzero(_inside(bounds, (arc[:-1] + arc[1:]) / 2))
    frames = fit_frames(course, arc[open_], arc[open_ + 1])
    kink, joined = np.zeros(len(arc)), np.diff(open_) == 1
    kink[open_[1:][joined]] = norm(frames.leaving[1:] - frames.arriving[:-1])[joined]
    return kink


def _blends(course: Course, arc: Floats, kink: Floats, bounds: Floats, spacing: Spacing) -> Floats:
    """Nodes near enough to each corner that a spline can round it, however slowly it is passed."""
    reach = 2 * spacing.blend * course.band[course.segment_at(arc)] / np.maximum(kink, 1e-9)
    start, end, after, before = arc[:-1], arc[1:], reach[:-1], reach[1:]
    length = end - start
    both = after + before < length
    shared = ~both & (np.maximum(after, before) < length)
    only_after, only_before = (after < length) & ~shared, (before < length) & ~shared
    added = [
        (start + np.minimum(after, length / (2 + both)))[only_after],
        (end - np.minimum(before, length / (2 + both)))[only_before],
        (start + length * after / (after + before))[shared],
    ]
    return _within(bounds, np.concatenate(added))


def _graded(
    course: Course,
    profile: Profile,
    arc: Floats,
    switches: Floats,
    bounds: Floats,
    spacing: Spacing,
) -> Floats:
    """Nodes to add between `arc`, evenly spread on a clock that runs quicker near switches."""
    finest, growth = spacing.shortest(course.limits), spacing.growth
    node_time = profile.time_at(arc)
    half_gap = np.diff(switches) / 2
    half_ticks = np.log1p(growth * half_gap / finest) / growth
    ticks = running_total(2 * half_ticks)

    def unfold(values: Floats, source: Floats, target: Floats, to_ticks: bool) -> Floats:
        gap = interval_of(source, values)
        late = values > (source[gap] + source[gap + 1]) / 2
        away = np.abs(values - source[gap + late])
        if to_ticks:
            away = np.log1p(growth * away / finest) / growth
        else:
            away = np.expm1(growth * away) * finest / growth
        return target[gap + late] + np.where(late, -away, away)

    clock = unfold(node_time, switches, ticks, to_ticks=True)
    parts = np.maximum(np.rint(np.diff(clock)), 1).astype(np.int64)
    parts[~_inside(bounds, (arc[:-1] + arc[1:]) / 2)] = 1
    owner, part = ranges(np.ones_like(parts), parts - 1)
    wanted = clock[owner] + np.diff(clock)[owner] * part / parts[owner]
    added = profile.arc_at(unfold(wanted, ticks, switches, to_ticks=False))
    room = np.minimum(added - arc[owner], arc[owner + 1] - added)
    # A node just beside a point of the path would leave a kink at the end of an interval.
    segment = course.segment_at(added)
    nearest = course.arc[segment + (2 * added > course.arc[segment] + course.arc[segment + 1])]
    reach = np.minimum(room, profile.speed_at(added) * finest) / 3
    added = np.where(np.abs(nearest - added) < reach, nearest, added)
    return np.concatenate([added[room > 0], _launches(course, arc)])


def _switches(course: Course, profile: Profile, arc: Floats, kink: Floats) -> Floats:
    """Times at which the acceleration is expected to change abruptly."""
    top = course.limits.acceleration.min()
    reversing = np.abs(np.diff(profile.acceleration)) > top / 4
    jolt = kink * profile.speed_at(arc) > top * course.limits.corner_time / 4
    ends = profile.time_at(course.ends.ravel())
    corners = profile.time_at(arc[jolt])
    return np.unique(np.concatenate([ends, profile.time[1:-1][reversing], corners]))


def _launches(course: Course, arc: Floats) -> Floats:
    """A node where the acceleration from rest is first full, if that comes before any other."""
    limits = course.limits
    ramp = float((limits.acceleration / limits.jerk).max())
    distance = float(limits.acceleration.min()) * ramp**2 / 6
    if ramp > limits.corner_time / 3:
        return np.empty(0)
    (start, end), (first, last) = course.ends.T, arc.searchsorted(course.ends.T)
    room = np.minimum(arc[first + 1] - start, end - arc[last - 1]) >= 8 * distance
    return np.append(start[room] + distance, end[room] - distance)
