"""Whole conversions of small jobs, for machines, controllers and options that are drawn.

No oracle shares code with precontour. LinuxCNC's interpreter says what source and output mean,
and `gcode_play` where the tool goes, and when the beam is lit.
"""

import cmath
import math
import random
import re
import tomllib
from dataclasses import dataclass
from itertools import pairwise, repeat

import numpy as np
import tomlkit
from gcode_linuxcnc import LinuxCnc
from gcode_play import GRBL, STEP, TAIL, commanded, lengths, moves_in, tool_on
from scipy.spatial import cKDTree
from soak import Verdict, crashed, guarded
from soak_programs import complaint, difference, legs, run

import precontour
from precontour.core.errors import PrecontourError

AT_ONCE = 25
# Two machines serve for so many seeds, one for each of two processes: the solver's set-up for a
# machine takes as long as ten jobs. Their sorts come in this order.
SEEDS_A_PAIR = 200
SORTS = ["servo", "belt", "servo", "servo", "belt", "servo", "friction", "servo", "belt", "servo"]
SORTS += ["servo", "belt", "servo", "sprung", "servo", "belt", "servo"]
HANG = 20  # s of processor time
SPACING = 0.004  # mm between the points that stand for a path
REST, REST_WAY = 0.05, 0.01  # a beam rests if it has not come so many mm in so many seconds
CROSSING = 0.1  # s more, in which a motor crosses its gap
# The share of the band by which the plain simulation may differ from a player's true motion.
SLACK = {"a table": 0.01, "grbl's planner": 0.05, "a board": 0.2, "another planner": 0.3}
SLACK["another planner, with cuts that are kept"] = 0.6  # its sketch is poorest at small arcs
PROBE = "(DEBUG,#<_rpm> #<_absolute> #<_inverse_time> #<_metric> #<_plane>)"


@dataclass(frozen=True)
class Case:
    seed: int
    family: str
    machine: str  # the text of its file
    output: str
    options: dict
    lines: tuple
    block_delete = False
    tools = ()

    @property
    def dialect(self):
        return tomllib.loads(self.machine)["controller"].get("kind", "linuxcnc")


def draw(seed):
    choice = random.Random(f"job {seed}")
    (family,) = choice.choices(["strokes", "hatch", "router", "plasma"], [3, 2, 3, 1])
    number = seed // SEEDS_A_PAIR * 2 + seed // AT_ONCE % 2
    sort, pool = SORTS[number % len(SORTS)], random.Random(f"machine {number}")
    machine = _mechanics(sort, pool)
    # With modes, the set-up depends on the controller too.
    controller = _controller(pool if sort in ("belt", "sprung") else choice, sort == "belt")
    machine["controller"] = controller
    controller["laser"] = family in ("strokes", "hatch")
    if controller["laser"] and choice.random() < 0.2:
        controller["beam_delay"] = 0.0005
    if choice.random() < 0.2:
        machine["travel_tolerance"] = 0.2
    shares = {"keep_rapids": 0.2, "rewrite_all": 0.3, "stay_inside": 0.01, "ignore_feed": 0.03}
    options = {name: True for name, share in shares.items() if choice.random() < share}
    options |= {"feed_mode": "g93"} if choice.random() < 0.25 else {}
    output = "out.csv" if choice.random() < 0.25 else "out.nc"
    lines = tuple(_Job(choice, family, controller.get("kind")).lines)
    return Case(seed, family, tomlkit.dumps(machine), output, options, lines)


def _mechanics(sort, choice):
    def between(low, high):
        return float(f"{low * (high / low) ** choice.random():.3g}")

    limits = {"max_velocity": between(100, 600), "max_acceleration": between(1000, 5000)}
    steps, varies = choice.choice([80, 80, 100, 160, 400]), choice.random() < 0.5
    cascaded, has_gap, axes = choice.random() < 0.5, choice.random() < 0.2, {}
    for name in "xyz":
        axis, ranges = dict(limits), {}
        if sort == "belt":
            axis["steps_per_mm"] = 400 if name == "z" else steps
        else:
            w = between(90, 200)
            axis |= {"kp": round(w * w), "kd": (kd := round(w * between(1.1, 1.8)))}
            axis |= {"kv": -kd, "delay": between(0.0003, 0.002)} if cascaded else {}
            extras = {"ki": round(w**3 / 8), "max_jerk": 200_000, "offset": 20}
            axis |= {key: value for key, value in extras.items() if choice.random() < 0.15}
            ranges["mass"] = 0.03
        if sort == "friction":
            axis["friction"], ranges["friction"] = between(20, 150), 0.2
        if name == "z":
            axis |= choice.choice([{}, {"max_velocity": 40, "max_acceleration": 500}])
        elif sort in ("belt", "sprung"):
            axis["modes"] = [{"frequency": between(25, 70), "damping": between(0.05, 0.12)}]
            ranges = {"frequency": choice.choice([0.05, 0.1])}
        if has_gap and name != "z":
            axis["backlash"], ranges["backlash"] = between(0.03, 0.15), 0.1
        axes[name] = axis | ({"varies": ranges} if varies and ranges else {})
    tolerance = choice.choice([0.02, 0.03, 0.05] if sort == "servo" else [0.05, 0.05, 0.08])
    margin = {"margin": 0.004} if choice.random() < 0.2 else {}
    return {
        "version": 1,
        "name": sort,
        "period": 0.001,
        "tolerance": tolerance,
        **margin,
        "axis": axes,
    }


def _controller(choice, steppers):
    kinds = [*GRBL, "linuxcnc", "fanuc", "haas", None]
    shares = [8, 3, 3, 2, 0, 0, 0] if steppers else [3, 1, 1, 6, 1, 1, 1]
    keys = {"kind": choice.choices(kinds, shares)[0]}
    if keys["kind"] in GRBL:
        keys |= choice.choice(
            [
                {},
                {"sender": "waiting"},
                {"sender": "card"},
                *[{"sender": "card", "block_time": 0}] * 3,
            ]
        )
        keys["junction_deviation"] = choice.choice([None, None, 0.02])
        keys["kinematics"] = "corexy" if steppers and choice.random() < 0.15 else None
    return {key: value for key, value in keys.items() if value is not None}


class _Job:
    """Two or three cuts of a few millimetres, as a CAM system might write them."""

    def __init__(self, choice, family, kind):
        self.choice, self.kind = choice, kind
        self.scale, self.relative = choice.choice([1] * 5 + [25.4]), False
        self.at, self.size = np.zeros(3), choice.choice([0.4, 0.8, 1.5, 2.5] * 6 + [0.1, 10])
        self.feed = choice.choice([900, 1800, 3000, 3000, 6000])
        self.lines = [f"{'G21' if self.scale == 1 else 'G20'} G90 G17"]
        if kind in ("linuxcnc", None):
            self.maybe(0.4, choice.choice(["G61", "G64", f"G64 P{0.01 / self.scale:.4f} Q0"]))
        self.to("G0", self.near(), *[1] * (family == "router"), every=True)
        if choice.random() < 0.15:
            self.lines.append("G91")
            self.relative = True
        getattr(self, family)(choice.choice([1, 1, 1, 2, 2, 2, 2, 3]))
        self.maybe(0.3, f"G0 X{self.number(0.5)}")
        self.lines.append(choice.choice(["M2", "M30"]))

    def strokes(self, count):
        choice = self.choice
        code, each = choice.choice(["M4", "M4", "M3"]), choice.random() < 0.2
        self.lines.append(f"{code} S0")
        for index in range(count):
            if index and choice.random() < 0.25:
                self.to("G1", self.near(), more="S0")
            elif index or choice.random() < 0.3:
                self.travel()
            power = f"S{choice.choice([300, 1000])}"
            self.lines += [f"{code} {power}"] * each
            self.cut(power * (not each), lambda: f"S{choice.choice([0, 150, 600])}")
            self.maybe(each, choice.choice(["M5", "S0"]))
        self.lines.append("M5")

    def hatch(self, count):
        choice, along = self.choice, cmath.rect(self.size, self.choice.choice([0, 0, 0.7, 1.57]))
        self.lines.append(choice.choice(["M4 S500", "M3 S500"]))
        pitch, back = along / self.size * choice.choice([0.1j, 0.3j]), choice.random() < 0.3
        for index in range(count + 1):
            if index:
                self.to("G0", self.flat + pitch - along * back)
                along *= 1 if back else -1
            self.to("G1", self.flat + along, more=self.f() * (not index))
        self.lines.append("M5")

    def router(self, count):
        self.lines.append("M3 S12000")
        for index in range(count):
            if index:
                self.travel(1)
            self.to("G1", self.flat, -0.2, more=self.f(900))
            self.cut("", lambda: self.choice.choice(["", "", "S9000"]), ramps=True)
            self.to("G0", self.flat, 1)
        self.lines.append("M5")

    def plasma(self, count):
        torch = " $0" * (self.kind == "linuxcnc")
        for index in range(count):
            if index:
                self.travel()
            self.lines.append(f"M3{torch} S1")
            self.maybe(0.3, self.dwell())
            self.cut("", str)
            self.lines.append(f"M5{torch}")

    def travel(self, *height):
        if self.choice.random() < 0.06 and not self.relative:
            self.lines.append(self.choice.choice(["M0", "M1"]))
            self.to("G0", self.near(), *height, every=True)
        else:
            self.to("G0", self.near())
        self.maybe(0.1, self.choice.choice([self.dwell(), "M8", "(next)"]))

    def cut(self, first, power, ramps=False):
        choice, more = self.choice, f"{self.f()} {first}"
        for _ in range(choice.choice([1, 1, 1, 2, 2, 3])):
            height = [self.at[2] - 0.1] * (ramps and choice.random() < 0.15)
            if choice.random() < 0.25:
                centre, turn = (self.near() - self.flat) / 3, choice.choice([-3, -1.57, 1, 2, 4])
                end = self.flat + centre - cmath.rect(1, turn) * centre
                words = f"I{self.number(centre.real)} J{self.number(centre.imag)} {more}"
                self.to("G3" if turn > 0 else "G2", end, *height, more=words)
            else:
                self.to("G1", self.near(), *height, more=more)
            more = choice.choice([self.f(self.feed / 2), power(), "", "", "", ""])
            self.maybe(0.08, choice.choice([self.dwell(), self.dwell(), "M8", "(MSG,on)", "(on)"]))

    @property
    def flat(self):
        return complex(*self.at[:2])

    def near(self):
        angle = self.choice.choice([self.choice.random(), self.choice.randrange(4) / 4]) * math.tau
        return self.flat + cmath.rect(self.size * self.choice.uniform(0.3, 1), angle)

    def to(self, code, flat, *height, more="", every=False):
        end = (np.array([flat.real, flat.imag, *height]) / self.scale).round(4) * self.scale
        stated = [i for i, value in enumerate(end) if every or abs(value - self.at[i]) > 1e-6]
        words = ["XYZ"[i] + self.number(end[i] - self.at[i] * self.relative) for i in stated]
        self.lines.append(" ".join([code, *words, *more.split()]))
        self.at[: len(end)] = end

    def number(self, mm):
        return f"{round(mm / self.scale, 4) + 0.0:.4f}".rstrip("0")

    def f(self, feed=None):
        return f"F{(feed or self.feed) / self.scale:.0f}."

    def dwell(self):
        return "G4 P50" if self.kind == "fanuc" else "G4 P0.05"

    def maybe(self, share, line):
        self.lines += [line] * (self.choice.random() < share)


def judge(cases, folder):
    found = [_converted(case, folder) for case in cases]
    written = [index for index, (verdict, lines) in enumerate(found) if lines and not verdict.fault]
    linuxcnc, verdicts = LinuxCnc(folder), [verdict for verdict, _ in found]

    def meanings(indices):
        texts = [each for i in indices for each in (probed(cases[i].lines), probed(found[i][1]))]
        printed = run(linuxcnc, cases[0], [*texts, []])  # the last one has the end of the run
        return list(zip(printed[::2], printed[1::2], strict=False))

    together = meanings(written) if written else []
    for place, index in enumerate(written):
        alone = len(together) != len(written) or changed(*together[place])
        if alone and (fault := "".join(changed(*pair) for pair in meanings([index]))):
            verdicts[index] = Verdict("changed meaning", fault)
    return verdicts


def probed(lines):
    """Without the dwells and holds that are ours, and with the modal state shown at each M code."""
    text = re.sub(r"G91 G0 .*\n([XYZ].*\n|G4.*\n)*G9[01]\n", "G0\n", "\n".join(lines))
    text = re.sub(r"(?i)(\(precontour settles\)\n(G0\n)?)G4.*", r"\1", text)
    while restated := re.search(r"(?s)(M[34])\b(?:(?!M[345]\b).)*(\1)\b", text):  # a laser's may go
        text = text[: restated.start(2)] + text[restated.end(2) :]
    text = re.sub(r"M6[23] P2 \(precontour holds\)|M65 P2", "", text)
    text = re.sub(r"(?m)^M(2|30)\b", r"(DEBUG,#<_feed>)\n\g<0>", text)
    return re.sub(r"(?m)^M([0125-9]|30)\b", rf"{PROBE}\n\g<0>", text).splitlines()


def changed(source, output):
    if complaint(source):
        return ""
    return complaint(output) or difference(legs(source), legs(output), _other_rapids)


def _other_rapids(way, found):
    """The simulation judges the way. But no rapid is new, and no S is higher."""
    ours, theirs = (
        [row for row in np.hstack([rows[:-1, :3], rows[1:, :4]]) if not row[6]]
        for rows in (found, way)
    )
    for rapid in ours:
        if math.dist(rapid[:3], rapid[3:6]) and all(math.dist(rapid, t) > 0.01 for t in theirs):
            return f"a rapid from {rapid[:3]} to {rapid[3:6]}"
    return f"S is {found[:, 4].max()}" * bool(found[1:, 4].max(initial=0) > way[:, 4].max() + 1e-3)


def _converted(case, folder):
    """The verdict of the simulation, and the lines of a program that was written."""
    (folder / "machine.toml").write_text(case.machine)
    try:
        with guarded(HANG):
            arguments = list(case.lines), folder / case.output, folder / "machine.toml"
            result = precontour.optimize(*arguments, jobs=1, **case.options)
            if case.seed % 16 == 15 and (fault := _second_look(case, result, arguments[2])):
                return Verdict("verify disagrees", fault), None
    except PrecontourError as error:
        cause = re.sub(r"\d[\d.]*", "N", re.split(r";| \(", error.cause)[0])
        if cause.startswith("no motion"):  # it is safe, but no job here should come to that
            print(f"Refused: seed {case.seed}, {error.cause}", end="\n\n", flush=True)
        return Verdict(f"refused: {cause}"), None
    except Exception as error:
        return crashed(error), None
    measure = _Measure(case, result)
    if case.output.endswith(".csv"):
        faults = (measure.table(path) for path in result.outputs)
        return next(filter(None, faults), Verdict(f"{case.family}, as tables that hold")), None
    lines = result.outputs[0].read_text().splitlines()
    return measure.program(lines) or Verdict(f"{case.family}, as G-code that holds"), lines


def _second_look(case, result, machine):
    ignores = case.options.get("ignore_feed", False)
    try:
        again = precontour.verify(list(case.lines), result.outputs, machine, ignore_feed=ignores)
    except PrecontourError as error:
        return str(error)
    return " ".join(again.faults)


class _Measure:
    """Of what was written for a case. Each method gives a fault, or None."""

    def __init__(self, case, result):
        self.case, self.result, self.machine = case, result, tomllib.loads(case.machine)
        self.controller, self.choice = self.machine["controller"], random.Random(case.seed)
        self.how = self.controller.get("kind"), self.controller["laser"]
        self.band = self.machine["tolerance"] - self.machine.get("margin", 0)
        self.travel = self.machine.get("travel_tolerance", self.band)
        self.gap = math.hypot(*(axis.get("backlash", 0) for axis in self.machine["axis"].values()))
        self.delay = self.controller.get("beam_delay", 0)
        stretches = result.passed_through
        self.passed = {n for each in stretches for n in range(each.first_line, each.last_line + 1)}
        self.source = moves_in(case.lines, *self.how)

    def table(self, path):
        with path.open() as file:
            names = file.readline().strip().split(",")
            columns = dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))
        line = columns["line"]
        source = [move for move in self.source if line[0] <= move.line <= line[-1]]
        time, start = np.arange(0, columns["t"][-1] + STEP, STEP), source[0].points[0]
        places = (columns.get(name, line * 0 + start[i]) for i, name in enumerate("xyz"))
        command = np.column_stack([np.interp(time, columns["t"], each) for each in places])
        power = columns["s"][(columns["t"].searchsorted(time + 1e-9) - 1)]
        dims = any(move.power and not move.constant for move in source)
        stated = {0, *(move.power for move in self.source)}
        if strange := {s for s in power if s not in stated and not (dims and s < max(stated))}:
            return Verdict("changed meaning", f"s is {strange}")
        # The carriages start anywhere in their gaps, which are taken up first.
        tool = np.column_stack(
            [*map(tool_on, self.machine["axis"].values(), command.T, repeat(int))]
        )
        banded = np.linalg.norm(tool - start, axis=1) >= self.band * bool(self.gap)
        power = np.append(np.zeros(round(self.delay / STEP)), power)[: len(time)]
        banded = np.logical_or.accumulate(banded | (power > 0) & self.controller["laser"])
        lit = np.convolve(power, np.ones(2 * round(self.machine["period"] / STEP) + 1), "same") > 0
        return self.played("a table", source, command, banded, lit, (power > 0) & (not dims))

    def program(self, lines):
        kind, laser = self.how
        moves = moves_in(lines, *self.how, sag=0.002)  # as grbl divides an arc
        meant = {move.line: (move.speed, move.power) for move in self.source if move.speed}
        for move in (move for move in moves if move.speed and not move.ours):
            if not np.allclose((move.speed, move.power), meant[move.line]):
                return Verdict("changed meaning", f"F or S of line {move.line}, which is kept")
        for rest, move in pairwise(moves):  # it lasts until the controller has filled its queue
            burns = kind in GRBL and laser and rest.power and rest.constant
            if burns and rest.ours and not rest.speed and math.isinf(move.speed):
                return Verdict("a lit beam at rest", f"before the rapid of line {move.line}")
        sound = [move.speed > 0 and (move.ours or move.line not in self.passed) for move in moves]
        if not any(sound):
            return None
        moves = moves[sound.index(True) :]  # the job starts at rest
        command, owner = commanded(moves, self.machine)
        banded, lit, burning = np.array([*self.flags(moves)], dtype=bool)[owner].T
        late = np.zeros(round(self.delay / STEP), bool)
        source = [move for move in self.source if move.line >= moves[0].line]
        player = "a board" if self.controller.get("block_time") != 0 else "grbl's planner"
        if kind not in GRBL:
            player = "another planner" + ", with cuts that are kept" * bool(self.result.kept_share)
        return self.played(player, source, command, banded, np.r_[late, lit], burning)

    def flags(self, moves):
        """Whether each has a band, is lit, and would burn at rest."""
        start = moves[0].points[0]
        for move in moves:
            # After a rapid, a cut may wait by creeping about its start.
            creeps = move.ours and math.dist(start, move.points[-1]) < self.band + self.gap
            if move.speed and not creeps:
                start = move.points[-1] * (1 if math.isinf(move.speed) else math.nan)
            cuts = move.line not in self.passed and 0 < move.speed < math.inf
            lights = move.power and self.controller["laser"]
            yield cuts and (lights or not creeps), move.power, move.power and move.constant

    def played(self, player, source, command, banded, lit, burning):
        command = np.vstack([command, command[-1:].repeat(round(TAIL / STEP), axis=0)])
        flags = (np.pad(each, (0, len(command) - len(each))) for each in (banded, lit, burning))
        (banded, lit, burning), laser = flags, self.controller["laser"]
        moves = [move for move in source if move.speed and lengths(move.points).any()]
        cuts = [m for m in moves if m.speed < math.inf and (m.power or not laser)]
        if not (sure := [move for move in cuts if move.line not in self.passed]):
            return None
        on_path, on_cuts, wanted = cKDTree(_dense(moves)), cKDTree(_dense(cuts)), _dense(sure)[::3]
        working = np.convolve(lit, [1, 1, 1], "same") > 0 if laser else np.ones_like(lit)
        reach, axes = self.band * (1 + SLACK[player]) + SPACING / 4, self.machine["axis"].values()
        varies = any({"varies", "backlash"} & axis.keys() for axis in axes)
        for pick in [int, *[self.extreme] * 2 * varies]:  # the first is always 0
            tool = np.column_stack([*map(tool_on, axes, command.T, repeat(pick))])
            in_stock = (tool[:, 2] < -self.band) & (len(sure) == len(cuts))  # in a retract too
            seen = tool[banded | in_stock][::2]
            off = on_path.query(seen)[0] * min(self.band / self.travel, 1)
            burnt = tool[lit & banded & (laser and player != "a table")]
            errors = {
                "the path is left": np.minimum(off, on_cuts.query(seen)[0]).max(initial=0),
                "the path is missed": _farthest(wanted, tool, working),
                "the beam is off its stroke": on_cuts.query(burnt)[0].max(initial=0),
            }
            fault = self.strays(player, errors, reach) or _out_of_order(tool, sure, reach + 0.02)
            if pick is int and self.case.family != "router":
                fault = fault or _rests(tool, burning, source, CROSSING * bool(self.gap))
            if fault:
                return fault
        return None

    def strays(self, player, errors, reach):
        what, stated = max(errors, key=errors.get), self.result.max_error_mm
        fault = f"{what} by {errors[what] * 1e3:.1f} um, where {stated * 1e3:.1f} are stated"
        return Verdict(f"false verified, on {player}", fault) if errors[what] > reach else None

    def extreme(self):
        return self.choice.choice([-1, 1, self.choice.uniform(-1, 1)])


def _out_of_order(tool, cuts, reach):
    for move in cuts:
        for point in move.points[[0, len(move.points) // 2, -1]]:
            if not (near := np.linalg.norm(tool - point, axis=1) < reach).any():
                return Verdict("false verified, in order", f"line {move.line} is not cut in turn")
            tool = tool[near.argmax() :]
    return None


def _rests(tool, burning, source, dwelt):
    """For longer than that, and the program's own dwells."""
    dwelt += sum(move.seconds for move in source if move.power and not move.speed)
    count, burnt = round((REST + dwelt) / STEP), np.r_[0, burning.cumsum()]
    first = np.flatnonzero(burnt[count:-1] - burnt[: -count - 1] == count)
    later = tool[first + np.arange(1, 5)[:, None] * count // 4]
    still = first[np.linalg.norm(later - tool[first], axis=2).max(axis=0) < REST_WAY]
    return Verdict("a lit beam at rest", f"at {tool[still[0]].round(3)}") if len(still) else None


def _dense(moves):
    ends = [pair for move in moves for pair in pairwise(move.points)]
    return np.vstack([np.linspace(a, b, 2 + int(math.dist(a, b) / SPACING)) for a, b in ends])


def _farthest(points, tool, working):
    """Of these points from the line through the tool's samples, where it works."""
    own = np.flatnonzero(working[1:] & working[:-1] & (lengths(tool) > 1e-5))
    if not len(own):
        return math.inf
    nearest = own[cKDTree((tool[own] + tool[own + 1]) / 2).query(points)[1]]
    chord, away = tool[nearest + 1] - tool[nearest], points - tool[nearest]
    share = (np.sum(chord * away, axis=1) / np.sum(chord * chord, axis=1)).clip(0, 1)
    return np.linalg.norm(away - share[:, None] * chord, axis=1).max()
