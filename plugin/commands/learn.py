"""precontour learn"""

from pathlib import Path
from typing import Annotated

import typer

from precontour.commands.options import (
    Columns,
    Define,
    Json,
    LogPeriod,
    LogUnits,
    Program,
    Subprograms,
    TimeUnits,
    Tolerance,
    ToolTable,
    Units,
    parse_definitions,
)
from precontour.commands.shell import reporting_errors, say, say_json, warn


def learn(
    program: Program,
    table: Annotated[Path, typer.Argument(help="The table that was run.")],
    log: Annotated[Path, typer.Argument(help="The log of that run.")],
    machine: Annotated[Path, typer.Option("--machine", "-m", help="As given to optimize.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The corrected table.")],
    save_machine: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a machine file with this run's loops."),
    ] = None,
    tolerance: Tolerance = None,
    units: Units = None,
    tool_table: ToolTable = None,
    subprograms: Subprograms = None,
    define: Define = None,
    columns: Columns = None,
    log_units: LogUnits = None,
    time_units: TimeUnits = None,
    log_period: LogPeriod = None,
    as_json: Json = False,
) -> None:
    """Measure a table's run from its log, and write a corrected table."""
    from precontour.calibration import learned, learning
    from precontour.gcode_io.logs.options import LogOptions

    with reporting_errors():
        result = learning.learn(
            program,
            table,
            log,
            machine,
            output,
            units=units,
            tolerance=tolerance,
            tool_table=tool_table,
            subprograms=subprograms or (),
            define=parse_definitions(define),
            save_machine=save_machine,
            options=LogOptions(None, columns, log_units, time_units, log_period),
            warn=warn,
        )
    if as_json:
        say_json(result.as_dict())
    else:
        say("\n".join(learned.summary(result)))
