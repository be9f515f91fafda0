"""What the user should know about a program that was read: few messages, each naming lines."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from precontour.gcode_io.gcode.events import NO_FEED, UNKNOWN_CODE, Event, Kind, PassedThrough
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.words import split_comments

LONG_DWELL = 60.0  # s from which a dwell was more likely meant in milliseconds
_NAMED = 4  # lines or codes in one message
_POINTLESS = re.compile(r"[XYZIJKR]\s*[-+]?0*+[1-9]\d*+(?!\.)", re.IGNORECASE)


def span(first_line: int, last_line: int) -> str:
    return str(first_line) if first_line == last_line else f"{first_line}-{last_line}"


def name_lines(stretches: Sequence[Event | PassedThrough]) -> str:
    spans = [span(stretch.first_line, stretch.last_line) for stretch in stretches]
    return (
        f"line {spans[0]}"
        if "".join(spans) == str(stretches[0].first_line)
        else f"lines {_few(spans)}"
    )


def _few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def warnings_of(record: Record) -> tuple[str, ...]:
    events = record.events
    unknown = [event for event in events if event.reason.startswith(UNKNOWN_CODE)]
    names = _few(list(dict.fromkeys(e.reason.removeprefix(UNKNOWN_CODE + " ") for e in unknown)))
    found = (
        (unknown, f"{UNKNOWN_CODE} {names} is kept in place, and ends any cut"),
        (
            [event for event in events if event.reason == NO_FEED],
            "no feed is in force, so the move is passed through. State F there",
        ),
        (
            [event for event in events if event.seconds >= LONG_DWELL],
            "a dwell of a minute or more. If P means milliseconds, set the controller's kind",
        ),
        (
            _without_point(record),
            "a coordinate with no decimal point is read as whole mm or inches",
        ),
        (_power_while_off(record), "S changes during a cut while no M3 or M4 is in force"),
    )
    return tuple(f"{name_lines(where)}: {message}" for where, message in found if where)


def _single(line: int) -> Event:
    return Event(Kind.QUIET, line, line)


def _without_point(record: Record) -> list[Event]:
    """The first such line, on controllers that may count it in their least increment."""
    lines = record.source.lines if record.dialect.needs_point else []
    found = (
        _single(number)
        for number, text in enumerate(lines, 1)
        if _POINTLESS.search(text) and _POINTLESS.search(split_comments(text)[0])
    )
    return list(islice(found, 1))


def _power_while_off(record: Record) -> list[Event]:
    off = record.where([modes.spindle == "M5" for modes in record.modes])
    changes = record.joined[1:-1] & (np.diff(record.power) != 0) & off[1:]
    return [_single(int(line)) for line in record.track.line[1:][changes][:1]]
