"""Plan, write, read back and verify; then repair what failed, and again."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from precontour.conversion.faults import describe
from precontour.conversion.part import Cores, Job, Part, Writer
from precontour.conversion.sharing import grouped, workload
from precontour.core.checking.verdict import Fault, Verdict
from precontour.core.errors import NoResultError
from precontour.core.planning.course import Caution
from precontour.core.planning.plan import Plan
from precontour.core.planning.planner import Planner
from precontour.core.planning.repair import MOST_SLOWING, ROUNDS, repaired
from precontour.core.planning.windows import Method
from precontour.workers import Workers

_ROUNDS_WITH_IPOPT = 4  # on limits that were cut more often, it takes long and seldom succeeds
_ONE_CORE = Cores()


@dataclass(frozen=True)
class Task:
    part: Part
    # Finite where the original can stay: then the part is given up if it is not quicker than this.
    seconds_to_beat: float = math.inf


@dataclass(frozen=True)
class Finding:
    """Of a part that has been written."""

    verdict: Verdict
    unsolved_lines: tuple[tuple[int, int], ...] = ()
    slowing: float = 1.0  # its duration over that of its first plan
    first_faults: tuple[Fault, ...] = ()


def convert(
    job: Job,
    tasks: Sequence[Task],
    writer: Callable[[Cores], Writer[Any]],
    method: Method,
    workers: Workers,
) -> list[Finding | None]:
    """Leaves a verified file at the path of each part, or raises. None: it was given up."""
    run = partial(_converted, writer=writer, method=method)
    loads = [workload(task.part.contour, job.machine) for task in tasks]
    large, groups = grouped(loads)
    middle = 0.1 + 0.87 * sum(loads[index] for index in large) / max(sum(loads), 1e-9)
    # One worker takes a group through all its rounds, so that no plan crosses between processes.
    small = workers.mapper(middle, 0.97, "background")(
        run, [[tasks[i] for i in each] for each in groups]
    )

    def batches() -> Iterator[tuple[list[int], list[Finding | None]]]:
        solved, fitted = 0.65 * middle + 0.035, 0.9 * middle + 0.01
        cores = Cores(
            searching=workers.mapper(0.1, 0.1),
            solving=workers.mapper(0.1, solved),
            fitting=workers.mapper(solved, fitted),
            checking=workers.mapper(fitted, middle, "last"),
        )
        yield large, run([tasks[index] for index in large], cores=cores)
        yield from zip(groups, small, strict=True)

    findings: dict[int, Finding | None] = {}
    for indices, found in batches():
        for index, finding in zip(indices, found, strict=True):
            if finding and finding.verdict.faults:
                raise _failure(job, finding.verdict.faults[0])
            findings[index] = finding
    return [findings[index] for index in range(len(tasks))]


def _failure(job: Job, fault: Fault) -> NoResultError:
    cause = f"no motion could be verified, even slowed down: {describe(fault)}"
    if fault.limit == "tolerance" and fault.allowed < job.machine.band:
        cause += ", after a reserve for the controller's planner"
    remedy = "Check the machine file, widen the tolerance, or try a table with a shorter period"
    return NoResultError(cause, remedy, job.program.name, fault.line)


def _converted(
    tasks: Sequence[Task],
    writer: Callable[[Cores], Writer[Any]],
    method: Method,
    cores: Cores = _ONE_CORE,
) -> list[Finding | None]:
    """A finding with faults is of a part that could not be repaired."""
    planner, write = Planner(cores.solving, cores.searching), writer(cores)
    courses = [_Progress(task) for task in tasks]
    pending = courses
    for attempt in range(ROUNDS):
        if not pending:
            break
        orders = [(each.part.contour, each.part.limits, each.caution) for each in pending]
        plans = planner.plan(orders, replace(method, with_ipopt=attempt < _ROUNDS_WITH_IPOPT))
        verdicts = _tried([each.task for each in pending], plans, write)
        for each, plan, verdict in zip(pending, plans, verdicts, strict=True):
            each.take(plan, verdict, attempt)
        pending = [each for each in pending if each.finding and each.finding.verdict.faults]
        if any(each.is_hopeless for each in pending):
            break
    return [each.outcome for each in courses]


def _tried(tasks: list[Task], plans: list[Plan], write: Writer[Any]) -> list[Verdict | None]:
    """Written and verified, but for those whose original is sure to stay."""
    worth = [i for i, task in enumerate(tasks) if plans[i].duration < task.seconds_to_beat]
    try:
        found = write([tasks[i].part for i in worth], [plans[i] for i in worth])
    except NoResultError:
        if all(math.isinf(tasks[i].seconds_to_beat) for i in worth):
            raise
        if len(tasks) == 1:
            return [None]
        return [_tried([task], [plan], write)[0] for task, plan in zip(tasks, plans, strict=True)]
    verdicts = {
        i: each
        for i, each in zip(worth, found, strict=True)
        if each.duration < tasks[i].seconds_to_beat
    }
    return [verdicts.get(index) for index in range(len(tasks))]


class _Progress:
    """What is kept of one part from one round to the next."""

    def __init__(self, task: Task) -> None:
        self.task, self.part, self.caution = task, task.part, Caution.none(task.part.contour)
        self.finding: Finding | None = None
        self._first: Verdict | None = None

    def take(self, plan: Plan, verdict: Verdict | None, attempt: int) -> None:
        self.finding = None
        if verdict:
            first = self._first = self._first or verdict
            slowing = verdict.duration / max(first.duration, 1e-9)
            self.finding = Finding(verdict, plan.unsolved_lines, slowing, first.faults)
            if verdict.faults:
                self.caution = repaired(self.caution, plan, verdict.to_repair, attempt)

    @property
    def is_hopeless(self) -> bool:
        return bool(self.outcome and self.outcome.slowing > MOST_SLOWING)

    @property
    def outcome(self) -> Finding | None:
        can_stay = math.isfinite(self.task.seconds_to_beat)
        return None if can_stay and self.finding and self.finding.verdict.faults else self.finding
