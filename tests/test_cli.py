"""The command line, as a user meets it."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pygcode
import pytest
from motion_support import CASCADE_MILL, EDGE, PD_STAGE, SHAPES, run

import precontour
from precontour.conversion import tables
from precontour.core.convert import loop

SQUARE = SHAPES / "square.nc"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_json_is_all_that_stdout_holds(tmp_path):
    done = run("optimize", SQUARE, "-o", tmp_path / "out.csv", "--json")
    result = json.loads(done.stdout)
    assert done.returncode == 0
    assert "demonstration machine" in done.stderr
    assert result["outputs"] == [str(tmp_path / "out.csv")]
    assert result["rms_error_mm"] < result["max_error_mm"] <= 0.02
    assert result["optimized_share"] == 1
    assert list(result["passed_through"][0]) == ["first_line", "last_line", "reason"]
    # The servos lag by acceleration over kp, and LinuxCNC takes 0.63 s over this square.
    assert result["baseline"]["max_error_mm"] == pytest.approx(2000 / 10000, rel=0.15)
    assert result["cycle_time_s"] < 0.63
    assert result["baseline"]["cycle_time_s"] == pytest.approx(0.63, rel=0.03)


def test_the_default_output_is_gcode_beside_the_program(tmp_path):
    program = tmp_path / "part.nc"
    program.write_bytes(SQUARE.read_bytes())
    done = run("optimize", program, "-m", PD_STAGE, "--tolerance", "50um")
    assert "(precontour lines" in (tmp_path / "part.precontour.nc").read_text()
    assert "tolerance 50 um" in done.stdout
    assert "precontour advise" in done.stdout  # which tells what would win time back


@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_verify_names_the_line_and_the_limit(output, tmp_path):
    precontour.optimize(SQUARE, tmp_path / output, PD_STAGE)
    assert run("verify", SQUARE, tmp_path / output, "-m", PD_STAGE).returncode == 0
    done = run("verify", SQUARE, tmp_path / output, "-m", CASCADE_MILL)
    assert done.returncode == 1
    assert "square.nc, line " in done.stderr
    assert "the tolerance allows 20.0 um" in done.stderr


def test_verify_notices_a_table_that_stops_early_or_lies(tmp_path):
    table = tmp_path / "out.csv"
    precontour.optimize(EDGE / "laser-power.nc", table, PD_STAGE)
    text = table.read_text()
    table.write_text("".join(text.splitlines(keepends=True)[:150]))
    assert "off the path" in precontour.verify(EDGE / "laser-power.nc", table, PD_STAGE).faults[0]
    table.write_text(text.replace(",900", ",100"))
    assert "power as 100" in precontour.verify(EDGE / "laser-power.nc", table, PD_STAGE).faults[0]


def test_ignore_feed(tmp_path):
    program, table = SHAPES / "slow-circle.nc", tmp_path / "out.csv"
    assert precontour.optimize(program, table, PD_STAGE, ignore_feed=True).cycle_time_s < 0.62
    assert precontour.verify(program, table, PD_STAGE, ignore_feed=True).ok
    assert "the programmed feed is 10 mm/s" in precontour.verify(program, table, PD_STAGE).faults[0]


def test_sections_are_numbered_and_listed(tmp_path):
    result = precontour.optimize(EDGE / "machine-retract.nc", tmp_path / "job.csv", PD_STAGE)
    assert [path.name for path in result.outputs] == ["job.001.csv", "job.002.csv"]
    steps = result.run_list.read_text()
    assert steps.index("job.001.csv") < steps.index("G53") < steps.index("job.002.csv")
    with pytest.raises(precontour.NoResultError, match="makes 2 table"):
        precontour.verify(EDGE / "machine-retract.nc", result.outputs[:1], PD_STAGE)
    precontour.optimize(SQUARE, tmp_path / "job.pmc", PD_STAGE, format="pmac")
    assert result.run_list.exists()  # it still describes the tables beside it
    again = precontour.optimize(SQUARE, tmp_path / "job.csv", PD_STAGE)
    assert not result.run_list.exists()
    assert "job.001.csv" in again.warnings[-1]


@pytest.mark.parametrize(
    ("text", "options", "status", "words"),
    [
        ("G0 X0 Y0\nG1 X1 F100\n", [], 2, "--units"),
        ("G21\nG0 X0 Y0\nG1 X1.2.3 F100\n", [], 2, "line 3"),
        ("G21\nG0 X0 Y0\nG0 X5\n", [], 1, "nothing to optimize"),
        ("G21\nG0 X0 Y0\nG1 X1 F100\n", ["-f", "dxf"], 2, "unknown format"),
        ("G21\nG0 X0 Y0\nG1 X1 F100\n", ["--tolerance", "-1"], 2, "-1"),
        ("G21\nG0 X0 Y0\nG1 X1 F100\n", ["--weight", "speed=1"], 2, "deviation"),
        ("G21\nG0 X0 Y0\nG1 X1 F100\n", ["-m", "missing.toml"], 2, "missing.toml"),
    ],
)
def test_a_failure_leaves_the_earlier_output(text, options, status, words, tmp_path):
    (tmp_path / "in.nc").write_text(text)
    (tmp_path / "out.nc").write_text("earlier")
    done = run("optimize", "in.nc", "-o", "out.nc", *options, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (status, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "out.nc").read_text() == "earlier"
    assert names(tmp_path) == ["in.nc", "out.nc"]


@pytest.mark.parametrize(
    ("moves", "values", "words"),
    [
        ("G4 P300000\nG1 X1 F100", {}, "line 3: this dwell lasts 83.3 h"),
        ("G1 X1000 F1", {}, "limit of 50,000,000 rows"),
        ("G1 X10 F6000", {"max_velocity": 0.001}, "X needs 2.8 h .* max_velocity"),
        ("G1 X10 F6000", {"max_acceleration": 0.1}, "100 s to reach 10 mm/s .* max_acceleration"),
        ("G1 X10 F6000", {"max_jerk": 0.001}, "200 s to reach"),
        ("G1 X10 F6000", {"friction": 1e8}, "too stiff"),
        ("G1 X10 F6000", {"kv": -1e6}, "100 s away"),
        ("G1 X10 F6000", {"max_following_error": 1e-5}, "G-code needs 0.0002 mm"),
        ("G1 X10 F6000", {"kd": 0.001}, "all but unstable: its swing takes 2,000 s .* G-code"),
    ],
)
def test_a_job_that_would_run_away_is_refused(moves, values, words, tmp_path):
    axis = {"max_velocity": 2000, "max_acceleration": 2000, "kp": 10000, "kd": 140} | values
    lines = ["period = 0.001", "tolerance = 0.02", "[axis.x]"]
    machine = tmp_path / "machine.toml"
    machine.write_text("\n".join([*lines, *(f"{key} = {value}" for key, value in axis.items())]))
    output = tmp_path / ("out.nc" if "G-code" in words else "out.csv")
    with pytest.raises(precontour.InputError, match=words):
        precontour.optimize(f"G21\nG0 X0 Y0\n{moves}".splitlines(), output, machine)


def test_an_empty_table_is_called_so(tmp_path):
    (tmp_path / "out.csv").write_text("\n")
    with pytest.raises(precontour.InputError, match=r"out\.csv: the file is empty"):
        precontour.verify(SQUARE, tmp_path / "out.csv", PD_STAGE)


def test_the_placeholders_of_init_are_named_as_the_reason(tmp_path):
    run("init", "-o", tmp_path / "new.toml")
    result = precontour.optimize(SQUARE, tmp_path / "out.csv", tmp_path / "new.toml")
    assert "placeholder limits of `init` for X, Y, Z" in result.warnings[0]


def test_an_input_is_never_overwritten(tmp_path):
    program = tmp_path / "part.nc"
    program.write_bytes(SQUARE.read_bytes())
    assert run("optimize", program, "-o", tmp_path / "." / "part.nc").returncode == 2
    assert run("optimize", program, "--report", program).returncode == 2
    assert program.read_bytes() == SQUARE.read_bytes()


def test_an_axis_that_the_machine_lacks(tmp_path):
    machine = tmp_path / "flat.toml"
    machine.write_text(PD_STAGE.read_text().split("[axis.z]")[0])
    with pytest.raises(precontour.InputError, match=r"Add \[axis.z\]"):
        precontour.optimize(EDGE / "unknown-start.nc", tmp_path / "out.csv", machine)


def test_a_full_disk_loses_nothing(monkeypatch, tmp_path):
    def write(self, *_):
        self.path.write_text("t,x,y")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tables.Table, "written", write)
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(precontour.InputError, match="free space"):
        precontour.optimize(SQUARE, tmp_path / "out.csv", PD_STAGE)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_what_cannot_be_verified_is_not_written(monkeypatch, tmp_path):
    other = precontour.load_machine(CASCADE_MILL)
    rows = tables.table_rows
    monkeypatch.setattr(tables, "table_rows", lambda plan, _, *how: rows(plan, other, *how))
    monkeypatch.setattr(loop, "_MOST_ROUNDS", 2)
    with pytest.raises(precontour.NoResultError, match="no motion could be verified"):
        precontour.optimize(SQUARE, tmp_path / "out.csv", PD_STAGE)
    assert not list(tmp_path.iterdir())


def test_pygcode_lines_keep_their_digits_and_progress_rises_to_one(tmp_path):
    lines = [pygcode.Line(text) for text in ("G20 G90 G0 X0 Y0", "G1 X0.123456 F30")]
    seen = []
    precontour.optimize(lines, tmp_path / "out.csv", PD_STAGE, progress=seen.append)
    last = (tmp_path / "out.csv").read_text().splitlines()[-1]
    assert float(last.split(",")[1]) == pytest.approx(0.123456 * 25.4, abs=1e-6)
    assert seen == sorted(seen)
    assert seen[-1] == 1


def test_help_loads_no_numerical_library():
    check = "import sys, precontour.cli; print(sorted({'numpy', 'casadi'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "[]"


def test_converting_loads_no_library_that_only_calibration_or_drawing_needs():
    slow = {"scipy.signal", "scipy.optimize", "matplotlib", "distributed", "rich"}
    check = f"import sys, precontour.staging; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "[]"


def test_imports_run_one_way():
    root = Path(__file__).parents[1]
    for folder, allowed in (("core", {"core"}), ("gcode_io", {"core", "gcode_io"})):
        for source in (root / folder).rglob("*.py"):
            words = [line.split() for line in source.read_text(encoding="utf-8").splitlines()]
            used = {w[1] for w in words if w[:1] == ["from"] and w[1].startswith("precontour")}
            assert {name.partition(".")[2].split(".")[0] for name in used} <= allowed, source
