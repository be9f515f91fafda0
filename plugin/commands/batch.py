from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from precontour.commands import options
from precontour.commands.shell import reporting_errors, say, say_json, tell, warn
from precontour.commands.summary import columns, progress_bar

if TYPE_CHECKING:
    from precontour.batch.ledger import Entry, Ledger

_HEADINGS = ("time before", "after", "error before", "after", "optimized")


def batch(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="G-code files, and folders of them.")
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FOLDER", help="Mirrors the input.")
    ],
    machine: options.MachineFile = None,
    format: Annotated[
        str, typer.Option("-f", "--format", metavar="FORMAT", help="As for optimize.")
    ] = "gcode",
    tolerance: options.Tolerance = None,
    ignore_feed: options.IgnoreFeed = False,
    units: options.Units = None,
    report: Annotated[
        bool, typer.Option("--report", help="Also write PROGRAM.html beside each output.")
    ] = False,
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
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster: tcp://HOST:8786.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Optimize many programs, skipping those that are up to date."""
    from precontour.api import DEMONSTRATION, load_machine, machine_with
    from precontour.batch.run import Batch, run_batch
    from precontour.staging import Settings, ToolTable

    def finished(entry: "Entry", done: int, total: int) -> None:
        if progress:
            progress(done / total)
        elif entry.status != "up to date":
            tell(f"[{done}/{total}] {entry.source.name}: {entry.status}")
        if entry.error:
            tell(f"error: {entry.error}")
        for warning in entry.result.get("warnings", []):
            if warning != DEMONSTRATION:
                warn(f"{entry.source.name}: {warning}")

    with reporting_errors(), progress_bar("Converting") as progress:
        model = load_machine(machine) if machine else None
        settings = Settings(
            machine=model,
            format=format,
            tolerance=machine_with(model, tolerance).tolerance,
            ignore_feed=ignore_feed,
            units=units,
            solver=solver,
            weights=options.parse_weights(weight),
            time_stamps=time_stamps,
            rewrite_all=rewrite_all,
            stay_inside=stay_inside,
            keep_rapids=keep_rapids,
            feed_mode=feed_mode,
            tool_table=ToolTable.read(tool_table),
            define=options.parse_definitions(define),
        )
        if model is None:
            warn(DEMONSTRATION)
        work = Batch(
            paths=paths,
            folder=output,
            settings=settings,
            other_inputs=[path for path in (machine, tool_table) if path],
            subprograms=subprograms or (),
            reports=report,
            jobs=jobs,
            scheduler=scheduler,
        )
        ledger = run_batch(work, finished)
    for warning in ledger.warnings:
        warn(warning)
    if json:
        say_json(ledger.as_dict())
    else:
        say("\n".join(_table(ledger)))
    raise typer.Exit(0 if ledger.ok else 1)


def _table(ledger: "Ledger") -> list[str]:
    entries = ledger.entries
    counts = Counter(entry.status for entry in entries)
    tally = ", ".join(f"{counts[s]} {s}" for s in ("converted", "up to date", "failed"))
    heading, *rows = columns(
        [["program", *_HEADINGS], *([str(e.source.name), *_figures(e)] for e in entries)]
    )
    return [
        heading,
        *(f"{row}   {entry.status}" for row, entry in zip(rows, entries, strict=True)),
        f"{tally}. Summary: {' and '.join(map(str, ledger.summaries))}",
    ]


def _figures(entry: "Entry") -> list[str]:
    from precontour.gcode_io.gcode.events import PassedThrough
    from precontour.report.wording import not_optimized, percent, small_length

    if entry.error:
        return [""] * len(_HEADINGS)
    after, before = entry.result, entry.result["baseline"]
    passed = not_optimized([PassedThrough(**stretch) for stretch in after["passed_through"]])
    return [
        *(f"{figures['cycle_time_s']:.3f} s" for figures in (before, after)),
        *(small_length(figures["max_error_mm"], after["units"]) for figures in (before, after)),
        percent(after["optimized_share"], whole=not passed),
    ]
