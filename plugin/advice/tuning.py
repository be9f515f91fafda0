"""Searching a controller's settings for the fastest under which the original program holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from operator import call
from typing import Any

import numpy as np

from precontour.conversion import controller
from precontour.conversion.playback import Player
from precontour.core.checking.verdict import Verdict
from precontour.core.controller.planners import Grbl
from precontour.core.machine import Loop, Machine
from precontour.core.planning.legs import Mapper
from precontour.gcode_io.gcode.dialects import INCH
from precontour.gcode_io.gcode.passages import Passage

_AIM = 0.96  # of the band; the rest is for what the model of the planner misses
_STEP, _FINEST = 1.25, 1.03  # factors between two values that are tried: at first, and at last
_PROGRESS = 0.95  # of the least error so far
# The least share of each setting that is tried.
_LEAST_ACCELERATION, _LEAST_FEED, _LEAST_BLENDING = 0.004, 0.002, 0.02
_STALLED = _STEP**4  # the step, once the error has stopped falling
_SLOW, _USELESS = 3.0, 20.0  # times as long as the original
_WORTH_A_LINE = 0.97  # of the time


@dataclass(frozen=True)
class Setting:
    """What is changed in the controller, or in the program."""

    acceleration: tuple[tuple[str, float], ...] = ()  # by axis; then for every axis
    loops: tuple[tuple[str, Loop], ...] = ()
    feed: float = math.inf  # mm/s that no F exceeds
    rounding: float | None = None  # mm; the P of every G64
    junction_deviation: float | None = None

    def machine(self, machine: Machine) -> Machine:
        axes, own = dict(machine.axes), machine.controller
        for name, value in self.acceleration:
            axes[name] = replace(axes[name], max_acceleration=value)
            own = replace(own, max_acceleration=None)
        for name, loop in self.loops:
            axes[name] = replace(axes[name], loop=loop)
        if self.junction_deviation is not None:
            own = replace(own, junction_deviation=self.junction_deviation)
        return replace(machine, axes=axes, controller=own)

    def lowered(self, machine: Machine) -> dict[str, float]:
        return {n: a for n, a in self.acceleration if a != machine.planner_acceleration(n)[0]}

    def passage(self, passage: Passage) -> Passage:
        feed, told = passage.contour.feed, passage.told
        if self.rounding is not None:
            blends = (told["rounding"] > 0) * self.rounding
            told = told | {"rounding": blends, "merging": blends}
        capped = np.where(np.isinf(feed), feed, np.minimum(feed, self.feed))
        return replace(passage, contour=replace(passage.contour, feed=capped), told=told)


Knob = Callable[[float], Setting]


class Tuner:
    """Each remedy is searched on the excerpts that are watched, and then played whole."""

    def __init__(self, player: Player, map_: Mapper) -> None:
        self._player, self._map, self._machine = player, map_, player.job.machine
        program = player.job.program
        self._axes = "".join(axis for axis in program.record.axes if axis in self._machine.axes)
        self._planner = controller.planner_of(self._machine, self._axes, False)
        self._unit = INCH if program.units == "inch" else 1.0
        self._rounding = float(max(each.told["rounding"].max() for each in player.passages))
        self._excerpts = lru_cache(1)(self._excerpts_under)
        self._played: dict[tuple[Setting, int], Verdict] = {}
        self._watched = [int(np.argmax([*map(self._excess_of, self.whole(Setting()))]))]

    def whole(self, setting: Setting) -> list[Verdict]:
        excerpts = self._excerpts(setting)
        keys = [(setting, index) for index in range(len(excerpts))]
        new = [key for key in keys if key not in self._played]
        self._played.update(zip(new, self._map(call, [excerpts[i] for _, i in new]), strict=True))
        return [self._played[key] for key in keys]

    def remedies(self) -> dict[str, Callable[[], Setting]]:
        """Those that this controller offers."""
        searches: dict[str, Callable[[], Setting]] = {
            "acceleration": partial(self._gentler, Setting()),
            "feed": self._slower,
        }
        if self._blends or isinstance(self._planner, Grbl):
            searches["blending"] = partial(self._tighter, Setting())
        if any(self._machine.axes[axis].loop for axis in self._axes):
            searches["feedforward"] = self._fed_forward
        return {name: partial(self._confirmed, search) for name, search in searches.items()}

    @property
    def _blends(self) -> bool:
        """Whether G64 P has a say."""
        return self._player.dialect.planner == "linuxcnc" and self._rounding > 0

    def _confirmed(self, search: Callable[[], Setting]) -> Setting:
        while True:
            excess = np.array([*map(self._excess_of, self.whole(setting := search()))])
            if excess.max() <= 1 or self._excess(setting) > 1:
                return setting
            worst = np.argsort(-excess)[: min(len(self._watched), (excess > 1).sum())]
            self._watched[:0] = worst.tolist()

    def _slower(self) -> Setting:
        cuts, rate = self._player.job.program.cuts(), self._planner.acceleration.max()
        own = ((cut.contour.feed.max(), math.sqrt(rate * cut.contour.length)) for cut in cuts)
        top = min(max(map(min, own)), float(np.linalg.norm(self._planner.velocity)))
        unit = self._unit / 60

        def knob(share: float) -> Setting:
            return Setting(feed=_typed(share * top / unit) * unit)

        # No feed helps against what the rapids leave ringing.
        return self._lowered(knob, _LEAST_FEED, _SLOW)

    def _tighter(self, base: Setting) -> Setting:
        if isinstance(self._planner, Grbl):
            key, top, unit = "junction_deviation", self._planner.junction_deviation, 1.0
        else:
            key, top, unit = "rounding", min(self._rounding, 2 * self._machine.band), self._unit

        def knob(share: float) -> Setting:
            changed: dict[str, Any] = {key: _typed(share * top / unit) * unit}
            return replace(base, **changed)

        return self._lowered(knob, _LEAST_BLENDING)

    def _gentler(self, base: Setting) -> Setting:
        """All axes together, and then each raised again as far as it holds."""
        machine, names = self._machine, "".join(self._machine.axes)
        limits = np.minimum(
            machine.planner_acceleration(names), machine.limit("max_acceleration", names)
        )
        top = dict(zip(names, limits.tolist(), strict=True))
        own = {name: machine.axes[name] for name in self._axes}
        # On CoreXY, X and Y are the same two motors.
        tied = dict.fromkeys("xy", "xy") if machine.is_corexy() else {}
        soft = sorted({tied.get(n, n) for n, axis in own.items() if axis.loop or axis.modes})
        if self._blends and self._rounding > _AIM * machine.band:
            # However gently it moves, the planner would cut corners by that much.
            base = replace(base, rounding=_typed(machine.band / 2 / self._unit) * self._unit)

        def knob(now: dict[str, float], axes: str, share: float) -> Setting:
            values = now | {a: min(_typed(share * top[a]), top[a]) for a in axes}
            return replace(base, acceleration=tuple(values.items()))

        found = self._lowered(partial(knob, top, "".join(soft)), _LEAST_ACCELERATION)
        for axes in soft * (len(soft) > 1 and self._excess(found) <= 1):
            now = dict(found.acceleration)
            alone, share = partial(knob, now, axes), now[axes[0]] / top[axes[0]]
            # It starts among the bumps of the other axes' error, so it leaps. What is far too slow
            # anyway is not worth the plays.
            step = _STEP**2 if self._slowing(found) < 2 * _SLOW else 1
            found = self._raised(alone, 1 if self._excess(alone(1)) <= 1 else share, step)
        return found

    def _fed_forward(self) -> Setting:
        """The gains, with tighter blending and then less acceleration if they are not enough."""
        loops = {name: self._machine.axes[name].loop for name in self._axes}
        delays = [loop.delay if loop else 0.0 for loop in loops.values()]
        lags = (min(delays) + max(delays)) / 2, self._machine.controller.beam_delay
        gains = [
            Setting(loops=tuple((n, _lagging(loop, lag)) for n, loop in loops.items() if loop))
            for lag in lags
        ]
        # The planner's own rounding would hide which is the better.
        base = min(gains, key=lambda each: self._excess(replace(each, rounding=0.0)))
        tried, merging = [base], replace(base, rounding=self._machine.band)
        # G64 P also lets LinuxCNC merge short lines, which can save time.
        if self._blends and (
            self._excess(base) > 1 or self._seconds(merging) < _WORTH_A_LINE * self._seconds(base)
        ):
            tried.append(self._tighter(base))
        if holding := [each for each in tried if self._excess(each) <= 1]:
            return min(holding, key=self._seconds)
        return min([*tried, self._gentler(base)], key=self._excess)

    def _lowered(self, knob: Knob, least: float, patience: float = _USELESS) -> Setting:
        """About the highest share that holds, or else the one that comes closest.

        The error does not fall steadily, so it steps down from the top, and leaps only where the
        error is far too large, or has stopped falling. Slow settings take long to play, so it gives
        up where the error has stalled though the job takes `patience` times as long.
        """
        share, step, closest = 1.0, _STEP, (math.inf, knob(1))
        while (excess := self._excess(knob(share))) > 1:
            gains = excess < _PROGRESS * closest[0]
            step, closest = (_STEP, (excess, knob(share))) if gains else (step**2, closest)
            slowing = self._slowing(knob(share))
            # At best, the error falls with the square of the time.
            is_useless = slowing > _SLOW and slowing * math.sqrt(excess) > _USELESS
            if share <= least or is_useless or (step > _STALLED and slowing > patience):
                return closest[1]
            share = max(share / max(step, math.sqrt(excess)), least)
        return self._raised(knob, share, math.sqrt(_STEP))

    def _raised(self, knob: Knob, share: float, step: float) -> Setting:
        """From a share that holds."""
        while step > _FINEST and share < 1:
            if self._excess(knob(higher := min(share * step, 1))) <= 1:
                share = higher
            else:
                step = math.sqrt(step)
        return knob(share)

    def _excess(self, setting: Setting) -> float:
        """Above 1 as soon as a watched excerpt does not hold."""
        worst = 0.0
        for index in self._known_first(setting):
            if (worst := max(worst, self._excess_of(self._verdict(setting, index)))) > 1:
                break
        return worst

    def _known_first(self, setting: Setting) -> list[int]:
        """So a search that starts again gets for free to where it was."""
        return sorted(self._watched, key=lambda index: (setting, index) not in self._played)

    def _slowing(self, setting: Setting) -> float:
        index = self._known_first(setting)[0]
        return self._verdict(setting, index).duration / self._verdict(Setting(), index).duration

    def _seconds(self, setting: Setting) -> float:
        return self._verdict(setting, self._watched[0]).duration

    def _verdict(self, setting: Setting, index: int) -> Verdict:
        if (setting, index) not in self._played:
            (self._played[setting, index],) = self._map(call, [self._excerpts(setting)[index]])
        return self._played[setting, index]

    def _excess_of(self, verdict: Verdict) -> float:
        broken = [fault.ratio.max() / fault.broken_above for fault in verdict.faults]
        return float(max([verdict.max_error / self._machine.band, *broken])) / _AIM

    def _excerpts_under(self, setting: Setting) -> list[Callable[[], Verdict]]:
        passages = [*map(setting.passage, self._player.passages)]
        return self._player.tried(setting.machine(self._machine), passages)


def _lagging(loop: Loop, lag: float) -> Loop:
    """With the feedforward under which the motor repeats its command this much later.

    Axes that lag alike stay on the path. This matches N(s) to D(s) exp(s lead) as far as s².
    """
    lead = loop.delay - lag
    kv, ka = loop.kp * lead, 1 + loop.kd * lead + loop.kp * lead**2 / 2
    return replace(loop, kv=round(kv, 3), ka=round(ka, 4))


def _typed(value: float) -> float:
    """With the digits that a person is told. What is played is what is typed."""
    return float(f"{value:.3g}")
