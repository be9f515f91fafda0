"""Arrays as the page's script reads them: value = low + step × a little-endian integer."""

from base64 import b64encode
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from precontour.core.arrays import Floats

Packed = dict[str, Any]


# The three lowest bits say which of X, Y and Z are known. data.js has the same values.
JOINED = 8  # a line leads here from the point before
RAPID = 16  # that line is a rapid
KEPT = 32  # it belongs to a cut that stays as it was written
FIRST = 64  # the sample starts another table or cut


def in_space(values: Floats, axes: str) -> Floats:
    """(n, 3), with 0 on the axes that a part does not have."""
    spread = np.zeros((len(values), 3))
    spread[:, ["xyz".index(axis) for axis in axes]] = values
    return spread


def known_axes(axes: str) -> int:
    return sum(1 << "xyz".index(axis) for axis in axes)


def measured(values: ArrayLike, size: Literal[2, 4]) -> Packed:
    """Spread over the range of `size` bytes. Four keep a nanometre in 4 m, wherever that lies."""
    array = np.asarray(values, dtype=float)
    low = float(array.min())
    step = (float(array.max()) - low) / (256**size - 1) or 1.0
    return _packed(np.rint((array - low) / step), size, low, step)


def counted(values: ArrayLike, size: Literal[1, 4]) -> Packed:
    """Whole numbers from 0 up, exactly."""
    return _packed(values, size, 0.0, 1.0)


def _packed(integers: ArrayLike, size: int, low: float, step: float) -> Packed:
    data = np.asarray(integers).astype(f"<u{size}").tobytes()
    return {"size": size, "low": low, "step": step, "base64": b64encode(data).decode()}
