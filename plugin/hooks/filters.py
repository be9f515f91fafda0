"""Hooks that put G-code on stdout: all of it, or nothing."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.limits import MAX_BYTES
from precontour.gcode_io.text import unreadable
from precontour.result import Result
from precontour.staging import Task, produce
from precontour.workers import Progress

STDIN = "<stdin>"


def read_stdin() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("no program was piped in", "Add `< PROGRAM` to the command", STDIN)
    try:
        return sys.stdin.buffer.read(MAX_BYTES + 1)  # the reader refuses the extra byte
    except OSError as error:
        raise unreadable(STDIN, error) from None


def to_stdout(task: Task, progress: Progress | None) -> Result:
    with _stdout_diverted():
        product = produce(task, progress)
    try:
        with open(sys.stdout.fileno(), "wb", closefd=False) as stdout:
            stdout.write(product.files[task.output])
    except OSError as error:
        cause = f"cannot write the output: {error.strerror}"
        raise InputError(cause, "Discard whatever part of it arrived", "<stdout>") from None
    return product.result


def linuxcnc_progress(tell: Callable[[str], None]) -> Progress:
    """The lines that move the progress bar of LinuxCNC's user interfaces."""
    shown = -1

    def show(done: float) -> None:
        nonlocal shown
        if (percent := int(100 * done)) > shown:
            shown = percent
            tell(f"FILTER_PROGRESS={percent}")

    show(0.0)
    return show


@contextmanager
def _stdout_diverted() -> Iterator[None]:
    """Whatever a solver's library prints goes to stderr, and not into the machine's program."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
