"""Local repair: take more off the limits around the times at which verification failed."""

from collections.abc import Sequence

import numpy as np

from precontour.core.arrays import Floats, Ints, interval_of, least_over_ranges, ranges
from precontour.core.checking.verdict import Fault, Verdict
from precontour.core.contour import Contour
from precontour.core.planning.course import Caution
from precontour.core.planning.limits import Limits

_CAUSE_TIME = 0.04  # s before a fault in which its cause is looked for, and half that after it
_WHOLE = 0.15  # s of a segment that are not worth limits of their own
_LEAST_FACTOR = 0.4  # for one round
_LOCAL_ATTEMPTS = 2


class Repair:
    """Of one passage. Each attempt at a place takes off more, and farther around."""

    def __init__(self, contour: Contour) -> None:
        self.caution, self._attempts = Caution.none(contour), np.zeros(len(contour.feed), np.int64)

    def tighten(self, verdict: Verdict, spans: Sequence[tuple[slice, Limits]]) -> None:
        """These spans will be planned again, so their near misses could tip over too."""
        found = [
            self._remedy(fault, verdict.reached, own, limits)
            for own, limits in spans
            for whole in verdict.findings
            if len((fault := whole.within(own)).segment)
        ]
        if not found:
            return
        start, end, is_broken, *factors = np.hstack(found)
        edges = np.unique(np.concatenate([self.caution.edges, start, end]))
        first, stop = edges.searchsorted([start, end])
        least = [least_over_ranges(len(edges) - 1, first, stop, each) for each in factors]
        self.caution = Caution(edges, self.caution.at(edges[:-1]) * np.column_stack(least))
        first, stop = (each[is_broken > 0].astype(np.int64) for each in (start, np.ceil(end)))
        self._attempts[ranges(first, stop - first)[1]] += 1

    def _remedy(self, fault: Fault, reached: Floats, span: slice, limits: Limits) -> Floats:
        """(6, n) from where to where, whether it is broken, and the factors of a `Caution`."""
        segment, is_broken = fault.segment + span.start, fault.ratio > fault.broken_above
        attempt = self._attempts[segment] * is_broken
        start, end = _around(reached, segment, fault.time, attempt).clip(span.start, span.stop)
        # Few distinct factors mean few places where the limits change, each of which needs a node.
        factor = 0.99 ** np.ceil(np.log(fault.ratio) / -np.log(0.99) + 1e-9)
        factor, wary = np.maximum(factor, _LEAST_FACTOR), 0.98 ** (1 + attempt) ** 1.5
        band, effort, pace = np.ones((3, len(segment)))
        if fault.limit in ("tolerance", "beam"):
            # What blocks and their planner add to the error does not shrink with the plan's band.
            beyond = max(min(fault.allowed / limits.astray, 3), 1) ** 2
            band = np.maximum(factor**beyond, _LEAST_FACTOR) * wary
            effort = (factor * wary) ** np.minimum(attempt, 2)
            if fault.limit == "beam":  # a switch that is late by a time is off by less if slower
                pace = effort**0.5
            else:  # what an integrator gathers goes with the speed, and not the effort
                pace = np.where(attempt > _LOCAL_ATTEMPTS, effort**0.5, 1)
            if fault.may_be_lost and attempt.max() > _LOCAL_ATTEMPTS:
                # A tool that keeps to the path can be followed, wherever it was lost.
                start[0], end[0], band[0], effort[0] = span.start, span.stop, _LEAST_FACTOR, 1
        elif fault.limit in ("feed", "max_velocity"):
            pace, effort = factor * wary**0.25, wary**3
        elif fault.limit in ("line", "power"):
            band[:] = 0.7
        else:
            effort = factor * wary
        return np.stack([start, end, is_broken, band, effort, pace])


def _around(reached: Floats, segment: Ints, time: Floats, attempt: Ints) -> Floats:
    """(2, n) the places between which the cause of each fault is looked for."""
    anywhere = np.isnan(time) | (attempt > _LOCAL_ATTEMPTS)  # on its segment
    entered, left = reached[segment], reached[segment + 1]
    times = np.where(anywhere, [entered, left], time.clip(entered, left))
    times += np.outer([-1, 0.5], _CAUSE_TIME * (1 + attempt))
    own = interval_of(reached, times)
    own = np.stack([np.minimum(own[0], segment), np.maximum(own[1], segment)])
    before, after = times - reached[own], reached[own + 1] - times
    share = before / np.maximum(before + after, 1e-9)
    start = own[0] + np.where(before[0] < _WHOLE, 0, share[0].clip(0, 0.999))
    return np.stack([start, own[1] + np.where(after[1] < _WHOLE, 1, share[1].clip(0.001, 1))])
