import math
import re
from dataclasses import astuple

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import precontour
from precontour.commands.init import init
from precontour.core.machine import Controller
from precontour.gcode_io.machine_file.keys import KEYS
from precontour.gcode_io.machine_file.presets import PRESETS
from precontour.gcode_io.machine_file.reader import read_machine

GANTRY = """\
[EMC]
MACHINE = Joe's "big" C:\\router
[EMCMOT]
SERVO_PERIOD = 500000
[KINS]
KINEMATICS = trivkins coordinates=XYYZ kinstype=BOTH
[TRAJ]
COORDINATES = X Y Y Z
LINEAR_UNITS = inch
[AXIS_X]
MAX_VELOCITY = 4
MAX_VELOCITY = 9
MAX_ACCELERATION = 20  # in/s²
[JOINT_0]
MAX_VELOCITY = 1e99
FERROR = 0.05
MIN_FERROR = 0.01
[AXIS_Y]
MAX_VELOCITY = 4
MAX_ACCELERATION = 20
[JOINT_1]
MAX_VELOCITY = 5
[JOINT_2]
MAX_VELOCITY = 3
[AXIS_Z]
MAX_VELOCITY = 2
MAX_ACCELERATION = 20
[JOINT_3]
MAX_ACCELERATION = 10
"""
LISTING = """\
>>> $$
$32=1
$110=6000.000
$111 = 3000.000    (Y-axis maximum rate, mm/min)
$112=600.000 (z max rate, mm/min)
$120=500.000
$121=400.000
$122=50.000
ok
"""
FLUIDNC = """\
name: "Desk laser"
kinematics:
  CoreXY:
stepping:
  idle_ms: 25
Axes:
  x:
    steps_per_mm: 100
    max_rate_mm_per_min: 12000  # $110=1
    acceleration_mm_per_sec2: 1500
    max_travel_mm: 400
    homing:
      feed_mm_per_min: 100

  y:
    # steps_per_mm: 5
    motor0:
      max_rate_mm_per_min: 1
planner_blocks: 40
Laser:
  output_pin: gpio.32
"""
COREXY = {"kinematics": "corexy", "lookahead": 15}
GRBLHAL_COREXY = Controller("grblhal", laser=True, **COREXY)
CORNER = ["G21 G90 G0 X0 Y0", "G1 X30 F6000", "Y30", "M2"]


@pytest.fixture
def output(tmp_path):
    return tmp_path / "machine.toml"


@pytest.fixture
def run(output):
    app = typer.Typer()
    app.command()(init)

    def run(settings=None, *options, encoding="utf-8"):
        if settings is not None:
            source = output.with_name("settings.txt")
            source.write_text(settings, encoding=encoding)
            options = ("--from", str(source), *options)
        return CliRunner().invoke(app, ["-o", str(output), *options], catch_exceptions=False)

    return run


def limits(path):
    """Velocity, acceleration and following error of each axis."""
    axes = read_machine(path).axes
    return {name: (*astuple(a)[:2], a.max_following_error) for name, a in axes.items()}


def test_the_bare_template_loads_and_says_what_is_missing(run, output):
    result = run()
    assert result.exit_code == 0
    assert [axis.loop for axis in read_machine(output).axes.values()] == [None] * 3
    for text in (result.stderr, output.read_text(encoding="utf-8")):
        assert "are still missing" in text
        assert "placeholders" in text


def test_filling_in_the_commented_gains_gives_a_loop(run, output):
    run()
    text = output.read_text(encoding="utf-8")
    output.write_text(text.replace("# kp =", "kp = 900").replace("# kd =", "kd = 40"), "utf-8")
    assert read_machine(output).axes["z"].loop.kd == 40


def test_only_force_replaces_a_file_and_never_the_source(run, output):
    output.write_text(LISTING)
    refused = run()
    assert (refused.exit_code, "--force" in refused.stderr) == (2, True)
    assert run(None, "--force", "--from", str(output)).exit_code == 2
    assert output.read_text() == LISTING
    assert run(None, "--force").exit_code == 0
    assert read_machine(output).period == 0.001


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_an_inch_gantry_gets_the_tightest_limit_of_each_axis(run, output, encoding):
    assert "0.254 mm (MIN_FERROR)" in run(GANTRY, encoding=encoding).stderr
    assert limits(output) == {
        "x": (101.6, 508, 1.27),
        "y": (76.2, 508, math.inf),
        "z": (50.8, 254, math.inf),
    }
    machine = read_machine(output)
    assert (machine.name, machine.period) == ('Joe\'s "big" C:\\router', 0.0005)
    assert machine.controller.kind == "linuxcnc"


def test_joints_are_not_axes_under_other_kinematics(run, output):
    assert "corexykins" in run(GANTRY.replace("trivkins", "corexykins")).stderr
    assert limits(output)["y"] == (101.6, 508, math.inf)
    assert read_machine(output).controller.kinematics == "corexy"


def test_numbered_axes_includes_and_the_cap_on_path_speed(run, output):
    axis = "[AXIS_{}]\nMAX_VELOCITY = {}\nMAX_ACCELERATION = 500\nFERROR = 1\n"
    output.with_name("axes.inc").write_text(axis.format(0, 80) + axis.format(1, 30))
    result = run("[TRAJ]\nLINEAR_UNITS = mm\nMAX_VELOCITY = 50\n#INCLUDE axes.inc\n#INCLUDE gone")
    assert limits(output) == {"x": (50, 500, 1), "y": (30, 500, 1)}
    assert "along the path at 50 mm/s" in result.stderr
    assert "gone is missing" in result.stderr


def test_external_offsets_take_their_share(run, output):
    run(GANTRY.replace("[AXIS_Z]", "[AXIS_Z]\nOFFSET_AV_RATIO = 0.5"))
    assert limits(output)["z"][:2] == (25.4, 254)  # the joint's 10 in/s² stay whole


@pytest.mark.parametrize(
    ("more", "controller"),
    [
        ("", Controller("grbl", laser=True)),
        ("$32=0", Controller("grbl", laser=False)),
        ("GrblHAL 1.1f ['$' or '$HELP' for help]\n$32=2", Controller("grblhal", laser=False)),
        ("[VER:1.1h.20190825:]\n[OPT:VC,15,128]", Controller("grbl", laser=True, **COREXY)),
        ("[OPT:V,35,1024]\n$398=15\n[KINEMATICS:CoreXY v2]\n$160=0.000", GRBLHAL_COREXY),
        ("$62=0\n$63=3\n$64=0\n$65=0", Controller("grblhal", laser=True)),
        ("Grbl 3.7 [FluidNC v3.7.8 (wifi) '$' for help]", Controller("fluidnc", laser=True)),
    ],
)
def test_a_grbl_listing(run, output, more, controller):
    assert run(LISTING + more).exit_code == 0
    inf = math.inf
    assert limits(output) == {"x": (100, 500, inf), "y": (50, 400, inf), "z": (10, 50, inf)}
    assert read_machine(output).controller == controller


@pytest.mark.parametrize(("idle", "seconds"), [(25, 0.025), (0, 0), (255, math.inf)])
def test_grbls_steps_corners_and_idle_delay(run, output, idle, seconds):
    run(LISTING + f"$1={idle}\n$11=0.010\n$100=80.000\n$101=160.000\n$102=400.000")
    machine = read_machine(output)
    assert [axis.steps_per_mm for axis in machine.axes.values()] == [80, 160, 400]
    assert (machine.controller.idle_delay, machine.controller.junction_deviation) == (seconds, 0.01)


@pytest.mark.parametrize(
    ("settings", "ramp", "depth", "warned"),
    [
        ("", 100, None, ["RAMP_FREQ"]),
        ("ARC_BLEND_RAMP_FREQ = 1000\nARC_BLEND_OPTIMIZATION_DEPTH = 20", 1000, 20, []),
        ("ARC_BLEND_RAMP_FREQ = 20\nARC_BLEND_ENABLE = 0", 20, None, ["ENABLE", "RAMP_FREQ"]),
    ],
)
def test_linuxcncs_blending(run, output, settings, ramp, depth, warned):
    said = run(GANTRY.replace("[TRAJ]", f"[TRAJ]\n{settings}")).stderr
    controller = read_machine(output).controller
    assert (controller.ramp_frequency, controller.lookahead) == (ramp, depth)
    assert re.findall(r"ARC_BLEND_(\w+)", said) == warned


def test_fluidncs_configuration_and_its_defaults(run, output):
    assert run(FLUIDNC).exit_code == 0
    machine = read_machine(output)
    assert limits(output) == {"x": (200, 1500, math.inf), "y": (16.66666667, 25, math.inf)}
    assert [(a.steps_per_mm, a.max_travel) for a in machine.axes.values()] == [
        (100, 400),
        (80, None),
    ]
    assert machine.name == "Desk laser"
    assert machine.controller == Controller(
        "fluidnc", None, True, None, "corexy", 39, junction_deviation=0.01, idle_delay=0.025
    )
    assert "a laser and a spindle" in run(FLUIDNC + "PWM:\n  tool_num: 1", "--force").stderr
    assert read_machine(output).controller.laser is None


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (LISTING + "$398=35\n$161=0.12", "$160"),
        (LISTING + "$800=5000", "$800"),
        (GANTRY.replace("[TRAJ]", "[TRAJ]\nPLANNER_TYPE = 1"), "PLANNER_TYPE"),
        (GANTRY + "BACKLASH = 0.002", "BACKLASH"),
        (GANTRY + "COMP_FILE = z.comp", "COMP_FILE"),
    ],
    ids=lambda value: value[-12:],
)
def test_no_gcode_for_a_planner_that_has_no_model(run, output, tmp_path, settings, named):
    assert named in run(settings).stderr
    written = tmp_path / "out.nc"
    with pytest.raises(precontour.InputError, match=re.escape(named)):
        precontour.optimize(CORNER, written, output)
    written.write_text("\n".join(CORNER))
    with pytest.raises(precontour.InputError, match=re.escape(named)):
        precontour.verify(CORNER, written, output)


def test_backlash_is_never_compensated_twice(run, output):
    assert "[JOINT_3]BACKLASH is 0.0508 mm" in run(GANTRY + "BACKLASH = 0.002").stderr
    output.write_text(output.read_text("utf-8").replace("# backlash =", "backlash = 0.05"), "utf-8")
    with pytest.raises(precontour.InputError, match=r"twice.*BACKLASH"):
        read_machine(output)


@pytest.mark.parametrize(("steps", "tolerance"), [(80, 0.05), (40, 0.1), (160, 0.03), (800, 0.02)])
def test_the_tolerance_suits_the_steps(run, output, steps, tolerance):
    run(LISTING + f"$100=800\n$101={steps}")
    assert read_machine(output).tolerance == tolerance


def test_rapids_that_the_board_cannot_step(run):
    assert "4500 mm/min" in run(LISTING + "$100=400\n$101=400").stderr
    assert "may stall" not in run(LISTING + "$100=300", "--force").stderr


def test_a_table_leaves_the_reserve_and_the_original_does_not(run, output, tmp_path):
    assert "reserve of 10%" in run(LISTING).stdout
    result = precontour.optimize(CORNER, tmp_path / "out.csv", output)
    rows = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[::4, 1:3]
    peaks = np.abs(np.diff(rows, 2, axis=0)).max(axis=0) / 0.004**2
    assert (peaks / [500, 400] > 0.85).all() and (peaks / [500, 400] < 0.901).all()
    output.write_text(output.read_text("utf-8").replace("reserve = 0.1", ""), "utf-8")
    assert precontour.verify(CORNER, tmp_path / "out.csv", output).baseline == result.baseline


@pytest.mark.parametrize("preset", PRESETS)
def test_a_presets_values_are_marked_as_guesses(run, output, preset):
    assert preset in run(None, "--preset", preset).stderr
    assert read_machine(output).axes == PRESETS[preset].axes
    assert all("limits" in axis.guessed for axis in read_machine(output).axes.values())


def test_a_preset_keeps_the_controllers_limits_and_results_name_its_guesses(run, output, tmp_path):
    run(LISTING, "--preset", "belt-laser")
    assert limits(output)["y"][:2] == (50, 400)
    result = precontour.optimize(CORNER, tmp_path / "out.csv", output)
    assert "guesses for X (modes), Y (modes)" in result.warnings[0]
    assert "guesses" in result.notes[0]


def test_the_template_names_every_key(run, output):
    run()
    words = set(re.findall(r"\w+", output.read_text(encoding="utf-8")))
    assert {*KEYS, *KEYS["axis"]["x"], *KEYS["controller"]} - words == set()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("G1 X1 F100", "neither"),
        ("", "empty"),
        (FLUIDNC.replace("CoreXY", "WallPlotter"), "wallplotter"),
        (FLUIDNC.replace("1500", "1,5"), "line 10"),
        ("#INCLUDE settings.txt", "includes itself"),
        (LISTING.replace("$121=400.000", ""), "$121"),
        (LISTING.replace("6000.000", "6000,000"), "line 3"),
        (LISTING.replace("500.000", "0"), "line 6"),
        (GANTRY.replace("LINEAR_UNITS = inch", ""), "mm or in inches"),
        (GANTRY.replace("= inch", "= feet"), "line 9"),
        (GANTRY.replace("= 4", "= nan"), "line 11"),
        (GANTRY.replace("MAX_ACCELERATION = 20  #", "#"), "[AXIS_X] needs"),
    ],
    ids=lambda value: value[:16],
)
def test_unusable_settings_write_nothing(run, output, settings, words):
    result = run(settings)
    assert (result.exit_code, output.exists()) == (2, False)
    assert words in result.stderr
