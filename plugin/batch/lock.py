"""One batch at a time in an output folder."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from precontour.core.errors import InputError

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(lock: Path, folder: Path) -> Iterator[None]:
    """The system lets go of the lock when the process ends, however it ends."""
    with lock.open("ab") as file:
        try:
            _lock(file.fileno())
        except (BlockingIOError, PermissionError):
            remedy = "Wait for it, or choose another folder"
            raise InputError("another batch is writing to this folder", remedy, folder) from None
        except OSError:
            pass  # some network drives have no locks
        yield
