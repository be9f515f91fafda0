"""From the pieces of one axis to a validated model, or to the reason why there is none."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from precontour.core.arrays import Floats
from precontour.core.calibration.identification.evidence import (
    RECORD_INSTEAD,
    disagreement,
    require_evidence,
)
from precontour.core.calibration.identification.pieces import (
    Piece,
    derivative,
    held_out_in,
)
from precontour.core.calibration.identification.prediction import errors
from precontour.core.calibration.identification.selection import Selection, is_damped, select
from precontour.core.calibration.modal import rms, rounded
from precontour.core.errors import NoResultError
from precontour.core.machine import Axis, Loop, Mode, Variation

Method = Literal["simulation", "paper"]

_DIGITS = 6
GENTLE = 0.2  # of max_acceleration: a log that stays below says little about the limits
_MOST_DOUBT, _MOST_DOUBT_IF_GENTLE = 10.0, 2.0  # tolerances
_MOST_STANDING_ERROR = 10.0  # tolerances
_UNEXPLAINED = 0.5  # share of the following error beyond which a model has explained nothing
_TRIFLE = 0.25  # of the tolerance: a narrower gap, or a mode that swings less, is left to margin
_JOB = 600.0  # s of motion like the log's, whose worst miss a margin is to cover


@dataclass(frozen=True, eq=False)
class Model:
    """Errors are in mm, of a free run on held-out samples."""

    loop: Loop | None  # None for an axis that follows perfectly
    modes: tuple[Mode, ...]
    backlash: float
    pieces: Sequence[Piece]
    errors: Floats  # measured minus predicted at every sample, piece after piece
    paper_loop: Loop
    paper_rms_error: float | None  # None if the paper's fit is unstable
    doubt: float  # how far other models that fit as well part from this one, at the axis's limits
    spread: Variation = field(default_factory=Variation)  # over the logs, and their uncertainty

    @property
    def of_tool(self) -> bool:
        """Whether the log is of the load, and not of the motor."""
        return bool(self.modes or self.backlash)

    @cached_property
    def rms_error(self) -> float:
        return rms(self.errors[held_out_in(self.pieces)])

    @property
    def following_rms(self) -> float:
        """Of command minus position: the error with no model."""
        return rms(errors(None, self.pieces)[held_out_in(self.pieces)])

    @property
    def peak_acceleration(self) -> float:
        return max(float(np.abs(derivative(p.command, p.step, 2)).max()) for p in self.pieces)

    @property
    def peak_error(self) -> float:
        return float(self._misses[held_out_in(self.pieces)].max())

    @property
    def worst_miss(self) -> float:
        """In a long job. The more the peaks of the log's blocks differ, the more is to come.

        Peaks follow Gumbel's law: the largest grows by their scale for each factor e of time.
        """
        block = np.concatenate([piece.block for piece in self.pieces])
        peaks = [self._misses[block == each].max() for each in np.unique(block[block >= 0])]
        longer = max(1.0, _JOB / sum(len(piece.block) * piece.step for piece in self.pieces))
        return float(max(peaks) + np.std(peaks) * math.sqrt(6) / math.pi * math.log(longer))

    @cached_property
    def _misses(self) -> Floats:
        """No axis is off for one sample alone."""
        return np.asarray(np.abs(median_filter(self.errors, 3)))


def model_of(pieces: Sequence[Piece], axis: Axis, tolerance: float, method: Method) -> Model:
    held_out = held_out_in(pieces)
    require_evidence(pieces)
    paper_loop = rounded_loop(least_squares_loop(pieces))
    selection = (
        Selection(paper_loop, [])
        if method == "paper"
        else select(pieces, _TRIFLE * tolerance / axis.max_acceleration, _TRIFLE * tolerance)
    )
    loop = selection.loop and rounded_loop(selection.loop)
    if loop and not is_damped(loop):
        remedy = "Tune the axis if it oscillates, and check that the columns are not swapped"
        remedy = "Leave out --method paper" if method == "paper" else remedy
        gains = f"kp = {loop.kp:g}, kd = {loop.kd:g}"
        raise NoResultError(
            f"the fitted loop is unstable, or nearly ({gains})", f"{remedy}. {RECORD_INSTEAD}"
        )
    modes, gap = rounded(selection.modes), round(selection.gap, 4)
    error = errors(loop, pieces, modes, gap)
    paper_error = rms(errors(paper_loop, pieces)[held_out]) if paper_loop.is_stable else None
    doubt = disagreement(loop, selection.rivals, axis)
    model = Model(loop, modes, gap, pieces, error, paper_loop, paper_error, doubt)
    if method != "paper":
        _require_trust(model, axis, tolerance)
    return model


def rounded_loop(loop: Loop) -> Loop:
    """As it will be written, so that the errors are those of the written model."""
    return Loop(**{name: float(f"{value:.{_DIGITS}g}") for name, value in asdict(loop).items()})


def _require_trust(model: Model, axis: Axis, tolerance: float) -> None:
    if model.rms_error > max(_UNEXPLAINED * model.following_rms, tolerance / 4):
        cause = (
            f"no stable loop explains the log: the best is off by {model.rms_error * 1e3:.1f} um "
            f"RMS, against {model.following_rms * 1e3:.1f} um with no model"
        )
        remedy = "Check that command and position are not swapped, and that nothing saturated"
        raise NoResultError(cause, f"{remedy}. {RECORD_INSTEAD}")
    if model.loop and abs(model.loop.standing_error) > _MOST_STANDING_ERROR * tolerance:
        cause = f"at rest the position is {model.loop.standing_error:.3f} mm from the command"
        raise NoResultError(cause, "Record both in the same coordinates, as the loop sees them")
    gentle = model.peak_acceleration < GENTLE * axis.max_acceleration
    if model.doubt > (_MOST_DOUBT_IF_GENTLE if gentle else _MOST_DOUBT) * tolerance:
        cause = (
            "the motion is too gentle to fix the model: loops that fit it equally well are "
            f"{model.doubt * 1e3:.0f} um apart at the axis's limits"
        )
        raise NoResultError(cause, RECORD_INSTEAD)


def least_squares_loop(pieces: Sequence[Piece]) -> Loop:
    """The paper's fit, u(k + 1) = λ' e(k). Noise is on both sides of it, and biases kp and kd."""
    regressors, accelerations = [], []
    for piece in pieces:
        error, seen = piece.command - piece.position, piece.fitted[1:-2]
        rate = np.gradient(error, piece.step)
        regressors.append(np.column_stack([error, rate])[1:-2][seen])
        accelerations.append(np.diff(piece.position, 2)[1:][seen] / piece.step**2)
    kp, kd = np.linalg.lstsq(np.concatenate(regressors), np.concatenate(accelerations))[0]
    return Loop(float(kp), float(kd))
