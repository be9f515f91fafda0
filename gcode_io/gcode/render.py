"""The blocks of spans as text. A word that would change nothing is left out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter

import numpy as np

from precontour.core.arrays import Bools, Floats, Groups, Ints, joined_columns, steps
from precontour.core.controller.blocks import Blocks, length_of, to_centres
from precontour.core.errors import NoResultError
from precontour.gcode_io.digits import Characters, decimal, fixed, join, side_by_side
from precontour.gcode_io.gcode import frame
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.limits import MAX_COORDINATE
from precontour.gcode_io.gcode.spans import Span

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
    after: bytes = b""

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
    def of(cls, span: Span, blocks: Blocks, dialect: Dialect) -> "_Rounded":
        if not (
            np.abs(blocks.points).max() < 2 * MAX_COORDINATE and np.isfinite(blocks.time).all()
        ):
            raise NoResultError("the planned motion is out of range", line=span.source_span[0])
        # Running totals are rounded, not steps, so relative blocks do not drift.
        digits = span.to_program(blocks.points) - (
            span.to_program(blocks.points[:1]) * span.relative
        )
        np.rint(np.divide(digits, dialect.resolution(span.inch), out=digits), out=digits)
        kept, ends = _moving(digits)
        digits, seconds = digits[ends], steps(blocks.time[ends])
        power = np.concatenate([[span.power_before], blocks.power[kept]])
        # Fanuc and Haas take only whole numbers for S.
        decimals = 0 if dialect.needs_point else frame.POWER_DECIMALS
        power = np.maximum(power.round(decimals), 10.0**-decimals * (power > 0))
        power[0] = span.power_before
        if span.is_gated and math.isinf(span.contour.feed[0]):
            power[0] = math.nan  # the span before may have left any S
        sweep = np.zeros(len(seconds)) if blocks.sweep is None else blocks.sweep[kept]
        return cls(
            digits[:-1], digits[1:], seconds, power[:-1], power[1:], sweep, blocks.line[kept]
        )

    @classmethod
    def joined(cls, spans: Sequence["_Rounded"]) -> "_Rounded":
        if len(spans) == 1:
            return spans[0]
        return cls(*joined_columns(spans))


def render_spans(
    spans: Sequence[Span], blocks: Sequence[Blocks], dialect: Dialect, stamps: bool
) -> Iterator[tuple[int, bytes]]:
    """What replaces the lines of each, in pieces with its index, and with \\n for a line end.

    The spans have the same axes, units and feed mode.
    """
    each = [_Rounded.of(span, own, dialect) for span, own in zip(spans, blocks, strict=True)]
    whole, groups = _Rounded.joined(each), Groups.of([len(own.line) for own in each])
    timed = spans[0].timed
    gap = b" " * (timed or dialect.planner != "grbl")  # a serial link is short of bytes
    places, last_places, length = _places(spans, whole, groups, dialect, gap)
    feed = _feed(np.ones(len(length)) if timed else length, whole.seconds, groups, dialect, timed)
    changes = whole.power != whole.power_before
    power = _Word(b"S", whole.power, frame.POWER_DECIMALS, changes, False)
    speed = length * spans[0].modes_after.scale / np.maximum(whole.seconds, 1e-9)
    inserts: list[tuple[int, int, bytes]] = []
    for index, (span, rows) in enumerate(zip(spans, groups.slices, strict=True)):
        last, line = rows.stop - 1, whole.line[rows]
        in_force = float(whole.power[last]) if power.stated[rows].any() else span.power_before
        among = [(int(line.searchsorted(at)), text) for at, text in frame.inserts(span)]
        holds = frame.height_holds(span, line, speed[rows])
        inserts.append((rows.start, index, frame.entry(span, dialect)))
        for row, text in sorted(among + holds, key=itemgetter(0)):
            inserts.append((min(rows.start + row, last), index, frame.as_bytes([text])))
        inserts.append((last, index, last_places[index]))
        holding = bool(holds) and holds[-1][1].startswith("M62")
        inserts.append((rows.stop, index, frame.way_out(span, dialect, in_force, holding)))
    stamped = _stamps(feed.values, groups, dialect.stamp_every * stamps * timed)
    words = [replace(word, before=gap + word.before) for word in (*places, feed, power, stamped)]
    return _with_inserts(words, inserts)


def _moving(digits: Floats) -> tuple[Ints | slice, Ints | slice]:
    """The blocks that have a length, and their points. The time of another goes to the next."""
    kept = np.flatnonzero((digits[1:] != digits[:-1]).any(axis=1))
    if len(kept) == len(digits) - 1:
        return slice(None), slice(None)  # which copies nothing
    kept = kept if len(kept) else np.array([len(digits) - 2])
    return kept, np.append(0, kept + 1)


def _places(
    spans: Sequence[Span], blocks: _Rounded, groups: Groups, dialect: Dialect, gap: bytes
) -> tuple[list[_Word], list[bytes], Floats]:
    """The words that say where blocks go, a text for the last of each span, and their lengths.

    The first block names every axis that moves. So does the last, with all the digits that the
    programmed end point needs.
    """
    decimals, letters = dialect.decimals[spans[0].inch], spans[0].contour.axes.upper()
    start, end = np.stack([span.to_program(span.contour.points[[0, -1]]) for span in spans], axis=1)
    relative = np.array([[span.relative] for span in spans])
    stated, scale, sweep = blocks.end != blocks.start, 10**decimals, blocks.sweep
    values = blocks.start * relative.repeat(groups.sizes, axis=0)
    np.divide(np.subtract(blocks.end, values, out=values), scale, out=values)
    moves = np.logical_or.reduceat(stated, groups.first)
    moves |= np.abs(end - start) > frame.END_SLACK / 10
    moves[:, 0] |= ~moves.any(axis=1)
    units = spans[0].modes_after.scale
    exact = (end - start * relative) / units
    chord = (blocks.end - blocks.start) / scale
    chord[groups.last] = exact - blocks.start[groups.last] / scale
    chord[groups.first] += blocks.start[groups.first] / scale - start * ~relative / units
    exact -= blocks.start[groups.last] / scale * relative

    mode = np.where(sweep == 0, 1.0, np.where(sweep < 0, 2.0, 3.0))
    changes, arcs = mode != groups.before(mode), sweep != 0
    stated[groups.first], changes[groups.first] = moves, True
    stated[groups.last] = changes[groups.last] = arcs[groups.last] = False
    point, words = bool(gap), [_Word(b"G", mode, 0, changes, point=False)]
    for index, letter in enumerate(letters):
        words.append(_Word(letter.encode(), values[:, index], decimals, stated[:, index], point))
    if arcs.any():
        centre = np.zeros((len(sweep), 2))
        centre[arcs] = to_centres(chord[arcs], sweep[arcs])
        words += [_Word(b"IJ"[i : i + 1], centre[:, i], decimals, arcs) for i in (0, 1)]
    last_places = [
        gap.join(
            [b"G1"]
            + [
                f"{letter}{decimal(value, point, frame.EXACT_DECIMALS)}".encode()
                for letter, value, named in zip(letters, *own, strict=True)
                if named
            ]
        )
        for own in zip(exact.tolist(), moves.tolist(), strict=True)
    ]
    return words, last_places, length_of(chord, sweep)


def _feed(length: Floats, seconds: Floats, groups: Groups, dialect: Dialect, timed: bool) -> _Word:
    """Under G93 every block counts as one unit long."""
    decimals, most = dialect.feed_decimals, dialect.max_feed if timed else dialect.max_speed
    feed = np.clip(60 * length / np.maximum(seconds, 1e-9), 10.0**-decimals, most)
    scale = 10.0 ** np.clip(_FEED_DIGITS - 1 - np.floor(np.log10(feed)), 0, decimals)
    feed = np.minimum(np.rint(feed * scale) / scale, most)
    stated = (feed != groups.before(feed)) | timed
    stated[groups.first] = True
    return _Word(b"F", feed, decimals, stated, dialect.needs_point)


def _stamps(feed: Floats, spans: Groups, every: int) -> _Word:
    stamped, time = np.zeros(len(feed), dtype=bool), 60 / feed
    for rows in spans.slices if every else ():
        stamped[rows][every - 1 :: every] = stamped[rows.stop - 1] = True
        time[rows] = time[rows].cumsum()
    return _Word(b"(t=", time, frame.STAMP_DECIMALS, stamped, after=b")")


def _with_inserts(
    words: list[_Word], inserts: list[tuple[int, int, bytes]]
) -> Iterator[tuple[int, bytes]]:
    """An insert is the row of the block that it stands before, the index of its cut, and text."""
    count, pending, places = len(words[0].values), inserts[::-1], words[:-3]
    for start, stop in pairwise([*range(0, count, BLOCKS_AT_ONCE), count]):
        own = slice(start, stop)
        lines = side_by_side([np.zeros((stop - start, 1), np.uint8), *(w.text(own) for w in words)])
        # A line starts with no space, but for the last of a span: its place is an insert.
        opens = np.flatnonzero(np.any([word.stated[own] for word in places], axis=0))
        first = (lines[opens] > 0).argmax(axis=1)
        lines[opens, first] *= lines[opens, first] != ord(" ")
        text, done = join([lines, b"\n"]), 0
        offsets = np.r_[0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1]
        while pending and pending[-1][0] <= stop:
            row, span, insert = pending.pop()
            yield span, text[done : offsets[row - start]] + insert
            done = offsets[row - start]
        if pending:
            yield pending[-1][1], text[done:]
