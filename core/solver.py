"""Choosing a solver for a window, and remembering its answer for repeated passes and holes."""

import hashlib
from collections import OrderedDict
from typing import Literal

from precontour.core import banded, ipopt
from precontour.core.arrays import Floats
from precontour.core.problem import Window

SolverName = Literal["banded", "ipopt"]

_REMEMBERED = 1000  # windows
_solved: OrderedDict[tuple[object, ...], Floats | None] = OrderedDict()
STATS=[]


def solve(window: Window, name: SolverName) -> Floats | None:
    """The variables at an optimum, shaped as the guess, or None if IPOPT too finds none."""
    digest = hashlib.blake2b(window.parameters.tobytes() + window.guess.tobytes()).digest()
    key = (window.form, window.pinned_end, name, digest)
    if key not in _solved:
        import time; t=time.process_time()
        solution = banded.solve(window) if name == "banded" else None
        if name=="banded": STATS.append(("b",len(window.guess),window.form.axes,banded.IT,solution is not None,time.process_time()-t))
        t=time.process_time()
        _solved[key] = ipopt.solve(window) if solution is None else solution
        if solution is None: STATS.append(("ipopt",0,0,0,_solved[key] is not None,time.process_time()-t))
        if len(_solved) > _REMEMBERED:
            _solved.popitem(last=False)
    return _solved[key]
