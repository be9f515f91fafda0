"""What the user says about a log that does not describe itself."""

import math
from dataclasses import dataclass

from precontour.core.errors import InputError

MILLIMETRES = {"mm": 1.0, "inch": 25.4, "m": 1e3, "cm": 10.0, "um": 1e-3, "nm": 1e-6}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {
    "mm": "millimeter millimeters millimetre millimetres",
    "inch": "in inches",
    "m": "meter meters metre metres",
    "um": "micron microns micrometer micrometers micrometre micrometres",
    "s": "sec secs second seconds",
    "ms": "msec millis millisecond milliseconds",
    "us": "usec micros microsecond microseconds",
    "ns": "nsec nanosecond nanoseconds",
}
_UNITS = {unit: unit for unit in MILLIMETRES | SECONDS} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
SHORTEST_PERIOD, LONGEST_PERIOD = 1e-6, 0.1  # s


def unit_named(word: str) -> str | None:
    """The key of MILLIMETRES or SECONDS that a word spells, if any."""
    return _UNITS.get(word.casefold().replace("μ", "u"))


@dataclass(frozen=True)
class LogOptions:
    """Each field is an option of the command line. None leaves it to the file."""

    axis: str | None = None  # the axes to read, and the axis of columns that name none
    columns: str | None = None  # "t,x_cmd,x_pos" in the file's order, or "x_cmd=SetPos,x_pos=3"
    length_unit: str | None = None
    time_unit: str | None = None
    period: float | None = None  # s between samples

    def __post_init__(self) -> None:
        if self.axis is not None and not (self.axes and set(self.axes) <= set("xyz")):
            raise InputError(f"--axis {self.axis!r} is not an axis", "Use x, y, z or several: xy")
        for option, unit, known in (
            ("--log-units", self.length_unit, MILLIMETRES),
            ("--time-units", self.time_unit, SECONDS),
        ):
            if unit is not None and unit_named(unit) not in known:
                raise InputError(f"{option} {unit!r} is unknown", f"Use one of {', '.join(known)}")
        period = self.period
        if period is not None and (
            math.isnan(period) or not SHORTEST_PERIOD <= period <= LONGEST_PERIOD
        ):
            cause = f"--log-period {period:g} is not from {SHORTEST_PERIOD:g} to {LONGEST_PERIOD:g}"
            raise InputError(cause, "Give it in seconds, such as 0.001")

    @property
    def axes(self) -> str:
        """The letters of `axis`, in order; empty if it is not given."""
        return "".join(sorted(set((self.axis or "").lower()) - {","}))
