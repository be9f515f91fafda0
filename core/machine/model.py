"""The machine: its limits, the servo loop of each axis, and the controller in front of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from precontour.core.arrays import Floats

FRICTION_SPEED = 0.05  # mm/s over which friction changes sign


@dataclass(frozen=True)
class Loop:
    """A servo loop. With command r and position y:

        e   = r(t - delay) - y
        y'' = kp e + kd e' + ki ∫e + kv r' + ka r'' - friction tanh(y' / 0.05) + offset

    r' and r'' are delayed too, and the axis starts in equilibrium.
    """

    kp: float
    kd: float
    ki: float = 0.0
    kv: float = 0.0
    ka: float = 0.0
    delay: float = 0.0
    friction: float = 0.0
    offset: float = 0.0

    @property
    def numerator(self) -> Floats:
        """N(s) of the linear part y = N / D r(t - delay), highest power first."""
        terms = [self.ka, self.kd + self.kv, self.kp]
        return np.array([*terms, self.ki] if self.ki else terms)

    @property
    def denominator(self) -> Floats:
        """D(s), highest power first."""
        terms = [1.0, self.kd, self.kp]
        return np.array([*terms, self.ki] if self.ki else terms)

    @property
    def is_stable(self) -> bool:
        """The Routh-Hurwitz conditions."""
        return self.kp > 0 and self.kd > 0 and 0 <= self.ki < self.kp * self.kd

    @property
    def standing_error(self) -> float:
        """Position minus command at rest."""
        return 0.0 if self.ki else self.offset / self.kp


@dataclass(frozen=True)
class Mode:
    """A resonance on which the tool rides. With motor position y and ω = 2π frequency:

    tool = y + Σ share q        q'' + 2 damping ω q' + ω² q = -y''
    """

    frequency: float  # Hz
    damping: float
    share: float = 1.0


@dataclass(frozen=True)
class Variation:
    """How far the real axis may be from its model, either way. It is steady during a job."""

    mass: float = 0.0  # share; every term of the loop but the delay is divided by one factor
    frequency: float = 0.0  # share; one factor for all modes
    friction: float = 0.0  # share
    delay: float = 0.0  # s
    backlash: float = 0.0  # share


@dataclass(frozen=True)
class Axis:
    """Limits on one axis's motor. With no loop, the motor follows perfectly."""

    max_velocity: float
    max_acceleration: float
    max_jerk: float = math.inf
    max_following_error: float = math.inf
    loop: Loop | None = None
    modes: tuple[Mode, ...] = ()
    varies: Variation = Variation()
    steps_per_mm: float | None = None  # G-code blocks end on whole steps
    backlash: float = 0.0  # mm; the whole gap between the motor and the carriage with the modes
    step_offset: float | None = None  # mm from a whole step to the work zero. None: any
    max_travel: float | None = None  # mm from end to end
    # Where "limits", "gains", "modes" and "backlash" came from. One in neither was typed in.
    measured: tuple[str, ...] = ()
    guessed: tuple[str, ...] = ()

    @property
    def standing_error(self) -> float:
        return self.loop.standing_error if self.loop else 0.0

    def with_measured(self, what: str) -> "Axis":
        """The width of a guess goes with the guess."""
        guess = what == "modes" and what in self.guessed
        return replace(
            self,
            varies=replace(self.varies, frequency=0.0) if guess else self.varies,
            measured=tuple(dict.fromkeys((*self.measured, what))),
            guessed=tuple(other for other in self.guessed if other != what),
        )


@dataclass(frozen=True)
class Controller:
    """The planner that G-code passes through. None stands for a setting that is not stated."""

    kind: str | None = None
    max_acceleration: float | None = None  # of the command; by default each axis's own
    laser: bool | None = None  # S changes without a stop, and M4 scales power with speed
    bare_numbers: str | None = None  # X200 is 200 "whole" mm or inches, or 200 least "increments"
    kinematics: str | None = None  # "cartesian" or "corexy"
    lookahead: int | None = None  # blocks that the planner has read
    bytes_per_second: float | None = None  # of the link that carries the program
    junction_deviation: float | None = None  # mm; the grbl family's $11
    idle_delay: float | None = None  # s at rest after which the drives switch off; $1. inf: never
    ramp_frequency: float | None = None  # Hz; LinuxCNC's ARC_BLEND_RAMP_FREQ
    beam_delay: float = 0.0  # s by which the beam lights and goes out late
    sender: str | None = None  # "counting" characters, "waiting" for each ok, or "card": no link
    latency: float | None = None  # s of the link, there and back
    block_time: float | None = None  # s that the processor needs for a line at rest. 0: no limit
    max_step_rate: float | None = None  # steps a second, for one motor
    limits_jerk: bool = False  # its planner makes S-curves
    compensates_backlash: bool = False  # by moves of its own


@dataclass(frozen=True)
class Machine:
    """Everything in a machine file."""

    name: str
    period: float
    tolerance: float
    axes: Mapping[str, Axis]  # by "x", "y", "z"
    margin: float = 0.0
    default_units: str | None = None  # "mm" or "inch"
    controller: Controller = field(default_factory=Controller)
    travel_tolerance: float | None = None  # for planned rapids and dark moves
    reserve: float = 0.0  # share of each axis's acceleration that a table leaves unused

    @property
    def band(self) -> float:
        """How far the simulated tool may be from the path."""
        return self.tolerance - self.margin

    @property
    def travel_band(self) -> float:
        """The same while it does not cut. It is never narrower."""
        return max(self.travel_tolerance or 0.0, self.tolerance) - self.margin

    @property
    def nominal(self) -> "Machine":
        """The one machine in the middle of the set."""
        return self.varied(Variation())

    def varied(self, varies: Variation) -> "Machine":
        return replace(self, axes={n: replace(a, varies=varies) for n, a in self.axes.items()})

    def less_reserve(self) -> "Machine":
        """The machine that a table is planned for."""
        axes = {
            name: replace(axis, max_acceleration=axis.max_acceleration * (1 - self.reserve))
            for name, axis in self.axes.items()
        }
        return replace(self, axes=axes, reserve=0.0)

    def limit(self, name: str, axes: str) -> Floats:
        """One limit of each axis: `limit("max_velocity", "xy")`."""
        limits = {axis: getattr(own, name) for axis, own in self.axes.items()}
        if self.is_corexy() and name not in ("max_following_error", "backlash"):
            # Either axis turns both motors.
            limits["x"] = limits["y"] = min(limits["x"], limits["y"])
        return np.array([limits[axis] for axis in axes], dtype=float)

    def is_corexy(self, axes: str = "xy") -> bool:
        """Whether these axes have X and Y, and the limits of those belong to two shared motors.

        Only the grbl family plans for the motors. Other controllers limit X and Y themselves.
        """
        by_motors = self.controller.kind in ("grbl", "grblhal", "fluidnc")
        has_both = axes.startswith("xy") and {"x", "y"} <= self.axes.keys()
        return by_motors and has_both and self.controller.kinematics == "corexy"

    def planner_acceleration(self, axes: str) -> Floats:
        """What the controller allows the command on each axis."""
        stated = self.controller.max_acceleration
        return np.full(len(axes), stated) if stated else self.limit("max_acceleration", axes)
