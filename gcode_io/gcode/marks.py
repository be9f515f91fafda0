"""The comments by which a written program is known again."""

import re

HEADER_CLOSING = "precontour end of header"
CUT_CLOSING = "precontour end of cut"
SETTLING = "precontour settles"
HOLDING = "precontour holds"
OPENING = re.compile(rb"(?i)\(precontour lines (\d{1,9}) to (\d{1,9})(?:, (\d{1,9}) as run)?\)\n")
_OWN = re.compile(
    r"\(precontour (?:\S+ output,|lines \d+ to \d+[,)]|end of |settles\))", re.IGNORECASE
)


def title(version: str) -> str:
    return f"precontour {version} output, not to be optimized again"


def cut_opening(first_line: int, last_line: int, count: int = 0) -> str:
    """`count` is that of the lines which loops, calls and cycles have made of these."""
    return f"precontour lines {first_line} to {last_line}" + f", {count} as run" * bool(count)


def is_own_output(head: str) -> bool:
    """Whether text from the start of a file shows that precontour wrote it."""
    return _OWN.search(head) is not None
