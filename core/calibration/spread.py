"""How wide a set of machines the measurements call for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, replace

import numpy as np

from precontour.core.calibration.modal import rounded
from precontour.core.machine import Axis, Mode, Variation

# One measurement shows one load, at one place and one temperature.
ONE_MEASUREMENT = Variation(mass=0.03, frequency=0.1, friction=0.2, backlash=0.15)
# Added to the spread of several. Measured resonances drift by about 7% within a single test.
BETWEEN_MEASUREMENTS = Variation(mass=0.02, frequency=0.035, friction=0.1, backlash=0.05)
WIDEST = Variation(mass=0.5, frequency=0.5, friction=1.0, delay=0.01, backlash=1.0)  # in a file
_SAME_MODE = 0.2  # of its frequency, beyond what all the modes have moved by
_STEPS = Variation(mass=0.001, frequency=0.001, friction=0.01, delay=1e-5, backlash=0.01)


def merged(measurements: Sequence[Sequence[Mode]]) -> tuple[tuple[Mode, ...], float]:
    """Modes in the middle of all these, and the share by which their frequencies differ from it.

    Each has the least damping and the mean share that it was measured with.
    """
    first, *others = sorted(measurements, key=len, reverse=True)
    groups = [[mode] for mode in first]
    for modes in filter(None, others):
        moved = _bend(first) / _bend(modes)
        free = list(groups)
        for mode in sorted(modes, key=lambda mode: -abs(mode.share)):
            gaps = [abs(math.log(mode.frequency / math.sqrt(moved) / g[0].frequency)) for g in free]
            if min(gaps) < _SAME_MODE or len(modes) == len(first):
                free.pop(int(np.argmin(gaps))).append(mode)
            else:
                groups.append([mode])
    middles, spread, count = [], 0.0, sum(map(bool, measurements))
    for group in groups:
        frequency, damping, share = np.array([astuple(mode) for mode in group]).T.tolist()
        low, high = min(frequency), max(frequency)
        middles.append(Mode((low + high) / 2, min(damping), sum(share) / count))
        spread = max(spread, (high - low) / (high + low))
    return rounded(middles), spread


def _bend(modes: Sequence[Mode]) -> float:
    """Under a steady acceleration, for each unit of share."""
    return sum(abs(m.share) / m.frequency**2 for m in modes) / sum(abs(m.share) for m in modes)


def with_variation(axis: Axis, seen: Mapping[str, float], measurements: int) -> Axis:
    """`seen` has, for each key that was measured, the spread and the fit's uncertainty.

    What the axis already states is never narrowed: its owner may know more than the logs show.
    """
    loop = axis.loop
    matters = {
        "mass": loop,
        "frequency": axis.modes,
        "friction": loop and loop.friction,
        "delay": loop,
        "backlash": axis.backlash,
    }
    widths = {}
    for name, width in seen.items():
        width += getattr(BETWEEN_MEASUREMENTS, name)
        if measurements == 1:
            width = max(width, getattr(ONE_MEASUREMENT, name))
        step = getattr(_STEPS, name)
        width = round(math.ceil(width / step - 0.5) * step, 9)
        widths[name] = max(width, getattr(axis.varies, name)) if matters[name] else 0.0
    return replace(axis, varies=replace(axis.varies, **widths))


def with_default_variation(axis: Axis) -> Axis:
    """For an axis that states none."""
    return with_variation(axis, asdict(Variation()), 1) if axis.varies == Variation() else axis
