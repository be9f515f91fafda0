"""Fuzz the G-code reader with atheris. Not part of the test suite.

usage: python tests/fuzz_reader.py SCRATCH_FOLDER -max_total_time=600
Any exception but InputError is a fault, and so is a rewritten cut that cannot be read back.
"""

import sys
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["precontour"]):
    from gcode_random import random_program
    from gcode_support import EDGE, exercise

    from precontour.gcode_io.gcode import track
    from precontour.gcode_io.gcode.dialects import DIALECTS


def one_input(data):
    exercise(data, list(DIALECTS)[len(data) % len(DIALECTS)])


if __name__ == "__main__":
    warnings.simplefilter("error")  # numpy's, on overflow or NaN
    track.MAX_CHORDS = 20_000  # the same path through the code, in less time
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    samples = [path.read_bytes() for path in EDGE.glob("*.nc")]
    for index, sample in enumerate(samples + [random_program(seed, 12) for seed in range(100)]):
        (folder / f"sample-{index}").write_bytes(sample)
    atheris.Setup([*sys.argv, f"-artifact_prefix={folder}/", "-max_len=600"], one_input)
    atheris.Fuzz()
