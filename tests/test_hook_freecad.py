import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from command_support import MACHINE, contents, program, run, write

import precontour
from precontour.hooks.freecad import install
from precontour.hooks.freecad_folders import macro_folders

AWKWARD = "my 'mill' é铣 $HOME {0}" + ("" if sys.platform == "win32" else ' "a"\\n')
# The header holds the time of day, so two runs of a post agree only without it.
POSTS = {
    "stock.nc": ["linuxcnc", "--no-header --precision 6"],
    "inches.nc": ["precontour_linuxcnc", "--inches"],
    "optimized.nc": ["precontour_linuxcnc", "--no-header"],
    "returned.nc": ["precontour_linuxcnc", "--no-header"],
    "stock-grbl.nc": ["grbl", "--no-header --precision 6"],
    "grbl.nc": ["precontour_grbl", "--no-header"],
    "refused.nc": ["precontour_linuxcnc", "--preamble 'G1 X1 X2'"],
    "argument.nc": ["precontour_linuxcnc", "--no-such-argument"],
    "unknown.nc": ["precontour_nothing", ""],
    "moved.nc": ["moved", ""],
}


@pytest.fixture(scope="module")
def posted(tmp_path_factory):
    """The folder in which a headless FreeCAD has run POSTS."""
    freecad = shutil.which("freecadcmd")
    if not freecad or sys.platform != "linux":
        pytest.skip("needs FreeCAD's freecadcmd, on Linux")
    home = tmp_path_factory.mktemp("freecad")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "FREECAD_"))}
    environment["HOME"] = str(home)
    write(home, dict.fromkeys([f"{AWKWARD}.toml", "gone.toml"], MACHINE.read_text()))
    installs = [["-m", f"{AWKWARD}.toml", "--post", s] for s in ("linuxcnc", "grbl", "nothing")]
    for arguments in (*installs, ["-m", "gone.toml", "--name", "moved"]):
        assert run("hook", "freecad", *arguments, cwd=home, env=environment).returncode == 0
    (home / "gone.toml").unlink()
    install([], "any", "linuxcnc", [], add_ons=[home / ".local/share/FreeCAD/Mod"])
    # Neither FreeCAD's module path nor its working folder may reach our Python.
    trap = {"precontour.py": "raise SystemExit('the wrong module')"}
    folder = write(home / "job", {"posts.json": json.dumps(POSTS), "refused.nc": "earlier", **trap})
    done = subprocess.run(
        [freecad, Path(__file__).with_name("freecad_job.py")],
        cwd=folder,
        env={**environment, "PYTHONPATH": str(folder), "LC_ALL": "C"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=240,
    )
    assert (folder / "errors.json").exists(), done.stdout + done.stderr
    return folder


@pytest.mark.parametrize(
    ("stock", "output"),
    [("stock.nc", "optimized.nc"), ("stock.nc", "returned.nc"), ("stock-grbl.nc", "grbl.nc")],
)
def test_a_job_becomes_verified_gcode(posted, stock, output):
    assert (posted / output).exists(), (posted / "errors.json").read_text()
    assert "(precontour lines" in (posted / output).read_text()
    result = precontour.verify(posted / stock, posted / output, MACHINE)
    assert result.ok
    assert result.optimized_share > 0.9


def test_arguments_reach_the_stock_post_and_do_not_linger(posted):
    assert "G20" in (posted / "inches.nc").read_text()
    assert "G20" not in (posted / "optimized.nc").read_text()


def test_inches_keep_their_precision(posted):
    assert re.search(r"^G0 Z0\.\d{6}\b", (posted / "inches.nc").read_text(), re.MULTILINE)


def test_a_bypass_is_reported_once_freecad_has_a_job(posted):
    """FreeCAD starts the guard, on a stand-in for the factory of the versions with Machines."""
    said = json.loads((posted / "bypass.json").read_text())
    assert said["precontour_linuxcnc_machine"] == []
    assert "NOT optimized. Choose precontour_linuxcnc_machine" in said["linuxcnc"][0]


CLASS_POST = f"""
class Acme:
    tooltipArgs, sent = "--precision", []

    def __init__(self, job):
        self._job = job

    def export(self):
        return [("a", f"({{self._job.PostProcessorArgs}})\\n" + {program()!r}), ("b", None)]

    def export2(self):
        self.remote_post([("a", {program()!r})])
        return [("a", {program()!r})]

    def remote_post(self, sections):
        self.sent.append(sections)
"""


def test_a_post_that_is_a_class(tmp_path, monkeypatch):
    """The stand-in has the methods through which FreeCAD 1.x runs a post."""
    console = SimpleNamespace(PrintWarning=print, PrintMessage=print)
    monkeypatch.setitem(sys.modules, "FreeCAD", SimpleNamespace(Console=console))
    write(tmp_path, {"acme_post.py": CLASS_POST})
    options = [f"--machine={MACHINE}"]
    plain, machine = (runpy.run_path(str(p)) for p in install([tmp_path], "my", "acme", options))
    assert (plain.get("POST_TYPE"), machine["POST_TYPE"]) == (None, "machine")
    job = SimpleNamespace(PostProcessorArgs="--own")
    (_, text), empty = plain["My"](job).export()
    assert ("(precontour lines" in text, "(--precision 6 --own)" in text) == (True, True)
    assert (empty, job.PostProcessorArgs) == (("b", None), "--own")
    post = machine["My_Machine"](job)
    sections = post.export2()
    assert "(precontour lines" in sections[0][1]
    assert post.sent == [sections]


def test_freecad_gets_each_error_and_no_program(posted):
    errors = json.loads((posted / "errors.json").read_text())
    assert errors.keys() == {"refused.nc", "argument.nc", "unknown.nc", "moved.nc"}
    assert "the output of the linuxcnc post, line 5" in errors["refused.nc"]
    assert "--no-such-argument" in errors["argument.nc"]
    assert "no post named nothing" in errors["unknown.nc"]
    assert "gone.toml" in errors["moved.nc"]
    left = {name: data for name, data in contents(posted).items() if name in errors}
    assert left == {"refused.nc": b"earlier"}


def test_options_reach_the_post_as_text(tmp_path):
    machine = write(tmp_path, {f"{AWKWARD}.toml": MACHINE.read_text()}) / f"{AWKWARD}.toml"
    options = ["--tolerance=5um", "--units=inch", "--jobs=1", "--ignore-feed", "--no-time-stamps"]
    assert run("hook", "freecad", "-m", machine, "--folder", tmp_path, *options).returncode == 0
    command = runpy.run_path(str(tmp_path / "precontour_linuxcnc_post.py"))["COMMAND"]
    assert Path(command[0]).is_absolute()
    assert command[-6:] == [f"--machine={machine}", *options]


def test_only_our_own_post_is_replaced(tmp_path):
    write(tmp_path, {"b/mine_post.py": "print('mine')"})
    with pytest.raises(precontour.InputError, match="did not write it"):
        install([tmp_path / "a", tmp_path / "b"], "mine", "grbl", [])
    assert contents(tmp_path) == {"b/mine_post.py": b"print('mine')"}
    for stock in ("grbl", "fanuc"):
        post, _ = install([tmp_path], "ours", stock, [])
        assert runpy.run_path(str(post))["STOCK"] == stock


@pytest.mark.parametrize(
    ("platform", "data", "settings"),
    [
        ("linux", ".local/share", ".config"),
        ("darwin", "Library/Application Support", "Library/Preferences"),
        ("win32", "AppData/Roaming", "AppData/Roaming"),
    ],
)
def test_macro_folders(tmp_path, monkeypatch, platform, data, settings):
    chosen = f"""<FCParameters><FCParamGroup Name="Preferences"><FCParamGroup Name="Macro">
        <FCText Name="MacroPath">{tmp_path}/mine</FCText></FCParamGroup></FCParamGroup>
        </FCParameters>"""
    files = {f"{data}/FreeCAD/{version}/file": "" for version in ("v1-1", "v1-2")}
    write(tmp_path, {**files, f"{settings}/FreeCAD/v1-2/user.cfg": chosen})
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", {})
        patch.setattr(Path, "home", lambda: tmp_path)
        patch.setattr(sys, "platform", platform)
        found = macro_folders()
    root = tmp_path / data / "FreeCAD"
    assert found == [root / "Macro", root / "v1-1/Macro", tmp_path / "mine"]
