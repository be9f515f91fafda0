"""A planner's motion, and the rows that it commands."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import (
    Floats,
    Ints,
    interpolate,
    interval_of,
    norm,
    ranges,
    running_total,
    unit,
)
from precontour.core.numerics.lookahead import Profile
from precontour.core.reference import Rows

SERVO_STEP = 0.001  # s at which a controller is taken to command its loops
_ROWS_AT_ONCE = 1 << 14
_ON_A_ROW = 1e-6  # steps; a motion that ends so soon after a row ends on it


@dataclass(frozen=True, eq=False)
class Blends:
    """k circular arcs that stand for corners of a polyline, in order."""

    corner: Floats  # (k,) the distance to each along the polyline
    reach: Floats  # (k,) to either side
    arriving: Floats  # (k, axes) directions
    leaving: Floats

    def round_off(self, arc: Floats, position: Floats) -> None:
        """Move these points of the polyline, which are in order, on to the arcs."""
        own = slice(*self._ends[1].searchsorted(arc[[0, -1]]) + np.array([0, 1]))
        first, stop = arc.searchsorted(self._ends[:, own])
        count, (_, inside) = stop - first, ranges(first, stop - first)
        corner, turning, radius, tip, *ways = self._shape[:, own].repeat(count, axis=1)
        past = arc[inside] - corner
        # From the corner: along the arc's chord, and towards its centre. Then less the way there.
        angle, half = turning * past, len(ways) // 2
        onward = radius * np.sin(angle) - past * radius / tip
        inward = tip - radius * np.cos(angle) - np.abs(past) * np.sqrt(1 - (radius / tip) ** 2)
        for column, along, across in zip(position.T, ways[:half], ways[half:], strict=True):
            column[inside] += onward * along + inward * across

    @cached_property
    def _ends(self) -> Floats:
        return np.stack([self.corner - self.reach, self.corner + self.reach])

    @cached_property
    def _shape(self) -> Floats:
        """A column for each. `tip` is the distance from its centre to the corner."""
        along, across = self.arriving + self.leaving, self.leaving - self.arriving
        half = np.arctan2(norm(across), norm(along))
        radius = self.reach / np.tan(half)
        sizes = self.corner, half / self.reach, radius, radius / np.cos(half)
        return np.vstack([*sizes, unit(along).T, unit(across).T])


@dataclass(frozen=True, eq=False)
class Motion:
    """A run along a polyline, whose corners may be rounded."""

    arc: Floats  # (n + 1,) the distance to each point
    points: Floats
    profile: Profile  # of the distance that is really travelled
    blends: Blends | None = None
    # (2, k) distances that are travelled, and those along the polyline. Blends are shortcuts.
    shortcuts: Floats | None = None
    # The times of the profile at which it rests, and the seconds of rest before each and in all.
    pauses: Floats = field(default_factory=lambda: np.empty(0))
    rested: Floats = field(default_factory=lambda: np.zeros(1))

    def waiting(self, arc: Floats, seconds: Floats) -> "Motion":
        """With these rests at places where it stops."""
        time = self.profile.time
        nearest = np.interp(self.time_at(arc), time, np.arange(len(time))).round().astype(np.int64)
        return replace(self, pauses=time[nearest], rested=running_total(seconds))

    def time_at(self, arc: Floats) -> Floats:
        """Of the profile, which knows of no rests."""
        travelled = arc if self.shortcuts is None else np.interp(arc, *self.shortcuts[::-1])
        return np.minimum(self.profile.time_at(travelled), self.profile.duration)

    def at(self, time: Floats) -> Floats:
        """Positions at rising times."""
        if len(self.pauses):
            rested = self.rested.repeat(2)[1:-1]
            time = time - np.interp(time, self.pauses.repeat(2) + rested, rested)
        arc = self.profile.arc_at(time)
        arc = arc if self.shortcuts is None else np.interp(arc, *self.shortcuts)
        low, high = interval_of(self.arc, arc[[0, -1]])
        position = interpolate(arc, self.arc[low : high + 2], self.points[low : high + 2])
        if self.blends:
            self.blends.round_off(np.maximum.accumulate(arc), position)
        return position

    def unsteady(self) -> tuple[Floats, Floats]:
        """The starts and ends of the spans of time in which the velocity changes."""
        time, corners = self.profile.time, self.time_at(self.arc)
        ramps = self.profile.acceleration != 0
        starts, ends = [time[:-1], corners], [np.where(ramps, time[1:], time[:-1]), corners]
        if self.blends:
            starts.append(self.time_at(self.blends.corner - self.blends.reach))
            ends.append(self.time_at(self.blends.corner + self.blends.reach))
        start, end = (np.concatenate([*each, self.pauses]) for each in (starts, ends))
        start += self.rested[self.pauses.searchsorted(start, "right")]
        end += self.rested[self.pauses.searchsorted(end, "left")]
        # An instant at a rest counts on either side of it.
        apart = start > end
        return np.append(start, end[apart]), np.append(np.maximum(start, end), end[apart])


def sampled(
    parts: Iterable[tuple[Motion, Floats]],
    axes: str,
    every_row: bool,
    step: float = SERVO_STEP,
    chosen: Callable[[Ints], Ints] = lambda index: index,
) -> Iterator[Rows]:
    """Rows along motions played in turn, each from the first of its times to the last."""
    done, elapsed = 0, 0.0
    for motion, own in parts:
        start, end = own[0], own[-1]
        offset, count = elapsed - start, math.ceil((elapsed + end - start) / step - _ON_A_ROW)
        first, stop = np.array([done]), np.array([count])
        if not every_row:
            starts, ends = ((times + offset) / step for times in motion.unsteady())
            first, stop = np.floor(starts).astype(np.int64), np.ceil(ends).astype(np.int64) + 1
        for index in map(chosen, rows_in(first, stop, done, count)):
            position = motion.at(index * step - offset)
            yield Rows(axes, step, int(index[0]), position, index=index)
        done, elapsed = max(count, done), elapsed + end - start
    yield Rows(axes, step, done, motion.points[-1:], index=np.array([done]))


def rows_in(first: Ints, stop: Ints, low: int, high: int) -> Iterator[Ints]:
    """The numbers from `low` to `high` that are in these ranges, and both ends, in chunks."""
    first, stop = np.append(first, [low, high - 1]), np.append(stop, [low + 1, high])
    order = np.argsort(first, kind="stable")
    first, stop = first[order].clip(low, high), np.maximum.accumulate(stop[order]).clip(low, high)
    first[1:] = np.maximum(first[1:], stop[:-1])
    first, stop = first[stop > first], stop[stop > first]
    before = np.append(0, np.cumsum(stop - first))
    for done in range(0, int(before[-1]), _ROWS_AT_ONCE):
        bounds = before.clip(done, done + _ROWS_AT_ONCE)
        yield ranges(first + bounds[:-1] - before[:-1], np.diff(bounds))[1]
