"""Programs that are read and written with no planner. LinuxCNC's interpreter runs both texts.

It shares nothing with precontour: whatever it does outside the moves must be the same, at the same
place and in the same state, and between two such events the tool must go the same way as fast.
"""

import cmath
import math
import random
import re
import subprocess
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from expansion_random import RandomProgram
from expansion_support import STORED
from gcode_linuxcnc import FOREIGN, PARAMETERS, LinuxCnc, points_along
from gcode_random import random_program
from gcode_support import exercise, rewrite
from soak import Verdict, crashed, guarded

from precontour.core.errors import InputError
from precontour.gcode_io.gcode import arcs, track
from precontour.gcode_io.gcode.dialects import DIALECTS
from precontour.gcode_io.gcode.expansion.compensation.tool_table import ToolTable
from precontour.gcode_io.gcode.expansion.expand import Expansion
from precontour.gcode_io.gcode.expansion.macros import course
from precontour.gcode_io.gcode.reader import parse_program
from precontour.gcode_io.gcode.setup import Setup

AT_ONCE = 200
SAG = 0.004  # mm; the same code as for fine chords, in less time
PLACE, WAY, SPEED = 0.006, 0.06, 0.04  # mm at an event, mm between two, and a share
PROBE_TRIPS = 0.254  # mm before the move's end, as the interpreter pretends
# What is strewn into a sound program.
WORDS = """G0 G1 G2 G3 G4P0.1 G17 G18 G19 G20 G21 G28 G28.1 G30 G40 G43 G43H3 G43.1X1 G43.2H4 G49
G52X1 G53 G55 G59.1 G61 G61.1 G64 G64P0.3 G80 G90 G91 G90.1 G91.1 G92Y1 G92.1 G92.2 G92.3 G93 G94
G95 G96S90 G97 G98 G8 G10L1P2X1 G10L10P2Y1 G10L2P0R20 G10L20P1X2 G81R1Z-1 G38.3 G5.1I1J1 M0 M1 M3 M4
M5 M6 M7 M9 M19 M48 M49 M50P0 M52P1 M60 M61Q2 M62P2 M63P2 M64P0 M66P0L0 M67E0Q5 M68E0Q1 M70 M72 M73
X1 Y0 Z-1 A5 I1 J1 R9 P2 F0 F50 S0 S7 T4 $0 / (MSG,a) (DEBUG,#<_motion_mode>,#<_feed>,#<_rpm>)
(DEBUG,#<_x>,#<_y>) (LOGCLOSE) #1=#<_motion_mode> X#5420 F[#<_feed>*2] #5221=2""".split()  # noqa: SIM905
NOISE = r"""# #< > [ ] = ** MOD EQ ATAN[ ]/[ EXISTS[ #0 #3000 #4003 o1 sub endsub call if endif
while repeat IF[ ]THEN GOTO1 WHILE[ ]DO1 END1 N1 O1 M97P1 M98P1 M99 M96P1Q1 G65P1 G66P1 G67 G41
G42.1 G83 G71P1Q2 G70Q1 G150P1 G68R5 ( ) ; % ? ! ~ $32=1 ,C1 . - 1e9 999999999 é""".split()  # noqa: SIM905
_COMMENT = re.compile(r"\([^)]*\)|;.*")
_END = re.compile(r"[Mm](0?2|30)(?!\d)")
NEXT = "(MSG,next program)"
# Brings the interpreter back to its start, so that one call can run many programs.
RESET = [
    *("G40", "G80 G21 G17 G90 G91.1 G94 G97 G49 G54 G61 M5 M9", "G92.1", "G52 X0 Y0 Z0 A0"),
    *(f"G10 L2 P{n} X{7 * n - 7} Y{1 - n} Z{n - 1} A0 R0" for n in range(1, 10)),
    *("G64", "G0 X0 Y0 Z0 A0 F0 S0", "G80", NEXT),
]


@dataclass(frozen=True)
class Case:
    seed: int
    family: str
    dialect: str
    block_delete: bool
    tools: tuple  # diameters in mm
    lines: tuple
    timed: bool = False  # written under G93
    rapids: bool = False  # those between cuts are rewritten too


def draw(seed):
    choice = random.Random(f"soak {seed}")
    (family,) = choice.choices(["plain", "strewn", "macros", "damaged"], [50, 38, 2, 10])
    dialect = choice.choice([*DIALECTS]) if family in ("plain", "damaged") else "linuxcnc"
    if family == "macros" or (family == "damaged" and choice.random() < 0.3):
        made = RandomProgram(seed)
        lines, tools = made.text.splitlines(), [d * 25.4**made.inch for d in made.tools.values()]
    else:
        lines, tools = random_program(seed, choice.randint(4, 16)).decode().splitlines(), []
    for _ in range(choice.randint(1, 3) if family in ("strewn", "damaged") else 0):
        at = choice.randrange(len(lines))
        if family == "damaged":
            cut = choice.randint(0, len(lines[at]))
            noise = choice.choice(choice.choice([WORDS, NOISE]))
            lines[at] = lines[at][:cut] + noise + lines[at][cut + choice.randint(0, 3) :]
        elif choice.random() < 0.6 or not re.match("(?i)[GXYZ]", lines[at]):
            lines.insert(max(at, 3), choice.choice(WORDS))
        else:
            lines[at] = f"{choice.choice(WORDS)} {lines[at]}"
    if family == "strewn" and any("#" in line for line in lines):  # then only the first one runs
        del lines[next((at + 1 for at, line in enumerate(lines) if _END.search(line)), 999) :]
    block_delete, timed, rapids = (choice.random() < share for share in (0.5, 0.3, 0.6))
    return Case(seed, family, dialect, block_delete, tuple(tools), tuple(lines), timed, rapids)


def written(case):
    """The output's lines, or else the verdict."""
    data = "\n".join([*case.lines, ""]).encode()
    table = ToolTable("tools", dict(enumerate(case.tools, 1)), "mm", "", False)
    # No planner slows the blocks for the largest F, and in laser mode a second M3 may go.
    dialect = replace(DIALECTS[case.dialect], max_feed=1e9, max_speed=1e9)
    how = dialect, Setup(laser=False, bare_numbers="whole")
    try:
        with guarded(20):
            if case.family == "damaged":
                exercise(data, case.dialect)
                parse_program(data, "part.nc", "mm", *how, Expansion((), table, True))
                return Verdict("damaged, and read")
            expansion = Expansion((), table if case.tools else None)
            program = parse_program(data, "part.nc", "mm", *how, expansion)
            if any("whole turn" in warning for warning in program.warnings):
                return Verdict("read, with an arc that is finer than LinuxCNC prints")
            output = rewrite(program, stamps=False, timed=case.timed, rapids=case.rapids)
            return output.decode().splitlines()
    except InputError:
        return Verdict(f"{case.family}, and refused")
    except Exception as error:
        return crashed(error)


def judge(cases, folder):
    with (
        mock.patch.object(arcs, "ARC_SAG", SAG),
        mock.patch.object(track, "MAX_CHORDS", 20_000),
        mock.patch.object(course, "MAX_STEPS", 5000),
    ):
        found = [written(case) for case in cases]
    linuxcnc, groups = LinuxCnc(folder), {}
    for index, (case, output) in enumerate(zip(cases, found, strict=True)):
        if not isinstance(output, Verdict):
            alone = case.family == "macros"  # its subs and parameters would outlast it
            key = case.block_delete, case.dialect in ("linuxcnc", "grblhal"), alone and index + 1
            groups.setdefault(key, []).append(index)
    for indices in groups.values():
        pairs = [(cases[index], found[index]) for index in indices]
        for index, pair, verdict in zip(indices, pairs, compared(linuxcnc, pairs), strict=True):
            again = verdict.fault and len(pairs) > 1  # an earlier program may have left its mark
            found[index] = compared(linuxcnc, [pair])[0] if again else verdict
    return found


def compared(linuxcnc, pairs):
    first, verdicts = pairs[0][0], []
    sources = run(linuxcnc, first, [case.lines for case, _ in pairs])
    outputs = run(linuxcnc, first, [output for _, output in pairs])
    if not len(sources) == len(outputs) == len(pairs):  # one has taken the others with it
        if len(pairs) == 1:
            return [Verdict("LinuxCNC stops", "only on the output" * bool(sources))]
        half = len(pairs) // 2
        return compared(linuxcnc, pairs[:half]) + compared(linuxcnc, pairs[half:])
    for (case, _), source, output in zip(pairs, sources, outputs, strict=True):
        if complaint(source):
            verdicts.append(Verdict(f"{case.family}, written, but LinuxCNC refuses the source"))
        elif fault := complaint(output):
            verdicts.append(Verdict("LinuxCNC refuses the output", fault))
        elif fault := difference(legs(source), legs(output)):
            verdicts.append(Verdict("changed meaning", fault))
        else:
            verdicts.append(Verdict(f"{case.family}, written with the same meaning"))
    return verdicts


def run(linuxcnc, case, programs):
    """What the interpreter prints for each program."""
    text, folder = [], linuxcnc.folder
    for lines in programs:
        text += [*RESET, *(lines if case.family == "macros" else acceptable(lines))]
    (folder / "run.ngc").write_text("\n".join([*text, "M2", ""]), "utf-8")
    values = sorted((PARAMETERS | STORED).items())
    (folder / "run.var").write_text("".join(f"{number} {value}\n" for number, value in values))
    aside = "X0.1 Y0.2" * (case.dialect in ("linuxcnc", "grblhal"))
    tools = [f"D{size / 25.4:.12f}" for size in case.tools]
    tools = tools or [f"D0.0004 Z0.{n} {aside}" for n in range(1, 7)]
    rows = (f"T{n} P{n} {words}\n" for n, words in enumerate(tools, 1))
    (folder / "own.tbl").write_text("".join(rows))
    options = ["-t", "own.tbl", "-v", "run.var", *["-b"] * case.block_delete]
    options += ["-n", "0"] * (case.family != "macros")
    done = subprocess.run(
        ["stdbuf", "-oL", "rs274", *options, "-g", "run.ngc"],
        cwd=folder,
        env=linuxcnc.environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="latin-1",
        timeout=300,
    )
    return [part.partition("\n")[2] for part in done.stdout.split(f'MESSAGE("{NEXT[5:-1]}")')[1:]]


def acceptable(lines):
    """Without what LinuxCNC cannot read, or what would end its run."""
    for line in lines:
        if not re.search(r"[(%OoMm]|[Gg][79]", line):
            yield line
            continue
        line = re.sub(r"(?i)\((c) \((d)\)", r"(\1 \2", line)
        code, comment = _COMMENT.sub("", line), "".join(_COMMENT.findall(line))
        code = re.sub(r"^O\d+$|%", "", code.upper().replace(" ", ""))
        code = re.sub(r"[GM][\d.]+", lambda word: FOREIGN.get(word[0], word[0]), code)
        code, ends = _END.subn("M1", code)
        yield code + comment
        if ends:
            yield from ("G40", "G17 G90 G94 G54 M5 M9")


def complaint(printed):
    return "\n".join(re.findall(r"(?m)^(?! *\d+ N).+", printed)[:2])


_CALL = re.compile(r"N\S+ +(\w+)\((.*)\)")
_PLANES = {"XY": "xyz", "YZ": "yzx", "XZ": "zxy"}
_OFFSETS = ("SET_G5X_OFFSET", "SET_G92_OFFSET", "USE_TOOL_LENGTH_OFFSET")
_MODES = ("SET_SPINDLE_SPEED", "SET_MOTION_CONTROL_MODE", "SET_NAIVECAM_TOLERANCE", "SET_FEED_MODE")


def legs(printed):
    """Each event with its place and S, and before it the moves since the last, as a polyline.

    A row is x, y, z on the machine, then the speed (0 for a rapid) and S on the way there.
    """
    scale, plane, feed, power, turn = 1.0, "xyz", 0.0, 0.0, 1 + 0j
    offsets = dict.fromkeys(_OFFSETS, (0.0, 0.0, 0.0))
    rows, found = [(0.0, 0.0, 0.0, 0.0, 0.0)], []
    for name, text in _CALL.findall(printed):
        if name in ("STRAIGHT_FEED", "STRAIGHT_TRAVERSE", "STRAIGHT_PROBE", "ARC_FEED"):
            work, shift, tool = offsets.values()
            numbers = [float(value) for value in text.split(",")]
            points = [[value * scale for value in numbers[:3]]]
            if name == "ARC_FEED":
                start = np.subtract(rows[-1][:3], work) - tool
                flat = complex(*start[:2]) / turn
                start = np.subtract((flat.real, flat.imag, start[2]), shift)
                ends = dict(zip(plane, (numbers[0], numbers[1], numbers[5]), strict=True))
                end = np.array([ends[axis] for axis in "xyz"]) * scale
                normal = "xyz".index(plane[2])
                if np.abs(np.delete(end - start, normal)).max() < 1.5e-4 * scale:  # as printed
                    start = np.where(np.arange(3) == normal, start, end)
                arc = plane, numbers[2] * scale, numbers[3] * scale, numbers[4]
                points = points_along(start, end, arc, _shares(start, arc)).tolist()
            speed = feed * (name != "STRAIGHT_TRAVERSE")
            for x, y, z in points:
                flat = complex(x + shift[0], y + shift[1]) * turn
                place = flat.real + work[0] + tool[0], flat.imag + work[1] + tool[1]
                rows.append((*place, z + shift[2] + work[2] + tool[2], speed, power))
            if name == "STRAIGHT_PROBE" and (length := math.dist(rows[-2][:3], rows[-1][:3])):
                back = np.subtract(rows[-2][:3], rows[-1][:3]) * PROBE_TRIPS / length
                rows[-1] = (*(rows[-1][:3] + back), speed, power)
        elif name == "SET_FEED_RATE":
            feed = float(text) * scale
        elif name == "SELECT_PLANE":
            plane = _PLANES[text[-2:]]
        elif name == "SET_SPINDLE_SPEED":
            power = float(text.split(",")[1])
        elif name not in _MODES and name != "COMMENT":
            if name == "USE_LENGTH_UNITS":
                scale = 25.4 if "INCH" in text else 1.0
            elif name == "SET_XY_ROTATION":
                turn = cmath.rect(1, math.radians(float(text)))
            elif name in offsets:
                numbers = re.split("[, ]+", text)[name == _OFFSETS[0] :]
                offsets[name] = tuple(float(value) * scale for value in numbers[:3])
            found.append((name, text, power, rows))
            rows = rows[-1:]
    return [*found, ("the end", "", power, rows)]


def _shares(start, arc):
    plane, *centre, turns = arc
    radius = math.dist([start["xyz".index(axis)] for axis in plane[:2]], centre)
    return np.linspace(0, 1, math.ceil(abs(turns) * min(40 * math.sqrt(radius) + 16, 2000)))[1:]


def difference(source, output, other_way=None):
    other_way = other_way or _other_way
    for (name, text, power, way), (*event, found) in zip(source, output, strict=False):
        where = f"before {name}({text})"
        if event[0] != name or not _same_text(event[1], text):
            return f"{event[0]}({event[1]}) in place of {name}({text})"
        if abs(event[2] - power) > 1e-3 and "MOTION_OUTPUT" not in name:  # these wait for a move
            return f"S is {event[2]} for {power} {where}"
        if math.dist(way[-1][:3], found[-1][:3]) > PLACE:
            return f"the tool is at {found[-1][:3]} for {way[-1][:3]} {where}"
        if way != found and (fault := other_way(np.array(way), np.array(found))):
            return f"{fault} {where}"
    return f"{len(output)} events for {len(source)}" * (len(source) != len(output))


def _same_text(first, second):
    (*ours,), (*theirs,) = (re.split(r"(-?\d+\.\d+)", text) for text in (first, second))
    numbers = zip(ours[1::2], theirs[1::2], strict=False)
    return ours[::2] == theirs[::2] and all(abs(float(a) - float(b)) < 2e-4 for a, b in numbers)


def _other_way(way, found):
    """They are compared at the middle of each of the source's steps, by the share of the length."""
    steps, others = (np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1) for rows in (way, found))
    length, along = steps.sum(), np.r_[0, others.cumsum()]
    if abs(along[-1] - length) > WAY + 0.01 * length:
        return f"the way is {along[-1]:.3f} mm long for {length:.3f}"
    if length < WAY:
        return ""
    slack = WAY + 0.01 * steps[steps < 1].sum()  # chords are shorter than their arcs
    at = (steps.cumsum() - steps / 2) * along[-1] / length
    points = np.column_stack([np.interp(at, along, column) for column in found[:, :3].T])
    miss = np.linalg.norm(points - (way[1:, :3] + way[:-1, :3]) / 2, axis=1)
    if miss.max() > slack:
        return f"the way is {miss.max():.3f} mm off near {way[miss.argmax() + 1, :3]}"
    rows = found[along.searchsorted(at).clip(1, len(found) - 1)]
    # Near a change of speed or S, the two may be on either side of it.
    changes = np.r_[0, steps.cumsum()[np.diff(way[1:, 3:], axis=0, append=-1).any(axis=1)]]
    clear = np.abs((steps.cumsum() - steps / 2)[:, None] - changes).min(axis=1) > slack
    for column, what in (3, "the speed"), (4, "S"):
        wrong = clear & ~np.isclose(rows[:, column], way[1:, column], SPEED, 1e-3)
        if (wrong := wrong & (way[1:, 3] > 0)).any():
            wanted = way[wrong.argmax() + 1]
            return f"{what} is {rows[wrong.argmax(), column]} for {wanted[column]} to {wanted[:3]}"
    return ""
