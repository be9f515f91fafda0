"""The card, burnt by a second model of grbl and of the mechanics, and read as a ruler would."""

import importlib
import random
import re
import tomllib

import numpy as np
import pytest
from scipy.signal import find_peaks
from typer.testing import CliRunner

import precontour
from precontour.cli import app
from precontour.gcode_io.gcode.reader import read_program

SETTINGS = {1: 255, 11: 0.01, 32: 1, 100: 80, 101: 80, 110: 18000, 111: 18000, 120: 3000, 121: 3000}
VISIBLE = 0.025  # mm that a crest must stand out


def run(*words, **more):
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False, **more)


def started(folder, changes=()):
    listing, machine = folder / "grbl.txt", folder / "laser.toml"
    listing.write_text("".join(f"${k}={v}\n" for k, v in (SETTINGS | dict(changes)).items()))
    run("init", "--from", listing, "--preset", "belt-laser", "-o", machine, "--force")
    return machine


def hidden_machine(seed, folder):
    """Its owner's machine file, and the truth."""
    rng = random.Random(seed)
    steps, acceleration = rng.choice([80, 100, 160]), rng.choice([1500, 2500, 5000])
    machine = started(folder, {100: steps, 101: steps, 120: acceleration, 121: acceleration})
    true = tomllib.loads(machine.read_text(encoding="utf-8"))
    for axis in true["axis"].values():
        del axis["varies"]
        axis["modes"] = [{"frequency": rng.uniform(22, 62), "damping": rng.uniform(0.05, 0.1)}]
        axis["backlash"] = seed % 2 * rng.uniform(0.05, 0.25)
    true["controller"]["beam_delay"] = seed % 2 * rng.randrange(2, 10) * 2e-4
    return machine, true


def burnt(judge, text, true):
    """Each unbroken mark, as points."""
    command, lit, _ = judge.play(text, true)
    axes = enumerate(true["axis"].values())
    tool = np.column_stack([next(judge.responses(command[:, i], a, (0,))) for i, a in axes])
    late = round(true["controller"]["beam_delay"] / judge.STEP)
    edges = np.flatnonzero(np.diff(lit, prepend=False, append=False)) + late
    return [tool[start : end + 1] for start, end in edges.reshape(-1, 2)]


def readings(marks):
    """What the page asks for, from the marks alone."""
    rows = [index for index, mark in enumerate(marks) if np.ptp(mark, axis=0).max() > 30]
    found = {}
    for name, across in (("x", 0), ("y", 1)):
        seen = []
        for row in (row for row in rows if np.ptp(marks[row][:, across]) < 5):
            along, side = marks[row][:, 1 - across], marks[row][:, across]
            tail = along > marks[row + 1][-1, 1 - across]
            crests, _ = find_peaks(side[tail] - side[-1], height=VISIBLE, prominence=VISIBLE)
            seen.append((len(crests), np.ptp(side[tail]), along[tail][crests]))
        crests = max(seen, key=lambda row: row[:2])[2]
        if len(crests) > 1:
            found[f"ripples-{name}"] = f"{len(crests) - 1},{round(2 * np.ptp(crests)) / 2}"
    short = [mark for n, mark in enumerate(marks) if n not in rows and n - 1 not in rows]
    for index, (name, along) in enumerate((("vernier-x", 0), ("beam", 0), ("vernier-y", 1))):
        marks = short[42 * index : 42 * index + 42]
        places = np.array([m[[0, -1] if name == "beam" else [-1], along].mean() for m in marks])
        found[name] = np.abs(places[:21] - places[:20:-1]).argmin()
    return found


def flags(found):
    return [word for name, value in found.items() for word in (f"--{name}", value)]


@pytest.fixture
def judge(shared, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.syspath_prepend(shared / "tools")
    return importlib.import_module("job_judge")


@pytest.mark.parametrize("seed", range(4))
def test_a_rulers_readings_give_a_set_that_holds_the_true_machine(
    seed, judge, tmp_path, monkeypatch
):
    monkeypatch.setattr(judge, "STEP", 5e-5)  # the beam's edges need finer samples
    machine, true = hidden_machine(seed, tmp_path)
    card, new = tmp_path / "card.nc", tmp_path / "new.toml"
    assert run("card", "-m", machine, "-o", card).exit_code == 0
    speed = re.search(r"--speed (\d+)", card.with_suffix(".html").read_text(encoding="utf-8"))[1]
    found = readings(burnt(judge, card.read_text(), true))
    done = run("identify", "-m", machine, "-o", new, "--speed", speed, *flags(found))
    assert (done.exit_code, done.stderr) == (0, "")
    fitted = precontour.load_machine(new)
    for name, axis in fitted.axes.items():
        real, (mode,) = true["axis"][name], axis.modes
        assert abs(real["modes"][0]["frequency"] / mode.frequency - 1) < axis.varies.frequency < 0.2
        assert abs(real["backlash"] - axis.backlash) <= axis.backlash * axis.varies.backlash
        assert (axis.guessed, axis.measured) == ((), ("modes", "backlash"))
    assert fitted.controller.beam_delay == pytest.approx(true["controller"]["beam_delay"], abs=2e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {130: 400, 131: 400},
        {130: 100, 131: 100, 120: 500},
        {32: 0, 112: 600, 122: 50, 130: 150, 131: 80, 100: 800, 101: 800, 110: 1000},
        {130: 300, 131: 180, 100: 10, 101: 10},
    ],
    ids=str,
)
def test_the_card_fits_the_bed_and_needs_no_spindle(tmp_path, changes):
    machine, card = started(tmp_path, changes), tmp_path / "card.nc"
    said = run("card", "-m", machine, "-o", card).stdout
    points = read_program(card, None).record.track.points
    low, high = np.nanmin(points[:, :2], axis=0), np.nanmax(points[:, :2], axis=0)
    stated = [int(length) for length in re.findall(r"(\d+) mm in \+", said)]
    assert (low >= 0).all() and (high < stated).all()
    assert stated[0] < changes[130] and stated[1] < changes[131]
    assert bool(re.search(r"M[34]\b", card.read_text())) == (32 not in changes)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({130: 40}, [], "smallest card"),
        ({32: 0}, [], "nothing to draw"),
        ({}, ["--speed", 900], "1 to 150"),
        ({}, ["--speed", "nan"], "1 to 150"),
    ],
)
def test_no_card_where_it_cannot_be_drawn(tmp_path, changes, options, words):
    done = run("card", "-m", started(tmp_path, changes), "-o", tmp_path / "card.nc", *options)
    assert (done.exit_code, words in done.stderr, [*tmp_path.glob("card*")]) == (2, True, [])


def test_answers_give_the_same_file_as_flags(tmp_path):
    machine, typed, flagged = started(tmp_path), tmp_path / "typed.toml", tmp_path / "flagged.toml"
    run("identify", "-m", machine, "-o", typed, input="4 12,5 mm\nwhat?\n\n2\n\n9\n150\n")
    found = {"ripples-x": "4,12.5", "vernier-x": 2, "beam": 9, "speed": 150}
    assert "guesses for Y" in run("identify", "-m", machine, "-o", flagged, *flags(found)).stderr
    assert typed.read_bytes() == flagged.read_bytes()
    x = precontour.load_machine(typed).axes["x"]
    assert (x.modes[0].frequency, x.backlash) == (pytest.approx(150 * 4 / 12.5, rel=0.01), 0.05)


@pytest.mark.parametrize(
    ("found", "words"),
    [
        ({}, "nothing to fit"),
        ({"ripples-x": "4,12"}, "--speed"),
        ({"ripples-x": "12.5,4", "speed": 150}, "cannot read"),
        ({"ripples-x": "4,0", "speed": 150}, "cannot read"),
        ({"ripples-x": "4,12", "speed": 9000}, "Hz"),
        ({"ripples-x": "1,1", "speed": 50}, "too short"),
        ({"vernier-y": 21}, "0 to 20"),
        ({"beam": 0, "speed": 150}, "before it is told"),
    ],
    ids=str,
)
def test_unusable_readings_write_nothing(tmp_path, found, words):
    done = run("identify", "-m", started(tmp_path), "-o", tmp_path / "new.toml", *flags(found))
    assert (done.exit_code, words in done.stderr, [*tmp_path.glob("new*")]) == (2, True, [])


def test_the_second_card_rings_on_the_left_and_holds_on_the_right(judge, tmp_path):
    machine, new, card = started(tmp_path), tmp_path / "new.toml", tmp_path / "second.nc"
    found = {"ripples-x": "4,12.5", "ripples-y": "3,12.5", "speed": 150}
    run("identify", "-m", machine, "-o", new, *flags(found))
    assert run("card", "-m", new, "-o", card, "--compare").exit_code == 0
    true = tomllib.loads(new.read_text(encoding="utf-8"))
    left, right = card.read_text().split("G4 P1.0\n", 1)
    source = re.sub(r"X([\d.]+)", lambda x: f"X{float(x[1]) + 30}", left)
    assert judge.measure(left, left, true, spread=(0,))["cut_um"] > 80
    assert judge.measure(source, right, true, spread=(0,))["holds"]
