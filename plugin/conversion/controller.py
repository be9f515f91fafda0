"""The controller that G-code is for: the model of its planner, and what it must be set to."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from precontour.core.contour import Contour
from precontour.core.controller.planners import Grbl, LinuxCnc, PlannerModel
from precontour.core.controller.planners.board import Board
from precontour.core.controller.planners.grbl import ARC_TOLERANCE, CoreXY
from precontour.core.controller.rules import STEPPING, BlockRules, steps_of
from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.dialects import DIALECTS, INCH, Dialect, dialect_of
from precontour.gcode_io.gcode.events import PassedThrough
from precontour.gcode_io.gcode.warnings import name_lines
from precontour.gcode_io.machine_file.caveats import check_planner

MODELLED = {name for name, dialect in DIALECTS.items() if dialect.planner != "unknown"}
_RAMP_FREQUENCY = 1000.0  # Hz; asked for where none is stated, so that no block is evened out
_DEFAULT_RAMP_FREQUENCY = 100.0  # LinuxCNC's own
_FINE_STEP = 20  # last digits
_DIGIT_SHARE = 0.05  # of the band; finer digits than this are not written
_KINK_SHARE = 0.25  # of the kink that a planner overlooks, which rounding may make
# Of a long block: each coordinate; F and S; and under G93 the spaces and a share of the stamps.
_AXIS_BYTES, _OTHER_BYTES, _TIMED_BYTES = 8, 11, 6


def check_controller(machine: Machine) -> None:
    check_planner(machine.controller)
    for key in ("steps_per_mm", "max_velocity", "max_acceleration") * machine.is_corexy():
        if getattr(machine.axes["x"], key) != getattr(machine.axes["y"], key):
            raise InputError(
                f"on CoreXY both motors drive X and Y, but their {key} differs",
                "Give X and Y the same value, in the controller and in the machine file",
            )


def planner_of(machine: Machine, axes: str, inch: bool, rewritten: bool = True) -> PlannerModel:
    """`rewritten`: it has the settings that our header asks for, and not only its defaults."""
    controller, dialect = machine.controller, dialect_of(machine.controller)
    acceleration, velocity = machine.planner_acceleration(axes), machine.limit("max_velocity", axes)
    if dialect.planner == "grbl":
        corexy = controller.kinematics == "corexy" and axes != "z"
        return Grbl(
            acceleration=acceleration,
            velocity=velocity,
            lookahead=_lookahead(machine),
            slowest=dialect.slowest_feed / 60,
            junction_deviation=_junction_deviation(machine),
            step=steps_of(machine, axes),
            offset=np.array([machine.axes[axis].step_offset or 0.0 for axis in axes]),
            board=_board(machine),
            corexy=CoreXY(axes, dialect.corexy_scales_feed) if corexy else None,
        )
    frequency = controller.ramp_frequency
    if frequency is None:
        frequency = _RAMP_FREQUENCY if rewritten else _DEFAULT_RAMP_FREQUENCY
    return LinuxCnc(
        acceleration=acceleration,
        velocity=velocity,
        lookahead=_lookahead(machine),
        slowest=dialect.slowest_feed * (INCH if inch else 1) / 60,
        ramp_time=1 / frequency if frequency else math.inf,
    )


def rules_for(
    machine: Machine,
    axes: str,
    inch: bool,
    stops_for_power: bool = False,
    timed: bool = False,
    rewritten: bool = True,
) -> BlockRules:
    dialect, planner = dialect_of(machine.controller), planner_of(machine, axes, inch, rewritten)
    size = _AXIS_BYTES * len(axes) + _OTHER_BYTES + _TIMED_BYTES * timed
    block_time = max(dialect.block_time, size / _board(machine).bytes_per_second)
    if isinstance(planner, Grbl):
        block_time = max(
            block_time, float(planner.shortest_block(np.zeros((1, len(axes))), size)[0])
        )
    useful = min(_DIGIT_SHARE * machine.band, _KINK_SHARE * planner.free_kink * block_time)
    steps = steps_of(machine, axes)
    finest = np.maximum(steps, dialect.resolution(inch))
    nudge = np.where(steps > _FINE_STEP * dialect.resolution(inch), dialect.resolution(inch), 0)
    nudge[0] *= 1 + machine.is_corexy(axes)  # or X - Y would have none
    return BlockRules(
        machine,
        axes,
        planner,
        known=dialect.planner != "unknown",
        block_time=block_time,
        longest_block=dialect.longest_block,
        line_size=size,
        grid=np.where(steps > 0, finest, _digit(dialect, inch, useful)),
        nudge=nudge,
        fine_grid=finest,
        stops_for_power=stops_for_power,
        timed=timed,
    )


def _digit(dialect: Dialect, inch: bool, useful: float) -> float:
    """mm of the coarsest last digit that is no coarser than is useful."""
    finest = dialect.resolution(inch)
    return finest * 10.0 ** max(math.floor(math.log10(useful / finest) + 1e-9), 0)


def needs(machine: Machine) -> list[str]:
    """What the controller and its sender must be set to, for the blocks to run as verified."""
    controller, dialect = machine.controller, dialect_of(machine.controller)
    axes = "".join(axis for axis in "xyz" if axis in machine.axes)
    limits = zip(axes.upper(), machine.planner_acceleration(axes).tolist(), strict=True)
    ramp = _RAMP_FREQUENCY if controller.ramp_frequency is None else controller.ramp_frequency
    values = {
        "acceleration": " ".join(axis + decimal(limit, decimals=1) for axis, limit in limits),
        "ramp_frequency": decimal(ramp),
        "lookahead": _lookahead(machine),
        "junction_deviation": decimal(_junction_deviation(machine)),
        "arc_tolerance": decimal(ARC_TOLERANCE),
    }
    texts = [setting.format(**values) for setting in dialect.needs]
    board = _board(machine)
    if math.isfinite(link := board.bytes_per_second):
        texts.append(f"a link that carries {link:.0f} bytes a second, or a file on its own card")
    if dialect.planner != "grbl":
        return texts
    if controller.sender == "card":
        return [*texts, "the file on its own card, not sent over a link"]
    sender = "a sender that counts characters" if board.window else "a sender"
    return [*texts, f"{sender}, with a latency of at most {decimal(board.latency * 1000)} ms"]


def setting_warnings(machine: Machine) -> list[str]:
    """Where the controller is not set as `needs` asks, or takes the original in its own way."""
    idle, dialect, warnings = machine.controller.idle_delay, dialect_of(machine.controller), []
    if dialect.planner == "grbl" and idle is not None and math.isfinite(idle):
        warnings.append(
            f"the drives switch off after {idle * 1000:g} ms at rest, and may lose their place"
            " during a dwell. Set $1=255 (idle_ms on FluidNC), and idle_delay = inf in the machine"
            " file"
        )
    if machine.is_corexy() and not dialect.corexy_scales_feed:
        warnings.append(
            "on CoreXY, grbl runs the original at 71% of its feeds, but a rewritten cut may reach"
            " the whole programmed feed. If the feeds were found by trial, lower them to 71%"
        )
    return warnings


def step_rate_warnings(
    machine: Machine, played: Sequence[Contour], rewritten: Sequence[Contour]
) -> list[str]:
    """On the lines that are slowed for the board's sake, and on those that should have been."""

    def lines(contours: Sequence[Contour], share: float) -> set[int]:
        rules = {axes: rules_for(machine, axes, False) for axes in {c.axes for c in contours}}
        return {
            n for c in contours for n in c.source_line[rules[c.axes].outruns(c, share)].tolist()
        }

    def named(found: set[int]) -> str:
        return name_lines([PassedThrough(line, line, "") for line in sorted(found)])

    rate, warnings = _board(machine).max_step_rate, []
    if math.isinf(rate) or not steps_of(machine, "".join(machine.axes)).any():
        return []
    over, slowed = lines(played, 1.0), lines(rewritten, STEPPING)
    if slowed:
        warnings.append(
            f"{named(slowed)}: slowed to {STEPPING * rate:.0f} steps a second, at which the board"
            " can still read its lines. If yours is faster, state max_step_rate"
            + '. The original may stall there, and be worse than "before" says'
            * bool(over & slowed)
        )
    if left := over - slowed:
        warnings.append(
            f"{named(left)}: left as written, though the board may stall at more than {rate:.0f}"
            " steps a second. Lower the top speeds, in the controller and in the machine file"
        )
    return warnings


def _lookahead(machine: Machine) -> int:
    return machine.controller.lookahead or dialect_of(machine.controller).lookahead_blocks


def _board(machine: Machine) -> Board:
    """The stock board of its kind, but for what the machine file states."""
    controller, board = machine.controller, dialect_of(machine.controller).board
    if controller.block_time == 0:
        board = replace(board, max_step_rate=math.inf)
    keys = "bytes_per_second", "latency", "block_time", "max_step_rate"
    stated = {key: getattr(controller, key) for key in keys}
    board = replace(board, **{key: value for key, value in stated.items() if value is not None})
    if controller.sender == "card":
        return replace(board, bytes_per_second=math.inf, window=math.inf, latency=0.0)
    return replace(board, window=0) if controller.sender == "waiting" else board


def _junction_deviation(machine: Machine) -> float:
    stated = machine.controller.junction_deviation
    return dialect_of(machine.controller).junction_deviation if stated is None else stated
