"""Measure precontour beside its peers, and print Markdown. docs/benchmarks.md has the method."""

import argparse
import os
import platform
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Bench, Unavailable

# Each part is the function of its name in one of these modules. It returns a list of tables.
PARTS = {
    "startup": "commands",
    "scaling": "commands",
    "memory": "commands",
    "feed": "ratios",
    "sets": "ratios",
    "solvers": "ratios",
    "release": "ratios",
    "windows": "solving",
    "computing": "solving",
    "motion": "comparison",
    "shapers": "peer_shapers",
    "controller": "through_planner",
    "large": "commands",
    "jobs": "jobs",
}
PACKAGES = ("precontour", "casadi", "numpy", "scipy", "pygcode", "toppra", "psutil")


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.split(": ")[1] for line in lines if line.startswith("model name"))
    facts = [processor, f"{os.cpu_count()} cores"]
    with suppress(ImportError):
        import psutil

        facts.append(f"{psutil.virtual_memory().total / 2**30:.0f} GiB")
        facts.append(f"load average {psutil.getloadavg()[0]:.1f} at the start")
    versions = [platform.system(), f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    return f"## hardware\n\n{', '.join(facts)}.\n\n{', '.join(versions)}."


def measured(part: str, quick: bool) -> str:
    try:
        with TemporaryDirectory(prefix="precontour-benchmark-") as scratch:
            tables = getattr(import_module(PARTS[part]), part)(Bench(quick, Path(scratch)))
    except Unavailable as reason:
        return f"## {part}\n\nSkipped: {reason}."
    except ModuleNotFoundError as error:
        return f'## {part}\n\nSkipped: it needs {error.name}. Run `pip install ".[benchmarks]"`.'
    return "\n\n".join(table.markdown() for table in tables)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--skip", nargs="+", default=[], choices=PARTS, metavar="PART")
    parser.add_argument("--quick", action="store_true", help="small stand-ins, to try the parts")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/benchmarks.md"))
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"unknown part {unknown[0]!r}: choose from {', '.join(PARTS)}")
    options.output.parent.mkdir(parents=True, exist_ok=True)
    status = 0
    with options.output.open("w", encoding="utf-8") as file:

        def show(text: str) -> None:
            for stream in (sys.stdout, file):
                print(text, end="\n\n", file=stream, flush=True)

        show("# Benchmarks" + " (quick: not for quoting)" * options.quick)
        show(hardware())
        for part in (part for part in options.parts or PARTS if part not in options.skip):
            start = time.perf_counter()
            try:
                show(measured(part, options.quick))
            except Exception as error:  # the other parts are still worth having
                traceback.print_exc()
                show(f"## {part}\n\nFailed: {error}")
                status = 1
            print(f"({part} took {time.perf_counter() - start:.0f} s)\n", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
