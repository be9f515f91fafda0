"""A long plan in sections, whose blocks are fitted apart: on all cores, and anew only if changed.

Each is fitted with some of its neighbours' motion, and then cut at the seams.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from precontour.core.arrays import Floats, norm, running_total, steps
from precontour.core.controller.blocks import Blocks
from precontour.core.controller.fitting import Extras, command_reach
from precontour.core.controller.rules import BlockRules
from precontour.core.planning.plan import Plan

SECTION_SEGMENTS = 2000
_SEARCHED = 0.1  # of a section, for its seam
_LEAST_OVERLAPS = 10  # that a section lasts


@dataclass(frozen=True, eq=False)
class Section:
    whole: Plan
    extras: Extras  # of the whole
    seams: tuple[float, float]
    overlap: float
    margin: float  # s of the plan beyond each seam that the blocks depend on

    @property
    def key(self) -> str:
        """The same for a section that a repair has only moved in time."""
        motor = self.whole.motor
        knots = slice(*motor.time.searchsorted(self._span))
        seams = np.interp(self.seams, motor.time, motor.arc).round(6)
        states = motor.position[knots], motor.velocity[knots], seams
        return hashlib.sha256(b"".join(each.tobytes() for each in states)).hexdigest()[:32]

    @property
    def _span(self) -> tuple[float, float]:
        return self.seams[0] - self.margin, self.seams[1] + self.margin

    def alone(self) -> tuple[Plan, Extras]:
        """What `timed_blocks` needs, and no more."""
        if np.isinf(self.seams).all():
            return self.whole, self.extras
        plan, segments, start = self.whole.during(*self._span)
        outputs = (point - segments.start for point in self.extras.outputs)
        feed = self.extras.power_feed
        return plan, replace(
            self.extras,
            outputs=tuple(point for point in outputs if 0 <= point <= len(plan.contour.feed)),
            power_feed=None if feed is None else feed[segments],
            seams=(self.seams[0] - start, self.seams[1] - start),
            overlap=self.overlap,
        )


def sections_of(plan: Plan, extras: Extras, rules: BlockRules, smoothing: float) -> list[Section]:
    """A short plan is one."""
    contour, motion, planner = plan.contour, plan.trajectory, rules.planner
    marks = np.arange(SECTION_SEGMENTS, len(contour.feed) - SECTION_SEGMENTS // 2, SECTION_SEGMENTS)
    if len(marks) == 0:
        return [Section(plan, extras, (-math.inf, math.inf), 0.0, 0.0)]
    top = min(float(contour.feed.max()), float(norm(planner.velocity)))
    braking = top / (planner.curve_share * float(planner.acceleration.min()))
    overlap = 2 * braking + rules.memory + 2 * rules.response
    switches = np.append(np.flatnonzero(steps(contour.power)) + 1, extras.outputs).astype(int)
    taken = np.union1d(motion.time, np.interp(contour.arc[switches], motion.arc, motion.time))
    searched = contour.arc[[marks, marks + int(_SEARCHED * SECTION_SEGMENTS)]]
    seams = [0.0]
    for span in np.interp(searched, motion.arc, motion.time).T:
        seam = _calmest(taken, span)
        if min(seam - seams[-1], plan.duration - seam) > _LEAST_OVERLAPS * overlap:
            seams.append(seam)
    margin = overlap + command_reach(rules, smoothing)
    spans = pairwise([-math.inf, *seams[1:], math.inf])
    return [Section(plan, extras, span, overlap, margin) for span in spans]


def _calmest(taken: Floats, span: Floats) -> float:
    """The middle of the longest wait between these times, which is in a cruise if there is one."""
    first, stop = taken.searchsorted(span)
    times = taken[max(first - 1, 0) : stop + 1]
    longest = int(steps(times).round(6).argmax())
    return float(times[longest] + times[longest + 1]) / 2


def joined(sections: Sequence[Blocks]) -> Blocks:
    """Each starts where the one before ends, which is at most a little from where it was fitted."""
    seconds = [steps(each.time) for each in sections]
    for (before, own), lasting in zip(pairwise(sections), seconds[1:], strict=True):
        fitted, real = norm(own.points[1] - np.stack([own.points[0], before.points[-1]]))
        lasting[0] *= real / fitted if real and fitted else 1
    sweeps = [np.zeros(len(each.line)) if each.sweep is None else each.sweep for each in sections]
    return Blocks(
        sections[0].axes,
        np.concatenate([sections[0].points[:1], *(each.points[1:] for each in sections)]),
        running_total(np.concatenate(seconds)),
        np.maximum.accumulate(np.concatenate([each.line for each in sections])),
        np.concatenate([each.power for each in sections]),
        sweep=np.concatenate(sweeps),
        timed=sections[0].timed,
    )
