import subprocess
import sys
from pathlib import Path

from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(script, *options):
    command = [sys.executable, EXAMPLES / script, *options]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=300).stdout


def test_the_picture_is_drawn_and_small(tmp_path):
    run("picture.py", "-o", tmp_path / "picture.png")
    assert imread(tmp_path / "picture.png").std() > 0.05
    assert (tmp_path / "picture.png").stat().st_size < 150_000


def test_on_replay_only_our_reference_holds_the_tolerance(tmp_path):
    printed = run("paper_comparison.py", "-o", tmp_path / "new", "--tolerances", "20")
    rows = [line.split("|") for line in printed.splitlines() if "spiral |" in line]
    held = [(row[3].strip(), float(row[-2]) <= 20) for row in rows]
    assert held == [("paper", False), ("precontour", True)] * 2
    for name in ("paper-replay.png", "paper-sweep.png"):
        assert imread(tmp_path / "new" / name).std() > 0.05
