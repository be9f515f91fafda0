"""What a plan may use when its command passes through a planner.

The planner's own limits bind the command inside the optimization. What is left to say here is how
the steps between blocks show in the motor, and what blocks take of the band.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import Floats, norm, steps, unit
from precontour.core.controller.planners.motion import SERVO_STEP
from precontour.core.controller.rules import CHORD_ERROR, BlockRules
from precontour.core.errors import InputError, NoResultError
from precontour.core.machine import Loop
from precontour.core.machine.inversion import inverse_of
from precontour.core.planning.bends import PlannerLimits
from precontour.core.planning.limits import Limits, chord_share, table_limits, within_chord_error

_STRAIGHT = 0.4  # of the kink that a planner overlooks
_LEAST_TURNING = 0.01  # of its acceleration, that it must allow across the path
_LASTING = 0.8  # of the command's peak after a step in jerk; the rest is over too soon to matter
# The plan knows its command only to first order, and a planner re-times a little near its limits.
# What that costs depends on the machine's peak gain: it smooths, overshoots or resonates.
_PEAK_GAINS = 1.0, 1.25, 5.0
_STRAIGHT_HEADROOM = 0.94, 0.94, 0.85  # of the planner's acceleration
_BEND_HEADROOM = 1.0, 0.92, 0.82
# Shares of the band.
_RETIMING_ERROR = 0.11, 0.22, 0.25
_MODEL_RESERVE = 0.05
_BLOCK_ERROR = 0.2  # at most, of the shortest block
_DOUBT_ERROR = 0.25  # at most
_LEAST_BAND = 0.15
# Re-timing makes the tool overshoot its speed and its jerk a little.
_CRUISE_RESERVE, _FEED_RESERVE, _JERK_SHARE = 0.0002, 0.002, 0.9
_GRAIN = 0.85  # of the shortest block
_SMOOTHING_BLOCKS = (0, 2, 3, 4, 6)
_SHORT_LEAD = 1.5  # corner times; more smoothing then costs more of the band than it gains


@dataclass(frozen=True, eq=False)
class Allowance:
    rules: BlockRules

    @property
    def limits(self) -> Limits:
        return self._best[0]

    @property
    def smoothing(self) -> float:
        """s; half-width of the averaging that keeps the command's speed continuous."""
        return self._best[1]

    def cost_of_rapids(self, points: Floats) -> float:
        """About how many seconds longer they take when planned."""
        limits, planner, move = self.limits, self.rules.planner, steps(points)
        length, way = norm(move), unit(move)

        def seconds(acceleration: Floats, velocity: Floats) -> float:
            rate = 1 / limits.load(way, acceleration)
            peak = np.minimum(1 / limits.load(way, velocity), np.sqrt(length * rate)).clip(1e-9)
            return float((length / peak + peak / rate).sum())

        each = 2 * limits.corner_time + (limits.acceleration / limits.jerk).max() + _lead_of(limits)
        longer = seconds(limits.acceleration, limits.velocity)
        return longer - seconds(planner.acceleration, planner.velocity) + float(each) * len(move)

    @cached_property
    def _best(self) -> tuple[Limits, float]:
        """The smoothing, among a few, that lets the tool take a corner fastest."""
        rules, options = self.rules, []
        for blocks in _SMOOTHING_BLOCKS:
            smoothing = blocks * rules.block_time
            limits = _limits(rules, rules.axes, smoothing)
            if rules.axes == "xyz":
                # A slow Z axis must not hold back the moves that do not use it.
                level = _limits(rules, "xy", smoothing)
                band = min(limits.band, level.band)
                limits = replace(limits, band=band, level=replace(level, band=band))
            if limits.room > _LEAST_BAND * rules.machine.band:
                options.append((limits, smoothing))
                level = limits.level or limits
                if _lead_of(level) < _SHORT_LEAD * level.corner_time:
                    break
        if not options:
            cause = "steps, chords, friction, backlash and offsets leave no room in the tolerance"
            raise NoResultError(cause, "Write a table instead of G-code, or widen the tolerance")
        return max(options, key=lambda option: _agility(option[0].level or option[0]))


def model_reserve(rules: BlockRules) -> float:
    """mm that verification keeps free, for what the model of the planner misses.

    Where the work zero may lie between two steps, the whole path may be off by half of one.
    """
    stated = [rules.machine.axes[axis].step_offset is not None for axis in rules.axes]
    offset = float(norm(np.where(stated, 0, rules.steps) / 2)) * bool(rules.planner.ramp_step)
    return max(_MODEL_RESERVE * rules.machine.band, offset)


def _agility(limits: Limits) -> float:
    """Speed in a corner goes with the root of the band, and the command must prepare for it."""
    return math.sqrt(limits.room) / (limits.corner_time + _lead_of(limits))


def _lead_of(limits: Limits) -> float:
    return float(limits.planner.lead.max()) if limits.planner else 0.0


def _limits(rules: BlockRules, axes: str, smoothing: float) -> Limits:
    machine, step = rules.machine, rules.block_time
    # The controller commands its loops at its own rate, however coarse a table's rows may be.
    limits = table_limits(replace(machine, period=min(machine.period, SERVO_STEP)), axes)
    loops = [machine.axes[axis].loop for axis in axes]
    planner = _planner_limits(rules, axes, smoothing, limits.lag)
    ripple = np.array([_ripple(rules, axis) for axis in axes])
    acceleration = np.minimum(
        limits.acceleration / ripple, planner.along_straight * planner.acceleration
    )
    standing = float(norm(np.array([machine.axes[axis].standing_error for axis in axes])))
    room = max(limits.room, _LEAST_BAND * machine.band)
    # Joints lie outside the command, so a chord is off by less than its whole sag.
    chord = np.array([chord_share(loop, step) for loop in loops]) * step**2 / 12
    acceleration = within_chord_error(acceleration, chord, _BLOCK_ERROR * room)
    # A planner that is not known may round the joints, or it may not.
    doubt = 0.0 if rules.known else planner.across_bend * step**2 / 16
    acceleration = np.minimum(acceleration, _DOUBT_ERROR * room / max(doubt, 1e-30))
    # This keeps the sampling in step with what the planner's limits will allow.
    turned = planner.across_bend * planner.acceleration / np.maximum(planner.lead, 1e-9)
    jerk = np.minimum.reduce([_JERK_SHARE * limits.jerk, acceleration / step, turned])
    velocity = rules.top_speed[: len(axes)] * (1 - _FEED_RESERVE)
    velocity = np.maximum(velocity - np.abs(limits.lag) * acceleration, velocity / 2)

    # Errors of separate origin seldom peak together.
    scattered = [
        CHORD_ERROR * machine.band,
        _by_gain(rules, _RETIMING_ERROR) * (machine.band - limits.band + limits.room),
        norm(chord * acceleration),
        norm(np.maximum(rules.grid, rules.steps)[: len(axes)]) / 2,
    ]
    lost = model_reserve(rules) + norm(np.array(scattered))
    lost += acceleration.max() * (doubt + _LASTING * planner.across_bend * smoothing**2 / 12)
    return replace(
        limits,
        # Blocks take up an offset, but for their ends: those are the program's own points.
        band=limits.band - max(float(lost), standing),
        velocity=velocity,
        acceleration=acceleration,
        jerk=jerk,
        cruise_reserve=_CRUISE_RESERVE,
        feed_reserve=_FEED_RESERVE,
        planner=planner,
        grain=_GRAIN * step,
    )


def _planner_limits(rules: BlockRules, axes: str, smoothing: float, lag: Floats) -> PlannerLimits:
    model, step = rules.planner, rules.block_time
    weakest = float(model.acceleration.min())
    if model.turning(step) < _LEAST_TURNING * weakest:
        raise InputError(
            "with so small a junction_deviation, the controller all but stops at every block",
            "Raise it ($11 is 0.01 as shipped), or write a table (-f pt)",
        )
    leads = [_lead(rules.machine.axes[axis].loop, step, smoothing) for axis in axes]
    return PlannerLimits(
        acceleration=model.acceleration[: len(axes)],
        lead=_LASTING * np.array(leads),
        lag=lag,
        blends=model.curve_share < 1,
        along_straight=_by_gain(rules, _STRAIGHT_HEADROOM),
        along_bend=_by_gain(rules, _BEND_HEADROOM) * model.curve_share,
        corexy=rules.machine.is_corexy(axes),
        across_bend=min(model.turning(step) / weakest, 1.0),
        across_straight=min(_STRAIGHT * model.free_kink / (step * weakest), 1.0),
    )


def _by_gain(rules: BlockRules, values: tuple[float, ...]) -> float:
    return float(np.interp(rules.peak_gain, _PEAK_GAINS, values))


def _ripple(rules: BlockRules, axis: str) -> float:
    """The motor's peak acceleration over its mean, when the speed steps once a block."""
    own, step = rules.machine.axes[axis], rules.block_time
    bunched = max(step / rules.rate_period, 1.0) - 1
    if own.loop:
        return 1.05 + abs(own.loop.ka) * bunched + chord_share(replace(own.loop, ka=0.0), step)
    # No step in speed is steeper than the planner's own limit.
    steepest = rules.planner.acceleration[rules.axes.index(axis)] / own.max_acceleration
    return 1.0 if steepest <= 1 and not rules.planner.ramp_step else 1.1 + bunched


def _lead(loop: Loop | None, step: float, smoothing: float) -> float:
    """Seconds: the most that a unit step in the motor's jerk adds to the command's acceleration."""
    if loop is None:
        return 0.0
    # A delay shifts the command in time, which asks nothing of the planner.
    taps = inverse_of(replace(loop, delay=0.0, friction=0.0), step, "cubic", smoothing).motion
    return float(np.abs(np.cumsum(taps)).max()) * step
