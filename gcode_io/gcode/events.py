"""What a program does besides the moves that can be planned."""

from dataclasses import dataclass
from enum import Enum, auto


class Kind(Enum):
    """Every kind stays in G-code output and ends a cut. They differ in what a table does."""

    QUIET = auto()  # nothing to a table: a restated mode, a message
    DWELL = auto()
    SPINDLE = auto()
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
    seconds: float = 0.0


@dataclass(frozen=True)
class PassedThrough:
    first_line: int
    last_line: int
    reason: str


UNKNOWN_POSITION = "move from an unknown position"
NO_FEED = "move with no feed in force"
UNKNOWN_CODE = "unknown code"
