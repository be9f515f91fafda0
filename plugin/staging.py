"""`optimize` for a program held as bytes: for hooks, and for workers that share no disk."""

import os
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

from precontour import api
from precontour.conversion.reading import called_files
from precontour.core.errors import InputError, NoResultError, PrecontourError
from precontour.core.machine import Machine
from precontour.core.nlp.problem import Weights
from precontour.core.nlp.solver import SolverName
from precontour.gcode_io.atomic import scratch_folder
from precontour.gcode_io.text import read_bytes
from precontour.result import Result
from precontour.workers import Progress

_MAX_TOOL_TABLE = 10_000_000  # bytes
# The solvers are cached for the whole process, and are not thread-safe.
_SOLVING = threading.Lock()


@dataclass(frozen=True)
class ToolTable:
    name: str  # bare
    data: bytes

    @staticmethod
    def read(path: Path | None) -> "ToolTable | None":
        return ToolTable(path.name, read_bytes(path, _MAX_TOOL_TABLE)) if path else None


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
    rewrite_all: bool = False
    stay_inside: bool = False
    keep_rapids: bool = False
    feed_mode: api.FeedMode = "g94"
    tool_table: ToolTable | None = None
    define: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    program: bytes
    name: str  # what messages call the program
    settings: Settings
    output: str = "optimized.nc"
    report: str | None = None
    jobs: int | None = 1
    called: Mapping[str, bytes] = field(default_factory=dict)  # by bare name

    def calling_from(self, folders: Sequence[Path]) -> "Task":
        """With the files of these folders that the program calls."""
        machine, define = self.settings.machine, self.settings.define
        return replace(self, called=called_files(self.program, folders, machine, define))


@dataclass(frozen=True)
class Product:
    result: Result  # its paths are bare file names
    files: dict[str, bytes]


def produce(task: Task, progress: Progress | None = None) -> Product:
    """Convert in a scratch folder, whose path appears in nothing that is returned or raised."""
    try:
        with scratch_folder() as scratch:
            return _Stage(task, scratch).produce(progress)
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
        self._task = task
        self._folders = [scratch / name for name in ("out", "called", "tools")]
        # Run lists and reports quote the file's name. Windows would refuse that of <stdin>.
        quoted = task.report or task.settings.format != "gcode"
        self._source = scratch / "in" / (PurePath(task.name).name if quoted else "program")

    def produce(self, progress: Progress | None) -> Product:
        task, tools = self._task, self._task.settings.tool_table
        out, called, tool_folder = self._folders
        options = dict(vars(task.settings))
        options["tool_table"] = tools and _put(tool_folder / tools.name, tools.data)
        for name, data in task.called.items():
            _put(called / name, data)
        try:
            with _SOLVING:
                result = api.optimize(
                    _put(self._source, task.program),
                    out / task.output,
                    report=out / task.report if task.report else None,
                    jobs=task.jobs,
                    subprograms=[called] if task.called else [],
                    progress=progress,
                    **options,
                )
        except PrecontourError as error:
            raise self._told(error) from None
        result = replace(
            result,
            outputs=tuple(Path(path.name) for path in result.outputs),
            run_list=Path(result.run_list.name) if result.run_list else None,
            warnings=tuple(map(self._renamed, result.warnings)),
            notes=tuple(map(self._renamed, result.notes)),
        )
        return Product(result, {path.name: path.read_bytes() for path in sorted(out.iterdir())})

    def _told(self, error: PrecontourError) -> PrecontourError:
        """It always names the program, and then the other input that is at fault, if any."""
        file, line = Path(error.file or self._source), error.line
        cause, remedy = self._renamed(error.cause), self._renamed(error.remedy)
        if file.parent in self._folders[1:]:
            cause = f"in {file.name}{f', line {line}' if line else ''}: {cause}"
        return type(error)(cause, remedy, self._task.name, line if file == self._source else None)

    def _renamed(self, message: str) -> str:
        message = message.replace(str(self._source), self._task.name)
        message = message.replace(str(self._source.parent), "the program's folder")
        for folder in self._folders:
            message = message.replace(f"{folder}{os.sep}", "")
        return message.replace(str(self._folders[1]), "the folders of --subprograms")


def _put(path: Path, data: bytes) -> Path:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data)
    return path
