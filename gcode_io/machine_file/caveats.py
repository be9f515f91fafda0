"""What a machine file admits to: values that nobody measured, and a planner with no model."""

from collections.abc import Iterator

from precontour.core.errors import InputError
from precontour.core.machine import Axis, Controller, Loop, Machine

DEMONSTRATION_LOOP = Loop(kp=10000.0, kd=140.0)
# Slow on purpose: these stand in for limits that nobody has stated yet.
STARTING_MACHINE = Machine(
    name="my-machine",
    period=0.001,
    tolerance=0.02,
    axes=dict.fromkeys("xyz", Axis(max_velocity=10.0, max_acceleration=50.0)),
)

_JERK_OFF = {
    "linuxcnc": "Set [TRAJ]PLANNER_TYPE = 0",
    "grblhal": "Use a build that has no $800 to $802 (ENABLE_JERK_ACCELERATION off)",
}
_COMPENSATION_OFF = {
    "linuxcnc": "Remove each joint's BACKLASH and COMP_FILE",
    "grblhal": "Set $160 to $162 to 0",
}


def compensation_remedy(controller: Controller) -> str:
    change = _COMPENSATION_OFF.get(controller.kind or "", "Switch that off in the controller")
    return f"{change}, and in the machine file state `backlash` in place of `compensates_backlash`"


def unmodelled_settings(controller: Controller) -> Iterator[InputError]:
    """Settings under which the controller would not play G-code as it was verified."""
    if controller.limits_jerk:
        change = _JERK_OFF.get(controller.kind or "", "Switch that off in the controller")
        yield InputError(
            "the controller's planner limits jerk, which is not modelled, so G-code cannot be"
            " verified",
            f"{change}, and remove `limits_jerk` from the machine file",
        )
    if controller.compensates_backlash:
        yield InputError(
            "the controller adds moves of its own for backlash, which are not modelled, so G-code"
            " cannot be verified",
            compensation_remedy(controller),
        )


def check_planner(controller: Controller) -> None:
    for error in unmodelled_settings(controller):
        raise error


def guess_warnings(machine: Machine, used: str) -> Iterator[str]:
    """For the axes that a program uses."""
    axes = {name: axis for name, axis in machine.axes.items() if name in used}
    for name in axes:
        if doubt := _unmeasured(machine, name):
            yield (
                f"{name.upper()} was never measured: {doubt[1]}. The real machine may miss by more"
                " than with the original program. Measure it with `precontour identify`, or if"
                f' the file is right, add measured = ["{doubt[0]}"] to [axis.{name}]'
            )
    if guesses := [f"{n.upper()} ({', '.join(a.guessed)})" for n, a in axes.items() if a.guessed]:
        yield (
            f"the machine file has guesses for {', '.join(guesses)}, and the result holds only if"
            " they are right. `precontour init --from` reads the limits, and `precontour card`"
            " measures the modes"
        )
    yield from _placeholders(machine)


def _unmeasured(machine: Machine, name: str) -> tuple[str, str] | None:
    """What is missing, and how that shows."""
    axis = machine.axes[name]
    if "gains" not in axis.measured:
        if axis.loop == DEMONSTRATION_LOOP:
            return "gains", "it still has the demonstration machine's gains"
        if not axis.loop and (servos := [n for n, a in machine.axes.items() if a.loop]):
            return "gains", f"it has no gains, though {servos[0].upper()} has some"
    # Z is seldom built like X and Y, and seldom fast enough to ring.
    other = {"x": "y", "y": "x"}.get(name, "")
    rings = other in machine.axes and machine.axes[other].modes
    if rings and not (axis.loop or axis.modes or axis.measured):
        return "modes", f"it has no modes, though {other.upper()} has some"
    return None


def _placeholders(machine: Machine) -> Iterator[str]:
    made_up = STARTING_MACHINE.axes["x"]
    limits = made_up.max_velocity, made_up.max_acceleration
    axes = [n for n, a in machine.axes.items() if (a.max_velocity, a.max_acceleration) == limits]
    # Many a real Z axis has just these limits.
    if axes and (axes != ["z"] or machine.name == STARTING_MACHINE.name):
        yield (
            f"the machine file still has the placeholder limits of `init` for "
            f"{', '.join(axes).upper()} ({limits[0]:g} mm/s, {limits[1]:g} mm/s^2), which make the "
            "job slow. Set max_velocity and max_acceleration to those of your machine"
        )
