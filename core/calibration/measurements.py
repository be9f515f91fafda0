"""What a log or an accelerometer's file holds, once it has been read."""

from dataclasses import dataclass

from precontour.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly timed samples with no gap. A log is a list of these."""

    axes: str
    step: float  # s between samples
    command: Floats  # (n, len(axes)) mm
    position: Floats  # (n, len(axes)) mm


@dataclass(frozen=True, eq=False)
class Capture:
    """Evenly timed samples in the sensor's own frame and unit, without their mean."""

    step: float  # s
    acceleration: Floats  # (n, channels); 0 where samples were lost


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power of the acceleration in all directions, over one of Klipper's sweeps."""

    frequency: Floats  # (n,) Hz, rising
    density: Floats  # (n,)
    divided: bool  # by the frequency, as in a calibration file
