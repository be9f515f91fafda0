"""The whole command against itself: at another feed, on a set, with IPOPT, and in release 0.1.0."""

import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import tomlkit
from commands import optimize, relief
from harness import EXAMPLES, Bench, Table, Unavailable, shared
from processes import Usage

_RELEASE_0_1 = "31a3cb2"
_SHAPES = ("sharp-spiral", "spiral", "star", "circle", "square", "line")
_ON_SETS = (
    "jscut_laser.gcode",
    "sheetcam_plasmatest.ngc",
    "sheetcam_plasmac-holes.ngc",
    "flatcam_isolation.nc",
    "pcb2gcode_back.ngc",
    "lightburn_scan.nc",
)
_BY_SOLVER = (
    ("flatcam_isolation.nc", "cascade-mill", ()),
    ("flatcam_isolation.nc", "cascade-mill", ("--ignore-feed",)),
    ("flatcam_isolation.nc", "pd-stage", ("--ignore-feed",)),
    ("sheetcam_plasmatest.ngc", "cascade-mill", ()),
    ("sheetcam_plasmatest.ngc", "cascade-mill", ("--ignore-feed",)),
)


def _machine(name: str) -> Path:
    return EXAMPLES / f"machines/{name}.toml"


def _seconds(first: Usage, second: Usage) -> list[str]:
    return [
        f"{first.seconds:.1f}",
        f"{second.seconds:.1f}",
        f"{second.seconds / first.seconds:.2f}",
    ]


def feed(bench: Bench) -> list[Table]:
    programs = {"a relief of 3,000 moves": relief(1 if bench.quick else 15)}
    if not bench.quick:
        programs |= {name: shared(f"corpus/{name}").read_text("latin-1") for name in _ON_SETS[:2]}
    source, rows = bench.scratch / "program.nc", []
    for name, text in programs.items():
        slow = re.sub(r"F\s*([\d.]+)", lambda word: f"F{float(word[1]) / 10:.3f}", text)
        for kind, output in (("G-code", "out.nc"), ("table", "out.csv")):
            usages = []
            for each in (text, slow):
                source.write_text(each, "latin-1")
                usages.append(optimize(source, bench.scratch / output, "--rewrite-all"))
            rows.append([name, kind, *_seconds(*usages)])
    return [Table("feed", ["Program", "As", "At its feed, s", "At a tenth, s", "Ratio"], rows)]


def sets(bench: Bench) -> list[Table]:
    rigid, rows = bench.scratch / "rigid.toml", []
    for machine in map(_machine, ("belt-gantry", "loaded-stage")):
        document = tomlkit.parse(machine.read_text()).unwrap()
        for axis in document["axis"].values():
            axis.pop("modes", None)
            axis.pop("varies", None)
        rigid.write_text(tomlkit.dumps(document))
        for name in _ON_SETS[: 1 if bench.quick else None]:
            run = partial(optimize, shared(f"corpus/{name}"), bench.scratch / "out.csv")
            usages = run(machine=rigid), run(machine=machine)
            cycles = (f"{usage.result['cycle_time_s']:.1f}" for usage in usages)
            rows.append([name, machine.stem, *cycles, *_seconds(*usages)])
    columns = ["Cycle, s: rigid", "the set", "Computing, s: rigid", "the set", "Ratio"]
    return [Table("sets", ["Program", "Machine", *columns], rows)]


def solvers(bench: Bench) -> list[Table]:
    choices = [(EXAMPLES / "shapes/star.nc", name, ()) for name in ("pd-stage", "belt-gantry")]
    if not bench.quick:
        choices += [(shared(f"corpus/{name}"), *rest) for name, *rest in _BY_SOLVER]
    rows = []
    for program, name, options in choices:
        run = partial(optimize, program, bench.scratch / "out.csv", machine=_machine(name))
        usages = [run(*options, "--solver", solver) for solver in ("banded", "ipopt")]
        banded, ipopt = (usage.result["cycle_time_s"] for usage in usages)
        label = " ".join([program.name, *options])
        rows.append([label, name, f"{ipopt / banded - 1:+.2%}", *_seconds(*usages)])
    columns = ["Program", "Machine", "IPOPT's cycle time", "Banded, s", "IPOPT, s", "Ratio"]
    return [Table("solvers", columns, rows)]


def release(bench: Bench) -> list[Table]:
    folder, rows = _release_0_1(bench.scratch), []
    shapes = [EXAMPLES / f"shapes/{name}.nc" for name in _SHAPES]
    jobs = [("the six shapes, as tables", shapes, "out.csv", "pd-stage")]
    if not bench.quick:
        plotter = shared("corpus/gcodetools_plotter.gcode")
        jobs.append((f"{plotter.name}, as G-code", [plotter], "out.nc", "cascade-mill"))
    for label, programs, output, name in jobs:
        run = partial(optimize, output=bench.scratch / output, machine=_machine(name))
        then, now = (
            Usage(sum(run(program, folder=where).seconds for program in programs), 0, "")
            for where in (folder, None)
        )
        rows.append([label, name, *_seconds(then, now)])
    return [Table("release", ["Programs", "Machine", "0.1.0, s", "Now, s", "Ratio"], rows)]


def _release_0_1(scratch: Path) -> Path:
    """A folder in which `python -m precontour` is that release."""
    archive, folder = scratch / "release.zip", scratch / "release"
    command = ["git", "-C", EXAMPLES.parent, "archive", "-o", archive, _RELEASE_0_1]
    if not shutil.which("git") or subprocess.run(command, capture_output=True).returncode:
        raise Unavailable("release 0.1.0 comes from Git's history, which is not here")
    shutil.unpack_archive(archive, folder)
    package = (folder / "plugin").rename(folder / "precontour")
    for name in ("core", "gcode_io"):
        (folder / name).rename(package / name)
    subprocess.run([sys.executable, "-m", "compileall", "-q", package], check=True)
    return folder
