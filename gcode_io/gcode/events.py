"""What a program does besides the moves that can be planned."""

from dataclasses import dataclass
from enum import Enum, auto


class Kind(Enum):
    """They differ in what a table does."""

    QUIET = auto()  # nothing to a table: a restated mode, a message
    DWELL = auto()
    SPINDLE = auto()
    OUTPUT = auto()  # switched as the next move starts, with no stop
    STEP = auto()  # routine, but must happen between tables: coolant, a pause, an offset
    PASSED = auto()  # whole lines that are not optimized, which the user is told


@dataclass(slots=True)
class Event:
    kind: Kind
    first_line: int
    last_line: int
    reason: str = ""
    text: str = ""  # its own words; for PASSED, the motion mode and feed in force before it
    after: bool = False  # it follows the move on its line
    halts: bool = True  # it ends a cut
    seconds: float = 0.0
    motion: str | None = None  # of a dwell: the motion mode, on which a laser's beam depends


@dataclass(frozen=True)
class PassedThrough:
    first_line: int
    last_line: int
    reason: str

    @property
    def routine(self) -> bool:
        """Nearly every program has such lines, and they cut nothing."""
        return self.reason.startswith(_ROUTINE)


UNKNOWN_POSITION = "move from an unknown position"
BLIND_RAPID = "rapid from an unknown position"
AFTER_PAUSE = "move from an unknown position after a pause"
BARE_NUMBER = "number with no decimal point"
FEED_BEFORE_UNITS = "feed given before the units"
DOUBTS = (AFTER_PAUSE, BARE_NUMBER, FEED_BEFORE_UNITS)  # the lines are sound, but not certain
PROGRAM_END = "program end"
SIGNAL = "input or output"
NO_FEED = "move with no feed in force"
MACHINE_VALUE = "value that only the machine knows"
REFERRED = "line that a cycle or a jump refers to"
UNKNOWN_CODE = "unknown code"
_ROUTINE = (BLIND_RAPID, "homing", "machine coordinates", "tool change", "tool length offset")
