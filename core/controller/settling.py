"""After a rapid, which nothing compensates: taking up gaps, and how long the machine rings."""

from dataclasses import replace
from typing import Any

import numpy as np

from precontour.core.arrays import Floats
from precontour.core.controller.planners import Moves, PlannerModel
from precontour.core.controller.planners.motion import SERVO_STEP
from precontour.core.machine import Axis, Machine
from precontour.core.machine.carriage import Carriage, axis_memory
from precontour.core.machine.dynamics import respond
from precontour.core.machine.flexure import crossed_gap
from precontour.core.machine.model import FRICTION_SPEED

_STEP = 0.001  # s
_LONGEST = 60.0  # s
_INSIDE, _SETTLED = 0.7, 0.2  # shares of the band


def unsettled(machine: Machine, axes: str) -> Floats:
    """(2, n) time since a rapid ended, and the most that any machine's tool is still off then."""
    own = [replace(machine.axes[axis], backlash=0.0) for axis in axes]
    time = np.arange(0, min(max(axis_memory(a) + _creeping(a) for a in own) + 0.5, _LONGEST), _STEP)
    squares = np.zeros(len(time))
    for axis, acceleration in zip(own, machine.planner_acceleration(axes), strict=True):
        # The hardest rapids: up to full speed and at once down again, or in step with a mode.
        longest = min(axis.max_velocity / acceleration, 1.0)
        ramps = {longest, *(min(0.5 / mode.frequency, longest) for mode in axis.modes)}
        squares += (
            np.max([_left(axis, acceleration, ramp, len(time)) for ramp in ramps], axis=0) ** 2
        )
    return np.stack([time, np.sqrt(squares)])


def _creeping(axis: Axis) -> float:
    """Seconds for which friction still holds the motor back: three of its time constants."""
    return 3 * abs(axis.loop.friction) / (axis.loop.kp * FRICTION_SPEED) if axis.loop else 0.0


def _left(axis: Axis, acceleration: float, ramp: float, count: int) -> Floats:
    braking = acceleration * np.arange(-ramp, 0, _STEP) ** 2 / 2
    rapid = np.concatenate([braking[::-1] - 2 * braking[0], -braking, np.zeros(count)])
    tools = Carriage(axis, _STEP, 1, rapid[0]).advance(rapid[1:]).tools[:, -count:]
    left: Floats = np.maximum.accumulate(np.abs(tools - axis.standing_error).max(axis=0)[::-1])
    return left[::-1]


def taking_up(axes: str, start: Floats, reach: Floats, pause: float, **told: Any) -> Moves:
    """Rapids to either side of a point and back. Servos `pause` on each, and go over it twice."""
    sides = [0, 1, -1, *[1] * (pause > 0), 0]
    wait = np.append(0, np.full(len(sides) - 2, pause))
    told |= {"rapid": True, "from_rest": True, "rounding": 0.0, "wait": wait}
    return Moves.of(axes, start + np.outer(sides, reach), np.arange(len(sides)), **told)


def reach_of(machine: Machine, axes: str, planner: PlannerModel) -> Floats:
    """With which those put each carriage on the point. A servo that overshoots needs less."""
    own = [machine.axes[axis] for axis in axes]
    reach = half = np.array([crossed_gap(axis, machine.band) / 2 for axis in own])
    for _ in range(2 * (half.any() and any(axis.loop for axis in own))):
        moves = taking_up(axes, 0 * half, reach, min(max(map(axis_memory, own)), 1.0))
        command = np.vstack([rows.position for rows in planner.rows(moves, every_row=True)])
        pairs = zip(own, command.T, strict=True)
        peak = [
            -respond(a.loop, column, SERVO_STEP).min() + a.standing_error for a, column in pairs
        ]
        reach = np.minimum(reach * half / np.maximum(peak, 1e-9), half)
    return reach


def settling_time(left: Floats, band: float, run_in: float) -> float:
    """The wait after which what `unsettled` gives is in the band, and small after the run-in."""
    time, error = left
    inside, small = (
        float(time[np.argmax(np.append(error[:-1] <= share * band, True))])
        for share in (_INSIDE, _SETTLED)
    )
    return max(inside, small - run_in)
