"""Our files, given to the programs that play them."""

import os
import shutil
import subprocess
import tempfile

import numpy as np
import pytest
from table_helpers import position, times, velocity, write


def test_halstreamer_plays_every_row(shared, tmp_path):
    if not shutil.which("halrun") or os.geteuid() != 0:
        pytest.skip("needs LinuxCNC's halrun, and root for its sandbox")
    # A ramp makes every row differ, so that one skipped or played twice would show.
    points = position(times(0.001)) + times(0.001)[:, None]
    write(tmp_path / "table.txt", "halstreamer", points)
    wiring = [
        "loadrt threads name1=servo period1=1000000",
        "loadrt streamer depth=1000 cfg=fff",
        "loadrt sampler depth=10000 cfg=fff",
        "addf streamer.0 servo",
        "addf sampler.0 servo",
        *(f"net axis{i} streamer.0.pin.{i} sampler.0.pin.{i}" for i in range(3)),
        "loadusr -w halstreamer table.txt",
        "start",
        f"loadusr -w halsampler -n {len(points)} log.txt",
    ]
    (tmp_path / "play.hal").write_text("\n".join(wiring) + "\n")
    # pytest's folders are private, and the realtime part runs as another user.
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(tmp_path, folder, dirs_exist_ok=True)
        command = [shared / "tools/sandboxed", folder, "halrun", "-f", "play.hal"]
        subprocess.run(command, check=True, capture_output=True, timeout=60)
        played = np.loadtxt(f"{folder}/log.txt")
    assert played == pytest.approx(points, abs=1e-6, rel=0)


def test_zabers_parser_loads_our_file(tmp_path):
    zaber = pytest.importorskip("zaber_motion", reason="needs the package zaber-motion")
    from zaber_motion.ascii import PvtSequence

    time = times(0.0005)
    path = write(tmp_path / "table.csv", "zaber", position(time), 0.0005)
    data = PvtSequence.load_sequence_data(str(path))
    points = data.sequence_data
    assert data.series_names == ["X", "Y", "Z"]
    assert [point.time.value for point in points] == [0] + [0.5] * (len(time) - 1)
    assert not any(point.relative for point in points)
    assert points[1].time.unit == zaber.Units.TIME_MILLISECONDS
    for field, expected, unit in (
        ("positions", position(time), zaber.Units.LENGTH_MILLIMETRES),
        ("velocities", velocity(time), zaber.Units.VELOCITY_MILLIMETRES_PER_SECOND),
    ):
        rows = [getattr(point, field) for point in points]
        assert {cell.unit for row in rows for cell in row} == {unit}
        values = np.array([[cell.value for cell in row] for row in rows])
        assert values == pytest.approx(expected, abs=1e-6, rel=0)
