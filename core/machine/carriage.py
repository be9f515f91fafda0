"""One whole axis, simulated for every machine of its set: motor, gap, and the tool on its modes."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.machine.dynamics import Servo, memory
from precontour.core.machine.model import Axis, Loop, Mode
from precontour.core.machine.variants import variants_of
from precontour.core.numerics.convolution import Filters

_DECAYS = 10  # time constants after which ringing is taken to be over
_LONGEST_RINGING = 120.0  # s


@dataclass(frozen=True, eq=False)
class Positions:
    """One row for each variant, the nominal one first, and a column for each substep."""

    motors: Floats
    tools: Floats


def ringing_time(modes: tuple[Mode, ...]) -> float:
    """Seconds after which these modes have rung out."""
    slowest = min((2 * math.pi * mode.frequency * mode.damping for mode in modes), default=math.inf)
    return min(_DECAYS / slowest, _LONGEST_RINGING)


@lru_cache(maxsize=64)
def axis_memory(axis: Axis) -> float:
    """Seconds after which every variant has forgotten a command."""
    variants = variants_of(axis)
    loops = max(memory(drive.loop) for drive in variants.drives)
    return loops + axis.varies.delay + max(map(ringing_time, variants.modes))


def ringing(modes: tuple[Mode, ...], time: Floats) -> Floats:
    """The tool minus the motor, this long after the motor's speed has stepped up by 1."""
    total = np.zeros(len(time))
    for mode in modes:
        rate, damping = 2 * math.pi * mode.frequency, mode.damping
        turns = rate * math.sqrt(1 - damping**2) * time / math.pi
        total -= mode.share * time * np.sinc(turns) * np.exp(-damping * rate * time)
    return total


@lru_cache(maxsize=32)
def _mode_filters(sets: tuple[tuple[Mode, ...], ...], step: float) -> Filters:
    """From the carriage's second differences. It is taken as straight between substeps."""
    time = np.arange(1, math.ceil(max(map(ringing_time, sets)) / step) + 2, dtype=np.float64) * step
    return Filters(np.stack([ringing(modes, time) for modes in sets]) / step)


class Carriage:
    """In equilibrium at `start`, and fed its command a run of rows at a time."""

    def __init__(self, axis: Axis, step: float, substeps: int, start: float) -> None:
        variants, rest = variants_of(axis), start + axis.standing_error
        self._drives = [(drive.loop, drive.later) for drive in variants.drives]
        self._motors = {
            key: _Motor(*key, step, substeps, start, rest) for key in dict.fromkeys(self._drives)
        }
        gaps = np.array([(drive.backlash, drive.side) for drive in variants.drives])
        self._half_gaps = gaps[:, :1] * axis.backlash / 2
        self._standing = rest + gaps[:, 1:] * self._half_gaps
        self._filters = _mode_filters(variants.modes, step / substeps) if axis.modes else None
        history = self._filters.taps + 1 if self._filters else 0
        self._past = self._standing.repeat(history, axis=1)
        self.start: Floats = self._standing.ravel().repeat(len(variants.modes))  # of each tool

    def advance(self, command: Floats) -> Positions:
        """At the end of each substep, from the previous row to the last of these."""
        found = {key: motor.advance(command) for key, motor in self._motors.items()}
        each = [found[key] for key in self._drives]
        carriages = motors = each[0][None] if len(each) == 1 else np.stack(each)
        if self._half_gaps.any():
            carriages = pushed(motors, self._half_gaps, self._standing)
            self._standing = carriages[:, -1:]
        if self._filters is None:
            return Positions(motors, carriages)
        whole = np.hstack([self._past, carriages])
        self._past = whole[:, motors.shape[1] :]
        bends = np.diff(whole, 2)
        tools = [self._filters(bend) + own for bend, own in zip(bends, carriages, strict=True)]
        return Positions(motors, tools[0] if len(tools) == 1 else np.vstack(tools))


def pushed(motors: Floats, half_gaps: Floats, start: Floats) -> Floats:
    """Where carriages stand that these motors, one to a row, drive through their gaps.

    Each sample confines its carriage to a range. Two such steps in turn are again one, so the
    ranges are joined by doubling.
    """
    low, high, back = motors - half_gaps, motors + half_gaps, 1
    while back < motors.shape[1] and (low[:, back:] < high[:, back:]).any():
        later = low[:, back:], high[:, back:]
        low[:, back:], high[:, back:] = low[:, :-back].clip(*later), high[:, :-back].clip(*later)
        back *= 2
    carriages: Floats = np.clip(start, low, high)
    return carriages


class _Motor:
    """A servo whose motion comes a little later or sooner than its loop says."""

    def __init__(
        self, loop: Loop | None, later: float, step: float, substeps: int, start: float, rest: float
    ) -> None:
        self._servo = Servo(loop, step, substeps, start)
        self._shift = later / step * substeps
        self._past = np.full(math.ceil(abs(self._shift)) * 2 + 2, rest)

    def advance(self, command: Floats) -> Floats:
        position = self._servo.advance(command)
        if not self._shift:
            return position
        whole = np.concatenate([self._past, position])
        self._past = whole[len(position) :]
        index = np.arange(len(whole), dtype=np.float64)
        now = index[len(self._past) :]
        once, twice = (np.interp(now - k * abs(self._shift), index, whole) for k in (1, 2))
        # The future is not known yet, so an earlier axis is extrapolated by a parabola.
        shifted: Floats = once if self._shift > 0 else 3 * (position - once) + twice
        return shifted
