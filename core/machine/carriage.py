"""One whole axis, simulated for every machine of its set: the motor, and the tool on its modes."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.machine.dynamics import Servo, memory
from precontour.core.machine.model import Axis, Mode
from precontour.core.machine.variants import Drive, variants_of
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
    """From the motor's second differences. The motor is taken as straight between substeps."""
    time = np.arange(1, math.ceil(max(map(ringing_time, sets)) / step) + 2, dtype=np.float64) * step
    return Filters(np.stack([ringing(modes, time) for modes in sets]) / step)


class Carriage:
    """In equilibrium at `start`, and fed its command a run of rows at a time."""

    def __init__(self, axis: Axis, step: float, substeps: int, start: float) -> None:
        variants, rest = variants_of(axis), start + axis.standing_error
        self._drives = [_Motor(drive, step, substeps, start, rest) for drive in variants.drives]
        self._filters = _mode_filters(variants.modes, step / substeps) if axis.modes else None
        history = self._filters.taps + 1 if self._filters else 0
        self._past = np.full((len(self._drives), history), rest)

    def advance(self, command: Floats) -> Positions:
        """At the end of each substep, from the previous row to the last of these."""
        each = [drive.advance(command) for drive in self._drives]
        motors = each[0][None] if len(each) == 1 else np.stack(each)
        if self._filters is None:
            return Positions(motors, motors)
        whole = np.hstack([self._past, motors])
        self._past = whole[:, motors.shape[1] :]
        bends = np.diff(whole, 2)
        tools = [self._filters(bend) + motor for bend, motor in zip(bends, motors, strict=True)]
        return Positions(motors, tools[0] if len(tools) == 1 else np.vstack(tools))


class _Motor:
    """A servo whose motion comes a little later or sooner than its loop says."""

    def __init__(self, drive: Drive, step: float, substeps: int, start: float, rest: float) -> None:
        self._servo = Servo(drive.loop, step, substeps, start)
        self._shift = drive.later / step * substeps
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
