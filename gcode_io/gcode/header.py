"""The comments at the top of a written program, and where they may stand."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from precontour.core.machine import Machine
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode import marks
from precontour.gcode_io.gcode.dialects import dialect_of
from precontour.gcode_io.gcode.words import split_comments

_NAME_LENGTH = 55  # characters, of up to four bytes
# Brackets and ; end a comment, % ends a tape, and grbl acts on ! ? ~ and other bytes anywhere.
_UNSAFE = re.compile(r"[^\w .,+\-/=$:]")
_NOT_ISO = re.compile(r"[_$:]")
_PROGRAM_START = re.compile(r"(N\d+)?(%|[O:]\d+)|%.*")


@dataclass(frozen=True)
class Header:
    machine: Machine  # with the tolerance that was planned for
    version: str
    needs: Sequence[str] = ()  # the settings that the file relies on
    notes: Sequence[str] = ()
    overtravel: Mapping[str, Sequence[float]] = field(default_factory=dict)  # mm below and above

    def lines(self) -> list[str]:
        machine, dialect = self.machine, dialect_of(self.machine.controller)
        texts = [
            marks.title(self._safe(self.version)),
            f"machine {self._safe(machine.name)[:_NAME_LENGTH]}",
            f"tolerance {decimal(machine.tolerance)} mm, controller {dialect.name}",
            *(f"needs {self._safe(setting)}" for setting in self.needs),
            *(f"note {self._safe(note)}" for note in self.notes),
            *self._overtravel(),
            marks.HEADER_CLOSING,
        ]
        # No line may start with a word of the user's, such as MSG, that a controller acts on.
        width = dialect.line_length - 2
        wrapped = (textwrap.wrap(text, width, subsequent_indent="- ") for text in texts)
        return [dialect.comment(line) for lines in wrapped for line in lines]

    def _safe(self, text: str) -> str:
        controller = self.machine.controller
        if not (text.isascii() or (controller.kind and dialect_of(controller).reads_utf8)):
            from anyascii import anyascii

            text = anyascii(text)
        text = _UNSAFE.sub(" ", text.replace("%", " percent"))
        text = _NOT_ISO.sub("-", text) if dialect_of(controller).upper_case else text
        return " ".join(text.split())

    def _overtravel(self) -> list[str]:
        found = [
            f"overtravel of {axis.upper()}, {decimal(math.ceil(round(mm * 1e3, 3)) / 1e3)} mm"
            f" {side} the programmed moves"
            for axis, sides in self.overtravel.items()
            for side, mm in zip(("below", "above"), sides, strict=True)
            if mm
        ]
        return found or ["no overtravel"]


def lines_before_header(lines: list[str]) -> int:
    """The opening % and the program number must stay ahead of it."""
    count = 0
    for number, line in enumerate(lines, 1):
        code, _ = split_comments(line)
        if code and not _PROGRAM_START.fullmatch(code):
            break
        count = number if code else count
    return count
