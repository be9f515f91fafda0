"""Whole jobs on the belt machines: what they take to convert, against what they take to run."""

import math
import random
from pathlib import Path

from commands import optimize
from harness import Bench, Table, shared
from processes import python

JOBS = {
    "lettering": "belt-laser",
    "hatch": "belt-laser",
    "confetti": "belt-laser",
    "engraving": "belt-router",
}
_TWO_MINUTES = 560  # letters


def strokes(letters: int) -> str:
    """Lettering for a laser, of lines and faceted curves that never repeat."""
    chance, lines = random.Random(1), ["G21 G90 G17 G94", "G0 X10 Y10", "M4 S0"]
    for letter in range(letters):
        row, column = divmod(letter, 60)
        left, bottom = 10 + 3.6 * (59 - column if row % 2 else column), 10 + 6 * row
        for _ in range(chance.randint(1, 3)):
            if chance.random() < 0.3:
                start, turn = chance.uniform(0, math.tau), chance.uniform(2, 5.5)
                angles = [start + turn * step / 16 for step in range(17)]
                points = [(1.2 + 1.2 * math.cos(a), 2 + 2 * math.sin(a)) for a in angles]
            else:
                count = chance.randint(2, 3)
                points = [(chance.uniform(0, 2.4), chance.uniform(0, 4)) for _ in range(count)]
            moves = [f"X{left + x:.3f} Y{bottom + y:.3f}" for x, y in points]
            lines += [f"G0 {moves[0]}", f"G1 {moves[1]} S800 F6000", *moves[2:]]
    return "\n".join([*lines, "M5", "M2\n"])


def jobs(bench: Bench) -> list[Table]:
    programs = [(shared(f"cases/jobs/{name}.nc"), machine) for name, machine in JOBS.items()]
    for letters in [] if bench.quick else [_TWO_MINUTES // 10, _TWO_MINUTES]:
        (path := bench.scratch / f"{letters} letters.nc").write_text(strokes(letters))
        programs.append((path, "belt-laser"))
    if not bench.quick:
        programs.append((shared("corpus/gcodetools_plotter.gcode"), "belt-router"))
        programs.append((scan := shared("corpus/lightburn_scan.nc"), "belt-laser"))
    rows, notes = [], []
    for program, machine in programs[: 1 if bench.quick else None]:
        file = shared(f"machines/{machine}.toml")
        usage = optimize(program, bench.scratch / "out.nc", machine=file)
        seconds, before = usage.result["cycle_time_s"], usage.result["baseline"]["cycle_time_s"]
        figures = f"{before:.1f}", f"{seconds:.1f}", f"{usage.seconds:.1f}"
        cost = f"{usage.seconds / seconds:.2f}", f"{usage.megabytes:.0f}"
        rows.append([program.stem, machine, *figures, *cost])
    if not bench.quick:
        read = python(Path(__file__).with_name("read_with_pygcode.py"), scan)
        notes.append(f"pygcode reads {scan.name} in {read.seconds:.1f} s.")
    columns = ["Job", "Machine", "Original, s", "Ours, s", "Converting, s", "Share", "Memory, MB"]
    return [Table("jobs", columns, rows, notes)]
