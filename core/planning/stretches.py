"""Where the solver is needed: everywhere but where the safe plan cruises at its feed.

Nothing can beat cruising at the feed, so a cruise separates the problem: exactly on a rigid
machine, and otherwise once what rings from the stretch before it has died down.
"""

import numpy as np

from precontour.core.arrays import Bools, Floats, Groups, dot, norm, ranges
from precontour.core.planning.shaping import Shaped
from precontour.core.planning.smoothing import Smoothed

_ON_THE_LINE = 0.12  # share of the band that a cruise may use away from a corner
_QUIETING = 6.0  # rad
_SAME_SPEED = 1e-6
_CALM = 5e-4  # share by which the speed may be changing, within the corner time


def stretches(plan: Smoothed, shaped: Shaped | None) -> tuple[Floats, Bools, Floats]:
    """(n, 2) start and end, in the plan's time, of each stretch that the solver can improve.

    Also the reasons for them: the phases that are slow, and the times at which shaping fails.
    """
    time, width, limits = plan.profile.time, plan.half_width, plan.course.limits
    slow, calm = _classify(plan)
    spans, trouble, before, after = plan.spans, np.empty(0), 1.5 * width, 1.5 * width
    if limits.planner:  # which lets the acceleration rise only as quickly as the command leads
        before = after = before + float(limits.planner.lead.max())
    if shaped:
        spans, trouble = shaped.motor.time[None, [0, -1]], shaped.trouble(slow)
        before = max(before, shaped.reach)
    if len(limits.poles):  # the solver needs about one swing to quiet what it has stirred up
        after = max(before, _QUIETING / np.abs(limits.poles).min())
    # A stretch may end in a calm phase, as far from its corners as its length allows.
    clearance = np.minimum(width, np.diff(time) / 2)
    opens = np.sort(np.append(spans, (time[:-1] + clearance)[calm]))
    closes = np.sort(np.append(spans, (time[1:] - clearance)[calm]))
    first, last = np.append(time[:-1][slow], trouble), np.append(time[1:][slow], trouble)
    order = np.argsort(first, kind="stable")
    run = spans[1:, 0].searchsorted(first[order], "right")
    early = np.maximum(first[order] - before, spans[run, 0])
    late = np.minimum(np.maximum.accumulate(last[order]) + after, spans[run, 1])
    runs = Groups.of(np.bincount(run))
    early[runs.first], late[runs.last] = spans.T
    start = np.minimum(early, closes[np.searchsorted(opens, early, "right") - 1])
    end = np.maximum(late, opens[np.searchsorted(closes, late)])
    apart = np.flatnonzero(start[1:] - end[:-1] > 2 * width)
    bounds = np.column_stack([start[np.append(0, apart + 1)], end[np.append(apart, -1)]])
    return bounds, slow, trouble


def _classify(plan: Smoothed) -> tuple[Bools, Bools]:
    """Which phases fall short of a cruise, and which are steady enough to hand over in."""
    course, profile, width = plan.course, plan.profile, plan.half_width
    cap, runs = course.cap[profile.segment], course.runs
    slow = (profile.speed < cap * (1 - _SAME_SPEED)) | (np.abs(profile.acceleration) > 1e-3 * cap)
    slow |= cap >= course.creep[profile.segment]
    first, stop = (profile.segment.searchsorted(ends) for ends in (runs.first, runs.last))
    slow[first] = slow[stop - 1] = True
    calm = ~slow
    slow[ranges(stop[:-1], first[1:] - stop[:-1])[1]] = False
    free = np.flatnonzero(calm)
    middle = plan.at((profile.time[free] + profile.time[free + 1]) / 2)
    off_path = norm(middle.position - course.at(middle.arc))
    slow[free] = off_path > _ON_THE_LINE * course.band[profile.segment[free]]
    speeding = np.abs(dot(middle.velocity, middle.acceleration)) * width / cap[free] ** 2
    calm[free] = ~slow[free] & (speeding < _CALM)
    return slow, calm
