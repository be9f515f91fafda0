"""Plan, write, read back and verify; then repair what failed, and again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import call

from precontour.conversion.faults import describe
from precontour.conversion.part import Job, Part, baseline_of, sample_span
from precontour.core.course import Caution
from precontour.core.errors import NoResultError
from precontour.core.planner import Planner
from precontour.core.repair import ROUNDS, repaired
from precontour.core.verdict import Verdict
from precontour.core.windows import Method
from precontour.workers import Workers


@dataclass(frozen=True)
class Findings:
    """One entry for each part."""

    verdicts: list[Verdict]
    baselines: list[Verdict]
    unsolved_lines: list[tuple[int, int]]


def convert(
    job: Job, parts: Sequence[Part], method: Method, workers: Workers, with_samples: bool
) -> Findings:
    """Leaves a verified file at the path of each part, or raises."""
    planner = Planner(method, workers.mapper(0.03, 0.7), workers.mapper(0.03, 0.03))
    cautions = {index: Caution.none(part.contour) for index, part in enumerate(parts)}
    verdicts: dict[int, Verdict] = {}
    unsolved: dict[int, tuple[tuple[int, int], ...]] = {}
    for attempt in range(ROUNDS):
        pending = [parts[index] for index in cautions]
        orders = [(parts[i].contour, parts[i].limits, caution) for i, caution in cautions.items()]
        plans = planner.plan(orders)
        tasks = [partial(part.write, plan) for part, plan in zip(pending, plans, strict=True)]
        if attempt == 0:
            every = sample_span(plans) if with_samples else None
            # Alongside the writing, so that one long cut keeps two cores busy.
            others = [partial(baseline_of, part.programmed, job.machine, every) for part in parts]
            both = [task for pair in zip(others, tasks, strict=True) for task in pair]
            baselines = list(workers.mapper(0.7, 0.8)(call, both))[::2]
        else:
            list(workers.mapper(0.7, 0.8)(call, tasks))
        found = inspect(pending, workers, fresh=True, sample_every=every)
        for index, plan, verdict in zip(list(cautions), plans, found, strict=True):
            verdicts[index], unsolved[index] = verdict, plan.unsolved_lines
            caution = cautions.pop(index)
            if verdict.faults:
                cautions[index] = repaired(caution, plan, verdict.to_repair, attempt)
        if not cautions:
            lines = [span for spans in unsolved.values() for span in spans]
            return Findings(list(verdicts.values()), baselines, lines)
    fault = verdicts[next(iter(cautions))].faults[0]
    cause = f"no motion could be verified, even slowed down: {describe(fault)}"
    remedy = "Check the machine file, widen the tolerance, or try a table with a shorter period"
    raise NoResultError(cause, remedy, job.program.name, fault.line)


def inspect(
    parts: Sequence[Part], workers: Workers, fresh: bool, sample_every: float | None = None
) -> list[Verdict]:
    """One verdict for each part, from all of its checks."""
    checks = [part.checks(fresh, sample_every) for part in parts]
    flat = [check for each in checks for check in each]
    results = iter(list(workers.mapper(0.8 if fresh else 0.03, 0.97)(call, flat)))
    return [Verdict.worst_of([next(results) for _ in each]) for each in checks]
