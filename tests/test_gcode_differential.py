"""Source and output, both read by LinuxCNC's interpreter."""

import os
import re

import numpy as np
import pytest
from gcode_linuxcnc import SETTLE, LinuxCnc, points_along
from gcode_random import random_program
from gcode_support import EDGE, read, rewrite

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.sections import find_sections

MICRON = 1e-3
SPIRAL_FEED = 5e-3  # under G93, LinuxCNC takes an arc's length from its start radius alone
THOROUGH = bool(os.environ.get("PRECONTOUR_THOROUGH"))
SEEDS, SEEDS_AT_ONCE = 360 if THOROUGH else 18, 18
LARGEST = 10_000_000 if THOROUGH else 10_000  # bytes of a real program


@pytest.fixture
def linuxcnc(tmp_path):
    return LinuxCnc(tmp_path)


def check_geometry(contour, moves, shift=False):
    """Each line's ends, chords and chord midpoints lie on the interpreter's move, at its feed."""
    columns = ["xyz".index(axis) for axis in contour.axes]
    lines, firsts, counts = np.unique(contour.line, return_index=True, return_counts=True)
    offset = np.array(moves[lines[0]][2])[columns] - contour.points[0] if shift else 0
    for line, first, count in zip(lines.tolist(), firsts.tolist(), counts.tolist(), strict=True):
        if contour.stops.get(first):  # a dwell, perhaps ahead of a move on its line
            first, count = first + 1, count - 1
        end = first + count
        if count > 1 and end == len(contour.feed) and contour.stops.get(end - 1) == 0:
            assert (contour.points[-1] == contour.points[-2]).all() and contour.power[-1] == 0
            count -= 1  # the power goes off on arrival
        if not count:
            continue
        kind, speed, *move = moves[line]
        theirs = points_along(*move, np.arange(2 * count + 1) / (2 * count))
        ours = contour.points[first : first + count + 1] + offset
        assert np.abs(theirs[::2, columns] - ours).max() < MICRON / 2, line
        assert np.abs(theirs[1::2, columns] - (ours[1:] + ours[:-1]) / 2).max() < MICRON / 2, line
        assert np.ptp(np.delete(theirs, columns, axis=1), axis=0).max(initial=0) < 1e-9, line
        if kind == "rapid":
            assert contour.feed[first] == np.inf, line
        elif np.ptp(theirs, axis=0).any():
            assert abs(contour.feed[first] / speed - 1) < SPIRAL_FEED, line


def lines_of_cuts(output):
    """The lines of each cut in an output, found by its marks alone."""
    lines = output.decode("latin-1").split("\n")
    firsts = [n for n, line in enumerate(lines, 1) if line.startswith("(precontour lines")]
    lasts = [n for n, line in enumerate(lines, 1) if line.startswith("(precontour end of cut")]
    firsts = [n - 2 * lines[n - 3].startswith("(precontour settles") for n in firsts]
    return [range(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]


def check_output_geometry(cut, lines, moves, source_moves):
    """The written blocks pass through the cut's points, from the same start to the same end."""
    written = [moves[line] for line in lines if line in moves]
    path = np.array([written[0][2]] + [move[3] for move in written])
    assert np.abs(path[0] - source_moves[cut.first_line][2]).max() < 1e-6
    assert np.abs(path[-1] - source_moves[cut.last_line][3]).max() < 1e-6
    contour = cut.contour
    path = path[:, ["xyz".index(axis) for axis in contour.axes]]
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    arc = np.r_[0, np.cumsum(steps)]
    expected = contour.at(arc * contour.length / arc[-1]) - contour.points[0]
    assert np.abs(path - path[0] - expected).max() < MICRON


def without_header(output):
    def blank(header):
        return b"\n" * header[0].count(b"\n")

    return re.sub(rb"(?s)\(precontour \S+ output.*?end of header\)", blank, output)


def check(linuxcnc, sources, block_delete=False, timed=False):
    programs = [read(source, "mm") for source in sources]
    outputs = [without_header(rewrite(each, SETTLE, False, timed=timed)) for each in programs]
    moves = list(linuxcnc.moves(sources + outputs, block_delete))
    for index, (program, source, output) in enumerate(zip(programs, sources, outputs, strict=True)):
        print("program", index)
        cuts, written = program.cuts(), lines_of_cuts(output)
        for cut, lines in zip(cuts, written, strict=True):
            check_geometry(cut.contour, moves[index], shift=cut.relative)
            check_output_geometry(cut, lines, moves[len(sources) + index], moves[index])
        for section in find_sections(program.record, carries_power=True):
            check_geometry(section.contour, moves[index], shift=program.record.relative)
        replaced = {line for cut in cuts for line in range(cut.first_line, cut.last_line + 1)}
        before = linuxcnc.events(source, replaced, block_delete)
        after = linuxcnc.events(output, {n for lines in written for n in lines}, block_delete)
        # Between two blocks, an output that waits for the next may change places with a comment.
        for left_out in "COMMENT", "MOTION_OUTPUT":
            ours, theirs = ([e for e in run if left_out not in e[0]] for run in (after, before))
            for wanted, found in zip(theirs, ours, strict=False):
                assert found == wanted
            assert len(ours) == len(theirs)


@pytest.mark.parametrize(("block_delete", "timed"), [(False, False), (True, False), (False, True)])
@pytest.mark.parametrize("first", range(0, SEEDS, SEEDS_AT_ONCE))
def test_random_programs_keep_their_meaning(linuxcnc, first, block_delete, timed):
    seeds = range(first, first + SEEDS_AT_ONCE)
    check(linuxcnc, [random_program(seed) for seed in seeds], block_delete, timed)


def test_random_programs_are_mostly_optimized():
    """Or the test above would pass by leaving everything as it is."""
    programs = [read(random_program(seed)) for seed in range(30)]
    optimized = sum(cut.contour.length for program in programs for cut in program.cuts())
    assert optimized > 0.6 * sum(program.feed_length for program in programs)


@pytest.mark.parametrize("timed", [False, True])
def test_edge_programs_keep_their_meaning(linuxcnc, timed):
    check(linuxcnc, [path.read_bytes() for path in sorted(EDGE.glob("*.nc"))], timed=timed)


def test_real_programs_keep_their_meaning(linuxcnc, shared):
    checked = 0
    for path in sorted((shared / "corpus").glob("*_*")):
        print(path.name)
        source = path.read_bytes()
        if len(source) > LARGEST:
            continue
        try:
            if read(source, "mm").record.origin is not None:
                continue
        except InputError:
            continue
        check(linuxcnc, [source])
        checked += 1
    assert checked >= (23 if THOROUGH else 7)


@pytest.mark.parametrize(
    "name", ["fusion-grbl_bore.nc", "sheetcam_plasmatest.ngc", "pcb2gcode_back.ngc"]
)
def test_rs274_accepts_the_output_as_written(linuxcnc, shared, name):
    program = read((shared / "corpus" / name).read_bytes())
    for timed in False, True:
        assert "PROGRAM_END" in linuxcnc.rs274(rewrite(program, SETTLE, timed=timed, rapids=True))
