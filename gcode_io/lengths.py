"""Lengths as people type them."""

import math
import re

from precontour.core.errors import InputError
from precontour.gcode_io.digits import NUMBER

MM_PER_INCH = 25.4

# Case folding turns the micro sign into a Greek mu.
_MM_PER_UNIT = {"": 1.0, "mm": 1.0, "um": 1e-3, "μm": 1e-3, "in": MM_PER_INCH, "inch": MM_PER_INCH}
_LENGTH = re.compile(rf"({NUMBER.pattern})\s*([^\W\d]*)")


def parse_length(text: str) -> float:
    """A positive length in mm, which is also the unit of a bare number.

    >>> parse_length("20um")
    0.02
    """
    remedy = "Write it like 0.02 (mm), 20um or 0.001in"
    match = _LENGTH.fullmatch(text.strip().casefold())
    if not match or match[2] not in _MM_PER_UNIT:
        raise InputError(f"{text!r} is not a length", remedy)
    # Rounding makes 9um the very same number as 0.009.
    length = float(f"{float(match[1]) * _MM_PER_UNIT[match[2]]:.15g}")
    if not 0 < length < math.inf:
        raise InputError(f"the length {text!r} must be above zero and finite", remedy)
    return length
