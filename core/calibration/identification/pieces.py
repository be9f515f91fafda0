"""Choose what to fit on: the stretches where an axis moves, part of each held out."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, runs
from precontour.core.calibration.measurements import Recording

LONGEST_DELAY = 0.04  # s
MOST_SAMPLES = 16_000  # of a longer log, only the liveliest pieces are used
_MOST_PIECES = 12
_FINEST_STEP = 2.4e-4  # s; faster logs are thinned
_LEAD, _TAIL = 0.1, 0.3  # s of rest that are kept before and after a motion
_SHORTEST = 0.15, 20  # s and samples
_STILL = 1e-4  # mm
_MOVES = 0.02  # mm; a command that spans less is taken as idle
_GLITCH = 0.2, 1e5  # mm and mm/s²: no axis jumps like this, but homing and faults do
_BLOCKS = 18  # of which every third is held out
_UNDER_WAY = 0.005  # of the top speed
_SMOOTHING = 0.004  # s over which a noisy signal is differenced


@dataclass(frozen=True, eq=False)
class Piece:
    """One axis over one stretch, relative to its first command."""

    step: float
    command: Floats  # (n,)
    position: Floats  # (n,)
    at_rest: bool  # at the start; otherwise its initial state is unknown
    block: Ints  # (n,) -1 for samples that follow a command from before the piece
    held_out: Bools  # (n,) samples that judge the fit

    @cached_property
    def fitted(self) -> Bools:
        return (self.block >= 0) & ~self.held_out


def fitted_in(pieces: Iterable[Piece]) -> Bools:
    return np.concatenate([piece.fitted for piece in pieces])


def held_out_in(pieces: Iterable[Piece]) -> Bools:
    return np.concatenate([piece.held_out for piece in pieces])


def derivative(values: Floats, step: float, order: int = 1) -> Floats:
    """Centred differences over a few milliseconds, so that encoder steps count for little."""
    reach = max(1, round(_SMOOTHING / 2 / step))
    for _ in range(order):
        padded = np.pad(values, reach, "reflect", reflect_type="odd")
        values = (padded[2 * reach :] - padded[: -2 * reach]) / (2 * reach * step)
    return values


def liveliness(step: float, command: Floats) -> float:
    return float(np.sum(derivative(command, step, 2) ** 2)) * step


def pieces_of(recordings: Iterable[Recording], axis: str) -> list[Piece]:
    """Empty if the axis never moves."""
    motions = [motion for r in recordings if axis in r.axes for motion in _motions(r, axis)]
    if sum(len(command) for _, command, _ in motions) > MOST_SAMPLES or len(motions) > _MOST_PIECES:
        motions = _liveliest(motions)
    # Blocks are counted in time under way, so that held-out ones cannot all fall on rests.
    speeds = [np.abs(derivative(command, step)) for step, command, _ in motions]
    slow = _UNDER_WAY * max((speed.max() for speed in speeds), default=0)
    moving = [(speed > slow) * motion[0] for speed, motion in zip(speeds, motions, strict=True)]
    length = sum(steps.sum() for steps in moving) / _BLOCKS
    pieces, elapsed = [], 0.0
    for (step, command, position), steps in zip(motions, moving, strict=True):
        clock = elapsed + np.cumsum(steps)
        elapsed = clock[-1]
        block = np.minimum(clock / length, _BLOCKS - 1).astype(np.int64)
        held_out = block % 3 == 1
        lead = math.ceil(LONGEST_DELAY / step)
        at_rest = bool(np.ptp(command[: 2 * lead]) <= _STILL)
        if not at_rest:
            block[:lead] = -1
            held_out[: 3 * lead] = False  # these samples give the initial state
        relative = command - command[0], position - command[0]
        pieces.append(Piece(step, *relative, at_rest, block, held_out))
    return pieces


_Motion = tuple[float, Floats, Floats]  # step, command, position


def _motions(recording: Recording, axis: str) -> Iterator[_Motion]:
    thinning = math.ceil(_FINEST_STEP / recording.step)
    step, column = recording.step * thinning, recording.axes.index(axis)
    command = recording.command[::thinning, column]
    position = recording.position[::thinning, column]
    shortest = max(_SHORTEST[0] / step, _SHORTEST[1])
    if len(command) < shortest:
        return
    lead, tail = round(_LEAD / step), round(_TAIL / step)
    # Rounded, so that a slow creep counts and noise in the last digit does not.
    moves = np.cumsum(np.abs(np.diff(np.round(command / _STILL), prepend=np.nan)) > 0)
    padded = np.pad(moves, (tail, lead), "edge")
    kept = padded[lead + tail :] > padded[: len(moves)]
    kept[1:-1] &= np.abs(np.diff(position, 2)) < _GLITCH[0] + _GLITCH[1] * step**2
    for start, stop in zip(*runs(kept), strict=True):
        if stop - start >= shortest and np.ptp(command[start:stop]) >= _MOVES:
            yield step, command[start:stop], position[start:stop]


def _liveliest(motions: list[_Motion]) -> list[_Motion]:
    """Those parts, in their order, in which the command's speed changes most."""
    parts = []
    for step, command, position in motions:
        count = math.ceil(len(command) / (MOST_SAMPLES / 4))
        split = zip(np.array_split(command, count), np.array_split(position, count), strict=True)
        parts += [(step, *part) for part in split if np.ptp(part[0]) >= _MOVES]
    best = np.argsort([liveliness(*part[:2]) for part in parts], kind="stable")[::-1][:_MOST_PIECES]
    fits = np.cumsum([len(parts[index][1]) for index in best]) <= MOST_SAMPLES
    return [parts[index] for index in np.sort(best[fits])]
