"""From a program's lines to a Program."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from precontour.core.errors import InputError
from precontour.gcode_io.gcode import limits
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.events import BLIND_RAPID, Event, Kind
from precontour.gcode_io.gcode.interpretation.codes import groups_of
from precontour.gcode_io.gcode.interpretation.interpreter import NO_BLOCKS, Interpreter, NotRelative
from precontour.gcode_io.gcode.interpretation.references import referred_to
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.setup import DEFAULT_SETUP, Setup
from precontour.gcode_io.gcode.track import Track
from precontour.gcode_io.gcode.vocabulary import UNITS
from precontour.gcode_io.gcode.words import Block, parse_block
from precontour.gcode_io.text import Text

UNIT_CODES = {"mm": "G21", "inch": "G20", None: None}
_MAY_STATE_UNITS = re.compile(r"[Gg][^\dA-Za-z]*+[0\s]*+[27]\s*[01]")


def run_program(
    source: Text,
    name: str,
    units: str | None,
    dialect: Dialect,
    blocks: Mapping[int, Block] = NO_BLOCKS,
    setup: Setup = DEFAULT_SETUP,
) -> Program:
    """`units` are those in which the controller starts. `blocks` stand in for their lines' text."""
    stated, blocks = _states_units(source.lines), {**referred_to(source.lines), **blocks}
    first = None if stated else UNIT_CODES[units]
    try:
        run = Interpreter(first, dialect, True, setup, UNIT_CODES[units])
        run.run(source.lines, name, blocks)
    except NotRelative:  # most programs, at their first move
        run = Interpreter(first, dialect, False, setup, UNIT_CODES[units])
        run.run(source.lines, name, blocks)
    if run.used and not stated and not units:
        remedy = "Give --units mm or --units inch, or set default_units in the machine file"
        raise InputError("the program states no units (G20 or G21)", remedy, name)
    record = _record(run, source, name, units, blocks)
    _check_size(record)
    track = record.track
    return Program(record, float(track.lengths[track.cutting].sum()) + run.passed_length)


def as_release_0_1(program: Program, laser: bool) -> Program:
    """The program as release 0.1.0 read it, which took laser mode to be `laser`."""
    old = program.record
    setup = replace(old.setup, laser=laser, release_0_1=True, release_0_2=True, qtplasmac=False)
    again = run_program(old.source, old.name, old.units, old.dialect, old.blocks, setup)
    expanded = ("origin", "written", "notes", "header_notes", "cautions", "undefined")
    record = replace(again.record, **{key: getattr(old, key) for key in expanded})
    return replace(again, record=record)


def units_in_force(lines: list[str], units: str | None) -> str | None:
    """G20 or G21 as the program starts; None until it states them, if it does so anywhere."""
    return None if _states_units(lines) else UNIT_CODES[units]


def _states_units(lines: list[str]) -> bool:
    with_g = (line for line in lines if "G" in line or "g" in line)  # far faster than a search
    for line in filter(_MAY_STATE_UNITS.search, with_g):
        with suppress(InputError):  # running the line will report it
            block = parse_block(line)
            if UNITS.keys() & block.codes and "units" in groups_of(block):
                return True
    return False


def _record(
    run: Interpreter, source: Text, name: str, units: str | None, blocks: Mapping[int, Block]
) -> Record:
    track = run.moves.track()
    blind = _pass_blind_rapids(track, run.used)
    events = [event for event in run.events if event.first_line not in blind]
    events += [Event(Kind.PASSED, line, line, BLIND_RAPID, "G0") for line in blind]
    return Record(
        name=name,
        source=source,
        dialect=run.dialect,
        setup=run.setup,
        units=units,
        blocks=blocks,
        relative=run.relative,
        axes="xyz" if "Z" in run.used else "xy",
        track=track,
        events=sorted(events, key=lambda event: event.first_line),
        mode_keys=np.array(list(run.modes), dtype=np.int64),
        modes=list(run.modes.values()),
        power_lines=np.array(run.power_lines),
        powers=np.array(run.powers),
        has_s_word=run.has_s_word,
        comments=run.comments,
        exact_stops=run.exact_stops,
        held_arcs=run.held_arcs,
        stated_units=run.stated_units,
        modal_arcs=run.modal_arcs,
        passed_moves=dict(sorted((run.passed_moves | dict.fromkeys(blind, True)).items())),
        doubted_feeds=list(run.doubted_feeds),
    )


def _pass_blind_rapids(track: Track, used: set[str]) -> set[int]:
    """A rapid is not planned while an axis that the program uses is unknown. Returns the lines."""
    columns = [letter in used for letter in "XYZ"]
    blind = np.isinf(track.feed) & np.isnan(track.points[1:, columns]).any(axis=1)
    track.feed[blind] = np.nan
    return set(track.line[blind].tolist())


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
