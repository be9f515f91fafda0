"""M70 to M73 in a sub. LinuxCNC saves modes for each call, and an expanded program has no calls."""

import math
from dataclasses import dataclass

from precontour.core.errors import InputError
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.expansion.macros.output import Output
from precontour.gcode_io.gcode.state import State
from precontour.gcode_io.gcode.vocabulary import meaning_of

SAVING = frozenset({"M70", "M71", "M72", "M73"})
_PLAIN = ("units", "plane", "distance", "arc_distance", "feed_mode", "work_offset")
# What M72 brings back too, but we do not follow closely enough to state it again.
_UNFOLLOWED = {"canned_cycles_return", "setting", "tool_length_offset", "restore", "coolant"}


@dataclass(frozen=True)
class SavedModes:
    state: State
    position: int  # in the listing
    on_return: bool

    @classmethod
    def now(cls, output: Output, on_return: bool) -> "SavedModes":
        return cls(output.state().copy(), len(output.entries), on_return)

    def restore(self, output: Output) -> None:
        """State again whatever has changed since."""
        old, new = self.state, output.state()
        blocks = [entry.block() for entry in output.entries[self.position :]]
        codes = [code for block in blocks for code in block.codes]
        letters = {letter for block in blocks for letter in block.values}
        odd = [code for code in codes if meaning_of(code).group in _UNFOLLOWED]
        lines = [getattr(old.modes, key) for key in _PLAIN if _differs(old, new, key)]
        odd += [key for key in ("blending", "compensation") if _differs(old, new, key)]
        if "F" in letters or _differs(old, new, "feed_mode") or _differs(old, new, "units"):
            is_unset = not any("F" in e.block().values for e in output.entries[: self.position])
            lines.append("F0" if is_unset else _word("F", old.feed))
        lines += [_word("S", old.power)] * ("S" in letters)
        lines += [old.modes.spindle] * _differs(old, new, "spindle")
        if odd or not all(lines):
            what = odd[0] if odd else "a mode that the program has not stated"
            cause = f"restoring {what} by M72 or M73 in a sub is not supported"
            raise InputError(cause, "Set the mode back by its own code, before the sub ends")
        for line in lines:
            output.add(line)


def _differs(old: State, new: State, mode: str) -> bool:
    return bool(getattr(old.modes, mode) != getattr(new.modes, mode))


def _word(letter: str, value: float) -> str:
    return "" if math.isnan(value) else letter + decimal(value)
