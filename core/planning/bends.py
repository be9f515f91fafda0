"""What a controller's planner allows the command, along the path and across it."""

from dataclasses import dataclass, replace

import numpy as np

from precontour.core.arrays import (
    Bools,
    Floats,
    Groups,
    Ints,
    dot,
    norm,
    running_total,
    unit,
)
from precontour.core.numerics.lookahead import along, on_motors

# In corner times from a bend: the command bends too, and farther out it must already run as on one.
_BENDING, GUARDED = 1.5, 3.0
_SKEW = 1.5  # times what counts as straight; an estimate of a bend that is on the high side


@dataclass(frozen=True, eq=False)
class PlannerLimits:
    """On the command's acceleration, which is about a + lead × jerk of the motor."""

    acceleration: Floats  # the planner's, on each axis
    lead: Floats  # s
    lag: Floats  # s by which the command is ahead of the motor at a steady speed
    blends: bool  # it rounds corners, and then allows less along the path than on a straight
    # Shares of that acceleration. On a bend they are of the weakest axis in its plane.
    along_straight: float
    along_bend: float
    across_bend: float
    across_straight: float  # up to here the planner takes the command for straight
    corexy: bool = False  # the first two accelerations are those of the motors

    def of_axes(self, columns: Ints, corexy: bool) -> "PlannerLimits":
        arrays = {k: getattr(self, k)[columns] for k in ("acceleration", "lead", "lag")}
        return replace(self, corexy=corexy, **arrays)

    def on_intervals(
        self,
        tangents: tuple[Floats, Floats],
        seconds: Floats,
        length: Floats,
        hurried: Bools,
        runs: Groups,
        corner_time: float,
    ) -> tuple[Floats, Floats]:
        """Along and across, for intervals with these tangents and about these durations.

        A planner that allows more on a straight gives a choice, which a solver cannot make. So
        the command is held straight wherever its speed changes (`hurried`) far from any bend.
        The last interval of each of the `runs` is the rest before the next.
        """
        leaving, arriving = tangents
        way = unit(leaving + arriving)
        straight = self.along_straight * along(on_motors(way, self.corexy), self.acceleration)
        weakest = self.weakest(leaving, arriving)
        if not self.blends:
            return straight.clip(max=self.acceleration.sum()), self.across_bend * weakest

        speed, seconds = length / np.maximum(seconds, 1e-12), seconds.copy()
        seconds[runs.last] = 2 * (GUARDED * corner_time + self.lead.max())
        time, before = running_total(seconds), runs.before(arriving)
        before[runs.first] = leaving[runs.first]
        gentle = self.across_straight * weakest
        bent = norm(arriving - leaving) * speed > gentle * seconds
        kinked = (
            norm(leaving - before) * np.maximum(speed, weakest * corner_time) > gentle * corner_time
        )
        bent[runs.last] = False
        # Each node that is on a bend, and the weakest axis there.
        on_bend = np.flatnonzero(np.append(kinked | bent, False) | np.append(False, bent))
        at = np.concatenate([[-np.inf], time[on_bend], [np.inf]])
        there = np.pad(
            np.append(self.weakest(leaving, before), np.inf)[on_bend], 1, constant_values=np.inf
        )
        middle = time[:-1] + seconds / 2
        following = np.searchsorted(at, middle)
        since = (middle - at[following - 1] - self.lead.max()) / corner_time
        until = (at[following] - middle) / corner_time
        for near, bend in ((since, following - 1), (until, following)):
            weakest = np.where(near < GUARDED, np.minimum(weakest, there[bend]), weakest)
        # Axes that lag unequally bend the command on a diagonal, while its speed changes.
        skew = norm(way * (self.lag - dot(way * self.lag, way)[:, None]))
        straight = np.minimum(straight, np.sqrt(_SKEW * gentle * speed / np.maximum(skew, 1e-12)))
        hurried = hurried & (straight > self.along_bend * weakest)
        away = np.where(bent | ~hurried, 0, np.minimum(since, until))
        return (
            np.where(away > GUARDED, straight, self.along_bend * weakest),
            np.where(away > _BENDING, self.across_straight, self.across_bend) * weakest,
        )

    def weakest(self, first: Floats, second: Floats) -> Floats:
        """The acceleration that holds in every direction of the plane of these two."""
        plane = unit(first + second), unit((second - first).round(6))
        most = np.hypot(*(on_motors(way, self.corexy) for way in plane))
        return along(most, self.acceleration).clip(max=self.acceleration.max())
