"""Writing files so that a failure leaves no trace and an earlier output stays whole."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from precontour.core.errors import InputError
from precontour.gcode_io.text import StrPath

DRAFT_SUFFIX = ".precontour-draft"


class Drafts:
    """Hidden files beside their destinations, which become the outputs all at once."""

    def __init__(self, inputs: Iterable[StrPath]) -> None:
        self._inputs = [Path(path) for path in inputs]
        self._drafts: dict[Path, Path] = {}

    def add(self, destination: StrPath) -> Path:
        """Create an empty draft for `destination` and return its path."""
        target = Path(destination)
        self.check(target)
        target = target.resolve()  # write through a link, not over it
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}{DRAFT_SUFFIX}")
        self._drafts[draft] = target
        draft.touch(exist_ok=False)
        return draft

    def check(self, destination: Path) -> None:
        """Refuse a destination that must not be replaced."""
        if not destination.exists():
            return
        if not destination.is_file():
            raise InputError("the output is not a regular file", "Name a file", destination)
        taken = any(path.exists() and destination.samefile(path) for path in self._inputs)
        if taken:
            cause = "the output would overwrite an input"
            raise InputError(cause, "Choose another output name", destination)

    def publish(self) -> None:
        for draft, target in self._drafts.items():
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for draft, target in self._drafts.items():
            draft.replace(target)

    def discard(self) -> None:
        for draft in self._drafts:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def drafting(output: StrPath, inputs: Iterable[StrPath] = ()) -> Iterator[Drafts]:
    """Publish the drafts if the block succeeds. `output` is what an error will name."""
    drafts = Drafts(inputs)
    try:
        drafts.check(Path(output))
        yield drafts
        drafts.publish()
    except OSError as error:
        cause = f"cannot write the output: {error.strerror or error}"
        raise InputError(
            cause, "Check the folder, its permissions and free space", output
        ) from None
    finally:
        drafts.discard()


def write_atomically(path: StrPath, data: bytes, inputs: Iterable[StrPath] = ()) -> None:
    with drafting(path, inputs) as drafts:
        drafts.add(path).write_bytes(data)
