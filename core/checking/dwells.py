"""Whether the tool rests just where the program dwells, for as long and at the same power."""

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, norm, ranges, running_total, runs
from precontour.core.checking.matching import Follower, Match
from precontour.core.checking.trace import Trace
from precontour.core.contour import Contour
from precontour.core.machine import Machine
from precontour.core.machine.inversion import inverse_of

_SHORT_ROWS = 2  # by which a dwell may fall short
_SPARE = 0.05  # s for which the tool may stand where the program does not dwell
_STILL, _SLOWEST = 1e-3, 0.1  # mm/s, and share of the slowest feed, below which it stands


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
        self._programmed = np.zeros(len(contour.points))
        self._programmed[list(contour.stops)] = list(contour.stops.values())
        self._all_places = follower.place
        inverses = [inverse_of(machine.axes[axis].loop, machine.period) for axis in contour.axes]
        self._lingering = max(each.ahead + each.behind for each in inverses) * machine.period
        # Each rest: where along the path, on which segment, and for how long. The last may go on.
        self._rests: list[tuple[float, float, int, float]] = []
        self._resting = False

    def add(self, trace: Trace, match: Match, duration: float, idle: Bools) -> None:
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
        still = trace.speed < min(_STILL, _SLOWEST * self._contour.feed.min())
        elapsed = running_total(seconds * ~idle)
        for start, end in zip(*runs(still), strict=True):
            earlier = self._rests.pop()[-1] if start == 0 and self._resting else 0.0
            lasted = earlier + elapsed[end] - elapsed[start]
            self._resting = end == len(still)
            if self._resting or lasted > _SPARE:
                self._rests.append(
                    (match.place[start], match.reach[start], match.segment[start], lasted)
                )
        self._resting &= bool(still[-1])

    def too_long(self) -> tuple[Ints, Floats, Floats]:
        """The segments on which the tool stands longer than any dwell and settling explain."""
        place, reach, segment, lasted = np.array(self._rests).reshape(-1, 4).T
        total = running_total(self._programmed)
        first = np.searchsorted(self._all_places, place - reach, "left")
        stop = np.searchsorted(self._all_places, place + reach, "right")
        allowed = total[stop] - total[first] + _SPARE + _SHORT_ROWS * self._machine.period
        # At either end, the command may lead or outlast the tool.
        at_end = (first == 0) | (stop == len(self._all_places))
        allowed += np.where(at_end, self._lingering, 0)
        long = lasted > allowed
        return segment[long].astype(np.int64), lasted[long], allowed[long]

    def too_short(self) -> tuple[Ints, Floats, Floats]:
        """Their segments, and their seconds as found and as programmed."""
        short = self._found < self._wanted - _SHORT_ROWS * self._machine.period
        return self._segment[short], self._found[short], self._wanted[short]
