"""Leaving steady time out of a simulation.

A machine that has settled at a speed stays the same distance from its command. So of a long,
straight run only the first rows are simulated, and the rest is added on. A gentle curve is
simulated quicker than it runs, as far as the acceleration that this adds cannot be felt.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, steps
from precontour.core.machine import FRICTION_SPEED, Axis, Loop
from precontour.core.machine.carriage import Carriage, axis_memory, ringing_time
from precontour.core.machine.variants import variants_of
from precontour.core.reference import Rows

UNFELT = 0.005  # share of the band by which the shortcut may be wrong; it is added to the error
_FADED = 0.3  # the part of that for jolts that have not quite faded; the rest is for curves
_FADINGS = 11  # by factors of e, of the slowest loop within its hold
_ROWS_AT_ONCE = 1 << 14


@dataclass(frozen=True, eq=False)
class Run:
    """Rows that the simulator takes as one step apart."""

    index: Floats  # (n,) of each row in the real command
    position: Floats  # (n, axes) what is simulated
    skipped: Floats | None  # (n, axes) the real command minus that; None if nothing is left out
    label: Floats | None  # (n, 2) the line and the power that a table states; NaN if it does not

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice | Ints) -> "Run":
        skipped, label = (
            None if each is None else each[rows] for each in (self.skipped, self.label)
        )
        return Run(self.index[rows], self.position[rows], skipped, label)

    def held(self, count: int) -> "Run":
        """The rows that follow when the last one stays in force."""
        last = self[np.full(count, len(self) - 1)]
        return replace(last, index=last.index + np.arange(1, count + 1))

    @classmethod
    def joined(cls, runs: Sequence["Run"]) -> "Run":
        if len(runs) == 1:
            return runs[0]

        def stacked(parts: list[Floats | None], otherwise: float) -> Floats | None:
            """An axis to a row in memory, as the simulator reads them."""
            width = next((part.shape[1] for part in parts if part is not None), 0)
            columns = [
                np.full((width, len(run)), otherwise) if part is None else part.T
                for run, part in zip(runs, parts, strict=True)
            ]
            return np.concatenate(columns, axis=1).T if width else None

        index = np.concatenate([run.index for run in runs])
        position = np.concatenate([run.position.T for run in runs], axis=1).T
        skipped, label = [run.skipped for run in runs], [run.label for run in runs]
        return cls(index, position, stacked(skipped, 0), stacked(label, np.nan))


def condensed(chunks: Iterable[Rows], axes: tuple[Axis, ...], band: float) -> Iterator[Run]:
    condenser, done = None, 0
    for rows in chunks:
        if rows.index is None and condenser is None:
            index = np.arange(done, done + len(rows.position), dtype=np.float64)
            unstated = np.full(len(index), np.nan)
            labels = [unstated if column is None else column for column in (rows.line, rows.power)]
            yield Run(index, rows.position, None, np.column_stack(labels))
        else:
            condenser = condenser or _Condenser(rows, axes, band)
            numbers = done + np.arange(len(rows.position)) if rows.index is None else rows.index
            yield from condenser.runs(numbers, rows.position)
        done = done + len(rows.position) if rows.index is None else int(rows.index[-1]) + 1


@lru_cache(maxsize=32)
def _patience(axes: tuple[Axis, ...], band: float) -> tuple[float, float]:
    """The seconds that a jolt takes to fade, and the acceleration that is too gentle to feel."""
    hold = max(
        (axis_memory(axis) + ringing_time(axis.modes)) / 2 + _creep(axis.loop) for axis in axes
    )
    gentle = min((1 - _FADED) * UNFELT * band / _compliance(axis) for axis in axes)
    return hold, min(gentle, *(UNFELT * axis.max_acceleration for axis in axes))


@lru_cache(maxsize=32)
def _jolt(axes: tuple[Axis, ...], step: float, rows: int) -> float:
    """s: after a unit step in speed, no tool is farther from steady than this, as it fades."""
    if any(axis.backlash or (axis.loop and axis.loop.friction) for axis in axes):
        return math.inf  # it is not linear, so every jolt gets the whole hold
    time, sizes = np.arange(1.0, 2 * rows + 1) * step, []
    for axis in axes:
        lag = Carriage(axis, step, 1, 0.0).advance(time).tools - time
        left = np.abs(lag[:, :rows] - lag[:, -1:]).max(axis=0)
        sizes.append((left * np.exp(np.arange(1, rows + 1) * _FADINGS / rows)).max())
    return 2 * max(max(sizes), step)  # what is cut off goes on at the wrong time


def _creep(loop: Loop | None) -> float:
    """Near rest, friction acts as heavy damping."""
    return 10 * abs(loop.friction) / FRICTION_SPEED / loop.kp if loop else 0.0


def _compliance(axis: Axis) -> float:
    """s²: at most this much error for each unit of acceleration, however that is timed."""
    total = 1e-12
    if loop := axis.loop:
        damping = loop.kd / 2 / math.sqrt(loop.kp)
        lag = abs(loop.kv) / loop.kp + loop.delay + abs(loop.friction) / FRICTION_SPEED / loop.kp
        total += (1 + abs(loop.ka)) * (1 + axis.varies.mass) * max(1, 0.7 / damping) / loop.kp
        total += lag**2 + (lag * loop.kp / loop.ki if loop.ki else 0.0)
    return total + max(
        sum(
            abs(m.share) * max(1, 0.7 / m.damping) / (2 * math.pi * m.frequency) ** 2 for m in modes
        )
        for modes in variants_of(axis).modes
    )


class _Condenser:
    """For a command that is given only at the rows where it bends."""

    def __init__(self, first: Rows, axes: tuple[Axis, ...], band: float) -> None:
        hold, gentle = _patience(axes, band)
        self._hold, self._gentle = math.ceil(hold / first.step) + 4, gentle * first.step**2
        self._felt = _jolt(axes, first.step, self._hold) / first.step / (_FADED * UNFELT * band)
        self._faded = -np.inf
        # Behind a gap, a steady command is no steady motion.
        self._keeps_all = any(axis.backlash for axis in axes)
        self._index, self._position = -1, first.position[0]
        self._rise, self._skipped = np.zeros((2, len(first.axes)))
        self._until = self._hold

    def runs(self, index: Ints, position: Floats) -> Iterator[Run]:
        # An axis to a row, since NumPy is slow along a short last dimension.
        index, position = np.append(self._index, index), _after(self._position, position.T)
        gap, start = steps(index), index[:-1]
        rise = (position[:, 1:] - position[:, :-1]) / np.maximum(gap, 1)
        # The rows over which each step in speed would have to be spread, not to be felt.
        change = rise - _after(self._rise, rise[:, :-1])
        change = np.sqrt(np.einsum("ij,ij->j", change, change))
        spread = change / self._gentle
        jolt = spread > np.minimum(gap, self._hold)
        until = np.maximum.accumulate(np.where(jolt, start + self._hold, self._until))
        waiting = np.minimum(until, self._fading(start, change, jolt)) - start
        spread = np.where(jolt, 0, spread)
        kept = np.minimum(np.ceil(np.maximum(spread, waiting)) + 1, gap).astype(np.int64)
        kept = gap if self._keeps_all else kept
        skipped = _after(self._skipped, rise * (gap - kept)).cumsum(axis=1)
        self._index, self._position, self._until = int(index[-1]), position[:, -1], int(until[-1])
        self._rise, self._skipped, origin = rise[:, -1], skipped[:, -1], position - skipped

        batch = np.flatnonzero(steps(np.cumsum(kept) // _ROWS_AT_ONCE)) + 1
        for low, high in pairwise([0, *batch.tolist(), len(gap)]):
            count, own = kept[low:high], slice(low, high)
            if (ends := count.cumsum()[count > 0] - 1).size == 0:
                continue
            row = np.arange(1.0, ends[-1] + 2) - (count.cumsum() - count).repeat(count)
            simulated = rise[:, own].repeat(count, axis=1)
            simulated *= row
            simulated += origin[:, own].repeat(count, axis=1)
            real, left_out = start[own].repeat(count) + row, skipped[:, own].repeat(count, axis=1)
            # The time is left out just before the next bend.
            bends = low + 1 + np.flatnonzero(count)
            real[ends], left_out[:, ends] = index[bends], skipped[:, bends]
            yield Run(real, simulated.T, left_out.T, None)

    def _fading(self, rows: Ints, change: Floats, jolt: Bools) -> Floats:
        """For each row, that by which all jolts up to it have together become unfelt."""
        rate, sizes = _FADINGS / self._hold, np.log(change[jolt] * min(self._felt, 1e30))
        faded = np.logaddexp.accumulate(np.append(self._faded, sizes + rate * rows[jolt]))
        self._faded = faded[-1]
        unfelt: Floats = (faded / rate + 4)[jolt.cumsum()]
        return unfelt


def _after(first: Floats, columns: Floats) -> Floats:
    whole = np.empty((len(first), columns.shape[1] + 1))
    whole[:, 0], whole[:, 1:] = first, columns
    return whole
