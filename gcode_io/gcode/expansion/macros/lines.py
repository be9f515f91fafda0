"""Writes a line of words: with plain numbers, or as far as the program decides them."""

import math
import re
from dataclasses import dataclass, replace

from precontour.core.errors import InputError
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.expansion import listing
from precontour.gcode_io.gcode.expansion.macros import system
from precontour.gcode_io.gcode.expansion.macros.expressions import Key, Open, Value, text_of
from precontour.gcode_io.gcode.expansion.macros.language import Language
from precontour.gcode_io.gcode.expansion.macros.output import Output
from precontour.gcode_io.gcode.expansion.macros.parameters import Parameters, machine_only
from precontour.gcode_io.gcode.expansion.macros.saved_modes import SAVING
from precontour.gcode_io.gcode.expansion.macros.statements import Word, Words
from precontour.gcode_io.gcode.interpretation import plasma
from precontour.gcode_io.gcode.vocabulary import PROFILE_CYCLES, STATIONARY, UNITS, meaning_of
from precontour.gcode_io.gcode.words import Block, parse_block

ENDS = frozenset({"M2", "M30"})
CALLS = frozenset({"M97", "M98", "M198", "G65", "G66", "G66.1", "G67", "M99"})

_COUNTS = "DHLMNOPST"  # macro B rounds these to whole numbers
_MAY_READ = ("stopping", "tool_change", "unknown")  # the operator, or a macro
_DWELLS = frozenset({"G4", "G82", "G86", "G88", "G89"})
# Not LinuxCNC's, but known to be no macro: look-ahead, smoothing, skip, pockets, rigid tapping.
_NO_MACRO = STATIONARY | {"G5", "G5.1", "G12", "G13", "G31", "G103", "G187", "M29"}
_SCRIPTS = SAVING | {f"M{number}" for number in range(100, 200)}  # nor can these set a parameter
_SHOWS_VALUES = re.compile(r"\(\s*(?:DEBUG|PRINT|LOG|ABORT)\s*,[^)]*\)", re.IGNORECASE)
_SHOWN = re.compile(r"#(?:(\d{1,9})|<([^<>)]*[^<>)\s][^<>)]*)>)")


@dataclass(slots=True)
class Line:
    """A line of words with its expressions worked out. A vacant word is left out."""

    statement: Words
    words: list[tuple[Word, float | Open]]
    codes: list[str]
    assignments: list[tuple[Key, Value]]
    is_open: bool = False  # only the machine can carry it out
    is_defined: bool = False  # it reads a value of --define

    def value(self, letter: str) -> float | Open | None:
        return next((value for word, value in self.words if word.letter == letter), None)

    def without(self, code: str, letters: str) -> "Line":
        words = [
            (word, value)
            for word, value in self.words
            if word.letter not in letters and _code(word, value) != code
        ]
        statement = replace(self.statement, comment="")
        codes = [other for other in self.codes if other != code]
        return replace(self, statement=statement, words=words, codes=codes)


def _code(word: Word, value: float | Open) -> str:
    if word.letter not in "GM":
        return ""
    if isinstance(value, Open):
        raise machine_only(f"the {word.letter} code", value.source)
    return f"{word.letter}{round(value, 3) + 0.0:.10g}"


def foreign_macro(codes: list[str], language: Language) -> str:
    """The code, if any, that may run a macro which only the machine has."""
    for code in codes:
        if (
            meaning_of(code).group == "unknown"
            and code not in _NO_MACRO
            and (language.macro_b or code not in _SCRIPTS)
        ):
            return code
    return ""


class LineWriter:
    def __init__(self, parameters: Parameters, output: Output, for_table: bool) -> None:
        self._parameters, self._output, self._for_table = parameters, output, for_table
        self._language = parameters.language
        self.profiles: dict[str, None] = {}  # the subs that LinuxCNC's G70 to G72 read
        self._inch = output.state().modes.units == "G20"

    def work_out(self, statement: Words) -> Line:
        scope, language, line = self._parameters, self._language, Line(statement, [], [], [])
        rounds = language.macro_b and not statement.has_arguments
        reads = scope.defined_reads
        for word in statement.words:
            if rounds and word.letter not in _COUNTS and word.letter != "G":
                scope.address_decimals = 3 + self._inch
            value, scope.address_decimals = word.expression.value(scope), 0
            if value is None:
                continue
            line.words.append((word, value := _rounded(word, value, language) if rounds else value))
            line.is_open |= isinstance(value, Open)
            if word.letter == "G" or (word.letter == "M" and not statement.has_arguments):
                line.codes.append(_code(word, value))
        line.is_defined = scope.defined_reads > reads
        for target, expression in statement.assignments:
            if isinstance(key := target.key(scope), Open):
                raise machine_only("which parameter is set", key.source)
            line.assignments.append((key := scope.normal(key), value := expression.value(scope)))
            line.is_open |= isinstance(value, Open) or system.is_system(key, language)
        return line

    def write(
        self, line: Line, text: str | None, doubt: Open | None = None, lead: str = ""
    ) -> None:
        """`text` is the line as written, if that can stand. With `doubt`, it may not run."""
        scope, statement = self._parameters, line.statement
        if statement.switch and line.assignments:
            doubt = doubt or Open("", "the block-delete switch")
        if not (is_kept := bool(doubt) or line.is_open):
            for key, value in line.assignments:
                scope.set(key, None if isinstance(value, Open) else value)
        for code in line.codes:
            if code in PROFILE_CYCLES and (label := line.value("Q")) is not None:
                self._note_profile(line, code, label)
            elif code in UNITS:
                self._inch = UNITS[code] == "G20"
            elif meaning_of(code).group in _MAY_READ:
                scope.settle()
        if statement.command:
            scope.settle()
        if is_kept:
            self._keep(line, doubt, lead)
        else:
            self._plain(line, text)
            for key, _ in line.assignments:
                if self._output.setup.qtplasmac and key in plasma.SETTINGS:
                    scope.current(key)  # its filter reads these where they stand
        if macro := foreign_macro(line.codes, self._language):
            scope.forget_shared(macro)
        if plasma.MATERIAL.search(statement.comment):
            scope.doubt_defined("the material in the comment before")
        elif "M190" in line.codes and scope.defined_reads:
            scope.doubt_defined("a change of material (M190)")

    def _note_profile(self, line: Line, code: str, label: float | Open) -> None:
        if isinstance(label, Open):
            raise machine_only(f"the profile of {code}", label.source)
        if self._language.macro_b or (line.value("P") and not code.startswith("G70")):
            cause = f"{code} runs other lines, which is not supported beside macros and calls"
            raise InputError(cause, "Post it as plain moves")
        self.profiles[str(round(label))] = None
        self._parameters.settle()

    def _plain(self, line: Line, text: str | None) -> None:
        statement = line.statement
        comment = self._message(statement.comment)
        if text is not None and statement.is_literal and comment == statement.comment:
            self._output.add(text)
        elif line.is_defined and self._only_sets_the_feed(line):
            self._as_the_machine_reads(line, comment)
        # In macro B, a comment alone would be one more block for compensation to look past.
        elif (words := self._spelled(line)) or (comment and not self._language.macro_b):
            self._output.add(statement.switch + listing.joined(*words, comment))

    def _only_sets_the_feed(self, line: Line) -> bool:
        plain = not (line.assignments or line.statement.switch or self._for_table)
        return plain and all(word.letter in "FN" for word in line.statement.words)

    def _as_the_machine_reads(self, line: Line, comment: str) -> None:
        """Whatever is passed through then runs at the controller's own value, as it did."""
        known = parse_block(listing.joined(*self._spelled(line), comment))
        self._parameters.takes_defined = False
        words = self._spelled(self.work_out(line.statement))
        self._parameters.takes_defined = True
        self._output.add(listing.joined(*words, comment), known)

    def _keep(self, line: Line, doubt: Open | None, lead: str) -> None:
        scope, statement = self._parameters, line.statement
        if doubt:
            for key, _ in line.assignments:
                self.hand_over(key, doubt.source, keep_value=True)
        settings = [self._assignment(key, value, doubt) for key, value in line.assignments]
        comment, words = self._message(statement.comment), self._spelled(line)
        known = self._known(line, words, doubt)
        for key, _ in line.assignments:
            if system.is_system(key, self._language):
                scope.settle()  # it may be an alarm or a stop
                effect = system.effect_of_setting(key, self._language)
                known.codes += effect.codes
                known.values, known.digits = (
                    known.values | effect.values,
                    known.digits | effect.digits,
                )
        known.comment, known.optional = comment, bool(doubt or statement.switch)
        text = listing.joined(lead, statement.command, *words, *settings, comment)
        self._output.keep(statement.switch + text, known)

    def hand_over(self, key: Key, source: str, keep_value: bool) -> str:
        scope = self._parameters
        if system.is_system(key, self._language):
            return f"#{key}" if isinstance(key, int) else f"#<{key}>"
        if keep_value and not (self._language.macro_b and scope.in_call and _is_local(key)):
            scope.current(key)
        return scope.hand_over(key, source)

    def _assignment(self, key: Key, value: Value, doubt: Open | None) -> str:
        source = doubt or (value if isinstance(value, Open) else None)
        name = self.hand_over(key, source.source if source else "", keep_value=False)
        if not (source or isinstance(value, Open) or system.is_system(key, self._language)):
            self._parameters.set(key, value, written=True)
        return f"{name}={text_of(value, self._language)}"

    def _known(self, line: Line, words: list[str], doubt: Open | None) -> Block:
        """In a loop that the machine decides, even a plain number leads to an unknown place."""
        if line.statement.command:
            return parse_block(line.statement.command)
        open_letters = [
            word.letter
            for word, value in line.words
            if isinstance(value, Open) or (doubt and word.letter not in "GMNL")
        ]
        block = parse_block(" ".join(text for text in words if text[0] not in open_letters))
        block.values |= dict.fromkeys(open_letters, math.nan)
        block.digits |= dict.fromkeys(open_letters, "?.")
        if doubt or line.statement.switch:  # if it does end the program, nothing follows
            block.codes = [code for code in block.codes if code not in (*ENDS, "M99")]
        return block

    def _spelled(self, line: Line) -> list[str]:
        words = [self._word(word, value, line) for word, value in line.words]
        return [] if all(word[0] == "N" for word in words) else words

    def _word(self, word: Word, value: float | Open, line: Line) -> str:
        letter, dialect = word.letter, self._output.dialect
        if word.digits:
            return letter + word.digits
        if isinstance(value, Open):
            return letter + value.text
        if abs(value) > 1e9:
            raise InputError(f"{letter} comes to {value:g}", "Check the expression")
        if line.statement.has_arguments and letter not in "GLP":
            return letter + self._language.spell(value)
        if letter in "GM":
            return _code(word, value)
        if letter == "P" and dialect.dwell == "point" and _DWELLS.intersection(line.codes):
            return letter + decimal(value, point=True, decimals=3)
        if letter in _COUNTS:
            return letter + decimal(round(value) if dialect.needs_point else value)
        return listing.word(letter, value, dialect, self._inch)

    def _message(self, comment: str) -> str:
        """A message that shows parameters needs them on the controller. A table shows none."""
        if "#" not in comment or self._for_table or self._language.macro_b:
            return comment

        def name(shown: re.Match[str]) -> str:
            key = int(shown[1]) if shown[1] else "".join(shown[2].split()).lower()
            current = self._parameters.current(key)
            return shown[0] if current in (f"#{key}", f"#<{key}>") else current

        return _SHOWS_VALUES.sub(lambda message: _SHOWN.sub(name, message[0]), comment)


def _is_local(key: Key) -> bool:
    return isinstance(key, int) and key < 100


def _rounded(word: Word, value: float | Open, language: Language) -> float | Open:
    """P is also a dwell in seconds."""
    if word.letter not in _COUNTS or word.letter == "P" or word.digits or isinstance(value, Open):
        return value
    return float(language.whole(value, word.letter))
