"""Refusing at once a job that would run for hours or fill the disk. docs/commands.md has these."""

import math

import numpy as np

from precontour.conversion.job import Job
from precontour.core.errors import InputError, NoResultError
from precontour.core.machine import Axis, Machine
from precontour.core.machine.model import FRICTION_SPEED
from precontour.gcode_io.gcode.events import Kind

MAX_ROWS = 50_000_000  # of all tables together
MAX_DWELL = 3600.0  # s, in a table
# No real axis is beyond these: its machine file has a wrong unit.
MAX_SLOWDOWN = 100  # times the time that the cuts take at their feed, or at _MODEST_SPEED if less
MAX_RUN_UP = 10.0  # s to reach the feed, or _MODEST_SPEED if less
MAX_LAG = 5.0  # s by which a loop trails or leads its command
MAX_RATE = 2e5  # 1/s at which a loop reacts; the simulation takes as many steps
MAX_RINGING = 20.0  # s in which a loop's swing falls to 1/e, for G-code; a table can cancel it
LEAST_BAND = 2e-4  # mm, for G-code: around the path, and around the command

_MODEST_SPEED = 10.0  # mm/s
_UNITS = "Check that the machine file is in mm and s"


def check_size(job: Job, for_table: bool) -> None:
    track, machine = job.program.record.track, job.machine
    planned = ~np.isnan(track.feed) if for_table else track.cutting
    travel = np.abs(np.nan_to_num(np.diff(track.points, axis=0)[planned]))
    length, feed = track.lengths[planned], track.feed[planned]
    modest = np.minimum(feed, _MODEST_SPEED)
    seconds = np.zeros(len(feed)) if job.ignore_feed else length / feed
    for name, moves in zip("xyz", travel.T, strict=True):
        if (axis := machine.axes.get(name)) and moves.any():
            if cause := _absurd(axis, moves.sum(), (length / modest).sum(), modest.max()):
                raise InputError(f"{name.upper()} {cause}", _UNITS, job.program.name)
            if not for_table:
                _check_for_gcode(name, axis, job.program.name)
            seconds = np.maximum(seconds, moves / axis.max_velocity)
    if for_table:
        _check_rows(job, float(seconds.sum()))
    elif machine.band < LEAST_BAND:
        cause = (
            f"the tolerance less the margin is {machine.band * 1e3:.2g} um, and G-code needs "
            f"{LEAST_BAND * 1e3:g} um or more"
        )
        raise NoResultError(cause, "Write a table instead, or widen the tolerance")


def check_loops(machine: Machine) -> None:
    for name, axis in machine.axes.items():
        if loop := axis.loop:
            rate = loop.kd + math.sqrt(loop.kp) + loop.friction / FRICTION_SPEED
            if rate > MAX_RATE:
                cause = (
                    f"the loop of {name.upper()} is too stiff to simulate: kd + sqrt(kp) + "
                    f"friction / {FRICTION_SPEED} is {rate:.3g}, and the limit is {MAX_RATE:g}"
                )
                raise InputError(cause, _UNITS)
            if (lag := abs(loop.kv) / loop.kp) > MAX_LAG:
                cause = (
                    f"the loop of {name.upper()} is kv / kp = {lag:.3g} s away from its command, "
                    f"and the limit is {MAX_LAG:g} s"
                )
                raise InputError(cause, _UNITS)


def _absurd(axis: Axis, travel: float, seconds: float, speed: float) -> str:
    """Why the axis cannot go that far in about this time, or reach this speed. Else empty."""
    if (least := travel / axis.max_velocity) > MAX_SLOWDOWN * seconds:
        return (
            f"needs {_time(least)} for this job at its max_velocity of {axis.max_velocity:g} mm/s, "
            f"over {MAX_SLOWDOWN} times what the feed asks for"
        )
    speed = min(speed, axis.max_velocity)
    for key, run_up in (
        ("max_acceleration", speed / axis.max_acceleration),
        ("max_jerk", 2 * math.sqrt(speed / axis.max_jerk)),
    ):
        if run_up > MAX_RUN_UP:
            return (
                f"needs {_time(run_up)} to reach {speed:.3g} mm/s at its {key} of "
                f"{getattr(axis, key):g}, and the limit is {_time(MAX_RUN_UP)}"
            )
    return ""


def _check_for_gcode(name: str, axis: Axis, program: str) -> None:
    if not axis.loop:
        return
    swings = [pole for pole in np.roots(axis.loop.denominator) if pole.imag]
    if (ringing := max((1 / max(-p.real, 1e-12) for p in swings), default=0)) > MAX_RINGING:
        cause = (
            f"the loop of {name.upper()} is all but unstable: its swing takes "
            f"{_time(ringing)} to fall to a third, and G-code allows {_time(MAX_RINGING)}"
        )
        raise InputError(cause, "Check kd and ki, or write a table", program)
    if axis.max_following_error < LEAST_BAND:
        cause = (
            f"the max_following_error of {name.upper()} is {axis.max_following_error:g} mm, and "
            f"G-code needs {LEAST_BAND:g} mm or more"
        )
        raise InputError(cause, _UNITS, program)


def _check_rows(job: Job, moving: float) -> None:
    record, period = job.program.record, job.machine.period
    dwells = [event for event in record.events if event.kind == Kind.DWELL]
    for dwell in dwells:
        if dwell.seconds > MAX_DWELL:
            cause = f"this dwell lasts {_time(dwell.seconds)}; a table holds {_time(MAX_DWELL)}"
            remedy = (
                "If its P is in ms, state the controller's kind in the machine file. Otherwise "
                "pause with M0, or write G-code"
            )
            raise InputError(cause, remedy, record.name, record.source_line(dwell.first_line))
    seconds = moving + sum(dwell.seconds for dwell in dwells)
    if seconds / period > MAX_ROWS:
        cause = (
            f"the job takes {_time(seconds)} or more, which at a period of {period:g} s is over "
            f"the limit of {MAX_ROWS:,} rows"
        )
        remedy = "Check the feeds and the period, split the program, or write G-code"
        raise InputError(cause, remedy, record.name)


def _time(seconds: float) -> str:
    return f"{seconds / 3600:,.1f} h" if seconds >= 3600 else f"{seconds:,.0f} s"
