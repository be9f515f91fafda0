"""Writing cuts and programs, and reading them back."""

import pickle
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from gcode_random import random_program
from gcode_support import LINUXCNC, at_feed, header, read, rendered, rewrite, spans_of
from pytest import approx

from precontour.core.controller.blocks import Blocks
from precontour.core.errors import NoResultError
from precontour.core.machine import Controller
from precontour.gcode_io.gcode import readback, render, split
from precontour.gcode_io.gcode.dialects import DIALECTS, dialect_of
from precontour.gcode_io.gcode.frame import is_timed
from precontour.gcode_io.gcode.marks import is_own_output
from precontour.gcode_io.gcode.readback import read_span
from precontour.gcode_io.gcode.split import Rewritten, split_output

START = "G21 G90|G0 X0 Y0|G1 X1 F600|"
START_UP = "G64 P0.0254 Q0"  # LinuxCNC's own path mode
PART = "%|O7 (part)|G21 M3 S5|G0 X0 Y0|G1 X1 F600 (in)|(along)|Y1 S9|X0|M8|Y0|M2|%|"
BOTH_MODES = pytest.mark.parametrize("timed", [False, True], ids=["g94", "g93"])


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    """So that short cuts cross the boundaries that long ones do."""
    monkeypatch.setattr(render, "BLOCKS_AT_ONCE", 64)
    monkeypatch.setattr(readback, "BYTES_AT_ONCE", 1000)
    monkeypatch.setattr(split, "BYTES_AT_ONCE", 7)


def wandering(cut, count, step, seed=0):
    """Blocks that stray from the cut, as a compensated reference does."""
    chance, contour = np.random.default_rng(seed), cut.contour
    arc = np.linspace(0, contour.length, count + 1)
    points = contour.at(arc)
    points[1:-1] += chance.normal(0, 0.05, points[1:-1].shape)
    time = np.cumsum(np.r_[0, chance.uniform(step, 3 * step, count)])
    line = contour.line[contour.segment_at(arc[:-1])]
    return Blocks(contour.axes, points, time, line, chance.integers(0, 3, count) * 50.0)


def lines_of(text, timed, dialect="linuxcnc"):
    """The lines of the last cut, without its marks and blocks."""
    cut = spans_of(read(text, dialect=dialect), timed)[-1]
    lines = rendered(cut, at_feed(cut), DIALECTS[dialect], False).decode().splitlines()
    return [line for line in lines[1:-1] if not re.match(r"(G1 ?)?[XYZ]", line)]


@pytest.mark.parametrize("dialect", DIALECTS.values(), ids=DIALECTS)
@pytest.mark.parametrize("start", ["G21|G0 X-3 Y2 Z1", "G20|G0 X-3 Y2 Z1", "G21 G91", "G20 G91"])
@BOTH_MODES
def test_what_is_read_back_is_what_was_planned(dialect, start, timed):
    program = read(f"{start}|G1 X1 Z-0.5 F60|(a)|Y-1.2345678 ;b", dialect=dialect.name)
    (cut,) = spans_of(program, timed)
    blocks = wandering(cut, 500, dialect.block_time)
    text = rendered(pickle.loads(pickle.dumps(cut)), blocks, dialect, stamps=True)
    found = read_span(cut, text, dialect)
    assert np.abs(found.points - blocks.points).max() <= dialect.resolution(cut.inch) / 1.999
    assert np.diff(found.time) == approx(np.diff(blocks.time), rel=5e-4)
    assert found.power.tolist() == blocks.power.tolist()
    assert max(map(len, text.splitlines())) <= dialect.line_length
    assert text.count(b"(t=") == (500 // dialect.stamp_every if dialect.stamp_every * timed else 0)
    assert re.search(rb"Y-1.2345678\D", text) or cut.relative
    assert (b"G93" in text) == timed


def test_relative_blocks_add_up_exactly():
    (cut,) = read("G21 G91|G1 X10.1234567 Y-3 F60").cuts()
    text = rendered(cut, wandering(cut, 5000, 0.004), DIALECTS["grbl"], False).decode()
    assert sum(map(Decimal, re.findall(r"X([-.\d]+)", text))) == Decimal("10.1234567")
    assert sum(map(Decimal, re.findall(r"Y([-.\d]+)", text))) == -3


@pytest.mark.parametrize("last_step", [1e-5, 0.5])
@BOTH_MODES
def test_blocks_of_no_length_give_their_time_away(last_step, timed):
    (cut,) = spans_of(read(START), timed)
    x = np.array([0, 1e-7, 0.25, 0.25, 1 - last_step, 1, 1])
    blocks = Blocks("xy", np.c_[x, 0 * x], np.arange(7) / 10, np.full(6, 3), np.zeros(6))
    found = read_span(cut, rendered(cut, blocks, LINUXCNC, True), LINUXCNC)
    assert found.time[:3] == approx([0, 0.2, 0.4], rel=1e-6 if timed else 5e-4)
    assert found.time[-1] == approx(0.5, rel=5e-4 if timed else 0.05)  # it adds no rest at the end


@pytest.mark.parametrize(
    ("lines", "frame"),
    [
        ("X2 F75.5", ["G90 G93 G64", "G94", START_UP, "F75.5"]),
        ("G18 G91 G90.1 X2", ["G90 G93 G64", "G18 G91 G90.1 G94", START_UP, "F600"]),
        ("G93 X2 F5", ["G90 G93 G64", START_UP]),
        ("G61|X2", ["G90 G93 G64", "G94", "G61", "F600"]),
        ("G64 P0.254|G20|X2 F9", ["G90 G93 G64", "G94", "G64 P0.01", "F9"]),
        ("X2 M8 S4 G4 P1 M1", ["M8 G4 P1 S4", "G90 G93 G64", "G94", START_UP, "F600", "M1"]),
        ("X1 S7", ["G90 G93 G64", "G94", START_UP, "F600 S7"]),
    ],
)
def test_modes_are_restored_after_g93(lines, frame):
    assert lines_of(START + lines, timed=True) == frame


@pytest.mark.parametrize(
    ("lines", "frame"),
    [
        ("X2 F75.5", ["G64", START_UP, "F75.5"]),
        ("G18 G91 G90.1 X2", ["G64", "G18 G91 G90.1", START_UP, "F600"]),
        ("G91|M8|X2", ["G90 G64", "G91", START_UP, "F600"]),
        ("G93 X2 F5", ["G64", "G93", START_UP]),
        ("G93|M8|X2 F5", ["G94 G64", "G93", START_UP]),
        ("G61|X2", ["G64", "G61", "F600"]),
        ("G64 P0.254|G20|X2 F9", ["G64", "G64 P0.01", "F9"]),
        ("X2 M8 S4 G4 P1 M1", ["M8 G4 P1 S4", "G64", START_UP, "F600", "M1"]),
        ("X1 S7", ["G64", START_UP, "F600 S7"]),
    ],
)
def test_modes_are_restored(lines, frame):
    assert lines_of(START + lines, timed=False) == frame


@pytest.mark.parametrize(
    ("dialect", "dwell", "frame", "timed"),
    [
        ("grbl", "G4 P0.05", ["F600"], ["G90 G93", "G94", "F600"]),
        ("fanuc", "G4 P50", ["G64", "F600."], ["G90 G93 G64", "G94", "F600."]),
        ("haas", "G4 P0.05", ["G64", "F600."], ["G90 G93 G64", "G94", "F600."]),
    ],
)
def test_dialects(dialect, dwell, frame, timed):
    assert (lines_of(START, False, dialect), lines_of(START, True, dialect)) == (frame, timed)
    lines = rewrite(read(START, dialect=dialect), 0.05).decode().upper().splitlines()
    assert lines[lines.index("G0 X0 Y0") + 1 :][:2] == ["(PRECONTOUR SETTLES)", dwell]
    assert dialect_of(Controller(dialect)).name == dialect


@pytest.mark.parametrize("dialect", DIALECTS.values(), ids=DIALECTS)
def test_block_times_fit_the_range_of_f(dialect):
    assert 60 / dialect.block_time <= dialect.max_feed
    assert 60 / dialect.longest_block * 10**dialect.feed_decimals >= 1000


def test_where_the_order_on_a_line_is_the_builders_choice_the_line_stays():
    assert b"\nX2 M5\n" in rewrite(read(START + "X2 M5", dialect="fanuc"))


def test_an_arc_stays_if_a_passed_line_relies_on_its_mode():
    output = rewrite(read(START + "G2 X3 I1|X5 I1|X7 I1 A90|X9 I1")).decode()
    assert "\nG2 X3 I1\nX5 I1\nX7 I1 A90\n(precontour lines 7 to 7)" in output


def test_comments_stand_where_the_tool_reaches_their_line():
    lines = rewrite(read(PART), stamps=False).decode().splitlines()
    assert lines[lines.index("(along)") + 1].startswith("Y1. ")
    assert lines[:2] == ["%", "O7 (part)"] and is_own_output(lines[2])


@pytest.mark.parametrize("dialect", DIALECTS.values(), ids=DIALECTS)
def test_a_machine_name_stays_text(dialect):
    lines = header(dialect.name, "a)\nG0 Z-9 (MSG,;%!~?é" + "x" * 300, laser=True).lines()
    assert all(re.fullmatch(r"\([^()\n;%!~?]*\)", line) for line in lines)
    assert max(map(len, lines)) <= dialect.line_length
    assert any("X2000 Y2000 Z2000" in line for line in lines)


def verify(program, data, path):
    path.write_bytes(data)
    dialect, parts = program.record.dialect, split_output(program, path)
    spans = [(p.span, b"".join(p.text), p.line) for p in parts if isinstance(p, Rewritten)]
    return [
        (line, read_span(replace(span, timed=is_timed(text)), text, dialect, path, line))
        for span, text, line in spans
    ]


@pytest.mark.parametrize("newline", [b"\n", b"\r\n", b"\r", b"\r\r\n"])
def test_an_output_is_split_whatever_its_line_ends(tmp_path, newline):
    program = read(PART)
    output = rewrite(program)
    found = verify(program, output.replace(b"\n", newline), tmp_path / "out.nc")
    marks = [output.splitlines()[line - 1] for line, _ in found]
    assert marks == [b"(precontour lines 5 to 8)", b"(precontour lines 10 to 10)"]
    assert [len(blocks.line) for _, blocks in found] == [3, 1]


@pytest.mark.parametrize("dialect", DIALECTS)
@BOTH_MODES
def test_random_outputs_are_read_back(tmp_path, monkeypatch, dialect, timed):
    monkeypatch.setattr(split, "BYTES_AT_ONCE", 4096)
    for seed in range(6):
        program = read(random_program(seed), dialect=dialect)
        how = {"timed": timed, "rapids": seed % 2 > 0}
        found = verify(program, rewrite(program, 0.01, **how), tmp_path / "out.nc")
        for cut, (_, blocks) in zip(spans_of(program, **how), found, strict=True):
            length = replace(cut.contour, points=blocks.points).length
            assert length == approx(cut.contour.length, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"G0 X0 Y0", b"G0 X0 Y1"),
        (b"M8", b"M9"),
        (rb"\(machine stage\)", b"G0 Z-5"),
        (rb"(G90 G93 )?G64\n", b"G91 G64\n"),
        (rb"Y1. (F600 )?S9", b"G0 X1. Y1."),
        (rb"Y1. (F600 )?S9", b"Y1. Z-1. F600"),
        (rb"Y1. (F600 )?S9", b"Y1. F600 M3"),
        (rb"G94\n|G64 P.*\n", b"G95\n"),
        (b"M2\n%\n", b"M3\n%\n"),
    ],
)
@BOTH_MODES
def test_an_edited_line_is_named(tmp_path, old, new, timed):
    program = read(PART)
    output = rewrite(program, timed=timed)
    with pytest.raises(NoResultError) as caught:
        verify(program, re.sub(old, new, output, count=1), tmp_path / "out.nc")
    assert caught.value.line == output[: re.search(old, output).start()].count(b"\n") + 1


def test_no_line_can_be_dropped_doubled_or_added(tmp_path):
    """Under G93. A G94 block that is doubled goes nowhere, and changes nothing."""
    program = read(PART)
    lines = rewrite(program, 0.01, timed=True).splitlines(keepends=True)
    in_header = range(3, lines.index(b"(precontour end of header)\n"))
    for index, line in enumerate(lines):
        edits = [[line, b"G0 X9\n"]]
        if index not in (2, *in_header):
            edits += [[line, line], []]
        for edit in edits:
            with pytest.raises(NoResultError):
                verify(program, b"".join(lines[:index] + edit + lines[index + 1 :]), tmp_path / "o")


@pytest.mark.parametrize("ending", ["M1", "M2", "M30"])
def test_a_span_with_rapids_may_end_on_a_line_that_stops(tmp_path, ending):
    program = read(f"{START}G0 X2|G1 X3 {ending}")
    ((_, blocks),) = verify(program, rewrite(program, rapids=True), tmp_path / "out.nc")
    assert blocks.points[:, 0].tolist() == [0, 1, 2, 3]


def test_a_kept_cut_cannot_follow_a_rewritten_rapid(tmp_path):
    """It would run at the feed of that rapid's last block."""
    program = read(f"{START}G0 X2|M8|G1 X3")
    output = rewrite(program, rapids=True)
    assert len(verify(program, output, tmp_path / "out.nc")) == 2
    edited = output.partition(b"(precontour lines 6 to 6)")[0] + b"G1 X3\n"
    with pytest.raises(NoResultError, match="not the cut after it"):
        verify(program, edited, tmp_path / "out.nc")


@BOTH_MODES
def test_a_truncated_output_is_refused(tmp_path, timed):
    program = read(PART)
    output = rewrite(program, timed=timed)
    for size in range(0, len(output) - 2, 5):
        with pytest.raises(NoResultError):
            verify(program, output[:size], tmp_path / "out.nc")
