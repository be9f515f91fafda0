"""The places where the tool is farthest from the path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from precontour.core.arrays import Floats, norm
from precontour.core.checking.verdict import Verdict
from precontour.core.contour import Contour
from precontour.report.motion import Motion
from precontour.report.packing import in_space

_LISTED = 10
_CANDIDATES = 300  # lines
_APART = 10  # bands; anything nearer to a listed place is the same place
_SAME_PEAK = 0.99


@dataclass(frozen=True, eq=False)
class Place:
    error: float
    line: int
    axes: str
    at: Floats  # (3,)
    time: float
    point: int  # of all contours end to end
    sample: int  # of the motion
    cut_corner: bool  # the error is from this point of the path to the tool, not the reverse

    def packed(self) -> dict[str, object]:
        return {"at": self.at.tolist(), "time": self.time, "axes": self.axes, "error": self.error}


def worst_places(
    contours: Sequence[Contour], verdicts: Sequence[Verdict], motion: Motion, band: float
) -> list[Place]:
    """The worst first, and at most one for each source line."""
    # A segment's error is filed under the point that ends it.
    errors = np.concatenate([np.append(-1.0, verdict.segment_error) for verdict in verdicts])
    lines = np.concatenate([np.append(0, contour.source_line) for contour in contours])
    firsts = np.cumsum([0, *(len(contour.points) for contour in contours)])
    order = np.argsort(-errors, kind="stable")[: -len(contours)]
    worst_of_line = order[np.sort(np.unique(lines[order], return_index=True)[1])]
    places: list[Place] = []
    for point in worst_of_line[:_CANDIDATES].tolist():
        part = int(np.searchsorted(firsts, point, "right")) - 1
        contour, error, line = contours[part], float(errors[point]), int(lines[point])
        end = in_space(contour.points[[point - firsts[part]]], contour.axes)[0]
        sample, at = _located(motion, part, line, error, end)
        if all(norm(at - other.at) > _APART * band for other in places):
            time = float(motion.time[sample])
            cut_corner = bool(motion.error[sample] < _SAME_PEAK * error)
            places.append(Place(error, line, contour.axes, at, time, point, sample, cut_corner))
        if len(places) == _LISTED:
            break
    return places


def _located(motion: Motion, part: int, line: int, error: float, end: Floats) -> tuple[int, Floats]:
    """The sample with this error, or else the segment's end: a corner that the tool has cut."""
    rows = np.arange(*np.searchsorted(motion.part, [part, part + 1]))
    away = np.abs(motion.line[rows] - line)
    rows = rows[away == away.min()]
    peak = int(rows[np.argmax(motion.error[rows])])
    if away.min() == 0 and motion.error[peak] >= _SAME_PEAK * error:
        return peak, motion.nearest[peak]
    return int(rows[np.argmin(norm(motion.nearest[rows] - end))]), end
