"""The words and tables of the page, as HTML. Users' text gets in through `text` alone."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from precontour.conversion.outcome import Outcome
from precontour.core.machine import Machine
from precontour.gcode_io.lengths import MM_PER_INCH
from precontour.gcode_io.text import printable
from precontour.report import wording
from precontour.report.places import Place
from precontour.result import Result

# With the budgets of page.py, these bound the size of the file.
_MOST_ROWS, _MOST_MESSAGES = 300, 30
_CELL_LENGTH, _MESSAGE_LENGTH = 140, 600
_INCH = 1 / MM_PER_INCH
_UNITS: dict[str, dict[str, tuple[str, float, int]]] = {
    "mm": {"length": ("mm", 1, 3), "speed": ("mm/s", 1, 1), "error": ("µm", 1000, 1)},
    "inch": {
        "length": ("in", _INCH, 4),
        "speed": ("in/min", 60 * _INCH, 1),
        "error": ("in", _INCH, 5),
    },
}


def text(value: str, most: int = _CELL_LENGTH) -> str:
    shown = printable(value[:most]).encode(errors="replace").decode()
    return escape(shown) + "…" * (len(value) > most)


def _sentence(value: str, result: Result) -> str:
    """One that was worded for a terminal."""
    typeset = re.sub(r"(?<= mm/s)\^?([23])\b", lambda power: "²³"[int(power[1]) - 2], value)
    return text(wording.in_units(typeset, result.units, "µm"), _MESSAGE_LENGTH)


def output_names(result: Result) -> str:
    first, last = text(result.outputs[0].name), text(result.outputs[-1].name)
    count = len(result.outputs)
    return first if count == 1 else f"{count:,} tables, {first} to {last}"


def units_of(result: Result) -> dict[str, dict[str, str | float]]:
    """For the drawings: each unit's name, how many of it make a mm or mm/s, and its decimals."""
    return {
        kind: {"name": name, "factor": factor, "digits": digits}
        for kind, (name, factor, digits) in _UNITS[result.units].items()
    }


def length(mm: float, result: Result) -> str:
    return wording.small_length(mm, result.units, "µm")


def verdict(result: Result, machine: Machine) -> str:
    if not result.optimized_share:
        return '<section id="verdict" class="warning"><h2>Nothing was optimized</h2></section>'
    kind, title = ("good", "Within tolerance") if result.ok else ("bad", "Not within the limits")
    tolerance = wording.tolerance(result.tolerance_mm, machine.margin, result.units, "µm")
    variation = " over its whole variation" * wording.varies(result)
    return (
        f'<section id="verdict" class="{kind}"><h2>{title} in simulation</h2>'
        f"<p>The written output was read back and run on the model of <bdi>{text(machine.name)}"
        f"</bdi>{variation}, against a tolerance of {tolerance}. "
        "Nothing here was measured on a machine: the figures are as good as the machine file."
        "</p></section>"
    )


def figures(result: Result) -> str:
    both = result.baseline, result
    change = result.cycle_time_s / max(result.baseline.cycle_time_s, 1e-9) - 1
    time = f"{abs(change):.1%} {'longer' if change > 0 else 'shorter'}"
    if not round(change, 3):
        time = "the same"
    elif change > 0 and result.baseline.max_error_mm > result.tolerance_mm:
        time += ": the original does not hold the tolerance"
    error = f"RMS {length(result.rms_error_mm, result)} after"
    if wording.varies(result):
        nominal = " → ".join(length(each.nominal_error_mm or 0.0, result) for each in both)
        error = f"On the nominal machine: {nominal}. {error}"
    passed = wording.not_optimized(result.passed_through)
    kept = f"{wording.percent(result.kept_share)} holds as written, and is kept"
    shares = [kept] * bool(result.kept_share) + ["some lines are passed through"] * bool(passed)
    cards = (
        ("Cycle time", _pair(*(_seconds(each.cycle_time_s) for each in both)), time),
        (
            "Worst error" + " over the variation" * wording.varies(result),
            _pair(*(length(each.max_error_mm, result) for each in both)),
            error,
        ),
        (
            f"Share of the cut {'verified' if result.kept_share else 'optimized'}",
            f"<b>{text(wording.percent(result.optimized_share, whole=not passed))}</b>",
            text("; ".join(shares)) or "no cut is passed through",
        ),
    )
    boxes = "".join(
        f'<div class="figure"><h3>{title}</h3><p class="value">{value}</p><p>{remark}</p></div>'
        for title, value, remark in cards
    )
    return (
        f'<section id="figures">{boxes}</section><p class="hint">“Before” is the original program '
        "on the same model, under its controller’s own planner.</p>"
    )


def before_running(result: Result, overridden: dict[int, float] | None) -> str:
    needs = "".join(f"<li>{_sentence(n, result)}</li>" for n in result.needs[:_MOST_MESSAGES])
    body = f"<p>The controller needs:</p><ul>{needs}</ul>" if needs else ""
    if overridden and result.optimized_share:
        body += f"<p>{wording.overridden('this file', overridden, result.units, 'µm')}</p>"
    if travel := wording.overtravel(result):
        unbroken = re.sub(r"-(?=\d)", "\N{MINUS SIGN}", travel)  # a line may end at a hyphen
        body += f"<p>{text(unbroken, _MESSAGE_LENGTH)}</p>"
    return body and f'<section class="card" id="needs"><h2>Before you run it</h2>{body}</section>'


def messages(outcome: Outcome) -> dict[str, str]:
    result = outcome.result
    paths = [outcome.job.program.name, result.run_list, result.outputs[0], result.outputs[-1]]
    # The longest first, since one path may begin with another.
    known = sorted((str(path) for path in paths if path), key=len, reverse=True)

    def section(title: str, kind: str, items: Sequence[str]) -> str:
        shown = [_without_folders(item, known) for item in items[:_MOST_MESSAGES]]
        listed = "".join(f"<li>{_sentence(item, result)}</li>" for item in shown)
        body = f"<h2>{title}</h2><ul>{listed}</ul>{_more(len(items) - _MOST_MESSAGES)}"
        return f'<section class="{kind}">{body}</section>' if items else ""

    faults = section("Faults", "bad", result.faults)
    return {
        "warnings": faults + section("Warnings", "warning", result.warnings),
        "notes": section("Notes", "card", result.notes),
    }


def worst(places: Sequence[Place], source: Sequence[str], result: Result) -> str:
    return "".join(
        f'<li><button type="button"><b>{length(place.error, result)}</b> <span>line {place.line}, '
        f"{place.time:.3f} s{', corner' * place.cut_corner}</span> "
        f"{_source_line(source, place.line)}</button></li>"
        for place in places
    )


def passed_through(result: Result, source: Sequence[str]) -> str:
    if not result.passed_through:
        return "<p>Nothing was passed through.</p>"
    routine_last = sorted(result.passed_through, key=lambda stretch: stretch.routine)
    rows = "".join(
        f"<tr{' class=hint' * p.routine}>"
        f"<td>{p.first_line}{f' to {p.last_line}' * (p.last_line > p.first_line)}</td>"
        f"<td>{'routine: ' * p.routine}{text(p.reason)}</td>"
        f"<td>{_source_line(source, p.first_line)}</td></tr>"
        for p in routine_last[:_MOST_ROWS]
    )
    about = "These lines were neither optimized nor simulated, and are not drawn."
    if routine_last[0].routine:
        about = "No cut: only lines that nearly every program has. They stay as they are."
    return (
        f'<p class="hint">{about}</p>'
        '<div class="scroll"><table><tr><th>Lines</th><th>Why</th><th>The first of them</th></tr>'
        f"{rows}</table></div>{_more(len(result.passed_through) - _MOST_ROWS)}"
    )


def acceleration_limits(machine: Machine, axes: Iterable[str], result: Result) -> str:
    scale, unit = (MM_PER_INCH, "in") if result.units == "inch" else (1, "mm")
    limits = (f"{a.upper()} {round(machine.axes[a].max_acceleration / scale, 1):g}" for a in axes)
    return f"{', '.join(limits)} {unit}/s²"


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


def _seconds(time: float) -> str:
    return f"{time:.3f} s" if time < 100 else f"{time:,.1f} s"
