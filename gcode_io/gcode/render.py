"""One cut's timed blocks as text. A word that would change nothing is left out."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints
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


def render_cut(cut: Cut, blocks: Blocks, dialect: Dialect, stamps: bool) -> Iterator[bytes]:
    """What replaces the cut's lines, in pieces, with \\n for a line end."""
    if not (np.abs(blocks.points).max() < 2 * MAX_COORDINATE and np.isfinite(blocks.time).all()):
        raise NoResultError("the planned motion is out of range", line=cut.source_span[0])
    # Running totals are rounded, not steps, so relative blocks do not drift.
    digits = cut.to_program(blocks.points) - (cut.to_program(blocks.points[:1]) * cut.relative)
    np.rint(np.divide(digits, dialect.resolution(cut.inch), out=digits), out=digits)
    kept = _moving(digits)
    digits = digits[np.append(0, kept + 1)]
    power = np.append(cut.power_before, blocks.power[kept])
    # Fanuc and Haas take only whole numbers for S.
    power = power.round(0 if dialect.needs_point else frame.POWER_DECIMALS)
    sweep = np.zeros(len(kept)) if blocks.sweep is None else blocks.sweep[kept]
    places, last = _places(cut, digits, sweep, dialect)
    rest = _feed_and_power(np.diff(blocks.time[kept + 1], prepend=blocks.time[0]), power, dialect)
    rest.append(_stamps(rest[0].values, dialect.stamp_every * stamps))

    in_force = float(power[-1]) if rest[1].stated.any() else cut.power_before
    inserts = frame.inserts(cut)
    rows = blocks.line[kept].searchsorted([line for line, _ in inserts]).clip(max=len(kept) - 1)
    return chain(
        [frame.entry(cut, dialect, blocks.settle_before)],
        _with_inserts(places, rest, last, rows.tolist(), [text for _, text in inserts]),
        [frame.way_out(cut, dialect, blocks.settle_after, in_force)],
    )


def _moving(digits: Floats) -> Ints:
    """A controller skips a block of no length, so its time goes to the next one."""
    kept = np.flatnonzero((digits[1:] != digits[:-1]).any(axis=1))
    return kept if len(kept) else np.array([len(digits) - 2])


def _places(cut: Cut, digits: Floats, sweep: Floats, dialect: Dialect) -> tuple[list[_Word], bytes]:
    """The words that say where blocks go, and the text of those of the last block.

    The first block names every axis that moves. So does the last, with all the digits that the
    programmed end point needs.
    """
    decimals = dialect.decimals[cut.inch]
    start, end = cut.to_program(cut.contour.points[[0, -1]])
    stated, scale = digits[1:] != digits[:-1], 10**decimals
    values = (np.diff(digits, axis=0) if cut.relative else digits[1:]) / scale
    moves = stated.any(axis=0) | (np.abs(end - start) > frame.END_SLACK / 10)
    moves[0] |= not moves.any()
    stated[0] = moves
    exact = (end - start * cut.relative) / cut.modes_after.scale - digits[-2] / scale * cut.relative

    mode = np.where(sweep == 0, 1.0, np.where(sweep < 0, 2.0, 3.0))
    words, last = [_Word(b"G", mode, 0, np.diff(mode, prepend=0) != 0, point=False)], "G1 "
    for index in np.flatnonzero(moves):
        letter = cut.contour.axes[index].upper()
        words.append(_Word(letter.encode(), values[:, index], decimals, stated[:, index]))
        last += f"{letter}{decimal(exact[index], True, frame.EXACT_DECIMALS)} "
    if (arcs := sweep != 0).any():
        centre = np.zeros((len(sweep), 2))
        centre[arcs] = to_centres((digits[1:][arcs] - digits[:-1][arcs]) / scale, sweep[arcs])
        words += [_Word(b"IJ"[i : i + 1], centre[:, i], decimals, arcs) for i in (0, 1)]
    return words, last.encode()


def _feed_and_power(seconds: Floats, power: Floats, dialect: Dialect) -> list[_Word]:
    """`power` starts with the S that is in force before the blocks."""
    decimals, always = dialect.feed_decimals, np.ones(len(seconds), dtype=bool)
    feed = np.clip(60 / np.maximum(seconds, 1e-9), 10.0**-decimals, dialect.max_feed)
    scale = 10.0 ** np.clip(_FEED_DIGITS - 1 - np.floor(np.log10(feed)), 0, decimals)
    feed = np.minimum(np.rint(feed * scale) / scale, dialect.max_feed)
    return [
        _Word(b"F", feed, decimals, always, dialect.needs_point, b""),
        _Word(b" S", power[1:], frame.POWER_DECIMALS, np.diff(power) != 0, False, b""),
    ]


def _stamps(feed: Floats, every: int) -> _Word:
    stamped = np.zeros(len(feed), dtype=bool)
    if every:
        stamped[every - 1 :: every] = stamped[-1] = True
    return _Word(b" (t=", np.cumsum(60 / feed), frame.STAMP_DECIMALS, stamped, after=b")")


def _with_inserts(
    places: list[_Word], rest: list[_Word], last_place: bytes, rows: list[int], inserts: list[str]
) -> Iterator[bytes]:
    """Each of the inserts goes on a line of its own, before the block in its row."""
    count, pending = len(rest[0].values), list(zip(rows, inserts, strict=True))[::-1]
    for start, stop in pairwise([*range(0, count, BLOCKS_AT_ONCE), count]):
        text, done = join([*(word.text(slice(start, stop)) for word in places + rest), b"\n"]), 0
        if stop == count:
            text = text[: text.rfind(b"\n", 0, -1) + 1] + last_place + text[text.rfind(b"F") :]
        if pending and pending[-1][0] < stop:
            offsets = np.r_[0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1]
            while pending and pending[-1][0] < stop:
                row, insert = pending.pop()
                yield text[done : offsets[row - start]] + frame.as_bytes([insert])
                done = offsets[row - start]
        yield text[done:]
