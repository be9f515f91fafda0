"""Logs of the load's position, with a gap between the motor and the load."""

import os

import numpy as np
import pytest
from hidden_machine import finely, motor_of, tool_of
from log_support import STAGE, in_steps, machine_file, write_log

import precontour
from precontour import LogOptions, NoResultError
from precontour.core.calibration.excitation import excitation
from precontour.core.machine import Axis, Loop, Mode
from precontour.gcode_io.logs.reader import read_log

COMMAND = excitation(STAGE.axes["x"], 5, 0.001)[5700:8200]
COMMAND = np.r_[np.zeros(200), COMMAND * np.minimum(np.arange(len(COMMAND)) / 300, 1)]


def load_of(gap, loop=None, modes=()):
    """It starts at one end of the gap, where its scale was set to zero."""
    carriage = [gap / 2]
    for motor in motor_of(Axis(1, 1, loop=loop), finely(np.r_[COMMAND, COMMAND[-1]]))[1:].tolist():
        carriage.append(min(max(carriage[-1], motor - gap / 2), motor + gap / 2))
    tool = tool_of(Axis(1, 1, modes=modes), np.array(carriage))[::10]
    return in_steps(tool[: len(COMMAND)] - gap / 2, 0.001)


def fitted(folder, *loads, **machine):
    logs = [write_log(folder / f"{i}.csv", x=(COMMAND, load)) for i, load in enumerate(loads)]
    return precontour.identify(logs, machine_file(folder, **machine), folder / "new.toml").machine


@pytest.mark.parametrize(
    ("loop", "modes"), [(None, (Mode(24, 0.07),)), (Loop(12000, 150, kv=-150), ())]
)
def test_the_gap_is_found_and_is_no_offset(tmp_path, loop, modes):
    machine = fitted(tmp_path, load_of(0.09, loop, modes))
    axis = machine.axes["x"]
    assert axis.backlash == pytest.approx(0.09, rel=0.02)
    assert (axis.varies.backlash, "backlash" in axis.measured) == (0.15, True)
    assert bool(axis.loop) == bool(loop)
    if loop:
        assert (axis.loop.kp, axis.loop.offset) == (pytest.approx(loop.kp, rel=0.03), 0)
    assert [m.frequency for m in axis.modes] == pytest.approx([m.frequency for m in modes], 0.01)
    assert machine.margin < 0.003


@pytest.mark.skipif(not os.environ.get("PRECONTOUR_THOROUGH"), reason="slow")
def test_the_set_covers_the_gaps_at_two_places(tmp_path):
    axis = fitted(tmp_path, load_of(0.06), load_of(0.1)).axes["x"]
    assert 0.05 < axis.backlash * (1 - axis.varies.backlash) < 0.06
    assert 0.1 < axis.backlash * (1 + axis.varies.backlash) < 0.11


def test_a_gap_is_not_compensated_twice(tmp_path):
    with pytest.raises(NoResultError, match="twice"):
        fitted(tmp_path, load_of(0.06), top="controller.compensates_backlash = true")


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("t_s,x_cmd_mm,x_pos_mm,x_load_mm", 3),
        ("Time [s],X setpoint (mm),X scale position (mm),X motor position (mm)", 2),
        ("t_s,x_cmd_mm,x_pos_mm,X load [%]", 2),
        ("t_s,x_cmd_mm,x_pos_mm,X tool offset [mm]", 2),
    ],
)
def test_the_load_is_read_where_a_log_has_the_motor_too(tmp_path, header, column):
    rows = np.c_[np.arange(99) / 1000, np.outer(np.arange(99), [1, 2, 3])]
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header, comments="")
    log = read_log(tmp_path / "log.csv", STAGE, LogOptions())
    assert log.recordings[0].position[:, 0] == pytest.approx(rows[:, column])
