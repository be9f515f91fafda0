"""Advice in words, and its page: time against error for every remedy, at several tolerances."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from string import Template

from precontour.advice.remedies import TITLES, Advice, Remedy
from precontour.conversion.job import Job
from precontour.gcode_io.lengths import MM_PER_INCH
from precontour.report import wording
from precontour.report.page import asset, content_hash
from precontour.report.sections import text
from precontour.version import __version__

_COLOURS = "#1c2530", "#d55e00", "#b89000", "#b0589c", "#009e73", "#1259c3", "#3fa9e0", "#7a8594"
_COLOUR = dict(zip(TITLES, _COLOURS, strict=True))
_PADDING = 1.15  # factor beyond the outermost points
_MOST_TICKS = 7
_NO_HELP = 0.95  # of the original's error


def cells(remedy: Remedy, units: str, micro: str = "um") -> list[str]:
    if remedy.cycle_time_s is None:
        return ["-", "-", "-", "no"]
    both = remedy.max_error_mm, remedy.nominal_error_mm
    errors = (wording.small_length(each or 0.0, units, micro) for each in both)
    return [f"{remedy.cycle_time_s:.2f} s", *errors, "yes" if remedy.holds else "no"]


def to_type(remedy: Remedy, advice: Advice) -> Sequence[str]:
    """A setting that does not hold is not shown as one to type, and the gains only once."""
    alone = next((each for each in advice.options if each.name == "feedforward"), remedy)
    shown = alone.holds and set(remedy.settings) <= set(alone.settings)
    if remedy.holds and remedy.name == "feedforward+gcode" and shown:
        return ["only the gains of feedforward"]
    return remedy.settings * remedy.holds


def why_not(remedy: Remedy, advice: Advice, micro: str = "um") -> str:
    if remedy.holds:
        return ""
    error = remedy.max_error_mm
    if error is None or error <= advice.tolerance_mm - advice.margin_mm:  # the figures do not tell
        return wording.in_units(remedy.reason, advice.units, micro)
    original = next(each for each in advice.options if each.name == "original")
    if remedy is not original and error > _NO_HELP * (original.max_error_mm or 0):
        return "(does not help)"
    tried = ", ".join(line.partition("  (")[0] for line in remedy.settings if "+=" not in line)
    return tried and f"(closest, with {tried})"


def overridden(advice: Advice, micro: str = "um") -> list[str]:
    return [
        wording.overridden(TITLES[each.name], each.override_errors_mm, advice.units, micro)
        for each in advice.options
        if each.override_errors_mm
    ]


def render_advice(job: Job, advice: Advice, every: Iterable[Advice]) -> str:
    """`every` is the advice at each tolerance."""
    every, units = sorted(every, key=lambda each: each.tolerance_mm), advice.units
    series = {
        name: found
        for name in TITLES
        if (found := [{r.name: r for r in each.options}.get(name) for each in every]) and any(found)
    }
    lengths = [wording.small_length(each.tolerance_mm, units, "µm") for each in every]
    style = asset("style.css")
    return Template(asset("advice.html")).substitute(
        style=style,
        style_hash=content_hash(style),
        version=__version__,
        program=text(Path(job.program.name).name),
        machine=text(job.machine.name),
        kind="good" if advice.best else "bad",
        sentence=text(advice.sentence, 600),
        tolerance=wording.tolerance(advice.tolerance_mm, advice.margin_mm, units, "µm"),
        warnings="".join(f'<p class="warning">{text(each, 600)}</p>' for each in advice.warnings),
        remedies="".join(
            _row([_named(each.name), *cells(each, units, "µm")])
            + '<tr><td colspan="5" class="typed">'
            + "".join(f"<code>{text(line, 600)}</code>" for line in to_type(each, advice))
            + text(why_not(each, advice, "µm"), 600)
            + "</td></tr>"
            for each in advice.options
        ),
        overrides="".join(f"<p>{line}</p>" for line in overridden(advice, "µm")),
        error_unit="in" if units == "inch" else "µm",
        chart="".join(_chart(series, advice)),
        times=_row(["Tolerance", *lengths], "th")
        + "".join(
            _row([_named(name), *(cells(r, units)[0] if r and r.holds else "–" for r in own)])
            for name, own in series.items()
        ),
    )


def _row(contents: Iterable[str], tag: str = "td") -> str:
    return f"<tr>{''.join(f'<{tag}>{each}</{tag}>' for each in contents)}</tr>"


def _named(name: str) -> str:
    dot = f'<svg class="dot"><circle cx="5" cy="5" r="5" fill="{_COLOUR[name]}"/></svg>'
    return dot + TITLES[name]


def _chart(series: dict[str, list[Remedy | None]], advice: Advice) -> Iterator[str]:
    """Places are in percent, so that it fits any window with no script, and text keeps its size."""
    scale = 1 / MM_PER_INCH if advice.units == "inch" else 1000
    points = {
        name: [
            (
                max(each.max_error_mm or 0, advice.tolerance_mm / 100) * scale,
                each.cycle_time_s,
                each.holds,
            )
            for each in own
            if each and each.cycle_time_s
        ]
        for name, own in series.items()
    }
    errors, times, _ = zip(*(point for own in points.values() for point in own), strict=True)
    across, up = _Scale([*errors, advice.tolerance_mm * scale], 0, 100), _Scale(times, 100, 0)
    for tick in across.ticks():
        yield _line(x := across.at(tick), "0", x, "100%", "#dde2e8")
        yield f'<text x="{x}" y="100%" dy="16" text-anchor="middle">{tick:g}</text>'
    for tick in up.ticks():
        yield _line("0", y := up.at(tick), "100%", y, "#dde2e8")
        yield f'<text x="-6" y="{y}" dy="4" text-anchor="end">{tick:g}</text>'
    yield _line(x := across.at(advice.tolerance_mm * scale), "0", x, "100%", "#cf3838")
    yield f'<text x="{x}" y="-5" text-anchor="middle">your tolerance</text>'
    for name, own in points.items():
        colour, last = _COLOUR[name], None
        for error, time, holds in own:
            x, y = across.at(error), up.at(time)
            if holds:
                yield _line(*(last or (x, y)), x, y, colour, 2)
                last = x, y
            paint = f'stroke="{colour}" stroke-width="2" fill="{colour if holds else "none"}"'
            title = f"<title>{TITLES[name]}: {time:.2f} s, {error:.3g}</title>"
            size = 7 if name == "original" else 4  # a remedy that does not help lies on it
            yield f'<circle cx="{x}" cy="{y}" r="{size}" {paint}>{title}</circle>'


def _line(x1: str, y1: str, x2: str, y2: str, colour: str, width: int = 1) -> str:
    return (
        f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" stroke="{colour}" stroke-width="{width}"/>'
    )


class _Scale:
    """Logarithmic, from one percentage of the chart to another."""

    def __init__(self, values: Sequence[float], start: int, end: int) -> None:
        self._low, self._high = min(values) / _PADDING, max(values) * _PADDING
        self._start, self._span = start, end - start

    def at(self, value: float) -> str:
        share = math.log(value / self._low, self._high / self._low)
        return f"{self._start + self._span * share:.2f}%"

    def ticks(self) -> list[float]:
        for digits in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 2, 5), (1,)):
            round_ones = (digit * 10.0**power for power in range(-8, 9) for digit in digits)
            if len(found := [x for x in round_ones if self._low <= x <= self._high]) <= _MOST_TICKS:
                break
        return found
