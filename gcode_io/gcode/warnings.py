"""What the user should know about a program that was read: few messages, each naming lines."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise

import numpy as np

from precontour.core.arrays import Bools
from precontour.gcode_io.gcode.beam import Beam
from precontour.gcode_io.gcode.events import (
    AFTER_PAUSE,
    BARE_NUMBER,
    MACHINE_VALUE,
    NO_FEED,
    SIGNAL,
    UNKNOWN_CODE,
    Event,
    Kind,
    PassedThrough,
)
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.sections import Section, Step
from precontour.gcode_io.gcode.vocabulary import UNITS
from precontour.gcode_io.gcode.words import split_comments

LONG_DWELL = 60.0  # s from which a dwell was more likely meant in milliseconds
_NAMED = 4  # lines or codes in one message
_BARE_FEED = re.compile(r"F\s*[-+]?0*+[1-9]\d*+(?!\.)", re.IGNORECASE)


def span(first_line: int, last_line: int) -> str:
    return str(first_line) if first_line == last_line else f"{first_line}-{last_line}"


def name_lines(stretches: Iterable[Event | PassedThrough | Section | Step]) -> str:
    return name_spans((stretch.first_line, stretch.last_line) for stretch in stretches)


def name_spans(spans: Iterable[tuple[int, int]]) -> str:
    names = [span(*each) for each in spans]
    return f"line{'s' * (len(names) > 1 or not names[0].isdigit())} {_few(names)}"


def _few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def warnings_of(record: Record) -> tuple[str, ...]:
    events = record.events

    def passed(reason: str) -> list[Event]:
        return [event for event in events if event.reason.startswith(reason)]

    unknown = passed(UNKNOWN_CODE)
    names = _few(list(dict.fromkeys(e.reason.removeprefix(UNKNOWN_CODE + " ") for e in unknown)))
    off = record.where([modes.spindle == "M5" for modes in record.modes])
    found = (
        (unknown, f"{UNKNOWN_CODE} {names} is kept in place, and ends any cut"),
        (
            passed(NO_FEED),
            "no feed is in force that the program states as a number, so the move is passed"
            f" through. {record.how_to_define or 'State F there'}",
        ),
        (
            passed(MACHINE_VALUE) if record.undefined and not passed(NO_FEED) else [],
            f"a parameter has no known value, so the line is passed through."
            f" {record.how_to_define}",
        ),
        (
            [event for event in events if event.seconds >= LONG_DWELL],
            "a dwell of a minute or more. If P means milliseconds, set the controller's kind",
        ),
        (
            passed(AFTER_PAUSE),
            "the machine may have been jogged in the pause before, so the move is passed through."
            " State X, Y and Z in a rapid after the pause",
        ),
        (
            passed(BARE_NUMBER),
            "a number with no decimal point may count in least increments, so the line is passed"
            " through. Add the point, or set bare_numbers under [controller]",
        ),
        (
            _bare_feed(record),
            "F has no decimal point, and is read as whole mm a minute. Check the control's"
            " setting 77, and set bare_numbers under [controller]",
        ),
        (
            [_single(line) for line in record.doubted_feeds],
            "F takes effect before the units, so it counts in those that the controller starts in:"
            f" {_start_units(record)}. Give F on a later line",
        ),
        (
            _two_units(record),
            "G70 or G71 says one unit, and the later G20 or G21 the other, which is taken to hold."
            " State the units with G20 or G21 alone",
        ),
        (
            [_single(line) for line, code in record.stated_units.items() if code[1] == "7"]
            if record.setup.names_kind and record.dialect.name == "linuxcnc"
            else [],
            "G70 and G71 are read as inches and millimetres, but LinuxCNC takes them for cycles."
            " Write G20 or G21",
        ),
        (
            _first(record, record.changes_power & off),
            "S changes during a cut while no M3 or M4 is in force",
        ),
        (
            _first(record, _depends_on_laser_mode(record) & ~off),
            "laser mode is not stated, so S stays as programmed: it is not scaled with the speed,"
            " and no stop is planned for it. Set laser = true or false under [controller]",
        ),
    )
    return tuple(f"{_named(record, where)}: {message}" for where, message in found if where)


def table_warnings(record: Record, carries_power: bool) -> list[str]:
    on = record.is_on
    unknown = record.where([modes.laser is None for modes in record.modes])
    laser = record.where([bool(modes.laser) for modes in record.modes])
    found = (
        (
            _first(
                record, on & unknown & np.isinf(record.track.feed) & record.dialect.laser_by_default
            ),
            "laser mode is not stated, so the power stays on in rapids. A laser would burn there."
            " Set laser = true or false under [controller]",
        ),
        (
            _first(record, on & bool(record.unstated_power and carries_power)),
            "the program states no S, so the table's s is 1 while M3 or M4 is in force."
            " State S, if your player takes s for a speed or a power",
        ),
        (
            _first(record, ~on & record.track.cutting & (record.power > 0) & carries_power),
            "S is stated but no M3 or M4 is in force, so the table's s is 0 in this cut."
            " If another code starts the spindle, add M3 or M4",
        ),
        (
            [e for e in record.events if e.reason == SIGNAL and not e.text.startswith("M66")],
            "an output is switched between tables, with the tool at rest. If it fires a beam or"
            " a torch, that would burn: write G-code",
        ),
        (
            [] if carries_power else _first(record, on & (laser | (not Beam(record).travels_on))),
            "this table format cannot switch the power, so a beam or torch would burn at rest"
            " before and after each table. For those, use the pt format, or G-code",
        ),
    )
    return [f"{_named(record, where)}: {message}" for where, message in found if where]


def _named(record: Record, events: Sequence[Event]) -> str:
    return name_spans(dict.fromkeys(record.source_span(e.first_line, e.last_line) for e in events))


def _single(line: int) -> Event:
    return Event(Kind.QUIET, line, line)


def _first(record: Record, segments: Bools) -> list[Event]:
    return [_single(int(line)) for line in record.track.line[segments][:1]]


def _two_units(record: Record) -> list[Event]:
    """The other order is refused."""
    return [
        _single(line)
        for (first, old), (second, new) in pairwise(record.stated_units.items())
        if old[1] == "7" and new[1] == "2" and UNITS[old] != new
        for line in (first, second)
    ]


def _start_units(record: Record) -> str:
    return record.units or "set default_units in the machine file to say which"


def _depends_on_laser_mode(record: Record) -> Bools:
    unknown = record.where([modes.laser is None for modes in record.modes])
    dynamic = record.where([modes.spindle == "M4" for modes in record.modes])
    return unknown & (record.changes_power | (dynamic & record.track.cutting))


def _bare_feed(record: Record) -> list[Event]:
    """The first such line, on the one control that can scale a metric F."""
    scales = record.dialect.scales_bare_feed and not record.setup.bare_numbers
    found = (
        _single(number)
        for number, text in enumerate(record.source.lines if scales else [], 1)
        if _BARE_FEED.search(text)
        and _BARE_FEED.search(split_comments(text)[0])
        and record.modes_on(number).units == "G21"
    )
    return list(islice(found, 1))
