"""Iterative learning: correct a table by what its last run measured.

With table r, measured position y and a loop G, the part that G does not explain is d = y - G r.
The next table is G⁻¹ (target - Q d), where Q is a low-pass filter with no phase lag. So noise
reaches the table only through Q, and does not add up from round to round. G is fitted afresh to
each run where the run allows it, which removes an error in the gains at every frequency at once.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.calibration.behaviour import Behaviour, with_tail
from precontour.core.calibration.identification.model import Model, model_of
from precontour.core.calibration.identification.pieces import pieces_of
from precontour.core.calibration.identification.prediction import errors
from precontour.core.calibration.measurements import Recording
from precontour.core.calibration.modal import rms
from precontour.core.errors import InputError, NoResultError
from precontour.core.machine import Axis, Loop
from precontour.core.machine.dynamics import respond
from precontour.core.machine.inversion import invert
from precontour.core.numerics.convolution import convolve

_CUTOFF = 2.0  # of Q, in natural frequencies of the loop
_CUTOFFS = 5.0, 50.0  # Hz; the higher is also that of an axis with no loop
_BETTER = 0.8  # a fresh fit is used if its error is below this share of the stated loop's
_MOST_DOUBT = 0.5  # tolerances
_REST = 0.15  # s
_BLEND = 0.1  # s in which the correction leaves the table's first row, and returns to its last
_FRICTION_PASSES = 3
_SUBSTEPS = 4


@dataclass(frozen=True, eq=False)
class Lesson(Behaviour):
    """What one run says about one motor."""

    measured: Floats
    noise: Floats  # d - Q d
    refit: Model | None  # None if the stated loop stands


def lesson_of(
    command: Floats, step: float, time: Floats, position: Floats, axis: Axis, tolerance: float
) -> Lesson:
    """`position` was measured at `time`, counted from the first row."""
    command = with_tail(command, step)

    def unexplained(loop: Loop | None) -> Floats:
        fine = respond(loop, command, step, _SUBSTEPS)
        predicted = np.interp(time, np.arange(len(fine)) * step / _SUBSTEPS, fine)
        return np.asarray(np.interp(np.arange(len(command)) * step, time, position - predicted))

    # Between the samples of a slower log, the model fills in.
    measured = respond(axis.loop, command, step) + unexplained(axis.loop)
    refit = _refitted(command, measured, step, axis, tolerance)
    loop = refit.loop if refit else axis.loop
    loop = loop and replace(loop, offset=0.0)
    rest = unexplained(loop)
    hertz = _CUTOFF * math.sqrt(loop.kp) / (2 * math.pi) if loop else math.inf
    log_step = float(np.median(np.diff(time)))
    repeatable = _low_pass(rest, step, min(float(np.clip(hertz, *_CUTOFFS)), 0.2 / log_step))
    measured = respond(loop, command, step) + rest
    return Lesson(loop, repeatable, measured, rest - repeatable, refit)


def corrected(
    command: Floats, target: Floats, lesson: Lesson, step: float, spare: tuple[int, int]
) -> Floats:
    """The next command, with `spare` more rows before and after. Its two ends stay in place."""
    command = np.pad(command, spare, "edge")
    target, repeatable = (np.pad(rows, spare, "edge") for rows in (target, lesson.repeatable))
    loop = lesson.loop
    linear, now = lesson.linear_loop, with_tail(command, step)
    # Friction is inverted outright, as its reversals move. What is left is linear.
    wanted = invert(loop, target, step) if loop and loop.friction else now
    for _ in range(_FRICTION_PASSES if loop and loop.friction else 1):
        wanted = wanted + invert(linear, target - respond(loop, wanted, step), step)
    change = wanted - invert(linear, repeatable, step) - now
    change = change[: len(command)]
    for ends in (change, change[::-1]):
        rows = min(round(_BLEND / step), len(change) // 2)
        ends[:rows] -= ends[0] * np.cos(np.linspace(0, np.pi / 2, rows)) ** 2
    return command + change


def _refitted(
    command: Floats, measured: Floats, step: float, axis: Axis, tolerance: float
) -> Model | None:
    """A model that explains the run clearly better than the stated loop."""
    rest = (round(_REST / step), 0)
    columns = (np.pad(rows, rest, "edge")[:, None] for rows in (command, measured))
    if pieces := pieces_of([Recording("x", step, *columns)], "x"):
        with suppress(NoResultError):
            model = model_of(pieces, axis, tolerance, "simulation")
            if (model.modes and axis.modes) or (model.backlash and axis.backlash):
                cause = "its position rings or lags like the tool, and `learn` corrects the motor"
                raise InputError(cause, "Record the motor's own encoder")
            better = not model.of_tool and rms(model.errors) < _BETTER * rms(
                errors(axis.loop, pieces)
            )
            if better and model.doubt < _MOST_DOUBT * tolerance:
                return model
    return None


def _low_pass(values: Floats, step: float, hertz: float) -> Floats:
    """A windowed sinc: flat well below `hertz`, half at it, and nothing an octave above."""
    half = math.ceil(2 / hertz / step)
    taps = np.sinc(2 * hertz * step * np.arange(-half, half + 1)) * np.blackman(2 * half + 1)
    return convolve(np.pad(values, half, "reflect"), taps / taps.sum())
