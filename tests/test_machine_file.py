import random
from pathlib import Path

import pytest

from precontour.core.errors import InputError
from precontour.core.machine import Axis, Controller, Loop, Machine
from precontour.gcode_io.machine_file.caveats import guess_warnings
from precontour.gcode_io.machine_file.keys import KEYS
from precontour.gcode_io.machine_file.reader import (
    demonstration_machine,
    parse_machine,
    read_machine,
)

ROOT = Path(__file__).parents[1]
TEXT = """\
version = 1
name = "Fräse"  # 20 µm
period = 0.0005
tolerance = 0.02
margin = 0.002
default_units = "inch"

[axis.x]
max_velocity = 100
max_acceleration = 2000
max_jerk = 1e5
max_following_error = 1.5
kp = 10000
kd = 140
ki = 5000
kv = -140
ka = 0.5
delay = 0.001
friction = 30
offset = -4

[axis.y]
max_velocity = 90
max_acceleration = 1000

[controller]
kind = "grbl"
max_acceleration = 3000
laser = true
"""
MACHINE = Machine(
    "Fräse",
    0.0005,
    0.02,
    {
        "x": Axis(100, 2000, 1e5, 1.5, Loop(10000, 140, 5000, -140, 0.5, 0.001, 30, -4)),
        "y": Axis(90, 1000),
    },
    0.002,
    "inch",
    Controller("grbl", 3000, True),
)


def test_the_demonstration_machine_is_the_bundled_stage():
    assert demonstration_machine() == read_machine(ROOT / "examples/machines/pd-stage.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_key_however_the_file_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "m.toml"
    path.write_bytes((TEXT.replace("\n", newline) + "\x1a").encode(encoding))
    assert read_machine(path) == MACHINE


def test_defaults_and_inline_tables():
    lines = ["period = 1e-3", "tolerance = 1", "axis.x = {max_velocity = 1, max_acceleration = 2}"]
    assert parse_machine(lines, "lathe.toml") == Machine("lathe", 1e-3, 1, {"x": Axis(1, 2)})


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("version = 1", "version = 2\nnew_key = 1", 1, "Upgrade"),
        ("version = 1", "version = true", 1, "version = 1"),
        ("period = 0.0005", "period = 1", 3, "to 0.1 s"),
        ("period = 0.0005", "period = 0,0005", 3, "decimal point"),
        ("period = 0.0005", "period = .0005", 3, "both sides"),
        ("period = 0.0005", "", None, "period is missing"),
        ("tolerance = 0.02", 'tolerance = "20um"', 4, "no quotes"),
        ("tolerance = 0.02", "tolerance = 20um", 4, "number alone"),
        ("tolerance = 0.02", "tolerence = 0.02", 4, "nearest known key is tolerance"),
        ("margin = 0.002", "margin = 0.02", 5, "leaves nothing"),
        ('"inch"', '"inches"', 6, '"mm", "inch"'),
        ('"inch"', "“inch”", 6, "straight quotes"),
        ("max_jerk = 1e5", "max_jerk = inf", 11, "cannot be inf"),
        ("max_jerk = 1e5", "max_jerk = 0x" + "f" * 5000, 11, "that large"),
        ("kp = 10000", "kp = nan", 13, "cannot be nan"),
        ("kp = 10000", "kp = true", 13, "cannot be true"),
        ("kp = 10000", "kp = -10000", 13, "axis.x.kp"),
        ("kp = 10000", "Kp = 10000", 13, "nearest known key is kp"),
        ("kd = 140", "", 13, "kp but no kd"),
        ("kd = 140", "kd = 140\nkd = 150", 15, "once"),
        ("ki = 5000", "ki = 1400000", 15, "unstable"),
        ("[axis.y]", "[axis.Y]", 22, "nearest known key is y"),
        ("[axis.y]", "[axes.y]", 22, "nearest known key is axis"),
        ("[axis.y]", "[[axis.y]]", 22, "a table"),
        ("max_velocity = 90", "", 22, "axis.y.max_velocity is missing"),
        ("max_velocity = 90", "max_velocity = 0", 23, "mm/s"),
        ("max_velocity = 90", "max_velocity = 90\ndelay = 0.001", 24, "delay but no kp or kd"),
        ('"grbl"', '"marlin"', 27, '"grblhal"'),
        ("laser = true", "laser = 1", 29, "true or false"),
        ("laser = true", "margin = 0", 29, "belongs in the top"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_name_the_line_and_the_remedy(old, new, line, words):
    with pytest.raises(InputError) as error:
        parse_machine(TEXT.replace(old, new).splitlines(), "m.toml")
    assert (error.value.file, error.value.line) == ("m.toml", line)
    assert words in str(error.value)


def test_damaged_files_load_or_raise_our_own_error():
    chance = random.Random(0)
    pieces = ["[", "]", "{", "=", '"', "'''", "\n", ".", "-", "[1]", "{}", "1979-05-27", "#", "\\"]
    refused = 0
    for _ in range(1500):
        at = chance.randrange(len(TEXT))
        text = TEXT[:at] + chance.choice(pieces) + TEXT[at + chance.randrange(8) :]
        try:
            assert parse_machine(text.splitlines(), "m.toml").band > 0
        except InputError:
            refused += 1
    assert refused > 1000


def test_the_manual_lists_every_key():
    manual = (ROOT / "docs/machine-file.md").read_text(encoding="utf-8")
    axis = KEYS["axis"]["x"]
    keys = {*KEYS, *axis, *axis["modes"][0], *axis["varies"], *KEYS["controller"]}
    keys -= {"axis", "controller"}
    assert {key for key in keys if f"| `{key}` |" not in manual} == set()


GAINS, DEMO = "kp = 9000\nkd = 130", "kp = 10000\nkd = 140"
MODES = "modes = [{ frequency = 40, damping = 0.1 }]"


@pytest.mark.parametrize(
    ("x", "y", "used", "warned"),
    [
        (GAINS, DEMO, "xy", "Y was never measured: it still has the demonstration"),
        (GAINS, "", "xy", "Y was never measured: it has no gains"),
        ("", MODES, "xy", "X was never measured: it has no modes"),
        (GAINS, DEMO, "x", ""),
        (GAINS, 'measured = ["gains"]', "xy", ""),
        ("", "", "xy", ""),
    ],
)
def test_an_axis_that_was_never_measured_is_named(x, y, used, warned):
    limits = "max_velocity = 100\nmax_acceleration = 1000"
    text = f"period = 0.001\ntolerance = 0.02\n[axis.x]\n{limits}\n{x}\n[axis.y]\n{limits}\n{y}"
    warnings = guess_warnings(parse_machine(text.splitlines(), "m.toml"), used)
    assert [warning[: len(warned)] for warning in warnings] == [warned] * bool(warned)
