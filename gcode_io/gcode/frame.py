"""The lines around a span's blocks: into their modes, and back to the program's state."""

import math
import re
from operator import itemgetter

from precontour.core.arrays import Floats, Ints, runs
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode import marks
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.spans import Span
from precontour.gcode_io.text import encode

EXACT_DECIMALS = 9  # of a span's last block, which ends on the programmed point
END_SLACK = 1e-7  # mm between that block's end and the programmed one: the last digit's worth
STAMP_DECIMALS = 3
POWER_DECIMALS = 3
_TIMED = re.compile(rb"\A(?:(?!G1[ XYZ]).*\n)*?G9[01] G93")
_HOLDING_SPEED = 0.9  # of the feed


def as_bytes(lines: list[str]) -> bytes:
    return encode("".join(line + "\n" for line in lines if line))


def entry(span: Span, dialect: Dialect, settle: float = 0.0, darkened: bool = False) -> bytes:
    """Releases 0.1.0 and 0.2.0 wrote a dwell here, and the first of them a G0 before it."""
    before, count = span.modes_before, span.last_line - span.first_line + 1
    modes = (_distance(span), before.distance), (_feed_mode(span), before.feed_mode)
    stated = [mode for mode, in_force in modes if span.timed or mode != in_force]
    return as_bytes(
        [
            dialect.comment(marks.cut_opening(*span.source_span, count * span.is_counted)),
            *(text for line, text in span.comments if line == span.first_line),
            span.opening,
            "G0" * darkened,
            dwell(settle, dialect),
            " ".join([*stated, dialect.blending]).rstrip(),
        ]
    )


def is_timed(text: bytes) -> bool:
    """Whether a span's text was written under G93."""
    return _TIMED.search(text) is not None


def inserts(span: Span) -> list[tuple[int, str]]:
    """The comments and outputs that stand among the blocks, each before the moves of a line."""
    comments = [(line, text) for line, text in span.comments if line != span.first_line]
    outputs = [(int(span.contour.line[segment]), text) for segment, text in span.outputs]
    return sorted(comments + outputs, key=itemgetter(0))


def height_holds(span: Span, line: Ints, speed: Floats) -> list[tuple[int, str]]:
    """What holds a torch's height while these blocks are slow, each with the block it precedes.

    The height control would do so itself, if the F in force were still the programmed one.
    """
    if span.holds_height is None:
        return []
    segment = span.contour.line.searchsorted(line)
    controlled = span.holds_height[segment]
    held = controlled & (speed < _HOLDING_SPEED * span.contour.feed[segment])
    first, stop = runs(held)
    released = [row for row in stop.tolist() if row < len(held) and controlled[row]]
    codes = [(row, "M62") for row in first.tolist()] + [(row, "M63") for row in released]
    return [(row, f"{code} P2 ({marks.HOLDING})") for row, code in sorted(codes)]


def takes_arcs(span: Span, dialect: Dialect) -> bool:
    """Whether G2 and G3 with I and J mean an arc in X and Y, in the modes that the cut finds."""
    modes = span.modes_before
    found = modes.plane, modes.arc_distance, span.contour.axes[:2]
    return dialect.times_arcs and found == ("G17", "G91.1", "xy")


def way_out(span: Span, dialect: Dialect, power: float, holding: bool) -> bytes:
    """`power` is the S that the blocks have left in force, and `holding` a hold of the height."""
    before, after, feed = span.modes_before, span.modes_after, float(span.contour.feed[-1])
    restates = power != span.power_after and not (span.continued and span.is_gated)
    # Under M3 and G1, grbl lights the beam for a line with S, and it burns until the rapid starts.
    would_burn = dialect.planner == "grbl" and span.is_gated and not span.dynamic_power
    darkens = bool(restates and would_burn and span.before_rapid and not power)
    modes = [
        wanted
        for wanted, in_force in (
            ("G0" * (math.isinf(feed) or darkens), "G1"),
            (after.plane, before.plane),
            (after.distance, _distance(span)),
            (after.arc_distance, before.arc_distance),
            (after.feed_mode, _feed_mode(span)),
        )
        if wanted and wanted != in_force
    ]
    # A rapid is rewritten only with the cut after it, which then puts the feed back.
    values = []
    if after.feed_mode == "G94" and math.isfinite(feed) and not span.continued:
        values.append("F" + decimal(feed * 60 / after.scale, dialect.needs_point))
    if restates:
        values.append("S" + decimal(span.power_after))
    holding &= span.holds_height is not None and bool(span.holds_height[-1])  # else the program's
    # F has its own line: grbl does not convert it from inches on the line that has G94.
    restored = [" ".join(modes), _blending(span, dialect), " ".join(values), "M65 P2" * holding]
    closing = dialect.comment(marks.CUT_CLOSING)
    return as_bytes([*restored, span.closing, closing])


def _feed_mode(span: Span) -> str:
    return "G93" if span.timed else "G94"


def _distance(span: Span) -> str:
    return "G91" if span.relative else "G90"


def _blending(span: Span, dialect: Dialect) -> str:
    before, after = span.modes_before.blending, span.modes_after.blending
    in_force = (dialect.blending, ()) if dialect.blending else before and before[:2]
    if after and not after.code and dialect.start_up_rounding:
        return (
            f"{dialect.blending} P{decimal(dialect.start_up_rounding / span.modes_after.scale)} Q0"
        )
    if not after or not after.code or after[:2] == in_force:
        return ""
    factor = 1.0 if math.isnan(after.scale) else after.scale / span.modes_after.scale
    words = (key + decimal(value * factor, dialect.needs_point) for key, value in after.tolerances)
    return " ".join([after.code, *words])


def dwell(seconds: float, dialect: Dialect) -> str:
    """At least this long, in whole milliseconds; nothing for no time."""
    count = _whole(seconds, 0.001)
    time = str(count) if dialect.dwell == "ms" else decimal(count / 1000, dialect.dwell == "point")
    return f"G4 P{time}" if count > 0 else ""


def dwell_time(seconds: float, dialect: Dialect) -> float:
    """What the controller really waits for that dwell."""
    return _whole(_whole(seconds, 0.001) / 1000, dialect.dwell_step) * dialect.dwell_step


def _whole(seconds: float, step: float) -> int:
    return max(math.ceil(round(seconds / step, 6)), 0)
