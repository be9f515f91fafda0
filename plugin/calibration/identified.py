"""What `identify` tells of its fit, and what the new file gains on a small star."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from precontour.api import optimize
from precontour.calibration.axis_fit import AxisFit
from precontour.core.machine import Machine
from precontour.gcode_io.atomic import scratch_folder

_DRIVES = {
    "excite": "the sweep from `excite`",
    "klipper": "a sweep whose acceleration is taken to grow with frequency, as Klipper's does",
    "unknown": "no sweep",
}
_FASTEST = 100.0  # mm/s
_RADIUS_TIME = 0.08  # s at the feed, so that a slow machine does not take long
_INNER = 0.382  # of the radius, in a regular star


@dataclass(frozen=True, kw_only=True)
class Identified:
    """What `identify` returns."""

    output: Path
    plot: Path | None
    machine: Machine  # as it was written
    axes: dict[str, dict[str, Any]]  # the figures of each fitted axis, as in `--json`
    sample: dict[str, Any] | None
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "outputs": [str(self.output)],
            "plot": self.plot and str(self.plot),
            "margin_mm": self.machine.margin,
            "axes": self.axes,
            "sample": self.sample,
            "warnings": list(self.warnings),
        }


def axis_figures(fit: AxisFit) -> dict[str, Any]:
    model, axis = fit.model, fit.axis
    paper = model and {
        "kp": model.paper_loop.kp,
        "kd": model.paper_loop.kd,
        "rms_error_mm": model.paper_rms_error,
    }
    return {
        "model": axis.loop and asdict(axis.loop),
        "modes": [asdict(mode) for mode in axis.modes],
        "backlash": axis.backlash,
        "varies": asdict(axis.varies),
        "of_tool": model and model.of_tool,
        "measurements": fit.measurements,
        "rms_error_mm": model and model.rms_error,
        "peak_error_mm": model and model.peak_error,
        "no_model_rms_error_mm": model and model.following_rms,
        "paper": paper,
        "accelerometer": [
            {
                "file": file,
                "drive": found.response.drive,
                "range_hz": [
                    round(float(f), 1) for f in (found.response.frequency[0], found.highest)
                ],
                "misfit": found.misfit,
            }
            for file, found in fit.resonances.items()
        ],
    }


def summary(result: Identified) -> Iterator[str]:
    for name, figures in result.axes.items():
        first, *rest = _axis_lines(figures)
        yield f"axis {name}: {first}"
        yield from (f"  {line}" for line in rest)
    yield f"wrote {result.output} with margin = {result.machine.margin:g} mm"
    if result.plot:
        yield f"drew the measurements, the model and its set in {result.plot}"
    if sample := result.sample:
        before, after = (
            f"{run['max_error_mm'] * 1e3:.1f} um in {run['cycle_time_s']:.2f} s"
            for run in (sample["baseline"], sample)
        )
        form = "a table" if sample["format"] == "pt" else "G-code"
        yield f"A sample star on this model, at worst: {before} as programmed, {after} as {form}."


def _axis_lines(figures: dict[str, Any]) -> Iterator[str]:
    if gains := figures["model"]:
        yield ", ".join(f"{name} = {value:.7g}" for name, value in gains.items() if value)
    elif not figures["modes"]:
        yield "follows as closely as the measurements can show, so no gains and no modes"
    for mode in figures["modes"]:
        yield "mode at {frequency:g} Hz, damping {damping:g}, share {share:g}".format(**mode)
    if figures["backlash"]:
        yield f"backlash = {figures['backlash']:g} mm"
    if figures["of_tool"] is False:
        yield (
            "If this is the motor's encoder, it cannot show backlash, bending or ringing beyond "
            "the motor. Nor does the margin cover them."
        )
    if paper := figures["paper"]:
        error = paper["rms_error_mm"]
        yield (
            f"RMS error on held-out data: {figures['rms_error_mm'] * 1e3:.2f} um "
            f"(peak {figures['peak_error_mm'] * 1e3:.2f} um); the paper's least squares: "
            f"{'unstable' if error is None else f'{error * 1e3:.2f} um'}; "
            f"no model: {figures['no_model_rms_error_mm'] * 1e3:.1f} um"
        )
    for file in figures["accelerometer"]:
        yield f"{file['file']}: {_DRIVES[file['drive']]}; misfit {file['misfit']:.1%} of the peak"
    widths = [
        f"{key} {width * 1e3:g} ms" if key == "delay" else f"{key} {width * 100:g}%"
        for key, width in figures["varies"].items()
        if width
    ]
    count = figures["measurements"]
    basis = f"over {count} measurements" if count > 1 else "no less than the default for one file"
    if widths:
        yield f"varies by {', '.join(widths)}: {basis}"


def sample_gain(machine: Machine, fitted: str) -> dict[str, Any]:
    """As G-code if the machine names its controller, and else as a table."""
    axes = "".join(dict.fromkeys(fitted + "".join(machine.axes)))[:2]
    with scratch_folder() as folder:
        name = "star.nc" if machine.controller.kind else "star.csv"
        result = optimize(_star(machine, axes), Path(folder, name), machine)
    before = result.baseline
    return {
        "format": "gcode" if machine.controller.kind else "pt",
        "cycle_time_s": result.cycle_time_s,
        "max_error_mm": result.max_error_mm,
        "baseline": {"cycle_time_s": before.cycle_time_s, "max_error_mm": before.max_error_mm},
    }


def _star(machine: Machine, axes: str) -> Iterator[str]:
    """On a single axis, its shadow."""
    feed = min(_FASTEST, float(machine.limit("max_velocity", axes).min()))
    yield f"G21 G90 G94 G17 G40 F{feed * 60:.1f}"
    for corner in range(11):
        radius = max(1.0, feed * _RADIUS_TIME) * (_INNER if corner % 2 else 1.0)
        point = (radius * turn(corner * math.pi / 5) for turn in (math.cos, math.sin))
        words = (f"{axis.upper()}{value:.4f}" for axis, value in zip(axes, point, strict=False))
        yield f"G{min(corner, 1)} {' '.join(words)}"
    yield "M2"
