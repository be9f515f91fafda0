"""Phones: their exports as they are saved, and modes beyond half their sample rate."""

import io
import zipfile

import numpy as np
import pytest
from hidden_machine import FINE, finely, phone, tool_of
from log_support import STAGE, columns_of, machine_file

import precontour
from precontour import InputError, LogOptions, NoResultError
from precontour.core.machine import Axis, Mode
from precontour.gcode_io.logs.reader import read_measurements

PHYPHOX = '"Time (s)";"X (m/s^2)";"Y (m/s^2)";"Z (m/s^2)";"Absolute (m/s^2)"'
ROWS = phone(np.sin(np.arange(20000) * FINE * 100), 0, 100)


def text_of(rows, header, separator=";"):
    text = io.StringIO()
    np.savetxt(text, rows, "%.9E", separator, header=header, comments="")
    return text.getvalue()


def phyphox(rows):
    return text_of(np.c_[rows, np.linalg.norm(rows[:, 1:], axis=1)], PHYPHOX).replace(".", ",")


def sensor_logger(rows):
    columns = np.c_[1.7e18 + rows[:, 0] * 1e9, rows[:, 0], rows[:, :0:-1] - rows[0, :0:-1]]
    return text_of(columns, "time,seconds_elapsed,z,y,x", ",")


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def recorded(folder, frequency, rate, seed, **sensor):
    table = precontour.excite(machine_file(folder), folder / "sweep.csv", axes="x").output
    axis = Axis(2000, 2000, modes=(Mode(frequency, 0.07),))
    rows = phone(tool_of(axis, finely(columns_of(table)["x"])), seed, rate, **sensor)
    return zipped(folder / "x.zip", {"Raw Data.csv": phyphox(rows)})


def frequencies(folder, file):
    axis = precontour.identify(file, machine_file(folder), folder / "new.toml").machine.axes["x"]
    return [mode.frequency for mode in axis.modes]


CASES = [(36, 100), (48, 100), (62, 100), (48, 200), (130, 200)]


@pytest.mark.parametrize(("frequency", "rate"), CASES)
def test_a_mode_is_told_from_its_alias(tmp_path, frequency, rate):
    file = recorded(tmp_path, frequency, rate, seed=frequency, late=frequency == 48)
    assert frequencies(tmp_path, file) == pytest.approx([frequency], rel=0.03)


def test_a_mode_that_the_phone_filters_out_is_not_guessed(tmp_path):
    with pytest.raises(NoResultError, match=r"at 100 samples a second|false mode"):
        frequencies(tmp_path, recorded(tmp_path, 75, 100, seed=1, corner=45, order=8))


def test_knocks_cannot_tell_a_mode_from_its_alias(tmp_path):
    knocks = tool_of(Axis(1, 1, modes=(Mode(62, 0.03),)), np.arange(60000) // 7000 * 0.05)
    file = zipped(tmp_path / "x.zip", {"Raw Data.csv": phyphox(phone(knocks, 0, 100))})
    with pytest.raises(NoResultError, match="shows as a false one"):
        frequencies(tmp_path, file)


@pytest.mark.parametrize(
    "members",
    [
        {"Raw Data.csv": phyphox(ROWS), "meta/time.csv": "event,time\nSTART,0"},
        {"Linear Acceleration.csv": phyphox(ROWS), "Gyroscope.csv": phyphox(ROWS * 2)},
        {"Raw Data.csv": phyphox(ROWS).replace("Time (s)", "Время (с)").replace("m/s^2", "м/с²")},
        {"Raw Data.csv": phyphox(ROWS).replace("Time", "时间")},
        {
            "run/Accelerometer.csv": sensor_logger(ROWS),
            "run/Gravity.csv": sensor_logger(ROWS * 2),
            "run/Metadata.csv": "version,platform\n3,ios",
            "run/TotalAcceleration.csv": "",
            "__MACOSX/run/._Accelerometer.csv": "\0\5",
        },
    ],
)
def test_the_accelerometer_is_found_in_a_zip_file(tmp_path, members):
    (read,) = read_measurements(zipped(tmp_path / "a.zip", members), STAGE, LogOptions("x"))
    assert read.notes == []
    assert read.measured.time == pytest.approx(ROWS[:, 0] - ROWS[0, 0], abs=1e-6)
    spreads = read.measured.acceleration.std(axis=0)
    assert sorted(spreads) == pytest.approx(sorted(ROWS[:, 1:].std(axis=0)))


def test_other_files_from_a_phone_are_refused(tmp_path):
    gyroscope, cut = tmp_path / "Gyroscope.csv", tmp_path / "cut.zip"
    gyroscope.write_text(sensor_logger(ROWS))
    other = zipped(tmp_path / "a.zip", dict.fromkeys(["Gyroscope.csv", "Light.csv"], "1,2"))
    alone = zipped(tmp_path / "b.zip", {"Gyroscope.csv": sensor_logger(ROWS)})
    cut.write_bytes(other.read_bytes()[:50])
    causes = {gyroscope: "not an accel", other: "no single", alone: "no single", cut: "cut short"}
    for file, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_measurements(file, STAGE, LogOptions("x"))
