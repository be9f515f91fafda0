"""What a solver is built for, and how the numbers of one problem are laid out."""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from precontour.core.arrays import Bools, Floats
from precontour.core.errors import InputError
from precontour.core.machine.flexure import Flexure

_LAST_BARRIER, _ROUGHER = 1e-4, 6  # the first costs about 0.05% of time


@dataclass(frozen=True)
class Weights:
    """The cost of each second, when a quantity is at its limit. Each enters squared.

    The paper's names: `deviation` and `velocity` are Q_ω, `acceleration` is R_u,
    `reference_deviation` and `reference_velocity` are Q_γ, `reference_acceleration` is R_v.
    """

    time: float = 1.0
    deviation: float = 0.01
    velocity: float = 0.0
    acceleration: float = 0.001
    reference_deviation: float = 0.0
    reference_velocity: float = 0.0
    reference_acceleration: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (math.isfinite(value) and value >= 0) or (field.name == "time" and value == 0):
                cause = f"the weight {field.name} is {value}"
                raise InputError(cause, "Weights are finite and not negative, and time is above 0")


@dataclass(frozen=True)
class Form:
    """Everything else is a parameter. Constraints that cannot bind are left out."""

    flexures: tuple[Flexure, ...]  # one for each axis
    stiffness: tuple[float, ...]  # 1/s²: each axis's acceleration over the band, if it has states
    weights: Weights
    limits_velocity: bool
    limits_following_error: bool
    boxed: bool
    limits_command: bool = False  # its acceleration, for a controller's planner
    one_way: tuple[int, ...] = ()  # the axes that a gap keeps from turning back at will
    corexy: bool = False  # the motors move by the sum and the difference of the first two axes

    @property
    def axes(self) -> int:
        return len(self.flexures)

    @property
    def last_barrier(self) -> float:
        """Where both solvers stop. Blocks on a machine that rings lose far more than they leave."""
        return _LAST_BARRIER * (_ROUGHER if self.limits_command and self.states else 1)

    @property
    def feasible(self) -> float:
        """How far a solution may be from meeting a scaled constraint."""
        return self.last_barrier / 10

    @cached_property
    def states(self) -> int:
        """The real and imaginary parts of every axis's ρ."""
        return 2 * sum(len(flexure.poles) for flexure in self.flexures)

    @property
    def enclosures(self) -> int:
        """The last constraints, which keep each variant between the lowest and the highest."""
        return 2 * sum(len(flexure.steady) for flexure in self.flexures if flexure.varies)

    @cached_property
    def node(self) -> int:
        """The variables of a node: the nominal motor's offset, velocity and acceleration, the
        states, the lowest and highest tool on each axis that varies, and the time step."""
        return 3 * self.axes + self.states + 2 * sum(f.varies for f in self.flexures) + 1

    @cached_property
    def parameters(self) -> dict[str, int]:
        """The names and sizes of an interval's parameters."""
        # `band`, `speed`, `step` and `acceleration` scale the variables.
        scalars = ["band", "speed", "next_speed", "step", "least_step", "share", "feed", "radius"]
        scalars += ["next_radius", "next_feed", "next_effort"]
        vectors = ["chord", "leaving", "arriving", "acceleration", "max_velocity", "max_jerk"]
        vectors += ["max_following_error", "lag", "compliance"]
        if self.states:
            scalars += ["most_step", "slide", "next_slide", "hush", "nominal_hush"]
        if self.boxed:
            vectors += ["lowest", "highest"]
        if self.one_way:
            vectors += ["slowest", "fastest"]
        if self.limits_command:
            scalars += ["along", "across"]
            vectors += ["lead"]
        handover = {"handover": self.states} if self.states else {}
        return dict.fromkeys(scalars, 1) | dict.fromkeys(vectors, self.axes) | handover


@dataclass(frozen=True, eq=False)
class Window:
    """The numbers of one problem over n intervals.

    The first state stays as guessed. So does the motor's last if `pinned_end`; if not, it is only
    drawn to its guess, as by a spring. The last node's time step is not used.
    """

    form: Form
    pinned_end: bool
    parameters: Floats  # (n, parameters)
    guess: Floats  # (n + 1, form.node)

    @property
    def fixed(self) -> Bools:
        fixed = np.zeros(self.guess.shape, dtype=bool)
        fixed[0, :-1], fixed[-1, : 3 * self.form.axes], fixed[-1, -1] = True, self.pinned_end, True
        return fixed
