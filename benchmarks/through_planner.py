"""precontour's G-code on LinuxCNC, with and without the setting that its header asks for."""

from dataclasses import replace

import ours
import peer_linuxcnc
from cases import Choice, load
from harness import Bench, Table
from measuring import measure

from precontour.core.machine import Controller

# With the accelerations that the planner is allowed.
CHOICES = {
    Choice("sharp-spiral"): (2000, 20000),
    Choice("spiral"): (2000, 20000),
    Choice("star"): (2000, 20000),
    Choice("fusion-grbl_bore.nc", "cascade-mill", cut=1): (1500, 3000),
    Choice("pcb2gcode_back.ngc", "cascade-mill", cut=7): (1500, 3000),
}


def controller(bench: Bench) -> list[Table]:
    peer_linuxcnc.driver()
    cases, notes = load(list(CHOICES)[: 1 if bench.quick else None])
    rows = []
    for plain in cases:
        for acceleration in CHOICES[plain.choice]:
            machine = replace(plain.machine, controller=Controller("linuxcnc", acceleration))
            case = replace(plain, machine=machine)
            program, modelled = ours.gcode(case, bench.scratch)
            plays = (peer_linuxcnc.play_ours(case, program, setting) for setting in (True, False))
            names = [case.choice.name, case.choice.machine_name, f"{acceleration:,}"]
            rows.append([*names, *map(str, (measure(case, modelled), *plays))])
    columns = ["Cut", "Machine", "Planner, mm/s²", "Predicted", "Played", "Played, default INI"]
    return [Table("controller", columns, rows, notes)]
