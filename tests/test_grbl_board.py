"""The model of a grbl board behind its sender, against steps that the real firmware made.

`data/steps` holds programs of ours, each with its machine file and its steps: those of grbl 1.1 on
a simulated ATmega328P, or of grblHAL built for a PC, behind a simulated link. The steps are each
motor's net count in every half millisecond, from the start of the first block.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import signal

import precontour
from precontour.conversion.controller import needs, planner_of, step_rate_warnings
from precontour.core.contour import Contour
from precontour.core.controller.planners import Moves, board
from precontour.core.controller.planners.board import Board

RECORDS = sorted((Path(__file__).parent / "data" / "steps").glob("*.npz"))
# Their queues run dry, and microseconds decide on which block. The model is a third too low.
RACES = "grbl-fast-steps", "grblhal-empty-queue"
PERIOD = 0.0005
AXIS = "max_velocity = 500\nmax_acceleration = 5000\nsteps_per_mm = 80\n"
BOARDS = {
    "grbl": {},
    "slow link": {"latency": 0.016},
    "waiting": {"sender": "waiting", "latency": 0.016},
    "grblhal": {"kind": "grblhal"},
    "fluidnc": {"kind": "fluidnc"},
    "fluidnc card": {"kind": "fluidnc", "sender": "card"},
}


def machine_text(axis=AXIS, **controller):
    keys = "".join(f"{key} = {value!r}\n" for key, value in ({"kind": "grbl"} | controller).items())
    head = "version = 1\nperiod = 0.001\ntolerance = 0.05\n"
    return f"{head}[axis.x]\n{axis}[axis.y]\n{axis}[controller]\n{keys}"


def loaded(folder, text):
    (folder / "machine.toml").write_text(text)
    return precontour.load_machine(folder / "machine.toml")


def planner(folder, axes="xy", **controller):
    return planner_of(loaded(folder, machine_text(**controller)), axes, inch=False)


def lines(points, **columns):
    points = np.array(points, dtype=float)
    return Moves.of("xy"[: points.shape[1]], points, np.arange(len(points)), **columns)


def read(program):
    """Lines of X, Y and F under G94, from the origin."""
    at, rows = {"X": 0.0, "Y": 0.0, "F": 0.0}, [[0, 0, 0, 0]]
    for line in program.splitlines():
        at |= {letter: float(value) for letter, value in re.findall(r"([XYF])([-.\d]+)", line)}
        rows.append([*at.values(), len(line) + 1])
    rows = np.array(rows)
    rows[1, 3] += len("G4P0.05\n")  # the dwell before them
    length = np.hypot(*np.diff(rows[:, :2], axis=0).T)
    return lines(rows[:, :2], seconds=60 * length / rows[1:, 2], size=rows[1:, 3])


def ringing(position):
    """The farthest that a tool on belts strays from its motors."""
    position = np.pad(position, ((0, 200), (0, 0)), "edge")
    time, strays = np.arange(len(position)) * PERIOD, []
    for column, natural in zip(position.T, 2 * np.pi * np.array([48, 36]), strict=True):
        strays.append(signal.lsim(([1, 0, 0], [1, 0.14 * natural, natural**2]), column, time)[1])
    return np.hypot(*strays).max()


@pytest.mark.parametrize("path", RECORDS, ids=lambda path: path.stem)
def test_the_model_plays_as_the_firmware_did(path, tmp_path):
    record = np.load(path)
    machine = loaded(tmp_path, record["machine"].tobytes().decode())
    real = np.vstack([[0, 0], record["steps"].cumsum(axis=0)]) / machine.axes["x"].steps_per_mm
    if machine.controller.kinematics == "corexy":
        real = real @ [[0.5, 0.5], [0.5, -0.5]]
    model = planner_of(machine, "xy", inch=False)
    ((motion, times),) = model.parts(model.taken_in(read(record["program"].tobytes().decode())))
    start = motion.time_at(np.zeros(1))[0]
    played = model.on_steps(motion.at(np.arange(start, times[-1] + PERIOD, PERIOD)))
    assert played[-1] == approx(real[-1])
    assert len(played) == approx(len(real), rel=0.03)
    assert (0.6 if path.stem in RACES else 0.9) < ringing(played) / ringing(real) < 1.25


def wander(rng, count):
    """Runs of blocks of all sizes, with corners, arcs' chords and stops."""
    runs = rng.integers(1, count // 8, 40)
    seconds, speed, turn = (
        np.exp(rng.uniform(*np.log(span), len(runs))).repeat(runs)[:count]
        for span in ((0.0015, 0.05), (5, 350), (0.001, 0.5))
    )
    heading = np.cumsum(turn * rng.normal(size=len(turn)))
    way = np.column_stack([np.cos(heading), np.sin(heading)]) * (speed * seconds)[:, None]
    size = rng.integers(12, 30, len(way)) * (rng.random(len(runs)) > 0.2).repeat(runs)[:count]
    points = np.vstack([[0, 0], way.cumsum(axis=0)])
    return lines(points, seconds=seconds, size=size, from_rest=rng.random(len(way)) < 0.002)


@pytest.mark.parametrize("seed", [0, 2, 12, 16])
@pytest.mark.parametrize("name", BOARDS)
def test_skipping_ahead_changes_nothing_that_matters(name, seed, tmp_path, monkeypatch):
    model = planner(tmp_path, **BOARDS[name])
    moves = model.taken_in(wander(np.random.default_rng(seed), 1500))
    quick, ideal = model.durations(moves), replace(model, board=Board()).durations(moves)
    monkeypatch.setattr(board._Foresight, "kept_until", lambda self, block, stop: block)
    thorough = model.durations(moves)
    assert quick.sum() == approx(thorough.sum(), rel=0.005)
    late, seen_late = (each > 1.02 * ideal for each in (thorough, quick))
    # No block is taken to be on time that is not, except near others that are late.
    assert not (late & (np.convolve(seen_late, np.ones(21), "same") == 0)).any()


@pytest.mark.parametrize("speed", [30, 120, 280])
@pytest.mark.parametrize("name", BOARDS)
def test_the_shortest_blocks_play_as_planned_after_a_creep(name, speed, tmp_path):
    model, size = planner(tmp_path, **BOARDS[name]), 22
    seconds = model.shortest_block(np.array([[0.8, 0.6]]) * speed, size)[0]

    def late(creep, seconds):
        length = np.minimum(2500 * seconds * (np.arange(600) + 0.5), speed) * seconds
        steps = np.outer(np.arange(len(creep) + 1) % 2, [0.0125, 0])
        points = np.vstack([steps, np.outer(length.cumsum(), [0.8, 0.6])])
        asked = np.append(creep, np.full(len(length), seconds))
        moves = model.taken_in(lines(points, seconds=asked, size=size))
        played, planned = (m.durations(moves) for m in (model, replace(model, board=Board())))
        return np.abs(played - planned)[len(creep) + 1 :].sum()  # the first may start at rest

    creep = model.creep(speed, size)
    assert len(creep) % 2 == 0
    assert late(creep, seconds) < 1e-4
    assert late(creep, seconds / 2) > 0.01


def test_a_card_and_no_time_for_a_line_make_the_ideal_controller(tmp_path):
    model = planner(tmp_path, sender="card", block_time=0)
    assert np.isinf(model.stepped_velocity).all() and len(model.creep(100, 22)) == 0
    assert planner(tmp_path).stepped_velocity == approx([375, 375])
    motion = model.motion(lines([[0, 0], [100, 0]], size=500))
    time = np.array([0.003, 0.017, 0.1])
    assert motion.at(time)[:, 0] == approx(5000 * time**2 / 2)
    assert motion.profile.duration == approx(0.3)


@pytest.mark.parametrize("axes", ["xy", "x"])
@pytest.mark.parametrize(
    ("kind", "timed", "faster"),
    [
        ("grbl", False, 0.5**0.5),
        ("grbl", True, 1),
        ("fluidnc", False, 1),
        ("fluidnc", True, 2**0.5),
    ],
)
def test_each_firmware_takes_a_feed_on_corexy_in_its_own_way(kind, timed, faster, axes, tmp_path):
    model = planner(tmp_path, axes, kind=kind, kinematics="corexy")
    points = np.array([[0, 0], [100, 0]])[:, : len(axes)]
    motion = model.motion(lines(points, seconds=2.0, timed=timed))
    assert np.diff(motion.at(np.array([0.5, 1.0]))[:, 0]) == approx(25 * faster)
    assert model.feed_factor(points[1:], timed) == approx(1 / faster)


@pytest.mark.parametrize("slow", [{"max_step_rate": 2000}, {"block_time": 0.05}])
def test_a_very_slow_board_gets_a_slow_file(slow, tmp_path):
    program, machine = ["G21 G90 G0 X0 Y0", "G1 X30 F6000", "Y30"], machine_text(**slow)
    result = precontour.optimize(program, tmp_path / "out.nc", loaded(tmp_path, machine))
    assert result.ok and 0.6 < result.cycle_time_s < 20


def test_a_move_of_no_step_takes_only_the_time_to_read_it(tmp_path):
    model = planner(tmp_path)
    moves = model.taken_in(lines([[0, 0], [0.001, 0]], seconds=1.0))
    assert model.durations(moves).sum() < model.board.block_time


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        ({}, "counts characters, with a latency of at most 4 ms"),
        (BOARDS["waiting"], "a sender, with a latency of at most 16 ms"),
        (BOARDS["fluidnc card"], "on its own card, not sent"),
    ],
)
def test_the_sender_is_named_among_the_needs(controller, words, tmp_path):
    assert words in needs(loaded(tmp_path, machine_text(**controller)))[-1]


@pytest.mark.parametrize(("kind", "stops"), [("grblhal", False), ("fluidnc", True)])
def test_fluidnc_stops_for_an_output_in_step_with_motion(kind, stops, tmp_path):
    machine = loaded(tmp_path, machine_text(kind=kind))

    def seconds(between):
        program = ["G21 G90 G17 G0 X0 Y0", "G1 X20 F12000", between, "G1 X40", "M2"]
        return precontour.optimize(program, tmp_path / "out.nc", machine).baseline.cycle_time_s

    assert (seconds("M62 P0") - seconds("(nothing)") > 0.03) == stops


def test_the_time_begins_as_the_board_reads_its_first_line(tmp_path):
    model = planner(tmp_path)
    moves = model.taken_in(lines([[0, 0], [5, 0], [5, 5]], seconds=0.1, size=20))
    assert model.durations(moves).sum() == approx(model.motion(moves).profile.duration)


@pytest.mark.parametrize("fades", [True, False])
def test_dynamic_power_is_out_in_the_last_segment_before_a_halt(fades, tmp_path):
    """At a corner, a reversal, a stop and the end."""
    points, stops = [[0, 0], [1, 0], [1, 1], [1, 0], [2, 0]], [False, False, False, True]
    moves = lines(points, fades=fades, from_rest=stops)
    dark = planner(tmp_path).dark_end(moves, np.array([0.004, 0.004, 0.023, 0.02]))
    assert dark == approx(np.array([0, 0.004, 0.003, 0.01]) * fades, abs=1e-5)


@pytest.mark.parametrize(
    ("rewritten", "words"),
    [
        (slice(1, 3), ["line 3: slowed to 24000 steps a second", "line 1: left as written"]),
        (slice(1, 2), ["lines 1, 3: left as written"]),
    ],
)
def test_lines_with_too_many_steps_a_second_are_named(rewritten, words, tmp_path):
    """A long rapid, a slow cut, a fast one, and a rapid that is too short to get up to speed."""
    points = np.array([[0, 0], [100, 0], [100, 50], [0, 50], [0, 45]], dtype=float)
    contour = Contour("xy", points, np.array([np.inf, 50, 450, np.inf]), np.r_[1:5], np.zeros(4))
    found = step_rate_warnings(
        loaded(tmp_path, machine_text()), [contour], [contour.part(rewritten)]
    )
    assert [each[: len(start)] for each, start in zip(found, words, strict=True)] == words


def test_the_result_says_what_was_slowed_for_the_step_rate(tmp_path):
    machine = loaded(tmp_path, machine_text(max_step_rate=8000))
    result = precontour.optimize(["G21 G90 G0 X0 Y0", "G1 X40 F12000"], tmp_path / "o.nc", machine)
    assert result.cycle_time_s > 40 * 80 / 6400
    assert any(each.startswith("line 2: slowed to 6400 steps") for each in result.warnings)


def test_a_slow_stroke_under_m4_fills_the_queue_first(tmp_path):
    """A block that is the last in the queue halts, and would be dark."""
    machine, output = loaded(tmp_path, machine_text() + "laser = true"), tmp_path / "out.nc"
    program = ["G21 G90 G17 G0 X0 Y0", "M4 S0", "G1 X3 S500 F300", "Y3", "M5"]
    precontour.optimize(program, output, machine, rewrite_all=True)
    dark = re.split(r"S[1-9]", output.read_text().split("(precontour lines")[1])[0]
    assert dark.count("X") > Board().segments
