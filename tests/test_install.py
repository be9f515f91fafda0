"""Installed away from the checkout, the package is whole."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.skipif(
    not (os.environ.get("CI") and shutil.which("git") and (ROOT / ".git").exists()),
    reason="builds the committed project, which needs Git and a package index; set CI=true",
)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_example_runs(source, tmp_path):
    def pip(*words):
        subprocess.run([sys.executable, "-m", "pip", *words, "-q", "--no-deps"], check=True)

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        pip("wheel", package, "-w", tmp_path)
        package = next(tmp_path.glob("*.whl"))
    pip("install", package, "--target", tmp_path / "site")

    installed = {path.name for path in (tmp_path / "site" / "precontour").rglob("*")}
    tracked = subprocess.check_output(
        ["git", "ls-files", "core", "gcode_io", "plugin"], cwd=ROOT, text=True
    )
    assert {Path(name).name for name in tracked.splitlines()} <= installed

    script = "import precontour.cli as cli; print(cli.__file__); cli.main()"
    words = [
        "optimize",
        ROOT / "examples/shapes/star.nc",
        "-o",
        "star.csv",
        "--report",
        "star.html",
    ]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output(
        [sys.executable, "-c", script, *words], cwd=tmp_path, env=environment, text=True
    )
    assert printed.startswith(str(tmp_path / "site"))
    assert "verified" in printed
    words = ["optimize", ROOT / "examples/jobs/lettering.nc", "-o", "lettering.nc"]
    command = [
        sys.executable,
        "-c",
        script,
        *words,
        "-m",
        ROOT / "examples/machines/belt-laser.toml",
    ]
    assert "verified" in subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
