"""The values of parameters, and the lines that bring the controller's own up to date.

An assignment is not written where it stands, since it would end a cut. It is owed, and written
before anything can read it.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.expansion.macros import system
from precontour.gcode_io.gcode.expansion.macros.expressions import Key, Open, Value
from precontour.gcode_io.gcode.expansion.macros.language import Language
from precontour.gcode_io.gcode.expansion.macros.output import Output
from precontour.gcode_io.gcode.words import Block

# LinuxCNC works these out from the calls and lines that expansion removes.
_OF_FLOW = ("_value", "_value_returned", "_call_level", "_line")
_PARAMETER = re.compile(r"#(\d+)|#<([^<>]+)>")


def machine_only(what: str, source: str) -> InputError:
    remedy = "Set the value in the program, or move these lines into a program of their own"
    if name := _PARAMETER.fullmatch(source):
        remedy += f". If it is always the same, give --define '{name[1] or name[2]}=VALUE'"
    return InputError(f"{what} depends on {source}, which only the machine knows", remedy)


@dataclass
class _Frame:
    prefix: str = ""  # of the names under which the controller holds a call's own parameters
    values: dict[Key, Value] = field(default_factory=dict)
    owed: dict[Key, None] = field(default_factory=dict)


class Parameters:
    def __init__(self, language: Language, output: Output) -> None:
        self.language, self._output = language, output
        self.address_decimals = 0
        self.follows_state = True  # system variables for modes and position can be worked out
        self._main = self._frame = self._names = _Frame()
        self._of_flow = _Frame("pc", {"_value": 0.0, "_value_returned": 0.0, "_call_level": 0.0})
        self._calls = 0
        self.takes_defined = True  # False to spell a line as the machine works it out
        self.defined_reads = 0
        self._may_differ = ""  # what has run since, that may have changed a defined value

    def caution(self, text: str) -> None:
        self._output.caution(text)

    def _frame_of(self, key: Key) -> _Frame:
        if isinstance(key, int):
            return self._frame if key <= self.language.last_local else self._main
        if key in _OF_FLOW:
            return self._of_flow
        return self._main if key[0] == "_" else self._names

    def normal(self, key: Key) -> Key:
        if isinstance(key, str):
            return key
        if key < 1:
            raise InputError(f"there is no parameter #{key}", "Use a number from 1 up")
        return key - 10_000 if key in self.language.aliases else key

    def read(self, key: Key) -> Value:
        frame = self._frame_of(key)
        if key in frame.values:
            return frame.values[key]
        if key == 0 and self.language.macro_b:
            return None
        if (normal := self.normal(key)) != key:
            return self.read(normal)
        if key == "_line":
            return float(self._output.place.line)
        if frame.prefix:
            if isinstance(key, str):
                raise InputError(f"#<{key}> is not set in this sub", "Set it before it is read")
            return None if self.language.macro_b else 0.0
        reading = system.reading_of(key, self.language) if self.follows_state else None
        if reading and not math.isnan(value := float(reading(self._output.state()))):
            return value
        if key in self._output.setup.defined:
            if self.takes_defined:
                return self._defined(key)
        elif not system.is_system(key, self.language):
            self._output.remarks.undefined[str(key)] = None
        return Open(_spelled(key), _spelled(key))

    def _defined(self, key: Key) -> float:
        value, self.defined_reads = self._output.setup.defined[key], self.defined_reads + 1
        spelled = self.language.spell(value)
        self._output.remarks.note(
            f"{_spelled(key)} is taken to be {spelled}. The output holds for no other value.",
            f"holds only while parameter {key} is {spelled}",
        )
        if self._may_differ:
            self.caution(
                f"{self._may_differ} may have changed {_spelled(key)}, but --define gives it one"
                f" value, and the cuts are planned for {spelled}. If it differs here, split the"
                " program or state the number"
            )
        return value

    def doubt_defined(self, cause: str) -> None:
        self._may_differ = cause

    def exists(self, name: str) -> Value:
        frame = self._frame_of(name)
        if not frame.prefix and name in self._output.setup.defined:
            return 1.0
        if name in frame.values and not isinstance(frame.values[name], Open):
            return 1.0
        if frame.prefix and name not in frame.values:
            return float(name in _OF_FLOW)
        return Open(f"EXISTS[{self._name(name, frame)}]", _spelled(name))

    def set(self, key: Key, value: float | None, written: bool = False) -> None:
        frame = self._frame_of(key)
        frame.values[key] = value
        if written:
            frame.owed.pop(key, None)
        else:
            frame.owed[key] = None

    def hand_over(self, key: Key, source: str) -> str:
        """The machine sets it next, so its value is no longer known. Returns its name there."""
        frame = self._frame_of(key)
        if frame.prefix and self.language.macro_b:
            raise machine_only(f"the macro's own variable #{key}", source)
        frame.owed.pop(key, None)
        frame.values[key] = Open(name := self._name(key, frame), source)
        return name

    def give(self, key: Key, value: Value) -> None:
        """An argument, or the result of a sub."""
        if not isinstance(value, Open):
            self.set(key, value)
            return
        text = f"{self.hand_over(key, value.source)}={value.text}"
        self._output.keep(text, Block())

    def current(self, key: Key) -> str:
        """Its name on the controller, which from here on holds its value."""
        frame = self._frame_of(key)
        if frame.prefix and key != 0 and (isinstance(key, int) or key == "_line"):
            value = self.read(key)
            if not isinstance(value, Open):
                self._write(key, value, frame)
        elif key in frame.owed or (frame.prefix and key in frame.values):
            self._settle(key, frame)
        return self._name(key, frame)

    def settle(self) -> None:
        """Write all that is owed of what outlasts a call."""
        for key in list(self._main.owed):
            self._settle(key, self._main)

    def expose(self, source: str) -> None:
        if self._frame.prefix:
            raise machine_only("which parameter the sub reads", source)
        self.settle()

    def forget_shared(self, source: str) -> None:
        """A macro that only the machine has may have set any of them."""
        self.settle()
        for key in self._main.values:
            if key > self.language.last_local if isinstance(key, int) else key[0] == "_":
                self._main.values[key] = Open(_spelled(key), f"{_spelled(key)} after {source}")

    def memory(self) -> tuple[object, ...]:
        """All that the flow can depend on."""
        frames = self._frame, self._names, self._main, self._of_flow
        return *(frame.values for frame in frames), self._output.followed

    @property
    def in_call(self) -> bool:
        return bool(self._frame.prefix)

    @contextmanager
    def call(self, arguments: dict[Key, Value] | None) -> Iterator[None]:
        """With no arguments, as for M98, only its named parameters are the call's own."""
        caller, self._calls = (self._frame, self._names), self._calls + 1
        self._names = _Frame(f"pc{self._calls}_")
        if arguments is not None:
            self._frame = self._names
            for key, value in arguments.items():
                self.give(key, value)
        yield
        self._frame, self._names = caller

    def _settle(self, key: Key, frame: _Frame) -> None:
        if not isinstance(value := frame.values[key], Open):
            self._write(key, value, frame)

    def _write(self, key: Key, value: float | None, frame: _Frame) -> None:
        frame.owed.pop(key, None)
        text = f"{self._name(key, frame)}={'#0' if value is None else self.language.spell(value)}"
        self._output.add(text, Block(assignment=text))

    def _name(self, key: Key, frame: _Frame) -> str:
        return f"#<{frame.prefix}{key}>" if frame.prefix else _spelled(key)


def _spelled(key: Key) -> str:
    return f"#{key}" if isinstance(key, int) else f"#<{key}>"
