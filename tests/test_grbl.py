"""The grbl family: the model of its planner, and G-code that holds on it."""

import importlib.util
import os
import re

import numpy as np
import pytest
from gcode_walk import blocks_in, machine_file
from motion_support import BELT_GANTRY, LOADED_STAGE, PD_STAGE, SHAPES, judge
from pytest import approx

import precontour
from precontour.core.controller.planners import Grbl, Moves
from precontour.core.controller.planners.board import Board

THOROUGH = bool(os.environ.get("PRECONTOUR_THOROUGH"))
IDEAL = {"sender": "card", "block_time": 0}
NAMES = "sharp-spiral", "spiral", "star"
# The machine, its steps a mm, its planner's acceleration, and the most seconds for each shape.
TARGETS = {
    "fine": (PD_STAGE, None, 2000, (0.39, 0.88, 1.48)),
    "coarse": (PD_STAGE, 80, 2000, (0.42, 0.88, 1.48)),
    "loaded": (LOADED_STAGE, None, 2000, (0.39, 0.88, 1.48)),
    "belts": (BELT_GANTRY, 160, 5000, (0.28, 0.65, 1.1)),
}


def grbl_machine(folder, model=PD_STAGE, steps=None, **controller):
    text = model.read_text()
    if steps:
        text = re.sub(r"(\[axis\.\w\]\n)", rf"\1steps_per_mm = {steps}\nstep_offset = 0\n", text)
    return machine_file(folder, text, **{"kind": "grbl"} | controller)


@pytest.fixture
def second_opinion(shared):
    spec = importlib.util.spec_from_file_location("grbl_play", shared / "tools" / "grbl_play.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.play


def duration(points, seconds, step=0.0, size=0.0):
    """Of timed blocks in X and Y, at 1,000 mm/s² and with grbl's factory settings."""
    planner = Grbl(
        acceleration=np.full(2, 1000.0),
        velocity=np.full(2, 1000.0),
        lookahead=15,
        junction_deviation=0.01,
        board=Board(bytes_per_second=11520, window=127),
        step=np.full(2, step),
    )
    count, points = len(points) - 1, np.array(points, dtype=float)
    first = np.arange(count + 1)
    moves = Moves.of("xy", points, first, seconds=seconds, size=size, timed=True)
    return planner.motion(planner.taken_in(moves)).profile.duration


def along_x(blocks, length):
    return np.outer(np.arange(blocks + 1), [length, 0])


def test_a_corner_is_taken_at_the_speed_of_its_junction_deviation():
    radius = 0.01 / (2**0.5 - 1)  # of the circle that cuts a right angle by 0.01 mm
    corner = (1000 * 2**0.5 * radius) ** 0.5
    lost = (50**2 + (50 - corner) ** 2) / (1000 * 50)
    assert duration([[0, 0], [10, 0], [10, 10]], 0.2) == approx(0.4 + lost)


def test_the_buffer_limits_the_speed_of_short_blocks():
    assert duration(along_x(5000, 0.01), 1e-5) == approx(50 / (2 * 1000 * 0.145) ** 0.5, rel=0.02)


def test_a_block_of_no_step_vanishes_with_its_time():
    assert duration(along_x(400, 0.0025), 0.01) == approx(4, rel=0.01)
    assert duration(along_x(400, 0.0025), 0.01, step=0.01) == approx(1, rel=0.01)


def test_blocks_wait_for_the_link():
    assert duration(along_x(1000, 0.01), 0.001, size=23.04) == approx(2, rel=0.02)


@pytest.mark.parametrize("shape", NAMES)
@pytest.mark.parametrize("case", TARGETS)
def test_shapes_are_quick_and_hold(case, shape, tmp_path, request):
    model, steps, acceleration, seconds = TARGETS[case]
    machine = grbl_machine(tmp_path, model, steps, max_acceleration=acceleration, **IDEAL)
    source, output, most = SHAPES / f"{shape}.nc", tmp_path / "out.nc", seconds[NAMES.index(shape)]
    result = precontour.optimize(source, output, machine)
    text = output.read_text()
    dwell = np.ceil(float(re.search(r"G4 P(\S+)", text)[1]) / 0.05) * 0.05
    assert result.cycle_time_s - dwell < most + 0.02  # with the run-in
    if "varies" in model.read_text() and shape != NAMES[0] and not THOROUGH:
        return  # the judge tries every machine of the set, which is slow

    play, shared = map(request.getfixturevalue, ("second_opinion", "shared"))
    start = (0 if shape == "sharp-spiral" else 10, 0, 0)
    x, y, _ = play(text.splitlines(), acceleration, steps or 1000, start).T
    verdict = judge(shared, source, machine, [{"t": np.arange(len(x)) / 1000, "x": x, "y": y}])
    assert verdict["share_of_limit"]["contour"] <= 1 and verdict["motion_s"] <= most
    assert verdict["time_s"] + dwell == approx(result.cycle_time_s, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_time_before_is_that_of_grbls_planner(seed, second_opinion, tmp_path):
    rng = np.random.default_rng(seed)
    lines = ["G21 G90 G17 G0 X0 Y0", f"F{rng.choice([1500, 9000])}"]
    lines += [f"G1 X{x:.3f} Y{y:.3f}" for x, y in rng.uniform(0, 8, (12, 2))]
    machine = grbl_machine(tmp_path, steps=200, **IDEAL)  # as the second opinion's is
    result = precontour.optimize(lines, tmp_path / "out.nc", machine)
    # It includes the wait for the tool, which the second opinion knows nothing of.
    assert 0 < result.baseline.cycle_time_s - len(second_opinion(lines, 2000, 200)) / 1000 < 0.08


@pytest.mark.parametrize("rate", [None, 5760])
@pytest.mark.parametrize("feed_mode", ["g94", "g93"])
def test_the_file_keeps_within_its_link(rate, feed_mode, tmp_path):
    machine = grbl_machine(tmp_path, bytes_per_second=rate)
    precontour.optimize(SHAPES / "spiral.nc", tmp_path / "out.nc", machine, feed_mode=feed_mode)
    text, rate = (tmp_path / "out.nc").read_text(), rate or 11520
    size, seconds = np.cumsum([(len(b.text) + 1, b.seconds) for b in blocks_in(text)], axis=0).T
    assert ((size[15:] - size[:-15]) / (seconds[15:] - seconds[:-15])).max() < rate
    assert f"carries {rate} bytes a second" in text and "a sender that counts characters" in text


def test_a_planner_that_stops_at_every_block_is_refused(tmp_path):
    machine = grbl_machine(tmp_path, junction_deviation=0)
    with pytest.raises(precontour.InputError, match="junction_deviation"):
        precontour.optimize(SHAPES / "star.nc", tmp_path / "out.nc", machine)


@pytest.mark.parametrize(("idle", "warns"), [(0.025, True), (float("inf"), False)])
def test_drives_that_switch_off_are_warned_of(idle, warns, tmp_path):
    machine = grbl_machine(tmp_path, idle_delay=idle)
    result = precontour.optimize(SHAPES / "line.nc", tmp_path / "o.nc", machine, rewrite_all=True)
    assert any("$1=255" in warning for warning in result.warnings) == warns
