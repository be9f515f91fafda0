"""The ways that controllers keep their settings: an INI file, a `$$` listing, and FluidNC's."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from precontour.core.errors import InputError
from precontour.gcode_io.digits import NUMBER
from precontour.gcode_io.machine_file.keys import Number
from precontour.gcode_io.text import printable, read_text

MAX_BYTES = 5_000_000
MAX_INCLUDES = 100
_DEEPEST = 8

_SECTION = re.compile(r"\s*\[(\w+)\]")
_INCLUDE = re.compile(r"#INCLUDE\s+(\S.*)")
_ASSIGNMENT = re.compile(r"\s*(\w+)\s*=(.*)")
_NESTED = re.compile(r"(\s*)(\w+)\s*:(.*)")
# Senders put a prompt or a time before a setting, and a description after it.
_LISTED = re.compile(r"[^;#$]*(\$[0-9]+)\s*=\s*([^\s(;\"]*)")


@dataclass(frozen=True)
class Setting:
    name: str  # "[AXIS_X]MAX_VELOCITY" or "$110", or "axes/x/steps_per_mm"
    text: str
    file: Path
    line: int

    @property
    def word(self) -> str:
        """The value without the comment that may follow it."""
        return re.split(r"[#;]", self.text)[0].strip().strip("\"'")

    def number(self, allowed: Number, scale: float = 1.0) -> float:
        """The value times `scale`, which brings it to the unit of `allowed`."""
        if not NUMBER.fullmatch(self.word):
            raise self.error("is not a number", "Write it with a decimal point and no unit")
        value = float(self.word) * scale
        if not allowed.low <= value <= allowed.high:
            limits = f"{allowed.low:g} to {allowed.high:g} {allowed.unit}".rstrip()
            raise self.error(f"is outside {limits}", "Correct it in a copy of the file")
        return value

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.name} = {self.text!r:.40} {cause}", remedy, self.file, self.line)


@dataclass
class Settings:
    file: Path
    values: dict[str, Setting] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def stated(self, *names: str) -> list[Setting]:
        """Those of these settings that the file has, in this order."""
        return [self.values[name] for name in names if name in self.values]

    def number(self, name: str, allowed: Number) -> float | None:
        return self.values[name].number(allowed) if name in self.values else None

    def word(self, name: str) -> str:
        return self.values[name].word if name in self.values else ""


def read_lines(path: Path) -> list[str]:
    return [printable(line) for line in read_text(path, MAX_BYTES).lines]


def parse_listing(lines: list[str], path: Path) -> Settings:
    """In a console's log, the last value of a setting is the one in force."""
    settings = Settings(path)
    for number, line in enumerate(lines, 1):
        if match := _LISTED.match(line):
            settings.values[match[1]] = Setting(match[1], match[2], path, number)
    return settings


def parse_yaml(lines: list[str], path: Path) -> Settings:
    """FluidNC's is not quite YAML: keys ignore case and may repeat, and values take no quotes."""
    settings = Settings(path)
    within: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if match := _NESTED.match(line):
            depth = len(match[1])
            within = [*(each for each in within if each[0] < depth), (depth, match[2].lower())]
            name = "/".join(key for _, key in within[:_DEEPEST])
            settings.values[name] = Setting(name, match[3].strip(), path, number)
    return settings


def parse_ini(lines: list[str], path: Path) -> Settings:
    """As in LinuxCNC, #INCLUDE is followed and the first of repeated keys holds."""
    settings, section = Settings(path), ""
    for file, number, line in _with_includes(lines, path, settings, []):
        if header := _SECTION.match(line):
            section = header[1].upper()
        elif section and (match := _ASSIGNMENT.match(line)):
            name = f"[{section}]{match[1].upper()}"
            settings.values.setdefault(name, Setting(name, match[2].strip(), file, number))
    return settings


def _with_includes(
    lines: list[str], path: Path, settings: Settings, included: list[Path]
) -> Iterator[tuple[Path, int, str]]:
    for number, line in enumerate(lines, 1):
        if not (include := _INCLUDE.match(line)):
            yield path, number, line
            continue
        other = path.parent / os.path.expanduser(include[1].strip())  # noqa: PTH111 (never raises)
        if len(included) == MAX_INCLUDES:
            cause = f"more than {MAX_INCLUDES} files are included"
            raise InputError(cause, "Check that no file includes itself", path, number)
        if not os.path.isfile(other):  # noqa: PTH113 (never raises)
            settings.warnings.append(
                f"The included file {other.name} is missing, and was not read."
            )
        elif other.stat().st_size:
            included.append(other)
            yield from _with_includes(read_lines(other), other, settings, included)
