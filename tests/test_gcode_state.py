"""What the reader knows of the controller's state, and what it refuses to guess."""

import re

import numpy as np
import pytest
from gcode_linuxcnc import LinuxCnc
from gcode_support import read
from pytest import approx

from precontour.core.errors import InputError

START = "G21|G0 X0. Y0. Z0.|G1 X1. F600.|"


def spans(program):
    return [(cut.first_line, cut.last_line) for cut in program.cuts()]


def reasons(program):
    return [stretch.reason for stretch in program.passed_through(False) if not stretch.routine]


@pytest.mark.parametrize("pause", ["M0", "M1", "M60", "/M0"])
def test_each_axis_is_unknown_after_a_pause_until_it_is_stated(pause):
    program = read(f"{START}{pause}|X2|X3|Y3|Y4")
    assert spans(program) == [(3, 3), (6, 6), (8, 8)] and program.is_in_doubt
    assert [cut.contour.axes for cut in program.cuts()] == ["xyz", "x", "xy"]


def test_a_table_after_a_pause_states_where_it_starts():
    _, second = read(f"{START}M0|X2", for_table=True).sections(carries_power=True)
    assert second.contour.points[0].tolist() == [1, 0, 0] and second.before[0].text == "M0"


@pytest.mark.parametrize(
    ("lines", "whole", "increments"),
    [
        ("Y200", 200, 0.2),
        ("G2 Y20. J10000", None, 20),
        ("G20|F9.|G91 Y100", 2540, 0.254),
        ("G92 Y500|G91 Y1.", 501, 1.5),
    ],
)
def test_bare_numbers(lines, whole, increments):
    def program(meaning):
        return read(START + lines, dialect="fanuc", bare_numbers=meaning)

    assert spans(program(None)) == [(3, 3)] and "decimal point" in reasons(program(None))[0]
    for meaning, end in ("whole", whole), ("increments", increments):
        assert not end or program(meaning).cuts()[-1].contour.points[-1, 1] == approx(end)


def test_what_has_one_meaning_needs_no_decimal_point():
    assert spans(read(f"{START}X0 F500|Y1. S300", dialect="fanuc", bare_numbers=None)) == [(3, 5)]
    assert not read("G20|G0 X0 Y0|G1 X1. F12", dialect="fanuc", bare_numbers=None).cuts()
    (cut,) = read(f"{START}X2", dialect="grbl", bare_numbers="increments").cuts()
    assert cut.contour.length == 2
    assert "setting 77" in read(f"{START}X2. F500", dialect="haas", bare_numbers=None).warnings[0]


@pytest.mark.parametrize(
    ("start", "dialect", "units", "feed"),
    [
        ("G20 F60", "grbl", None, 25.4),
        ("G20 F60", "linuxcnc", None, None),
        ("G20 F60", "linuxcnc", "mm", 1),
        ("G21 F60", "linuxcnc", "inch", 25.4),
        ("G21 F60", "linuxcnc", None, 1),
        ("F60|G20", "grbl", None, None),
        ("F60|G20", "grbl", "inch", 25.4),
        ("G21|F60|G20", "linuxcnc", None, 1),
        ("G21|F60|G20", "grbl", None, 1),
        ("G21|F9|G20 F60", "grbl", None, 25.4),
        ("G20|F9|G21 F60", "fluidnc", None, 1),
        ("G20 G93|G94 F60", "grbl", None, None),
        ("G21|G20 F60", "fanuc", None, None),
        ("G20 F9|F60", "linuxcnc", None, 25.4),
    ],
)
def test_a_feed_counts_in_the_units_that_the_controller_has_then(start, dialect, units, feed):
    cuts = read(f"{start}|G0 X0 Y0|G1 X1", units, dialect).cuts()
    assert [cut.contour.feed[0] for cut in cuts] == approx([feed] * bool(feed))


@pytest.mark.parametrize("dialect", ["fanuc", "haas", "linuxcnc"])
def test_the_motion_mode_after_a_canned_cycle(dialect):
    program = read(f"{START}G81 X5. Z-1. R1.|X6.|G82 X7. P1|G80|X8.|X9.", dialect=dialect)
    assert spans(program) == [(3, 3), *[(8, 9)] * (dialect != "linuxcnc")]


def test_an_arc_stays_if_a_line_relies_on_its_mode_after_a_cycle():
    program = read(f"{START}G2 X3. I1.|G81 X5. Z-1. R1.|G80|X7. I1. A5.", dialect="fanuc")
    assert spans(program) == [(3, 3)]


def rs274_motors(linuxcnc, text):
    """Each feed move's end, turned by the rotation that the interpreter has set."""
    ends, turn = [], 1
    for name, values in re.findall(r"(\w+)\((.*)\)", linuxcnc.rs274(text.encode())):
        if name == "SET_XY_ROTATION":
            turn = np.exp(1j * np.radians(float(values)))
        elif name in ("STRAIGHT_FEED", "ARC_FEED"):
            ends.append(complex(*map(float, values.split(",")[:2])) * turn)
    return np.array(ends)


def test_rotations_agree_with_linuxcnc(tmp_path):
    rng, lines = np.random.default_rng(0), ["G21 G90 F600"]
    for _ in range(150):
        offset, degrees = rng.integers(4), rng.choice([0, 90, rng.uniform(-400, 400)])
        lines += [
            rng.choice([f"G10 L2 P{offset} R{degrees:.3f}", f"G5{4 + offset % 3}", "G10 L2 P0 X2"]),
            "G0 X{:.3f} Y{:.3f}".format(*rng.uniform(-9, 9, 2)),
            rng.choice(["G1 X7", "G1 Y7", "G91 G1 X1 Y2\nG90", "G91 G3 X2 I1\nG90"]),
        ]
    text = "\n".join([*lines, "M2\n"])
    cuts = read(text).cuts()
    ours = [complex(*cut.contour.points[-1]) for cut in cuts]
    assert ours == approx(rs274_motors(LinuxCnc(tmp_path), text), abs=2e-4)
    assert sum(bool(cut.rotation) for cut in cuts) > 50


def test_g68_turns_about_its_centre_until_g69():
    program = read(f"{START}G68 X1. Y0 R90.|G0 X2. Y0|G1 X3.|G69|G0 X2. Y0|G1 X3.", dialect="haas")
    _, turned, plain = program.cuts()
    assert turned.contour.points == approx(np.array([[1, 1, 0], [1, 2, 0]]))
    assert turned.to_program(turned.contour.points) == approx(plain.contour.points)
    assert not reasons(program)


@pytest.mark.parametrize(
    ("lines", "dialect"),
    [
        ("G68 X0 Y0", "haas"),  # the angle is a setting
        ("G91 G68 X0 Y0 R9.|G90", "haas"),  # it may add to the last one
        ("G18 G68 X0 Z0 R9.", "fanuc"),
        ("G68 X0 Y0 R9.|G18", "fanuc"),
        ("G68 X0 Y0 R9.|G68 X0 Y0 R9.", "fanuc"),
        ("G68 X0 Y0 R9", "fanuc"),  # 9 or 0.009 degrees
        ("/G68 X0 Y0 R9.", "fanuc"),
        ("G10 L2 P1 R9.", "grblhal"),
        ("G10 L2 P2 R9.|/G55", "linuxcnc"),
        ("/G10 L2 P1 R9.", "linuxcnc"),
    ],
)
def test_a_rotation_that_is_not_certain_is_passed_through(lines, dialect):
    program = read(f"{START}{lines}|G0 X0 Y0 Z0|G1 X5.", dialect=dialect, bare_numbers=None)
    assert spans(program) == [(3, 3)] and "coordinate rotation" in reasons(program)


def test_under_a_rotation_a_move_needs_both_x_and_y():
    program = read("G21|G10 L2 P1 R30|G0 X0 Z0|G1 Z-1 F60|X1|X2|Y0|X3|G53 G0 X0|G1 Y2|Y3")
    assert spans(program) == [(4, 4), (8, 8)] and program.cuts()[0].contour.axes == "z"
    assert "G54 in force at the start" in program.needs


def test_each_origin_has_a_box_of_its_own():
    program = read("G21|G0 X-5 Y0|X0|G1 X9 F60|G55|G0 X1 Y1|G1 X2 Y3|G54|G0 X0 Y7|G1 X1")
    boxes = [program.box(cut.contour).tolist() for cut in program.cuts()]
    assert boxes == [[[-5, 0], [9, 7]], [[1, 1], [2, 3]], [[-5, 0], [9, 7]]]


@pytest.mark.parametrize(("dialect", "cuts"), [("linuxcnc", 1), ("grblhal", 1), ("haas", 3)])
def test_synchronized_outputs_end_no_cut_where_the_controller_has_them(dialect, cuts):
    found = read(f"{START}M62 P1|X2.|M63 P1|X3.|M62 P2", dialect=dialect).cuts()
    assert len(found) == cuts and all(cut.approach.lit for cut in found[1:])
    assert found[0].outputs == (((1, "M62 P1"), (2, "M63 P1")) if cuts == 1 else ())


def test_a_checksum_is_named():
    with pytest.raises(InputError, match="line 2: the line ends in a checksum"):
        read("G21|N2 G1 X10 Y5*97")


@pytest.mark.parametrize(("laser", "cuts"), [(True, 1), (None, 1), (False, 3)])
def test_a_restated_m4_stops_no_laser(laser, cuts):
    program = read("G21|G0 X0 Y0|M4 S1|G1 X1 F60|M4 S2 X2|M4 S3|X3", dialect="grbl", laser=laser)
    assert len(program.cuts()) == cuts
    (section,) = program.sections(carries_power=True)
    assert section.contour.power[:3].tolist() == [1, 2, 3]
    assert (1 in section.contour.stops) == (laser is False)


@pytest.mark.parametrize(
    ("dialect", "text", "first_lines"),
    [
        # A relative first move makes the tool the centre of the rotation.
        (
            "fanuc",
            "G68 X9. Y0. R30.|G91 G1 X5. F90.|G90 G0 X0. Y0.|G1 X5.|G69|G0 X0. Y0.|G1 X1.",
            [9],
        ),
        ("fanuc", "G68 X9. Y0. R30.|G0 X0. Y0.|G91 G1 X5. F90.", [5]),
        # The move after a chamfer does not start at the corner.
        ("fanuc", "G1 X9.,R2. F90.|X9. Y9.|X0.", [5]),
        ("haas", "G1 X9. ,C2. F90.|X9. Y9.|X0.", [5]),
        ("fanuc", "G1 X9. C2. F90.|X9. Y9.|X0.", [5]),
        ("linuxcnc", "G1 X9. C2. F90.|X9. Y9.|X0.", [4]),
        ("fanuc", "G54.4 P1|G0 X1. Y1.|G1 X5. F90.|G54.4 P0|G0 X1. Y1.|G1 X5.", [8]),
        ("fanuc", "G68.3 X0. Y0. Z0. R9.|G0 X1. Y1.|G1 X5. F90.|G69|G0 X1. Y1.|G1 X5.", [8]),
        ("haas", "G268 I9.|G0 X1. Y1.|G1 X5. F90.|G269|G0 X1. Y1.|G1 X5.", [8]),
        ("fanuc", "T0101|G0 X20. Z1.|G1 Z-5. F.1", []),
        ("haas", "G50 S2000|G0 X20. Z1.|G1 Z-5. F.1", []),
        ("fanuc", "G28 U0 W0|G0 X20. Z1.|G1 Z-5. F.1", []),
        ("fanuc", "T1001|G0 X20. Z1.|G1 Z-5. F90.", [5]),
        ("linuxcnc", "#5230=30|G54|G0 X0 Y0 Z0|G1 X5 F90", []),
        # These lose nothing that the next cut needs.
        ("linuxcnc", "G38.2 Z-5 F9|#5223=#5063|G54|G0 X0 Y0 Z0|G1 X5 F90", [7]),
        ("linuxcnc", "G54|#5221=#5061|G0 X0 Y0|G54|G1 X5 Y0 F90|Y5", [8]),
        ("fanuc", "G5.1 Q1|G1 X5. F90.|G5 P10000|Y5.|G8 P1|X0.", [4, 6, 8]),
        ("haas", "G1 X5. F90.|G187 P3 E.01|Y5.", [3, 5]),
        ("fanuc", "G10 L12 P1 R2.|G41 G1 X9. D1 F90.|X20.|G40 Y-9.", [4]),
        ("fanuc", "G10 L10 P1 R2.|G1 Z-1. F90.", []),
        ("linuxcnc", "G10 L1 P1 R2|G42 D1|G1 X10 F90|X20|G40|G1 Y30", [5]),
    ],
)
def test_a_cut_starts_only_where_the_frame_and_the_place_are_certain(dialect, text, first_lines):
    program = read(f"G21 G90 G17|G0 X0. Y0. Z0.|{text}", dialect=dialect)
    assert [cut.source_span[0] for cut in program.cuts()] == first_lines
