"""precontour card"""

from pathlib import Path
from typing import Annotated

import typer

from precontour.commands.shell import reporting_errors, say, warn
from precontour.commands.summary import summary


def card(
    machine: Annotated[Path, typer.Option("--machine", "-m", help="Machine file.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="G-code to write. Its page goes beside it.")
    ],
    speed: Annotated[
        float | None, typer.Option(help="In mm/s. Default: what the machine allows, up to 150.")
    ] = None,
    power: Annotated[int, typer.Option(min=1, max=100_000, help="A laser's S.")] = 300,
    compare: Annotated[
        bool, typer.Option("--compare", help="Write the second card: before and after.")
    ] = False,
) -> None:
    """Write a test pattern to measure with a ruler, and a page that shows how."""
    from dataclasses import replace

    from precontour.calibration.card import write_card, write_comparison

    with reporting_errors():
        if not compare:
            say("\n".join(write_card(machine, output, speed, power)))
            return
        result, setup = write_comparison(machine, output, speed, power)
    for warning in result.warnings:
        warn(warning)
    lines = summary(replace(result, outputs=(output,), overtravel_mm={}), "Wrote the right half of")
    say("\n".join([*lines, 'The left half is the same figure as programmed: "before".', *setup]))
