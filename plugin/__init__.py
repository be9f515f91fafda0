"""Time-optimal, pre-compensated CNC references.

The names in `__all__` are the public API. Every submodule is internal, except for those that
docs/tables.md names for adding a table format.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from precontour.version import __version__

if TYPE_CHECKING:
    from precontour.advice.advice import advise
    from precontour.advice.remedies import Advice
    from precontour.api import load_machine, optimize, verify
    from precontour.calibration.excitation import Excited, excite
    from precontour.calibration.identification import identify
    from precontour.calibration.identified import Identified
    from precontour.calibration.learned import Learned
    from precontour.calibration.learning import learn
    from precontour.core.errors import InputError, NoResultError, PrecontourError
    from precontour.core.machine import Machine
    from precontour.core.nlp.problem import Weights
    from precontour.gcode_io.logs.options import LogOptions
    from precontour.result import Result

__all__ = [
    "Advice",
    "Excited",
    "Identified",
    "InputError",
    "Learned",
    "LogOptions",
    "Machine",
    "NoResultError",
    "PrecontourError",
    "Result",
    "Weights",
    "__version__",
    "advise",
    "excite",
    "identify",
    "learn",
    "load_machine",
    "optimize",
    "verify",
]
_HOMES = (
    "core.errors",
    "result",
    "api",
    "advice.advice",
    "gcode_io.logs.options",
    "calibration.excitation",
    "calibration.identification",
    "calibration.learning",
)


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line starts quickly."""
    if name in __all__:
        for home in _HOMES:
            if (found := getattr(import_module(f"precontour.{home}"), name, None)) is not None:
                return found
    raise AttributeError(f"module 'precontour' has no attribute {name!r}")
