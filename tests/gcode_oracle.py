"""Run by the system's Python: print the moves that LinuxCNC's interpreter makes of each program.

usage: gcode_oracle.py PARAMETERS BLOCK_DELETE PROGRAM...
Each program gives one line of JSON: its moves as [line, kind, mm/s, start, end, arc], in mm and
in the program's coordinates, or an error as a string.
"""

import json
import os
import shutil
import sys

import gcode

MM = 25.4  # the module reports inches


class Listener:
    def __init__(self, parameter_file, block_delete):
        self.parameter_file, self.block_delete = parameter_file, block_delete
        self.moves, self.offsets, self.machine_position = [], {}, [0.0, 0.0, 0.0]
        self.number = self.speed = self.plane = 0

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *ignored: 0

    def get_block_delete(self):
        return self.block_delete

    def get_axis_mask(self):
        return 0b111111

    def get_external_length_units(self):
        return 1.0

    get_external_angular_units = get_external_length_units

    def get_tool(self, pocket):
        return (-1, *[0.0] * 12, 0)

    def next_line(self, state):
        self.number = state.sequence_number

    def set_feed_rate(self, rate):
        self.speed = rate * MM / 60

    def set_plane(self, plane):
        self.plane = plane

    def set_g5x_offset(self, index, *offset):
        self.offsets["work"] = offset

    def set_g92_offset(self, *offset):
        self.offsets["G92"] = offset

    def tool_offset(self, *offset):
        self.offsets["tool"] = offset

    def _go(self, kind, inches, arc=None):
        shift = [MM * sum(offset[i] for offset in self.offsets.values()) for i in range(3)]
        start = [self.machine_position[i] - shift[i] for i in range(3)]
        end = [MM * inches[i] for i in range(3)]
        self.machine_position = [end[i] + shift[i] for i in range(3)]
        self.moves.append([self.number, kind, self.speed, start, end, arc])

    def straight_traverse(self, *end):
        self._go("rapid", end)

    def straight_feed(self, *end):
        self._go("feed", end)

    straight_probe = straight_feed

    def arc_feed(self, first, second, centre_first, centre_second, turns, along, *ignored):
        order = {2: "yzx", 3: "zxy"}.get(self.plane, "xyz")
        end = dict(zip(order, (first, second, along), strict=True))
        arc = [order, MM * centre_first, MM * centre_second, turns]
        self._go("feed", [end[axis] for axis in "xyz"], arc)


def report(program, parameters, block_delete):
    listener = Listener(shutil.copy(parameters, program + ".var"), block_delete)
    status, line = gcode.parse(program, listener, "G21", "", "")
    failed = status > gcode.MIN_ERROR
    answer = f"line {line}: {gcode.strerror(status)}" if failed else listener.moves
    print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    parameters, block_delete, *programs = sys.argv[1:]
    for program in programs:  # each in a process of its own, or tool offsets would carry over
        if os.fork() == 0:
            report(program, parameters, block_delete == "1")
            os._exit(0)
        os.wait()
