"""What verification found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, joined_columns, norm

SETTLED = 0.002  # mm from where the tool ends up
_GROSS = 1.25


@dataclass(frozen=True, eq=False)
class Fault:
    """Every place at which one limit is broken, or nearly."""

    limit: str  # "tolerance", "beam", "feed", "dwell", "line", "power", or a key such as "max_jerk"
    axis: str  # empty for a limit that belongs to no axis
    segment: Ints  # of the contour
    ratio: Floats  # the worst value on each of these segments, over the limit or a little less
    time: Floats  # when
    broken_above: float  # the ratio from which it is more than a near miss
    line: int  # where it is worst
    value: float
    allowed: float
    variant: str = ""  # the machine of the set on which it is worst, such as "Y at 32.4 Hz"

    @property
    def broken(self) -> Ints:
        """The segments on which it is a fault."""
        return self.segment[self.ratio > self.broken_above]

    def within(self, segments: slice) -> "Fault":
        """Its places on these segments, which are then counted from 0."""
        own = slice(*self.segment.searchsorted([segments.start, segments.stop]))
        return replace(
            self,
            segment=self.segment[own] - segments.start,
            ratio=self.ratio[own],
            time=self.time[own],
        )

    @property
    def may_be_lost(self) -> bool:
        """Among loops or strokes as small as the band, following the tool can slip by a turn.

        That shows as a gross error, and perhaps far from where it happened.
        """
        return self.limit == "tolerance" and bool((self.ratio > _GROSS * self.broken_above).any())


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
    effort: Floats  # the largest share of an axis's acceleration limit; 0 where that does not apply
    feed: Floats  # infinite on a rapid
    line: Ints

    def __getitem__(self, rows: slice | Bools) -> "Samples":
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
    squared_error: float  # integrated over `watched`
    watched: float  # s for which the band held the tool
    findings: tuple[Fault, ...]
    # For each segment of the contour: the worst error, and the last time at which the tool was
    # outside the band. For each of its points: about when the tool gets there.
    segment_error: Floats
    strayed: Floats
    reached: Floats
    samples: Samples | None = None

    @property
    def faults(self) -> tuple[Fault, ...]:
        """The worst first."""
        broken = (fault for fault in self.findings if len(fault.broken))
        return tuple(sorted(broken, key=lambda f: (f.limit != "tolerance", -f.ratio.max())))

    @property
    def broken(self) -> Bools:
        """The segments that have a fault."""
        broken = np.zeros(len(self.strayed), dtype=bool)
        for fault in self.findings:
            broken[fault.broken] = True
        return broken

    def until(self, segments: int, seconds: float) -> "Verdict":
        """Only so far."""
        return replace(
            self,
            duration=seconds,
            findings=tuple(fault.within(slice(0, segments)) for fault in self.findings),
            segment_error=self.segment_error[:segments],
            strayed=self.strayed[:segments],
            reached=self.reached[: segments + 1].clip(max=seconds),
            samples=self.samples and self.samples[self.samples.time <= seconds],
        )

    @staticmethod
    def worst_of(verdicts: Sequence["Verdict"]) -> "Verdict":
        """Of several views of one motion: the first, with the largest error and all findings."""
        return replace(
            verdicts[0],
            max_error=max(verdict.max_error for verdict in verdicts),
            nominal_error=max(verdict.nominal_error for verdict in verdicts),
            findings=tuple(fault for verdict in verdicts for fault in verdict.findings),
            strayed=np.max([verdict.strayed for verdict in verdicts], axis=0),
        )

    @staticmethod
    def in_turn(parts: Sequence["Verdict"]) -> "Verdict":
        """Of one contour, from those of its parts."""
        starts = np.cumsum([0, *(part.duration for part in parts)]).tolist()
        firsts = np.cumsum([0, *(len(part.strayed) for part in parts)]).tolist()
        timed = list(zip(parts, starts, strict=False))
        extents = np.array([part.extent for part in parts])
        samples = [replace(p.samples, time=p.samples.time + at) for p, at in timed if p.samples]
        return Verdict(
            duration=starts[-1],
            settled=starts[-2] + parts[-1].settled,
            max_error=max(part.max_error for part in parts),
            nominal_error=max(part.nominal_error for part in parts),
            extent=np.array([extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)]),
            squared_error=sum(part.squared_error for part in parts),
            watched=sum(part.watched for part in parts),
            findings=tuple(
                replace(fault, segment=fault.segment + first, time=fault.time + at)
                for (part, at), first in zip(timed, firsts, strict=False)
                for fault in part.findings
            ),
            segment_error=np.concatenate([part.segment_error for part in parts]),
            strayed=np.concatenate([part.strayed + at for part, at in timed]),
            reached=np.concatenate([*(part.reached[:-1] + at for part, at in timed), starts[-1:]]),
            samples=Samples.joined(samples) if samples else None,
        )
