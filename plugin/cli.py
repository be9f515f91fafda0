"""The command line. Each command imports what it needs when it runs."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from precontour.commands.advise import advise
from precontour.commands.batch import batch
from precontour.commands.card import card
from precontour.commands.excite import excite
from precontour.commands.hook import hook
from precontour.commands.identify import identify
from precontour.commands.init import init
from precontour.commands.interrupts import end_on_interrupt
from precontour.commands.learn import learn
from precontour.commands.optimize import optimize
from precontour.commands.verify import verify
from precontour.memory import tune_memory
from precontour.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (advise, optimize, verify, init, card, excite, identify, learn, batch):
    app.command()(command)
app.add_typer(hook, name="hook")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"precontour {__version__}")
        raise typer.Exit


@app.callback()
def precontour(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the fastest motion for which a CNC machine's tool stays inside a tolerance band."""


def main() -> None:
    # The work is shared among processes; threads inside each would only get in their way.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    end_on_interrupt()
    tune_memory()
    atexit.register(gc.freeze)  # searching the libraries for garbage on exit takes a while
    app(prog_name="precontour")
