import re
import shutil
import subprocess
import sys

import pytest
from command_support import BROKEN, MACHINE, contents, program, run, starting_with, write

import precontour
from precontour import api, staging
from precontour.hooks.in_place import rewrite

SETTINGS = staging.Settings(machine=precontour.load_machine(MACHINE))


def in_place(file, progress=None):
    return rewrite(file, staging.Task(file.read_bytes(), str(file), SETTINGS), progress)


def optimized(folder, data, **options):
    (folder / "direct.nc").write_bytes(data)
    precontour.optimize(folder / "direct.nc", folder / "direct.out", MACHINE, **options)
    return (folder / "direct.out").read_bytes()


def test_pipe_writes_the_bytes_of_optimize_and_nothing_else(tmp_path):
    data = b"(Fr\xe4ser)\r\n" + program().replace("G21 ", "").replace("\n", "\r\n").encode()
    noisy = (
        "import os, sys\nsys.addaudithook(lambda e, a: e == 'open' and "
        "'precontour-draft' in str(a[0]) and os.write(1, b'a library prints'))"
    )
    options = ["--units", "mm", "--tolerance", "50um", "--ignore-feed", "--no-time-stamps"]
    environment = starting_with(noisy, tmp_path / "site")
    done = run("hook", "pipe", "-m", MACHINE, *options, stdin=data, env=environment)
    same = {"units": "mm", "tolerance": 0.05, "ignore_feed": True, "time_stamps": False}
    assert (done.returncode, done.stdout) == (0, optimized(tmp_path, data, **same))
    assert b"(Fr\xe4ser)\r\n" in done.stdout
    assert "a library prints" in done.stderr


def test_the_linuxcnc_filter_shows_progress(tmp_path):
    write(tmp_path, {"it's a part.nc": program()})
    done = run("hook", "linuxcnc", "-m", MACHINE, tmp_path / "it's a part.nc")
    text = re.sub(rb"\(MSG,precontour: .*\n", b"", done.stdout)  # that the gains are not measured
    assert (done.returncode, text) == (0, optimized(tmp_path, program().encode()))
    steps = [int(n) for n in re.findall(r"^FILTER_PROGRESS=(\d+)\r?$", done.stderr, re.M)]
    assert (steps[0], steps[-1]) == (0, 100)
    assert steps == sorted(set(steps))


def test_linuxcnc_shows_the_operator_a_warning(tmp_path):
    if not shutil.which("rs274"):
        pytest.skip("needs LinuxCNC's rs274")
    write(tmp_path, {"part.nc": program()})
    run("init", "-o", "new.toml", cwd=tmp_path)
    done = run("hook", "linuxcnc", "-m", "new.toml", "part.nc", cwd=tmp_path)
    (tmp_path / "out.ngc").write_bytes(done.stdout)
    played = subprocess.check_output(["rs274", "-g", "out.ngc"], cwd=tmp_path, text=True)
    assert 'MESSAGE("precontour: the machine file still has the placeholder limits' in played
    assert precontour.verify(*(tmp_path / name for name in ("part.nc", "out.ngc", "new.toml"))).ok


@pytest.mark.parametrize("form", ["pipe", "linuxcnc", "in-place"])
def test_a_failure_names_the_users_file_and_leaves_nothing(tmp_path, form):
    write(tmp_path, {"bad.nc": BROKEN})
    file = [] if form == "pipe" else ["bad.nc"]
    done = run("hook", form, "-m", MACHINE, *file, stdin=BROKEN.encode(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, b"")
    assert f"error: {'bad.nc' if file else '<stdin>'}, line 3: " in done.stderr
    assert contents(tmp_path) == {"bad.nc": BROKEN.encode()}


@pytest.mark.parametrize("form", [["pipe"], ["freecad"], ["linuxcnc", "a"], ["in-place", "a"]])
def test_a_machine_is_required(form):
    done = run("hook", *form)
    assert (done.returncode, done.stdout) == (2, b"")
    assert "--machine" in done.stderr


def test_in_place_twice_refuses_and_loses_nothing(tmp_path):
    folder = write(tmp_path / "work", {"part.nc": program()})
    expected = {
        "part.nc": optimized(tmp_path, program().encode()),
        "part.nc.bak": program().encode(),
    }
    for status in (0, 2):
        done = run("hook", "in-place", "-m", MACHINE, folder / "part.nc")
        assert (done.returncode, done.stdout) == (status, b"")
        assert contents(folder) == expected


def test_in_place_keeps_each_different_original_once(tmp_path):
    backups = []
    for length in (3, 4, 3):
        write(tmp_path, {"part.nc": program(length)})
        backups.append(in_place(tmp_path / "part.nc")[1])
    assert [path.name for path in backups] == ["part.nc.bak", "part.nc.2.bak", "part.nc.bak"]
    assert [path.read_text() for path in backups] == [program(3), program(4), program(3)]


def test_in_place_spares_a_file_that_is_saved_again_meanwhile(tmp_path):
    write(tmp_path, {"part.nc": program(3)})
    with pytest.raises(precontour.InputError, match="changed while"):
        in_place(tmp_path / "part.nc", lambda _: write(tmp_path, {"part.nc": "new"}))
    assert contents(tmp_path) == {"part.nc": b"new"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_the_backup_of_a_private_file_is_private(tmp_path):
    (write(tmp_path, {"part.nc": program()}) / "part.nc").chmod(0o600)
    in_place(tmp_path / "part.nc")
    assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600, 0o600]


def test_a_bug_becomes_an_error_that_names_the_program(monkeypatch):
    monkeypatch.setattr(api, "optimize", lambda *_, **__: {}["key"])
    with pytest.raises(precontour.NoResultError, match=r"part\.nc: internal error: KeyError"):
        staging.produce(staging.Task(b"", "part.nc", SETTINGS))
