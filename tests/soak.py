"""Draw cases from seeds until the time is up, and shrink each fault to a few lines.

usage: python tests/soak.py programs --seconds 600 --jobs 2 --seed 0
       python tests/soak.py jobs --count 5000 --seconds 1800 --jobs 2

A kind of soak is a module `soak_KIND` with:
  draw(seed)             a frozen dataclass with `seed` and a tuple of `lines`
  judge(cases, folder)   a `Verdict` for each; it may use the folder
  AT_ONCE                how many cases `judge` likes to be given
"""

import argparse
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

KINDS = sorted(path.stem.removeprefix("soak_") for path in Path(__file__).parent.glob("soak_*.py"))
SEEDS_IN_A_RUN = 10**9


class Verdict(NamedTuple):
    outcome: str  # what is counted. A fault keeps its outcome while it is shrunk
    fault: str = ""


class Hang(Exception):
    """Not a TimeoutError, which is an OSError, and would pass for a refusal."""


@contextmanager
def guarded(cpu_seconds):
    """A hang and a warning become exceptions."""

    def hang(*_):
        raise Hang(f"no answer in {cpu_seconds} s of processor time")

    before = signal.signal(signal.SIGPROF, hang)
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        with warnings.catch_warnings(action="error"):
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def crashed(error):
    return Verdict(type(error).__name__, "".join(traceback.format_exception(error, limit=-3)))


def shrunk(kind, case, verdict, folder):
    """Leave out ever fewer lines at a time, for as long as the fault stays."""
    size = len(case.lines)
    while size and verdict.outcome != "Hang":
        before = len(case.lines)
        for at in reversed(range(0, before, size)):
            smaller = replace(case, lines=case.lines[:at] + case.lines[at + size :])
            (found,) = kind.judge([smaller], folder)
            if found.fault and found.outcome == verdict.outcome:
                case, verdict = smaller, found
        size = size // 2 or len(case.lines) < before
    return case, verdict


def try_seeds(name, seeds):
    """The outcomes, counted, and a report of each fault."""
    kind = import_module(f"soak_{name}")
    cases = [kind.draw(seed) for seed in seeds]
    with TemporaryDirectory() as scratch:
        verdicts = kind.judge(cases, folder := Path(scratch))
        pairs = zip(cases, verdicts, strict=True)
        faults = [shrunk(kind, case, verdict, folder) for case, verdict in pairs if verdict.fault]
    reports = [
        "\n    ".join([f"{verdict.outcome}: {replace(case, lines=())}", *map(ascii, case.lines)])
        + f"\n{verdict.fault}"
        for case, verdict in faults
    ]
    return Counter(verdict.outcome for verdict in verdicts), reports


def _work(name, first, stop, jobs, deadline, job):
    at_once, counts, faults = import_module(f"soak_{name}").AT_ONCE, Counter(), 0
    first += job * at_once
    while time.time() < deadline and first < stop:
        found, reports = try_seeds(name, range(first, min(first + at_once, stop)))
        for report in reports:
            print(report, end="\n\n", flush=True)
        counts, faults, first = counts + found, faults + len(reports), first + jobs * at_once
    return counts, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--count", type=int, default=SEEDS_IN_A_RUN, help="stop after so many")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0, help="runs with other seeds share no case")
    parser.add_argument(
        "--case", type=int, help="try only the case that a report names by its seed"
    )
    given, start = parser.parse_args(), time.time()
    if given.case is not None:
        counts, reports = try_seeds(given.kind, [given.case])
        print(*counts, *reports, sep="\n")
        return bool(reports)
    first, deadline = given.seed * SEEDS_IN_A_RUN, start + given.seconds
    with ProcessPoolExecutor(given.jobs) as pool:
        work = partial(_work, given.kind, first, first + given.count, given.jobs, deadline)
        counts, faults = zip(*pool.map(work, range(given.jobs)), strict=True)
    total, seconds = sum(counts, Counter()), time.time() - start
    for outcome, count in total.most_common():
        print(f"{count:9,} {outcome}")
    print(f"{total.total():9,} {given.kind} in {seconds:.0f} s,", end=" ")
    print(f"{total.total() / seconds:.1f} a second; {sum(faults)} faults")
    return bool(sum(faults))


if __name__ == "__main__":
    sys.exit(main())
