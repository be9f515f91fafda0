"""A quick, seeded part of the soak, and proof that it finds and shrinks a fault."""

import pytest
import soak
import soak_programs
from gcode_linuxcnc import LinuxCnc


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


def test_a_hang_is_a_fault():
    with pytest.raises(TimeoutError), soak.guarded(0.01):
        while True:
            pass
