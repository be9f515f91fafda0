"""Seeded random programs that mix all that the reader understands or passes through.

They are valid for LinuxCNC with the block-delete switch on or off.
"""

import cmath
import random
import re

PLANES = {"G17": "XYZ", "G18": "ZXY", "G19": "YZX"}
CENTRE = {"X": "I", "Y": "J", "Z": "K"}


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.lines, self.relative_only = [], seed % 6 == 5
        self.inch = self.chance(0.3)
        self.begin()

    def chance(self, share):
        return self.random.random() < share

    def pick(self, *options):
        return self.random.choice(options)

    def number(self, size=20.0):
        return round(self.random.uniform(-size, size) / (25 if self.inch else 1), 4)

    def begin(self):
        self.plane, self.motion, self.feed_mode = "G17", None, "G94"
        self.relative, self.absolute_centre, self.has_feed = self.relative_only, False, False
        self.at = {}
        units = self.pick("G20", "G70") if self.inch else self.pick("G21", "G71")
        self.lines.append(f"{units} G17 G40 G80 G91.1 {'G91' if self.relative else 'G90'}")
        if self.chance(0.8):
            self.straight("G0", "XYZ")

    def add(self, *words):
        text = " ".join(word for word in words if word)
        if self.chance(0.1):
            text = f"N{len(self.lines)} {text}"
        text = self.pick(
            text, text, text.lower(), text.replace(" ", ""), re.sub(r"([XYZ])", r"\1 ", text)
        )
        note = self.pick("(a {})", "; b {}", "(c (d) {})").format(len(self.lines))
        self.lines.append(f"{text} {note}" if self.chance(0.1) else text)

    def motion_word(self, code):
        word = "" if code == self.motion and self.chance(0.7) else code
        self.motion = code
        return word

    def feed_word(self):
        if self.feed_mode == "G94" and self.has_feed and self.chance(0.8):
            return ""
        self.has_feed = True
        return f"F{self.random.randint(100, 9000) / 10}"

    def target(self, axis, step):
        """The word that moves an axis by `step`, or to it if the axis is lost."""
        if axis in self.at or not self.relative:
            self.at[axis] = round(self.at.get(axis, 0) + step, 4)
        return f"{axis}{step if self.relative else self.at[axis]:.4f}"

    def straight(self, code="G1", axes="", extra=""):
        axes = axes or self.pick("X", "Y", "Z", "XY", "XY", "XYZ")
        words = [self.target(axis, self.number()) for axis in axes]
        self.add(self.motion_word(code), *words, self.feed_word() if code == "G1" else "", extra)

    def arc(self, extra=""):
        u, v, normal = PLANES[self.plane]
        if not (self.relative and not self.absolute_centre) and not {u, v} <= self.at.keys():
            return self.straight("G1", "XYZ")
        radius = cmath.rect(
            abs(self.number(1.5)) + (0.02 if self.inch else 0.2), self.random.uniform(0, 6.3)
        )
        centre = complex(round(radius.real, 4), round(radius.imag, 4))
        kind = self.pick("centre", "centre", "radius", "circle", "off")
        swing = cmath.rect(1.0002 if kind == "off" else 1, self.random.uniform(0.2, 2.9))
        step = 0 if kind == "circle" else centre - centre * swing
        if kind == "radius":
            words = [f"R{abs(centre) * self.pick(1, -1):.4f}"]
        else:
            centre += complex(self.at[u], self.at[v]) if self.absolute_centre else 0
            words = [f"{CENTRE[u]}{centre.real:.4f}", f"{CENTRE[v]}{centre.imag:.4f}"]
        if step:
            words += [self.target(u, round(step.real, 4)), self.target(v, round(step.imag, 4))]
        words += [self.target(normal, self.number(3))] if self.chance(0.3) else []
        words += ["P2"] * self.chance(0.1)
        code = (
            self.motion
            if self.motion in ("G2", "G3") and self.chance(0.7)
            else self.pick("G2", "G3")
        )
        return self.add(self.motion_word(code), *words, self.feed_word(), extra)

    def rapid(self):
        self.straight("G0")

    def move_with_event(self):
        event = self.pick(
            "S300", "S0", "M8", "M9", "M3 S900", "M4", "M5", "M1", "T3", "G9", "M8 S70"
        )
        self.straight(extra=self.pick(event, event, "G4 P0.5 S40")) if self.chance(
            0.6
        ) else self.arc(event)

    def mode(self):
        choice = self.random.randrange(7)
        if choice == 0:
            self.plane = self.pick(*PLANES)
            self.add(self.plane)
        elif choice == 1 and not self.relative_only:
            self.relative = not self.relative
            self.add("G91" if self.relative else "G90")
        elif choice == 2 and not self.relative_only:
            self.absolute_centre = not self.absolute_centre
            self.add("G90.1" if self.absolute_centre else "G91.1")
        elif choice == 3:
            self.feed_mode, self.has_feed = self.pick("G93", "G94", "G94"), False
            self.add(self.feed_mode, self.feed_word() if self.feed_mode == "G94" else "")
        elif choice == 4:
            self.add(self.pick("G61", "G61.1", "G64", "G64 P0.02", "G64 P0.06 Q0.04"))
        elif choice == 5:
            self.add(self.pick("S10", "S2500.5", "F77.25" * (self.feed_mode == "G94")))
        else:
            self.lines.append(self.pick("", f"(note {len(self.lines)})", "(MSG,look)"))

    def event(self):
        self.add(
            self.pick("M3 S100", "M4 S20", "M5", "M8", "M9", "M0", "G4 P0.2", "G4 P0", "M62 P1")
        )

    def lose_position(self):
        line = self.pick(
            *("G28", "G30", "G28 Z0", "T2 M6", "G43 H2", "G43 H5", "G49", "G54", "G55", "G56"),
            *("M321", "G92 X1 Y2", "G92 Z0", "G92.1", "G10 L20 P0 Z1", "G10 L2 P2 X3", "G52 Z1"),
        )
        self.add(line)
        self.at = {}
        if self.chance(0.5):
            self.straight("G0", self.pick("XYZ", "XY"))

    def special(self):
        distance = "G91" if self.relative else "G90"
        self.lines += self.pick(
            ["G90 G53 G0 Z-1", distance],
            ["G94 G91 G38.3 Z-0.5 F50", distance],
            ["G94 G17 G91 G81 X1 Y1 Z-1 R-0.1 F60", "X1", f"G80 {distance} {self.plane}"],
            ["G94 G17 G91 G41 D1", "G1 X3 F70", "Y2", "G40", f"{distance} {self.plane}"],
            ["M3 S500", "G95 G91 G1 X1 F0.1", distance],
            ["M3 S500 G94", "G91 G33 Z-1 K0.1", distance],
        )
        self.at, self.motion, self.feed_mode, self.has_feed = {}, None, "G94", False
        self.add("G94", self.feed_word())
        self.straight()  # LinuxCNC leaves cutter compensation only in a straight line

    def rotary(self):
        word = f"A{self.pick(0, 0, 15, 30)}"
        self.arc(word) if self.chance(0.5) else self.straight(extra=word)

    def optional(self):
        if (
            self.motion in ("G2", "G3")
            and not self.absolute_centre
            and self.feed_mode == "G94"
            and self.has_feed
        ):
            self.lines.append(f"/{CENTRE[PLANES[self.plane][0]]}0.5")
            return
        line = self.pick("M8", "S55", "G61", "F123", "G0 X0.5", "G0 Z0.2", "G55", "(skipped)")
        self.lines.append("/" + line)
        if line[:2] in ("G0", "G5"):
            self.at, self.motion = {}, None

    def new_units(self):
        self.inch, self.at, self.has_feed = not self.inch, {}, False
        self.add("G20" if self.inch else "G21")

    def new_program(self):
        self.straight(extra=self.pick("M2", "M30"))
        self.lines.append(f"O{len(self.lines)}")
        self.begin()


WEIGHTS = {
    Writer.straight: 30,
    Writer.arc: 25,
    Writer.rapid: 8,
    Writer.mode: 18,
    Writer.move_with_event: 6,
    Writer.event: 5,
    Writer.lose_position: 3,
    Writer.special: 2,
    Writer.rotary: 2,
    Writer.optional: 2,
    Writer.new_units: 0.5,
    Writer.new_program: 0.5,
}


def random_program(seed, steps=60):
    writer = Writer(seed)
    for step in writer.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=steps):
        step(writer)
    lines = writer.lines + ["M2"] * writer.chance(0.8)
    return "\n".join(
        ["%", "O100", *lines, "%", ""] if writer.chance(0.3) else [*lines, ""]
    ).encode()
