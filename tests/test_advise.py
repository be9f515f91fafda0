"""What `advise` names is typed in, and played by simulators that are not its own."""

import importlib
import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from log_support import linear_response, machine_file
from typer.testing import CliRunner

import precontour
from precontour.cli import app
from precontour.core.machine import Loop

LASER = Path(__file__).parents[1] / "examples/machines/belt-laser.toml"
CASCADE = "kp = 12000\nkd = 150\nkv = -150\ndelay = 0.0005"
CORNER = "G21 G90 G64 P0.2\nG0 X0 Y0\nG1 X4 F3000\nY3\nM2\n"


def advised(folder, program, machine, *options):
    (folder / "job.nc").write_text(program)
    words = "advise", folder / "job.nc", "-m", machine, "--jobs", 1, *options
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)


def by_name(done):
    return {option["name"]: option for option in json.loads(done.stdout)["options"]}


def strokes(seed):
    ends = np.random.default_rng(seed).uniform(0, 4, (4, 2)).round(1)
    moves = (f"G{n % 2} X{x} Y{y}{' S500 F6000' * (n % 2)}\n" for n, (x, y) in enumerate(ends))
    return f"G21 G90\nM4 S0\n{''.join(moves)}M5\nM2\n"


def test_the_lowered_acceleration_holds_on_a_second_model_of_grbl(tmp_path, shared, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.syspath_prepend(shared / "tools")
    judge, program, new = importlib.import_module("job_judge"), strokes(1), tmp_path / "new.toml"
    done = advised(tmp_path, program, LASER, "--json", "-o", new, "--take", "acceleration")
    options, machine = by_name(done), tomllib.loads(new.read_text())
    typed = dict(line.split("=") for line in options["acceleration"]["settings"])
    for number, axis in enumerate(machine["axis"].values(), 120):
        assert axis["max_acceleration"] == float(typed.get(f"${number}", 5000)) <= 5000
    verdict = judge.measure(program, program, machine)
    assert verdict["holds"] and not options["original"]["holds"]
    assert options["acceleration"]["cycle_time_s"] == pytest.approx(verdict["time_s"], rel=0.03)
    assert json.loads(done.stdout)["best"] != "table"  # grbl plays none
    assert options["gcode"]["override_errors_mm"]["50"] > options["gcode"]["max_error_mm"]


def test_corexy_gets_one_acceleration_for_its_two_motors(tmp_path):
    machine = tmp_path / "corexy.toml"
    machine.write_text(LASER.read_text().replace('"grbl"', '"grblhal"\nkinematics = "corexy"'))
    found = by_name(advised(tmp_path, strokes(2), machine, "--json"))["acceleration"]
    assert found["holds"]
    assert found["max_acceleration"]["x"] == found["max_acceleration"]["y"] < 5000


def test_the_gains_that_are_typed_make_a_sampled_pid_follow(tmp_path):
    """LinuxCNC's law: P sees the command before, and the other terms its latest differences."""
    p, d, step = 12000, 130, 0.001

    def pid(command, ff1, ff2):
        speed, position = 0.0, np.zeros(len(command))
        for k in range(2, len(command) - 1):
            earlier, rate = np.diff(command[k - 2 : k + 1]) / step
            push = p * (command[k - 1] - position[k]) + d * (rate - speed)
            speed += (push + ff1 * rate) * step + ff2 * (rate - earlier)
            position[k + 1] = position[k] + speed * step
        return position

    # What `identify` finds for this loop with FF1 = -D.
    loop = "kp = 12895\nkd = 139.25\nkv = -139.25\ndelay = 0.001035"
    machine = machine_file(tmp_path, settings=loop, top='controller.kind = "linuxcnc"')
    lines = "\n".join(
        by_name(advised(tmp_path, CORNER, machine, "--json"))["feedforward"]["settings"]
    )
    ff1, ff2 = (p * float(share) for share in re.findall(r"of X \+= (\S+) \* P", lines))
    circle = 10 * (1 - np.exp(13j * np.arange(1500) * step))  # 1,700 mm/s²
    tool = pid(circle.real, ff1 - d, ff2) + 1j * pid(circle.imag, ff1 - d, ff2)
    assert np.abs(np.abs(tool[500:] - 10) - 10).max() < 0.001


def test_the_written_file_has_the_feedforward_and_nothing_else_changes(tmp_path):
    machine, new = machine_file(tmp_path, settings=f"{CASCADE}  # measured"), tmp_path / "new.toml"
    page = tmp_path / "advice.html"
    done = advised(tmp_path, CORNER, machine, "-o", new, "--take", "feedforward", "--report", page)
    assert "no [controller] kind" in done.stderr and "measure again" in done.stderr
    times = [float(time) for time in re.findall(r"(?m)^\S+ +([\d.]+) s ", done.stdout)]
    assert times == sorted(times) and len(times) == 8
    old, changed = (precontour.load_machine(each) for each in (machine, new))
    loop, ramp = changed.axes["x"].loop, 1000 * (np.arange(200) * 0.001) ** 2
    lagging = np.interp(np.arange(200) - 0.5, np.arange(200), ramp)
    assert linear_response(loop, ramp, 0.001) == pytest.approx(lagging, abs=0.001)
    assert replace(loop, kv=-150, ka=0) == Loop(12000, 150, kv=-150, delay=0.0005)
    assert replace(changed, axes=old.axes) == old and "# measured" in new.read_text()
    assert all(f"<th>{um}.0 µm</th>" in page.read_text("utf-8") for um in (8, 20, 40, 80))


def test_only_blending_is_named_where_only_the_planner_cuts_corners(tmp_path):
    machine = machine_file(tmp_path, top='controller.kind = "linuxcnc"')
    options = by_name(advised(tmp_path, CORNER, machine, "--json"))
    (line,) = options["blending"]["settings"]
    assert 0.017 < float(re.match(r"G64 P(\S+)", line)[1]) <= 0.02
    assert options["blending"]["holds"] and not {"acceleration", "feedforward"} & set(options)


def test_a_program_that_holds_needs_no_change(tmp_path):
    done = advised(tmp_path, CORNER, machine_file(tmp_path), "--tolerance", "0.3")
    assert (done.exit_code, done.stdout.splitlines()[-1][:14]) == (0, "Change nothing")


def test_where_nothing_holds_nothing_is_to_be_typed_or_written(tmp_path):
    rough = "kp = 10000\nkd = 140\nfriction = 400\nvaries = { friction = 0.6 }"
    machine, line = machine_file(tmp_path, "x", rough), "G21 G61 G0 X0\nG1 X0.2 F600\nX0\n"
    done = advised(tmp_path, line, machine)
    assert (done.exit_code, "No remedy holds" in done.stdout) == (1, True)
    assert "For " not in done.stdout
    assert advised(tmp_path, line, machine, "-o", tmp_path / "new.toml").exit_code == 1
    assert not (tmp_path / "new.toml").exists()


@pytest.mark.parametrize("options", [["--take", "feed"], ["-o", "a", "--report", "a"]])
def test_bad_usage(tmp_path, options):
    assert advised(tmp_path, CORNER, LASER, *options).exit_code == 2
