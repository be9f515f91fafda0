"""Outcomes of any size without solving anything, and a reader for the page's numbers."""

import json
import re
from base64 import b64decode
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from precontour.conversion.job import Job
from precontour.conversion.outcome import Outcome
from precontour.core.checking.verdict import Samples, Verdict
from precontour.core.contour import Contour
from precontour.gcode_io.gcode.events import PassedThrough
from precontour.gcode_io.machine_file.reader import demonstration_machine
from precontour.result import Baseline, Result

PEAK_ERROR, PEAK_SPEED, PEAK_ACCELERATION = 0.0193, 321.0, 1980.0
ORIGIN = np.array([2000.0, -2000.0, 0.0])


def synthetic(moves, parts=1, samples=80_000, seconds=5000.0, rapids=0.0, text="G1"):
    """A rough relief 2 m from the origin. One sample has the peak error, two more the others."""
    random, each, count = np.random.default_rng(1), moves // parts, max(samples // parts, 8)
    row, column = np.divmod(np.arange(parts * each + 1), 400)
    across = np.where(row % 2, 399 - column, column)
    points = ORIGIN + np.column_stack([across / 2, row / 4, random.uniform(-1, 0, len(row))])
    contours, verdicts = [], []
    for part in range(parts):
        first, feed = part * each, np.where(random.random(each) < rapids, np.inf, 400.0)
        line = np.arange(first, first + each) + 1
        contour = Contour("xyz", points[first : first + each + 1], feed, line, np.zeros(each))
        contours.append(contour)
        verdicts.append(_verdict(contour, count, seconds / parts, random, part == parts // 2))

    program = SimpleNamespace(name="relief.nc", record=SimpleNamespace(user_lines=[text] * moves))
    result = Result(
        outputs=(Path("out.nc"),),
        cycle_time_s=seconds,
        max_error_mm=PEAK_ERROR,
        rms_error_mm=0.003,
        tolerance_mm=0.02,
        optimized_share=1.0,
        passed_through=tuple(PassedThrough(n + 1, n + 1, text) for n in range(parts)),
        baseline=Baseline(seconds, PEAK_ERROR),
        warnings=(text,) * (parts - 1),
        notes=(text,) * (parts - 1),
    )
    kept = [np.zeros(each, dtype=bool)] * parts
    return Outcome(
        Job(program, demonstration_machine()), result, contours, verdicts, verdicts, kept
    )


def _verdict(contour, count, seconds, random, with_peaks):
    arc = np.linspace(0, contour.length, count)
    segment, nearest = contour.segment_at(arc), contour.at(arc)
    error = random.uniform(0, 0.005, count)
    velocity, acceleration = random.uniform(0, 30, (count, 3)), random.uniform(0, 400, (count, 3))
    if with_peaks:
        error[count // 3] = PEAK_ERROR
        velocity[count // 2] = [PEAK_SPEED, 0, 0]
        acceleration[count // 4] = [0, -PEAK_ACCELERATION, 0]
    tool = nearest + error[:, None] * [0, 1, 0]
    time, feed, line = np.linspace(0, seconds, count), contour.feed[segment], contour.line[segment]
    samples = Samples(
        time=time,
        command=tool + 0.1,
        tool=tool,
        nearest=nearest,
        error=error,
        nominal_error=error / 2,
        spread=np.full((count, 2, 3), 0.001) * [[-1], [1]],
        velocity=velocity,
        acceleration=acceleration,
        effort=np.abs(acceleration).max(axis=1) / 2000,
        feed=feed,
        line=line,
    )
    segment_error = np.zeros(len(contour.feed))
    np.maximum.at(segment_error, segment, error)
    return Verdict(
        duration=seconds,
        settled=seconds,
        max_error=error.max(),
        nominal_error=error.max() / 2,
        extent=np.array([tool.min(axis=0), tool.max(axis=0)]),
        squared_error=0.0,
        watched=seconds,
        findings=(),
        segment_error=segment_error,
        strayed=np.full(len(contour.feed), -np.inf),
        reached=contour.arc / contour.length * seconds,
        samples=samples,
    )


def data_of(page):
    def unpacked(item):
        if "base64" not in item:
            return item
        integers = np.frombuffer(b64decode(item["base64"]), f"<u{item['size']}")
        return item["low"] + item["step"] * integers

    found = re.search(r'<script id="data"[^>]*>(.*?)</script>', page)
    return json.loads(found[1], object_hook=unpacked)
