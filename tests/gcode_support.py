"""Reading and rewriting G-code with no planner: each segment simply runs at its feed."""

import io
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from precontour.core.arrays import running_total
from precontour.core.controller.blocks import Blocks
from precontour.core.errors import InputError
from precontour.core.machine import Axis, Controller, Machine
from precontour.gcode_io.gcode.dialects import DIALECTS
from precontour.gcode_io.gcode.header import Header
from precontour.gcode_io.gcode.passages import passages_of
from precontour.gcode_io.gcode.program import run_list
from precontour.gcode_io.gcode.readback import read_span
from precontour.gcode_io.gcode.reader import parse_program
from precontour.gcode_io.gcode.render import render_spans
from precontour.gcode_io.gcode.setup import Setup
from precontour.gcode_io.gcode.writer import Dwell, write_program

EDGE = Path(__file__).with_name("edge")
LINUXCNC = DIALECTS["linuxcnc"]
RAPID = 50.0  # mm/s


def read(text, units=None, dialect="linuxcnc", **setup):
    """A program from bytes, or from text in which | also ends a line."""
    setup = Setup(**{"bare_numbers": "whole"} | setup)
    data = text if isinstance(text, bytes) else text.replace("|", "\n").encode()
    return parse_program(data, "part.nc", units, DIALECTS[dialect], setup)


def at_feed(span):
    contour = span.contour
    time = running_total(np.diff(contour.arc) / np.nan_to_num(contour.feed, posinf=RAPID))
    return Blocks(contour.axes, contour.points, time, contour.line, contour.power)


def spans_of(program, timed=False, rapids=False):
    """Every cut. With `rapids`, also those between two cuts, wherever they can be planned."""
    if not rapids:
        return [replace(cut, timed=timed) for cut in program.cuts()]
    spans, ours = program.spans, np.zeros(len(program.record.track.line) + 1, dtype=bool)
    for passage in passages_of(program, "xyz", 0.0):
        for before, cut in pairwise(passage.cuts):
            between = slice(before.segments.stop, cut.segments.start)
            ours[between] = spans.plannable[between].all()
    for cut in program.cuts():
        ours[cut.segments] = True
    goes_on = ours & np.roll(ours, 1) & spans.joined
    starts, stops = np.flatnonzero(ours & ~goes_on), np.flatnonzero(np.roll(ours, 1) & ~goes_on)
    ends = zip(starts.tolist(), stops.tolist(), strict=True)
    return [replace(spans.between(*each), timed=timed) for each in ends]


def header(dialect="linuxcnc", name="stage", laser=False):
    axes = dict.fromkeys("xyz", Axis(2000, 2000))
    needs = ["an acceleration of X2000 Y2000 Z2000", *["laser mode"] * laser]
    return Header(Machine(name, 0.001, 0.02, axes, controller=Controller(dialect)), "1.0", needs)


def rendered(cut, blocks, dialect, stamps):
    return b"".join(piece for _, piece in render_spans([cut], [blocks], dialect, stamps))


def rewrite(program, settle=0.0, stamps=True, **how):
    """With a dwell of `settle` seconds wherever one can stand. `how` is for `spans_of`."""
    spans, dialect, file = spans_of(program, **how), program.record.dialect, io.BytesIO()
    texts = [(span, [rendered(span, at_feed(span), dialect, stamps)]) for span in spans]
    starts = {span.first_line for span in spans}
    waiting = [cut for cut in program.cuts() if cut.settles_after and cut.first_line in starts]
    dwells = [Dwell(cut, settle) for cut in waiting if settle]
    write_program(file, program, texts, dwells, header(dialect.name))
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
    for span in *spans_of(program, timed=True), *spans_of(program, rapids=True):
        read_span(span, rendered(span, at_feed(span), DIALECTS[dialect], True), DIALECTS[dialect])
        contours += [span.contour] * bool(np.isfinite(span.contour.feed[-1]))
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
