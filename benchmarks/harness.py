"""What every part of the benchmarks is given, and what it gives back."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
T = TypeVar("T")


class Unavailable(Exception):
    """Something that a measurement needs is not on this computer."""


@dataclass(frozen=True)
class Bench:
    quick: bool
    scratch: Path


@dataclass(frozen=True)
class Table:
    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]  # a short row is filled up
    notes: Sequence[str] = ()

    def markdown(self) -> str:
        width = len(self.columns)
        rows = [self.columns, ["---"] * width, *self.rows]
        cells = ([*row, *[""] * (width - len(row))] for row in rows)
        lines = ["| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in cells]
        return "\n\n".join([f"## {self.name}", "\n".join(lines), *dict.fromkeys(self.notes)])


def shared(name: str) -> Path:
    if not (folder := os.environ.get("PRECONTOUR_SHARED")):
        raise Unavailable("PRECONTOUR_SHARED does not name the folder with corpus/ and tools/")
    if not (path := Path(folder, name).resolve()).exists():
        raise Unavailable(f"PRECONTOUR_SHARED has no {name}")
    return path


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    """precontour remembers its solvers and solutions, which would flatter a second timing."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
