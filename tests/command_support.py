"""Running the command line as a user does, on small programs."""

import os
import subprocess
import sys
import time
from pathlib import Path

MACHINE = Path(__file__).parents[1] / "examples/machines/pd-stage.toml"
COMMAND = [sys.executable, "-m", "precontour"]
BROKEN = "G21 G90\nG0 X0 Y0\nG2 X10 Y0 R1 F600\nM2\n"  # the arc of line 3 is impossible

# Ends any worker that starts on a program named poison, the way a crash in a library would.
POISON = """
import os, sys
sys.addaudithook(lambda event, a: event == "open" and ".poison." in str(a[0]) and os._exit(9))
"""


def program(length=3, sections=1):
    """Each pause ends a table."""
    cuts = "M0\n".join(f"G1 X{length} Y{n} F6000\nX0\n" for n in range(sections))
    return f"G21 G90 G17\nG0 X0 Y0\n{cuts}M2\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
    return folder


def run(*arguments, stdin=b"", **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], input=stdin, capture_output=True, timeout=120, **options
    )
    done.stderr = done.stderr.decode(errors="replace")
    assert "Traceback" not in done.stderr, done.stderr
    return done


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def starting_with(code, folder):
    """An environment in which every Python process first runs `code`."""
    paths = [str(write(folder, {"sitecustomize.py": code})), os.environ.get("PYTHONPATH")]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
