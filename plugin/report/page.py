"""Putting the page together. The same outcome always gives the same bytes."""

import hashlib
import json
from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from precontour.conversion.outcome import Outcome
from precontour.core.arrays import running_total
from precontour.core.checking.verdict import Verdict
from precontour.report import sections, wording
from precontour.report.ballbar import ballbar
from precontour.report.motion import Motion, motion_of
from precontour.report.places import Place, worst_places
from precontour.report.toolpath import toolpath
from precontour.version import __version__

# At 13, 51 and 29 bytes each, these come to 8.8 MB in base64. That leaves 1.2 MB for the text.
_PATH_POINTS, _SAMPLES, _BASELINE_SAMPLES = 180_000, 70_000, 24_000
_VARYING_SAMPLES = 54_000  # of 65 bytes
_SCRIPTS = ("data.js", "surface.js", "lines.js", "toolpath.js", "charts.js", "main.js")
_VISIBLY_COARSE = 0.1  # of the band
_OTHER_VIEW = (
    "The controller was also played as an ideal one, which is not drawn. The worst errors at the"
    " top of the page cover both, and so are larger than those here."
)


def render_report(outcome: Outcome) -> str:
    program, machine, result = outcome.job.program, outcome.job.machine, outcome.result
    source = program.record.user_lines
    drawings, script = _drawings(outcome, source) if result.optimized_share else ("", "")
    style = asset("style.css")
    return Template(asset("page.html")).substitute(
        sections.messages(outcome),
        style=style,
        style_hash=content_hash(style),
        script=script,
        script_hash=content_hash(script),
        version=__version__,
        program=sections.text(Path(program.name).name),
        outputs=sections.output_names(result),
        verdict=sections.verdict(result, machine),
        figures=sections.figures(result) if result.optimized_share else "",
        needs=sections.before_running(result, outcome.overridden),
        drawings=drawings,
        passed=sections.passed_through(result, source),
    )


def _drawings(outcome: Outcome, source: Sequence[str]) -> tuple[str, str]:
    """Their HTML, and the script that draws them."""
    machine, result, contours = outcome.job.machine, outcome.result, outcome.contours
    band, varies, units = machine.band, wording.varies(result), sections.units_of(result)
    after, places = _run(outcome, outcome.verdicts, result.cycle_time_s)
    before, places_before = _run(outcome, outcome.baselines, result.baseline.cycle_time_s)
    path = toolpath(contours, [place.point for place in places], band, _PATH_POINTS, outcome.kept)
    after = after.thinned(_VARYING_SAMPLES if varies else _SAMPLES, [p.sample for p in places])
    # Only numbers, our own words and base64, so nothing in it can end its script element.
    data = {
        "band": band,
        "units": units,
        "path": path.packed(),
        "after": after.packed_in_full(band) | (after.packed_variation() if varies else {}),
        "before": before.thinned(_BASELINE_SAMPLES).packed(band),
        "cycleTime": {"after": result.cycle_time_s, "before": result.baseline.cycle_time_s},
        "places": [place.packed() for place in places],
        "worstBefore": places_before[0].packed(),
    }
    coarse = (
        "To keep this file small, the path is drawn only to within "
        f"{sections.length(path.accuracy, result)}, except around the listed places."
    )
    figures = (places, result), (places_before, result.baseline)
    is_worse_elsewhere = any(own[0].error < 0.99 * of.max_error_mm for own, of in figures)
    axes = sorted({axis for contour in contours for axis in contour.axes})
    html = Template(asset("drawings.html")).substitute(
        {f"{kind}_unit": unit["name"] for kind, unit in units.items()},
        data=json.dumps(data, separators=(",", ":"), allow_nan=False),
        coarse=coarse if path.accuracy > _VISIBLY_COARSE * band else "",
        other_view=_OTHER_VIEW * is_worse_elsewhere,
        places=sections.worst(places, source, result),
        acceleration_limits=sections.acceleration_limits(machine, axes, result),
        ballbar=ballbar(outcome),
        if_varying="" if varies else "hidden",
        if_kept="" if result.kept_share else "hidden",
    )
    return html, '"use strict";\n' + "\n".join(map(asset, _SCRIPTS))


def _run(
    outcome: Outcome, verdicts: Sequence[Verdict], cycle_time: float
) -> tuple[Motion, list[Place]]:
    machine, contours = outcome.job.machine, outcome.contours
    starts = running_total(np.array([verdict.duration for verdict in verdicts]))
    starts[-1] = max(cycle_time, starts[-2])
    motion = motion_of(contours, verdicts, starts, machine)
    return motion, worst_places(contours, verdicts, motion, machine.band)


def asset(name: str) -> str:
    return files("precontour.report").joinpath(name).read_text("utf-8")


def content_hash(content: str) -> str:
    """By which the content security policy allows this content, and no other."""
    return "sha256-" + b64encode(hashlib.sha256(content.encode()).digest()).decode()
