"""`optimize` for a program held as bytes: for hooks, and for workers that share no disk."""

import os
import threading
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory

from precontour import api
from precontour.core.errors import InputError, NoResultError, PrecontourError
from precontour.core.machine import Machine
from precontour.core.nlp.problem import Weights
from precontour.core.nlp.solver import SolverName
from precontour.result import Result
from precontour.workers import Progress

# The solvers are cached for the whole process, and are not thread-safe.
_SOLVING = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything but the program that decides what is written."""

    machine: Machine | None
    format: str = "gcode"
    tolerance: float | None = None
    ignore_feed: bool = False
    units: api.Units | None = None
    solver: SolverName = "banded"
    weights: Weights | None = None
    time_stamps: bool = True


@dataclass(frozen=True)
class Task:
    program: bytes
    name: str  # what messages call the program
    settings: Settings
    output: str = "optimized.nc"
    report: str | None = None
    jobs: int | None = 1


@dataclass(frozen=True)
class Product:
    result: Result  # its paths are bare file names
    files: dict[str, bytes]


def produce(task: Task, progress: Progress | None = None) -> Product:
    """Convert in a scratch folder, whose path appears in nothing that is returned or raised."""
    try:
        with TemporaryDirectory(prefix="precontour-", ignore_cleanup_errors=True) as scratch:
            return _Stage(task, Path(scratch).resolve()).produce(progress)
    except PrecontourError:
        raise
    except OSError as error:
        cause = f"cannot work in the temporary folder: {error.strerror}"
        raise InputError(cause, "Check its permissions and free space", task.name) from None
    except Exception as error:
        cause = f"internal error: {error!r}"
        raise NoResultError(cause, "Please report it, with this program", task.name) from None


class _Stage:
    def __init__(self, task: Task, scratch: Path) -> None:
        self._task, self._folder = task, scratch / "out"
        # Run lists and reports quote the file's name. Windows would refuse that of <stdin>.
        quoted = task.report or task.settings.format != "gcode"
        self._source = scratch / "in" / (PurePath(task.name).name if quoted else "program")

    def produce(self, progress: Progress | None) -> Product:
        task, folder = self._task, self._folder
        self._source.parent.mkdir()
        self._source.write_bytes(task.program)
        try:
            with _SOLVING:
                result = api.optimize(
                    self._source,
                    folder / task.output,
                    report=folder / task.report if task.report else None,
                    jobs=task.jobs,
                    progress=progress,
                    **vars(task.settings),
                )
        except PrecontourError as error:
            cause, remedy = self._renamed(error.cause), self._renamed(error.remedy)
            line = error.line if error.file in (None, str(self._source)) else None
            raise type(error)(cause, remedy, task.name, line) from None
        result = replace(
            result,
            outputs=tuple(Path(path.name) for path in result.outputs),
            run_list=Path(result.run_list.name) if result.run_list else None,
            warnings=tuple(map(self._renamed, result.warnings)),
            notes=tuple(map(self._renamed, result.notes)),
        )
        return Product(result, {path.name: path.read_bytes() for path in sorted(folder.iterdir())})

    def _renamed(self, message: str) -> str:
        message = message.replace(str(self._source), self._task.name)
        return message.replace(f"{self._folder}{os.sep}", "")
