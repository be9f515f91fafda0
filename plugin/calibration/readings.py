"""From the readings of a card to a new machine file."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from precontour.calibration.fitted_file import write_fitted
from precontour.calibration.identified import Identified
from precontour.core.calibration import card
from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.gcode_io.atomic import drafting
from precontour.gcode_io.machine_file.caveats import compensation_remedy, guess_warnings
from precontour.gcode_io.machine_file.reader import read_machine

_UNSEEN = 0.05  # of the tolerance: a ruler shows neither damping nor a second mode
_LENGTH = r"([0-9]{1,4}(?:[.,][0-9]+)?)"
_PAIR = (
    f"({'|'.join(map(str, range(card.PAIRS)))})",
    f"the number of the pair that agrees best, from 0 to {card.PAIRS - 1}",
)
# The form of each kind of reading, and that in words.
_FORMS = {
    "speed": (rf"(?=.*[1-9]){_LENGTH}(?: *mm/s)?", "the speed in mm/s that the card's page states"),
    "ripples": (
        rf"([1-9][0-9]?)[ ,;]+(?=.*[1-9]){_LENGTH}(?: *mm)?",
        "the whole ripples and their length in mm, as in 4,12.5",
    ),
    "vernier": _PAIR,
    "beam": _PAIR,
}


def asked(path: Path, ask: Callable[[str], str], given: Mapping[str, str]) -> dict[str, str]:
    """Each reading that this machine's card has. An empty answer leaves one out."""
    names = ["ripples-x", "ripples-y", "vernier-x", "vernier-y"]
    names += ["beam"] * bool(read_machine(path).controller.laser) + ["speed"]
    answers = dict(given)
    for name in (name for name in names if name not in given):
        if name == "speed" and not answers:
            break
        form, words = _FORMS[name.split("-")[0]]
        while (answer := ask(f"{name}: {words}? ").strip()) and not re.fullmatch(form, answer):
            pass
        answers |= {name: answer} if answer else {}
    return answers


def identify_from_card(
    readings: Mapping[str, str], precision: float, path: Path, output: Path
) -> Identified:
    """`readings` are by the names of their flags, as they were typed."""
    numbers = {name: _numbers(name, text) for name, text in readings.items()}
    if not set(numbers) - {"speed"}:
        raise InputError("there is nothing to fit", "Name logs, or give the readings of a card")
    if "speed" not in numbers and not all(name.startswith("vernier") for name in numbers):
        raise InputError("the card's speed is missing", "Give --speed, as the card's page states")
    if not 0 < precision <= 5:
        raise InputError(f"a precision of {precision:g} mm is of no use", "Give up to 5 mm")
    with drafting(output, [path]) as drafts:
        fitted = _fitted(read_machine(path), numbers, precision, path)
        write_fitted(drafts.add(output), path, fitted)
    read = sorted({name[-1] for name in numbers if name[-2] == "-"})
    figures = {
        name: {"modes": [*map(asdict, a.modes)], "backlash": a.backlash, "varies": asdict(a.varies)}
        for name, a in fitted.axes.items()
        if name in read
    }
    warnings = tuple(guess_warnings(fitted, "xy"))
    return Identified(
        output=output, plot=None, machine=fitted, axes=figures, sample=None, warnings=warnings
    )


def _numbers(name: str, text: str) -> list[float]:
    form, words = _FORMS[name.split("-")[0]]
    if not (match := re.fullmatch(form, text.strip())):
        raise InputError(f"cannot read --{name} {text!r:.40}", f"Give {words}")
    return [float(number.replace(",", ".")) for number in match.groups()]


def _fitted(
    machine: Machine, numbers: Mapping[str, list[float]], precision: float, path: Path
) -> Machine:
    if not {"x", "y"} <= set(machine.axes):
        raise InputError("a card measures X and Y", "Add the missing axis", path)
    axes, controller = dict(machine.axes), machine.controller
    (speed,), unseen = numbers.get("speed", [math.nan]), _UNSEEN * machine.tolerance
    for name in "xy":
        if ripples := numbers.get(f"ripples-{name}"):
            count, length = ripples
            axes[name] = card.with_ripples(axes[name], round(count), length, speed, precision)
        if vernier := numbers.get(f"vernier-{name}"):
            if vernier[0] and controller.compensates_backlash:
                cause = "backlash would be compensated twice, since the controller does so too"
                raise InputError(cause, compensation_remedy(controller), path)
            axes[name] = card.with_vernier(axes[name], round(vernier[0]))
            if not vernier[0]:  # up to half a shift reads as none, and the tool is off by half that
                unseen = max(unseen, min(card.vernier_shift(axes[name]), machine.tolerance) / 4)
    if beam := numbers.get("beam"):
        delay = card.beam_delay(axes["x"], round(beam[0]), speed)
        controller = replace(controller, beam_delay=delay)
    margin = max(machine.margin, round(unseen, 6))
    return replace(machine, axes=axes, controller=controller, margin=margin)


def summary(result: Identified) -> Iterator[str]:
    for name in result.axes:
        axis, parts = result.machine.axes[name], []
        if axis.modes and "modes" in axis.measured:
            frequencies = " and ".join(f"{mode.frequency:g}" for mode in axis.modes)
            parts.append(f"rings at {frequencies} Hz, give or take {axis.varies.frequency:.0%}")
        if axis.backlash:
            parts.append(
                f"{axis.backlash:g} mm of backlash, give or take {axis.varies.backlash:.0%}"
            )
        elif "backlash" in axis.measured:
            parts.append("no backlash that the card can show")
        yield f"axis {name}: {'; '.join(parts)}"
    if delay := result.machine.controller.beam_delay:
        yield f"the beam is {delay * 1e3:g} ms late"
    yield f"wrote {result.output} with margin = {result.machine.margin:g} mm"
    yield "`precontour card --compare` with the new file shows what it gains."
