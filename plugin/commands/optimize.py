from pathlib import Path
from typing import Annotated

import typer

from precontour.commands import options
from precontour.commands.shell import reporting_errors, warn
from precontour.commands.summary import progress_bar, show


def optimize(
    program: options.Program,
    machine: options.MachineFile = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="OUT", help="Default: NAME.precontour.EXT."),
    ] = None,
    format: options.Format = None,
    tolerance: options.Tolerance = None,
    ignore_feed: options.IgnoreFeed = False,
    units: options.Units = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report.")
    ] = None,
    jobs: options.Jobs = None,
    solver: options.Solver = "banded",
    weight: options.Weight = None,
    time_stamps: options.TimeStamps = True,
    rewrite_all: options.RewriteAll = False,
    stay_inside: options.StayInside = False,
    keep_rapids: options.KeepRapids = False,
    feed_mode: options.FeedMode = "g94",
    tool_table: options.ToolTable = None,
    subprograms: options.Subprograms = None,
    define: options.Define = None,
    json: options.Json = False,
) -> None:
    """Write the fastest verified reference for a program."""
    from precontour import api
    from precontour.gcode_io.tables.registry import output_format

    said: list[str] = []

    def warn_once(warning: str) -> None:
        said.append(warning)
        warn(warning)

    with reporting_errors(), progress_bar("Optimizing") as progress:
        if output is None:
            form = output_format(format or "gcode", program)
            suffix = form.suffix if form else program.suffix
            output = program.parent / f"{program.stem}.precontour{suffix}"
            format = format or "gcode"
        result = api.optimize(
            program,
            output,
            machine,
            format=format,
            tolerance=tolerance,
            ignore_feed=ignore_feed,
            units=units,
            report=report,
            jobs=jobs,
            solver=solver,
            weights=options.parse_weights(weight),
            time_stamps=time_stamps,
            rewrite_all=rewrite_all,
            stay_inside=stay_inside,
            keep_rapids=keep_rapids,
            feed_mode=feed_mode,
            tool_table=tool_table,
            subprograms=subprograms or (),
            define=options.parse_definitions(define),
            progress=progress,
            warn=warn_once,
        )
    show(result, "Wrote", json, said)
