"""A result on the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
        task = bar.add_task(escape(label), total=1.0)
        yield lambda done: bar.update(task, completed=done)


def show(result: "Result", verb: str, as_json: bool) -> None:
    for warning in result.warnings:
        warn(warning)
    for fault in _capped(list(result.faults)):
        tell(f"fault: {fault}")
    if as_json:
        say_json(result.as_dict())
    else:
        say("\n".join(summary(result, verb)))


def summary(result: "Result", verb: str) -> list[str]:
    first, last, before = result.outputs[0], result.outputs[-1], result.baseline
    files = f"{first}" if first == last else f"{len(result.outputs)} tables, {first} to {last}"
    verdict = "verified in simulation" if result.ok else "NOT within the limits"
    passed = [
        f"  line {p.first_line}: {p.reason}"
        if p.first_line == p.last_line
        else f"  lines {p.first_line} to {p.last_line}: {p.reason}"
        for p in result.passed_through
    ]
    return [
        f"{verb} {files}: {verdict} (tolerance {result.tolerance_mm * 1e3:g} um)",
        f"{'':12}{'before':>12}{'after':>12}",
        f"{'cycle time':12}{before.cycle_time_s:>10.3f} s{result.cycle_time_s:>10.3f} s",
        f"{'worst error':12}"
        + "".join(f"{x.max_error_mm * 1e3:>9.1f} um" for x in (before, result)),
        f"Optimized {result.optimized_share:.1%} of the cut." + " Passed through:" * bool(passed),
        *_capped(passed),
        *result.notes,
    ]


def _capped(lines: list[str]) -> list[str]:
    more = [f"  and {len(lines) - _SHOWN} more (--json lists all)"] if len(lines) > _SHOWN else []
    return lines[:_SHOWN] + more
