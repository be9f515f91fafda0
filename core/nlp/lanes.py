"""Running a scalar CasADi function on many rows at once.

CasADi interprets one instruction at a time, which costs far more than the arithmetic. So each
instruction is made to work on a block of rows, each in a lane of its own. Arrays that are laid out
for that are (blocks, numbers of one row, lanes).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from precontour.core.arrays import Floats

_NARROW, _WIDE = 128, 256  # lanes


@dataclass(frozen=True)
class Lanes:
    """The layout of this many rows."""

    count: int

    @property
    def width(self) -> int:
        return _WIDE if self.count > 3 * _WIDE else _NARROW

    @property
    def blocks(self) -> int:
        return -(-self.count // self.width)

    def empty(self, numbers: int) -> Floats:
        return np.empty((self.blocks, numbers, self.width))

    def laid_out(self, rows: NDArray[Any], filler: float = 1) -> NDArray[Any]:
        """From (count, numbers), or (count,). The lanes that are left over get the filler."""
        rows = rows.reshape(self.count, -1)
        padded = np.empty((self.blocks * self.width, rows.shape[1]), rows.dtype)
        padded[: self.count], padded[self.count :] = rows, filler
        return np.ascontiguousarray(padded.reshape(self.blocks, self.width, -1).transpose(0, 2, 1))

    def rows(self, laid_out: Floats) -> Floats:
        return laid_out.transpose(0, 2, 1).reshape(-1, laid_out.shape[1])[: self.count]

    def bound(self, function: Any, *given: Floats) -> tuple[Callable[[], None], list[Floats]]:
        """What runs the function on these arrays as they then are, and the arrays that it fills."""
        found = [self.empty(function.nnz_out(i)) for i in range(function.n_out())]
        # A map over the blocks would keep an index for each number, and for each count of blocks.
        buffer, run = _widened(function, self.width).buffer()
        blocks = [
            [
                (point, index, array[block].data)
                for point, arrays in ((buffer.set_arg, given), (buffer.set_res, found))
                for index, array in enumerate(arrays)
            ]
            for block in range(self.blocks)
        ]

        def run_all() -> None:
            for places in blocks:
                for point, index, data in places:
                    point(index, data)
                run()

        return run_all, found


def over_columns(function: Any, *matrices: Any) -> list[Any]:
    """The same as `function.map(count)(*matrices)` on symbols, and quicker to evaluate."""
    count = matrices[0].size2()

    def turned(matrix: Any, width: int) -> Any:
        return ca.horzcat(*(batch.T for batch in ca.horzsplit(matrix, width)))

    filled = (ca.horzcat(each, ca.DM.ones(each.size1(), -count % _NARROW)) for each in matrices)
    mapped = _widened(function, _NARROW).map(-(-count // _NARROW))
    found = mapped.call([turned(each, _NARROW) for each in filled])
    return [turned(each, function.nnz_out(i))[:, :count] for i, each in enumerate(found)]


@lru_cache(maxsize=128)
def _widened(function: Any, width: int) -> Any:
    """The same instructions, on columns instead of numbers."""
    columns = [
        [ca.MX.sym("input", width) for _ in range(function.nnz_in(i))]
        for i in range(function.n_in())
    ]
    outputs: list[list[Any]] = [[None] * function.nnz_out(i) for i in range(function.n_out())]
    work: dict[int, Any] = {}
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        source, target = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            value = work[source[0]]
            outputs[target[0]][target[1]] = value if value.size1() > 1 else ca.repmat(value, width)
        elif operation == ca.OP_INPUT:
            work[target[0]] = columns[source[0]][source[1]]
        elif operation == ca.OP_CONST:
            work[target[0]] = ca.MX(function.instruction_constant(step))
        else:
            apply = ca.MX.unary if len(source) == 1 else ca.MX.binary
            work[target[0]] = apply(operation, *(work[place] for place in source))
    given, found = ([ca.horzcat(*each) for each in side] for side in (columns, outputs))
    return ca.Function("lanes", given, found)
