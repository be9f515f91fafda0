"""CoreXY on the grbl family: the limits are the motors', and each firmware reads F its own way."""

import re

import numpy as np
import pytest
from motion_support import SHAPES
from pytest import approx
from test_grbl_board import AXIS, loaded, machine_text

import precontour

SLOW = "max_velocity = 60\nmax_acceleration = 2000\n"
DIAGONAL = ["G21 G90 G17 G0 X0 Y0", "G1 X20 Y20 F12000", "M2"]


def motor_peaks(table):
    x, y = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(1, 2)).T
    return [np.abs(np.diff([x + y, x - y], order)).max() * 1000**order for order in (1, 2)]


@pytest.mark.parametrize("modes", ["", "modes = [{ frequency = 40, damping = 0.06 }]\n"])
@pytest.mark.parametrize("shape", ["star", "circle", "line"])
def test_a_table_takes_the_motors_to_their_limits_and_no_farther(shape, modes, tmp_path):
    machine = loaded(tmp_path, machine_text(SLOW + modes, kinematics="corexy"))
    precontour.optimize(SHAPES / f"{shape}.nc", tmp_path / "out.csv", machine)
    velocity, acceleration = motor_peaks(tmp_path / "out.csv")
    assert 58 < velocity < 60.6 and 1700 < acceleration < 2020


def test_a_move_along_one_axis_turns_the_weaker_motor_too(tmp_path):
    text = machine_text(SLOW, kinematics="corexy").replace("= 60", "= 600", 1)
    machine, program = loaded(tmp_path, text), [DIAGONAL[0], "G1 X20 F12000"]
    precontour.optimize(program, tmp_path / "out.csv", machine)
    assert motor_peaks(tmp_path / "out.csv")[0] == approx(60, rel=0.01)
    with pytest.raises(precontour.InputError, match="max_velocity differs"):
        precontour.optimize(program, tmp_path / "out.nc", machine)


def test_a_table_for_separate_motors_is_too_fast_on_corexy(tmp_path):
    precontour.optimize(DIAGONAL, tmp_path / "out.csv", loaded(tmp_path, machine_text(SLOW)))
    machine = loaded(tmp_path, machine_text(SLOW, kinematics="corexy"))
    result = precontour.verify(DIAGONAL, [tmp_path / "out.csv"], machine)
    assert not result.ok and any("X + Y moves at 120" in fault for fault in result.faults)


@pytest.mark.parametrize(
    ("kind", "feed_mode", "factor"),
    [
        ("grbl", "g94", 2**0.5),
        ("grbl", "g93", 1),
        ("grblhal", "g94", 1),
        ("grblhal", "g93", 0.5**0.5),
        ("fluidnc", "g93", 0.5**0.5),
    ],
)
def test_the_tool_cruises_at_the_programmed_feed(kind, feed_mode, factor, tmp_path):
    machine = loaded(tmp_path, machine_text(kind=kind, kinematics="corexy"))
    program, output = [DIAGONAL[0], "G1 X100 F3000", "M2"], tmp_path / "out.nc"
    result = precontour.optimize(program, output, machine, feed_mode=feed_mode, rewrite_all=True)
    x, feed = np.array(re.findall(r"X([\d.]+) ?F([\d.]+)", output.read_text()), float).T
    longest = np.diff(x).argmax()
    stated = feed[longest + 1] * (np.diff(x)[longest] if feed_mode == "g93" else 1)
    assert stated == approx(3000 * factor, rel=0.01)
    assert result.cycle_time_s == approx(2, rel=0.05)
    assert any("71%" in warning for warning in result.warnings) == (kind == "grbl")


def test_the_step_rate_is_that_of_the_motor_that_turns(tmp_path):
    """On a diagonal one motor does all of the work, at 1.41 times the tool's speed."""
    machine = loaded(tmp_path, machine_text(AXIS, kinematics="corexy", max_step_rate=8000))
    program = [DIAGONAL[0], "G1 X100 Y100 F30000", "M2"]
    seconds = precontour.optimize(program, tmp_path / "out.nc", machine).cycle_time_s
    assert 2 < seconds < 2.7  # 16,000 steps
