"""Ctrl-C, SIGTERM and SIGHUP end a command with nothing left behind."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
from command_support import COMMAND, MACHINE, contents, program, starting_with, wait_for, write

import precontour
from precontour.gcode_io import atomic

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# It takes many times longer to convert than any test waits, so no command ends by itself.
ZIGZAG = "G21 G0 X0 Y0\nF6000\n" + "".join(
    f"G1 X{i % 2 * 5} Y{i * 0.013 + i * i * 1e-7:.4f}\n" for i in range(150_000)
)
COMMANDS = [
    "optimize in/a.nc -o new/out.csv --jobs 2",
    "batch in -o out --jobs 2",
    "hook in-place in/a.nc --jobs 1",
    "optimize in/a.nc -o out.nc --solver ipopt --jobs 1 --report out.html",
    "hook linuxcnc in/a.nc --jobs 2",
]
CASES = 50 if os.environ.get("PRECONTOUR_THOROUGH") else 3


def heed_signals():
    """In a background job or under nohup some are ignored, and the command would honour that."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


def started(command, folder, environment=os.environ):
    """Once it has made its first file."""
    write(folder, {"in/a.nc": ZIGZAG, "in/b.nc": ZIGZAG, "tmp/keep": ""})
    process = subprocess.Popen(
        [*COMMAND, *command.split(), "-m", MACHINE],
        cwd=folder,
        env={**environment, "TMPDIR": str(folder / "tmp")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=heed_signals,
    )
    wait_for(lambda: len([*(folder / "tmp").iterdir()]) > 1)
    return process


def assert_ends_clean(process, folder):
    try:
        stdout, stderr = process.communicate(timeout=30)  # which waits for its workers too
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    before_the_work = b"FILTER_PROGRESS", b"warning: X was never", b"warning: Y was never"
    said = [line for line in stderr.splitlines() if not line.startswith(before_the_work)]
    assert (process.returncode, stdout, said) == (130, b"", [])
    left = contents(folder)
    left.pop("out/.precontour/lock", None)
    assert left == {"in/a.nc": ZIGZAG.encode(), "in/b.nc": ZIGZAG.encode(), "tmp/keep": b""}
    assert [path.name for path in folder.glob("tmp/*")] == ["keep"]
    assert not (folder / "new").exists()


@pytest.mark.parametrize("seed", range(CASES))
def test_an_interrupt_at_any_moment_leaves_nothing(seed, tmp_path, record_property):
    chance = random.Random(seed)
    process = started(COMMANDS[seed % len(COMMANDS)], tmp_path)
    time.sleep(chance.uniform(0, 3))
    send = chance.choice([os.kill, os.killpg])  # a terminal signals the workers too
    send(process.pid, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP][seed % 3])
    sent = time.monotonic()
    assert_ends_clean(process, tmp_path)
    record_property("seconds", time.monotonic() - sent)


def test_a_library_that_never_returns_cannot_hold_it_up(tmp_path):
    stuck = """
import ctypes, os, sys
def hang(event, arguments):
    if event == "open" and str(arguments[0]).endswith("a.nc"):
        os.mkdir("../stuck")
        library = ctypes.CDLL(None)
        mutex = ctypes.create_string_buffer(64)
        library.pthread_mutex_lock(mutex), library.pthread_mutex_lock(mutex)
sys.addaudithook(hang)
"""
    environment = starting_with(stuck, tmp_path / "site")
    process = started("optimize in/a.nc -o out.nc", tmp_path / "work", environment)
    wait_for((tmp_path / "stuck").exists)
    time.sleep(0.2)
    process.terminate()
    assert_ends_clean(process, tmp_path / "work")


def test_the_api_raises_a_ctrl_c_that_a_library_has_swallowed(tmp_path):
    def swallowing(_):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            precontour.optimize(program().splitlines(), tmp_path / "out.csv", progress=swallowing)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert contents(tmp_path) == {}


def test_an_interrupt_between_two_renames_mixes_no_results(tmp_path, monkeypatch):
    def interrupted(draft, target):
        monkeypatch.undo()
        draft.replace(target)
        raise KeyboardInterrupt

    write(tmp_path, {"a": "old", "b": "old"})
    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), atomic.drafting(tmp_path / "a") as drafts:
        for name in "ab":
            drafts.add(tmp_path / name).write_text("new")
    assert contents(tmp_path) == {"a": b"new", "b": b"new"}
