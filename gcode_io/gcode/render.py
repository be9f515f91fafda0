"""One cut's timed blocks as text."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import chain, pairwise

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints
from precontour.core.errors import NoResultError
from precontour.core.reference import Blocks
from precontour.gcode_io.digits import Characters, fixed, join, side_by_side
from precontour.gcode_io.gcode import frame
from precontour.gcode_io.gcode.cuts import Cut
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.limits import MAX_COORDINATE
from precontour.gcode_io.gcode.numbers import decimal

BLOCKS_AT_ONCE = 1 << 15
CREEP = 10  # digits; a block this short is as good as at rest, so it may take longer


@dataclass(frozen=True, eq=False)
class _Words:
    """The numbers of the n blocks that are written, in the program's units."""

    letters: list[str]  # of the axes that move
    decimals: int
    feed_decimals: int
    coordinates: Floats  # (n, len(letters))
    feed: Floats
    power: Floats
    states_power: Bools
    stamp: Floats
    stamped: Bools


def render_cut(cut: Cut, blocks: Blocks, dialect: Dialect, stamps: bool) -> Iterator[bytes]:
    """What replaces the cut's lines, in pieces, with \\n for a line end."""
    if not (np.abs(blocks.points).max() < 2 * MAX_COORDINATE and np.isfinite(blocks.time).all()):
        raise NoResultError("the planned motion is out of range", line=cut.first_line)
    words, kept, rest = _words(cut, blocks, dialect, stamps)
    comments = frame.inner_comments(cut)
    places = blocks.line[kept].searchsorted([line for line, _ in comments]).tolist()
    stated = words.power[words.states_power]
    power = float(stated[-1]) if len(stated) else cut.power_before
    return chain(
        [frame.entry(cut, dialect, blocks.settle_before)],
        _with_comments(words, list(zip(places, comments, strict=True))),
        [frame.way_out(cut, dialect, blocks.settle_after + rest, power)],
    )


def _origin(cut: Cut) -> Floats:
    start: Floats = cut.contour.points[0]
    return start if cut.relative else np.zeros_like(start)


def _in_digits(cut: Cut, blocks: Blocks, dialect: Dialect) -> Floats:
    """Running totals are rounded, not steps, so relative blocks do not drift."""
    digits = blocks.points - _origin(cut)
    digits /= dialect.resolution(cut.inch)
    return np.rint(digits, out=digits)


def _moving_blocks(digits: Floats, time: Floats) -> tuple[Ints, Floats, float]:
    """The blocks that keep a length, their durations, and the time at rest after the last.

    A controller skips a block of no length, so its time goes to the next one.
    """
    steps = reduce(np.maximum, (np.abs(np.diff(column)) for column in digits.T))
    kept = np.flatnonzero(steps) if steps.any() else np.array([len(steps) - 1])
    ends = time[kept + 1]
    if steps[kept[-1]] <= CREEP:
        ends[-1] = time[-1]
    return kept, np.diff(ends, prepend=time[0]), float(time[-1] - ends[-1])


def _words(cut: Cut, blocks: Blocks, dialect: Dialect, stamps: bool) -> tuple[_Words, Ints, float]:
    """Also the blocks that are written, and the time at rest after them."""
    decimals, totals = dialect.decimals[cut.inch], _in_digits(cut, blocks, dialect)
    kept, seconds, rest = _moving_blocks(totals, blocks.time)
    start, end = cut.contour.points[[0, -1]]
    moves = (totals != totals[0]).any(axis=0) | (start != end)
    moves[0] |= not moves.any()
    totals = totals[np.ix_(kept + 1, moves)]
    totals /= 10**decimals
    totals[-1] = (end - _origin(cut))[moves] / cut.modes_after.scale
    slowest = 10.0**-dialect.feed_decimals
    feed = np.clip(60 / np.maximum(seconds, 1e-9), slowest, dialect.max_feed)
    feed = feed.round(dialect.feed_decimals)
    # Fanuc and Haas take only whole numbers for S.
    power = np.r_[cut.power_before, blocks.power[kept]]
    power = power.round(0 if dialect.needs_point else frame.POWER_DECIMALS)
    stamped = np.zeros(len(kept), dtype=bool)
    if stamps and dialect.stamp_every:
        stamped[dialect.stamp_every - 1 :: dialect.stamp_every] = stamped[-1] = True
    words = _Words(
        letters=[axis.upper() for axis, used in zip(blocks.axes, moves, strict=True) if used],
        decimals=decimals,
        feed_decimals=dialect.feed_decimals,
        coordinates=np.diff(totals, axis=0, prepend=0.0) if cut.relative else totals,
        feed=feed,
        power=power[1:],
        states_power=np.diff(power) != 0,
        stamp=np.cumsum(60 / feed),
        stamped=stamped,
    )
    return words, kept, rest


def _with_comments(words: _Words, comments: list[tuple[int, tuple[int, str]]]) -> Iterator[bytes]:
    """Each comment goes before the first block that starts on its line or later."""
    last, pending = len(words.feed) - 1, comments[::-1]
    edges = [*range(0, last, BLOCKS_AT_ONCE), last, last + 1]
    for start, stop in pairwise(edges):
        text = _last_block(words) if start == last else _blocks(words, slice(start, stop))
        done = 0
        if pending and pending[-1][0] < stop:
            offsets = np.r_[0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1]
            while pending and pending[-1][0] < stop:
                place, (_, comment) = pending.pop()
                yield text[done : offsets[place - start]] + frame.as_bytes([comment])
                done = offsets[place - start]
        yield text[done:]
    yield frame.as_bytes([comment for _, (_, comment) in reversed(pending)])


def _blocks(words: _Words, rows: slice) -> bytes:
    columns: list[Characters | bytes] = [b"G1"]
    for letter, values in zip(words.letters, words.coordinates[rows].T, strict=True):
        columns += [f" {letter}".encode(), fixed(values, words.decimals, trim=True)]
    columns += [b" F", fixed(words.feed[rows], words.feed_decimals, trim=True)]
    if words.states_power[rows].any():
        power = fixed(words.power[rows], frame.POWER_DECIMALS, trim=True)
        power[:, -1 - frame.POWER_DECIMALS] *= words.power[rows] % 1 != 0  # "S255", not "S255."
        columns.append(side_by_side([b" S", power]) * words.states_power[rows, None])
    if words.stamped[rows].any():
        stamp = fixed(words.stamp[rows], frame.STAMP_DECIMALS)
        columns.append(side_by_side([b" (t=", stamp, b")"]) * words.stamped[rows, None])
    return join([*columns, b"\n"])


def _last_block(words: _Words) -> bytes:
    """It has as many digits as the programmed end point needs."""
    parts = ["G1"]
    for letter, value in zip(words.letters, words.coordinates[-1].tolist(), strict=True):
        parts.append(letter + decimal(value, True, frame.EXACT_DECIMALS))
    parts.append("F" + decimal(words.feed[-1], True))
    if words.states_power[-1]:
        parts.append("S" + decimal(words.power[-1]))
    if words.stamped[-1]:
        parts.append(f"(t={words.stamp[-1]:.{frame.STAMP_DECIMALS}f})")
    return frame.as_bytes([" ".join(parts)])
