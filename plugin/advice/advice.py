"""Every remedy on one job, and the one to take."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from precontour import api
from precontour.advice.remedies import TITLES, Advice, Remedy
from precontour.advice.settings import changed_file, lines_for
from precontour.advice.tuning import Setting, Tuner
from precontour.conversion.job import Job
from precontour.conversion.playback import Player
from precontour.conversion.reading import Source, program_of
from precontour.conversion.remarks import describe
from precontour.conversion.rewriting import changes_in
from precontour.conversion.size import check_size
from precontour.core.errors import InputError, NoResultError, PrecontourError
from precontour.core.machine import Machine
from precontour.gcode_io.atomic import drafting, scratch_folder
from precontour.gcode_io.gcode.warnings import name_lines
from precontour.gcode_io.machine_file.caveats import guess_warnings
from precontour.gcode_io.machine_file.reader import MAX_BYTES, read_machine
from precontour.gcode_io.text import StrPath, read_text
from precontour.report.advice import render_advice
from precontour.report.wording import not_optimized
from precontour.result import Result
from precontour.workers import Progress, Workers, working

_OTHER_TOLERANCES = 0.4, 2.0, 4.0  # times the one that is asked for, in a report
_SEARCHING = 0.3  # of the work
_MEASURE_AGAIN = (
    "feedforward is worked out from the loop as it was measured. After typing it, measure again"
    " (`excite`, `identify`), and run `advise` on the new file"
)


def advise(
    program: Source,
    machine: Machine | StrPath,
    output: StrPath | None = None,
    *,
    take: str | None = None,
    tolerance: float | str | None = None,
    units: api.Units | None = None,
    report: StrPath | None = None,
    tool_table: StrPath | None = None,
    subprograms: Sequence[StrPath] = (),
    define: Mapping[str, float] | None = None,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> Advice:
    """Simulate a program under each remedy, tuned to just hold the tolerance.

    `output` gets the machine file as it is after the best remedy, or after the one named `take`.
    The other arguments are those of `optimize`. Raises InputError, and NoResultError if there is
    nothing to simulate, or no remedy that holds for `output`; then nothing has been written.
    """
    if take is not None and (take not in TITLES or output is None):
        remedy = f"Give it one of {', '.join(TITLES)}, and name a machine file to write"
        raise InputError(f"cannot take {take!r}", remedy)
    if output is not None and isinstance(machine, Machine):
        raise InputError("there is no machine file to copy", "Give the machine as a path", output)
    if (
        output is not None
        and report is not None
        and Path(report).resolve() == Path(output).resolve()
    ):
        raise InputError("the report would overwrite the output", "Name another file", report)
    source = program if isinstance(program, str | PathLike) else list(program)
    inputs = [each for each in (source, machine, tool_table) if isinstance(each, str | PathLike)]
    with (
        scratch_folder() as scratch,
        drafting(output or report or scratch / "none", inputs) as drafts,
    ):
        draft, page = (None if each is None else drafts.add(each) for each in (output, report))
        model = api.machine_with(machine, tolerance)
        job = Job(program_of(source, model, units, tool_table, subprograms, define=define), model)
        check_size(job, for_table=False)
        if not job.program.cuts():
            raise job.program.nothing_to_optimize()
        machines = [model]
        for factor in _OTHER_TOLERANCES if page else ():
            with suppress(InputError):  # it is within the margin, or out of range
                machines.append(api.machine_with(model, round(factor * model.tolerance, 9)))
        reading = {"units": units, "tool_table": tool_table, "subprograms": subprograms}
        optimize = partial(api.optimize, source, jobs=jobs, define=define, **reading)  # type: ignore[arg-type]
        found = []
        with working(api.cores_for(job, jobs), progress, Tuner) as workers:
            for index, each in enumerate(machines):
                comparison = _Comparison(replace(job, machine=each), optimize, scratch, workers)
                found.append(comparison.advice(index, len(machines)))
        advice = found[0]
        if draft and not isinstance(machine, Machine):
            draft.write_bytes(_machine_file(machine, advice, take))
        if page:
            page.write_bytes(render_advice(job, advice, found).encode())
    workers.report(1.0)
    return advice


def _machine_file(path: StrPath, advice: Advice, take: str | None) -> bytes:
    holding = {each.name: each.machine for each in advice.options if each.holds}
    if not (new := holding.get(take or advice.best or "")):
        cause = f"{take!r} is not among the remedies that hold" if take else "no remedy holds"
        raise NoResultError(cause, "Leave -o out to see them all", path)
    return changed_file(read_text(path, MAX_BYTES), read_machine(path), new)


class _Comparison:
    """At one tolerance."""

    def __init__(self, job: Job, optimize: Callable[..., Result], folder: Path, workers: Workers):
        self._job, self._optimize, self._folder, self._workers = job, optimize, folder, workers
        self._player, self._map = Player(job), workers.mapper(0, 0)
        self._tuner = Tuner(self._player, self._map)

    def advice(self, turn: int, turns: int) -> Advice:
        """The progress is that of one turn among several."""
        job, dialect = self._job, self._player.dialect
        found = self._remedies(lambda done: self._workers.report((turn + done) / turns), not turn)
        options = sorted(found, key=lambda each: each.cycle_time_s or math.inf)
        holding = [each for each in options if each.holds]
        # The grbl family takes nothing but G-code.
        usable = [each for each in holding if each.name != "table" or dialect.planner != "grbl"]
        warnings = [*guess_warnings(job.machine, job.program.record.axes), *job.program.warnings]
        if passed := not_optimized(job.program.passed_through(for_table=False)):
            warnings.append(
                f"no remedy is verified on what is passed through: {name_lines(passed)}"
            )
        if not job.machine.controller.kind:
            warnings.append(
                "no [controller] kind is stated: the planner and settings are LinuxCNC's"
            )
        elif dialect.planner == "unknown":
            warnings.append(f"there is no model of {dialect.name}'s planner: LinuxCNC's stands in")
        if any(each.name.startswith("feedforward") for each in holding):
            warnings.append(_MEASURE_AGAIN)
        return Advice(
            best=usable[0].name if usable else None,
            options=tuple(options),
            sentence=_sentence(usable, holding, dialect.name),
            tolerance_mm=job.machine.tolerance,
            margin_mm=job.machine.margin,
            units=job.program.units,
            warnings=tuple(warnings),
        )

    def _remedies(self, report: Progress, overrides: bool) -> Iterator[Remedy]:
        yield (original := self._played("original", Setting()))
        if original.holds:
            return
        files, searches = {"gcode": Setting(), "table": Setting()}, self._tuner.remedies()
        for done, (name, search) in enumerate(searches.items(), 1):
            remedy = self._played(name, setting := search())
            if name != "acceleration" or not remedy.holds or setting.lowered(self._job.machine):
                yield remedy  # or it would only repeat `blending`
            report(_SEARCHING * done / len(searches))
            if setting.loops:
                files["feedforward+gcode"] = Setting(loops=setting.loops)
        share = (1 - _SEARCHING) / len(files)
        for done, (name, setting) in enumerate(files.items()):
            start = _SEARCHING + share * done
            yield self._written(name, setting, lambda x: report(start + share * x), overrides)  # noqa: B023

    def _played(self, name: str, setting: Setting) -> Remedy:
        verdicts, machine = self._tuner.whole(setting), setting.machine(self._job.machine)
        faults = [fault for verdict in verdicts for fault in verdict.faults]
        worst = max(faults, key=lambda fault: fault.value / fault.allowed, default=None)
        # As the times of our files do, it includes the wait for the servos at the end.
        lags = any(axis.loop for axis in machine.axes.values())
        wait = lags * max(verdicts[-1].settled - verdicts[-1].duration, 0) + self._player.between
        return Remedy(
            name,
            tuple(lines_for(setting, self._job)),
            cycle_time_s=round(sum(verdict.duration for verdict in verdicts) + wait, 6),
            max_error_mm=round(max(verdict.max_error for verdict in verdicts), 7),
            nominal_error_mm=round(max(verdict.nominal_error for verdict in verdicts), 7),
            holds=not worst,
            reason=f"line {worst.line}: {describe(worst)}" if worst else "",
            max_acceleration=dict(setting.acceleration) or None,
            machine=machine,
        )

    def _written(self, name: str, setting: Setting, progress: Progress, overrides: bool) -> Remedy:
        job = replace(self._job, machine=setting.machine(self._job.machine))
        lines = tuple(lines_for(setting, self._job))
        path = self._folder / ("out.csv" if name == "table" else "out.nc")
        try:
            result = self._optimize(path, job.machine, progress=progress)
        except PrecontourError as error:
            return Remedy(name, lines, None, None, None, False, error.cause)
        errors, seconds = None, result.cycle_time_s
        if result.kept_share >= result.optimized_share:  # it cannot beat the program that it copies
            seconds = max(seconds, self._played(name, setting).cycle_time_s or 0.0)
        elif overrides and name != "table":
            player = Player(job)
            errors = player.overridden(changes_in(player, path, self._folder), self._map)
        errors_mm = result.max_error_mm, result.nominal_error_mm
        remedy = Remedy(name, lines, seconds, *errors_mm, result.ok)
        return replace(remedy, needs=result.needs, override_errors_mm=errors, machine=job.machine)


def _sentence(usable: Sequence[Remedy], holding: Sequence[Remedy], controller: str) -> str:
    if not usable:
        cause = f"Only a table holds, and {controller} plays none" if holding else "No remedy holds"
        return f"{cause}: widen the tolerance, or narrow `varies` by measuring."
    best, *others = usable
    if best.name == "original":
        return "Change nothing: the program holds the tolerance as it is."
    how = {"table": " (precontour optimize -f pt)", "gcode": " (precontour optimize)"}
    sentence = f"Take {TITLES[best.name]}{how.get(best.name.split('+')[-1], '')}"
    if best is not holding[0]:
        return f"{sentence}: it is the fastest that holds and that {controller} can play."
    if best.name == "table" and others:
        return f"{sentence} if your controller plays tables, and else {TITLES[others[0].name]}."
    return f"{sentence}: it is the fastest that holds."
