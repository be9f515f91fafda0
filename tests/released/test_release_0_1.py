"""What users stored with release 0.1.0 still opens."""

import shutil
from pathlib import Path

import pytest
from public_names import FILES, log_run, run

import precontour


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))


def test_machine_files_mean_what_they_did():
    fitted, started = (precontour.load_machine(FILES / f"{n}.toml") for n in ("fitted", "started"))
    assert (fitted.name, fitted.period, fitted.tolerance) == ("stage", 0.001, 0.02)
    assert (fitted.margin, fitted.controller.kind) == (0.00097, "linuxcnc")
    assert (fitted.axes["y"].loop.kp, fitted.axes["y"].loop.kd) == (11000.1, 140.015)
    assert (started.axes["z"].max_velocity, started.axes["z"].loop) == (10, None)


@pytest.mark.parametrize(
    ("name", "seconds", "error"),
    [
        ("part.csv", 0.291, 0.018384),
        ("part.hal", 0.291, 0.018384),
        ("part.pvt", 0.293, 0.018366),
        ("part.pmc", 0.293, 0.018366),
        ("part.zaber.csv", 0.293, 0.018366),
    ],
)
def test_tables_verify_with_the_figures_that_were_stated(stored, name, seconds, error):
    result = precontour.verify("programs/part.nc", f"tables/{name}", "fitted.toml")
    assert result.faults == ()
    assert result.cycle_time_s == pytest.approx(seconds)
    assert result.max_error_mm == pytest.approx(error, abs=1e-4)


@pytest.mark.parametrize(("name", "machine"), [("linuxcnc", "fitted"), ("grbl", "fitted-grbl")])
def test_gcode_verifies(stored, name, machine):
    result = precontour.verify("programs/part.nc", f"gcode/{name}.nc", f"{machine}.toml")
    assert result.faults == ()
    assert result.optimized_share == 1
    assert 0.01 < result.max_error_mm < 0.02


def test_gcode_is_not_optimized_twice(stored):
    with pytest.raises(precontour.PrecontourError, match="precontour"):
        precontour.optimize("gcode/linuxcnc.nc", "twice.nc", "fitted.toml")


def test_the_tables_of_a_batch_verify(stored):
    tables = sorted(Path("batch").glob("paused.00?.csv"))
    assert precontour.verify("programs/paused.nc", tables, "fitted.toml").faults == ()


def test_a_batch_takes_up_its_folder(stored):
    """An earlier release's results are made again: this one checks more."""
    before = sorted(Path("batch").rglob("*"))
    first = run("batch programs/paused.nc -m fitted.toml -f pt -o batch --jobs 1")
    assert [file["status"] for file in first["files"]] == ["converted"]
    assert "not in this batch: part.nc" in first["warnings"][0]  # so its record was read
    assert sorted(Path("batch").rglob("*")) == before  # nothing was set aside as a stranger's
    assert Path("batch/part.csv").read_bytes() == (FILES / "batch/part.csv").read_bytes()
    again = run("batch programs/paused.nc -m fitted.toml -f pt -o batch --jobs 1")
    assert [file["status"] for file in again["files"]] == ["up to date"]


def test_a_learned_table_verifies_on_its_target(stored):
    assert precontour.verify("programs/part.nc", "learned/part.csv", "fitted.toml").faults == ()
    Path("learned/part.csv.target").unlink()
    assert not precontour.verify("programs/part.nc", "learned/part.csv", "fitted.toml").ok


def test_learning_goes_on_from_its_target(stored):
    log_run("learned/part.csv", "run.log", 0.8)
    result = run("learn programs/part.nc learned/part.csv run.log -m fitted.toml -o next.csv")
    assert result["round"] == 2
    assert result["measured"]["max_error_mm"] < 0.02
