"""A plain simulation of G-code: a reader, two planners and the contract's mechanics.

It shares no code with the product. The board behind grbl's planner never falls behind here, and
LinuxCNC's planner is only a sketch. A machine is the dictionary of its TOML file.
"""

import math
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

STEP = 2e-4  # s
TAIL = 0.15  # s that are simulated after the last command
GRBL = {"grbl": 15, "grblhal": 100, "fluidnc": 15}  # blocks in the queue


class Move(NamedTuple):
    line: int  # of the source; for one of ours, the first of its span
    ours: bool
    points: np.ndarray  # mm, from its start. A rest has one
    speed: float  # mm/s; infinite for a rapid
    seconds: float  # of a rest, or as G93 asks
    power: float  # 0 when off
    constant: bool  # M3
    rounding: float  # mm; G64's P


def moves_in(lines, kind, laser, sag=2e-4):
    """Of a plain program in G17, or of what was written for one."""
    at, number, span, added, found = np.zeros(3), 0, None, 0, []
    motion, scale, relative, timed, feed, power, spindle, rounding = 0, 1, 0, 0, 0, 0, 5, 0.0254
    for line in lines:
        text, ours = line.lower(), bool(span or added)
        if marked := re.match(r"\(precontour lines (\d+) to (\d+)", text):
            span = int(marked[1]), int(marked[2])
            number = span[0]
        elif text.startswith("(precontour end of"):
            span, number = None, span[1] if span else 0
        elif text.startswith("(precontour settles"):
            added = 1
        elif added and text.startswith("g9"):  # the moves that take up the gaps begin and end so
            added = 1 + ("g0" in text)
        elif not ours:
            number += 1
        pairs = re.findall(r"([A-Z])([-\d.]+)", re.sub(r"\(.*\)", "", line))
        g, m = ({float(value) for letter, value in pairs if letter == own} for own in "GM")
        words = {letter: float(value) for letter, value in pairs}
        scale = 25.4 if 20 in g else 1 if 21 in g else scale
        relative, timed = 91 in g or (relative and 90 not in g), 93 in g or (timed and 94 not in g)
        motion, feed = max(g & {0, 1, 2, 3}, default=motion), words.get("F", feed)
        if g & {61, 64} and kind not in ("fanuc", "haas"):
            rounding = 0 if 61 in g else words.get("P", math.inf) * scale
        goes, before = bool(words.keys() & set("XYZIJ")), (spindle, power)
        spindle, power = max(m & {3, 4, 5}, default=spindle), words.get("S", power)
        lit = power * (spindle != 5) * (not laser or (motion > 0 and (goes or spindle == 3)))
        state = lit, spindle == 3, rounding
        halts = spindle != before[0] or (power != before[1] and spindle != 5 and not laser & goes)
        if 4 in g or halts or m & {0, 1, 8, 9}:
            rest = _dwell(line, words["P"], kind) if 4 in g else 0.0
            found.append(Move(number, ours, at[None], 0.0, rest, *state))
            added *= added > 1
        if goes:
            given = np.array([words.get(axis, math.nan) for axis in "XYZ"]) * scale
            end = np.where(np.isnan(given), at, given + at * relative)
            centre = complex(words.get("I", 0), words.get("J", 0)) * scale
            points = _arc(at, end, centre, motion == 2, sag) if motion > 1 else np.array([at, end])
            speed = feed / 60 * (lengths(points).sum() if timed else scale) if motion else math.inf
            seconds = 60 / feed if timed and motion else 0.0
            found.append(Move(number, ours, points, speed, seconds, *state))
            at = end
    return found


def _dwell(line, number, kind):
    if kind == "fanuc" or (kind == "haas" and "." not in line):
        return number / 1000
    return math.ceil(number / 0.05 - 1e-6) * 0.05 if kind in ("grbl", "grblhal") else number


def _arc(start, end, centre, clockwise, sag):
    way, back = -1 if clockwise else 1, complex(*(end - start)[:2]) - centre
    sweep = (way * np.angle(back / -centre) - 1e-9) % math.tau
    count = max(int(sweep * abs(centre) / 2 / math.sqrt(sag * max(2 * abs(centre) - sag, sag))), 1)
    share = np.linspace(0, 1, count + 1)
    flat = centre - centre * np.exp(1j * way * sweep * share) * (abs(back / centre) ** share)
    points = start + np.column_stack([flat.real, flat.imag, share * (end[2] - start[2])])
    return np.vstack([points[:-1], end])


def lengths(points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1)


def commanded(moves, machine):
    """The command at each STEP, and the index of its move."""
    kind, rows, owners, now = machine["controller"].get("kind"), [], [], 0.0
    planner = _grbl if kind in GRBL else _linuxcnc
    # Where the planner is not known, our blocks must also hold in exactly their time.
    exact = [kind in ("fanuc", "haas") and move.ours for move in moves]
    sort = [(exact[i], kind not in GRBL and math.isinf(m.speed)) for i, m in enumerate(moves)]
    rests = [move.speed == 0 for move in moves]
    ends = [i for i in range(1, len(moves)) if rests[i] or rests[i - 1] or sort[i] != sort[i - 1]]
    for first, stop in pairwise([0, *ends, len(moves)]):
        run = moves[first:stop]
        points = np.vstack([run[0].points[:1], *(move.points[1:] for move in run)])
        owner = np.repeat(np.arange(len(run)), [len(move.points) - 1 for move in run])
        if kind in GRBL:
            points = _on_steps(points, machine, kind != "grbl")
        real = lengths(points) > 1e-9
        points, owner, seconds = points[np.r_[True, real]], owner[real], run[0].seconds
        if len(owner):
            points, owner, *limits = (_exact if exact[first] else planner)(
                run, points, owner, machine
            )
            time, arc, speed, rate = _profile(*limits)
            seconds = time[-1]
        elif not rests[first]:
            continue
        ticks = np.arange(math.ceil(now / STEP), math.ceil((now + seconds) / STEP)) * STEP - now
        now += seconds
        if not len(owner):
            rows.append(points[:1].repeat(len(ticks), axis=0))
            owners.append(np.full(len(ticks), first))
            continue
        phase = (time.searchsorted(ticks, "right") - 1).clip(0, len(arc) - 1)
        since = ticks - time[phase]
        gone = arc[phase] + since * (speed[phase] + rate[phase] * since / 2)
        along = np.r_[0, limits[0].cumsum()]
        rows.append(np.column_stack([np.interp(gone, along, column) for column in points.T]))
        owners.append(first + owner[phase // 3])
    command = np.vstack([*rows, moves[-1].points[-1:]])
    return _on_steps(command, machine, True) if kind in GRBL else command, np.concatenate(owners)


def _setting(machine, key, default=1e9):
    return np.array([machine["axis"].get(name, {}).get(key, default) for name in "xyz"], float)


def _mixing(machine):
    """From the axes to the motors."""
    corexy = machine["controller"].get("kinematics") == "corexy"
    return np.array([[1, 1, 0], [1, -1, 0], [0, 0, 1]]) if corexy else np.eye(3)


def _on_steps(points, machine, of_motors):
    mixing, steps = _mixing(machine) if of_motors else np.eye(3), _setting(machine, "steps_per_mm")
    return np.rint(points @ mixing * steps) / steps @ np.linalg.inv(mixing)


def _most(way, limits):
    return 1 / np.max(np.abs(way) / limits, axis=-1).clip(1e-30)


def _limits(machine):
    stated = machine["controller"].get("max_acceleration")
    acceleration = np.full(3, float(stated)) if stated else _setting(machine, "max_acceleration")
    return _setting(machine, "max_velocity"), acceleration


def _exact(run, points, owner, _):
    speed = np.array([move.speed for move in run])[owner]
    return points, owner, lengths(points), speed, np.full(len(speed), 1e9), speed[1:] * np.inf, 999


def _grbl(run, points, owner, machine):
    controller, (velocity, acceleration) = machine["controller"], _limits(machine)
    chords = np.diff(points @ _mixing(machine), axis=0)
    length = np.linalg.norm(chords, axis=1)
    way, longer = chords / length[:, None], length / lengths(points)
    speed, seconds = np.array([(move.speed, move.seconds) for move in run])[owner].T
    speed = np.where(seconds > 0, length / seconds.clip(1e-9), speed)
    speed *= longer if controller["kind"] != "grbl" else 1
    sine = np.sqrt(((1 + np.sum(way[1:] * way[:-1], axis=1)) / 2).clip(0, 1 - 1e-14))
    turn = np.diff(way, axis=0)
    across = _most(turn / np.linalg.norm(turn, axis=1)[:, None].clip(1e-12), acceleration)
    joint = np.sqrt(across * controller.get("junction_deviation", 0.01) * sine / (1 - sine))
    cap = np.minimum(speed, _most(way, velocity))
    return points, owner, length, cap, _most(way, acceleration), joint, GRBL[controller["kind"]] - 1


def _linuxcnc(run, points, owner, machine):
    """Each corner becomes an arc, on which the speed changes at half the rate."""
    (velocity, acceleration), length = _limits(machine), lengths(points)
    way = np.diff(points, axis=0) / length[:, None]
    cap = np.minimum(np.array([move.speed for move in run])[owner], _most(way, velocity))
    whole, rate = np.bincount(owner, length)[owner], _most(way, acceleration)
    cap = np.minimum(cap, whole / 0.00102)
    pieces = []  # the end, the move, the cap, the rate, the speed allowed at the end
    last_blend = -1
    for i in range(len(way) - 1):
        bend, corner = way[i + 1] - way[i], points[i + 1]
        half = math.asin(min(math.hypot(*bend) / 2, 1 - 1e-9))
        plane = (each / max(math.hypot(*each), 1e-12) for each in (bend, way[i] + way[i + 1]))
        full = _most(np.hypot(*plane), acceleration)
        if owner[i] == owner[i + 1]:  # within an arc
            cap[i : i + 2] = min(cap[i], math.sqrt(0.866 * full * length[i] / (2 * half + 1e-12)))
            rate[i : i + 2] = full / 2
        slight = 1e-4 * _most(bend, acceleration)
        slight = math.inf if owner[i] == owner[i + 1] else slight
        shorter, rounding = min(whole[i], whole[i + 1]), run[owner[i]].rounding
        if slight >= min(cap[i], cap[i + 1]) or not rounding or half > 1.55:
            pieces.append((corner, owner[i], cap[i], rate[i], slight))
            continue
        room = min(shorter / 2, min(rounding, shorter / 4) / math.tan(half / 2))
        speed = min(math.sqrt(0.866 * full * room / math.tan(half)), max(cap[i], cap[i + 1]))
        reach = min(room, max(speed**2 / full * math.tan(half) / max(half, 1e-9), 1e-6))
        reach = min(reach, length[i] / 2, length[i + 1] / 2)
        ends = corner - reach * way[i], corner + reach * way[i + 1]
        pieces.append((ends[0], owner[i], cap[i], rate[i], math.inf))
        for share in (0.25, 0.5, 0.75, 1.0):  # a rational curve with this weight is a circle
            weights = (1 - share) ** 2, 2 * share * (1 - share) * math.cos(half), share**2
            point = np.dot(weights, [ends[0], corner, ends[1]]) / sum(weights)
            pieces.append((point, owner[i + (share > 0.5)], speed, full / 2, math.inf))
        last_blend = len(pieces) - 1
    pieces.append((points[-1], owner[-1], cap[-1], rate[-1], 0))
    ends, owner, cap, rate, joint = map(np.array, zip(*pieces, strict=True))
    if run[-1].rounding:  # the last move keeps half back, for a blend that never comes
        rate[(owner == owner[-1]) & (np.arange(len(owner)) > last_blend)] /= 2
    points = np.vstack([points[:1], ends])
    return points, owner, lengths(points), cap, rate, joint[:-1], 999


def _profile(length, cap, rate, joint, queue):
    """Three phases a piece, from rest to rest: their times, and the arc, speed and rate of each."""
    gains, top = (2 * rate * length).tolist(), np.minimum(joint, np.minimum(cap[1:], cap[:-1]))
    squares = [0.0, *(top**2).tolist(), 0.0]
    for i in reversed(range(len(gains))):
        squares[i] = min(squares[i], squares[i + 1] + gains[i], sum(gains[i : i + queue]))
    for i, gain in enumerate(gains):
        squares[i + 1] = min(squares[i + 1], squares[i] + gain)
    enter, leave = np.sqrt(squares[:-1]), np.sqrt(squares[1:])
    peak = np.minimum(cap, np.sqrt(rate * length + (enter**2 + leave**2) / 2)).clip(1e-9)
    up, down = (peak**2 - enter**2) / (2 * rate), (peak**2 - leave**2) / (2 * rate)
    ways = np.column_stack([up, length - up - down, down]).clip(0)
    seconds = ways / np.column_stack([(enter + peak) / 2, peak, (leave + peak) / 2])
    speed, rates = np.column_stack([enter, peak, peak]), np.outer(rate, [1, 0, -1])
    return np.r_[0, seconds.cumsum()], ways.cumsum() - ways.ravel(), speed.ravel(), rates.ravel()


def tool_on(axis, command, pick):
    """One axis of the tool. `pick()` is from -1 to 1, for each range of the axis's variation."""
    by = {key: pick() * width for key, width in axis.get("varies", {}).items()}
    start, time = command[0], np.arange(len(command)) * STEP
    at = np.interp(time - axis.get("delay", 0) - by.get("delay", 0), time, command - start)
    if "kp" in axis:
        keys = "kp", "kd", "ki", "kv", "ka", "friction", "offset"
        kp, kd, ki, kv, ka, rub, offset = (axis.get(k, 0) / (1 + by.get("mass", 0)) for k in keys)
        own = slice(4 if ki else 3)
        at = _through([ka, kd + kv, kp, ki][own], [1, kd, kp, ki][own], at)
        if rub:
            at += _held_back(np.gradient(at, STEP), kp, kd, ki, rub * (1 + by.get("friction", 0)))
        start += 0 if ki else offset / kp
    if gap := axis.get("backlash", 0) * (1 + by.get("backlash", 0)) / 2:
        carriage = first = pick() * gap
        at = np.array([carriage := min(max(carriage, y - gap), y + gap) for y in at.tolist()])
        start, at = start + first, at - first
    tool = start + at
    for mode in axis.get("modes", ()):
        w = math.tau * mode["frequency"] * (1 + by.get("frequency", 0))
        tool -= mode.get("share", 1) * _through([1, 0, 0], [1, 2 * mode["damping"] * w, w * w], at)
    return tool


def _through(numerator, denominator, signal):
    """A transfer function in s, by the trapezoid rule."""
    order = len(denominator) - 1
    powers = [np.poly([1] * n + [-1] * (order - n)) * (2 / STEP) ** n for n in range(order + 1)]
    return lfilter(np.dot(numerator[::-1], powers), np.dot(denominator[::-1], powers), signal)


def _held_back(speeds, kp, kd, ki, friction):
    """What friction adds to the position of the loop that has none."""
    way, speed, area, found, h = 0.0, 0.0, 0.0, [], STEP / 2
    for free in speeds.tolist():
        found.append(way)
        for _ in 0, 1:
            drag = friction * math.tanh((free + speed) / 0.05)
            speed -= h * (kp * way + kd * speed + ki * area + drag)
            way, area = way + h * speed, area + h * way
    return found
