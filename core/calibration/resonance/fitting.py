"""Fit modes to a gain whose phase and unit are unknown.

The gain is 1 at low frequencies, which fixes the unit. Shares follow from the shape around each
peak and beyond it. As far as the shape leaves them open, they are assumed to add up to 1: the
whole tool rides on the modes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from precontour.core.arrays import Floats
from precontour.core.calibration.modal import MOST_MODES, gain_of, modes_at, rms, rounded
from precontour.core.calibration.resonance.response import Response
from precontour.core.machine import Mode

_DAMPING = 0.004, 0.3
_RINGS = 0.25  # a further mode with more damping only stands in for a slope
_TONE = 0.008  # a peak with less damping is a fan's
_SHARES, _TRIFLE = (0.01, 2.0), 0.025
_BEYOND = 1.5  # times the highest frequency: a mode up to here shows in a rising gain
_TOTAL = {"excite": 0.3, "klipper": 0.2, "unknown": 0.01}  # by which the shares may miss 1
_FIRST, _BETTER = 0.9, 0.7  # of the misfit, that the first mode must reach, and a further one
_EXACT, _ROUGH = 0.004, 0.015  # misfits: no mode is added below one; the model is rough above
_PINNED = 0.03  # of a peak's frequency
_PINNED_DAMPING = 0.02
_MOST_DOUBT = 0.2
_RESONANT = 1.5  # the least gain at a peak that is taken for a mode


@dataclass(frozen=True, eq=False)
class Resonances:
    modes: tuple[Mode, ...]
    response: Response
    highest: float  # Hz, up to which the gain was seen
    measured: Floats  # the gain from motor to tool at each of its frequencies
    doubt: float  # of the frequencies, as a share of them
    misfit: float  # RMS of measured minus fitted gain, over the highest gain


@dataclass(frozen=True, eq=False)
class _Fit:
    unknowns: Floats  # the response's own
    modes: tuple[Mode, ...]
    misfit: float  # along the frequencies
    scatter: float  # over all cells
    covariance: Floats  # of each mode's log frequency, log damping and share


def _dull(fit: _Fit) -> int:
    return sum(mode.damping > _RINGS for mode in fit.modes)


def resonances_of(response: Response) -> Resonances:
    fitter = _Fitter(response)
    fit = fitter.grown(fitter.fit([]))
    peaks = response.peaks[:MOST_MODES]
    gains = np.interp(response.peaks, response.frequency, fitter.measured(fit))
    if fit.misfit > _ROUGH and gains.max(initial=0) > _RESONANT:
        # No few modes explain it all, so put them where the machine is seen to ring.
        seeds = [Mode(peak, 0.08, 1 / len(peaks)) for peak in peaks]
        fit = fitter.grown(fitter.fit(seeds, pinned=peaks), peaks)
    real = [i for i, m in enumerate(fit.modes) if m.damping > _TONE and abs(m.share) > _TRIFLE]
    kept = [fit.modes[index] for index in real]
    modes, measured = rounded(kept), fitter.measured(fit)
    doubts = np.sqrt(fit.covariance.diagonal()[::3][real])
    response.check(fit.unknowns, kept, fit.misfit, doubts)
    weight, highest = response.by_frequency(response.weight), response.highest(fit.unknowns)
    weight = weight * (response.frequency <= highest)
    errors = (measured - np.abs(gain_of(modes, response.frequency))) * weight
    misfit = np.sqrt(np.mean(errors**2)) / (measured * weight).max()
    return Resonances(modes, response, highest, measured, _doubt(fit, real), float(misfit))


def _doubt(fit: _Fit, kept: Sequence[int]) -> float:
    """A standard deviation: of the strongest mode's frequency, and of how far the tool bends.

    Under a steady acceleration a mode bends by share / frequency², so a share that is 2% off
    counts as a frequency that is 1% off.
    """
    if not kept:
        return 0.0
    modes, slopes = fit.modes, np.zeros((2, 3 * len(fit.modes)))
    bend = sum(abs(modes[index].share) / modes[index].frequency ** 2 for index in kept)
    for index in kept:
        part = 1 / modes[index].frequency ** 2 / bend
        slopes[0, 3 * index : 3 * index + 3] = -modes[index].share * part, 0, part / 2
    slopes[1, 3 * max(kept, key=lambda index: abs(modes[index].share))] = 1
    return min(_MOST_DOUBT, math.sqrt(np.trace(slopes @ fit.covariance @ slopes.T)))


class _Fitter:
    def __init__(self, response: Response) -> None:
        self._response = response
        # Fourth roots of the power weigh the peaks and the valleys between them fairly.
        self._roots = response.power**0.25
        self._weight = response.weight / np.percentile(self._roots * response.weight, 98)

    def _errors(self, unknowns: Floats, modes: Sequence[Mode]) -> Floats:
        roots = self._response.predicted(unknowns, modes) ** 0.25
        return np.asarray((roots - self._roots) * self._weight)

    def measured(self, fit: _Fit) -> Floats:
        response = self._response
        predicted = response.by_frequency(response.predicted(fit.unknowns, fit.modes))
        gain = np.abs(gain_of(fit.modes, response.frequency))
        return np.asarray(gain * np.sqrt(response.by_frequency(response.power) / predicted))

    def fit(
        self, modes: Sequence[Mode], like: _Fit | None = None, pinned: Sequence[float] = ()
    ) -> _Fit:
        """The first modes stay near the `pinned` frequencies, and each share keeps its sign."""
        frequency, drive = self._response.frequency, self._response.drive
        own, deviations = len(self._response.unknowns), self._response.unknowns[:, 3]
        rows = list(map(tuple, self._response.unknowns[:, :3]))
        for index, mode in enumerate(modes):
            span, damping = (frequency[0], _BEYOND * frequency[-1]), _DAMPING
            if index < len(pinned):
                span = pinned[index] * (1 - _PINNED), pinned[index] * (1 + _PINNED)
                damping = _PINNED_DAMPING, _DAMPING[1]
            rows.append(tuple(np.log([mode.frequency, *span])))
            rows.append(tuple(np.log([mode.damping, *damping])))
            rows.append((mode.share, *sorted(math.copysign(s, mode.share) for s in _SHARES)))
        x, low, high = np.array(rows).T
        x[:own] = like.unknowns if like and like.modes else x[:own]
        scale = like.scatter if like else 0.1
        for _ in range(2):  # the better the fit, the less the assumptions count
            firmness = scale * math.sqrt(self._response.shared)

            def residuals(x: Floats, scale: float = scale, firmness: float = firmness) -> Floats:
                errors = self._errors(x[:own], modes_at(x[own:]))
                total = (x[own + 2 :: 3].sum() - 1) / _TOTAL[drive] if modes else 0.0
                tempered = errors / (1 + (errors / (3 * scale)) ** 2) ** 0.25
                return np.append(tempered, firmness * np.append(x[:own] / deviations, total))

            found = least_squares(
                residuals,
                np.clip(x, low + 1e-6, high - 1e-6),
                bounds=(low, high),
                ftol=1e-3,
                max_nfev=30,
            )
            x, scale = found.x, max(rms(found.fun), _EXACT / 4)
        errors, assumed = np.split(found.fun, [len(self._roots)])
        misfit = math.sqrt(
            rms(self._response.by_frequency(errors)) ** 2 + assumed @ assumed / len(errors)
        )
        covariance = np.linalg.pinv(found.jac.T @ found.jac) * firmness**2
        return _Fit(x[:own], modes_at(x[own:]), misfit, scale, covariance[own:, own:])

    def grown(self, fit: _Fit, pinned: Sequence[float] = ()) -> _Fit:
        """With further modes, for as long as each explains much more."""
        while len(fit.modes) < MOST_MODES and fit.misfit > _EXACT:
            fits = [self.fit(modes, fit, pinned) for modes in self._with_one_more(fit)]
            # A negative share can mimic much, so it has to explain nearly everything.
            fits = [f for f in fits if f.misfit < _ROUGH or min(m.share for m in f.modes) > 0]
            fits = [f for f in fits if not fit.modes or _dull(f) <= _dull(fit)]
            best = min(fits, key=lambda each: each.misfit, default=fit)
            if best.misfit > (_BETTER if fit.modes else _FIRST) * fit.misfit:
                break
            fit = best
        return fit

    def _with_one_more(self, fit: _Fit) -> Iterator[list[Mode]]:
        """One at each of the places that are explained worst, and each mode split in two."""
        frequency, modes = self._response.frequency, fit.modes
        errors = self._response.by_frequency(self._errors(fit.unknowns, modes))
        errors = np.convolve(errors, np.hanning(max(3, len(errors) // 25)), "same")
        for _ in range(3):
            place = float(frequency[np.argmin(errors)])
            errors[np.abs(frequency / place - 1) < 0.15] = np.inf
            for share in (0.2, -0.2) if modes else (1.0,):
                yield [*modes, Mode(place, 0.06, share)]
        for index, mode in enumerate(modes):
            low, high = (
                Mode(mode.frequency * k, mode.damping * 0.7, mode.share / 2) for k in (0.95, 1.05)
            )
            yield [*modes[:index], low, *modes[index + 1 :], high]
