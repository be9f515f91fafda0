"""The tool's motion over time (the paper's output Ω)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from precontour.core.arrays import Floats, Groups, Ints, interval_of


@dataclass(frozen=True, eq=False)
class Trajectory:
    """States at n knots, joined by the quintics that match them. At rest beyond both ends."""

    time: Floats  # (n,) rising
    arc: Floats  # (n,) roughly how far along the contour the tool is
    position: Floats  # (n, axes)
    velocity: Floats
    acceleration: Floats

    @classmethod
    def resting(cls, point: Floats, arc: float, seconds: float) -> "Trajectory":
        still = np.zeros((2, len(point)))
        return cls(np.array([0.0, seconds]), np.full(2, arc), still + point, still, still)

    @classmethod
    def joined(cls, parts: Sequence["Trajectory"]) -> "Trajectory":
        """One after the other from time 0. Each part starts in the state that the last ended in."""
        starts = np.cumsum([0.0, *(part.duration for part in parts[:-1])])
        first, *later = parts
        kept = [first.columns, *([column[1:] for column in part.columns] for part in later)]
        time, *states = map(np.concatenate, zip(*kept, strict=True))
        sizes = [len(columns[0]) for columns in kept]
        time -= np.repeat([part.time[0] for part in parts], sizes)
        return cls(time + starts.repeat(sizes), *states)

    @classmethod
    def chained(
        cls, motions: Sequence["Trajectory"], starts: Floats
    ) -> tuple["Trajectory", Floats]:
        """From these times, each where the one before rests. And by how much each was moved."""
        shift = np.zeros((len(motions), motions[0].position.shape[1]))
        if len(motions) == 1:
            return motions[0], shift
        whole = cls(*map(np.concatenate, zip(*(each.columns for each in motions), strict=True)))
        groups = Groups.of([len(each.time) for each in motions])
        shift[1:] = np.cumsum(
            whole.position[groups.first[1:]] - whole.position[groups.last[:-1]], 0
        )
        time, position = whole.time + starts[groups.owner], whole.position - shift[groups.owner]
        return replace(whole, time=time, position=position), shift

    @property
    def columns(self) -> tuple[Floats, ...]:
        return self.time, self.arc, self.position, self.velocity, self.acceleration

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    def __getitem__(self, knots: slice | Ints) -> "Trajectory":
        return Trajectory(*(column[knots] for column in self.columns))

    def at(self, time: Floats) -> Floats:
        """(len(time), axes) positions. Quickest for times that lie close together."""
        time = np.clip(time, self.time[0], self.time[-1])
        first, last = interval_of(self.time, np.array([time.min(), time.max()]))
        near = self[first : last + 2]
        interval = interval_of(near.time, time)
        width = np.maximum(np.diff(near.time), 1e-15)
        fraction = (time - near.time[interval]) / width[interval]
        terms = near._coefficients(width)
        positions = np.empty((self.position.shape[1], len(time)))
        for axis, position in enumerate(positions):
            terms[-1][axis].take(interval, out=position, mode="clip")
            for term in terms[-2::-1]:
                position *= fraction
                position += term[axis].take(interval, mode="clip")
        return positions.T

    def states(self, time: Floats) -> "Trajectory":
        """Knots at other times, of a motion whose jerk is constant between its own."""
        inside = np.clip(time, self.time[0], self.time[-1])
        index = interval_of(self.time, inside)
        own, since = self[index], (inside - self.time[index])[:, None]
        jerk = (self.acceleration[index + 1] - own.acceleration) / np.diff(self.time)[index, None]
        p, v, a = own.position, own.velocity, own.acceleration
        position = p + since * (v + since * (a / 2 + since * jerk / 6))
        velocity, arc = v + since * (a + since * jerk / 2), np.interp(time, self.time, self.arc)
        return Trajectory(time, arc, position, velocity, a + since * jerk)

    def exactly(self, time: Floats) -> "Trajectory":
        """Knots at other times, on its quintics."""
        inside = np.clip(time, self.time[0], self.time[-1])
        index, width = interval_of(self.time, inside), np.maximum(np.diff(self.time), 1e-15)
        terms, width = np.array(self._coefficients(width))[..., index], width[index]
        share = (inside - self.time[index]) / width
        states = [(polyval(share, polyder(terms, k), False) / width**k).T for k in range(3)]
        return Trajectory(time, np.interp(time, self.time, self.arc), *states)

    def between(self, start: float, end: float) -> "Trajectory":
        """A part of such a motion."""
        first, stop = np.searchsorted(self.time, [start + 1e-7, end - 1e-7])
        return self[max(first - 2, 0) : stop + 2].states(np.r_[start, self.time[first:stop], end])

    def _coefficients(self, width: Floats) -> list[Floats]:
        """Six (axes, intervals) arrays: the powers of the fraction of each interval."""
        p, v, a = self.position.T, self.velocity.T, self.acceleration.T
        slope, bend = v[:, :-1] * width, a[:, :-1] * width**2 / 2
        rest = np.diff(p) - slope - bend
        rest_slope = v[:, 1:] * width - slope - 2 * bend
        rest_bend = a[:, 1:] * width**2 / 2 - bend
        cubic = 10 * rest - 4 * rest_slope + rest_bend
        quartic = -15 * rest + 7 * rest_slope - 2 * rest_bend
        terms = [p[:, :-1], slope, bend, cubic, quartic, rest - cubic - quartic]
        return [np.ascontiguousarray(term) for term in terms]
