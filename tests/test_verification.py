"""Verification over a set of machines, and on commands that leave rows out."""

from dataclasses import replace

import numpy as np
import pytest
from motion_support import (
    CASCADE_MILL,
    MACHINES,
    PD_STAGE,
    SHAPES,
    integrate,
    judge,
    random_machine,
)
from pytest import approx

import precontour
from precontour.core.checking.condensing import UNFELT
from precontour.core.checking.simulation import _substeps, simulate
from precontour.core.checking.trace import Resolution, Trace
from precontour.core.checking.verification import Scrutiny, verify
from precontour.core.contour import Contour
from precontour.core.controller.baseline import _averaged
from precontour.core.controller.playing import _THINNING
from precontour.core.machine import Axis, Loop, Mode, Variation
from precontour.core.machine.carriage import Carriage
from precontour.core.reference import Rows

BELT, LOADED = MACHINES / "belt-gantry.toml", MACHINES / "loaded-stage.toml"
MILLISECOND = Resolution(0.001, 0.001, 2000.0)


def test_a_mode_is_a_sprung_mass():
    mode, rate = Mode(40, 0.07, 0.6), 2 * np.pi * 40
    command = np.cumsum(np.cumsum(np.r_[0, np.ones(30), -np.ones(30), np.zeros(100)])) * 0.004
    carriage = Carriage(Axis(500, 5000, modes=(mode,)), 0.001, 10, 0.0)
    tool = np.hstack([carriage.advance(part).tools[0] for part in np.split(command[1:], [47])])
    sprung = integrate(Loop(rate**2, 2 * 0.07 * rate), command, 0.001)[1:]
    assert tool == approx(0.6 * sprung + 0.4 * integrate(None, command, 0.001)[1:], abs=1e-5)


def test_a_varied_delay_shifts_the_motor():
    loop, command = Loop(1e4, 140, delay=0.001), 1 - np.cos(np.arange(200) / 30)
    axis = Axis(500, 5000, loop=loop, varies=Variation(delay=0.0002))
    _, sooner, later = Carriage(axis, 0.001, 10, 0.0).advance(command[1:]).motors
    for found, delay in ((sooner, 0.0008), (later, 0.0012)):
        assert found == approx(integrate(replace(loop, delay=delay), command, 0.001)[1:], abs=1e-5)


@pytest.mark.parametrize(("machine", "variant"), [(BELT, " Hz)"), (LOADED, "5% more mass")])
def test_a_table_for_one_machine_fails_on_the_set(machine, variant, shared, tmp_path):
    program, table = SHAPES / "sharp-spiral.nc", tmp_path / "out.csv"
    precontour.optimize(program, table, PD_STAGE)
    found = precontour.verify(program, table, machine)
    assert variant in found.faults[0]
    assert found.nominal_error_mm < found.max_error_mm
    judged = judge(shared, program, machine, [table])["max_error_um"]
    assert judged <= found.max_error_mm * 1e3 <= 1.02 * judged


@pytest.mark.parametrize("path", [CASCADE_MILL, BELT])
@pytest.mark.parametrize("thinning", [MILLISECOND.thinning, _THINNING])
def test_leaving_steady_rows_out_changes_nothing(path, thinning):
    machine, angle = precontour.load_machine(path), np.linspace(0, 1, 60)
    arc = np.column_stack([20 + 5 * np.sin(angle), 15 - 5 * np.cos(angle)])
    points = np.vstack([[0, 0], [0, 10], arc, [0, 0]])
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    index = np.append(0, np.cumsum(np.ceil(lengths / 0.001))).astype(np.int64)
    count = len(lengths)
    contour = Contour("xy", points, np.full(count, 2.0), np.arange(count), np.zeros(count))
    every = np.arange(index[-1] + 1)
    dense = Rows("xy", 0.001, 0, np.column_stack([np.interp(every, index, c) for c in points.T]))
    sparse = Rows("xy", 0.001, 0, points, index=index)
    slow = verify(contour, [dense], machine, Scrutiny(replace(MILLISECOND, thinning=0)))
    quick = verify(contour, [sparse], machine, Scrutiny(replace(MILLISECOND, thinning=thinning)))
    assert slow.max_error <= quick.max_error <= slow.max_error + 0.01 * machine.band
    assert quick.duration == slow.duration
    assert sum(len(run[0]) for run in simulate([sparse], machine, MILLISECOND)) < len(every) / 2


@pytest.mark.parametrize("seed", range(5))
def test_the_shortcut_moves_no_tool_by_more_than_is_added_for_it(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "machine.toml"
    path.write_text(random_machine(rng, flexible=True))
    machine = precontour.load_machine([CASCADE_MILL, BELT, LOADED, path][min(seed, 3)])
    gaps = np.ceil(10 ** rng.uniform(0, 3.2, 40))
    speeds = np.cumsum(rng.normal(size=(40, 2)) * 10 ** rng.uniform(-3, 1, (40, 1)), axis=0)
    points = np.vstack([[0, 0], np.cumsum(speeds * gaps[:, None] * 0.001, axis=0)])
    index = np.append(0, np.cumsum(gaps)).astype(np.int64)
    every = np.arange(index[-1] + 1)
    dense = np.column_stack([np.interp(every, index, column) for column in points.T])
    sparse = Rows("xy", 0.001, 0, points, index=index)
    quick = Trace.joined([run[0] for run in simulate([sparse], machine, MILLISECOND)])
    rows = quick.time / 0.001
    on_rows = (np.abs(rows - rows.round()) < 1e-6) & (rows > -0.5) & (rows <= index[-1])
    for axis, name in enumerate("xy"):
        substeps = _substeps(
            [machine.axes[a] for a in "xy"], 0.001, MILLISECOND.acceleration, machine.band
        )
        tools = Carriage(machine.axes[name], 0.001, substeps, 0.0).advance(dense[:, axis]).tools
        true = tools[:, substeps - 1 :: substeps][:, rows[on_rows].round().astype(int)]
        sides = quick.tool[on_rows, axis] + quick.spread[on_rows, :, axis].T
        found = sides if len(sides) else [quick.tool[on_rows, axis]] * 2
        for side, extreme in zip(found, (true.min(axis=0), true.max(axis=0)), strict=True):
            assert np.abs(side - extreme).max() <= UNFELT * machine.band


def test_averaging_a_command_with_rows_left_out_is_a_moving_average():
    index, count = np.array([0, 1, 2, 50, 51, 300, 320, 1000]), 15
    points = np.random.default_rng(0).normal(size=(len(index), 1))
    chunks = (
        Rows("x", 0.001, 0, points[own], index=index[own]) for own in np.split(np.arange(8), [3, 6])
    )
    found = list(_averaged(chunks, count))
    rows, mean = (np.concatenate([getattr(r, n) for r in found]) for n in ("index", "position"))
    dense = np.interp(np.arange(1 - count, 1000 + count), index, points[:, 0])
    expected = np.convolve(dense, np.ones(count) / count, "valid")
    assert np.interp(np.arange(len(expected)), rows, mean[:, 0]) == approx(expected)
    assert len(rows) < 150


def test_a_table_that_rests_too_long_is_a_fault(tmp_path):
    program, table = tmp_path / "dwell.nc", tmp_path / "out.csv"
    text = "G21\nG0 X0 Y0\nG1 X1 F600\nG4 P{}\nG1 Y1\nM2\n"
    program.write_text(text.format(0.5))
    precontour.optimize(program, table, PD_STAGE)
    program.write_text(text.format(0.2))
    assert "the program allows 0.252 s" in precontour.verify(program, table, PD_STAGE).faults[0]
