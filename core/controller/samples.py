"""The command, sampled once a block where the motion changes, and sparsely where it is gentle."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Groups,
    Ints,
    interval_of,
    joined_columns,
    merged,
    norm,
    ranges,
    runs,
    steps,
    subdivided,
)
from precontour.core.machine import FRICTION_SPEED
from precontour.core.machine.inversion import Inverse
from precontour.core.planning.command import Command
from precontour.core.planning.trajectory import Trajectory

_SAMPLES_AT_ONCE = 1 << 15
_UNSEEN = 0.01  # share of the band by which the command may be wrong where it is gentle
_FAINT = 0.25  # of that, where dense samples end
_LEAST_MEMORY = 5  # steps; an axis with no loop is still sampled wherever blocks may be short
_MARGIN = 3  # rows on either side from which a sample's rates are taken


@dataclass(frozen=True, eq=False)
class Joints:
    """The command at n times."""

    time: Floats
    point: Floats  # (n, axes)
    velocity: Floats
    acceleration: Floats

    def __getitem__(self, rows: slice | Ints) -> "Joints":
        if isinstance(rows, slice):
            return Joints(*[column[rows] for column in vars(self).values()])
        return Joints(*[column.take(rows, axis=0) for column in vars(self).values()])

    @classmethod
    def joined(cls, parts: list["Joints"]) -> "Joints":
        return cls(*joined_columns(parts))

    def later(self, seconds: float) -> "Joints":
        return Joints(self.time + seconds, self.point, self.velocity, self.acceleration)

    def cuts(self, apart: Floats) -> Groups:
        """Of a chain. `apart` has a time in each of its gaps."""
        return Groups.between(self.time.searchsorted(apart) - 1, len(self.time))

    def at(self, time: Floats) -> "Joints":
        """On the cubics between these."""
        row = interval_of(self.time, time)
        width = (self.time[row + 1] - self.time[row])[:, None]
        share = (time - self.time[row])[:, None] / width
        before, after = self[row], self[row + 1]
        mean = (after.point - before.point) / width
        bow = (1 - share) * (before.velocity - mean) - share * (after.velocity - mean)
        return Joints(
            time,
            before.point + width * share * (mean + (1 - share) * bow),
            before.velocity + share * (after.velocity - before.velocity),
            before.acceleration + share * (after.acceleration - before.acceleration),
        )


def samples_of(command: Command, band: float) -> Iterator[Joints]:
    """In runs, each of which starts on the sample that ended the one before."""
    motion, step = command.motion, command.step
    knots, busy = motion.time / step, _busy(command, _UNSEEN * band)
    busy &= steps(command.motion_at(knots)) == 0
    if not any(inverse.loop for inverse in command.inverses):
        # It is the motion itself. On its own knots, what a repair only moves in time stays alike.
        parts = np.ceil(busy * steps(knots) - 0.5).clip(1).astype(np.int64)
        rests = np.concatenate([command.first, command.stop - 1]) * np.float64(step)
        time = np.append(rests, subdivided(motion.time, parts))
        yield _steady(command, motion.exactly(time[np.unique(time.round(7), True)[1]]))
        return
    first, stop = (knots[each].astype(np.int64) for each in runs(busy))
    own, top = command.motion_at(first), float(norm(motion.velocity).max())
    reach = max(_felt(inverse, _UNSEEN * band / max(top, 1.0)) for inverse in command.inverses)
    first = np.r_[np.maximum(first - reach, command.first[own]), command.first, command.stop - 1]
    stop = np.r_[np.minimum(stop + reach, command.stop[own]), command.first + 1, command.stop]
    first, stop = merged(first, stop, 2 * _MARGIN)
    before = np.append(0, np.cumsum(stop - first))
    edges = np.append(np.arange(0, before[-1] - 1, _SAMPLES_AT_ONCE), before[-1] - 1)
    for low, high in pairwise(edges):
        bounds = before.clip(low, high + 1)
        own, count = first + bounds[:-1] - before[:-1], np.diff(bounds)
        own, count = own[count > 0], count[count > 0]
        between = np.searchsorted(knots, [(own + count)[:-1], own[1:] - 1])
        sparse = ranges(between[0], (between[1] - between[0]).clip(0))[1]
        dense = _dense(command, own, count)
        _steady_beside_gaps(dense, count, command)
        samples = Joints.joined([dense, _steady(command, motion[sparse])])
        yield samples[np.unique(samples.time, return_index=True)[1]] if len(sparse) else samples


def _busy(command: Command, allowed: float) -> Bools:
    """The intervals of the plan on which the command depends on more than the velocity."""
    motion, seconds = command.motion, np.diff(command.motion.time)[:, None]
    gain = np.array([_gain(inverse) for inverse in command.inverses])
    velocity, acceleration = motion.velocity, np.abs(motion.acceleration)
    bow = np.diff(motion.position, axis=0) - seconds * (velocity[:-1] + velocity[1:]) / 2
    peak = np.maximum(acceleration[:-1], acceleration[1:])
    peak += np.abs(np.diff(velocity, axis=0) / np.maximum(seconds, 1e-6)) / 2
    friction = np.diff(_for_friction(command, velocity), axis=0)
    return norm(peak * gain + np.abs(bow) + np.abs(friction)) > allowed


def _gain(inverse: Inverse) -> float:
    """s²: the most that a unit of acceleration adds to the command, beyond the steady lag."""
    response = np.cumsum(inverse.motion)
    response[inverse.ahead - 1 :] -= response[-1]
    return max(float(np.abs(response).sum()), _LEAST_MEMORY**2) * inverse.step**2


def _for_friction(command: Command, velocity: Floats) -> Floats:
    full = [
        each.force.sum() * (each.loop.friction if each.loop else 0) for each in command.inverses
    ]
    ahead: Floats = np.tanh(velocity / FRICTION_SPEED) * np.array(full)
    return ahead


def _felt(inverse: Inverse, allowed: float) -> int:
    """The rows around a unit step in speed in which it moves a sample by more than this."""
    if inverse.force.any():
        return inverse.ahead + inverse.behind
    response = np.cumsum(np.pad(inverse.motion, 2))
    response = response[2:-2] - np.diff(response, 4) / 16
    response[inverse.ahead - 1 :] -= inverse.motion.sum()
    felt = np.flatnonzero(np.abs(response) * inverse.step > _FAINT * allowed) - inverse.ahead
    return int(np.abs(felt).max(initial=_LEAST_MEMORY)) + _MARGIN


def _dense(command: Command, first: Ints, count: Ints) -> Joints:
    step, rows = command.step, command.rows(first - _MARGIN, first + count + _MARGIN)
    # An inverse rings at half its rate. This takes that out, and leaves parabolas as they are.
    points = rows[2:-2] - np.diff(rows, 4, axis=0) / 16
    rise = np.diff(points, axis=0) / step
    owner, index = ranges(first, count)
    own = np.arange(len(index)) + 2 * _MARGIN * owner
    before, after = rise.take(own, axis=0), rise.take(own + 1, axis=0)
    time = index.astype(np.float64) * step
    return Joints(time, points.take(own + 1, axis=0), (before + after) / 2, (after - before) / step)


def _steady_beside_gaps(dense: Joints, count: Ints, command: Command) -> None:
    """A cubic over a long gap would magnify what is left there of a slow loop's transient."""
    after, motion = np.cumsum(count)[:-1], command.motion
    edges = np.append(after - 1, after)
    edges = edges[command.under_way((dense.time[edges] / command.step).round())]
    dense.velocity[edges] = _steady(command, motion.states(dense.time[edges])).velocity


def _steady(command: Command, motion: Trajectory) -> Joints:
    """The command leads the motor as it would at a steady speed."""
    lag = np.array([inverse.motion.sum() for inverse in command.inverses]) * command.step
    point = motion.position + lag * motion.velocity + _for_friction(command, motion.velocity)
    point = point if command.box is None else point.clip(*command.box)
    velocity = motion.velocity + lag * motion.acceleration
    return Joints(motion.time, point, velocity, motion.acceleration)
