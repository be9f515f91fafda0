"""The nodes of one stretch, with everything that the solver needs to know about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from precontour.core.arrays import Bools, Floats, Groups, Ints, joined_columns, norm
from precontour.core.numerics.lookahead import Profile
from precontour.core.planning.course import Course
from precontour.core.planning.frames import Frames, fit_frames
from precontour.core.planning.limits import MOST_SLIDE
from precontour.core.planning.smoothing import Smoothed

_HURRIED = 1.01  # times its duration at the feed, from which an interval is on a ramp
# In bands.
_LEAST_RADIUS = 0.2
_STRAIGHT = 0.02  # how far the path may leave a tangent that the tool slides along


@dataclass(frozen=True, eq=False)
class Nodes:
    """One row for each node. Rows that describe an interval mean the one after their node."""

    arc: Floats  # along the course
    contour_arc: Floats
    point: Floats  # (n, axes) on the path: the paper's ξ
    chord: Floats  # (n, axes) to the next node's point
    leaving: Floats  # (n, axes) tangents at the two ends of the interval
    arriving: Floats
    radius: Floats  # of the band, less what the path differs from its cubic
    feed: Floats
    effort: Floats
    pace: Floats
    least_step: Floats  # the time that the interval takes at its feed
    likely_step: Floats
    along: Floats  # what a controller's planner allows the command's acceleration
    across: Floats
    way: Floats  # (n, axes) in which each motor pushes its carriage through a gap
    # The safe plan as it passes each node.
    time: Floats
    offset: Floats  # (n, axes) from `point`
    velocity: Floats
    acceleration: Floats
    # Only for a machine with modes or a mass that varies.
    slide: Floats  # how far along the path the tools may be from the node
    ringing: Floats  # (n, axes, 2 poles) the states ρ that the motion outside expects here
    quiet: Floats  # s for which ringing can fade before the next stretch, if this node ends one

    def __len__(self) -> int:
        return len(self.radius)

    def __getitem__(self, rows: slice | Ints) -> "Nodes":
        return Nodes(*[value[rows] for value in vars(self).values()])

    @classmethod
    def joined(cls, parts: Sequence["Nodes"]) -> "Nodes":
        return cls(*joined_columns(parts))

    @property
    def moving(self) -> Bools:
        """(n, axes) whether the path or the safe plan uses each axis there."""
        states = np.abs([self.offset, self.velocity, self.acceleration]).max(axis=0)
        states[:-1] = np.maximum(states[:-1], np.abs(self.chord[:-1]))
        moving: Bools = states > 1e-8
        return moving

    def of_axes(self, columns: Ints) -> "Nodes":
        return Nodes(
            *(each if each.ndim == 1 else each[:, columns] for each in vars(self).values())
        )


def nodes_at(
    course: Course, arc: Floats, stretches: Groups, time: Floats, safe: Smoothed, likely: Profile
) -> Nodes:
    """Nodes of several stretches end to end. `time` is when the safe plan passes each of them."""
    # A last node has no interval of its own, and repeats the one before it.
    start = np.arange(len(arc))
    start[stretches.last] -= 1
    begin, end = arc[start], arc[start + 1]
    frames, segment = fit_frames(course, begin, end), course.segment_at((begin + end) / 2)
    point, state, band = course.at(arc), safe.at(time), course.band[segment]
    at_feed = np.append(0, np.cumsum(np.diff(course.arc) / np.minimum(course.feed, course.creep)))
    # A stretch starts and ends at the full feed, so what is kept back of it comes in gradually.
    limits = course.limits
    ends = time[stretches.first][stretches.owner], time[stretches.last][stretches.owner]
    from_end = np.minimum(time[start] - ends[0], ends[1] - time[start + 1])
    inside = np.clip(from_end / limits.corner_time - 0.5, 0, 1)
    least_step = np.interp(end, course.arc, at_feed) - np.interp(begin, course.arc, at_feed)
    likely_step = likely.time_at(end) - likely.time_at(begin)
    along = across = np.full(len(arc), np.inf)
    if limits.planner:
        hurried = likely_step > _HURRIED * least_step
        runs = Groups(np.append(np.unique(course.run_at(arc), return_index=True)[1], len(arc)))
        tangents = frames.leaving, frames.arriving
        along, across = limits.planner.on_intervals(
            tangents, likely_step, end - begin, hurried, runs, limits.corner_time
        )
    return Nodes(
        arc=arc,
        contour_arc=np.interp(arc, course.arc, course.contour_arc),
        point=point,
        chord=point[start + 1] - point[start],
        leaving=frames.leaving,
        arriving=frames.arriving,
        radius=np.maximum(band - frames.residual, _LEAST_RADIUS * band),
        feed=course.feed[segment] * (1 - limits.reserve_of(course.feed[segment]) * inside),
        effort=course.effort[segment],
        pace=course.pace[segment],
        least_step=least_step,
        likely_step=likely_step,
        along=along,
        across=across,
        way=course.way[segment],
        time=time,
        offset=state.position - point,
        velocity=state.velocity,
        acceleration=state.acceleration,
        slide=_slides(course, arc, frames, stretches) if len(limits.poles) else np.zeros(len(arc)),
        ringing=np.zeros((*point.shape, 2 * max(len(f.poles) for f in limits.flexures))),
        quiet=np.full(len(arc), np.inf),
    )


def _slides(course: Course, arc: Floats, frames: Frames, stretches: Groups) -> Floats:
    """As far as the path stays on the node's tangent, and the beam as it is."""
    band = course.band[course.segment_at(arc)]
    slide, open_ = MOST_SLIDE * band, np.arange(len(arc))
    tangents = frames.leaving, stretches.before(frames.arriving)
    switches = np.abs(np.diff(course.lit, prepend=0)).cumsum()
    for _ in range(5):
        point, reach, bent = course.at(arc[open_]), slide[open_], np.zeros(len(open_), dtype=bool)
        for sign, tangent in product((-1, 1), tangents):
            ahead = course.at(course.onward(arc[open_], sign * reach)) - point
            off = norm(ahead - sign * reach[:, None] * tangent[open_])
            bent |= off > _STRAIGHT * band[open_]
        behind, beyond = (course.segment_at(arc[open_] + sign * reach) for sign in (-1, 1))
        bent |= switches[behind] != switches[beyond]
        open_ = open_[bent]
        slide[open_] /= 2
    slide[open_] = 0
    return slide
