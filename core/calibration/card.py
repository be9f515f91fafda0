"""A pattern that shows a machine's faults to a ruler, and what its readings mean."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from precontour.core.calibration.spread import WIDEST, with_variation
from precontour.core.errors import InputError
from precontour.core.machine import Axis, Machine, Mode

PAIRS, BEAM_ZERO = 21, 5  # of a vernier, counted from 0; and the pair of a beam with no delay
_ROW_FREQUENCIES = (16, 21, 27, 35, 46, 60, 78, 100)  # Hz; three stairs drive 15% either way
_STAIRS, _RIPPLES = 3, 5
_FASTEST, _TICK_SPEED = 150.0, 10.0  # mm/s; a tick is slow, so that ringing dies before its end
_PITCH, _RUN_UP, _BORDER = 3.0, 12.0, 10.0  # mm
_SHIFT = 0.025  # mm from one pair of a vernier to the next
_DAMPING = 0.05  # a ruler cannot show it, so a little under that of measured frames
_HIGHEST = 200.0  # Hz; no row drives more


class Move(NamedTuple):
    x: float
    y: float
    speed: float = math.inf
    marks: bool = False


@dataclass(frozen=True)
class Card:
    speed: float
    parts: dict[str, list[Move]]  # each by the name of its reading, such as "ripples-x"

    @property
    def size(self) -> tuple[float, float]:
        return size_of(move for part in self.parts.values() for move in part)


def size_of(moves: Iterable[Move]) -> tuple[float, float]:
    """From the work zero, which is the lower left corner."""
    x, y, *_ = zip(*moves, strict=True)
    return max(x), max(y)


def card_for(machine: Machine, speed: float | None, kink: float) -> Card:
    """The largest that fits. `kink` is the jump in velocity that the planner does not slow for."""
    top = _top_speed(machine, 1.0)
    if speed is not None and not 1 <= speed <= top:
        cause = f"this machine cannot draw the card at {speed:g} mm/s"
        raise InputError(cause, f"Give a speed from 1 to {top:g} mm/s")
    bed = [machine.axes[name].max_travel or math.inf for name in "xy"]
    for scale in (1.0, 0.8, 0.65, 0.5):
        top = _top_speed(machine, scale)
        card = _card(machine, min(speed or top, top), kink, scale * _PITCH)
        if all(need + _BORDER <= room for need, room in zip(card.size, bed, strict=True)):
            return card
    width, height = (length + _BORDER for length in card.size)
    cause = f"the smallest card needs {width:.0f} by {height:.0f} mm of travel"
    raise InputError(cause, "Correct max_travel, or measure with an accelerometer")


def _top_speed(machine: Machine, scale: float) -> float:
    axes = [machine.axes[name] for name in "xy"]
    # Stepping takes time from a board's planner, so it gets half of its rate.
    rate = (machine.controller.max_step_rate or math.inf) / 2
    top = min(
        _FASTEST * scale,
        math.sqrt(2 * _acceleration(machine) * _RUN_UP * scale),
        *(0.9 * axis.max_velocity for axis in axes),
        *(rate / axis.steps_per_mm for axis in axes if axis.steps_per_mm),
    )
    unit = 10.0 ** min(math.floor(math.log10(top)), 1)
    return round(math.floor(top / unit) * unit, 9)


def _acceleration(machine: Machine) -> float:
    limits = machine.planner_acceleration("xy"), machine.limit("max_acceleration", "xy")
    return float(min(limit.min() for limit in limits))


def _card(machine: Machine, speed: float, kink: float, pitch: float) -> Card:
    x, y = machine.axes["x"], machine.axes["y"]
    acceleration = _acceleration(machine)
    run_up = speed**2 / (2 * acceleration) + pitch

    def rows(axis: Axis) -> list[Move]:
        return [*_rows(axis, speed, acceleration, kink, run_up, pitch)]

    tick, across, lengthwise = min(_TICK_SPEED, speed), rows(x), rows(y)
    left = _whole_steps(x, run_up) + 2 * BEAM_ZERO * vernier_shift(x)
    wide = max([left + PAIRS * pitch + run_up, *(move.x for move in lengthwise)])
    tall = (len(_ROW_FREQUENCIES) + 2) * pitch
    parts = {
        "ripples-y": lengthwise,
        "vernier-x": _moved(_vernier(x, tick, pitch), left, tall + 3 * pitch),
        "beam": _moved(_dashes(x, speed, run_up, pitch), left, tall + 6 * pitch),
        "ripples-x": _moved(_turned(across), _whole_steps(x, wide), 0),
        "vernier-y": _moved(
            _turned(_vernier(y, tick, pitch)), wide + tall + 3 * pitch, _whole_steps(y, pitch)
        ),
    }
    if not machine.controller.laser:
        del parts["beam"]
    return Card(speed, {name: moves for name, moves in parts.items() if moves})


def _rows(
    axis: Axis, speed: float, acceleration: float, kink: float, run_up: float, pitch: float
) -> Iterator[Move]:
    """Lines with a few shallow stairs, whose corners drive `axis` in time with one frequency.

    One square corner would ring less, and stop the motion by which the ripples are timed. Stairs
    never turn back, so backlash does not swallow them.
    """
    longest = speed / _ROW_FREQUENCIES[0]
    last = run_up + (_STAIRS - 0.5) * longest
    end, step = last + _RIPPLES * longest + run_up, 1 / (axis.steps_per_mm or 1000)
    for row, frequency in enumerate(_ROW_FREQUENCIES, 1):
        time = 0.5 / frequency
        jump = min(0.8 * acceleration * time, kink, 0.3 * speed)
        if not (rise := math.floor(min(jump * time, pitch / 6) / step) * step):
            continue
        base = _whole_steps(axis, row * pitch)
        yield from (Move(0, base - pitch / 2), Move(0, base))
        for corner in range(2 * _STAIRS):
            along = last - (2 * _STAIRS - 1 - corner) * speed * time
            yield Move(along, base + (corner + 1) // 2 * rise, speed, True)
        yield Move(end, base + _STAIRS * rise, speed, True)
        # A tick where the stairs end.
        yield Move(last, base - 0.45 * pitch)
        yield Move(last, base - 0.2 * pitch, min(_TICK_SPEED, speed), True)


def _vernier(axis: Axis, speed: float, pitch: float) -> Iterator[Move]:
    """Two combs, reached from opposite sides. They meet where their shift is the backlash."""
    spacing = _whole_steps(axis, pitch)
    for side, shift in ((1, 0.0), (-1, vernier_shift(axis))):
        yield Move(-spacing if side > 0 else PAIRS * spacing, side * pitch)
        for pair in range(PAIRS)[::side]:
            place = pair * (spacing - shift)
            yield Move(place, side * pitch * (1.2 if pair % 5 else 2))
            yield Move(place, 0, speed, True)


def _dashes(axis: Axis, speed: float, run_up: float, pitch: float) -> Iterator[Move]:
    """Two rows, burnt both ways. They agree where their shift is what a late beam adds."""
    spacing, half = _whole_steps(axis, pitch), _whole_steps(axis, pitch / 2)
    for side, shift in ((1, 0.0), (-1, 2 * vernier_shift(axis))):
        starts = [pair * spacing + (pair - BEAM_ZERO) * shift for pair in range(PAIRS)]
        edges = [edge for start in starts for edge in (start, start + half)][::side]
        yield Move(edges[0] - side * (run_up - pitch / 2), side * 0.15)
        yield from (Move(edge, side * 0.15, speed, bool(n % 2)) for n, edge in enumerate(edges))
        yield Move(edges[-1] + side * (run_up - pitch / 2), side * 0.15, speed)


def comparison(card: Card) -> tuple[list[Move], list[Move]]:
    """One figure with sharp corners, twice, side by side and within the card's size."""
    side = min(24.0, card.size[0] / 4, card.size[1] / 3)
    gap, place, spiral = side / 12, complex(2, 2), [complex(2, 2)]
    for leg in range(20):
        spiral.append(place := place + 1j**leg * (side - max(leg - 1, 0) // 2 * gap))
    middle = complex(2 + side / 2, 4 + 1.5 * side)
    star = [middle + 1j * side / 2 * 1j ** (1.6 * corner) for corner in range(6)]
    figure = [
        Move(point.real, point.imag, *((card.speed, True) if index else (math.inf, False)))
        for line in (spiral, star)
        for index, point in enumerate(line)
    ]
    return figure, _moved(figure, side + 6, 0)


def _moved(moves: Iterable[Move], x: float, y: float) -> list[Move]:
    return [move._replace(x=move.x + x, y=move.y + y) for move in moves]


def _turned(moves: Iterable[Move]) -> list[Move]:
    return [move._replace(x=move.y, y=move.x) for move in moves]


def _whole_steps(axis: Axis, length: float) -> float:
    steps = axis.steps_per_mm
    return max(round(length * steps), 1) / steps if steps else length


def vernier_shift(axis: Axis) -> float:
    return _whole_steps(axis, _SHIFT)


def with_ripples(axis: Axis, count: int, length: float, speed: float, precision: float) -> Axis:
    """`length` may be off by `precision` either way."""
    doubt = precision / length
    frequency = speed * count / length / (1 - min(doubt, 0.5) ** 2)  # the middle of its range
    if not _ROW_FREQUENCIES[0] / 2 <= frequency <= _HIGHEST:
        cause = f"{count} ripples in {length:g} mm at {speed:g} mm/s would be {frequency:.3g} Hz"
        raise InputError(cause, "Give the count, then the length in mm, and the speed in mm/s")
    ringing = replace(
        axis.with_measured("modes"),
        modes=(Mode(round(frequency, 1), _DAMPING),),
        varies=replace(axis.varies, frequency=0.0),
    )
    ringing = with_variation(ringing, {"frequency": doubt}, 1)
    if ringing.varies.frequency > WIDEST.frequency:
        cause = f"{length:g} mm is too short to measure to {precision:g} mm"
        raise InputError(cause, "Measure across more ripples, or with calipers and --precision")
    return ringing


def with_vernier(axis: Axis, pair: int) -> Axis:
    """The right pair may be a neighbour of this one."""
    varies = replace(axis.varies, backlash=math.ceil(100 / pair) / 100 if pair else 0.0)
    backlash = round(pair * vernier_shift(axis), 5)
    return replace(axis.with_measured("backlash"), backlash=backlash, varies=varies)


def beam_delay(x: Axis, pair: int, speed: float) -> float:
    """A carriage that trails its command, by backlash or by its loop, hides some of the delay."""
    shift, loop = 2 * vernier_shift(x), x.loop
    lag = loop.delay - (0 if loop.ki else loop.kv / loop.kp) if loop else 0.0
    delay = ((pair - BEAM_ZERO) * shift + x.backlash) / (2 * speed) + lag
    if delay < -shift / speed:
        cause = f"with pair {pair}, the beam would light before it is told to"
        raise InputError(cause, "Count from 0 at the left, and read X's vernier too")
    return round(max(delay, 0.0), 5)
