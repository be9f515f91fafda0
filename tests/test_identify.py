from dataclasses import asdict

import numpy as np
import pytest
from log_support import STAGE, in_steps, linear_response, machine_file, write_log

from precontour.calibration.identification import identify
from precontour.core.calibration.excitation import excitation
from precontour.core.calibration.identification.pieces import MOST_SAMPLES, pieces_of
from precontour.core.calibration.measurements import Recording
from precontour.core.errors import InputError, NoResultError
from precontour.core.machine import Loop
from precontour.core.machine.dynamics import respond
from precontour.gcode_io.logs.options import LogOptions
from precontour.gcode_io.machine_file.reader import read_machine

STEP = 0.001
PD = Loop(10000, 140)
CASCADE = Loop(11000, 160, kv=-160, delay=0.002)
COMMAND = excitation(STAGE.axes["x"], 5, STEP)
SHORT = COMMAND[6300:8700]
TIME = np.arange(3000) * STEP


def fitted(folder, *logs, **keywords):
    identify(logs, machine_file(folder), folder / "new.toml", **keywords)
    return read_machine(folder / "new.toml")


def log_of(folder, command, position, **keywords):
    return write_log(folder / "log.csv", x=(command, position), **keywords)


def assert_recovered(found, true):
    """The same terms and no others, each within 3%."""
    assert asdict(found) == pytest.approx(asdict(true), rel=0.03)


@pytest.mark.parametrize("loop", [PD, CASCADE])
def test_encoder_steps_do_not_bias_the_gains(tmp_path, loop):
    position = in_steps(linear_response(loop, COMMAND, STEP), 0.003)
    machine = fitted(tmp_path, log_of(tmp_path, COMMAND, position))
    assert_recovered(machine.axes["x"].loop, loop)
    assert 0.0015 < machine.margin < 0.0025  # half a step, and the reserve


@pytest.mark.parametrize(
    "loop",
    [
        Loop(10000, 140, ki=1e5, kv=-30, ka=0.5, delay=0.0025, friction=100),
        Loop(16000, 100, kv=-100, friction=240, offset=-40),
    ],
)
def test_the_test_motion_fixes_every_term(tmp_path, loop):
    log = log_of(tmp_path, COMMAND + 2000, respond(loop, COMMAND + 2000, STEP))
    assert_recovered(fitted(tmp_path, log).axes["x"].loop, loop)


def test_several_logs_with_gaps_glitches_and_moving_starts(tmp_path):
    position = linear_response(CASCADE, COMMAND, STEP)
    position[1500] += 3
    kept = np.r_[700:1900, 2300:3000]
    first = log_of(tmp_path, COMMAND[kept], position[kept], time=kept * STEP)
    second = write_log(tmp_path / "slow.csv", 0.002, x=(COMMAND[3500::2], position[3500::2]))
    assert_recovered(fitted(tmp_path, first, second).axes["x"].loop, CASCADE)


def test_an_hour_long_log_is_cut_down_to_its_liveliest_part():
    command = np.r_[np.zeros(10**6), np.linspace(0, 50, 10**6), 50 + COMMAND, np.full(10**6, 50)]
    pieces = pieces_of([Recording("x", STEP, command[:, None], command[:, None])], "x")
    assert sum(len(piece.command) for piece in pieces) <= MOST_SAMPLES
    effort = sum(np.sum(np.diff(piece.command, 2) ** 2) for piece in pieces)
    assert effort == pytest.approx(np.sum(np.diff(COMMAND, 2) ** 2), rel=0.02)


def test_an_axis_that_follows_within_its_encoder_steps_gets_no_gains(tmp_path):
    log = log_of(tmp_path, SHORT, in_steps(SHORT, 0.001))
    identify([log], machine_file(tmp_path, settings="kp = 1e4\nkd = 140"), tmp_path / "new.toml")
    assert read_machine(tmp_path / "new.toml").axes["x"].loop is None


def test_the_rest_of_the_file_is_kept_and_the_fit_is_drawn(tmp_path):
    settings = "# tuned in May\nkp = 5000  # a guess\nkd = 90\nki = 3\nka = 0.2  # FF2"
    machine = machine_file(tmp_path, "xyz", settings, top="margin = 0.004\n# Größe")
    text = machine.read_text().replace("\n", "\r\n") + "[controller]\r\nkind = 'grbl'\r\n"
    machine.write_bytes(text.encode("cp1252"))
    position, idle = linear_response(PD, SHORT, STEP), np.zeros(len(SHORT))
    log = write_log(tmp_path / "log.csv", x=(SHORT, position), y=(idle, idle))
    warnings = []
    result = identify(
        [log], machine, tmp_path / "new.toml", plot=tmp_path / "fit.png", warn=warnings.append
    )
    loop = result.machine.axes["x"].loop
    added = 'varies = { mass = 0.03 }\r\nmeasured = ["gains"]\r\n'
    expected = text.replace("5000", repr(loop.kp), 1).replace("kd = 90", f"kd = {loop.kd!r}", 1)
    expected = expected.replace("ki = 3\r\n", "", 1).replace("ka = 0.2", "ka = 0.0", 1)
    expected = expected.replace("# FF2\r\n", f"# FF2\r\n{added}", 1)
    assert (tmp_path / "new.toml").read_bytes() == expected.encode("cp1252")
    assert "axis y does not move" in warnings[0]
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    figures = result.as_dict()["axes"]["x"]
    assert figures["paper"]["rms_error_mm"] > 10 * figures["rms_error_mm"]


def test_the_papers_fit_is_exact_on_the_papers_own_law(tmp_path):
    """u(k + 1) = kp e(k) + kd e'(k), with the speed error taken across k."""
    command, position = SHORT * 0.2, np.zeros(len(SHORT))
    for k in range(1, len(command) - 2):
        error = command[k - 1 : k + 2] - position[k - 1 : k + 2]
        push = PD.kp * error[1] + PD.kd * (error[2] - error[0]) / (2 * STEP)
        position[k + 2] = 2 * position[k + 1] - position[k] + push * STEP**2
    machine = fitted(tmp_path, log_of(tmp_path, command, position), method="paper")
    assert_recovered(machine.axes["x"].loop, PD)


def _follows(command, loop=CASCADE):
    return command, in_steps(linear_response(loop, command, STEP), 0.003)


REFUSED = {
    "circle": (np.array(_follows(10 * np.sin(10 * TIME)))[:, 1000:], "steady circle"),
    "circle from rest": (_follows(10 * np.cos(10 * TIME)), "steady circle"),
    "steady speed": (_follows(20 * TIME), "steady speed"),
    "gentle": (_follows(TIME**3 * (10 - 5 * TIME + 2 / 3 * TIME**2) / 3), "too gentle"),
    "idle": ((0 * TIME, 0 * TIME), "does not move"),
    "looped back": ((SHORT, SHORT), "copy of its command"),
    "drive off": ((SHORT, 0 * SHORT), "does not follow"),
    "reversed": ((SHORT, -SHORT), "runs against"),
    "swapped": (_follows(SHORT)[::-1], "swapped"),
    "unstable": (_follows(SHORT, Loop(10000, -3)), "stable"),
    "other coordinates": ((SHORT, _follows(SHORT)[1] + 5), "same coordinates"),
    "coarse encoder": ((SHORT, in_steps(_follows(SHORT)[1], 0.05)), "Raise `tolerance`"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_log_that_cannot_fix_the_model_is_refused(tmp_path, case):
    signals, message = REFUSED[case]
    with pytest.raises(NoResultError, match=message):
        fitted(tmp_path, log_of(tmp_path, *signals), plot=tmp_path / "fit.png")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "machine.toml"]


def test_the_given_machine_file_is_never_replaced(tmp_path):
    machine = machine_file(tmp_path)
    with pytest.raises(InputError, match="overwrite an input"):
        identify([log_of(tmp_path, *_follows(SHORT))], machine, machine)


def _unseen_errors(loop, command, position, step):
    """In µm, but for the first 0.1 s: these records start under way."""
    return 1e3 * (position - respond(loop, command, step))[round(0.1 / step) :]


def test_emps_predicts_its_second_half(tmp_path, shared):
    lines = (shared / "logs/emps.csv").read_text().splitlines(True)
    half = len(lines) // 2
    (tmp_path / "half.csv").write_text("".join(lines[:half]))
    machine = fitted(tmp_path, tmp_path / "half.csv", options=LogOptions(axis="x"))
    _, command, position = np.loadtxt(lines[half:], delimiter=",").T
    errors = _unseen_errors(machine.axes["x"].loop, command, position, 0.001)
    assert np.sqrt(np.mean(errors**2)) < 1.65
    assert 1 < 1e3 * machine.margin / np.abs(errors).max() < 3


@pytest.mark.parametrize("axes", ["xy", "x", "y"])
def test_sinumerik_record_a_predicts_record_b_within_its_margin(tmp_path, shared, axes):
    machine = fitted(tmp_path, shared / "logs/sinumerik_a.csv", options=LogOptions(axis=axes))
    unseen = np.genfromtxt(shared / "logs/sinumerik_b.csv", delimiter=",", names=True)
    errors = []
    for axis in axes:
        signals = unseen[f"{axis}_cmd_mm"], unseen[f"{axis}_pos_mm"]
        errors.append(_unseen_errors(machine.axes[axis].loop, *signals, 0.002))
        assert np.sqrt(np.mean(errors[-1] ** 2)) < {"x": 0.85, "y": 1.15}[axis]
    assert 1 < 1e3 * machine.margin / np.linalg.norm(errors, axis=0).max() < 3
