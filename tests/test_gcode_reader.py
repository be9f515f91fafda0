"""What the reader understands, passes through and refuses."""

import math
import random

import numpy as np
import pytest
from gcode_random import random_program
from gcode_support import exercise, read, rewrite
from pytest import approx

from precontour.core.contour import ARC_SAG
from precontour.core.errors import InputError
from precontour.gcode_io.gcode import limits
from precontour.gcode_io.gcode.dialects import DIALECTS
from precontour.gcode_io.gcode.reader import read_program

START = "G21 G90|G0 X0 Y0 Z0|G1 X1 F600|"  # three lines


def spans(program):
    return [(cut.first_line, cut.last_line) for cut in program.cuts()]


@pytest.mark.parametrize(
    ("moves", "length"),
    [
        ("G2 X11 R5", 5 * math.pi),
        ("G2 X6 Y5 R5", 2.5 * math.pi),
        ("G2 X6 Y5 R-5", 7.5 * math.pi),
        ("G2 X11.002 R5", 5.001 * math.pi),
        ("G90.1 G3 X11 I6 J0", 5 * math.pi),
        ("G3 I5 P3", 30 * math.pi),
        ("G3 I5 K0 Z-4", math.hypot(10 * math.pi, 4)),
        ("G18 G2 X6 Z5 I5", 7.5 * math.pi),
        ("G19 G2 Y5 Z5 J5", 2.5 * math.pi),
        ("G3 X11.02 I5", 5.01 * math.pi),
        ("n5 g 0 1 x + 1 1 .", 10),
        ("X11 (a (b) c) Y0 ; d ) (", 10),
        ("(open (twice) X11", 10),
        ("X11 (never closed", 10),
        ("G91 X10|G90 X1", 20),
        ("G93 X11 F6|X11 F6", 10),
    ],
)
def test_lengths_match_closed_forms(moves, length):
    (cut,) = read(START + moves).cuts()
    assert cut.contour.length == approx(1 + length, abs=1e-3)


@pytest.mark.parametrize("radius", [0.0002, 0.01, 1, 300])
def test_chords_stay_close_to_their_arc(radius):
    (cut,) = read(f"G21|G0 X{radius} Y0|G2 I-{radius} F600").cuts()
    middles = (cut.contour.points[1:] + cut.contour.points[:-1]) / 2
    assert 0 < (radius - np.hypot(*middles.T)).max() <= ARC_SAG


@pytest.mark.parametrize(
    "line", ["", "(note)", "N7", "F30", "S5", "G18", "G91|G90", "G91.1", "G64 P0.1", "G61", "G0|G1"]
)
def test_settings_do_not_end_a_cut(line):
    assert len(read(f"{START}{line}|X2").cuts()) == 1


@pytest.mark.parametrize("line", ["M8", "M3", "G4 P0", "T2", "G21", "G80", "(MSG, hi)"])
def test_events_end_a_cut_and_keep_the_position(line):
    program = read(f"{START}{line}|X2")
    assert spans(program) == [(3, 3), (5, 5)]
    assert len(program.passed_through(for_table=False)) == 1  # the first rapid


@pytest.mark.parametrize(
    ("lines", "reason", "axes_after"),
    [
        ("G28", "homing", None),
        ("G30 Z0", "homing", "xy"),
        ("G53 G0 Z0", "G53", "xy"),
        ("G38.2 Z-5", "probing", "xy"),
        ("T2 M6", "tool change", None),
        ("G43 H2", "length offset", None),
        ("G81 X5 Z-1 R1|X6|G80", "canned cycle", "xy"),
        ("G81 R1|G80", "canned cycle", "xy"),
        ("G41 D1|X5|Y5|G40|Z1", "cutter compensation", None),
        ("X5 A10", "rotary", "xyz"),
        ("U3", "U axis", None),
        ("G33 Z-5 K1", "threading", None),
        ("G95 X5 F0.1|G94 F600", "per revolution", "xyz"),
        ("G5 X5 Y5 I1 J1 P1 Q1", "spline", None),
        ("G123", "unknown code G123", None),
        ("M321", "unknown code M321", None),
        ("M72|G0 X0 Y0 Z0", "unknown code M72", None),
        ("M106 S255", "unknown code M106", "xyz"),
        ("M117 Half way!", "unknown code M117", "xyz"),
        ("$H", "unknown code $H", None),
        ("G68 X0 Y0 Z0 I0 J1 K0 R30|G0 X0 Y0 Z0|G1 X5|G69", "rotation", None),
        ("X5 R2", "R word", None),
        ("/Z5", "block delete", "xy"),
        ("/M8", "block delete", "xyz"),
        ("/G91|/X5|/G90|G0 X5", "block delete", "xyz"),
        ("F0|X5|F600", "no feed", "xyz"),
        ("G2 Y0.000002 I5", "full turn or none", "xyz"),
        ("G2 X1.01 I5", "full turn or none", "xyz"),
    ],
)
def test_passed_through(lines, reason, axes_after):
    program = read(f"{START}{lines}|G1 X9")
    assert any(reason in stretch.reason for stretch in program.passed_through(for_table=False))
    assert [cut.contour.axes for cut in program.cuts()[1:]] == [axes_after] * bool(axes_after)
    assert "\n" + lines.replace("|", "\n") + "\n" in rewrite(program).decode()


@pytest.mark.parametrize("optional", ["/G91", "/G20", "/F50", "/G0", "/G93", "/S9", "/G41"])
def test_what_an_optional_line_changes_is_unknown(optional):
    assert spans(read(f"{START}{optional}|X2|X3")) == [(3, 3)]


def test_an_unchanged_rotary_word_is_understood():
    assert spans(read("G21|G0 X0 Y0 A5|G1 X1 A5 F60|X2 A5|X3 A6")) == [(3, 4)]


def test_g92_states_a_position():
    _, second = read(f"{START}G92 X100|X101").cuts()
    assert second.contour.points.tolist() == [[100, 0, 0], [101, 0, 0]]


def test_a_relative_program_starts_at_zero():
    (cut,) = read("G21 G91|T1 M6|G54|G1 X2 F60|X3").cuts()
    assert cut.relative and cut.contour.points.tolist() == [[0, 0], [2, 0], [5, 0]]


def test_one_absolute_move_means_that_no_start_is_assumed():
    assert spans(read("G21 G91|G1 X2 F60|G90 G0 X0 Y0|G1 X1")) == [(4, 4)]


def test_a_second_program_inherits_no_position_feed_or_mode():
    program = read(f"{START}G91 G18|M30|O2|G0 X5 Y5 Z5|G1 X6|G2 X8 I1 F60|M30")
    assert spans(program) == [(3, 3), (9, 9)]
    assert np.ptp(program.cuts()[1].contour.points, axis=0) == approx([2, 1, 0], abs=1e-3)


def test_units():
    moves = "G0 X0 Y0|G1 X1 F60"
    assert read(moves, "inch").feed_length == read("G70|" + moves, "mm").feed_length == 25.4
    assert read("G71 G64 P0.1|" + moves, "inch").feed_length == 1
    assert not read("G0 X0 Y0|G21|G1 X1 F60", "mm").cuts()
    with pytest.raises(InputError, match=r"no units.*--units"):
        read("(G21)|" + moves)


@pytest.mark.parametrize(
    ("dialect", "dwell", "seconds"),
    [
        ("linuxcnc", "P2", 2),
        ("grbl", "P0.5", 0.5),
        ("fanuc", "P500", 0.5),
        ("fanuc", "X1.5", 1.5),
        ("haas", "P500", 0.5),
        ("haas", "P2.", 2),
    ],
)
def test_dwell_units(dialect, dwell, seconds):
    (section,) = read(f"{START}G4 {dwell}|X2", dialect=dialect).sections(carries_power=True)
    assert section.contour.stops == {1: seconds} and section.contour.length == 2


@pytest.mark.parametrize(
    ("dialect", "lines", "stops"),
    [
        ("linuxcnc", "G9 X2|X3|X4", [2]),
        ("linuxcnc", "G61.1 X2|X3|G64 X4|X5", [2, 3]),
        ("linuxcnc", "G61 X2|X3", []),
        ("fanuc", "G61 X2|X3", [2]),
    ],
)
def test_exact_stops(dialect, lines, stops):
    (cut,) = read(START + lines, dialect=dialect).cuts()
    assert cut.contour.stops == dict.fromkeys(stops, 0)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("DEF REAL depth[3]", "Siemens"),
        ("G2 X3 CR=5", "Siemens"),
        ("CYCLE81(5,0,1,-3)", "Siemens"),
        ("0 BEGIN PGM PART MM", "Heidenhain"),
        ("7 L X+10 Y+5 R0 FMAX", "Heidenhain"),
        ("o100 while [1]", "endwhile"),
        ("o<cut> call", "no sub cut"),
        ("M98 P100", "no program O100"),
        ("GOTO 10", "no line N10"),
        ("G1 X5 E0.3", "extrusion"),
        ("G7", "diameter"),
        ("G2 X11 I2", "impossible arc"),
        ("G2 X11 R2", "impossible arc"),
        ("G2 X1 R2", "impossible arc"),
        ("G2 X11", "impossible arc"),
        ("G2 X1 I0 J0", "impossible arc"),
        ("G2 I1 P0.5", "impossible arc"),
        ("G0 G1 X5", "contradict"),
        ("X1 X2", "two X"),
        ("X1,5", "decimal comma"),
        ("X1.2.3", "cannot read"),
        ("X−5", "cannot read"),
        ("F-5", "negative"),
        ("X1\0", "binary"),
        ("X" + "9" * 400, "limit"),
        ("X200000", "limit"),
        ("X100 F0.001", "hours"),
        ("G4 P999999", "hours"),
        ("G2 I500 P100000", "chords"),
        ("(" + "a" * 20_000 + ")", "longer"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_refused(line, named):
    with pytest.raises(InputError, match=named) as caught:
        read(f"{START}{line}|M2")
    assert (caught.value.file, caught.value.line) == ("part.nc", 4)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_own_output_is_refused_even_without_its_header(dialect):
    output = rewrite(read(START, dialect=dialect))
    for data in output, output[output.index(b"G21") :]:
        with pytest.raises(InputError, match="own output"):
            read(data)


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100)
    (tmp_path / "large.nc").write_text("G1 X1\n" * 20)
    with pytest.raises(InputError, match="larger than the limit"):
        read_program(tmp_path / "large.nc", "mm")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(encoding, newline):
    text = f"%|{START}X2\u00a0Y1 (Ø 3 µm)|M2|%|\x1a".replace("|", newline)
    program = read(text.encode(encoding))
    assert program.feed_length == approx(1 + math.sqrt(2))
    comment = "(Ø 3 µm)".encode("cp1252" if encoding == "cp1252" else "utf-8")
    lines = rewrite(program).split(newline.encode())
    assert lines[0] == lines[-2] == b"%" and comment in lines


def test_nothing_to_optimize_says_why():
    error = read("G21|G0 X0 Y0|G1 X1|X2").nothing_to_optimize()
    assert error.exit_status == 1 and "no feed in force, lines 3-4" in str(error)


@pytest.mark.parametrize(
    ("lines", "dialect", "warning"),
    [
        ("G4 P500", "linuxcnc", "line 4: a dwell"),
        ("X2 S5", "linuxcnc", "line 4: S changes"),
        ("|".join(["M321", "M8"] * 9), "grbl", "lines 4, 6, 8, 10 and 5 more"),
    ],
)
def test_warnings(lines, dialect, warning):
    (found,) = read(START + lines, dialect=dialect).warnings
    assert found.startswith(warning)


@pytest.mark.parametrize("seed", range(20))
def test_the_shortcut_for_plain_moves_changes_nothing(seed):
    source = random_program(seed)
    slow = b"".join(line + b"\t\n" for line in source.splitlines())  # it takes no tab
    tracks = [read(data).record.track for data in (source, slow)]
    for name in "points", "feed", "line":
        np.testing.assert_array_equal(*(getattr(track, name) for track in tracks))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_damaged_programs_raise_only_our_errors(dialect):
    chance = random.Random(dialect)
    for seed in range(60):
        data = bytearray(random_program(seed, 10))
        for _ in range(chance.randrange(3)):
            data[chance.randrange(len(data))] = chance.choice(b"GMXZIRPFS0123489-./(;\n$%\xff")
        exercise(bytes(data), dialect)
