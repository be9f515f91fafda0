"""Arcs for the runs of joints that lie on a circle in X and Y, and are passed at one speed."""

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Groups,
    Ints,
    dot,
    interval_of,
    norm,
    ranges,
    runs,
    unit,
)
from precontour.core.controller.blocks import Blocks, to_centres
from precontour.core.controller.joints import FEED_RIPPLE, centred, on_grid
from precontour.core.controller.rules import BlockRules
from precontour.core.controller.samples import Joints

_LEAST_BLOCKS = 3  # that an arc must replace, since its text is twice as long
_MOST_SWEEP = 3.0  # rad
_BLEND_SHARE = 0.7  # of the acceleration across the path
_KINK = 0.22  # of what it overlooks between lines, which is twice that between arcs
_TRIES = 4
_LATE = 0.25  # of the shortest block
_RADII = 0.1, 1000.0  # mm; beyond these, a controller's own digits do not place it well


def placed_with_arcs(
    joints: Joints, apart: Floats, fixed: Floats, pins: Floats, rules: BlockRules
) -> tuple[Joints, Joints]:
    """The joints on the grid, and one from the middle of each arc. None passes a `fixed` time.

    Something switches at each of the `pins`. Rounding can still leave a kink at which the planner
    would slow down. Lines are kept there.
    """
    for _ in range(_TRIES):
        placed, middles = _with_arcs(joints, joints.cuts(apart), fixed, rules)
        cuts = placed.cuts(apart)
        pinned = pins.searchsorted(placed.time + 1e-5) > pins.searchsorted(placed.time - 1e-5)
        placed = on_grid(centred(placed, cuts, middles.time, rules), cuts, pinned, rules)
        slowed = _slowed(placed, placed.cuts(apart), middles, rules)
        if not slowed.any():
            break
        fixed = np.append(fixed, joints.time[slowed[interval_of(placed.time, joints.time)]])
    return placed, middles


def _slowed(joints: Joints, cuts: Groups, middles: Joints, rules: BlockRules) -> Bools:
    """The arcs that the planner does not play in their time."""
    sweep, seconds = sweeps(joints, middles), np.diff(joints.time)
    if not sweep.any():
        return np.zeros(len(sweep), dtype=bool)
    labels = np.zeros(len(sweep), np.int64), np.zeros(len(sweep))
    points, gap = levelled(joints.point, sweep), np.diff(cuts.owner) > 0
    blocks = Blocks(
        rules.axes, points, joints.time, *labels, sweep=sweep, gap=gap, timed=rules.timed
    )
    played = rules.planner.durations(blocks.moves(stops_for_power=False))
    slowed: Bools = (sweep != 0) & (played > seconds + _LATE * rules.block_time)
    return slowed


def _with_arcs(
    joints: Joints, cuts: Groups, fixed: Floats, rules: BlockRules
) -> tuple[Joints, Joints]:
    """The joints that are left, and one from the middle of each arc."""
    speed, point = norm(joints.velocity), joints.point
    steady = np.abs(np.diff(speed)) < FEED_RIPPLE * speed[1:]
    # A planner blends an arc only with moves in its plane.
    flat = norm(np.diff(np.rint(point[:, 2:] / rules.grid[2:]), axis=0)) == 0
    between_inner = cuts.inner[:-1] & cuts.inner[1:]
    flat &= np.append(between_inner[1:], False) & np.append(False, between_inner[:-1])
    usable = steady & flat & np.append(flat[1:], False) & np.append(False, flat[:-1])
    usable[np.searchsorted(joints.time, fixed).clip(max=len(usable) - 1)] = False
    first, last = runs(usable)
    kept, middles = np.ones(len(speed), dtype=bool), [first[:0]]
    while (wide := last - first >= _LEAST_BLOCKS).any():
        first, last = first[wide], last[wide]
        middle = (first + last) // 2
        fits = _fit(joints, speed, first, middle, last, rules)
        kept[ranges(first[fits] + 1, (last - first - 1)[fits])[1]] = False
        middles.append(middle[fits])
        first, last = np.append(first[~fits], middle[~fits]), np.append(middle[~fits], last[~fits])
    return joints[np.flatnonzero(kept)], joints[np.sort(np.concatenate(middles))]


def sweeps(joints: Joints, middles: Joints) -> Floats:
    """The angle through which each block turns, to pass the middle that lies in its time."""
    sweep, block = np.zeros(len(joints.time) - 1), np.searchsorted(joints.time, middles.time) - 1
    if len(block):  # a cut along one axis has no plane to turn in
        sweep[block] = _sweep(joints.point[block], middles.point, joints.point[block + 1])
    return sweep


def levelled(points: Floats, sweep: Floats) -> Floats:
    """With each arc and the blocks beside it at one height, however they were rounded."""
    arcs = np.pad(sweep != 0, 1)
    held = np.append(False, arcs[:-2] | arcs[1:-1] | arcs[2:])
    source = np.maximum.accumulate(np.where(held, 0, np.arange(len(held))))
    return np.hstack([points[:, :2], points[source, 2:]])


def _sweep(start: Floats, through: Floats, end: Floats) -> Floats:
    """Twice the turn between the two chords."""
    turn: Floats = np.angle(
        (end - through)[:, :2] @ [1, 1j] * ((through - start)[:, :2] @ [1, -1j])
    )
    return 2 * turn


def _fit(
    joints: Joints, speed: Floats, first: Ints, middle: Ints, last: Ints, rules: BlockRules
) -> Bools:
    start, chord = joints.point[first, :2], joints.point[last, :2] - joints.point[first, :2]
    sweep = _sweep(joints.point[first], joints.point[middle], joints.point[last])
    sweep = np.copysign(np.abs(sweep).clip(1e-9), sweep)
    centre = to_centres(chord, sweep)
    radius, seconds = norm(centre), joints.time[last] - joints.time[first]
    mean = radius * np.abs(sweep) / seconds
    arc, inner = ranges(first, last - first + 1)
    aside = np.abs(norm(joints.point[inner, :2] - (start + centre)[arc]) - radius[arc])
    excess = np.maximum(
        aside / rules.sag(seconds)[arc],
        np.abs(speed[inner] - mean[arc]) / (FEED_RIPPLE / 2 * mean[arc] + 1e-12),
    )
    fits = np.maximum.reduceat(excess, np.searchsorted(arc, np.arange(len(first)))) <= 1
    fits &= (np.abs(sweep) < _MOST_SWEEP) & (radius > _RADII[0]) & (radius < _RADII[1])
    # Between two arcs there must be no kink that the planner notices.
    for end in (first, last):
        outwards = unit(joints.point[end, :2] - start - centre)
        fits &= np.abs(dot(joints.velocity[end, :2], outwards)) < _KINK * rules.planner.free_kink
    # Beside a line it blends each end in a small arc, which must allow that speed.
    beside = norm(np.diff(joints.point, axis=0))[np.stack([first - 1, last])]
    turn = np.tan(np.minimum(np.abs(sweep) / 6 + beside.max(axis=0) / radius / 4, 1))
    reach = np.minimum(beside.min(axis=0) / 2, mean * seconds / 12)
    fits &= mean**2 * turn < _BLEND_SHARE * rules.planner.turning(rules.block_time) * reach
    held: Bools = fits & (seconds <= rules.longest_block)
    return held
