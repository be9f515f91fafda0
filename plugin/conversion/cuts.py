"""Output as G-code: each cut is written, and verified, as a file of its own and then spliced in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from precontour.conversion import controller
from precontour.conversion.part import Job
from precontour.core.arrays import Bools, Floats
from precontour.core.contour import Contour
from precontour.core.controller import playing
from precontour.core.controller.allowance import Allowance
from precontour.core.controller.baseline import least_time
from precontour.core.controller.blocks import Blocks
from precontour.core.controller.fitting import POWER_STOP, Extras, with_power_stops
from precontour.core.controller.rules import BlockRules
from precontour.core.controller.settling import settling_time, unsettled
from precontour.core.machine import Machine
from precontour.core.planning.limits import Limits
from precontour.core.reference import Rows
from precontour.gcode_io.gcode import frame
from precontour.gcode_io.gcode.dialects import Dialect, dialect_of
from precontour.gcode_io.gcode.program import Cut
from precontour.gcode_io.gcode.readback import read_cut
from precontour.gcode_io.gcode.record import Record
from precontour.gcode_io.gcode.render import render_cuts

_RUN_IN = 0.02  # s; the first block creeps for this long, while the controller's queue fills


@dataclass(frozen=True, eq=False)
class CutPart:
    path: Path
    cut: Cut
    contour: Contour
    dialect: Dialect
    allowance: Allowance
    unsettled: Floats | None  # None if the machine has been at rest since the cut before
    stamps: bool
    box: Floats | None = None  # that the command must stay inside
    size: Floats | None = None  # for a link to carry: the bytes of each segment's own line
    before_rapid: bool = False  # a rapid follows it at once
    rest_after: float = math.inf  # s until the next cut, if nothing settles before that
    origin: tuple[Path, int] | None = None  # the file and line that its text was taken from

    @property
    def rules(self) -> BlockRules:
        return self.allowance.rules

    @property
    def machine(self) -> Machine:
        return self.rules.machine

    @property
    def programmed(self) -> Contour:
        return self.cut.contour

    @property
    def limits(self) -> Limits:
        limits = self.allowance.limits
        if self.box is None and math.isinf(self.rest_after):
            return limits
        return replace(limits, box=self.box, rest_after=self.rest_after)

    @property
    def settle(self) -> float:
        """The rest that the cut needs after the rapid before it."""
        if self.unsettled is None:
            return 0.0
        # From rest, the tool needs this long to get to where the plan may use the whole band.
        peak = float(self.machine.limit("max_acceleration", self.contour.axes).max())
        setting_off = math.sqrt(6 * self.machine.band / peak)
        return settling_time(self.unsettled, self.machine.band, self._run_in + setting_off)

    @property
    def least_time(self) -> float:
        """Less than any rewrite takes, without its settling."""
        return least_time(self.contour, self.machine) + self._run_in

    @property
    def _run_in(self) -> float:
        return 0.0 if self.cut.lit else _RUN_IN

    @property
    def extras(self) -> Extras:
        cut = self.cut
        return Extras(
            run_in=self._run_in,
            outputs=tuple(segment for segment, _ in cut.outputs),
            power_feed=cut.contour.feed if cut.laser and cut.dynamic_power else None,
            arcs=frame.takes_arcs(cut, self.dialect),
        )

    @property
    def settling_dwell(self) -> float:
        return 0.0 if self.cut.lit else max(self.settle - self.cut.waited, 0.0)

    def read(self) -> Blocks:
        return read_cut(self.cut, self.path.read_bytes(), self.dialect, *(self.origin or ()))

    def command(self) -> Iterator[Rows]:
        """The file, as the controller plays it."""
        return playing.commanded(self.read().moves(self.rules.stops_for_power), self.rules.planner)


def write_cuts(parts: Sequence[CutPart], blocks: Sequence[Blocks]) -> None:
    """They are under the same rules."""
    blocks = [
        replace(own, settle_before=part.settling_dwell)
        for part, own in zip(parts, blocks, strict=True)
    ]
    text = render_cuts([part.cut for part in parts], blocks, parts[0].dialect, parts[0].stamps)
    for index, pieces in groupby(text, itemgetter(0)):
        with parts[index].path.open("wb") as file:
            file.writelines(piece for _, piece in pieces)


def cut_parts(
    job: Job, folder: Path, stamps: bool, cuts: Sequence[Cut] | None = None
) -> list[CutPart]:
    machine, cuts = job.machine, job.program.cuts() if cuts is None else cuts
    controller.check_controller(machine)
    rules_for = cache(partial(controller.rules_for, machine))
    allowance_for = cache(Allowance)
    unsettled_for = cache(partial(unsettled, machine))
    dialect, sizes = dialect_of(machine.controller), None
    if job.program.record.setup.release_0_1:  # it did not restore a mode that was never stated
        dialect = replace(dialect, start_up_rounding=0.0)
    if dialect.planner == "grbl":
        sizes = np.array([0, *map(len, job.program.record.source.lines)], dtype=float) + 1
    parts, before_rapids = [], _before_rapids(job.program.record, cuts)
    for index, whole in enumerate(cuts):
        cut = replace(whole, contour=job.on_machine(whole.contour))
        contour = job.contour(cut.contour)
        rules = rules_for(contour.axes, cut.inch, cut.laser is False)
        if rules.stops_for_power:
            contour = with_power_stops(contour, 0.0 if cut.lit else POWER_STOP)
        left = None if cut.follows_cut else unsettled_for(contour.axes)
        size = None if sizes is None else sizes[contour.line]
        followed = index + 1 < len(cuts) and cuts[index + 1].follows_cut
        parts.append(
            CutPart(
                folder / f"{index}.nc",
                cut,
                contour,
                dialect,
                allowance_for(rules),
                left,
                stamps,
                job.box_for(cut),
                size,
                before_rapid=bool(before_rapids[index]),
                rest_after=cuts[index + 1].waited if followed else math.inf,
            )
        )
    return parts


def _before_rapids(record: Record, cuts: Sequence[Cut]) -> Bools:
    """Whether the next thing that happens after each cut is a rapid."""
    last, track = np.array([cut.last_line for cut in cuts]), record.track
    following = track.line.searchsorted(last, "right")
    line, feed = np.append(track.line, 0)[following], np.append(track.feed, 0)[following]
    events = np.sort([event.first_line for event in record.events])
    rapid: Bools = np.isinf(feed) & (
        events.searchsorted(last) == events.searchsorted(line, "right")
    )
    return rapid


def needs(job: Job) -> list[str]:
    return controller.needs(job.machine)
