"""The gap between a motor and its carriage is simulated, and crossed inside the plan."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from gcode_linuxcnc import LinuxCnc
from gcode_walk import converted, machine_file, walk
from motion_support import MACHINES, hausdorff, read_table
from pytest import approx
from scipy.signal import lsim
from test_whole_jobs import ENGRAVING, ROUTER, like

import precontour
from precontour.core.machine.carriage import pushed

WORN = MACHINES / "worn-router.toml"
RIGID = re.sub(r"modes = .*\n|frequency = 0.1, ", "", WORN.read_text()).split("[controller]")[0]
HOOK = np.array([[0, 0], [3, 0], [3, 2], [1, 2.5], [1.5, 1]])


def program(points, feed=3000):
    moves = (f"X{x:.4f} Y{y:.4f}" for x, y in points)
    return f"G21 G90 G17|G0 {next(moves)}|G1 F{feed} " + "|".join(moves) + "|M2"


def carriage(motor, gap, at):
    places = []
    for now in motor:
        places.append(at := min(max(at, now - gap / 2), now + gap / 2))
    return np.array(places)


def tool(motor, axis, factor, side):
    """With the gap this many times as wide, and the carriage starting on this side of it."""
    gap, time = axis.backlash * factor, np.arange(len(motor)) * 0.001
    carried = carriage(motor, gap, motor[0] + side * gap / 2)
    rate, damping = 2 * np.pi * axis.modes[0].frequency, axis.modes[0].damping
    swing = [1, 2 * damping * rate, rate**2]
    return carried[0] + lsim((swing[1:], swing), carried - carried[0], time)[1]


def reversals(motor):
    ways = np.sign(np.diff(motor))[np.abs(np.diff(motor)) > 2e-4]
    return int((np.diff(ways) != 0).sum())


@pytest.mark.parametrize("seed", range(5))
def test_a_carriage_stands_until_it_is_pushed(seed):
    rng = np.random.default_rng(seed)
    motor, gap = np.cumsum(rng.normal(size=rng.integers(1, 900)) * 0.02), rng.uniform(0.01, 1)
    start = motor[0] + rng.uniform(-0.5, 0.5) * gap
    assert pushed(motor[None], np.array(gap / 2), start)[0] == approx(carriage(motor, gap, start))


def test_a_table_holds_wherever_the_carriages_start(tmp_path):
    result, _ = converted(program(HOOK), like(WORN, tmp_path), "out.csv")
    table, axes = read_table(result.outputs[0]), precontour.load_machine(WORN).axes
    motors = np.column_stack([table["x"], table["y"]])
    assert motors[[0, -1]] == approx(HOOK[[0, -1]], abs=1e-5)
    under_way = np.argmax(motors[:, 0] > 0.07)
    for factor, side in product((0.85, 1.15), (-1, 1)):
        held = np.pad(motors, ((0, 500), (0, 0)), "edge")
        tools = np.transpose([tool(held[:, i], axes[n], factor, side) for i, n in enumerate("xy")])
        assert hausdorff(tools[under_way:], HOOK, 0.002) <= result.max_error_mm + 0.001 < 0.051


@pytest.mark.parametrize("source", [program(HOOK), ENGRAVING], ids=["hook", "engraving"])
def test_gcode_holds_by_the_judge(source, judge, tmp_path):
    result, text = converted(source, machine := like(WORN, tmp_path))
    before, after = judge(source, source, machine), judge(source, text, machine)
    assert after["holds"] and result.max_error_mm > 0.9 * after["error_mm"]
    assert result.baseline.max_error_mm > 0.9 * before["error_mm"] > 0.08
    again = precontour.verify(source.split("|"), result.outputs, machine)
    assert again.ok and again.max_error_mm == approx(result.max_error_mm, abs=0.001)


def test_a_file_for_a_tight_machine_fails_on_a_worn_one(tmp_path):
    result, _ = converted(program(HOOK), like(ROUTER, tmp_path))
    found = precontour.verify(program(HOOK).split("|"), result.outputs, WORN)
    assert not found.ok and found.max_error_mm > 0.08


@pytest.mark.parametrize("modes", ["G21 G90", "G20 G90", "G21 G90|G10 L2 P1 R30", "G21 G91"])
def test_gaps_are_taken_up_before_a_torch_fires_and_after_a_pause(modes, tmp_path):
    cut = "G0 X0 Y0|M3 S1|G1 X0.4 F60|Y0.3|M5|"
    source = f"G17 {modes}|{cut}M0|G90|{cut}M2" if "G90" in modes else f"G17 {modes}|{cut}M2"
    _, text = converted(source, machine_file(tmp_path, RIGID, kind="linuxcnc"))
    assert text.count("G91 G0 X") == source.count("M3")
    steps = list(walk(text))
    taking_up = [i for i, step in enumerate(steps) if step.text.startswith("G91 G0 X")]
    for index in taking_up:
        assert not any(step.burns("torch") for step in steps[index : index + 3])
    linuxcnc = LinuxCnc(tmp_path)
    ends = [linuxcnc.events(each.encode(), ())[-1] for each in (source.replace("|", "\n"), text)]
    assert ends[0] == ends[1]


def test_noise_is_not_crossed(tmp_path):
    x = np.linspace(0, 10, 101)
    noisy = np.column_stack([x, np.random.default_rng(1).uniform(-0.008, 0.008, len(x))])
    source = program([[0, -1], *noisy, [10, 1]], 600)
    result, _ = converted(source, machine_file(tmp_path, RIGID), "out.csv")
    table = read_table(result.outputs[0])
    assert reversals(table["y"][np.argmax(table["y"] > -0.8) :]) == 1  # to the end point


def test_a_narrow_gap_is_left_to_the_band(tmp_path):
    narrow = re.sub(r"(?m)^backlash = .*", "backlash = 0.01", RIGID)
    result, text = converted(program(HOOK, 60), machine_file(tmp_path, narrow, kind="grbl"))
    assert result.kept_share == 1 and "G91" not in text and 0.005 < result.max_error_mm < 0.03


def test_a_slow_line_is_simulated_through_its_gap(tmp_path):
    machine = precontour.load_machine(machine_file(tmp_path, RIGID, kind="linuxcnc"))
    axes = {name: replace(axis, steps_per_mm=None) for name, axis in machine.axes.items()}
    lines = program([[0, 0], [40, 1], [80, 0]], 300).split("|")
    result = precontour.optimize(lines, tmp_path / "out.nc", replace(machine, axes=axes))
    assert result.baseline.max_error_mm == approx(np.hypot(0.06, 0.08) * 1.15, rel=0.02)


@pytest.mark.parametrize(
    ("varies", "options", "words"),
    [(0.6, {}, "varies.backlash alone"), (0.15, {"stay_inside": True}, "half of its backlash")],
)
def test_what_cannot_hold_is_refused_at_once(varies, options, words, tmp_path):
    machine = machine_file(tmp_path, RIGID.replace("backlash = 0.15", f"backlash = {varies}"))
    with pytest.raises(precontour.NoResultError, match=words):
        converted(program(HOOK), machine, "out.csv", **options)
