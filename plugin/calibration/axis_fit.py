"""Fit one axis to all of its measurements, and say what is doubtful."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from precontour.calibration.sweeps import known_sweeps
from precontour.core.calibration.identification.model import GENTLE, Method, Model
from precontour.core.calibration.identification.pieces import pieces_of
from precontour.core.calibration.identification.selection import notch
from precontour.core.calibration.identification.variation import model_of_logs
from precontour.core.calibration.measurements import Spectrum
from precontour.core.calibration.resonance.fitting import Resonances, resonances_of
from precontour.core.calibration.resonance.spectra import of_knocks, of_slow_sweep, of_spectrum
from precontour.core.calibration.resonance.sweep import sweep_at, sweeps_in
from precontour.core.calibration.spread import WIDEST, merged, with_variation
from precontour.core.errors import NoResultError
from precontour.core.machine import Axis, Machine
from precontour.gcode_io.logs.accelerometer import Shaking
from precontour.gcode_io.logs.reader import Log
from precontour.gcode_io.machine_file.caveats import compensation_remedy

_LOOPED_BACK = 1e-5  # mm
_SIDEWAYS, _FADED = 0.5, 0.7
_POOR = 0.1  # of the highest gain


@dataclass(frozen=True, eq=False)
class AxisFit:
    axis: Axis  # as it is written
    model: Model | None  # from logs of positions
    resonances: dict[str, Resonances]  # from an accelerometer, by file
    measurements: int  # the fewest that a key of `varies` rests on


def unfit(name: str, logs: Sequence[Log], machine: Machine) -> str | None:
    """Why these logs of positions have nothing to fit, if so."""
    if name not in machine.axes:
        return f"axis {name} is not in the machine file"
    if not (pieces := pieces_of((r for log in logs for r in log.recordings), name)):
        return f"axis {name} does not move for long enough between gaps in the log"
    if all(np.ptp(piece.position - piece.command) < _LOOPED_BACK for piece in pieces):
        return f"the position of axis {name} is a copy of its command, not an encoder's reading"
    return None


def fit_axis(
    name: str,
    logs: Sequence[Log],
    shakings: Sequence[Shaking],
    machine: Machine,
    method: Method,
    warn: Callable[[str], None],
) -> AxisFit:
    """The loop first, since it lies between the command and what an accelerometer records."""
    axis, model, counts = machine.axes[name], None, []
    mode_sets, doubts = [], []
    if each := [pieces for log in logs if (pieces := pieces_of(log.recordings, name))]:
        together = pieces_of((r for log in logs for r in log.recordings), name)
        model = model_of_logs(together, each, axis, machine.tolerance, method)
        seen = asdict(model.spread)
        if model.modes:
            mode_sets, doubts = [model.modes], [seen["frequency"]]
        del seen["frequency"]
        axis = replace(axis.with_measured("gains"), loop=model.loop)
        if not model.backlash:
            del seen["backlash"]
        elif machine.controller.compensates_backlash:
            cause = "its backlash would be compensated twice, since the controller does so too"
            raise NoResultError(cause, compensation_remedy(machine.controller))
        else:
            axis = replace(axis.with_measured("backlash"), backlash=model.backlash)
        axis = with_variation(axis, seen, len(each))
        counts.append(len(each))
        for doubt in _loop_doubts(model, machine.axes[name], machine.tolerance):
            warn(f"axis {name}: {doubt}")
    resonances = {s.file: _resonances(s, name, axis, machine, warn) for s in shakings}
    mode_sets += [found.modes for found in resonances.values()]
    if mode_sets:
        modes, spread = merged(mode_sets)
        spread += max(doubts + [found.doubt for found in resonances.values()])
        counts.append(len(resonances) + len(each) * len(doubts))
        axis = replace(axis.with_measured("modes"), modes=modes)
        axis = with_variation(axis, {"frequency": spread}, counts[-1])
    for key, width in asdict(axis.varies).items():
        if width > getattr(WIDEST, key):
            cause = f"its measurements differ in {key} by more than `varies` can cover"
            raise NoResultError(cause, "Make a machine file for each load or place")
    return AxisFit(axis, model, resonances, min(counts))


def _resonances(
    shaking: Shaking, name: str, axis: Axis, machine: Machine, warn: Callable[[str], None]
) -> Resonances:
    alone = shaking.axes == name
    turns, known = sorted(machine.axes if alone else shaking.axes), known_sweeps(machine, name)
    measured, place = shaking.measured, turns.index(name)
    try:
        if isinstance(measured, Spectrum):
            response = of_spectrum(measured, axis.loop)
        else:
            response = (
                of_slow_sweep(measured, axis.loop)
                or sweep_at(sweeps_in(measured, known, axis.loop), place, len(turns), alone)
                or of_knocks(measured)
            )
        found = resonances_of(response)
    except NoResultError as error:
        raise NoResultError(error.cause, error.remedy, shaking.file) from None
    for doubt in _resonance_doubts(found):
        warn(f"{shaking.file}: {doubt}")
    return found


def _resonance_doubts(found: Resonances) -> Iterator[str]:
    response, top = found.response, found.highest
    if response.drive == "unknown":
        yield "it holds no sweep, so the shares are assumed to add up to 1. `excite` writes one"
    if top < _FADED * response.frequency[-1]:
        yield f"the sensor hears little above {top:.0f} Hz, so a further mode there would not show"
    if not found.modes:
        yield f"no resonance shows up to {top:.0f} Hz"
    for mode in found.modes:
        if mode.frequency > top:
            yield f"the mode at {mode.frequency:.0f} Hz lies above the sweep, and is an estimate"
    if response.sideways > _SIDEWAYS:
        yield (
            f"the tool also shakes across the axis, {response.sideways:.0%} as hard as along it. "
            "The model has no such coupling: check the sensor's mount and the frame"
        )
    if found.misfit > _POOR:
        yield f"the modes miss the measured gain by {found.misfit:.0%} of its peak: see the plot"


def _loop_doubts(model: Model, stated: Axis, tolerance: float) -> Iterator[str]:
    limit = stated.max_acceleration
    more = "`precontour excite` writes a motion that shows more"
    if model.peak_acceleration < GENTLE * limit:
        yield f"the log reaches only {model.peak_acceleration:.0f} of {limit:g} mm/s^2. {more}"
    if model.doubt > tolerance / 4:
        yield f"loops that fit as well are {model.doubt * 1e3:.0f} um apart at its limits. {more}"
    if model.loop and (hertz := notch(model.loop)):
        yield (
            f"the loop passes almost nothing at {hertz:.0f} Hz, so sharp motion cannot be "
            "compensated. Add velocity feedforward in the drive, or remove that of acceleration"
        )
    if model.of_tool:
        shows = "rings" if model.modes else "stands still after each reversal"
        yield f"the position {shows}, so it is taken as the tool's and not the motor's"
    if model.of_tool and stated.backlash and not model.backlash:
        yield "the position shows no backlash. The stated one stays: remove it if it is gone"
