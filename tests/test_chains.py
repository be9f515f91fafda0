"""Short cuts go through each step together, and none may have a say in another's result."""

import re

import numpy as np
import pytest
from motion_support import CASCADE_MILL, LOADED_STAGE, PD_STAGE
from pytest import approx
from test_timed_blocks import with_controller

import precontour
from precontour.conversion import chains, rewriting, sharing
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


@pytest.fixture(autouse=True)
def one_group(monkeypatch):
    monkeypatch.setattr(sharing, "_LEAST_GROUPS", 1)


@pytest.mark.parametrize("model", [PD_STAGE, CASCADE_MILL, LOADED_STAGE], ids=lambda m: m.stem)
@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_cut_has_the_same_verdicts_in_a_chain_as_alone(model, controller, monkeypatch, tmp_path):
    compared, sizes, rewritten = [], [], rewriting.rewritten

    def both_ways(parts, fresh, every):
        sizes.extend(map(len, chains.chains(parts)))
        for judge in (lambda own: rewritten(own, fresh, None), lambda own: as_written(own, None)):
            compared.extend(zip(judge(parts), [judge([part])[0] for part in parts], strict=True))
        return rewritten(parts, fresh, every)

    as_written = chains.as_written
    monkeypatch.setattr(rewriting, "rewritten", both_ways)
    lines = strokes(len(model.stem) + len(controller))
    file = with_controller(model, tmp_path, **CONTROLLERS[controller])
    precontour.optimize(lines, tmp_path / "out.nc", file, rewrite_all=True, jobs=1)
    assert max(sizes) > 5
    for chained, alone in compared:
        assert chained.duration == approx(alone.duration, abs=0.0011)
        assert chained.max_error == approx(alone.max_error, abs=2e-4, rel=0.01)
        assert {f.limit for f in chained.faults} == {f.limit for f in alone.faults}


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_chains_give_the_motion_of_cuts_that_are_taken_singly(controller, monkeypatch, tmp_path):
    lines = strokes(1)
    file = with_controller(CASCADE_MILL, tmp_path, **CONTROLLERS[controller])
    chained = precontour.optimize(lines, tmp_path / "chained.nc", file, rewrite_all=True, jobs=1)
    monkeypatch.setattr(sharing, "GROUP", 0)
    monkeypatch.setattr(chains, "GROUP", 0)
    singly = precontour.optimize(lines, tmp_path / "singly.nc", file, rewrite_all=True, jobs=1)
    assert chained.cycle_time_s == approx(singly.cycle_time_s, rel=0.002)
    assert precontour.verify(lines, tmp_path / "chained.nc", file, jobs=1).ok


@pytest.mark.parametrize("cut", [0, 4, 9])
def test_a_fault_in_a_chain_is_found_in_its_own_cut(cut, tmp_path):
    lines = ["G21 G90 F1200"]
    for x in range(10, 110, 10):
        lines += [f"G0 X{x} Y0", f"G1 X{x + 4}", "Y3"]
    output = tmp_path / "out.nc"
    precontour.optimize(lines, output, CASCADE_MILL, rewrite_all=True, time_stamps=False, jobs=1)
    text = output.read_text()
    corner = re.search(rf"X{10 * cut + 14}\.0\d* Y1?\.?\d\S* F", text)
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
    monkeypatch.undo()
    monkeypatch.setattr("precontour.api._SMALL_SEGMENTS", 0)
    written = []
    for jobs in (1, 2):
        precontour.optimize(strokes(3, 150), tmp_path / "out.nc", CASCADE_MILL, jobs=jobs)
        written.append((tmp_path / "out.nc").read_bytes())
    assert written[0] == written[1]
