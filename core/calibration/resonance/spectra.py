"""The gain from a spectrum: Klipper's own, or that of a capture whose command is not known."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks, periodogram, spectrogram
from scipy.stats import siegelslopes

from precontour.core.arrays import Floats
from precontour.core.calibration.measurements import Capture, Spectrum
from precontour.core.calibration.modal import gain_of, loop_gain
from precontour.core.calibration.resonance.response import (
    FAST,
    LOWEST,
    RECORD_A_SWEEP,
    Drive,
    Response,
)
from precontour.core.errors import NoResultError
from precontour.core.machine import Loop, Mode

_HIGHEST = 200.0  # Hz
_KLIPPER_END, _KLIPPER_EARLIEST_END = 133.0, 100.0  # Hz
_CLIFF = 3.0  # fall of the density within three rows, where a sweep ends
_KLIPPER_BLUR = 0.65  # rows; the standard deviation of its Kaiser window's main lobe
_BLUR = np.array([-math.sqrt(3), 0, math.sqrt(3)]), np.array([1, 4, 1]) / 6  # Gauss-Hermite
_TILT = {"klipper": 0.15, "unknown": 3.0}  # by which the drive's power of frequency may be off
_STRONG, _PROMINENT = 0.28, 0.1  # of the highest peak, and of a peak's own height
_STANDS_OUT = 10.0  # times the median density
_NEAR = 3.0  # Hz from a sweep
_FEWEST_BINS = 20
_SLOW = 32  # frames, four to a second: longer than the sweep from `excite`
_INDEPENDENT = 12  # a misfit is smooth, and counts as this many independent errors


class Spectral(Response):
    """Its unknowns are the logarithm of the unit, the drive's tilt and that of the noise."""

    def __init__(
        self, drive: Drive, spectrum: Spectrum, end: float, blur: float, loop: Loop | None
    ) -> None:
        """The measurement has smoothed the spectrum by `blur` Hz."""
        frequency, density = spectrum.frequency, spectrum.density
        frequency, density = frequency[frequency >= LOWEST], density[frequency >= LOWEST]
        peaks = _peaks(frequency, density)
        kept = frequency <= max([end, *peaks[:1]])
        if np.count_nonzero(density[kept]) < _FEWEST_BINS:
            raise NoResultError(f"it shows next to nothing from {LOWEST:g} to {end:.0f} Hz", "")
        self.drive, self.frequency = drive, frequency[kept]
        self.peaks = [peak for peak in peaks if peak <= self.frequency[-1]]
        shaking = self.frequency ** (0 if drive == "unknown" else 1 if spectrum.divided else 2)
        self.power, self.weight = density[kept] / shaking, shaking**0.25
        self.unknowns = np.array(
            [(0, -30, 30, math.inf), (0, -4, 4, _TILT[drive]), (-8, -20, 0, math.inf)]
        )
        self.shared = len(self.power) / _INDEPENDENT
        self._near = self.frequency + blur * _BLUR[0][:, None]
        self._noise = np.percentile(density[kept], 10) / shaking
        motor = loop_gain(loop, self.frequency) ** 2
        self._motor = motor * np.median((self.power / motor)[: len(motor) // 8])

    def predicted(self, unknowns: Floats, modes: Sequence[Mode]) -> Floats:
        unit, tilt, noise = unknowns
        drive = math.exp(unit) * (self.frequency / self.frequency[0]) ** (2 * tilt) * self._motor
        gain = _BLUR[1] @ np.abs(gain_of(modes, self._near)) ** 2
        return np.asarray(gain * drive + math.exp(noise) * self._noise)


def of_spectrum(spectrum: Spectrum, loop: Loop | None) -> Response:
    frequency, density = spectrum.frequency, spectrum.density
    later = np.maximum.accumulate(density[::-1])[::-1]
    falls = density[:-3] / (later[3:] + 1e-300) * (frequency[:-3] > _KLIPPER_EARLIEST_END)
    end = frequency[np.argmax(falls)] if falls.max() > _CLIFF else _KLIPPER_END
    spacing = float(np.median(np.diff(frequency)))
    return Spectral("klipper", spectrum, end - 2 * spacing, _KLIPPER_BLUR * spacing, loop)


def of_knocks(capture: Capture) -> Response:
    """For a capture in which no sweep is found."""
    if capture.rate < FAST:
        cause = (
            f"the sweep from `excite` is not found in it. Without that, at {capture.rate:.0f} "
            f"samples a second, a mode above {capture.rate / 2:.0f} Hz shows as a false one below"
        )
        raise NoResultError(cause, f"{RECORD_A_SWEEP}, at 100% feed")
    fine, density = periodogram(capture.acceleration.T, capture.rate, ("tukey", 0.02))
    width = max(1, round(1 / fine[1]))
    # A median over each hertz drops the lines of fans.
    frequency, density = fine[::width], median_filter(density.sum(axis=0), width)[::width]
    kept = (frequency >= LOWEST) & (frequency <= min(_HIGHEST, 0.45 * capture.rate))
    frequency, density = frequency[kept], density[kept]
    knocks = Spectral("unknown", Spectrum(frequency, density, False), math.inf, 0.3, None)
    knocks.peaks = _peaks(frequency, gaussian_filter1d(density, 1))
    if not knocks.peaks or median_filter(density, 5).max() <= _STANDS_OUT * np.median(density):
        raise NoResultError("it holds no sweep, and no resonance stands out", RECORD_A_SWEEP)
    return knocks


def of_slow_sweep(capture: Capture, loop: Loop | None) -> Response | None:
    """None unless it holds one at a steady pace, as Klipper's is.

    Each frequency is heard only while it is played, which keeps out overtones and fans.
    """
    size = min(round(capture.rate), len(capture.acceleration))
    frequency, time, power = spectrogram(
        capture.acceleration.T, capture.rate, "hann", size, size * 3 // 4
    )
    kept = (frequency >= LOWEST) & (frequency < min(_HIGHEST, 0.45 * capture.rate))
    frequency, power = frequency[kept], power[:, kept].sum(axis=0)
    steady = np.median(power, axis=1, keepdims=True) + 1e-9 * power.max() + 1e-300
    clear = np.flatnonzero((power / steady).max(axis=0) > _STANDS_OUT)
    if len(clear) < _SLOW or capture.rate < FAST:
        return None
    clear = clear[:: len(clear) // 1000 + 1]
    loudest = frequency[np.argmax(power - steady, axis=0)][clear]
    pace, first = siegelslopes(loudest, time[clear])
    on_line = loudest[np.abs(loudest - first - pace * time[clear]) < _NEAR]
    if len(on_line) < max(_SLOW, len(clear) / 2) or np.ptp(on_line) < _FEWEST_BINS + 2 * _NEAR:
        return None
    near = np.abs(frequency[:, None] - first - pace * time) < _NEAR + abs(pace) / 2
    density = np.maximum(np.sum((power - steady) * near, axis=1), steady[:, 0])
    swept = (frequency > on_line.min() + 1) & (frequency < on_line.max() - _NEAR)
    spectrum = Spectrum(frequency[swept], density[swept], False)
    return Spectral("klipper", spectrum, math.inf, 0.6, loop)


def _peaks(frequency: Floats, density: Floats) -> list[float]:
    """Not those narrower than two rows, which are tones."""
    rows, found = find_peaks(
        density, height=_STRONG * density.max(initial=0), prominence=0, width=2
    )
    rows = rows[found["prominences"] >= _PROMINENT * density[rows]]
    return list(map(float, frequency[rows[np.argsort(-density[rows])]]))
