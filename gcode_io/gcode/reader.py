"""From a file to a Program."""

import re
from contextlib import suppress

import numpy as np

from precontour.core.errors import InputError
from precontour.gcode_io.gcode import limits
from precontour.gcode_io.gcode.codes import UNITS, groups_of
from precontour.gcode_io.gcode.dialects import DEFAULT_DIALECT, Dialect
from precontour.gcode_io.gcode.events import UNKNOWN_POSITION, Event, Kind
from precontour.gcode_io.gcode.interpreter import Interpreter, NotRelative
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.track import Track
from precontour.gcode_io.gcode.words import parse_block
from precontour.gcode_io.text import StrPath, Text, decode, read_bytes

_UNIT_CODES = {"mm": "G21", "inch": "G20", None: None}
_MAY_STATE_UNITS = re.compile(r"[Gg][^\dA-Za-z]*+[0\s]*+[27]\s*[01]")


def read_program(path: StrPath, units: str | None, dialect: Dialect = DEFAULT_DIALECT) -> Program:
    """`units`, "mm" or "inch", applies only to a program that states none."""
    return parse_program(read_bytes(path, limits.MAX_BYTES), str(path), units, dialect)


def parse_program(
    data: bytes, name: str, units: str | None, dialect: Dialect = DEFAULT_DIALECT
) -> Program:
    if units not in _UNIT_CODES:
        raise InputError(f"unknown units {units!r}", "Use mm or inch")
    source = _source(data, name)
    stated = any(map(_states_units, filter(_MAY_STATE_UNITS.search, source.lines)))
    run = _interpret(source, name, None if stated else _UNIT_CODES[units], dialect)
    if run.used and not stated and not units:
        remedy = "Give --units mm or --units inch, or set default_units in the machine file"
        raise InputError("the program states no units (G20 or G21)", remedy, name)
    record = _record(run, source, name)
    _check_size(record)
    track = record.track
    return Program(record, float(track.lengths[track.cutting].sum()) + run.passed_length)


def _source(data: bytes, name: str) -> Text:
    if len(data) > limits.MAX_BYTES:
        cause = f"the program is larger than the limit of {limits.MAX_BYTES / 1e6:g} MB"
        raise InputError(cause, "Split it", name)
    source = decode(data, name)
    if len(longest := max(source.lines, key=len)) > limits.MAX_LINE_LENGTH:
        cause = f"the line is longer than the limit of {limits.MAX_LINE_LENGTH:,} characters"
        remedy = "Check that this is G-code, with one block on each line"
        raise InputError(cause, remedy, name, source.lines.index(longest) + 1)
    return source


def _states_units(line: str) -> bool:
    with suppress(InputError):  # running the line will report it
        block = parse_block(line)
        return bool(UNITS.keys() & block.codes) and "units" in groups_of(block)
    return False


def _interpret(source: Text, name: str, units: str | None, dialect: Dialect) -> Interpreter:
    try:
        run = Interpreter(units, dialect, relative=True)
        run.run(source.lines, name)
    except NotRelative:  # most programs, at their first move
        run = Interpreter(units, dialect, relative=False)
        run.run(source.lines, name)
    return run


def _record(run: Interpreter, source: Text, name: str) -> Record:
    track = run.moves.track()
    return Record(
        name=name,
        source=source,
        dialect=run.dialect,
        relative=run.relative,
        axes="xyz" if "Z" in run.used else "xy",
        track=track,
        events=_pass_blind_rapids(track, run),
        mode_keys=np.array(list(run.modes), dtype=np.int64),
        modes=list(run.modes.values()),
        power_lines=np.array(run.power_lines),
        powers=np.array(run.powers),
        comments=run.comments,
        exact_stops=run.exact_stops,
        held_arcs=run.held_arcs,
    )


def _pass_blind_rapids(track: Track, run: Interpreter) -> list[Event]:
    """A rapid is not planned while an axis that the program uses is unknown. Returns all events."""
    used = [letter in run.used for letter in "XYZ"]
    blind = np.isinf(track.feed) & np.isnan(track.points[1:, used]).any(axis=1)
    track.feed[blind] = np.nan
    lines = set(track.line[blind].tolist())
    events = [event for event in run.events if event.first_line not in lines]
    events += [Event(Kind.PASSED, line, line, UNKNOWN_POSITION, "G0") for line in lines]
    return sorted(events, key=lambda event: event.first_line)


def _check_size(record: Record) -> None:
    track = record.track
    far = (np.abs(track.points[1:]) > limits.MAX_COORDINATE).any(axis=1)
    if far.any():
        cause = f"the move goes beyond the limit of {limits.MAX_COORDINATE:,.0f} mm from the origin"
        remedy = "Check its numbers and the units"
        raise InputError(cause, remedy, record.name, int(track.line[far.argmax()]))
    dwells = [event for event in record.events if event.seconds]
    lines = np.r_[track.line, [event.first_line for event in dwells]]
    with np.errstate(over="ignore"):
        seconds = np.r_[np.nan_to_num(track.lengths / track.feed), [e.seconds for e in dwells]]
        order = np.argsort(lines, kind="stable")
        late = np.cumsum(seconds[order]) > limits.MAX_HOURS * 3600
    if late.any():
        cause = f"by here the program has run longer than the limit of {limits.MAX_HOURS:g} hours"
        remedy = "Check its feeds, dwells and units, or split it"
        raise InputError(cause, remedy, record.name, int(lines[order[late.argmax()]]))
