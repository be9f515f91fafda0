"""What verification found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from precontour.core.arrays import Floats, Ints, joined_columns, norm

SETTLED = 0.002  # mm from where the tool ends up
_GROSS = 1.25


@dataclass(frozen=True, eq=False)
class Fault:
    """Every place at which one limit is broken."""

    limit: str  # "tolerance", "feed", "dwell", "line", "power", or a key such as "max_jerk"
    axis: str  # empty for a limit that belongs to no axis
    segment: Ints  # of the contour
    ratio: Floats  # the worst value on each of these segments, over the limit
    line: int  # where it is worst
    value: float
    allowed: float
    variant: str = ""  # the machine of the set on which it is worst, such as "Y at 32.4 Hz"

    @property
    def may_be_lost(self) -> bool:
        """Among loops or strokes as small as the band, following the tool can slip by a turn.

        That shows as a gross error, and perhaps far from where it happened.
        """
        return self.limit == "tolerance" and self.value > _GROSS * self.allowed


@dataclass(frozen=True, eq=False)
class Samples:
    """Samples of a verified motion, thinned for drawing so that every peak is kept."""

    time: Floats
    command: Floats  # (n, axes)
    tool: Floats  # (n, axes)
    nearest: Floats  # (n, axes) the point of the path that the error is measured to
    error: Floats  # the worst over the machine's variation
    nominal_error: Floats
    spread: Floats  # (n, 2, axes) the lowest and the highest tool of the set, minus `tool`
    velocity: Floats  # (n, axes)
    acceleration: Floats  # (n, axes)
    feed: Floats  # infinite on a rapid
    line: Ints

    def __getitem__(self, rows: slice) -> "Samples":
        return Samples(*[column[rows] for column in vars(self).values()])

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(*joined_columns(parts))

    @property
    def settled(self) -> float:
        """The last time at which the tool is away from where it ends up."""
        return float(self.time[norm(self.tool - self.tool[-1]) > SETTLED].max())


@dataclass(frozen=True, eq=False)
class Verdict:
    duration: float  # of the command
    settled: float  # when the tool has come to rest
    max_error: float  # over the machine's variation
    nominal_error: float
    extent: Floats  # (2, axes) the lowest and the highest command
    squared_error: float  # integrated over `duration`
    faults: tuple[Fault, ...]
    # The faults, and the places that are close to one: planning again could tip those over.
    to_repair: tuple[Fault, ...]
    segment_error: Floats | None = None  # with samples: the worst error on each contour segment
    samples: Samples | None = None

    def delayed(self, seconds: float) -> "Verdict":
        """With a dwell before the motion."""
        return replace(self, duration=self.duration + seconds, settled=self.settled + seconds)

    @staticmethod
    def worst_of(verdicts: Sequence["Verdict"]) -> "Verdict":
        """The first, with the largest error and the faults of all."""
        return replace(
            verdicts[0],
            max_error=max(verdict.max_error for verdict in verdicts),
            nominal_error=max(verdict.nominal_error for verdict in verdicts),
            faults=tuple(fault for verdict in verdicts for fault in verdict.faults),
            to_repair=tuple(fault for verdict in verdicts for fault in verdict.to_repair),
        )
