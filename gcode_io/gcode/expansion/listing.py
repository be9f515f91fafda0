"""The program as it runs: lines that each know where the user wrote them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.words import Block, parse_block

MAX_STEPS = 500_000  # lines that loops, calls and cycles may run, beyond the file's own
# Most lines, which no part of the expansion needs to parse.
PLAIN_MOVE = re.compile(r"(?:[ \t\d.+\-FIJKNRSXYZ]|G0?[0-3](?![\d. \t]*\d))*+", re.IGNORECASE)
_NAMED = 4  # lines in one caution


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
        return tuple(f"{_named(sorted(at))}: {text}" for text, at in self._cautions.items())


def _named(lines: list[int]) -> str:
    more = f" and {len(lines) - _NAMED} more" if len(lines) > _NAMED else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:_NAMED]))}{more}"
