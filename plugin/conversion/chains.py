"""Verifying cuts, as they were written and as they are rewritten. Short ones go in chains."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from precontour.conversion import controller
from precontour.conversion.cuts import CutPart
from precontour.conversion.sharing import GROUP, workload
from precontour.core.arrays import batched
from precontour.core.checking.simulation import forgets
from precontour.core.checking.trace import Resolution
from precontour.core.checking.verdict import Verdict
from precontour.core.checking.verification import Scrutiny, verify_each
from precontour.core.contour import Contour
from precontour.core.controller import playing
from precontour.core.controller.allowance import model_reserve
from precontour.core.controller.baseline import conventional
from precontour.core.controller.fitting import with_power_stops
from precontour.core.controller.planners import Moves
from precontour.core.machine import Machine
from precontour.core.reference import Rows
from precontour.gcode_io.gcode.dialects import dialect_of
from precontour.gcode_io.gcode.frame import dwell_time

_HEAD = 600  # segments
_SURE = 1.1  # bands


def chains(parts: Sequence[CutPart], kind: Callable[[CutPart], Hashable] = type) -> list[list[int]]:
    """These in groups that can be played as one: short, under the same rules, and of one kind."""
    alike: dict[Hashable, list[int]] = {}
    for index, part in enumerate(parts):
        alike.setdefault((part.rules, kind(part)) if _fits_a_chain(part) else index, []).append(
            index
        )
    return [
        own[batch]
        for own in alike.values()
        for batch in batched((workload(parts[i].programmed, parts[i].machine) for i in own), GROUP)
    ]


def _fits_a_chain(part: CutPart) -> bool:
    contour = part.contour
    dwells = contour.stops.get(0) or contour.stops.get(len(contour.feed))
    settles = all(forgets(part.machine.axes[axis]) for axis in contour.axes)
    return part.box is None and contour.length > part.machine.band and settles and not dwells


def _by_chains(
    parts: Sequence[CutPart],
    judge: Callable[[list[CutPart]], list[Verdict]],
    kind: Callable[[CutPart], Hashable] = type,
) -> list[Verdict]:
    return [judge([part])[0] for part in parts]


@dataclass(frozen=True, eq=False)
class _File:
    """What verification needs of a written cut."""

    moves: Moves
    settling: float  # s of dwell before them
    dwells: float  # the same, with that after them

    @classmethod
    def read(cls, part: CutPart) -> "_File":
        blocks = part.read()
        before, after = (
            dwell_time(each, part.dialect) for each in (blocks.settle_before, blocks.settle_after)
        )
        return cls(blocks.moves(part.rules.stops_for_power), before, before + after)

    def completed(self, verdict: Verdict) -> Verdict:
        """Soft limits trip on where blocks end, and not on the motion that is made of them."""
        lowest, highest = (side(self.moves.points, axis=0) for side in (np.min, np.max))
        extent = np.minimum(verdict.extent[0], lowest), np.maximum(verdict.extent[1], highest)
        return replace(verdict.delayed(self.dwells), extent=np.array(extent))


def rewritten(parts: Sequence[CutPart], fresh: bool, sample_every: float | None) -> list[Verdict]:
    """Read their files back and verify them. `fresh`: they were just planned."""

    def judge(chain: list[CutPart]) -> list[Verdict]:
        rules, contour = chain[0].rules, Contour.chained([part.contour for part in chain])
        files = [_File.read(part) for part in chain]
        scrutiny = Scrutiny(
            playing.resolution(rules, float(chain[0].limits.acceleration.max())),
            reserve=model_reserve(rules) if fresh else 0.0,
            unsettled=[
                None
                if part.unsettled is None
                else part.unsettled - [[part.cut.waited + file.settling], [0]]
                for part, file in zip(chain, files, strict=True)
            ],
            sample_every=sample_every,
        )
        played = files[0].moves
        verdicts = playing.verify_moves(contour, played, rules, scrutiny)
        return [file.completed(verdict) for file, verdict in zip(files, verdicts, strict=True)]

    return _by_chains(parts, judge)


def as_written(parts: Sequence[CutPart], sample_every: float | None) -> list[Verdict]:
    """The original cuts on their controller's model. Only faults of accuracy count."""
    return _by_chains(
        parts,
        lambda chain: verify_each(*_original_run(chain, sample_every)),
        lambda part: (_path_mode(part), part.before_rapid),
    )


def strays_soon(part: CutPart) -> bool:
    """Whether the start of a long cut already shows that `as_written` has a fault."""
    if len(part.programmed.feed) < 4 * _HEAD:
        return False
    head = slice(0, _HEAD)
    cut = replace(part.cut, contour=part.programmed.part(head))
    size = None if part.size is None else part.size[head]
    (verdict,) = as_written([replace(part, cut=cut, size=size)], None)
    # Its second half may already brake for an end that the whole cut does not have there.
    return any(
        fault.limit == "tolerance" and (fault.ratio[fault.segment < _HEAD // 2] > _SURE).any()
        for fault in verdict.faults
    )


def _original_run(
    chain: Sequence[CutPart], sample_every: float | None
) -> tuple[Contour, Iterator[Rows], Machine, Scrutiny]:
    first, contours = chain[0], [part.programmed for part in chain]
    rules, machine = first.rules, first.machine
    if rules.stops_for_power:
        contours = [with_power_stops(contour, 0.0) for contour in contours]
    contour = contours[0]
    if machine.controller.kind and rules.known:
        count, (rounding, merging) = len(contour.feed), _path_mode(first)
        size = np.zeros(count) if first.size is None else first.size
        modes = {"rounding": np.full(count, rounding), "merging": np.full(count, merging)}
        moves = Moves.programmed(contour, size=size, **modes)
        planner = controller.planner_of(machine, contour.axes, first.cut.inch, rewritten=False)
        rows = playing.commanded(moves, planner)
    else:
        rows = conventional(contour, machine)
    peak = float(machine.planner_acceleration(contour.axes).max())
    resolution = Resolution(machine.period, machine.period, peak, playing.THINNING)
    return contour, rows, machine, Scrutiny(resolution, limits=False, sample_every=sample_every)


def _path_mode(part: CutPart) -> tuple[float, float]:
    """mm by which corners may be cut, and lines joined. Where it is not known, the worst."""
    modes = part.cut.modes_after
    if modes.blending is None:
        return math.inf, 0.0
    if modes.blending.code.startswith("G61"):
        return 0.0, 0.0
    if not modes.blending.code:
        return dialect_of(part.machine.controller).start_up_rounding or math.inf, 0.0
    scale = modes.scale if math.isnan(modes.blending.scale) else modes.blending.scale
    stated = {letter: value * scale for letter, value in modes.blending.tolerances}
    return stated.get("P") or math.inf, stated.get("Q", stated.get("P", 0.0))
