"""Output as tables: one file for each section of the program."""

import glob
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from precontour.conversion.part import Cores, Job
from precontour.core.arrays import Floats
from precontour.core.checking.verdict import Verdict
from precontour.core.checking.verification import Scrutiny, table_resolution, verify_file
from precontour.core.contour import Contour
from precontour.core.errors import NoResultError
from precontour.core.machine import Machine
from precontour.core.planning.command import table_rows
from precontour.core.planning.limits import Limits, table_limits
from precontour.core.planning.plan import Plan
from precontour.core.reference import Rows
from precontour.gcode_io.gcode.program import Section
from precontour.gcode_io.tables.format import TableContext, TableFormat
from precontour.gcode_io.tables.registry import table_format
from precontour.gcode_io.text import encode

_SHOWN_STEPS = 6
_CUBIC_JERK = 0.955  # cubics between the rows overshoot a step in jerk


@dataclass(frozen=True, eq=False)
class TablePart:
    path: Path
    programmed: Contour
    contour: Contour
    machine: Machine
    format_name: str  # the name and not the format, which need not survive pickling
    box: Floats | None = None  # (2, axes) that the command must stay inside

    @property
    def limits(self) -> Limits:
        limits = replace(table_limits(self.machine, self.contour.axes), box=self.box)
        cubic = table_format(self.format_name).interpolation == "cubic"
        return replace(limits, jerk=limits.jerk * _CUBIC_JERK) if cubic else limits

    def write(self, plan: Plan) -> None:
        form = table_format(self.format_name)
        with self.path.open("wb") as file:
            form.write(file, table_rows(plan, self.machine, form.interpolation))

    def check(self, fresh: bool, sample_every: float | None) -> Verdict:
        """Read the file back and verify it. `fresh`: it was just planned."""
        if not fresh and self.is_learned():
            from precontour.calibration.learned_table import check_learned

            form = table_format(self.format_name)
            if verdict := check_learned(self.path, form, self.contour, self.machine, sample_every):
                return verdict
        resolution = table_resolution(self.machine, self.contour.axes)
        scrutiny = Scrutiny(resolution, dwells=True, sample_every=sample_every)
        return verify_file(self.contour, self.command, self.machine, scrutiny)[0]

    def is_learned(self) -> bool:
        if not any(self.path.parent.glob("*.target")):
            return False  # without importing the calibration, which is slow
        from precontour.calibration.learned_table import is_learned

        return is_learned(self.path, table_format(self.format_name), self.contour, self.machine)

    def command(self) -> Iterator[Rows]:
        axes, period, form = self.contour.axes, self.machine.period, table_format(self.format_name)
        start = self.contour.points[0] - [self.machine.axes[axis].standing_error for axis in axes]
        remedy = "Check that it was made from this program, for this machine"
        rows = None
        for rows in form.read(self.path, TableContext(axes, period, start)):
            if rows.axes != axes:
                cause = f"the table has the axes {rows.axes} where the program needs {axes}"
                raise NoResultError(cause, remedy, self.path, 1)
            parts = round(period / rows.step) if form.interpolation == "cubic" else 1
            if not np.isclose(rows.step * parts, period, rtol=1e-4, atol=0):
                cause = f"the table's rows are not the machine's period of {period:g} s apart"
                raise NoResultError(cause, remedy, self.path, 2)
            yield rows
        if rows is None:
            raise NoResultError("the table has no rows", remedy, self.path)


class TableWriter:
    def __init__(self, cores: Cores, sample_every: float | None) -> None:
        self._cores, self._sample_every = cores, sample_every

    def __call__(self, parts: Sequence[TablePart], plans: Sequence[Plan]) -> list[Verdict]:
        write = partial(_written, sample_every=self._sample_every)
        return list(self._cores.checking(write, zip(parts, plans, strict=True)))


def _written(task: tuple[TablePart, Plan], sample_every: float | None) -> Verdict:
    part, plan = task
    part.write(plan)
    return part.check(True, sample_every)


def sections_of(job: Job, form: TableFormat) -> list[Section]:
    sections = job.program.sections(form.carries_power)
    if not sections:
        raise job.program.nothing_to_optimize()
    return [replace(section, contour=job.on_machine(section.contour)) for section in sections]


def table_parts(
    job: Job, form: TableFormat, sections: Sequence[Section], paths: Sequence[Path]
) -> list[TablePart]:
    return [
        TablePart(path, s.contour, job.contour(s.contour), job.machine, form.name, job.box_for(s))
        for s, path in zip(sections, paths, strict=True)
    ]


def try_format(form: TableFormat, part: TablePart) -> None:
    """A format that cannot state this period says so now, and not after the solving."""
    contour = part.contour
    still = Rows(contour.axes, part.machine.period, 0, contour.points[[0, 0, 0]])
    form.write(io.BytesIO(), [replace(still, line=contour.line[[0, 0, 0]], power=np.zeros(3))])


def table_names(output: Path, count: int) -> list[Path]:
    if count == 1:
        return [output]
    digits = max(3, len(str(count)))
    return [output.with_suffix(f".{n:0{digits}}{output.suffix}") for n in range(1, count + 1)]


def learned_warnings(form: TableFormat, parts: Sequence[TablePart]) -> list[str]:
    if not any(part.is_learned() for part in parts):
        return []
    from precontour.calibration.learned_table import LEARNED

    return [LEARNED]


def stale_tables(output: Path, current: Sequence[Path]) -> list[str]:
    """A warning about tables of an earlier run that could be taken for part of this one."""
    pattern = f"{glob.escape(output.stem)}.[0-9][0-9][0-9]*{glob.escape(output.suffix)}"
    found = {path for path in (output, *output.parent.glob(pattern)) if path.is_file()}
    stale = sorted(path.name for path in found - set(current))
    shown = ", ".join(stale[:3]) + (f" and {len(stale) - 3} more" if len(stale) > 3 else "")
    return [f"not part of this result, so do not run with it: {shown}"] if stale else []


def stale_run_list(output: Path) -> Path | None:
    """The list of an earlier run, in which this one table was several."""
    listing = output.with_suffix(".steps.txt")
    first = re.escape(output.stem) + r"\.0+1" + re.escape(output.suffix)
    with suppress(OSError):
        text = listing.read_bytes() if listing.is_file() else b""
        if text.startswith(b"How to run ") and re.search(encode(f"\nRUN +{first}\\s"), text):
            return listing
    return None


def single_table_notes(section: Section) -> list[str]:
    """What the run list would say, for a result that has none."""
    contour = section.contour
    start = " ".join(
        f"{a.upper()}{v:.4f}" for a, v in zip(contour.axes, contour.points[0], strict=True)
    )
    notes = [f"The table starts with the tool at rest at {start} (mm)."]
    notes += filter(None, [section.note])
    for when, steps in (("Before", section.before), ("After", section.after)):
        texts = [f"line {step.first_line} ({step.reason})" for step in steps]
        more = f" and {len(texts) - _SHOWN_STEPS} more" if len(texts) > _SHOWN_STEPS else ""
        notes += [f"{when} it, run {', '.join(texts[:_SHOWN_STEPS])}{more}."] if texts else []
    return notes
