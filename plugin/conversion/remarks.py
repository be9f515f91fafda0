"""Faults in words, and what else the user should know about the machine and the result."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from precontour.conversion.job import Job
from precontour.core.checking.verdict import Fault
from precontour.core.convert.loop import Converted
from precontour.core.errors import NoResultError
from precontour.core.machine import Axis, Machine, Variation
from precontour.core.machine.flexure import crossed_gap, friction_slack, gap_slack, is_too_fast
from precontour.core.planning.limits import table_limits
from precontour.gcode_io.gcode.events import PassedThrough
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.gcode.warnings import name_lines
from precontour.result import Result

_TRIED_MASS, _TRIED_SAMPLES = 0.05, 15_000
_NOTABLY_GENTLER = 0.25  # share of an axis's acceleration
_NOTABLY_SLOWER, _WORTH_SAYING = 1.25, 1.02  # times a span's first plan, and the original
_SHOWN_SPANS = 5
_AXIS_LIMITS = {
    "max_velocity": ("moves at", "mm/s"),
    "max_acceleration": ("accelerates at", "mm/s^2"),
    "max_jerk": ("has a jerk of", "mm/s^3"),
    "max_following_error": ("lags its command by", "mm"),
}


def describe(fault: Fault) -> str:
    return _broken(fault) + (f" ({fault.variant})" if fault.variant else "")


def _broken(fault: Fault) -> str:
    value, allowed = fault.value, fault.allowed
    if fault.limit in ("tolerance", "beam"):
        off, band = f"{value * 1e3:.1f} um", f"{allowed * 1e3:.1f} um"
        if fault.limit == "beam":
            return f"the beam switches {off} from the stroke's end; the tolerance allows {band}"
        return f"the tool is {off} off the path; the tolerance allows {band}"
    if fault.limit == "feed":
        return f"the tool moves at {value:.4g} mm/s; the programmed feed is {allowed:.4g} mm/s"
    if fault.limit == "dwell":
        return f"the tool rests {value:.3f} s at the programmed power; the dwell is {allowed:g} s"
    if fault.limit == "rest":
        return f"the tool rests for {value:.3f} s; the program allows {allowed:.3f} s there"
    if fault.limit in ("line", "power"):
        return f"the file gives the {fault.limit} as {value:g} where it is {allowed:g}"
    verb, unit = _AXIS_LIMITS[fault.limit]
    return f"{fault.axis.upper()} {verb} {value:.6g} {unit}; its {fault.limit} is {allowed:g}"


def check_machine(job: Job) -> None:
    """Raises if no plan can hold on this set of machines, however slow."""
    band = job.machine.band
    slacks = {
        (name.upper(), key): slack
        for name, axis in _moving(job)
        for key, slack in (("friction", friction_slack(axis)), ("backlash", gap_slack(axis, band)))
    }
    by_axis = np.reshape(list(slacks.values()), (-1, 2)).sum(axis=1)
    if (slack := float(np.linalg.norm(by_axis))) > 0.9 * band:
        name, key = max(slacks, key=slacks.__getitem__)
        cause = (
            f"the machine varies too much for the tolerance: varies.{key} alone, most of all"
            f" on {name}, moves the tool by up to {slack * 1e3:.1f} um at any speed, and"
            f" the tolerance allows {band * 1e3:.1f} um"
        )
        remedy = f"Widen the tolerance, {'raise kp, ' * (key == 'friction')}or narrow `varies`"
        raise NoResultError(cause, remedy + " by measuring")
    if job.stay_inside and any(crossed_gap(axis, band) for _, axis in _moving(job)):
        cause = "a motor must go half of its backlash beyond the program's moves"
        raise NoResultError(cause, "Allow for that, and leave --stay-inside out")


def on_machine(job: Job) -> list[str]:
    machine, warnings = job.machine, []
    if not any(axis.loop or axis.modes or axis.backlash for axis in machine.axes.values()):
        warnings.append(
            "the machine file has no gains and no modes, so there is nothing to compensate, and"
            " only the timing can change. `precontour identify` finds them from a measurement"
        )
    for name, axis in _moving(job):
        warnings += [
            f"{name.upper()}'s mode at {mode.frequency:g} Hz is too fast for the period of"
            f" {machine.period * 1e3:g} ms: it is verified, but can be avoided only by moving"
            f" gently. A period of {0.25e3 / mode.frequency:.2g} ms or less could cancel it"
            for mode in axis.modes
            if is_too_fast(mode, machine.period)
        ]
        if axis.varies != Variation():
            steady = float(table_limits(machine, name).steady_acceleration[0])
            if steady < _NOTABLY_GENTLER * table_limits(machine.nominal, name).acceleration[0]:
                warnings.append(
                    f"`varies` of {name.upper()} is wide for a tolerance of"
                    f" {machine.band * 1e3:g} um: curves and corners get only about {steady:.3g} of"
                    f" its {axis.max_acceleration:g} mm/s^2. Widen the tolerance, or narrow"
                    " `varies` by measuring"
                )
    return warnings


def on_mass(job: Job, error_on: Callable[[Machine, int], tuple[float, bool]]) -> list[str]:
    """For a machine that is taken as exact: what a little more or less mass would do."""
    machine, axes = job.machine, [axis for _, axis in _moving(job)]
    if any(axis.varies != Variation() for axis in axes):
        return []
    if not any(axis.loop or axis.modes for axis in axes):
        return []
    # A mode's frequency falls with the root of the mass on it.
    loaded = machine.varied(Variation(mass=_TRIED_MASS, frequency=_TRIED_MASS / 2))
    error, whole = error_on(loaded, _TRIED_SAMPLES)
    extent = "" if whole else " on the part that was tried"
    advice = ". State `varies` to plan for that." if error > machine.band else ", which holds."
    return [
        f"The machine is taken as exact. With {_TRIED_MASS:.0%} more or less mass the error would"
        f" be {error * 1e3:.1f} um{extent}" + advice
    ]


def on_time(result: Result) -> list[str]:
    """What the accuracy has cost, as simulated."""
    if (ratio := result.cycle_time_s / max(result.baseline.cycle_time_s, 1e-9)) < _WORTH_SAYING:
        return []
    return [
        f"Holding the tolerance in G-code takes {ratio - 1:.0%} longer than the original."
        " `precontour advise` compares that with a table, and with the controller's own settings."
    ]


def on_repair(done: Converted) -> list[str]:
    warnings, spans = [], done.unsolved_lines
    if spans:
        shown = ", ".join(f"{a}" if a == b else f"{a} to {b}" for a, b in spans[:_SHOWN_SPANS])
        more = f" and {len(spans) - _SHOWN_SPANS} more places" * (len(spans) > _SHOWN_SPANS)
        warnings.append(
            f"the solver failed on lines {shown}{more}: a slower plan is used there, and verified"
        )
    if done.cause and done.slowing >= _NOTABLY_SLOWER:
        warnings.append(
            f"a part of the result takes {done.slowing - 1:.0%} longer than first planned: at full"
            f" speed, on line {done.cause.line}, {describe(done.cause)}"
        )
    return warnings


def on_starts(from_rest: Sequence[Span], lit: Sequence[Span]) -> tuple[list[str], list[str]]:
    """A note and a warning on the cuts that are verified as if the machine were at rest."""

    def lines(cuts: Sequence[Span]) -> str:
        firsts = dict.fromkeys(cut.source_span[0] for cut in cuts)
        return name_lines([PassedThrough(line, line, "") for line in firsts])

    note = (
        "The machine is taken to be at rest before {}, which is kept: the move before starts from"
        " an unknown place. --rewrite-all lets it settle first."
    )
    warning = (
        "{}: a beam or torch may be on, so no dwell lets the servos settle after the move before."
        " As in the original, what is left of that move adds to the error as the cut starts, and"
        " is not verified"
    )
    notes = [note.format(lines(from_rest))] if from_rest else []
    return notes, [warning.format(lines(lit))] if lit else []


def _moving(job: Job) -> Iterator[tuple[str, Axis]]:
    used = job.program.record.axes
    return ((name, axis) for name, axis in job.machine.axes.items() if name in used)
