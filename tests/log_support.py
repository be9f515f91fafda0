"""Machines and logs for the tests of identify, excite and learn."""

import subprocess
import sys

import numpy as np
from scipy.signal import lsim

from precontour.core.machine import Axis, Machine

STAGE = Machine("stage", 0.001, 0.02, dict.fromkeys("xyz", Axis(2000, 2000)))


def machine_file(folder, axes="xy", settings="", name="machine.toml", top=""):
    """The limits of the demonstration stage, with `settings` added to each axis."""
    text = f'version = 1\nname = "stage"\nperiod = 0.001\ntolerance = 0.02\n{top}\n'
    for axis in axes:
        text += f"\n[axis.{axis}]\nmax_velocity = 2000\nmax_acceleration = 2000\n{settings}\n"
    path = folder / name
    path.write_text(text)
    return path


def linear_response(loop, command, step):
    """By SciPy, so that no simulator of ours makes the data. The delay is in whole steps."""
    time = np.arange(len(command)) * step
    position = lsim(
        (np.trim_zeros(loop.numerator, "f"), loop.denominator), command - command[0], time
    )
    return np.interp(time - loop.delay, time, position[1]) + command[0]


def in_steps(position, size):
    return np.round(position / size) * size


def write_log(path, step=0.001, time=None, **axes):
    """`axes` are such as x=(command, position)."""
    columns = [column for pair in axes.values() for column in pair]
    time = np.arange(len(columns[0])) * step if time is None else time
    header = ",".join(["t_s"] + [f"{a}_{kind}_mm" for a in axes for kind in ("cmd", "pos")])
    np.savetxt(path, np.column_stack([time, *columns]), "%.6f", ",", header=header, comments="")
    return path


def precontour(*words):
    """Run the command line, and return its exit status, stdout and stderr."""
    launch = [sys.executable, "-m", "precontour"]
    done = subprocess.run([*launch, *map(str, words)], capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def optimized(program, machine, table, *options):
    status, _, complaint = precontour("optimize", program, "-m", machine, "-o", table, *options)
    assert status == 0, complaint
    return table


def columns_of(path):
    return np.genfromtxt(path, delimiter=",", names=True)
