"""A plan that keeps every limit without any solver: look-ahead, smoothed, slowed until it holds.

Where it runs at the programmed feed it cannot be beaten, and is used as it is. Elsewhere it is the
solver's starting point, and what is left if the solver fails.
"""

import numpy as np

from precontour.core.arrays import Bools, Floats, Groups, least_over_ranges, norm, runs, steps
from precontour.core.numerics.lookahead import Profile, along, look_ahead, on_motors
from precontour.core.planning.bends import GUARDED, PlannerLimits
from precontour.core.planning.course import Course
from precontour.core.planning.smoothing import Smoothed
from precontour.core.planning.trajectory import Trajectory

_ROUNDS = 60
_MARGIN = 0.98  # for what happens between the knots at which the limits are checked
_SPEED_NOISE = 1e-4
_SAME_TIME = 1e-8  # s; a segment that changes less from one round to the next holds as it did
_REST = 8  # corner times on either side of a gap, so that no run is felt in the next


def corner_speeds(course: Course) -> Floats:
    """(n + 1,) an estimate of how fast each point can be passed.

    It looks at the bend over the distance covered in the corner time, not at single segments, so
    facets and noise count for what they add up to.
    """
    limits, width = course.limits, course.limits.corner_time
    effort, band = _at_points(course.effort), _at_points(course.band)
    allowed = np.minimum(limits.steady_acceleration * width**2, 2 * limits.jerk * width**3)
    top = _at_points(course.cap)
    speed = top.copy()
    active = np.flatnonzero(course.runs.inner)
    for _ in range(8):
        arc, reach = course.arc[active], speed[active] * width
        behind, ahead = (course.at(course.onward(arc, side * reach)) for side in (-1, 1))
        bend = behind - 2 * course.points[active] + ahead
        ratio = limits.load(bend, allowed) / effort[active]
        ratio = np.maximum(ratio, norm(bend) / (12 * band[active]))
        speed[active] /= np.clip(ratio, 1, 16) ** 0.5
        if len(active := active[ratio > 1.02]) == 0:
            break
    speed[~course.runs.inner] = 0
    return speed


def estimate(course: Course, corners: Floats) -> Profile:
    """Roughly the fastest profile, for placing nodes. It does not keep the limits."""
    limits = course.limits
    acceleration = 1 / limits.load(course.tangent, limits.acceleration)
    if limits.planner and limits.has_modes:  # whose steps cannot grow to make room
        acceleration = np.minimum(acceleration, _planner_rate(course, limits.planner))
    return _look_ahead(course, acceleration * course.effort, corners)


def safe_plan(course: Course, corners: Floats) -> Smoothed:
    limits, width = course.limits, course.limits.corner_time
    # A step in acceleration, once averaged, has a peak jerk of its size over the half-width.
    gentle = 0.9 * np.minimum(limits.steady_acceleration, limits.jerk * width)
    rate = 1 / limits.load(course.tangent, gentle)
    if limits.planner:
        rate = np.minimum(rate, 0.9 * _planner_rate(course, limits.planner))
    least = course.runs.least(rate).clip(max=gentle.min())[course.runs.owner]
    fine = course.split_at(_aprons(course, corners, least))
    junction = np.full(len(fine.arc), np.inf)
    junction[fine.arc.searchsorted(course.arc)] = corners
    owner = course.segment_at((fine.arc[:-1] + fine.arc[1:]) / 2)
    acceleration = rate[owner] * fine.effort
    doubted, seconds = np.ones(len(owner), dtype=bool), np.zeros(len(owner))
    for attempt in range(_ROUNDS):
        profile = _look_ahead(fine, acceleration, junction)
        plan = Smoothed(fine, profile, width)
        latest = np.bincount(profile.segment, steps(profile.time), len(owner)).astype(float)
        doubted |= np.abs(latest - seconds) > _SAME_TIME
        seconds = latest
        times, spans = plan.knots(_around(plan, doubted))
        knots = plan.at(times)
        excess = _excess(fine, knots, spans)
        if excess.max() <= 1:
            break
        # Slowing by more each round ends the search even where slowing helps little.
        slowing = np.maximum(0.93 ** (1 + attempt) / excess[excess > 1], 0.3)
        time = knots.time[excess > 1]
        first = fine.segment_at(profile.arc_at(time - width))
        last = fine.segment_at(profile.arc_at(time + width))
        gentler = least_over_ranges(len(owner), first, last + 1, slowing)
        acceleration, doubted = acceleration * gentler**1.5, gentler < 1
        factor = least_over_ranges(len(junction), first + 1, last + 1, slowing)
        slowed = np.flatnonzero(factor < 1)
        speed = np.minimum(junction[slowed], profile.speed_at(fine.arc[slowed]))
        junction[slowed] = speed * factor[slowed]
    return plan


def _planner_rate(course: Course, planner: PlannerLimits) -> Floats:
    """The acceleration that it allows along each segment, and near its corners too."""
    tangent, speed, corner_time = course.tangent, course.cap, course.limits.corner_time
    most = along(on_motors(tangent, planner.corexy), planner.acceleration)
    if planner.blends:
        top, corners = planner.acceleration.sum(), planner.weakest(tangent[:-1], tangent[1:])
        # A corner in the plane of a weak axis holds back all that `on_intervals` guards.
        weak = corners < planner.acceleration.max() / 2
        reach = weak * GUARDED * corner_time * np.maximum(speed[:-1], speed[1:]) + 1e-9
        first, last = (
            course.segment_at(course.onward(course.arc[1:-1], side * reach)) for side in (-1, 1)
        )
        corners[course.gaps - 1] = corners[course.gaps] = top
        near = least_over_ranges(len(most), first, last + 1, corners / top)
        most = np.minimum(most, near * top)
    return planner.along_bend * most


def _look_ahead(course: Course, acceleration: Floats, junction: Floats) -> Profile:
    gaps = course.runs.owner[1:] > course.runs.owner[:-1]
    profile = look_ahead(course.arc, course.cap, acceleration, junction)
    return profile.resting_in(gaps, course.arc, _REST * course.limits.corner_time)


def _around(plan: Smoothed, segments: Bools) -> Floats:
    """(n, 2) the spans of time in which these segments have a say, and a little more."""
    first, stop = runs(segments[plan.profile.segment])
    start, end = (plan.profile.time[each] for each in (first, stop))
    reach, whole = 1.5 * plan.half_width, plan.spans
    apart = start[1:] - end[:-1] > 3 * reach
    spans = np.column_stack(
        [start[np.append(True, apart)] - reach, end[np.append(apart, True)] + reach]
    )
    return spans.clip(whole[0, 0], whole[-1, 1])


def _aprons(course: Course, corners: Floats, acceleration: Floats) -> Floats:
    """Arc lengths a little way from each slow point, so that slowing there stays local."""
    width, length = course.limits.corner_time, np.diff(course.arc)
    length[course.gaps] = 0
    reach = 2 * width * (corners + acceleration * width)
    after = (corners[:-1] < course.cap) & (length > 3 * reach[:-1])
    before = (corners[1:] < course.cap) & (length > 3 * reach[1:])
    return np.concatenate([(course.arc + reach)[:-1][after], (course.arc - reach)[1:][before]])


def _excess(course: Course, knots: Trajectory, spans: Groups) -> Floats:
    """By what factor time would have to stretch at each knot for every limit to hold."""
    limits, segment = course.limits, course.segment_at(knots.arc)
    effort = course.effort[segment] * _MARGIN
    v, a = knots.velocity, knots.acceleration
    off_path = norm(knots.position - course.at(knots.arc))
    if not all(flexure.is_rigid for flexure in limits.flexures):
        off_path += course.across(limits.looseness(v) + limits.spread * np.abs(a), segment)
    off_path /= course.band[segment] * _MARGIN
    feed = np.minimum(course.feed[segment], course.feed[course.segment_at(knots.arc - 1e-9)])
    speed = norm(v) / feed / (1 + _SPEED_NOISE)
    load = limits.load(a, limits.acceleration)
    if np.isfinite(limits.following_error).any():
        lead = limits.lag * v + limits.compliance * a
        load = np.maximum(load, _MARGIN / along(lead, limits.following_error))
    squared = np.maximum(load / effort, off_path)
    cubed = limits.load(_peak_jerk(knots, spans), limits.jerk) / effort
    excess: Floats = np.maximum(np.maximum(np.sqrt(squared), np.cbrt(cubed)), speed)
    return excess


def _peak_jerk(knots: Trajectory, spans: Groups) -> Floats:
    """(n, axes) the larger of the jerks just before and just after each knot."""
    step, peak = steps(knots.time), np.zeros(knots.velocity.shape[::-1])
    rate = 1 / np.maximum(step, 1e-6)
    rate[spans.last[:-1]] = 0
    for own, v, a in zip(peak, knots.velocity.T, knots.acceleration.T, strict=True):
        # Over a very short interval the formula would divide rounding errors by almost nothing.
        bow, rise = (6 * rate * steps(v) - 3 * (a[:-1] + a[1:])) * (step > 1e-4), steps(a)
        own[:-1] = np.abs(rise + bow) * rate
        own[1:] = np.maximum(own[1:], np.abs(rise - bow) * rate)
    return peak.T


def _at_points(per_segment: Floats) -> Floats:
    """The smaller of the values on either side of each point."""
    padded = np.concatenate([per_segment[:1], per_segment, per_segment[-1:]])
    smaller: Floats = np.minimum(padded[:-1], padded[1:])
    return smaller
