"""A FreeCAD post-processor: a stock post, then precontour.

This runs in FreeCAD's own Python, which may be as old as 3.8 and cannot import precontour.
"""

from __future__ import annotations

import importlib.util
import os
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

STOCK = ""
COMMAND: list[str] = []

TOOLTIP = f"The {STOCK} post, optimized and verified by precontour. It takes the same arguments."

# Where FreeCAD has kept its posts, newest first.
_MODULES = (
    "Path.Post.scripts.{}_legacy_post",
    "Path.Post.scripts.{}_post",
    "PathScripts.post.{}_post",
)
# Given ahead of the Job's arguments, which therefore win.
_DEFAULTS = ("--no-show-editor", "--precision 6")
# FreeCAD points these at its own Python and libraries.
_FOREIGN = ("PYTHON", "LD_LIBRARY_PATH", "LD_PRELOAD", "DYLD_", "__PYVENV")


class PostError(RuntimeError):
    pass


def export(objects: Any, filename: str, argstring: str) -> str:
    """Return the optimized program, and write it unless `filename` is "-"."""
    console = importlib.import_module("FreeCAD").Console
    try:
        program, messages = _optimized(_stock_output(objects, filename, argstring or ""))
        if filename != "-":
            _write(Path(os.path.realpath(filename)), program)
    except (PostError, OSError) as error:
        console.PrintError(f"precontour wrote nothing. {error}\n")
        raise PostError(f"precontour wrote nothing. {error}") from None
    for line in messages.splitlines():
        show = console.PrintWarning if line.startswith("warning:") else console.PrintMessage
        show(f"precontour: {line}\n")
    return program.decode("utf-8", "replace").replace("\r\n", "\n")


def _load_stock() -> Any:
    """A fresh copy, since posts keep their options in globals."""
    beside = Path(__file__).with_name(f"{STOCK}_post.py")  # the user's own post comes first
    files = [str(beside)] if beside.is_file() else []
    for name in _MODULES:
        with suppress(ImportError):
            found = importlib.util.find_spec(name.format(STOCK))
            files += [found.origin] if found and found.origin else []
    for file in files:
        # Under the short name that FreeCAD gives it, which it prints in its header.
        spec = importlib.util.spec_from_file_location(beside.stem, file)
        if spec and spec.loader:
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            if hasattr(module, "export"):
                return module
    raise PostError(f"FreeCAD has no post named {STOCK} to wrap. Install again with --post NAME.")


def _stock_output(objects: Any, filename: str, argstring: str) -> bytes:
    stock = _load_stock()
    known = getattr(stock, "TOOLTIP_ARGS", None) or ""
    arguments = " ".join([*(given for given in _DEFAULTS if given.split()[0] in known), argstring])
    failed = f"The {STOCK} post made no program. Check the Job, and its arguments: {argstring!r}."
    with tempfile.TemporaryDirectory() as scratch:
        # Not every post returns its text or understands "-", but each can write a file.
        path = Path(scratch, "program.nc" if filename == "-" else Path(filename).name)
        try:
            returned = stock.export(objects, str(path), arguments)
        except SystemExit:  # how argparse refuses an argument
            raise PostError(failed) from None
        except Exception as error:
            raise PostError(f"The {STOCK} post failed: {error!r}") from error
        if path.is_file():
            program = path.read_bytes()
        elif returned and isinstance(returned, str):
            program = returned.encode("utf-8")
        else:
            raise PostError(failed)
    folder = os.fsencode(scratch + os.sep)  # some posts quote their file in a comment
    return program.replace(folder, b"").replace(folder.upper(), b"")


def _optimized(program: bytes) -> tuple[bytes, str]:
    """The optimized program, and what precontour said about it."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_FOREIGN) or name == "PYTHONUSERBASE"
    }
    # FreeCAD's Python may take file names for ASCII.
    command = [
        part if os.name == "nt" else part.encode("utf-8", "surrogateescape") for part in COMMAND
    ]
    try:
        done = subprocess.run(
            command,
            input=program,
            capture_output=True,
            env={**environment, "PYTHONIOENCODING": "utf-8"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        remedy = "Run `precontour hook freecad` again."
        raise PostError(f"Cannot start {COMMAND[0]}: {error.strerror}. {remedy}") from None
    messages = done.stderr.decode("utf-8", "replace").strip()
    messages = messages.replace("<stdin>", f"the output of the {STOCK} post")
    if done.returncode or not done.stdout:
        raise PostError(messages or f"It ended with status {done.returncode}.")
    return done.stdout, messages


def _write(target: Path, program: bytes) -> None:
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.precontour-draft")
    try:
        draft.write_bytes(program)
        draft.replace(target)
    except OSError as error:
        raise PostError(f"Cannot write {target}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


with suppress(Exception):  # only a tooltip: `export` reports a stock post that does not load
    TOOLTIP_ARGS = _load_stock().TOOLTIP_ARGS
