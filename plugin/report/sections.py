"""The words and tables of the page, as HTML. Users' text gets in through `text` alone."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from precontour.conversion.outcome import Outcome
from precontour.core.machine import Machine
from precontour.gcode_io.text import printable
from precontour.report.places import Place
from precontour.result import Result

# With the budgets of page.py, these bound the size of the file.
_MOST_ROWS, _MOST_MESSAGES = 300, 30
_CELL_LENGTH, _MESSAGE_LENGTH = 140, 600


def text(value: str, most: int = _CELL_LENGTH) -> str:
    shown = printable(value[:most]).encode(errors="replace").decode()
    return escape(shown) + "…" * (len(value) > most)


def output_names(result: Result) -> str:
    first, last = text(result.outputs[0].name), text(result.outputs[-1].name)
    count = len(result.outputs)
    return first if count == 1 else f"{count:,} tables, {first} to {last}"


def verdict(result: Result, machine: Machine) -> str:
    kind, title = ("good", "Within tolerance") if result.ok else ("bad", "Not within the limits")
    margin = f", of which {_microns(machine.margin)} is kept back" if machine.margin else ""
    return (
        f'<section id="verdict" class="{kind}"><h2>{title} in simulation</h2>'
        f"<p>The written output was read back and run on the model of <bdi>{text(machine.name)}"
        f"</bdi>, against a tolerance of {_microns(result.tolerance_mm)}{margin}. Nothing here was "
        "measured on a machine: the figures are as good as the machine file.</p></section>"
    )


def figures(result: Result) -> str:
    before = result.baseline
    change = result.cycle_time_s / max(before.cycle_time_s, 1e-9) - 1
    time = f"{abs(change):.1%} {'longer' if change > 0 else 'shorter'}"
    error = f"RMS {_microns(result.rms_error_mm)} after"
    passed = "what was passed through is listed below"
    return "".join(
        f'<div class="figure"><h3>{title}</h3><p class="value">{value}</p><p>{remark}</p></div>'
        for title, value, remark in (
            ("Cycle time", _pair(*map(_seconds, (before.cycle_time_s, result.cycle_time_s))), time),
            (
                "Worst error",
                _pair(*map(_microns, (before.max_error_mm, result.max_error_mm))),
                error,
            ),
            (
                "Share of the cut optimized",
                f"<b>{result.optimized_share:.1%}</b>",
                passed if result.passed_through else "nothing passed through",
            ),
        )
    )


def messages(outcome: Outcome) -> dict[str, str]:
    result = outcome.result
    paths = [outcome.job.program.name, result.run_list, result.outputs[0], result.outputs[-1]]
    # The longest first, since one path may begin with another.
    known = sorted((str(path) for path in paths if path), key=len, reverse=True)

    def section(title: str, kind: str, items: Sequence[str]) -> str:
        shown = [_without_folders(item, known) for item in items[:_MOST_MESSAGES]]
        listed = "".join(f"<li>{text(item, _MESSAGE_LENGTH)}</li>" for item in shown)
        body = f"<h2>{title}</h2><ul>{listed}</ul>{_more(len(items) - _MOST_MESSAGES)}"
        return f'<section class="{kind}">{body}</section>' if items else ""

    faults = section("Faults", "bad", result.faults)
    return {
        "warnings": faults + section("Warnings", "warning", result.warnings),
        "notes": section("Notes", "card", result.notes),
    }


def worst(places: Sequence[Place], source: Sequence[str]) -> str:
    return "".join(
        f'<li><button type="button"><b>{_microns(place.error)}</b> <span>line {place.line}, '
        f"{place.time:.3f} s{', corner' * place.cut_corner}</span> "
        f"{_source_line(source, place.line)}</button></li>"
        for place in places
    )


def passed_through(result: Result, source: Sequence[str]) -> str:
    if not result.passed_through:
        return "<p>Nothing was passed through.</p>"
    rows = "".join(
        f"<tr><td>{p.first_line}{f' to {p.last_line}' * (p.last_line > p.first_line)}</td>"
        f"<td>{text(p.reason)}</td><td>{_source_line(source, p.first_line)}</td></tr>"
        for p in result.passed_through[:_MOST_ROWS]
    )
    return (
        '<p class="hint">These lines were neither optimized nor simulated, and are not drawn.</p>'
        '<div class="scroll"><table><tr><th>Lines</th><th>Why</th><th>The first of them</th></tr>'
        f"{rows}</table></div>{_more(len(result.passed_through) - _MOST_ROWS)}"
    )


def acceleration_limits(machine: Machine, axes: Iterable[str]) -> str:
    limits = (f"{axis.upper()} {machine.axes[axis].max_acceleration:g}" for axis in axes)
    return f"{', '.join(limits)} mm/s²"


def _without_folders(message: str, paths: Iterable[str]) -> str:
    for path in paths:
        message = message.replace(path, Path(path).name)
    return message


def _source_line(source: Sequence[str], line: int) -> str:
    return f"<code>{text(source[line - 1].strip())}</code>"


def _more(count: int) -> str:
    return f"<p>And {count:,} more, which <code>--json</code> lists.</p>" if count > 0 else ""


def _pair(before: str, after: str) -> str:
    return (
        f'<span class="before">{before}<small>before</small></span> → '
        f"<b>{after}<small>after</small></b>"
    )


def _microns(length: float) -> str:
    return f"{length * 1e3:,.1f} µm"


def _seconds(time: float) -> str:
    return f"{time:.3f} s" if time < 100 else f"{time:,.1f} s"
