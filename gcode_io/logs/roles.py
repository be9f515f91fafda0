"""Which column is the time, and which are the command and position of each axis.

A role is "t", "sample" (a running count), an axis and a kind, such as "x_cmd" or "y_pos", or
"acc" for each channel of an accelerometer.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from precontour.core.errors import InputError
from precontour.gcode_io.logs.header import Label, words_of
from precontour.gcode_io.logs.options import MILLIMETRES, SECONDS, LogOptions, unit_named
from precontour.gcode_io.logs.sheet import Sheet

_TIME = {"t", "time", "timestamp", "datetime", "elapsed", "zeit", "temps", "tiempo", "tempo"}
_COUNT = {"sample", "samples", "index", "n"}
_COMMAND = {"cmd", "command", "commanded", "set", "setpoint", "ref", "reference", "target"}
_COMMAND |= {"des", "desired", "demand", "soll", "sollposition", "setpos", "cmdpos"}
_FEEDBACK = {"fb", "feedback", "act", "actual", "meas", "measured", "enc", "encoder", "ist"}
_FEEDBACK |= {"istposition", "actpos", "pos", "position"}
_LOAD = {"load", "scale", "linear", "direct", "table", "carriage", "tool"}
_OTHER_SIGNAL = re.compile(
    r"vel.*|speed|acc.*|jerk|f?err.*|diff|lag|torque|current|force|output|(raw)?counts?|modulo"
)
_ROLE = re.compile(r"t|sample|acc|(?:[xyz]_)?(?:cmd|pos)")
_EXAMPLE = "--columns t,x_cmd,x_pos in the file's order (- skips one), or x_cmd=NAME,x_pos=NAME"
_EXAMPLE += "; for an accelerometer, t,acc,acc,acc"
_ACCELERATION = re.compile(r"acc|accel\w*|acc[xyz]|[ag][xyz]|a|g|beschleunigung")
_ENCODER = re.compile(r"\bencoder\.\d+\.", re.IGNORECASE)
_CHANNEL = re.compile(r"(a|g|acc|accel)?[xyz]")
OTHER_SENSORS = "gyro|magnet|gravity|orientation"
_GRAVITY = np.array([1, 9.81, 1000, 9810])  # in g, m/s², thousandths of g and mm/s²

Roles = dict[str, list[int]]  # only "t" and "acc" may have several columns


def roles_of(sheet: Sheet, labels: list[Label], options: LogOptions, notes: list[str]) -> Roles:
    """The columns of each role, with a command and a position for every axis in it."""
    found = _inferred(sheet, labels, options, [] if options.columns else notes)
    if options.columns:
        stated = _stated(sheet, labels, options.columns)
        taken = {column for columns in stated.values() for column in columns}
        clocks = {r: found[r] for r in ("t", "sample") if r in found and not taken & {*found[r]}}
        found = clocks | stated
    if "cmd" in found and "pos" in found:
        if len(options.axes) != 1:
            remedy = "Name it with --axis x, y or z"
            raise InputError("the columns do not say which axis this is", remedy, sheet.path)
        found = {f"{options.axes}_{kind}": found[kind] for kind in ("cmd", "pos")} | found
    roles: Roles = {role: found[role] for role in ("t", "sample") if role in found}
    for axis in options.axes or "xyz":
        pair = {role: found[role] for role in (f"{axis}_cmd", f"{axis}_pos") if role in found}
        if len(pair) == 2:
            roles |= pair
        elif options.axes:
            raise _unclear(sheet, labels, f"found no command and position of axis {axis}")
        elif pair:
            notes.append(f"axis {axis} is left out: it needs both a command and a position")
    for role, columns in roles.items():
        if "_" in role and len(columns) > 1:
            raise _unclear(sheet, labels, f"{len(columns)} columns could be {role}")
    if not axes_of(roles):
        raise _unclear(sheet, labels, "cannot tell which columns are the command and the position")
    return roles


def acceleration_roles(sheet: Sheet, labels: list[Label], options: LogOptions) -> Roles | None:
    """None if the file is not an accelerometer's, or has positions to fit instead."""
    found = _inferred(sheet, labels, options, [])
    clocks = {role: found[role] for role in ("t", "sample") if role in found}
    if not clocks and labels[0].unit in SECONDS:  # a phone names it in its owner's language
        clocks = {"t": [0]}
    if options.columns:
        stated = _stated(sheet, labels, options.columns)
        return clocks | stated if "acc" in stated else None
    if any(role.endswith("pos") for role in found):
        return None
    words = [words_of(label.name) for label in labels]
    named = [
        column
        for column, name in enumerate(words)
        if (any(map(_ACCELERATION.fullmatch, name)) or name[-3:] == ["m", "s", "2"])
        and not _COMMAND.intersection(name)
    ]
    # Apps add the length of the vector, which is no channel.
    channels = [c for c in named if any(map(_CHANNEL.fullmatch, words[c]))]
    if channels or named:
        return clocks | {"acc": (channels or named)[:3]}
    bare = [column for column, name in enumerate(words) if name in (["x"], ["y"], ["z"])]
    if sheet.width == 4 and not any(words):
        clocks, bare = clocks or {"t": [0]}, [1, 2, 3]
    if len(bare) == 3 and ["seconds", "elapsed"] in words:  # Sensor Logger, whatever the sensor
        if re.search(OTHER_SENSORS, Path(sheet.path).name.lower()):
            raise InputError("it is not an accelerometer's", "Give the whole zip file", sheet.path)
        return clocks | {"acc": bare}
    if len(bare) == 3 and np.isfinite(sheet.values[:, bare]).any(axis=0).all():
        pull = np.linalg.norm(np.nanmean(sheet.values[:, bare], axis=0))
        if np.isclose(pull, _GRAVITY, rtol=0.1).any():
            return clocks | {"acc": bare}
    return None


def axes_of(roles: Roles) -> str:
    return "".join(axis for axis in "xyz" if f"{axis}_cmd" in roles)


def _unclear(sheet: Sheet, labels: list[Label], cause: str) -> InputError:
    names = ", ".join(label.name[:40] or "unnamed" for label in labels[:24])
    held = names if any(label.name for label in labels) else f"{len(labels)} with no names"
    return InputError(f"{cause} (its columns: {held})", f"Name them: {_EXAMPLE}", sheet.path)


def _inferred(sheet: Sheet, labels: list[Label], options: LogOptions, notes: list[str]) -> Roles:
    roles: Roles = defaultdict(list)
    joints = {_joint(label.name) for label in labels} - {None}
    # With a fourth joint the machine may be a gantry, whose joints are not in the order x, y, z.
    by_joint = joints <= {0, 1, 2} and not (len(joints) == len(options.axes) == 1)
    for column, label in enumerate(labels):
        kind = "t" if column in sheet.clocks else _kind(label)
        if kind in ("cmd", "pos", "load"):
            axis = _axis(label.name) or _axis(label.symbol)
            if not axis and by_joint and (joint := _joint(label.name)) is not None:
                axis = "xyz"[joint]
                notes.append("joints 0, 1 and 2 are taken as x, y and z; if not, use --columns")
            kind = f"{axis}_{kind}" if axis else kind
        if kind:
            roles[kind].append(column)
    if not labels[0].name and _counts_up(sheet):
        roles["sample"] = [0]
    for load in [role for role in roles if role.endswith("load")]:
        columns, position = roles.pop(load), load.replace("load", "pos")
        if position in roles:
            notes.append(
                f"{labels[columns[0]].name} is the load's position, so it is the one fitted"
            )
        roles[position] = columns
    _pair_encoders(sheet, labels, roles, notes)
    return dict(roles)


def _pair_encoders(sheet: Sheet, labels: list[Label], roles: Roles, notes: list[str]) -> None:
    """An encoder's number is not its joint's, so it goes with the command that it follows."""
    encoders = [c for c in roles.get("pos", []) if _ENCODER.search(labels[c].name)]
    for axis in "xyz":
        if encoders and len(roles.get(f"{axis}_cmd", [])) == 1 and f"{axis}_pos" not in roles:
            command = sheet.column(roles[f"{axis}_cmd"][0])
            gaps = {c: float(np.nanstd(sheet.column(c) - command)) for c in encoders}
            nearest = min(gaps, key=gaps.__getitem__)
            if gaps[nearest] < np.nanstd(command):
                roles[f"{axis}_pos"] = [nearest]
                notes.append(f"{labels[nearest].name} is taken as the position of axis {axis}")


def _kind(label: Label) -> str | None:
    words = words_of(label.name)
    if any(_OTHER_SIGNAL.fullmatch(word) for word in words):
        return None
    if _COMMAND.intersection(words):
        return "cmd"
    # A drive's load in per cent is no position, nor is a tool's length.
    place = {word for word in words if word not in "xyz" and not unit_named(word)}
    if _FEEDBACK & place or (label.unit in MILLIMETRES and place and place <= {"motor", *_LOAD}):
        return "load" if _LOAD & place else "pos"
    if _TIME.intersection(words) or (len(words) == 1 and unit_named(words[0]) in ("s", "ms")):
        return "t"
    return "sample" if words and words[0] in _COUNT else None


def _axis(name: str) -> str | None:
    axes = set(words_of(name)) & set("xyz")
    return axes.pop() if len(axes) == 1 else None


def _joint(name: str) -> int | None:
    found = re.search(r"\b(?:joint|axis|pid)\.(\d+)\.", name.lower())
    return int(found[1]) if found else None


def _counts_up(sheet: Sheet) -> bool:
    """Whether the first column is the sample number of `halsampler -t`."""
    steps = np.diff(sheet.values[:, 0])
    return bool(len(steps) and np.mean(steps == 1) > 0.9)


def _stated(sheet: Sheet, labels: list[Label], columns: str) -> Roles:
    items = [item.strip() for item in columns.split(",")]
    counted = not labels[0].name and _counts_up(sheet) and not {"t", "sample", "-"} & {items[0]}
    roles: Roles = {}
    for place, item in enumerate(items, int(counted)):
        if item in ("-", ""):
            continue
        role, named, name = (part.strip() for part in item.partition("="))
        role = role.lower()
        if not _ROLE.fullmatch(role) or (role in roles and role != "acc"):
            remedy = "Name each of t, sample, x_cmd, x_pos, y_cmd, y_pos, z_cmd, z_pos at most once"
            remedy += ", and acc for each channel of an accelerometer"
            raise InputError(f"--columns cannot use {role!r}", remedy)
        column = _column_named(name, labels) if named else place
        if column is None or column >= sheet.width:
            raise _unclear(sheet, labels, f"found no single column for {item!r}")
        if any(column in columns for columns in roles.values()):
            raise InputError(f"--columns names column {column + 1} twice", "Give each role its own")
        roles.setdefault(role, []).append(column)
    return roles


def _column_named(name: str, labels: list[Label]) -> int | None:
    if name.isdecimal():
        return int(name) - 1 if int(name) else None
    names = [{label.name.casefold(), label.symbol.casefold()} for label in labels]
    exact = [i for i, own in enumerate(names) if name.casefold() in own]
    partial = [i for i, own in enumerate(names) if any(name.casefold() in n for n in own)]
    matches = exact or partial
    return matches[0] if len(matches) == 1 else None
