"""`precontour init`: a first machine file."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from precontour.commands.shell import reporting_errors, say, warn


def init(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="MACHINE.toml", help="The machine file to write."),
    ],
    source: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="FILE",
            help="Take the limits from a LinuxCNC INI file, a saved grbl $$ listing, or "
            "FluidNC's config.yaml.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    preset: Annotated[
        Literal["belt-laser", "belt-router", "screw-mill", "plasma-table"] | None,
        typer.Option(help="Guess the rest from a kind of machine."),
    ] = None,
) -> None:
    """Write a commented machine file to start from."""
    import os

    from precontour.core.errors import InputError
    from precontour.gcode_io.atomic import write_atomically
    from precontour.gcode_io.machine_file import template
    from precontour.gcode_io.machine_file.caveats import STARTING_MACHINE
    from precontour.gcode_io.machine_file.controller_settings import read_settings
    from precontour.gcode_io.machine_file.presets import with_preset

    with reporting_errors():
        if os.path.lexists(output) and not force:
            remedy = "Choose another name, or add --force to replace it"
            raise InputError("the file already exists", remedy, output)
        machine, warnings = read_settings(source) if source else (None, [])
        notes = []
        if source and machine:
            notes += [f"The limits were read from {source.name}."]
            notes += [template.RESERVE.format(machine.reserve)]
        if preset:
            machine = with_preset(machine, preset)
        elif not machine:
            warnings.append(template.PLACEHOLDER_LIMITS)
        warnings.append(template.GUESSES.format(preset) if preset else template.GAINS_MISSING)
        machine = template.within_reach(machine or STARTING_MACHINE)
        text = template.machine_template(machine, [*notes, *warnings])
        write_atomically(output, text.encode(), [source] if source else [])
    say("\n".join([f"Wrote {output}, with a tolerance of {machine.tolerance:g} mm.", *notes]))
    for warning in warnings:
        warn(warning)
