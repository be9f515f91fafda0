"""A job is planned and verified as one motion: cuts, rapids, waits and the beam."""

import re
import tomllib
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from gcode_linuxcnc import LinuxCnc
from gcode_walk import blocks_in, burning_rest, converted, machine_file, spans_in, walk
from motion_support import BELT_GANTRY, EXAMPLES, MACHINES
from pytest import approx

import precontour
from precontour.conversion import playback

LASER, ROUTER = MACHINES / "belt-laser.toml", Path(__file__).with_name("belt-router.toml")
START = "G21 G90 G17|G0 X0 Y0|"
RAPID_THEN_CUT = f"{START}M4 S0|G0 Y0.4|G1 X10 S600 F6000|M5|M2"
STROKES = "|".join([*(EXAMPLES / "jobs/lettering.nc").read_text().splitlines()[:17], "M5|M2"])
ENGRAVING = (
    "G21 G90 G17|G0 X0 Y0 Z1|M3 S18000|G1 Z-0.2 F900|X2.4 Y4 F3600|X0|G0 Z1"
    "|X-2.4 Y8|G1 Z-0.2 F900|X0 Y0 F3600|G0 Z1|X7 Y8|G1 Z-0.2 F900|Y4 F3600|G0 Z1|M5|M2"
)
FEED_MODES = pytest.mark.parametrize("feed_mode", ["g94", "g93"])


def like(model, folder, **controller):
    """That machine in this folder, with some keys of its controller changed."""
    stated = tomllib.loads(model.read_text()).get("controller", {})
    return machine_file(folder, model.read_text().split("[controller]")[0], **stated | controller)


def rapids_in(text):
    return sum(step.motion == 0 for step in walk(text.replace("|", "\n")))


@pytest.mark.parametrize("keep_rapids", [False, True])
@pytest.mark.parametrize(
    ("source", "model"),
    [(RAPID_THEN_CUT, LASER), (STROKES, LASER), (ENGRAVING, ROUTER)],
    ids=["rapid-then-cut", "strokes", "engraving"],
)
def test_a_job_holds_and_its_errors_are_stated(source, model, keep_rapids, judge, tmp_path):
    machine = like(model, tmp_path, sender="card", block_time=0)  # as the judge plays it
    result, text = converted(source, machine, keep_rapids=keep_rapids)
    before, after = judge(source, source, machine), judge(source, text, machine)
    assert after["holds"] and not before["holds"]
    assert result.max_error_mm > 0.9 * after["error_mm"]
    assert result.baseline.max_error_mm > 0.9 * before["error_mm"]
    assert result.cycle_time_s == approx(after["time_s"], rel=0.03)
    assert result.baseline.cycle_time_s == approx(before["time_s"], rel=0.03)
    if keep_rapids:
        assert rapids_in(text) == rapids_in(source)
    elif source == STROKES:
        assert rapids_in(text) == 1


def test_a_cut_is_not_kept_if_it_rings_as_the_tool_leaves_the_work(judge, tmp_path):
    source = "G21 G90|G0 X0 Y8 Z1|M3 S9000|G1 Z-0.2 F900|Y4 F3600|G0 Z1|M5|M2"
    result, text = converted(source, machine := like(ROUTER, tmp_path, sender="card", block_time=0))
    assert result.baseline.max_error_mm > 0.9 * judge(source, source, machine)["error_mm"] > 0.1
    assert judge(source, text, machine)["holds"]


def test_one_slow_move_does_not_slow_the_others(judge, tmp_path):
    source = f"{START}M4 S500|G1 X3 F60|X20 Y5 F6000|X10 Y10|X0 Y5|Y0|M5|M2"
    result, text = converted(source, machine := like(LASER, tmp_path))
    assert result.kept_share == 0 and result.cycle_time_s < 1.2 * result.baseline.cycle_time_s
    assert judge(source, text, machine)["holds"]


def test_the_beam_is_out_once_the_tool_has_arrived(tmp_path):
    source = f"{START}M3 S900|G1 X12 F6000|Y7|M5|G0 X20|M2"
    _, text = converted(source, machine_file(tmp_path, kind="grbl", laser=True), rewrite_all=True)
    blocks = blocks_in(text)
    assert blocks[0].power == blocks[-1].power == 0 and not burning_rest(text, "laser")
    for end in (0, 0), (12, 7):
        near = [b for b in blocks if np.abs(np.array([b.start, b.end])[:, :2] - end).max() < 0.03]
        assert sum(b.seconds for b in near if b.power) < 0.02


@FEED_MODES
def test_a_planned_rapid_is_dark_and_keeps_to_its_line(feed_mode, judge, tmp_path):
    model = "travel_tolerance = 0.15\n" + LASER.read_text().split("[controller]")[0]
    machine = machine_file(tmp_path, model, kind="grbl", laser=True)
    _, text = converted(STROKES, machine, feed_mode=feed_mode)
    assert rapids_in(text) == 1
    lit = [list(run) for on, run in groupby(blocks_in(text), lambda b: b.power > 0) if on]
    moves = walk(STROKES.replace("|", "\n"))
    strokes = [list(run) for motion, run in groupby(moves, lambda m: m.motion) if motion]
    for ours, theirs in zip(lit, strokes, strict=True):
        ends = [[*run[0].start[:2], *run[-1].end[:2]] for run in (ours, theirs)]
        assert ends[0] == approx(ends[1], abs=0.15)
    verdict = judge(STROKES, text, machine)
    assert verdict["holds"] and verdict["air_um"] <= 150


@pytest.mark.parametrize(
    ("kind", "laser"), [("fanuc", True), ("haas", True), ("grbl", None), (None, None)]
)
def test_a_rapid_stays_where_its_path_or_its_darkness_is_not_known(kind, laser, tmp_path):
    source = f"{START}M4 S600|G1 X2. Y1. F6000.|G0 X3. Y0|G1 X4. Y2.|M5|M2"
    _, text = converted(source, like(BELT_GANTRY, tmp_path, kind=kind, laser=laser))
    assert spans_in(text) == [(4, 4), (6, 6)] and "\nG0 X3. Y0\n" in text


@pytest.mark.parametrize("late", ["on", "off"])
def test_a_beam_that_switches_late_is_a_fault(late, tmp_path):
    result, text = converted(STROKES, machine := like(LASER, tmp_path))
    lines, blocks = text.splitlines(), walk(text)
    places = [
        n for n, line in enumerate(lines) if re.search(r"[XYZ]-?\d", re.sub(r"\(.*", "", line))
    ]
    blocks = [block for block in blocks if block.motion < 4]
    lit = np.array([block.power > 0 for block in blocks])
    first = np.flatnonzero((lit[1:] != lit[:-1]) & (lit[1:] == (late == "on")))[1] + 1
    index = first
    while np.linalg.norm((blocks[index].start - blocks[first].start)[:2]) < 0.2:
        lines[places[index]] = re.sub(r"S[\d.]+", "", lines[places[index]])
        index += 1
    if "S" not in lines[places[index]]:
        lines[places[index]] += f"S{blocks[index].power:g}"
    result.outputs[0].write_text("\n".join([*lines, ""]))
    faults = precontour.verify(STROKES.split("|"), result.outputs, machine).faults
    assert any("the beam switches" in fault for fault in faults)


@pytest.mark.parametrize("model", [LASER, ROUTER], ids=["laser", "router"])
def test_a_job_that_holds_is_left_alone(model, judge, tmp_path):
    source = f"{START}M3 S300|G1 X1 F120|Y1|G0 Y1.01|G1 X0|G0 X-4|G4 P0.5|G1 Y0|M5|M2"
    result, text = converted(source, machine := like(model, tmp_path))
    assert text.endswith("end of header)\n" + source.replace("|", "\n") + "\n")
    assert result.kept_share == 1 and judge(source, text, machine)["holds"]


def test_what_cannot_be_simulated_is_waited_out(tmp_path):
    source = f"{START}M4 S300|G1 X1 F120|G28|G0 X2 Y0|G1 X3|M5|M2"
    result, text = converted(source, machine := like(LASER, tmp_path))
    assert "\nG0 X0 Y0\nM4 S300\nG1 X1 F120\n" in text
    assert any("taken to be at rest before line 4" in note for note in result.notes)
    dwell = re.search(r"(?<=G0 X2 Y0\n)\(precontour settles\)\nG4 P(.*)\n", text)
    assert float(dwell[1]) > 0.05 and not burning_rest(text, "laser")
    assert precontour.verify(source.split("|"), result.outputs, machine).ok
    result.outputs[0].write_text(text.replace(dwell[0], ""))
    assert "line 7" in precontour.verify(source.split("|"), result.outputs, machine).faults[0]


@FEED_MODES
@pytest.mark.parametrize("case", ["seams", "loop", "router"])
def test_verify_gives_the_figures_of_optimize(case, feed_mode, monkeypatch, tmp_path):
    loop = "o1 repeat [3]|G91 G1 X1 Y2 F6000|Y-1|G0 X1 Y-1|o1 endrepeat|G1 X1"
    source, model, controller = {
        "seams": (STROKES, LASER, {}),
        "loop": (f"{START}M4 S500|{loop}|M5|M2", BELT_GANTRY, {"kind": "linuxcnc", "laser": True}),
        "router": (ENGRAVING, ROUTER, {}),
    }[case]
    if case != "router":
        monkeypatch.setattr(playback, "_WORK_WITH_MODES", 50)
    machine = like(model, tmp_path, **controller)
    result, text = converted(source, machine, feed_mode=feed_mode)
    assert len(spans_in(text)) > (case != "router") and ("G93" in text) == (feed_mode == "g93")
    again = precontour.verify(source.split("|"), result.outputs, machine)
    assert again.ok and again.baseline == result.baseline
    for key in "cycle_time_s", "max_error_mm", "rms_error_mm", "kept_share":
        assert getattr(again, key) == approx(getattr(result, key), rel=1e-3), key


@FEED_MODES
@pytest.mark.parametrize("modes", ["G21 G90", "G20 G90", "G21 G91", "G20 G91"])
def test_linuxcnc_finds_its_state_after_planned_rapids(modes, feed_mode, monkeypatch, tmp_path):
    monkeypatch.setattr(playback, "_WORK_WITH_MODES", 50)
    scale = 25.4 if "G20" in modes else 1
    points = np.array([[0, 0], [2, 1], [3, 0], [4, 2], [5, 1], [6, 3], [7, 0], [8, 2], [9, 2]])
    points = (np.diff(points, axis=0) if "G91" in modes else points[1:]) / scale
    to = ["X{:.4f} Y{:.4f}".format(*point) for point in points]
    feeds = [f"F{feed / scale:.0f}" for feed in (6000, 4000, 5000)]
    lines = [modes, "G0 X0 Y0", "M4 S100", f"G1 {to[0]} {feeds[0]} S500", f"G0 {to[1]} S300"]
    lines += [f"G1 {to[2]}", f"G0 {to[3]} {feeds[1]}", "M8", f"G1 {to[4]}", f"G0 {to[5]}"]
    lines += [f"G1 {to[6]} {feeds[2]} S700", "M9", f"{to[7]} A1", "M5", "M2"]
    machine = like(BELT_GANTRY, tmp_path, kind="linuxcnc", laser=True)
    _, text = converted("|".join(lines), machine, feed_mode=feed_mode, rewrite_all=True)
    assert rapids_in(text) == 1

    def states(program):
        """At each switch of the coolant, and after the move that is passed through."""
        probe = "(DEBUG,#<_motion_mode> #<_rpm> #<_absolute> #<_inverse_time> #5420 #5421)"
        program = re.sub(r"(?m)^(M[589])$", rf"{probe}\n\1", program)
        calls = LinuxCnc(tmp_path).rs274(program.encode())
        assert "PROGRAM_END" in calls
        found = [each.split() for each in re.findall(r'MESSAGE\("(.*)"\)', calls)]
        feed = re.findall(r"SET_FEED_RATE\((.*)\)", calls.partition("STOP_SPINDLE")[0])[-1]
        return [float(value) for values in [*found, [feed]] for value in values]

    wanted = states("\n".join([*lines, ""]))
    assert len(wanted) == 19 and states(text) == approx(wanted, abs=1e-6)


def plasma(moves, folder):
    machine = like(BELT_GANTRY, folder, kind="linuxcnc")
    source = f"{START}F4000|M3 $0 S1|{moves}|M5 $0|G0 X0 Y0|M2"
    result, text = converted(source, machine, rewrite_all=True)
    assert precontour.verify(source.split("|"), result.outputs, machine).ok
    return text


def test_a_torch_keeps_its_height_in_slow_blocks(tmp_path):
    text = plasma("G1 X20|Y20|X0", tmp_path)
    speeds = {True: [], False: []}
    for block in blocks_in(text):
        speeds[bool(block.outputs.get("P2"))].append(block.feed / 4000)
    assert max(speeds[True]) < 0.901 and min(speeds[False]) > 0.899
    assert text.count("M63 P2 (precontour holds)") >= 3
    assert not walk(text)[-1].outputs["P2"]


@pytest.mark.parametrize(("hold", "release"), [("M62 P2", "M63 P2"), ("M64 P2", "M65 P2")])
@pytest.mark.parametrize("to_the_end", [False, True])
def test_the_programs_own_hold_of_the_height_stays(hold, release, to_the_end, tmp_path):
    text = plasma(f"G1 X20|{hold}|Y20|X0" + f"|{release}|Y40" * (not to_the_end), tmp_path)
    inside = [b for b in blocks_in(text) if b.start[1] > 1 and b.end[1] < 21 and b.end[0] > 1]
    assert len(inside) > 5 and all(block.outputs["P2"] for block in inside)
    assert walk(text)[-1].outputs["P2"] == to_the_end
    assert to_the_end or any(b.start[1] > 21 and not b.outputs["P2"] for b in blocks_in(text))


def test_a_rapid_stays_where_the_program_reads_its_feed(tmp_path):
    source = STROKES.replace("|M5|", "|G0 X0|(DEBUG,#<_feed>)|G1 X1|M5|")
    _, text = converted(source, like(LASER, tmp_path, kind="linuxcnc"))
    assert rapids_in(text) == rapids_in(source)


def test_a_planner_that_limits_jerk_is_refused(tmp_path):
    with pytest.raises(precontour.InputError, match=r"line 3.*G64 R"):
        converted(f"{START}G64 P0.01 R1|G1 X10 F6000|M2", machine_file(tmp_path, kind="linuxcnc"))


def test_a_stroke_shorter_than_a_block_is_burnt_in_place(judge, tmp_path):
    row = "X0.37 S255 F1524|X0.35 S0|X0.01 S255|X0.49 S0|X0.33 S255|X0.01 S0|X0.32 S255"
    source = f"{START}M4|G91|G1 {row}|Y0.1 S0|{row.replace('X', 'X-')}|M5|M2"
    _, text = converted(source, machine := like(LASER, tmp_path))
    assert judge(source, text, machine)["holds"]
