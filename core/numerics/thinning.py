"""Dropping the points of a polyline that it does not need, in any number of dimensions."""

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, norm, ranges

# Distances that differ by less are ties, so that a shape is treated alike wherever it lies.
TIE_DECIMALS = 9
_LONG_SPAN = 64  # points; longer spans are halved as well, which bounds the number of rounds
_POINTS_AT_ONCE = 1 << 15


def thin(parameter: Floats, points: Floats, tolerance: float, keep: Bools) -> Ints:
    """Indices of the ends, of `keep`, and of enough points to stay within `tolerance`.

    This is Douglas-Peucker with the distance taken at equal `parameter` (time or arc length), so
    a path that doubles back along itself keeps its turning points.
    """
    kept = keep.copy()
    kept[[0, -1]] = True
    indices = np.flatnonzero(kept)
    first, last = indices[:-1], indices[1:]
    while True:
        wide = last - first > 1
        first, last = first[wide], last[wide]
        if len(first) == 0:
            return np.flatnonzero(kept)
        span, inner = ranges(first + 1, last - first - 1)
        error = np.empty(len(span))
        for start in range(0, len(span), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            ends = first[span[rows]], last[span[rows]]
            error[rows] = off_chord(parameter, points, ends[0], inner[rows], ends[1])
        worst = largest_in_groups(error.round(TIE_DECIMALS), span)
        failed = error[worst] > tolerance
        first, last, split = first[failed], last[failed], inner[worst[failed]]
        middle = np.where(last - first > _LONG_SPAN, (first + last) // 2, split)
        low, high = np.minimum(split, middle), np.maximum(split, middle)
        kept[low] = kept[high] = True
        first, last = np.concatenate([first, low, high]), np.concatenate([low, high, last])


def off_chord(parameter: Floats, points: Floats, first: Ints, inner: Ints, last: Ints) -> Floats:
    """Distance of each inner point from where its chord is at the same parameter."""
    width = np.maximum(parameter[last] - parameter[first], np.finfo(float).tiny)
    fraction = ((parameter[inner] - parameter[first]) / width)[:, None]
    start = points.take(first, axis=0)
    return norm(points.take(inner, axis=0) - start - fraction * (points.take(last, axis=0) - start))


def largest_in_groups(values: Floats, group: Ints) -> Ints:
    """Index of the largest value of each group. Groups are 0, 1, 2, … in order, none empty."""
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    hits = np.flatnonzero(values == np.maximum.reduceat(values, starts)[group])
    return hits[np.diff(group[hits], prepend=-1) > 0]
