"""Distances between a tool's motion and the contour, in both directions and in order.

The contour is reduced to anchors, joined by chords that stay close to it. The tool is followed
from one anchor to the next, which says where along the path each sample is without trusting any
label in the file. Each distance is then taken to what lies within a small reach of that place, so
a neighbouring pass, or the other side of a hairpin, can never stand in for the right one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Ints,
    arc_along,
    dot,
    interval_of,
    norm,
    ranges,
    subdivided,
    unit,
)
from precontour.core.checking.way import Way
from precontour.core.contour import Contour
from precontour.core.numerics.thinning import largest_in_groups, thin

_CHORD_DISTANCE = 1.5  # bands between the contour and the chords between its anchors
_REACH = 3.0  # bands along the path
_LONGEST_CHORD = 20.0  # mm; bounds how many samples wait for the next anchor
_PAIRS_AT_ONCE = 1 << 16
_MOST_CANDIDATES = 512  # segments; only a tool that is far off ever has so many within reach


@dataclass(frozen=True, eq=False)
class Match:
    """One entry for each of the tool's samples."""

    error: Floats
    nearest: Floats  # (n, axes) the point of the path that the error is measured to
    segment: Ints  # of the contour, that holds it
    place: Floats  # how far along the anchors' chords the sample is; never falls
    reach: Floats


class Follower:
    """Takes the tool's samples a run at a time."""

    def __init__(self, contour: Contour, band: float) -> None:
        self._contour, self._band = contour, band
        arc = contour.arc
        keep = np.zeros(len(arc), dtype=bool)
        keep[list(contour.stops)] = True
        corners = arc[thin(arc, contour.points, _CHORD_DISTANCE * band, keep)]
        parts = np.ceil(np.diff(corners) / _LONGEST_CHORD).astype(np.int64)
        anchor_arc = np.concatenate([[0], subdivided(corners, parts)[1:-1], arc[-1:]])
        self._anchors = contour.at(anchor_arc)
        self._anchor_place = arc_along(self._anchors)
        self._direction = unit(np.diff(self._anchors, axis=0))
        # The place of each point of the contour, and how near the tool has come to it.
        self.place = np.maximum.accumulate(
            self._project(contour.points, interval_of(anchor_arc, arc))
        )
        self.missed = np.full(len(arc), np.inf)
        self._passed, self._reached, self._last_miss, self._final = 0, 0.0, 0.0, False

    def follow(
        self, tool: Floats, final: bool, bow: Floats | None = None, guide: Floats | None = None
    ) -> Match:
        """Match the samples up to the last anchor that they surely pass, or all if `final`.

        The next call must start with the last sample that was matched. `bow` is how far the tool
        may be from the chord after each sample. A `guide` is followed in the tool's place.
        """
        guide = tool if guide is None else guide
        crossings, misses = self._cross_anchors(guide, final)
        count = len(tool) if final else crossings[-1] + 1
        tool, passed = tool[:count], self._passed
        chord = np.searchsorted(crossings[1:], np.arange(count), "left") + passed
        worst = np.maximum(misses, np.append(misses[1:], 0))
        reach = _REACH * self._band + 2 * np.maximum(worst[chord - passed] - self._band, 0)
        chord = np.minimum(chord, len(self._direction) - 1)
        place = np.maximum.accumulate(
            np.maximum(self._project(guide[:count], chord), self._reached)
        )
        place[0] = self._reached if passed else place[0]
        self._passed += len(crossings) - 1
        self._reached, self._last_miss = float(place[-1]), float(misses[-1])
        self._final = final
        for start, end, point in self.encounters(place, reach):
            ends = tool.take(start, axis=0), tool.take(end, axis=0)
            away = norm(from_segments(self._contour.points.take(point, axis=0), *ends))
            np.minimum.at(self.missed, point, away if bow is None else away + bow[start])
        return self.measure(tool, place, reach)

    @property
    def behind(self) -> Bools:
        """The points of the contour that no later sample can come nearer to."""
        return np.less(self.place, self._reached - _LONGEST_CHORD)

    def ridges(self, tool: Floats, match: Match, joined: Bools | bool = True) -> Floats:
        """The error on the way to the next sample, where that peaks in between; else 0.

        Inside a corner, the distance to the path has a sharp ridge that samples would step over.
        `joined` says which samples are followed by their next.
        """
        over = np.flatnonzero((np.diff(match.segment) != 0) & joined)
        chord = tool[over + 1] - tool[over]
        rise, fall = (dot(chord, unit(tool[i] - match.nearest[i])) for i in (over, over + 1))
        peaks = (rise > 0) & (fall < 0)
        over, chord, rise, fall = over[peaks], chord[peaks], rise[peaks], -fall[peaks]
        ridges = np.zeros(len(tool))
        if len(over):
            share = np.clip((np.diff(match.error)[over] + fall) / (rise + fall), 0, 1)
            half_gap = np.diff(match.place)[over] / 2
            place, reach = match.place[over] + half_gap, match.reach[over] + half_gap
            ridges[over] = self.measure(tool[over] + share[:, None] * chord, place, reach).error
        return ridges

    def segments_near(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """The first segment, and the number of segments, between these places."""
        first = np.clip(self.place.searchsorted(low, "left") - 1, 0, len(self.place) - 2)
        last = np.clip(self.place.searchsorted(high, "right") - 1, 0, len(self.place) - 2)
        return first, np.maximum(last - first, 0) + 1

    def _project(self, points: Floats, chord: Ints) -> Floats:
        forward = dot(
            points - self._anchors.take(chord, axis=0), self._direction.take(chord, axis=0)
        )
        start = self._anchor_place[chord]
        return np.clip(start + forward, start, self._anchor_place[chord + 1])

    def _cross_anchors(self, tool: Floats, final: bool) -> tuple[Ints, Floats]:
        """The last sample before each anchor, and by how much the tool misses that anchor.

        Both start with the anchor that was passed before. The tool's own arc length predicts the
        next crossing, and a pattern search corrects it, so cut corners do not add up.
        """
        if len(tool) < 2:
            return np.zeros(1, np.int64), np.array([self._last_miss])
        way = Way(tool)
        end = way.length
        most = np.searchsorted(self._anchor_place, self._reached + 2 * end + _LONGEST_CHORD) + 2
        ahead = slice(self._passed + 1, None if final else most)
        anchors = np.pad(self._anchors[ahead], ((0, 0), (0, 3 - tool.shape[1])))
        gaps = np.diff(self._anchor_place[self._passed : ahead.stop])
        found, misses, band = [0.0], [self._last_miss], self._band
        for anchor, gap in zip(anchors.tolist(), gaps.tolist(), strict=True):
            at, miss = way.nearest(band, anchor, found[-1], found[-1] + gap)
            if not final and max(at, found[-1] + gap) + 2 * (miss + band) > end:
                break
            found.append(at)
            misses.append(miss)
        crossings = np.searchsorted(way.travelled, found, "right") - 1
        crossings[0] = 0
        return crossings, np.array(misses)

    def measure(self, tool: Floats, place: Floats, reach: Floats) -> Match:
        """From each sample to the nearest segment within reach."""
        first, count = self.segments_near(place - reach, place + reach)
        crowded = count > _MOST_CANDIDATES
        middle = interval_of(self.place, place[crowded])
        first[crowded] = np.clip(
            middle - _MOST_CANDIDATES // 2,
            first[crowded],
            (first + count)[crowded] - _MOST_CANDIDATES,
        )
        count, points = np.minimum(count, _MOST_CANDIDATES), self._contour.points
        aways, segments = [], []
        for rows in _batches(count):
            owner, segment = ranges(first[rows], count[rows])
            ends = points.take(segment, axis=0), points.take(segment + 1, axis=0)
            away = from_segments(tool[rows].take(owner, axis=0), *ends)
            best = largest_in_groups(-dot(away, away), owner)
            aways.append(away[best])
            segments.append(segment[best])
        away = np.concatenate(aways)
        return Match(norm(away), tool - away, np.concatenate(segments), place, reach)

    def encounters(self, place: Floats, reach: Floats) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Two samples in a row, and a point of the contour within their reach: all, in batches."""
        start = np.arange(max(len(place) - 1, 1))
        end = np.minimum(start + 1, len(place) - 1)
        first = np.searchsorted(self.place, place[start] - reach[start], "left")
        stop = np.searchsorted(self.place, place[end] + reach[end], "right")
        # A tool that is far off has much within reach. That can only overstate its error.
        lost = np.flatnonzero(
            (stop - first > _MOST_CANDIDATES) & (reach[start] > 2 * _REACH * self._band)
        )
        own = np.searchsorted(self.place, [place[start[lost]], place[end[lost]]])
        first[lost] = np.maximum(first[lost], own[0] - _MOST_CANDIDATES // 8)
        stop[lost] = np.minimum(stop[lost], own[1] + _MOST_CANDIDATES // 8)
        if self._final:
            stop[-1] = len(self.place)
        for rows in _batches(stop - first):
            owner, point = ranges(first[rows], (stop - first)[rows])
            yield start[rows][owner], end[rows][owner], point


def _batches(count: Ints) -> list[slice]:
    """Runs of samples with a bounded number of candidates in all."""
    batch = np.cumsum(count) // _PAIRS_AT_ONCE
    edges = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(count)]
    return [slice(*pair) for pair in pairwise(edges)]


def from_segments(points: Floats, start: Floats, end: Floats) -> Floats:
    """The shortest vector from each segment to its point."""
    along, offset = end - start, points - start
    fraction = np.clip(dot(offset, along) / np.maximum(dot(along, along), 1e-300), 0, 1)
    offset -= fraction[:, None] * along
    return offset
