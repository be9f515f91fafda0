"""Verification of G-code's moves, kept or rewritten, on what the controller makes of them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, norm, running_total, runs, steps
from precontour.core.checking.trace import Resolution
from precontour.core.checking.verdict import Verdict
from precontour.core.checking.verification import Scrutiny, early_error, verify, verify_file
from precontour.core.contour import Contour
from precontour.core.controller.allowance import model_reserve
from precontour.core.controller.planners import Grbl, LinuxCnc, Moves, PlannerModel
from precontour.core.controller.planners.motion import Motion, sampled
from precontour.core.controller.rules import BlockRules
from precontour.core.machine import Machine
from precontour.core.numerics.lookahead import Profile
from precontour.core.reference import Rows

_THINNING = 0.003  # of the band, as in `Resolution`
_JERK_BLOCKS = 5  # a planner steps its acceleration, so jerk only has a meaning over some blocks
_LAGS = np.arange(-5, 6, 2) / 12  # rows
_CREEP, _MOST_CREEPS = 0.5, 64  # of the band, and blocks


class Playback:
    """Moves as a planner plays them."""

    def __init__(self, moves: Moves, planner: PlannerModel) -> None:
        self._planner, self.moves = planner, planner.taken_in(moves)
        self._parts = list(planner.parts(self.moves))
        # When each move's turn comes, and the last has ended. And when each starts to move.
        self.turn = running_total(np.concatenate([steps(times) for _, times in self._parts]))
        self.start = self.turn[:-1] + self.moves.wait
        self.is_stepped = isinstance(planner, Grbl) and bool(planner.step.any())

    def time_of(self, segment: Ints) -> Floats:
        return self.turn[self.moves.segment.searchsorted(segment)]

    def smooth(self) -> Iterator[Rows]:
        return sampled(self._parts, self.moves.axes, False)

    def commanded(self) -> Iterator[Rows]:
        """What the motors are told, in whole steps where the planner has them."""
        if not (isinstance(self._planner, Grbl) and self.is_stepped):
            return self.smooth()
        rows, stepped = sampled(self._parts, self.moves.axes, True), self._planner.on_steps

        def mean(at: Floats) -> Floats:
            """Over each row's time, or the steps would alias."""
            rate = np.gradient(at, axis=0) if len(at) > 1 else 0
            return np.asarray(np.mean([stepped(at + rate * lag) for lag in _LAGS], axis=0))

        return (replace(each, position=mean(each.position)) for each in rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Exact(LinuxCnc):
    """A controller that gives every move exactly its time."""

    def motion(self, moves: Moves) -> Motion:
        seconds, arc = moves.seconds.clip(1e-9), moves.arc[moves.first]
        speed, segment = moves.length / seconds, moves.first[:-1]
        steady = Profile(running_total(seconds), arc, speed, 0 * speed, segment)
        return Motion(moves.arc, moves.points, steady)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Part of a job. Its moves begin before its contour and end after it, where the job does."""

    contour: Contour
    own: int  # segments; the rest are rapids with which the next excerpt begins
    moves: Moves
    rules: BlockRules
    # s since motion that is not known came to an end, if what is left of that is to be allowed for.
    since_unknown: float | None = None

    def verdict(self, fresh: bool, sample_every: float | None, hasty: bool = False) -> Verdict:
        """`fresh`: it was just planned, and must leave room for what the models miss.

        `hasty`: once its last cut is known to fail, the error may be given as infinite.
        """
        rules, moves, machine = self.rules, self.moves, self.rules.machine
        contour, ours = self._banded()
        played = Playback(moves, rules.planner)
        scrutiny, has_ours = self._scrutiny(played), bool(ours.any())
        own = replace(
            scrutiny,
            limits=has_ours and not played.is_stepped,
            reserve=np.where(ours, model_reserve(rules) * fresh, 0.0),
            sample_every=sample_every,
            hasty_from=self._last_cut(contour) if hasty else None,
        )
        check = verify_file if has_ours else lambda c, rows, *more: verify(c, rows(), *more)
        views = [check(contour, played.commanded, machine, own)]
        is_real = isinstance(rules.planner, Grbl) and not rules.planner.board.ideal
        if math.isinf(views[0].max_error):
            return self._timed(views[0], played)
        if is_real and not (has_ours and ours[np.isfinite(contour.extra_band)].all()):
            # Long moves also show how finely a board makes its ramps, which is not always known.
            ideal = Playback(moves, rules.ideal)
            banded = replace(self._scrutiny(ideal), limits=False)
            views.append(check(contour, ideal.commanded, machine, banded))
        if has_ours and played.is_stepped:  # single steps have no speed
            # A board that waits for lines only adds ramps of its own, in segments of one speed.
            mild = rules.planner.acceleration <= machine.limit("max_acceleration", rules.axes)
            ramped = Playback(moves, rules.ideal) if is_real and mild.all() else played
            smooth = replace(
                self._scrutiny(ramped), band=False, nominal_only=True, sample_every=sample_every
            )
            views.append(verify(contour, ramped.smooth(), machine, smooth))
            if (drawn := views[0].samples) and (rates := views[-1].samples):
                effort = np.interp(drawn.time, rates.time, rates.effort)
                views[0] = replace(views[0], samples=replace(drawn, effort=effort))
        if has_ours and not rules.known:
            exact = self._exactly()
            alone = replace(contour, leeway=np.where(ours, contour.extra_band, np.inf))
            scrutiny = replace(self._scrutiny(exact), limits=False, unsettled=None)
            views.append(verify_file(alone, exact.commanded, machine, scrutiny))
        return self._timed(Verdict.worst_of(views), played)

    def early_error(self, other: Machine, samples: int) -> tuple[float, bool]:
        played = Playback(self.moves, self.rules.planner)
        scrutiny = replace(self._scrutiny(played), limits=False, unsettled=None)
        return early_error(self._banded()[0], played.commanded(), other, scrutiny, samples)

    def _banded(self) -> tuple[Contour, Bools]:
        """The contour, with no band on a rapid that stays, and which segments are rewritten."""
        contour, moves = self.contour, self.moves
        move = moves.segment.searchsorted(np.arange(len(contour.feed)), "right") - 1
        leeway = np.where(moves.rapid[move], np.inf, contour.extra_band)
        return replace(contour, leeway=leeway), moves.ours[move]

    def _last_cut(self, contour: Contour) -> int:
        """The segment after the last stop or rapid that any banded one follows."""
        banded = np.isfinite(contour.extra_band[: self.own])
        first, stop = (int(each.max(initial=0)) for each in runs(banded))
        stops = self.moves.segment[self.moves.from_rest]
        return int(stops.max(initial=first, where=stops < stop))

    def _exactly(self) -> Playback:
        """Only our blocks are of interest, so the machine comes to rest after any other."""
        moves, planner = self.moves, self.rules.planner
        after_other = np.diff(moves.ours.astype(float), prepend=1) > 0
        # A rapid has no ramps here. At full speed, a short one would fling the tool off the path.
        ramped = 4 * np.sqrt(moves.length / planner.acceleration.min()) * moves.rapid
        least = np.maximum(moves.length / planner.velocity.min(), ramped)
        seconds = np.maximum(moves.seconds, least * ~moves.ours)
        moves = replace(moves, seconds=seconds, wait=moves.wait + self.rules.memory * after_other)
        exact = _Exact(acceleration=planner.acceleration, velocity=planner.velocity, lookahead=0)
        return Playback(moves, exact)

    def _scrutiny(self, played: Playback) -> Scrutiny:
        rules, moves, count = self.rules, played.moves, len(self.contour.feed)
        origin, end = played.time_of(np.array([0, count])).tolist()
        turn, start = played.turn - origin, played.start - origin
        # A cut begins when its command does. Until then the tool belongs to the rapid before it.
        after_rapid = np.append(True, moves.rapid[:-1]) & ~moves.rapid
        arriving = np.flatnonzero(after_rapid | (moves.ours & moves.from_rest))
        # That is from the middle of the first of several, by when it has left the cut before.
        first = np.maximum.accumulate(np.arange(len(moves)) * (steps(np.r_[0, moves.rapid]) > 0))
        midway = np.where(
            after_rapid, np.append(-np.inf, (start + turn[1:])[first])[:-1] / 2, start
        )
        first = moves.segment.searchsorted(moves.segment)  # or the rapids that take up its gaps
        takes_up = after_rapid & (first < np.arange(len(moves)))
        midway = np.minimum(midway, np.where(takes_up, turn[first] - 1e-6, np.inf))
        # Our first blocks may only creep about the start.
        ahead = (arriving[:, None] + np.arange(_MOST_CREEPS)).clip(max=len(moves) - 1)
        away = norm(moves.points[moves.first[ahead + 1]] - moves.points[moves.first[ahead[:, :1]]])
        crept = (moves.ours[ahead] & (away <= _CREEP * rules.machine.band)).argmin(axis=1)
        idle = np.stack([midway[arriving], start[arriving + crept]], 1)
        ours = np.concatenate([[-np.inf], turn[1:-1], [np.inf]])[np.stack(runs(moves.ours), 1)]
        first, stop = runs(moves.lit & (moves.segment >= 0) & (moves.segment < count))
        dark = turn[1:] - rules.planner.dark_end(moves, turn[1:] - start)
        delay = rules.machine.controller.beam_delay
        coming = np.append(
            moves.segment[moves.rapid | moves.ours], max(moves.segment[-1], count) + 1
        )
        farthest = coming.take(coming.searchsorted(moves.segment, "right"), mode="clip") - 1
        period, (time, left) = rules.rate_period, rules.unsettled
        primed = left / max(left[0], 1e-9) * rules.steps.max() * bool(crept.any())
        peak = float(rules.planner.acceleration.max())
        return Scrutiny(
            Resolution(
                period,
                max(period, _JERK_BLOCKS * rules.block_time),
                peak,
                _THINNING,
                float(rules.steps.max()),
            ),
            during=(origin, end + delay if moves.segment[-1] >= count else math.inf),
            idle=np.maximum.accumulate(idle.ravel()),
            ours=ours.ravel(),
            rapids=(
                np.append(-np.inf, start[1:]),
                np.where(moves.rapid, moves.segment, farthest),
                moves.segment * moves.ours,
            ),
            lingering=np.stack([time, left * rules.bandwidth, primed * rules.bandwidth]),
            switches=np.stack([start[first], dark[stop - 1]], 1).ravel() + delay,
            unsettled=None if (ago := self.since_unknown) is None else np.stack([time - ago, left]),
        )

    def _timed(self, verdict: Verdict, played: Playback) -> Verdict:
        """With the command's own times wherever a move starts on a known point."""
        moves, points = played.moves, np.unique(played.moves.segment)
        points = np.append(points[(points >= 0) & (points < self.own)], [0, self.own])
        times, reached = played.time_of(points), verdict.reached.copy()
        reached[points] = times = times - times[-2]
        # Soft limits trip on where blocks end, and not on the motion that is made of them.
        ours = np.isin(moves.segment, moves.segment[moves.ours])  # with what takes up gaps
        ours &= (moves.segment >= 0) & (moves.segment < self.own)
        ends = moves.points[1:][ours.repeat(steps(moves.first))]
        extent = np.array([ends.min(axis=0, initial=np.inf), ends.max(axis=0, initial=-np.inf)])
        verdict = replace(verdict, reached=np.maximum.accumulate(reached), extent=extent)
        return verdict.until(self.own, float(times[-1]))
