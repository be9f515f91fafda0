"""The timed blocks of cuts as text. A word that would change nothing is left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from precontour.core.arrays import Bools, Floats, Groups, Ints, joined_columns, steps
from precontour.core.controller.blocks import Blocks, to_centres
from precontour.core.errors import NoResultError
from precontour.gcode_io.digits import Characters, fixed, join, side_by_side
from precontour.gcode_io.gcode import frame
from precontour.gcode_io.gcode.cuts import Cut
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.limits import MAX_COORDINATE
from precontour.gcode_io.gcode.numbers import decimal

BLOCKS_AT_ONCE = 1 << 14
_FEED_DIGITS = 4  # at least; a block's speed is then right to 0.05%


@dataclass(frozen=True, eq=False)
class _Word:
    """One word of each of the n blocks that are written."""

    before: bytes
    values: Floats
    decimals: int
    stated: Bools
    point: bool = True  # a whole number keeps its decimal point
    after: bytes = b" "

    def text(self, rows: slice) -> Characters | bytes:
        values, stated = self.values[rows], self.stated[rows]
        if not stated.any():
            return b""
        digits = fixed(values, self.decimals, trim=self.after != b")")
        if not self.point:
            digits[:, -1 - self.decimals] *= values % 1 != 0
        return side_by_side([self.before, digits, self.after]) * stated[:, None]


@dataclass(frozen=True, eq=False)
class _Rounded:
    """The n blocks that are written, of one cut or of several."""

    start: Floats  # (n, axes) in last digits
    end: Floats
    seconds: Floats
    power_before: Floats
    power: Floats
    sweep: Floats
    line: Ints

    @classmethod
    def of(cls, cut: Cut, blocks: Blocks, dialect: Dialect) -> "_Rounded":
        if not (
            np.abs(blocks.points).max() < 2 * MAX_COORDINATE and np.isfinite(blocks.time).all()
        ):
            raise NoResultError("the planned motion is out of range", line=cut.source_span[0])
        # Running totals are rounded, not steps, so relative blocks do not drift.
        digits = cut.to_program(blocks.points) - (cut.to_program(blocks.points[:1]) * cut.relative)
        np.rint(np.divide(digits, dialect.resolution(cut.inch), out=digits), out=digits)
        kept, ends = _moving(digits)
        digits, seconds = digits[ends], steps(blocks.time[ends])
        power = np.concatenate([[cut.power_before], blocks.power[kept]])
        # Fanuc and Haas take only whole numbers for S.
        power = power.round(0 if dialect.needs_point else frame.POWER_DECIMALS)
        sweep = np.zeros(len(seconds)) if blocks.sweep is None else blocks.sweep[kept]
        return cls(
            digits[:-1], digits[1:], seconds, power[:-1], power[1:], sweep, blocks.line[kept]
        )

    @classmethod
    def joined(cls, cuts: Sequence["_Rounded"]) -> "_Rounded":
        if len(cuts) == 1:
            return cuts[0]
        return cls(*joined_columns(cuts))


def render_cuts(
    cuts: Sequence[Cut], blocks: Sequence[Blocks], dialect: Dialect, stamps: bool
) -> Iterator[tuple[int, bytes]]:
    """What replaces the lines of each, in pieces with its index, and with \\n for a line end.

    The cuts have the same axes and units.
    """
    each = [_Rounded.of(cut, own, dialect) for cut, own in zip(cuts, blocks, strict=True)]
    whole, groups = _Rounded.joined(each), Groups.of([len(own.line) for own in each])
    places, last_places = _places(cuts, whole, groups, dialect)
    feed, power = _feed_and_power(whole, dialect)
    inserts: list[tuple[int, int, bytes]] = []
    for index, (cut, own, rows) in enumerate(zip(cuts, blocks, groups.slices, strict=True)):
        last = rows.stop - 1
        in_force = float(whole.power[last]) if power.stated[rows].any() else cut.power_before
        inserts.append((rows.start, index, frame.entry(cut, dialect, own.settle_before)))
        for line, text in frame.inserts(cut):
            row = rows.start + int(whole.line[rows].searchsorted(line))
            inserts.append((min(row, last), index, frame.as_bytes([text])))
        inserts.append((last, index, last_places[index]))
        inserts.append((rows.stop, index, frame.way_out(cut, dialect, own.settle_after, in_force)))
    stamped = _stamps(feed.values, groups, dialect.stamp_every * stamps)
    return _with_inserts([*places, feed, power, stamped], inserts)


def _moving(digits: Floats) -> tuple[Ints | slice, Ints | slice]:
    """The blocks that have a length, and their points. The time of another goes to the next."""
    kept = np.flatnonzero((digits[1:] != digits[:-1]).any(axis=1))
    if len(kept) == len(digits) - 1:
        return slice(None), slice(None)  # which copies nothing
    kept = kept if len(kept) else np.array([len(digits) - 2])
    return kept, np.append(0, kept + 1)


def _places(
    cuts: Sequence[Cut], blocks: _Rounded, groups: Groups, dialect: Dialect
) -> tuple[list[_Word], list[bytes]]:
    """The words that say where blocks go, and in their place a text for the last of each cut.

    The first block names every axis that moves. So does the last, with all the digits that the
    programmed end point needs.
    """
    decimals, letters = dialect.decimals[cuts[0].inch], cuts[0].contour.axes.upper()
    start, end = np.stack([cut.to_program(cut.contour.points[[0, -1]]) for cut in cuts], axis=1)
    relative = np.array([[cut.relative] for cut in cuts])
    stated, scale, sweep = blocks.end != blocks.start, 10**decimals, blocks.sweep
    values = blocks.start * relative.repeat(groups.sizes, axis=0)
    np.divide(np.subtract(blocks.end, values, out=values), scale, out=values)
    moves = np.logical_or.reduceat(stated, groups.first)
    moves |= np.abs(end - start) > frame.END_SLACK / 10
    moves[:, 0] |= ~moves.any(axis=1)
    exact = (end - start * relative) / [[cut.modes_after.scale] for cut in cuts]
    exact -= blocks.start[groups.last] / scale * relative

    mode = np.where(sweep == 0, 1.0, np.where(sweep < 0, 2.0, 3.0))
    changes, arcs = mode != groups.before(mode), sweep != 0
    stated[groups.first], changes[groups.first] = moves, True
    stated[groups.last] = changes[groups.last] = arcs[groups.last] = False
    words = [_Word(b"G", mode, 0, changes, point=False)]
    for index, letter in enumerate(letters):
        words.append(_Word(letter.encode(), values[:, index], decimals, stated[:, index]))
    if arcs.any():
        centre = np.zeros((len(sweep), 2))
        centre[arcs] = to_centres((blocks.end[arcs] - blocks.start[arcs]) / scale, sweep[arcs])
        words += [_Word(b"IJ"[i : i + 1], centre[:, i], decimals, arcs) for i in (0, 1)]
    last_places = (
        "".join(
            f"{letter}{decimal(value, True, frame.EXACT_DECIMALS)} "
            for letter, value, named in zip(letters, *own, strict=True)
            if named
        )
        for own in zip(exact.tolist(), moves.tolist(), strict=True)
    )
    return words, [b"G1 " + text.encode() for text in last_places]


def _feed_and_power(blocks: _Rounded, dialect: Dialect) -> tuple[_Word, _Word]:
    decimals, always = dialect.feed_decimals, np.ones(len(blocks.line), dtype=bool)
    feed = np.clip(60 / np.maximum(blocks.seconds, 1e-9), 10.0**-decimals, dialect.max_feed)
    scale = 10.0 ** np.clip(_FEED_DIGITS - 1 - np.floor(np.log10(feed)), 0, decimals)
    feed = np.minimum(np.rint(feed * scale) / scale, dialect.max_feed)
    changes = blocks.power != blocks.power_before
    return (
        _Word(b"F", feed, decimals, always, dialect.needs_point, b""),
        _Word(b" S", blocks.power, frame.POWER_DECIMALS, changes, False, b""),
    )


def _stamps(feed: Floats, cuts: Groups, every: int) -> _Word:
    stamped, time = np.zeros(len(feed), dtype=bool), 60 / feed
    for rows in cuts.slices if every else ():
        stamped[rows][every - 1 :: every] = stamped[rows.stop - 1] = True
        time[rows] = time[rows].cumsum()
    return _Word(b" (t=", time, frame.STAMP_DECIMALS, stamped, after=b")")


def _with_inserts(
    words: list[_Word], inserts: list[tuple[int, int, bytes]]
) -> Iterator[tuple[int, bytes]]:
    """An insert is the row of the block that it stands before, the index of its cut, and text."""
    count, pending = len(words[0].values), inserts[::-1]
    for start, stop in pairwise([*range(0, count, BLOCKS_AT_ONCE), count]):
        text, done = join([*(word.text(slice(start, stop)) for word in words), b"\n"]), 0
        offsets = np.r_[0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1]
        while pending and pending[-1][0] <= stop:
            row, cut, insert = pending.pop()
            yield cut, text[done : offsets[row - start]] + insert
            done = offsets[row - start]
        if pending:
            yield pending[-1][1], text[done:]
