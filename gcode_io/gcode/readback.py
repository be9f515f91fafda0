"""A written cut, read as a controller would. Only what the writer could have written is taken."""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from precontour.core.arrays import Floats, running_total
from precontour.core.errors import NoResultError
from precontour.core.reference import Blocks
from precontour.gcode_io.gcode import frame
from precontour.gcode_io.gcode.cuts import Cut
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.text import StrPath, encode, printable

BYTES_AT_ONCE = 1 << 20
END_SLACK = 1e-7  # mm between the last block's end and the programmed one: the last digit's worth
_COMMENT_LINE = re.compile(rb"\n([(;][^\n]*)")
_DWELL = re.compile(rb"(?:G0\n)?G4 P(\d{1,9}(?:\.\d{0,3})?)\n")
_LAST_BLOCK = re.compile(rb"G1 .*\n(?:[(;].*\n(?!\Z))*")  # the very last comment is our mark
_LETTERS = b"GXYZFSt"
_ONLY_LETTERS = bytes(set(range(256)) - set(_LETTERS))
_POWERS_OF_TEN = np.array([10**count for count in range(frame.EXACT_DECIMALS + 1)], dtype=float)


class _Foreign(Exception):
    """Says what is wrong, and shows the line if there is one."""

    def __init__(self, cause: str, line: bytes = b"") -> None:
        self.cause, self.line = cause, line


def read_cut(
    cut: Cut, text: bytes, dialect: Dialect, file: StrPath | None = None, first_line: int = 1
) -> Blocks:
    """`file` and `first_line` say where the text stands, for errors."""
    try:
        return _read(cut, text, dialect)
    except _Foreign as fault:
        line = first_line + text.count(b"\n", 0, text.find(b"\n" + fault.line + b"\n") + 1)
        shown = f": {printable(fault.line[:80].decode('utf-8', 'surrogateescape'))!r}"
        cause = f"in the cut of lines {cut.first_line} to {cut.last_line}, {fault.cause}"
        remedy = f"It was edited, or not written for {dialect.name}. Optimize the program again"
        raise NoResultError(cause + shown * bool(fault.line), remedy, file, line) from None


def _read(cut: Cut, text: bytes, dialect: Dialect) -> Blocks:
    settle_before, start = _read_entry(cut, text, dialect)
    body = _Body(text, start, dialect.decimals[cut.inch], dialect.feed_decimals)
    contour, axes = cut.contour, body.axes.decode().lower()
    if not axes or set(axes) - set(contour.axes):
        raise _Foreign(f"the blocks must move only {' and '.join(contour.axes.upper())}")
    # Filled in place, since a long cut has millions of blocks.
    count, done = text.count(b"\nG1 ", start - 1, body.stop), 0
    points = np.repeat(contour.points[:1], count + 1, axis=0)
    time, power = np.zeros(count + 1), np.full(count + 1, float(cut.power_before))
    moving = [contour.axes.index(axis) for axis in axes]
    for columns in body.columns():
        feed, stated, stamps = columns[-3:]
        rows = slice(done + 1, done + 1 + len(feed))
        points[rows, moving] = columns[:-3].T
        time[rows] = _times(time[done], feed, stamps, dialect)
        power[rows] = _held(power[done], stated)
        done += len(feed)
    if body.comments != [encode(comment) for _, comment in frame.inner_comments(cut)]:
        raise _Foreign("the comments are not those of the program")
    settle_after = _seconds(text[body.stop :], dialect)
    _expect(text[body.stop :], frame.way_out(cut, dialect, settle_after, power[-1]))
    _make_absolute(cut, points, moving)
    line = np.broadcast_to(np.int64(cut.first_line), count)
    return Blocks(contour.axes, points, time, line, power[1:], settle_before, settle_after)


def _read_entry(cut: Cut, text: bytes, dialect: Dialect) -> tuple[float, int]:
    """The settle dwell, and where the entry ends."""
    bare = frame.entry(cut, dialect, 0.0)
    before_modes = bare.rfind(b"\n", 0, -1) + 1
    settle = _seconds(text[before_modes : before_modes + 24], dialect)
    entry = frame.entry(cut, dialect, settle)
    if not text.startswith(entry):
        _expect(text[: text.find(b"\n", len(entry)) + 1], entry)
    return settle, len(entry)


def _seconds(text: bytes, dialect: Dialect) -> float:
    """The time of the dwell that the text starts with, if any."""
    dwell = _DWELL.match(text)
    return float(dwell[1]) / (1000 if dialect.dwell == "ms" else 1) if dwell else 0.0


def _expect(found: bytes, wanted: bytes) -> None:
    if found != wanted:
        pairs = zip(found.split(b"\n"), wanted.split(b"\n"), strict=False)
        line = next((have for have, want in pairs if have != want), b"")
        raise _Foreign("the modes are not set and restored as they must be", line)


@lru_cache
def _grammar(letters: bytes, decimals: int, feed_decimals: int) -> re.Pattern[bytes]:
    axes = b"".join(rb" %c-?+\d{1,6}+\.\d{0,%d}+" % (letter, decimals) for letter in letters)
    feed = rb" F\d{1,6}+\.\d{0,%d}+" % feed_decimals
    rest = rb"(?: S\d{1,10}+(?:\.\d{1,3}+)?+)?+(?: \(t=\d{1,9}+\.\d{3}\))?+"
    return re.compile(rb"(?:\nG1%b%b%b(?=\n))*+" % (axes, feed, rest))


class _Body:
    """The timed blocks of a cut's text, and the comment lines among and after them."""

    def __init__(self, text: bytes, start: int, decimals: int, feed_decimals: int) -> None:
        self.last = text.rfind(b"\nG1 ") + 1
        ending = _LAST_BLOCK.match(text, self.last) if self.last >= start else None
        if not ending:
            raise _Foreign("there is no timed block")
        self.text, self.start, self.stop = text, start, ending.end()
        first = text.find(b"\nG1 ")
        words = text[first : text.find(b"\n", first + 1)].split(b" F")[0]
        self.axes = bytes(letter for letter in b"XYZ" if letter in words)
        self.decimals, self.feed_decimals = decimals, feed_decimals
        self.comments: list[bytes] = []

    def columns(self) -> Iterator[Floats]:
        start = self.start
        while start < self.last:
            stop = self.text.find(b"\n", min(start + BYTES_AT_ONCE, self.last - 1)) + 1
            yield _columns(self._blocks(start, stop, self.decimals), self.axes)
            start = stop
        yield _columns(self._blocks(start, self.stop, frame.EXACT_DECIMALS), self.axes)

    def _blocks(self, start: int, stop: int, decimals: int) -> bytes:
        """These lines without the comment lines, if all the others are well formed."""
        pieces = _COMMENT_LINE.split(self.text[start - 1 : stop])
        self.comments += pieces[1::2]
        blocks = b"".join(pieces[::2])
        good = _grammar(self.axes, decimals, self.feed_decimals).match(blocks)
        if good and good.end() < len(blocks) - 1:
            raise _Foreign("this is not a timed block", blocks[good.end() + 1 :].split(b"\n")[0])
        return blocks


def _columns(blocks: bytes, axes: bytes) -> Floats:
    """One row for each axis, then F, S and the stamp; NaN where a block has no such word."""
    letters = np.frombuffer(blocks.translate(None, _ONLY_LETTERS), np.uint8)
    starts = letters == ord("G")
    rows = b"G" + axes + b"FSt"
    columns = np.full((len(rows), starts.sum()), np.nan)
    if len(letters):
        row_of = np.zeros(256, dtype=np.int64)
        row_of[list(rows)] = range(len(rows))
        columns[row_of[letters], np.cumsum(starts) - 1] = _numbers(blocks)
    return columns[1:]


def _numbers(blocks: bytes) -> Floats:
    """Read as whole numbers and scaled, which is as exact as reading floats and much faster."""
    whole = np.fromstring(blocks.translate(None, _LETTERS + b"(=)."), np.int64, sep=" ")
    characters = np.frombuffer(blocks, np.uint8)
    marks = np.flatnonzero((characters <= ord(" ")) | (characters == ord(".")))
    is_point = np.flatnonzero(characters[marks] == ord("."))
    ends = marks[is_point + 1]
    decimals = ends - marks[is_point] - 1 - (characters[ends - 1] == ord(")"))
    values = whole.astype(float)
    values[is_point - np.arange(len(is_point)) - 1] /= _POWERS_OF_TEN[decimals]
    return values


def _make_absolute(cut: Cut, points: Floats, moving: list[int]) -> None:
    """Turn the written numbers in these columns into positions in mm."""
    scale, end = cut.modes_after.scale, cut.contour.points[-1]
    for index in moving:
        column = points[1:, index]
        if cut.relative:  # whole numbers add up exactly
            unit = 10.0**frame.EXACT_DECIMALS
            column[:] = points[0, index] + np.cumsum(np.rint(column * unit)) / unit * scale
        else:
            column *= scale
    if (miss := np.abs(points[-1] - end).max()) > END_SLACK:
        raise _Foreign(f"the last block ends {miss:.3g} mm from the programmed point")
    points[-1] = end


def _held(before: float, stated: Floats) -> Floats:
    """A modal word on every block, from NaN where it is not stated."""
    values = np.r_[before, stated]
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    held: Floats = values[latest[1:]]
    return held


def _times(start: float, feed: Floats, stamps: Floats, dialect: Dialect) -> Floats:
    """When each block ends."""
    if not ((feed > 0) & (feed <= dialect.max_feed)).all():
        raise _Foreign(f"an F is not between 0 and {dialect.max_feed:g}")
    time = start + running_total(60 / feed)[1:]
    wrong = np.abs(stamps - time) > 0.6 * 10.0**-frame.STAMP_DECIMALS
    if wrong.any():
        raise _Foreign(f"the F words do not add up to the time stamp {stamps[wrong][0]:.3f}")
    return time
