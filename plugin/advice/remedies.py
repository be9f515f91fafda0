"""What `advise` finds."""

from dataclasses import asdict, dataclass, field
from typing import Any

from precontour.core.machine import Machine

TITLES = {
    "original": "the original",
    "acceleration": "lower acceleration",
    "feed": "a lower feed",
    "blending": "tighter blending",
    "feedforward": "feedforward",
    "gcode": "our G-code",
    "feedforward+gcode": "our G-code with feedforward",
    "table": "our table",
}


@dataclass(frozen=True)
class Remedy:
    """Simulated on the whole job. There are no figures if our own conversion failed."""

    name: str
    settings: tuple[str, ...]  # the lines to type
    cycle_time_s: float | None
    max_error_mm: float | None  # over the machine's variation
    nominal_error_mm: float | None
    holds: bool
    reason: str = ""  # why it does not hold
    max_acceleration: dict[str, float] | None = None  # by axis, if that is changed
    needs: tuple[str, ...] = ()  # what else our file relies on, as `optimize` lists it
    override_errors_mm: dict[int, float] | None = None  # of our G-code, by percent of feed override
    machine: Machine | None = field(default=None, repr=False)  # after the change


@dataclass(frozen=True)
class Advice:
    best: str | None  # None if nothing holds
    options: tuple[Remedy, ...]  # the fastest first
    sentence: str  # which to take
    tolerance_mm: float
    margin_mm: float  # the part of it that is kept back
    units: str  # of the program. The figures are in mm all the same
    warnings: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        options = [
            {key: value for key, value in asdict(each).items() if key != "machine"}
            | {"settings": list(each.settings), "needs": list(each.needs)}
            for each in self.options
        ]
        return vars(self) | {"options": options, "warnings": list(self.warnings)}
