from pathlib import Path
from typing import Annotated

import typer

from precontour.commands import options
from precontour.commands.shell import reporting_errors
from precontour.commands.summary import progress_bar, show


def verify(
    program: options.Program,
    outputs: Annotated[
        list[Path], typer.Argument(metavar="OUT...", help="Its tables in order, or its G-code.")
    ],
    machine: options.MachineFile = None,
    tolerance: options.Tolerance = None,
    ignore_feed: options.IgnoreFeed = False,
    units: options.Units = None,
    jobs: options.Jobs = None,
    tool_table: options.ToolTable = None,
    subprograms: options.Subprograms = None,
    define: options.Define = None,
    json: options.Json = False,
) -> None:
    """Simulate written files against their program. Exits 1 if a limit is broken."""
    from precontour import api

    with reporting_errors(), progress_bar("Verifying") as progress:
        result = api.verify(
            program,
            outputs,
            machine,
            tolerance=tolerance,
            ignore_feed=ignore_feed,
            units=units,
            jobs=jobs,
            tool_table=tool_table,
            subprograms=subprograms or (),
            define=options.parse_definitions(define),
            progress=progress,
        )
    show(result, "Read", json)
    raise typer.Exit(0 if result.ok else 1)
