"""A part of the output: one table, or one cut of a G-code program."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.checking.trace import Resolution
from precontour.core.checking.verdict import Verdict
from precontour.core.checking.verification import Scrutiny, verify
from precontour.core.contour import Contour
from precontour.core.controller.baseline import conventional
from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.core.planning.legs import Mapper
from precontour.core.planning.limits import Limits
from precontour.core.planning.plan import Plan
from precontour.core.reference import Rows
from precontour.gcode_io.gcode.program import Cut, Program, Section


class Part(Protocol):
    """It is sent to worker processes, so it holds only what that one part needs."""

    @property
    def path(self) -> Path: ...

    @property
    def programmed(self) -> Contour: ...

    @property
    def contour(self) -> Contour:
        """What is planned and verified: the programmed contour, as the options change it."""

    @property
    def limits(self) -> Limits: ...

    def command(self) -> Iterator[Rows]:
        """The file, read back as its controller plays it."""


_Part = TypeVar("_Part", bound=Part, contravariant=True)


@dataclass(frozen=True)
class Cores:
    """The `map` for each stage of a round."""

    searching: Mapper = map
    solving: Mapper = map
    fitting: Mapper = map
    checking: Mapper = map


class Writer(Protocol[_Part]):
    """Of one kind of part. It is made for one run of rounds."""

    def __init__(self, cores: Cores, sample_every: float | None) -> None: ...

    def __call__(self, parts: Sequence[_Part], plans: Sequence[Plan]) -> list[Verdict]:
        """Write the file of each part, read it back and verify it."""


@dataclass(frozen=True)
class Job:
    program: Program
    machine: Machine
    ignore_feed: bool
    rewrite_all: bool = False  # also the cuts that hold as written
    stay_inside: bool = False  # the command keeps to the box of the program's moves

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

    def box_for(self, part: Cut | Section) -> Floats | None:
        """(2, axes) what the command must stay inside, if anything."""
        contour = part.contour.on_axes(self.machine.axes)
        return self.program.box(contour) if self.stay_inside else None

    def contour(self, programmed: Contour) -> Contour:
        free = np.full(len(programmed.feed), np.inf)
        return replace(programmed, feed=free) if self.ignore_feed else programmed


def baseline_of(part: Part, machine: Machine, sample_every: float | None) -> Verdict:
    """The program's own moves, under a controller's planner."""
    # Its error is many times the band, so it needs no finer samples than the rows.
    rough = Resolution(machine.period, machine.period, acceleration=1.0)
    scrutiny = Scrutiny(rough, limits=False, sample_every=sample_every)
    return verify(part.programmed, conventional(part.programmed, machine), machine, scrutiny)
