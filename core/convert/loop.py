"""Plan, write, play and verify; then tighten what failed, and again."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from precontour.core.checking.verdict import Fault, Verdict
from precontour.core.contour import Contour
from precontour.core.convert.repair import Repair
from precontour.core.planning.legs import Mapper
from precontour.core.planning.limits import Limits
from precontour.core.planning.plan import Plan
from precontour.core.planning.planner import Planner
from precontour.core.planning.windows import Method

_MOST_ROUNDS = 18
_MOST_SLOWING = 20  # times a span's first duration; beyond that, slowing is not the cure
_STUCK_ROUNDS, _STUCK_SLOWING = 5, 1.5
_ROUNDS_WITH_IPOPT = 4  # on limits that were cut more often, it takes long and seldom succeeds


@dataclass(frozen=True, eq=False)
class Order:
    """A span that is to be planned."""

    passage: int
    segments: slice  # of that passage's contour
    contour: Contour
    limits: Limits
    key: Hashable  # differs whenever its text would


_Order = TypeVar("_Order", bound=Order)


class Target(Protocol[_Order]):
    """What is written: tables, or a program. A passage is what is simulated without a break."""

    @property
    def passages(self) -> Sequence[Contour]: ...

    def orders(self) -> Sequence[_Order]:
        """As things stand."""

    def write(self, orders: Sequence[_Order], plans: Sequence[Plan]) -> None: ...

    def verdicts(self) -> list[Verdict]:
        """On each passage, from what was written."""

    def reconsider(self, verdicts: Sequence[Verdict]) -> bool:
        """Whether they change what is to be written, apart from how gently it moves."""


@dataclass
class Converted:
    """It holds if no verdict has a fault."""

    verdicts: list[Verdict] = field(default_factory=list)
    unsolved_lines: list[tuple[int, int]] = field(default_factory=list)
    slowing: float = 1.0  # the most that repair has cost a span, as a factor
    cause: Fault | None = None  # of that


def convert(target: Target[_Order], method: Method, solving: Mapper, quiet: Mapper) -> Converted:
    planner, done = Planner(solving, quiet), Converted()
    repairs = [Repair(contour) for contour in target.passages]
    written: dict[Hashable, tuple[float, tuple[tuple[int, int], ...]]] = {}
    first: dict[Hashable, tuple[float, Fault]] = {}
    misses = [np.inf]
    for count in range(_MOST_ROUNDS):
        while stale := [order for order in target.orders() if order.key not in written]:
            tasks = [
                (o.contour, o.limits, repairs[o.passage].caution.after(o.segments.start))
                for o in stale
            ]
            plans = planner.plan(tasks, replace(method, with_ipopt=count < _ROUNDS_WITH_IPOPT))
            target.write(stale, plans)
            for order, plan in zip(stale, plans, strict=True):
                written[order.key] = plan.duration, plan.unsolved_lines
            del plans
        orders, done = target.orders(), Converted(target.verdicts())
        for order in orders:
            seconds, unsolved = written[order.key]
            done.unsolved_lines += unsolved
            if order.key in first and seconds > done.slowing * first[order.key][0]:
                done.slowing, done.cause = seconds / first[order.key][0], first[order.key][1]
        misses.append(sum(f.ratio.max() for verdict in done.verdicts for f in verdict.faults))
        # Where repair only slows the motion, and changes no fault, the cause lies elsewhere.
        is_stuck = done.slowing > _STUCK_SLOWING and np.ptp(misses[-_STUCK_ROUNDS:]) < 1e-3
        if is_stuck or done.slowing > _MOST_SLOWING or count == _MOST_ROUNDS - 1:
            break
        has_changed = target.reconsider(done.verdicts)
        # A span that is now to be written otherwise may have lost the cause of its faults.
        staying = {order.key for order in target.orders()}
        written = {order.key: written[order.key] for order in orders if order.key in staying}
        broken = [verdict.broken for verdict in done.verdicts]
        failed: list[list[tuple[slice, Limits]]] = [[] for _ in repairs]
        for order in orders:
            if order.key in staying and broken[order.passage][order.segments].any():
                failed[order.passage].append((order.segments, order.limits))
                found = (f.within(order.segments) for f in done.verdicts[order.passage].faults)
                cause = max(found, key=lambda fault: len(fault.broken))
                first.setdefault(order.key, (max(written.pop(order.key)[0], 1e-9), cause))
        for repair, verdict, spans in zip(repairs, done.verdicts, failed, strict=True):
            repair.tighten(verdict, spans)
        if not has_changed and len(written) == len(orders):
            break
    return done
