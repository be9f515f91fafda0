"""A small second reader, for plain absolute programs: what is known, and what burns, on each line.

It shares no code with the product.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import precontour

HARM = Path(__file__).with_name("harm")
MILL = Path(__file__).parents[1] / "examples/machines/cascade-mill.toml"


def machine_file(folder, text=None, units=None, **controller):
    text = text or MILL.read_text()
    keys = (
        f"{key} = {str(value).lower() if isinstance(value, bool) else repr(value)}"
        for key, value in controller.items()
        if value is not None
    )
    lines = [f'default_units = "{units}"' * bool(units), text, "[controller]", *keys, ""]
    (folder / "machine.toml").write_text("\n".join(lines), "utf-8")
    return folder / "machine.toml"


def converted(source, machine, name="out.nc", **options):
    """The result and the output's text. `source` is a path, or text in which | ends a line."""
    program = source.split("|") if isinstance(source, str) else source
    result = precontour.optimize(program, machine.with_name(name), machine, **options)
    return result, result.outputs[0].read_text("utf-8")


def spans_in(text):
    """The first and the last line of the source that each rewritten span stands for."""
    return [(int(a), int(b)) for a, b in re.findall(r"(?i)\(precontour lines (\d+) to (\d+)", text)]


@dataclass
class Step:
    """A line that moves or dwells."""

    text: str
    motion: int  # 0 to 3, or 4 for a dwell
    ours: bool  # between the marks of a rewritten span
    start: np.ndarray  # NaN where it is only assumed
    end: np.ndarray
    feed: float
    dwell: float  # P
    power: float  # S
    spindle: int  # 3, 4 or 5
    outputs: dict  # in force, by "P0" or "E0"
    in_rapid_mode: bool
    timed: bool  # under G93

    @property
    def seconds(self):
        """As its F asks. An arc counts as its chord."""
        return (
            60 / self.feed * (1 if self.timed else np.nansum((self.end - self.start) ** 2) ** 0.5)
        )

    def burns(self, kind):
        """Whether a "laser" in grbl's laser mode, a "torch" or a "switched" beam is on."""
        if kind == "laser":
            moves_or_constant = self.spindle == 3 or (self.spindle == 4 and self.motion < 4)
            return bool(moves_or_constant and self.power and not self.in_rapid_mode)
        return {"torch": self.spindle != 5, "switched": self.outputs.get("P0") == 1}.get(
            kind, False
        )


def walk(text):
    at, motion, ours, feed, power, spindle = np.full(3, np.nan), 0, False, np.nan, 0.0, 5
    outputs, queued, steps, timed = {}, {}, [], False
    for line in text.splitlines():
        code = re.sub(r"\(.*\)|^\$.*", "", line)
        words = [(letter, float(n)) for letter, n in re.findall(r"([A-Z])([-\d.]+)", code)]
        g, m = ({n for letter, n in words if letter == kind} for kind in "GM")
        values = dict(words)
        motion = int(max(g & {0, 1, 2, 3}, default=motion))
        ours = (ours or bool(spans_in(line))) and "(precontour end of cut" not in line.lower()
        timed = (timed or 93 in g) and 94 not in g
        feed, power = values.get("F", feed), values.get("S", power)
        spindle = int(max(m & {3, 4, 5}, default=spindle))
        if m & {62, 63, 64, 65}:
            (queued if m & {62, 63} else outputs)[f"P{values['P']:g}"] = int(bool(m & {62, 64}))
        if 67 in m:
            queued[f"E{values['E']:g}"] = values["Q"]
        moves = values.keys() & set("XYZ") and not g & {10, 28, 68}
        end = np.array([values.get(axis, old) for axis, old in zip("XYZ", at, strict=True)])
        if moves:
            outputs, queued = outputs | queued, {}
        if moves or 4 in g:
            state = feed, values.get("P", 0.0), power, spindle, dict(outputs), motion == 0, timed
            steps.append(Step(line, motion if moves else 4, ours, at, end, *state))
        at = np.full(3, np.nan) if m & {0, 1, 6} or g & {10, 28, 68, 69} else end
    return steps


def blocks_in(text):
    return [step for step in walk(text) if step.ours and step.motion < 4]


def burning_rest(text, kind):
    """The P words of the dwells that burn, added up."""
    return sum(step.dwell for step in walk(text) if step.motion == 4 and step.burns(kind))


def assumed_starts(text):
    """Rewritten blocks that move an axis whose position nothing has stated."""
    return [b.text for b in blocks_in(text) if (np.isnan(b.start) & ~np.isnan(b.end)).any()]
