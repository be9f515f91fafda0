"""What is known of the controller before a program starts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.limits import MAX_NUMBER

_NAME = re.compile(r"#?(\d{1,9})|#<([^<>#]+)>|([^<>#]+)", re.ASCII)


@dataclass(frozen=True)
class Setup:
    """What the machine file says. None is a setting that it does not state."""

    names_kind: bool = True  # False: the dialect only stands in for a controller that is unknown
    laser: bool | None = None
    bare_numbers: str | None = None
    # Before each table the operator is told where the tool must be, so a pause loses nothing.
    for_table: bool = False
    # Divide the program as release 0.1.0 did, with its assumptions, to verify what it wrote.
    release_0_1: bool = False
    release_0_2: bool = False  # likewise; 0.1.0 shares its assumptions
    qtplasmac: bool = False  # the program is written for LinuxCNC's QtPlasmaC
    offsets_xy: bool | None = None  # whether a tool is offset in X or Y; None with no tool table
    defined: Mapping[int | str, float] = field(default_factory=dict)  # parameters, by --define

    @classmethod
    def of(
        cls, machine: Machine, for_table: bool = False, define: Mapping[str, float] | None = None
    ) -> "Setup":
        controller = machine.controller
        stated = controller.kind is not None, controller.laser, controller.bare_numbers
        defined = dict(parameter_of(*pair) for pair in (define or {}).items())
        return cls(*stated, for_table, defined=defined)

    def laser_mode(self, dialect: Dialect) -> bool | None:
        """None if the controller may have one, and nothing says whether it is on."""
        may_have = dialect.laser_by_default or not self.names_kind
        return self.laser if may_have or self.laser else False

    def tool_offsets_move_xy(self, dialect: Dialect) -> bool:
        """Whether G43 and G49 may, in G17."""
        unknown = self.offsets_xy is None and self.names_kind and not self.release_0_2
        return dialect.name in ("linuxcnc", "grblhal") and bool(self.offsets_xy or unknown)

    def bare_number(self, dialect: Dialect) -> str | None:
        """What X200 means: "whole" units, least "increments", or None for either."""
        if self.release_0_1 or (self.names_kind and not dialect.needs_point):
            return "whole"
        return self.bare_numbers or (None if dialect.needs_point else "whole")


def parameter_of(name: str, value: float) -> tuple[int | str, float]:
    """As the controller reads a name: with no case and no spaces."""
    found = _NAME.fullmatch("".join(str(name).split()).lower())
    if not found or not isinstance(value, Real) or not abs(float(value)) <= MAX_NUMBER:
        remedy = "Give NAME=NUMBER, with the name as the program has it between #< and >"
        raise InputError(f"cannot define {name!r} as {value!r}", remedy)
    return int(found[1]) if found[1] else found[2] or found[3], float(value)


DEFAULT_SETUP = Setup()
