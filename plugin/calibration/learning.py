"""Correct a table from the log of its run."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from precontour.api import Units, machine_with
from precontour.calibration.fitted_file import write_fitted
from precontour.calibration.learned import Learned, caveats
from precontour.calibration.learned_table import each_period, read_whole
from precontour.calibration.learning_inputs import run_in, subject_of
from precontour.calibration.remarks import Remarks
from precontour.conversion.job import Job
from precontour.conversion.reading import readings_of
from precontour.conversion.remarks import describe
from precontour.conversion.tables import sections_of
from precontour.core.calibration.learning_round import Round, measure, predict
from precontour.core.calibration.spread import with_default_variation
from precontour.core.checking.verdict import Verdict
from precontour.core.errors import InputError, NoResultError
from precontour.core.machine import Machine
from precontour.core.reference import Rows
from precontour.gcode_io.atomic import drafting
from precontour.gcode_io.logs.options import LogOptions
from precontour.gcode_io.machine_file.reader import read_machine
from precontour.gcode_io.tables.format import TableContext
from precontour.gcode_io.tables.learning_target import Target, target_path, write_target
from precontour.gcode_io.tables.registry import detect_format
from precontour.gcode_io.text import StrPath
from precontour.workers import one_thread


def learn(
    program: StrPath,
    table: StrPath,
    log: StrPath,
    machine: StrPath,
    output: StrPath,
    *,
    save_machine: StrPath | None = None,
    tolerance: float | str | None = None,
    units: Units | None = None,
    tool_table: StrPath | None = None,
    subprograms: Sequence[StrPath] = (),
    define: Mapping[str, float] | None = None,
    options: LogOptions | None = None,
    warn: Callable[[str], None] | None = None,
) -> Learned:
    """Write the corrected table, in the format of `table`, and its target beside it.

    Raises InputError or NoResultError; then nothing has been written.
    """
    output, remarks = Path(output), Remarks(warn)
    saved = None if save_machine is None else Path(save_machine)
    if saved and saved.resolve() in (output.resolve(), target_path(output).resolve()):
        raise InputError("the machine file would overwrite the table", "Name another file", saved)
    stated = read_machine(machine)
    # The margin is for model error, which is what a run measures.
    model = machine_with(replace(stated, margin=0.0), tolerance)
    inputs = [program, table, log, machine, *filter(None, [tool_table])]
    with drafting(output, inputs) as drafts, one_thread():
        form = detect_format(table)
        if form is None:
            remedy = "Give a table from `optimize`: a planner times G-code anew in every run"
            raise InputError("this is not a table", remedy, table)
        readings = readings_of(program, model, units, tool_table, subprograms, True, define)
        jobs = (Job(reading, model, ignore_feed=False) for reading in readings)
        contours = (section.contour for job in jobs for section in sections_of(job, form))
        contour, rows, target = subject_of(contours, Path(table), form, model)
        run = run_in(log, rows, model, options or LogOptions(), remarks)
        lessons = Round.of(rows, run, model, contour, target.motion)
        measured = measure(contour, lessons.measured, model)
        draft = drafts.add(output)
        for spare in lessons.spare_rows():
            with draft.open("wb") as file:
                form.write(file, [lessons.corrected(spare)])
            written = read_whole(draft, form, TableContext(rows.axes, rows.step, rows.position[0]))
            behaviours = lessons.behaviours(spare)
            predicted = predict(lessons.contour, written, model, behaviours, rows.step)
            if not predicted.faults:
                break
        else:
            raise _no_correction(predicted, measured, program)
        errors = np.append(target.errors, measured.max_error)
        handed_on = Target(np.pad(target.motion, (spare, (0, 0)), "edge"), errors, behaviours)
        command = each_period(written, model).position
        write_target(drafts.add(target_path(output)), handed_on, command)
        if saved:
            write_fitted(drafts.add(saved), machine, _refitted(stated, lessons, remarks))
    for caveat in caveats(errors, predicted.max_error, lessons.noise, model.tolerance):
        remarks(caveat)
    return Learned(
        output=output,
        machine_file=saved,
        round=len(errors),
        tolerance_mm=model.tolerance,
        measured_max_error_mm=measured.max_error,
        measured_rms_error_mm=_rms(measured, rows),
        cycle_time_s=round((len(command) - 1) * rows.step, 9),
        max_error_mm=predicted.max_error,
        rms_error_mm=_rms(predicted, written),
        noise_mm=lessons.noise,
        lead_in_s=run.lead_in,
        offset_mm=dict(zip(rows.axes, run.offset.tolist(), strict=True)),
        warnings=remarks.made,
    )


def _refitted(stated: Machine, lessons: Round, warn: Remarks) -> Machine:
    axes, peaks = dict(stated.axes), []
    for name, lesson in zip(lessons.table.axes, lessons.lessons, strict=True):
        if lesson.refit:
            axes[name] = with_default_variation(replace(axes[name], loop=lesson.refit.loop))
            peaks.append(lesson.refit.worst_miss)
        else:
            warn(f"axis {name}: this run fixes no better loop, so the stated one is saved")
    margin = max(stated.margin, math.ceil(math.hypot(*peaks) * 1e5) / 1e5)
    if margin >= stated.tolerance:
        cause = f"the loops of this run are off by up to {margin * 1e3:.1f} um: the whole tolerance"
        raise NoResultError(cause, "Leave out --save-machine")
    return replace(stated, axes=axes, margin=margin)


def _rms(verdict: Verdict, table: Rows) -> float:
    """Over the table's own time: the rest after it must not thin the error out."""
    return math.sqrt(verdict.squared_error / ((len(table.position) - 1) * table.step))


def _no_correction(predicted: Verdict, measured: Verdict, program: StrPath) -> NoResultError:
    fault = predicted.faults[0]
    return NoResultError(
        f"the measured contour error is {measured.max_error * 1e3:.1f} um, but no correction "
        f"holds: with it, {describe(fault)}",
        "Fit the machine file again with `identify`, and run `optimize` on the new one",
        program,
        fault.line,
    )
