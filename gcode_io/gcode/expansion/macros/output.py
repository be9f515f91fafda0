"""The listing while it is being written."""

from dataclasses import replace

from precontour.gcode_io.gcode.events import MACHINE_VALUE
from precontour.gcode_io.gcode.expansion.follower import Follower
from precontour.gcode_io.gcode.expansion.listing import Entry, Place, Remarks
from precontour.gcode_io.gcode.state import State
from precontour.gcode_io.gcode.words import READS_MOTION, Block


class Output:
    def __init__(self, name: str, follower: Follower, remarks: Remarks) -> None:
        self.entries: list[Entry] = []
        self.place = Place(name, 1, 1)  # of the line that is running
        self.dialect, self.remarks = follower.dialect, remarks
        self.setup = follower.setup
        self._follower, self.followed = follower, 0

    def add(self, text: str, stand_in: Block | None = None) -> None:
        if stand_in and READS_MOTION.search(text):
            stand_in = replace(stand_in, reads_motion=True)
        self.entries.append(Entry(text, self.place, stand_in))

    def keep(self, text: str, known: Block) -> None:
        """A line that the machine has to work out. `known` is what can be said of it."""
        self.add(text, replace(known, kept=MACHINE_VALUE))

    def caution(self, text: str) -> None:
        self.remarks.caution(self.place, text)

    def state(self) -> State:
        """After the lines so far. Few programs ask, so it is only worked out when one does."""
        fresh, self.followed = self.entries[self.followed :], len(self.entries)
        if fresh:
            self._follower.follow(fresh)
        return self._follower.certain_state
