"""What windows cost, and computing time beside the paper's problem and toppra."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import ours
from cases import Case, Choice, load
from harness import Bench, Table, in_fresh_process
from measuring import Settings

from precontour import NoResultError
from precontour.core.nlp.paper import solve_paper
from precontour.core.planning import planner, revision
from precontour.core.planning.course import Caution, course_of
from precontour.core.planning.gaps import route_of
from precontour.core.planning.limits import table_limits
from precontour.core.planning.outline import outline
from precontour.core.planning.plan import Plan
from precontour.core.planning.planner import Planner
from precontour.core.planning.windows import Method

LONG_CUTS = (
    Choice("flatcam_isolation.nc", cut=9, any_feed=True),
    Choice("flatcam_isolation.nc", "cascade-mill", cut=9, any_feed=True),
    Choice("cambam_turtle.nc", any_feed=True),
    Choice("vectric_large-relief.nc", "cascade-mill", cut=38),
    Choice("vectric_large-relief.nc", "cascade-mill", cut=38, any_feed=True),
)
# The paper's problem knows no feed, no Z and only kp and kd.
PLANAR_CUTS = (
    Choice("sharp-spiral"),
    Choice("spiral"),
    Choice("circle"),
    Choice("star"),
    Choice("sheetcam_plasmatest.ngc", cut=1, any_feed=True),
    Choice("jscut_laser.gcode", cut=4, any_feed=True),
)
_WHOLE = Method(window=1_000_000)
_PAPER_WEIGHTS = 1e-4  # against time; in SI units they make its motion several times slower


@dataclass(frozen=True)
class Solved:
    duration: float  # of the motion
    seconds: float  # of computing
    failed: bool  # somewhere, so that a slower plan stands in

    def against(self, other: "Solved") -> str:
        change = f"{self.duration / other.duration - 1:+.2%}"
        return change + " (a solve failed)" * (self.failed or other.failed)


def _plan(case: Case, method: Method) -> Plan:
    contour = case.contour
    order = contour, table_limits(case.machine, contour.axes), Caution.none(contour)
    return Planner().plan([order], method)[0]


def _solved(case: Case, method: Method) -> Solved:
    if method == _WHOLE:  # this is a fresh process
        planner.LEG_SEGMENTS = revision._SEAM_EVERY = method.window
    start = time.perf_counter()
    plan = _plan(case, method)
    return Solved(plan.duration, time.perf_counter() - start, bool(plan.unsolved_lines))


def _nodes(case: Case) -> int:
    contour, limits = case.contour, table_limits(case.machine, case.contour.axes)
    course = course_of(
        route_of(contour, limits), slice(0, len(contour.feed)), limits, Caution.none(contour)
    )
    return sum(map(len, outline(course, Method()).stretches)) if course else 0


def windows(bench: Bench) -> list[Table]:
    cases, notes = load(LONG_CUTS[: 1 if bench.quick else None])
    rows = []
    for case in cases:
        methods = Method(), _WHOLE, Method(solver="ipopt")
        usual, whole, ipopt = (in_fresh_process(_solved, case, method) for method in methods)
        names = [case.choice.name, case.choice.machine_name, f"{_nodes(case):,}"]
        motion = [f"{usual.duration:.4f}", f"{whole.duration:.4f}", usual.against(whole)]
        rows.append([*names, *motion, *(f"{each.seconds:.2f}" for each in (usual, whole, ipopt))])
    motion = ["Motion, s: windows", "one solve", "Difference"]
    computing = ["Computing, s: windows", "one solve", "windows by IPOPT"]
    columns = ["Cut", "Machine", "Nodes", *motion, *computing]
    return [Table("windows", columns, rows, notes)]


def _timed(work: Callable[[], object]) -> str:
    start = time.perf_counter()
    try:
        work()
    except NoResultError:
        return f"no solution after {time.perf_counter() - start:.1f}"
    return f"{time.perf_counter() - start:.3f}"


def computing(bench: Bench) -> list[Table]:
    import peer_toppra  # here, so that the other part does without toppra

    cases, notes = load(PLANAR_CUTS[: 1 if bench.quick else None])
    rows = []
    for case in cases:
        pieces = peer_toppra.pieces_of(case.contour)
        works = (
            partial(_plan, case, Method()),
            partial(ours.convert, case, Path(bench.scratch, "ours.csv")),
            partial(solve_paper, case.contour, case.machine, _PAPER_WEIGHTS),
            partial(peer_toppra.command, case, pieces, Settings.of(case)),
        )
        times = [in_fresh_process(_timed, work) for work in works]
        rows.append([case.choice.name, f"{case.contour.length:.0f}", *times])
    ours_columns = ["Ours, the plan, s", "Ours, from text to verified table, s"]
    columns = ["Cut", "Length, mm", *ours_columns, "The paper's problem, s", "toppra, s"]
    return [Table("computing", columns, rows, notes)]
