"""What an accelerometer shows of the gain from motor to tool, as modes are fitted to it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

from precontour.core.arrays import Floats
from precontour.core.machine import Mode

# What shook the axis: a sweep from `excite`, one whose acceleration is taken to grow in
# proportion to frequency as Klipper's does, or something unknown such as a knock.
Drive = Literal["excite", "klipper", "unknown"]

LOWEST = 8.0  # Hz; below it a sweep has only just begun
FAST = 320.0  # samples a second, from which no sweep folds back on itself
RECORD_A_SWEEP = "Record the whole sweep that `precontour excite` writes for this machine file"


class Response(ABC):
    """Powers in cells of frequency, or of time and frequency, in an unknown unit."""

    drive: Drive
    frequency: Floats  # Hz, rising, at which the gain is seen
    power: Floats  # of each cell
    weight: Floats
    # For each unknown besides the modes: start, lowest, highest, and its standard deviation from 0.
    unknowns: Floats
    shared: float  # the number of cells whose errors count as one
    peaks: Sequence[float] = ()  # Hz; those that an owner sees in a spectrum, the highest first
    sideways = 0.0  # the strongest acceleration across the axis, over that along it

    @abstractmethod
    def predicted(self, unknowns: Floats, modes: Sequence[Mode]) -> Floats:
        """The power of each cell."""

    def by_frequency(self, cells: Floats) -> Floats:
        return cells

    def highest(self, unknowns: Floats) -> float:
        """Hz, up to which the sensor shows the gain."""
        return float(self.frequency[-1])

    def check(self, unknowns: Floats, modes: Sequence[Mode], misfit: float, doubts: Floats) -> None:
        """Refuse what may be an artefact of sampling. `doubts` are shares of each frequency."""
        return
