"""Random programs, machines and dialects: the output is never worse than what came in."""

import os
import re

import numpy as np
import pytest
from gcode_linuxcnc import LinuxCnc
from gcode_walk import MILL, assumed_starts, burning_rest, machine_file, spans_in, walk
from motion_support import random_machine, read_table

import precontour
from precontour.conversion import pipeline
from precontour.conversion.playback import Changes, Player
from precontour.gcode_io.gcode.dialects import DIALECTS

SEEDS = range(240 if os.environ.get("PRECONTOUR_THOROUGH") else 12)
# By kind of tool: the lines that switch it on and off around a cut.
SWITCHES = {
    "router": (["M8", ""], ["M9", ""]),
    "torch": (["M3", "M3\nG4 P0.2"], ["M5"]),
    "laser": (["M3 S500.", "M4 S300.", "S700."], ["M5", "S0", ""]),
    "switched": (["M62 P0", "M64 P0", "M62 P0\nM67 E0 Q9."], ["M63 P0", "M65 P0"]),
}


def random_job(rng, tool, dialect):
    """Slow cuts that hold and fast ones that do not, among all that makes the state uncertain."""

    def point():
        return "X{:.3f} Y{:.3f}".format(*rng.uniform(0, 2, 2))

    rotations = {"linuxcnc": "G10 L2 P1 R{:.1f}", "fanuc": "G69\nG68 X0 Y0 R{:.1f}"}
    inside = {"router": ["M8", "G4 P0.1"], "torch": ["G4 P0.1"], "laser": ["S200.", "M3"]}
    lines = ["G21 G90 G17", "M3 S9000." * (tool == "router")]
    for _ in range(3):
        rotation = rotations.get(dialect, "").format(rng.uniform(-180, 180))
        lines += [rng.choice(["", "", "M0", "M1", rotation]), f"G0 {point()} Z1."]
        lines += [rng.choice(["", "", "", "M0", "G4 P0.1"]), rng.choice(SWITCHES[tool][0])]
        lines.append(f"G1 Z0. F{rng.choice([60, 900, 4000])}.")
        for _ in range(rng.integers(1, 4)):
            lines += [rng.choice([f"G1 {point()}", f"G2 {point()} R2."], p=[0.7, 0.3])]
            lines += [rng.choice(inside.get(tool, ["M67 E0 Q5."]))] * (rng.random() < 0.25)
        lines += [rng.choice(SWITCHES[tool][1]), "G0 Z1."]
    return "\n".join(filter(None, [*lines, "M5", "M2\n"]))


def events(linuxcnc, text, replaced):
    """Inside a cut an output switches where the command is then, which is ahead of the tool."""
    text = re.sub(r"G68.*|G69", "M9", re.sub(r"\(.*\)", "", text))
    found, spindle = [], ""
    for event in linuxcnc.events(text.encode(), replaced):
        if re.match("ST(ART|OP)_SPINDLE", event[0]):
            is_restated, spindle = event[0] == spindle, event[0]
            if is_restated and isinstance(event[3], str):  # in a laser's cut, it only sets S
                continue
        found.append(event[:2] if "MOTION_OUTPUT" in event[0] else event)
    return found


def check_events(linuxcnc, source, output):
    replaced = {line for first, last in spans_in(output) for line in range(first, last + 1)}
    body = re.split(r"(?i)\(precontour end of header\)\n", output)[1]
    body = re.sub(r"(?i)\(precontour settles\)\n(G0\n)?G4 .*\n", "", body)
    # After a planned rapid, F is put back by the cut that follows. Every cut here states its own.
    body, given = re.sub(r"(?m)^G0( G94)?$", r"\g<0> F1", body), source.splitlines()
    for _, last in spans_in(output):
        given[last - 1] += " F1" * given[last - 1].startswith("G0 ")
    source = "\n".join(given)
    lines, written, inside = body.splitlines(), set(), False
    for number, line in enumerate(lines, 1):
        inside |= line.lower().startswith("(precontour lines")
        if inside:
            written.add(number)
            lines[number - 1] = "" if line.startswith("G4 ") else line
        inside &= not line.lower().startswith("(precontour end")
    assert events(linuxcnc, "\n".join(lines), written) == events(linuxcnc, source, replaced)


# At 35 a kept retract lags far, at 74 an integrator outlasts a torch, at 80 a quicker rewrite
# upsets its neighbour, and at 130 friction makes an axis creep for seconds after each cut.
@pytest.mark.parametrize("seed", sorted({*SEEDS, 35, 74, 80, 130}))
def test_nothing_gets_worse(tmp_path, monkeypatch, seed):
    rng, dialect = np.random.default_rng(seed), list(DIALECTS)[seed % len(DIALECTS)]
    tools = [tool for tool in SWITCHES if tool != "switched" or dialect in ("linuxcnc", "grblhal")]
    tool = tools[(seed // 2 + seed // 6) % len(tools)]
    may_be_unstated = DIALECTS[dialect].laser_by_default and rng.random() < 0.4
    laser = True if tool == "laser" and not may_be_unstated else None
    model = random_machine(rng) if seed % 3 else MILL.read_text()
    model = re.sub(r"(?m)^tolerance = 0.0(05|1)$", "tolerance = 0.03", model)
    machine = machine_file(tmp_path, model, kind=dialect, laser=laser)
    source = random_job(rng, tool, dialect)
    outcomes, checked = [], pipeline._checked
    monkeypatch.setattr(pipeline, "_checked", lambda each: outcomes.append(each) or checked(each))
    feed_mode = "g93" if seed % 5 == 4 else "g94"

    result = precontour.optimize(
        source.splitlines(), tmp_path / "out.nc", machine, feed_mode=feed_mode
    )

    output = (tmp_path / "out.nc").read_text()
    assert not assumed_starts(output)
    assert burning_rest(output, tool) == pytest.approx(burning_rest(source, tool))
    # The program as it is, with the worst that each unsimulated stretch can have left.
    untouched = Player(outcomes[0].job).verdicts(Changes(), map)
    for before, after in zip(untouched, outcomes[0].verdicts, strict=True):
        assert before.faults or after.duration <= before.duration
    again = precontour.verify(source.splitlines(), result.outputs, machine)
    assert again.ok and again.kept_share == result.kept_share
    check_events(LinuxCnc(tmp_path), source, output)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_a_table_gives_power_where_the_controller_would(tmp_path, seed):
    rng, tool = np.random.default_rng(seed), ("router", "torch", "laser")[seed % 3]
    dialect = ("linuxcnc", "grbl", "grblhal", "fluidnc")[seed % 4]
    machine = machine_file(tmp_path, kind=dialect, laser=tool == "laser" or None)
    lines = random_job(rng, tool, dialect).splitlines()

    result = precontour.optimize(lines, tmp_path / "out.csv", machine)

    numbered = "\n".join(f"{line} (line {number})" for number, line in enumerate(lines, 1))
    steps = {int(step.text.split()[-1][:-1]): step for step in walk(numbered)}
    rows = np.concatenate([read_table(path) for path in result.outputs])
    for number in set(rows["line"]):
        step, lit = steps[number], rows["s"][rows["line"] == number] > 0
        if step.burns("laser" if tool == "laser" else "torch"):
            assert lit.any(), step.text
            assert lit.all() or tool != "router" or number == rows["line"][-1], step.text
        else:
            assert not lit.any(), step.text
