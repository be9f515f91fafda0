"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from precontour.core.nlp.problem import Weights

Program = Annotated[Path, typer.Argument(metavar="PROGRAM", help="The G-code program.")]
MachineFile = Annotated[
    Path | None,
    typer.Option(
        "-m", "--machine", metavar="MACHINE.toml", help="Default: a demonstration machine."
    ),
]
Format = Annotated[
    str | None,
    typer.Option(
        "-f",
        "--format",
        metavar="FORMAT",
        help="gcode, pt, halstreamer, xps, pmac or zaber. Default: pt for .csv, else gcode."
        " Only gcode and pt can carry a laser's power.",
    ),
]
Tolerance = Annotated[
    str | None,
    typer.Option(metavar="LENGTH", help="0.02 (mm), 20um or 0.001in. Default: the machine's."),
]
IgnoreFeed = Annotated[
    bool, typer.Option("--ignore-feed", help="Let the tool exceed the programmed feed.")
]
Units = Annotated[
    Literal["mm", "inch"] | None, typer.Option(help="For a program that states none.")
]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Processes. Default: one for each core.")
]
Solver = Annotated[
    Literal["banded", "ipopt"],
    typer.Option(help="IPOPT also takes over where the banded solver fails."),
]
Weight = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A cost weight, such as deviation=0.1. Repeatable."),
]
RewriteAll = Annotated[
    bool, typer.Option("--rewrite-all", help="Also rewrite the cuts that hold as written.")
]
KeepRapids = Annotated[bool, typer.Option("--keep-rapids", help="Leave every G0 as it is written.")]
FeedMode = Annotated[
    Literal["g94", "g93"],
    typer.Option(case_sensitive=False, help="Write G-code with feeds, or with times and stamps."),
]
StayInside = Annotated[
    bool,
    typer.Option("--stay-inside", help="Keep the command inside the box of the program's moves."),
]
ToolTable = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Diameters for G41 and G42: a LinuxCNC .tbl, or a CSV."),
]
Subprograms = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FOLDER",
        exists=True,
        file_okay=False,
        help="Holds files that the program calls. Repeatable.",
    ),
]
Define = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="A parameter that only the controller knows. Repeatable."
    ),
]
TimeStamps = Annotated[bool, typer.Option(help="Time stamps as comments in G-code.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and no summary.")]


_PANEL = "Where the log does not say"

Columns = Annotated[
    str | None,
    typer.Option(
        help="What the columns are, in order (t,x_cmd,x_pos or t,acc,acc,acc; - skips one), "
        "or by name or number (x_cmd=SetPos,x_pos=4).",
        metavar="ROLES",
        rich_help_panel=_PANEL,
    ),
]
LogUnits = Annotated[
    str | None,
    typer.Option(
        help="Unit of its positions: mm, inch, m, cm, um or nm.",
        metavar="UNIT",
        rich_help_panel=_PANEL,
    ),
]
TimeUnits = Annotated[
    str | None,
    typer.Option(help="Unit of its time: s, ms, us or ns.", metavar="UNIT", rich_help_panel=_PANEL),
]
LogPeriod = Annotated[
    float | None,
    typer.Option(
        help="Time between its rows, used in place of a time column.",
        metavar="SECONDS",
        rich_help_panel=_PANEL,
    ),
]


def parse_definitions(settings: list[str] | None) -> dict[str, float]:
    from precontour.core.errors import InputError
    from precontour.gcode_io.gcode.setup import parameter_of

    values: dict[str, float] = {}
    for setting in settings or []:
        name, _, number = setting.rpartition("=")
        try:
            key, value = parameter_of(name, float(number))
        except ValueError:
            remedy = "Give NAME=NUMBER, such as --define _feed_rate=4000"
            raise InputError(f"cannot use --define {setting!r}", remedy) from None
        if values.setdefault(str(key), value) != value:
            raise InputError(f"--define gives {name!r} two values", "Keep one of them")
    return values


def parse_weights(settings: list[str] | None) -> "Weights":
    from dataclasses import fields

    from precontour.core.errors import InputError
    from precontour.core.nlp.problem import Weights

    names, values = [field.name for field in fields(Weights)], {}
    for setting in settings or []:
        name, _, number = setting.partition("=")
        try:
            values[names[names.index(name.replace("-", "_"))]] = float(number)
        except ValueError:
            remedy = f"Give NAME=NUMBER, with one of {', '.join(names)}"
            raise InputError(f"cannot use the weight {setting!r}", remedy) from None
    return Weights(**values)
