"""A result on the terminal."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from precontour.commands.shell import say, say_json, tell, warn

if TYPE_CHECKING:
    from precontour.result import Result

_SHOWN = 8  # lines of any one list


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """A bar on stderr, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        bar.console.show_cursor()  # an interrupt would leave it hidden
        task = bar.add_task(escape(label), total=1.0)
        yield lambda done: bar.update(task, completed=done)


def show(result: "Result", verb: str, as_json: bool, said: Sequence[str] = ()) -> None:
    """`said` are the warnings that were given before the work."""
    from precontour.report.wording import in_units

    for warning in result.warnings:
        if warning not in said:
            warn(in_units(warning, result.units))
    for fault in _capped(list(result.faults)):
        tell(f"fault: {in_units(fault, result.units)}")
    if as_json:
        say_json(result.as_dict())
    else:
        say("\n".join(summary(result, verb)))


def summary(result: "Result", verb: str) -> list[str]:
    from precontour.report import wording

    first, last, before = result.outputs[0], result.outputs[-1], result.baseline
    files = f"{first}" if first == last else f"{len(result.outputs)} tables, {first} to {last}"
    length = partial(wording.small_length, units=result.units)
    tolerance = f"{result.tolerance_mm * 1e3:g} um"
    if result.units == "inch":
        tolerance = f"{length(result.tolerance_mm)}, {tolerance}"
    rows = [
        ["", "before", "after"],
        ["cycle time", *(f"{x.cycle_time_s:.3f} s" for x in (before, result))],
        ["worst error", *(length(x.max_error_mm) for x in (before, result))],
    ]
    if wording.varies(result):
        rows[-1][0] += " over the variation"
        nominal = (length(x.nominal_error_mm or 0.0) for x in (before, result))
        rows.append(["on the nominal machine", *nominal])
    passed = wording.not_optimized(result.passed_through)
    listed = _capped([f"  {wording.span_of(p)}: {p.reason}" for p in passed])
    if not result.optimized_share:
        return [f"{verb} {files}: nothing was optimized. Passed through:", *listed, *result.notes]
    return [
        f"{verb} {files}: {_verdict(result, f'(tolerance {tolerance})')}",
        *columns(rows),
        wording.coverage(result) + " Passed through:" * bool(passed),
        *listed,
        *filter(None, [wording.overtravel(result)]),
        *["The controller needs:"] * bool(result.needs),
        *(f"  {need}" for need in result.needs),
        *(wording.in_units(note, result.units) for note in result.notes),
    ]


def _verdict(result: "Result", tolerance: str) -> str:
    from precontour.report.wording import not_optimized, percent

    verified, share = f"verified in simulation {tolerance}", result.optimized_share
    if not result.ok:
        return f"NOT within the limits {tolerance}"
    if share < 1:
        return f"only {percent(share)} of the cut is {verified}"
    if not_optimized(result.passed_through):  # which may have no known length
        return f"{verified}, but for the lines that are passed through"
    return f"{verified}, 100% of the cut"


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column flush left and the others flush right, each as wide as it needs."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        name.ljust(first) + "".join(f"{c:>{w + 3}}" for c, w in zip(cells, others, strict=True))
        for name, *cells in rows
    ]


def _capped(lines: list[str]) -> list[str]:
    more = [f"  and {len(lines) - _SHOWN} more (--json lists all)"] if len(lines) > _SHOWN else []
    return lines[:_SHOWN] + more
