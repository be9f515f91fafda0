"""The samples of all parts on one clock, with a bounded number of them and every peak kept."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from precontour.core.arrays import Floats, Ints, norm
from precontour.core.checking.verdict import Verdict
from precontour.core.contour import Contour
from precontour.core.machine import Machine
from precontour.core.numerics.thinning import largest_in_groups
from precontour.report.packing import (
    FIRST,
    JOINED,
    RAPID,
    Packed,
    counted,
    in_space,
    known_axes,
    measured,
)

_NEIGHBOURS = 8  # samples; the peak acceleration between two samples is kept within this many


@dataclass(frozen=True, eq=False)
class Motion:
    """One row for each sample."""

    time: Floats
    nearest: Floats  # (n, 3)
    tool: Floats  # (n, 3)
    command: Floats  # (n, 3)
    error: Floats  # the worst over the machine's variation
    nominal_error: Floats
    spread: Floats  # (n, 6) the lowest and then the highest tool of the set, minus `tool`
    speed: Floats
    allowed_speed: Floats
    acceleration: Floats
    effort: Floats  # the largest share of an axis's acceleration limit
    line: Ints
    flags: Ints  # the axes, and whether it is on a rapid
    part: Ints

    def thinned(self, most: int, keep: Sequence[int] = ()) -> "Motion":
        count = len(self.time)
        if count <= most:
            return self
        peaks = (self.error, self.speed, -self.speed, self.effort)
        group = np.arange(count) * (most // len(peaks)) // count
        found = [largest_in_groups(peak, group) for peak in peaks]
        kept = np.unique(np.concatenate([*found, [0, count - 1, *keep]]))
        return Motion(*(getattr(self, field.name)[kept] for field in fields(self)))

    def packed(self, band: float) -> Packed:
        """Enough to draw the tool, its speed and its error."""
        return {
            "time": measured(self.time, 4),
            "at": [measured(column, 4) for column in self.nearest.T],
            "off": [measured(column, 2) for column in (self.tool - self.nearest).T],
            "error": measured(self.error, 2),
            "speed": measured(self.speed, 4),
            "flags": counted(self._flags(band), 1),
        }

    def packed_in_full(self, band: float) -> Packed:
        return self.packed(band) | {
            "command": [measured(column, 4) for column in self.command.T],
            "allowedSpeed": measured(self.allowed_speed, 4),
            "effort": measured(self.effort, 2),
            "line": counted(self.line, 4),
        }

    def packed_variation(self) -> Packed:
        low, high = ([measured(c, 2) for c in side] for side in np.split(self.spread.T, 2))
        return {"nominalError": measured(self.nominal_error, 2), "low": low, "high": high}

    def _flags(self, band: float) -> Ints:
        """Samples are joined only where the tool cannot have strayed far from their chord."""
        padded = np.pad(self.acceleration, _NEIGHBOURS)
        peak = sliding_window_view(padded, 2 * _NEIGHBOURS + 1).max(axis=1)
        stray = peak[1:] * np.diff(self.time) ** 2 / 8
        joined = (stray <= band / 2) & (np.diff(self.part) == 0)
        flags: Ints = self.flags | np.append(0, joined * JOINED)
        flags[1:] |= (np.diff(self.part) != 0) * FIRST
        return flags


def motion_of(
    contours: Sequence[Contour], verdicts: Sequence[Verdict], starts: Floats, machine: Machine
) -> Motion:
    """`starts` has the time at which each part starts, and then the end."""
    parts = [
        _part(index, contour, verdict, starts[index : index + 2], machine)
        for index, (contour, verdict) in enumerate(zip(contours, verdicts, strict=True))
    ]
    return Motion(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Motion)))


def _part(index: int, path: Contour, verdict: Verdict, span: Floats, machine: Machine) -> Motion:
    samples, axes = verdict.samples, path.axes
    if samples is None:
        raise ValueError("a report needs verdicts with samples")
    speed, top = norm(samples.velocity), machine.limit("max_velocity", axes)
    share = (np.abs(samples.velocity) / top).max(axis=1)
    along_path = np.divide(speed, share, out=np.full(len(speed), top.min()), where=share > 1e-6)
    cutting = np.isin(samples.line, path.source_line[np.isfinite(path.feed)])
    return Motion(
        # Simulation goes on until the tool has settled. What overlaps the next part is kept.
        time=(span[0] + samples.time).clip(*span),
        nearest=in_space(samples.nearest, axes),
        tool=in_space(samples.tool, axes),
        command=in_space(samples.command, axes),
        error=samples.error,
        nominal_error=samples.nominal_error,
        spread=np.hstack([in_space(samples.spread[:, side], axes) for side in (0, 1)]),
        speed=speed,
        allowed_speed=np.minimum(samples.feed, along_path),
        acceleration=norm(samples.acceleration),
        effort=samples.effort,
        line=samples.line,
        flags=known_axes(axes) | RAPID * ~cutting,
        part=np.full(len(speed), index),
    )
