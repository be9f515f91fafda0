"""The controller's state between two lines. None and NaN stand for what cannot be known."""

import cmath
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from precontour.core.arrays import Floats
from precontour.gcode_io.gcode.dialects import INCH

# After G40 the tool is still beside the path. The next move brings it back, even one along Z.
LEAVING = "leaving"
SCALES = {"G20": INCH, "G21": 1.0, None: math.nan}  # mm per unit


class Rotation(NamedTuple):
    """G10 L2 R and G68 turn the program's X and Y against the motors'."""

    angle: float = 0.0  # rad, counter-clockwise; NaN if it cannot be known
    centre: complex = 0j  # mm

    def to_motors(self, points: Floats) -> Floats:
        """The first two columns are X and Y."""
        if not self.angle:
            return points
        turned = (points[:, 0] + 1j * points[:, 1] - self.centre) * cmath.rect(1, self.angle)
        turned += self.centre
        return np.column_stack([turned.real, turned.imag, points[:, 2:]])

    def to_program(self, points: Floats) -> Floats:
        return Rotation(-self.angle, self.centre).to_motors(points)


NO_ROTATION, UNKNOWN_ROTATION = Rotation(), Rotation(math.nan)


def by_degrees(degrees: float, centre: complex = 0j) -> Rotation:
    return Rotation(math.radians(math.remainder(degrees, 360)), centre)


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
    work_offset: str | None = ""  # empty until the program selects one
    length_offset: str | None = None
    transforms: frozenset[str] = frozenset()
    adrift: bool = False  # a relative program has lost track of its start
    laser: bool | None = False  # the controller's laser mode
    turned_offsets: tuple[tuple[str, Rotation], ...] | None = ()  # by G10 L2 R
    turned: Rotation | None = NO_ROTATION  # by G68
    offsets_xy: bool | None = False  # a tool's offset may have a part in X or Y
    origin: int | None = 0  # the line that last moved the origin of X or Y
    # Of QtPlasmaC:
    height_held: bool | None = False  # torch height control is off, by M62 or M64 P2
    slowed: bool | None = False  # the feed is reduced, by M67 or M68 E3
    holes: float | None = 0.0  # #<holes>: from 1 it slows small circles, and from 3 small arcs
    hole_size: tuple[float, str | None] | None = (
        32.0,
        "G21",
    )  # the largest diameter, and its units

    @property
    def scale(self) -> float:
        """mm per unit of the program."""
        return SCALES[self.units]

    @property
    def rotation(self) -> Rotation:
        """From the program's coordinates to the motors'. A program starts in G54."""
        if self.turned_offsets == ():
            return self.turned or UNKNOWN_ROTATION
        if self.turned_offsets is None or self.work_offset is None or self.turned != NO_ROTATION:
            return UNKNOWN_ROTATION
        return dict(self.turned_offsets).get(self.work_offset or "G54", NO_ROTATION)


@dataclass
class State:
    modes: Modes
    position: list[float]  # x, y, z in mm, in the program's coordinates
    rotary: dict[str, float] = field(default_factory=dict)  # the known ones of A, B, C
    motion: str | None = None
    feed: float = math.nan  # F under G94, in the program's units
    power: float = 0.0  # S
    before_cycle: str | None = None  # the motion mode that a canned cycle has replaced
    paused: bool = False  # a pause is why the position is unknown
    doubted_feed: int = 0  # the line whose units came after the F that is in force

    def copy(self) -> "State":
        return replace(self, position=list(self.position), rotary=dict(self.rotary))

    def set(self, **modes: object) -> None:
        self.modes = self.modes._replace(**modes)  # type: ignore[arg-type]

    def forget(self, letters: str = "XYZABC") -> None:
        """These axes are no longer where the program last put them."""
        self.paused = False
        if self.modes.rotation.angle and ("X" in letters or "Y" in letters):
            letters += "XY"  # either motor moves both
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
        self.before_cycle = self.before_cycle if self.before_cycle == other.before_cycle else None
        self.feed = _common(self.feed, other.feed) if self.modes.units else math.nan
        self.power = _common(self.power, other.power)


def _common(a: float, b: float) -> float:
    return a if a == b else math.nan
