"""What users stored with release 0.2.0 still opens."""

import re
import shutil
from dataclasses import replace
from functools import reduce
from pathlib import Path
from tomllib import loads

import pytest
from public_names import log_run, run

import precontour

FILES = Path(__file__).with_name("0.2.0")
LASER = Path("gcode/laser.belt-laser.nc")


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))


def differences(stated, value):
    """Of a machine file's values from those of the machine that was read."""
    if isinstance(stated, list):
        return [key for pair in zip(stated, value, strict=True) for key in differences(*pair)]
    if not isinstance(stated, dict):
        return [] if stated == value else [(stated, value)]
    owners = (value, getattr(value, "loop", None))
    return [
        found
        for key, inner in stated.items()
        for found in differences(
            inner, reduce(lambda known, owner: getattr(owner, key, known), owners, None)
        )
    ]


@pytest.mark.parametrize("name", ["every-key", "started", "belt-laser"])
def test_machine_files_mean_what_they_did(name):
    path = Path(f"machines/{name}.toml")
    stated, machine = loads(path.read_text("utf-8")), precontour.load_machine(path)
    del stated["version"]
    for axis, table in stated.pop("axis").items():
        assert differences(table, machine.axes[axis]) == []
    assert differences(stated, machine) == []


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("csv", 0.291), ("hal", 0.291), ("pvt", 0.293), ("pmc", 0.293), ("zaber.csv", 0.293)],
)
def test_tables_verify_with_the_figures_that_were_stated(name, seconds):
    result = precontour.verify("programs/part.nc", f"tables/part.{name}", "fitted.toml")
    assert result.faults == ()
    assert result.cycle_time_s == pytest.approx(seconds)
    assert result.max_error_mm == pytest.approx(0.01837, abs=1e-4)


def test_the_tables_of_a_laser_job_verify():
    tables = sorted(Path("tables").glob("laser.*.csv"))
    result = precontour.verify("programs/laser.nc", tables, "machines/belt-laser.toml")
    assert result.faults == ()
    assert result.cycle_time_s == pytest.approx(0.456)


def with_ideal_board(path):
    """As that release took the grbl family: with a full queue, and never behind."""
    machine = precontour.load_machine(path)
    if machine.controller.kind not in ("grbl", "grblhal", "fluidnc"):
        return machine
    return replace(machine, controller=replace(machine.controller, sender="card", block_time=0))


@pytest.mark.parametrize(
    "output", sorted({path.name for path in FILES.glob("gcode/*")} - {LASER.name})
)
def test_gcode_verifies(output):
    """Its times are not pinned: they now count what happens between the cuts."""
    program, machine, _ = output.split(".")
    machine = "fitted.toml" if machine == "linuxcnc" else f"machines/{machine}.toml"
    (source,) = Path("programs").glob(f"{program}.*")
    result = precontour.verify(source, f"gcode/{output}", with_ideal_board(machine))
    assert result.faults == ()
    assert result.optimized_share > 0.5
    assert bool(result.kept_share) == (program == "kept")
    assert result.tolerance_mm / 4 < result.max_error_mm <= result.tolerance_mm
    with pytest.raises(precontour.PrecontourError, match="compensated twice"):
        precontour.optimize(f"gcode/{output}", "twice.nc", machine)


def faulty_lines(machine):
    faults = precontour.verify("programs/laser.nc", LASER, machine).faults
    return {int(re.search(r"line (\d+)", fault)[1]) for fault in faults}


def test_a_cut_that_was_kept_after_a_rapid_is_found_out():
    """That release checked it from rest. The independent judge plays it 338 um off."""
    machine = with_ideal_board("machines/belt-laser.toml")
    assert faulty_lines(machine) == {9}
    result = precontour.verify("programs/laser.nc", LASER, machine)
    assert result.max_error_mm == pytest.approx(0.338, rel=0.05)


def test_gcode_that_was_edited_does_not_verify():
    LASER.write_bytes(LASER.read_bytes().replace(b"X1.0125 Y0.5 ", b"X1.0125 Y0.9 "))
    assert 6 in faulty_lines(with_ideal_board("machines/belt-laser.toml"))


def test_a_batch_takes_up_its_folder():
    tables = sorted(Path("batch").glob("paused.00?.csv"))
    assert precontour.verify("programs/paused.nc", tables, "fitted.toml").faults == ()
    before = sorted(Path("batch").rglob("*"))
    done = run("batch programs/paused.nc -m fitted.toml -f pt -o batch --jobs 1")
    assert [file["status"] for file in done["files"]] == ["converted"]
    assert "not in this batch: part.nc" in done["warnings"][0]  # so its record was read
    assert sorted(Path("batch").rglob("*")) == before  # nothing was set aside as a stranger's


def test_learning_goes_on_from_its_target():
    assert precontour.verify("programs/part.nc", "learned/part.csv", "fitted.toml").faults == ()
    log_run("learned/part.csv", "run.log", 0.8)
    result = run("learn programs/part.nc learned/part.csv run.log -m fitted.toml -o next.csv")
    assert result["round"] == 2
    assert result["measured"]["max_error_mm"] < 0.02
