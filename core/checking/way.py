"""The tool's way by its own arc length, and the search along it for where it passes a point."""

import math
from bisect import bisect_right

import numpy as np

from precontour.core.arrays import Floats, norm, running_total


class Way:
    """Plain numbers, since the search is sequential and NumPy is slow on single values."""

    def __init__(self, tool: Floats) -> None:
        self.travelled = running_total(norm(np.diff(tool, axis=0)))
        self.length, self._last = float(self.travelled[-1]), len(tool) - 2
        columns = [self.travelled, *np.pad(tool, ((0, 0), (0, 3 - tool.shape[1]))).T]
        self._columns = [np.ascontiguousarray(column).data for column in columns]

    def nearest(
        self, band: float, point: list[float], earliest: float, guess: float
    ) -> tuple[float, float]:
        """The arc length that a pattern search from the guess ends on, and the distance there."""
        at = min(guess, self.length)
        miss = self._distance(at, point)
        step = miss / 2
        while step > max(band / 4, miss / 8):
            for trial in (max(at - step, earliest), min(at + step, self.length)):
                if (nearer := self._distance(trial, point)) < miss:
                    at, miss = trial, nearer
                    break
            else:
                step /= 2
        return at, miss

    def _distance(self, at: float, point: list[float]) -> float:
        lengths, x, y, z = self._columns
        i = min(bisect_right(lengths, at) - 1, self._last)
        f = (at - lengths[i]) / (lengths[i + 1] - lengths[i] or 1.0)
        return math.hypot(
            x[i] + f * (x[i + 1] - x[i]) - point[0],
            y[i] + f * (y[i + 1] - y[i]) - point[1],
            z[i] + f * (z[i + 1] - z[i]) - point[2],
        )
