"""Fit a machine to its measurements, and write it into a copy of its machine file."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from precontour.calibration.axis_fit import AxisFit, fit_axis, unfit
from precontour.calibration.fitted_file import write_fitted
from precontour.calibration.identified import Identified, axis_figures, sample_gain
from precontour.calibration.remarks import Remarks
from precontour.core.calibration.identification.evidence import RECORD_INSTEAD
from precontour.core.calibration.identification.model import Method
from precontour.core.errors import InputError, NoResultError, PrecontourError
from precontour.core.machine import Machine
from precontour.gcode_io.atomic import drafting
from precontour.gcode_io.logs.accelerometer import Shaking
from precontour.gcode_io.logs.options import LogOptions
from precontour.gcode_io.logs.reader import Log, read_measurements
from precontour.gcode_io.machine_file.reader import read_machine
from precontour.gcode_io.text import StrPath
from precontour.workers import one_thread

# Shares of the tolerance. A job asks more of the loop than most logs do, so some is always kept.
_RESERVE = 0.025
_UNSEEN = 0.05  # an accelerometer shows no error in position, and `varies` has no key for damping
_MOST_MARGIN, _LARGE_MARGIN = 0.9, 0.5
_PICTURES = (".png", ".svg", ".pdf")


def identify(
    logs: StrPath | Sequence[StrPath],
    machine: StrPath,
    output: StrPath,
    *,
    options: LogOptions | None = None,
    method: Method = "simulation",
    plot: StrPath | None = None,
    sample: bool = False,
    warn: Callable[[str], None] | None = None,
) -> Identified:
    """Write a copy of the machine file with the loops, modes and variation that were measured.

    Raises InputError or NoResultError; then nothing has been written.
    """
    paths = [logs] if isinstance(logs, str | PathLike) else list(dict.fromkeys(logs))
    picture, remarks = Path(plot) if plot else None, Remarks(warn)
    _check_request(paths, Path(output), picture, method)
    with drafting(output, [machine, *paths]) as drafts, one_thread():
        stated = read_machine(machine)
        fits = _fits(paths, stated, options or LogOptions(), method, remarks)
        axes = {**stated.axes, **{name: fit.axis for name, fit in fits.items()}}
        fitted = replace(stated, axes=axes, margin=_margin(fits, stated, machine, remarks))
        write_fitted(drafts.add(output), machine, fitted)
        if picture:
            from precontour.calibration.identification_plot import draw

            draw(fits, drafts.add(picture), picture.suffix.lower().lstrip("."))
        gain = _sample(fitted, "".join(fits), remarks) if sample else None
    return Identified(
        output=Path(output),
        plot=picture,
        machine=fitted,
        axes={name: axis_figures(fit) for name, fit in fits.items()},
        sample=gain,
        warnings=remarks.made,
    )


def _check_request(paths: Sequence[StrPath], output: Path, plot: Path | None, method: str) -> None:
    if not paths:
        raise InputError("there is nothing to fit", "Name one or more logs")
    if method not in get_args(Method):
        raise InputError(f"unknown method {method!r}", "Use simulation or paper")
    if plot and plot.resolve() == output.resolve():
        raise InputError("the plot and the machine file have one name", "Change --plot", plot)
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError("cannot draw in that format", "End the name in .png, .svg or .pdf", plot)


def _fits(
    paths: Sequence[StrPath], machine: Machine, options: LogOptions, method: Method, warn: Remarks
) -> dict[str, AxisFit]:
    read = [each for path in paths for each in read_measurements(path, machine, options)]
    for note in (note for each in read for note in each.notes):
        warn(note)
    logs = [each for each in read if isinstance(each, Log)]
    shakings = [each for each in read if isinstance(each, Shaking)]
    files = ", ".join(map(str, paths))
    logged, shaken = ({axis for file in kind for axis in file.axes} for kind in (logs, shakings))
    # A log may hold more axes than the machine file.
    needed = shaken if shaken or logged & set(machine.axes) else logged
    if missing := needed - set(machine.axes):
        remedy = f"Add [axis.{min(missing)}] with its limits to the machine file"
        raise InputError(f"the machine has no axis {' or '.join(sorted(missing))}", remedy, files)
    idle = {name: why for name in sorted(logged) if (why := unfit(name, logs, machine))}
    names = sorted(logged - set(idle) | shaken)
    if not names:
        raise NoResultError("; ".join(idle.values()), RECORD_INSTEAD, files)
    for why in idle.values():
        warn(f"{why}, so its gains are left as they were")
    fits = {}
    for name in names:
        own = [shaking for shaking in shakings if name in shaking.axes]
        try:
            fits[name] = fit_axis(name, [] if name in idle else logs, own, machine, method, warn)
        except NoResultError as error:
            others = ". To fit other axes alone, name them with --axis" if len(names) > 1 else ""
            cause = f"axis {name}: {error.cause}"
            raise NoResultError(cause, error.remedy + others, error.file or files) from None
    return fits


def _margin(fits: Mapping[str, AxisFit], machine: Machine, path: StrPath, warn: Remarks) -> float:
    models = {name: fit.model for name, fit in fits.items() if fit.model}
    peak = math.hypot(*(model.worst_miss for model in models.values()))
    reserve = _UNSEEN if any(fit.resonances for fit in fits.values()) else _RESERVE
    margin = math.ceil(round((peak + reserve * machine.tolerance) * 1e5, 6)) / 1e5
    cause = (
        f"the model may be off by {peak * 1e3:.1f} um in a long job, so its margin takes "
        f"{margin / machine.tolerance:.0%} of the tolerance of {machine.tolerance * 1e3:g} um"
    )
    if margin > _MOST_MARGIN * machine.tolerance:
        remedy = f"Raise `tolerance` to {2 * margin:.2g} or more, or find what the model misses"
        raise NoResultError(
            cause, f"{remedy}: swapped columns, stiction, saturation, a coarse encoder", path
        )
    if margin > _LARGE_MARGIN * machine.tolerance:
        warn(f"{cause}. Jobs will be planned in the rest, and be slower at corners")
    # The old margin may have come from something that these measurements say nothing about.
    renewed = {name for name, model in models.items() if model.modes or not fits[name].axis.modes}
    others = any(a.loop or a.modes for name, a in machine.axes.items() if name not in renewed)
    return max(margin, machine.margin) if others or not models else margin


def _sample(machine: Machine, fitted: str, warn: Remarks) -> dict[str, Any] | None:
    try:
        return sample_gain(machine, fitted)
    except PrecontourError as error:
        warn(f"a sample star cannot be converted with the new file: {error.cause}. {error.remedy}")
        return None
