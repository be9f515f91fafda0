"""Drilling cycles as the plain moves that they stand for, so that a table can hold them."""

import math
from collections.abc import Sequence

from precontour.gcode_io.gcode.expansion.follower import SAME, Follower
from precontour.gcode_io.gcode.expansion.listing import (
    MAX_STEPS,
    PLAIN_MOVE,
    Entry,
    Remarks,
    Unresolved,
    joined,
    word,
    words_of,
)
from precontour.gcode_io.gcode.interpretation.motion import obstacle
from precontour.gcode_io.gcode.vocabulary import AXES, CYCLES, PLANES, meaning_of
from precontour.gcode_io.gcode.words import Block

PECK_GAP = 0.254  # mm above the last depth at which a peck resumes, as in LinuxCNC
# Tapping follows the spindle, and G87 and G88 orient it or wait for the operator.
_PLAIN_CYCLES = ("G73", "G81", "G82", "G83", "G85", "G86", "G89")
_RETURNS = ("G98", "G99")
_HARMLESS = {"motion", "distance", "canned_cycles_return", "coolant", "spindle", "plane_selection"}
_OWN_AXES = {"home", "origin", "machine_coordinates", "transform", "dwell"}


def write_out_cycles(entries: Sequence[Entry], follower: Follower, remarks: Remarks) -> list[Entry]:
    listing: list[Entry] = []
    retract: str | None = ""  # G98 or G99; empty until stated, None if the machine decides
    followed = index = 0
    while index < len(entries):
        entry, stop = entries[index], index + 1
        if not entry.stand_in and PLAIN_MOVE.fullmatch(entry.text):
            listing.append(entry)
        elif not {*CYCLES} & {*entry.block().codes}:
            listing.append(entry)
            retract = _retract(entry.block(), retract)
        else:
            follower.follow(listing[followed:])
            followed, stop = len(listing), _after_last_hole(entries, index)
            drilling = _Drilling(follower, retract, len(entries) + MAX_STEPS - len(listing))
            try:
                listing += drilling.run(entries[index:stop])
                for text in drilling.notes:
                    remarks.note(text)
            except Unresolved as reason:
                remarks.caution(entry.place, f"the canned cycle ends a table, since {reason}")
                listing += entries[index:stop]
            for each in entries[index:stop]:
                retract = _retract(each.block(), retract)
        index = stop
    return listing


def _retract(block: Block, before: str | None) -> str | None:
    code = next((code for code in block.codes if code in _RETURNS), before)
    return None if "M72" in block.codes or (block.optional and code != before) else code


def _after_last_hole(entries: Sequence[Entry], first: int) -> int:
    """A cycle stays in force until G80, another kind of move, or the program's end."""
    stop = first + 1
    for index in range(first + 1, len(entries)):
        block = entries[index].block()
        groups = {meaning_of(code).group for code in block.codes}
        is_cycle = bool({*CYCLES} & {*block.codes})
        ends = bool(groups & {"motion", "cycle_end"} or {"M2", "M30"} & {*block.codes})
        if ends and not is_cycle and not block.optional:
            break
        if is_cycle or (block.values.keys() & set(AXES + "R") and not groups & _OWN_AXES):
            stop = index + 1
    return stop


class _Drilling:
    """One run of holes. Heights are along the drilling axis, in the program's units."""

    def __init__(self, follower: Follower, retract: str | None, room: int) -> None:
        state, self._follower, self._room = follower.state, follower, room
        self.notes: list[str] = []
        self._is_fanuc = follower.dialect.cycle_keeps_motion
        self._obstacle, self._motion = obstacle(state), state.motion
        self._modes, self._feed, self._retract = state.modes, state.feed, retract
        self._position = state.position
        self._entries: list[Entry] = []
        self._cycle, self._words = "", dict[str, float]()
        self._dwell = ""
        self._levels: dict[str, float] = {}  # a Fanuc's R plane and bottom, which G91 leaves alone

    def run(self, entries: Sequence[Entry]) -> list[Entry]:
        codes = entries[0].block().codes
        plane = next((code for code in codes if code in PLANES), self._modes.plane)
        self._modes = modes = self._modes._replace(plane=plane)
        if self._obstacle or modes.feed_mode != "G94":
            raise Unresolved(f"of the mode that it runs in ({self._obstacle or modes.feed_mode})")
        if plane not in PLANES or (self._is_fanuc and plane != "G17"):
            raise Unresolved("a setting decides along which axis it drills")
        self._axis = "XYZ"[PLANES[plane][2]]
        self._initial = self._height = self._position[PLANES[plane][2]] / modes.scale
        self._floats = math.isnan(self._initial)
        if self._floats:  # under G91, that does not matter
            self._initial = self._height = 0.0
        for self._entry in entries:
            self._line(self._entry.block())
        if self._is_fanuc and self._motion == "G1":  # G80 goes back to it
            self._add("G1")
        elif self._is_fanuc and self._motion not in ("G0", None):
            raise Unresolved("an arc is the motion mode that G80 goes back to")
        return self._entries

    def _line(self, block: Block) -> None:
        odd = [code for code in block.codes if meaning_of(code).group not in _HARMLESS]
        odd += [code for code in block.codes if code in PLANES and code != self._modes.plane]
        if odd or block.kept or block.optional or block.command:
            raise Unresolved(f"{odd[0] if odd else 'a line that the machine decides on'} is in it")
        for code in block.codes:
            group = meaning_of(code).group
            if group == "distance":
                self._modes = self._modes._replace(distance=code)
            elif group == "spindle":
                self._modes = self._modes._replace(spindle=code)
        self._retract = _retract(block, self._retract)
        self._feed = block.values.get("F", self._feed)
        cycle = next((code for code in block.codes if code in CYCLES), "")
        if not cycle and not block.values.keys() & set(AXES + "KLPQR"):
            self._entries.append(self._entry)
            return
        self._take(cycle or self._cycle, block)
        others = words_of(block, CYCLES, "NXYZKLPQR")
        if text := joined(*others, block.comment):
            self._add(text)
        if block.values.keys() & set("XYZ" + "R" * self._is_fanuc):
            self._holes(block)

    def _take(self, cycle: str, block: Block) -> None:
        values = block.values
        if cycle not in _PLAIN_CYCLES:
            raise Unresolved(f"{cycle} needs the controller to work the spindle")
        if odd := sorted(values.keys() - set("XYZFLNPQRST" + "K" * self._is_fanuc)):
            raise Unresolved(f"it has the word {odd[0]}")
        if self._follower.is_ambiguous(block, "XYZQR"):
            raise Unresolved("a number has no decimal point")
        if "K" in values and self._follower.dialect.name == "haas":
            raise Unresolved("its pecks change in depth")
        if cycle != self._cycle and not self._is_fanuc:
            self._words, self._dwell = {}, ""
        self._cycle = cycle
        self._words |= {key: values[key] for key in (self._axis, "Q", "R") if key in values}
        self._dwell = block.digits.get("P", self._dwell)
        is_relative = self._modes.distance == "G91"
        if self._floats and not is_relative:
            raise Unresolved(f"{self._axis} is not known where it starts", "State it before")
        given = values if self._is_fanuc else self._words
        if "R" in given:
            if is_relative and self._is_fanuc and self._levels and self._axis not in given:
                raise Unresolved("R changes under G91 with no new depth")
            self._levels["R"] = given["R"] + self._initial * is_relative
        if self._axis in given:
            start = self._levels.get("R", math.nan) if is_relative else 0.0
            self._levels[self._axis] = given[self._axis] + start

    def _holes(self, block: Block) -> None:
        plane, bottom = (self._levels.get(key, math.nan) for key in ("R", self._axis))
        repeats = block.values.get("L", block.values.get("K", 1.0))
        place = [
            key + block.digits[key] for key in "XYZ" if key in block.values and key != self._axis
        ]
        if self._is_fanuc and not repeats and not place:  # it only stores the cycle
            return
        if not (bottom <= plane and self._feed > 0 and repeats >= 1 and not repeats % 1):
            raise Unresolved("its R, depth, feed or count is missing or out of range")
        if self._is_fanuc and self._initial < plane:
            raise Unresolved("it starts below its R plane")
        if self._initial < plane:
            self._go("G0", plane)
        clear = max(self._initial, plane) if self._returns_to_start(plane) else plane
        for _ in range(int(repeats)):
            rises = self._height <= plane and not self._is_fanuc
            self._go("G0", clear if rises else self._height, *place)
            self._go("G0", plane)
            self._drill(plane, bottom, clear)

    def _returns_to_start(self, plane: float) -> bool:
        if self._retract is None:
            raise Unresolved("the machine decides between G98 and G99")
        code = self._retract or ("G98" if self._is_fanuc else "G99")
        if not self._retract and self._initial > plane:
            self.notes.append(f"Canned cycles return as under {code}: the program states no mode.")
        return code == "G98"

    def _drill(self, plane: float, bottom: float, clear: float) -> None:
        cycle, spindle = self._cycle, self._modes.spindle
        if cycle in ("G73", "G83"):
            self._peck(plane, bottom)
        self._go("G1", bottom)
        if cycle in ("G82", "G89") or (cycle == "G86" and not self._is_fanuc):
            if self._dwell:
                self._add(f"G4 P{self._dwell}")
            elif not self._is_fanuc:
                raise Unresolved("its dwell P is missing")
        if cycle == "G86":
            if spindle not in ("M3", "M4"):
                raise Unresolved("G86 needs a turning spindle")
            self._add("M5")
        elif cycle in ("G85", "G89"):
            self._go("G1", clear if cycle == "G89" and not self._is_fanuc else plane)
        self._go("G0", clear)
        if cycle == "G86":
            self._add(str(spindle))

    def _peck(self, plane: float, bottom: float) -> None:
        step, gap = self._words.get("Q", 0.0), PECK_GAP / self._modes.scale
        if step <= 0:
            raise Unresolved("its peck depth Q is missing")
        if self._is_fanuc:
            self.notes.append(f"A peck resumes {PECK_GAP} mm above its last depth.")
        depth = plane - step
        while depth > bottom + SAME * self._is_fanuc:  # LinuxCNC pecks once more for a rounding
            self._go("G1", depth)
            if self._cycle == "G83":
                self._go("G0", plane)
            self._go("G0", depth + gap)
            depth -= step

    def _go(self, code: str, height: float, *place: str) -> None:
        rise, self._height = height - self._height, height
        value = rise if self._modes.distance == "G91" else height
        along = word(self._axis, value, self._follower.dialect, self._modes.units == "G20")
        if place or abs(rise) > SAME:
            self._add(joined(code, *place, along * (abs(rise) > SAME)))
        else:
            self._spend()

    def _add(self, text: str) -> None:
        self._spend()
        self._entries.append(Entry(text, self._entry.place))

    def _spend(self) -> None:
        self._room -= 1
        if self._room < 0:
            cause = f"canned cycles come to more than the limit of {MAX_STEPS:,} moves by here"
            raise self._entry.place.error(cause, "Check Q and the number of repeats")
