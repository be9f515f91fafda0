"""precontour's output for a case, read back as a command for each period."""

from pathlib import Path

import numpy as np
from cases import Case

import precontour
from precontour.conversion.cuts import cut_parts, taken_from
from precontour.conversion.part import Job
from precontour.core.arrays import Floats
from precontour.core.controller.playback import through_planner
from precontour.gcode_io.gcode.dialects import dialect_of
from precontour.gcode_io.gcode.readback import read_cut
from precontour.gcode_io.gcode.reader import read_program


def convert(case: Case, output: Path) -> Path:
    """Returns the source program, which is written beside the output."""
    source = output.with_name("source.nc")
    source.write_text(case.text())
    precontour.optimize(source, output, case.machine)
    return source


def table(case: Case, folder: Path) -> Floats:
    convert(case, folder / "ours.csv")
    columns = range(1, 1 + len(case.contour.axes))
    return np.loadtxt(folder / "ours.csv", delimiter=",", skiprows=1, usecols=columns)


def gcode(case: Case, folder: Path) -> tuple[str, Floats]:
    """The program, and what precontour's model of a planner commands for it."""
    output, machine = folder / "ours.nc", case.machine
    job = Job(read_program(convert(case, output), None), machine, ignore_feed=False)
    (part,) = taken_from(job, cut_parts(job, folder, stamps=True), output)
    blocks = read_cut(part.cut, part.path.read_bytes(), dialect_of(machine.controller))
    rows = through_planner(blocks, machine, part.rules)
    return output.read_text(), np.vstack([chunk.position for chunk in rows])
