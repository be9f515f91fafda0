"""Whether a log can fix a model. A poor log is fitted perfectly, by many different models."""

import math
from collections.abc import Sequence

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.calibration.identification.pieces import Piece, held_out_in
from precontour.core.errors import NoResultError
from precontour.core.machine import Axis, Loop
from precontour.core.machine.dynamics import respond

RECORD_INSTEAD = (
    "Record the motion that `precontour excite` writes, or several seconds of sharp starts, "
    "stops and reversals at different speeds"
)
_FEWEST_HELD_OUT = 20  # samples
_SLOW = 0.1  # s over which motion is compared, since above a resonance the tool lags by 180°
_NEEDED_RANK = 4  # kp, kd, kv and delay; a sine gives 2 and a steady speed 1
_WINDOW = 0.04  # s
_WEAKEST = 0.01  # singular value, of columns scaled to length one, that still counts
_PROBE_PHASE, _PROBE_STEP = 0.05, 5e-4  # s


def require_evidence(pieces: Sequence[Piece]) -> None:
    command = np.concatenate([_slow_speed(piece.command, piece.step) for piece in pieces])
    position = np.concatenate([_slow_speed(piece.position, piece.step) for piece in pieces])
    if command @ position < 0.1 * (command @ command) and np.ptp(position) < np.ptp(command) / 10:
        remedy = "Check that the drive was on, and that the position is this axis's, in its unit"
        raise NoResultError("the position does not follow the command", remedy)
    if command @ position < -0.5 * (command @ command):
        raise NoResultError("the position runs against the command", "Check the encoder's sign")
    if _excitation_rank(pieces) < _NEEDED_RANK:
        cause = "a steady circle or a steady speed cannot fix the model: many loops fit it exactly"
        raise NoResultError(cause, RECORD_INSTEAD)
    if held_out_in(pieces).sum() < _FEWEST_HELD_OUT:
        raise NoResultError("the motion is too short to check a model on", RECORD_INSTEAD)


def _slow_speed(values: Floats, step: float) -> Floats:
    return np.convolve(np.diff(values), np.hanning(max(3, round(_SLOW / step))), "same")


def _excitation_rank(pieces: Sequence[Piece]) -> int:
    """The rank of the fit's Jacobian, as far as the command decides it.

    Each term of the loop answers to a mix of the command's derivatives, so the fit can fix no
    more terms than there are independent derivatives.
    """
    blocks = []
    for piece in pieces:
        # A finite window damps rounding, and adds no transient of its own.
        window = np.hanning(max(3, round(_WINDOW / piece.step)))
        speed = np.convolve(np.diff(piece.command) / piece.step, window / window.sum(), "valid")
        columns = [
            np.diff(speed, order)[: len(speed) - _NEEDED_RANK] / piece.step**order
            for order in range(_NEEDED_RANK)
        ]
        blocks.append(np.column_stack(columns))
    derivatives = np.concatenate(blocks)
    # Scaled to length one, mere rounding would look like a signal: so no derivative is scaled up
    # by more than it would be at 1 Hz.
    sizes = np.linalg.norm(derivatives, axis=0)
    for order in range(1, _NEEDED_RANK):
        sizes[order] = max(sizes[order], sizes[order - 1] * 2 * math.pi)
    values = np.linalg.svd(derivatives / np.maximum(sizes, 1e-12), compute_uv=False)
    return int(np.sum(values > _WEAKEST))


def disagreement(loop: Loop | None, rivals: Sequence[Loop], axis: Axis) -> float:
    """How far, in mm, the rivals part from `loop` on a short move at the axis's limits."""
    rows = round(_PROBE_PHASE / _PROBE_STEP)
    acceleration = min(axis.max_acceleration, axis.max_velocity / _PROBE_PHASE)
    ramp = np.ones(int(np.clip(2 * acceleration / axis.max_jerk / _PROBE_STEP, 1, rows)))
    pushes = np.convolve(np.repeat([0, 1, -1, 0, 0], rows), ramp / len(ramp)) * acceleration
    command = np.cumsum(np.cumsum(pushes)) * _PROBE_STEP**2
    own = respond(loop, command, _PROBE_STEP)
    gaps = (np.abs(respond(rival, command, _PROBE_STEP) - own).max() for rival in rivals)
    return float(max(gaps, default=0.0))
