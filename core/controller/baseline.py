"""The program as written, under a conventional look-ahead planner with the same limits.

The planner rounds corners within the tolerance, uses the full acceleration wherever the path lets
it, and averages the command over the jerk time. It knows nothing of the servos.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Ints,
    interval_of,
    norm,
    running_total,
    steps,
    unit,
)
from precontour.core.checking.trace import Resolution
from precontour.core.checking.verdict import Verdict
from precontour.core.checking.verification import Scrutiny, verify
from precontour.core.contour import Contour
from precontour.core.controller.planners.linuxcnc import NORMAL_SHARE
from precontour.core.controller.planners.motion import Motion, rows_in, sampled
from precontour.core.machine import Machine
from precontour.core.numerics.lookahead import Profile, along, look_ahead
from precontour.core.numerics.thinning import thin
from precontour.core.reference import Rows

_STRAIGHT = 1e-5  # mm; points this close to a straight line make no corner
_CORNER = 0.1  # rad
_ROUNDING = 3  # tolerances by which averaging may shrink a curve
_FINEST_STEP = 0.001  # s
_SEGMENTS_AT_ONCE = 1 << 12


def conventional(contour: Contour, machine: Machine) -> Iterator[Rows]:
    axes, step = contour.axes, max(machine.period, _FINEST_STEP)
    ramp = (machine.limit("max_acceleration", axes) / machine.limit("max_jerk", axes)).max()
    rows = sampled(_played(contour, machine, ramp), axes, False, step)
    return _averaged(rows, round(ramp / step)) if ramp >= 1.5 * step else rows


def conventional_verdict(contour: Contour, machine: Machine, sample_every: float | None) -> Verdict:
    """Its error is many times the band, so it needs no finer samples than the rows."""
    rough = Resolution(machine.period, machine.period, acceleration=1.0)
    scrutiny = Scrutiny(rough, limits=False, sample_every=sample_every)
    return verify(contour, conventional(contour, machine), machine, scrutiny)


def least_time(contour: Contour, machine: Machine) -> float:
    """From rest to rest at the feeds, as if the path had no corners."""
    move = np.diff(contour.points, axis=0)
    moving = move.any(axis=1)
    top = along(unit(move[moving]), machine.limit("max_velocity", contour.axes))
    limits = (
        machine.limit("max_acceleration", contour.axes),
        machine.planner_acceleration(contour.axes),
    )
    acceleration = np.full(len(top), np.linalg.norm(np.minimum(*limits)))
    arc = running_total(np.maximum(norm(move[moving]), 1e-9))
    cap = np.minimum(contour.feed[moving], top)
    return look_ahead(arc, cap, acceleration, np.full(len(arc), np.inf)).duration


def _played(contour: Contour, machine: Machine, ramp: float) -> Iterator[tuple[Motion, Floats]]:
    """Not too many segments at once: a motion, and the times between which it counts."""
    # Averaging rounds what the path does within its time. Where that would be gross, the planner
    # stops on corners and eases off on curves.
    top = machine.limit("max_acceleration", contour.axes).max()
    normal = _ROUNDING * 24 * machine.tolerance / max(ramp, 1e-9) ** 2
    stops = np.array(sorted({*contour.rests, *(_corners(contour) if normal < top / 2 else [])}))
    keep = np.pad(contour.feed[1:] != contour.feed[:-1], 1)
    keep[stops] = True
    kept = thin(contour.arc, contour.points, _STRAIGHT, keep)
    kept = kept[np.append(True, steps(contour.arc[kept]) > 1e-9)]
    kept = kept if len(kept) > 1 else np.array([0, len(contour.feed)])
    halting = kept.searchsorted(stops, "right") - 1
    dwells = np.zeros(len(kept))
    np.add.at(dwells, halting, [contour.stops.get(stop, 0.0) for stop in stops])
    halts = np.isin(np.arange(len(kept)), halting)
    waits = np.where(halts, ramp + dwells, 0)
    waits[[0, -1]] = 0
    points, feed = contour.points[kept], contour.feed[kept[1:] - 1]
    arc = running_total(np.maximum(norm(steps(points)), 1e-9))
    speed = min(feed.max(), norm(machine.limit("max_velocity", contour.axes)))
    braking = 2 * speed**2 / machine.limit("max_acceleration", contour.axes).min()
    for first, stop in pairwise([*range(0, len(feed), _SEGMENTS_AT_ONCE), len(feed)]):
        low, high = arc.searchsorted([arc[first] - braking, arc[stop] + braking])
        own = slice(max(low - 2, 0), min(high + 2, len(feed)))
        ends = slice(own.start, own.stop + 1)
        profile = _profile(
            points[ends], arc[ends], feed[own], halts[ends], machine, contour.axes, normal
        )
        wait, edges = waits[ends], [first - own.start, stop - own.start]
        motion = Motion(arc[ends], points[ends], profile).waiting(
            arc[ends][wait > 0], wait[wait > 0]
        )
        times = profile.time[profile.segment.searchsorted(edges)] + running_total(wait)[edges]
        yield motion, times + dwells[[0, -1]] * [-(first == 0), stop == len(feed)]


def _corners(contour: Contour) -> list[int]:
    moving = np.flatnonzero(np.diff(contour.arc) > 0)
    turn = norm(np.diff(unit(np.diff(contour.points, axis=0)[moving]), axis=0))
    return [int(point) for point in moving[1:][turn > _CORNER]]


def _profile(
    points: Floats,
    arc: Floats,
    feed: Floats,
    halts: Bools,
    machine: Machine,
    axes: str,
    most_normal: float,
) -> Profile:
    """It stops on the points that are in `halts`."""
    limit, length = machine.limit("max_acceleration", axes), np.diff(arc)
    tangent = unit(np.diff(points, axis=0))
    cap = np.minimum(feed, along(tangent, machine.limit("max_velocity", axes)))
    bend = np.diff(tangent, axis=0)
    turn = np.maximum(norm(bend), 1e-12)
    cosine = np.sqrt(np.maximum(1 - turn**2 / 4, 0))
    # The radius of a blend: within the tolerance of the corner, and within half of each move.
    within_tolerance = machine.tolerance * cosine / np.maximum(1 - cosine, 1e-15)
    radius = np.minimum(within_tolerance, np.minimum(length[:-1], length[1:]) * cosine / turn)
    radius[halts[1:-1]] = 0
    normal = NORMAL_SHARE * np.minimum(along(unit(bend), limit), limit.max() * len(axes))
    junction = np.pad(np.sqrt(np.minimum(normal, most_normal) * radius), 1)
    # On a curve, the turning takes its share of the acceleration at the speed that is reached.
    full = np.minimum(along(tangent, limit), limit.max() * len(axes))
    speed = look_ahead(arc, cap, full, junction).speed_at(arc)
    turning = speed**2 * np.pad(turn, 1)
    used = (turning[:-1] + turning[1:]) / (2 * length * full)
    acceleration = full * np.sqrt(1 - np.minimum(used, NORMAL_SHARE) ** 2)

    # The speed is held through the blend of a corner. The path itself is left sharp.
    half_blend = np.pad(radius * np.arcsin(np.minimum(turn / 2, 1)), 1)
    corners = np.flatnonzero(
        np.pad((within_tolerance <= radius) & (radius > 0), 1) & (speed >= junction * 0.999)
    )
    opens, closes = (arc[corners] + side * half_blend[corners] for side in (-1, 1))
    edges = np.union1d(arc, np.append(opens, closes))
    middle = (edges[:-1] + edges[1:]) / 2
    segment, blend = interval_of(arc, middle), np.searchsorted(closes, middle)
    held = np.append(junction[corners], np.inf)[blend]
    held[middle < np.append(opens, np.inf)[blend]] = np.inf
    junctions = np.full(len(edges), np.inf)
    junctions[np.searchsorted(edges, arc)] = junction
    cap = np.minimum(cap[segment], np.maximum(held, 1e-3))
    profile = look_ahead(edges, cap, acceleration[segment], junctions)
    return replace(profile, segment=segment[profile.segment])


def _averaged(chunks: Iterator[Rows], count: int) -> Iterator[Rows]:
    """A moving average over `count` rows, run on until it has caught up. Steady rows stay out."""
    first = next(chunks)
    index, position, done = np.array([-count]), first.position[:1], 0
    for rows, following in pairwise(chain([first], chunks, [None])):
        assert rows and rows.index is not None
        index, position = np.append(index, rows.index), np.vstack([position, rows.position])
        if following is None:
            index = np.append(index, index[-1] + count - 1)
            position = np.vstack([position, position[-1]])
        for wanted in rows_in(index, index + count + 1, done, int(index[-1]) + 1):
            sums = _sums_up_to(np.append(wanted, wanted - count), index, position - position[0])
            mean = position[0] + (sums[: len(wanted)] - sums[len(wanted) :]) / count
            yield Rows(rows.axes, rows.step, int(wanted[0]), mean, index=wanted)
        index, position, done = index[-count - 1 :], position[-count - 1 :], int(index[-1]) + 1


def _sums_up_to(wanted: Ints, index: Ints, position: Floats) -> Floats:
    """Of all rows after the first given one. Those that are left out lie on a straight line."""
    gap, rise = np.diff(index)[:, None], np.diff(position, axis=0)
    whole = gap * position[:-1] + rise * (gap + 1) / 2
    given = index[1:-1].searchsorted(wanted, "right")
    past = (wanted - index[given])[:, None]
    before, start, slope = (
        each.take(given, axis=0) for each in (whole.cumsum(axis=0) - whole, position, rise / gap)
    )
    sums: Floats = before + past * (start + slope * ((past + 1) / 2))
    return sums
