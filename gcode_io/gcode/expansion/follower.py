"""The controller's state along a listing, by the same interpreter that reads the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.expansion.listing import Entry
from precontour.gcode_io.gcode.interpretation.interpreter import Interpreter
from precontour.gcode_io.gcode.recording import units_in_force
from precontour.gcode_io.gcode.setup import Setup
from precontour.gcode_io.gcode.state import State
from precontour.gcode_io.gcode.words import Block
from precontour.gcode_io.text import Text

SAME = 1e-9  # mm


class Follower:
    def __init__(self, units: str | None, dialect: Dialect, setup: Setup) -> None:
        """`units` are G20 or G21, if they are in force from the start."""
        self.dialect, self.setup = dialect, setup
        self._whole_numbers = setup.bare_number(dialect) == "whole"
        self._run = Interpreter(units, dialect, False, setup)

    @property
    def state(self) -> State:
        return self._run.state

    @property
    def certain_state(self) -> State:
        return self._run.certain_state

    def follow(self, entries: Sequence[Entry]) -> State:
        blocks = {at: entry.stand_in for at, entry in enumerate(entries, 1) if entry.stand_in}
        try:
            self._run.run([entry.text for entry in entries], "", blocks)
        except InputError as error:
            raise entries[(error.line or 1) - 1].place.error(error.cause, error.remedy) from None
        return self.state

    def step(self, entry: Entry, block: Block) -> State:
        """Run a block in place of the entry's own."""
        try:
            self._run.step(1, block)
        except InputError as error:
            raise entry.place.error(error.cause, error.remedy) from None
        return self.state

    def is_ambiguous(self, block: Block, letters: str) -> bool:
        """Whether one of these words may not mean its number, for want of a decimal point."""
        return not self._whole_numbers and any(
            block.values[letter] and "." not in block.digits[letter]
            for letter in block.values.keys() & set(letters)
        )


@dataclass(frozen=True)
class Context:
    """The program's name, and how it is read."""

    name: str
    units: str | None
    dialect: Dialect
    setup: Setup
    decode: Callable[[bytes, str], Text]  # for a called file

    def follower(self, lines: list[str]) -> Follower:
        return Follower(units_in_force(lines, self.units), self.dialect, self.setup)
