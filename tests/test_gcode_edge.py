"""Small programs, each standing for a kind of fault that tools like this one have had."""

import numpy as np
import pytest
from gcode_support import EDGE, at_feed, read, rewrite
from pytest import approx


def edge(name):
    return read((EDGE / f"{name}.nc").read_bytes())


def only_contour(program):
    (section,) = program.sections(carries_power=True)
    return section.contour


def output_lines(program):
    return rewrite(program, stamps=False).decode().splitlines()


def test_two_feeds():
    program = edge("two-feeds")
    slow, fast = program.cuts()
    assert slow.contour.feed * 60 == approx(120) and fast.contour.feed * 60 == approx(4000)
    assert only_contour(program).feed * 60 == approx([120, 120, np.inf, 4000, 4000])


def test_inverse_time_input():
    (cut,) = edge("inverse-time-input").cuts()
    assert cut.contour.feed[[0, 1, -1]] == approx([1, 20, 5 * np.pi])
    assert at_feed(cut).time[-1] == approx(6, abs=1e-4)


def test_tiny_arc():
    contour = only_contour(edge("tiny-arc"))
    assert contour.arc[contour.line.searchsorted(4)] == approx(0.0004)
    assert contour.length == approx(10.0004)


def test_circle_and_back():
    contour = only_contour(edge("circle-and-back"))
    turn = contour.line.searchsorted(4)
    assert contour.length == approx(50.265, abs=1e-3)
    assert contour.points[turn - 1] == approx(contour.points[turn + 1])


def test_inch_arc():
    program = edge("inch-arc")
    contour, twin = only_contour(program), read("G21|G0 X25.4 Y0|G3 X0 Y25.4 I-25.4 J0 F762")
    assert contour.length == approx(39.898, abs=1e-3)
    assert contour.feed == approx(12.7)
    assert contour.points == approx(only_contour(twin).points, abs=1e-12)
    assert "G21" not in rewrite(program).decode()
    assert output_lines(program)[-5] == "G1 X0. Y1."


def test_relative():
    program = edge("relative")
    assert only_contour(program).points.tolist() == [[3, 0], [9, 0], [9, 2], [3, 2], [4, 2]]
    assert output_lines(program)[-6:] == [
        *("G91", "G64 P0.0254 Q0", "F300", "(precontour end of cut)", "G0 X1", "M2")
    ]


def test_machine_retract():
    program = edge("machine-retract")
    assert "\nG53 G0 Z-2\nG0 X20\nG0 Z2\n" in rewrite(program).decode()
    sections = program.sections(carries_power=True)
    assert [(section.first_line, section.last_line) for section in sections] == [(3, 4), (8, 9)]
    assert [step.text for step in sections[1].before] == ["G53 G0 Z-2", "G0 X20", "G0 Z2"]


def test_unknown_start():
    program = edge("unknown-start")
    assert "\nG0 X25 Y14\nG0 Z3\n" in rewrite(program).decode()
    assert only_contour(program).points[0].tolist() == [25, 14, 3]
    assert [(p.first_line, p.last_line) for p in program.passed_through(True)] == [(2, 3)]


def test_laser_power():
    program = edge("laser-power")
    contour, (cut,) = only_contour(program), program.cuts()
    assert contour.power.tolist() == [150, 900, 0] and not contour.stops
    assert cut.dynamic_power and program.record.changes_power.any()
    assert [line.split()[-1] for line in output_lines(program) if "X" in line and "S" in line] == [
        *("S150", "S900", "S0")
    ]


@pytest.mark.parametrize(("name", "length"), [("facets", 5.234), ("repeated-points", 10)])
def test_polylines_are_one_cut_with_no_stop(name, length):
    (cut,) = edge(name).cuts()
    assert cut.contour.length == approx(length, abs=1e-3) and not cut.contour.stops


def test_odd_words():
    program = edge("odd-words")
    assert program.feed_length == only_contour(program).length == 7
    (warning,) = program.warnings
    assert warning.startswith("line 3") and "M321" in warning
    assert {"N20 M321", "(edge) ; first"} <= set(output_lines(program))


def test_feed_forgotten():
    program = edge("feed-forgotten")
    (warning,) = program.warnings
    assert warning.startswith("line 6: no feed")
    assert [(cut.first_line, cut.last_line) for cut in program.cuts()] == [(3, 4)]
    assert output_lines(program)[-4:] == ["(precontour end of cut)", "G94", "G1 X15", "M2"]
