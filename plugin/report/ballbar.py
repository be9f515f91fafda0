"""One circle of the program, before and after, with its radial deviation magnified."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from precontour.conversion.outcome import Outcome
from precontour.core.arrays import Floats, Ints, running_total, runs
from precontour.core.checking.verdict import Verdict
from precontour.core.contour import Contour
from precontour.core.numerics.thinning import largest_in_groups
from precontour.report.sections import length, units_of

_LEAST_SWEEP, _SHARPEST_TURN = math.radians(300), math.radians(16)
_BEND_CHANGE = 0.3  # share, between neighbouring points; rounded coordinates make it rough
_OUT_OF_ROUND = 0.01  # share of the radius
_LEAST_RADIUS = 5  # bands
_FEWEST_SAMPLES, _SECTORS, _MOST_TRIED = 24, 1000, 200
_RING, _DIVISION, _DIVISIONS = 600, 120, 3  # in a picture of 2000 by 2000; divisions on each side


@dataclass(frozen=True, eq=False)
class Circle:
    """Its plane is that of complex numbers."""

    part: int
    columns: list[int]
    centre: complex
    radius: float
    lines: Ints

    def deviation(self, verdict: Verdict) -> tuple[Floats, Floats]:
        """The nominal tool's angle, and how far outside the programmed path it is."""
        samples = verdict.samples
        assert samples
        # While the tool is still arriving, it has no error.
        own = samples[np.isin(samples.line, self.lines) & (samples.nominal_error > 0)]
        tool, path = (
            each[:, self.columns] @ [1, 1j] - self.centre for each in (own.tool, own.nearest)
        )
        on = np.abs(np.abs(path) / self.radius - 1) < 2 * _OUT_OF_ROUND
        return np.angle(tool[on]), (np.abs(tool) - np.abs(path))[on]


def ballbar(outcome: Outcome) -> str:
    """The section for the circle that was worst before. Empty if the program has none."""
    result, band = outcome.result, outcome.job.machine.band
    for circle in _circles(outcome):
        traces = [circle.deviation(of[circle.part]) for of in (outcome.baselines, outcome.verdicts)]
        if min(len(angle) for angle, _ in traces) >= _FEWEST_SAMPLES:
            break
    else:
        return ""
    units = units_of(result)
    factor = float(units["error"]["factor"])
    most = max(band, *(np.abs(outside).max() for _, outside in traces))
    division = _round_above(most * factor / _DIVISIONS)
    plots = "".join(
        f'<figure><h3><i class="key {kind}"></i>{title}: {length(outside.min(), result)} to '
        f"{length(outside.max(), result)}</h3>"
        f"{_plot(angle, outside, band, _DIVISION * factor / division, kind)}</figure>"
        for title, kind, (angle, outside) in zip(
            ("Before", "After"), ("before", "tool"), traces, strict=True
        )
    )
    across, up = (outcome.contours[circle.part].axes[i].upper() for i in circle.columns)
    first, last = circle.lines[[0, -1]]
    where = f"line {first}" if first == last else f"lines {first} to {last}"
    radius = f"{circle.radius * float(units['length']['factor']):.4g} {units['length']['name']}"
    return (
        f'<section class="card" id="ballbar"><h2>A circle, as a ballbar would plot it</h2>{plots}'
        f'<p class="hint">The circle of {where}, with a radius of {radius}, simulated on the '
        f"nominal machine. {across} runs to the right and {up} up. The rings are {division:g} "
        f"{units['error']['name']} apart, and the band is green. Below 0, the tool is inside the "
        "circle.</p></section>"
    )


def _circles(outcome: Outcome) -> Iterator[Circle]:
    """The worst first. They are found by shape, since CAM also writes them in arcs or lines."""
    loops = [
        (outcome.baselines[part].segment_error[segments].max(), part, list(columns), segments)
        for part, contour in enumerate(outcome.contours)
        for columns in combinations(range(len(contour.axes)), 2)
        for segments in _loops(contour, list(columns))
    ]
    for _, part, columns, segments in sorted(loops, key=lambda loop: -loop[0])[:_MOST_TRIED]:
        contour = outcome.contours[part]
        points = contour.points[segments.start : segments.stop + 1, columns]
        near = points - points[0]
        terms = np.column_stack([2 * near, np.ones(len(near))])
        centre = points[0] + np.linalg.lstsq(terms, (near**2).sum(axis=1), rcond=None)[0][:2]
        radii = np.linalg.norm(points - centre, axis=1)
        radius = float(radii.mean())
        is_large = radius >= _LEAST_RADIUS * outcome.job.machine.band
        if is_large and np.ptp(radii) < _OUT_OF_ROUND * radius:
            lines = np.unique(contour.source_line[segments])
            yield Circle(part, columns, complex(*centre), radius, lines)


def _loops(contour: Contour, columns: list[int]) -> Iterator[slice]:
    """The segments that bend steadily through most of a turn."""
    chords = np.diff(contour.points[:, columns] @ [1, 1j])
    moving = np.flatnonzero(chords)
    before, after = chords[moving[:-1]], chords[moving[1:]]
    turn = np.angle(after / before)
    bend, swept = turn / (np.abs(before) + np.abs(after)), running_total(turn)
    steady = np.abs(np.diff(bend)) < _BEND_CHANGE * np.abs(bend[1:])
    first, stop = runs(steady & (np.abs(turn[1:]) < _SHARPEST_TURN))
    for index in np.flatnonzero(np.abs(swept[stop + 1] - swept[first]) >= _LEAST_SWEEP):
        yield slice(moving[first[index]], moving[stop[index] + 1] + 1)


def _round_above(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(digit * power for digit in (1, 1.5, 2, 3, 4, 5, 7.5, 10) if digit * power >= value)


def _plot(angle: Floats, outside: Floats, band: float, scale: float, kind: str) -> str:
    """`scale` is the picture's length for one mm of deviation."""
    sector = np.arange(len(angle)) * min(_SECTORS, len(angle)) // len(angle)
    kept = np.union1d(*(largest_in_groups(sign * outside, sector) for sign in (1, -1)))
    drawn = ((_RING + scale * outside) * np.exp(-1j * angle))[kept]
    joined = np.abs(np.diff(np.unwrap(angle[kept]), prepend=np.inf)) < 2 * _SHARPEST_TURN
    trace = "".join(
        f"{'L' if line else 'M'}{at.real:.0f} {at.imag:.0f}{'' if line else 'h0'}"
        for line, at in zip(joined, drawn, strict=True)
    )
    edge = _RING + _DIVISIONS * _DIVISION
    rings = "".join(f'<circle r="{r}"/>' for r in range(2 * _RING - edge, edge + 1, _DIVISION))
    return (
        '<svg viewBox="-1000 -1000 2000 2000" role="img" aria-label="Radial deviation by angle">'
        f'<circle class="band" r="{_RING}" stroke-width="{2 * band * scale:.0f}"/>'
        f'<g>{rings}<path d="M-{edge} 0H{edge}M0 -{edge}V{edge}"/>'
        f'<circle class="path" r="{_RING}"/><path class="{kind}" d="{trace}"/></g></svg>'
    )
