"""A long cut is solved in parts and fitted in sections. The seams must not show."""

from dataclasses import replace

import numpy as np
import pytest
from motion_support import BELT_GANTRY, CASCADE_MILL, PD_STAGE
from pytest import approx
from test_planner import plan, wander
from test_timed_blocks import with_controller

import precontour
from precontour.conversion import rewriting
from precontour.core.checking.verdict import Fault
from precontour.core.controller import sections
from precontour.core.planning import legs, planner, revision


@pytest.fixture
def fitted(monkeypatch):
    """The sections that are fitted, which are made short."""
    monkeypatch.setattr(sections, "SECTION_SEGMENTS", 100)
    found, fit = [], rewriting._fit
    monkeypatch.setattr(rewriting, "_fit", lambda task: found.extend(task[1]) or fit(task))
    return found


@pytest.mark.parametrize(
    ("model", "controller"),
    [
        (CASCADE_MILL, {}),
        (PD_STAGE, {"kind": '"linuxcnc"'}),
        (CASCADE_MILL, {"kind": '"grbl"', "laser": True}),
        (BELT_GANTRY, {"kind": '"grbl"', "laser": True}),
    ],
)
def test_sections_give_the_motion_of_the_whole_cut(model, controller, request, tmp_path):
    lines, output = wander(400, 0.6, 600, straights=0.05), tmp_path / "out.nc"
    lines = [line + f" S{n}" * (n % 37 == 5) for n, line in enumerate(lines)]
    machine = with_controller(model, tmp_path, **controller)
    lines.insert(1, "M3 S1")
    whole = precontour.optimize(lines, output, machine, rewrite_all=True, jobs=1)
    fitted = request.getfixturevalue("fitted")
    divided = precontour.optimize(lines, output, machine, rewrite_all=True, jobs=1)
    assert len(fitted) > 1
    assert divided.cycle_time_s == approx(whole.cycle_time_s, rel=0.001)
    assert precontour.verify(lines, output, machine, jobs=1).ok


def test_a_repair_fits_only_the_sections_that_it_changes(fitted, monkeypatch, tmp_path):
    monkeypatch.setattr(planner, "LEG_SEGMENTS", 120)
    counts, tried = [], rewriting.Rewriting.verdicts

    def with_one_fault(*given):
        (verdict,) = tried(*given)
        counts.append(len(fitted))
        if len(counts) > 1:
            return [verdict]
        fault = Fault(
            "feed",
            "",
            np.array([650]),
            np.array([1.05]),
            verdict.reached[[650]],
            1.0,
            650,
            10.5,
            10.0,
        )
        return [replace(verdict, findings=(fault,))]

    monkeypatch.setattr(rewriting.Rewriting, "verdicts", with_one_fault)
    lines, output = wander(1200, 0.6, 600, straights=0.05), tmp_path / "out.nc"
    precontour.optimize(lines, output, CASCADE_MILL, rewrite_all=True, jobs=1)
    assert counts[0] >= 10
    assert 0 < counts[1] - counts[0] <= counts[0] / 3
    assert precontour.verify(lines, output, CASCADE_MILL, jobs=1).ok


def test_any_number_of_jobs_writes_the_same_sections(monkeypatch, tmp_path):
    monkeypatch.setattr(sections, "SECTION_SEGMENTS", 100)
    monkeypatch.setattr("precontour.api._SMALL_SEGMENTS", 1)
    written = []
    for jobs in (1, 2):
        lines = wander(800, 0.6, 600, straights=0.05)
        precontour.optimize(lines, tmp_path / "out.nc", CASCADE_MILL, rewrite_all=True, jobs=jobs)
        written.append((tmp_path / "out.nc").read_bytes())
    assert written[0] == written[1]


def rough_rows():
    """Three passes of a relief, in each of which Y stands still."""
    rng, lines = np.random.default_rng(0), ["G21 G90 G0 X0 Y0 Z0", "G1 F6000"]
    for row in range(3):
        lines.append(f"Y{0.3 * row:.1f}")
        for x in np.arange(0, 30, 0.4)[:: 1 - 2 * (row % 2)]:
            lines.append(f"X{x:.1f} Z{rng.normal() * 0.1:.3f}")
    return lines


def assert_smooth(motion):
    position = motion.trajectory.at(np.arange(0, motion.duration, 0.001))
    assert np.abs(np.diff(position, 3, axis=0)).max() * 1e9 <= 100000


def test_leaving_out_an_axis_that_stands_still_costs_little(monkeypatch):
    without = plan(rough_rows(), CASCADE_MILL)
    monkeypatch.setattr(revision, "_LONG_STANDSTILL", 10**6)
    whole = plan(rough_rows(), CASCADE_MILL)
    assert without.duration != whole.duration
    assert without.duration == approx(whole.duration, rel=0.002)
    assert_smooth(without)


def test_a_part_that_cannot_reach_its_seams_is_solved_without_them(monkeypatch):
    usual, solve = plan(rough_rows(), CASCADE_MILL), legs.solve_stretches
    failed = []

    def failing_once(stretches, insist, **rest):
        assert not (insist and stretches)
        solved = solve(stretches, insist=insist, **rest)
        if not failed:
            failed.append(len(solved))
            solved[1] = [replace(solved[1][0], solution=None)]
        return solved

    monkeypatch.setattr(legs, "solve_stretches", failing_once)
    healed = plan(rough_rows(), CASCADE_MILL)
    assert failed
    assert healed.unsolved_lines == ()
    assert healed.duration == approx(usual.duration, rel=0.002)
    assert_smooth(healed)
