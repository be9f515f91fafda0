"""What the PVT formats share: velocities for the rows, and the cubic curves between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.reference import Rows
from precontour.gcode_io.digits import Characters, fixed
from precontour.gcode_io.tables.format import position_decimals
from precontour.gcode_io.tables.lines import Lines

SUBSTEPS = 4  # rows read back for each row of the file
MIN_DECIMALS = 8  # fewer can trip the acceleration check of an XPS on short rows
SAME_DURATION = 1e-9  # s
MAX_DURATION = 4.096  # s; no PMAC row is longer

# Central difference of sixth order: the weights of r[i + k] - r[i - k] for k = 1, 2, 3.
_WEIGHTS = (3 / 4, -3 / 20, 1 / 60)
_REACH = len(_WEIGHTS)

# Cubic Hermite basis at the end of each substep, for h v0, p1 - p0 and h v1.
_U = np.arange(1, SUBSTEPS + 1)[:, None] / SUBSTEPS
_BASIS = (_U * (1 - _U) ** 2, _U**2 * (3 - 2 * _U), _U**2 * (_U - 1))


@dataclass(frozen=True, eq=False)
class Segments:
    """The rows of a PVT file: each says how long it takes, and how it ends."""

    lines: Lines
    duration: Floats  # (n,) s
    position: Floats  # (n, axes) absolute mm
    velocity: Floats  # (n, axes) mm/s


def decimals(period: float) -> int:
    return max(position_decimals(period), MIN_DECIMALS)


def with_velocities(table: Iterable[Rows]) -> Iterator[tuple[Rows, Floats]]:
    """The table's positions, and the velocity on each row: zero on the first and the last.

    Chunks are never empty, and there are two rows or more in all.
    """
    chunks = (rows for rows in table if len(rows.position))
    if (head := next(chunks, None)) is None:
        return
    # Before its first row and after its last, the command stands still.
    window = np.repeat(head.position[:1], _REACH, axis=0)
    first = 0
    for rows in chain([head], chunks):
        window = np.concatenate([window, rows.position])
        if len(window) > 2 * _REACH:
            yield _differentiate(head, first, window)
            first += len(window) - 2 * _REACH
            window = window[-2 * _REACH :]
    single_row = first + len(window) == _REACH + 1
    window = np.concatenate([window, np.repeat(window[-1:], _REACH + single_row, axis=0)])
    rows, velocity = _differentiate(head, first, window)
    velocity[-1] = 0
    yield rows, velocity


def _differentiate(like: Rows, first: int, window: Floats) -> tuple[Rows, Floats]:
    """For the rows of `window` that have all their neighbours in it."""
    count = len(window) - 2 * _REACH
    velocity = np.zeros((count, window.shape[1]))
    for k, weight in enumerate(_WEIGHTS, 1):
        velocity += (window[_REACH + k :][:count] - window[_REACH - k :][:count]) * weight
    if first == 0:
        velocity[0] = 0
    return Rows(like.axes, like.step, first, window[_REACH:-_REACH]), velocity / like.step


def columns(
    rows: Rows, velocity: Floats, labels: Iterable[str], between: bytes
) -> list[Characters | bytes]:
    """For each axis: its label, position, `between` and velocity."""
    digits = decimals(rows.step)
    parts: list[Characters | bytes] = []
    for label, position, speed in zip(labels, rows.position.T, velocity.T, strict=True):
        parts += [label.encode(), fixed(position, digits), between, fixed(speed, digits)]
    return parts


def after_start(rows: Rows, velocity: Floats) -> tuple[Rows, Floats]:
    """Without the table's first row, where the machine already stands."""
    if rows.first:
        return rows, velocity
    return replace(rows, first=1, position=rows.position[1:]), velocity[1:]


def interpolate(
    chunks: Iterable[Segments], axes: str, start: Floats, period: float
) -> Iterator[Rows]:
    """What the controller commands, from rest at `start`, at SUBSTEPS steps a segment."""
    position, velocity = start[None], np.zeros((1, len(axes)))
    first, duration, last = 0, period, None
    for segments in chunks:
        if last is None:
            duration = _duration(segments, period)
            yield Rows(axes, duration / SUBSTEPS, 0, position)
            first = 1
        cause = f"the row does not take {duration * 1e3:g} ms like the first"
        uneven = np.abs(segments.duration - duration) > SAME_DURATION
        segments.lines.refuse(uneven, cause, "Only evenly timed tables can be verified")
        position = np.concatenate([position[-1:], segments.position])
        velocity = np.concatenate([velocity[-1:], segments.velocity])
        curve = _hermite(position, velocity * duration)
        yield Rows(axes, duration / SUBSTEPS, first, curve)
        first, last = first + len(curve), segments.lines
    if last is not None and velocity[-1].any():
        cause = "the table ends with the machine still moving"
        raise last.error(-1, cause, "Check that it was saved completely")


def _duration(segments: Segments, period: float) -> float:
    duration = float(segments.duration[0])
    if not 1e-6 <= duration <= MAX_DURATION:
        cause = f"a row must take from 1 µs to {MAX_DURATION} s, not {duration:g} s"
        raise segments.lines.error(0, cause)
    return period if abs(duration - period) <= SAME_DURATION else duration


def _hermite(position: Floats, tangent: Floats) -> Floats:
    terms = (tangent[:-1], np.diff(position, axis=0), tangent[1:])
    curve = np.repeat(position[:-1, None], SUBSTEPS, axis=1)
    for basis, term in zip(_BASIS, terms, strict=True):
        curve += basis * term[:, None]
    return curve.reshape(-1, position.shape[1])
