"""The whole trip, for tables and for G-code."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from precontour.conversion import controller, remarks, tables
from precontour.conversion.job import Job
from precontour.conversion.outcome import Outcome, summed_up
from precontour.conversion.playback import Changes, Player
from precontour.conversion.rewriting import Rewriting, changes_in, splice
from precontour.conversion.tables import OtherCheck, Tables
from precontour.core.checking.verdict import Verdict
from precontour.core.convert.loop import Converted, Target, convert
from precontour.core.errors import InputError, NoResultError, PrecontourError
from precontour.core.planning.windows import Method
from precontour.gcode_io.atomic import Drafts
from precontour.gcode_io.gcode.header import Header
from precontour.gcode_io.gcode.program import run_list
from precontour.gcode_io.gcode.recording import as_release_0_1
from precontour.gcode_io.gcode.split import earlier_release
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


def to_tables(
    job: Job, output: Path, form: TableFormat, method: Method, workers: Workers, drafts: Drafts
) -> Outcome:
    sections = tables.sections_of(job, form)
    names = tables.table_names(output, len(sections))
    spared = replace(job, machine=job.machine.less_reserve())
    target = Tables(spared, form, sections, [*map(drafts.add, names)], workers)
    tables.try_format(form, target.tables[0])
    baselines = target.baselines(job)
    done = _converted(job, target, method, workers)
    outcome = _of_tables(job, target, names, done.verdicts, list(baselines))
    notes = tables.single_table_notes(sections[0])
    if len(names) > 1:
        listing = output.with_suffix(".steps.txt")
        text = run_list(job.program, sections, [name.name for name in names])
        drafts.add(listing).write_bytes(encode(text))
        notes = [f"Run the tables as {listing} says."]
        outcome = replace(outcome, result=replace(outcome.result, run_list=listing))
    elif stale := tables.stale_run_list(output):
        drafts.outdate(stale)
    notes += remarks.on_mass(job, target.error_on)
    return _checked(
        outcome.remarked(notes, [*remarks.on_repair(done), *tables.stale_tables(output, names)])
    )


def to_gcode(
    job: Job, output: Path, scratch: Path, method: Method, workers: Workers, drafts: Drafts
) -> Outcome:
    draft, player = drafts.add(output), _player(job)
    target = Rewriting(player, scratch, workers)
    done, changes = _converted(job, target, method, workers), target.changes
    baselines = target.baselines()
    outcome = _of_program(player, changes, output, done.verdicts, baselines())
    result, notes = outcome.result, job.program.record.header_notes
    splice(
        job.program,
        changes,
        Header(job.machine, __version__, result.needs, notes, result.overtravel_mm),
        draft,
    )
    if job.with_samples:
        outcome = replace(
            outcome, overridden=player.overridden(changes, workers.mapper(0.97, 0.99))
        )
    of_mass = remarks.on_mass(job, player.error_on) if changes.texts else []
    return _checked(outcome.remarked([*remarks.on_time(result), *of_mass], remarks.on_repair(done)))


def _player(job: Job, assumes: bool = True) -> Player:
    if not job.program.cuts() and not job.program.is_in_doubt:
        raise job.program.nothing_to_optimize()
    return Player(job, assumes)


def _converted(job: Job, target: Target, method: Method, workers: Workers) -> Converted:  # type: ignore[type-arg]
    """It has left a verified file for each span, or raises."""
    remarks.check_machine(job)
    done = convert(target, method, workers.mapper(0.1, 0.6), workers.mapper(0.1, 0.1))
    for fault in (fault for verdict in done.verdicts for fault in verdict.faults):
        cause = f"no motion could be verified, even slowed down: {remarks.describe(fault)}"
        if fault.limit == "tolerance" and fault.allowed < job.machine.band:
            cause += ", after a reserve for the controller's planner"
        remedy = "Check the machine file, widen the tolerance, or try a table with a shorter period"
        raise NoResultError(cause, remedy, job.program.name, fault.line)
    return done


def _checked(outcome: Outcome) -> Outcome:
    for axis, sides in outcome.result.overtravel_mm.items():
        if outcome.job.stay_inside and max(sides) > _ROUNDING:
            cause = f"{axis.upper()} must leave the program's moves by {max(sides):.4f} mm"
            remedy = "Allow for that, and leave --stay-inside out"
            raise NoResultError(cause, remedy, outcome.job.program.name)
    return outcome


def judge(
    job: Job, outputs: Sequence[Path], scratch: Path, workers: Workers, other: OtherCheck | None
) -> Result:
    """Verify files that were written earlier."""
    forms = [detect_format(path) for path in outputs]
    form = forms[0]
    if any(each is not form for each in forms) or (form is None and len(outputs) > 1):
        cause = "these files are not the tables of one program, or one G-code file"
        raise InputError(cause, "Verify each result on its own", outputs[-1])
    if form:
        return _judge_tables_of_any_release(
            job, partial(_judge_tables, form, outputs, workers, other)
        )
    release, laser = earlier_release(outputs[0]) or ("", False)
    doubtful = False
    if release == "0.1.0":
        doubtful = job.program.is_in_doubt or any(
            cut.dynamic_power and laser and not cut.laser for cut in job.program.cuts()
        )
        job = replace(job, program=as_release_0_1(job.program, laser))
    player = _player(job, assumes=not release)
    changes = changes_in(player, outputs[0], scratch)
    baselines = player.baselines(changes, workers.mapper(0.6, 0.99, background=True))
    verdicts = player.verdicts(changes, workers.mapper(0.03, 0.6))
    outcome = _of_program(player, changes, outputs[0], verdicts, baselines())
    return outcome.remarked(warnings=[_ASSUMED] * doubtful).result


def _judge_tables_of_any_release(job: Job, judged: "partial[Outcome]") -> Result:
    """A table does not say what wrote it, and release 0.1.0 divided some programs otherwise."""
    result: Result | PrecontourError
    try:
        if (result := judged(job).result).ok:
            return result
    except PrecontourError as error:
        result = error
    record = job.program.record
    laser = record.dialect.laser_by_default if record.setup.laser is None else record.setup.laser
    with suppress(PrecontourError):
        if (earlier := judged(replace(job, program=as_release_0_1(job.program, laser)))).result.ok:
            return earlier.remarked(warnings=[_ASSUMED]).result
    if isinstance(result, PrecontourError):
        raise result
    return result


def _judge_tables(
    form: TableFormat, outputs: Sequence[Path], workers: Workers, other: OtherCheck | None, job: Job
) -> Outcome:
    sections = tables.sections_of(job, form)
    if len(sections) != len(outputs):
        cause = f"the program makes {len(sections)} table(s), but {len(outputs)} were given"
        raise NoResultError(cause, "Name all of its tables, in order", job.program.name)
    stored = Tables(job, form, sections, outputs, workers)
    baselines, (verdicts, warnings) = stored.baselines(job), stored.as_stored(other)
    return _of_tables(job, stored, outputs, verdicts, list(baselines)).remarked(warnings=warnings)


def _of_tables(
    job: Job, written: Tables, outputs: Sequence[Path], after: list[Verdict], before: list[Verdict]
) -> Outcome:
    contours = [table.programmed for table in written.tables]
    outcome = summed_up(job, outputs, contours, after, before)
    return outcome.remarked(warnings=table_warnings(job.program.record, written.form.carries_power))


def _of_program(
    player: Player, changes: Changes, output: Path, after: list[Verdict], before: list[Verdict]
) -> Outcome:
    job, spans = player.job, [text.span for text in changes.texts.values()]
    contours = [passage.contour for passage in player.passages]
    outcome = summed_up(
        job, [output], contours, after, before, player.kept(changes), player.between
    )
    if spans:
        settings = [
            *controller.needs(job.machine),
            "the feed override at 100 percent",
            *job.program.needs,
        ]
        if any(span.laser for span in spans):
            settings.insert(0, job.program.record.dialect.laser_setting)
        outcome = replace(outcome, result=replace(outcome.result, needs=tuple(settings)))
    warnings = controller.setting_warnings(job.machine) if spans or changes.dwells else []
    warnings += controller.step_rate_warnings(job.machine, contours, [s.contour for s in spans])
    notes, unverified = remarks.on_starts(*player.unsettled(changes))
    return outcome.remarked(notes, [*unverified, *warnings])
