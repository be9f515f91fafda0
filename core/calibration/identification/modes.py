"""Find the modes that a log shows. It does so only if its position is the tool's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import find_peaks, periodogram

from precontour.core.arrays import Floats
from precontour.core.calibration.identification.fitting import (
    LOWEST_MODE,
    MICRON,
    MODE_DAMPING,
    Fit,
    Fitter,
    highest_mode,
    mode_coordinates,
)
from precontour.core.calibration.identification.pieces import Piece, fitted_in, held_out_in
from precontour.core.calibration.identification.prediction import carriages, errors
from precontour.core.calibration.modal import MOST_MODES, carried, modes_at, rms
from precontour.core.machine import Loop, Mode

_BETTER = 0.6  # of the squared error that is not noise, which a further mode must reach
_ON_THE_WAY = 0.9  # one of two modes may explain little until the other is found
_PROMISING = 0.1  # share of it that a trial mode explains on its own
_UNSEEN = 3e-5  # mm
_AS_GOOD = 1.3
_RINGS = 0.2  # damping below which a loop is taken for a mode
_PAST, _SHAKEN = 1.2, 1e-3  # times a frequency, and the share of the acceleration's energy there
_TAPER = "tukey", 0.05
_APART = 0.1  # of their frequency: closer modes are one that drifts, which `varies` covers
_TRIAL_DAMPING, _TRIAL_SPACING, _TRIALS = 0.07, 1.06, 2


def with_modes(fitter: Fitter, fit: Fit, starts: Sequence[Loop], least_swing: float) -> Fit:
    """Add modes for as long as each explains much more.

    At its resonance each must swing by `least_swing` mm for every mm/s² of the motor.
    """
    held_out = held_out_in(fitter.pieces)
    shaken = _shaken_at(fitter.pieces)

    def believable(fit: Fit) -> bool:
        return _are_modes(fit.modes, least_swing) and all(shaken(m.frequency) for m in fit.modes)

    chosen = fit = fitter.settled(fit)
    needed = _BETTER * _unexplained(fit.errors[held_out])
    while len(fit.modes) < MOST_MODES:
        before = _unexplained(fit.errors[held_out])
        chance = 5 * rms(fit.errors) ** 2 / math.sqrt(held_out.sum()) + _UNSEEN**2
        trials = _where_it_rings(fitter, fit, shaken) if before > chance else []
        rate = math.sqrt(fit.loop.kp)
        if fit.loop.kd < 2 * _RINGS * rate and not fit.modes:
            trials = [Mode(rate / (2 * math.pi), fit.loop.kd / (2 * rate)), *trials[:1]]
            needed = _AS_GOOD * before + chance
        # A loop on its own has taken up what it could of a mode, as delay and feedforward.
        loops = [replace(fit.loop, delay=fit.loop.delay / 4), *starts[: not fit.modes]]
        fits = [fitter.fit(fit.terms, at, [*fit.modes, mode]) for mode in trials for at in loops]
        if not (fits := [each for each in fits if believable(each)]):
            break
        fit = fitter.settled(min(fits, key=fitter.cost))
        after = _unexplained(fit.errors[held_out])
        if after <= needed and believable(fit):
            chosen, needed = fit, _BETTER * after
        elif after > _ON_THE_WAY * before:
            break
    return fit if fit is chosen else fitter.settled(chosen)


def _shaken_at(pieces: Sequence[Piece]) -> Callable[[float], bool]:
    """Whether the command reaches just past a frequency. If not, a mode there is a guess."""
    spectra = [periodogram(np.diff(p.command, 2) / p.step**2, 1 / p.step, _TAPER) for p in pieces]
    frequency, energy = np.hstack(spectra)

    def shaken(hertz: float) -> bool:
        past = (frequency >= hertz) & (frequency < _PAST * hertz)
        return bool(energy[past].sum() > _SHAKEN * energy.sum())

    return shaken


def _unexplained(error: Floats) -> float:
    """Its mean square, without the noise that differs from one sample to the next."""
    return float(np.mean(error[1:] * error[:-1]))


def _are_modes(modes: Sequence[Mode], least_swing: float) -> bool:
    """At a bound of its damping, a mode stands in for a loop, or for an unstable one."""
    frequency, damping, share = np.array(sorted(map(astuple, modes))).T
    rings = (damping > 1.05 * MODE_DAMPING[0]) & (damping < 0.95 * MODE_DAMPING[1])
    swings = np.abs(share) / (2 * damping * (2 * np.pi * frequency) ** 2) > least_swing
    return bool(rings.all() and swings.all() and (np.diff(np.log(frequency)) > _APART).all())


def _where_it_rings(fitter: Fitter, fit: Fit, shaken: Callable[[float], bool]) -> list[Mode]:
    """The trial modes, in any phase, that explain most of the error, if they explain much."""
    pieces, error = fitter.pieces, fit.errors[fitter.fitted]
    motors = carriages(fit.loop, pieces, fit.gap)
    count = math.ceil(math.log(highest_mode(pieces) / LOWEST_MODE, _TRIAL_SPACING))
    frequencies = filter(shaken, (LOWEST_MODE * _TRIAL_SPACING**n for n in range(count)))
    trials = [Mode(hertz, _TRIAL_DAMPING, 0.3) for hertz in frequencies]
    explained = []
    for trial in trials:
        bent = [carried([trial], y, p.step, True) - y for y, p in zip(motors, pieces, strict=True)]
        columns = np.array([np.concatenate(bent), np.concatenate([*map(np.gradient, bent)])])
        columns = columns[:, fitter.fitted]
        shared = columns @ error
        explained.append(shared @ np.linalg.lstsq(columns @ columns.T, shared)[0] / len(error))
    tops, found = find_peaks(explained, _PROMISING * _unexplained(error), distance=4)
    return [trials[top] for top in tops[np.argsort(-found["peak_heights"])[:_TRIALS]]]


def without_loop(fit: Fit, pieces: Sequence[Piece]) -> tuple[tuple[Mode, ...], float]:
    """Its modes and its gap, for a motor that follows perfectly."""
    fitted = fitted_in(pieces)
    x, low, high = np.hstack([[[0], [-1], [1]], mode_coordinates(fit.modes, pieces)])

    def model(x: Floats) -> tuple[tuple[Mode, ...], float]:
        return modes_at(x[1:]), fit.gap * math.exp(x[0])

    found = least_squares(
        lambda x: errors(None, pieces, *model(x))[fitted] / MICRON,
        np.clip(x, low + 1e-3, high - 1e-3),
        bounds=(low, high),
        ftol=1e-4,
        max_nfev=25,
    )
    return model(found.x)
