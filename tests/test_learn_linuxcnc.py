"""The whole way from no gains to a measured cut, on LinuxCNC's own PID loop."""

import importlib
import json
import os
import re
import shutil
import subprocess
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pytest
from log_support import machine_file, optimized, precontour

pytestmark = pytest.mark.skipif(
    not shutil.which("halrun") or os.geteuid() != 0, reason="needs LinuxCNC's halrun, and root"
)
BEST_KNOWN = {"spiral": 0.616, "sharp-spiral": 0.250, "star": 1.064}  # s


@pytest.fixture
def tools(shared, monkeypatch):
    pytest.importorskip("numba", reason="the judge needs numba")
    monkeypatch.syspath_prepend(shared / "tools")
    return importlib.import_module("hal_loop"), importlib.import_module("judge")


def measured(tools, program, machine, table, log, **gains):
    hal_loop, judge = tools
    hal_loop.run(table, log, **gains)
    tool = {axis: judge.read_table(log)[f"{axis}_pos_mm"] for axis in "xy"}
    limits = tomllib.loads(machine.read_text())
    return judge.judge(program, limits, [judge.read_table(table)], tool=tool)


def answer(*words):
    status, printed, complaint = precontour(*words, "--json")
    assert status == 0, complaint
    return json.loads(printed)


def test_excite_identify_optimize(tools, shared, tmp_path):
    blank, machine = machine_file(tmp_path), tmp_path / "fitted.toml"
    table, log, gains = tmp_path / "table.csv", tmp_path / "log.csv", {"kp": 12000, "kd": 130}
    answer("excite", "-m", blank, "-o", table)
    tools[0].run(table, log, **gains)
    assert Path(answer("identify", log, "-m", blank, "-o", machine)["plot"]).exists()
    for shape, best in BEST_KNOWN.items():
        program = shared / f"cases/{shape}.nc"
        verdict = measured(
            tools, program, machine, optimized(program, machine, table), log, **gains
        )
        assert verdict["max_error_um"] <= 20, shape
        assert verdict["motion_s"] <= 1.1 * best, shape
        assert verdict["faults"] == [], shape


def test_three_rounds_of_learning_make_up_for_wrong_gains(tools, shared, tmp_path):
    program, machine = shared / "cases/star.nc", shared / "machines/pd-stage.toml"
    table, log = optimized(program, machine, tmp_path / "0.csv"), tmp_path / "log.csv"
    gains = {"kp": 10000 * 1.15, "kd": 140 * 0.85}
    verdict = measured(tools, program, machine, table, log, **gains)
    assert verdict["max_error_um"] > 25
    for number in (1, 2, 3):
        result = answer(
            "learn", program, table, log, "-m", machine, "-o", tmp_path / f"{number}.csv"
        )
        reported = result["measured"]["max_error_mm"] * 1e3
        assert reported == pytest.approx(verdict["max_error_um"], abs=0.5)
        (table,) = result["outputs"]
        verdict = measured(tools, program, machine, table, log, **gains)
    assert verdict["max_error_um"] <= 20
    assert verdict["faults"] == []


def test_the_guides_hal_lines_and_options_give_a_log_that_identify_reads(shared, tmp_path):
    guide = (Path(__file__).parents[1] / "docs/identify.md").read_text(encoding="utf-8")
    recorder = re.search(r"```\n(loadrt sampler.*?)```", guide, re.DOTALL)[1]
    options = re.search(r"--columns.*", guide)[0].split()
    machine = machine_file(tmp_path)
    answer("excite", "-m", machine, "-o", tmp_path / "table.txt", "-f", "halstreamer")
    # A stand-in for the machine: each axis is a first-order lag of 10 servo periods.
    lines = [
        "loadrt threads name1=servo-thread period1=1000000",
        "loadrt streamer depth=10000 cfg=ff",
        "loadrt lowpass count=2",
        "addf streamer.0 servo-thread",
    ]
    for index, axis in enumerate("xy"):
        lines += [
            f"addf lowpass.{index} servo-thread",
            f"setp lowpass.{index}.gain 0.1",
            f"net {axis}-pos-cmd streamer.0.pin.{index} lowpass.{index}.in",
            f"net {axis}-pos-fb lowpass.{index}.out",
        ]
    lines += [recorder, "loadusr -w halstreamer table.txt", "setp sampler.0.enable 1", "start"]
    lines += ["loadusr -w halsampler -t -n 2000 log", ""]
    # LinuxCNC drops its rights, and could not enter pytest's folder.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.hal").write_text("\n".join(lines))
        shutil.copy(tmp_path / "table.txt", folder)
        launch = [shared / "tools/sandboxed", folder, "halrun", "-f", "run.hal"]
        subprocess.run(launch, check=True, capture_output=True, timeout=60)
        shutil.copy(Path(folder, "log"), tmp_path)
    result = answer(
        "identify", tmp_path / "log", "-m", machine, "-o", tmp_path / "new.toml", *options
    )
    for model in (result["axes"][axis]["model"] for axis in "xy"):
        assert np.isclose(model["delay"] - model["kv"] / model["kp"], 0.009, rtol=0.01)
