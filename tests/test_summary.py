"""What the terminal says about a result."""

from dataclasses import replace
from pathlib import Path

import pytest

from precontour.commands.summary import summary
from precontour.gcode_io.gcode.events import BLIND_RAPID, PassedThrough
from precontour.hooks.linuxcnc import with_messages
from precontour.result import Baseline, Result

RESULT = Result(
    outputs=(Path("out.nc"),),
    cycle_time_s=1.5,
    max_error_mm=0.0127,
    rms_error_mm=0.001,
    tolerance_mm=0.0254,
    optimized_share=1.0,
    passed_through=(PassedThrough(2, 2, BLIND_RAPID),),
    baseline=Baseline(2.0, 0.254),
)
CYCLE = PassedThrough(7, 9, "canned cycle")


def said(**changes):
    text = "\n".join(summary(replace(RESULT, **changes), "Wrote"))
    assert text.isascii()
    return text


def test_a_plain_result_says_nothing_of_the_first_rapid():
    assert said().splitlines() == [
        "Wrote out.nc: verified in simulation (tolerance 25.4 um), 100% of the cut",
        "                before     after",
        "cycle time     2.000 s   1.500 s",
        "worst error   254.0 um   12.7 um",
        "Optimized 100.0% of the cut.",
    ]


def test_columns_grow_with_their_figures():
    rows = said(cycle_time_s=1234567.0, baseline=Baseline(7654321.0, 12345.0)).splitlines()[1:4]
    assert len(set(map(len, rows))) == 1
    assert rows[1].endswith("7654321.000 s   1234567.000 s")


def test_an_inch_program_gets_inches():
    text = said(units="inch", overtravel_mm={"x": [0.254, 0.0], "y": [0.0, 0.0]})
    for words in ("tolerance 0.00100 in", "0.01000 in   0.00050 in", "by X-0.0100 in."):
        assert words in text


def test_notes_are_in_the_unit_of_the_figures():
    notes = ("The error would be 25.4 um in part2 um.",)
    assert said(notes=notes).endswith(notes[0])
    assert said(notes=notes, units="inch").endswith("would be 0.00100 in in part2 um.")


@pytest.mark.parametrize("share", [1.0, 0.99999])
def test_it_is_never_all_if_moves_were_passed_through(share):
    text = said(optimized_share=share, passed_through=(*RESULT.passed_through, CYCLE))
    assert "100" not in text
    assert text.endswith("Passed through:\n  lines 7 to 9: canned cycle")


def test_what_is_kept_needed_and_nominal():
    text = said(kept_share=0.25, needs=("a setting",), nominal_error_mm=0.005)
    assert "25.0% holds as written" in text
    assert "needs:\n  a setting" in text
    assert [row.split()[-2] for row in text.splitlines()[3:5]] == ["12.7", "5.0"]


def test_a_result_with_no_cut_is_not_called_verified():
    text = said(optimized_share=0.0, passed_through=(CYCLE,))
    assert "verified in" not in text
    assert "nothing was optimized" in text


def test_warnings_become_messages_that_linuxcnc_can_read():
    result = replace(
        RESULT, warnings=("Fräse (a); M3\nG0 X9 " + "x" * 400,), passed_through=(CYCLE,)
    )
    lines = with_messages(b"(title)\r\n(precontour end of header)\r\nG0\r\n", result).split(b"\r\n")
    assert lines[1].startswith(b"(MSG,precontour: Frase [a], M3?G0 X9 ")
    assert lines[-4].endswith(b"lines 7 to 9: canned cycle)")
    assert all(len(line) <= 252 and line.count(b")") == 1 for line in lines[:-2])


def test_the_headline_states_the_coverage():
    assert said(optimized_share=0.012).startswith("Wrote out.nc: only 1.2% of the cut is verified")
    assert "but for the lines that are passed" in said(passed_through=(CYCLE,)).splitlines()[0]
