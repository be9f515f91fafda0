"""Choose the smallest model that holds on held-out data."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.calibration.identification.backlash import likely_gap
from precontour.core.calibration.identification.fitting import Fit, Fitter, Terms
from precontour.core.calibration.identification.modes import with_modes, without_loop
from precontour.core.calibration.identification.pieces import (
    Piece,
    derivative,
    fitted_in,
    held_out_in,
)
from precontour.core.calibration.identification.prediction import errors
from precontour.core.calibration.modal import rms
from precontour.core.machine import FRICTION_SPEED, Loop, Mode

# A model holds if its mean square error is within a share of the best, plus _UNSEEN squared.
_SHARE_HELD_OUT, _SHARE_FITTED = 0.04, 0.25
_UNSEEN = 3e-5  # mm
_RINGING = 0.05  # damping of a zero below which the command would ring when the loop is inverted
_LEAST_DAMPING = 0.02  # of a pole
_WITHOUT_LOOP = 1.5  # times the error with one. A real loop explains far more
_WITH_GAP = 0.7  # of the error without one
_FULL = Terms({"kv", "ka", "delay"})
_RESPONSES = [
    Terms(name for name in names if name)
    for names in itertools.product(("", "cascade", "kv"), ("", "delay"), ("", "ka"))
]
_STARTS = [Loop(w**2, 1.4 * w, delay=d) for w, d in ((100, 1e-3), (30, 2e-3), (300, 6e-3))]


@dataclass(frozen=True)
class Selection:
    loop: Loop | None  # None if the axis follows as well as its encoder can tell
    rivals: list[Loop]  # other models that explain the log as well
    modes: tuple[Mode, ...] = ()
    gap: float = 0.0


def select(pieces: Sequence[Piece], least_swing: float, least_gap: float) -> Selection:
    """At its resonance a mode must swing by `least_swing` mm for every mm/s² of the motor."""

    def error(of: Selection) -> float:
        return rms(errors(of.loop, pieces, of.modes, of.gap)[held_out_in(pieces)])

    best = tight = _select(Fitter(pieces), least_swing)
    if not _reverses(pieces) or not (gap := likely_gap(pieces, least_gap)):
        return tight
    # When the gap is crossed is first guessed from the command, and then from the loop without one.
    linear = tight.loop and replace(tight.loop, friction=0.0, offset=0.0)
    for guide in dict.fromkeys([None, linear if linear and is_damped(linear) else None]):
        if error(best) > least_gap / 10:
            loose = _select(Fitter(pieces, gap, guide), least_swing, least_gap)
            if loose.gap >= least_gap and error(loose) < min(_WITH_GAP * error(tight), error(best)):
                best = loose
    return best


def _select(fitter: Fitter, least_swing: float, least_gap: float = 0) -> Selection:
    """First modes and forces, under the fullest response; then the response, under those."""
    pieces, gap = fitter.pieces, bool(fitter.contacts)
    frictions = [Terms(), Terms({"friction"})] if _reverses(pieces) else [Terms()]
    # At rest an integrator cancels an offset, so no log can show both. Nor can it beyond a gap.
    wide = {
        steady: min(_fits(fitter, _FULL | frictions[-1] | steady, _STARTS), key=fitter.cost)
        for steady in (Terms() if gap else Terms({"offset"}), Terms({"ki"}))
    }
    full = min(wide.values(), key=fitter.cost)
    full = with_modes(fitter, full, _STARTS, least_swing)
    if full.gap < least_gap:
        return Selection(full.loop, [])
    if full.modes or gap:
        alone = without_loop(full, pieces)
        if rms(errors(None, pieces, *alone)) <= _WITHOUT_LOOP * rms(full.errors) + _UNSEEN:
            return Selection(None, [], *alone)
        wide = dict.fromkeys(wide, full)
    by_forces = [
        fitter.fit(_FULL | friction | steady, wide.get(steady, full).loop, full.modes, held=True)
        for friction in frictions
        for steady in dict.fromkeys((Terms(), *wide))
    ]
    forces = _holding(by_forces, pieces)[0]
    fits = [
        fit
        for terms in _RESPONSES
        for fit in _fits(
            fitter, forces.terms - _FULL | terms, [forces.loop, _STARTS[0]], forces.modes
        )
    ]
    holding = _holding(fits, pieces)
    damped = [fit for fit in holding if is_damped(fit.loop)] or holding
    best, *rivals = sorted(damped, key=lambda fit: notch(fit.loop) is not None)
    enough = _enough(rms(best.errors) ** 2, _SHARE_HELD_OUT)
    if rms(errors(None, pieces)) ** 2 <= enough:
        return Selection(None, [fit.loop for fit in rivals])
    if best.modes:
        best = fitter.fit(best.terms, best.loop, best.modes)
    if gap:
        best = fitter.settled(best)
    return Selection(fitter.polish(best), [fit.loop for fit in rivals], best.modes, best.gap)


def is_damped(loop: Loop) -> bool:
    poles = np.roots(loop.denominator)
    return loop.is_stable and bool(np.all(-poles.real > _LEAST_DAMPING * np.abs(poles)))


def _enough(best: float, share: float) -> float:
    return best * (1 + share) + _UNSEEN**2


def _fits(
    fitter: Fitter, terms: Terms, starts: Iterable[Loop], modes: Sequence[Mode] = ()
) -> list[Fit]:
    return [fitter.fit(terms, start, modes, held=True) for start in starts]


def _holding(fits: list[Fit], pieces: Sequence[Piece]) -> list[Fit]:
    """The fits that hold, the smallest first."""
    for mask, share in (fitted_in(pieces), _SHARE_FITTED), (held_out_in(pieces), _SHARE_HELD_OUT):
        squares = {fit: rms(fit.errors[mask]) ** 2 for fit in fits}
        enough = _enough(min(squares.values()), share)
        fits = [fit for fit in fits if squares[fit] <= enough]

    def rank(fit: Fit) -> tuple[int, bool, float]:
        # A short delay and negative feedforward look alike, and real drives have the former.
        return len(fit.terms - {"cascade"}), bool(fit.loop.numerator.min() < 0), squares[fit]

    return sorted(fits, key=rank)


def _reverses(pieces: Sequence[Piece]) -> bool:
    """Without motion both ways, friction cannot be told from an offset."""
    speed = np.concatenate([derivative(piece.command, piece.step) for piece in pieces])
    forward, back = np.sum(speed > 10 * FRICTION_SPEED), np.sum(speed < -10 * FRICTION_SPEED)
    return bool(min(forward, back) > 0.05 * (forward + back))


def notch(loop: Loop) -> float | None:
    """The frequency in Hz, if any, at which the loop passes nothing, so its inverse would ring."""
    zeros = np.roots(loop.numerator)
    undamped = np.abs(zeros[np.abs(zeros.real) < _RINGING * np.abs(zeros)])
    return float(undamped[0] / (2 * np.pi)) if len(undamped) else None
