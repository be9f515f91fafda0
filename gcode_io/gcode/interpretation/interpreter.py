"""Runs a program line by line, and records its moves, events and changes of state."""

import math
import re
from array import array
from collections.abc import Collection, Iterator, Mapping
from itertools import chain
from types import MappingProxyType

from precontour.core.errors import InputError
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.events import PROGRAM_END, Event, Kind
from precontour.gcode_io.gcode.interpretation import ambiguity, codes
from precontour.gcode_io.gcode.interpretation.line import Line
from precontour.gcode_io.gcode.interpretation.motion import Move, has_move, obstacle, run_move
from precontour.gcode_io.gcode.setup import DEFAULT_SETUP, Setup
from precontour.gcode_io.gcode.state import Modes, State
from precontour.gcode_io.gcode.track import Recorder
from precontour.gcode_io.gcode.vocabulary import ARCS, AXES, CYCLES
from precontour.gcode_io.gcode.words import Block, parse_block

NO_BLOCKS: Mapping[int, Block] = MappingProxyType({})
# The digits after G, X, Y, Z, F and S. All are empty for a line that has anything else.
PlainMove = tuple[str, str, str, str, str, str]

_SIZE = r"(?:\d{1,8}+(?:\.\d*+)?+|\.\d++)"
_POINTED_SIZE = r"(?:\d{1,8}+\.\d*+|\.\d++)"
_LINES_AT_ONCE = 1024


class NotRelative(Exception):
    """The program turned out to use absolute coordinates."""


class Interpreter:
    def __init__(
        self,
        units: str | None,
        dialect: Dialect,
        relative: bool,
        setup: Setup = DEFAULT_SETUP,
        start_units: str | None = None,
    ) -> None:
        """With `relative`, the program is taken to move only under G91, and to start at 0."""
        self.dialect, self.relative = dialect, relative
        self.setup, self._start_units = setup, start_units
        modes = Modes(
            units, laser=setup.laser_mode(dialect), offsets_xy=setup.tool_offsets_move_xy(dialect)
        )
        self.state = State(modes, [0.0 if relative else math.nan] * 3)
        self.moves = Recorder(self.state.position)
        self.events: list[Event] = []
        self.modes = {0: self.state.modes}  # by twice the line that set them; see _log_state
        self.power_lines, self.powers = array("q", [0]), array("d", [0.0])
        self.comments: dict[int, str] = {}
        self.exact_stops: list[int] = []  # lines with G9
        self.held_arcs: list[tuple[int, int]] = []  # lines that must leave G2 or G3 in force
        self.stated_units: dict[int, str] = {}  # G20, G21, G70 or G71, by line
        self.modal_arcs: dict[int, str] = {}
        self.passed_moves: dict[int, bool] = {}  # by line: whether it is a rapid
        self.doubted_feeds: dict[int, None] = {}  # lines whose units came after a feed in use
        self.has_s_word = False
        self.used: set[str] = set()  # the axes that the program moves
        self.passed_length = 0.0  # mm of feed moves that are passed through
        self._arc_line = 0  # where the G2 or G3 that may be in force was stated
        self._skipped: State | None = None  # as it would be with the optional lines left out
        self._is_plain = False  # whether the modes allow the shortcut

    @property
    def certain_state(self) -> State:
        """What holds now, whether or not the optional lines just before have run."""
        if not self._skipped:
            return self.state
        (state := self.state.copy()).agree_with(self._skipped)
        return state

    def run(self, lines: list[str], name: str, blocks: Mapping[int, Block] = NO_BLOCKS) -> None:
        moves = _plain_moves(lines, self.setup.bare_number(self.dialect) != "whole", blocks)
        number = 0
        while (number := self._run_plain(number + 1, moves)) <= len(lines):
            try:
                self.step(number, blocks.get(number) or parse_block(lines[number - 1]))
            except InputError as error:
                raise InputError(error.cause, error.remedy, name, number) from None

    def _run_plain(self, first: int, moves: Iterator[PlainMove]) -> int:
        """A shortcut for straight moves between known points, which are most lines.

        Returns the first line that it does not take.
        """
        if not self._is_plain:
            next(moves, None)
            return first
        state, points, feeds = self.state, list[float](), list[float]()
        at_x, at_y, at_z = state.position
        motion, feed, scale = state.motion, state.feed, state.modes.scale
        steps, used_x, used_y, used_z = float(state.modes.distance == "G91"), "", "", ""
        for code, x, y, z, rate, power in moves:
            mode = "G" + code if code else motion
            speed = float(rate) if rate else feed
            if not (x or y or z) or not ((mode == "G1" and speed > 0) or mode == "G0"):
                break
            if (x and at_x != at_x) or (y and at_y != at_y) or (z and at_z != at_z):
                break
            if x:
                at_x, used_x = float(x) * scale + at_x * steps, "X"
            if y:
                at_y, used_y = float(y) * scale + at_y * steps, "Y"
            if z:
                at_z, used_z = float(z) * scale + at_z * steps, "Z"
            if power:
                state.power, self.has_s_word = float(power), True
                self._log_power(first + len(feeds))
            motion, feed = mode, speed
            points += at_x, at_y, at_z
            feeds.append(feed * scale / 60 if mode == "G1" else math.inf)
        if feeds:
            state.position[:], state.motion, state.feed = points[-3:], motion, feed
            self._arc_line = 0
            self.used.update(used_x + used_y + used_z)
            self.moves.extend(first, points, feeds)
        return first + len(feeds)

    def step(self, number: int, block: Block) -> None:
        """Run one line. Errors do not name it."""
        if block.comment:
            self.comments[number] = block.comment
        says = block.codes or block.values or block.command or block.assignment or block.real_time
        if not (says or block.optional or block.kept or block.has_message or block.has_directive):
            return
        self._follow_switch(number, block.optional)
        state = self.state
        in_force = state.motion, state.feed
        axes = "".join(letter for letter in block.values if letter in AXES)
        line = Line(number, block, state, self.dialect, self.setup, self._start_units, axes)
        line.pass_through(block.kept)
        if block.optional:
            line.pass_through("block delete")
        ambiguity.read_bare_numbers(line)
        groups = codes.groups_of(block, self.setup.release_0_1)
        codes.run_before_move(line, groups)
        self.has_s_word |= "S" in line.block.values
        if "units" in groups:
            self.stated_units[number] = groups["units"][0]
        suspended = state.motion in CYCLES and self.dialect.cycle_keeps_motion
        if self._arc_line and block.reads_motion:
            self.held_arcs.append((self._arc_line, number))
        if "motion" in groups and not block.optional and not suspended:
            self._arc_line = number if groups["motion"][0] in ARCS else 0
        if has_move(line):
            self._move(line)
        takes_words = any(not code.startswith("G92.") for code in groups.get("origin", ()))
        modal = self._arc_line and not (takes_words or groups.keys() & {"motion", "home"})
        if modal and not suspended and block.values.keys() & set(AXES + "IJKR"):
            self._rely_on_arc(line)
        if "exact_stop" in groups:
            self.exact_stops.append(number)
        self._log_state(number)
        for code in groups.get("stopping", ()):
            codes.run_after_move(line, code)
        if block.command == "%" and self.used:
            if state.motion:  # no M2 came before it
                line.note(Kind.STEP, PROGRAM_END, "%")
            codes.end_program(state)
        self._record(line, *in_force)
        if block.kept:  # the machine decides on each such line by itself
            self._follow_switch(number, optional=False)

    def _rely_on_arc(self, line: Line) -> None:
        """A cut that is rewritten leaves G1 in force, where this line needs G2 or G3."""
        since = max(self._arc_line, next(reversed(self.modal_arcs), 0))
        last = self.events[-1] if self.events else None
        if line.passed:
            self.held_arcs.append((self._arc_line, line.number))
        elif self.setup.release_0_1:
            return
        elif line.events or (last and last.last_line + last.after > since):
            self.modal_arcs[line.number] = str(self.state.motion)

    def _follow_switch(self, number: int, optional: bool) -> None:
        """After optional lines, only what holds with and without them is known."""
        if optional and not self._skipped:
            self._skipped = self.state.copy()
        elif self._skipped and not optional:
            self.state.agree_with(self._skipped)
            self._skipped = None
            self._log_state(self.events[-1].last_line)
            self._log_position(self.events[-1].last_line)

    def _move(self, line: Line) -> None:
        state, modes = self.state, self.state.modes
        centred = state.motion in ARCS and modes.arc_distance != "G91.1"
        if self.relative and (modes.distance != "G91" or centred):
            raise NotRelative
        if not self.dialect.orders_events and any(code[0] == "M" for code in line.block.codes):
            line.pass_through("M code on a moving line")
        self._log_position(line.number)
        feeds = state.motion != "G0" and modes.feed_mode == "G94"
        if feeds and (doubted := ambiguity.use_feed(line)):
            self.doubted_feeds[doubted] = None
        move = run_move(line)
        self.used.update(letter for letter in line.axes if letter in "XYZ")
        if move.arc:
            self.used.update("XYZ"[axis] for axis in move.arc[:2])
        if not line.passed:
            self._plan(line.number, move)
            return
        self.passed_moves[line.number] = state.motion == "G0"
        if state.motion != "G0" and math.isfinite(move.length):
            self.passed_length += move.length
        if self.relative and state.modes.compensation == "G40":
            self._restart(line.axes)

    def _plan(self, number: int, move: Move) -> None:
        feed = move.feed
        if not feed > 0:  # under G93, a move of no length has no speed of its own
            before = self.moves.feed[-1] if self.moves.feed else math.nan
            feed = before if math.isfinite(before) else 1.0
        self.moves.add(number, self.state.position, feed, move.arc)

    def _restart(self, axes: str) -> None:
        """A relative program never states its position again, so count from here."""
        for index, letter in enumerate("XYZ"):
            if letter in axes and math.isnan(self.state.position[index]):
                self.state.position[index] = 0.0
                self.state.set(adrift=True)

    def _record(self, line: Line, motion: str | None, feed: float) -> None:
        number, last = line.number, self.events[-1] if self.events else None
        self._log_position(number)
        self._log_state(number, after=True)
        goes_on = Kind.PASSED, line.passed, number
        if not line.passed:
            self.events += line.events
        elif last and (last.kind, last.reason, last.last_line + 1) == goes_on:
            last.last_line = number
        else:
            rate = f"F{decimal(feed)}" if feed > 0 else None
            text = " ".join(filter(None, (motion, rate)))
            self.events.append(Event(Kind.PASSED, number, number, line.passed, text))
        modes = self.state.modes
        usual = modes.feed_mode == "G94" and (modes.distance == "G91" or not self.relative)
        usual &= not (self._skipped or self.state.doubted_feed or obstacle(self.state))
        # Under a rotation, a move along X moves the Y motor too.
        self._is_plain = usual and not (
            modes.rotation.angle and math.isnan(sum(self.state.position[:2]))
        )

    def _log_position(self, number: int) -> None:
        position = self.state.position
        if self.relative and not self.used:  # its start is wherever the first move begins
            position[:] = (0.0 if math.isnan(value) else value for value in position)
        self.moves.jump(number, position)

    def _log_state(self, number: int, after: bool = False) -> None:
        """What a line changes after its move, as M2 does, is kept under the next odd key."""
        if self.state.modes is not next(reversed(self.modes.values())):
            self.modes[max(2 * number + after, next(reversed(self.modes)))] = self.state.modes
        self._log_power(number)

    def _log_power(self, number: int) -> None:
        if self.state.power != self.powers[-1]:
            self.power_lines.append(number)
            self.powers.append(self.state.power)


def _any_line(size: str) -> re.Pattern[str]:
    axes = "".join(f"(?:{letter}([-+]?+{size}))?+" for letter in "XYZ")
    move = rf"(?:N\d{{1,9}}+)?+(?:G0?([01]))?+{axes}(?:F({size}))?+(?:S({_SIZE}))?+"
    return re.compile(rf"{move}\n|.*\n", re.ASCII)


def _plain_moves(lines: list[str], needs_point: bool, but: Collection[int]) -> Iterator[PlainMove]:
    """One for each line, from one search over many. Those numbered in `but` are never plain."""
    pattern = _any_line(_POINTED_SIZE if needs_point else _SIZE)

    def found(first: int) -> list[PlainMove]:
        texts = lines[first : first + _LINES_AT_ONCE]
        if but:
            texts = ["" if at in but else text for at, text in enumerate(texts, first + 1)]
        text = "\n".join([*texts, ""]).encode("ascii", "replace")
        return pattern.findall(text.translate(None, b" \t").upper().decode())

    return chain.from_iterable(map(found, range(0, len(lines), _LINES_AT_ONCE)))
