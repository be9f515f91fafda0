"""precontour advise"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from precontour.commands import options
from precontour.commands.shell import reporting_errors, say, say_json, warn
from precontour.commands.summary import columns, progress_bar

if TYPE_CHECKING:
    from precontour.advice.remedies import Advice


def advise(
    program: options.Program,
    machine: Annotated[
        Path, typer.Option("-m", "--machine", metavar="MACHINE.toml", help="Machine file.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="NEW.toml", help="Write the machine file after the change."
        ),
    ] = None,
    take: Annotated[
        str | None, typer.Option(metavar="NAME", help="The remedy for -o. Default: the best.")
    ] = None,
    tolerance: options.Tolerance = None,
    units: options.Units = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also draw what other tolerances cost.")
    ] = None,
    jobs: options.Jobs = None,
    tool_table: options.ToolTable = None,
    subprograms: options.Subprograms = None,
    define: options.Define = None,
    json: options.Json = False,
) -> None:
    """Find the fastest way to hold the tolerance: a setting of the controller, or our file."""
    from precontour.advice import advice as api

    with reporting_errors(), progress_bar("Comparing") as progress:
        advice = api.advise(
            program,
            machine,
            output,
            take=take,
            tolerance=tolerance,
            units=units,
            report=report,
            tool_table=tool_table,
            subprograms=subprograms or (),
            define=options.parse_definitions(define),
            jobs=jobs,
            progress=progress,
        )
    for warning in advice.warnings:
        warn(warning)
    if json:
        say_json(advice.as_dict())
    else:
        say("\n".join([*_table(advice), *[f"Wrote {output}."] * bool(output)]))
    raise typer.Exit(0 if advice.best else 1)


def _table(advice: "Advice") -> list[str]:
    from precontour.report import wording
    from precontour.report.advice import cells, overridden, to_type, why_not

    tolerance = wording.tolerance(advice.tolerance_mm, advice.margin_mm, advice.units)
    rows = [[each.name, *cells(each, advice.units)] for each in advice.options]
    head, *rest = columns([["", "time", "worst", "nominal", "holds"], *rows])
    lines = [f"The whole job in simulation, for a tolerance of {tolerance}:", head]
    for row, each in zip(rest, advice.options, strict=True):
        lines.append(f"{row}   {why_not(each, advice)}".rstrip())
    for each in advice.options:
        if typed := to_type(each, advice):
            lines += [f"For {each.name}:", *(f"  {line}" for line in typed)]
    return [*lines, *overridden(advice), advice.sentence]
