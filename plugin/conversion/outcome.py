"""Everything that is known about a result, and the figures that sum it up."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from precontour.conversion.job import Job
from precontour.conversion.remarks import describe, on_machine
from precontour.core.arrays import Bools, steps
from precontour.core.checking.verdict import Verdict
from precontour.core.contour import Contour
from precontour.result import Baseline, Result

_UNCHANGED = "no cut is certain enough to be optimized, so every line stays as it was written"


@dataclass(frozen=True)
class Outcome:
    """What a report is drawn from. The lists have one entry for each table or passage."""

    job: Job
    result: Result
    contours: list[Contour]
    verdicts: list[Verdict]
    baselines: list[Verdict]
    kept: list[Bools]  # the segments of the cuts that stay as they were written
    overridden: dict[int, float] | None = None  # the worst error, by percent of feed override

    def remarked(self, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> "Outcome":
        old = self.result
        result = replace(old, notes=(*old.notes, *notes), warnings=(*old.warnings, *warnings))
        return replace(self, result=result)


def summed_up(
    job: Job,
    outputs: Sequence[Path],
    contours: list[Contour],
    verdicts: list[Verdict],
    baselines: list[Verdict],
    kept: list[Bools] | None = None,
    between: float = 0.0,
) -> Outcome:
    """`kept` is None for tables. `between` is the time of the dwells that are in no passage."""
    program, duration = job.program, sum(verdict.duration for verdict in verdicts)
    checked = [cut.contour for cut in program.cuts()] if kept is not None else contours
    for_table, kept = kept is None, kept or [np.zeros(len(c.feed), dtype=bool) for c in contours]
    # A written file's time includes the tail in which it brings the tool to rest. So that of the
    # original includes the wait for its servos, but for what the file too leaves to ring out.
    lags = any(axis.loop for axis in job.machine.axes.values())
    wait = max(0.0, _ringing(baselines) - _ringing(verdicts)) * lags
    before = sum(verdict.duration for verdict in baselines) + wait
    squared = sum(verdict.squared_error for verdict in verdicts)
    watched = sum(verdict.watched for verdict in verdicts)
    as_written = sum(float(steps(c.arc) @ own) for c, own in zip(contours, kept, strict=True))
    faults: dict[tuple[int, str, str], str] = {}  # of several views of one, the worst comes first
    for f in (fault for verdict in verdicts for fault in verdict.faults):
        faults.setdefault(
            (f.line, f.limit, f.axis), f"{program.name}, line {f.line}: {describe(f)}."
        )
    result = Result(
        outputs=tuple(outputs),
        cycle_time_s=round(duration + between, 6),
        max_error_mm=_worst(verdict.max_error for verdict in verdicts),
        nominal_error_mm=_worst(verdict.nominal_error for verdict in verdicts),
        rms_error_mm=round(math.sqrt(squared / max(watched, 1e-9)), 7),
        tolerance_mm=job.machine.tolerance,
        optimized_share=_share(sum(each.feed_length for each in checked), program.feed_length),
        kept_share=_share(as_written, program.feed_length),
        overtravel_mm=_overtravel(job, contours, verdicts),
        units=program.units,
        passed_through=tuple(program.passed_through(for_table)),
        baseline=Baseline(
            round(before + between, 6),
            _worst(verdict.max_error for verdict in baselines),
            _worst(verdict.nominal_error for verdict in baselines),
        ),
        faults=tuple(faults.values()),
        warnings=(*on_machine(job), *program.warnings, *[_UNCHANGED] * (not checked)),
        notes=program.record.notes,
    )
    return Outcome(job, result, contours, verdicts, baselines, kept)


def _ringing(verdicts: Sequence[Verdict]) -> float:
    """Seconds for which the tool still moves after the last command."""
    return verdicts[-1].settled - verdicts[-1].duration if verdicts else 0.0


def _worst(errors: Iterable[float]) -> float:
    return round(max(errors, default=0.0), 7)


def _share(length: float, whole: float) -> float:
    return round(min(length / max(whole, 1e-12), 1.0), 6)


def _overtravel(
    job: Job, contours: Sequence[Contour], verdicts: Sequence[Verdict]
) -> dict[str, list[float]]:
    worst = {axis: np.zeros(2) for axis in job.program.record.axes if axis in job.machine.axes}
    for contour, verdict in zip(contours, verdicts, strict=True):
        beyond = (verdict.extent - job.program.box(contour)).T * [-1, 1]
        for axis, sides in zip(contour.axes, beyond, strict=True):
            np.maximum(worst[axis], sides, out=worst[axis])
    return {axis: (sides.round(6) + 0.0).tolist() for axis, sides in worst.items()}
