"""Putting the page together. The same outcome always gives the same bytes."""

import hashlib
import json
from base64 import b64encode
from importlib.resources import files
from pathlib import Path
from string import Template

from precontour.conversion.outcome import Outcome
from precontour.report import sections
from precontour.report.motion import motion_of
from precontour.report.places import worst_places
from precontour.report.toolpath import toolpath
from precontour.version import __version__

# At 13, 51 and 29 bytes each, these come to 8.8 MB in base64. That leaves 1.2 MB for the text.
_PATH_POINTS, _SAMPLES, _BASELINE_SAMPLES = 180_000, 70_000, 24_000
_SCRIPTS = ("data.js", "surface.js", "lines.js", "toolpath.js", "charts.js", "main.js")
_VISIBLY_COARSE = 0.1  # of the band


def render_report(outcome: Outcome) -> str:
    machine, result, contours = outcome.job.machine, outcome.result, outcome.contours
    band, source = machine.band, outcome.job.program.record.source.lines
    after = motion_of(contours, outcome.verdicts, machine)
    before = motion_of(contours, outcome.baselines, machine)
    places = worst_places(contours, outcome.verdicts, after, band)
    path = toolpath(contours, [place.point for place in places], band, _PATH_POINTS)
    # Only numbers and base64, so nothing in it can end its script element.
    data = {
        "band": band,
        "path": path.packed(),
        "after": after.thinned(_SAMPLES, [place.sample for place in places]).packed_in_full(band),
        "before": before.thinned(_BASELINE_SAMPLES).packed(band),
        "places": [{"at": p.at.tolist(), "time": p.time, "axes": p.axes} for p in places],
    }
    style, script = _asset("style.css"), '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    axes = sorted({axis for contour in contours for axis in contour.axes})
    coarse = (
        f"To keep this file small, the path is drawn only to within {path.accuracy * 1e3:,.0f} µm, "
        "except around the listed places."
    )
    return Template(_asset("page.html")).substitute(
        sections.messages(outcome),
        style=style,
        style_hash=_hash(style),
        script=script,
        script_hash=_hash(script),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False),
        version=__version__,
        program=sections.text(Path(outcome.job.program.name).name),
        outputs=sections.output_names(result),
        verdict=sections.verdict(result, machine),
        figures=sections.figures(result),
        coarse=coarse if path.accuracy > _VISIBLY_COARSE * band else "",
        places=sections.worst(places, source),
        acceleration_limits=sections.acceleration_limits(machine, axes),
        passed=sections.passed_through(result, source),
    )


def _asset(name: str) -> str:
    return files("precontour.report").joinpath(name).read_text("utf-8")


def _hash(content: str) -> str:
    """By which the content security policy allows this content, and no other."""
    return "sha256-" + b64encode(hashlib.sha256(content.encode()).digest()).decode()
