"""How a process that is ours alone gets and frees its memory."""

import ctypes
import gc
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_memory() -> None:
    gc.set_threshold(50_000)  # searching the libraries for garbage as they load takes a while
    # By itself, glibc hands the memory of each run of samples back, and keeps that of whole cuts.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, 32 << 20)
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_ARENA_MAX, 1)  # or what one thread frees is of no use to another
