"""A result in words, for the terminal and the report alike."""

import math
import re
from collections.abc import Mapping, Sequence

from precontour.gcode_io.gcode.events import PassedThrough
from precontour.gcode_io.lengths import MM_PER_INCH
from precontour.result import Result

_NOTABLE_TRAVEL = 0.001  # mm
_MICROMETRES = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?) um\b")


def small_length(mm: float, units: str, micro: str = "um") -> str:
    """An error or a tolerance. Not every console can show µ."""
    return f"{mm / MM_PER_INCH:.5f} in" if units == "inch" else f"{mm * 1e3:.1f} {micro}"


def tolerance(mm: float, margin: float, units: str, micro: str = "um") -> str:
    kept = f", of which {small_length(margin, units, micro)} is kept back" if margin else ""
    return small_length(mm, units, micro) + kept


def in_units(sentence: str, units: str, micro: str = "um") -> str:
    """With its errors in the unit of the figures that it is shown beside."""
    return _MICROMETRES.sub(
        lambda found: (
            small_length(float(found[1]) / 1e3, units) if units == "inch" else f"{found[1]} {micro}"
        ),
        sentence,
    )


def percent(share: float, whole: bool = True) -> str:
    """Never 100% unless it is all, and never 0% unless it is nothing."""
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{min(math.floor(share * 1000 + 1e-6), 1000 if whole else 999) / 1000:.1%}"


def not_optimized(passed: Sequence[PassedThrough]) -> list[PassedThrough]:
    """Without the lines that every program has, such as the first rapid."""
    return [stretch for stretch in passed if not stretch.routine]


def span_of(stretch: PassedThrough) -> str:
    first, last = stretch.first_line, stretch.last_line
    return f"line {first}" if first == last else f"lines {first} to {last}"


def coverage(result: Result) -> str:
    share, passed = result.optimized_share, not_optimized(result.passed_through)
    if share == 1 and passed:  # what was passed through has no known length
        covered = "the cut, but for what is passed through"
    else:
        covered = f"{percent(share)} of the cut"
    if not result.kept_share:
        return f"Optimized {covered}."
    if result.kept_share >= share:
        return f"Verified {covered}. It holds as written, and no rewrite is faster, so it is kept."
    return f"Verified {covered}: {percent(result.kept_share)} holds as written and is kept."


def overtravel(result: Result) -> str:
    """Empty if the command stays inside the box of the program's moves."""
    scale, unit, digits = (MM_PER_INCH, "in", 4) if result.units == "inch" else (1, "mm", 3)
    sides = [
        f"{axis.upper()}{sign}{mm / scale:.{digits}f}"
        for axis, both in result.overtravel_mm.items()
        for sign, mm in zip("-+", both, strict=True)
        if mm >= _NOTABLE_TRAVEL and round(mm / scale, digits)
    ]
    if not sides:
        return ""
    return (
        f"The command goes beyond the program's own moves by {', '.join(sides)} {unit}. "
        "Allow for that, or use --stay-inside."
    )


def overridden(what: str, errors: Mapping[int, float], units: str, micro: str = "um") -> str:
    each = (f"{small_length(error, units, micro)} at {share}%" for share, error in errors.items())
    return f"Under feed override, the error of {what} is {', '.join(each)}."


def varies(result: Result) -> bool:
    """Whether the worst case over the machine's variation is not simply the nominal one."""
    figures = result, result.baseline
    return any(f.nominal_error_mm not in (None, f.max_error_mm) for f in figures)
