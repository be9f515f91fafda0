"""How the parts of a program are shared among the workers."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np

from precontour.conversion.part import Part
from precontour.core.arrays import batched, norm, steps, unit
from precontour.core.checking.verdict import Verdict
from precontour.core.contour import Contour
from precontour.core.machine import Machine
from precontour.core.planning.legs import Mapper

_Part = TypeVar("_Part", bound=Part)

# A workload is counted in segments.
_PER_PART, _PER_SECOND = 20, 5
GROUP = 3000  # enough that the fixed costs of a task and of a chain are small beside it
_LEAST_GROUPS = 8
_LARGE = 10_000
_SAMPLE_SPANS = 20_000  # for a report: the whole program's time is divided into this many


def workload(contour: Contour, machine: Machine) -> float:
    speed = np.minimum(contour.feed, machine.limit("max_velocity", contour.axes).max())
    return _PER_PART + len(speed) + _PER_SECOND * float((steps(contour.arc) / speed).sum())


def grouped(loads: Sequence[float]) -> tuple[list[int], list[list[int]]]:
    """The parts that would keep one core busy while the others wait, and the rest in groups.

    A part's last digits may depend on its group, so the groups do not depend on the cores.
    """
    share = min(sum(loads) / _LEAST_GROUPS, _LARGE)
    small = [index for index, load in enumerate(loads) if load <= share]
    batches = batched((loads[index] for index in small), min(GROUP, share))
    return [i for i, load in enumerate(loads) if load > share], [small[own] for own in batches]


def verdicts_of(
    judge: Callable[[list[_Part]], list[Verdict]],
    parts: Sequence[_Part],
    groups: Sequence[Sequence[int]],
    map_: Mapper,
) -> Iterator[tuple[int, Verdict]]:
    """The index and the verdict of each part in these groups. `map_` has them at once."""
    results = map_(judge, [[parts[index] for index in group] for group in groups])
    return zip(chain(*groups), chain.from_iterable(results), strict=True)


def verdicts_in_order(
    judge: Callable[[list[_Part]], list[Verdict]],
    parts: Sequence[_Part],
    machine: Machine,
    map_: Mapper,
) -> Iterator[Verdict]:
    large, groups = grouped([workload(part.contour, machine) for part in parts])
    pairs = verdicts_of(judge, parts, [[index] for index in large] + groups, map_)

    def in_order() -> Iterator[Verdict]:
        found = dict(pairs)
        yield from (found[index] for index in range(len(parts)))

    return in_order()


def one_by_one(judge: Callable[[_Part], Verdict], parts: list[_Part]) -> list[Verdict]:
    return [judge(part) for part in parts]


def sample_span(contours: Sequence[Contour], machine: Machine) -> float:
    """Seconds between the samples of a report."""
    return max(sum(_rough_duration(each, machine) for each in contours) / _SAMPLE_SPANS, 1e-5)


def _rough_duration(contour: Contour, machine: Machine) -> float:
    """At the feed, and slower for each turn."""
    length, tangent = np.diff(contour.arc), unit(np.diff(contour.points, axis=0))
    speed = np.minimum(contour.feed, machine.limit("max_velocity", contour.axes).max())
    turn = norm(np.diff(tangent, axis=0, prepend=-tangent[:1]))
    rate = turn / machine.limit("max_acceleration", contour.axes).min()
    seconds = length / speed + np.minimum(speed * rate, np.sqrt(length * rate))
    return float(seconds.sum()) + sum(contour.stops.values())
