"""What is known of the controller before a program starts."""

from dataclasses import dataclass

from precontour.core.machine import Machine
from precontour.gcode_io.gcode.dialects import Dialect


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

    @classmethod
    def of(cls, machine: Machine, for_table: bool = False) -> "Setup":
        controller = machine.controller
        return cls(
            controller.kind is not None, controller.laser, controller.bare_numbers, for_table
        )

    def laser_mode(self, dialect: Dialect) -> bool | None:
        """None if the controller may have one, and nothing says whether it is on."""
        may_have = dialect.laser_by_default or not self.names_kind
        return self.laser if may_have or self.laser else False

    def bare_number(self, dialect: Dialect) -> str | None:
        """What X200 means: "whole" units, least "increments", or None for either."""
        if self.release_0_1 or (self.names_kind and not dialect.needs_point):
            return "whole"
        return self.bare_numbers or (None if dialect.needs_point else "whole")


DEFAULT_SETUP = Setup()
