"""From what the caller gave to a program that has been read."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from precontour.core.errors import InputError
from precontour.core.machine import Machine
from precontour.gcode_io.gcode.dialects import dialect_of
from precontour.gcode_io.gcode.expansion.compensation.tool_table import read_tool_table
from precontour.gcode_io.gcode.expansion.expand import Expansion
from precontour.gcode_io.gcode.program import Program
from precontour.gcode_io.gcode.reader import files_called, parse_program, read_program
from precontour.gcode_io.gcode.setup import Setup
from precontour.gcode_io.machine_file.reader import demonstration_machine
from precontour.gcode_io.text import StrPath, encode

Source = StrPath | Iterable[object]


def program_of(
    source: Source,
    machine: Machine,
    units: str | None,
    tool_table: StrPath | None = None,
    subprograms: Sequence[StrPath] = (),
    for_table: bool = False,
    define: Mapping[str, float] | None = None,
) -> Program:
    """`subprograms` are the folders, besides its own, that hold the files which it calls."""
    return next(readings_of(source, machine, units, tool_table, subprograms, for_table, define))


def readings_of(
    source: Source,
    machine: Machine,
    units: str | None,
    tool_table: StrPath | None = None,
    subprograms: Sequence[StrPath] = (),
    for_table: bool = False,
    define: Mapping[str, float] | None = None,
) -> Iterator[Program]:
    """The programs that a stored result may belong to, the likeliest first.

    Release 0.2.0 divided some otherwise, and 0.1.0 left compensation and canned cycles as written.
    """
    folders = [subprograms] if isinstance(subprograms, str | PathLike) else list(subprograms)
    for folder in folders:
        if not Path(folder).is_dir():
            remedy = "Name the folder that holds the called files"
            raise InputError("this is not a folder", remedy, folder)
    table = None if tool_table is None else read_tool_table(tool_table, machine.default_units)
    expansion = Expansion(folders, table, for_table)
    read, setup = _reader(source, machine, units), Setup.of(machine, for_table, define)
    yield (program := read(setup, expansion))
    for earlier in (expansion, None)[: 1 + (program.record.origin is not None)]:
        with suppress(InputError):  # that release refused it
            if not _is_alike(other := read(replace(setup, release_0_2=True), earlier), program):
                yield other


def _is_alike(one: Program, other: Program) -> bool:
    first, second = one.record, other.record
    return (first.source, first.events) == (second.source, second.events) and np.array_equal(
        first.track.points, second.track.points, equal_nan=True
    )


def called_files(
    program: bytes,
    folders: Sequence[StrPath],
    machine: Machine | None,
    define: Mapping[str, float] | None = None,
) -> dict[str, bytes]:
    """The files that a program calls, by bare name."""
    machine = machine or demonstration_machine()
    dialect, setup = dialect_of(machine.controller), Setup.of(machine, define=define)
    return files_called(program, folders, machine.default_units, dialect, setup)


def _reader(source: Source, machine: Machine, units: str | None) -> Callable[..., Program]:
    how = units or machine.default_units, dialect_of(machine.controller)
    if isinstance(source, str | PathLike):
        return partial(read_program, source, *how)
    # A pygcode Line prints rounded numbers, but keeps the text that it was made from.
    lines = (str(getattr(line, "text", line)).rstrip("\r\n") for line in source)
    return partial(parse_program, encode("\n".join(lines)), "<lines>", *how)
