"""Write the card that a ruler measures, and the second one that shows what was gained."""

import math
from dataclasses import replace
from pathlib import Path

from precontour.api import optimize
from precontour.calibration.card_page import page_of
from precontour.core.calibration.card import Card, card_for, comparison, size_of
from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.gcode_io.atomic import drafting, scratch_folder, write_atomically
from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.dialects import dialect_of
from precontour.gcode_io.gcode.drawing import LIFT, drawing, whole_program
from precontour.gcode_io.machine_file.reader import read_machine
from precontour.gcode_io.text import encode
from precontour.result import Result


def write_card(path: Path, output: Path, speed: float | None, power: float) -> list[str]:
    """Writes the program and its page. Returns what to tell the user."""
    machine, page = read_machine(path), output.with_suffix(".html")
    card, controller = card_of(machine, path, speed), machine.controller
    if page == output:
        raise InputError("that is the name of the card's page", "End the name in .nc", output)
    moves = [move for part in card.parts.values() for move in part]
    dialect, setup = dialect_of(controller), _setup(machine, card.size, power)
    by_motors = dialect.planner == "grbl" and not dialect.corexy_scales_feed  # F is their speed
    scale = math.sqrt(2) if by_motors and controller.kinematics == "corexy" else 1
    lines = [*drawing(moves, dialect, power if controller.laser else None, scale)]
    notes = [f"precontour card, drawn at {card.speed:g} mm/s", "Run it as it is, at 100 percent"]
    with drafting(output, [path]) as drafts:
        drafts.add(output).write_bytes(_text(whole_program(lines, dialect, notes)))
        drafts.add(page).write_bytes(page_of(card, setup, str(path)).encode())
    said = [f"Wrote {output}, drawn at {card.speed:g} mm/s. {page} shows what to measure.", *setup]
    for axis in "xy":
        if f"ripples-{axis}" not in card.parts:
            said.append(f"{axis.upper()} has no ripples: it turns too gently to be made to ring.")
    return said


def write_comparison(
    path: Path, output: Path, speed: float | None, power: float
) -> tuple[Result, list[str]]:
    """One figure as it is and, to its right, converted. Returns the latter's result too."""
    machine = read_machine(path)
    dialect, halves = dialect_of(machine.controller), comparison(card_of(machine, path, speed))
    used = power if machine.controller.laser else None
    if dialect.start_up_rounding:  # unbounded, it would make "before" worse than anyone runs it
        dialect = replace(dialect, blending=f"{dialect.blending} P{decimal(machine.tolerance)}")
    left, right = ([*drawing(half, dialect, used)] for half in halves)
    with scratch_folder() as folder:
        result = optimize(right, folder / "right.nc", machine)
        converted = result.outputs[0].read_text(encoding="utf-8").splitlines()
    # The right half was verified from rest.
    lines = [*left, "G4 P1000" if dialect.dwell == "ms" else "G4 P1.0", *converted]
    notes = ["precontour second card: as programmed on the left, converted on the right"]
    write_atomically(output, _text(whole_program(lines, dialect, notes)), [path])
    return result, _setup(machine, size_of(halves[1]), power)


def card_of(machine: Machine, path: Path, speed: float | None) -> Card:
    controller, dialect = machine.controller, dialect_of(machine.controller)
    if not {"x", "y"} <= set(machine.axes):
        raise InputError("the card needs X and Y", "Add the missing axis, or use `excite`", path)
    if not (controller.laser or "z" in machine.axes):
        remedy = "Switch laser mode on ($32=1) and state laser = true, or add [axis.z] for a pen"
        raise InputError("the machine has nothing to draw the card with", remedy, path)
    kink = math.inf
    if dialect.planner == "grbl":  # its rule for corners, where they are shallow
        stated = controller.junction_deviation
        deviation = dialect.junction_deviation if stated is None else stated
        kink = 0.9 * math.sqrt(8 * deviation * machine.planner_acceleration("xy").min())
        kink /= math.sqrt(2) if controller.kinematics == "corexy" else 1
    rate = controller.max_step_rate or dialect.board.max_step_rate
    try:
        return card_for(
            replace(machine, controller=replace(controller, max_step_rate=rate)), speed, kink
        )
    except InputError as error:
        raise InputError(error.cause, error.remedy, path) from None


def _setup(machine: Machine, size: tuple[float, float], power: float) -> list[str]:
    width, height = (math.ceil(length) + 1 for length in size)
    return [
        f"It needs {width} mm in +X and {height} mm in +Y from the work zero.",
        f"It burns at up to S{power:g}, in laser mode. --power changes that."
        if machine.controller.laser
        else f"Set Z0 where a pen or point just marks. It lifts {LIFT:g} mm, with the spindle off.",
    ]


def _text(lines: list[str]) -> bytes:
    return encode("".join(f"{line}\n" for line in lines))
