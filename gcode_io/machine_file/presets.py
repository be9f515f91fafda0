"""Kinds of machine to start from. docs/machine-file.md gives the source of each value."""

from dataclasses import replace

from precontour.core.machine import Axis, Controller, Machine, Mode, Variation
from precontour.gcode_io.machine_file.caveats import STARTING_MACHINE

_DAMPING, _SPREAD = 0.06, 0.25


def _preset(controller: Controller, xy: Axis, z: Axis | None, frequency: float) -> Machine:
    modes, varies = (Mode(frequency, _DAMPING),), Variation(frequency=_SPREAD)
    axes = dict.fromkeys("xy", replace(xy, modes=modes, varies=varies, guessed=("limits", "modes")))
    if z:
        axes["z"] = replace(z, guessed=("limits",))
    return replace(STARTING_MACHINE, tolerance=0.05, axes=axes, controller=controller)


PRESETS = {
    "belt-laser": _preset(
        Controller("grbl", laser=True), Axis(266.0, 1500.0, steps_per_mm=100.0), None, 42.0
    ),
    "belt-router": _preset(
        Controller("grbl", laser=False),
        Axis(133.0, 500.0, steps_per_mm=40.0),
        Axis(8.3, 50.0, steps_per_mm=189.0),
        24.0,
    ),
    "screw-mill": _preset(
        Controller("grbl", laser=False),
        Axis(10.5, 50.0, steps_per_mm=315.0),
        Axis(10.5, 50.0, steps_per_mm=315.0),
        60.0,
    ),
    "plasma-table": replace(
        _preset(Controller("linuxcnc"), Axis(250.0, 2500.0), Axis(60.0, 600.0), 15.0), tolerance=0.2
    ),
}


def with_preset(machine: Machine | None, name: str) -> Machine:
    """What the controller stated stays. The preset adds what no controller knows."""
    preset = PRESETS[name]
    if machine is None:
        return replace(preset, name=name)
    like = preset.axes["x"]
    ringing = {
        n: replace(axis, modes=like.modes, varies=like.varies, guessed=("modes",))
        for n, axis in machine.axes.items()
        if n != "z"
    }
    return replace(machine, tolerance=preset.tolerance, axes={**machine.axes, **ringing})
