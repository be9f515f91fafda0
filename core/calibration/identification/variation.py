"""One model for several logs, and how far each of them is from it in the terms of `varies`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from precontour.core.arrays import Bools, Floats
from precontour.core.calibration.identification.model import Method, Model, model_of, rounded_loop
from precontour.core.calibration.identification.pieces import (
    Piece,
    fitted_in,
    held_out_in,
    liveliness,
)
from precontour.core.calibration.identification.prediction import errors
from precontour.core.calibration.modal import rms, rounded
from precontour.core.errors import NoResultError
from precontour.core.machine import Axis, Loop, Mode, Variation

# A change is the logarithms of the factors on these, and then the milliseconds of further delay.
_FACTORS = "mass", "frequency", "friction", "backlash"
_MOST = np.array([1.0, 0.7, 1.5, 1.5, 10.0])
_HELD_BACK = 0.3  # a change of 1 counts as this share of the error, so what no log shows stays 0
_ONE_STATE = 0.01
_LEAST_DELAY = 0.02  # ms


def model_of_logs(
    together: Sequence[Piece],
    logs: Sequence[Sequence[Piece]],
    axis: Axis,
    tolerance: float,
    method: Method,
) -> Model:
    """`together` are the pieces of all the logs at once, and `logs` those of each."""
    if method == "paper":
        return model_of(together, axis, tolerance, method)
    # Logs of one state complete each other. Of different states they would blur the model.
    liveliest = max(logs, key=lambda log: sum(liveliness(p.step, p.command) for p in log))
    choices = [together, liveliest] if len(logs) > 1 else [together]
    models, refusals = [], []
    for pieces in choices:
        try:
            models.append(_centred(model_of(pieces, axis, tolerance, method), logs))
        except NoResultError as refusal:
            refusals.append(refusal)
        if models and max(models[0].spread.mass, models[0].spread.frequency) < _ONE_STATE:
            break
    if not models:
        raise refusals[0]
    return min(models, key=lambda model: model.rms_error)


def _changed(model: Model, change: Floats) -> tuple[Loop | None, tuple[Mode, ...], float]:
    mass, frequency, friction, backlash = np.exp(change[:4]).tolist()
    modes = tuple(replace(mode, frequency=mode.frequency * frequency) for mode in model.modes)
    gap = model.backlash * backlash
    if not (loop := model.loop):
        return None, modes, gap
    terms = {name: getattr(loop, name) / mass for name in ("kp", "kd", "ki", "kv", "ka", "offset")}
    delay = max(0.0, loop.delay + float(change[4]) * 1e-3)
    return Loop(**terms, delay=delay, friction=loop.friction * friction / mass), modes, gap


def _errors(model: Model, change: Floats, pieces: Sequence[Piece]) -> Floats:
    loop, modes, gap = _changed(model, change)
    if loop and not loop.is_stable:
        return errors(None, pieces)
    return errors(loop, pieces, modes, gap)


def _change_of(model: Model, pieces: Sequence[Piece], several: bool) -> tuple[Floats, Floats]:
    """And its uncertainty: how much the held-out samples would change it again."""
    loop = model.loop
    free = np.array(
        [*map(bool, (loop, model.modes, loop and loop.friction, model.backlash, loop and several))]
    )
    fitted = fitted_in(pieces)
    held_out = held_out_in(pieces)
    spread, unit = np.eye(5)[:, free], max(model.rms_error, 1e-6)

    def misfit(x: Floats, seen: Bools) -> Floats:
        error = _errors(model, spread @ x, pieces)[seen] / math.sqrt(max(1, seen.sum()))
        return np.append(error / unit, _HELD_BACK * x)

    def best(start: Floats, seen: Bools, evaluations: int) -> Floats:
        bounds = 1 - _MOST[free], 1 + _MOST[free]  # around 1, for the steps of the differences
        found = least_squares(
            lambda x: misfit(x - 1, seen),
            start + 1,
            bounds=bounds,
            diff_step=1e-4,
            ftol=1e-3,
            max_nfev=evaluations,
        )
        return np.asarray(found.x - 1)

    x = np.zeros(free.sum())
    if not len(x):
        return np.zeros(5), np.zeros(5)
    if several:
        # A sharp resonance pulls the search only from nearby.
        starts = np.outer(np.linspace(-0.5, 0.5, 35) if model.modes else [0], spread[1])
        x = best(min(starts, key=lambda x: rms(misfit(x, fitted))), fitted, 15)
    return spread @ x, np.abs(spread @ (best(x, held_out, 3) - x))


def _centred(model: Model, logs: Sequence[Sequence[Piece]]) -> Model:
    changes, doubts = np.stack([_change_of(model, each, len(logs) > 1) for each in logs], axis=1)
    low, high, doubt = changes.min(axis=0), changes.max(axis=0), doubts.max(axis=0)
    half = (high - low) / 2
    delay = half[4] + doubt[4] if half[4] > max(_LEAST_DELAY, doubt[4]) else 0.0
    spread = Variation(
        **dict(zip(_FACTORS, (np.tanh(half) + doubt).tolist(), strict=False)),
        delay=float(delay) * 1e-3,
    )
    if len(logs) == 1:
        return replace(model, spread=spread)
    # The set is as wide on both sides in the factors, not in their logarithms.
    middle = np.append((np.logaddexp(low, high) - math.log(2))[:4], (low + half)[4])
    loop, modes, gap = _changed(model, middle)
    if not delay:
        changes[:, 4] = middle[4]
    pieces = [piece for each in logs for piece in each]
    error = np.concatenate([_errors(model, *each) for each in zip(changes, logs, strict=True)])
    model = replace(model, loop=loop and rounded_loop(loop), modes=rounded(modes))
    return replace(model, backlash=round(gap, 4), pieces=pieces, errors=error, spread=spread)
