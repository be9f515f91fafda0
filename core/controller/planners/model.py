"""What every model of a planner can tell."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from precontour.core.arrays import Floats, running_total, steps
from precontour.core.controller.planners.motion import Motion, sampled
from precontour.core.controller.planners.moves import Moves
from precontour.core.numerics.lookahead import along
from precontour.core.reference import Rows

_MOVES_AT_ONCE = 1 << 13
_OVERLAP = 1000  # moves; farther than this, only the look-ahead has a say


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannerModel(ABC):
    """A planner takes each move's speed as a cap, plans again, and never makes up lost time."""

    acceleration: Floats  # of each axis
    velocity: Floats
    lookahead: int  # moves
    slowest: float = 0.0  # mm/s; it runs no move slower

    @property
    @abstractmethod
    def curve_share(self) -> float:
        """The share of its acceleration that it allows along a path that bends."""

    @property
    @abstractmethod
    def free_kink(self) -> float:
        """mm/s by which the velocity may jump sideways on a path that still counts as straight."""

    @property
    @abstractmethod
    def ramp_step(self) -> float:
        """Seconds for which it holds each speed of a ramp; 0 if its ramps are smooth."""

    @abstractmethod
    def turning(self, block_time: float) -> float:
        """The acceleration across the path that it allows, in blocks of this length."""

    @abstractmethod
    def taken_in(self, moves: Moves) -> Moves:
        """The moves that reach the planner, each with a length."""

    @abstractmethod
    def motion(self, moves: Moves) -> Motion:
        """Of moves that it has taken in, without their dwells."""

    def rate_along(self, way: Floats) -> Floats:
        """The acceleration that it allows along each of these directions."""
        return along(way, self.acceleration)

    def feed_factor(self, way: Floats, timed: bool) -> Floats:
        """The F that moves in these directions must state, over the F that is meant."""
        return np.ones(len(way))

    def dark_end(self, moves: Moves, seconds: Floats) -> Floats:
        """For how long a laser is already out as each ends. `seconds` is how long each moves."""
        return np.zeros(len(moves))

    def rows(self, moves: Moves, every_row: bool = False) -> Iterator[Rows]:
        """What it commands. Unless `every_row`, rows on a straight, steady run are left out."""
        return sampled(self.parts(self.taken_in(moves)), moves.axes, every_row)

    def durations(self, moves: Moves) -> Floats:
        """The seconds in which it plays each of the moves that it has taken in, with its dwell."""
        return np.concatenate([steps(times) for _, times in self.parts(moves)])

    def parts(self, moves: Moves) -> Iterator[tuple[Motion, Floats]]:
        """Not too many moves at once: a motion, and its times at the ends of the part's moves."""
        overlap = _OVERLAP + self.lookahead
        for first in range(0, len(moves), _MOVES_AT_ONCE):
            stop = min(first + _MOVES_AT_ONCE, len(moves))
            low, high = max(first - overlap, 0), min(stop + overlap, len(moves))
            part = moves.part(low, high)
            motion, ends, waits = self.motion(part), part.arc[part.first], part.wait > 0
            times = motion.time_at(ends) + running_total(part.wait)
            times[0] = 0.0  # with the wait for a board to read its first lines
            motion = motion.waiting(ends[:-1][waits], part.wait[waits])
            yield motion, times[first - low : stop - low + 1]
