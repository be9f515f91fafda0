"""Write the test motion from whose measurement `identify` fits a machine."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from precontour.calibration.sweeps import player_of
from precontour.core.arrays import Floats
from precontour.core.calibration import excitation, strokes
from precontour.core.errors import InputError, NoResultError
from precontour.core.machine import Machine
from precontour.core.reference import Rows
from precontour.gcode_io.atomic import drafting
from precontour.gcode_io.gcode.dialects import dialect_of
from precontour.gcode_io.gcode.drawing import read_relative, write_relative
from precontour.gcode_io.gcode.limits import MAX_COORDINATE
from precontour.gcode_io.lengths import parse_length
from precontour.gcode_io.machine_file.reader import read_machine
from precontour.gcode_io.tables.format import TableContext, TableFormat
from precontour.gcode_io.tables.registry import output_format
from precontour.gcode_io.text import StrPath

_TRAVELS = 0.1, 1000.0  # mm
_LONGEST_STEP = 0.01  # s
_SMALLEST = 0.02  # mm of motion, below which no encoder shows the loop
_AT_START = 1e-6  # mm
_USELESS, _LOW = 12.0, 60.0  # Hz at which a sweep ends


@dataclass(frozen=True, kw_only=True)
class Excited:
    """What `excite` returns: figures of the file as it was read back."""

    output: Path
    axes: str
    cycle_time_s: float
    travel_mm: float  # the width around the start that no axis leaves, overshoot included
    start_mm: tuple[float, ...] | None  # of a table; None for G-code, which is relative
    sweep_hz: dict[str, tuple[float, float]]  # by axis, the lowest and the highest frequency
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "outputs": [str(self.output)],
            "axes": self.axes,
            "cycle_time_s": self.cycle_time_s,
            "travel_mm": self.travel_mm,
            "start_mm": self.start_mm and list(self.start_mm),
            "sweep_hz": {axis: list(span) for axis, span in self.sweep_hz.items()},
            "warnings": list(self.warnings),
        }


def summary(result: Excited) -> Iterator[str]:
    spans = (f"{a} from {low:g} to {high:.0f} Hz" for a, (low, high) in result.sweep_hz.items())
    yield f"wrote {result.output}: {result.cycle_time_s:.1f} s, shaking {', '.join(spans)}"
    yield f"Each axis needs {result.travel_mm / 2:g} mm of free travel on both sides of its start."
    if result.start_mm is None:
        yield "The moves are relative (G91): it starts and ends wherever the machine is."
    else:
        at = " ".join(
            f"{a.upper()}{v:g}" for a, v in zip(result.axes, result.start_mm, strict=True)
        )
        yield f"The table starts and ends at {at}. Be there before you play it, or use --start."


def excite(
    machine: StrPath,
    output: StrPath,
    *,
    format: str | None = None,
    travel: float | str = 10.0,
    axes: str | None = None,
    start: Sequence[float] | None = None,
) -> Excited:
    """Write a test motion in which each axis stays in a width of `travel` around its start.

    Raises InputError or NoResultError; then nothing has been written.
    """
    model = read_machine(machine)
    axes = _axes(model, axes, machine)
    travel = parse_length(travel) if isinstance(travel, str) else travel
    if not _TRAVELS[0] <= travel <= _TRAVELS[1]:
        remedy = f"Give one from {_TRAVELS[0]:g} to {_TRAVELS[1]:g} mm"
        raise InputError(f"a travel of {travel:g} mm is of no use", remedy)
    table = output_format(format, Path(output))
    if table is None and start is not None:
        raise InputError("G-code starts wherever the machine is", "Leave out --start")
    origin = _origin(start, axes)
    with drafting(output, [machine]) as drafts:
        try:
            if table is None:
                duration, highest = _as_gcode(drafts.add(output), model, axes, travel / 2)
            else:
                duration = _as_table(drafts.add(output), table, model, axes, travel / 2, origin)
                highest = dict.fromkeys(axes, excitation.highest(model.period))
        except NoResultError as error:
            raise NoResultError(error.cause, error.remedy, machine) from None
    return Excited(
        output=Path(output),
        axes=axes,
        cycle_time_s=round(duration, 6),
        travel_mm=travel,
        start_mm=None if table is None else tuple(origin.tolist()),
        sweep_hz={name: (excitation.LOWEST, round(top, 1)) for name, top in highest.items()},
        warnings=tuple(_caveats(model, highest, table is None)),
    )


def _axes(machine: Machine, named: str | None, path: StrPath) -> str:
    wanted = set(machine.axes if named is None else named.lower().replace(",", ""))
    if not wanted or not wanted <= set(machine.axes):
        remedy = f"Use one or more of its axes, such as --axis {''.join(sorted(machine.axes))}"
        raise InputError(f"--axis {named!r} does not name axes of this machine", remedy, path)
    return "".join(sorted(wanted))


def _origin(start: Sequence[float] | None, axes: str) -> Floats:
    origin = np.zeros(len(axes)) if start is None else np.array(start, dtype=float)
    if len(origin) != len(axes) or not (np.abs(origin) <= MAX_COORDINATE).all():
        example = ",".join(["100"] * len(axes))
        remedy = f"Give it in mm, such as --start {example}"
        raise InputError(f"--start needs one position for each of {', '.join(axes)}", remedy)
    return origin


def _as_table(
    draft: Path, table: TableFormat, machine: Machine, axes: str, reach: float, origin: Floats
) -> float:
    step = machine.period
    if step > _LONGEST_STEP:
        cause = f"commands {step:g} s apart are too coarse to show a servo loop"
        raise NoResultError(cause, f"Use G-code, or a `period` of {_LONGEST_STEP:g} s or less")
    columns = [
        excitation.excitation(machine.axes[name], reach, step, place)
        for place, name in enumerate(axes)
    ]
    with draft.open("wb") as file:
        table.write(file, [Rows(axes, step, 0, origin + np.column_stack(columns))])
    chunks = list(table.read(draft, TableContext(axes, step, origin)))
    rows = np.concatenate([chunk.position for chunk in chunks])
    rows = rows[:: round(step / chunks[0].step)] - origin
    for name, command in zip(axes, rows.T, strict=True):
        _check(name, command, excitation.load(command, step, machine.axes[name], reach))
    return (len(rows) - 1) * step


def _as_gcode(
    draft: Path, machine: Machine, axes: str, reach: float
) -> tuple[float, dict[str, float]]:
    """Its duration, and the highest frequency of each axis. The axes take turns."""
    dialect = dialect_of(machine.controller)
    players = {name: player_of(machine, name) for name in axes}
    highest = {name: strokes.highest(machine.axes[name], players[name]) for name in axes}
    planned = {}
    for name, player in players.items():
        if highest[name] < _USELESS:
            cause = (
                f"axis {name} accelerates too slowly to shake: to {highest[name]:.1f} Hz at most"
            )
            raise NoResultError(cause, "State the max_acceleration that its controller is set to")
        planned[name] = strokes.excitation(machine.axes[name], player, reach)
        if not planned[name]:
            cause = f"the travel and max_following_error leave axis {name} no room for one step"
            raise NoResultError(cause, "Raise them")
    notes = [
        "precontour test motion for identify",
        "Relative moves. It ends where it starts",
        f"{' '.join(axes.upper())} each need {reach:g} mm of free travel on both sides",
        "Tool out, spindle and laser off. Record it at 100 percent feed",
    ]
    draft.write_bytes(write_relative(planned, dialect, notes))
    duration = 0.0
    for name, written in read_relative(draft, dialect).items():
        command = strokes.played(written, players[name], strokes.CHECK_STEP)
        _check(
            name, command, strokes.stroke_load(written, machine.axes[name], players[name], reach)
        )
        duration += (len(command) - 1) * strokes.CHECK_STEP
    return duration, highest


def _check(name: str, command: Floats, shares: Mapping[str, float]) -> None:
    remedy = "Try another format, a longer `period` or a larger --travel"
    if np.abs(command[[0, -2, -1]]).max() > _AT_START:
        raise NoResultError(f"as written, axis {name} would not end where it starts", remedy)
    limit = max(shares, key=shares.__getitem__)
    if not shares[limit] <= 1:
        cause = f"as written, the motion would use {shares[limit]:.0%} of {limit} on {name}"
        raise NoResultError(cause, remedy)
    if np.ptp(command) < _SMALLEST:
        cause = f"{limit} lets axis {name} move by only {np.ptp(command) * 1e3:.1f} um"
        raise NoResultError(cause, "Raise that limit, or state rough gains kp and kd")


def _caveats(machine: Machine, highest: Mapping[str, float], gcode: bool) -> Iterator[str]:
    for name, top in highest.items():
        if top < _LOW:
            needs = "more acceleration or finer steps" if gcode else "a shorter `period`"
            yield f"axis {name} is shaken only up to {top:.0f} Hz. A higher mode needs {needs}"
    unknown = [n for n in highest if not (machine.axes[n].steps_per_mm or machine.axes[n].loop)]
    if gcode and unknown:
        yield (
            f"if {', '.join(unknown)} run on steppers, state their `steps_per_mm` and write this "
            "again: the shortest strokes must be whole steps"
        )
