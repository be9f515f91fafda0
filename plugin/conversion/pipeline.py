"""The whole trip, for tables and for G-code."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any

from precontour.conversion import advice, chains, controller, tables, variation
from precontour.conversion.cuts import CutPart, needs
from precontour.conversion.keeping import rewrites, seconds_to_beat
from precontour.conversion.outcome import Findings, Outcome, summed_up, with_remarks
from precontour.conversion.part import Job, Part, baseline_of
from precontour.conversion.rewriting import CutWriter
from precontour.conversion.rounds import Finding, Task, convert
from precontour.conversion.settling import settling_warnings, with_dark_dwell
from precontour.conversion.sharing import (
    grouped,
    one_by_one,
    sample_span,
    verdicts_in_order,
    verdicts_of,
    workload,
)
from precontour.conversion.splicing import parts_alone, parts_to_write, splice, taken_from
from precontour.core.checking.verdict import Verdict
from precontour.core.controller.baseline import travel_time
from precontour.core.errors import InputError, NoResultError, PrecontourError
from precontour.core.planning.windows import Method
from precontour.gcode_io.atomic import Drafts
from precontour.gcode_io.gcode.header import Header
from precontour.gcode_io.gcode.program import run_list
from precontour.gcode_io.gcode.recording import as_release_0_1
from precontour.gcode_io.gcode.split import release_0_1_laser
from precontour.gcode_io.gcode.warnings import table_warnings
from precontour.gcode_io.tables.format import TableFormat
from precontour.gcode_io.tables.registry import detect_format
from precontour.gcode_io.text import encode
from precontour.result import Result
from precontour.version import __version__
from precontour.workers import Workers

_ROUNDING = 0.001  # mm; the last digit of the coarsest format
_ASSUMED = (
    "release 0.1.0 wrote this, and it is verified on that release's assumptions about pauses,"
    " laser mode and numbers, some of which are not safe here. Optimize the program again"
)


@dataclass(frozen=True)
class Run:
    """One call of `optimize`."""

    job: Job
    method: Method
    workers: Workers
    drafts: Drafts
    with_samples: bool

    def to_tables(self, output: Path, form: TableFormat) -> Outcome:
        job, sections = self.job, tables.sections_of(self.job, form)
        names = tables.table_names(output, len(sections))
        spared = replace(job, machine=job.machine.less_reserve())
        parts = tables.table_parts(spared, form, sections, [*map(self.drafts.add, names)])
        tables.try_format(form, parts[0])
        variation.check_machine(job)
        every = self._sample_span(parts)
        baselines = _table_baselines(job, parts, self.workers, every)
        writer = partial(tables.TableWriter, sample_every=every)
        written = convert(job, [Task(part) for part in parts], writer, self.method, self.workers)
        findings = Findings(parts, list(baselines), written)
        result = _table_result(job, findings, names, form)
        if len(names) > 1:
            listing = output.with_suffix(".steps.txt")
            text = run_list(job.program, sections, [name.name for name in names])
            self.drafts.add(listing).write_bytes(encode(text))
            notes = [f"Run the tables as {listing} says."]
            result = replace(result, run_list=listing)
        else:
            notes = tables.single_table_notes(sections[0])
        result = with_remarks(result, notes, tables.stale_tables(output, names))
        return self._outcome(result, findings)

    def to_gcode(self, output: Path, scratch: Path, stamps: bool) -> Outcome:
        job, draft = self.job, self.drafts.add(output)
        alone = parts_alone(job, scratch, stamps)
        variation.check_machine(job)
        every = self._sample_span(alone)
        to_beat, baselines = self._originals(alone, every)
        parts = parts_to_write(job, scratch, stamps, alone, [*map(math.isinf, to_beat)])
        writer = partial(CutWriter, sample_every=every)
        run = partial(convert, job, writer=writer, method=self.method, workers=self.workers)
        written = rewrites(parts, to_beat, run)
        findings = Findings(parts, list(baselines), written)
        rewritten = [part for part, found in zip(parts, findings.written, strict=True) if found]
        result = _gcode_result(job, findings, rewritten, output)
        notes = job.program.record.header_notes
        header = Header(job.machine, __version__, result.needs, notes, result.overtravel_mm)
        splice(job, rewritten, header, draft)
        cost = advice.time_notes(job, result) if rewritten else []
        return self._outcome(with_remarks(result, notes=cost), findings)

    def _originals(
        self, parts: Sequence[CutPart], every: float | None
    ) -> tuple[list[float], Iterator[Verdict]]:
        """The time that each rewrite must beat, and the verdict on each cut as it was written.

        A long cut that is sure to be rewritten is played to its end while its rewrite is verified.
        """
        job, workers, play = self.job, self.workers, partial(chains.as_written, sample_every=every)
        large, groups = grouped([workload(part.contour, job.machine) for part in parts])
        sure = [[index] for index in large if chains.strays_soon(parts[index])]
        groups[:0] = ([index] for index in large if [index] not in sure)
        found = dict(verdicts_of(play, parts, groups, workers.mapper(0.03, 0.1)))
        later = verdicts_of(play, parts, sure, workers.mapper(0.97, 0.99, "deferred"))
        to_beat = [
            seconds_to_beat(found[index], job.rewrite_all) if index in found else math.inf
            for index in range(len(parts))
        ]

        def in_order() -> Iterator[Verdict]:
            found.update(later)
            yield from (found[index] for index in range(len(parts)))

        return to_beat, in_order()

    def _sample_span(self, parts: Sequence[Part]) -> float | None:
        contours = [part.contour for part in parts]
        return sample_span(contours, self.job.machine) if self.with_samples else None

    def _outcome(self, result: Result, findings: Findings) -> Outcome:
        for axis, sides in result.overtravel_mm.items():
            if self.job.stay_inside and max(sides) > _ROUNDING:
                cause = f"{axis.upper()} must leave the program's moves by {max(sides):.4f} mm"
                remedy = "Allow for that, and leave --stay-inside out"
                raise NoResultError(cause, remedy, self.job.program.name)
        pairs = zip(findings.parts, findings.written, strict=True)
        written = [(part, found.verdict) for part, found in pairs if found]
        notes = variation.variation_notes(self.job, written) if written else []
        contours = [part.programmed for part in findings.parts]
        result = with_remarks(result, notes)
        return Outcome(self.job, result, contours, findings.verdicts, findings.baselines)


def judge(job: Job, outputs: Sequence[Path], scratch: Path, workers: Workers) -> Result:
    """Verify files that were written earlier."""
    forms = [detect_format(path) for path in outputs]
    form = forms[0]
    if any(other is not form for other in forms) or (form is None and len(outputs) > 1):
        cause = "these files are not the tables of one program, or one G-code file"
        raise InputError(cause, "Verify each result on its own", outputs[-1])
    if form:
        return _judge_tables_of_any_release(job, form, outputs, workers)
    if (laser := release_0_1_laser(outputs[0])) is None:
        return _judge_gcode(job, outputs[0], scratch, workers)
    old = replace(job, program=as_release_0_1(job.program, laser))
    doubtful = job.program.is_in_doubt or any(
        cut.dynamic_power and laser and not cut.laser for cut in job.program.cuts()
    )
    result = _judge_gcode(old, outputs[0], scratch, workers)
    return with_remarks(result, warnings=[_ASSUMED] * doubtful)


def _judge_gcode(job: Job, output: Path, scratch: Path, workers: Workers) -> Result:
    parts = taken_from(job, scratch, output)
    rewritten = [part for part in parts if part.origin]
    play = partial(chains.as_written, sample_every=None)
    originals = verdicts_in_order(play, parts, job.machine, workers.mapper(0.8, 0.99, "background"))
    found = _inspected(
        job, partial(chains.rewritten, fresh=False, sample_every=None), rewritten, workers
    )
    written = [with_dark_dwell(next(found), part) if part.origin else None for part in parts]
    findings = Findings(parts, list(originals), written)
    return _gcode_result(job, findings, rewritten, output)


def _judge_tables_of_any_release(
    job: Job, form: TableFormat, outputs: Sequence[Path], workers: Workers
) -> Result:
    """A table does not say what wrote it, and release 0.1.0 divided some programs otherwise."""
    result: Result | PrecontourError
    try:
        if (result := _judge_tables(job, form, outputs, workers)).ok:
            return result
    except PrecontourError as error:
        result = error
    record = job.program.record
    laser = record.dialect.laser_by_default if record.setup.laser is None else record.setup.laser
    with suppress(PrecontourError):
        old = replace(job, program=as_release_0_1(job.program, laser))
        if (earlier := _judge_tables(old, form, outputs, workers)).ok:
            return with_remarks(earlier, warnings=[_ASSUMED])
    if isinstance(result, PrecontourError):
        raise result
    return result


def _judge_tables(job: Job, form: TableFormat, outputs: Sequence[Path], workers: Workers) -> Result:
    sections = tables.sections_of(job, form)
    if len(sections) != len(outputs):
        cause = f"the program makes {len(sections)} table(s), but {len(outputs)} were given"
        raise NoResultError(cause, "Name all of its tables, in order", job.program.name)
    parts = tables.table_parts(job, form, sections, outputs)
    written = list(
        _inspected(job, partial(one_by_one, methodcaller("check", False, None)), parts, workers)
    )
    findings = Findings(parts, list(_table_baselines(job, parts, workers, None)), written)
    result = _table_result(job, findings, outputs, form)
    return with_remarks(result, warnings=tables.learned_warnings(form, parts))


def _inspected(
    job: Job, check: Callable[[list[Any]], list[Verdict]], parts: Sequence[Part], workers: Workers
) -> Iterator[Finding]:
    return map(Finding, verdicts_in_order(check, parts, job.machine, workers.mapper(0.03, 0.8)))


def _table_baselines(
    job: Job, parts: Sequence[Part], workers: Workers, sample_every: float | None
) -> Iterator[Verdict]:
    before = partial(
        one_by_one, partial(baseline_of, machine=job.machine, sample_every=sample_every)
    )
    return verdicts_in_order(before, parts, job.machine, workers.mapper(0.97, 0.99, "deferred"))


def _table_result(
    job: Job, findings: Findings, outputs: Sequence[Path], form: TableFormat
) -> Result:
    result = summed_up(job, findings, outputs, between=None)
    return with_remarks(result, warnings=table_warnings(job.program.record, form.carries_power))


def _gcode_result(
    job: Job, findings: Findings, rewritten: Sequence[CutPart], output: Path
) -> Result:
    between = sum(travel_time(contour, job.machine) for contour in job.program.whole_way())
    result = summed_up(job, findings, [output], between)
    if not rewritten:
        return result
    settings = [*needs(job), "the feed override at 100 percent", *job.program.needs]
    if any(part.cut.laser for part in rewritten):
        settings.insert(0, job.program.record.dialect.laser_setting)
    warnings = settling_warnings([part.cut for part in rewritten])
    warnings += controller.setting_warnings(job.machine)
    return with_remarks(replace(result, needs=tuple(settings)), warnings=warnings)
