"""Whether the tool rests where the program dwells, for as long and at the same power."""

import numpy as np

from precontour.core.arrays import Floats, Ints, norm, ranges
from precontour.core.checking.matching import Follower, Match
from precontour.core.checking.trace import Trace
from precontour.core.contour import Contour
from precontour.core.machine import Machine

_SHORT_ROWS = 2  # by which a dwell may fall short


class Dwells:
    def __init__(self, contour: Contour, machine: Machine, follower: Follower) -> None:
        self._contour, self._machine = contour, machine
        # Dwells in one place and at one power cannot be told apart, so they are added up.
        first_of: dict[tuple[float, float], int] = {}
        wanted: dict[int, float] = {}
        for point, seconds in sorted(contour.stops.items()):
            if seconds:
                segment = min(point, len(contour.feed) - 1)
                first = first_of.setdefault((contour.arc[point], contour.power[segment]), point)
                wanted[first] = wanted.get(first, 0.0) + seconds
        self._point = np.array(list(wanted), dtype=np.int64)
        self._segment = np.minimum(self._point, len(contour.feed) - 1)
        self._place = follower.place[self._point]
        self._wanted, self._found = np.array(list(wanted.values())), np.zeros(len(wanted))

    def add(self, trace: Trace, match: Match, duration: float) -> None:
        """Each sample stands for the time since the one before, up to the last row."""
        seconds = np.diff(np.clip(trace.time, 0, duration), prepend=max(trace.time[0], 0)).clip(0)
        first = np.searchsorted(self._place, match.place - match.reach, "left")
        stop = np.searchsorted(self._place, match.place + match.reach, "right")
        sample, dwell = ranges(first, stop - first)
        away = norm(trace.tool[sample] - self._contour.points[self._point[dwell]])
        other_power = (
            np.abs(trace.label[sample, 1] - self._contour.power[self._segment[dwell]]) > 1e-3
        )
        resting = (away <= self._machine.band) & ~other_power
        np.add.at(self._found, dwell[resting], seconds[sample[resting]])

    def too_short(self) -> tuple[Ints, Floats, Floats]:
        """Their segments, and their seconds as found and as programmed."""
        short = self._found < self._wanted - _SHORT_ROWS * self._machine.period
        return self._segment[short], self._found[short], self._wanted[short]
