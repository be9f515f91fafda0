"""Collecting the places at which limits are broken, or nearly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from precontour.core.arrays import Floats, Ints
from precontour.core.checking.verdict import Fault
from precontour.core.contour import Contour

_CLOSE = {"tolerance": 0.92, "beam": 0.92}  # share of what is allowed


@dataclass
class _Tally:
    """Of one limit: the worst on each segment."""

    ratio: Floats
    value: Floats
    allowed: Floats
    time: Floats
    broken_above: float
    variant: tuple[float, str] = (0.0, "")  # the very worst ratio, and the machine that has it


class Findings:
    def __init__(self, contour: Contour, wary: bool) -> None:
        """`wary`: also keep the near misses, which planning again could tip over.

        A plan for a table needs none: it is meant to touch its limits, and comes out the same.
        """
        self._contour, self._wary = contour, wary
        self._tallies: dict[tuple[str, str], _Tally] = {}

    def close(self, limit: str) -> float:
        """The share of a limit from which a value is kept."""
        return _CLOSE.get(limit, 1.0) if self._wary else 1.0

    def compare(
        self,
        limit: str,
        axis: str,
        segment: Ints,
        time: Floats,
        value: Floats,
        allowed: Floats | float,
        allowance: float = 1.0,
        name: Callable[[int], str] = lambda _: "",
    ) -> None:
        """`name` gives the variant of the machine on which an entry was found."""
        close = self.close(limit)
        broken = np.flatnonzero(value > allowed * allowance * close)
        if len(broken):
            value, most = value[broken], np.broadcast_to(allowed, value.shape)[broken]
            ratio, tally = value / most / close, self._tally(limit, axis, allowance / close)
            segment, at = segment[broken], int(np.argmax(ratio))
            np.maximum.at(tally.ratio, segment, ratio)
            worst = np.flatnonzero(ratio == tally.ratio[segment])
            tally.value[segment[worst]], tally.allowed[segment[worst]] = value[worst], most[worst]
            tally.time[segment[worst]] = time[broken[worst]]
            tally.variant = max(tally.variant, (ratio[at], name(broken[at])))

    def note(self, limit: str, segment: Ints, found: Floats, expected: Floats) -> None:
        """Faults that have no size."""
        if len(segment):
            tally = self._tally(limit, "", 0.0)
            new = np.flatnonzero(tally.ratio[segment] == 0)[::-1]
            tally.value[segment[new]], tally.allowed[segment[new]] = found[new], expected[new]
            tally.ratio[segment] = 1

    def found(self) -> tuple[Fault, ...]:
        """The faults, and the near misses."""
        found = []
        for (limit, axis), tally in self._tallies.items():
            places, worst = np.flatnonzero(tally.ratio), int(tally.ratio.argmax())
            line = int(self._contour.source_line[worst])
            sizes = float(tally.value[worst]), float(tally.allowed[worst])
            where = places, tally.ratio[places], tally.time[places], tally.broken_above
            found.append(Fault(limit, axis, *where, line, *sizes, tally.variant[1]))
        return tuple(found)

    def _tally(self, limit: str, axis: str, broken_above: float) -> _Tally:
        if (limit, axis) not in self._tallies:
            ratio, value, allowed, time = np.zeros((4, len(self._contour.feed)))
            self._tallies[limit, axis] = _Tally(ratio, value, allowed, time + np.nan, broken_above)
        return self._tallies[limit, axis]
