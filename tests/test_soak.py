"""A quick, seeded part of the soak, and proof that it finds and shrinks a fault."""

import pytest
import soak
import soak_jobs
import soak_programs
from gcode_linuxcnc import LinuxCnc
from gcode_walk import MILL


@pytest.fixture(autouse=True)
def needs_linuxcnc(tmp_path):
    LinuxCnc(tmp_path)


def test_programs_keep_their_meaning():
    counts, reports = soak.try_seeds("programs", range(300))
    assert not reports, "\n".join(reports)
    assert sum(count for outcome, count in counts.items() if "same meaning" in outcome) > 180


@pytest.mark.parametrize(
    ("old", "new"), [(b"G0", b"G0 S3"), (b"G1 X", b"G1 X1"), (b" F", b" F1"), (b"G1 ", b"G1 Q")]
)
def test_a_damaged_output_is_found_and_shrunk(monkeypatch, tmp_path, old, new):
    rewrite = soak_programs.rewrite
    monkeypatch.setattr(
        soak_programs, "rewrite", lambda *a, **k: rewrite(*a, **k).replace(old, new)
    )
    lines = ("G21", "M8", "G0 X1 Y1", "(a)", "F600", "G1 X5", "Y5", "M9")
    case = soak_programs.Case(0, "plain", "linuxcnc", False, (), lines)
    (verdict,) = soak_programs.judge([case], tmp_path)
    assert verdict.fault
    assert len(soak.shrunk(soak_programs, case, verdict, tmp_path)[0].lines) <= 3


@pytest.mark.parametrize("first", [0, 25])  # a servo and a belt
def test_jobs_hold_and_keep_their_meaning(first):
    counts, reports = soak.try_seeds("jobs", range(first, first + 12))
    assert not reports, "\n".join(reports)
    assert sum(count for outcome, count in counts.items() if "hold" in outcome) >= 11


@pytest.mark.parametrize(
    ("old", "new", "outcome"),
    [
        ("\nM5", "\nS400\nM5", "changed meaning"),
        ("G1X2Y1", "G1X2.1Y1F300\nG1X2Y1", "false verified"),
        ("G1X2Y1", "G4 P0.1 S500\nG1X2Y1", "a lit beam at rest"),
    ],
)
def test_a_damaged_job_is_found(monkeypatch, tmp_path, old, new, outcome):
    def damaged(*arguments, **options):
        result = optimize(*arguments, **options)
        result.outputs[0].write_text(result.outputs[0].read_text().replace(old, new))
        return result

    optimize = soak_jobs.precontour.optimize
    monkeypatch.setattr(soak_jobs.precontour, "optimize", damaged)
    machine = f'{MILL.read_text()}[controller]\nkind = "grbl"\nlaser = true\n'
    lines = ("G21", "G0 X0 Y0", "M3 S500", "G1 X2 F3000", "Y1", "M5", "M2")
    case = soak_jobs.Case(0, "strokes", machine, "out.nc", {}, lines)
    assert soak_jobs.judge([case], tmp_path)[0].outcome.startswith(outcome)


def test_a_hang_is_a_fault():
    with pytest.raises(soak.Hang), soak.guarded(0.01):
        while True:
            pass


def test_a_tiny_stroke_is_not_gone_over_before_the_beam_lights():
    counts, reports = soak.try_seeds("jobs", [777000000717])
    assert not reports and "strokes, as tables that hold" in counts
