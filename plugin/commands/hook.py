from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from precontour.commands import options
from precontour.commands.shell import reporting_errors, say, tell, warn
from precontour.commands.summary import progress_bar, summary

if TYPE_CHECKING:
    from precontour.api import Units
    from precontour.result import Result
    from precontour.staging import Settings

hook = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

MachineFile = Annotated[
    Path, typer.Option("-m", "--machine", metavar="MACHINE.toml", help="The machine file.")
]


@hook.callback()
def hooks() -> None:
    """Run from a CAM system: FreeCAD, LinuxCNC, a pipe, or in place.

    \b
      precontour hook freecad  -m MACHINE.toml [--post linuxcnc] [--folder FOLDER]
      precontour hook linuxcnc -m MACHINE.toml PROGRAM
      precontour hook pipe     -m MACHINE.toml < PROGRAM > OUT
      precontour hook in-place -m MACHINE.toml PROGRAM

    A machine file is required. On any failure the exit status is not 0, the error is on stderr,
    stdout is empty and the program is untouched.
    """


@hook.command()
def freecad(
    machine: MachineFile,
    post: Annotated[
        str, typer.Option(metavar="STOCK", help="The post to wrap: linuxcnc, grbl, fanuc, ...")
    ] = "linuxcnc",
    folder: Annotated[
        Path | None,
        typer.Option(
            "--folder", metavar="FOLDER", help="Where to install. Default: FreeCAD's macro folder."
        ),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="In FreeCAD. Default: precontour_STOCK."),
    ] = None,
    tolerance: options.Tolerance = None,
    ignore_feed: options.IgnoreFeed = False,
    units: options.Units = None,
    jobs: options.Jobs = None,
    time_stamps: options.TimeStamps = True,
) -> None:
    """Install a FreeCAD post-processor that wraps a stock one."""
    from precontour.hooks.freecad import install, post_name
    from precontour.hooks.freecad_folders import default_macro_folder, macro_folders

    values = {"machine": machine.absolute(), "tolerance": tolerance, "units": units, "jobs": jobs}
    passed = [f"--{option}={value}" for option, value in values.items() if value is not None]
    passed += ["--ignore-feed"] * ignore_feed + ["--no-time-stamps"] * (not time_stamps)
    with reporting_errors():
        _settings(machine, tolerance, ignore_feed, units, time_stamps)  # refuse now, not in FreeCAD
        stock = post_name(post)
        name = post_name(name or f"precontour_{stock}")
        folders = [folder] if folder else macro_folders()
        for path in install(folders or [default_macro_folder()], name, stock, passed):
            say(f"Installed {path}")
    if not folders:
        warn("found no FreeCAD settings. If FreeCAD lacks the post, give its macro --folder")
    say(f"In the Job's Output tab, choose the processor {name}.")


@hook.command()
def linuxcnc(
    program: options.Program,
    machine: MachineFile,
    tolerance: options.Tolerance = None,
    ignore_feed: options.IgnoreFeed = False,
    units: options.Units = None,
    jobs: options.Jobs = None,
    time_stamps: options.TimeStamps = True,
) -> None:
    """LinuxCNC's [FILTER]: PROGRAM to stdout, with progress.

    \b
    In the INI file, with absolute paths:
      [FILTER]
      PROGRAM_EXTENSION = .nc Optimized by precontour
      nc = /path/to/precontour hook linuxcnc -m /path/to/MACHINE.toml
    """
    from precontour.gcode_io.gcode.limits import MAX_BYTES
    from precontour.gcode_io.text import read_bytes
    from precontour.hooks.filters import linuxcnc_progress, to_stdout
    from precontour.staging import Task

    with reporting_errors():
        settings = _settings(machine, tolerance, ignore_feed, units, time_stamps)
        task = Task(read_bytes(program, MAX_BYTES), str(program), settings, jobs=jobs)
        result = to_stdout(task, linuxcnc_progress(tell))
    _tell_result(result, program)


@hook.command()
def pipe(
    machine: MachineFile,
    tolerance: options.Tolerance = None,
    ignore_feed: options.IgnoreFeed = False,
    units: options.Units = None,
    jobs: options.Jobs = None,
    time_stamps: options.TimeStamps = True,
) -> None:
    """Read G-code from stdin, and write it to stdout."""
    from precontour.hooks.filters import STDIN, read_stdin, to_stdout
    from precontour.staging import Task

    with reporting_errors():
        settings = _settings(machine, tolerance, ignore_feed, units, time_stamps)
        result = to_stdout(Task(read_stdin(), STDIN, settings, jobs=jobs), None)
    _tell_result(result, Path(STDIN))


@hook.command()
def in_place(
    program: options.Program,
    machine: MachineFile,
    tolerance: options.Tolerance = None,
    ignore_feed: options.IgnoreFeed = False,
    units: options.Units = None,
    jobs: options.Jobs = None,
    time_stamps: options.TimeStamps = True,
) -> None:
    """Rewrite PROGRAM in place, with a backup in PROGRAM.bak."""
    from precontour.hooks.in_place import rewrite

    with reporting_errors(), progress_bar("Optimizing") as progress:
        settings = _settings(machine, tolerance, ignore_feed, units, time_stamps)
        result, backup = rewrite(program, settings, jobs, progress)
    _tell_result(result, program)
    tell(f"The original is in {backup}")


def _settings(
    machine: Path, tolerance: str | None, ignore_feed: bool, units: "Units | None", stamps: bool
) -> "Settings":
    from precontour.api import machine_with
    from precontour.staging import Settings

    model = machine_with(machine, tolerance)
    return Settings(machine=model, ignore_feed=ignore_feed, units=units, time_stamps=stamps)


def _tell_result(result: "Result", program: Path) -> None:
    from dataclasses import replace

    for warning in result.warnings:
        warn(warning)
    tell("\n".join(summary(replace(result, outputs=(program,)), "Optimized")))
