"""What a table format provides, and how many digits its numbers need."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

from precontour.core.arrays import Floats
from precontour.core.errors import InputError
from precontour.core.reference import Rows

MIN_DECIMALS = 7
MAX_DECIMALS = 13  # doubles hold no more, a metre from the origin
ROUNDING_JERK = 400.0  # mm/s³; the most that rounding may add to the command's jerk


@dataclass(frozen=True, eq=False)
class TableContext:
    """What a reader may need that its file does not say."""

    axes: str
    period: float
    start: Floats  # (len(axes),) the command at rest before the first row


@dataclass(frozen=True)
class TableFormat:
    """A writer, and a reader that gives back what the controller would command.

    Both stream: neither may hold the whole table. The writer gets rows one period apart that
    start and end at rest. The reader's rows are joined by straight lines, so a controller that
    interpolates with curves is read at a step that divides the period.
    """

    name: str
    suffix: str
    write: Callable[[BinaryIO, Iterable[Rows]], None]
    read: Callable[[Path, TableContext], Iterator[Rows]]
    recognizes: Callable[[str], bool]  # given the start of a file
    interpolation: Literal["linear", "cubic"] = "linear"
    carries_power: bool = False
    needs: Callable[[float], Iterable[str]] = lambda period: ()  # settings of the controller


def position_decimals(period: float) -> int:
    """Rounding errors of half a digit add up to four digits in a third difference."""
    needed = math.ceil(math.log10(4 / (ROUNDING_JERK * period**3)) - 1e-9)
    return min(max(needed, MIN_DECIMALS), MAX_DECIMALS)


def time_decimals(period: float) -> int:
    """The fewest, from 3 up, that state the period exactly; else as many as a double holds."""
    return next((n for n in range(3, MAX_DECIMALS) if is_multiple(period, 10.0**-n)), MAX_DECIMALS)


def is_multiple(period: float, tick: float) -> bool:
    return math.isclose(period, round(period / tick) * tick, rel_tol=1e-14)


def require_multiple(period: float, tick: float, controller: str, tick_name: str) -> None:
    """A controller that rounded each row's time would run ahead or fall behind."""
    if not is_multiple(period, tick):
        cause = f"{controller} counts time in steps of {tick_name}"
        cause += f", and cannot state a period of {period * 1e3:.12g} ms"
        remedy = "Set period in the machine file to a multiple of that, such as 0.0005 or 0.001"
        raise InputError(cause, remedy)
