"""The reference (the paper's Γ) as evenly timed rows."""

from dataclasses import dataclass

from precontour.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """A run of evenly timed commands. A table is a stream of these, with no row repeated."""

    axes: str
    step: float  # s between rows
    first: int  # index of the first row in its table; row i is at time i * step
    position: Floats  # (n, len(axes)) absolute mm
    line: Ints | None = None  # (n,) source line that the tool is on
    power: Floats | None = None  # (n,) spindle or laser value in force
    # (n,) rising row numbers, where some rows are left out: those lie on the straight line between
    # their neighbours. Only a model of a controller gives these; a table format never sees them.
    index: Ints | None = None
    chain: None = None  # unused; release 0.2.0 had it
