"""The gap between a motor and its carriage, in a log of the load's position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from precontour.core.arrays import Floats, Ints
from precontour.core.calibration.identification.pieces import Piece

WIDEST_GAP = 3.0  # mm
_SLOW = 0.1  # s over which a loop's own dynamics even out


class Contacts(NamedTuple):
    """At each sample, when the motor last pushed the carriage and which way. 0 before it has."""

    last: Ints
    way: Floats

    def carriage(self, motor: Floats, gap: float, start: float) -> Floats:
        return np.where(self.way, motor[self.last] - self.way * gap / 2, start)


def contacts_of(motor: Floats, gap: float, start: float) -> Contacts:
    """The carriage stands at `start`, or as near to it as the gap allows."""
    half, ways = gap / 2, []
    at = min(max(start, motor[0] - half), motor[0] + half)
    for now in motor.tolist():
        way = 1.0 if now - half > at else -1.0 if now + half < at else 0.0
        at = now - way * half if way else at
        ways.append(way)
    last = np.maximum.accumulate(np.arange(len(ways)) * (np.array(ways) != 0))
    return Contacts(last, np.array(ways)[last])


def contacts_in(pieces: Sequence[Piece], motors: Sequence[Floats], gap: float) -> list[Contacts]:
    """The scale's zero is anywhere, but once that is known it shows where each piece starts."""
    pairs = list(zip(pieces, motors, strict=True))
    apart = [p.position - contacts_of(m, gap, m[0]).carriage(m, gap, np.nan) for p, m in pairs]
    known = np.concatenate(apart)[np.isfinite(np.concatenate(apart))]
    zero = np.median(known) if len(known) else 0.0
    return [contacts_of(motor, gap, piece.position[0] - zero) for piece, motor in pairs]


def likely_gap(pieces: Sequence[Piece], least: float) -> float:
    """From the slow motion, roughly; or 0. Friction looks like a gap, too."""

    def misfit(gap: float) -> float:
        blocks = []
        for piece in pieces:
            carriage = contacts_of(piece.command, gap, 0.0).carriage(piece.command, gap, 0.0)
            speed = np.gradient(carriage, piece.step)
            rows = [np.ones(len(speed)), speed, np.gradient(speed), piece.position - carriage]
            window = np.hanning(max(3, round(_SLOW / piece.step)))
            blocks.append(oaconvolve(rows, window[None] / window.sum(), "valid", axes=1))
        *causes, error = np.hstack(blocks)
        basis = np.transpose(causes)
        return float(np.mean((error - basis @ np.linalg.lstsq(basis, error)[0]) ** 2))

    gap = float(min(np.geomspace(least / 2, WIDEST_GAP, 24), key=misfit))
    return gap if gap > least / 2 else 0.0
