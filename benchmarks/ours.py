"""precontour's output for a case, read back as a command for each period."""

from pathlib import Path

import numpy as np
from cases import Case
from measuring import every_row

import precontour
from precontour.conversion.job import Job
from precontour.conversion.playback import Player
from precontour.conversion.reading import program_of
from precontour.conversion.rewriting import changes_in
from precontour.core.arrays import Floats
from precontour.core.controller.playing import Playback


def convert(case: Case, output: Path) -> Path:
    """Returns the source program, which is written beside the output."""
    source = output.with_name("source.nc")
    source.write_text(case.text())
    precontour.optimize(source, output, case.machine, rewrite_all=True)
    return source


def table(case: Case, folder: Path) -> Floats:
    convert(case, folder / "ours.csv")
    columns = range(1, 1 + len(case.contour.axes))
    return np.loadtxt(folder / "ours.csv", delimiter=",", skiprows=1, usecols=columns)


def gcode(case: Case, folder: Path) -> tuple[str, Floats]:
    """The program, and what precontour's model of a planner commands for it."""
    output, machine = folder / "ours.nc", case.machine
    player = Player(Job(program_of(convert(case, output), machine, None), machine))
    ((_, order),) = player._orders(0, changes_in(player, output, folder))
    excerpt = order.excerpt()
    return output.read_text(), every_row(Playback(excerpt.moves, excerpt.rules.planner).commanded())
