"""The programs of tests/harm, and others of each kind, converted as a user would."""

import re

import numpy as np
import pytest
from gcode_walk import HARM, assumed_starts, burning_rest, converted, machine_file, spans_in, walk
from motion_support import read_table
from pytest import approx

import precontour
from precontour.core.errors import InputError


def table(source, machine, **options):
    result, _ = converted(source, machine, "out.csv", **options)
    return result, np.concatenate([read_table(path) for path in result.outputs])


def warned(result, *texts):
    return any(all(text in warning for text in texts) for warning in result.warnings)


@pytest.mark.parametrize("laser", [None, True])
def test_laser_mode_that_the_program_switches_off_is_off(tmp_path, laser):
    machine = machine_file(tmp_path, kind="grbl", laser=laser)
    result, text = converted(HARM / "laser-mode-off.nc", machine)
    assert spans_in(text) and set(re.findall(r"S[\d.]+", text)) == {"S9000"}
    assert not result.warnings and "laser" not in " ".join(result.needs)


@pytest.mark.parametrize("kind", ["grbl", None])
def test_power_is_scaled_only_where_laser_mode_is_stated(tmp_path, kind):
    lines = (HARM / "laser-mode-off.nc").read_text().splitlines()[1:]
    result, text = converted("|".join(lines), machine_file(tmp_path, kind=kind))
    assert {step.power for step in walk(text) if step.ours} == {9000}
    assert warned(result, "line 4", "laser = true")
    result, text = converted("|".join(["$32=1", *lines]), machine_file(tmp_path, kind=kind))
    assert min(step.power for step in walk(text) if step.ours) < 4500
    assert not result.warnings and "laser" in result.needs[0]


@pytest.mark.parametrize("laser", [None, False, True])
def test_a_table_stops_no_router(tmp_path, laser):
    machine = machine_file(tmp_path, kind="grbl", laser=laser)
    result, rows = table(HARM / "router-rapids.nc", machine)
    assert set(rows["s"][rows["line"] == 8]) == {0 if laser else 14000}
    assert laser or rows["s"][rows["line"] < 11].min() == 11000
    assert warned(result, "laser = true") == (laser is None)


def test_a_rotated_program_is_compensated_for_the_motors(tmp_path):
    """At 90 degrees it is the same motion as the plain program with X = -Y and Y = X."""
    machine = machine_file(tmp_path, kind="linuxcnc")
    plain = "G21 G90 G17|G0 X0 Y0 Z0|G1 X-9 Y14 F9000|X-14 Y0|X0 Y0|M2"
    result, text = converted(HARM / "rotated-frame.nc", machine)
    expected, same = converted(plain, machine, "plain.nc")
    assert result.optimized_share == 1
    assert result.cycle_time_s == approx(expected.cycle_time_s, rel=0.01)
    (x, y), motors = (np.array([s.end[:2] for s in walk(t) if s.ours]).T for t in (text, same))
    for ours, theirs in (-y, motors[0]), (x, motors[1]):
        assert (ours.min(), ours.max()) == approx((theirs.min(), theirs.max()), abs=2e-3)
    assert precontour.verify(HARM / "rotated-frame.nc", result.outputs, machine).ok
    unrotated = (HARM / "rotated-frame.nc").read_text().replace("R90", "R0").splitlines()
    result.outputs[0].write_text(text.replace("R90", "R0"))
    assert precontour.verify(unrotated, result.outputs, machine).max_error_mm > 0.1


def test_a_rotated_table_drives_the_motors(tmp_path):
    result, rows = table(HARM / "rotated-frame.nc", machine_file(tmp_path, kind="linuxcnc"))
    assert (rows["x"].min(), rows["y"].max()) == approx((-14, 14), abs=0.3)
    assert "rotation by 90 degrees" in " ".join(result.notes)


def test_nothing_is_planned_from_where_the_tool_was_before_a_pause(tmp_path):
    machine, source = machine_file(tmp_path, kind="grbl"), HARM / "pause-and-jog.nc"
    result, text = converted(source, machine, rewrite_all=True, report=tmp_path / "page.html")
    assert text.endswith(source.read_text()) and result.optimized_share == 0
    assert warned(result, "lines 4-6", "jogged")
    assert precontour.verify(source, result.outputs, machine).ok
    longer = source.read_text().replace("Y9", "Y9\nX4 Y4").replace("\n", "|")
    result, text = converted(longer, machine, rewrite_all=True)
    assert "\nG1 Z-0.3 F60\nX9 F500\nY9\n" in text and spans_in(text) and not assumed_starts(text)


@pytest.mark.parametrize("name", ["out.nc", "out.csv"])
def test_overtravel_is_stated_and_can_be_forbidden(tmp_path, name):
    machine = machine_file(tmp_path, kind="linuxcnc")
    for stay_inside in False, True:
        result, text = converted(HARM / "table-edge.nc", machine, name, stay_inside=stay_inside)
        if name == "out.nc":
            points = np.array([step.end[:2] for step in walk(text)])
            assert ("(no overtravel)" if stay_inside else "(overtravel of X, 0.") in text
        else:
            rows = read_table(result.outputs[0])
            points = np.column_stack([rows["x"], rows["y"]])
        beyond = np.column_stack([-points.min(axis=0), points.max(axis=0) - 20]).clip(0)
        assert np.array([*result.overtravel_mm.values()]) == approx(beyond, abs=1e-3)
        assert (beyond.max() == 0) if stay_inside else (beyond[0, 0] > 0.005)


def test_synchronized_outputs_switch_at_the_tool_with_no_stop(tmp_path):
    machine, source = machine_file(tmp_path, kind="linuxcnc"), HARM / "synced-outputs.nc"
    result, text = converted(source, machine, rewrite_all=True)
    assert result.cycle_time_s < 1.25 * result.baseline.cycle_time_s
    assert text.count("(precontour lines") == 1 and not burning_rest(text, "switched")
    steps = [step for step in walk(text) if step.ours]
    lead = 80 * (180 / 16000 + 0.001)  # mm by which X's command is ahead of the tool
    for place, key, value in (10, "E0", 80), (20, "P0", 0):
        first = next(step for step in steps if step.outputs[key] == value)
        assert first.start[0] == approx(place + lead, abs=0.03)
    with pytest.raises(InputError, match="line 6: M67 E0 Q80 switches an output"):
        table(source, machine)


@pytest.mark.parametrize("kind", ["grbl", "fluidnc", "linuxcnc", "haas"])
def test_no_dwell_is_added_under_a_laser(tmp_path, kind):
    machine = machine_file(tmp_path, kind=kind, laser=True, bare_numbers="whole")
    result, text = converted(HARM / "beam-on-dwell.nc", machine, rewrite_all=True, keep_rapids=True)
    assert len(spans_in(text)) == 2 and not burning_rest(text, "laser")
    assert precontour.verify(HARM / "beam-on-dwell.nc", result.outputs, machine).ok


@pytest.mark.parametrize(
    ("kind", "on", "off"), [("torch", "M3", "M5"), ("switched", "M64 P0", "M65 P0")]
)
def test_the_servos_settle_before_a_torch_is_lit(tmp_path, kind, on, off):
    machine = machine_file(tmp_path, kind="linuxcnc")
    source = f"G21|G0 X0 Y0|{on}|G1 X4 Y3 F3000|Y0|{off}|G0 X9|{on}|G4 P0.5|G1 X5 Y3|Y0|{off}|M2"
    result, text = converted(source, machine)
    assert re.search(rf"G0 X0 Y0\n\(precontour settles\)\nG4 P[\d.]+\n{on}\n", text)
    assert text.count("G4") == 2 and burning_rest(text, kind) == 0.5
    again = precontour.verify(source.split("|"), result.outputs, machine)
    assert again.ok and again.cycle_time_s == approx(result.cycle_time_s)
    result.outputs[0].write_text(re.sub(r"\(precontour settles\)\n.*\n", "", text))
    assert not precontour.verify(source.split("|"), result.outputs, machine).ok


def test_a_torch_that_is_lit_from_the_last_move_on_gets_no_dwell_but_a_warning(tmp_path):
    source = "G21|G0 X0 Y0 Z3|M3|G0 Z1|G1 X4 Y3 F3000|Y0|M5|G0 Z3|M2"
    result, text = converted(source, machine_file(tmp_path, kind="linuxcnc"))
    assert spans_in(text) and "G4" not in text and warned(result, "line 5", "not verified")


def test_a_table_is_dark_where_the_controller_is(tmp_path):
    machine = machine_file(tmp_path, kind="grbl", laser=True)
    _, rows = table(HARM / "beam-off-dwell.nc", machine)
    for line in 5, 9:
        assert (rows["line"] == line).sum() >= 499 and not rows["s"][rows["line"] == line].any()
    assert rows["s"][rows["line"] == 10].max() == 700 and rows["s"][-1] == 0
    _, rows = table("G21|G0 X0 Y0|M3 S9|G1 X1 F600|G4 P0.1|X2", machine)
    assert set(rows["s"][rows["line"] == 5]) == {9} and rows["s"][-1] == 0
    with pytest.raises(InputError, match="line 6: laser mode keeps the beam off in this rapid"):
        converted(HARM / "beam-on-dwell.nc", machine, format="halstreamer")


@pytest.mark.parametrize("kind", ["fanuc", "haas"])
def test_a_number_with_two_meanings_is_not_rewritten(tmp_path, kind):
    source = HARM / "fanuc-increments.nc"
    result, text = converted(source, machine_file(tmp_path, kind=kind), rewrite_all=True)
    assert "\nG1 Z-200 F200.\n" in text and spans_in(text)
    assert warned(result, "line 5", "bare_numbers")
    machine = machine_file(tmp_path, kind=kind, bare_numbers="increments")
    result, text = converted(source, machine, rewrite_all=True)
    assert result.optimized_share == 1 and not result.warnings
    assert [step.end[2] for step in walk(text) if step.ours][-1] == -0.2


@pytest.mark.parametrize(("units", "seconds"), [("mm", 76.2), ("inch", 3.0), (None, None)])
def test_a_feed_ahead_of_the_units_is_the_controllers(tmp_path, units, seconds):
    source = HARM / "units-and-feed.nc"
    result, text = converted(source, machine_file(tmp_path, units=units, kind="linuxcnc"))
    assert warned(result, "line 1", "F takes effect before the units") == (units != "inch")
    if seconds:
        assert result.cycle_time_s == approx(seconds, rel=0.03) and result.units == "inch"
    else:
        assert text.endswith(source.read_text())


def test_a_numbered_percent_ends_the_tape(tmp_path):
    result, text = converted(HARM / "numbered-percent.nc", machine_file(tmp_path))
    assert text.endswith("N50 M30\nN60%\n") and result.optimized_share == 1 and not result.warnings
    assert all(stretch.routine for stretch in result.passed_through)


def test_a_table_switches_a_torch_that_has_no_s_word(tmp_path):
    machine = machine_file(tmp_path, kind="linuxcnc")
    source = "G21|G0 X0 Y0|M3|G1 X2 F900|M5|G0 X4|M3|G4 P0.1|G1 X5|M5|M2"
    result, rows = table(source, machine)
    for line, power in (4, 1), (6, 0), (8, 1):
        assert set(rows["s"][rows["line"] == line]) == {power}
    assert rows["s"][-1] == 0 and warned(result, "line 4", "states no S")
    assert precontour.verify(source.split("|"), result.outputs, machine).ok
    result, rows = table(source.replace("M3", "M3 S0"), machine)
    assert not rows["s"].any() and not result.warnings


def test_a_table_says_when_it_cannot_see_the_spindle_start(tmp_path):
    result, rows = table("G21|M13 S900|G0 X0 Y0|G1 X2 F900|M2", machine_file(tmp_path))
    assert not rows["s"].any() and warned(result, "line 4", "s is 0 in this cut")


@pytest.mark.parametrize(
    ("ending", "last_power"), [("M9|M5", 0), ("M9|M2", 0), ("M9|G4 P1|M5", 9), ("M0|M5", 9)]
)
def test_a_table_ends_dark_if_only_instant_codes_come_before_m5(tmp_path, ending, last_power):
    machine, source = machine_file(tmp_path, kind="linuxcnc"), "G21|G0 X0 Y0|M3 S9|G1 X2 F900"
    assert table(f"{source}|{ending}", machine)[1]["s"][-1] == last_power


def test_a_table_warns_of_a_beam_on_an_output(tmp_path):
    source = "G21|G0 X0 Y0|M64 P0|G1 X2 F900|M65 P0|M2"
    result, _ = table(source, machine_file(tmp_path, kind="linuxcnc"))
    assert warned(result, "lines 3, 5", "would burn")
