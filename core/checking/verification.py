"""Verification: simulate a command, and hold the tool against the contour and every limit."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, interval_of, norm, steps
from precontour.core.checking.beam import Beam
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
from precontour.core.machine.carriage import pushed
from precontour.core.machine.variants import variants_of
from precontour.core.numerics.thinning import largest_in_groups
from precontour.core.reference import Rows

_CLOSELY = 0.2  # of the band, on a second look
_LONG_AFTER = 5.0  # s
_RATES = "speed", "velocity", "acceleration", "jerk"


@dataclass(frozen=True, eq=False)
class Scrutiny:
    """How a motion is to be checked."""

    resolution: Resolution
    limits: bool = True  # False: the band and the following error only
    band: bool = True  # False: the error is measured, but is no fault
    dwells: bool = False  # a table: the contour's rests must be kept, and its power
    nominal_only: bool = False  # leave the machine's variation out
    following: float = 1.0  # share of the band down to which the path's shape is followed
    reserve: Floats | float = 0.0  # mm of the band that must stay unused, on each segment
    sample_every: float | None = None  # s; keep samples for drawing, a few for each such span
    takes_up: bool = False  # until the tool sets off, the motors only take up their gaps
    hasty_from: int | None = None  # from this segment on, one clear fault is enough to know
    # When the tool is on the contour, if the command goes on beyond it.
    # The times below, and those of the verdict, count from its start.
    during: tuple[float, float] = (0.0, math.inf)
    # Each of these three has rising times at which something begins and ends, by turns.
    idle: Floats | None = None  # the tool is on no path yet, whatever its place
    ours: Floats | None = None  # the command is ours, so that `limits` apply
    switches: Floats | None = None  # a beam burns
    # When each move starts, and the last segment that the tool can be on: no rapid or span to come.
    # And the first of its span, if it is ours.
    rapids: tuple[Floats, Ints, Ints] | None = None
    # (3, n) time, and the speed that is left then: from before `ours`, and from creeping in `idle`.
    lingering: Floats | None = None
    unsettled: Floats | None = None  # (2, n) time, and what unknown motion before can still add


def table_resolution(machine: Machine, axes: str) -> Resolution:
    peak = float(np.linalg.norm(machine.limit("max_acceleration", axes)))
    return Resolution(machine.period, machine.period, peak)


def verify(contour: Contour, rows: Iterable[Rows], machine: Machine, scrutiny: Scrutiny) -> Verdict:
    inspector = _Inspector(contour, machine.nominal if scrutiny.nominal_only else machine, scrutiny)
    for _ in inspector.inspecting(rows):
        if scrutiny.hasty_from is not None and inspector.strays_after(scrutiny.hasty_from):
            break  # the rest of the path is missed without end
    return inspector.verdict()


def early_error(
    contour: Contour, rows: Iterable[Rows], machine: Machine, scrutiny: Scrutiny, samples: int
) -> tuple[float, bool]:
    """The worst error among about this many samples, and whether they were all."""
    inspector = _Inspector(contour, machine, scrutiny)
    for count in inspector.inspecting(rows):
        if (samples := samples - count) <= 0:
            return inspector.error_so_far(), False
    return inspector.verdict().max_error, True


def verify_file(
    contour: Contour, read: Callable[[], Iterable[Rows]], machine: Machine, scrutiny: Scrutiny
) -> Verdict:
    """`verify`, with a second, closer look if the tool may have been taken for another loop.

    Any way of following the tool along the path, in order, proves the error that it finds.
    """
    verdict = verify(contour, read(), machine, scrutiny)
    if not any(fault.may_be_lost for fault in verdict.faults):
        return verdict
    closely = verify(contour, read(), machine, replace(scrutiny, following=_CLOSELY))
    return min(verdict, closely, key=lambda each: (bool(each.faults), each.max_error))


def _during(edges: Floats | None, time: Floats) -> Bools:
    return np.zeros(len(time), dtype=bool) if edges is None else edges.searchsorted(time) % 2 > 0


class _Inspector:
    def __init__(self, contour: Contour, machine: Machine, scrutiny: Scrutiny) -> None:
        self._contour, self._machine, self._scrutiny = contour, machine, scrutiny
        self._follower = Follower(contour, machine.band * scrutiny.following)
        self._findings = Findings(contour, wary=bool(np.any(scrutiny.reserve)))
        period, extra = scrutiny.resolution.period, contour.extra_band
        self._checks = LimitChecks(
            contour, machine, period, scrutiny.resolution.step, self._follower, self._findings
        )
        self._band = machine.band - scrutiny.reserve + extra
        self._counts = extra == 0  # the segments whose error is the stated one
        # A point belongs to the segment before it, unless the one after has the narrower band.
        before = np.append(np.inf, extra) <= np.append(extra, np.inf)
        self._owner = (np.arange(len(before)) - before).clip(0)
        # A retract has no band, but the tool is in the work as it begins, and rings from the cut.
        move = steps(contour.points)
        up = (move[:, -1] > 0) & ~move[:, :-1].any(axis=1) & contour.axes.endswith("z")
        self._retracts = up & np.isinf(extra) & np.append(False, self._counts[:-1])
        self._retracts &= contour.lit is None
        self._envelope = None
        if any(len(variants_of(machine.axes[axis])) > 1 for axis in contour.axes):
            level = min(self._band.min(), machine.band) * self._findings.close("tolerance")
            level *= scrutiny.sample_every is None
            self._envelope = Envelope(contour, machine, self._follower, level)
        self._error, self._strayed = np.zeros(len(extra)), np.full(len(extra), -np.inf)
        self._worst_time = np.full(len(extra), np.nan)
        self._reached, self._started = np.full(len(extra) + 1, np.inf), False
        self._nominal_error = self._squared_error = self._watched = 0.0
        self._duration = self._moving_until = 0.0
        self._extent = np.outer([np.inf, -np.inf], np.ones(len(contour.axes)))
        self._waiting = scrutiny.takes_up
        self._samples: list[Samples] = []
        self._dwells = Dwells(contour, machine, self._follower) if scrutiny.dwells else None
        self._beam = None
        burns = contour.lit is not None and contour.lit.any()
        if burns and (scrutiny.switches is not None or scrutiny.dwells):
            self._beam = Beam(contour, self._follower.place, scrutiny.switches, period)

    def inspecting(self, rows: Iterable[Rows]) -> Iterator[int]:
        """After each run of samples but the last, says how many it had."""
        (start, end), waiting = self._scrutiny.during, []
        for trace, duration, last in simulate(rows, self._machine, self._scrutiny.resolution):
            self._duration, last = min(duration, end) - start, last or bool(trace.time[-1] >= end)
            first, stop = trace.time.searchsorted([start, end])
            if first < len(trace):
                own = trace[first : stop + 1]
                waiting.append(replace(own, time=own.time - start))
                waiting = [self._inspect(Trace.joined(waiting), last)]
            if last:
                return
            yield len(trace)

    def _inspect(self, trace: Trace, final: bool) -> Trace:
        """Check as many samples as can be placed on the path, and return the others."""
        if not np.isfinite(trace.tool).all():
            raise FloatingPointError("the simulated motion is not finite")
        idle = _during(self._scrutiny.idle, trace.time)
        if self._waiting:
            near = norm(trace.tool - self._contour.points[0]) < self._machine.band / 2
            idle = np.logical_and.accumulate(near)
        guide = None
        if idle.any():  # the tool may ring, and the motors be anywhere in their gaps
            gaps = self._machine.limit("backlash", self._contour.axes)[:, None]
            calm = pushed(trace.command.T, gaps / 2, trace.tool[:1].T).T
            guide = np.where(idle[:, None], calm, trace.tool)
        match = self._follower.follow(trace.tool, final, trace.bow, guide)
        done, idle = trace[: len(match.error)], idle[: len(match.error)]
        self._waiting &= bool(idle[-1])
        segment = self._segments(done, match)
        counts = self._counts[segment] & ~idle
        nominal, error = self._errors(done, match, counts, final)
        error, banded = error * ~idle, np.isfinite(self._band[segment]) & ~idle
        np.maximum.at(self._error, segment, error)
        worst = np.flatnonzero(error == self._error[segment])
        self._worst_time[segment[worst]] = done.time[worst]
        astray = np.flatnonzero(error > self._band[segment])
        np.maximum.at(self._strayed, segment[astray], done.time[astray])
        self._nominal_error = float(nominal.max(initial=self._nominal_error, where=counts))
        self._note_progress(done, match, counts, trace.tool[-1])
        self._check(done, match, banded, idle, final)
        if (every := self._scrutiny.sample_every) is not None:
            self._samples.append(
                self._thinned(
                    done,
                    replace(match, segment=segment),
                    nominal * counts,
                    error * counts,
                    banded,
                    every,
                )
            )
        return trace[len(done) - 1 :]

    def _segments(self, trace: Trace, match: Match) -> Ints:
        """Whose band holds each sample. Beside a cut, that depends on whether it has begun."""
        if self._counts.all() and self._scrutiny.rapids is None:
            return match.segment
        extra, along = self._contour.extra_band, interval_of(self._follower.place, match.place)
        segment = np.where(extra[along] == extra[match.segment], match.segment, along)
        if self._retracts.any():
            aside = norm((trace.command - self._contour.points[segment])[:, :-1])
            # A servo may overshoot the top, which is in the air.
            rising = match.place < self._follower.place[segment + 1] - self._machine.band
            inside = self._retracts[segment] & (aside < self._machine.band / 2) & rising
            segment = segment - inside
        if (rapids := self._scrutiny.rapids) is not None:
            segment = np.minimum(segment, rapids[1][rapids[0].searchsorted(trace.time) - 1].clip(0))
        return self._beam.burnt(trace.time, match.place, segment) if self._beam else segment

    def _note_progress(self, trace: Trace, match: Match, counts: Bools, end: Floats) -> None:
        for side, most in enumerate((np.minimum, np.maximum)):
            self._extent[side] = most(self._extent[side], [most.reduce(c) for c in trace.command.T])
        time = np.clip(trace.time, 0, self._duration)
        seconds = steps(time) * counts[1:]
        self._squared_error += float(match.error[1:] ** 2 @ seconds)
        self._watched += float(seconds.sum())
        moving = norm(trace.tool - end) > SETTLED
        self._moving_until = float(trace.time.max(initial=self._moving_until, where=moving))
        passed = slice(*self._follower.place.searchsorted(match.place[[0, -1]], "right"))
        self._reached[passed] = np.interp(self._follower.place[passed], match.place, time)

    def _check(self, trace: Trace, match: Match, banded: Bools, idle: Bools, final: bool) -> None:
        """All but the band."""
        scrutiny = self._scrutiny
        if self._beam:
            self._beam.add(trace, match.place, final)
        trace = replace(trace, label=np.where(idle[:, None], np.nan, trace.label))
        if self._dwells:
            self._dwells.add(trace, match, self._duration, idle)
        cutting = banded
        if scrutiny.rapids is not None:  # it is the fault of what runs, wherever the tool lags
            move = (scrutiny.rapids[0].searchsorted(trace.time) - 1).clip(0)
            last, first = (each[move].clip(0, len(self._band) - 1) for each in scrutiny.rapids[1:])
            match = replace(match, segment=match.segment.clip(first, last))
            cutting = banded & (np.isfinite(self._band[last]) | (first > 0))
        self._checks.check_following(
            replace(trace, following=trace.following * cutting[:, None]), match
        )
        if scrutiny.limits:
            trace = (
                trace if scrutiny.ours is None else self._only_ours(trace, scrutiny.ours, banded)
            )
            self._checks.check_axes(trace, match)
            self._checks.check_feed(trace, match)
            self._checks.check_labels(trace, match)

    def _only_ours(self, trace: Trace, ours: Floats, banded: Bools) -> Trace:
        """With no rates where other commands, or what lingers of them, would be measured."""
        scrutiny, latest = self._scrutiny, ours.searchsorted(trace.time, "right") - 1
        since = trace.time - ours[latest]
        checked = (latest % 2 == 0) & banded & (since > 2 * scrutiny.resolution.period)
        if scrutiny.lingering is not None and scrutiny.idle is not None:
            time, left, primed = scrutiny.lingering
            begun = np.append(-np.inf, scrutiny.idle)[scrutiny.idle.searchsorted(trace.time)]
            speed = trace.speed - np.interp(since, time, left, right=0.0)
            trace = replace(
                trace, speed=speed - np.interp(trace.time - begun, time, primed, right=0)
            )
        return replace(trace, **{name: (getattr(trace, name).T * checked).T for name in _RATES})

    def _errors(
        self, trace: Trace, match: Match, counts: Bools, final: bool
    ) -> tuple[Floats, Floats]:
        """At each sample: on the nominal machine, and on the worst one."""
        unsettled, points = self._scrutiny.unsettled, self._contour.points
        left = 0.0 if unsettled is None else np.interp(trace.time, *unsettled)
        ridges = self._follower.ridges(trace.tool, match) + trace.bow
        worst = nominal = np.maximum(match.error + trace.hidden, ridges) + left
        if self._envelope:
            worst = self._envelope.errors(trace, match, nominal, trace.hidden + left, counts)
        for end in [0] * (not self._started) + [-1] * final:
            off = trace.tool[end] - points[end]
            corner = np.abs(off + trace.spread[end]).max(axis=0, initial=0)
            nominal[end] = max(nominal[end], norm(off))
            worst[end] = max(worst[end], nominal[end], norm(corner))
        self._started = True
        return nominal, worst

    def _missed(self) -> Floats:
        """By how much the worst machine misses each point of the path."""
        missed = self._follower.missed
        return np.maximum(missed, self._envelope.missed) if self._envelope else missed

    def strays_after(self, segment: int) -> bool:
        """Long after the tool got there, so that no wait before it would help."""
        return bool(self._strayed[segment:].max() > self._reached[max(segment, 1)] + _LONG_AFTER)

    def error_so_far(self) -> float:
        passed = self._follower.behind & self._counts[self._owner]
        return float(self._missed()[passed].max(initial=self._error[self._counts].max(initial=0)))

    def verdict(self) -> Verdict:
        error, missed, points = self._error, self._missed(), self._counts[self._owner]
        reached = np.minimum.accumulate(self._reached.clip(max=self._duration)[::-1])[::-1]
        reached[0] = 0
        np.maximum.at(error, self._owner, missed)
        worst = missed == error[self._owner]
        self._worst_time[self._owner[worst]] = reached[worst]
        astray = missed > self._band[self._owner]
        np.maximum.at(self._strayed, self._owner[astray], reached[astray])
        nominal = float(self._follower.missed.max(initial=self._nominal_error, where=points))
        compare = self._findings.compare if self._scrutiny.band else lambda *_, **__: None
        variant = self._envelope.worst_variant(points) if self._envelope else ""
        compare(
            "tolerance",
            "",
            np.arange(len(error)),
            self._worst_time,
            error,
            self._band,
            name=lambda _: variant,
        )
        if self._beam:
            segment, time, own, worst = self._beam.misses()
            compare("beam", "", segment, time, worst, self._band[segment])
            astray = worst > self._band[segment]
            np.maximum.at(self._strayed, segment[astray], time[astray])
            np.maximum.at(error, segment, worst)
            nominal = float(own.max(initial=nominal, where=self._counts[segment]))
        if self._dwells:
            self._findings.note("dwell", *self._dwells.too_short())
            self._findings.note("rest", *self._dwells.too_long())
        error[~self._counts] = 0
        return Verdict(
            duration=self._duration,
            settled=max(self._duration, self._moving_until),
            max_error=float(error.max()),
            nominal_error=nominal,
            extent=self._extent,
            squared_error=self._squared_error,
            watched=self._watched,
            findings=self._findings.found(),
            segment_error=error,
            strayed=self._strayed,
            reached=reached,
            samples=Samples.joined(self._samples) if self._samples else None,
        )

    def _thinned(
        self,
        trace: Trace,
        match: Match,
        nominal: Floats,
        error: Floats,
        banded: Bools,
        every: float,
    ) -> Samples:
        span = np.unique(np.floor(trace.time / every), return_inverse=True)[1]
        speed = norm(trace.velocity)
        limit = self._machine.limit("max_acceleration", self._contour.axes)
        ours = self._scrutiny.ours  # with an end that never comes, in case it is empty
        own = trace if ours is None else self._only_ours(trace, np.append(ours, np.inf), banded)
        effort = (np.abs(own.acceleration) / limit).max(axis=1)
        peaks = (error, nominal, speed, -speed, effort)
        kept = np.unique(np.concatenate([largest_in_groups(peak, span) for peak in peaks]))
        segment, part = match.segment[kept], trace[kept]
        return Samples(
            time=part.time,
            command=part.command,
            tool=part.tool,
            nearest=match.nearest[kept],
            error=error[kept],
            nominal_error=nominal[kept],
            spread=part.spread if self._envelope else np.zeros((len(kept), 2, len(limit))),
            velocity=part.velocity,
            acceleration=part.acceleration,
            effort=effort[kept],
            feed=self._contour.feed[segment],
            line=self._contour.source_line[segment],
        )
