"""The controller's state between two lines. None and NaN stand for what cannot be known."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from precontour.gcode_io.gcode.dialects import INCH

# After G40 the tool is still beside the path. The next move brings it back, even one along Z.
LEAVING = "leaving"


class Blending(NamedTuple):
    """A path mode. The code is empty while the program has stated none."""

    code: str = ""
    tolerances: tuple[tuple[str, float], ...] = ()  # P and Q of G64
    scale: float = math.nan  # mm per unit of those; NaN if the program had stated no units yet


class Modes(NamedTuple):
    """The settings that change seldom, at their power-on values."""

    units: str | None = None  # G20 or G21
    distance: str | None = "G90"
    arc_distance: str | None = "G91.1"
    plane: str | None = "G17"
    feed_mode: str | None = "G94"
    blending: Blending | None = Blending()
    spindle: str | None = "M5"
    coolant: str | None = None
    compensation: str | None = "G40"
    work_offset: str | None = None
    length_offset: str | None = None
    transforms: frozenset[str] = frozenset()
    adrift: bool = False  # a relative program has lost track of its start

    @property
    def scale(self) -> float:
        """mm per unit of the program."""
        return {"G20": INCH, "G21": 1.0, None: math.nan}[self.units]


@dataclass
class State:
    modes: Modes
    position: list[float]  # x, y, z in mm, in the program's coordinates
    rotary: dict[str, float] = field(default_factory=dict)  # the known ones of A, B, C
    motion: str | None = None
    feed: float = math.nan  # F under G94, in the program's units
    power: float = 0.0  # S

    def copy(self) -> "State":
        return replace(self, position=list(self.position), rotary=dict(self.rotary))

    def set(self, **modes: object) -> None:
        self.modes = self.modes._replace(**modes)  # type: ignore[arg-type]

    def forget(self, letters: str = "XYZABC") -> None:
        """These axes are no longer where the program last put them."""
        for letter in letters:
            if letter in "XYZ":
                self.position["XYZ".index(letter)] = math.nan
            self.rotary.pop(letter, None)

    def agree_with(self, other: "State") -> None:
        """Keep only what holds in both states."""
        mine, theirs = self.modes, other.modes
        self.set(
            **{key: None for key in Modes._fields if getattr(mine, key) != getattr(theirs, key)}
        )
        self.set(
            transforms=mine.transforms | theirs.transforms, adrift=mine.adrift or theirs.adrift
        )
        self.position[:] = map(_common, self.position, other.position)
        self.rotary = dict(self.rotary.items() & other.rotary.items())
        self.motion = self.motion if self.motion == other.motion else None
        self.feed = _common(self.feed, other.feed) if self.modes.units else math.nan
        self.power = _common(self.power, other.power)


def _common(a: float, b: float) -> float:
    return a if a == b else math.nan
