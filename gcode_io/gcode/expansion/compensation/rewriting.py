"""A compensated stretch, written again as the path of the tool's centre."""

import cmath
import math
from dataclasses import replace

from precontour.gcode_io.gcode.arcs import arc_of
from precontour.gcode_io.gcode.dialects import Dialect
from precontour.gcode_io.gcode.expansion.compensation import fanuc, linuxcnc
from precontour.gcode_io.gcode.expansion.compensation.geometry import Move, Offset, Stroke
from precontour.gcode_io.gcode.expansion.compensation.gouges import gouges
from precontour.gcode_io.gcode.expansion.compensation.pen import Pen
from precontour.gcode_io.gcode.expansion.compensation.radii import HAS_REGISTERS, Radius
from precontour.gcode_io.gcode.expansion.compensation.stretch import CODES, Step, Stretch
from precontour.gcode_io.gcode.expansion.follower import SAME
from precontour.gcode_io.gcode.expansion.listing import Entry, Place, Unresolved, joined, words_of
from precontour.gcode_io.gcode.vocabulary import ARCS, AXES, MOVES, PLANES, meaning_of
from precontour.gcode_io.gcode.words import Block, parse_block

# The groups of codes that leave the plane, and the tool's place in it, alone.
_HARMLESS = {
    *("motion", "cutter_diameter_comp", "distance", "arc_ijk_distance", "feed_rate_mode"),
    *("plane_selection", "units", "control_mode", "exact_stop", "dwell", "coolant", "spindle"),
    *("coordinate_system", "tool_length_offset", "cycle_end", "canned_cycles_return"),
    *("signal", "setting", "transform_end", "stopping"),
}
_FIXED_MODES = ("plane", "units", "work_offset", "transforms", "rotation")


class Rewriting:
    """Raises Unresolved if the stretch must stay as written."""

    def __init__(self, stretch: Stretch, dialect: Dialect) -> None:
        self.entries: list[Entry] = []
        self.radii: list[Radius] = []
        self.cautions: list[tuple[Place, str]] = []
        self.needs: list[str] = []
        self._stretch, self._dialect = stretch, dialect
        self._is_fanuc = dialect.name in HAS_REGISTERS
        self._first = first = stretch.steps[0]
        if first.modes.plane not in PLANES or first.modes.units is None:
            raise Unresolved("the plane or the units are not known")
        self._believed = first.in_plane(first.start)  # where the controller takes the tool to be
        self._pen = Pen(self._believed, dialect)
        self._is_beside = False  # the tool is not there
        for is_on, steps in self._runs():
            (self._compensated if is_on else self._leaving)(steps)

    def _runs(self) -> list[tuple[bool, list[Step]]]:
        runs: list[tuple[bool, list[Step]]] = []
        for step in self._stretch.steps:
            if step.code and (not runs or runs[-1][0] != (step.code != "G40")):
                runs.append((step.code != "G40", []))
            runs[-1][1].append(step)
        return runs

    def _compensated(self, steps: list[Step]) -> None:
        radius = steps[0].radius
        if isinstance(radius, Unresolved):
            raise radius
        assert radius
        self.radii.append(radius)
        for step in steps:
            self._check(step, steps[0])
        if not radius.size:
            self._leaving(steps)
            return
        moves = self._moves(steps)
        style = fanuc if self._is_fanuc else linuxcnc
        offsets = style.offset([*moves.values()], radius.size) if moves else []
        self._warn([*moves.values()], offsets, radius.size)
        made = dict(zip(moves, offsets, strict=True))
        for index, step in enumerate(steps):
            if index in made:
                self._write(step, made[index])
                self._believed, self._is_beside = moves[index].stroke.end, True
            elif step.moves and step.block.values.keys() & set(step.letters):
                self._write(step, Offset(Stroke(self._pen.at, self._pen.at)))
            else:
                self._copy(step)

    def _check(self, step: Step, opening: Step) -> None:
        block = step.block
        if step is not opening and step.code and not self._is_fanuc:
            cause = "cutter compensation is turned on while it is on"
            raise step.entry.place.error(cause, "Turn it off with G40 first")
        if (step.code and step.radius != opening.radius) or (
            "D" in block.values and step.register != opening.register and self._is_fanuc
        ):
            raise Unresolved("the side or the radius changes while it is on")
        if "M99" in block.codes or ("stopping" in step.groups and not step.ends_program):
            raise Unresolved("the program pauses or starts again while it is on")
        self._check_plain(step)
        if step.moves:
            self._check_move(step)

    def _check_plain(self, step: Step) -> None:
        block, first = step.block, self._first.modes
        if block.kept or block.optional:
            raise Unresolved("the machine decides on one of its lines")
        odd = [code for code in block.codes if meaning_of(code).group not in _HARMLESS]
        odd += [code for code in block.codes if code in ("G43.1", "G43.2")]
        if odd or block.command not in ("", "%"):
            raise Unresolved(f"{odd[0] if odd else 'a command'} comes before the lead-out is over")
        changed = [key for key in _FIXED_MODES if getattr(step.modes, key) != getattr(first, key)]
        if changed and block.command != "%":
            raise Unresolved(
                "the plane, the units or the origin change before the lead-out is over"
            )

    def _check_move(self, step: Step) -> None:
        modes, letters = step.modes, step.block.values.keys()
        allowed = "XYZDFHLNST" + "IJKRP" * (step.motion in ARCS) + "P" * ("dwell" in step.groups)
        if odd := sorted(letters - set(allowed)):
            raise Unresolved(f"a move has the word {odd[0]}")
        if step.motion not in MOVES or modes.feed_mode != "G94" or modes.arc_distance is None:
            raise Unresolved("a move is not a plain G0, G1, G2 or G3 under G94")
        if step.is_ambiguous:
            raise Unresolved("a number has no decimal point")
        absolute = modes.distance == "G90" or (
            step.motion in ARCS and modes.arc_distance == "G90.1"
        )
        in_plane = letters & set(step.letters + "IJKR")
        if in_plane and (
            cmath.isnan(step.in_plane(step.end)) or (self._stretch.floats and absolute)
        ):
            raise Unresolved("the tool's position is not known", "State X and Y before the lead-in")

    def _moves(self, steps: list[Step]) -> dict[int, Move]:
        moves: dict[int, Move] = {}
        at, others = self._believed, 0
        for index, step in enumerate(steps):
            block, is_arc = step.block, step.moves and step.motion in ARCS
            end = step.in_plane(step.end) if block.values.keys() & set(step.letters) else at
            is_entry = step.moves and not moves and not self._is_fanuc
            stays = not block.values.keys() & set(step.letters) or abs(end - at) <= SAME
            if not (is_arc or is_entry) and (stays or not step.moves):
                others += bool(block.codes or block.values.keys() - {"N"})
                continue
            if is_arc and not moves and self._is_beside:
                raise _arc_after_g40(step)
            stroke = self._arc(step, at, end) if is_arc else Stroke(at, end)
            inch = step.modes.units == "G20"
            moves[index] = Move(stroke, step.entry.place, step.motion == "G0", others, inch)
            at, others = end, 0
        return moves

    def _arc(self, step: Step, start: complex, end: complex) -> Stroke:
        u, v, normal = PLANES[str(step.modes.plane)]
        if cmath.isnan(start) or math.isnan(step.start[u] + step.start[v]):
            raise Unresolved("the tool's position is not known", "State X and Y before the lead-in")
        if step.block.values.get("IJK"[normal]):
            raise Unresolved("an arc has a centre word outside its plane")
        arc = arc_of(step.block.values, step.motion == "G2", step.start, step.end, step.modes)
        if not arc.sweep:
            raise Unresolved("an arc may be a full turn or none")
        way = 1 if arc.sweep > 0 else -1
        return Stroke(start, end, complex(arc.centre_u, arc.centre_v), way, abs(arc.sweep))

    def _warn(self, moves: list[Move], offsets: list[Offset], radius: float) -> None:
        for place, depth in gouges(moves, offsets, radius):
            text = (
                f"the cutter gouges its own contour by {depth:.3f} mm, as it does on the controller"
            )
            self.cautions.append((place, text))
        for move, made in zip(moves[1:], offsets[1:], strict=True):
            if abs(move.stroke.sweep - made.main.sweep) > 1.9 * math.pi:
                text = "compensation moves this arc's ends past each other, so the controller adds"
                self.cautions.append((move.place, f"{text} or drops a whole turn. Split the arc"))

    def _leaving(self, steps: list[Step]) -> None:
        """With compensation off. The first move also takes the tool back onto the path."""
        disturbed = None
        for step in steps:
            if "tool_change" in step.groups and not (self._is_fanuc or step.block.optional):
                self._is_beside = False  # LinuxCNC reads the position anew
            if self._is_beside and not (step.moves and self._states_place(step)):
                try:
                    self._check_plain(_without(step, "G28", "G30", "G53"))
                except Unresolved as reason:
                    if step.groups & {"origin", "unknown", "transform"} or step.block.optional:
                        raise
                    disturbed = disturbed or reason
                if step.moves and disturbed:
                    raise disturbed
                if step.moves:
                    self._lead_out(step)
                    self._is_beside = False
                    continue
            if step.code and (step.block.optional or step.block.kept):
                raise Unresolved("the machine decides on one of its lines")
            self._is_beside &= not step.moves
            self._copy(step)
            if not self._is_beside:
                self._believed = self._pen.at = self._first.in_plane(step.end)

    def _states_place(self, step: Step) -> bool:
        """Then it ends in the same place from anywhere."""
        block = step.block
        is_straight = step.motion in ("G0", "G1") and not step.groups & {"home", "unknown"}
        absolute = step.modes.distance == "G90" and not block.optional and not block.kept
        stated = block.values.keys() >= set(self._first.letters)
        return is_straight and absolute and stated and step.modes.feed_mode == "G94"

    def _lead_out(self, step: Step) -> None:
        block, back = step.block, Stroke(self._pen.at, self._believed)
        axes = {letter: value for letter, value in block.values.items() if letter in AXES}
        if "home" in step.groups:
            # Its first leg leads to the programmed place, and is all that has to change.
            stays = not any(axes.values()) and (step.modes.distance == "G91" or not axes)
            if not stays or step.motion not in ("G0", "G1"):
                raise Unresolved("the lead-out is a homing move", "Lead out with G0 or G1")
            _, words = self._pen.draw(back, step.modes_before, True)
            self._add(step, joined("G0", *words))
            self._copy(step)
            if step.motion == "G1":
                self._add(step, "G1")
        elif "machine_coordinates" in step.groups:
            self._lead_out_by_g53(step, back, axes)
        elif step.motion in ARCS:
            raise _arc_after_g40(step)
        else:
            self._check_move(step)
            end = step.in_plane(step.end)
            if cmath.isnan(end):  # such as after a pause
                raise Unresolved("the tool's position is not known", "State X and Y with G40")
            self._write(step, Offset(Stroke(self._pen.at, end)))

    def _lead_out_by_g53(self, step: Step, back: Stroke, axes: dict[str, float]) -> None:
        """One move, to a place in the program's X and Y and in the machine's Z."""
        is_plain = [*axes] == ["Z"] and step.letters == "XY" and step.modes.distance == "G90"
        if not is_plain or self._dialect.name != "linuxcnc" or self._stretch.floats:
            raise Unresolved("the lead-out is in machine coordinates", "Lead out with G0 or G1")
        code, words = self._pen.draw(back, step.modes, step.motion == "G0")
        words = [*words_of(step.block, (*CODES, *MOVES, "G53"), "DZ"), code, *words]
        known = parse_block(joined(*words, "Z0.", step.block.comment))
        known.values["Z"], known.kept = math.nan, "machine coordinates (G53)"
        height = f"Z[{step.block.digits['Z']} + #<_z> - #<_abs_z>]"
        self.entries.append(Entry(joined(*words, height, known.comment), step.entry.place, known))
        self.needs.append("needs LinuxCNC 2.9 or later, for a G53 that leads out")

    def _write(self, step: Step, offset: Offset) -> None:
        """The line's other words act before its first piece; a stop, after its last."""
        block, is_rapid = step.block, step.motion == "G0"
        normal = "XYZ"[PLANES[str(step.modes.plane)][2]]
        stops = [code for code in block.codes if meaning_of(code).group == "stopping"]
        taken = "XYZIJKRDL" + "P" * (step.motion in ARCS)
        opening = words_of(block, (*CODES, *MOVES, *stops), taken)
        exact = ["G9"] * ("G9" in opening)  # it stops at the end of the line's last piece
        opening = [word for word in opening if word not in exact]
        strokes = [*offset.head, offset.main, *offset.tail]
        for index, stroke in enumerate(strokes):
            code, words = self._pen.draw(stroke, step.modes, is_rapid)
            if index == len(offset.head) and normal in block.values:
                words.insert(2 if normal == "Z" else 0, normal + block.digits[normal])
            first, last = not index, index == len(strokes) - 1
            ahead = [word for word in opening if word[0] in "NG"] * first
            behind = [word for word in opening if word[0] not in "NG"] * first
            ending = (exact + stops) * last
            self._add(step, joined(*ahead, code, *words, *behind, *ending, block.comment * first))

    def _copy(self, step: Step) -> None:
        """A line with no move in the plane. A move states its mode, which a corner may change."""
        block = step.block
        bare = step.moves and "motion" not in step.groups and step.motion in ("G0", "G1")
        restates = bare and not step.groups & {"home", "unknown"} and not block.kept
        if not step.code and not (restates and not block.optional):
            self.entries.append(step.entry)
            return
        words = words_of(block, CODES, "DL" if step.code else "")
        words.insert("N" in block.values, str(step.motion) * restates)
        is_empty = not any(word and word[0] != "N" for word in words)
        if text := joined(*words * (not is_empty), block.comment):
            self._add(step, text)

    def _add(self, step: Step, text: str) -> None:
        self.entries.append(Entry(text, step.entry.place))


def _without(step: Step, *codes: str) -> Step:
    block: Block = replace(step.block, codes=[c for c in step.block.codes if c not in codes])
    return replace(step, block=block)


def _arc_after_g40(step: Step) -> Exception:
    cause = "the first move after G40 is an arc, which the controller refuses too"
    return step.entry.place.error(cause, "Lead out with G0 or G1")
