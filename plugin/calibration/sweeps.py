"""The sweeps that `excite` writes for an axis. No command is logged beside an accelerometer, so
`identify` works them out again.
"""

import numpy as np

from precontour.core.calibration import excitation, strokes
from precontour.core.calibration.identification.backlash import contacts_of
from precontour.core.calibration.resonance.sweep import COMMAND_STEP, KnownSweep
from precontour.core.machine import Machine
from precontour.gcode_io.gcode.dialects import dialect_of

_LINUXCNC_TICK = 0.001  # s; it starts a move from rest only on a servo period
_FINEST = 0.001  # mm; a stroke of less would not move any axis


def player_of(machine: Machine, name: str) -> strokes.Player:
    dialect, steps = dialect_of(machine.controller), machine.axes[name].steps_per_mm
    step = 1 / steps if steps else dialect.resolution(inch=False)
    return strokes.Player(
        acceleration=float(machine.planner_acceleration(name)[0]),
        shortest=dialect.block_time,
        grid=step * max(1, round(_FINEST / step)),
        tick=_LINUXCNC_TICK if dialect.name == "linuxcnc" else 0.0,
    )


def known_sweeps(machine: Machine, name: str) -> list[KnownSweep]:
    """That of a table, and that of G-code."""
    axis, player, period = machine.axes[name], player_of(machine, name), machine.period
    rows = excitation.sweep(axis, period)
    command = np.interp(
        np.arange(0, len(rows) - 1, COMMAND_STEP / period), np.arange(len(rows)), rows
    )
    sweeps = [KnownSweep(command, excitation.highest(period), excitation.LOWEST)]
    top = strokes.highest(axis, player)
    if top > excitation.LOWEST and (own := strokes.sweep(axis, player)):
        command = strokes.played(own, player, COMMAND_STEP)
        if axis.steps_per_mm:
            command = np.round(command * axis.steps_per_mm) / axis.steps_per_mm
        if gap := axis.backlash:
            command = contacts_of(command, gap, 0.0).carriage(command, gap, 0.0)
        sweeps.append(KnownSweep(command, excitation.LOWEST, top))
    return sweeps
