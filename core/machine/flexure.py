"""Every variant of an axis as one small linear model, for the optimization to carry.

A command fixes the nominal motor's motion, and the other way round. Given that motion, with
acceleration a, the tool of any variant follows without the command being named:

    m d'' + kd d' + kp d + ki ∫d = (1 - m) a        its motor is at d from the nominal one
    q'' + 2 ζ ω q' + ω² q = -(a + d'')              and its modes ride on that

So each tool's distance from the nominal motor is a filter of a. The filters of a set are much
alike, and share a few complex states ρ, one for each pole p:

    ρ' = p ρ - a'        distance = steady a + Re Σ weight ρ
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg.lapack import ztbtrs

from precontour.core.arrays import Complexes, Floats
from precontour.core.machine.model import Axis, Loop, Mode
from precontour.core.machine.variants import variants_of

# Shares of the band, after a step of the full acceleration.
_FIT = 0.03  # by which a variant may differ from its model
_BETWEEN = 0.03  # by which one that is left out may differ from a mix of two that are kept
_MOST_POLES, _MOST_VARIANTS = 7, 15
_RIDGE = 1e-3  # keeps the weights of neighbouring poles from growing against each other
_NARROW_GAP = 0.4  # of the band
_SHAPED_ROWS = 4  # in one swing of the fastest mode that a command can shape


@dataclass(frozen=True)
class Flexure:
    """The nominal variant comes first. With no poles, the tool is on the motor."""

    poles: tuple[complex, ...] = ()
    modes: int = 0  # how many of them, from the first, are the nominal modes
    steady: tuple[float, ...] = (0.0,)  # s², for each variant
    weights: tuple[tuple[complex, ...], ...] = ((),)  # s², for each variant and pole
    slack: float = 0.0  # mm either way, from friction that varies and from backlash
    drift: float = 0.0  # s either way, from a delay that varies
    unmodelled: float = 0.0  # s²; times the acceleration, about what all this leaves out

    @cached_property
    def arrays(self) -> tuple[Complexes, Floats, Complexes]:
        weights = np.array(self.weights, complex).reshape(len(self.steady), -1)
        return np.array(self.poles, complex), np.array(self.steady), weights

    @property
    def varies(self) -> bool:
        return len(self.steady) > 1

    @property
    def is_rigid(self) -> bool:
        return not (self.poles or self.slack or self.drift)

    @property
    def spread(self) -> float:
        """s²: how far a steady acceleration puts a variant from the nominal tool."""
        return max(abs(steady - self.steady[0]) for steady in self.steady)

    @property
    def nominal(self) -> "Flexure":
        return Flexure(
            self.poles[: self.modes], self.modes, self.steady[:1], (self.weights[0][: self.modes],)
        )

    def states(self, time: Floats, acceleration: Floats) -> Complexes:
        """(n, poles) ρ at each knot, from none, for an acceleration that is linear between."""
        states = np.zeros((len(time), len(self.poles)), complex)
        step, rise = np.maximum(np.diff(time), 1e-15), np.diff(acceleration)
        # The recurrence is a system with two diagonals.
        diagonals = np.ones((2, len(step)), complex, order="F")
        for index, pole in enumerate(self.poles if rise.any() else ()):
            growth = np.expm1(pole * step)
            diagonals[1, :-1] = -1 - growth[1:]
            states[1:, index] = ztbtrs(diagonals, -rise * growth / (pole * step), "L", diag="U")[0]
        return states

    def distances(self, acceleration: Floats, states: Complexes) -> Floats:
        """(n, variants) each tool minus the nominal motor."""
        _, steady, weights = self.arrays
        distances: Floats = np.outer(acceleration, steady) + (states @ weights.T).real
        return distances

    def rate(self, states: Complexes, order: int) -> Floats:
        """The first or second derivative of the nominal distance."""
        poles, _, weights = self.arrays
        rate: Floats = (states @ (weights[0] * poles**order)).real
        return rate


def is_too_fast(mode: Mode, period: float) -> bool:
    """Rows this far apart cannot steer it."""
    return mode.frequency * period * _SHAPED_ROWS > 1


def friction_slack(axis: Axis) -> float:
    """How far friction that varies can put the motor off. It is worst after a reversal."""
    loop = axis.loop
    if loop is None:
        return 0.0
    damping = min(loop.kd / 2 / math.sqrt(loop.kp * (1 + axis.varies.mass)), 0.999)
    overshoot = math.exp(-math.pi * damping / math.sqrt(1 - damping**2))
    # An integrator has taken up the friction of the way before, and must let go of it.
    swing = 2 * (1 + overshoot) if loop.ki else 1 + 2 * overshoot
    return swing * axis.varies.friction * abs(loop.friction) / loop.kp


def crossed_gap(axis: Axis, band: float) -> float:
    """The backlash that the motor is to cross. A narrow one is left to the band."""
    return axis.backlash * (axis.backlash * (1 + axis.varies.backlash) > _NARROW_GAP * band)


def gap_slack(axis: Axis, band: float) -> float:
    """How far backlash leaves the carriage from where it is planned to be."""
    return (axis.backlash * (1 + axis.varies.backlash) - crossed_gap(axis, band)) / 2


@lru_cache(maxsize=64)
def flexure_of(axis: Axis, period: float, band: float) -> Flexure:
    """The smallest model that is true to a few percent of the band."""
    slow = tuple(m for m in axis.modes if m.share and not is_too_fast(m, period))
    unshaped = sum(
        2 * abs(m.share) / (2 * math.pi * m.frequency * (1 - axis.varies.frequency)) ** 2
        for m in axis.modes
        if m not in slow
    )
    slack = friction_slack(axis) + gap_slack(axis, band)
    plain = Flexure(slack=slack, drift=axis.varies.delay, unmodelled=unshaped)
    variants = variants_of(replace(axis, modes=slow))
    masses = dict.fromkeys(drive.mass for drive in variants.drives)
    if len(masses) == 1 and not slow:
        return plain
    filters = [_Filter(axis.loop, mass, modes) for mass in masses for modes in variants.modes]
    nominal = [_pole(mode) for mode in slow]
    candidates = np.unique(np.concatenate([each.candidates for each in filters]).round(1))
    # The dense start sees the quick poles, and the rest the slow ones.
    lasting = min(6 / -candidates.real.max(), 300 / np.abs(candidates).min())
    time = lasting * np.linspace(0, 1, 500) ** 1.5
    transients = np.column_stack([each.transient(time) for each in filters])
    steady, unit = np.array([each.steady for each in filters]), band / axis.max_acceleration
    poles, weights, misfit = _fit(time, transients, nominal, candidates, _FIT * unit)
    weights[0] = 0
    weights[0, : len(slow)] = [_nominal_weight(mode) for mode in slow]
    kept, between = _representatives((transients + steady).T, _BETWEEN * unit)
    return replace(
        plain,
        poles=tuple(poles),
        modes=len(slow),
        steady=tuple(steady[kept].tolist()),
        weights=tuple(map(tuple, weights[kept].tolist())),
        unmodelled=unshaped + misfit + between / 2,
    )


def _pole(mode: Mode) -> complex:
    damping = min(mode.damping, 0.99)
    return 2 * math.pi * mode.frequency * complex(-damping, math.sqrt(1 - damping**2))


def _nominal_weight(mode: Mode) -> complex:
    pole = _pole(mode)
    return mode.share / (1j * pole.imag * pole)


class _Filter:
    """From the nominal motor's acceleration to one variant's distance, in partial fractions."""

    def __init__(self, loop: Loop | None, mass: float, modes: tuple[Mode, ...]) -> None:
        top, bottom = np.ones(1), np.ones(1)
        for mode in modes:
            rate = 2 * math.pi * mode.frequency
            swing = np.array([1, 2 * mode.damping * rate, rate**2])
            top = np.convolve(top, swing) - np.convolve(bottom, [mode.share, 0, 0])
            bottom = np.convolve(bottom, swing)
        if loop and mass != 1:
            top = np.convolve(top, loop.denominator)
            bottom = np.convolve(bottom, np.append(mass, loop.denominator[1:]))
        top = (top - bottom)[:-2]
        self.steady = float(top[-1] / bottom[-1]) if len(top) else 0.0
        # Nudged apart, since a repeated pole has no such fractions.
        poles = np.roots(bottom).astype(complex)
        self._poles = poles = poles * (1 + 1e-6 * np.arange(len(poles)))
        apart = np.prod(poles[:, None] - poles + np.eye(len(poles)), axis=1)
        self._residues = np.polyval(top, poles) / (bottom[0] * apart * poles)
        # A real pole is stood in for by a well-damped pair.
        self.candidates = poles.real + 1j * np.maximum(np.abs(poles.imag), -poles.real / 3)

    def transient(self, time: Floats) -> Floats:
        """The response to a step, less what it settles to."""
        transient: Floats = (np.exp(np.outer(time, self._poles)) @ self._residues).real
        return transient


def _fit(
    time: Floats, transients: Floats, poles: list[complex], candidates: Complexes, allowed: float
) -> tuple[list[complex], Complexes, float]:
    """Add poles until the worst misfit is allowed, moving the added ones to their best places."""
    fixed, candidates = len(poles), candidates[:: len(candidates) // 40 + 1]
    # A few mixes of the variants stand for all in the search.
    shapes, sizes, _ = np.linalg.svd(transients, full_matrices=False)
    essence = (shapes * sizes)[:, : 2 * _MOST_POLES]
    waves = np.exp(np.outer(time, candidates))

    def fitted(chosen: list[complex], targets: Floats) -> tuple[Floats, Floats]:
        decays = np.exp(np.outer(time, chosen))
        basis = np.hstack([-decays.real, decays.imag])
        gram = basis.T @ basis
        solved = np.linalg.solve(gram + _RIDGE**2 * np.diag(np.diag(gram)), basis.T @ targets)
        return solved, targets - basis @ solved

    def best_beside(others: list[complex]) -> complex:
        left, real, imaginary = (fitted(others, x)[1] for x in (essence, waves.real, waves.imag))
        pairs = np.stack([real.T, imaginary.T], axis=1)
        gram = pairs @ pairs.transpose(0, 2, 1) + 1e-4 * np.eye(2)
        overlap = pairs @ left
        return complex(candidates[(overlap * np.linalg.solve(gram, overlap)).sum((1, 2)).argmax()])

    while True:
        solved, left = fitted(poles, transients)
        misfit = float(np.abs(left).max())
        if (poles and misfit <= allowed) or len(poles) >= max(_MOST_POLES, fixed):
            real, imaginary = np.split(solved.T, 2, axis=1)
            return poles, real + 1j * imaginary, misfit
        poles = [*poles, best_beside(poles)]
        for index in [*range(fixed, len(poles))] * 2:
            poles[index] = best_beside(poles[:index] + poles[index + 1 :])


def _representatives(responses: Floats, allowed: float) -> tuple[list[int], float]:
    """The nominal response and a few others, between two of which every one lies, nearly."""
    kept, away = [0], np.full(len(responses), np.inf)
    pairs = [(0, 0)]
    while True:
        for first, second in pairs:
            chord, offset = responses[second] - responses[first], responses - responses[first]
            share = np.clip(offset @ chord / max(chord @ chord, 1e-300), 0, 1)
            away = np.minimum(away, np.abs(offset - np.outer(share, chord)).max(axis=1))
        if away.max() <= allowed or len(kept) == _MOST_VARIANTS:
            return kept, float(away.max())
        kept.append(int(away.argmax()))
        pairs = [(other, kept[-1]) for other in kept]
