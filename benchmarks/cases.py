"""The cuts that are compared: a program of one cut, and a machine."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from harness import EXAMPLES, Unavailable, shared

from precontour import Machine, load_machine
from precontour.core.contour import Contour
from precontour.gcode_io.gcode.reader import parse_program, read_program
from precontour.gcode_io.gcode.spans import Span

_FEED = re.compile(r"F\s*([\d.]+)", re.IGNORECASE)
_COMMENT = re.compile(r"\(.*?\)|;.*")


@dataclass(frozen=True)
class Choice:
    source: str  # a shape, or a file of the corpus
    machine: str = "pd-stage"
    cut: int = 0
    feedforward: bool = False
    any_feed: bool = False

    @property
    def name(self) -> str:
        cut = f", cut {self.cut + 1}" * ("." in self.source)
        return f"{self.source}{cut}{', no feed limit' * self.any_feed}"

    @property
    def machine_name(self) -> str:
        return self.machine + ", ka = 1" * self.feedforward


@dataclass(frozen=True)
class Case:
    choice: Choice
    machine: Machine
    lines: tuple[str, ...]
    scale: float  # mm per unit of the program

    @cached_property
    def cut(self) -> Span:
        (cut,) = parse_program(self.text().encode(), self.choice.name, None).cuts()
        return cut

    @property
    def contour(self) -> Contour:
        return self.cut.contour

    def text(self, mode: str = "", top_speed: float = np.inf) -> str:
        """The program, with a path mode after its first line and no feed above `top_speed`."""
        most = top_speed * 60 / self.scale
        lines = (_FEED.sub(lambda f: f"F{min(float(f[1]), most):.4f}", s) for s in self.lines[1:])
        return "\n".join([self.lines[0], mode, *lines, "M2\n"])


def load(choices: Iterable[Choice]) -> tuple[list[Case], list[str]]:
    """The cases that can be had, and why the others cannot."""
    cases, notes = [], []
    for choice in choices:
        try:
            cases.append(_case(choice))
        except Unavailable as reason:
            notes.append(f"Cuts from real programs were skipped: {reason}.")
    return cases, notes


def _case(choice: Choice) -> Case:
    """The cut keeps its own lines, so that LinuxCNC gets its arcs as arcs."""
    program = read_program(_path(choice.source), "mm")
    cut = program.cuts()[choice.cut]
    contour, modes = cut.contour, cut.modes_before
    scale, source = cut.modes_after.scale, program.record.source.lines
    start = zip(contour.axes.upper(), contour.points[0] / scale, strict=True)
    moves = [_COMMENT.sub("", line) for line in source[cut.first_line - 1 : cut.last_line]]
    lines = [
        f"{cut.modes_after.units} G90 G94 {modes.plane} {modes.arc_distance}",
        "G0 " + " ".join(f"{axis}{value:.6f}" for axis, value in start),
        f"G1 F{contour.feed[0] * 60 / scale:.4f}",
        *moves,
    ]
    if choice.any_feed:
        lines = [_FEED.sub(f"F{120_000 / scale:.0f}", line) for line in lines]
    case = Case(choice, _machine(choice), tuple(lines), scale)
    if not np.isclose(case.contour.length, contour.length, rtol=1e-5):
        raise ValueError(f"{choice.name} is another path when taken out of its program")
    return case


def _path(source: str) -> Path:
    return shared(f"corpus/{source}") if "." in source else EXAMPLES / f"shapes/{source}.nc"


def _machine(choice: Choice) -> Machine:
    machine = load_machine(EXAMPLES / f"machines/{choice.machine}.toml")
    if not choice.feedforward:
        return machine
    axes = {
        name: replace(axis, loop=axis.loop and replace(axis.loop, ka=1.0))
        for name, axis in machine.axes.items()
    }
    return replace(machine, axes=axes)
