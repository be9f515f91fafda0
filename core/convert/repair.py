"""Local repair: take more off the limits where verification failed."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from precontour.core.arrays import Floats, Ints, interval_of, least_over_ranges
from precontour.core.checking.verdict import Fault
from precontour.core.planning.course import Caution
from precontour.core.planning.limits import Limits

_CAUSE_TIME = 0.04  # s before a fault in which its cause is looked for, and half that after it
_LOCAL_ATTEMPTS = 2
_LEAST_FACTOR = 0.4  # for one round


def tighten(
    caution: Caution, attempts: Ints, faults: Iterable[Fault], reached: Floats, limits: Limits
) -> None:
    """Of one span, whose points were `reached` at these times.

    `attempts` counts the faults around each segment. Each takes off more, so that repair ends.
    """
    band, effort, pace = np.ones((3, len(attempts)))
    failed = np.zeros(len(attempts), dtype=bool)
    for fault in faults:
        is_broken = fault.ratio > fault.broken_above
        attempt = attempts[fault.segment] * is_broken
        around = partial(_around, reached, fault.segment, _CAUSE_TIME * (1 + attempt.astype(float)))
        # Few distinct factors mean few places where the limits change, each of which needs a node.
        factor = 0.99 ** np.ceil(np.log(fault.ratio) / -np.log(0.99) + 1e-9)
        factor, wary = np.maximum(factor, _LEAST_FACTOR), 0.98 ** (1 + attempt) ** 1.5
        if fault.limit in ("tolerance", "beam"):
            # What blocks and their planner add to the error does not shrink with the plan's band.
            beyond = max(min(fault.allowed / limits.astray, 3), 1) ** 2
            narrower = np.maximum(factor**beyond, _LEAST_FACTOR) * wary
            # A tool that keeps to the path can be followed, wherever it was lost.
            if fault.may_be_lost and attempt.max() > _LOCAL_ATTEMPTS:
                band[:] = _LEAST_FACTOR
            band = np.minimum(band, around(narrower))
            effort = np.minimum(effort, around((factor * wary) ** np.minimum(attempt, 2)))
        elif fault.limit in ("feed", "max_velocity"):
            pace = np.minimum(pace, around(factor * wary**0.25))
            effort = np.minimum(effort, around(wary**3))
        elif fault.limit in ("line", "power"):
            band = np.minimum(band, around(0 * factor + 0.7))
        else:
            effort = np.minimum(effort, around(factor * wary))
        failed |= around(np.where(is_broken, 0.0, 1.0)) < 1
    attempts += failed
    for own, factor in ((caution.band, band), (caution.effort, effort), (caution.pace, pace)):
        own *= factor


def _around(reached: Floats, segment: Ints, reach: Floats, factor: Floats) -> Floats:
    """For each segment, the least factor of the faults that it may have caused."""
    first = np.minimum(interval_of(reached, reached[segment] - reach), segment)
    last = np.maximum(interval_of(reached, reached[segment + 1] + reach / 2), segment)
    return least_over_ranges(len(reached) - 1, first, last + 1, factor)
