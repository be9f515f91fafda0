"""A program, the machine that it is for, and what the user has asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Floats, norm, steps, unit
from precontour.core.contour import Contour
from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.gcode_io.gcode.program import Program

_SAMPLE_SPANS = 20_000  # for a report: the whole program's time is divided into this many


@dataclass(frozen=True)
class Job:
    program: Program
    machine: Machine
    ignore_feed: bool = False
    rewrite_all: bool = False  # also the cuts that hold as written
    stay_inside: bool = False  # the command keeps to the box of the program's moves
    keep_rapids: bool = False
    timed: bool = False  # G-code is written under G93
    stamps: bool = True  # with time stamps then
    with_samples: bool = False  # for a report

    def on_machine(self, contour: Contour) -> Contour:
        """Without the axes that the machine lacks, which must not move."""
        known = np.array([axis in self.machine.axes for axis in contour.axes])
        moves = np.argwhere((np.diff(contour.points, axis=0) != 0) & ~known)
        if len(moves):
            axis, line = contour.axes[moves[0, 1]], int(contour.source_line[moves[0, 0]])
            cause = f"the program moves {axis.upper()}, which the machine does not have"
            raise InputError(
                cause, f"Add [axis.{axis}] to the machine file", self.program.name, line
            )
        return contour.on_axes(self.machine.axes)

    def box_for(self, contour: Contour) -> Floats | None:
        """(2, axes) what the command must stay inside, if anything."""
        return self.program.box(contour) if self.stay_inside else None

    def contour(self, programmed: Contour) -> Contour:
        """What is planned and verified: with the band for travel, and as the options change it."""
        machine, travel = self.machine, np.isinf(programmed.feed)
        if programmed.axes.endswith("z"):  # straight up or down, the tool may be in the work
            travel &= steps(programmed.points[:, :-1]).any(axis=1)
        burns = programmed.power > 0 if programmed.lit is None else programmed.lit
        if burns.any() and self.program.record.modes_on(programmed.line[-1]).laser:
            travel |= ~burns
        feed = np.full(len(travel), np.inf) if self.ignore_feed else programmed.feed
        return replace(programmed, feed=feed, leeway=travel * (machine.travel_band - machine.band))

    def sample_span(self, contours: Sequence[Contour]) -> float | None:
        """Seconds between the samples of a report."""
        if not self.with_samples:
            return None
        return max(sum(map(self._rough_duration, contours)) / _SAMPLE_SPANS, 1e-5)

    def _rough_duration(self, contour: Contour) -> float:
        """At the feed, and slower for each turn."""
        length, tangent = steps(contour.arc), unit(steps(contour.points))
        speed = np.minimum(contour.feed, self.machine.limit("max_velocity", contour.axes).max())
        turn = norm(np.diff(tangent, axis=0, prepend=-tangent[:1]))
        rate = turn / self.machine.limit("max_acceleration", contour.axes).min()
        seconds = length / speed + np.minimum(speed * rate, np.sqrt(length * rate))
        return float(seconds.sum()) + sum(contour.stops.values())
