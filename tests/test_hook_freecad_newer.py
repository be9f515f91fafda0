"""The hook in a FreeCAD that has posts which are classes and, if it is new enough, Machines."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from command_support import MACHINE, run, write

OURS = "precontour_linuxcnc"
# The Job's post, its arguments, and the post of its Machine.
POSTS = {
    "script": [OURS, "", ""],
    "script-inches": [OURS, "--inches", ""],
    "class": ["A_CLASS", "", ""],
    "class-inches": ["A_CLASS", "--inches", ""],
    "refused": ["A_CLASS", "--preamble 'G1 X1 X2'", ""],
    "machine": [OURS, "", f"{OURS}_machine"],
    "bypass": [OURS, "", "linuxcnc"],
    "wrong-kind": [OURS, "", OURS],
    "only-a-script": [OURS, "", "precontour_fanuc_machine"],
}


@pytest.fixture(scope="module")
def posted(tmp_path_factory):
    """Gives, for a name of POSTS, the program that was written and the errors that were shown."""
    if not (freecad := os.environ.get("PRECONTOUR_FREECAD")):
        pytest.skip("PRECONTOUR_FREECAD does not name the freecadcmd of FreeCAD 1.1 or later")
    home = tmp_path_factory.mktemp("freecad")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "FREECAD_"))}
    environment["HOME"] = str(home)
    folder = write(home / "job", {"posts.json": json.dumps(POSTS)})
    how = {"cwd": folder, "env": environment, "stdin": subprocess.DEVNULL, "timeout": 240}
    subprocess.run([freecad, "-c", "pass"], **how)  # makes this version's folders
    for stock in ("linuxcnc", "generic", "refactored_linuxcnc", "fanuc"):
        done = run("hook", "freecad", "-m", MACHINE, "--post", stock, env=environment)
        assert done.returncode == 0
    subprocess.run([freecad, Path(__file__).with_name("freecad_job_newer.py")], **how)
    said = json.loads((folder / "said.json").read_text())

    def outcome(name):
        if name not in said:
            pytest.skip("this FreeCAD has no Machines")
        return "".join(path.read_text() for path in folder.glob(f"{name}.*")), " ".join(said[name])

    return outcome


@pytest.mark.parametrize("name", ["script", "script-inches", "class", "class-inches", "machine"])
def test_a_job_is_optimized(posted, name):
    text, errors = posted(name)
    assert "(precontour lines" in text and not errors
    if "inches" in name:
        assert re.search(r"^G0 Z0\.\d{6}\b", text, re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("refused", "two X words"),
        ("wrong-kind", f"Choose {OURS}_machine"),
        ("only-a-script", "no fanuc post for a Machine"),
    ],
)
def test_a_failure_writes_nothing(posted, name, cause):
    text, errors = posted(name)
    assert not text and cause in errors


def test_a_bypass_is_reported(posted):
    text, errors = posted("bypass")
    assert text and "(precontour lines" not in text and "NOT optimized" in errors
