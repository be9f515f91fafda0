"""A written span, read as a controller would. Only what the writer could have written is taken."""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from precontour.core.arrays import Floats, norm, running_total
from precontour.core.controller.blocks import Blocks, length_of
from precontour.core.errors import NoResultError
from precontour.gcode_io.gcode import frame, marks
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.text import StrPath, encode, printable

BYTES_AT_ONCE = 1 << 18
_INSERT = re.compile(rb"\n([(;M][^\n]*)")
_HOLD = re.compile(rb"M6[23] P2 \(%b\)" % marks.HOLDING.encode())
_BARE = re.compile(rb"(?m)^((?![(;M]).*[XYZIJ]-?\d++(?!\.).*)")
_DWELL = re.compile(rb"(G0\n)?G4 P(\d{1,9}(?:\.\d{0,3})?)\n")
_LAST_BLOCK = re.compile(rb"G1[ XYZ].*\n(?:[(;].*\n(?!\Z))*")  # the very last comment is our mark
_LETTERS = b"GXYZIJFSt"
_AS_SPACES = bytes.maketrans(_LETTERS, b" " * len(_LETTERS))
_ONLY_LETTERS = bytes(set(range(256)) - set(_LETTERS + b"\n"))
_RADIUS_SLACK = 3  # last digits by which the two ends of an arc may differ in radius
_POWERS_OF_TEN = np.array([10**count for count in range(frame.EXACT_DECIMALS + 1)], dtype=float)


class _Foreign(Exception):
    """Says what is wrong, and shows the line if there is one."""

    def __init__(self, cause: str, line: bytes = b"") -> None:
        self.cause, self.line = cause, line


def read_span(
    span: Span, text: bytes, dialect: Dialect, file: StrPath | None = None, first_line: int = 1
) -> Blocks:
    """`file` and `first_line` say where the text stands, for errors."""
    try:
        return _read(span, text, dialect)
    except _Foreign as fault:
        line = first_line + text.count(b"\n", 0, text.find(b"\n" + fault.line + b"\n") + 1)
        shown = f": {printable(fault.line[:80].decode('utf-8', 'surrogateescape'))!r}"
        cause = "in the cut of lines {} to {}, ".format(*span.source_span) + fault.cause
        remedy = f"It was edited, or not written for {dialect.name}. Optimize the program again"
        raise NoResultError(cause + shown * bool(fault.line), remedy, file, line) from None


def _read(span: Span, text: bytes, dialect: Dialect) -> Blocks:
    settle_before, start = _read_entry(span, text, dialect)
    body = _Body(text, start, dialect.decimals[span.inch], dialect.feed_decimals, span.timed)
    contour, axes = span.contour, body.axes.decode().lower()
    if not axes or set(axes) - set(contour.axes):
        raise _Foreign(f"the blocks must move only {' and '.join(contour.axes.upper())}")
    if dialect.needs_point and (bare := _BARE.search(text, start, body.stop)):
        raise _Foreign("a number has no decimal point", bare[1])
    # Filled in place, since a long cut has millions of blocks. Row 0 is the state before them.
    most, done = text.count(b"\n", start, body.stop) + 1, 0
    origin = span.to_program(contour.points[:1])
    points = np.repeat(origin, most, axis=0)
    time, mode, size, sweep, rate = (np.zeros(most) for _ in range(5))
    power = np.full(most, float(span.power_before))
    moving, written = [contour.axes.index(axis) for axis in axes], np.zeros(len(axes))
    for codes, *places, i, j, feed, stated, stamps, sizes in body.columns():
        rows = slice(done + 1, done + 1 + len(feed))
        if len(feed):
            totals = _totals(written, np.array(places), span.relative)
            points[rows, moving] = (
                totals.T * span.modes_after.scale + origin[:, moving] * span.relative
            )
            mode[rows], power[rows] = _held(mode[done], codes), _held(power[done], stated)
            chord = np.diff(points[done : rows.stop], axis=0)
            sweep[rows] = _sweeps(span, dialect, mode[rows], chord, np.column_stack([i, j]))
            rate[rows], size[rows] = _held(rate[done], feed), sizes
            length = None if span.timed else length_of(chord, sweep[rows]) / span.modes_after.scale
            time[rows] = _times(time[done], length, rate[rows], stamps, dialect)
            written, done = totals[:, -1], done + len(feed)
    holds = [text for _, text in body.inserts if _HOLD.fullmatch(text)]
    own = [
        text for _, text in body.inserts if span.holds_height is None or not _HOLD.fullmatch(text)
    ]
    if own != [encode(text) for _, text in frame.inserts(span)]:
        raise _Foreign("the comments and outputs are not those of the program")
    holding = bool(holds) and holds[-1].startswith(b"M62")
    _expect(text[body.stop :], frame.way_out(span, dialect, power[done], holding))
    size[1] += start
    size[done] += len(text) - body.stop
    points, each = span.to_motors(points[: done + 1]), slice(1, done + 1)
    if (miss := np.abs(points[-1] - contour.points[-1]).max()) > frame.END_SLACK:
        raise _Foreign(f"the last block ends {miss:.3g} mm from the programmed point")
    points[[0, -1]] = contour.points[[0, -1]]
    switches = np.zeros(done + 1, dtype=bool)
    switches[[row for row, text in body.inserts if text.startswith(b"M")]] = True
    return Blocks(
        contour.axes,
        points,
        time[: done + 1],
        np.broadcast_to(np.int64(span.first_line), done),
        power[each],
        frame.dwell_time(settle_before, dialect),
        sweep[each],
        size[each],
        switches[:done],
        timed=span.timed,
    )


def _read_entry(span: Span, text: bytes, dialect: Dialect) -> tuple[float, int]:
    """The dwell that an earlier release has put there, and where the entry ends."""
    settle, darkened = 0.0, False
    if span.timed and (
        dwell := _DWELL.match(text, frame.entry(span, dialect).rfind(b"\n", 0, -1) + 1)
    ):
        settle, darkened = float(dwell[2]) / (1000 if dialect.dwell == "ms" else 1), bool(dwell[1])
    entry = frame.entry(span, dialect, settle, darkened)
    if not text.startswith(entry):
        _expect(text[: text.find(b"\n", len(entry)) + 1], entry)
    return settle, len(entry)


def _expect(found: bytes, wanted: bytes) -> None:
    if found != wanted:
        pairs = zip(found.split(b"\n"), wanted.split(b"\n"), strict=False)
        line = next((have for have, want in pairs if have != want), b"")
        raise _Foreign("the modes are not set and restored as they must be", line)


@lru_cache
def _grammar(letters: bytes, decimals: int, feed_decimals: int, timed: bool) -> re.Pattern[bytes]:
    needed = b"{1}" if timed else b"?"
    number = rb"-?+\d{1,6}+(?:\.\d{0,%d}+)%b+ ?+" % (decimals, needed)
    axes = b"".join(rb"(?:%c%b)?+" % (letter, number) for letter in letters)
    place = rb"(?:G[123] ?+)?+(?=[XYZ])%b(?:I%bJ%b)?+" % (axes, number, number)
    feed = rb"(?:F\d{1,6}+(?:\.\d{0,%d}+)?+ ?+)%b+" % (feed_decimals, needed)
    rest = rb"(?:S\d{1,10}+(?:\.\d{1,3}+)?+ ?+)?+" + rb"(?:\(t=\d{1,9}+\.\d{3}\))?+" * timed
    return re.compile(rb"(?:\n%b%b%b(?=\n))*+" % (place, feed, rest))


class _Body:
    """The blocks of a span's text, and the other lines among and after them."""

    def __init__(
        self, text: bytes, start: int, decimals: int, feed_decimals: int, timed: bool
    ) -> None:
        self.last = text.rfind(b"\nG1")
        while self.last >= start and text[self.last + 3] not in b" XYZ":  # G17 to G19
            self.last = text.rfind(b"\nG1", 0, self.last)
        self.last += 1
        ending = _LAST_BLOCK.match(text, self.last) if self.last >= start else None
        if not ending:
            raise _Foreign("there is no block")
        self.text, self.start, self.stop = text, start, ending.end()
        first = text.find(b"\nG", start - 1)
        words = text[first : text.find(b"\n", first + 1)].split(b"F")[0]
        self.axes = bytes(letter for letter in b"XYZ" if letter in words)
        self.decimals, self._form = decimals, (feed_decimals, timed)
        self.inserts: list[tuple[int, bytes]] = []  # each with the number of blocks before it
        self._count = 0

    def columns(self) -> Iterator[Floats]:
        start, blocks = self.start, b"\n"
        while start < self.last:
            stop = self.text.find(b"\n", min(start + BYTES_AT_ONCE, self.last - 1)) + 1
            blocks, start = self._blocks(start, stop, self.decimals), stop
            if start < self.last:
                yield _columns(blocks, self.axes)
        last = self._blocks(start, self.stop, frame.EXACT_DECIMALS)
        yield _columns(blocks[:-1] + last, self.axes)

    def _blocks(self, start: int, stop: int, decimals: int) -> bytes:
        """These lines without the inserts, if all the others are well formed."""
        pieces = _INSERT.split(self.text[start - 1 : stop])
        for before, insert in zip(pieces[::2], pieces[1::2], strict=False):
            self._count += before.count(b"\n")
            self.inserts.append((self._count, insert))
        self._count += pieces[-1].count(b"\n") - 1
        blocks = b"".join(pieces[::2])
        good = _grammar(self.axes, decimals, *self._form).match(blocks)
        if good and good.end() < len(blocks) - 1:
            raise _Foreign(
                "this is not one of its blocks", blocks[good.end() + 1 :].split(b"\n")[0]
            )
        return blocks


def _columns(blocks: bytes, axes: bytes) -> Floats:
    """One row for G, each axis, I, J, F, S, the stamp and the bytes; NaN for a missing word."""
    letters = np.frombuffer(blocks[:-1].translate(None, _ONLY_LETTERS), np.uint8)
    starts, rows = letters == ord("\n"), b"G" + axes + b"IJFSt"
    columns = np.full((len(rows) + 1, starts.sum()), np.nan)
    if len(letters):
        row_of = np.zeros(256, dtype=np.int64)
        row_of[list(rows)] = range(len(rows))
        columns[row_of[letters[~starts]], np.cumsum(starts)[~starts] - 1] = _numbers(blocks)
        columns[-1] = np.diff(np.flatnonzero(np.frombuffer(blocks, np.uint8) == ord("\n")))
    return columns


def _numbers(blocks: bytes) -> Floats:
    """Read as whole numbers and scaled, which is as exact as reading floats and much faster."""
    values = np.fromstring(blocks.translate(_AS_SPACES, b"(=)."), np.int64, sep=" ").astype(float)
    characters = np.frombuffer(blocks, np.uint8)
    others = np.flatnonzero((characters - np.uint8(ord("0")) > 9) & (characters != ord("-")))
    kinds = characters[others]
    is_point = np.flatnonzero(kinds == ord("."))
    number = np.cumsum(kinds >= ord("A"))[is_point] - 1
    values[number] /= _POWERS_OF_TEN[others[is_point + 1] - others[is_point] - 1]
    return values


def _totals(before: Floats, stated: Floats, relative: bool) -> Floats:
    """(axes, n) where the blocks end, in the program's units. Relative ones count from 0."""
    if not relative:
        return np.array([_held(*axis) for axis in zip(before, stated, strict=True)])
    unit = 10.0**frame.EXACT_DECIMALS  # whole numbers add up exactly
    steps = np.rint(np.column_stack([before, np.nan_to_num(stated)]) * unit)
    totals: Floats = np.cumsum(steps, axis=1)[:, 1:] / unit
    return totals


def _sweeps(span: Span, dialect: Dialect, mode: Floats, chord: Floats, centre: Floats) -> Floats:
    """The angle of each arc, and 0 for a line."""
    arcs, sweep = mode > 1, np.zeros(len(mode))
    if not mode.all() or (arcs == np.isnan(centre[:, 0])).any():
        raise _Foreign("a block has no G1, G2 or G3 in force that fits its words")
    if arcs.any():
        if not frame.takes_arcs(span, dialect):
            raise _Foreign("an arc stands where X, Y, I and J do not describe one")
        leaving = -centre[arcs] * span.modes_after.scale
        arriving = chord[arcs, :2] + leaving
        turn = np.angle((arriving @ [1, 1j]) * (leaving @ [1, -1j]))
        gap = np.abs(norm(arriving) - norm(leaving)).max() / dialect.resolution(span.inch)
        if gap > _RADIUS_SLACK or (np.sign(turn) != 2 * mode[arcs] - 5).any():
            raise _Foreign("an arc is not round, or is more than half a circle")
        sweep[arcs] = turn
    return sweep


def _held(before: float, stated: Floats) -> Floats:
    """A modal word on every block, from NaN where it is not stated."""
    values = np.append(before, stated)
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    held: Floats = values[latest[1:]]
    return held


def _times(
    start: float, length: Floats | None, feed: Floats, stamps: Floats, dialect: Dialect
) -> Floats:
    """When each block ends. Under G93, `length` is None."""
    most = dialect.max_feed if length is None else dialect.max_speed
    if not ((feed > 0) & (feed <= most)).all():
        raise _Foreign(f"an F is not between 0 and {most:g}")
    time = start + running_total(60 / feed * (1 if length is None else length))[1:]
    wrong = np.abs(stamps - time) > 0.6 * 10.0**-frame.STAMP_DECIMALS
    if wrong.any():
        raise _Foreign(f"the F words do not add up to the time stamp {stamps[wrong][0]:.3f}")
    return time
