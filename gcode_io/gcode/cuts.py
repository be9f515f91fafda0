"""The stretches of a program that G-code output replaces."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.contour import Contour
from precontour.gcode_io.gcode.beam import Beam
from precontour.gcode_io.gcode.events import Event, Kind
from precontour.gcode_io.gcode.numbers import decimal
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.rotation import NO_ROTATION, Rotation
from precontour.gcode_io.gcode.state import Modes


@dataclass(frozen=True, eq=False)
class Cut:
    """A run of fully understood feed moves, and all that is needed to write it anew.

    The contour is in the motors' directions. Its power is S as programmed, also while the
    spindle is off.
    """

    contour: Contour
    first_line: int
    last_line: int
    follows_cut: bool  # nothing has moved the machine since the cut before
    relative: bool  # to be written under G91
    modes_before: Modes
    modes_after: Modes
    power_before: float
    comments: tuple[tuple[int, str], ...]  # line and text
    opening: str  # the words of the first line that act before its move
    closing: str  # the words of the last line that act after its move
    source_span: tuple[int, int] = (0, 0)  # the user's own lines
    lit: bool = False  # a beam or a torch may be on, so the cut's text must add no rest
    dark_after: int = 0  # the line after which the servos may settle instead; 0 if there is none
    dark_in_g0: bool = False  # there, a laser is dark only once G0 is stated
    dark_dwell: float = 0.0  # s of the dwell that is written there
    waited: float = 0.0  # s for which the machine has been at rest when the cut's text starts
    starts_unsettled: bool = False  # there is no such place, so `waited` is only pretended
    outputs: tuple[tuple[int, str], ...] = ()  # switched where the tool starts on that segment
    turned: Rotation = NO_ROTATION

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


def find_cuts(record: Record) -> list[Cut]:
    track, free = record.track, ~record.held
    joined = record.joined & np.r_[False, free] & np.r_[free, False]
    usable = track.cutting & free
    starts, stops = np.flatnonzero(usable & ~joined[:-1]), np.flatnonzero(usable & ~joined[1:]) + 1
    spans = zip(starts.tolist(), stops.tolist(), strict=True)
    moving = [(0, -1), *((a, b) for a, b in spans if track.lengths[a:b].any())]
    cutter = _Cutter(record)
    return [
        cutter.cut(start, stop, start == ended) for (_, ended), (start, stop) in pairwise(moving)
    ]


class _Cutter:
    def __init__(self, record: Record) -> None:
        self._record, self._beam = record, Beam(record)
        self._events: dict[int, list[Event]] = defaultdict(list)
        for event in record.events:
            self._events[event.first_line].append(event)
        self._commented = list(record.comments)
        placed = zip(record.event_places, record.events, strict=True)
        self._outputs = [
            (place, event.text) for place, event in placed if event.kind == Kind.OUTPUT
        ]

    def cut(self, start: int, stop: int, follows_cut: bool) -> Cut:
        record, commented = self._record, self._commented
        first, last = int(record.track.line[start]), int(record.track.line[stop - 1])
        inside = commented[bisect_left(commented, first) : bisect_right(commented, last)]
        low, high = (bisect_left(self._outputs, (place, "")) for place in (start + 1, stop))
        opening, approach = self._opening(first), self._beam.approach(first, last)
        if record.setup.release_0_1:
            approach = approach._replace(lit=False, waited=0.0)
        return Cut(
            contour=self._contour(start, stop),
            first_line=first,
            last_line=last,
            follows_cut=follows_cut,
            relative=record.relative,
            modes_before=record.modes_before(first),
            modes_after=record.modes_on(last),
            power_before=record.power_on(first if "S" in opening else first - 1),
            comments=tuple((line, record.comments[line]) for line in inside),
            opening=opening,
            closing=" ".join(event.text for event in self._events[last] if event.after),
            source_span=record.source_span(first, last),
            lit=approach.lit,
            dark_after=approach.dark_after,
            dark_in_g0=approach.needs_g0,
            waited=approach.waited,
            outputs=tuple((place - start, text) for place, text in self._outputs[low:high]),
            turned=record.rotation_of(start),
        )

    def _contour(self, start: int, stop: int) -> Contour:
        record, span = self._record, slice(start, stop)
        feed, line = record.track.feed[span], record.track.line[span]
        stops = {point - start: 0.0 for point in record.stops_within(start, stop)}
        axes, points = record.known_points(start, stop)
        return Contour(
            axes, points, feed, line, record.power[span], stops, record.source_lines(line)
        )

    def _opening(self, line: int) -> str:
        record, events = self._record, self._events[line]
        words = (word for event in events if not event.after for word in event.text.split())
        opening = " ".join(dict.fromkeys(words))
        if opening and "S" not in opening and record.power_on(line) != record.power_on(line - 1):
            opening += f" S{decimal(record.power_on(line))}"  # S acts before a dwell on its line
        return opening
