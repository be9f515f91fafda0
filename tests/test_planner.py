"""Windows, legs, solvers and what happens when they fail."""

import numpy as np
import pytest
from motion_support import BELT_GANTRY, CASCADE_MILL, LOADED_STAGE, PD_STAGE, SHAPES, read_table

import precontour
from precontour.core.nlp import banded, ipopt, solver
from precontour.core.nlp.problem import interval
from precontour.core.planning import planner, revision
from precontour.core.planning.course import Caution
from precontour.core.planning.limits import table_limits
from precontour.core.planning.planner import Planner
from precontour.core.planning.windows import Method
from precontour.gcode_io.gcode.reader import parse_program


def wander(moves, step, feed, seed=0, straights=0.0):
    rng = np.random.default_rng(seed)
    angle = np.cumsum(rng.normal(0, 0.5, moves))
    length = step * rng.uniform(0.3, 2, moves) * np.where(rng.random(moves) < straights, 15, 1)
    points = np.cumsum(np.c_[np.cos(angle), np.sin(angle)] * length[:, None], axis=0)
    return ["G21 G90 G0 X0 Y0", f"F{feed}", *(f"G1 X{x:.3f} Y{y:.3f}" for x, y in points)]


def plan(lines, machine=PD_STAGE, **method):
    contour = parse_program("\n".join(lines).encode(), "test", None).cuts()[0].contour
    limits = table_limits(precontour.load_machine(machine), contour.axes)
    return Planner().plan([(contour, limits, Caution.none(contour))], Method(**method))[0]


@pytest.fixture(autouse=True)
def nothing_remembered():
    solver._solved.clear()
    yield
    solver._solved.clear()


@pytest.mark.parametrize("machine", [PD_STAGE, CASCADE_MILL])
def test_windows_cost_little_and_add_no_stop(machine):
    lines = wander(200, 1.0, 60000)
    whole, windowed = plan(lines, machine, window=10**6), plan(lines, machine, window=48)
    assert len(whole.trajectory.time) > 400
    assert windowed.duration == pytest.approx(whole.duration, rel=0.005)
    assert np.linalg.norm(windowed.trajectory.velocity[5:-5], axis=1).min() > 1


def test_seams_cost_little(monkeypatch):
    lines = wander(400, 1.0, 60000)
    whole = plan(lines)
    monkeypatch.setattr(revision, "_SEAM_EVERY", 600)
    seamed = plan(lines)
    assert seamed.duration != whole.duration
    assert seamed.duration == pytest.approx(whole.duration, rel=0.001)
    position = seamed.trajectory.at(np.arange(0, seamed.duration, 0.001))
    assert np.abs(np.diff(position, 2, axis=0)).max() * 1e6 <= 2000


def test_legs_meet_exactly(monkeypatch):
    lines = wander(600, 0.3, 1200, straights=0.05)
    whole = plan(lines, CASCADE_MILL)
    monkeypatch.setattr(planner, "LEG_SEGMENTS", 120)
    in_legs = plan(lines, CASCADE_MILL)
    assert len(in_legs.trajectory.time) != len(whole.trajectory.time)
    assert in_legs.duration == pytest.approx(whole.duration, rel=1e-4)
    position = in_legs.trajectory.at(np.arange(0, in_legs.duration, 0.001))
    assert np.abs(np.diff(position, 3, axis=0)).max() * 1e9 <= 100000


@pytest.mark.parametrize("seed", range(8))
def test_a_long_move_after_a_gentle_curve_stays_straight(seed):
    rng = np.random.default_rng(seed)
    angle = np.linspace(-0.8, 0, 12)[:-1]
    steps = np.c_[np.cos(angle), np.sin(angle)] * rng.uniform(0.01, 0.04, (11, 1))
    points = np.cumsum([5 * steps[0] / np.linalg.norm(steps[0]), *steps, (20, 0)], axis=0).round(4)
    motion = plan(["G21 G0 X0 Y0", "F350", *(f"G1 X{x} Y{y}" for x, y in points)], CASCADE_MILL)
    x, y = motion.trajectory.at(np.arange(0, motion.duration, 0.001)).T
    assert np.abs(y[x > points[-2, 0] + 1] - points[-1, 1]).max() < 1e-4


@pytest.mark.parametrize(
    ("shape", "machine"),
    [
        ("spiral", PD_STAGE),
        ("star", PD_STAGE),
        ("square", CASCADE_MILL),
        ("sharp-spiral", BELT_GANTRY),
        ("sharp-spiral", LOADED_STAGE),
    ],
)
def test_the_banded_solver_matches_ipopt(shape, machine, monkeypatch):
    lines = (SHAPES / f"{shape}.nc").read_text().splitlines()
    reference = plan(lines, machine, solver="ipopt")
    assert reference.unsolved_lines == ()
    monkeypatch.setattr(ipopt, "solve", lambda window: pytest.fail("IPOPT had to take over"))
    assert plan(lines, machine).duration == pytest.approx(reference.duration, rel=0.001)


@pytest.mark.parametrize("machine", [CASCADE_MILL, BELT_GANTRY])
def test_ipopt_solves_the_problem_as_it_is_stated(machine, monkeypatch):
    windows = []
    monkeypatch.setattr(banded, "solve", lambda w: windows.extend(w) or [*map(ipopt.solve, w)])
    plan(["G21 G0 X0 Y0", "G1 X2 F60000", "X0 Y1"], machine)
    nodes, stated = ipopt.solve(windows[0]), interval(windows[0].form)
    gaps, limits, _ = stated(np.hstack([nodes[:-1], nodes[1:, :-1]]).T, windows[0].parameters.T)
    assert np.abs(gaps.full()).max() < 2 * windows[0].form.feasible
    assert -0.01 < limits.full().max() < 2 * windows[0].form.feasible


def test_ipopt_takes_over(monkeypatch, tmp_path):
    monkeypatch.setattr(banded, "solve", lambda windows: [None] * len(windows))
    result = precontour.optimize(SHAPES / "square.nc", tmp_path / "out.csv", PD_STAGE)
    assert not any("solver" in warning for warning in result.warnings)
    assert result.cycle_time_s < 0.532 * 1.01 + 0.1


def test_where_both_solvers_fail_a_slower_plan_is_verified(monkeypatch, tmp_path):
    monkeypatch.setattr(banded, "solve", lambda windows: [None] * len(windows))
    monkeypatch.setattr(ipopt, "solve", lambda window: None)
    result = precontour.optimize(SHAPES / "star.nc", tmp_path / "out.csv", CASCADE_MILL)
    assert "the solver failed on lines 5" in result.warnings[0]
    assert result.cycle_time_s > 1.5
    assert precontour.verify(SHAPES / "star.nc", result.outputs, CASCADE_MILL).ok


def test_repeated_holes_are_solved_once(monkeypatch, tmp_path):
    calls, solve = [], banded.solve
    monkeypatch.setattr(banded, "solve", lambda windows: calls.extend(windows) or solve(windows))

    def solves(holes):
        solver._solved.clear()
        calls.clear()
        lines = ["G21 G90 F3000"]
        for x in np.arange(holes) * 7.3:
            lines += [f"G0 X{x:.1f} Y0", f"G2 X{x:.1f} Y0 I1 J0"]
        precontour.optimize(lines, tmp_path / "out.nc", CASCADE_MILL)
        return len(calls)

    assert solves(12) <= solves(1) + 2


@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_any_number_of_jobs_writes_the_same_bytes(output, tmp_path):
    lines = wander(2600, 0.3, 900, straights=0.03)
    written = []
    for jobs in (1, 2):
        precontour.optimize(lines, tmp_path / output, CASCADE_MILL, jobs=jobs)
        written.append((tmp_path / output).read_bytes())
    assert written[0] == written[1]


def test_a_heavier_deviation_weight_keeps_the_tool_nearer_the_line(tmp_path):
    usual, heavy = (
        precontour.optimize(SHAPES / "square.nc", tmp_path / "out.csv", PD_STAGE, weights=weights)
        for weights in (None, precontour.Weights(deviation=10))
    )
    assert heavy.rms_error_mm < usual.rms_error_mm / 3
    assert heavy.cycle_time_s > usual.cycle_time_s


@pytest.mark.parametrize(
    "name",
    [
        "velocity",
        "acceleration",
        "reference_deviation",
        "reference_velocity",
        "reference_acceleration",
    ],
)
def test_each_other_weight_buys_its_term_with_time(name):
    lines = (SHAPES / "line.nc").read_text().splitlines()
    weighted = plan(lines, CASCADE_MILL, weights=precontour.Weights(**{name: 2.0}))
    assert weighted.duration > 1.05 * plan(lines, CASCADE_MILL).duration


def test_the_following_error_limit_holds_the_command(tmp_path):
    machine = tmp_path / "machine.toml"
    machine.write_text(CASCADE_MILL.read_text().replace("kp =", "max_following_error = 0.5\nkp ="))
    precontour.optimize(SHAPES / "line.nc", tmp_path / "out.csv", machine)
    speed = np.diff(read_table(tmp_path / "out.csv")["x"]) * 1000
    at_the_limit = 0.5 / (180 / 16000 + 0.001)
    assert 0.94 * at_the_limit < np.median(speed) <= at_the_limit
