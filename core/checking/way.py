"""The tool's way by its own arc length, and the search along it for where it passes a point."""

import math
from bisect import bisect_right

import numpy as np

from precontour.core.arrays import Floats, arc_along


class Way:
    """Plain numbers, since the search is sequential and NumPy is slow on single values."""

    def __init__(self, tool: Floats) -> None:
        self.travelled = arc_along(tool)
        self.length, self._last = float(self.travelled[-1]), len(tool) - 2
        columns = [self.travelled, *np.pad(tool, ((0, 0), (0, 3 - tool.shape[1]))).T]
        self._columns = [np.ascontiguousarray(column).data for column in columns]

    def nearest(
        self, band: float, point: list[float], earliest: float, guess: float
    ) -> tuple[float, float]:
        """The arc length that a pattern search from the guess ends on, and the distance there."""
        distance, latest, at = self._distance, self.length, min(guess, self.length)
        miss = distance(at, *point)
        step, least = miss / 2, band / 4
        while step > least and step > miss / 8:
            if (nearer := distance(trial := max(at - step, earliest), *point)) < miss or (
                nearer := distance(trial := min(at + step, latest), *point)
            ) < miss:
                at, miss = trial, nearer
            else:
                step /= 2
        return at, miss

    def _distance(self, at: float, px: float, py: float, pz: float) -> float:
        lengths, x, y, z = self._columns
        j = bisect_right(lengths, at, 1, self._last + 1)
        i = j - 1
        f = (at - lengths[i]) / (lengths[j] - lengths[i] or 1.0)
        g = 1 - f
        return math.hypot(
            g * x[i] + f * x[j] - px, g * y[i] + f * y[j] - py, g * z[i] + f * z[j] - pz
        )
