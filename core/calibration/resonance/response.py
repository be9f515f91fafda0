"""From what an accelerometer recorded to the gain from motor to tool, at each frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks, periodogram

from precontour.core.arrays import Floats
from precontour.core.calibration.measurements import Capture, Spectrum
from precontour.core.calibration.resonance.tracking import Track, tracks_in
from precontour.core.errors import NoResultError

# What shook the axis: a sweep from `excite`, one whose acceleration is taken to grow in
# proportion to frequency as Klipper's does, or something unknown such as a knock.
Drive = Literal["excite", "klipper", "unknown"]

_LOWEST = 8.0  # Hz; below it a sweep has only just begun
_HIGHEST_UNSWEPT = 200.0  # Hz
_KLIPPER_END, _KLIPPER_EARLIEST_END = 133.0, 100.0  # Hz
_CLIFF = 3.0  # fall of the density within three rows, where a sweep ends
_KLIPPER_BLUR = 0.65  # rows; the standard deviation of its Kaiser window's main lobe
_POINTS = 300
_RING_DOWN = 1.3  # s either side of its time, over which a frequency is listened to
_NOISE_WINDOWS = 9
_SAME_PACE = 0.2
_ALONG = 0.7  # cosine between two sweeps of one axis
_STRONG, _PROMINENT = 0.28, 0.1  # of the highest peak, and of a peak's own height
_STANDS_OUT = 10.0  # times the median density
RECORD_A_SWEEP = "Record the whole of the sweep that `precontour excite` writes, on one axis"


@dataclass(frozen=True, eq=False)
class KnownSweep:
    """A command whose frequency changes by equal factors in equal times."""

    step: float
    command: Floats
    first: float  # Hz
    last: float

    @property
    def track(self) -> Track:
        frequency = np.geomspace(self.first, self.last, _POINTS)
        order = np.argsort(frequency)
        time = np.linspace(0, len(self.command) * self.step, _POINTS)
        return Track(frequency[order], time[order])


@dataclass(frozen=True, eq=False)
class Response:
    """Arrays have a value for each frequency."""

    drive: Drive
    frequency: Floats
    power: Floats  # the squared gain, in an unknown unit
    noise: Floats  # the shape of what the noise adds to that
    weight: Floats
    peaks: tuple[float, ...]  # Hz; those that an owner sees in the spectrum, the highest first
    blur: float = 0.0  # Hz by which the measurement has smoothed the power
    sideways: float = 0.0  # the strongest acceleration across the axis, over that along it


def response_of(
    measured: Capture | Spectrum, known: Sequence[KnownSweep], place: int, axes: int, alone: bool
) -> Response:
    """A capture with a sweep for each of several `axes` has this one's at `place`.

    `alone` says that it may also be of this axis only.
    """
    if isinstance(measured, Spectrum):
        return _of_spectrum(measured)
    heard = [_of_sweep(measured, track, known) for track in tracks_in(measured)]
    ways = [way for _, way in heard]
    directions = sum(all(abs(way @ w) < _ALONG for w in ways[:i]) for i, way in enumerate(ways))
    if alone and directions < 2:
        return heard[-1][0] if heard else _of_knocks(measured)
    if not len(heard) == directions == axes:
        cause = f"its sweeps ({len(heard)}) and their directions ({directions}) do not make {axes}"
        remedy = "Name all the axes that it shook (--axis xy), or record each on its own"
        raise NoResultError(f"{cause} axes", remedy)
    return heard[place][0]


def _of_spectrum(spectrum: Spectrum) -> Response:
    frequency, density = spectrum.frequency, spectrum.density
    later = np.maximum.accumulate(density[::-1])[::-1]
    falls = density[:-3] / (later[3:] + 1e-300) * (frequency[:-3] > _KLIPPER_EARLIEST_END)
    end = frequency[np.argmax(falls)] if falls.max() > _CLIFF else _KLIPPER_END
    spacing = float(np.median(np.diff(frequency)))
    peaks = _peaks(frequency[frequency >= _LOWEST], density[frequency >= _LOWEST])
    kept = (frequency >= _LOWEST) & (frequency <= max([end - 2 * spacing, *peaks[:1]]))
    if np.count_nonzero(density[kept]) < 20:
        raise NoResultError(f"it shows next to nothing from {_LOWEST:g} to {end:.0f} Hz", "")
    frequency, density = frequency[kept], density[kept]
    drive = frequency ** (1 if spectrum.divided else 2)
    peaks = tuple(peak for peak in peaks if peak <= frequency[-1])
    blur = _KLIPPER_BLUR * spacing
    return Response("klipper", frequency, density / drive, 1 / drive, drive**0.25, peaks, blur)


def _of_knocks(capture: Capture) -> Response:
    fine, density = periodogram(capture.acceleration.T, 1 / capture.step, ("tukey", 0.02))
    width = max(1, round(1 / fine[1]))
    # A median over each hertz drops the lines of fans.
    density = median_filter(density.sum(axis=0), width)[::width]
    frequency = fine[::width]
    kept = (frequency >= _LOWEST) & (frequency <= min(_HIGHEST_UNSWEPT, 0.45 / capture.step))
    frequency, density = frequency[kept], density[kept]
    peaks = _peaks(frequency, gaussian_filter1d(density, 1))
    if not peaks or median_filter(density, 5).max() <= _STANDS_OUT * np.median(density):
        raise NoResultError("it holds no sweep, and no resonance stands out", RECORD_A_SWEEP)
    flat = np.ones(len(frequency))
    return Response("unknown", frequency, density, flat, flat, peaks, 0.3)


def _of_sweep(
    capture: Capture, track: Track, known: Sequence[KnownSweep]
) -> tuple[Response, Floats]:
    """And the direction of the axis in the sensor's frame."""
    own = next((k for k in known if abs(track.growth / k.track.growth - 1) < _SAME_PACE), None)
    low, high = track.frequency[[0, -1]]
    if own:
        high = min(high, own.track.frequency[-1])
    # A sweep's spectrum ripples near its ends.
    rim = 1 / np.sqrt(track.pace(np.array([low, high])))
    frequency = np.geomspace(max(low + rim[0], _LOWEST), high - rim[1], _POINTS)
    reach = np.maximum(_RING_DOWN, 3 * np.sqrt(track.pace(frequency)))
    duration = len(capture.acceleration) * capture.step
    elsewhen = np.linspace(reach, duration - reach, _NOISE_WINDOWS)
    heard = _heard(capture, frequency, np.vstack([track.time_of(frequency), elsewhen]), reach)
    direction = _direction(heard[0, : _POINTS // 2], heard[1:, : _POINTS // 2])
    along = np.abs(heard @ direction) ** 2
    if own:
        shaking = Capture(own.step, np.diff(own.command, 2)[:, None])
        drive = np.abs(_heard(shaking, frequency, own.track.time_of(frequency)[None], reach))
        drive = drive.ravel() ** 2
    else:
        drive = frequency**2 * track.pace(frequency)
    power, noise = along[0] / drive, np.median(along[1:], axis=0) / drive
    usual = median_filter(power, _POINTS // 12, mode="nearest")
    weight = 1 / np.sqrt(1 + 25 * noise / usual)
    across = np.sum(np.abs(heard[0]) ** 2, axis=1) - along[0]
    sideways = np.sqrt(median_filter(across / drive, _POINTS // 12).max() / usual.max())
    clean = np.where(noise > usual / 10, usual, power)
    peaks = _peaks(frequency, gaussian_filter1d(clean, 2) * frequency**2)
    kind: Drive = "excite" if own else "klipper"
    return Response(kind, frequency, power, noise, weight, peaks, 0.0, float(sideways)), direction


def _heard(
    capture: Capture, frequency: Floats, centres: Floats, reach: Floats
) -> NDArray[np.complex128]:
    """(windows, frequencies, channels) the Fourier transform, each around its own time.

    Overtones and belt noise reach a frequency at other times, and so stay out.
    """
    margin = round(reach.max() / capture.step) + 1
    padded = np.pad(capture.acceleration, ((2 * margin, 2 * margin), (0, 0)))
    heard = np.empty((*centres.shape, padded.shape[1]), complex)
    for column, (hertz, seconds) in enumerate(zip(frequency, reach, strict=True)):
        half = round(seconds / capture.step)
        time = np.arange(-half, half) * capture.step
        taper = np.sin(np.pi / 2 * np.clip(2 - 2 * np.abs(time) / seconds, 0, 1)) ** 2
        wave = taper * np.cos(2 * np.pi * hertz * time)
        quadrature = taper * np.sin(2 * np.pi * hertz * time)
        for row, centre in enumerate(centres[:, column]):
            at = 2 * margin + round(centre / capture.step)
            window = padded[at - half : at + half]
            heard[row, column] = wave @ window - 1j * (quadrature @ window)
    return heard


def _direction(heard: NDArray[np.complex128], elsewhen: NDArray[np.complex128]) -> Floats:
    """At low frequencies the tool moves along the axis. Each of them has one vote."""
    noise = np.median(np.sum(np.abs(elsewhen) ** 2, axis=2), axis=0)
    votes = heard / np.sqrt(np.sum(np.abs(heard) ** 2, axis=1) + 10 * noise + 1e-300)[:, None]
    direction: Floats = np.linalg.eigh((votes.conj().T @ votes).real)[1][:, -1]
    return direction


def _peaks(frequency: Floats, density: Floats) -> tuple[float, ...]:
    """Not those narrower than two rows, which are tones."""
    rows, found = find_peaks(
        density, height=_STRONG * density.max(initial=0), prominence=0, width=2
    )
    rows = rows[found["prominences"] >= _PROMINENT * density[rows]]
    return tuple(frequency[rows[np.argsort(-density[rows])]].tolist())
