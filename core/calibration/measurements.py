"""What a log or an accelerometer's file holds, once it has been read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from precontour.core.arrays import Floats

_STEADY = 101  # samples


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly timed samples with no gap. A log is a list of these."""

    axes: str
    step: float  # s between samples
    command: Floats  # (n, len(axes)) mm
    position: Floats  # (n, len(axes)) mm


@dataclass(frozen=True, eq=False)
class Capture:
    """Samples in the sensor's own frame and unit, without their mean."""

    time: Floats  # (n,) s, as stamped
    acceleration: Floats  # (n, channels)

    @cached_property
    def steady_time(self) -> Floats:
        """With late or rounded stamps evened out."""
        padded = np.pad(self.time, _STEADY, "reflect", reflect_type="odd")
        return np.asarray(uniform_filter1d(padded, _STEADY)[_STEADY:-_STEADY])

    @cached_property
    def rate(self) -> float:
        return 1 / float(np.median(np.diff(self.steady_time)))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power of the acceleration in all directions, over one of Klipper's sweeps."""

    frequency: Floats  # (n,) Hz, rising
    density: Floats  # (n,)
    divided: bool  # by the frequency, as in a calibration file
