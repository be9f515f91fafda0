"""Playing a whole program, as it was written or with some spans replaced.

A passage is played in excerpts, on all cores, and again only where it has changed. Each excerpt
begins with as much of what went before as the machine can still feel.
"""

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from precontour.conversion import controller
from precontour.conversion.job import Job
from precontour.core.arrays import Bools, Floats, Ints, running_total, runs, steps
from precontour.core.checking.verdict import Verdict
from precontour.core.contour import Contour
from precontour.core.controller.baseline import conventional_verdict
from precontour.core.controller.planners import Moves
from precontour.core.controller.playing import Excerpt
from precontour.core.controller.rules import BlockRules
from precontour.core.controller.settling import settling_time, taking_up
from precontour.core.machine import Machine
from precontour.core.planning.legs import Mapper
from precontour.gcode_io.gcode.dialects import Dialect, dialect_of
from precontour.gcode_io.gcode.frame import dwell_time
from precontour.gcode_io.gcode.passages import Passage, passages_of
from precontour.gcode_io.gcode.readback import read_span
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.gcode.writer import Dwell

# The work of an excerpt is counted in segments. Where modes ring, each is far more work, and the
# rewritten motion comes to rest between two excerpts.
_PER_CUT, _PER_SECOND, _WORK, _WORK_WITH_MODES = 20, 5, 3000, 900
_SHORTEST_SEAM = 1.0  # mm of rapids that two excerpts share
_LONGEST_LEAD = 30.0  # s
_OVERRIDES = 50, 90, 110  # percent of the feed


@dataclass(frozen=True, eq=False)
class Text:
    """The text of a rewritten span, in a file of its own."""

    span: Span
    path: Path
    origin: tuple[Path, int] | None = None  # the file and line that it was taken from


@dataclass(frozen=True)
class Changes:
    """How a written program differs from its source. Keys are segments of the program's track."""

    texts: Mapping[int, Text] = field(default_factory=dict)
    dwells: Mapping[int, Dwell] = field(default_factory=dict)  # before the cut that starts there


@dataclass(frozen=True, eq=False)
class _Order:
    """An excerpt whose texts are still to be read. Segments count from the start of `around`."""

    around: Contour  # as programmed, with what is played before and after
    told: dict[str, Any]
    texts: list[tuple[slice, Text]]
    dwells: dict[int, tuple[float, tuple[float, ...], bool]]  # as it is played, reach and lags
    contour: Contour
    start: int
    known: int  # segments from there: what went before this has left nothing in the gaps
    own: int
    lead: float  # s
    rules: BlockRules
    dialect: Dialect
    since_unknown: float | None
    override: float = 1.0  # of the feed

    def excerpt(self) -> Excerpt:
        given = Moves.programmed(self.around, **self.told)
        dwelling = given.segment.searchsorted(list(self.dwells))
        given.wait[dwelling] += [seconds for seconds, *_ in self.dwells.values()]
        given.from_rest[dwelling] = True
        parts, done = [], 0
        for segments, text in self.texts:
            first, stop = given.segment.searchsorted([segments.start, segments.stop]).tolist()
            ours, restates = self._read(text)
            ours.segment[:] = segments.start
            for name in ("wait", "from_rest", "switches"):
                getattr(ours, name)[0] += getattr(given, name)[first]
            given.from_rest[stop : stop + 1] |= restates
            parts += [given.part(done, first)] * (done < first)
            parts += self._taking_up(segments.start)
            parts.append(ours)
            done = stop
        moves = Moves.in_turn(parts + [given.part(done, len(given))] * (done < len(given)))
        moves.segment[:] -= self.start
        moves.seconds[:] /= self.override
        # A long span beside it is not needed whole.
        speed = np.linalg.norm(self.rules.planner.velocity)
        time = running_total(np.maximum(moves.seconds, moves.length / speed) + moves.wait)
        known = moves.segment[(moves.segment.searchsorted(self.known, "right") - 1).clip(0)]
        ends = time[moves.segment.searchsorted([known, len(self.contour.feed)])]
        first, stop = time.searchsorted(ends + np.array([-self.lead, self.lead])).tolist()
        moves = moves.part(max(first - 1, 0), min(stop, len(moves)))
        return Excerpt(self.contour, self.own, moves, self.rules, self.since_unknown)

    def _taking_up(self, point: int) -> list[Moves]:
        seconds, reach, lags = self.dwells.get(point, (0.0, (), False))
        if not any(reach):
            return []
        axes, start = self.around.axes, self.around.points[point]
        way = np.take(reach, ["xyz".index(axis) for axis in axes])
        return [taking_up(axes, start, way, seconds * lags, segment=point)]

    def _read(self, text: Text) -> tuple[Moves, bool]:
        """Its moves, and whether the controller stops after them, to put S back."""
        span = text.span
        blocks = read_span(span, text.path.read_bytes(), self.dialect, *(text.origin or ()))
        moves, runs = blocks.moves(span.laser is False), span.modes_after.spindle != "M5"
        moves.ours[:], moves.lit[:] = True, (blocks.power > 0) & span.is_gated
        moves.fades[:] = span.dynamic_power
        return moves, runs and not span.continued and bool(blocks.power[-1] != span.power_after)


def _verdict(
    order: _Order, fresh: bool, sample_every: float | None, hasty: bool = False
) -> Verdict:
    return order.excerpt().verdict(fresh, sample_every, hasty)


def _error(order: _Order) -> float:
    return order.excerpt().early_error(order.rules.machine, sys.maxsize)[0]


class Player:
    """`assumes`: whether a kept cut must allow for the worst that unknown motion can have left."""

    def __init__(self, job: Job, assumes: bool = True) -> None:
        machine, program = job.machine, job.program
        controller.check_controller(machine)
        for cut in program.cuts():
            job.on_machine(cut.contour)
        self.job, self.dialect, self._assumes = job, dialect_of(machine.controller), assumes
        if program.record.setup.release_0_1:  # it did not restore a mode that was never stated
            self.dialect = replace(self.dialect, start_up_rounding=0.0)
        named = machine.controller.kind and dialect_of(machine.controller).start_up_rounding
        self.passages = passages_of(program, machine.axes, named or machine.tolerance)
        self.contours = [self._banded(passage) for passage in self.passages]
        self.seams = [self._seams(passage) for passage in self.passages]
        self.rules = cache(partial(controller.rules_for, machine))
        self.between = sum(passage.beside for passage in self.passages)
        self._every = job.sample_span(self.contours)
        self._known: dict[Hashable, Verdict] = {}
        self._latest: list[tuple[_Order, Verdict]] = []

    def verdicts(
        self, changes: Changes | None, map_: Mapper, fresh: bool = False, hasty: bool = False
    ) -> list[Verdict]:
        """On each passage. With no `changes`, each starts from rest. `hasty` is as for excerpts."""
        return self.started(changes, map_, fresh, hasty)()

    def started(
        self, changes: Changes | None, map_: Mapper, fresh: bool = False, hasty: bool = False
    ) -> Callable[[], list[Verdict]]:
        """What gives those verdicts, once they are needed."""
        orders = [self._orders(index, changes) for index in range(len(self.passages))]
        new = {key: order for each in orders for key, order in each if key not in self._known}
        play = partial(_verdict, fresh=fresh, sample_every=self._every, hasty=hasty)
        playing = map_(play, new.values())

        def verdicts() -> list[Verdict]:
            found = self._known | dict(zip(new, playing, strict=True))
            self._known = {key: own for key, own in found.items() if math.isfinite(own.max_error)}
            if changes:
                self._latest = [(order, found[key]) for each in orders for key, order in each]
            return [Verdict.in_turn([found[key] for key, _ in each]) for each in orders]

        return verdicts

    def baselines(self, changes: Changes, map_: Mapper) -> Callable[[], list[Verdict]]:
        """Of the original. Where its planner is not known and it is changed, a conventional one."""
        if self.job.machine.controller.kind in controller.MODELLED or not changes.texts:
            return self.started(None, map_)
        contours = []
        for passage, banded in zip(self.passages, self.contours, strict=True):
            own, rapid = passage.contour, np.isinf(passage.contour.feed)
            halts = np.flatnonzero(passage.told["from_rest"] | np.diff(rapid, prepend=rapid[0]))
            stops = dict.fromkeys(halts.tolist(), 0.0) | own.stops
            leeway = np.where(rapid, np.inf, banded.extra_band)
            contours.append(replace(own, stops=stops, leeway=leeway, lit=None))
        play = partial(conventional_verdict, machine=self.job.machine, sample_every=self._every)
        return partial(list, map_(play, contours))

    def tried(self, machine: Machine, passages: list[Passage]) -> list[Callable[[], Verdict]]:
        """The same excerpts of the original, under other settings. Each plays when it is called."""
        other = copy(self)
        other.passages, other.rules = passages, cache(partial(controller.rules_for, machine))
        orders = (each for index in range(len(passages)) for each in other._orders(index, None))
        return [partial(_verdict, order, False, None) for _, order in orders]

    def overridden(self, changes: Changes, map_: Mapper) -> dict[int, float]:
        """The worst error of a written program, by percent of feed override."""
        own = [order for i in range(len(self.passages)) for _, order in self._orders(i, changes)]
        orders = [replace(order, override=each / 100) for each in _OVERRIDES for order in own]
        errors = np.reshape(list(map_(_error, orders)), (len(_OVERRIDES), -1))
        return dict(zip(_OVERRIDES, errors.max(axis=1, initial=0).round(7).tolist(), strict=True))

    def error_on(self, other: Machine, samples: int) -> tuple[float, bool]:
        """On another machine, where the latest rewrite is worst. And whether that was all of it."""
        rewritten = [pair for pair in self._latest if pair[0].texts]
        order, _ = max(rewritten, key=lambda pair: pair[1].max_error)
        error, whole = order.excerpt().early_error(other, samples)
        return error, whole and len(self._latest) == 1

    def kept(self, changes: Changes) -> list[Bools]:
        """For each passage, the segments of the cuts that stay as they were written."""
        kept = np.zeros(len(self.job.program.record.track.line), dtype=bool)
        for cut in self.job.program.cuts():
            kept[cut.segments] = True
        for text in changes.texts.values():
            kept[text.span.segments] = False
        return [kept[passage.segments] for passage in self.passages]

    def unsettled(self, changes: Changes) -> tuple[list[Span], list[Span]]:
        """The cuts that are played from rest, though the machine may not be at rest.

        Those that are kept, and those before which no dwell can stand.
        """
        found: tuple[list[Span], list[Span]] = [], []
        for passage in filter(lambda passage: passage.cuts, self.passages):
            cut, band = passage.cuts[0], self.job.machine.band
            left = self.rules(passage.contour.axes, cut.inch).unsettled
            at_start = cut.segments.start == passage.first
            matters = at_start and settling_time(left, band, 0.0) > cut.approach.waited
            if matters and self._since_unknown(passage, changes) is None:
                found[not cut.settles_after].append(cut)
        return found

    def _banded(self, passage: Passage) -> Contour:
        """Feed moves that belong to no cut are passed through, and have no band."""
        contour, loose = self.job.contour(passage.contour), np.isfinite(passage.contour.feed)
        for cut in passage.cuts:
            loose[passage.own(cut.segments)] = False
        return replace(contour, leeway=np.where(loose, np.inf, contour.extra_band))

    def _seconds(self, contour: Contour) -> Floats:
        """Less than each segment takes."""
        top = np.linalg.norm(self.job.machine.limit("max_velocity", contour.axes))
        return steps(contour.arc) / np.minimum(contour.feed, top)

    def _seams(self, passage: Passage) -> Ints:
        """(n, 2) the start and the stop of the rapids with which each later excerpt begins."""
        contour, axes = passage.contour, self.job.machine.axes
        first, stop = runs(np.isinf(contour.feed))
        work = 1 + _PER_SECOND * self._seconds(contour)
        work[first] += _PER_CUT
        done = running_total(work)
        most = _WORK_WITH_MODES if any(axes[name].modes for name in contour.axes) else _WORK
        usable = (contour.arc[stop] - contour.arc[first] > _SHORTEST_SEAM) & (first > 0)
        seams = np.column_stack([first, stop])[usable & (stop < len(work))]
        marks = np.linspace(0, done[-1], math.ceil(done[-1] / most) + 1)[1:-1]
        chosen = np.unique(done[seams[:, 0]].searchsorted(marks))
        return seams[chosen[chosen < len(seams)]]

    def _orders(self, index: int, changes: Changes | None) -> list[tuple[Hashable, _Order]]:
        passage, count = self.passages[index], len(self.contours[index].feed)
        every = changes or Changes()
        texts = [(passage.own(text.span.segments), text) for text in _within(every.texts, passage)]
        played = partial(dwell_time, dialect=self.dialect)
        dwells = {
            cut.segments.start - passage.first: (played(dwell.seconds), dwell.reach, dwell.lags)
            for cut in passage.cuts
            if (dwell := every.dwells.get(cut.segments.start))
        }
        ours, inside = np.zeros((2, count + 1), dtype=bool)
        for own, _ in texts:
            ours[own], inside[own.start + 1 : own.stop] = True, True
        seams = [(0, 0), *((a, b) for a, b in self.seams[index].tolist() if not inside[a])]
        inch = bool(passage.cuts) and passage.cuts[0].inch
        rules = self.rules(passage.contour.axes, inch, rewritten=bool(every.texts))
        planner = rules.planner
        braking = planner.velocity.max() / planner.acceleration.min() / planner.curve_share
        lead = min(rules.memory + braking, _LONGEST_LEAD)
        # Moves begin on these points, and the time is less than it takes to get to each.
        opens = np.flatnonzero(np.diff(passage.contour.line, prepend=-1, append=-1) * ~inside)
        time = running_total(self._seconds(passage.contour))
        orders: list[tuple[Hashable, _Order]] = []
        for (start, _), (stop, beyond) in pairwise([*seams, (count, count)]):
            end = stop if ours[stop:beyond].any() else beyond
            known = _gaps_known(passage.contour, start, rules.machine)
            low, high = time[opens].searchsorted([time[known] - lead, time[end] + lead])
            low, high = int(opens[max(low - 1, 0)]), int(opens[min(high, len(opens) - 1)])
            near = [pair for pair in texts if low <= pair[0].start < high]
            waits = {at - low: dwell for at, dwell in dwells.items() if low <= at < high}
            since = self._since_unknown(passage, changes) if changes and start == 0 else None
            order = _Order(
                around=passage.contour.part(slice(low, high)),
                told={name: column[low:high] for name, column in passage.told.items()},
                texts=[(slice(own.start - low, own.stop - low), text) for own, text in near],
                dwells=waits,
                contour=self.contours[index].part(slice(start, end)),
                start=start - low,
                known=known - start,
                own=stop - start,
                lead=lead,
                rules=rules,
                dialect=self.dialect,
                since_unknown=since,
            )
            changed = tuple(text.path for _, text in near), tuple(waits.items()), since
            orders.append(((index, start, stop, changed, repr(planner)), order))
        return orders

    def _since_unknown(self, passage: Passage, changes: Changes) -> float | None:
        """None where the passage is taken to start at rest, as the job does if it is kept there."""
        if not passage.cuts or not (cut := passage.cuts[0]).settles_after:
            return None
        is_first = cut is self.job.program.cuts()[0]
        if cut.segments.start not in changes.texts and (is_first or not self._assumes):
            return None
        return cut.approach.waited if cut.segments.start == passage.first else 0.0


def _gaps_known(contour: Contour, point: int, machine: Machine) -> int:
    """An earlier point, since which every motor has pushed its carriage, wherever that stood."""
    gaps, back = machine.limit("backlash", contour.axes), 0
    while back < point and (np.ptp(contour.points[point - back : point + 1], 0) < 3 * gaps).any():
        back = 2 * back + 1
    return max(point - back, 0)


def _within(texts: Mapping[int, Text], passage: Passage) -> Sequence[Text]:
    """The keys are in order."""
    starts, own = list(texts), passage.segments
    return [
        texts[at]
        for at in starts[bisect_left(starts, own.start) : bisect_right(starts, own.stop - 1)]
    ]
