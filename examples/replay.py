"""What the example scripts share: a shape, and what the model does with a reference for it.

This uses precontour's internal modules, which may change in any release.
"""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely
from matplotlib.axes import Axes
from shapely.plotting import plot_polygon

import precontour
from precontour.core.arrays import Floats
from precontour.core.checking.verdict import Samples, Verdict
from precontour.core.checking.verification import Scrutiny, table_resolution, verify
from precontour.core.contour import Contour
from precontour.core.machine import Machine
from precontour.core.reference import Rows
from precontour.gcode_io.gcode.reader import read_program

EXAMPLES = Path(__file__).resolve().parent
STAGE = precontour.load_machine(EXAMPLES / "machines" / "pd-stage.toml")
BAND, OURS, OTHER = "#bfe0c8", "#1259c3", "#cf3838"


def program_of(shape: str) -> Path:
    return EXAMPLES / "shapes" / f"{shape}.nc"


def contour_of(shape: str) -> Contour:
    return read_program(program_of(shape), None).cuts()[0].contour


def our_table(shape: str, machine: Machine) -> Floats:
    """The X and Y columns of the table that precontour writes."""
    with TemporaryDirectory() as folder:
        table = Path(folder) / "table.csv"
        precontour.optimize(program_of(shape), table, machine)
        return np.loadtxt(table, delimiter=",", skiprows=1, usecols=(1, 2))


def replay(
    contour: Contour, command: Floats | Iterable[Rows], machine: Machine
) -> tuple[Verdict, Samples]:
    """Run the model on a command that has a row for each period."""
    rows = [Rows("xy", machine.period, 0, command)] if isinstance(command, np.ndarray) else command
    resolution = table_resolution(machine, contour.axes)
    scrutiny = Scrutiny(resolution, limits=False, sample_every=machine.period / 2)
    verdict = verify(contour, rows, machine, scrutiny)
    assert verdict.samples is not None
    return verdict, verdict.samples


def draw_band(axes: Axes, contour: Contour, half_width: float, label: str) -> None:
    band = shapely.LineString(contour.points).buffer(half_width)
    plot_polygon(band, axes, add_points=False, facecolor=BAND, linewidth=0)
    axes.plot([], [], color=BAND, linewidth=7, label=label)
    axes.set(aspect="equal", xlabel="X (mm)", ylabel="Y (mm)")
