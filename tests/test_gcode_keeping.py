"""Cuts that hold as they were written."""

import re

import pytest
from gcode_walk import MILL, converted, machine_file, spans_in
from pytest import approx

import precontour
from precontour.core.errors import NoResultError
from precontour.core.planning.planner import Planner

SLOW, FAST = "G1 X1 F30|Y1", "G1 X9 Y4 F6000|Y1"
MIXED = f"G21 G90|G0 X0 Y0|{SLOW}|G0 X5|{FAST}|M2"


def source_of(text):
    return text.partition("(precontour end of header)\n")[2].replace("\n", "|").removesuffix("|")


@pytest.mark.parametrize("kind", ["linuxcnc", "grbl"])
def test_a_program_that_holds_is_not_changed_or_even_planned(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(Planner, "plan", None)
    source = f"G21 G90|G0 X0 Y0|N7 {SLOW} (as it was)|M2"
    result, text = converted(source, machine_file(tmp_path, kind=kind))
    assert source_of(text) == source and "(no overtravel)" in text and not result.needs
    assert result.kept_share == result.optimized_share == 1
    assert result.cycle_time_s == result.baseline.cycle_time_s == approx(4, rel=0.02)
    assert 0 < result.max_error_mm == result.baseline.max_error_mm < 0.02


def test_only_the_cut_that_needs_it_is_rewritten(tmp_path):
    machine = machine_file(tmp_path, kind="linuxcnc")
    result, text = converted(MIXED, machine)
    assert f"|{SLOW}|G0 X5|(precontour lines 6 to 7)" in source_of(text)
    assert result.kept_share == approx(2 / 10) and result.optimized_share == 1
    again = precontour.verify(MIXED.split("|"), result.outputs, machine)
    assert again.ok and again.kept_share == result.kept_share
    assert again.cycle_time_s == approx(result.cycle_time_s)
    everything, text = converted(MIXED, machine, rewrite_all=True)
    assert everything.kept_share == 0 and len(spans_in(text)) == 2


def test_verify_plays_a_kept_cut(tmp_path):
    machine = machine_file(tmp_path, kind="linuxcnc")
    result, text = converted(MIXED, machine)
    original = FAST.replace("|", "\n") + "\n"
    result.outputs[0].write_text(re.sub(r"(?s)\(precontour lines.*end of cut\)\n", original, text))
    again = precontour.verify(MIXED.split("|"), result.outputs, machine)
    assert again.kept_share == 1 and "off the path" in again.faults[0]
    result.outputs[0].write_text(text.replace("X1 F30", "X1 F300"))
    with pytest.raises(NoResultError, match="not line 3 of the program"):
        precontour.verify(MIXED.split("|"), result.outputs, machine)


def test_a_cut_that_holds_is_rewritten_where_that_is_quicker(tmp_path):
    source = f"G21 G90|G0 X0 Y0|{SLOW}|M2"
    result, _ = converted(source, machine_file(tmp_path, kind="linuxcnc"), ignore_feed=True)
    assert result.kept_share == 0 and result.cycle_time_s < result.baseline.cycle_time_s / 5


def test_a_cut_that_holds_and_cannot_be_rewritten_stays(tmp_path, monkeypatch):
    monkeypatch.setattr("precontour.core.controller.allowance._LEAST_BAND", 2)
    machine, source = machine_file(tmp_path, kind="linuxcnc"), f"G21 G90|G0 X0 Y0|{SLOW}|M2"
    assert converted(source, machine, ignore_feed=True)[0].kept_share == 1
    with pytest.raises(NoResultError, match="no room"):
        converted(MIXED, machine)


def test_a_kept_arc_states_the_g2_that_a_rewritten_cut_has_cancelled(tmp_path):
    source = "G21 G90|G0 X0 Y0|G2 X4 I2 F6000|M8|N5 X4.2 I0.1 F20|X4.4 I0.1|M2"
    machine = machine_file(tmp_path, kind="linuxcnc")
    result, text = converted(source, machine)
    assert source_of(text).endswith("end of cut)|M8|N5 G2 X4.2 I0.1 F20|X4.4 I0.1|M2")
    assert precontour.verify(source.split("|"), result.outputs, machine).ok


def test_a_machine_with_nothing_to_compensate_gets_a_warning(tmp_path):
    rigid = re.sub(r"(?m)^(kp|kd|kv|delay) .*$", "", MILL.read_text())
    result, _ = converted(f"G21 G90|G0 X0 Y0|{SLOW}|M2", machine_file(tmp_path, rigid))
    assert "nothing to compensate" in result.warnings[0]


@pytest.mark.parametrize(
    ("kind", "shown"), [("linuxcnc", "Fräse Станок"), ("grbl", "Frase Stanok")]
)
def test_a_machine_name_stays_readable(tmp_path, kind, shown):
    named = MILL.read_text().replace('"cascade-mill"', '"Fräse (Станок)"')
    _, text = converted(f"G21 G90|G0 X0 Y0|{SLOW}|M2", machine_file(tmp_path, named, kind=kind))
    assert f"(machine {shown})\n" in text
