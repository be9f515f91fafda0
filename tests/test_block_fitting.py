"""Blocks follow the plan closely enough to cost little time, few bytes and no second plan."""

import os

import numpy as np
import pytest
from gcode_walk import blocks_in, machine_file
from motion_support import BELT_GANTRY, CASCADE_MILL, random_machine
from pytest import approx

import precontour
from precontour.conversion import rewriting
from precontour.core.controller import joints
from precontour.core.controller.samples import Joints, samples_of
from precontour.gcode_io.gcode.dialects import DIALECTS

# At 47, a slow integrator is still at work where a cruise of 5 s starts.
SEEDS = sorted({*range(120 if os.environ.get("PRECONTOUR_THOROUGH") else 6), 47})
BIG_SQUARE = ["G21 G90 G0 X0. Y0.", "G1 X100. F12000.", "Y100.", "X0.", "Y0."]


def calls_of(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


def raster(feed):
    rows = (f"G1 X{40 * (row % 2 == 0)}.\nY{0.5 * row + 0.5}" for row in range(8))
    return "\n".join([f"G21 G90 G0 X0. Y0. F{feed}.", *rows]).splitlines()


@pytest.mark.parametrize("kind", [None, "linuxcnc", "grbl", "fanuc"])
def test_long_straights_run_at_their_feed(kind, tmp_path):
    machine = machine_file(tmp_path, CASCADE_MILL.read_text(), kind=kind)
    result = precontour.optimize(BIG_SQUARE, tmp_path / "out.nc", machine)
    assert result.kept_share == 0 and result.cycle_time_s < 1.15 * result.baseline.cycle_time_s


@pytest.mark.parametrize("kind", ["linuxcnc", "grbl", "fanuc"])
def test_a_slow_raster_keeps_its_feed_at_the_first_try(kind, monkeypatch, tmp_path):
    writes = calls_of(monkeypatch, rewriting.Rewriting, "write")
    machine = machine_file(tmp_path, CASCADE_MILL.read_text(), kind=kind)
    result = precontour.optimize(raster(300), tmp_path / "out.nc", machine, rewrite_all=True)
    assert len(writes) == 1 and result.cycle_time_s == approx(324 / 5, rel=0.005)
    assert (tmp_path / "out.nc").stat().st_size < 8000


def test_samples_follow_the_moves_and_not_their_time(monkeypatch, tmp_path):
    calls = calls_of(monkeypatch, joints, "samples_of")
    for feed in (600, 60):
        precontour.optimize(raster(feed), tmp_path / "out.nc", CASCADE_MILL, rewrite_all=True)
    quick, slow = (sum(len(run.time) for run in samples_of(*calls[i])) for i in (0, -1))
    assert slow < 1.5 * quick


def test_a_ramp_on_a_weak_z_axis_is_solved(tmp_path):
    machine = machine_file(tmp_path, BELT_GANTRY.read_text(), kind="linuxcnc")
    ramps = ["G21 G90 G0 X0 Y0 Z0", "G1 X3 Y-3 Z-2 F2500", "X0 Y0 Z-4", "X-4 Y4"]
    assert not precontour.optimize(ramps, tmp_path / "out.nc", machine, rewrite_all=True).warnings


def test_a_circle_is_arcs_only_where_the_controller_times_them(tmp_path):
    circle, sizes = ["G21 G90 G17 G0 X10 Y0", "G2 I-10 F1200"], {}
    for kind in ("linuxcnc", "grbl"):
        machine = machine_file(tmp_path, CASCADE_MILL.read_text(), kind=kind)
        precontour.optimize(circle, tmp_path / "out.nc", machine, rewrite_all=True)
        text = (tmp_path / "out.nc").read_text()
        sizes[kind] = len(blocks_in(text))
        assert (" J" in text) == (kind == "linuxcnc")
    assert sizes["linuxcnc"] < sizes["grbl"] / 2


@pytest.mark.parametrize("seed", SEEDS)
def test_random_machines_convert_and_sparse_samples_are_the_command(seed, monkeypatch, tmp_path):
    rng, calls = np.random.default_rng(seed), calls_of(monkeypatch, joints, "samples_of")
    text = random_machine(rng).replace("tolerance = 0.005", "tolerance = 0.01")
    machine = machine_file(tmp_path, text, kind=list(DIALECTS)[seed % len(DIALECTS)])
    lines = ["G21 G90 G17 G0 X0. Y0. Z0.", f"F{rng.choice([60, 600, 3000])}.", "G2 X4. R3."]
    lines += ["G1 X{:.3f} Y{:.3f} Z{:.3f}".format(*point) for point in rng.uniform(0, 6, (3, 3))]
    precontour.optimize(lines, tmp_path / "out.nc", machine, rewrite_all=True)
    assert precontour.verify(lines, [tmp_path / "out.nc"], machine).ok

    command, band = calls[0]
    rows = np.vstack([chunk for _, chunk in command.chunks()])
    rows = rows[2:-2] - np.diff(rows, 4, axis=0) / 16
    time = (np.arange(len(rows)) + 2.0 + command.first[0]) * command.step
    sampled = Joints.joined(list(samples_of(command, band))).at(time).point
    assert np.linalg.norm(sampled - rows, axis=1).max() < 0.03 * band
