"""Lines that a cycle reads by their N or O number. They stay as written, and may not run at all."""

import re
from contextlib import suppress
from dataclasses import replace

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.events import REFERRED
from precontour.gcode_io.gcode.words import Block, parse_block

_BY_N = {"G70", "G71", "G72", "G73"}  # from P to Q, on a Fanuc or Haas lathe
_BY_O = {"G72.1", "G72.2", "G150"}  # the program P
_MAY_REFER = re.compile(r"[Gg][\s0]*+(?:7\s*[0-3]|150)")


def referred_to(lines: list[str]) -> dict[int, Block]:
    """By line, a block to stand in for each."""
    with_p = (text for text in lines if "P" in text or "p" in text)  # far faster than a search
    callers = [_block(text) for text in set(filter(_MAY_REFER.search, with_p))]
    if not (callers := [block for block in callers if "P" in block.values]):
        return {}
    blocks = [_block(text) if _is_marked(text) else Block() for text in lines]
    ranges: set[tuple[str, float, float | None]] = set()
    for caller in callers:
        codes, first, last = set(caller.codes), caller.values["P"], caller.values.get("Q")
        if codes & _BY_O:
            ranges.add(("O", first, None))
        elif last is not None and codes & _BY_N and "R" not in caller.values:
            ranges.add(("N", first, last))
    found: dict[int, Block] = {}
    for letter, first, last in ranges:
        is_inside = False
        for number, block in enumerate(blocks, 1):
            is_inside |= block.values.get(letter) == first
            if is_inside:
                with suppress(InputError):  # running the line will report it
                    whole = parse_block(lines[number - 1])
                    found[number] = replace(whole, kept=REFERRED, optional=True)
            is_inside &= "M99" not in block.codes if last is None else block.values.get("N") != last
    return found


def _is_marked(text: str) -> bool:
    return not {*"NOMnom:"}.isdisjoint(text)


def _block(text: str) -> Block:
    try:
        return parse_block(text)
    except InputError:
        return Block()
