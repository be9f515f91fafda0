"""A quick look at what a program uses, so that one with nothing to expand costs next to nothing."""

import re
from collections.abc import Iterator
from functools import cached_property

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.words import parse_block, split_comments

O_WORDS = "ENDSUB|SUB|CALL|DO|ENDWHILE|WHILE|ENDREPEAT|REPEAT|ENDIF|IF|ELSEIF|ELSE|BREAK|CONTINUE"
O_WORDS += "|RETURN"
# Each starts with a fixed character, which a search finds far faster than a choice of several.
_O_FLOW = rf"O(?:<[^<>\n]*>|\d+)(?:{O_WORDS})"
_MACRO_B_FLOW = (r"GOTO[\d#\[]", r"END0?[123](?!\d)")
_MACRO_CALL = r"G0*6[56](?![\d.])"
_MACRO_B = (
    *_MACRO_B_FLOW,
    _MACRO_CALL,
    r"\]THEN",
    r"M0*(?:97(?!\d)|198(?!\d)|99P|98Q)",
    r"P\d+M0*99(?!\d)",
    r"#\d+=[-+]?#?[\d.]+[-+*/]",  # LinuxCNC would want brackets
    r"#0(?![\d.])",
)
_CALL = r"M0*(?:9[78]|198)(?!\d)"
_JUMP = r"M0*9[69](?!\d)"  # to the line that P numbers
_P_WORD = re.compile(r"P(\d{1,9})")


class Scan:
    def __init__(self, lines: list[str]) -> None:
        self._text = "\n".join(lines).upper().replace(" ", "").replace("\t", "")

    def _found(self, *patterns: str) -> Iterator[tuple[int, str]]:
        """The lines whose code, not just a comment, has a pattern: where each starts, and that."""
        for pattern in patterns:
            search, text, stop = re.compile(pattern).search, self._text, 0
            while found := search(text, stop):
                start = text.rfind("\n", 0, found.start()) + 1
                stop = text.find("\n", found.start()) % (len(text) + 1)
                if search(code := split_comments(text[start:stop])[0]):
                    yield start, code

    def _has(self, *patterns: str) -> bool:
        return any(self._found(*patterns))

    @cached_property
    def has_macros(self) -> bool:
        """Anything but G65 and G66, which the machine can run by itself."""
        found = self._found("#", r"\[", _O_FLOW, *_MACRO_B_FLOW)
        jumps = any(self._has(rf"N0*{number}(?!\d)") for number in self._p_words(_JUMP))
        return jumps or self._has(_CALL) or not all(_is_command(code) for _, code in found)

    def macros_called(self) -> set[int]:
        return self._p_words(_MACRO_CALL)

    def _p_words(self, pattern: str) -> set[int]:
        return {int(p) for _, code in self._found(pattern) for p in _P_WORD.findall(code)}

    @property
    def has_o_words(self) -> bool:
        return self._has(_O_FLOW, "#<")

    @property
    def has_macro_b(self) -> bool:
        return self._has(*_MACRO_B)

    @property
    def has_cycles(self) -> bool:
        return self._has(r"G0*(?:7[34]|8[1-9])(?!\d)")

    @property
    def states_a_radius(self) -> bool:
        offsets = (code for _, code in self._found(r"G0*10(?!\d)") if "R" in code)
        return self._has(r"G0*4[12]\.1") or any(re.search("L0*1", code) for code in offsets)

    def compensated_lines(self) -> list[int]:
        """The indices of the lines with G41 or G42."""
        indices, counted = [0], 0
        for start, _ in self._found(r"G0*4[12](?:\.[01])?(?!\d|\.\d)"):
            indices.append(indices[-1] + self._text.count("\n", counted, start))
            counted = start
        return indices[1:]


def _is_command(code: str) -> bool:
    """Such as M117 with a message."""
    try:
        return bool(parse_block(code).command)
    except InputError:
        return False
