"""Fit one choice of terms by simulation error.

Only the command is fed to the model, so noise and encoder steps in the position cause no bias.
Given the poles, the delay, and at each instant the direction of friction and the side of the gap,
the position is linear in kv, ka, friction, offset and the gap. So those are solved for, and the
search is over at most four numbers, and three for each mode (variable projection: Golub and
Pereyra, 1973).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.signal import lfilter

from precontour.core.arrays import Bools, Floats
from precontour.core.calibration.identification.backlash import WIDEST_GAP, Contacts, contacts_in
from precontour.core.calibration.identification.pieces import (
    LONGEST_DELAY,
    Piece,
    derivative,
    fitted_in,
)
from precontour.core.calibration.identification.prediction import errors, less_initial_state
from precontour.core.calibration.modal import carried, modes_at, rms
from precontour.core.machine import FRICTION_SPEED, Loop, Mode
from precontour.core.machine.dynamics import respond

# What a model has besides kp and kd: "cascade" (kv = -kd), or names of Loop's fields.
Terms = frozenset[str]

_LINEAR = ("kv", "ka", "friction", "offset", "gap", "zero")  # the last is that of a load's scale
# Beyond these a fit is no servo any more. The friction is a quarter of the axis's weight.
_LEAST, _MOST = np.array([[-1e5, -0.5, 0, -1e7, 1e-6, -1e7], [1e5, 2, 2500, 1e7, WIDEST_GAP, 1e7]])
_FREQUENCY = 3.0, 2000.0  # rad/s
_DAMPING = 0.005, 10.0
_INTEGRATOR = 1e-3, 0.9  # ki over its limit of stability, kp kd
# What rings is a mode. A PD loop is the very same as a mode, but for its damping.
MODE_DAMPING = 0.003, 0.25
_LOOP_DAMPING_BESIDE_MODES = 0.15
LOWEST_MODE = 5.0  # Hz
_FRICTION_ROUNDS, _GAP_ROUNDS = 2, 10
_SETTLED = 0.02  # of the error
MICRON = 1e-3  # mm; errors are in this unit for the solver, whose tolerances are absolute


@dataclass(frozen=True, eq=False)
class Fit:
    terms: Terms
    loop: Loop
    modes: tuple[Mode, ...]
    gap: float
    errors: Floats  # measured minus predicted, piece after piece


class Fitter:
    """Fits on the pieces of one axis. It keeps the latest directions of friction and backlash."""

    def __init__(self, pieces: Sequence[Piece], gap: float = 0, guide: Loop | None = None) -> None:
        """With a `gap`, one is fitted. It and the `guide` are first guesses."""
        motors = [respond(guide, piece.command, piece.step) for piece in pieces]
        self.contacts = contacts_in(pieces, motors, gap) if gap else []
        self.pieces = pieces
        self.fitted = fitted_in(pieces)
        self._directions = [
            np.tanh(derivative(_midpoints(piece.position), piece.step) / FRICTION_SPEED)
            for piece in pieces
        ]
        highest = min(_FREQUENCY[1], math.pi / max(piece.step for piece in pieces))
        # The search is over log frequency, log damping, delay in ms and log integrator.
        self._low = np.log([_FREQUENCY[0], _DAMPING[0], 1, _INTEGRATOR[0]])
        self._high = np.log([highest, _DAMPING[1], 1, _INTEGRATOR[1]])
        self._high[2] = LONGEST_DELAY * 1e3

    def cost(self, fit: Fit) -> float:
        return rms(fit.errors[self.fitted])

    def fit(self, terms: Terms, start: Loop, modes: Sequence[Mode] = (), held: bool = False) -> Fit:
        """`held` keeps the modes as they are given."""
        free = np.array([True, True, "delay" in terms, "ki" in terms])
        count = int(free.sum())
        own = np.array([_coordinates(start), self._low, self._high])[:, free]
        if modes:
            own[1, 1] = math.log(_LOOP_DAMPING_BESIDE_MODES)
        x, low, high = np.hstack([own, mode_coordinates(() if held else modes, self.pieces)])

        def solved(x: Floats) -> Fit:
            riding = tuple(modes) if held else modes_at(x[count:])
            return self._solve(terms, _loop_at(x[:count], terms), riding)

        found = least_squares(
            lambda x: solved(x).errors[self.fitted] / MICRON,
            np.clip(x, low + 1e-3, high - 1e-3),
            bounds=(low, high),
            diff_step=1e-5,
            ftol=1e-4,
            max_nfev=25,
        )
        return solved(found.x)

    def settled(self, fit: Fit) -> Fit:
        """Fit again with those directions from the loop's own motion, sticking included."""
        cells = 5
        for _ in range(_GAP_ROUNDS if fit.gap else _FRICTION_ROUNDS * bool(fit.loop.friction)):
            motions = [respond(fit.loop, piece.command, piece.step, cells) for piece in self.pieces]
            if fit.gap:
                self.contacts = contacts_in(self.pieces, [m[::cells] for m in motions], fit.gap)
            for index, (piece, motion) in enumerate(zip(self.pieces, motions, strict=True)):
                sign = np.tanh(np.diff(motion) * cells / piece.step / FRICTION_SPEED)
                self._directions[index] = np.append(sign.reshape(-1, cells).mean(axis=1), 0.0)
            before, fit = self.cost(fit), self.fit(fit.terms, fit.loop, fit.modes)
            if fit.gap and abs(self.cost(fit) - before) < _SETTLED * before:
                break
        return fit

    def polish(self, fit: Fit, evaluations: int = 6) -> Loop:
        """Refine on the simulator itself, in which friction reacts to the motion."""
        if not fit.loop.friction:
            return fit.loop
        names = ["kp", "kd", *sorted(fit.terms - {"cascade"})]
        sizes = {"ka": 1.0, "kv": fit.loop.kd, "delay": 0.01, "offset": fit.loop.friction}
        start = np.array([getattr(fit.loop, name) for name in names])
        scale = np.array([sizes.get(name, size) for name, size in zip(names, start, strict=True)])
        signed = np.isin(names, ("kv", "ka", "offset"))

        def loop_at(x: Floats) -> Loop:
            loop = Loop(**dict(zip(names, map(float, start + (x - 1) * scale), strict=True)))
            loop = replace(loop, ki=min(loop.ki, _INTEGRATOR[1] * loop.kp * loop.kd))
            return replace(loop, kv=-loop.kd) if "cascade" in fit.terms else loop

        found = least_squares(
            lambda x: errors(loop_at(x), self.pieces, fit.modes, fit.gap)[self.fitted] / MICRON,
            np.ones(len(names)),
            bounds=(np.where(signed, 0, np.maximum(0.3, 1 - start / scale)), 2),
            diff_step=1e-4,
            ftol=1e-2,
            max_nfev=evaluations,
        )
        return loop_at(found.x)

    def _solve(self, terms: Terms, poles: Loop, modes: tuple[Mode, ...]) -> Fit:
        filters = {step: _Sampled(poles, step) for step in {piece.step for piece in self.pieces}}
        columns = np.concatenate(
            [
                filters[piece.step].columns(piece, direction, contacts, modes)
                for piece, direction, contacts in zip_longest(
                    self.pieces, self._directions, self.contacts
                )
            ]
        )
        values = np.array([-poles.kd if "cascade" in terms else 0, 0, 0, 0, 0, 0], float)
        free = np.array([name in terms for name in _LINEAR[:4]] + [bool(self.contacts)] * 2)
        seen = columns[self.fitted]
        gram = seen.T @ seen
        _best_values(gram, values, free)
        while (beyond := free & ((values < _LEAST) | (values > _MOST))).any():
            values, free = np.where(beyond, np.clip(values, _LEAST, _MOST), values), free & ~beyond
            _best_values(gram, values, free)
        kv, ka, friction, offset, gap, _ = map(float, values)
        loop = replace(poles, kv=kv, ka=ka, friction=friction, offset=offset)
        return Fit(terms, loop, modes, gap, columns[:, -1] - columns[:, :-1] @ values)


def _midpoints(values: Floats) -> Floats:
    return np.append(values[:-1] + values[1:], 2 * values[-1]) / 2


def _best_values(gram: Floats, values: Floats, free: Bools) -> None:
    """Least squares for the free values, in place. The last column is the one to explain."""
    own = gram[:-1, :-1][free]
    scale = 1 / np.sqrt(np.maximum(own[:, free].diagonal(), np.finfo(float).tiny ** 0.5))
    rest = gram[:-1, -1][free] - own[:, ~free] @ values[~free]
    values[free] = scale * np.linalg.lstsq(own[:, free] * np.outer(scale, scale), rest * scale)[0]


def _coordinates(loop: Loop) -> Floats:
    frequency = math.sqrt(loop.kp)
    integrator = loop.ki / (loop.kp * loop.kd) or 0.05
    logs = np.log([frequency, loop.kd / (2 * frequency), integrator])
    return np.insert(logs, 2, loop.delay * 1e3)


def _loop_at(x: Floats, terms: Terms) -> Loop:
    kp, kd = math.exp(2 * x[0]), 2 * math.exp(x[0] + x[1])
    delay = float(x[2]) * 1e-3 if "delay" in terms else 0.0
    return Loop(kp, kd, ki=kp * kd * math.exp(x[-1]) if "ki" in terms else 0.0, delay=delay)


def highest_mode(pieces: Sequence[Piece]) -> float:
    return 0.3 / max(piece.step for piece in pieces)


def mode_coordinates(modes: Sequence[Mode], pieces: Sequence[Piece]) -> Floats:
    """Rows of values, lowest and highest. Each mode has log frequency, log damping and share."""
    columns: list[Floats] = []
    for mode in modes:
        frequencies = np.log([mode.frequency, LOWEST_MODE, highest_mode(pieces)])
        columns += [frequencies, np.log([mode.damping, *MODE_DAMPING])]
        columns.append(np.array([mode.share, -2, 2]))
    return np.array(columns).reshape(-1, 3).T


class _Sampled:
    """G = 1 / (s² + kd s + kp + ki / s), exactly, for inputs that are constant between samples.

    With r delayed, y = r + G (kv r' + (ka - 1) r'' - friction direction + offset).
    """

    def __init__(self, loop: Loop, step: float) -> None:
        order = len(loop.denominator) - 1
        # Time is counted in steps, which keeps the matrices well scaled.
        system = np.eye(order + 1, k=1)
        system[order - 1, :order] = -(loop.denominator * step ** np.arange(order + 1))[:0:-1]
        self._loop, self._step = loop, step
        self._rows, self._late = divmod(loop.delay / step, 1)
        whole, part = expm(system), expm(system * (1 - self._late))
        transition, push, early = whole[:order, :order], whole[:order, -1], part[:order, -1]
        self._poles = np.real(np.poly(transition))
        # Faddeev-LeVerrier: the adjugate of (z - transition), power by power.
        adjugate = [np.eye(order)]
        for coefficient in self._poles[1:-1]:
            adjugate.append(transition @ adjugate[-1] + coefficient * np.eye(order))
        # The rows of G and of s G, and how each answers now, in part now, and in part next step.
        outputs = np.array(adjugate)[:, -2:] * np.array([step**2, step])[:, None]
        self._force = np.append(0, outputs[:, 0] @ push)
        self._delayed = np.pad(outputs @ early, ((1, 1), (0, 0)))
        self._delayed[2:] += outputs @ (push - early)

    def columns(
        self, piece: Piece, direction: Floats, contacts: Contacts | None, modes: Sequence[Mode]
    ) -> Floats:
        """The effect of a unit of each of _LINEAR, and last the position that they must explain."""
        count, rows = len(piece.command), int(self._rows)
        command = np.concatenate([np.zeros(rows + 1), piece.command, piece.command[-1:]])
        rises = np.diff(command[: count + 2])
        by_speed, by_acceleration = (
            lfilter(numerator, self._poles, rises[1:] / self._step) for numerator in self._delayed.T
        )
        delayed = command[1 : count + 1] - self._late * rises[:-1]
        columns = [
            by_speed,
            by_acceleration,
            -lfilter(self._force, self._poles, direction),
            np.full(count, 0.0 if self._loop.ki else 1 / self._loop.kp),
            np.zeros(count),
            np.ones(count),
            by_acceleration - delayed,
        ]
        moved = np.array(columns)
        if contacts:
            moved = moved[:, contacts.last] * (contacts.way != 0)
            moved[4] = -contacts.way / 2
            moved[-1, contacts.way == 0] = -piece.position[0]
        at_tool = carried(modes, moved, self._step, smooth=True)
        at_tool[-1] += piece.position
        return less_initial_state(at_tool.T, piece, self._loop, modes)
