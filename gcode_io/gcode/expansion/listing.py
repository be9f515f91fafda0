"""The program as it runs: lines that know where the user wrote them, and how to spell them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from precontour.core.errors import InputError
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.warnings import name_spans
from precontour.gcode_io.gcode.words import Block, parse_block

MAX_STEPS = 500_000  # lines that loops, calls and cycles may run, beyond the file's own
# Most lines, which no part of the expansion needs to parse.
PLAIN_MOVE = re.compile(r"(?:[ \t\d.+\-FIJKNRSXYZ]|G0?[0-3](?![\d. \t]*\d))*+", re.IGNORECASE)
_ROOMY_LINE = 200  # characters


class Place(NamedTuple):
    file: str
    line: int
    origin: int  # the line in the main program; for a called file, that of the call

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.file, self.line)


class Entry(NamedTuple):
    text: str
    place: Place
    stand_in: Block | None = None  # what is known of a line that is not plain G-code

    def block(self) -> Block:
        try:
            return self.stand_in or parse_block(self.text)
        except InputError as error:
            raise self.place.error(error.cause, error.remedy) from None


def entries_of(lines: Sequence[str], name: str) -> list[Entry]:
    return [Entry(text, Place(name, number, number)) for number, text in enumerate(lines, 1)]


class Unresolved(Exception):
    """A stretch depends on something that is not known, so it stays as written."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}. {remedy}" if remedy else cause)


@dataclass
class Remarks:
    """What the user is told about the expansion."""

    notes: dict[str, None] = field(default_factory=dict)  # for the summary
    header: dict[str, None] = field(default_factory=dict)
    undefined: dict[str, None] = field(default_factory=dict)  # what --define could give
    _cautions: dict[str, set[int]] = field(default_factory=dict)

    def note(self, text: str, *header: str) -> None:
        self.notes[text] = None
        self.header |= dict.fromkeys(header)

    def caution(self, place: Place, text: str) -> None:
        self._cautions.setdefault(text, set()).add(place.origin)

    def cautions(self) -> tuple[str, ...]:
        return tuple(
            f"{name_spans((line, line) for line in sorted(lines))}: {text}"
            for text, lines in self._cautions.items()
        )


def decimals_of(dialect: Dialect, inch: bool) -> int:
    """A half circle's centre moves by the square root of an error in R, so spare no digit."""
    if dialect.needs_point:  # these round every word to their least increment
        return dialect.decimals[inch]
    return 12 if dialect.line_length > _ROOMY_LINE else dialect.decimals[inch] + 1


def word(letter: str, value: float, dialect: Dialect, inch: bool) -> str:
    return letter + decimal(value, True, decimals_of(dialect, inch))


def words_of(block: Block, codes: Iterable[str] = (), letters: str = "") -> list[str]:
    """The block's words, less these codes and letters. N stays in front."""
    values = [key + text for key, text in block.digits.items() if key not in letters]
    number = [text for text in values if text[0] == "N"]
    others = [code for code in block.codes if code not in codes]
    return number + others + [text for text in values if text[0] != "N"]


def joined(*parts: str) -> str:
    return " ".join(filter(None, parts))
