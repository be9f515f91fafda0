"""The gain from a capture of the sweep that `excite` writes, at any sample rate.

The tool's answer to the known command is simulated, and compared with the capture by their power
in short frames. That needs no phase, which no controller keeps to. The simulated power is folded
as the sampled instants fold the real one. So a mode above half the sample rate is told from its
alias by when it rings.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legval
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import butter, find_peaks, sosfiltfilt

from precontour.core.arrays import Floats
from precontour.core.calibration.measurements import Capture
from precontour.core.calibration.modal import gain_of, loop_gain
from precontour.core.calibration.resonance.response import FAST, LOWEST, RECORD_A_SWEEP, Response
from precontour.core.errors import NoResultError
from precontour.core.machine import Loop, Mode

COMMAND_STEP = 1e-4  # s

_STEP = 1e-3  # s; the grid on which samples are laid, and the tool is simulated
_BAND = butter(8, 250, fs=1 / COMMAND_STEP, output="sos")  # the part of a command that it carries
_FRAME, _HOP = 320, 80  # steps
_WINDOW, _CELLS = np.hanning(_FRAME), rfftfreq(2 * _FRAME, _STEP)
# Finding a sweep:
_PACES = 1.0, 0.96, 0.92, 0.88  # at which a controller may play it
_LASTING = 75  # frames
_CLEAR = 2.0  # logarithm of its power over the noise
_FOUND, _FAINT = 0.4, 0.25  # the least share of that, on average
_AS_CLEAR = 0.75  # of the best match, for one that runs at the same time as another
_MOST_TRIED = 40
_ALONG = 0.7  # cosine between two sweeps of one axis
# Trusting its fit:
_BLIND = 0.06  # of half the sample rate: here a frequency and its alias beat against each other
_PASSES = 0.5  # the least gain of the sensor's filter at which it shows a mode
_STRAY, _MOST_STRAY = 4.0, 0.25  # times a cell's predicted power, and the share beyond that
_MOST_MISFIT, _MOST_DOUBT = 0.09, 0.02
_MOST_DAMPING = 0.2  # a rising gain that the filter cuts off looks like a mode with more


@dataclass(frozen=True, eq=False)
class KnownSweep:
    """A command, each COMMAND_STEP, whose frequency changes by equal factors in equal times."""

    command: Floats
    first: float  # Hz
    last: float
    pace: float = 1.0

    @property
    def progress(self) -> Floats:
        """From 0 to 1 as it is played, at each step of the frames that hear it."""
        steps = len(self.command) * COMMAND_STEP / self.pace / _STEP
        return np.arange(-_FRAME, steps + _HOP, dtype=float) / steps

    @property
    def frequency(self) -> Floats:
        return self.pace * self.first * (self.last / self.first) ** self.progress


def _frames(signal: NDArray[Any]) -> NDArray[np.complex128]:
    """(frames, cells)"""
    return np.asarray(rfft(sliding_window_view(signal, _FRAME)[::_HOP] * _WINDOW, 2 * _FRAME))


class _Heard:
    """A capture's frames, from its samples at their own instants with nothing between them."""

    def __init__(self, capture: Capture, time: Floats) -> None:
        self.rate = capture.rate
        cells = slice(3, np.searchsorted(_CELLS, min(FAST, self.rate) / 2))  # gravity is below
        self.hertz = _CELLS[cells]
        # Silence on both sides, for a capture that barely holds the sweep.
        at = np.round((time - time.min()) / _STEP).astype(int) + 3 * _FRAME
        size = at.max() + 3 * _FRAME
        channels = (np.bincount(at, channel, size) for channel in capture.acceleration.T)
        self.frames = np.stack([_frames(channel)[:, cells] for channel in channels], axis=2)
        self.power = np.sum(np.abs(self.frames) ** 2, axis=2)
        taken = np.bincount(at, minlength=size) / (self.rate * _STEP)
        self.covered = _frames(taken)[:, 0].real / _WINDOW.sum()
        # Sampling multiplies a signal's autocorrelation by that of the instants.
        lags = irfft(np.abs(rfft(taken)) ** 2)[: _FRAME + 1] / taken.sum()
        spread = irfft(np.eye(len(_CELLS))) * np.concatenate([lags, lags[-2:0:-1]])
        self.fold = rfft(spread).real[:, cells]

    def steady(self, power: Floats) -> Floats:
        """The noise in each cell, fans included."""
        return np.asarray(np.median(power[self.covered > 0.5], axis=0) + 1e-7 * power.max() + 1e-99)

    def ridge(self, sweep: KnownSweep) -> Floats:
        """Each cell's share of its frame, for a pure tone along the sweep."""
        tone = np.abs(_frames(np.sin(2 * np.pi * _STEP * np.cumsum(sweep.frequency)))) ** 2
        heard = np.maximum(tone @ self.fold, 0)
        return np.asarray(heard / np.maximum(heard.sum(axis=1), tone.sum(axis=1) / 2)[:, None])

    def matches(self, sweeps: Iterable[KnownSweep]) -> Iterator[tuple[float, KnownSweep, int]]:
        """How well, from 0 to 1, the capture follows a sweep that starts at a frame."""
        lasting = np.maximum(median_filter(self.power, (_LASTING, 1)), self.steady(self.power))
        excess = np.log1p(self.power / lasting)
        excess -= np.median(excess, axis=1, keepdims=True)  # a knock fills its whole frame
        for sweep in sweeps:
            along = np.clip(excess @ self.ridge(sweep).T / _CLEAR, -1, 1)
            match = [along.diagonal(-i).mean() for i in range(len(along) - along.shape[1])]
            for frame in find_peaks(match, _FAINT, distance=2 * _FRAME // _HOP)[0]:
                yield match[frame] * sweep.pace, sweep, frame  # in doubt, it is played on time


class Swept(Response):
    """One sweep in a capture.

    Its unknowns are the logarithms of the unit, of the noise and of the corner of the sensor's
    low-pass filter, that filter's order, and a cubic for how many frames late the sweep is played.
    """

    drive, shared = "excite", 25

    def __init__(self, heard: _Heard, sweep: KnownSweep, start: int, loop: Loop | None) -> None:
        self._heard, self._progress, self._ridge = heard, sweep.progress, heard.ridge(sweep)
        self._pushes = sosfiltfilt(_BAND, np.diff(sweep.command, 2))
        self._size = 2 * next_fast_len(len(self._progress) // 2 + 2 * _FRAME, True)  # to ring out
        self._hertz = rfftfreq(self._size, _STEP)
        self._motor = loop_gain(loop, self._hertz)
        self.span = span = range(start, start + len(self._ridge))
        part, played = np.array([self._progress, sweep.frequency])[:, _FRAME // 2 :: _HOP]
        under_way = np.flatnonzero((part > 0.02) & (part < 0.98) & (played > LOWEST))
        self._order = sorted(under_way[under_way < len(span)], key=played.__getitem__)
        self.frequency, self._covered = played[self._order], heard.covered[span, None]
        self.direction = self._direction()
        along = np.abs(heard.frames @ self.direction) ** 2
        across = np.maximum((heard.power - along)[span] - heard.steady(heard.power - along), 0)
        self.power, seen = along[span].ravel(), self.by_frequency(along[span])
        self.sideways = math.sqrt(self.by_frequency(across).max() / seen.max())
        # Taken during the sweep, since steps and belts are silent at rest.
        self._noise = uniform_filter1d(np.median(along[span], axis=0), 3) + 1e-7 * along.max()
        clear = np.clip((1 - 2 * heard.hertz / heard.rate) / _BLIND - 1, 0, 1)
        near = np.minimum(10 * self._ridge / self._ridge.max(), 1)  # overtones count less
        self.weight = (clear * np.sqrt(0.05 + near) * (part[: len(span), None] > 0)).ravel()
        ratios = seen / self.by_frequency(self._simulated(np.zeros(4), 1.0))
        unit = math.log(np.median(ratios[: len(ratios) // 4]))
        corner = np.log(heard.rate * np.array([0.5, 0.2, 10]))
        rows = [(unit, unit - 9, unit + 9), (-0.5, -5, 3), corner, (2, 1, 12), *[(0, -6, 6)] * 4]
        self.unknowns = np.column_stack([np.array(rows), np.full(len(rows), np.inf)])

    def _direction(self) -> Floats:
        """At low frequencies the tool moves along the axis. Each frame has one vote."""
        heard = self._heard
        loudness = heard.power[self.span] + 10 * heard.steady(heard.power)
        votes = heard.frames[self.span] * np.sqrt(self._ridge / loudness)[..., None]
        votes = np.vstack(votes[self._order[: len(self._order) // 2]])
        return np.asarray(np.linalg.eigh((votes.conj().T @ votes).real)[1][:, -1])

    def predicted(self, unknowns: Floats, modes: Sequence[Mode]) -> Floats:
        unit, noise, corner = np.exp(unknowns[:3])
        sensor = 1 / np.sqrt(1 + (self._hertz / corner) ** (2 * unknowns[3]))
        power = unit * self._simulated(unknowns[4:], gain_of(modes, self._hertz) * sensor)
        return np.ravel((power * self._covered + noise * self._noise) * self._covered + 1e-99)

    def _simulated(self, late: Floats, gain: NDArray[np.complex128] | float) -> Floats:
        part = self._progress
        part = part - legval(np.clip(2 * part - 1, -1, 1), late) * _HOP * (part[1] - part[0])
        pushes = np.interp(part, np.linspace(0, 1, len(self._pushes)), self._pushes, 0, 0)
        tool = irfft(rfft(pushes, self._size) * self._motor * gain)[: len(pushes)]
        return np.asarray(np.maximum(np.abs(_frames(tool)) ** 2 @ self._heard.fold, 0))

    def by_frequency(self, cells: Floats) -> Floats:
        return np.asarray(np.sum(cells.reshape(self._ridge.shape) * self._ridge, 1)[self._order])

    def highest(self, unknowns: Floats) -> float:
        fades = math.exp(unknowns[2]) * (_PASSES**-2 - 1) ** (0.5 / unknowns[3])
        return float(min(self.frequency[-1], fades))

    def check(self, unknowns: Floats, modes: Sequence[Mode], misfit: float, doubts: Floats) -> None:
        rate, highest = self._heard.rate, self.highest(unknowns)
        stray = np.maximum(self.power - _STRAY * self.predicted(unknowns, modes), 0).sum()
        if stray > _MOST_STRAY * self.power.sum() or (rate < FAST and misfit > _MOST_MISFIT):
            cause = "too much of it is noise, or strays from the sweep, to rule out a false mode"
            raise NoResultError(cause, f"{RECORD_A_SWEEP}. Fix the sensor, state any `backlash`")
        causes = [
            f"what it shows near {mode.frequency:.0f} Hz does not fix a mode"
            for mode, doubt in zip(modes, doubts, strict=True)
            if doubt > _MOST_DOUBT or mode.damping > _MOST_DAMPING
        ]
        if not modes or max(mode.frequency for mode in modes) > highest:
            causes.append(f"it shows too little above {highest:.0f} Hz, and a mode may lie there")
        if rate < FAST and causes:
            remedy = "Record at twice the rate or more, or measure with `precontour card`"
            raise NoResultError(f"at {rate:.0f} samples a second, {causes[0]}", remedy)


def sweeps_in(capture: Capture, known: Sequence[KnownSweep], loop: Loop | None) -> list[Swept]:
    """In the order of their times."""
    # Uneven stamps are either true, or a late or rounded record of a steady clock. The right
    # reading gives the sharper picture.
    clocks = (_Heard(capture, time) for time in (capture.time, capture.steady_time))
    heard = max(clocks, key=lambda heard: np.sum(heard.power**2))
    trials = (replace(sweep, pace=pace) for sweep in known for pace in _PACES)
    tops = sorted(heard.matches(trials), key=lambda top: -top[0])[:_MOST_TRIED]
    found: list[Swept] = []
    for share, trial, frame in tops:
        # A slow capture is noisier, can be of nothing but this sweep, and has its fit checked.
        if share < _FOUND and (found or heard.rate >= FAST):
            break
        sweep = Swept(heard, trial, frame, loop)
        # Overtones look like sweeps too, but in a table those of two axes do overlap.
        beside = [each for each in found if abs(each.span.start - frame) < len(each.span)]
        if not beside or (_is_across(sweep, beside) and share > _AS_CLEAR * tops[0][0]):
            found.append(sweep)
    return sorted(found, key=lambda sweep: sweep.span.start)


def sweep_at(found: Sequence[Swept], place: int, axes: int, alone: bool) -> Swept | None:
    """That at `place` among those of several `axes`, unless the capture may be of it `alone`."""
    directions = sum(_is_across(sweep, found[:index]) for index, sweep in enumerate(found))
    if len(found) == directions == axes:
        return found[place]
    if alone and directions < 2:
        return found[-1] if found else None
    cause = f"its sweeps ({len(found)}) and their directions ({directions}) do not make {axes}"
    remedy = "Name all the axes that it shook (--axis xy), or record each on its own"
    raise NoResultError(f"{cause} axes", remedy)


def _is_across(sweep: Swept, others: Iterable[Swept]) -> bool:
    return all(abs(sweep.direction @ other.direction) < _ALONG for other in others)
