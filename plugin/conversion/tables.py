"""Output as tables: one file for each section of the program."""

import glob
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import call
from pathlib import Path

import numpy as np

from precontour.conversion import controller
from precontour.conversion.job import Job
from precontour.core.arrays import Floats
from precontour.core.checking.verdict import Verdict
from precontour.core.checking.verification import (
    Scrutiny,
    early_error,
    table_resolution,
    verify_file,
)
from precontour.core.contour import Contour
from precontour.core.controller.baseline import conventional_verdict
from precontour.core.controller.planners import Moves
from precontour.core.controller.playing import Excerpt
from precontour.core.convert.loop import Order
from precontour.core.errors import NoResultError
from precontour.core.machine import Machine
from precontour.core.machine.flexure import crossed_gap
from precontour.core.planning.command import table_rows
from precontour.core.planning.limits import Limits, table_limits
from precontour.core.planning.plan import Plan
from precontour.core.reference import Rows
from precontour.gcode_io.gcode.program import Section
from precontour.gcode_io.tables.format import TableContext, TableFormat
from precontour.gcode_io.tables.registry import table_format
from precontour.gcode_io.text import encode
from precontour.workers import Workers

_SHOWN_STEPS = 6
# For a table that is not to be held against the machine file's loops: its verdict, and why.
OtherCheck = Callable[[Path, TableFormat, Contour, Machine], tuple[Verdict, str] | None]
_CUBIC_JERK = 0.955  # cubics between the rows overshoot a step in jerk


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    programmed: Contour
    contour: Contour
    machine: Machine
    format_name: str  # the name and not the format, which need not survive pickling
    box: Floats | None = None  # (2, axes) that the command must stay inside
    spins: bool = False  # its power is a spindle's

    @property
    def limits(self) -> Limits:
        limits = replace(table_limits(self.machine, self.contour.axes), box=self.box, takes_up=True)
        cubic = table_format(self.format_name).interpolation == "cubic"
        return replace(limits, jerk=limits.jerk * _CUBIC_JERK) if cubic else limits

    def written(self, plan: Plan, sample_every: float | None) -> Verdict:
        form = table_format(self.format_name)
        with self.path.open("wb") as file:
            form.write(file, table_rows(plan, self.machine, form.interpolation, self.spins))
        return self.verdict(sample_every)

    def verdict(self, sample_every: float | None = None) -> Verdict:
        resolution = table_resolution(self.machine, self.contour.axes)
        loose = any(crossed_gap(axis, self.machine.band) for axis in self.machine.axes.values())
        scrutiny = Scrutiny(resolution, dwells=True, sample_every=sample_every, takes_up=loose)
        return verify_file(self.contour, self.command, self.machine, scrutiny)

    def command(self) -> Iterator[Rows]:
        axes, period, form = self.contour.axes, self.machine.period, table_format(self.format_name)
        start = self.contour.points[0] - [self.machine.axes[axis].standing_error for axis in axes]
        remedy = "Check that it was made from this program, for this machine"
        delay = self.machine.controller.beam_delay * (self.contour.lit is not None)
        rows, late = None, np.full(round(delay / period), np.nan)
        for rows in form.read(self.path, TableContext(axes, period, start)):
            if rows.axes != axes:
                cause = f"the table has the axes {rows.axes} where the program needs {axes}"
                raise NoResultError(cause, remedy, self.path, 1)
            parts = round(period / rows.step) if form.interpolation == "cubic" else 1
            if not np.isclose(rows.step * parts, period, rtol=1e-4, atol=0):
                cause = f"the table's rows are not the machine's period of {period:g} s apart"
                raise NoResultError(cause, remedy, self.path, 2)
            if rows.power is not None and len(late):  # as the beam follows it
                power, late = np.split(np.append(late, rows.power), [len(rows.power)])
                rows = replace(rows, power=power)
            yield rows
        if rows is None:
            raise NoResultError("the table has no rows", remedy, self.path)


class Tables:
    """The target of a conversion to tables. Each is one passage, and one span."""

    def __init__(
        self,
        job: Job,
        form: TableFormat,
        sections: Sequence[Section],
        paths: Sequence[Path],
        workers: Workers,
    ) -> None:
        self.form, self._workers, programmed = form, workers, [each.contour for each in sections]
        spins = job.program.spans.spins
        self.tables = [
            Table(path, own, job.contour(own), job.machine, form.name, job.box_for(own), spins)
            for own, path in zip(programmed, paths, strict=True)
        ]
        self.passages = [table.contour for table in self.tables]
        self._every, self._verdicts = job.sample_span(self.passages), dict[int, Verdict]()

    def orders(self) -> list[Order]:
        return self._orders

    @cached_property
    def _orders(self) -> list[Order]:
        return [
            Order(index, slice(0, len(table.contour.feed)), table.contour, table.limits, index)
            for index, table in enumerate(self.tables)
        ]

    def write(self, orders: Sequence[Order], plans: Sequence[Plan]) -> None:
        indices = [order.passage for order in orders]
        tasks = [
            partial(self.tables[i].written, plan, self._every)
            for i, plan in zip(indices, plans, strict=True)
        ]
        self._verdicts.update(
            zip(indices, self._workers.mapper(0.6, 0.97)(call, tasks), strict=True)
        )

    def verdicts(self) -> list[Verdict]:
        return [self._verdicts[index] for index in range(len(self.tables))]

    def reconsider(self, verdicts: Sequence[Verdict]) -> bool:
        return False

    def as_stored(self, other: OtherCheck | None) -> tuple[list[Verdict], list[str]]:
        """The verdicts on files that were written earlier, and warnings."""
        found = list(self._workers.mapper(0.03, 0.8)(partial(_stored, other=other), self.tables))
        return [verdict for verdict, _ in found], list({why for _, why in found if why})

    def baselines(self, job: Job) -> Iterator[Verdict]:
        """Idle cores start on them at once."""
        tasks = [
            partial(
                _baseline,
                replace(table.contour, feed=table.programmed.feed, lit=None),
                job.machine,
                self._every,
            )
            for table in self.tables
        ]
        return self._workers.mapper(0.97, 0.99, background=True)(call, tasks)

    def error_on(self, other: Machine, samples: int) -> tuple[float, bool]:
        """On another machine, of the table that is worst. And whether that was all."""
        table = self.tables[max(self._verdicts, key=lambda i: self._verdicts[i].max_error)]
        scrutiny = Scrutiny(table_resolution(other, table.contour.axes), limits=False)
        error, whole = early_error(table.contour, table.command(), other, scrutiny, samples)
        return error, whole and len(self.tables) == 1


def _stored(table: Table, other: OtherCheck | None) -> tuple[Verdict, str]:
    form = table_format(table.format_name)
    return (other and other(table.path, form, table.contour, table.machine)) or (
        table.verdict(),
        "",
    )


def _baseline(contour: Contour, machine: Machine, sample_every: float | None) -> Verdict:
    """The program's own moves, under its controller's planner where that has a model."""
    if machine.controller.kind in controller.MODELLED:
        rules = controller.rules_for(machine, contour.axes, False, rewritten=False)
        moves = Moves.programmed(contour, rounding=np.full(len(contour.feed), machine.tolerance))
        verdict = Excerpt(contour, len(contour.feed), moves, rules).verdict(False, sample_every)
        dwell = contour.stops.get(len(contour.feed), 0.0)
        return replace(verdict, duration=verdict.duration + dwell)
    return conventional_verdict(contour, machine, sample_every)


def sections_of(job: Job, form: TableFormat) -> list[Section]:
    sections = job.program.sections(form.carries_power)
    if not sections:
        raise job.program.nothing_to_optimize()
    return [replace(section, contour=job.on_machine(section.contour)) for section in sections]


def try_format(form: TableFormat, part: Table) -> None:
    """A format that cannot state this period says so now, and not after the solving."""
    contour = part.contour
    still = Rows(contour.axes, part.machine.period, 0, contour.points[[0, 0, 0]])
    form.write(io.BytesIO(), [replace(still, line=contour.line[[0, 0, 0]], power=np.zeros(3))])


def table_names(output: Path, count: int) -> list[Path]:
    if count == 1:
        return [output]
    digits = max(3, len(str(count)))
    return [output.with_suffix(f".{n:0{digits}}{output.suffix}") for n in range(1, count + 1)]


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
