"""From a command to the trace of its tool, with only the samples that tell something."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

from precontour.core.arrays import Bools, Floats, Ints, steps
from precontour.core.checking.condensing import UNFELT, Run, condensed
from precontour.core.checking.trace import Resolution, Trace
from precontour.core.machine import Axis, Machine
from precontour.core.machine.carriage import Carriage, Positions, axis_memory
from precontour.core.machine.variants import variants_of
from precontour.core.numerics.lookahead import on_motors
from precontour.core.reference import Rows

_SAMPLES_AT_ONCE = 1 << 14
_VALUES_AT_ONCE = 1 << 21  # samples times variants
_SAMPLING_ERROR = 0.01  # share of the band that may hide between two samples; it is added on
_MOST_SUBSTEPS = 64  # a row; enough for any kink that leaves room in the band
_MODE_STEP = 0.5  # rad that a mode may turn between two samples
_LONGEST_SETTLING = 30.0  # s
_GROUPS = (2, 4, 8, 16, 32)  # samples of which only the last is kept, if their chord will do


def simulate(
    rows: Iterable[Rows], machine: Machine, resolution: Resolution
) -> Iterator[tuple[Trace, float, bool]]:
    """The motion until it has settled, in runs.

    Each comes with the time of the last command so far, and whether it is the last run.
    """
    stream = iter(rows)
    first = next(stream)
    axes = tuple(machine.axes[axis] for axis in first.axes)
    sampler = _Sampler(machine, first, resolution)
    tail = math.ceil(settling_span(machine, first.axes, first.step, resolution) / first.step)
    runs = condensed(chain([first], stream), axes, machine.band)
    for run, duration, last in _regrouped(runs, sampler.rows_at_once, tail):
        yield sampler.trace(run), duration * first.step, last


def settling_span(machine: Machine, axes: str, step: float, resolution: Resolution) -> float:
    """Seconds for which the motion is simulated after the command has ended."""
    memory = max(axis_memory(machine.axes[axis]) for axis in axes)
    return min(memory / 2, _LONGEST_SETTLING) + 4 * step + resolution.jerk_period


def tool_speeds(
    rows: Iterable[Rows], machine: Machine, period: float
) -> Iterator[tuple[Floats, Floats]]:
    """Of `simulate`, only the time of each row and the nominal tool's speed, which is quicker."""
    stream = iter(rows)
    first = next(stream)
    axes, step = tuple(machine.nominal.axes[axis] for axis in first.axes), first.step
    stride, start = max(1, round(period / step)), first.position[0]
    substeps = _substeps(axes, step, 1.0, machine.band)
    carriages = [Carriage(axis, step, substeps, at) for axis, at in zip(axes, start, strict=True)]
    tools = np.repeat((start + [axis.standing_error for axis in axes])[:, None], stride, axis=1)
    tail = math.ceil(settling_span(machine, first.axes, step, Resolution(period, period, 1)) / step)
    runs = condensed(chain([first], stream), axes, machine.band)
    for run, _, _ in _regrouped(runs, max(_SAMPLES_AT_ONCE // substeps, 8), tail):
        found = [each.advance(run.position[:, i]).tools[0] for i, each in enumerate(carriages)]
        tools = np.hstack([tools[:, -stride:], [x[substeps - 1 :: substeps] for x in found]])
        yield run.index * step, _lengths(_difference(tools, stride)) / (stride * step)


def _difference(columns: Floats, stride: int) -> Floats:
    return columns[:, stride:] - columns[:, :-stride]


def _lengths(columns: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return lengths


def _regrouped(runs: Iterable[Run], size: int, tail: int) -> Iterator[tuple[Run, float, bool]]:
    """In runs of about this size, and then held at the last row: each run has a fixed cost."""
    waiting: list[Run] = []
    for run in runs:
        if 2 * sum(map(len, waiting)) > size:
            for part in _divided(Run.joined(waiting), size):
                yield part, float(part.index[-1]), False
            waiting = []
        waiting.append(run)
    end = float(waiting[-1].index[-1])
    *parts, last = _divided(Run.joined([*waiting, waiting[-1].held(tail)]), size)
    yield from ((part, end, False) for part in parts)
    yield last, end, True


def _divided(run: Run, size: int) -> list[Run]:
    edges = np.linspace(0, len(run), max(round(len(run) / size), 1) + 1).astype(int)
    return [run[first:stop] for first, stop in pairwise(edges.tolist())]


def _substeps(axes: Sequence[Axis], step: float, acceleration: float, band: float) -> int:
    bend = acceleration * step**2 / (_SAMPLING_ERROR * band)
    fastest = max((mode.frequency for axis in axes for mode in axis.modes), default=0.0)
    extra = max(_kinks(axes) * bend / 4, 2 * math.pi * fastest * step / _MODE_STEP)
    return math.ceil(max(math.sqrt(bend / 8), min(extra, _MOST_SUBSTEPS)))


def _kinks(axes: Sequence[Axis]) -> float:
    """ka passes the command's corners on to the tool, and a delay puts them between samples."""
    return max(
        abs(axis.loop.ka) if axis.loop and (axis.loop.delay or axis.varies.delay) else 0.0
        for axis in axes
    )


class _Sampler:
    """Differences that run on across chunks. Arrays in here are (axes or variants, samples)."""

    def __init__(self, machine: Machine, first: Rows, resolution: Resolution) -> None:
        step, start, band = first.step, first.position[0], machine.band
        axes, self._corexy = [machine.axes[a] for a in first.axes], machine.is_corexy(first.axes)
        self._axes, self._step, self._band = axes, step, band
        self._thinning = resolution.thinning * band
        self._limits = [
            machine.limit(f"max_{rate}", first.axes)
            for rate in ("velocity", "acceleration", "jerk")
        ]
        self._substeps = substeps = _substeps(axes, step, resolution.acceleration, band)
        self._carriages = [
            Carriage(axis, step, substeps, at) for axis, at in zip(axes, start, strict=True)
        ]
        counts = [len(variants_of(axis)) for axis in axes]
        self._varies = max(counts) > 1
        self.rows_at_once = max(
            min(_SAMPLES_AT_ONCE, _VALUES_AT_ONCE // sum(counts)) // substeps, 8
        )
        self._stride = max(1, round(resolution.period / step))
        self._jerk_stride = max(1, round(resolution.jerk_period / step))
        self._history = 3 * max(self._stride, self._jerk_stride) + 1
        rest = start + [axis.standing_error for axis in axes]
        # Nominal motors and tools at the rows, and every tool at the last two samples.
        self._rows = np.repeat(np.tile(rest, 2)[:, None], self._history, axis=1)
        self._tools = [each.start[:, None].repeat(2, axis=1) for each in self._carriages]
        self._before = Run(np.array([-1.0]), start[None], None, None)

    def trace(self, run: Run) -> Trace:
        substeps, d = self._substeps, len(self._axes)
        found = [each.advance(run.position[:, i]) for i, each in enumerate(self._carriages)]
        nominal = [each.motors[0] for each in found] + [each.tools[0] for each in found]
        at_rows = np.empty((2 * d, self._history + len(run)))
        at_rows[:, : self._history] = self._rows
        for own, positions in zip(at_rows, nominal, strict=True):
            own[self._history :] = positions[substeps - 1 :: substeps]
        self._rows = at_rows[:, -self._history :].copy()
        whole, self._before = Run.joined([self._before, run]), run[-1:]
        # These have a column for the row before the run, and one for each of its own.
        speed = _lengths(_difference(at_rows[d:], self._stride)[:, -len(whole) :])
        rates = self._rates(at_rows[:d], len(whole))
        bend = self._bend(found)
        sample = self._kept(bend, self._telling(whole, rates, found))
        row, phase = np.divmod(sample, substeps)
        latest = (sample + 1) // substeps
        velocity, acceleration, jerk = (each.take(latest, axis=1).T / unit for each, unit in rates)
        # From each sample to the next. The one before the first was the last of the run before.
        spans = np.maximum(np.maximum.reduceat(speed, latest), np.append(speed[latest[1:]], 0))
        spans[:-1][latest[1:] <= latest[:-1] + 1] = 0
        speed = np.maximum(speed[latest], np.maximum(spans, np.append(0, spans[:-1])))

        def between_rows(values: Floats) -> Floats:
            after: Floats = values.T.take(row + 1, axis=-1).T
            if substeps > 1:
                left = (1 - (phase + 1) / substeps).reshape(-1, *[1] * (values.ndim - 1))
                after -= (after - values.T.take(row, axis=-1).T) * left
            return after

        command = between_rows(whole.position)
        tool = np.stack([each.tools[0].take(sample) for each in found]).T
        following, following_by = self._following(found, sample, command)
        spread, spread_by = self._spread(found, sample)
        gap, bow = steps(sample), np.zeros(len(sample))
        if len(gap):
            bow[:-1] = self._bow(np.maximum.reduceat(bend, sample[:-1] + 1), gap) * (gap > 1)
        hidden = np.maximum(self._hidden(bend, sample), np.maximum(bow, np.append(0, bow[:-1])))
        if whole.skipped is not None:
            skipped = between_rows(whole.skipped)
            command, tool, hidden = command + skipped, tool + skipped, hidden + UNFELT * self._band
        return Trace(
            time=between_rows(whole.index) * self._step,
            command=command,
            tool=tool,
            speed=speed / (self._stride * self._step),
            velocity=velocity,
            acceleration=acceleration,
            jerk=jerk,
            hidden=hidden,
            bow=bow,
            label=np.full((len(row), 2), np.nan) if run.label is None else run.label[row],
            spread=spread,
            spread_by=spread_by,
            following=following,
            following_by=following_by,
        )

    def _rates(self, motors: Floats, count: int) -> list[tuple[Floats, float]]:
        """The last backward differences of orders 1 to 3, and what to divide each by."""
        once, jerk = _difference(motors, self._stride), motors
        for _ in range(3):
            jerk = _difference(jerk, self._jerk_stride)
        period, jerk_period = self._stride * self._step, self._jerk_stride * self._step
        rates = (once, period), (_difference(once, self._stride), period**2), (jerk, jerk_period**3)
        return [(each[:, -count:], unit) for each, unit in rates]

    def _bend(self, found: Sequence[Positions]) -> Floats:
        """The largest second difference of any tool, around the sample before each one."""
        squares = np.zeros(found[0].tools.shape[1])
        for axis, each in enumerate(found):
            tools = np.hstack([self._tools[axis], each.tools])
            self._tools[axis] = tools[:, -2:].copy()
            bends = _difference(_difference(tools, 1), 1)
            bends *= bends
            squares += bends[0] if len(bends) == 1 else bends.max(axis=0)
        return np.sqrt(squares)

    def _spread(self, found: Sequence[Positions], sample: Ints) -> tuple[Floats, Ints]:
        shape = len(sample), 2 * self._varies, len(found)
        spread, by = np.zeros(shape), np.zeros(shape, np.int64)
        for axis, each in enumerate(found):
            if len(each.tools) > 1:
                tools = each.tools.T[sample]
                by[:, :, axis] = picks = np.column_stack([tools.argmin(1), tools.argmax(1)])
                spread[:, :, axis] = np.take_along_axis(tools, picks, 1) - tools[:, :1]
        return spread, by

    def _following(
        self, found: Sequence[Positions], sample: Ints, command: Floats
    ) -> tuple[Floats, Ints]:
        limited = any(math.isfinite(axis.max_following_error) for axis in self._axes)
        shape = len(sample), len(found) * limited
        largest, by = np.zeros(shape), np.zeros(shape, np.int64)
        for axis, each in enumerate(found[: shape[1]]):
            errors = np.abs(each.motors.T[sample] - command[:, axis, None])
            largest[:, axis] = errors.max(axis=1)
            by[:, axis] = errors.argmax(axis=1) * (len(each.tools) // len(each.motors))
        return largest, by

    def _hidden(self, bend: Floats, sample: Ints) -> Floats:
        own = bend.take(sample + 1, mode="clip")
        if not _kinks(self._axes):
            return own / 8
        beside = np.maximum(bend[sample], bend.take(sample + 2, mode="clip"))
        return (own + beside) / 4

    def _telling(
        self, whole: Run, rates: list[tuple[Floats, float]], found: Sequence[Positions]
    ) -> Bools:
        """The samples that must be kept however straight the motion is.

        They are those beyond a limit, and those around a change of label or a leap in time.
        """
        substeps, beyond = self._substeps, np.zeros(len(whole), dtype=bool)
        for (values, unit), limits in zip(rates, self._limits, strict=True):
            for own, most in zip(on_motors(values.T, self._corexy).T, limits * unit, strict=True):
                if max(own.max(), -own.min()) > most:
                    beyond |= np.abs(own) > most
        keep = np.repeat(beyond[1:], substeps)
        for axis, each, command in zip(self._axes, found, whole.position.T, strict=True):
            if math.isfinite(axis.max_following_error):
                rows = np.arange(1, len(keep) + 1) / substeps
                error = each.motors - np.interp(rows, np.arange(len(command)), command)
                keep |= np.abs(error).max(axis=0) > axis.max_following_error
        changed = steps(whole.index) > 1
        for label in () if whole.label is None else whole.label.T:
            if not np.isnan(label[-1]):
                changed |= steps(label) != 0
        first = np.flatnonzero(changed) * substeps
        keep[first] = keep[first - 1] = keep[first + substeps - 1] = keep[0] = keep[-1] = True
        return keep

    def _kept(self, bend: Floats, telling: Bools) -> Ints:
        """Those, and the last sample of each group that is as large as its chord allows."""
        keep, most = telling, np.append(bend, np.full(-len(bend) % _GROUPS[-1], np.inf))
        for size in _GROUPS:
            most = np.maximum(most[::2], most[1::2])
            middles = keep[size // 2 - 1 :: size]
            middles |= (self._bow(most, size) > self._thinning)[: len(middles)]
        keep[_GROUPS[-1] - 1 :: _GROUPS[-1]] = True
        return np.flatnonzero(keep)

    def _bow(self, bend: Floats, samples: Ints | int) -> Floats:
        """How far a motion that bends no more than this is from a chord of so many samples."""
        return bend * (samples**2 / 8 + (_kinks(self._axes) > 0) / 2)
