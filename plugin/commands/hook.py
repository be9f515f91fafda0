import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from precontour.commands import options
from precontour.commands.shell import reporting_errors, say, tell, warn
from precontour.commands.summary import progress_bar, summary

if TYPE_CHECKING:
    from precontour.result import Result
    from precontour.staging import Settings, Task

hook = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@dataclass(frozen=True, kw_only=True)
class _Common:
    """The options of every hook."""

    machine: Annotated[
        Path, typer.Option("-m", "--machine", metavar="MACHINE.toml", help="The machine file.")
    ]
    tolerance: options.Tolerance = None
    ignore_feed: options.IgnoreFeed = False
    units: options.Units = None
    jobs: options.Jobs = None
    time_stamps: options.TimeStamps = True
    rewrite_all: options.RewriteAll = False
    stay_inside: options.StayInside = False
    keep_rapids: options.KeepRapids = False
    feed_mode: options.FeedMode = "g94"
    tool_table: options.ToolTable = None
    subprograms: options.Subprograms = None
    define: options.Define = None

    def settings(self) -> "Settings":
        from precontour.api import machine_with
        from precontour.staging import Settings, ToolTable

        return Settings(
            machine=machine_with(self.machine, self.tolerance),
            ignore_feed=self.ignore_feed,
            units=self.units,
            time_stamps=self.time_stamps,
            rewrite_all=self.rewrite_all,
            stay_inside=self.stay_inside,
            keep_rapids=self.keep_rapids,
            feed_mode=self.feed_mode,
            tool_table=ToolTable.read(self.tool_table),
            define=options.parse_definitions(self.define),
        )

    def task(self, file: Path | None) -> "Task":
        """For the program in this file, or else on stdin."""
        from precontour.gcode_io.gcode.limits import MAX_BYTES
        from precontour.gcode_io.text import read_bytes
        from precontour.hooks.filters import STDIN, read_stdin
        from precontour.staging import Task

        settings, folders = self.settings(), [file.parent] if file else []
        program = read_bytes(file, MAX_BYTES) if file else read_stdin()
        task = Task(program, str(file or STDIN), settings, jobs=self.jobs)
        return task.calling_from([*folders, *(self.subprograms or ())])

    def arguments(self) -> list[str]:
        """The same options, for a command that runs in another folder."""
        values = [
            ("machine", self.machine.absolute()),
            ("tolerance", self.tolerance),
            ("units", self.units),
            ("jobs", self.jobs),
            ("tool-table", self.tool_table and self.tool_table.absolute()),
            *(("subprograms", folder.absolute()) for folder in self.subprograms or ()),
            *(("define", setting) for setting in self.define or ()),
        ]
        flags = {
            "--ignore-feed": self.ignore_feed,
            "--no-time-stamps": not self.time_stamps,
            "--rewrite-all": self.rewrite_all,
            "--stay-inside": self.stay_inside,
            "--keep-rapids": self.keep_rapids,
            "--feed-mode=g93": self.feed_mode == "g93",
        }
        stated = [f"--{option}={value}" for option, value in values if value is not None]
        return stated + [flag for flag, given in flags.items() if given]


def _hook_command(function: Callable[..., None]) -> None:
    """Adds a command that also takes the options of `_Common`, as its first argument."""
    common = inspect.signature(_Common).parameters
    _, *own = inspect.signature(function).parameters.values()

    @wraps(function, assigned=("__name__", "__doc__"))
    def command(**given: Any) -> None:
        with reporting_errors():
            function(_Common(**{name: given.pop(name) for name in common}), **given)

    parameters = [*own, *common.values()]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    hook.command()(command)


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


@_hook_command
def freecad(
    common: _Common,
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
) -> None:
    """Install a FreeCAD post-processor that wraps a stock one."""
    from precontour.hooks.freecad import FOR_MACHINES, install, post_name
    from precontour.hooks.freecad_folders import add_on_folders, default_macro_folder, macro_folders

    common.settings()  # refuse now, not in FreeCAD
    stock = post_name(post)
    name = post_name(name or f"precontour_{stock}")
    folders = [folder] if folder else macro_folders()
    places, add_ons = folders or [default_macro_folder()], [] if folder else add_on_folders()
    for path in install(places, name, stock, common.arguments(), add_ons):
        say(f"Installed {path}")
    if not folders:
        warn("found no FreeCAD settings. If FreeCAD lacks the post, give its macro --folder")
    say(f"In the Job's Output tab, choose the processor {name}.")
    say(f"A Job with a Machine ignores that: choose {name}{FOR_MACHINES} as the Machine's post.")


@_hook_command
def linuxcnc(common: _Common, program: options.Program) -> None:
    """LinuxCNC's [FILTER]: PROGRAM to stdout, with progress.

    \b
    In the INI file, with absolute paths:
      [FILTER]
      PROGRAM_EXTENSION = .nc Optimized by precontour
      nc = /path/to/precontour hook linuxcnc -m /path/to/MACHINE.toml
    """
    from precontour.hooks.filters import converted, to_stdout
    from precontour.hooks.linuxcnc import filter_progress, with_messages

    task = common.task(program)
    result, text = converted(task, filter_progress(tell))
    to_stdout(with_messages(text, result))
    _tell_result(result, task)


@_hook_command
def pipe(common: _Common) -> None:
    """Read G-code from stdin, and write it to stdout."""
    from precontour.hooks.filters import converted, to_stdout

    task = common.task(None)
    result, text = converted(task, None)
    to_stdout(text)
    _tell_result(result, task)


@_hook_command
def in_place(common: _Common, program: options.Program) -> None:
    """Rewrite PROGRAM in place, with a backup in PROGRAM.bak."""
    from precontour.hooks.in_place import rewrite

    task = common.task(program)
    with progress_bar("Optimizing") as progress:
        result, backup = rewrite(program, task, progress)
    _tell_result(result, task)
    tell(f"The original is in {backup}")


def _tell_result(result: "Result", task: "Task") -> None:
    for warning in result.warnings:
        warn(warning)
    tell("\n".join(summary(replace(result, outputs=(Path(task.name),)), "Optimized")))
