"""Choosing a solver for windows, and remembering its answers for repeated passes and holes."""

import hashlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Literal

from precontour.core.arrays import Floats, batched
from precontour.core.nlp import banded, ipopt
from precontour.core.nlp.form import Form, Window

SolverName = Literal["banded", "ipopt"]
_Key = tuple[Form, bool, SolverName, bytes]

_REMEMBERED = 500_000  # numbers in the solutions
_INTERVALS_AT_ONCE = 1536, 256  # with no states, and with some: more would not stay in the cache
_solved: OrderedDict[_Key, Floats | None] = OrderedDict()


def solve(windows: Sequence[Window], name: SolverName) -> list[Floats | None]:
    """For each, the variables at an optimum, shaped as the guess, or None if none is found."""
    keys = [(window.form, window.pinned_end, name, _digest(window)) for window in windows]
    new = {key: window for key, window in zip(keys, windows, strict=True) if key not in _solved}
    if name == "ipopt":
        _solved.update((key, ipopt.solve(window)) for key, window in new.items())
    else:
        for batch in _batches(new):
            _solved.update(zip(batch, banded.solve([new[key] for key in batch]), strict=True))
    solutions = [_solved[key] for key in keys]
    sizes = accumulate(1 if each is None else each.size for each in reversed(_solved.values()))
    for _ in range(sum(total > _REMEMBERED for total in sizes)):
        _solved.popitem(last=False)
    return solutions


def _digest(window: Window) -> bytes:
    return hashlib.sha256(window.parameters.tobytes() + window.guess.tobytes()).digest()


def _batches(windows: dict[_Key, Window]) -> Iterator[list[_Key]]:
    """Of one form, and of like size, since those take about as many steps."""
    by_form: dict[Form, list[_Key]] = {}
    for key in sorted(windows, key=lambda key: len(windows[key].guess)):
        by_form.setdefault(key[0], []).append(key)
    for form, keys in by_form.items():
        most = _INTERVALS_AT_ONCE[form.states > 0]
        for batch in batched((len(windows[key].parameters) for key in keys), most):
            yield keys[batch]
