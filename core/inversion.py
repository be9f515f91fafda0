"""Inversion: the command rows for which an axis passes through the wanted positions.

The loop is inverted as the controller samples it, interpolation included. Offline the inverse may
look ahead, so delays and right-half-plane zeros are no obstacle. It is a finite filter, so any
part of a table can be computed on its own.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from precontour.core.arrays import Floats
from precontour.core.convolution import convolve
from precontour.core.machine import FRICTION_SPEED, Loop

Interpolation = Literal["linear", "cubic"]
Spectrum = NDArray[np.complex128]

_ALIASES = 12
_MOST_TAPS = 1 << 18
_NEGLIGIBLE = 1e-7  # s; taps that add up to less move the command by 0.1 µm at 1 m/s
_RINGING_DAMPER = 0.3
_RESONANCE_DAMPER = 0.02


@dataclass(frozen=True, eq=False)
class Inverse:
    """command = wanted + motion * Δwanted + force * friction - standing error."""

    loop: Loop | None
    step: float
    ahead: int  # rows of the future that a command depends on
    behind: int  # rows of the past
    motion: Floats
    force: Floats

    def command(self, wanted: Floats) -> Floats:
        """Commands for all but the first `behind` and the last `ahead` of the wanted rows."""
        command = wanted[self.behind : len(wanted) - self.ahead].copy()
        rises = np.diff(wanted)
        command += convolve(rises[:-1], self.motion)
        if self.loop and self.loop.friction:
            friction = self.loop.friction * _mean_sign(rises / self.step)
            command += convolve(friction, self.force)
        return command - (self.loop.standing_error if self.loop else 0.0)


def invert(loop: Loop | None, wanted: Floats, step: float) -> Floats:
    """The command for a motion that is at rest before and after these rows."""
    inverse = inverse_of(loop, step)
    return inverse.command(np.pad(wanted, (inverse.behind, inverse.ahead), "edge"))


@lru_cache(maxsize=64)
def inverse_of(
    loop: Loop | None, step: float, interpolation: Interpolation = "linear", smoothing: float = 0.0
) -> Inverse:
    """`smoothing` is the half-width in s of a triangle that the motion is first averaged over."""
    size = _transform_size(loop, step)
    # Half a bin off zero, where the quotients below are 0 / 0.
    angle = 2 * np.pi * (np.fft.fftfreq(size) + 0.5 / size)
    gain = _smoother(angle, smoothing / step) * _inverse_gain(loop, angle, step, interpolation)
    motion = _taps((gain - 1) / (1 - np.exp(-1j * angle)))
    force, weight = np.zeros(size), np.abs(motion) * step
    if loop and loop.friction:
        s = 1j * angle / step
        force = _taps(gain * (s if loop.ki else 1) / np.polyval(loop.denominator, s))
        weight += np.abs(force) * abs(loop.friction) / 1000
    middle = size // 2
    first = min(middle, int(np.searchsorted(np.cumsum(weight), _NEGLIGIBLE)))
    last = max(middle, size - 1 - int(np.searchsorted(np.cumsum(weight[::-1]), _NEGLIGIBLE)))
    kept = slice(first, last + 1)
    return Inverse(loop, step, middle - first + 1, last - middle + 1, motion[kept], force[kept])


def _transform_size(loop: Loop | None, step: float) -> int:
    rows = 256.0
    if loop:
        zeros = np.roots(loop.numerator)
        rates = np.maximum(np.abs(zeros.real), _RESONANCE_DAMPER / 2 * np.abs(zeros))
        rows += (loop.delay + 20 / rates.min(initial=np.inf)) / step
    return min(_MOST_TAPS, 2 << math.ceil(math.log2(rows)))


def _smoother(angle: Floats, half_width: float) -> Floats:
    """Frequency response of a triangle with this half-width in rows."""
    lags = np.arange(1, math.ceil(half_width))
    weights = 1 - lags / max(half_width, 1)
    response: Floats = (1 + 2 * np.cos(np.outer(angle, lags)) @ weights) / (1 + 2 * weights.sum())
    return response


def _inverse_gain(
    loop: Loop | None, angle: Floats, step: float, interpolation: Interpolation
) -> Spectrum:
    """1 / H, damped where the sampled loop H has a zero near the unit circle.

    Linear interpolation puts one at half the row rate; acceleration feedforward with no velocity
    feedforward puts a pair at a resonance. Undamped, either would ring in the command for ever.
    """
    if loop is None:
        return np.ones(len(angle), complex)
    sampled = _sampled_loop(loop, angle, step, interpolation)
    s = 1j * angle / step
    shape = _interpolator(angle, interpolation) / np.abs(np.polyval(loop.denominator, s))
    # The size that N would have if none of its terms cancelled.
    size = np.polyval(np.abs(loop.numerator), np.abs(s))
    cancelled = 1 - np.abs(np.polyval(loop.numerator, s)) / size
    floor = _RINGING_DAMPER * np.sin(angle / 2) ** 8 * (1 - cancelled)
    floor += _RESONANCE_DAMPER * cancelled**8
    gain: Spectrum = sampled.conj() / (np.abs(sampled) ** 2 + (floor * size * shape) ** 2)
    return gain


def _sampled_loop(loop: Loop, angle: Floats, step: float, interpolation: Interpolation) -> Spectrum:
    """From command rows to positions at the rows: the sum over the aliases of each frequency."""
    # The part of a linear command that ka passes straight through sums too slowly, but is known.
    direct = loop.ka if interpolation == "linear" else 0.0
    rows, late = divmod(loop.delay / step, 1)
    total: Spectrum = direct * np.exp(-1j * angle * rows) * (1 - late + late * np.exp(-1j * angle))
    for alias in range(-_ALIASES, _ALIASES + 1):
        shifted = angle + 2 * np.pi * alias
        s = 1j * shifted / step
        rest = np.polyval(loop.numerator, s) / np.polyval(loop.denominator, s) - direct
        total += rest * np.exp(-s * loop.delay) * _interpolator(shifted, interpolation)
    return total


def _interpolator(angle: Floats, interpolation: Interpolation) -> Floats:
    linear: Floats = np.sinc(angle / (2 * np.pi)) ** 2
    return linear if interpolation == "linear" else 3 * linear**2 / (2 + np.cos(angle))


def _taps(response: Spectrum) -> Floats:
    """The impulse response, with lag 0 in the middle."""
    size = len(response)
    half_bin = np.exp(1j * np.pi * np.fft.fftfreq(size))
    return np.fft.fftshift((np.fft.ifft(response) * half_bin).real)


def _mean_sign(speeds: Floats) -> Floats:
    """Mean of tanh(v / FRICTION_SPEED) while v goes linearly from each speed to the next."""
    scaled = speeds / FRICTION_SPEED
    change = np.diff(scaled)
    steady = np.abs(change) < 1e-4
    mean = np.diff(np.logaddexp(scaled, -scaled)) / np.where(steady, 1, change)
    return np.where(steady, np.tanh(scaled[1:]), mean)
