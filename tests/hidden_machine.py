"""Machines that `identify` does not know, simulated by SciPy alone, and their sensors."""

import re
from dataclasses import replace

import numpy as np
from scipy.signal import butter, cont2discrete, lfilter, sosfilt
from scipy.spatial.transform import Rotation

from precontour.core.machine import Axis, Loop, Mode

FINE = 1e-4  # s
GRAVITY = 9810.0


def _through(numerator, denominator, signal):
    """Time is counted in steps, which keeps the filter well scaled."""
    powers = FINE ** np.arange(len(denominator))
    scaled = np.trim_zeros(numerator * powers, "f"), denominator * powers
    top, bottom, _ = cont2discrete(scaled, 1.0, "foh")
    return lfilter(top.ravel(), bottom, signal - signal[0]) + signal[0]


def finely(rows, step=0.001):
    return np.interp(np.arange(0, len(rows) - 1, FINE / step), np.arange(len(rows)), rows)


def motor_of(axis, command):
    """Each FINE, as is the command. Friction is left out."""
    if axis.steps_per_mm:
        command = np.round(command * axis.steps_per_mm) / axis.steps_per_mm
    if not axis.loop:
        return command
    time = np.arange(len(command)) * FINE
    motor = _through(axis.loop.numerator, axis.loop.denominator, command)
    return np.interp(time - axis.loop.delay, time, motor)


def tool_of(axis, command):
    tool = motor = motor_of(axis, command)
    for mode in axis.modes:
        rate = 2 * np.pi * mode.frequency
        spring = np.array([1, 2 * mode.damping * rate, rate**2])
        tool = tool + mode.share * (_through(spring * [0, 1, 1], spring, motor) - motor)
    return tool


def accelerations(tools, seed, rate=3200.0, noise=120.0):
    """Rows of time and three channels in mm/s², from a sensor that is mounted at any angle.

    It starts early, its clock is uneven, and it hears gravity, a fan and the belt's teeth.
    """
    random = np.random.default_rng(seed)
    idle = (random.uniform(0.3, 3, 2) / FINE).astype(int)
    tools = np.pad(np.column_stack(tools), (idle, (0, 0)), "edge")
    # A sensor filters out what its rate cannot carry.
    window = np.hanning(round(4 / rate / FINE) + 1)
    pushes = np.zeros((len(tools) - 2, 3))
    for column, tool in enumerate(tools.T):
        speed = np.abs(np.gradient(np.convolve(tool, np.ones(50) / 50, "same"), FINE))
        teeth = 8 * np.minimum(speed, 40) * np.sin(2 * np.pi * tool / 2)
        pushes[:, column] = np.convolve(np.diff(tool, 2) / FINE**2, window / window.sum(), "same")
        pushes[:, column] += teeth[1:-1]
    count = int(len(pushes) * FINE * rate) - 2
    time = (np.arange(count) + 0.5 + random.uniform(-0.15, 0.15, count)) / rate
    rows = np.column_stack([np.interp(time, np.arange(len(pushes)) * FINE, p) for p in pushes.T])
    rows += np.outer(np.sin(2 * np.pi * random.uniform(40, 130) * time), random.normal(0, 150, 3))
    rows = Rotation.random(random_state=random).apply(rows + np.array([0, 0, GRAVITY]))
    rows += random.normal(0, noise, rows.shape)
    return np.column_stack([time * (1 + random.uniform(-2e-4, 2e-4)) + 1234.5, rows])


def write_capture(path, rows):
    np.savetxt(path, rows, "%.6f", ",", header="time,accel_x,accel_y,accel_z", comments="#")
    return path


def absolute(program):
    """The lines of the G-code that `excite` writes, for a player that knows no G91."""
    at = dict.fromkeys("XYZ", 0.0)

    def moved(word):
        at[word[1]] += float(word[2])
        return f"G1 {word[1]}{at[word[1]]:.5f}"

    text = program.read_text().replace("G91\n", "G90\n")
    return re.sub(r"G1 ([XYZ])(\S+)", moved, text).splitlines()


def random_modes(random, count):
    """Like the measured ones: 30 to 90 Hz, and a second one from 15% higher."""
    first, dampings = random.uniform(30, 90 if count == 1 else 60), random.uniform(0.04, 0.14, 2)
    total, part = random.uniform(0.8, 1.1), random.uniform(0.45, 0.8) if count == 2 else 1.0
    second = Mode(first * random.uniform(1.15, 1.9), dampings[1], total * (1 - part))
    return (Mode(first, dampings[0], total * part), second)[:count]


def random_axis(random, limits: Axis, servo, modes):
    axis = replace(limits, modes=random_modes(random, modes) if modes else ())
    if not servo:
        return axis
    rate, cascade = random.uniform(80, 160), random.random() < 0.5
    kd = 2 * rate * random.uniform(0.55, 0.9)
    delay = random.choice([0, 0.001, 0.0015])
    return replace(axis, loop=Loop(rate**2, kd, kv=-kd * cascade, delay=float(delay)))


def phone(tool, seed, rate, corner=None, order=2, jitter=0.15, late=False, noise=40.0):
    """Rows of time and three channels in m/s². Nothing but its `corner` keeps out aliases.

    Its instants are uneven, or else they are steady and stamped `late`. It hears a fan.
    """
    random = np.random.default_rng(seed)
    tool = np.pad(tool, (random.uniform(0.5, 4, 2) / FINE).astype(int), "edge")
    pushes = np.diff(tool, 2) / FINE**2
    pushes = sosfilt(butter(order, corner or 400, fs=1 / FINE, output="sos"), pushes)
    steady = np.arange(1, int(len(pushes) * FINE * rate) - 2) / rate * random.uniform(0.997, 1.003)
    stamps = steady + random.uniform(-jitter, jitter, len(steady)) / rate
    time = steady if late else stamps
    rows = np.outer(np.interp(time, np.arange(len(pushes)) * FINE, pushes), [1, 0, 0])
    rows += np.outer(np.sin(2 * np.pi * random.uniform(40, 130) * time), random.normal(0, 40, 3))
    rows = Rotation.random(random_state=random).apply(rows + np.array([0, 0, GRAVITY]))
    return np.column_stack([stamps, (rows + random.normal(0, noise, rows.shape)) / 1e3])
