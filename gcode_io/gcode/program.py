"""A program that has been read, and the two views of it: spans for G-code, sections for tables."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath

import numpy as np

from precontour.core.arrays import Floats, runs
from precontour.core.contour import Contour
from precontour.core.errors import InputError, NoResultError
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.events import DOUBTS, FEED_BEFORE_UNITS, Event, Kind, PassedThrough
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.sections import Section, Step, adrift_events, find_sections
from precontour.gcode_io.gcode.spans import Span, Spans
from precontour.gcode_io.gcode.state import Modes
from precontour.gcode_io.gcode.warnings import name_lines, warnings_of
from precontour.gcode_io.text import printable

__all__ = ["PassedThrough", "Program", "Section", "Span", "Step", "run_list"]

HELD_ARC = "arc whose G2 or G3 a passed-through line relies on"
_Origin = tuple[str | None, int | None]


@dataclass(frozen=True, eq=False)
class Program:
    record: Record
    feed_length: float  # mm of all feed moves whose length is known, optimized or not

    @property
    def name(self) -> str:
        return self.record.name

    @property
    def units(self) -> str:
        """Those of most of its moves: "mm" or "inch"."""
        inch = self.record.where([modes.units == "G20" for modes in self.record.modes])
        return "inch" if 2 * inch.sum() > len(inch) else "mm"

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*self.record.cautions, *warnings_of(self.record))

    @cached_property
    def needs(self) -> list[str]:
        """What was assumed of the controller's state at the start."""
        record = self.record
        needs = ["no rotation, scaling or mirroring but what the program states"]
        if any(modes.turned_offsets and modes.work_offset == "" for modes in record.modes):
            needs.append("G54 in force at the start")
        modes = (cut.modes_after.blending for cut in self.cuts())
        if record.dialect.blending and any(mode and not mode.code for mode in modes):
            needs.append("its factory path mode at the start, as the program states none")
        if record.doubted_feeds and not self._passed_for(FEED_BEFORE_UNITS):
            needs.append(f"the controller to start in {record.units or 'mm'}")
        return needs

    def _passed_for(self, *reasons: str) -> bool:
        return any(event.reason in reasons for event in self.record.events)

    @property
    def is_in_doubt(self) -> bool:
        """Some moves are left alone only because the machine's state is not certain."""
        return self._passed_for(*DOUBTS)

    def box(self, contour: Contour) -> Floats:
        """(2, axes) the lowest and the highest of the program's own moves, for a cut or a table."""
        box = self._boxes[_origin_of(self.record.modes_on(contour.line[-1]))]
        columns = ["xyz".index(axis) for axis in contour.axes]
        return _box(np.vstack([box[:, columns], contour.points[:1]]))

    @cached_property
    def _boxes(self) -> dict[_Origin, Floats]:
        """One for each origin: only the machine knows how two of them lie to each other."""
        record, track, boxes = self.record, self.record.track, dict[_Origin, Floats]()
        firsts = (2 * track.line).searchsorted(record.mode_keys).tolist()
        for modes, first, stop in zip(record.modes, firsts, [*firsts[1:], None], strict=True):
            points = modes.rotation.to_motors(track.points[1:][first:stop])
            if len(points):
                known = boxes.get(_origin_of(modes), points[:0])
                boxes[_origin_of(modes)] = _box(np.vstack([known, _box(points)]))
        return boxes

    def cuts(self) -> list[Span]:
        return self.spans.cuts

    @cached_property
    def spans(self) -> Spans:
        return Spans(self.record)

    def sections(self, carries_power: bool) -> list[Section]:
        """One for each table; none if they would hold no feed move."""
        self._check_tables(carries_power)
        return find_sections(self.record, carries_power)

    def _check_tables(self, carries_power: bool) -> None:
        """Refuse what a table could only do by stopping in the cut, or by burning in a rapid."""
        record, track = self.record, self.record.track
        no_column = "and this table format has no column for it"
        placed = zip(record.event_places, record.events, strict=True)
        for place, event in placed:
            if event.kind == Kind.OUTPUT and record.joined[place]:
                cause = f"{event.text} switches an output during a cut, {no_column}"
                remedy = "Write G-code, in which it needs no stop"
                raise InputError(cause, remedy, self.name, record.source_line(event.first_line))
        gated = self.spans.gated & np.isinf(track.feed) & (record.power != 0)
        gated &= not record.setup.release_0_1
        for cause, found in (
            ("S changes during a cut", record.changes_power),
            ("laser mode keeps the beam off in this rapid", gated),
        ):
            if found.any() and not carries_power:
                line = record.source_line(int(track.line[found.argmax()]))
                remedy = "Use the pt format, or G-code"
                raise InputError(f"{cause}, {no_column}", remedy, self.name, line)

    def passed_through(self, for_table: bool) -> list[PassedThrough]:
        """The lines that are not optimized, other than routine ones, and why."""
        record, line = self.record, self.record.track.line
        events = [event for event in record.events if event.kind == Kind.PASSED]
        if for_table:
            events += adrift_events(record)
        else:
            events += [
                Event(Kind.PASSED, int(line[start]), int(line[stop - 1]), HELD_ARC)
                for start, stop in zip(*runs(record.held), strict=True)
            ]
        merged = self._merged(sorted(events, key=lambda event: event.first_line))
        spans = ((record.source_span(p.first_line, p.last_line), p.reason) for p in merged)
        return list(dict.fromkeys(PassedThrough(*span, reason) for span, reason in spans))

    def _merged(self, events: Iterable[Event]) -> list[PassedThrough]:
        """Join neighbours with the same reason and no planned move between them."""
        track = self.record.track
        planned = track.line[~np.isnan(track.feed)]
        merged: list[PassedThrough] = []
        for event in events:
            if merged and merged[-1].reason == event.reason:
                gap = planned.searchsorted((merged[-1].last_line + 1, event.first_line))
                if gap[0] >= gap[1]:
                    merged[-1] = replace(merged[-1], last_line=event.last_line)
                    continue
            merged.append(PassedThrough(event.first_line, event.last_line, event.reason))
        return merged

    def nothing_to_optimize(self) -> NoResultError:
        """The error to raise when there is no cut, or no section."""
        passed = self.passed_through(for_table=bool(self.cuts()))
        lines: Counter[str] = Counter()
        for stretch in passed:
            lines[stretch.reason] += stretch.last_line - stretch.first_line + 1
        reasons = "; ".join(
            f"{reason}, {name_lines([s for s in passed if s.reason == reason])}"
            for reason, _ in lines.most_common(4)
        )
        cause = "nothing to optimize: it has no feed move (G1, G2, G3) of any length"
        if reasons:
            cause += f" that is fully understood. Passed through: {reasons}"
        remedy = "A cut needs a feed, and a start that an earlier move has stated, such as G0 X0 Y0"
        return NoResultError(cause, self.record.how_to_define or remedy, self.name)


def _origin_of(modes: Modes) -> _Origin:
    return "G54" if modes.work_offset == "" else modes.work_offset, modes.origin


def _box(points: Floats) -> Floats:
    """What is unknown is left out."""
    return np.stack([np.fmin.reduce(points), np.fmax.reduce(points)])


def run_list(program: Program, sections: Sequence[Section], table_names: Sequence[str]) -> str:
    """What tells an operator which tables to run, and what to do between them."""
    lines = [
        f"How to run {_one_line(PurePath(program.name).name)}",
        "Go from top to bottom. DO is G-code that a table cannot express. RUN is a table:",
        "the tool must be at rest on its start. Positions are in mm, in the program's coordinates.",
    ]
    for section, name in zip(sections, table_names, strict=True):
        lines += ["", *_steps(section.before), *_table(section, name), *_steps(section.after)]
    return "\n".join(lines) + "\n"


def _one_line(name: str) -> str:
    return " ".join(printable(name).splitlines())


def _steps(steps: Sequence[Step]) -> Iterator[str]:
    for step in steps:
        modes = f" (in force: {step.modes})" if step.modes else ""
        yield f"DO   {name_lines([step])}: {step.reason}{modes}"
        yield from (f"       {line}" for line in step.text.splitlines())


def _table(section: Section, name: str) -> Iterator[str]:
    contour = section.contour
    start, end = (
        " ".join(
            axis.upper() + decimal(value, decimals=6)
            for axis, value in zip(contour.axes, point, strict=True)
        )
        for point in contour.points[[0, -1]]
    )
    spindle = f", spindle or laser as {section.spindle}" if section.spindle else ""
    yield f"RUN  {_one_line(name)}"
    yield f"       {name_lines([section])}, from {start} to {end}{spindle}"
    if section.note:
        yield f"       {section.note}"
