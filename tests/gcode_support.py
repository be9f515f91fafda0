"""Reading and rewriting G-code with no planner: each segment simply runs at its feed."""

import io
from pathlib import Path

import numpy as np

from precontour.core.arrays import running_total
from precontour.core.controller.blocks import Blocks
from precontour.core.errors import InputError
from precontour.core.machine import Axis, Controller, Machine
from precontour.gcode_io.gcode.dialects import DIALECTS
from precontour.gcode_io.gcode.header import Header
from precontour.gcode_io.gcode.program import run_list
from precontour.gcode_io.gcode.readback import read_cut
from precontour.gcode_io.gcode.reader import parse_program
from precontour.gcode_io.gcode.render import render_cuts
from precontour.gcode_io.gcode.setup import Setup
from precontour.gcode_io.gcode.writer import write_program

EDGE = Path(__file__).with_name("edge")
LINUXCNC = DIALECTS["linuxcnc"]


def read(text, units=None, dialect="linuxcnc", **setup):
    """A program from bytes, or from text in which | also ends a line."""
    setup = Setup(**{"bare_numbers": "whole"} | setup)
    data = text if isinstance(text, bytes) else text.replace("|", "\n").encode()
    return parse_program(data, "part.nc", units, DIALECTS[dialect], setup)


def at_feed(cut, settle=0.0):
    contour = cut.contour
    time = running_total(np.diff(contour.arc) / contour.feed)
    return Blocks(contour.axes, contour.points, time, contour.line, contour.power, settle, settle)


def header(dialect="linuxcnc", name="stage", laser=False):
    axes = dict.fromkeys("xyz", Axis(2000, 2000))
    needs = ["an acceleration of X2000 Y2000 Z2000", *["laser mode"] * laser]
    return Header(Machine(name, 0.001, 0.02, axes, controller=Controller(dialect)), "1.0", needs)


def rendered(cut, blocks, dialect, stamps):
    return b"".join(piece for _, piece in render_cuts([cut], [blocks], dialect, stamps))


def rewrite(program, settle=0.0, stamps=True):
    cuts, dialect, file = program.cuts(), program.record.dialect, io.BytesIO()
    texts = ([rendered(cut, at_feed(cut, settle), dialect, stamps)] for cut in cuts)
    write_program(file, program, cuts, texts, header(dialect.name))
    return file.getvalue()


def exercise(data, dialect):
    """Take any bytes through every view. They may be refused; nothing else may go wrong."""
    try:
        program = read(data, "mm", dialect)
    except InputError:
        return
    assert np.isfinite(program.feed_length)
    texts = [*program.warnings, str(program.nothing_to_optimize())]
    texts += [stretch.reason for stretch in program.passed_through(for_table=True)]
    contours = []
    for cut in program.cuts():
        text = rendered(cut, at_feed(cut, 0.01), DIALECTS[dialect], stamps=True)
        read_cut(cut, text, DIALECTS[dialect])
        contours.append(cut.contour)
    for carries_power in True, False:
        try:
            sections = program.sections(carries_power)
        except InputError:
            continue
        texts.append(run_list(program, sections, ["table.csv"] * len(sections)))
        contours += [section.contour for section in sections]
    "".join(texts).encode()
    for contour in contours:
        assert contour.length > 0 and np.isfinite(contour.points).all()
        assert (contour.feed > 0).all() and (contour.power >= 0).all()
        assert (np.diff(contour.line) >= 0).all()
        assert all(0 <= index <= len(contour.feed) for index in contour.stops)
