"""Everything that running a program showed, and look-ups in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.events import Event
from precontour.gcode_io.gcode.setup import Setup
from precontour.gcode_io.gcode.state import NO_ROTATION, Modes, Rotation
from precontour.gcode_io.gcode.track import Track
from precontour.gcode_io.gcode.words import Block
from precontour.gcode_io.text import Text


@dataclass(frozen=True, eq=False)
class Record:
    name: str
    source: Text
    dialect: Dialect
    setup: Setup
    units: str | None  # "mm" or "inch", as the user gave them
    blocks: Mapping[int, Block]  # by line, where they stand in for its text
    relative: bool  # it moves only under G91
    axes: str  # "xy", or "xyz" if it moves Z
    track: Track
    events: list[Event]  # in the order in which they happen
    mode_keys: Ints  # twice the line from whose move on `modes` hold; one more if after the move
    modes: list[Modes]
    power_lines: Ints
    powers: Floats  # S from those lines on
    has_s_word: bool
    comments: dict[int, str]  # by line
    exact_stops: list[int]  # lines with G9
    held_arcs: list[tuple[int, int]]  # ranges of lines that must leave G2 or G3 in force
    stated_units: dict[int, str]  # G20, G21, G70 or G71, by line
    modal_arcs: dict[int, str]  # by line: the G2 or G3 that a planned arc relies on across an event
    passed_moves: dict[int, bool]  # by rising line: whether it is a rapid
    doubted_feeds: list[int]  # lines that state the units after a feed that is then used
    # `source` is the program as it runs. Where that was expanded from the user's text, this holds
    # the user's line for each of its lines, from index 1.
    origin: Ints | None = None
    written: list[str] | None = None  # the user's own lines then
    notes: tuple[str, ...] = ()  # on what the expansion has fixed, for the summary
    header_notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()  # warnings from the expansion
    undefined: tuple[str, ...] = ()  # parameters that it reads, and only the controller knows

    @property
    def how_to_define(self) -> str:
        """Empty if no parameter is missing."""
        flags = " ".join(f"--define '{name}=VALUE'" for name in self.undefined[:4])
        return flags and f"Give what only the controller knows: {flags}"

    @property
    def user_lines(self) -> list[str]:
        return self.written or self.source.lines

    def source_line(self, line: int) -> int:
        """The line that messages name."""
        return line if self.origin is None else int(self.origin[line])

    def source_span(self, first: int, last: int) -> tuple[int, int]:
        """The lowest and the highest of the user's lines in a range."""
        if self.origin is None:
            return first, last
        return int(self.origin[first : last + 1].min()), int(self.origin[first : last + 1].max())

    def source_lines(self, lines: Ints) -> Ints | None:
        """For `Contour.origin`."""
        return None if self.origin is None else self.origin[lines]

    def modes_on(self, line: int) -> Modes:
        """The modes under which a line moves."""
        return self.modes[self.mode_keys.searchsorted(2 * line, "right") - 1]

    def modes_before(self, line: int) -> Modes:
        return self.modes[self.mode_keys.searchsorted(2 * line) - 1]

    def power_on(self, line: int) -> float:
        return float(self.powers[self.power_lines.searchsorted(line, "right") - 1])

    def where(self, holds: list[bool]) -> Bools:
        """Spread a fact about each entry of `modes` over the segments."""
        entries = self.mode_keys.searchsorted(2 * self.track.line, "right") - 1
        return np.take(holds, entries)

    @cached_property
    def power(self) -> Floats:
        """S on each segment, whether or not the spindle is on."""
        return self.powers[self.power_lines.searchsorted(self.track.line, "right") - 1]

    @cached_property
    def states_power(self) -> bool:
        """A torch needs no S. Where a program has one, S0 is off."""
        return bool(self.powers.any())

    @property
    def unstated_power(self) -> float:
        """What a table gives as the power under M3 or M4 where no S is stated, since 0 is off."""
        may_be_dark = self.has_s_word or any(modes.laser for modes in self.modes)
        return 0.0 if may_be_dark or self.setup.release_0_1 else 1.0

    @cached_property
    def is_on(self) -> Bools:
        """(n,) whether the spindle, beam or torch is."""
        running = self.where([modes.spindle != "M5" for modes in self.modes])
        return np.logical_and(running, self.power) if self.states_power else running

    @cached_property
    def held(self) -> Bools:
        """(n,) the segments that must stay as written, as a later line needs their G2 or G3.

        That is the only state which a rewritten stretch cannot put back.
        """
        held = np.zeros(len(self.track.line), dtype=bool)
        for first, last in dict(self.held_arcs).items():
            held[self.track.index_of(first) : self.track.index_of(last)] = True
        return held & self.track.cutting

    @cached_property
    def height_controlled(self) -> Bools:
        """(n,) where QtPlasmaC's torch is on, and the program does not hold its height.

        The height control locks by itself under the F in force, so an F on every block defeats it.
        """
        free = [self.setup.qtplasmac and not modes.height_held for modes in self.modes]
        return self.where(free) & self.is_on & self.track.cutting

    @cached_property
    def event_places(self) -> list[int]:
        """The number of segments before each event."""
        keys = [event.first_line + event.after for event in self.events]
        return [int(place) for place in self.track.line.searchsorted(keys)]

    @cached_property
    def joined(self) -> Bools:
        """(n + 1,) whether a point lies between two feed moves with no halt between them."""
        cutting = self.track.cutting
        joined: Bools = np.r_[False, cutting] & np.r_[cutting, False]
        halts = [event.halts for event in self.events]
        joined[np.array(self.event_places, dtype=np.int64)[halts]] = False
        return joined

    @cached_property
    def changes_power(self) -> Bools:
        """(n,) whether a segment changes S on the fly."""
        return np.logical_and(self.joined[:-1], np.diff(self.power, prepend=0.0))

    @cached_property
    def _stop_points(self) -> Ints:
        code, line = self.dialect.exact_stop, self.track.line
        always = self.where([bool(m.blending and m.blending.code == code) for m in self.modes])
        ends_move = np.diff(line, append=-1) != 0
        return np.flatnonzero(ends_move & (always | np.isin(line, self.exact_stops))) + 1

    def stops_within(self, start: int, stop: int) -> list[int]:
        """The points inside a run of segments at which the program asks for an exact stop."""
        first, last = self._stop_points.searchsorted((start + 1, stop))
        return [int(point) for point in self._stop_points[first:last]]

    def rotation_of(self, segment: int) -> Rotation:
        """Where X or Y is unknown neither moves, so there is nothing to rotate."""
        rotation = self.modes_on(self.track.line[segment]).rotation
        unknown = rotation.angle and np.isnan(self.track.points[segment, :2]).any()
        return NO_ROTATION if unknown else rotation

    def known_points(self, start: int, stop: int) -> tuple[str, Floats]:
        """The motors that are known along a run of segments, and its points on them."""
        points = self.track.points[start : stop + 1, : len(self.axes)]
        points = self.modes_on(self.track.line[start]).rotation.to_motors(points)
        known = ~np.isnan(points[0])
        axes = "".join(axis for axis, keep in zip(self.axes, known, strict=True) if keep)
        return axes, np.ascontiguousarray(points if axes == self.axes else points[:, known])
