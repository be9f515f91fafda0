"""The Python API."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from precontour.conversion.job import Job
from precontour.conversion.pipeline import judge, to_gcode, to_tables
from precontour.conversion.reading import Source, program_of, readings_of
from precontour.conversion.size import check_loops, check_size
from precontour.conversion.tables import OtherCheck
from precontour.core.arrays import runs
from precontour.core.errors import InputError, PrecontourError
from precontour.core.machine import Machine
from precontour.core.nlp.problem import Weights
from precontour.core.nlp.solver import SolverName
from precontour.core.planning.sampling import Spacing, spacing_for
from precontour.core.planning.windows import Method
from precontour.gcode_io.atomic import drafting, scratch_folder
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.warnings import table_warnings
from precontour.gcode_io.lengths import parse_length
from precontour.gcode_io.machine_file.caveats import guess_warnings
from precontour.gcode_io.machine_file.keys import TOLERANCES
from precontour.gcode_io.machine_file.reader import demonstration_machine, read_machine
from precontour.gcode_io.tables.format import TableFormat
from precontour.gcode_io.tables.registry import detect_format, output_format, refuse_empty
from precontour.gcode_io.text import StrPath
from precontour.result import Result
from precontour.workers import Progress, all_cores, working

Units = Literal["mm", "inch"]
FeedMode = Literal["g94", "g93"]

DEMONSTRATION = "no machine file was given: this is for the demonstration machine, not a real one"
_GUESSED = "These figures rest on guesses in the machine file, until the machine is measured."
# Below both, starting more processes takes longer than the work.
_SMALL_SEGMENTS, _SMALL_SECONDS = 2500, 100.0
_RINGING = 50  # times as much work on a machine with modes


def load_machine(path: StrPath) -> Machine:
    """Read a machine file. Raises InputError."""
    return read_machine(path)


def optimize(
    program: Source,
    output: StrPath,
    machine: Machine | StrPath | None = None,
    *,
    format: str | None = None,
    tolerance: float | str | None = None,
    ignore_feed: bool = False,
    units: Units | None = None,
    report: StrPath | None = None,
    jobs: int | None = 1,
    solver: SolverName = "banded",
    weights: Weights | None = None,
    time_stamps: bool = True,
    rewrite_all: bool = False,
    stay_inside: bool = False,
    keep_rapids: bool = False,
    feed_mode: FeedMode = "g94",
    tool_table: StrPath | None = None,
    subprograms: Sequence[StrPath] = (),
    define: Mapping[str, float] | None = None,
    progress: Progress | None = None,
    warn: Callable[[str], None] | None = None,
) -> Result:
    """Write the fastest verified reference for a program.

    `program` is a path, or lines: strings or pygcode `Line` objects. `jobs=None` uses every core.
    `define` gives the parameters that only the controller knows, by name.
    `progress` is called with the share of the work that is done, from 0 to 1.
    `warn` is called before the work, with those of the result's warnings that are known by then.
    Raises InputError or NoResultError; then nothing has been written.
    """
    output = Path(output)
    form = output_format(format, output)
    if solver not in get_args(SolverName):
        raise InputError(f"unknown solver {solver!r}", "Use banded or ipopt")
    if feed_mode not in get_args(FeedMode):
        raise InputError(f"unknown feed mode {feed_mode!r}", "Use g94 or g93")
    if report is not None and Path(report).resolve() == output.resolve():
        raise InputError("the report would overwrite the output", "Name another file", report)
    inputs = [
        given for given in (program, machine, tool_table) if isinstance(given, str | PathLike)
    ]
    with drafting(output, inputs) as drafts, scratch_folder() as scratch:
        page = None if report is None else drafts.add(report)
        model = machine_with(machine, tolerance)
        read = program_of(program, model, units, tool_table, subprograms, form is not None, define)
        options = ignore_feed, rewrite_all, stay_inside, keep_rapids, feed_mode == "g93"
        job = Job(read, model, *options, time_stamps, with_samples=page is not None)
        check_size(job, for_table=form is not None)
        if warn:
            of_table = table_warnings(read.record, form.carries_power) if form else []
            for warning in (*_caveats(machine, job), *read.warnings, *of_table):
                warn(warning)
        with working(cores_for(job, jobs), progress, judge) as workers:
            method = Method(weights or Weights(), solver, _spacing(read))
            if form:
                outcome = to_tables(job, output, form, method, workers, drafts)
            else:
                outcome = to_gcode(job, output, scratch, method, workers, drafts)
        result = _with_caveats(outcome.result, machine, job, form)
        if page:
            from precontour.report.page import render_report

            page.write_bytes(render_report(replace(outcome, result=result)).encode())
    workers.report(1.0)
    return result


def verify(
    program: Source,
    outputs: StrPath | Sequence[StrPath],
    machine: Machine | StrPath | None = None,
    *,
    tolerance: float | str | None = None,
    ignore_feed: bool = False,
    units: Units | None = None,
    tool_table: StrPath | None = None,
    subprograms: Sequence[StrPath] = (),
    define: Mapping[str, float] | None = None,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> Result:
    """Simulate written files against their program. A broken limit is in the result's `faults`.

    Raises NoResultError for files that do not belong to the program, and InputError.
    """
    paths = [Path(outputs)] if isinstance(outputs, str | PathLike) else [*map(Path, outputs)]
    if not paths:
        raise InputError("there is nothing to verify", "Name the tables or the G-code file")
    for path in paths:
        refuse_empty(path)
    model, form = machine_with(machine, tolerance), detect_format(paths[0])

    learned: OtherCheck | None = None
    if form and any(any(path.parent.glob("*.target")) for path in paths):
        from precontour.calibration.learned_table import check_learned  # it is slow to import

        learned = check_learned

    def judged(read: Program) -> Result:
        job = Job(read, model, ignore_feed)
        with scratch_folder() as scratch, working(cores_for(job, jobs), progress, judge) as workers:
            result = judge(job, paths, scratch, workers, learned)
        return _with_caveats(result, machine, job, form)

    readings = readings_of(program, model, units, tool_table, subprograms, form is not None, define)
    return _first_that_holds(map(judged, readings))


def _first_that_holds(results: Iterator[Result]) -> Result:
    """Or else whatever the first gave. `results` goes on after an error, as a `map` does."""
    outcomes: list[Result | PrecontourError] = []
    while True:
        try:
            if (result := next(results)).ok:
                return result
            outcomes.append(result)
        except PrecontourError as error:
            outcomes.append(error)
        except StopIteration:
            break
    if isinstance(outcomes[0], PrecontourError):
        raise outcomes[0]
    return outcomes[0]


def machine_with(machine: Machine | StrPath | None, tolerance: float | str | None) -> Machine:
    if not isinstance(machine, Machine):
        machine = demonstration_machine() if machine is None else read_machine(machine)
    check_loops(machine)
    if tolerance is None:
        return machine
    length = parse_length(tolerance) if isinstance(tolerance, str) else float(tolerance)
    if not TOLERANCES[0] <= length <= TOLERANCES[1]:
        remedy = f"Give one from {TOLERANCES[0]:g} to {TOLERANCES[1]:g} mm"
        raise InputError(f"a tolerance of {length:g} mm is out of range", remedy)
    if length <= machine.margin:
        cause = f"the tolerance of {length:g} mm is not above the margin of {machine.margin:g} mm"
        raise InputError(cause, "Give a wider tolerance, or identify the machine more closely")
    return replace(machine, tolerance=length)


def _spacing(program: Program) -> Spacing:
    cuts, _ = runs(np.isfinite(program.record.track.feed))
    return spacing_for(len(program.record.source.lines), len(cuts))


def cores_for(job: Job, jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise InputError(f"{jobs} jobs cannot do any work", "Ask for 1 or more")
    track = job.program.record.track
    seconds = np.nansum(track.lengths / track.feed)
    rings = any(axis.modes for axis in job.machine.axes.values())
    small = (
        max(len(track.line) / _SMALL_SEGMENTS, seconds / _SMALL_SECONDS)
        * (_RINGING if rings else 1)
        < 1
    )
    return 1 if small else jobs or all_cores()


def _caveats(given: object, job: Job) -> list[str]:
    return [*guess_warnings(job.machine, job.program.record.axes)] if given else [DEMONSTRATION]


def _with_caveats(result: Result, given: object, job: Job, form: TableFormat | None) -> Result:
    machine, used = job.machine, job.program.record.axes
    caveats = _caveats(given, job)
    if any(axis.guessed for name, axis in machine.axes.items() if name in used):
        result = replace(result, notes=(_GUESSED, *result.notes))
    needs = (*result.needs, *(form.needs(machine.period) if form else ()))
    return replace(result, warnings=(*caveats, *result.warnings), needs=needs)
