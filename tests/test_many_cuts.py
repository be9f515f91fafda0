"""Short cuts go through each step together, and none may have a say in another's result."""

import re

import numpy as np
import pytest
from gcode_walk import spans_in
from motion_support import CASCADE_MILL, LOADED_STAGE, PD_STAGE
from pytest import approx
from test_timed_blocks import with_controller

import precontour
from precontour.conversion import playback, rewriting
from precontour.core.nlp import banded, solver

CONTROLLERS = {
    "unknown": {},
    "linuxcnc": {"kind": '"linuxcnc"'},
    "grbl": {"kind": '"grbl"', "laser": "false"},
}


def strokes(seed, count=10):
    """Lines, arcs, a comment and relative moves, at several feeds."""
    rng, lines = np.random.default_rng(seed), ["G21 G90 G17"]
    for _ in range(count):
        x, y = rng.uniform(-300, 300, 2).round(2)
        lines += [f"G90 G0 X{x} Y{y}", f"F{rng.choice([600, 1800, 6000])}"]
        if rng.random() < 0.3:
            lines.append(f"G2 X{x} Y{y} I{rng.uniform(2, 6):.2f} J0")
        relative = rng.random() < 0.3
        for dx, dy in (rng.normal(size=(3, 2)) * 10 ** rng.uniform(-1, 0.7)).round(2):
            x, y = x + dx, y + dy
            lines.append(f"G91 G1 X{dx} Y{dy}" if relative else f"G1 X{x:.2f} Y{y:.2f}")
        lines.insert(-1, "(almost there)")
    return [*lines, "M2"]


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or real(*a, **k))
    return calls


@pytest.mark.parametrize("model", [PD_STAGE, CASCADE_MILL, LOADED_STAGE], ids=lambda m: m.stem)
@pytest.mark.parametrize("controller", CONTROLLERS)
def test_excerpts_give_the_verdict_of_the_whole(model, controller, monkeypatch, tmp_path):
    lines, output = strokes(len(model.stem) + len(controller), 6), tmp_path / "out.nc"
    file = with_controller(model, tmp_path, **CONTROLLERS[controller])
    played = counted(monkeypatch, playback, "_verdict")
    monkeypatch.setattr(playback, "_WORK", 60)
    precontour.optimize(lines, output, file, rewrite_all=True, jobs=1)
    played.clear()
    divided = precontour.verify(lines, output, file, jobs=1)
    # The original of an unknown planner is not played on a model.
    files = 1 + (controller != "unknown")
    assert len(played) >= 3 * files
    played.clear()
    monkeypatch.setattr(playback, "_WORK", 10**9)
    whole = precontour.verify(lines, output, file, jobs=1)
    assert len(played) == files and divided.ok and whole.ok
    # The original is so far off that its error depends on how the tool is matched to the path.
    for ours, theirs, share in (divided, whole, 0.01), (divided.baseline, whole.baseline, 0.1):
        assert ours.cycle_time_s == approx(theirs.cycle_time_s, abs=0.003)
        assert ours.max_error_mm == approx(theirs.max_error_mm, abs=2e-4, rel=share)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_batches_give_the_motion_of_spans_that_are_taken_singly(controller, monkeypatch, tmp_path):
    lines, fitted = strokes(1), counted(monkeypatch, rewriting, "timed_blocks")
    file = with_controller(CASCADE_MILL, tmp_path, **CONTROLLERS[controller])
    options = {"rewrite_all": True, "keep_rapids": True, "jobs": 1}
    batched = precontour.optimize(lines, tmp_path / "batched.nc", file, **options)
    assert max(len(plans) for plans, *_ in fitted) > 5
    fitted.clear()
    monkeypatch.setattr(rewriting, "_KNOTS_A_TASK", 1)
    singly = precontour.optimize(lines, tmp_path / "singly.nc", file, **options)
    assert max(len(plans) for plans, *_ in fitted) == 1
    assert batched.cycle_time_s == approx(singly.cycle_time_s, rel=0.002)
    assert len(spans_in(batched.outputs[0].read_text())) == 10
    assert precontour.verify(lines, batched.outputs, file, jobs=1).ok


@pytest.mark.parametrize("cut", [0, 4, 9])
def test_a_fault_is_found_in_its_own_cut(cut, tmp_path):
    lines = ["G21 G90 F1200"]
    for x in range(10, 110, 10):
        lines += [f"G0 X{x} Y0", f"G1 X{x + 4}", "Y3"]
    output = tmp_path / "out.nc"
    precontour.optimize(lines, output, CASCADE_MILL, rewrite_all=True, keep_rapids=True, jobs=1)
    text = output.read_text()
    corner = re.search(rf"X{10 * cut + 14}\.0\d* Y1?\.?\d\S*\s", text)
    output.write_text(text.replace(corner[0], corner[0].replace(".0", ".2", 1), 1))
    result = precontour.verify(lines, output, CASCADE_MILL, jobs=1)
    assert not result.ok
    named = {int(line) for fault in result.faults for line in re.findall(r"line (\d+)", fault)}
    assert named
    assert named <= {3 * cut + 3, 3 * cut + 4}


def test_windows_that_are_solved_together_have_the_digits_that_they_have_alone(
    monkeypatch, tmp_path
):
    batches, solve = [], banded.solve
    monkeypatch.setattr(banded, "solve", lambda windows: batches.append(windows) or solve(windows))
    solver._solved.clear()
    precontour.optimize(strokes(2), tmp_path / "out.nc", CASCADE_MILL, jobs=1)
    windows = max(batches, key=len)
    assert len(windows) > 5
    for window, together in zip(windows, solve(windows), strict=True):
        assert np.array_equal(together, solve([window])[0])


def test_any_number_of_jobs_writes_the_same_bytes_for_many_cuts(monkeypatch, tmp_path):
    monkeypatch.setattr("precontour.api._SMALL_SEGMENTS", 1)
    written = []
    for jobs in (1, 2):
        precontour.optimize(strokes(3, 150), tmp_path / "out.nc", CASCADE_MILL, jobs=jobs)
        written.append((tmp_path / "out.nc").read_bytes())
    assert written[0] == written[1]
