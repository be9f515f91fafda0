"""The programs in tests/edge, all the way to the motion of the tool."""

import numpy as np
import pytest
from motion_support import EDGE, PD_STAGE, integrate, read_table

import precontour

LOOP = precontour.load_machine(PD_STAGE).axes["x"].loop


class Motion:
    def __init__(self, program, folder):
        self.result = precontour.optimize(program, folder / "out.csv", PD_STAGE)
        self.table = read_table(self.result.outputs[-1])
        self.tool = np.column_stack([integrate(LOOP, self.table[a], 0.001, 1) for a in "xy"])
        self.speed = np.linalg.norm(np.diff(self.tool, axis=0), axis=1) * 1000
        self.length = self.speed.sum() / 1000

    def passes(self, point):
        return np.linalg.norm(self.tool - point, axis=1).min() < 0.021


@pytest.fixture
def motion(tmp_path):
    return lambda name: Motion(EDGE / f"{name}.nc", tmp_path)


@pytest.mark.parametrize("program", sorted(EDGE.glob("*.nc")), ids=lambda path: path.stem)
@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_each_converts_and_verifies(program, output, tmp_path):
    result = precontour.optimize(program, tmp_path / output, PD_STAGE)
    assert precontour.verify(program, result.outputs, PD_STAGE).ok


def test_each_pass_keeps_its_own_feed(motion):
    m = motion("two-feeds")
    line = m.table["line"][1:]
    assert np.median(m.speed[line <= 4]) == pytest.approx(2, rel=0.001)
    assert m.speed[line >= 6].max() == pytest.approx(4000 / 60, rel=0.005)


def test_inverse_time_input_sets_the_feeds(motion):
    m = motion("inverse-time-input")
    feeds = [np.median(m.speed[m.table["line"][1:] == line]) for line in (4, 5, 6)]
    assert feeds == pytest.approx([1, 20, 5 * np.pi], rel=0.002)
    assert m.result.cycle_time_s == pytest.approx(6, abs=0.15)


def test_a_tiny_arc_is_no_circle(motion):
    assert motion("tiny-arc").length == pytest.approx(10, abs=0.02)


def test_two_circles_with_a_reversal(motion):
    m = motion("circle-and-back")
    assert m.length == pytest.approx(16 * np.pi, abs=0.06)
    assert m.speed[100:-200].min() < 1


def test_an_inch_program_gives_the_table_of_its_metric_twin(motion, tmp_path):
    m = motion("inch-arc")
    twin = ["G21 G90 G17", "G0 X25.4 Y0", "G3 X0 Y25.4 I-25.4 J0 F762", "M2"]
    precontour.optimize(twin, tmp_path / "twin.csv", PD_STAGE)
    assert (tmp_path / "twin.csv").read_bytes() == (tmp_path / "out.csv").read_bytes()
    assert m.length == pytest.approx(39.898, abs=0.02)
    assert m.speed.max() == pytest.approx(12.7, rel=0.005)


def test_relative_moves(motion):
    m = motion("relative")
    assert all(m.passes(point) for point in [(9, 0), (9, 2), (3, 2)])
    assert m.tool[-1] == pytest.approx((4, 2), abs=0.002)


def test_power_changes_where_the_tool_is_and_without_a_stop(motion):
    m = motion("laser-power")
    for x, power in ((2, 900), (4, 0)):
        row = np.flatnonzero((m.table["s"] == power) & (m.tool[:, 0] > 1))[0]
        assert m.tool[row, 0] == pytest.approx(x, abs=0.031)
        assert m.speed[row] == pytest.approx(30, rel=0.005)


def test_speed_rises_and_falls_once_over_facets(motion):
    speed = motion("facets").speed
    peak = speed.argmax()
    dips = [np.maximum.accumulate(side) - side for side in (speed[:peak], speed[:peak:-1])]
    assert max(dip.max() for dip in dips) < 0.01 * speed[peak]


def test_repeated_points_are_one_move(motion, tmp_path):
    m = motion("repeated-points")
    precontour.optimize(["G21 G90 G0 X0 Y0", "G1 X10 F600"], tmp_path / "one.csv", PD_STAGE)
    assert np.array_equal(read_table(tmp_path / "one.csv")["x"], m.table["x"])


def test_a_dwell_is_rows_at_rest_with_the_power_on(tmp_path):
    program = ["G21 G90 G0 X0 Y0", "G0 X1", "M3 S500", "G4 P0.25", "G1 X2 F600", "M5", "G0 X3"]
    precontour.optimize(program, tmp_path / "out.csv", PD_STAGE)
    table = read_table(tmp_path / "out.csv")
    x = integrate(LOOP, table["x"], 0.001, 1)
    assert ((abs(x - 1) < 1e-3) & (table["s"] == 500)).sum() == pytest.approx(251, abs=3)
    assert (table["s"][(x < 0.99) | (x > 2.01)] == 0).all()
