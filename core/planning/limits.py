"""What a plan may use: the machine's limits, less what the output format needs kept back."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import Bools, Complexes, Floats, Ints, norm, row_max
from precontour.core.machine import Loop, Machine
from precontour.core.machine.flexure import Flexure, crossed_gap, flexure_of
from precontour.core.numerics.lookahead import on_motors
from precontour.core.planning.bends import PlannerLimits

# The plan stays this far inside the limits, for what inversion and rounding add.
_ACCELERATION_HEADROOM = 0.995
_JERK_HEADROOM = 0.98
_BAND_HEADROOM = 0.985
_SPREAD_SHARE = 0.8  # of the band, that the differences between the machines may fill
_UNMODELLED_SHARE = 0.25  # at most, for what the small model of the set leaves out
_RINGS = 0.4  # the damping below which a pole rings
_RINGING_TURN = 0.75, 1.4  # rad between two nodes: for rows, and for blocks
MOST_SLIDE = 2.0  # bands along the path, for a tool that rings
_SLOW_FEED = 7.0  # mm/s
_RAMP_PERIODS = 1.5  # rows cannot express a quicker rise to full acceleration


@dataclass(frozen=True, eq=False)
class Limits:
    """Limits on the planned motion of the motors. Arrays have one entry for each axis."""

    band: float
    velocity: Floats
    acceleration: Floats
    jerk: Floats
    following_error: Floats
    # The first terms of the inverse loop: command - position ≈ lag v + compliance a.
    lag: Floats
    compliance: Floats
    flexures: tuple[Flexure, ...]  # how each axis's tools move about its nominal motor
    gap: Floats  # mm of backlash that each motor crosses when its axis turns back
    gap_doubt: Floats  # mm by which that may be more or less
    corexy: bool = False  # the first two axes share their motors
    grain: float = 0.0  # s; the output shows nothing of a plan that is finer
    takes_up: bool = False  # the carriages start anywhere in their gaps
    # Shares of the feed that are kept back: always, and also wherever the tool does not cruise.
    cruise_reserve: float = 0.0
    feed_reserve: float = 0.0
    rest_after: float = math.inf  # s for which ringing may fade before the next motion starts
    box: Floats | None = None  # (2, axes) the lowest and the highest command allowed
    planner: PlannerLimits | None = None  # for a command that passes through one
    level: "Limits | None" = None  # what applies instead where only the first two axes move

    @cached_property
    def text(self) -> str:
        """What tells these limits from others."""
        return repr(self)

    @cached_property
    def corner_time(self) -> float:
        """Half the time that the sharpest corner that needs no slowing takes inside the band."""
        by_acceleration = (6 * self.band / self.acceleration.min()) ** (1 / 2)
        return float(max(by_acceleration, (6 * self.band / self.jerk.min()) ** (1 / 3)))

    @cached_property
    def room(self) -> float:
        """What is left of the band at rest, on every machine of the set."""
        return self.band - float(norm(self.looseness(0 * self.velocity)))

    @property
    def astray(self) -> float:
        """How far the tool may be from where its plan says that it is along the path."""
        return self.band * (1 + MOST_SLIDE * (len(self.poles) > 0))

    @property
    def has_modes(self) -> bool:
        return any(flexure.modes for flexure in self.flexures)

    @cached_property
    def poles(self) -> Complexes:
        return np.array([pole for flexure in self.flexures for pole in flexure.poles], complex)

    @cached_property
    def ringing_step(self) -> float:
        """The longest step over which little of any ringing can hide."""
        rings = self.poles[-self.poles.real < _RINGS * np.abs(self.poles)]
        if len(rings) == 0:
            return self.corner_time if self.has_modes else math.inf
        step = _RINGING_TURN[self.grain > 0] / float(np.abs(rings).max())
        return min(max(step, self.corner_time / 6), self.corner_time)

    @cached_property
    def spread(self) -> Floats:
        """s²: how far a steady acceleration puts some machine's tool from the nominal one."""
        return np.array([flexure.spread for flexure in self.flexures])

    @cached_property
    def steady_acceleration(self) -> Floats:
        """What the whole set can be given across the path, for long."""
        room = _SPREAD_SHARE * self.room
        return within_chord_error(self.acceleration, self.spread + 1e-30, max(room, self.band / 20))

    def looseness(self, velocity: Floats) -> Floats:
        """How far gaps, and friction and delay that vary, can put each axis off at these speeds."""
        slack, drift = np.array([(f.slack, f.drift) for f in self.flexures]).T
        loose: Floats = slack + drift * np.abs(velocity)
        return loose

    def load(self, rates: Floats, limit: Floats) -> Floats:
        """The largest share of its limit that each of these asks of a motor. It is never 0."""
        return row_max(np.abs(on_motors(rates / limit, self.corexy))).clip(1e-300)

    def leaves_box(self, command: Floats) -> Bools:
        if self.box is None:
            return np.zeros(len(command), dtype=bool)
        beyond = np.maximum(self.box[0] - command, command - self.box[1])
        leaves: Bools = beyond.max(axis=1) > self.band / 1000
        return leaves

    def reserve_of(self, feed: Floats) -> Floats:
        """`feed_reserve`, and more of a slow feed, where the same overshoot counts for more."""
        return self.feed_reserve * (1 + _SLOW_FEED / np.maximum(feed, 1.0))

    def of_axes(self, columns: Ints) -> "Limits":
        if self.level and columns.max() < 2:
            return self.level.of_axes(columns)
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        arrays = {k: v[..., columns] for k, v in values if isinstance(v, np.ndarray)}
        flexures = tuple(self.flexures[column] for column in columns)
        corexy = self.corexy and columns[:2].tolist() == [0, 1]
        planner = self.planner and self.planner.of_axes(columns, corexy)
        return replace(self, flexures=flexures, planner=planner, corexy=corexy, **arrays)  # type: ignore[arg-type]


def table_limits(machine: Machine, axes: str) -> Limits:
    """For a controller that plays rows as they are."""
    loops = [machine.axes[axis].loop for axis in axes]
    acceleration = machine.limit("max_acceleration", axes) * _ACCELERATION_HEADROOM
    # Between rows the tool follows the chord, as far as the loop passes the command straight on.
    chord = np.array([chord_share(loop, machine.period) for loop in loops]) * machine.period**2 / 8
    acceleration = within_chord_error(acceleration, chord, 0.25 * machine.band)
    flexures = tuple(flexure_of(machine.axes[a], machine.period, machine.band) for a in axes)
    unmodelled = np.array([flexure.unmodelled for flexure in flexures]) + 1e-30
    acceleration = within_chord_error(acceleration, unmodelled, _UNMODELLED_SHARE * machine.band)
    lost = norm(chord * acceleration) + norm(unmodelled * acceleration)
    ramp = acceleration / (_RAMP_PERIODS * machine.period)
    lag, compliance, steady = np.array([_inverse_terms(loop) for loop in loops]).T
    following_error = machine.limit("max_following_error", axes)
    # A heavier machine, or a later one, is farther from its command.
    varies = [machine.axes[axis].varies for axis in axes]
    farther = 1 + np.array([each.mass for each in varies])
    steady += [
        f.slack + f.drift * v
        for f, v in zip(flexures, machine.limit("max_velocity", axes), strict=True)
    ]
    gap = np.array([crossed_gap(machine.axes[axis], machine.band) for axis in axes])
    return Limits(
        band=machine.band * _BAND_HEADROOM - float(lost),
        velocity=machine.limit("max_velocity", axes),
        acceleration=acceleration,
        jerk=np.minimum(machine.limit("max_jerk", axes) * _JERK_HEADROOM, ramp),
        following_error=np.maximum(
            (following_error * 0.97 - steady) / farther, following_error / 10
        ),
        lag=lag,
        compliance=compliance,
        flexures=flexures,
        gap=gap,
        gap_doubt=gap * [each.backlash for each in varies],
        corexy=machine.is_corexy(axes),
    )


def within_chord_error(acceleration: Floats, chord: Floats, allowed: float) -> Floats:
    """Lowered until chord × acceleration is within `allowed`. The worst axes give way first."""
    errors = np.sort(chord * acceleration)
    for count, error in enumerate(errors):
        left = allowed**2 - float(np.sum(errors[:count] ** 2))
        if error > (each := math.sqrt(left / (len(errors) - count))):
            return np.minimum(acceleration, each / chord)
    return acceleration


def chord_share(loop: Loop | None, step: float) -> float:
    """How much of the corners of a command with this step reaches the tool, from 0 to about 1."""
    if loop is None:
        return 1.0
    return abs(loop.ka) + abs(loop.kd + loop.kv) * step / 2 + loop.kp * step**2 / 12


def _inverse_terms(loop: Loop | None) -> tuple[float, float, float]:
    """The following error for each unit of speed and of acceleration, and from friction."""
    if loop is None:
        return 0.0, 0.0, 0.0
    lag = -loop.kv / loop.kp
    compliance = (1 - loop.ka - lag * (loop.kd + loop.kv)) / loop.kp
    compliance += lag * loop.delay + loop.delay**2 / 2
    return lag + loop.delay, compliance, abs(loop.friction) / loop.kp + abs(loop.standing_error)
