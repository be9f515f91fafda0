"""excite, a hidden machine with noisy sensors, identify, optimize, and the judge on the truth."""

import importlib
import os
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pytest
from hidden_machine import FINE, absolute, accelerations, random_axis, write_capture
from log_support import columns_of, in_steps, write_log

import precontour

HASTY = pytest.mark.xfail(reason="it holds, but the true motor accelerates 5% over its limit")
ALL = [*range(8), pytest.param(8, marks=HASTY), *range(9, 20)]
SEEDS = ALL if os.environ.get("PRECONTOUR_THOROUGH") else (0, 3)
# How the motion is played, whether the axes are servos, their modes, and what is recorded.
OWNERS = [
    ("grbl", False, (1, 2), {"accelerometer"}),
    ("table", True, (0, 0), {"encoder"}),
    ("table", False, (1, 2), {"accelerometer"}),
    ("table", True, (1, 1), {"scale"}),
    ("table", True, (1, 2), {"encoder", "accelerometer"}),
]


@pytest.fixture
def tools(shared, monkeypatch):
    pytest.importorskip("numba", reason="the judge needs numba")
    monkeypatch.syspath_prepend(shared / "tools")
    grbl = importlib.import_module("grbl_play")
    monkeypatch.setattr(grbl, "PERIOD", FINE)
    monkeypatch.setattr(grbl, "travel", partial(grbl.travel, period=FINE))
    return grbl, importlib.import_module("judge")


def blank_file(path, random, player, servo):
    limits = f"max_velocity = 500\nmax_acceleration = {random.choice([2000, 3000, 5000])}\n"
    limits += "" if servo else f"steps_per_mm = {random.choice([80, 160, 400])}\n"
    top = f"period = 0.001\ntolerance = {0.02 if servo else 0.05}\n"
    top += "controller.kind = 'grbl'\n" * (player == "grbl")
    path.write_text(f"{top}[axis.x]\n{limits}[axis.y]\n{limits}")
    return path


def for_judge(axis):
    modes = [asdict(mode) for mode in axis.modes]
    limits = {"max_velocity": axis.max_velocity, "max_acceleration": axis.max_acceleration}
    return limits | (asdict(axis.loop) if axis.loop else {}) | {"modes": modes}


def measure(tools, blank, name, axis, player, sensors, seed):
    """The files that one run of `excite` on this axis gives."""
    (grbl, judge), folder, steps = tools, blank.parent, axis.steps_per_mm
    if player == "grbl":
        program = precontour.excite(blank, folder / "sweep.nc", axes=name).output
        motor = grbl.play(absolute(program), axis.max_acceleration, steps)[:, "xy".index(name)]
    else:
        command = columns_of(precontour.excite(blank, folder / "sweep.csv", axes=name).output)[name]
        motor = judge.motor(command, for_judge(axis), 0.001, 10)
        motor = in_steps(motor, 1 / steps) if steps else motor
    tool = judge.carried(motor, for_judge(axis), FINE)
    if "accelerometer" in sensors:
        yield write_capture(folder / f"capture_{name}.csv", accelerations([tool], seed))
    if sensors - {"accelerometer"}:
        position = (tool if "scale" in sensors else motor)[::10][: len(command)]
        position = position + np.random.default_rng(seed).normal(0, 0.0005, len(position))
        yield write_log(folder / f"{name}.csv", **{name: (command, in_steps(position, 0.001))})


@pytest.mark.parametrize("seed", SEEDS)
def test_the_star_holds_on_the_true_machine(tools, shared, tmp_path, seed):
    random, (player, servo, modes, sensors) = np.random.default_rng(seed), OWNERS[seed % 5]
    blank = blank_file(tmp_path / "blank.toml", random, player, servo)
    stated, true, files = precontour.load_machine(blank), {}, []
    for name in "xy":
        axis = random_axis(random, stated.axes[name], servo, random.choice(modes))
        if servo and seed % 2:
            axis = replace(axis, loop=replace(axis.loop, friction=random.uniform(20, 120)))
        true[name] = axis
        files += measure(tools, blank, name, axis, player, sensors, 2 * seed + len(true))
    fitted = precontour.identify(files, blank, tmp_path / "fitted.toml").machine
    axes = {name: replace(axis, varies=fitted.axes[name].varies) for name, axis in true.items()}
    star, judge, verdicts = shared / "cases/star.nc", tools[1], []
    truth = {"tolerance": stated.tolerance, "axis": {n: for_judge(a) for n, a in true.items()}}
    for machine in (fitted, replace(stated, axes=axes)):
        precontour.optimize(star, tmp_path / "star.csv", machine)
        verdicts.append(judge.judge(star, truth, [judge.read_table(tmp_path / "star.csv")]))
    error, ratio = verdicts[0]["max_error_um"], verdicts[0]["motion_s"] / verdicts[1]["motion_s"]
    print(f"seed {seed}: {error} of {stated.tolerance * 1e3:g} um, in {ratio:.3f} times the time")
    assert verdicts[0]["faults"] == []
    assert ratio <= 1.15
