"""One line of G-code as words and comments, and the refusal of other languages."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.limits import MAX_NUMBER
from precontour.gcode_io.gcode.marks import is_own_output
from precontour.gcode_io.gcode.vocabulary import meaning_of
from precontour.gcode_io.text import printable

_WORD = re.compile(r"([A-Z$])([-+]?(?:\d+\.?\d*|\.\d+))", re.ASCII)
_WORDS = re.compile(r"(?:[A-Z$][-+]?+(?:\d++\.?+\d*+|\.\d++))*+", re.ASCII)
CORNER = "chamfer or rounded corner"
_CORNER_WORD = re.compile(r",[CR][-+]?(?:\d+\.?\d*|\.\d+)", re.ASCII)
_DELETE = re.compile(r"(N\d+)?/\d?")
_NUMBERED_PERCENT = re.compile(r"N\d+%", re.ASCII)
_BRACKETS = re.compile(r"[();]")
_FLAT_COMMENT = re.compile(r"\([^)]*\)?|;.*")
# No-break spaces, also as a Windows byte, and the mark left where two files were joined.
_BLANK = re.compile("[\\s\udca0\ufeff\u200b]+")
# Commands to a sender or to grbl, and Marlin's G28 with bare axis letters.
_COMMAND = re.compile(r"\$(?:[A-Z$#/]|\d+=).*|%[A-Z].*|(?:N\d+)?G28[XYZ]+", re.ASCII)
# Comments that LinuxCNC and grblHAL act on.
_ACTIVE_COMMENT = re.compile(r"(?i)\(\s*((MSG|DEBUG|PRINT|ABORT|PY|LOG\w*)\s*,|PROBE(OPEN|CLOSE))")
# Others that a controller, its filter or its preview acts on, which release 0.2.0 did not know.
_DIRECTIVE = re.compile(
    r"(?i)\(\s*(?:MSG|LOGCLOSE|PYR(?:UN\s*,|ELOAD)|(?:AXIS|PREVIEW)\s*,|o=[012])|;\s*py\s*,"
    r"|;qtplasmac filtered|;conversational block"
)
_REAL_TIME = re.compile(r"[?!~]")  # grbl takes these out of the stream, wherever they stand
# By name, by macro B's numbers, or by a number that the machine works out.
READS_MOTION = re.compile(r"#(?:<_motion_mode>|4[024]01(?!\d)|[#\[])", re.IGNORECASE)
READS_FEED = re.compile(r"#(?:<_feed>|[#\[])", re.IGNORECASE)
_LEADING_M = re.compile(r"(?:N\d+)?M(\d{1,9})", re.ASCII)

_REPOST = "Post the job again with a post-processor for plain ISO G-code, such as LinuxCNC's"
_UNROLL = "Post the job again with plain numbers and no subprograms"
_FOREIGN = (
    (
        r"^[^$%#\[]*\*\d{1,3}$",
        "the line ends in a checksum (* and a number), which a sender adds as it streams",
        "Give the program as the CAM system saved it, with no checksums",
    ),
    (
        r"^\d*(BEGINPGM|ENDPGM|BLKFORM|TOOLCALL|TOOLDEF|CYCLDEF)|^\d+(L|CC?|CR)[XYZI]|FMAX"
        r"|^%.*G7[01]\*?$|^N\d+.*\*$",
        "this is a Heidenhain program",
        _REPOST,
    ),
    (r"^(N\d+)?O(<|\d+[A-Z]{2})", "O-word flow (subroutines, loops) is not supported", _UNROLL),
    (
        r"^%_N_|^(N\d+)?(DEF(REAL|INT|BOOL|STRING)|MSG$|WORKPIECE|PROC|EXTERN)|CYCLE\d|SUPA|TRAORI"
        r"|TRAFOOF|MCALL|DIAMO[NF]|GOTO[FB]|SOFT$|BRISK|FFWO[NF]|CUT[23]D|^[^$%#]*[A-Z]\d*=",
        "this is a Siemens Sinumerik program",
        _REPOST,
    ),
    (r"[#\[]", "parameters and expressions are not supported", _UNROLL),
    (r"^(N\d+)?(GOTO|IF|WHILE)", "flow control (GOTO, IF, WHILE) is not supported", _UNROLL),
)


@dataclass
class Block:
    """What a line says. Codes are spelled one way: G01 and g1.0 are both "G1"."""

    codes: list[str] = field(default_factory=list)
    values: dict[str, float] = field(default_factory=dict)  # by letter, other than G and M
    digits: dict[str, str] = field(default_factory=dict)  # the same numbers as written
    comment: str = ""  # all of the line's comments, with their brackets
    optional: bool = False  # under block delete
    command: str = ""  # the line's text if it is not made of words, such as "%" or "$H"
    real_time: str = ""  # grbl's ?, ! and ~
    kept: str = ""  # why the line must stay as it is written
    # Only for expanded programs, in which a value that only the machine knows is NaN:
    assignment: str = ""  # the text of a line that only sets parameters
    reads_motion: bool = False  # the machine reads which of G0 to G3 is in force

    @property
    def has_message(self) -> bool:
        return bool(self.comment and _ACTIVE_COMMENT.search(self.comment))

    @property
    def has_directive(self) -> bool:
        return bool(self.comment and _DIRECTIVE.search(self.comment))

    def spell(self, codes: list[str], letters: str) -> str:
        """These codes, and those of the letters that the line has, as G-code."""
        return " ".join(codes + [key + text for key, text in self.digits.items() if key in letters])


def parse_block(line: str) -> Block:
    code, comment = split_comments(line)
    if comment and is_own_output(comment):
        cause = "this is precontour's own output, and would be compensated twice"
        raise InputError(cause, "Give the program that the CAM system wrote")
    block = Block(comment=comment)
    if "#" in comment:
        block.reads_motion = block.has_message and bool(READS_MOTION.search(comment))
    if "/" in code and (slash := _DELETE.match(code)):
        block.optional, code = True, (slash[1] or "") + code[slash.end() :]
    if _NUMBERED_PERCENT.fullmatch(code):
        code = "%"
    if code.startswith(":"):  # the ISO spelling of a program number
        code = "O" + code[1:]
    if "," in code and _WORDS.fullmatch(plain := _CORNER_WORD.sub("", code)):
        block.kept, code = CORNER, plain
    if not _WORDS.fullmatch(code):
        if not _WORDS.fullmatch(plain := _REAL_TIME.sub("", code)):
            block.command = _as_command(code, line)
            return block
        block.real_time, code = "".join(_REAL_TIME.findall(code)), plain
    for letter, digits in _WORD.findall(code):
        _add_word(block, letter, digits)
    return block


def split_comments(line: str) -> tuple[str, str]:
    """The line's code, in capitals with no spaces, and its comments as they were written."""
    if "(" not in line and ";" not in line:
        return _packed(line), ""
    spans = _nested_comments(line) or [found.span() for found in _FLAT_COMMENT.finditer(line)]
    edges = [0, *(edge for span in spans for edge in span), len(line)]
    code = "".join(line[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True))
    return _packed(code), " ".join(line[start:stop] for start, stop in spans)


def _packed(code: str) -> str:
    code = _BLANK.sub("", code)
    return code.upper() if code.isascii() else re.sub("[a-z]+", lambda run: run[0].upper(), code)


def _nested_comments(line: str) -> list[tuple[int, int]]:
    """Where the comments are; nothing if a bracket stays open, so that the first `)` closes."""
    spans, depth, start = [], 0, 0
    for mark in _BRACKETS.finditer(line):
        if mark[0] == "(":
            start, depth = start if depth else mark.start(), depth + 1
        elif mark[0] == ")" and depth:
            depth -= 1
            if not depth:
                spans.append((start, mark.end()))
        elif mark[0] == ";" and not depth:
            return [*spans, (mark.start(), len(line))]
    return [] if depth else spans


def _add_word(block: Block, letter: str, digits: str) -> None:
    value = float(digits)
    if abs(value) > MAX_NUMBER:
        raise InputError(f"the number after {letter} is beyond the limit of {MAX_NUMBER:,.0f}")
    if letter in "GM":
        if (code := _code(letter, value)) not in block.codes:
            block.codes.append(code)
    elif block.values.setdefault(letter, value) != value:
        raise InputError(f"the line has two {letter} words", "Put each move on a line of its own")
    else:
        block.digits[letter] = digits


@lru_cache(maxsize=1024)
def _code(letter: str, value: float) -> str:
    return f"{letter}{value:.10g}"


def _as_command(code: str, line: str) -> str:
    """Accept a line that is not made of words, or say what it is."""
    leading = _LEADING_M.match(code)
    if leading and meaning_of(_code("M", float(leading[1]))).group == "unknown":
        return code  # such as M117 with a message
    for pattern, cause, remedy in _FOREIGN:
        if re.search(pattern, code):
            raise InputError(cause, remedy)
    if code.startswith("%") or _COMMAND.fullmatch(code):
        return code
    shown = repr(printable(line.strip()[:60]))
    if re.search(r"\d,\d", code):
        raise InputError(f"{shown} has a decimal comma", "Write numbers with a decimal point")
    remedy = "G-code is letters, each followed by a number; other text belongs in (brackets)"
    raise InputError(f"cannot read {shown} as G-code", remedy)
