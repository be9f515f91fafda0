"""The programmed path of all parts as one polyline, with a bounded number of points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, norm, running_total
from precontour.core.contour import Contour
from precontour.core.numerics.thinning import thin
from precontour.report.packing import (
    JOINED,
    KEPT,
    RAPID,
    Packed,
    counted,
    in_space,
    known_axes,
    measured,
)

_FINEST = 0.005  # of the band
_AROUND = 200  # points on either side of a listed place, which are never dropped


@dataclass(frozen=True, eq=False)
class Toolpath:
    points: Floats  # (n, 3)
    flags: Ints
    accuracy: float  # how far it may be from the programmed path

    def packed(self) -> Packed:
        return {"at": [measured(c, 4) for c in self.points.T], "flags": counted(self.flags, 1)}


def toolpath(
    contours: Sequence[Contour],
    exact: Sequence[int],
    band: float,
    most: int,
    as_written: Sequence[Bools],
) -> Toolpath:
    """`exact` are points, counted through all contours, near which nothing is simplified."""
    points = np.concatenate([in_space(contour.points, contour.axes) for contour in contours])
    flags = np.concatenate([*map(_flags, contours, as_written)])
    keep = np.append(flags[1:] != flags[:-1], True)
    if keep.sum() > most // 2:
        keep[:] = False  # so many lifts that they cannot all be shown
    for point in exact:
        keep[max(point - _AROUND, 0) : point + _AROUND] = True
    arc, kept = running_total(norm(np.diff(points, axis=0))), np.arange(len(points))
    tolerance, accuracy = _FINEST * band, 0.0
    while not accuracy or len(kept) > most:
        kept = kept[thin(arc[kept], points[kept], tolerance, keep[kept])]
        tolerance, accuracy = 3 * tolerance, accuracy + tolerance
    # A line that stands for several is drawn if any of them is, and as a rapid if all of them are.
    starts = np.append(0, kept[:-1] + 1)
    merged: Ints = np.bitwise_and.reduceat(flags, starts)
    merged |= np.bitwise_or.reduceat(flags & JOINED, starts)
    return Toolpath(points[kept], merged, accuracy)


def _flags(contour: Contour, kept: Bools) -> Ints:
    moves = np.where(np.isinf(contour.feed), JOINED | RAPID, JOINED) | KEPT * kept
    flags: Ints = np.append(0, moves) | known_axes(contour.axes)
    return flags
