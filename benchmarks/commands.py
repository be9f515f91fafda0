"""The whole command, as a user runs it: start-up, length, memory and large programs."""

import math
import statistics
from pathlib import Path

from harness import EXAMPLES, Bench, Table, shared
from processes import CommandFailed, Usage, python

MILL = EXAMPLES / "machines/cascade-mill.toml"
LARGE = ("unknown_large-surfacing.nc", "lightburn_scan.nc", "vectric_large-relief.nc")
STAND_INS = ("sheetcam_plasmatest.ngc",)
_ROW_MOVES = 200


def optimize(
    program: Path, output: Path, *more: str, machine: Path = MILL, folder: Path | None = None
) -> Usage:
    """`folder` holds another release of the package, to run in place of this one."""
    options = ("-m", machine, "-o", output, "--units", "mm", "--json", *more)
    return python("-m", "precontour", "optimize", program, *options, folder=folder)


def cycle_time(usage: Usage) -> str:
    return f"{usage.result['cycle_time_s']:,.0f}"


def startup(bench: Bench) -> list[Table]:
    spiral = EXAMPLES / "shapes/spiral.nc"
    runs = {
        "`precontour --help`": lambda: python("-m", "precontour", "--help"),
        "the spiral, as G-code": lambda: optimize(spiral, bench.scratch / "out.nc"),
        "the spiral, as a table": lambda: optimize(spiral, bench.scratch / "out.csv"),
    }
    rows = []
    for name, run in runs.items():
        times = [run().seconds for _ in range(1 if bench.quick else 5)]
        rows.append([name, f"{statistics.median(times):.2f}", f"{max(times):.2f}"])
    return [Table("startup", ["Command", "Median, s", "Slowest, s"], rows)]


def relief(rows: int) -> str:
    """A zigzag over waves. No two rows are alike, so no solution can be used twice."""
    lines = ["G21 G90", "G0 X0 Y0 Z0", "G1 F3000"]
    for row in range(rows):
        for step in range(_ROW_MOVES):
            x, y = (_ROW_MOVES - 1 - step if row % 2 else step) / 2, row / 2
            z = math.sin(x / 4 + 2.4 * row) + 0.3 * math.sin(x / 1.7 + row) - 1.5
            lines.append(f"X{x:.3f} Y{y:.3f} Z{z:.3f}")
    return "\n".join([*lines, "M2\n"])


def scaling(bench: Bench) -> list[Table]:
    program, short = bench.scratch / "relief.nc", 1 if bench.quick else 15
    usages = {}
    for count in (short, 10 * short):
        program.write_text(relief(count))
        usages[count] = optimize(program, bench.scratch / "out.nc")
    rows = [
        [
            f"{count * _ROW_MOVES:,}",
            cycle_time(usage),
            f"{usage.seconds:.1f}",
            f"{usage.seconds / usages[short].seconds:.1f}",
            f"{usage.megabytes:.0f}",
        ]
        for count, usage in usages.items()
    ]
    return [Table("scaling", ["Moves", "Machining, s", "Wall, s", "Ratio", "Memory, MB"], rows)]


def memory(bench: Bench) -> list[Table]:
    program, table, rows = bench.scratch / "zigzag.nc", bench.scratch / "out.csv", []
    for passes in (6, 18) if bench.quick else (18, 1080):  # of 10 s each
        moves = (f"X{200 * (1 - n % 2)} Y{(n + 1) / 4}" for n in range(passes))
        program.write_text("\n".join(["G21 G90", "G0 X0 Y0", "G1 F1200", *moves, "M2\n"]))
        usage = optimize(program, table)
        figures = (table.stat().st_size / 1e6, usage.seconds, usage.megabytes)
        rows.append([cycle_time(usage), *(f"{figure:.0f}" for figure in figures)])
    return [Table("memory", ["Machining, s", "Table, MB", "Wall, s", "Memory, MB"], rows)]


def _beside_pygcode(program: Path, bench: Bench) -> list[str]:
    """By turns, and the medians: a shared computer's speed changes from minute to minute."""
    reader, output = Path(__file__).with_name("read_with_pygcode.py"), bench.scratch / "out.nc"
    pairs = [
        (python(reader, program), optimize(program, output)) for _ in range(1 if bench.quick else 3)
    ]
    theirs, ours = (statistics.median(u.seconds for u in each) for each in zip(*pairs, strict=True))
    ratios = sorted(converted.seconds / read.seconds for read, converted in pairs)
    return [
        f"{theirs:.1f}",
        pairs[0][0].output.strip(),
        f"{ours:.1f}",
        f"{statistics.median(ratios):.2f}",
        f"{ratios[0]:.2f} to {ratios[-1]:.2f}",
        f"{max(converted.megabytes for _, converted in pairs):.0f}",
        cycle_time(pairs[0][1]),
    ]


def large(bench: Bench) -> list[Table]:
    rows = []
    for name in STAND_INS if bench.quick else LARGE:
        program = shared(f"corpus/{name}")
        row = [name, f"{len(program.read_bytes().splitlines()):,}"]
        try:
            rows.append(row + _beside_pygcode(program, bench))
        except CommandFailed as error:
            rows.append([*row, f"failed, {error}"])
    columns = ["Program", "Lines", "pygcode reads, s", "Lines it refuses", "precontour converts, s"]
    return [Table("large", [*columns, "Ratio", "Its range", "Memory, MB", "Machining, s"], rows)]
