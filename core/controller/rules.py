"""What blocks must keep to, on one controller and one machine."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.controller.planners import PlannerModel
from precontour.core.controller.planners.motion import SERVO_STEP
from precontour.core.machine import Axis, Machine
from precontour.core.machine.carriage import axis_memory

CHORD_ERROR = 0.06  # of the band, at the tool
_LEAST_GAIN = 0.5  # however much a loop smooths, the command keeps near its chords
_RETIMED = 0.35  # of a block's error, that the planner's re-timing moves to any other frequency
_DURATIONS = np.geomspace(1e-4, 100, 241)  # s


@dataclass(frozen=True, eq=False)
class BlockRules:
    machine: Machine
    axes: str
    planner: PlannerModel
    known: bool  # the model is that of this very controller
    block_time: float  # s; the shortest block
    longest_block: float
    grid: Floats  # mm on each axis: blocks end on multiples of it
    fine_grid: Floats  # the same, where the last digit that the controller reads is needed
    stops_for_power: bool = False  # the controller comes to rest to change S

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
    def rate_period(self) -> float:
        """Seconds over which speed and acceleration are measured.

        A motor with no loop takes every step in speed that its planner makes, in any program. So
        its rates are taken over the time for which that planner holds a speed.
        """
        rigid = not all(self.machine.axes[axis].loop for axis in self.axes)
        return max(self.machine.period, SERVO_STEP, rigid * self.planner.ramp_step)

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
