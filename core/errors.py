"""The errors that precontour raises on purpose."""

from os import PathLike


class PrecontourError(Exception):
    """Says what went wrong, where, and what to do about it."""

    exit_status = 1

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        file: str | PathLike[str] | None = None,
        line: int | None = None,
    ) -> None:
        # Passing every field on lets the error cross process boundaries.
        super().__init__(cause, remedy, file, line)
        self.cause, self.remedy, self.line = cause, remedy, line
        self.file = None if file is None else str(file)

    def __str__(self) -> str:
        place = [self.file, None if self.line is None else f"line {self.line}"]
        where = ", ".join(part for part in place if part)
        what = ". ".join(part.rstrip(".") for part in (self.cause, self.remedy) if part) + "."
        return f"{where}: {what}" if where else what


class InputError(PrecontourError):
    """A file or an option cannot be used as given."""

    exit_status = 2


class NoResultError(PrecontourError):
    """The input is valid, but no result holds."""
