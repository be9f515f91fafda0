"""What stays as it was written: a cut that holds, unless a rewrite is quicker, and most rapids."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Bools, Ints, runs
from precontour.core.checking.verdict import Verdict

_WORTHWHILE = 0.99  # of the original's time; a smaller gain is within the error of the models
_CALM = 0.3  # of the band
_MOST_MISSES = 5  # of a planned rapid, which cannot mend what the cut before it has left


@dataclass(frozen=True)
class Cut:
    """What decides about one cut of a passage. Rests are those beyond the program's own dwells."""

    approach: int  # the first of the rapids that are planned with it, or else `start`
    start: int
    stop: int
    settling: float  # s of rest that its rewrite needs after motion that is not ours
    calming: float  # the same if it is kept; 0 where no dwell can stand before it then
    echo: float  # s from its turn for which such motion is felt
    least_time: float  # of a rewrite
    is_too_fast: bool  # for the controller to step


class Keeping:
    """For one passage. It starts from the verdict on the original, and learns from later ones."""

    def __init__(
        self, cuts: Sequence[Cut], original: Verdict, band: float, rewrite_all: bool
    ) -> None:
        self._cuts, self._stops = list(cuts), np.array([cut.stop for cut in cuts], np.int64)
        self._count = len(original.strayed)
        self.rewritten = np.full(len(cuts), rewrite_all)
        self._calmed = np.zeros(len(cuts), dtype=bool)
        self._misses = np.zeros(len(cuts), dtype=np.int64)
        self._to_beat = np.full(len(cuts), np.inf)
        self.rewritten |= [cut.is_too_fast for cut in cuts] if cuts else False
        self.reconsider(original, is_ours=False)
        # A planned rapid counts on a machine that is calm as it starts.
        for index, cut in reversed(list(enumerate(cuts))[1:]):
            before = original.segment_error[cuts[index - 1].start : cuts[index - 1].stop]
            if self.rewritten[index] and cut.approach < cut.start and before.max() > _CALM * band:
                self.rewritten[index - 1] = True
        for index in np.flatnonzero(~self.rewritten & ~self._calmed).tolist():
            cut = cuts[index]
            took = original.reached[cut.stop] - original.reached[cut.start]
            if cut.least_time + cut.settling * (cut.approach == cut.start) < _WORTHWHILE * took:
                self.rewritten[index] = True
                self._to_beat[index] = _WORTHWHILE * self._took(original, cut)

    def spans(self, joined: Bools) -> Iterator[slice]:
        """The segments to rewrite, divided at the points that are not `joined`."""
        ours = np.zeros(self._count, dtype=bool)
        for index in np.flatnonzero(self.rewritten).tolist():
            ours[self._cuts[index].approach : self._cuts[index].stop] = True
        apart = np.flatnonzero(~joined)
        for start, stop in zip(*(side.tolist() for side in runs(ours)), strict=True):
            inner = apart[apart.searchsorted(start, "right") : apart.searchsorted(stop)].tolist()
            yield from map(slice, [start, *inner], [*inner, stop])

    def wait(self, index: int) -> float:
        """Seconds of rest to add before this cut."""
        cut = self._cuts[index]
        if not self.rewritten[index]:
            return cut.calming * float(self._calmed[index])
        follows_ours = self._touches(index) and self.rewritten[index - 1]
        return 0.0 if cut.approach < cut.start or follows_ours else cut.settling

    def is_worthwhile(self, segments: slice, seconds: float) -> bool:
        """Whether a span that takes this long is. If not, its cuts are kept from now on."""
        own = slice(*self._stops.searchsorted([segments.start, segments.stop], "right"))
        if own.start < own.stop and seconds + self.wait(own.start) >= self._to_beat[own].sum():
            self._keep(own)
            return False
        return True

    def reconsider(self, verdict: Verdict, is_ours: bool = True) -> bool:
        """Whether anything has changed."""
        before = self._state
        optional = np.isfinite(self._to_beat)
        for index in np.flatnonzero(optional).tolist():
            if self._took(verdict, self._cuts[index]) >= self._to_beat[index]:
                self._keep(index)
        broken = np.flatnonzero(verdict.broken)
        owners, first = np.unique(self._owners(broken), return_index=True)
        for index, segment in zip(owners.tolist(), broken[first].tolist(), strict=True):
            cut = self._cuts[index]
            felt = verdict.reached[cut.approach] + self.wait(index) + cut.echo
            # A rewrite that only saves time is given up before it costs a neighbour any.
            if not before[index][0] and index and optional[index - 1]:
                self._keep(index - 1)
            elif not before[index][0]:
                strayed = verdict.strayed[cut.start : cut.stop].max()
                calms = cut.calming > 0 and cut.approach == cut.start and -math.inf < strayed < felt
                self.rewritten[index] = self._calmed[index] or not calms
                self._calmed[index] = True
            elif is_ours and verdict.reached[segment] < felt and self._touches(index):
                if optional[index] and not before[index - 1][0]:
                    self._keep(index)
                else:
                    self.rewritten[index - 1] = True
                self._misses[index] += segment < cut.start and not cut.is_too_fast
                if self._misses[index] == _MOST_MISSES:
                    self._cuts[index] = replace(cut, approach=cut.start)
        return self._state != before

    def _keep(self, cuts: int | slice) -> None:
        self.rewritten[cuts], self._to_beat[cuts] = False, np.inf

    @property
    def _state(self) -> list[tuple[bool, float]]:
        return [(flag, self.wait(index)) for index, flag in enumerate(self.rewritten.tolist())]

    def _owners(self, segments: Ints) -> Ints:
        return self._stops.searchsorted(segments, "right").clip(max=len(self._cuts) - 1)

    def _touches(self, index: int) -> bool:
        return index > 0 and self._cuts[index - 1].stop == self._cuts[index].approach

    @staticmethod
    def _took(verdict: Verdict, cut: Cut) -> float:
        return float(verdict.reached[cut.stop] - verdict.reached[cut.approach])
