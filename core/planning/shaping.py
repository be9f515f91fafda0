"""The motor's motion that makes a tool on modes follow the safe plan, without a solver.

The path is sampled evenly in time, and passed through a short filter that rounds its corners and
undoes the nominal modes. The result is a cubic spline. It asks too much of the motor wherever the
tool has to slow down, but in a cruise it holds, and there it is kept.
"""

import math
from functools import lru_cache

import numpy as np

from precontour.core.arrays import Bools, Complexes, Floats, Ints, interval_of, norm, ranges
from precontour.core.machine.flexure import Flexure
from precontour.core.planning.smoothing import Smoothed
from precontour.core.planning.trajectory import Trajectory

_EASING = 1.5  # rad of each mode, over which the tool's corners are rounded once more
_CRUISE_SHARE = 0.8  # of the band, that a cruise may use. The rest is for what rings on before it
_FEED_NOISE = 1.003
_EFFORT_PRICE = 0.02  # of the filter's gain, against its misfit


class Shaped:
    def __init__(self, safe: Smoothed) -> None:
        self._course, profile, limits = safe.course, safe.profile, safe.course.limits
        self._profile, self._step = profile, limits.ringing_step
        nominal = tuple(flexure.nominal for flexure in limits.flexures)
        self._smoother, self._filters = _filters(nominal, self._step, safe.half_width)
        half = len(self._smoother) // 2 + 2
        self.reach = half * self._step  # how long before and after a change the motor feels it
        # Away from the changes the motion is a parabola, and needs no knots.
        changes = np.unique(np.floor(profile.time / self._step).astype(np.int64))
        sampled = _around(changes, 2 * half)
        self._knots = np.searchsorted(sampled, _around(changes, half))
        self._time = sampled.astype(np.float64) * self._step
        arc = profile.arc_at(self._time)
        self._points = self._course.at(arc)
        before, middle, after = (self._filtered(self._points, k) for k in (-1, 0, 1))
        self.motor = Trajectory(
            time=self._time[self._knots],
            arc=np.convolve(arc, self._smoother, "same")[self._knots],
            position=(before + 4 * middle + after) / 6,
            velocity=(after - before) / (2 * self._step),
            acceleration=(before - 2 * middle + after) / self._step**2,
        )

    def cruising_states(self, slow: Bools, trouble: Floats) -> tuple[Floats, list[Complexes]]:
        """The acceleration and each axis's states at the knots, from the cruises alone.

        The slow phases, and the times with trouble, will be replaced by something that rings out.
        """
        replaced = _near(self._time, self._slow_times(slow, trouble), self._step)
        bend = np.pad(np.diff(self._points, 2, axis=0), ((1, 1), (0, 0))) / self._step**2
        acceleration = self._filtered(np.where(replaced[:, None], 0, bend), 0)
        flexures = zip(self._course.limits.flexures, acceleration.T, strict=True)
        return acceleration, [flexure.states(self.motor.time, own) for flexure, own in flexures]

    def trouble(self, slow: Bools) -> Floats:
        """The times at which the tool cruises, but some machine breaks a limit."""
        course, limits, none = self._course, self._course.limits, np.empty(0)
        rows = np.flatnonzero(~_near(self.motor.time, self._slow_times(slow, none), self.reach))
        if len(rows) == 0:
            return none
        knots, (_, states) = self.motor[rows], self.cruising_states(slow, none)
        off, velocity = knots.position - course.at(knots.arc), knots.velocity.copy()
        spread = limits.looseness(knots.velocity)
        for i, (flexure, state) in enumerate(zip(limits.flexures, states, strict=True)):
            distances = flexure.distances(knots.acceleration[:, i], state[rows])
            off[:, i] += distances[:, 0]
            spread[:, i] += np.abs(distances - distances[:, :1]).max(axis=1)
            velocity[:, i] += flexure.rate(state[rows], 1)
        segment = course.segment_at(knots.arc)
        jerk = np.diff(self.motor.acceleration, axis=0, append=0)[rows] / self._step
        lead = limits.lag * knots.velocity + limits.compliance * knots.acceleration
        loads = (
            limits.load(knots.acceleration, limits.acceleration),
            limits.load(jerk, limits.jerk),
            np.abs(lead / limits.following_error),
        )
        broken = np.column_stack(loads).max(axis=1) > course.effort[segment]
        broken |= limits.load(knots.velocity, limits.velocity) > _FEED_NOISE
        broken |= norm(velocity) > _FEED_NOISE * course.feed[segment]
        broken |= norm(off) + course.across(spread, segment) > _CRUISE_SHARE * course.band[segment]
        broken |= limits.leaves_box(knots.position + lead)
        return knots.time[np.flatnonzero(broken)]

    def _slow_times(self, slow: Bools, trouble: Floats) -> Floats:
        """(n, 2) in the order of their starts."""
        time = self._profile.time
        spans = np.column_stack(
            [np.append(time[:-1][slow], trouble), np.append(time[1:][slow], trouble)]
        )
        return spans[np.argsort(spans[:, 0], kind="stable")]

    def _filtered(self, samples: Floats, shift: int) -> Floats:
        columns = zip(samples.T, self._filters, strict=True)
        return np.column_stack(
            [np.convolve(x, taps, "same")[self._knots + shift] for x, taps in columns]
        )


def _around(indices: Ints, reach: int) -> Ints:
    """All whole numbers within reach of these rising ones, or of their successors."""
    stop = indices + reach + 2
    first = np.maximum(indices - reach, np.append(indices[0] - reach, stop[:-1]))
    return ranges(first, stop - first)[1]


def _near(time: Floats, spans: Floats, reach: float) -> Bools:
    latest = interval_of(np.append(spans[:, 0] - reach, np.inf), time)
    near: Bools = time <= np.maximum.accumulate(spans[:, 1])[latest] + reach
    return near


@lru_cache(maxsize=32)
def _filters(
    flexures: tuple[Flexure, ...], step: float, half_width: float
) -> tuple[Floats, list[Floats]]:
    """The averaging that the tool is to follow, and for each axis the taps that make it do so."""
    easing = max(sum(_EASING / abs(pole) for pole in flexure.poles) for flexure in flexures)
    smoother = np.ones(1)
    for width in (half_width, easing):
        lags = np.arange(-math.ceil(width / step) + 1, math.ceil(width / step))
        triangle = 1 - np.abs(lags) * step / width
        smoother = np.convolve(smoother, triangle / triangle.sum())
    smoother = np.pad(smoother, 2 * max(len(flexure.poles) for flexure in flexures))
    return smoother, [_inverse(flexure, smoother, step) for flexure in flexures]


def _inverse(flexure: Flexure, smoother: Floats, step: float) -> Floats:
    """The taps that come nearest, leave no ringing, and are exact under a steady acceleration."""
    if not flexure.poles:
        return smoother
    poles, steady, weights = flexure.arrays
    lags, angle = np.arange(len(smoother)) - len(smoother) // 2, np.linspace(0, np.pi, 200)
    s = 1j * angle[:, None] / step
    rings = (weights[0] / (s - poles) + (weights[0].conj() / (s - poles.conj()))).sum(axis=1) / 2
    tool = 1 + s[:, 0] ** 2 * (steady[0] - s[:, 0] * rings)
    waves = np.exp(-1j * np.outer(angle, lags))
    wanted = np.append(waves @ smoother, 0 * angle)
    given = np.vstack([tool[:, None] * waves, _EFFORT_PRICE * angle[:, None] * waves])
    nulls = np.exp(-np.outer(poles * step, lags))
    exact = np.vstack([lags**0, lags, lags**2, nulls.real, nulls.imag])
    values = np.append(
        [1, 0, smoother @ lags**2 - 2 * steady[0] / step**2], np.zeros(2 * len(poles))
    )
    system = np.block(
        [[(given.conj().T @ given).real, exact.T], [exact, np.zeros((len(exact),) * 2)]]
    )
    solved = np.linalg.lstsq(system, np.append((given.conj().T @ wanted).real, values), 1e-13)[0]
    # Far from the origin, even a tiny error in their sum would shift the path.
    taps: Floats = solved[: len(lags)] / solved[: len(lags)].sum()
    return taps


def tool_motion(motor: Trajectory, flexures: tuple[Flexure, ...], step: float) -> Trajectory:
    """The nominal tool at the motor's knots. Across long intervals, its ringing is left out."""
    position, velocity, acceleration = (x.copy() for x in motor.columns[2:])
    gaps = np.pad(np.diff(motor.time), 1)
    dense = np.maximum(gaps[:-1], gaps[1:]) < 3 * step
    for i, flexure in enumerate(each.nominal for each in flexures):
        states = flexure.states(motor.time, motor.acceleration[:, i])
        position[:, i] += flexure.distances(motor.acceleration[:, i], states)[:, 0]
        velocity[:, i] += flexure.rate(states, 1) * dense
        acceleration[:, i] += flexure.rate(states, 2) * dense
    return Trajectory(motor.time, motor.arc, position, velocity, acceleration)
