import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from command_support import (
    BROKEN,
    COMMAND,
    MACHINE,
    POISON,
    contents,
    program,
    run,
    starting_with,
    wait_for,
    write,
)

import precontour
from precontour.batch.lock import locked


def batch(root, *options, **how):
    done = run("batch", "in", "-o", "out", "-m", MACHINE, "--json", *options, cwd=root, **how)
    files = {file["program"]: file for file in json.loads(done.stdout)["files"]}
    assert done.returncode == (0 if all(file["ok"] for file in files.values()) else 1)
    return files


def statuses(files):
    return {name: file["status"] for name, file in files.items()}


def stamps(folder):
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob("*")}


def test_a_broken_file_costs_only_itself_and_a_rerun_rewrites_nothing(tmp_path):
    write(tmp_path / "in", {"=1+1.nc": program(3), "sub/é b.NGC": program(4), "sub/bad.nc": BROKEN})
    files, out = batch(tmp_path), tmp_path / "out"
    assert list(statuses(files).values()) == ["converted", "failed", "converted"]
    assert files["sub/bad.nc"]["error"].startswith("sub/bad.nc, line 3: ")
    direct = precontour.optimize(tmp_path / "in/sub/é b.NGC", tmp_path / "direct.nc", MACHINE)
    assert (out / "sub/é b.NGC").read_bytes() == (tmp_path / "direct.nc").read_bytes()

    with (out / "precontour-summary.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["program"] for row in rows] == ["'=1+1.nc", "sub/bad.nc", "sub/é b.NGC"]
    assert rows[0]["outputs"] == "'=1+1.nc"
    assert float(rows[2]["cycle_time_s"]) == direct.cycle_time_s
    assert float(rows[2]["baseline_max_error_mm"]) == direct.baseline.max_error_mm
    written = json.loads((out / "precontour-summary.json").read_bytes())["files"][2]
    assert (written["outputs"], written["max_error_mm"]) == (["sub/é b.NGC"], direct.max_error_mm)

    before = stamps(out)
    os.utime(tmp_path / "in/=1+1.nc")
    again = run("batch", tmp_path / "in", "-o", out, "-m", MACHINE, "--jobs", 1)
    assert (again.returncode, stamps(out)) == (1, before)
    assert f"{direct.cycle_time_s:.3f}".encode() in again.stdout
    assert b"0 converted, 2 up to date, 1 failed" in again.stdout


def test_a_change_of_program_or_output_is_converted_again(tmp_path):
    write(tmp_path / "in", {f"{name}.nc": program() for name in "abcd"})
    batch(tmp_path)
    good = (tmp_path / "out/a.nc").read_bytes()
    write(tmp_path, {"in/b.nc": program(4), "out/c.nc": "edited"})
    (tmp_path / "out/d.nc").unlink()
    assert list(statuses(batch(tmp_path)).values()) == ["up to date", *["converted"] * 3]
    same = [(tmp_path / f"out/{name}.nc").read_bytes() == good for name in "abcd"]
    assert same == [True, False, True, True]


def test_outdated_tables_cannot_be_taken_for_current(tmp_path):
    def after(text):
        write(tmp_path, {"in/p.nc": text})
        batch(tmp_path, "-f", "pt")
        return sorted(path.name for path in (tmp_path / "out").glob("p.*"))

    assert after(program(sections=3)) == ["p.001.csv", "p.002.csv", "p.003.csv", "p.steps.txt"]
    assert after(program(sections=2)) == ["p.001.csv", "p.002.csv", "p.steps.txt"]
    assert after(BROKEN) == ["p.001.csv.stale", "p.002.csv.stale", "p.steps.txt.stale"]
    before = stamps(tmp_path / "out")
    after(BROKEN)
    assert stamps(tmp_path / "out") == before
    assert after(program()) == ["p.csv"]


def test_a_crash_costs_only_the_file_that_caused_it(tmp_path):
    write(tmp_path / "in", {"a.nc": program(), "poison.nc": program(10), "z.nc": program()})
    files = batch(tmp_path, "--jobs", 2, env=starting_with(POISON, tmp_path / "site"))
    assert statuses(files) == {"a.nc": "converted", "poison.nc": "failed", "z.nc": "converted"}
    assert "worker died" in files["poison.nc"]["error"]


def test_a_worker_that_dies_once_costs_nothing(tmp_path):
    write(tmp_path, {"in/poison.nc": program(), "once": ""})
    once = POISON.replace(
        "os._exit(9)", "os.path.exists('once') and (os.remove('once'), os._exit(9))"
    )
    assert batch(tmp_path, env=starting_with(once, tmp_path / "site"))["poison.nc"]["ok"]
    assert not (tmp_path / "once").exists()


def test_killed_half_way_it_resumes(tmp_path):
    write(tmp_path / "in", {f"{n}.nc": program(n, sections=3) for n in range(2, 8)})
    scratch, out = tmp_path / "scratch", tmp_path / "out"
    scratch.mkdir()
    environment = {**os.environ, "TMPDIR": str(scratch)}
    arguments = ["batch", "in", "-m", MACHINE, "--jobs", "1", "-o"]
    with subprocess.Popen([*COMMAND, *arguments, "out"], cwd=tmp_path, env=environment) as process:
        try:
            wait_for((out / "3.nc").exists)
        finally:
            process.kill()
    left = {name: data for name, data in contents(out).items() if not name.startswith(".")}
    resumed = statuses(batch(tmp_path, env=environment))
    assert (resumed["2.nc"], resumed["7.nc"]) == ("up to date", "converted")
    run(*arguments, "whole", cwd=tmp_path)
    assert contents(out) == contents(tmp_path / "whole")
    assert left.items() <= contents(out).items()
    assert not list(scratch.iterdir())


def test_a_second_batch_on_one_folder_is_refused(tmp_path):
    write(tmp_path, {"in/a.nc": program(), "out/.precontour/lock": ""})
    with locked(tmp_path / "out/.precontour/lock", tmp_path):
        done = run("batch", "in", "-o", "out", cwd=tmp_path)
    assert (done.returncode, "another batch" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["in", "-o", "in"], "overwrite an input"),
        (["in", "missing.nc", "-o", "out"], "missing.nc: cannot read"),
        (["in", "-o", "in/a.nc"], "cannot write"),
        (["in", "-o", "out", "-f", "nothing"], "unknown format"),
        (["in", "-o", "out", "--scheduler", ""], "address is empty"),
    ],
)
def test_bad_usage_changes_nothing(tmp_path, arguments, cause):
    write(tmp_path, {"in/a.nc": program()})
    done = run("batch", *arguments, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (2, True)
    assert contents(tmp_path) == {"in/a.nc": program().encode()}


def test_scheduler_without_dask_says_what_to_install(tmp_path):
    write(tmp_path, {"a.nc": program()})
    without = starting_with("import sys; sys.modules['distributed'] = None", tmp_path / "site")
    done = run("batch", "a.nc", "-o", "out", "--scheduler", "unused", cwd=tmp_path, env=without)
    assert (done.returncode, "dask[distributed]" in done.stderr) == (2, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and named pipes")
def test_odd_entries_of_a_folder_fail_alone(tmp_path):
    folder = write(tmp_path / "in", {"a.nc": program()})
    os.mkfifo(folder / "pipe.nc")
    (folder / "loop").symlink_to(folder)
    (folder / "link.nc").symlink_to(Path("nowhere"))
    expected = {"a.nc": "converted", "link.nc": "failed", "pipe.nc": "failed"}
    assert statuses(batch(tmp_path)) == expected
