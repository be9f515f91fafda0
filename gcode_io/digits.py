"""Numbers to text: one at a time, or whole arrays, since a table has millions of them."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from precontour.core.arrays import Floats, Ints

# One row of ASCII for each value. NUL bytes are padding, and may stand anywhere in a row.
Characters = NDArray[np.uint8]

# What readers take for a number. float() would also take "nan", "1_0" and other scripts' digits.
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

MAX_DECIMALS = 15
MAX_VALUE = 1e18  # the whole part must fit an int64

_GROUP = 10_000  # digits are looked up four at a time


def decimal(value: float, point: bool = False, decimals: int = 9) -> str:
    """With no exponent and no trailing zero. With `point`, a whole number keeps its point."""
    text = f"{round(value, decimals) + 0.0:.{decimals}f}".rstrip("0")
    return text if point else text.rstrip(".")


def _group_tables() -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """The text of each group: first with leading (or trailing) zeros blanked, then in full."""
    digits = np.indices((10,) * 4, dtype=np.uint8).reshape(4, _GROUP)
    full = digits + np.uint8(ord("0"))
    leading = full * np.logical_or.accumulate(digits > 0)
    trailing = full * np.logical_or.accumulate(digits[::-1] > 0)[::-1]
    left, right = (
        np.ascontiguousarray(np.hstack([blanked, full]).T).view(np.uint32).ravel()
        for blanked in (leading, trailing)
    )
    return left, right


_NO_LEADING, _NO_TRAILING = _group_tables()


def fixed(values: Floats | Ints, decimals: int, trim: bool = False) -> Characters:
    """Like "%.{decimals}f" for each of n values, but never "-0.0".

    `trim` drops trailing zeros and always keeps the point: 2.5 and 2 give "2.5" and "2.".

    >>> join([fixed(np.array([1.5, -0.0001]), 3), b" "])
    b'1.500 0.000 '
    """
    size = np.abs(np.asarray(values, dtype=float))
    if not 0 <= decimals <= MAX_DECIMALS or not size.max(initial=0) < MAX_VALUE:
        raise ValueError(f"cannot print {size.max(initial=0)} with {decimals} decimals")
    # Splitting first is exact, so large values lose no decimals.
    whole = (size if decimals else np.rint(size)).astype(np.int64)
    fraction = np.rint((size - whole) * 10**decimals).astype(np.int64)
    carry = fraction == 10**decimals
    whole += carry
    fraction[carry] = 0

    negative = (np.asarray(values) < 0) & ((whole | fraction) > 0)
    parts: list[Characters | bytes] = [_whole_digits(whole)]
    if negative.any():
        parts.insert(0, (negative * np.uint8(ord("-")))[:, None])
    if decimals or trim:
        parts.append(b".")
    if decimals:
        parts.append(_fraction_digits(fraction, decimals, trim))
    return side_by_side(parts)


def _whole_digits(whole: Ints) -> Characters:
    width = len(str(whole.max(initial=0)))
    groups = np.empty((len(whole), -(-width // 4)), np.uint32)
    for column in reversed(range(groups.shape[1])):
        above = whole // _GROUP
        groups[:, column] = _NO_LEADING[whole - above * _GROUP + (above > 0) * _GROUP]
        whole = above
    text = groups.view(np.uint8)[:, -width:]
    text[:, -1] |= ord("0")  # zero keeps its one digit
    return text


def _fraction_digits(fraction: Ints, decimals: int, trim: bool) -> Characters:
    groups = np.empty((len(fraction), -(-decimals // 4)), np.uint32)
    fraction = fraction * 10 ** (-decimals % 4)
    keep_zeros = np.full(len(fraction), not trim)
    for column in reversed(range(groups.shape[1])):
        above = fraction // _GROUP
        group = fraction - above * _GROUP
        groups[:, column] = _NO_TRAILING[group + keep_zeros * _GROUP]
        keep_zeros |= group > 0
        fraction = above
    return groups.view(np.uint8)[:, :decimals]


def side_by_side(columns: Iterable[Characters | bytes]) -> Characters:
    """One matrix from several with equally many rows. Bytes are repeated on every row."""
    parts = [np.frombuffer(c, np.uint8) if isinstance(c, bytes) else c for c in columns]
    rows = next((len(part) for part in parts if part.ndim == 2), 1)
    whole, used = np.empty((rows, sum(part.shape[-1] for part in parts)), np.uint8), 0
    for part in parts:
        whole[:, used : (used := used + part.shape[-1])] = part
    return whole


def join(columns: Iterable[Characters | bytes]) -> bytes:
    """The columns side by side, row after row, without padding. Line ends are a column too."""
    return side_by_side(columns).tobytes().translate(None, b"\0")
