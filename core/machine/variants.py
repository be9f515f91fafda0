"""The members of the set that an axis's `varies` describes, finely enough to stand for all."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from precontour.core.machine.model import Axis, Loop, Mode

# Ringing changes with frequency on the scale of the damping. Between steps of this share of it,
# under 1% of the ringing can hide.
_FREQUENCY_STEP = 0.25
_MOST_FREQUENCIES = 64  # on either side of the nominal one
_MOST_MASSES = 32
_WEIGHED = ("kp", "kd", "ki", "kv", "ka", "friction", "offset")


@dataclass(frozen=True)
class Drive:
    """One variant of an axis's motor."""

    loop: Loop | None
    mass: float = 1.0  # factors
    friction: float = 1.0
    later: float = 0.0  # s, on top of the nominal delay
    backlash: float = 1.0  # factor
    side: float = 0.0  # of the gap at which the carriage starts: -1, 1, or 0 for the middle


@dataclass(frozen=True)
class Variants:
    """Every drive with every set of modes. The nominal ones come first."""

    drives: tuple[Drive, ...]
    modes: tuple[tuple[Mode, ...], ...]

    def __len__(self) -> int:
        return len(self.drives) * len(self.modes)

    def describe(self, index: int) -> str:
        """How one variant differs from the nominal axis, such as "at 32.4 Hz"."""
        drive, modes = self.drives[index // len(self.modes)], self.modes[index % len(self.modes)]
        changes = [
            f"{abs(factor - 1) * 100:.3g}% {'more' if factor > 1 else 'less'} {name}"
            for name in ("mass", "friction", "backlash")
            if (factor := getattr(drive, name)) != 1
        ]
        if drive.later:
            changes.append(
                f"{abs(drive.later) * 1e3:.3g} ms {'more' if drive.later > 0 else 'less'} delay"
            )
        changes += ["its carriage starting at one end of the gap"] * bool(
            drive.side and not changes
        )
        rings = " and ".join(f"{mode.frequency:.1f}" for mode in modes)
        parts = [f"at {rings} Hz"] * (modes != self.modes[0])
        return " ".join(parts + [f"with {' and '.join(changes)}"] * bool(changes))


@lru_cache(maxsize=64)
def variants_of(axis: Axis) -> Variants:
    return Variants(_drives(axis), _modes(axis))


def _drives(axis: Axis) -> tuple[Drive, ...]:
    """The error is close to linear in friction, delay and gap, so their ends are the worst."""
    loop, varies = axis.loop, axis.varies
    spans = (
        varies.friction if loop and loop.friction else 0.0,
        varies.delay,
        varies.backlash if axis.backlash else 0.0,
        float(axis.backlash > 0),
    )
    corners = product(_masses(loop, varies.mass), *((-span, span) for span in spans))
    # A carriage that lands half-way through the range can ring the most.
    halves = [(0.0, 0.0, 0.0, way * spans[2] / 2, 0.0) for way in (-1, 1) if axis.modes]
    return tuple(
        Drive(loop and _loaded(loop, 1 + mass, 1 + rub), 1 + mass, 1 + rub, later, 1 + gap, side)
        for mass, rub, later, gap, side in dict.fromkeys([(0.0,) * 5, *corners, *halves])
    )


def _masses(loop: Loop | None, span: float) -> list[float]:
    """A loop rings as a mode does, at a frequency that falls with the root of the mass."""
    if not (loop and span):
        return [0.0]
    poles = np.roots(_loaded(loop, 1 + span, 1).denominator)
    damping = max(float((-poles.real / np.abs(poles)).min()), 1e-3)
    low, high = math.log(1 - span), math.log(1 + span)
    gaps = min(math.ceil((high - low) / 2 / (_FREQUENCY_STEP * damping)), _MOST_MASSES)
    return [-span, *np.expm1(np.linspace(low, high, gaps + 1)[1:-1]).round(4).tolist(), span]


def _loaded(loop: Loop, mass: float, friction: float) -> Loop:
    rubbing = replace(loop, friction=loop.friction * friction)
    return replace(rubbing, **{name: getattr(rubbing, name) / mass for name in _WEIGHED})


def _modes(axis: Axis) -> tuple[tuple[Mode, ...], ...]:
    span = axis.varies.frequency
    if not (axis.modes and span):
        return (axis.modes,)
    step = _FREQUENCY_STEP * min(mode.damping for mode in axis.modes)
    count = min(4 * math.ceil(span / step / 4), _MOST_FREQUENCIES)
    factors = sorted(np.linspace(-span, span, 2 * count + 1).round(12).tolist(), key=abs)
    return tuple(
        tuple(replace(mode, frequency=mode.frequency * (1 + factor)) for mode in axis.modes)
        for factor in factors
    )
