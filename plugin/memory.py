"""How a process gets and frees its memory."""

import ctypes
import gc
import sys
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_memory() -> None:
    """For a process that is ours alone."""
    gc.set_threshold(50_000)  # searching the libraries for garbage as they load takes a while
    # By itself, glibc hands the memory of each run of samples back, and keeps that of whole cuts.
    if mallopt := _of_glibc("mallopt"):
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_ARENA_MAX, 1)  # or what one thread frees is of no use to another


def release_memory() -> None:
    """Hand back the holes that one stage has left: the arrays of the next do not fit them."""
    if trim := _of_glibc("malloc_trim"):
        trim(0)


def _of_glibc(name: str) -> Any:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
