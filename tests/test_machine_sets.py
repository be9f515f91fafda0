"""Modes and variation: the model, planning for the whole set, and what the user is told."""

import re

import numpy as np
import pytest
from motion_support import BELT_GANTRY, LOADED_STAGE, PD_STAGE, SHAPES, judge, read_table
from scipy.signal import lsim

import precontour
from precontour.core.machine import Axis, Loop, Mode, Variation
from precontour.core.machine.carriage import Carriage
from precontour.core.machine.flexure import flexure_of
from precontour.core.machine.variants import variants_of

CORNER = ["G21 G90 G0 X0 Y0", "G1 X3 F60000", "Y2", "X0 Y0"]
MOST_SECONDS = {
    BELT_GANTRY: {"sharp-spiral": 0.155, "spiral": 0.405, "star": 0.670},
    LOADED_STAGE: {"sharp-spiral": 0.270, "spiral": 0.635, "star": 1.110},
}


def edited(machine, folder, old, new):
    path, text = folder / "edited.toml", machine.read_text()
    assert re.search(old, text)
    path.write_text(re.sub(old, new, text))
    return path


@pytest.mark.parametrize("machine", MOST_SECONDS, ids=lambda path: path.stem)
@pytest.mark.parametrize("shape", ["sharp-spiral", "spiral", "star"])
def test_the_shapes_hold_on_the_whole_set_and_stay_fast(shape, machine, shared, tmp_path):
    program = SHAPES / f"{shape}.nc"
    result = precontour.optimize(program, tmp_path / "out.csv", machine)
    verdict = judge(shared, program, machine, result.outputs)
    assert verdict["faults"] == []
    assert verdict["motion_s"] <= MOST_SECONDS[machine][shape]
    assert verdict["max_error_um"] <= result.max_error_mm * 1e3 + 0.2


def test_a_mode_rings_as_scipy_says():
    modes = (Mode(40, 0.05, 0.6), Mode(75, 0.1, 0.3))
    time = np.arange(1, 301) * 1e-3
    command = np.sin(np.minimum(time, 0.05) * 10 * np.pi) ** 2
    found = Carriage(Axis(500, 5000, modes=modes), 1e-3, 10, 0.0).advance(command)
    motor, fine = np.append(0, found.motors[0]), np.arange(3001) * 1e-4
    tool = motor.copy()
    for mode in modes:
        rate = 2 * np.pi * mode.frequency
        swing = [-mode.share, 0, 0], [1, 2 * mode.damping * rate, rate**2]
        tool += lsim(swing, motor, fine)[1]
    assert np.abs(tool - motor).max() > 0.01
    assert found.tools[0] == pytest.approx(tool[1:], abs=1e-5)


def test_the_worst_mass_can_lie_inside_its_range():
    """A loop with little damping, shaken at the frequency that it has with 12% more mass."""
    time = np.arange(1501) * 1e-3
    command = 0.01 * (1 - np.cos(100 / 1.12**0.5 * time))

    def swing(mass):
        return np.abs(lsim(([10, 1e4], [mass, 10, 1e4]), command, time)[1] - command).max()

    axis = Axis(500, 5000, loop=Loop(1e4, 10), varies=Variation(mass=0.25))
    found = np.abs(Carriage(axis, 1e-3, 1, 0.0).advance(command[1:]).tools - command[1:]).max()
    worst = max(map(swing, np.linspace(1, 1.25, 26)))
    assert max(map(swing, (0.75, 1, 1.25))) < 0.8 * worst
    assert found == pytest.approx(worst, rel=0.015)
    assert len(variants_of(precontour.load_machine(LOADED_STAGE).axes["x"])) == 3


@pytest.mark.parametrize("seed", range(6))
def test_the_small_model_spans_what_the_simulated_set_does(seed):
    rng = np.random.default_rng(seed)
    modes = tuple(Mode(rng.uniform(30, 90), rng.uniform(0.04, 0.12), 0.5) for _ in range(seed % 3))
    loop = Loop(10000, 140) if seed % 2 or not modes else None
    axis, band = Axis(500, 3000, loop=loop, modes=modes, varies=Variation(0.05, 0.08)), 0.01
    step, time = 2.5e-4, np.arange(1, 1201) * 2.5e-4
    push = 3000 * np.sin(time * rng.uniform(40, 300)) ** 3 * np.exp(-(((time - 0.1) / 0.04) ** 2))
    found = Carriage(axis, step, 1, 0.0).advance(np.cumsum(np.cumsum(push)) * step**2)
    assert len(found.tools) == len(variants_of(axis))
    acceleration = np.diff(found.motors[0], 2) / step**2
    flexure = flexure_of(axis, 1e-3, band)
    modelled = flexure.distances(acceleration, flexure.states(time[1:-1], acceleration))
    simulated = (found.tools - found.motors[0]).T[1:-1]
    assert np.ptp(simulated, axis=1).max() > 0.25 * band
    for side in (np.min, np.max):
        assert side(modelled, axis=1) == pytest.approx(side(simulated, axis=1), abs=0.1 * band)


@pytest.mark.parametrize(
    ("machine", "named"), [(BELT_GANTRY, r"[XY] at \d+\.\d Hz"), (LOADED_STAGE, "5% more mass")]
)
def test_a_table_for_one_machine_fails_on_the_set_and_the_fault_says_where(
    machine, named, tmp_path
):
    exact = edited(machine, tmp_path, "varies = .*", "")
    outputs = precontour.optimize(CORNER, tmp_path / "out.csv", exact).outputs
    found = precontour.verify(CORNER, outputs, machine)
    assert found.nominal_error_mm <= found.tolerance_mm < found.max_error_mm
    assert re.search(named, found.faults[0])


@pytest.mark.parametrize("form", ["pt", "halstreamer", "xps", "pmac", "zaber"])
def test_every_table_format_holds_on_the_set(form, tmp_path):
    written = precontour.optimize(CORNER, tmp_path / "out", BELT_GANTRY, format=form)
    read = precontour.verify(CORNER, written.outputs, BELT_GANTRY)
    assert read.faults == ()
    assert read.nominal_error_mm < read.max_error_mm <= 0.05 < read.baseline.max_error_mm


def test_a_shaped_command_can_stay_inside_the_program(tmp_path):
    precontour.optimize(CORNER, tmp_path / "out.csv", BELT_GANTRY, stay_inside=True)
    table = read_table(tmp_path / "out.csv")
    for axis, most in (("x", 3), ("y", 2)):
        assert 0 <= table[axis].min() < table[axis].max() <= most


def test_an_exact_machine_is_told_what_more_mass_would_do(tmp_path):
    result = precontour.optimize(CORNER, tmp_path / "out.csv", PD_STAGE)
    (note,) = (note for note in result.notes if "5% more or less mass" in note)
    loaded = precontour.verify(CORNER, result.outputs, LOADED_STAGE)
    assert f"{loaded.max_error_mm * 1e3:.1f}" in note


def test_the_trial_of_more_mass_counts_missed_corners_on_a_long_program(tmp_path):
    strokes = [*CORNER[:2], *(f"X{n % 2 * 5} Y{n * 0.01:.2f}" for n in range(400))]
    result = precontour.optimize(strokes, tmp_path / "out.csv", PD_STAGE)
    (note,) = (note for note in result.notes if "on the part that was tried" in note)
    loaded = precontour.verify(strokes, result.outputs, LOADED_STAGE)
    stated = float(re.search(r"would be ([\d.]+)", note)[1])
    assert stated == pytest.approx(loaded.max_error_mm * 1e3, rel=0.1)


def test_a_mode_too_fast_for_the_period_is_named_and_still_verified(tmp_path):
    machine = edited(BELT_GANTRY, tmp_path, "frequency = 48", "frequency = 400")
    result = precontour.optimize(CORNER, tmp_path / "out.csv", machine)
    assert any("400 Hz is too fast for the period" in warning for warning in result.warnings)
    assert result.max_error_mm <= 0.05


def test_a_set_that_no_speed_can_hold_is_refused(tmp_path):
    machine = edited(LOADED_STAGE, tmp_path, "varies = .*", "friction = 900\nvaries.friction = 0.3")
    with pytest.raises(precontour.NoResultError, match="varies too much for the tolerance"):
        precontour.optimize(CORNER, tmp_path / "out.csv", machine)
    assert not (tmp_path / "out.csv").exists()
