"""Under M4 in laser mode, a table's `s` follows the tool's speed, as the controller's would."""

import numpy as np
import pytest
from gcode_walk import converted, machine_file
from pytest import approx

import precontour

JOB = "G21 G90|G0 X0 Y0|M4 S1000|G1 X12 F6000|Y6 S500 F3000|G0 X0|G1 Y0|M5|M2"


def table(folder, job=JOB, laser=True, **options):
    machine = machine_file(folder, kind="grbl", laser=laser)
    result, _ = converted(job, machine, "out.csv", **options)
    return np.genfromtxt(result.outputs[0], delimiter=",", names=True), machine


@pytest.mark.parametrize("ignore_feed", [False, True])
def test_the_energy_on_each_millimetre_is_as_programmed(tmp_path, ignore_feed):
    rows, _ = table(tmp_path, ignore_feed=ignore_feed)
    for line, length, power, feed in (4, 12, 1000, 100), (5, 6, 500, 50), (7, 6, 500, 50):
        own = rows["s"][rows["line"] == line]
        assert own.max() == power and own.min() < power / 3
        assert ignore_feed or own.sum() * 0.001 / length == approx(power / feed, rel=0.03)


@pytest.mark.parametrize(("code", "laser"), [("M3", True), ("M4", False)])
def test_other_power_stays_as_programmed(tmp_path, code, laser):
    rows, _ = table(tmp_path, JOB.replace("M4", code).replace(" S500", ""), laser)
    assert set(rows["s"]) == {0, 1000}


@pytest.mark.parametrize(("factor", "holds"), [(1, True), (0.5, False), (1.2, False)])
def test_verify_checks_the_dimmed_power(tmp_path, factor, holds):
    rows, machine = table(tmp_path)
    rows["s"] *= factor
    np.savetxt(path := tmp_path / "out.csv", rows, "%.7f", ",", header="t,x,y,line,s", comments="")
    assert precontour.verify(JOB.split("|"), path, machine).ok == holds


def test_a_late_beam_is_switched_early(tmp_path):
    lit = []
    for delay in 0, 0.004:
        machine = machine_file(tmp_path, kind="grbl", laser=True, beam_delay=delay)
        result, _ = converted(JOB.replace("M4", "M3"), machine, "out.csv")
        rows = np.genfromtxt(result.outputs[0], delimiter=",", names=True)
        lit.append(rows["t"][1:][np.diff(rows["s"]) != 0][:3])
    assert lit[0] - lit[1] == approx(0.004, abs=0.0011)
