"""Find the sweeps in a capture: when each frequency was played."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.ndimage import binary_closing
from scipy.signal import spectrogram

from precontour.core.arrays import Floats, Ints, runs
from precontour.core.calibration.measurements import Capture

LOWEST, HIGHEST = 5.0, 400.0  # Hz
_FRAME = 0.3  # s; in a long capture, more
_MOST_FRAMES = 1200
_CLEAR = 8.0  # times the steady noise at that frequency
_FAINTEST = 1e-6  # of the strongest power: a floor for captures with no noise
_TRIALS = 1500
_NEAR = 0.06  # of the frequency, by which a peak may be off the line
_NARROWEST = 1.8  # ratio of a sweep's highest frequency to its lowest
_FEWEST_FRAMES = 20
_MOST_TRACKS = 8
_SAME_PACE = 0.3
_RIDGE = 3.0  # times the power beside it. A knock is as strong there


@dataclass(frozen=True, eq=False)
class Track:
    """One sweep's course, in rising order of frequency. Its time may fall."""

    frequency: Floats  # Hz
    time: Floats  # s

    def time_of(self, frequency: Floats) -> Floats:
        return np.asarray(np.interp(frequency, self.frequency, self.time))

    def pace(self, frequency: Floats) -> Floats:
        """Seconds for each Hz."""
        slopes = np.abs(np.gradient(self.time, self.frequency))
        return np.asarray(np.interp(frequency, self.frequency, slopes))

    @property
    def growth(self) -> float:
        """Of the frequency's logarithm, each second, over the whole sweep."""
        return float(
            np.log(self.frequency[-1] / self.frequency[0]) / (self.time[-1] - self.time[0])
        )


def tracks_in(capture: Capture) -> list[Track]:
    """In the order of their times. Overtones are left out."""
    frequency, time, excess = _excess(capture)
    found: list[Track] = []
    while len(found) < _MOST_TRACKS and (track := _strongest(frequency, time, excess)):
        found.append(track)
        order = np.argsort(track.time)
        centre = np.interp(time, track.time[order], track.frequency[order], np.nan, np.nan)
        excess[np.abs(frequency[:, None] - centre) < _NEAR * centre + 6 * frequency[1]] = 0
    alike = [track for track in found if abs(track.growth / found[0].growth - 1) < _SAME_PACE]
    whole = [track for track in alike if not any(_is_overtone(track, other) for other in alike)]
    return sorted(whole, key=lambda track: track.time[0])


def _is_overtone(track: Track, other: Track) -> bool:
    order = np.argsort(other.time)
    lower = np.interp(track.time, other.time[order], other.frequency[order], np.nan, np.nan)
    if np.isnan(lower).mean() > 0.5 or track.frequency[0] < 1.5 * other.frequency[0]:
        return False
    ratio = float(np.nanmedian(track.frequency / lower))
    return ratio > 1.5 and abs(ratio / round(ratio) - 1) < _NEAR / 2


def _excess(capture: Capture) -> tuple[Floats, Floats, Floats]:
    """The logarithm of the power over its median in time, in which fans and gravity vanish."""
    duration = len(capture.acceleration) * capture.step
    size = round(_FRAME * max(1.0, math.sqrt(duration / 60)) / capture.step)
    hop = max(size // 6, len(capture.acceleration) // _MOST_FRAMES, 1)
    frequency, time, power = spectrogram(
        capture.acceleration.T, 1 / capture.step, "hann", size, max(0, size - hop), 2 * size
    )
    kept = frequency < min(HIGHEST, 0.45 / capture.step)
    power = power[:, kept].sum(axis=0)
    steady = np.median(power, axis=1, keepdims=True) + _FAINTEST * power.max() + 1e-300
    return frequency[kept], time, np.log1p(power / steady) * (frequency[kept, None] >= LOWEST)


def _strongest(frequency: Floats, time: Floats, excess: Floats) -> Track | None:
    """The best line through two peaks, in frequency or its logarithm; then a curve along it."""
    tops = (excess > math.log(_CLEAR)) & (excess >= np.roll(excess, 1, 0))
    rows, frames = np.nonzero(tops & (excess > np.roll(excess, -1, 0)))
    if len(rows) < _FEWEST_FRAMES:
        return None
    # Between the rows, by a parabola through the peak and its neighbours.
    below, at, above = (excess[np.minimum(rows + k, len(excess) - 1), frames] for k in (-1, 0, 1))
    peaks = frequency[rows] + frequency[1] * (above - below) / (2 * (2 * at - above - below))
    chance = at**3 / np.sum(at**3)
    a, b = np.random.default_rng(0).choice(len(rows), (2, _TRIALS, 1), p=chance)
    apart = np.abs(time[frames[b]] - time[frames[a]])
    part = (time - time[frames[a]]) * np.sign(frames[b] - frames[a]) / np.maximum(apart, 1e-9)
    lines = np.concatenate(
        [
            peaks[a] + part * (peaks[b] - peaks[a]),
            peaks[a] * np.exp(np.clip(part * np.log(peaks[b] / peaks[a]), -9, 9)),
        ]
    )
    crossed = np.clip(np.round(lines / frequency[1]), 0, len(frequency)).astype(int)
    gains = np.pad(np.maximum(excess - math.log(_CLEAR), 0), ((0, 1), (0, 0)))
    # Scored by the frequencies that it crosses as well, or a tone that comes and goes would win.
    crossing = np.sqrt(np.abs(np.gradient(np.log(np.maximum(lines, LOWEST)), axis=1)))
    best = int(np.argmax(np.sum(gains[crossed, np.arange(len(time))] * crossing, axis=1)))
    track = _followed(lines[best], best >= _TRIALS, time, frames, peaks, at)
    return track if track and _is_ridge(track, frequency, time, excess) else None


def _is_ridge(track: Track, frequency: Floats, time: Floats, excess: Floats) -> bool:
    frames, beside = np.searchsorted(time, track.time), 5
    rows = np.round(track.frequency / frequency[1]).astype(int)
    below, on, above = (
        excess[np.clip(rows + shift, 0, len(excess) - 1), frames] for shift in (-beside, 0, beside)
    )
    return bool(np.median(on - np.maximum(below, above)) > math.log(_RIDGE))


def _followed(
    line: Floats, logarithmic: bool, time: Floats, frames: Ints, peaks: Floats, heights: Floats
) -> Track | None:
    for degree in (1, 2, 3):
        near = np.abs(peaks - line[frames]) < _NEAR * line[frames] + 1
        seen = np.isin(np.arange(len(time)), frames[near])
        gap = max(5, int(seen.sum()) // 8)
        bridged = binary_closing(np.pad(seen, gap), np.ones(gap))[gap:-gap]
        start, stop = max(zip(*runs(bridged), strict=True), key=np.ptp, default=(0, 0))
        near &= (frames >= start) & (frames < stop)
        if seen[start:stop].sum() < max(_FEWEST_FRAMES, 0.6 * (stop - start)):
            return None
        values = np.log(peaks[near]) if logarithmic else peaks[near]
        curve = Polynomial.fit(time[frames[near]], values, degree, w=heights[near])(time)
        line = np.exp(np.clip(curve, -9, 9)) if logarithmic else curve
    line, time = line[start:stop], time[start:stop]
    way = 1 if line[-1] > line[0] else -1
    line, time = line[::way], time[::way]
    steady = line[0] > 0 and (np.diff(line) > 0).all()
    return Track(line, time) if steady and line[-1] > _NARROWEST * line[0] else None
