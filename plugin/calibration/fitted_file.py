"""Write a fitted machine as a copy of the file that it started from."""

from dataclasses import replace
from pathlib import Path

from precontour.core.errors import NoResultError
from precontour.core.machine import Machine
from precontour.gcode_io.machine_file.reader import MAX_BYTES, read_machine
from precontour.gcode_io.machine_file.update import with_axes
from precontour.gcode_io.text import StrPath, read_text


def write_fitted(draft: Path, original: StrPath, fitted: Machine) -> None:
    stated = read_machine(original).axes
    changed = {name: axis for name, axis in fitted.axes.items() if axis != stated[name]}
    draft.write_bytes(with_axes(read_text(original, MAX_BYTES), changed, fitted))
    if replace(read_machine(draft), name=fitted.name) != fitted:
        remedy = "Give each axis a plain [axis.x] table, and try again"
        raise NoResultError("the new file does not read back as meant", remedy, original)
