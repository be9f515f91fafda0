"""What differs between controllers, as data."""

from dataclasses import dataclass, replace
from typing import Literal

from precontour.core.machine import Controller

INCH = 25.4  # mm


@dataclass(frozen=True)
class Dialect:
    name: str
    block_time: float  # s; the controller keeps up with this, and with F a tenth quicker
    longest_block: float  # s; up to here F keeps five digits
    lookahead_blocks: int
    decimals: tuple[int, int]  # of a coordinate, in mm and in inches
    feed_decimals: int
    max_feed: float  # the largest F under G93
    line_length: int
    slowest_feed: float = 0.0  # units a minute; no timed block runs slower
    blending: str = ""  # the path mode that timed blocks run in; empty if there is no choice
    exact_stop: str = "G61.1"  # the path mode that stops after every move
    # The unit of P in G4. "point" is seconds with a decimal point and milliseconds without.
    dwell: Literal["s", "ms", "point"] = "s"
    stamp_every: int = 1  # blocks from one time stamp to the next; 0 for none
    upper_case: bool = False  # comments may hold only capitals
    needs_point: bool = False  # a number with no decimal point counts in the least increment
    orders_events: bool = True  # M codes on a moving line run in the order of RS274/NGC
    tool_change_stops_spindle: bool = True
    laser_by_default: bool = False
    # What a file relies on. `acceleration` is the planner's in mm/s², such as "X2000 Y2000".
    settings: tuple[str, ...] = ()
    laser_setting: str = "laser mode: S changes without a stop"

    def resolution(self, inch: bool) -> float:
        """mm per last digit of a coordinate."""
        return (INCH if inch else 1.0) / float(10 ** self.decimals[inch])

    def comment(self, text: str) -> str:
        return f"({text.upper() if self.upper_case else text})"


_LINUXCNC = Dialect(
    name="linuxcnc",
    block_time=0.002,
    longest_block=5.0,
    lookahead_blocks=50,  # the default of ARC_BLEND_OPTIMIZATION_DEPTH
    decimals=(5, 6),
    feed_decimals=3,
    max_feed=999_999.0,
    line_length=252,
    slowest_feed=0.1,
    blending="G64",
    settings=(
        "ARC_BLEND_RAMP_FREQ = 1000 in the TRAJ section",
        "MAX_ACCELERATION of at least {acceleration} mm/s2",
    ),
)
_GRBL = Dialect(
    name="grbl",
    block_time=0.004,
    longest_block=5.0,
    lookahead_blocks=15,
    decimals=(4, 5),
    feed_decimals=3,
    max_feed=99_999.0,  # eight digits are read
    line_length=79,
    stamp_every=50,  # every character takes time on the serial line
    tool_change_stops_spindle=False,
    laser_by_default=True,
    settings=("acceleration $120 to $122 of at least {acceleration} mm/s2",),
    laser_setting="laser mode, $32=1",
)
_FANUC = Dialect(
    name="fanuc",
    block_time=0.008,
    longest_block=5.0,
    lookahead_blocks=15,
    decimals=(3, 4),
    feed_decimals=3,
    max_feed=9_999.999,
    line_length=79,
    blending="G64",
    exact_stop="G61",
    dwell="ms",
    stamp_every=0,  # program memory is small
    upper_case=True,
    needs_point=True,
    orders_events=False,
    settings=("inverse time feed and look-ahead", "acceleration of at least {acceleration} mm/s2"),
)

DIALECTS: dict[str, Dialect] = {
    dialect.name: dialect
    for dialect in (
        _LINUXCNC,
        _GRBL,
        replace(_GRBL, name="grblhal", lookahead_blocks=100, line_length=256, stamp_every=10),
        replace(
            _GRBL,
            name="fluidnc",
            line_length=254,
            settings=("acceleration_mm_per_sec2 of at least {acceleration}",),
            laser_setting="a spindle of type Laser",
        ),
        _FANUC,
        replace(_FANUC, name="haas", block_time=0.004, max_feed=45_000.0, dwell="point"),
    )
}
DEFAULT_DIALECT = _LINUXCNC


def dialect_of(controller: Controller) -> Dialect:
    return DIALECTS[controller.kind] if controller.kind else DEFAULT_DIALECT
