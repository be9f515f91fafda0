"""What differs between controllers, as data."""

from dataclasses import dataclass, replace
from typing import Literal

from precontour.core.controller.planners.board import Board
from precontour.core.machine import Controller

INCH = 25.4  # mm


@dataclass(frozen=True)
class Dialect:
    name: str
    # The model of its planner. One that is not known is held to LinuxCNC's, and to exact times.
    planner: Literal["linuxcnc", "grbl", "unknown"]
    block_time: float  # s; the controller keeps up with blocks of this length
    lookahead_blocks: int
    decimals: tuple[int, int]  # of a coordinate, in mm and in inches
    feed_decimals: int
    max_feed: float  # the largest F under G93
    line_length: int
    max_speed: float = 99_999.0  # the largest F under G94
    longest_block: float = 50.0  # s; up to here F keeps four digits
    board: Board = Board()  # noqa: RUF009  # the stock one, behind an ordinary sender
    corexy_scales_feed: bool = False  # so that F is the tool's speed, and not the motors'
    junction_deviation: float = 0.01  # mm, as the grbl family is shipped
    slowest_feed: float = 0.0  # units a minute; no timed block runs slower
    blending: str = ""  # the path mode that timed blocks run in; empty if there is no choice
    start_up_rounding: float = 0.0  # mm; the P of that mode until a program states one
    exact_stop: str = "G61.1"  # the path mode that stops after every move
    # The unit of P in G4. "point" is seconds with a decimal point and milliseconds without.
    dwell: Literal["s", "ms", "point"] = "s"
    dwell_step: float = 0.001  # s; a dwell is rounded up to a multiple of this
    stamp_every: int = 50  # blocks from one time stamp to the next; 0 for none
    upper_case: bool = False  # comments may hold only capitals
    needs_point: bool = False  # a number with no decimal point counts in the least increment
    orders_events: bool = True  # M codes on a moving line run in the order of RS274/NGC
    tool_change_stops_spindle: bool = True
    laser_by_default: bool = False
    # Under G93 an arc takes the time that F says. On grbl 1.1 it does not.
    times_arcs: bool = False
    rotates_offsets: bool = False  # G10 L2 R
    feed_before_units: bool = False  # on one line; and a feed keeps its speed when they change
    synchronizes_outputs: bool = False  # M62, M63 and M67 switch without a stop
    cycle_keeps_motion: bool = False  # G80 leaves the earlier G0 to G3 in force
    scales_bare_feed: bool = False  # F200 may be 0.2 mm a minute
    reads_utf8: bool = False  # in a comment
    # What a file relies on. `acceleration` is the planner's in mm/s², such as "X2000 Y2000".
    needs: tuple[str, ...] = ()
    laser_setting: str = "laser mode: S changes without a stop"

    def resolution(self, inch: bool) -> float:
        """mm per last digit of a coordinate."""
        return (INCH if inch else 1.0) / float(10 ** self.decimals[inch])

    def comment(self, text: str) -> str:
        return f"({text.upper() if self.upper_case else text})"


_LINUXCNC = Dialect(
    name="linuxcnc",
    planner="linuxcnc",
    block_time=0.002,
    lookahead_blocks=50,  # the default of ARC_BLEND_OPTIMIZATION_DEPTH
    decimals=(5, 6),
    feed_decimals=3,
    max_feed=999_999.0,
    line_length=252,
    slowest_feed=0.1,
    blending="G64",
    start_up_rounding=0.001 * INCH,  # in version 2.9
    times_arcs=True,
    rotates_offsets=True,
    feed_before_units=True,
    synchronizes_outputs=True,
    reads_utf8=True,
    needs=(
        "ARC_BLEND_RAMP_FREQ = {ramp_frequency} in the TRAJ section",
        "ARC_BLEND_OPTIMIZATION_DEPTH of at least {lookahead}",
        "MAX_ACCELERATION of {acceleration} mm/s2",
    ),
)
_SERIAL = Board(bytes_per_second=11_520, window=127, latency=0.004)  # 115,200 baud, over USB
# The boards of grblHAL and FluidNC vary. Their figures are assumed, not measured.
_32_BIT = replace(_SERIAL, block_time=0.0001, max_step_rate=100_000)
_GRBL = Dialect(
    name="grbl",
    planner="grbl",
    block_time=0.004,
    lookahead_blocks=15,
    decimals=(4, 5),
    feed_decimals=3,
    max_feed=99_999.0,  # eight digits are read
    line_length=79,
    board=replace(_SERIAL, block_time=0.00285, max_step_rate=30_000, slowest_step=0.0328),
    dwell_step=0.05,
    tool_change_stops_spindle=False,
    laser_by_default=True,
    needs=(
        "acceleration $120 to $122 of {acceleration} mm/s2",
        "$11 of at least {junction_deviation}, and $12={arc_tolerance}",
        "$1=255, so that the drives stay on during a dwell",
    ),
    laser_setting="laser mode, $32=1",
)
_FANUC = Dialect(
    name="fanuc",
    planner="unknown",
    block_time=0.008,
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
    cycle_keeps_motion=True,
    needs=("inverse time feed and look-ahead", "acceleration of at least {acceleration} mm/s2"),
)

DIALECTS: dict[str, Dialect] = {
    dialect.name: dialect
    for dialect in (
        _LINUXCNC,
        _GRBL,
        replace(
            _GRBL,
            name="grblhal",
            lookahead_blocks=100,
            line_length=256,
            board=replace(_32_BIT, segments=9),
            corexy_scales_feed=True,
            synchronizes_outputs=True,
        ),
        replace(
            _GRBL,
            name="fluidnc",
            line_length=127,
            board=replace(_32_BIT, block_time=0.002, segments=11, slowest_step=0.0262, eager=True),
            corexy_scales_feed=True,
            dwell_step=0.001,
            needs=(
                "acceleration_mm_per_sec2 of {acceleration}",
                "junction_deviation_mm of at least {junction_deviation}",
                "arc_tolerance_mm of {arc_tolerance}",
                "idle_ms of 255, so that the drives stay on during a dwell",
            ),
            laser_setting="a spindle of type Laser",
        ),
        _FANUC,
        replace(
            _FANUC,
            name="haas",
            block_time=0.004,
            max_feed=45_000.0,
            dwell="point",
            scales_bare_feed=True,
        ),
    )
}
DEFAULT_DIALECT = _LINUXCNC


def dialect_of(controller: Controller) -> Dialect:
    return DIALECTS[controller.kind] if controller.kind else DEFAULT_DIALECT
