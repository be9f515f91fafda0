"""What blocks must keep to, on one controller and one machine."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from precontour.core.arrays import Bools, Floats, steps, unit
from precontour.core.contour import Contour
from precontour.core.controller.planners import Grbl, PlannerModel
from precontour.core.controller.planners.board import Board
from precontour.core.controller.planners.motion import SERVO_STEP
from precontour.core.controller.settling import reach_of, unsettled
from precontour.core.machine import Axis, Machine
from precontour.core.machine.carriage import axis_memory
from precontour.core.numerics.lookahead import along

CHORD_ERROR = 0.06  # of the band, at the tool
_LEAST_GAIN = 0.5  # however much a loop smooths, the command keeps near its chords
_RETIMED = 0.35  # of a block's error, that the planner's re-timing moves to any other frequency
_RUN_IN, _LONGEST_CREEP = 0.02, 0.5  # s
STEPPING = 0.8  # of the highest step rate; the rest of the processor reads lines
_LONGEST_SHORT = 8
_DURATIONS = np.geomspace(1e-4, 100, 241)  # s


@dataclass(frozen=True, eq=False)
class BlockRules:
    machine: Machine
    axes: str
    planner: PlannerModel
    known: bool  # the model is that of this very controller
    block_time: float  # s; the shortest block
    longest_block: float
    line_size: float  # bytes of a long block
    grid: Floats  # mm on each axis: blocks end on multiples of it
    nudge: Floats  # mm by which they end beside it, so that half a step of offset makes no tie
    fine_grid: Floats  # the same, where the last digit that the controller reads is needed
    stops_for_power: bool = False  # the controller comes to rest to change S
    timed: bool = False  # blocks state their times, and not feeds

    @cached_property
    def steps(self) -> Floats:
        return steps_of(self.machine, self.axes)

    @cached_property
    def bandwidth(self) -> float:
        """rad/s at which the quickest loop or mode turns an error of place into one of speed."""
        axes = [self.machine.axes[axis] for axis in self.axes]
        loops = [axis.loop.kp**0.5 for axis in axes if axis.loop]
        return max([1.0, *loops, *(2 * np.pi * m.frequency for axis in axes for m in axis.modes)])

    @cached_property
    def response(self) -> float:
        """Seconds in which the slowest tool's speed follows that of its command."""
        axes = [self.machine.axes[axis] for axis in self.axes]
        loops = [np.pi / axis.loop.kp**0.5 + axis.loop.delay for axis in axes if axis.loop]
        modes = [1 / mode.frequency for axis in axes for mode in axis.modes]
        return float(max([2 * self.rate_period, 2 * self.block_time, *loops, *modes]))

    @cached_property
    def memory(self) -> float:
        """Seconds after which every machine of the set has forgotten a command."""
        return max(axis_memory(self.machine.axes[axis]) for axis in self.axes)

    @cached_property
    def unsettled(self) -> Floats:
        """(2, n) time since a rapid ended, and the most that any tool is still off then."""
        return unsettled(self.machine, self.axes)

    @cached_property
    def reach(self) -> tuple[float, ...]:
        """mm on X, Y and Z by which the motors go to either side, to take up their gaps."""
        own = dict(zip(self.axes, reach_of(self.machine, self.axes, self.ideal), strict=True))
        return tuple(float(own.get(axis, 0)) for axis in "xyz")

    @cached_property
    def rate_period(self) -> float:
        """Seconds over which speed and acceleration are measured.

        A motor with no loop takes every step in speed that its planner makes, in any program. So
        its rates are taken over the time for which that planner holds a speed.
        """
        rigid = not all(self.machine.axes[axis].loop for axis in self.axes)
        return max(self.machine.period, SERVO_STEP, rigid * self.planner.ramp_step)

    @cached_property
    def ideal(self) -> PlannerModel:
        """The planner with a queue that is always full."""
        planner = self.planner
        return replace(planner, board=Board()) if isinstance(planner, Grbl) else planner

    @cached_property
    def origin(self) -> Floats:
        """mm from a point of the grid to the work zero."""
        return np.array([self.machine.axes[axis].step_offset or 0.0 for axis in self.axes])

    @property
    def run_in(self) -> float:
        """Seconds for which the first block creeps, while the controller's queue fills."""
        return 0.0 if isinstance(self.planner, Grbl) else _RUN_IN

    def priming(self, speed: float) -> Floats:
        """Seconds for blocks of one step, out and back, that fill a board's queue after a stop."""
        return (
            self.planner.creep(speed, self.line_size)
            if isinstance(self.planner, Grbl)
            else np.zeros(0)
        )

    def creeps(self, wait: float, length: float) -> bool:
        """Whether that block can take this wait too, in a span of this length.

        LinuxCNC runs a rapid at half of its acceleration if a dwell follows.
        """
        is_smooth = not (self.timed or self.planner.ramp_step or self.steps.any())
        return (
            self.known and is_smooth and wait < _LONGEST_CREEP and bool(length > self.machine.band)
        )

    @cached_property
    def top_speed(self) -> Floats:
        """Of each motor, at which the controller can still read lines between its steps."""
        stepped = self.planner.stepped_velocity if isinstance(self.planner, Grbl) else np.inf
        return np.minimum(self.planner.velocity, STEPPING * stepped)

    def outruns(self, contour: Contour, share: float = 1.0) -> Bools:
        """The segments that get beyond this share of the steps a second that a board gives."""
        if not isinstance(planner := self.planner, Grbl):
            return np.zeros(len(contour.feed), dtype=bool)
        way = planner.of_motors(unit(steps(contour.points)))[:, : len(self.axes)]
        # A rapid gathers speed on its own, and a cut over all of its lines.
        rapid = np.isinf(contour.feed)
        stretch = np.cumsum(rapid | np.roll(rapid, 1))
        run = np.bincount(stretch, steps(contour.arc))[stretch]
        reached = np.sqrt(run * along(way, planner.acceleration).clip(max=1e12))
        speed = np.minimum(np.minimum(contour.feed, reached), along(way, planner.velocity))
        return np.asarray((np.abs(way) * speed[:, None] > share * planner.stepped_velocity).any(1))

    def is_too_fast(self, contour: Contour) -> bool:
        return bool(self.outruns(contour).any())

    def shortest_block(self, velocity: Floats) -> Floats:
        """Seconds, at these (n, axes) velocities."""
        if not isinstance(self.planner, Grbl):
            return np.full(len(velocity), self.block_time)
        sustained = self.planner.shortest_block(velocity, self.line_size)
        return sustained.clip(self.block_time, _LONGEST_SHORT * self.block_time)

    def sag(self, seconds: Floats) -> Floats:
        """How far blocks of these durations may be from the command."""
        return np.interp(seconds, _DURATIONS, self._sags)

    def longest_for(self, acceleration: Floats) -> Floats:
        """The duration of the chord that has that sag, under this acceleration."""
        return np.interp(-acceleration, -8 * self._sags / _DURATIONS**2, _DURATIONS)

    @property
    def peak_gain(self) -> float:
        """The most by which any axis magnifies its command, at any frequency."""
        return float(self._gains[-1])

    @cached_property
    def _sags(self) -> Floats:
        least = max(_LEAST_GAIN, _RETIMED * self.peak_gain)
        sags: Floats = CHORD_ERROR * self.machine.band / self._gains.clip(least)
        return sags

    @cached_property
    def _gains(self) -> Floats:
        """Blocks shake the machine at their own rate and its multiples, where it may resonate."""
        gains = [_gain(self.machine.axes[axis], 2 * np.pi / _DURATIONS) for axis in self.axes]
        most: Floats = np.maximum.accumulate(np.max(gains, axis=0))
        return most


def steps_of(machine: Machine, axes: str) -> Floats:
    """mm for each step; 0 on an axis that states none."""
    return np.array([1 / (machine.axes[axis].steps_per_mm or np.inf) for axis in axes])


def _gain(axis: Axis, frequency: Floats) -> Floats:
    """From the command to the tool, with the modes as high as they may be."""
    s, carried = 1j * frequency, np.ones(len(frequency), complex)
    for mode in axis.modes:
        natural = 2 * np.pi * mode.frequency * (1 + axis.varies.frequency)
        carried -= mode.share * s**2 / (s**2 + 2 * mode.damping * natural * s + natural**2)
    if axis.loop:
        carried *= np.polyval(axis.loop.numerator, s) / np.polyval(axis.loop.denominator, s)
    return np.abs(carried)
