"""Holding samples against all but the band: each axis's limits, the feed and a table's labels."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, norm, ranges
from precontour.core.checking.findings import Findings
from precontour.core.checking.matching import Follower, Match, from_segments
from precontour.core.checking.trace import Trace
from precontour.core.contour import Contour
from precontour.core.machine import Axis, Machine
from precontour.core.machine.variants import variants_of
from precontour.core.numerics.lookahead import on_motors

# The band and the following error have no allowance. Rates are differences of rounded positions.
RATE_ALLOWANCE = 1.01
SPEED_ALLOWANCE = 0.01  # mm/s on top of that
_SHORT_LINE = 2048  # segments
_DOUBTED_AT_ONCE = 1000  # samples
_DIMMING_SLACK = 0.1  # of the power
_LABEL_ROWS = 2  # by which `line` and `s` may be early or late


def _variant(name: str, axis: Axis, picks: Ints, sample: int) -> str:
    pick = int(picks[sample])
    return f"{name.upper()} {variants_of(axis).describe(pick)}" if pick else ""


def _dimmest(speed: Floats, full_power_at: Floats) -> Floats:
    """The least share of its power that a beam may have. Earlier releases did not dim it."""
    return np.clip((speed + 1e-9) / (full_power_at + 1e-12) - _DIMMING_SLACK, 0, 1)


@dataclass(frozen=True, eq=False)
class LimitChecks:
    contour: Contour
    machine: Machine
    period: float  # s over which the tool's speed is taken
    step: float  # mm; a stepper's speed is defined only to one of these in that time
    follower: Follower
    findings: Findings

    def check_axes(self, trace: Trace, match: Match) -> None:
        compare, axes = self.findings.compare, self.contour.axes
        corexy = self.machine.is_corexy(axes)
        names = ["x + y", "x - y", *axes[2:]] if corexy else axes
        for limit, values in (
            ("max_velocity", trace.velocity),
            ("max_acceleration", trace.acceleration),
            ("max_jerk", trace.jerk),
        ):
            rates, limits = np.abs(on_motors(values, corexy)).T, self.machine.limit(limit, axes)
            for name, value, most in zip(names, rates, limits.tolist(), strict=True):
                compare(limit, name, match.segment, trace.time, value, most, RATE_ALLOWANCE)

    def check_following(self, trace: Trace, match: Match) -> None:
        for name, value, by in zip(
            self.contour.axes, trace.following.T, trace.following_by.T, strict=False
        ):
            axis = self.machine.axes[name]
            most, naming = axis.max_following_error, partial(_variant, name, axis, by)
            self.findings.compare(
                "max_following_error", name, match.segment, trace.time, value, most, name=naming
            )

    def check_feed(self, trace: Trace, match: Match) -> None:
        feed, compare, speed = (
            self.contour.feed,
            self.findings.compare,
            trace.speed - SPEED_ALLOWANCE,
        )
        feed = np.maximum(feed, (feed + self.step / self.period) / RATE_ALLOWANCE)
        # The speed is that of the last whole period, which may have been on a faster move.
        behind = 2 * speed * self.period
        fast = np.flatnonzero(speed > feed[match.segment])
        allowed = self._extremes(feed, match, fast, behind[fast])[1]
        compare(
            "feed", "", match.segment[fast], trace.time[fast], speed[fast], allowed, RATE_ALLOWANCE
        )
        # Where samples were left out, the tool passed whole segments at a steady speed.
        margin = match.reach + behind
        low, high = (match.place + margin)[:-1], (match.place - margin)[1:]
        if len(leaps := np.flatnonzero(high > low)):
            leap, segment = ranges(*self.follower.segments_near(low[leaps], high[leaps]))
            steady = np.minimum(speed[leaps], speed[leaps + 1])[leap]
            compare("feed", "", segment, steady + np.nan, steady, feed[segment], RATE_ALLOWANCE)

    def check_labels(self, trace: Trace, match: Match) -> None:
        """A stated line or power must be that of a place within two rows of the tool."""
        contour, slowest = self.contour, trace
        if contour.full_power_at is not None:  # its speed is that of the period before
            near = np.arange(-_LABEL_ROWS, _LABEL_ROWS + 2)[:, None] * self.machine.period
            speeds = np.interp(trace.time + near, trace.time, trace.speed, left=0, right=0)
            slowest = replace(trace, speed=speeds.min(axis=0))
        for limit, stated, true in zip(
            ("line", "power"),
            trace.label.T,
            (contour.source_line.astype(float), contour.power),
            strict=True,
        ):
            odd = np.flatnonzero(np.abs(stated - true[match.segment]) > 1e-3)
            travel = trace.speed[odd] * (_LABEL_ROWS + 1) * self.machine.period
            least, most = self._extremes(true, match, odd, travel)
            if limit == "power" and contour.full_power_at is not None:
                full = self._extremes(contour.full_power_at, match, odd, travel)[1]
                least *= _dimmest(slowest.speed[odd], full)
            wrong = odd[(stated[odd] < least - 1e-3) | (stated[odd] > most + 1e-3)]
            for doubted in np.split(wrong, range(_DOUBTED_AT_ONCE, len(wrong), _DOUBTED_AT_ONCE)):
                if len(doubted) and len(wrong := doubted[~self._is_on_its_line(slowest[doubted])]):
                    segment = match.segment[wrong]
                    self.findings.note(limit, segment, stated[wrong], true[segment])

    def _is_on_its_line(self, trace: Trace) -> Bools:
        """Whether the tool is in the band of the stated line, and that line has the stated power.

        Among strokes as small as the band, the tool's motion does not tell which one it is on.
        """
        contour, (line, power) = self.contour, trace.label.T
        order = np.argsort(contour.source_line, kind="stable")
        lines = contour.source_line[order]
        first, stop = (np.searchsorted(lines, line + side) for side in (-0.5, 0.5))
        owner, rank = ranges(first, np.where(stop - first <= _SHORT_LINE, stop - first, 0))
        segment = order[rank]
        away = from_segments(
            trace.tool[owner], contour.points[segment], contour.points[segment + 1]
        )
        least = most = contour.power[segment]
        if contour.full_power_at is not None:
            least = most * _dimmest(trace.speed[owner], contour.full_power_at[segment])
        is_other = (power[owner] < least - 1e-3) | (power[owner] > most + 1e-3)
        fits = (norm(away) <= self.machine.band) & ~is_other
        return np.isin(np.arange(len(trace)), owner[fits])

    def _extremes(
        self, values: Floats, match: Match, samples: Ints, further: Floats
    ) -> tuple[Floats, Floats]:
        """The least and the most of a segment's value near each of these samples."""
        if len(samples) == 0:
            return np.empty(0), np.empty(0)
        place, reach = match.place[samples], match.reach[samples] + further
        first, count = self.follower.segments_near(place - reach, place + reach)
        near, starts = values[ranges(first, count)[1]], np.cumsum(count) - count
        return np.minimum.reduceat(near, starts), np.maximum.reduceat(near, starts)
