"""What a model predicts for a piece from its command alone: a free run, never one step ahead."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from precontour.core.arrays import Floats
from precontour.core.calibration.identification.backlash import contacts_in
from precontour.core.calibration.identification.pieces import Piece, fitted_in
from precontour.core.calibration.modal import carried, pole_of
from precontour.core.machine import Loop, Mode
from precontour.core.machine.dynamics import memory, respond

_BAND, _HIGHEST = 1.5, 150.0  # Hz
_COHERENT, _FAINTEST = 0.8, 1e-4
_FEWEST_ROWS = 4
_DECAYS = 10  # time constants after which a mode has rung out


def less_initial_state(
    columns: Floats, piece: Piece, loop: Loop | None, modes: Sequence[Mode] = ()
) -> Floats:
    """Take from each column the transient that an unknown initial state would explain."""
    if piece.at_rest or not (loop or modes):
        return columns
    ringing = [pole_of(mode) * piece.step for mode in modes]
    rows = max([memory(loop) / piece.step, *(_DECAYS / -pole.real for pole in ringing)])
    first = int(np.argmax(piece.fitted))
    span = slice(first, first + _FEWEST_ROWS + math.ceil(rows))
    count, transients = len(columns[span]), []
    if loop:
        poles = np.real(np.poly(np.exp(np.roots(loop.denominator) * piece.step)))
        transients.append(lfilter([1.0], poles, np.eye(1, count)[0]))
        while len(transients) < len(poles) - 1:
            transients.append(np.diff(transients[-1], prepend=0))
    for pole in ringing:
        wave = np.exp(pole * np.arange(count))
        transients += [wave.real, wave.imag]
    basis = np.array([each / np.abs(each).max() for each in transients])
    seen, rest = basis * piece.fitted[span], columns.copy()
    rest[span] -= basis.T @ np.linalg.lstsq(seen @ seen.T, seen @ columns[span])[0]
    return rest


def carriages(loop: Loop | None, pieces: Sequence[Piece], gap: float) -> list[Floats]:
    """What the modes ride on. Behind a gap, it is in the coordinates of the log's scale."""
    motors = [respond(loop, piece.command, piece.step) for piece in pieces]
    if not gap:
        return motors
    pairs = zip(contacts_in(pieces, motors, gap), motors, strict=True)
    pushed = [contacts.carriage(motor, gap, np.nan) for contacts, motor in pairs]
    apart = np.concatenate([piece.position for piece in pieces]) - np.concatenate(pushed)
    zero = np.mean(apart[known]) if (known := np.isfinite(apart) & fitted_in(pieces)).any() else 0
    return [np.nan_to_num(c + zero, nan=p.position[0]) for c, p in zip(pushed, pieces, strict=True)]


def errors(
    loop: Loop | None, pieces: Sequence[Piece], modes: Sequence[Mode] = (), gap: float = 0.0
) -> Floats:
    """Measured minus predicted position, piece after piece. With modes, it is the tool's."""
    parts = []
    for piece, carriage in zip(pieces, carriages(loop, pieces, gap), strict=True):
        error = piece.position - carried(modes, carriage, piece.step, smooth=loop is not None)
        parts.append(less_initial_state(error, piece, loop, modes))
    return np.concatenate(parts)


def measured_gain(pieces: Sequence[Piece]) -> tuple[Floats, Floats]:
    """Frequencies at which the position answers the command clearly, and its gain at each."""
    edges = np.arange(1, min(_HIGHEST, 0.3 / max(piece.step for piece in pieces)), _BAND)
    sums = np.zeros((3, len(edges) - 1), complex)
    for piece in pieces:
        size = max(len(piece.command), math.ceil(4 / _BAND / piece.step))
        # Of accelerations, since a piece that ends under way would leak into every frequency.
        taper = tukey(len(piece.command) - 2, 0.05)
        command, position = np.fft.rfft(np.diff([piece.command, piece.position], 2) * taper, size)
        products = command.conj() * position, np.abs(command) ** 2, np.abs(position) ** 2
        frequency = np.fft.rfftfreq(size, piece.step)
        sums += [np.histogram(frequency, edges, weights=each)[0] for each in products]
    shared, given, seen = np.abs(sums)
    clear = (shared**2 > _COHERENT * given * seen) & (given > _FAINTEST * given.max(initial=0))
    return (edges[:-1] + _BAND / 2)[clear], shared[clear] / given[clear]
