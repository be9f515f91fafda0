"""The stretches of a program that become tables, and the steps between them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from precontour.core.arrays import runs
from precontour.core.contour import Contour
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.events import PROGRAM_END, Event, Kind
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.state import Rotation
from precontour.gcode_io.gcode.vocabulary import MOVES
from precontour.gcode_io.text import printable

ADRIFT = "relative move after the position was lost"


@dataclass(frozen=True)
class Step:
    """Something that a table cannot express."""

    first_line: int  # the user's own lines, as in a Section
    last_line: int
    reason: str
    text: str  # G-code; several lines if the range has several
    modes: str = ""  # the codes in force before it, if it is passed through as written


@dataclass(frozen=True, eq=False)
class Section:
    contour: Contour
    first_line: int
    last_line: int
    before: tuple[Step, ...]
    after: tuple[Step, ...] = ()  # only the last section has any
    spindle: str = ""  # M3 or M4, if the spindle runs during it
    note: str = ""  # on how its coordinates differ from the program's


@dataclass
class _Draft:
    """A run of segments, and the events since the last one that ended a table."""

    start: int
    events: list[tuple[int, Event]] = field(default_factory=list)  # each with its place
    spindle: str = ""


def adrift_events(record: Record) -> list[Event]:
    """A table is absolute, so it cannot hold a relative program that has lost its start."""
    line = record.track.line
    lost = record.where([modes.adrift for modes in record.modes]) & ~np.isnan(record.track.feed)
    return [
        Event(Kind.PASSED, int(line[start]), int(line[stop - 1]), ADRIFT)
        for start, stop in zip(*runs(lost), strict=True)
    ]


def find_sections(record: Record, carries_power: bool) -> list[Section]:
    splitter = _Splitter(record, carries_power)
    timeline = _timeline(record, carries_power)
    for (place, event), goes_off in zip(timeline, _going_off(record, timeline), strict=True):
        splitter.take(place, event, goes_off)
    return splitter.finish()


def _going_off(record: Record, timeline: list[tuple[int, Event]]) -> list[bool]:
    """For each event, whether M5 or the program's end comes before the tool moves or waits."""
    moves = np.r_[0, np.cumsum(~np.isnan(record.track.feed))]  # before each place
    found, goes_off, later = [], False, 0
    for place, event in reversed(timeline):
        is_instant = event.kind in (Kind.STEP, Kind.OUTPUT) and event.reason != "pause"
        stops = event.kind == Kind.SPINDLE and record.modes_on(event.first_line).spindle == "M5"
        goes_off &= is_instant and bool(moves[place] == moves[later])
        goes_off |= stops or event.reason == PROGRAM_END
        found.append(goes_off)
        later = place
    return found[::-1]


def _timeline(record: Record, carries_power: bool) -> list[tuple[int, Event]]:
    lost = adrift_events(record)
    end = lost[0].first_line if lost else math.inf
    events = [e for e in record.events if e.kind != Kind.QUIET and e.first_line < end]
    if not carries_power:
        stated = {event.first_line for event in events if event.kind in (Kind.SPINDLE, Kind.PASSED)}
        changes = zip(record.power_lines[1:].tolist(), record.powers[1:].tolist(), strict=True)
        events[:0] = [
            Event(Kind.SPINDLE, line, line, "spindle", f"S{decimal(power)}")
            for line, power in changes
            if line not in stated and line < end and not math.isnan(power)
        ]
    if lost:
        events.append(replace(lost[0], last_line=len(record.source.lines)))
    events.sort(key=lambda event: event.first_line)
    return [(record.track.index_of(event.first_line, event.after), event) for event in events]


class _Splitter:
    def __init__(self, record: Record, carries_power: bool) -> None:
        self.record, self.carries_power = record, carries_power
        running = record.where([modes.spindle != "M5" for modes in record.modes])
        gated = record.where([bool(modes.laser) for modes in record.modes])
        self._unstated = record.unstated_power
        power = record.power + self._unstated
        self.power = np.where(running & (record.track.cutting | ~gated), power, 0.0)
        self.planned = ~np.isnan(record.track.feed)
        self.planned &= ~record.where([modes.adrift for modes in record.modes])
        self.sections: list[Section] = []
        self.steps: list[Step] = []
        self.draft = _Draft(0)

    def take(self, place: int, event: Event, goes_off: bool) -> None:
        if event.kind == Kind.DWELL:
            self.draft.events.append((place, event))
        elif event.kind == Kind.SPINDLE and not self._spindle_ends_table(event):
            self.draft.events.append((place, event))
            self.draft.spindle = self.draft.spindle or self._direction(event.first_line)
        else:
            self._close(place, goes_off)
            self.steps.append(self._step(event))
            self.draft = _Draft(place, spindle=self._direction(event.last_line))

    def finish(self) -> list[Section]:
        self._close(len(self.planned), goes_off=False)
        if not any(section.contour.feed_length for section in self.sections):
            return []
        return [*self.sections[:-1], replace(self.sections[-1], after=tuple(self.steps))]

    def _direction(self, line: int) -> str:
        spindle = self.record.modes_on(line).spindle
        return spindle if spindle in ("M3", "M4") else ""

    def _output(self, line: int) -> float:
        """What the spindle or laser gives at rest on a line."""
        return self.record.power_on(line) + self._unstated if self._direction(line) else 0.0

    def _dwell_power(self, dwell: Event) -> float:
        """In laser mode, only M3 burns at rest, and only while G1, G2 or G3 is in force."""
        modes = self.record.modes_on(dwell.first_line)
        burns = modes.spindle == "M3" and dwell.motion in MOVES[1:]
        dark = modes.laser and not burns and not self.record.setup.release_0_1
        return 0.0 if dark else self._output(dwell.first_line)

    def _ends_dark(self, line: int, events: list[Event], goes_off: bool) -> bool:
        """Whether the power goes off as the tool arrives. A table's tail is a rest that we add."""
        last = [event for event in events if event.kind == Kind.SPINDLE][-1:]
        if last and not self._output(last[0].first_line):
            return True
        record = self.record
        return not record.setup.release_0_1 and (goes_off or bool(record.modes_on(line).laser))

    def _changes_spindle(self, line: int) -> bool:
        record = self.record
        turned = record.modes_before(line).spindle != record.modes_on(line).spindle
        return turned or record.power_on(line - 1) != record.power_on(line)

    def _spindle_ends_table(self, event: Event) -> bool:
        if not self.carries_power:
            return self._changes_spindle(event.first_line)
        return {self.draft.spindle, self._direction(event.first_line)} == {"M3", "M4"}

    def _close(self, place: int, goes_off: bool) -> None:
        """Make a section of the draft's planned segments."""
        draft, lengths = self.draft, self.record.track.lengths
        pending = draft.events[::-1]
        for first, last in zip(*runs(self.planned[draft.start : place]), strict=True):
            start, stop = draft.start + int(first), draft.start + int(last)
            if not lengths[start:stop].any():
                continue
            inside = []
            while pending and pending[-1][0] <= stop:
                at, event = pending.pop()
                if at >= start:
                    inside.append((at, event))
                if at < start or (at == start and event.kind == Kind.SPINDLE):
                    self.steps.append(self._step(event))
            contour = self._contour(start, stop, inside, goes_off and stop == place)
            lines = self.record.source_span(int(contour.line[0]), int(contour.line[-1]))
            note = _rotation_note(self.record.rotation_of(start))
            self.sections.append(
                Section(contour, *lines, tuple(self.steps), (), draft.spindle, note)
            )
            trailing = (e for at, e in inside if at == stop and e.kind == Kind.SPINDLE)
            self.steps = [self._step(event) for event in trailing]
        self.steps += [self._step(event) for _, event in reversed(pending)]

    def _contour(
        self, start: int, stop: int, events: list[tuple[int, Event]], goes_off: bool
    ) -> Contour:
        """Each dwell becomes a segment of no length, which holds its line and its power."""
        record, span = self.record, slice(start, stop)
        axes, points = record.known_points(start, stop)
        feed, line, power = record.track.feed[span], record.track.line[span], self.power[span]
        dwells = [(at - start, event) for at, event in events if event.seconds]
        places = np.array([at for at, _ in dwells], dtype=np.int64)
        halts = record.stops_within(start, stop) + [
            at
            for at, event in events
            if start < at < stop
            and event.halts
            and (event.kind == Kind.DWELL or self._changes_spindle(event.first_line))
        ]
        stops = {at - start + int(places.searchsorted(at - start)): 0.0 for at in halts}
        stops |= {at + count: event.seconds for count, (at, event) in enumerate(dwells)}
        if dwells:
            points = np.insert(points, places, points[places], axis=0)
            feed = np.insert(feed, places, feed[np.minimum(places, len(feed) - 1)])
            line = np.insert(line, places, [event.first_line for _, event in dwells])
            power = np.insert(power, places, [self._dwell_power(event) for _, event in dwells])
        at_end = [event for at, event in events if at == stop]
        if self.carries_power and power[-1] and self._ends_dark(line[-1], at_end, goes_off):
            stops.setdefault(len(feed), 0.0)
            points = np.vstack([points, points[-1]])
            feed, line = np.append(feed, feed[-1]), np.append(line, line[-1])
            power = np.append(power, 0.0)
        contour = Contour(
            axes, points, feed, line, power, dict(sorted(stops.items())), record.source_lines(line)
        )
        lasers = [bool(self.carries_power and modes.laser) for modes in record.modes]
        entry = record.mode_keys.searchsorted(2 * line, "right") - 1
        if not (lit := np.take(lasers, entry) & (power > 0)).any():
            return contour
        # Under M4, the controller would let the power follow the speed.
        dims = lit & np.take([modes.spindle == "M4" for modes in record.modes], entry)
        full_power_at = np.where(dims, feed, 0.0) if dims.any() else None
        return replace(contour, lit=lit, full_power_at=full_power_at)

    def _step(self, event: Event) -> Step:
        first, last = event.first_line, event.last_line
        lines = self.record.source_span(first, last)
        if event.kind != Kind.PASSED:
            return Step(*lines, event.reason, event.text)
        text = printable("\n".join(self.record.source.lines[first - 1 : last]))
        modes = self.record.modes_before(first)
        codes = modes.units, modes.plane, modes.distance, modes.feed_mode, event.text
        return Step(*lines, event.reason, text, " ".join(filter(None, codes)))


def _rotation_note(rotation: Rotation) -> str:
    degrees = decimal(math.degrees(rotation.angle), decimals=4)
    note = f"Its X and Y are the motors': the rotation by {degrees} degrees is already in them."
    return note if rotation.angle else ""
