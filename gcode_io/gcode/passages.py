"""The stretches of a program that can be simulated, each from its start to its end."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from precontour.core.arrays import Bools, Floats, running_total
from precontour.core.contour import Contour
from precontour.gcode_io.gcode.events import Event, Kind
from precontour.gcode_io.gcode.frame import dwell_time
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.gcode.state import Modes


@dataclass(frozen=True, eq=False)
class Passage:
    """Moves from one stretch that cannot be simulated to the next, with the dwells between them."""

    contour: Contour
    first: int  # its first segment on the program's track
    cuts: list[Span]
    told: dict[str, Any]  # by segment: what else the controller is told, as columns of `Moves`
    beside: float  # s of dwell before its first move and after its last

    def own(self, segments: slice) -> slice:
        """From the track's segments to its own."""
        return slice(segments.start - self.first, segments.stop - self.first)

    @property
    def segments(self) -> slice:
        return slice(self.first, self.first + len(self.contour.feed))


def passages_of(program: Program, axes: Container[str], rounding: float) -> list[Passage]:
    """On a machine with these axes. `rounding` stands in for a path mode that is never stated."""
    record, track = program.record, program.record.track
    absent = [axis not in axes for axis in "xyz"]
    usable = ~np.isnan(track.feed) & ~(np.abs(np.diff(track.points[:, absent], axis=0)) > 0).any(1)
    apart = ~(np.r_[False, usable] & np.r_[usable, False])
    apart[track.line.searchsorted(list(record.passed_moves))] = True
    for cut in program.cuts():  # nothing could let a rapid ring out here, so it is left out
        start = cut.segments.start
        apart[start] |= not cut.settles_after and math.isinf(track.feed[start - 1])
    wait, told = _waits(record), _told(record, rounding)
    starts, stops = np.flatnonzero(usable & apart[:-1]), np.flatnonzero(usable & apart[1:]) + 1
    cuts = program.cuts()
    owned = np.searchsorted([cut.segments.start for cut in cuts], [starts, stops])
    passages = []
    for start, stop, low, high in np.vstack([starts, stops, owned]).T.tolist():
        if track.lengths[start:stop].any():
            contour = program.spans.contour(start, stop).on_axes(axes)
            dwells = {
                at: wait[start + at] for at in np.flatnonzero(wait[start:stop]).tolist() if at
            }
            columns = {name: column[start:stop] for name, column in told.items()}
            if contour.lit is not None:
                columns["lit"] = contour.lit
            columns["size"] = np.append(0, columns["size"][1:])
            beside, wait[[start, stop]] = float(wait[start] + wait[stop]), 0
            contour = replace(contour, stops=contour.stops | dwells)
            passages.append(Passage(contour, start, cuts[low:high], columns, beside))
    return passages


def _waits(record: Record) -> Floats:
    """(n + 1,) the seconds of dwell on each point."""
    seconds = [
        event.seconds and dwell_time(event.seconds, record.dialect) for event in record.events
    ]
    places = np.array(record.event_places, np.int64)
    return np.bincount(places, seconds, len(record.track.points)).astype(float)


def _told(record: Record, rounding: float) -> dict[str, Any]:
    track = record.track
    sent = running_total(np.array([len(line) + 1.0 for line in record.source.lines]))[track.line]
    modes = np.array([_path_mode(each, rounding) for each in record.modes])
    own = modes[record.mode_keys.searchsorted(2 * track.line, "right") - 1]
    is_known = record.setup.names_kind and record.dialect.planner != "unknown"
    rounds = np.where(np.isinf(track.feed) & (not is_known), 0, own[:, 0])  # from rest to rest
    places, switches = np.array(record.event_places, np.int64), np.zeros(len(track.points), bool)
    switches[places[[event.kind == Kind.OUTPUT for event in record.events]]] = True
    from_rest = _stops_for_power(record)
    from_rest[places[[_stops(record, event) for event in record.events]]] = True
    from_rest[record.stops_within(0, len(track.line))] = True
    columns = {"size": np.diff(sent, prepend=0), "rounding": rounds, "merging": own[:, 1]}
    return columns | {"from_rest": from_rest, "switches": switches}


def _stops(record: Record, event: Event) -> bool:
    """Whether the controller lets the motion end before it."""
    if event.kind == Kind.SPINDLE:
        line = event.first_line
        return record.modes_before(line).spindle != record.modes_on(line).spindle
    return event.halts and event.kind != Kind.QUIET


def _stops_for_power(record: Record) -> Bools:
    """(n + 1,) S changes with no stop only in laser mode, and only on a line that moves."""
    track, stops = record.track, np.zeros(len(record.track.points), dtype=bool)
    lines = record.power_lines[1:]
    entry = record.mode_keys.searchsorted(2 * lines, "right") - 1
    running = np.array([modes.spindle != "M5" for modes in record.modes])[entry]
    gated = np.array([modes.laser is not False for modes in record.modes])[entry]
    stops[track.line.searchsorted(lines[running & ~(gated & np.isin(lines, track.line))])] = True
    return stops


def _path_mode(modes: Modes, unstated: float) -> tuple[float, float]:
    """mm by which corners may be cut, and lines joined. Where it is not known, the worst."""
    if modes.blending is None:
        return math.inf, 0.0
    if modes.blending.code.startswith("G61"):
        return 0.0, 0.0
    if not modes.blending.code:
        return unstated, 0.0
    scale = modes.scale if math.isnan(modes.blending.scale) else modes.blending.scale
    stated = {letter: value * scale for letter, value in modes.blending.tolerances}
    return stated.get("P") or math.inf, stated.get("Q", stated.get("P", 0.0))
