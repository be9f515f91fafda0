"""What the operators and functions mean on each controller. Angles are in degrees."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.errors import InputError
from precontour.gcode_io.digits import decimal

# None is a result that only the machine knows, because it depends on its version or settings.
Function = Callable[..., float | None]

COMPARISONS = ("EQ", "NE", "LE", "GE", "LT", "GT")
_LARGEST = 1e15  # that is written into a program
_WHOLE = 1e-4  # within which LinuxCNC takes a number as whole


@dataclass(frozen=True, eq=False)
class Language:
    macro_b: bool
    levels: tuple[tuple[str, ...], ...]  # of operators, the loosest first
    operators: Mapping[str, Function]
    functions: Mapping[tuple[str, int], Function]  # by name and number of arguments
    last_local: int  # each call has parameters 1 to this of its own
    shared: tuple[range, ...]  # the other parameters that hold only what a program puts there
    deepest_call: int
    aliases: range = range(0)  # other names for the parameters 10,000 below

    def spell(self, value: float) -> str:
        """With every digit that the controller holds."""
        if abs(value) >= _LARGEST:
            raise InputError(f"the value {value:g} is too large to write", "Check the expression")
        if self.macro_b:
            return decimal(value, True, max(8 - len(str(int(abs(value)))), 1))
        return np.format_float_positional(round(value, 30) + 0.0, trim="-")

    def whole(self, value: float, what: str) -> int:
        nearest = _round(value)
        if not self.macro_b and abs(value - nearest) > _WHOLE:
            raise InputError(f"{what} is {value:g}, which is not a whole number", "Use ROUND")
        return int(nearest)


def _round(value: float) -> float:
    return math.copysign(math.floor(abs(value) + 0.5), value)


def _degrees(function: Callable[..., float]) -> Callable[..., float]:
    return lambda *values: function(*values) * 180 / math.pi


def _of_degrees(function: Callable[[float], float]) -> Function:
    return lambda angle: function(angle * math.pi / 180)


def _one_turn(function: Callable[..., float]) -> Function:
    """From 0 to 360, as a Fanuc gives it unless bit 0 of parameter 6004 is set."""
    return lambda *values: _degrees(function)(*values) % 360


def _bits(function: Callable[[int, int], int]) -> Function:
    return lambda a, b: float(function(int(a), int(b)))


def _in_every_version(earlier: Callable[..., bool], later: Callable[..., bool]) -> Function:
    """LinuxCNC 2.9.0 narrowed the slack of EQ and NE, and gave LE and GE the same."""
    return lambda a, b: float(earlier(a, b)) if earlier(a, b) == later(a, b) else None


_ARITHMETIC: dict[str, Function] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "LT": operator.lt,
    "GT": operator.gt,
}
_FUNCTIONS: dict[tuple[str, int], Function] = {
    ("ABS", 1): abs,
    ("ACOS", 1): _degrees(math.acos),
    ("ASIN", 1): _degrees(math.asin),
    ("COS", 1): _of_degrees(math.cos),
    ("EXP", 1): math.exp,
    ("LN", 1): math.log,
    ("ROUND", 1): _round,
    ("SIN", 1): _of_degrees(math.sin),
    ("SQRT", 1): math.sqrt,
    ("TAN", 1): _of_degrees(math.tan),
}
_LINUXCNC_OPERATORS: dict[str, Function] = {
    "**": math.pow,
    "MOD": lambda a, b: a % abs(b),
    "AND": lambda a, b: bool(a and b),
    "OR": lambda a, b: bool(a or b),
    "XOR": lambda a, b: bool(a) != bool(b),
    "EQ": _in_every_version(lambda a, b: abs(a - b) < 1e-4, lambda a, b: abs(a - b) < 1e-6),
    "NE": _in_every_version(lambda a, b: abs(a - b) >= 1e-4, lambda a, b: abs(a - b) >= 1e-6),
    "LE": _in_every_version(operator.le, lambda a, b: a - b < 1e-6),
    "GE": _in_every_version(operator.ge, lambda a, b: b - a < 1e-6),
}
_MACRO_B_OPERATORS: dict[str, Function] = {
    "MOD": lambda *values: math.fmod(*map(_round, values)),
    "AND": _bits(operator.and_),
    "OR": _bits(operator.or_),
    "XOR": _bits(operator.xor),
    "EQ": operator.eq,
    "NE": operator.ne,
    "LE": operator.le,
    "GE": operator.ge,
}

LINUXCNC = Language(
    macro_b=False,
    levels=(("AND", "OR", "XOR"), COMPARISONS, ("+", "-"), ("*", "/", "MOD"), ("**",)),
    operators=_ARITHMETIC | _LINUXCNC_OPERATORS,
    functions=_FUNCTIONS
    | {("ATAN", 2): _degrees(math.atan2), ("FIX", 1): math.floor, ("FUP", 1): math.ceil},
    last_local=30,
    shared=(range(31, 5001),),
    deepest_call=9,
)
FANUC = Language(
    macro_b=True,
    levels=(COMPARISONS, ("+", "-", "OR", "XOR"), ("*", "/", "AND", "MOD")),
    operators=_ARITHMETIC | _MACRO_B_OPERATORS,
    functions=_FUNCTIONS
    | {
        ("ASIN", 1): _one_turn(math.asin),
        ("ATAN", 1): _degrees(math.atan),
        ("ATAN", 2): _one_turn(math.atan2),
        ("FIX", 1): math.trunc,
        ("FUP", 1): lambda value: math.copysign(math.ceil(abs(value)), value),
        ("POW", 2): math.pow,
    },
    last_local=33,
    shared=(range(100, 1000),),
    deepest_call=15,
)
HAAS = replace(
    FANUC,
    # Its manual has MOD only for whole numbers, and ATAN only with one argument.
    operators={**FANUC.operators, "MOD": lambda a, b: None if a % 1 or b % 1 else math.fmod(a, b)},
    functions={
        **FANUC.functions,
        ("ASIN", 1): _degrees(math.asin),
        ("ATAN", 2): lambda a, b: None,
    },
    shared=(range(100, 1000), range(10_000, 10_100)),
    aliases=range(10_100, 11_000),
)
