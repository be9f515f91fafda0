"""Runs a program line by line, and lists the lines that it comes to."""

from contextlib import suppress

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.expansion.follower import Context
from precontour.gcode_io.gcode.expansion.listing import PLAIN_MOVE, Entry, Remarks
from precontour.gcode_io.gcode.expansion.macros.branching import Branching
from precontour.gcode_io.gcode.expansion.macros.callees import Callees
from precontour.gcode_io.gcode.expansion.macros.calls import Calls
from precontour.gcode_io.gcode.expansion.macros.course import (
    RETURN,
    SWITCH,
    Course,
    End,
    Watch,
    unclosed,
)
from precontour.gcode_io.gcode.expansion.macros.ending import keep_subs, write_ending
from precontour.gcode_io.gcode.expansion.macros.language import FANUC, HAAS, LINUXCNC, Language
from precontour.gcode_io.gcode.expansion.macros.library import Library
from precontour.gcode_io.gcode.expansion.macros.lines import CALLS, ENDS, Line, LineWriter
from precontour.gcode_io.gcode.expansion.macros.output import Output
from precontour.gcode_io.gcode.expansion.macros.parameters import Parameters, machine_only
from precontour.gcode_io.gcode.expansion.macros.saved_modes import SAVING, SavedModes
from precontour.gcode_io.gcode.expansion.macros.script import Script
from precontour.gcode_io.gcode.expansion.macros.statements import Statement, Words
from precontour.gcode_io.gcode.expansion.macros.system import ALARM
from precontour.gcode_io.gcode.expansion.macros.undecided import Undecided
from precontour.gcode_io.gcode.expansion.scan import Scan

_REFERS = frozenset({"M96", "G72.1", "G72.2", "G150"})  # to lines that expansion may move


def run_macros(
    lines: list[str],
    scan: Scan,
    context: Context,
    library: Library,
    for_table: bool,
    remarks: Remarks,
) -> list[Entry] | None:
    """None if it only calls macros that are stored on the machine."""
    language = _language(scan, context.dialect)
    main = Script(context.name, lines, language)
    callees = Callees(main, language, library, context.decode)
    if not (scan.has_macros or any(map(callees.program, scan.macros_called()))):
        return None
    output = Output(context.name, context.follower(lines), remarks)
    try:
        entries = Runner(main, language, callees, output, for_table).run()
    except InputError:
        for entry in output.entries[: len(lines)]:  # an earlier line may say what the text is
            entry.block()
        raise
    return entries or [Entry("", output.place)]


def _language(scan: Scan, dialect: Dialect) -> Language:
    """The text decides, where it can: the two cannot be mistaken for each other."""
    if scan.has_o_words or not (scan.has_macro_b or dialect.name in ("fanuc", "haas")):
        return LINUXCNC
    return HAAS if dialect.name == "haas" else FANUC


class Runner:
    def __init__(
        self, main: Script, language: Language, callees: Callees, output: Output, for_table: bool
    ) -> None:
        self._language, self._callees, self._output = language, callees, output
        self._course = course = Course(main, output)
        self._parameters = parameters = Parameters(language, output)
        self._writer = writer = LineWriter(parameters, output, for_table)
        self._calls = Calls(course, callees, parameters, writer, output, self._run)
        undecided = Undecided(parameters, writer, output, course.visit)
        self._branching = Branching(
            course, callees, self._calls, parameters, undecided, output, self._execute
        )

    def run(self) -> list[Entry]:
        try:
            with suppress(End):
                self._run(0)
            self._parameters.settle()
            write_ending(self._course, self._output)
            keep_subs(self._writer.profiles, self._callees, self._output)
        except InputError as error:
            if error.file:
                raise
            raise self._output.place.error(error.cause, error.remedy) from None
        return self._output.entries

    def _run(self, index: int) -> None:
        run = self._course.current
        script, watch = run.script, Watch()
        while 0 <= index < len(script.lines):
            self._course.visit(script, index)
            text = script.lines[index]
            if not self._calls.modal and PLAIN_MOVE.fullmatch(text):
                self._output.add(text)
                index += 1
            else:
                at, index = index, self._execute(script.statement(index), index, text)
                if 0 <= index <= at and watch.has_seen(
                    (index, run.repeats, *self._parameters.memory())
                ):
                    cause = "this loop never ends: it comes back here with the same values"
                    raise InputError(cause, "Check that the loop changes what its condition reads")
        if index != RETURN and run.code:
            raise unclosed(run.code)

    def _execute(self, statement: Statement, index: int, text: str | None) -> int:
        """Returns the index of the line that runs next."""
        if isinstance(statement, Words):
            return self._words(statement, index, text)
        return self._branching.follow(statement, index)

    def _words(self, statement: Words, index: int, text: str | None) -> int:
        if statement.command == "%" and self._has_begun(index):
            if self._course.current.code:
                raise unclosed(self._course.current.code)
            self._parameters.settle()
            self._output.add(text or "%")
            raise End
        line = self._writer.work_out(statement)
        if code := next((code for code in line.codes if code in CALLS), None):
            return self._calls.call_or_return(code, line, index, text)
        if (
            self._course.current.code
            and not self._language.macro_b
            and SAVING.intersection(line.codes)
        ):
            self._save_or_restore(line)
        elif (refers := _REFERS.intersection(line.codes)) and line.value("P") is not None:
            cause = (
                f"{min(refers)} runs other lines, which is not supported beside macros and calls"
            )
            raise InputError(cause, "Post it as plain moves")
        else:
            self._calls.write(line, text)
        alarms = self._language.macro_b and any(key == ALARM for key, _ in line.assignments)
        if alarms and not statement.switch:
            self._output.caution("the program stops here with an alarm of its own")
        if (alarms or ENDS.intersection(line.codes)) and not statement.switch:
            raise End
        return index + 1

    def _save_or_restore(self, line: Line) -> None:
        run, (code, *_) = self._course.current, SAVING.intersection(line.codes)
        if line.statement.switch:
            raise machine_only(f"whether {code} runs", SWITCH)
        if code != "M72":
            run.saved = None if code == "M71" else SavedModes.now(self._output, code == "M73")
        elif run.saved:
            run.saved.restore(self._output)
        else:
            raise InputError("M72 has nothing to restore", "Save the modes with M70 in this sub")
        self._calls.write(line.without(code, ""), None)

    def _has_begun(self, index: int) -> bool:
        """The first % opens the tape."""
        return bool(self._course.current.code) or "%" in map(self._course.main.code, range(index))
