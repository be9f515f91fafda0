"""The command that makes the machine follow a plan, at a fixed step."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from precontour.core.arrays import Floats, norm
from precontour.core.inversion import Interpolation, Inverse, inverse_of
from precontour.core.machine import Machine
from precontour.core.plan import Plan
from precontour.core.reference import Rows
from precontour.core.trajectory import Trajectory

_ROWS_AT_ONCE = 1 << 15
_TABLE_SETTLED = 0.005  # share of the band below which a table's command counts as at rest


class Command:
    """It starts before the motion and ends after it, where it is within `settled` of rest."""

    def __init__(
        self, motion: Trajectory, inverses: Sequence[Inverse], step: float, settled: float
    ) -> None:
        self._motion, self._inverses, self.step = motion, inverses, step
        self._ahead = max(inverse.ahead for inverse in inverses)
        self._behind = max(inverse.behind for inverse in inverses)
        standing = [inverse.loop.standing_error if inverse.loop else 0.0 for inverse in inverses]
        self._rest = motion.position[[0, -1]] - standing
        end = math.ceil(motion.duration / step)
        lead = self._rows(-self._ahead - 2, 0)[::-1]
        tail = self._rows(end, end + self._behind + 2)
        self.lead = _unsettled(lead - self._rest[0], settled) + 1
        self.count = self.lead + end + _unsettled(tail - self._rest[1], settled) + 1

    def chunks(self) -> Iterator[tuple[int, Floats]]:
        """The index of each chunk's first row, and its rows. Row `lead` is the plan's time 0."""
        size = max(_ROWS_AT_ONCE, 2 * (self._ahead + self._behind))
        for first in range(0, self.count, size):
            stop = min(first + size, self.count)
            rows = self._rows(first - self.lead, stop - self.lead)
            if first == 0:
                rows[0] = self._rest[0]
            if stop == self.count:
                rows[-1] = self._rest[1]
            yield first, rows

    def _rows(self, first: int, stop: int) -> Floats:
        wanted = self._motion.at(np.arange(first - self._behind, stop + self._ahead) * self.step)
        columns = [
            inverse.command(
                column[self._behind - inverse.behind : len(column) - self._ahead + inverse.ahead]
            )
            for inverse, column in zip(self._inverses, wanted.T, strict=True)
        ]
        return np.column_stack(columns)


def _unsettled(offsets: Floats, settled: float) -> int:
    """How many rows pass before the command stays at rest.

    Ringing at half the row rate does not count: the tool does not feel it stop.
    """
    padded = np.pad(offsets, ((1, 1), (0, 0)), "edge")
    felt = norm(padded[:-2] + 2 * padded[1:-1] + padded[2:]) / 4
    return int(np.flatnonzero(felt > settled).max(initial=0)) + 1


def table_rows(plan: Plan, machine: Machine, interpolation: Interpolation) -> Iterator[Rows]:
    """The table for a plan, with the line and the power switched by where the tool is."""
    contour, step = plan.contour, machine.period
    inverses = [inverse_of(machine.axes[axis].loop, step, interpolation) for axis in contour.axes]
    command = Command(plan.trajectory, inverses, step, _TABLE_SETTLED * machine.band)
    changes = np.flatnonzero((np.diff(contour.line) != 0) | (np.diff(contour.power) != 0)) + 1
    switches, segments = plan.passing(changes), np.append(0, changes)
    for first, position in command.chunks():
        time = (np.arange(first, first + len(position)) - command.lead) * step
        segment = segments[np.searchsorted(switches, time, "right")]
        yield Rows(
            contour.axes, step, first, position, contour.line[segment], contour.power[segment]
        )
