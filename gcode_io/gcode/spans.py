"""The stretches of a program that G-code output replaces."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from precontour.core.arrays import Bools, Floats
from precontour.core.contour import Contour
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.beam import Approach, Beam
from precontour.gcode_io.gcode.events import Event, Kind
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.state import NO_ROTATION, Modes, Rotation
from precontour.gcode_io.gcode.words import READS_FEED


@dataclass(frozen=True, eq=False)
class Span:
    """A run of fully understood moves with no halt in it, and all that is needed to write it anew.

    The contour is in the motors' directions. Its power is S as programmed, also while the
    spindle is off, but 0 in a rapid that laser mode keeps dark. A cut is a span with no rapid.
    """

    contour: Contour
    first_line: int
    last_line: int
    segments: slice  # of the program's track
    relative: bool  # to be written under G91
    modes_before: Modes
    modes_after: Modes
    power_before: float
    power_after: float
    comments: tuple[tuple[int, str], ...]  # line and text
    opening: str  # the words of the first line that act before its move
    closing: str  # the words of the last line that act after its move
    source_span: tuple[int, int]  # the user's own lines
    approach: Approach
    holds_height: Bools | None = None  # for each segment: a torch's height is under control
    outputs: tuple[tuple[int, str], ...] = ()  # switched where the tool starts on that segment
    turned: Rotation = NO_ROTATION
    is_counted: bool = False  # its user's lines do not tell how many lines it has as it runs
    before_rapid: bool = False  # the next thing that the program does is a rapid
    # How it is written.
    timed: bool = False  # under G93
    continued: bool = False  # another rewritten span follows at once, and states its own F and S

    @property
    def settles_after(self) -> int:
        """The line after which a dwell may stand before it; 0 if there is none."""
        return self.approach.dark_after if self.approach.lit else self.first_line - 1

    @property
    def is_gated(self) -> bool:
        """S alone lights a beam and puts it out, with no stop."""
        return bool(self.laser) and self.modes_after.spindle != "M5"

    @property
    def laser(self) -> bool | None:
        """The controller's laser mode; None if it is not known."""
        return self.modes_after.laser

    @property
    def rotation(self) -> float:
        """rad from the program's X and Y to the motors'."""
        return self.turned.angle if self.contour.axes.startswith("xy") else 0.0

    def to_motors(self, points: Floats) -> Floats:
        return self.turned.to_motors(points) if self.rotation else points

    def to_program(self, points: Floats) -> Floats:
        return self.turned.to_program(points) if self.rotation else points

    @property
    def dynamic_power(self) -> bool:
        """M4 is in force, under which a laser's power follows its speed."""
        return self.modes_after.spindle == "M4"

    @property
    def inch(self) -> bool:
        return self.modes_after.units == "G20"


class Spans:
    """Those of one program."""

    def __init__(self, record: Record) -> None:
        self._record, self._beam = record, Beam(record)
        self._events: dict[int, list[Event]] = defaultdict(list)
        for event in record.events:
            self._events[event.first_line].append(event)
        # After a planned rapid, F is put back only by the next cut. Under G93 it cannot be.
        self._reads_feed = any("#" in x and READS_FEED.search(x) for x in record.source.lines)
        timed = record.where([modes.feed_mode == "G93" for modes in record.modes])
        self._free = ~record.held & ~(timed & self._reads_feed)
        self._commented = list(record.comments)
        placed = zip(record.event_places, record.events, strict=True)
        self._outputs = [
            (place, event.text) for place, event in placed if event.kind == Kind.OUTPUT
        ]

    @cached_property
    def cuts(self) -> list[Span]:
        track, free = self._record.track, self._free
        joined = self._record.joined & np.r_[False, free] & np.r_[free, False]
        usable = track.cutting & free
        starts, stops = np.flatnonzero(usable & ~joined[:-1]), np.flatnonzero(usable & ~joined[1:])
        ends = zip(starts.tolist(), (stops + 1).tolist(), strict=True)
        return [
            self.between(start, stop) for start, stop in ends if track.lengths[start:stop].any()
        ]

    @property
    def spins(self) -> bool:
        """What S drives is a spindle, and no beam or torch."""
        return self._beam.travels_on and not self.gated.any()

    @cached_property
    def gated(self) -> Bools:
        """(n,) the segments on which S alone lights a beam."""
        record = self._record
        return record.where([bool(m.laser) and m.spindle != "M5" for m in record.modes])

    @cached_property
    def plannable(self) -> Bools:
        """(n,) the rapids that feed blocks can stand for, and stay as dark as they are."""
        record, track = self._record, self._record.track
        may_gate = record.where([m.laser is None and m.spindle != "M5" for m in record.modes])
        known = record.where([m.feed_mode in ("G93", "G94") for m in record.modes])
        plain = ~np.isin(track.line, list(self._events))
        usable: Bools = np.isinf(track.feed) & known & plain & ~(may_gate & record.is_on)
        return usable & (record.dialect.planner != "unknown" and not self._reads_feed)

    @cached_property
    def joined(self) -> Bools:
        """(n + 1,) the points that may lie inside a span."""
        record, track = self._record, self._record.track
        usable = self.plannable | (track.cutting & self._free)
        joined: Bools = np.r_[False, usable] & np.r_[usable, False]
        joined[np.array(record.event_places, np.int64)[[e.halts for e in record.events]]] = False
        # Beside a rapid, S is left to the program's own lines unless it gates a beam.
        changes = np.diff(record.power, prepend=0.0).astype(bool) & ~self.gated
        joined[:-1] &= record.joined[:-1] | ~changes
        return joined

    def on_lines(self, first: int, last: int) -> Span | None:
        """None if no span has just these lines."""
        track = self._record.track
        start, stop = track.index_of(first), track.index_of(last, after=True)
        while stop > start and np.isnan(track.feed[stop - 1]):  # a pause or the end, on that line
            stop -= 1
        if stop <= start or (track.line[start], track.line[stop - 1]) != (first, last):
            return None
        usable = self.plannable[start] or (track.cutting[start] and self._free[start])
        return self.between(start, stop) if usable and self.joined[start + 1 : stop].all() else None

    def between(self, start: int, stop: int) -> Span:
        record, commented = self._record, self._commented
        first, last = int(record.track.line[start]), int(record.track.line[stop - 1])
        inside = commented[bisect_left(commented, first) : bisect_right(commented, last)]
        low, high = (bisect_left(self._outputs, (place, "")) for place in (start + 1, stop))
        opening, approach = self._opening(first), self._beam.approach(first, last)
        if record.setup.release_0_1:
            approach = approach._replace(lit=False, waited=0.0)
        lines, controlled = record.source_span(first, last), self._controlled[start:stop]
        return Span(
            contour=self.contour(start, stop),
            first_line=first,
            last_line=last,
            segments=slice(start, stop),
            relative=record.relative,
            modes_before=record.modes_before(first),
            modes_after=record.modes_on(last),
            power_before=record.power_on(first if "S" in opening else first - 1),
            power_after=record.power_on(last),
            comments=tuple((line, record.comments[line]) for line in inside),
            opening=opening,
            closing=" ".join(event.text for event in self._events.get(last, ()) if event.after),
            source_span=lines,
            approach=approach,
            holds_height=controlled if controlled.any() else None,
            outputs=tuple((place - start, text) for place, text in self._outputs[low:high]),
            turned=record.rotation_of(start),
            is_counted=lines[1] - lines[0] != last - first,
            before_rapid=bool(self._rapid_next[stop]),
        )

    @cached_property
    def _rapid_next(self) -> Bools:
        found = np.append(np.isinf(self._record.track.feed), False)
        found[self._record.event_places] = False
        return found

    @cached_property
    def _controlled(self) -> Bools:
        return self._record.height_controlled

    def contour(self, start: int, stop: int) -> Contour:
        record, own = self._record, slice(start, stop)
        feed, line, gated = record.track.feed[own], record.track.line[own], self.gated[own]
        stops = {point - start: 0.0 for point in record.stops_within(start, stop)}
        axes, points = record.known_points(start, stop)
        power = np.where(gated & np.isinf(feed), 0, record.power[own])
        lit = gated & (power > 0) if gated.any() else None
        return Contour(axes, points, feed, line, power, stops, record.source_lines(line), lit=lit)

    def _opening(self, line: int) -> str:
        record, events = self._record, self._events.get(line, [])
        words = (word for event in events if not event.after for word in event.text.split())
        opening = " ".join(dict.fromkeys(words))
        if opening and "S" not in opening and record.power_on(line) != record.power_on(line - 1):
            opening += f" S{decimal(record.power_on(line))}"  # S acts before a dwell on its line
        return opening
