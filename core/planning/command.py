"""The command that makes the machine follow a plan, at a fixed step."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from precontour.core.arrays import Bools, Floats, Groups, Ints, merged, norm, ranges, runs
from precontour.core.machine import Machine
from precontour.core.machine.inversion import Interpolation, Inverse, inverse_of
from precontour.core.planning.plan import Plan
from precontour.core.planning.trajectory import Trajectory
from precontour.core.reference import Rows

_ROWS_AT_ONCE = 1 << 15
_SETTLED = 0.002  # mm from rest at which the command starts to be faded out
_SETTLED_SHARE = 0.1  # of the band, if that is less
_UNFELT_JERK = 0.05  # share of the limit
_FULL_POWER = 0.97  # of the feed, from which on a beam is not dimmed
_FORERUNNERS = 12  # rows by which the inverse of a sampled loop starts early


class Command:
    """It starts before the motion and ends after it, since the loops need it to.

    Row 0 is time 0. Several motions are commanded in turn, each from where the one before rests.
    """

    def __init__(
        self,
        motions: Sequence[Trajectory],
        inverses: Sequence[Inverse],
        step: float,
        band: float,
        box: Floats | None = None,
        jerk: float = math.inf,
    ) -> None:
        """`motions` are the motors'. What little of the command leaves the `box` is cut off."""
        self.inverses, self.step, self.box = inverses, step, box
        self._ahead = max(inverse.ahead for inverse in inverses)
        self._behind = max(inverse.behind for inverse in inverses)
        self.reach = self._ahead + self._behind  # rows of the motion that one row depends on
        rows = np.array([math.ceil(motion.duration / step) for motion in motions])
        # These have an entry for each motion: the row of its time 0, and where it really is.
        self.origin = Groups.of(rows + 2 * (self.reach + _FORERUNNERS)).first
        self.motion, self.shift = Trajectory.chained(motions, self.origin * np.float64(step))
        self._end = self.origin + rows
        standing = [inverse.loop.standing_error if inverse.loop else 0.0 for inverse in inverses]
        ends = np.array([motion.position[[0, -1]] for motion in motions])
        self._rests = ends.transpose(1, 0, 2) - self.shift - standing
        lead = self._beside(self.origin - self._ahead - 2, self._ahead + 2, self._rests[0])[:, ::-1]
        tail = self._beside(self._end, self._behind + 2, self._rests[1])
        settled = min(_SETTLED, _SETTLED_SHARE * band)
        # The motion starts at its full `jerk`, so even a tiny step in the command would exceed it.
        delay = max(inverse.loop.delay if inverse.loop else 0.0 for inverse in inverses)
        near = _fade(
            lead[:, : math.ceil(delay / step) + _FORERUNNERS],
            min(settled, _UNFELT_JERK * jerk * step**3),
        )
        rising, falling = _fade(lead, settled), _fade(tail, settled)
        self._fades = np.where(near[1] > rising[1], near, rising), falling
        # The rows of each that are not at rest.
        self.first, self.stop = self.origin - self._fades[0][1], self._end + falling[1]

    def chunks(self) -> Iterator[tuple[int, Floats]]:
        """The number of each chunk's first row, and its rows."""
        size, stop = max(_ROWS_AT_ONCE, 2 * self.reach), int(self.stop[-1])
        for first in range(self.first[0], stop, size):
            yield first, self.rows(np.array([first]), np.array([min(first + size, stop)]))

    def motion_at(self, row: Ints | Floats) -> Ints:
        """Which of the motions each row belongs to."""
        return (self.origin[1:] - self.reach - _FORERUNNERS).searchsorted(row)

    def under_way(self, row: Floats) -> Bools:
        """Whether each row lies after the start of its motion, and before the row that ends it."""
        own = self.motion_at(row)
        inside: Bools = (row > self.origin[own]) & (row < self._end[own] - 1)
        return inside

    def rows(self, first: Ints, stop: Ints) -> Floats:
        """Those in these ranges, end to end."""
        index, rows = ranges(first, stop - first)[1], self._rows(first, stop - first)
        motion = self.motion_at(index)
        places = self.origin[motion] - 1 - index, index - self._end[motion]
        for rests, fades, place in zip(self._rests, self._fades, places, strict=True):
            faded = np.flatnonzero(place >= 0)
            rest, (kept, gone) = rests[motion[faded]], fades[:, motion[faded]]
            left = np.clip((gone - 1 - place[faded]) / (gone - kept), 0, 1)[:, None]
            rows[faded] = rest + (rows[faded] - rest) * (left**2 * (3 - 2 * left))
        return rows if self.box is None else rows.clip(*self.box)

    def _beside(self, first: Ints, count: int, rests: Floats) -> Floats:
        """(motions, count, axes) these rows, less where the command rests."""
        rows = self._rows(first, np.full(len(first), count))
        return rows.reshape(len(first), count, -1) - rests[:, None]

    def _rows(self, first: Ints, count: Ints) -> Floats:
        """These ranges are in order. Those that lie close together share their work."""
        starts, stops = merged(first, first + count, self.reach)
        own = starts.searchsorted(first, "right") - 1
        lengths = stops - starts + self.reach
        place = ranges((lengths.cumsum() - lengths - starts)[own] + first, count)[1]
        rows = ranges(starts - self._behind, lengths)[1]
        wanted = self.motion.at(rows.astype(np.float64) * self.step)
        columns = [
            inverse.command(
                column[self._behind - inverse.behind : len(column) - self._ahead + inverse.ahead]
            )
            for inverse, column in zip(self.inverses, wanted.T, strict=True)
        ]
        return np.column_stack([column.take(place) for column in columns])


def _fade(offsets: Floats, settled: float) -> Ints:
    """(2, motions) for how many of these rows the command is kept, and after how many it rests.

    Ringing at half the row rate does not count as unsettled: the tool does not feel it stop.
    """
    padded = np.concatenate([offsets[:, :1], offsets, offsets[:, -1:]], axis=1)
    felt, row = norm(padded[:, :-2] + 2 * offsets + padded[:, 2:]) / 4, np.arange(offsets.shape[1])
    kept, gone = (((felt > level) * row).max(axis=1) + 1 for level in (settled, settled / 5))
    return np.stack([kept, gone + 1])


def table_rows(
    plan: Plan, machine: Machine, interpolation: Interpolation, spins: bool = False
) -> Iterator[Rows]:
    """The table for a plan, with the line and the power switched by where the tool is.

    Unless the power `spins` a spindle, it is off while the gaps are taken up.
    """
    contour, step = plan.contour, machine.period
    inverses = [inverse_of(machine.axes[axis].loop, step, interpolation) for axis in contour.axes]
    jerk = float(machine.limit("max_jerk", contour.axes).min())
    command = Command([plan.motor], inverses, step, machine.band, plan.box, jerk)
    changes = np.flatnonzero((np.diff(contour.line) != 0) | (np.diff(contour.power) != 0)) + 1
    switches, segments = plan.passing(changes), np.append(0, changes)
    # However short a stroke is, one row lights it.
    for first, stop in changes.searchsorted(np.column_stack(runs(contour.power > 0))).tolist():
        if first < stop < len(changes) and (short := step - switches[stop] + switches[first]) > 0:
            switches[first : stop + 1] += np.linspace(-0.51, 0.51, stop - first + 1) * short
    switches = np.maximum.accumulate(switches)
    dark = (plan.departure[0] - contour.stops.get(0, 0.0)) * (not spins)
    delay = machine.controller.beam_delay * (contour.lit is not None)
    for first, position in command.chunks():
        time = np.arange(first, first + len(position), dtype=np.float64) * step
        line = contour.source_line[segments[np.searchsorted(switches, time, "right")]]
        segment = segments[np.searchsorted(switches, time := time + delay, "right")]
        power = contour.power[segment] * ((time >= dark) | (not dark))
        if contour.full_power_at is not None:
            speed = norm(plan.trajectory.at(time + step) - plan.trajectory.at(time)) / step
            share = (speed + 1e-9) / (contour.full_power_at[segment] + 1e-9)
            power *= np.where(share > _FULL_POWER, 1, share.round(3).clip(0.001))
        yield Rows(
            contour.axes,
            step,
            first - int(command.first[0]),
            position,
            line,
            power,
        )
