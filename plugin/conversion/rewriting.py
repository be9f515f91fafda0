"""Output as G-code: each span is written to a file of its own, and spliced in once all holds."""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, count, groupby
from operator import itemgetter
from pathlib import Path

from precontour.conversion.playback import Changes, Player, Text
from precontour.core.arrays import batched
from precontour.core.checking.verdict import Verdict
from precontour.core.controller.allowance import Allowance
from precontour.core.controller.baseline import least_time
from precontour.core.controller.blocks import Blocks
from precontour.core.controller.fitting import POWER_STOP, Extras, timed_blocks, with_power_stops
from precontour.core.controller.sections import joined, sections_of
from precontour.core.controller.settling import settling_time
from precontour.core.convert.keeping import Cut, Keeping
from precontour.core.convert.loop import Order
from precontour.core.errors import NoResultError, PrecontourError
from precontour.core.planning.plan import Plan
from precontour.gcode_io.gcode import frame
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.header import Header
from precontour.gcode_io.gcode.passages import Passage
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.render import render_spans
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.gcode.split import BYTES_AT_ONCE, Rewritten, split_output
from precontour.gcode_io.gcode.writer import Dwell, as_written, settling_lines, write_program
from precontour.workers import Workers

_KNOTS_A_TASK = 8000
_CLEAR_GAIN = 1.5  # times what planning its rapids may cost, that a cut must save in waiting


@dataclass(frozen=True, eq=False)
class _Order(Order):
    span: Span
    allowance: Allowance
    extras: Extras


class Rewriting:
    """The target of a conversion to G-code."""

    def __init__(self, player: Player, folder: Path, workers: Workers):
        originals = player.verdicts(None, workers.mapper(0.03, 0.1), hasty=True)
        self._player, self._job, self._workers = player, player.job, workers
        self.passages, self._paths = player.contours, (folder / f"{n}.nc" for n in count())
        self._allowances = cache(Allowance)
        self._keeping = [
            Keeping(self._cuts(passage), original, self._job.machine.band, self._job.rewrite_all)
            for passage, original in zip(player.passages, originals, strict=True)
        ]
        self._orders: dict[Hashable, _Order] = {}
        self._baselines: dict[bool, Callable[[], list[Verdict]]] = {}
        self._dwells: dict[int, float] = {}
        self._texts: dict[Hashable, Text] = {}
        self._fitted: dict[Hashable, Blocks] = {}

    @property
    def changes(self) -> Changes:
        texts = {order.span.segments.start: self._texts[order.key] for order in self.orders()}
        machine, cuts = self._job.machine, {c.segments.start: c for c in self._job.program.cuts()}
        lags = any(axis.loop for axis in machine.axes.values())
        dwells = {
            start: Dwell(cuts[start], seconds, self._allowance(cuts[start]).rules.reach, lags)
            for start, seconds in self._dwells.items()
        }
        record = self._job.program.record
        return Changes(texts, {at: as_written(dwell, record) for at, dwell in dwells.items()})

    def baselines(self) -> Callable[[], list[Verdict]]:
        """What is left to play of the original goes on beside the first rewrite."""
        changes, map_ = self.changes, self._workers.mapper(0.97, 0.98, background=True)
        if (key := bool(changes.texts)) not in self._baselines:
            self._baselines[key] = self._player.baselines(changes, map_)
        return self._baselines[key]

    def orders(self) -> list[_Order]:
        orders, self._dwells = [], {}
        for index, passage in enumerate(self._player.passages):
            keeping, starts = self._keeping[index], [cut.segments.start for cut in passage.cuts]
            waits = {start: wait for i, start in enumerate(starts) if (wait := keeping.wait(i))}
            whole = self._job.program.spans.joined[passage.first :][: len(passage.contour.points)]
            apart = whole.copy()
            apart[self._player.seams[index][:, 0]] = False
            spans = list(keeping.spans(apart))
            ends = {own.stop for own in spans}, {own.start for own in spans}
            for own in spans:
                flows = [
                    bool(whole[at]) and at in ends[side]
                    for side, at in enumerate((own.start, own.stop))
                ]
                rest = passage.contour.stops.get(own.stop, 0.0) if own.stop in ends[1] else math.inf
                wait = waits.get(own.start + passage.first, 0.0)
                stops = not own.start or bool(passage.told["from_rest"][own.start]) or wait > 0
                rules = self._player.rules(passage.contour.axes, False, timed=self._job.timed)
                length = passage.contour.arc[own.stop] - passage.contour.arc[own.start]
                creeps = rules.creeps(wait, length) and not any(rules.reach)
                key = index, own.start, own.stop, *flows, stops, rest, wait * creeps
                if key not in self._orders:
                    self._orders[key] = self._order(key, *key)  # type: ignore[arg-type]
                orders.append(order := self._orders[key])
                if order.extras.run_in > order.allowance.rules.run_in:
                    del waits[own.start + passage.first]
            self._dwells |= waits
        return orders

    def write(self, orders: Sequence[_Order], plans: Sequence[Plan]) -> None:
        worth = {
            order: sections_of(plan, order.extras, order.allowance.rules, order.allowance.smoothing)
            for order, plan in zip(orders, plans, strict=True)
            if self._keeping[order.passage].is_worthwhile(order.segments, plan.duration)
        }
        # A repair fits only those sections of a long span that it has changed.
        keys = {order: [(order.key, each.key) for each in own] for order, own in worth.items()}
        self._fitted = {
            key: self._fitted[key] for key in chain(*keys.values()) if key in self._fitted
        }
        stale = [
            (order, key, *section.alone())
            for order, own in worth.items()
            for key, section in zip(keys[order], own, strict=True)
            if key not in self._fitted
        ]
        # A section ends at speed, so nothing can follow it in a batch.
        sizes = [math.inf if extras.overlap else len(plan.motor.time) for *_, plan, extras in stale]
        batches = _batches([each[0] for each in stale], sizes)
        tasks = [(stale[own[0]][0].allowance, [stale[i][2:] for i in own]) for own in batches]
        fitted = chain.from_iterable(self._workers.mapper(0.6, 0.75)(_fit, tasks))
        self._fitted.update(zip((stale[i][1] for i in chain(*batches)), fitted, strict=True))
        written = list(worth)
        blocks = [joined([self._fitted[key] for key in keys[order]]) for order in written]
        self._texts.update((order.key, Text(order.span, next(self._paths))) for order in written)
        texts = [
            [(self._texts[written[i].key], blocks[i]) for i in own]
            for own in _batches(written, [len(each.line) for each in blocks])
        ]
        save = partial(_save, dialect=self._player.dialect, stamps=self._job.stamps)
        list(self._workers.mapper(0.75, 0.8)(save, texts))

    def verdicts(self) -> list[Verdict]:
        self.baselines()
        return self._player.verdicts(self.changes, self._workers.mapper(0.8, 0.97), fresh=True)

    def reconsider(self, verdicts: Sequence[Verdict]) -> bool:
        return sum(map(Keeping.reconsider, self._keeping, verdicts)) > 0

    def _allowance(self, span: Span) -> Allowance:
        axes = "".join(axis for axis in span.contour.axes if axis in self._job.machine.axes)
        return self._allowances(
            self._player.rules(axes, span.inch, span.laser is False, self._job.timed)
        )

    def _cuts(self, passage: Passage) -> list[Cut]:
        job, cuts, ended = self._job, [], None
        bare = replace(passage.contour, stops={})
        plannable = job.program.spans.plannable[passage.segments] & (not job.keep_rapids)
        for cut in passage.cuts:
            own, allowance = passage.own(cut.segments), self._allowance(cut)
            # Taking up the gaps goes with a dwell, and comes after the program's own.
            takes_up = any(allowance.rules.reach)
            waited = cut.approach.waited * (not takes_up)
            rules, contour = allowance.rules, job.contour(cut.contour.on_axes(job.machine.axes))
            run_in = rules.run_in * _starts_dark(cut)
            # From rest, the tool needs this long to get to where the plan may use the whole band.
            peak = float(job.machine.limit("max_acceleration", rules.axes).max())
            settling, calming = (
                max(settling_time(rules.unsettled, job.machine.band, grace) - waited, 0.0)
                for grace in (run_in + math.sqrt(6 * job.machine.band / peak), 0.0)
            )
            echo, approach, least = 2 * calming + waited + rules.response, own.start, math.inf
            rapids = slice(own.start if ended is None else ended, own.start)
            may_plan = rapids.start < own.start and bool(plannable[rapids].all())
            is_too_fast = rules.is_too_fast(cut.contour.on_axes(rules.axes))
            if may_plan and rules.is_too_fast(bare.part(rapids)):
                is_too_fast, approach = True, rapids.start
            settling = max(settling, rules.response * takes_up)
            if not cut.settles_after:
                settling = calming = 0.0
            with suppress(PrecontourError):  # that is an error only if the cut must be rewritten
                saved = frame.dwell_time(settling, self._player.dialect) + run_in
                saved += float(rules.priming(float(contour.feed.min())).sum())
                cost = allowance.cost_of_rapids(
                    passage.contour.points[rapids.start : own.start + 1]
                )
                if settling and may_plan and (takes_up or saved > _CLEAR_GAIN * cost):
                    approach = rapids.start
                least = least_time(contour, job.machine) + run_in
            # The G0 that keeps a laser dark in a dwell would be in force for a cut that is kept.
            calming *= not (takes_up or (cut.approach.lit and cut.approach.needs_g0))
            cuts.append(
                Cut(approach, own.start, own.stop, settling, calming, echo, least, is_too_fast)
            )
            ended = own.stop
        return cuts

    def _order(
        self,
        key: Hashable,
        index: int,
        start: int,
        stop: int,
        follows: bool,
        continued: bool,
        stops: bool,
        rest: float,
        wait: float,
    ) -> _Order:
        """`follows` and `continued`: the motion comes from a rewritten span, and goes on in one."""
        job, passage = self._job, self._player.passages[index]
        span = job.program.spans.between(passage.first + start, passage.first + stop)
        span = replace(
            span, contour=job.on_machine(span.contour), timed=job.timed, continued=continued
        )
        allowance, dark = self._allowance(span), _starts_dark(span)
        rules, banded = allowance.rules, self.passages[index]
        contour = replace(
            span.contour, feed=banded.feed[start:stop], leeway=banded.extra_band[start:stop]
        )
        if rules.stops_for_power:
            contour = with_power_stops(contour, 0.0 if span.approach.lit else POWER_STOP)
        extras = Extras(
            run_in=(rules.run_in + wait) * (dark and not follows),
            primes=stops and dark,
            outputs=tuple(segment for segment, _ in span.outputs),
            power_feed=span.contour.feed if span.laser and span.dynamic_power else None,
            gated=span.is_gated,
            burns_on=not dark and not continued,
            arcs=frame.takes_arcs(span, self._player.dialect),
        )
        limits, box = allowance.limits, job.box_for(contour)
        if box is not None or math.isfinite(rest):
            limits = replace(limits, box=box, rest_after=rest)
        return _Order(index, slice(start, stop), contour, limits, key, span, allowance, extras)


def _starts_dark(span: Span) -> bool:
    """Whether its first blocks can take their time, and burn nothing."""
    return span.is_gated or not span.approach.lit


def _batches(orders: Sequence[_Order], sizes: Sequence[float]) -> list[list[int]]:
    """These in groups that can be worked on at once: each call of NumPy has a fixed cost."""
    alike: dict[Hashable, list[int]] = {}
    for index, order in enumerate(orders):
        alone = order.limits.box is not None or order.contour.length <= order.limits.band
        alike.setdefault(
            index if alone or sizes[index] > _KNOTS_A_TASK / 4 else order.allowance, []
        ).append(index)
    return [
        own[each]
        for own in alike.values()
        for each in batched((sizes[i] for i in own), _KNOTS_A_TASK)
    ]


def _fit(task: tuple[Allowance, list[tuple[Plan, Extras]]]) -> list[Blocks]:
    allowance, (plans, extras) = task[0], zip(*task[1], strict=True)
    return timed_blocks(plans, allowance.rules, allowance.smoothing, extras)


def _save(pairs: list[tuple[Text, Blocks]], dialect: Dialect, stamps: bool) -> None:
    texts, blocks = zip(*pairs, strict=True)
    rendered = render_spans([text.span for text in texts], blocks, dialect, stamps)
    for index, pieces in groupby(rendered, itemgetter(0)):
        with texts[index].path.open("wb") as file:
            file.writelines(piece for _, piece in pieces)


def splice(program: Program, changes: Changes, header: Header, draft: Path) -> None:
    """Write the whole program, and check that it holds what was verified and the source's rest."""
    texts, dwells = changes.texts.values(), changes.dwells.values()
    with draft.open("wb") as file:
        write_program(file, program, ((t.span, _pieces(t.path)) for t in texts), dwells, header)

    def told(each: Dwell | Rewritten) -> Hashable:
        if isinstance(each, Dwell):
            return each.cut.segments.start, *settling_lines(each, program.record)
        return each.span.segments.start, _digest(each.text)

    wanted = [Rewritten(text.span, _pieces(text.path), 0) for text in texts]
    if set(map(told, split_output(program, draft))) != {*map(told, wanted), *map(told, dwells)}:
        cause = "what was written differs from what was verified"
        raise NoResultError(cause, "Check the disk and try again", draft)


def changes_in(player: Player, output: Path, folder: Path) -> Changes:
    """Those of a written program."""
    job, texts, dwells = player.job, list[Text](), {}
    for each in split_output(job.program, output):
        if isinstance(each, Dwell):
            dwells[each.cut.segments.start] = each
            continue
        path = folder / f"{len(texts)}.nc"
        with path.open("wb") as file:
            file.writelines(each.text)
        span = replace(
            each.span,
            contour=job.on_machine(each.span.contour),
            timed=frame.is_timed(path.read_bytes()),
        )
        texts.append(Text(span, path, (output, each.line)))
    by_start = {text.span.segments.start: text for text in texts}
    for start, text in by_start.items():
        if (stop := text.span.segments.stop) in by_start and job.program.spans.joined[stop]:
            by_start[start] = replace(text, span=replace(text.span, continued=True))
    return Changes(by_start, dwells)


def _pieces(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, BYTES_AT_ONCE), b"")


def _digest(pieces: Iterable[bytes]) -> bytes:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.digest()
