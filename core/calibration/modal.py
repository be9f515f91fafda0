"""What the fits share, from an accelerometer or from a log of positions."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from precontour.core.arrays import Floats
from precontour.core.machine import Loop, Mode

MOST_MODES = 3  # to an axis; each one makes planning slower


def gain_of(modes: Sequence[Mode], frequency: Floats) -> NDArray[np.complex128]:
    """From the motor to the tool."""
    gain = np.ones(frequency.shape, complex)
    for mode in modes:
        ratio = frequency / mode.frequency
        gain += mode.share * ratio**2 / (1 - ratio**2 + 2j * mode.damping * ratio)
    return gain


def loop_gain(loop: Loop | None, frequency: Floats) -> Floats:
    """The size of the gain from the command to the motor, friction aside."""
    if loop is None:
        return np.ones(frequency.shape)
    s = 2j * np.pi * frequency
    return np.asarray(np.abs(np.polyval(loop.numerator, s) / np.polyval(loop.denominator, s)))


def carried(modes: Sequence[Mode], motor: Floats, step: float, smooth: bool) -> Floats:
    """The tool, from rest, for motor positions along the last axis.

    Between its samples a motor is `smooth` if it has a loop, and straight if it has none.
    """
    if not modes:
        return motor
    corners = motor - motor[..., :1]
    if smooth:  # straight lines through these have the spectrum of the smooth curve
        corners[..., 1:-1] -= np.diff(motor, 2) / 12
    tool = motor.copy()
    for mode in modes:
        pole = pole_of(mode) * step
        decay = math.exp(pole.real)
        kick = decay * np.sinc(pole.imag / math.pi) * np.array([1, -2, 1])
        bent = lfilter(kick, [1, -2 * decay * math.cos(pole.imag), decay**2], corners)
        tool += mode.share * (corners - bent + motor[..., :1] - motor)
    return tool


def modes_at(x: Floats) -> tuple[Mode, ...]:
    """From the log frequency, log damping and share of each."""
    return tuple(Mode(math.exp(f), math.exp(d), float(share)) for f, d, share in x.reshape(-1, 3))


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def pole_of(mode: Mode) -> complex:
    return 2 * math.pi * mode.frequency * complex(-mode.damping, math.sqrt(1 - mode.damping**2))


def rounded(modes: Iterable[Mode]) -> tuple[Mode, ...]:
    """As they will be written, the lowest first."""
    ordered = sorted(map(astuple, modes))
    return tuple(Mode(float(f"{f:.4g}"), float(f"{d:.3g}"), round(s, 3)) for f, d, s in ordered)
