"""Draw what was measured, what the model says, and the set of machines around it."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from precontour.calibration.axis_fit import AxisFit
from precontour.core.arrays import Floats, runs
from precontour.core.calibration.identification.model import Model
from precontour.core.calibration.identification.pieces import fitted_in, held_out_in
from precontour.core.calibration.identification.prediction import measured_gain
from precontour.core.calibration.modal import gain_of, loop_gain
from precontour.core.machine import Axis
from precontour.core.machine.variants import variants_of
from precontour.gcode_io.text import printable

_MODEL, _SET = "tab:blue", "#cfe2f3"
_MEASURED = ("0.2", "tab:orange", "tab:green", "tab:purple", "tab:brown", "tab:pink")


def draw(fits: Mapping[str, AxisFit], draft: Path, form: str) -> None:
    count = sum(bool(fit.model) + bool(fit.resonances) for fit in fits.values())
    figure = Figure(figsize=(12, 4.2 * count), layout="constrained")
    rows = iter(figure.subfigures(count, squeeze=False).ravel())
    for name, fit in fits.items():
        if fit.model:
            _draw_log(next(rows), name, fit.model, fit.axis)
        if fit.resonances:
            _draw_resonances(next(rows).subplots(), name, fit)
    figure.savefig(draft, format=form, dpi=110)


def _draw_resonances(panel: Axes, name: str, fit: AxisFit) -> None:
    for index, (file, found) in enumerate(fit.resonances.items()):
        label = f"measured: {printable(Path(file).name)}".replace("$", r"\$")
        colour = _MEASURED[index % len(_MEASURED)]
        panel.plot(found.response.frequency, found.measured, color=colour, lw=1, label=label)
    frequency = np.linspace(panel.dataLim.xmin, panel.dataLim.xmax, 600)
    _draw_set(panel, frequency, (gain_of(m, frequency) for m in variants_of(fit.axis).modes))
    modes = ", ".join(f"{mode.frequency:.1f} Hz" for mode in fit.axis.modes) or "none"
    panel.set_title(f"Axis {name}, modes: {modes}", loc="left")
    panel.set(ylabel="gain from motor to tool")


def _draw_set(panel: Axes, frequency: Floats, gains: Iterable[ArrayLike]) -> None:
    """The nominal gain comes first."""
    sizes = np.array([np.abs(gain) for gain in gains])
    panel.plot(frequency, sizes[0], color=_MODEL, lw=1.6, label="model")
    panel.fill_between(frequency, sizes.min(0), sizes.max(0), color=_SET, label="set (varies)")
    panel.set(xlabel="frequency (Hz)", yscale="log", xlim=tuple(frequency[[0, -1]]))
    panel.set_ylim(max(sizes.min() / 1.5, sizes.max() / 300), sizes.max() * 1.5)
    panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.yaxis.set_minor_formatter(NullFormatter())
    panel.grid(color="0.92")
    panel.set_axisbelow(True)
    panel.legend(frameon=False)


def _draw_log(row: SubFigure, name: str, model: Model, axis: Axis) -> None:
    layout = row.add_gridspec(2, 2, width_ratios=[2, 1], height_ratios=[2, 1])
    above, below, beside = (
        row.add_subplot(at) for at in (layout[0, 0], layout[1, 0], layout[:, 1])
    )
    _draw_times(above, below, model)
    above.set_title(f"Axis {name}: {model.rms_error * 1e3:.2f} µm RMS on held-out data", loc="left")
    frequency, measured = measured_gain(model.pieces)
    beside.plot(frequency, measured, ".", color=_MEASURED[0], ms=4, label="measured", zorder=3)
    variants = variants_of(axis)
    frequency = np.linspace(0, max(frequency.max(initial=0), 20), 400)
    gains = (
        loop_gain(drive.loop, frequency) * gain_of(modes, frequency)
        for drive in variants.drives
        for modes in (variants.modes if model.modes else [()])
    )
    _draw_set(beside, frequency, gains)
    beside.set(ylabel="gain from command to position")


def _draw_times(above: Axes, below: Axes, model: Model) -> None:
    pieces = model.pieces
    time = np.cumsum(np.concatenate([np.full(len(piece.command), piece.step) for piece in pieces]))
    held_out = held_out_in(pieces)
    used = held_out | fitted_in(pieces)
    # Position and command would hide each other at the scale of the travel.
    measured = np.concatenate([piece.command - piece.position for piece in pieces]) * 1e3
    error = np.where(used, model.errors * 1e3, np.nan)
    above.plot(time, measured, color="0.6", linewidth=2.2, label="measured")
    above.plot(time, measured + error, color=_MODEL, linewidth=0.8, label="model")
    above.set(ylabel="command − position (µm)", xlim=(0, time[-1]))
    below.sharex(above)
    below.plot(time, error, color="tab:red", linewidth=0.6)
    below.set(ylabel="model error (µm)", xlabel="time in the stretches used (s)")
    for panel in (above, below):
        for index, (start, stop) in enumerate(zip(*runs(held_out), strict=True)):
            label = None if index else "held out"
            panel.axvspan(time[start], time[stop - 1], color="#fdf0cf", zorder=0, label=label)
    above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)
