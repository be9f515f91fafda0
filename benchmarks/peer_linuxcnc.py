"""LinuxCNC's own planner, played in real time."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from cases import Case
from harness import Unavailable, shared
from measuring import Figures, Settings, least_that_holds, measure

from precontour.core.arrays import Floats, interpolate

_OUR_SETTING = "ARC_BLEND_RAMP_FREQ = 1000"  # the header of our G-code asks for it
_TRIES, _RETRY_SLOWING = 3, 1.05


@dataclass(frozen=True, eq=False)
class Play:
    mode: str
    settings: Settings
    command: Floats
    figures: Figures

    def __str__(self) -> str:
        return f"{self.figures} {self.mode}"


def driver() -> Path:
    if not shutil.which("milltask") or os.geteuid() != 0:
        raise Unavailable("playing needs LinuxCNC, and root")
    return shared("tools/linuxcnc_play.py")


def version() -> str:
    """As Debian's package gives it."""
    if not shutil.which("dpkg-query"):
        return "of unknown version"
    query = ["dpkg-query", "--show", "--showformat=${Version}", "linuxcnc-uspace"]
    return subprocess.run(query, capture_output=True, text=True).stdout or "of unknown version"


def play_ours(case: Case, program: str, with_setting: bool = True) -> Figures:
    planner = float(case.machine.planner_acceleration(case.contour.axes).min())
    return measure(case, _commanded(case, program, planner, *[_OUR_SETTING] * with_setting))


def at_equal_limits(case: Case) -> list[Play]:
    """One play in each path mode."""
    tolerance = case.machine.tolerance / case.scale
    modes = (f"G64 P{tolerance:.3g}", f"G64 P{tolerance / 4:.3g}", "G61")
    return [_play(case, mode, Settings.of(case)) for mode in modes]


def at_equal_accuracy(case: Case, plays: list[Play], guess: Settings) -> Play | None:
    """The fastest play that holds the tolerance. Plays take real time, so there are few."""
    tolerance, fastest = case.machine.tolerance, min(plays, key=lambda p: p.figures.seconds)
    if fastest.figures.error <= tolerance:
        return fastest
    # The first mode may spend the whole tolerance on rounding corners, at any speed.
    trials = [_play(case, play.mode, guess) for play in plays[1:]]
    estimates = [(play, factor) for play in trials if (factor := _slowing(case, play))]
    if estimates:
        best, factor = min(estimates, key=lambda pair: pair[0].figures.seconds * pair[1])
        for attempt in range(_TRIES):
            settings = best.settings.slowed(factor * _RETRY_SLOWING**attempt)
            trials.append(_play(case, best.mode, settings))
            if trials[-1].figures.error <= tolerance:
                break
    held = [play for play in (*plays, *trials) if play.figures.error <= tolerance]
    return min(held, key=lambda play: play.figures.seconds, default=None)


def _slowing(case: Case, play: Play) -> float | None:
    """The factor on a play's clock at which it would just hold the tolerance."""
    rows = np.arange(len(play.command), dtype=float)

    def holds(factor: float) -> bool:
        stretched = interpolate(np.arange(0, len(rows) + 1, 1 / factor), rows, play.command)
        return measure(case, stretched).error <= case.machine.tolerance

    least = (play.settings.acceleration / Settings.of(case).acceleration) ** 0.5
    return least_that_holds(holds, max(least, 0.5), 3.0)


def _play(case: Case, mode: str, settings: Settings) -> Play:
    # The driver's own axes are as fast as any of ours, so the feed must carry the machine's limit.
    top = min(settings.speed, case.machine.limit("max_velocity", case.contour.axes).min())
    command = _commanded(case, case.text(mode, top), settings.acceleration)
    return Play(mode, settings, command, measure(case, command))


def _commanded(case: Case, program: str, acceleration: float, *ini: str) -> Floats:
    axes = case.contour.axes
    start = dict(zip(axes, case.contour.points[0], strict=True))
    options = ["--acceleration", f"{acceleration:.3f}", "--start"]
    options += [f"{start.get(axis, 0):.6f}" for axis in "xyz"]
    options += [word for line in ini for word in ("--traj", line)]
    return _log(program, *options)[:, ["txyz".index(axis) for axis in axes]]


@cache
def _log(program: str, *options: str) -> Floats:
    """Kept, since the planner's command does not depend on the servos."""
    with TemporaryDirectory() as folder:
        source, log = Path(folder, "program.ngc"), Path(folder, "log.csv")
        source.write_text(program)
        # It starves, and runs long, if other work gets its core.
        launch = ["nice", "-n", "-19", driver(), source, log, *options]
        done = subprocess.run(launch, capture_output=True, text=True, timeout=120)
        if done.returncode:
            raise RuntimeError(f"LinuxCNC did not play the program: {done.stderr.strip()}")
        return np.loadtxt(log, delimiter=",", skiprows=1)
