"""A setting as the lines to type into a controller, and as a machine file."""

import math
from dataclasses import asdict
from typing import Any

import tomlkit

from precontour.advice.tuning import Setting
from precontour.conversion.job import Job
from precontour.core.machine import Loop, Machine
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.dialects import INCH, dialect_of
from precontour.gcode_io.text import Text, encode

_ACCELERATION = {
    "linuxcnc": "[AXIS_{X}] MAX_ACCELERATION = {value}  (in an inch INI: {inches})",
    "grbl": "$12{index}={value}",
    "fluidnc": "$/axes/{x}/acceleration_mm_per_sec2={value}",
    "unknown": "the acceleration of {X}: {value} mm/s2",
}
_JUNCTION_DEVIATION = {"grbl": "$11={}", "fluidnc": "$/junction_deviation_mm={}"}


def lines_for(setting: Setting, job: Job) -> list[str]:
    machine, dialect = job.machine, dialect_of(job.machine.controller)
    kind = dialect.name if dialect.name in _ACCELERATION else dialect.planner
    scale, unit = (INCH, "in") if job.program.units == "inch" else (1.0, "mm")
    lines = [line for n, loop in setting.loops for line in _gains(machine, n, loop, kind)]
    lines += [
        _ACCELERATION[kind].format(
            x=axis,
            X=axis.upper(),
            index="xyz".index(axis),
            value=decimal(value),
            inches=decimal(value / INCH, decimals=3),
        )
        for axis, value in setting.lowered(machine).items()
    ]
    if setting.junction_deviation is not None:
        lines.append(_JUNCTION_DEVIATION[kind].format(decimal(setting.junction_deviation)))
    if setting.rounding is not None:
        where = "in the program: before the first move, and in place of every G64"
        lines.append(f"G64 P{decimal(setting.rounding / scale)}  ({unit}; {where})")
    if math.isfinite(setting.feed):
        where = "in the program: in place of every higher feed"
        lines.append(f"F{decimal(setting.feed * 60 / scale, decimals=6)}  ({unit}/min; {where})")
    return lines


def _gains(machine: Machine, axis: str, new: Loop, kind: str) -> list[str]:
    """A log shows the gains only times that of the drive, so they are told as multiples of P."""
    old = machine.axes[axis].loop
    assert old
    kv, half = new.kv - old.kv, machine.period / 2
    # LinuxCNC's FF1 is half a period late, and its P a whole one. What FF1 gains acts as FF2 does.
    early = min(half, old.delay - half) * (kind == "linuxcnc")
    terms = ("FF1", "velocity", kv), ("FF2", "acceleration", new.ka - old.ka - early * kv)
    return [
        (f"{name} of {axis.upper()}" if kind == "linuxcnc" else f"{axis.upper()} {of} feedforward")
        + f" += {decimal(float(f'{change / old.kp:.5g}'), decimals=15)} * P"
        for name, of, change in terms
        if change
    ]


def changed_file(text: Text, old: Machine, new: Machine) -> bytes:
    """The file of `old`, with only the values in which `new` differs."""
    document: Any = tomlkit.parse("\n".join(text.lines) + "\n")

    def update(table: Any, before: Any, after: Any) -> None:
        for key, value in asdict(after).items():
            if value is None:
                table.pop(key, None)
            elif isinstance(value, float) and value != getattr(before, key):
                table[key] = value

    update(document, old, new)
    if old.controller != new.controller:
        update(document["controller"], old.controller, new.controller)
    for name, axis in new.axes.items():
        update(document["axis"][name], old.axes[name], axis)
        if axis.loop:
            update(document["axis"][name], old.axes[name].loop, axis.loop)
    return encode(tomlkit.dumps(document).replace("\n", text.newline))
