"""Verification: simulate a command, and hold the tool against the contour and every limit."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from precontour.core.arrays import Floats, Groups, norm
from precontour.core.checking.dwells import Dwells
from precontour.core.checking.envelope import Envelope
from precontour.core.checking.findings import Findings
from precontour.core.checking.limits import LimitChecks
from precontour.core.checking.matching import Follower, Match
from precontour.core.checking.simulation import simulate
from precontour.core.checking.trace import Resolution, Trace
from precontour.core.checking.verdict import SETTLED, Samples, Verdict
from precontour.core.contour import Contour
from precontour.core.machine import Machine
from precontour.core.machine.variants import variants_of
from precontour.core.numerics.thinning import largest_in_groups
from precontour.core.reference import Chain, Rows

_CLOSELY = 0.2  # of the band, on a second look


@dataclass(frozen=True, eq=False)
class Scrutiny:
    """How a motion is to be checked."""

    resolution: Resolution
    limits: bool = True  # False: the band and the following error only
    band: bool = True  # False: the error is measured, but is no fault
    dwells: bool = False  # the contour's rests must be kept, at their power
    nominal_only: bool = False  # leave the machine's variation out
    following: float = 1.0  # share of the band down to which the path's shape is followed
    reserve: float = 0.0  # of the band, that must stay unused
    # For each cut: (2, n) time, and the most that earlier motion can still add to the error then.
    unsettled: Sequence[Floats | None] = ()
    sample_every: float | None = None  # s; keep samples for drawing, a few for each such span


def table_resolution(machine: Machine, axes: str) -> Resolution:
    peak = float(np.linalg.norm(machine.limit("max_acceleration", axes)))
    return Resolution(machine.period, machine.period, peak)


def verify(contour: Contour, rows: Iterable[Rows], machine: Machine, scrutiny: Scrutiny) -> Verdict:
    (verdict,) = verify_each(contour, rows, machine, scrutiny)
    return verdict


def verify_each(
    contour: Contour, rows: Iterable[Rows], machine: Machine, scrutiny: Scrutiny
) -> list[Verdict]:
    """One for each cut of a chain."""
    machine = machine.nominal if scrutiny.nominal_only else machine
    inspector = _Inspector(contour, machine, scrutiny)
    for _ in inspector.inspecting(rows):
        pass
    return inspector.verdicts()


def early_error(
    contour: Contour, rows: Iterable[Rows], machine: Machine, scrutiny: Scrutiny, samples: int
) -> tuple[float, bool]:
    """The worst error among about this many samples, and whether they were all."""
    inspector = _Inspector(contour, machine, scrutiny)
    for count in inspector.inspecting(rows):
        if (samples := samples - count) <= 0:
            return inspector.error_so_far(), False
    return inspector.verdicts()[0].max_error, True


def verify_file(
    contour: Contour, read: Callable[[], Iterable[Rows]], machine: Machine, scrutiny: Scrutiny
) -> list[Verdict]:
    """`verify_each`, with a second, closer look if the tool may have been taken for another loop.

    Any way of following the tool along the path, in order, proves the error that it finds.
    """
    verdicts = verify_each(contour, read(), machine, scrutiny)
    if not any(fault.may_be_lost for verdict in verdicts for fault in verdict.faults):
        return verdicts
    closely = verify_each(contour, read(), machine, replace(scrutiny, following=_CLOSELY))
    return [
        min(both, key=lambda each: (bool(each.faults), each.max_error))
        for both in zip(verdicts, closely, strict=True)
    ]


def _taken_apart(trace: Trace, chain: Chain, step: float) -> tuple[Trace, Groups]:
    """With each cut in its own place and time, and the samples that belong to each."""
    starts = trace.time.searchsorted((chain.first[1:] - 1 + 1e-6) * step)
    cuts = Groups.between(starts - 1, len(trace))
    shift, time = chain.shift[cuts.owner], trace.time - chain.first[cuts.owner] * step
    return replace(trace, time=time, command=trace.command + shift, tool=trace.tool + shift), cuts


class _Inspector:
    def __init__(self, contour: Contour, machine: Machine, scrutiny: Scrutiny) -> None:
        self._contour, self._machine, self._scrutiny = contour, machine, scrutiny
        self._follower = Follower(contour, machine.band * scrutiny.following)
        self._findings = Findings(contour, wary=scrutiny.reserve > 0)
        period = scrutiny.resolution.period
        self._checks = LimitChecks(contour, machine, period, self._follower, self._findings)
        self._band = machine.band - scrutiny.reserve
        self._envelope = None
        if any(len(variants_of(machine.axes[axis])) > 1 for axis in contour.axes):
            level = self._band * self._findings.close("tolerance") * (scrutiny.sample_every is None)
            self._envelope = Envelope(contour, machine, self._follower, level)
        self._error, self._started, cuts = np.zeros(len(contour.feed)), False, len(contour.cuts)
        # These have an entry for each cut.
        self._nominal_error, self._squared_error, self._moving_until = np.zeros((3, cuts))
        self._duration, self._lowest = np.zeros(cuts), np.full((cuts, len(contour.axes)), np.inf)
        self._highest = -self._lowest
        self._samples: list[list[Samples]] = [[] for _ in range(cuts)]
        self._dwells = Dwells(contour, machine, self._follower) if scrutiny.dwells else None

    def inspecting(self, rows: Iterable[Rows]) -> Iterator[int]:
        """After each run of samples but the last, says how many it had."""
        stream = iter(rows)
        first = next(stream)
        waiting: list[Trace] = []
        runs = simulate(chain([first], stream), self._machine, self._scrutiny.resolution)
        for trace, self._duration[:], last in runs:
            waiting.append(trace)
            if first.chain is None:
                whole = Trace.joined(waiting)
                waiting = [self._inspect(whole, Groups.of([len(whole)]), last)]
            elif last:
                self._duration[:] = (first.chain.last - first.chain.first) * first.step
                self._inspect(*_taken_apart(Trace.joined(waiting), first.chain, first.step), True)
            if not last:
                yield len(trace)

    def _inspect(self, trace: Trace, cuts: Groups, final: bool) -> Trace:
        """Check as many samples as can be placed on the path, and return the others."""
        if not np.isfinite(trace.tool).all():
            raise FloatingPointError("the simulated motion is not finite")
        match = self._follower.follow(trace.tool, final, trace.bow, cuts)
        done, ends = trace[: len(match.error)], trace.tool[cuts.last]
        cuts = cuts if final else Groups.of([len(done)])
        nominal, error = self._errors(done, match, cuts, final)
        np.maximum.at(self._error, match.segment, error)
        np.maximum(self._nominal_error, cuts.most(nominal), out=self._nominal_error)
        for axis, command in enumerate(done.command.T):
            self._lowest[:, axis] = np.minimum(self._lowest[:, axis], cuts.least(command))
            self._highest[:, axis] = np.maximum(self._highest[:, axis], cuts.most(command))
        time = np.clip(done.time, 0, self._duration[cuts.owner])
        squares = match.error**2 * (time - cuts.before(time))
        self._squared_error += np.add.reduceat(squares, cuts.first)
        moving = norm(done.tool - ends.take(cuts.owner, axis=0)) > SETTLED
        np.maximum(self._moving_until, cuts.most(done.time * moving), out=self._moving_until)
        self._checks.check_following(done, match)
        if self._scrutiny.limits:
            self._checks.check_axes(done, match)
            self._checks.check_feed(done, match)
            self._checks.check_labels(done, match)
        if self._dwells:
            self._dwells.add(done, match, float(self._duration[0]))
        if (every := self._scrutiny.sample_every) is not None:
            drawn = self._thinned(done, match, (nominal, error), cuts, every)
            for samples, more in zip(self._samples, drawn, strict=True):
                samples.append(more)
        return trace[len(done) - 1 :]

    def _errors(
        self, trace: Trace, match: Match, cuts: Groups, final: bool
    ) -> tuple[Floats, Floats]:
        """At each sample: on the nominal machine, and on the worst one."""
        points, own, left = self._contour.points, self._contour.cuts, np.zeros(len(trace))
        for rows, unsettled in zip(cuts.slices, self._scrutiny.unsettled, strict=False):
            if unsettled is not None:
                left[rows] = np.interp(trace.time[rows], *unsettled)
        ridges = self._follower.ridges(trace.tool, match) + trace.bow
        nominal = np.maximum(match.error + trace.hidden, ridges) + left
        for samples, point, due in (
            (cuts.first, own.first, not self._started),
            (cuts.last, own.last, final),
        ):
            if due:
                off = norm(trace.tool[samples] - points[point])
                nominal[samples] = np.maximum(nominal[samples], off)
        self._started = True
        if self._envelope is None:
            return nominal, nominal
        worst = self._envelope.errors(trace, match, nominal, trace.hidden + left, cuts)
        if final:
            off = self._envelope.at_rest(trace, cuts.last, points[own.last])
            worst[cuts.last] = np.maximum(worst[cuts.last], off)
        return nominal, worst

    def _missed(self) -> Floats:
        """By how much the worst machine misses each point of the path."""
        missed = self._follower.missed
        return np.maximum(missed, self._envelope.missed) if self._envelope else missed

    def error_so_far(self) -> float:
        return float(self._missed()[self._follower.behind].max(initial=self._error.max()))

    def verdicts(self) -> list[Verdict]:
        missed, variant = self._missed(), self._envelope.worst_variant() if self._envelope else ""
        cuts, error = self._contour.cuts, np.maximum(self._error, missed[1:])
        nominal_error = np.maximum(self._nominal_error, cuts.most(self._follower.missed))
        error[cuts.first] = np.maximum(error[cuts.first], missed[cuts.first])
        error[self._contour.gaps] = 0
        segments = np.arange(len(error))
        if self._scrutiny.band:
            self._findings.compare(
                "tolerance", "", segments, error, self._band, name=lambda _: variant
            )
        if self._dwells:
            self._findings.note("dwell", *self._dwells.too_short())
            self._findings.note("rest", *self._dwells.too_long())
        extent, worst = np.stack([self._lowest, self._highest], axis=1), cuts.most(error)
        verdicts = []
        for cut, points in enumerate(cuts.slices):
            own, samples = slice(points.start, points.stop - 1), self._samples[cut]
            faults, to_repair = self._findings.on(own)
            verdict = Verdict(
                duration=float(self._duration[cut]),
                settled=float(max(self._duration[cut], self._moving_until[cut])),
                max_error=float(worst[cut]),
                nominal_error=float(nominal_error[cut]),
                extent=extent[cut],
                squared_error=float(self._squared_error[cut]),
                faults=faults,
                to_repair=to_repair,
                segment_error=error[own] if samples else None,
                samples=Samples.joined(samples) if samples else None,
            )
            verdicts.append(verdict)
        return verdicts

    def _thinned(
        self, trace: Trace, match: Match, errors: tuple[Floats, Floats], cuts: Groups, every: float
    ) -> list[Samples]:
        (nominal, error), tick = errors, np.floor(trace.time / every)
        opens = tick != cuts.before(tick)
        opens[cuts.first] = True
        span = opens.cumsum() - 1
        speed = norm(trace.velocity)
        limit = self._machine.limit("max_acceleration", self._contour.axes)
        peaks = (error, nominal, speed, -speed, (np.abs(trace.acceleration) / limit).max(axis=1))
        kept = np.unique(np.concatenate([largest_in_groups(peak, span) for peak in peaks]))
        segment, part = match.segment[kept], trace[kept]
        samples = Samples(
            time=part.time,
            command=part.command,
            tool=part.tool,
            nearest=match.nearest[kept],
            error=error[kept],
            nominal_error=nominal[kept],
            spread=part.spread if self._envelope else np.zeros((len(kept), 2, len(limit))),
            velocity=part.velocity,
            acceleration=part.acceleration,
            feed=self._contour.feed[segment],
            line=self._contour.source_line[segment],
        )
        return [samples[rows] for rows in Groups(kept.searchsorted(cuts.edges)).slices]
