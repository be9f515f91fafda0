"""Array types and the few row-wise operations that everything else shares."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
_Number = TypeVar("_Number", np.float64, np.int64)

GAP = 1.0  # mm of arc length between polylines that are joined, however far apart they are


@dataclass(frozen=True, eq=False)
class Groups:
    """Runs of rows that lie end to end in one array, none of them empty.

    Each call of NumPy has a fixed cost, so many small jobs are done as one.
    """

    edges: Ints  # the first row of each, and the number of rows

    @classmethod
    def of(cls, sizes: Ints | list[int]) -> "Groups":
        edges = np.zeros(len(sizes) + 1, np.int64)
        np.cumsum(sizes, out=edges[1:])
        return cls(edges)

    @classmethod
    def between(cls, gaps: Ints, count: int) -> "Groups":
        """Of this many rows, with one group ending on each of the `gaps`."""
        return cls(np.concatenate([[0], gaps + 1, [count]]))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def first(self) -> Ints:
        return self.edges[:-1]

    @cached_property
    def last(self) -> Ints:
        return self.edges[1:] - 1

    @property
    def sizes(self) -> Ints:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def owner(self) -> Ints:
        """The group of each row."""
        return np.arange(len(self)).repeat(self.sizes)

    @cached_property
    def inner(self) -> Bools:
        """The rows that are neither first nor last."""
        inner = np.ones(self.edges[-1], dtype=bool)
        inner[self.first] = inner[self.last] = False
        return inner

    @property
    def slices(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise(self.edges.tolist())]

    def before(self, values: Floats) -> Floats:
        """For each row the value before it, or its own if it is the first."""
        shifted = np.concatenate([values[:1], values[:-1]])
        shifted[self.first] = values[self.first]
        return shifted

    def after(self, values: Floats) -> Floats:
        """For each row the value after it, or its own if it is the last."""
        shifted = np.concatenate([values[1:], values[-1:]])
        shifted[self.last] = values[self.last]
        return shifted

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.first)

    def most(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.first)


def dot(a: Floats, b: Floats) -> Floats:
    """Dot product along the last axis."""
    result: Floats = np.einsum("...i,...i->...", a, b)
    return result


def norm(vectors: Floats) -> Floats:
    """Length along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Vectors scaled to length one. A zero vector stays zero."""
    return vectors / np.maximum(norm(vectors), np.finfo(float).tiny)[..., None]


def steps(values: NDArray[_Number]) -> NDArray[_Number]:
    """`np.diff(values, axis=0)`, which takes several times as long to call."""
    return values[1:] - values[:-1]


def row_max(values: Floats) -> Floats:
    """`values.max(axis=1)`, which is slow on a few columns."""
    largest: Floats = reduce(np.maximum, values.T)
    return largest


def running_total(steps: Floats) -> Floats:
    """Cumulative sum that starts with 0, so one longer than `steps`."""
    total = np.zeros(len(steps) + 1)
    steps.cumsum(out=total[1:])
    return total


def arc_along(points: Floats, gaps: Ints | Bools | None = None) -> Floats:
    """The distance along a polyline to each of its points."""
    lengths = norm(steps(points))
    if gaps is not None:
        lengths[gaps] = GAP
    return running_total(lengths)


def with_gaps(parts: Sequence[NDArray[Any]], filler: float | None = None) -> NDArray[Any]:
    """End to end, with one entry between each two: the filler, or else the one before it."""
    whole, ends = np.concatenate(parts), np.cumsum([len(part) for part in parts[:-1]], dtype=int)
    return np.insert(whole, ends, whole[ends - 1] if filler is None else filler, axis=0)


def joined_columns(parts: Sequence[Any]) -> list[NDArray[Any]]:
    """Of dataclasses that hold only arrays: each field, with the rows of all parts end to end."""
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return [np.concatenate(column) for column in columns]


def interval_of(edges: Floats, values: Floats) -> Ints:
    """Index of the interval between rising `edges` that holds each value, or the nearest one."""
    return edges[1:-1].searchsorted(values, "right")


def interpolate(at: Floats, knots: Floats, rows: Floats) -> Floats:
    """Linear interpolation of each column of `rows`, constant beyond the ends."""
    return np.array([np.interp(at, knots, column) for column in rows.T]).T


def ranges(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """The ranges first[i] : first[i] + count[i] end to end, as (i, value) for each element."""
    owner = np.arange(len(count)).repeat(count)
    return owner, np.arange(len(owner)) + (first - (count.cumsum() - count))[owner]


def merged(first: Ints, stop: Ints, gap: int) -> tuple[Ints, Ints]:
    """These ranges in order, with those made one that are no farther apart than the gap."""
    order = np.argsort(first, kind="stable")
    first, stop = first[order], np.maximum.accumulate(stop[order])
    apart = first[1:] > stop[:-1] + gap
    return first[np.append(True, apart)], stop[np.append(apart, True)]


def subdivided(edges: Floats, parts: Ints) -> Floats:
    """The edges, with each interval between them split into this many equal parts."""
    owner, part = ranges(np.zeros_like(parts), parts)
    return np.append(edges[owner] + np.diff(edges)[owner] * part / parts[owner], edges[-1])


def batched(sizes: Iterable[float], most: float) -> list[slice]:
    """Things in order, in batches whose sizes add up to no more than this, or of one alone."""
    edges, total, count = [], math.inf, 0
    for count, size in enumerate(sizes, 1):
        if (total := total + size) > most:
            edges.append(count - 1)
            total = size
    return [slice(*pair) for pair in pairwise([*edges, count])]


def runs(mask: Bools) -> tuple[Ints, Ints]:
    """Start and stop (exclusive) of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def least_over_ranges(size: int, first: Ints, stop: Ints, factors: Floats) -> Floats:
    """For each index below `size`, the smallest factor whose range holds it, or 1."""
    owner, index = ranges(first, stop - first)
    least = np.ones(size)
    np.minimum.at(least, index, factors[owner])
    return least
