"""The simulated tool, sample by sample, with what each limit is measured on."""

from collections.abc import Sequence
from dataclasses import dataclass

from precontour.core.arrays import Floats, Ints, joined_columns


@dataclass(frozen=True, eq=False)
class Trace:
    """One row for each sample. Samples are left out where a chord stands for them."""

    time: Floats
    command: Floats  # (n, axes)
    tool: Floats  # (n, axes) on the nominal machine
    # Differences over whole periods that end at the latest row, on the nominal machine.
    speed: Floats  # of the tool; the most since the sample before, and until the next
    velocity: Floats  # (n, axes) of the motors
    acceleration: Floats  # (n, axes)
    jerk: Floats  # (n, axes)
    hidden: Floats  # how far any tool may be from the chords to the neighbouring samples
    bow: Floats  # the part of that which comes from samples that are left out after this one
    label: Floats  # (n, 2) the line and the power that the file states; NaN if it does not
    # Over each axis's variants: the lowest and the highest tool minus the nominal one, and the
    # largest following error. The last rows of each say which variant that is.
    spread: Floats  # (n, 2, axes); (n, 0, axes) if the set is one machine
    spread_by: Ints
    following: Floats  # (n, axes); (n, 0) if no axis limits it
    following_by: Ints

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Ints) -> "Trace":
        return Trace(*[column[rows] for column in vars(self).values()])

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        if len(parts) == 1:
            return parts[0]
        return cls(*joined_columns(parts))


@dataclass(frozen=True)
class Resolution:
    """How finely a motion is looked at."""

    period: float  # s over which velocity and acceleration are taken
    jerk_period: float
    acceleration: float  # about the most that the tool will reach; it sets the sampling step
    thinning: float = 5e-4  # share of the band by which samples that are left out may bow
    step: float = 0.0  # mm, where the command moves in whole steps
