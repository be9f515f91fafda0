"""Timed blocks: the shape in which G-code holds the reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Groups,
    Ints,
    dot,
    norm,
    ranges,
    running_total,
    steps,
    with_gaps,
)
from precontour.core.contour import ARC_SAG
from precontour.core.controller.planners import Moves

_LEAST_CHORDS = 2  # of an arc, so that it is known for one


@dataclass(frozen=True, eq=False)
class Blocks:
    """One span as n timed moves from rest to rest.

    The first and last points are exactly the ends of the programmed span.
    """

    axes: str
    points: Floats  # (n + 1, len(axes)) absolute mm
    time: Floats  # (n + 1,) s from the start of the span, as the blocks ask for it; rising
    line: Ints  # (n,) source line that the tool is on as the block starts; never falls
    power: Floats  # (n,) S to state on the block, already scaled where the controller needs it
    wait: float = 0.0  # s of dwell before them
    # (n,) rad through which an arc turns in X and Y, anticlockwise; 0 for a line.
    sweep: Floats | None = None
    # These two are known once the blocks have been written.
    size: Floats | None = None  # (n,) bytes
    switches: Bools | None = None  # (n,) an output switches as the block starts
    gap: Bools | None = None  # (n,) of spans that are `batched`: it leads from one to the next
    timed: bool = True  # they state their times, and not feeds

    @classmethod
    def batched(cls, spans: Sequence["Blocks"], shifts: Floats) -> "Blocks":
        """Spans that are not written yet, each moved by its shift, with a second in each gap."""
        if len(spans) == 1:
            return spans[0]
        sweeps = [np.zeros(len(own.line)) if own.sweep is None else own.sweep for own in spans]
        groups = Groups.of([len(own.time) for own in spans])
        return cls(
            spans[0].axes,
            np.concatenate([own.points for own in spans]) + shifts[groups.owner],
            running_total(with_gaps([steps(own.time) for own in spans], 1)),
            with_gaps([own.line for own in spans]),
            with_gaps([own.power for own in spans]),
            sweep=with_gaps(sweeps, 0),
            gap=steps(groups.owner) > 0,
            timed=spans[0].timed,
        )

    @property
    def cuts(self) -> Groups:
        """Of its points."""
        gaps = np.empty(0, np.int64) if self.gap is None else np.flatnonzero(self.gap)
        return Groups.between(gaps, len(self.points))

    def between(self, first: int, last: int) -> "Blocks":
        """From one of its points to another. It is not written yet."""
        ends, own = slice(first, last + 1), slice(first, last)
        return Blocks(
            self.axes,
            self.points[ends],
            self.time[ends] - self.time[first],
            self.line[own],
            self.power[own],
            sweep=None if self.sweep is None else self.sweep[own],
        )

    @cached_property
    def path(self) -> tuple[Floats, Ints]:
        """A polyline along the blocks, and the index in it of each of their points."""
        if self.sweep is None or not self.sweep.any():
            return self.points, np.arange(len(self.points))
        return _in_chords(self.points, self.sweep)

    def split(self, block: Ints, share: Floats, grid: Floats) -> tuple["Blocks", Floats]:
        """With these lines divided on the grid, near these shares of them. And the true shares."""
        start, end = self.points[block], self.points[block + 1]
        point = np.rint((start + share[:, None] * (end - start)) / grid) * grid
        point = point.clip(np.minimum(start, end), np.maximum(start, end))
        share = dot(point - start, end - start) / dot(end - start, end - start)
        time = self.time[block] + share * np.diff(self.time)[block]
        divided = replace(
            self,
            points=np.insert(self.points, block + 1, point, axis=0),
            time=np.insert(self.time, block + 1, time),
            line=np.insert(self.line, block, self.line[block]),
            power=np.insert(self.power, block, self.power[block]),
            sweep=None if self.sweep is None else np.insert(self.sweep, block, 0),
            gap=None if self.gap is None else np.insert(self.gap, block, False),
        )
        return divided, share

    def moves(self, stops_for_power: bool, rest: float = 0.0) -> Moves:
        """As a planner is given them. `rest` is for the gaps."""
        never = np.zeros(len(self.power), dtype=bool)
        gap = never if self.gap is None else self.gap
        after_gap = np.append(False, gap[:-1])
        return Moves.of(
            self.axes,
            *self.path,
            seconds=steps(self.time) * ~gap,
            size=0.0 if self.size is None else self.size,
            wait=np.append(self.wait, rest * after_gap[1:]),
            from_rest=gap | after_gap | np.append(False, steps(self.power) != 0) & stops_for_power,
            switches=False if self.switches is None else self.switches,
            timed=self.timed,
        )


def to_centres(chord: Floats, sweep: Floats) -> Floats:
    """(n, 2) from the start of each arc to its centre."""
    left = chord[:, 1::-1] * [-1, 1]
    return (chord[:, :2] + left / np.tan(sweep / 2)[:, None]) / 2


def length_of(chord: Floats, sweep: Floats) -> Floats:
    """Of lines and arcs."""
    return np.hypot(norm(chord[:, :2]) / np.sinc(sweep / (2 * np.pi)), norm(chord[:, 2:]))


def along_arcs(chord: Floats, sweep: Floats, share: Floats) -> Floats:
    """From the start of each arc to the point at this share of it. Further axes run evenly."""
    ratio = share * np.sinc(share * sweep / (2 * np.pi)) / np.sinc(sweep / (2 * np.pi))
    flat = (chord[:, 0] + 1j * chord[:, 1]) * ratio * np.exp(0.5j * sweep * (share - 1))
    return np.column_stack([flat.real, flat.imag, chord[:, 2:] * share[:, None]])


def _in_chords(points: Floats, sweep: Floats) -> tuple[Floats, Ints]:
    chord = np.diff(points, axis=0)
    sag = norm(chord[:, :2]) * np.abs(np.tan(sweep / 4)) / 2
    count = np.where(sweep != 0, np.ceil(np.sqrt(sag / ARC_SAG)).clip(_LEAST_CHORDS), 1)
    count = count.astype(np.int64)
    first = np.append(0, np.cumsum(count))
    block, rank = ranges(np.ones_like(count), count - 1)
    path = np.empty((first[-1] + 1, points.shape[1]))
    path[first] = points
    path[first[block] + rank] = points[block] + along_arcs(
        chord[block], sweep[block], rank / count[block]
    )
    return path, first
