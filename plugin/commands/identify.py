"""precontour identify"""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from precontour.commands.options import Columns, Json, LogPeriod, LogUnits, TimeUnits
from precontour.commands.shell import reporting_errors, say, say_json, tell, warn

Ripples = Annotated[
    str | None, typer.Option(metavar="COUNT,MM", help="Card: whole ripples, and their length.")
]
Pair = Annotated[
    str | None, typer.Option(metavar="PAIR", help="Card: the pair that agrees best, from 0.")
]


def _ask(question: str) -> str:
    print(question, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline() if sys.stdin else ""


def identify(
    machine: Annotated[Path, typer.Option("--machine", "-m", help="Machine file to start from.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="New machine file.")],
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Logs of positions, or an accelerometer's files. With none, it takes the "
            "readings of a card, and asks for them if none is given."
        ),
    ] = None,
    axis: Annotated[
        str | None, typer.Option(help="Axes to fit (x, xy), or the axis that a file is of.")
    ] = None,
    method: Annotated[
        Literal["simulation", "paper"],
        typer.Option(help="Fit by simulation error, or by the paper's least squares."),
    ] = "simulation",
    plot: Annotated[
        Path | None, typer.Option(help="Picture of the fit. Default: the output's name with .png.")
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Draw no picture.")] = False,
    sample: Annotated[
        bool, typer.Option(help="Convert a small star with the new file, to say what it gains.")
    ] = True,
    columns: Columns = None,
    log_units: LogUnits = None,
    time_units: TimeUnits = None,
    log_period: LogPeriod = None,
    ripples_x: Ripples = None,
    ripples_y: Ripples = None,
    vernier_x: Pair = None,
    vernier_y: Pair = None,
    beam: Pair = None,
    speed: Annotated[
        str | None, typer.Option(metavar="MM/S", help="Card: the speed that its page states.")
    ] = None,
    precision: Annotated[
        float, typer.Option(metavar="MM", help="Card: how far the ripples' length may be off.")
    ] = 0.5,
    as_json: Json = False,
) -> None:
    """Fit servo loops and resonances to measurements, and write a new machine file."""
    from precontour.calibration import identification, identified, readings
    from precontour.core.errors import InputError
    from precontour.gcode_io.logs.options import LogOptions

    names = ("ripples-x", "ripples-y", "vernier-x", "vernier-y", "beam", "speed")
    flags = zip(names, (ripples_x, ripples_y, vernier_x, vernier_y, beam, speed), strict=True)
    given = {name: text for name, text in flags if text is not None}
    with reporting_errors():
        if logs and given:
            raise InputError("logs and a card's readings were both given", "Give one at a time")
        if not logs:
            if not set(given) - {"speed"}:
                tell("Type each reading of the card, or just Enter to leave it out.")
                given = readings.asked(machine, _ask, given)
            result = readings.identify_from_card(given, precision, machine, output)
            for warning in result.warnings:
                warn(warning)
        else:
            result = identification.identify(
                logs,
                machine,
                output,
                options=LogOptions(axis, columns, log_units, time_units, log_period),
                method=method,
                plot=None if no_plot else plot or output.parent / f"{output.stem}.png",
                sample=sample,
                warn=warn,
            )
    if as_json:
        say_json(result.as_dict())
    else:
        say("\n".join((identified if logs else readings).summary(result)))
