"""Modes and variation: from simulated accelerometers, and from other people's measurements."""

import gzip

import numpy as np
import pytest
from hidden_machine import FINE, accelerations, finely, tool_of, write_capture
from log_support import columns_of, linear_response, machine_file, write_log

import precontour
from precontour import InputError, LogOptions, NoResultError
from precontour.core.machine import Axis, Loop, Mode
from precontour.gcode_io.logs.source import open_log

TRUE = {"x": (Mode(47, 0.06),), "y": (Mode(38, 0.08, 0.6), Mode(48, 0.06, 0.4))}
SPECTRUM = "freq,psd_x,psd_y,psd_z,psd_xyz"


def fitted(folder, *files, **options):
    machine, options = machine_file(folder), LogOptions(**options)
    return precontour.identify(files, machine, folder / "new.toml", options=options).machine.axes


def frequencies(axis):
    return [mode.frequency for mode in axis.modes]


def capture(folder, name, modes):
    """One run of the table from `excite`, on the axes that `modes` names."""
    table = precontour.excite(machine_file(folder), folder / "sweep.csv", axes="".join(modes))
    rows = columns_of(table.output)
    tools = [tool_of(Axis(2000, 2000, modes=own), finely(rows[a])) for a, own in modes.items()]
    return write_capture(folder / name, accelerations(tools, seed=1, rate=1600))


def spectrum(frequency=50.0):
    """Rows as Klipper's test gives them: its acceleration grows with the frequency."""
    hertz = np.arange(130) * 1.5625
    ratio = hertz / frequency
    gain = (1 + (0.16 * ratio) ** 2) / ((1 - ratio**2) ** 2 + (0.16 * ratio) ** 2)
    density = gain * hertz**2 * np.where(hertz < 133, 1, 1e-3) + 1
    return [f"{f:.1f},{d:.3e},0,0,{d:.3e}" for f, d in zip(hertz, density, strict=True)]


def saved(path, lines, encoding="utf-8"):
    path.write_bytes("\n".join(lines).encode(encoding))
    return path


def test_one_recording_of_both_axes_gives_each_its_modes(tmp_path):
    both = capture(tmp_path, "run.csv", TRUE)
    with pytest.raises(InputError, match="--axis xy"):
        fitted(tmp_path, both)
    for name, axis in fitted(tmp_path, both, axis="xy").items():
        assert frequencies(axis) == pytest.approx([m.frequency for m in TRUE[name]], rel=0.02)
        assert axis.varies.frequency >= 0.1


def test_one_sweep_is_not_taken_for_two_axes(tmp_path):
    with pytest.raises(NoResultError, match="do not make 2 axes"):
        fitted(tmp_path, capture(tmp_path, "run.csv", {"x": TRUE["x"]}), axis="xy")


def test_the_set_covers_the_loaded_and_the_empty_machine(tmp_path):
    files = [saved(tmp_path / f"x_{f}.csv", [SPECTRUM, *spectrum(f)]) for f in (42, 56)]
    axis = fitted(tmp_path, *files)["x"]
    (middle,), width = frequencies(axis), axis.varies.frequency
    assert 38 < middle * (1 - width) < 42
    assert 56 < middle * (1 + width) < 60


@pytest.mark.parametrize("shapers", [False, True])
def test_each_run_in_one_of_klippers_files_is_a_measurement(tmp_path, shapers):
    """Klipper interpolates them to 0.2 Hz, and for its shapers divides them by the frequency."""
    hertz = np.arange(1, 1000) * 0.2
    runs = [np.loadtxt(spectrum(f), delimiter=",", usecols=(0, 4)).T for f in (42, 56, 70)]
    rows = np.transpose([hertz, *(np.interp(hertz, *run) / hertz**shapers for run in runs)])
    lines = ["{:.1f},{:.3e},{:.3e},{:.3e}".format(*row) + ",,0.5" * shapers for row in rows]
    header = 'freq,raw_x_front,"raw_x_1,2",raw_y_front' + ",shapers:,mzv(48.2)" * shapers
    axes = fitted(tmp_path, saved(tmp_path / "runs.csv", [header, *lines]))
    assert frequencies(axes["x"]) + frequencies(axes["y"]) == pytest.approx([49, 70], rel=0.01)
    assert 7 / 49 < axes["x"].varies.frequency < 0.22


def test_a_raw_capture_of_klippers_sweep(tmp_path):
    hertz = 5 + 3 * np.arange(0, 43, FINE)
    command = np.sin(2 * np.pi * np.cumsum(hertz) * FINE) * 60 / (4 * np.pi**2 * hertz)
    rows = accelerations([tool_of(Axis(1, 1, modes=TRUE["y"]), command)], seed=2, rate=1600)
    axis = fitted(tmp_path, write_capture(tmp_path / "raw_y.csv", rows))["y"]
    assert frequencies(axis) == pytest.approx([38, 48], rel=0.02)


def test_knocks_give_the_frequency(tmp_path):
    tool = tool_of(Axis(1, 1, modes=TRUE["x"]), np.arange(60000) // 13000 * 0.05)
    file = write_capture(tmp_path / "x.csv", accelerations([tool], seed=3, rate=1600))
    assert nearest(fitted(tmp_path, file)["x"], 47) == pytest.approx(47, rel=0.03)


def test_the_set_covers_two_masses(tmp_path):
    command = columns_of(precontour.excite(machine_file(tmp_path), tmp_path / "s.csv").output)["x"]
    loops = [Loop(10000 / mass, 140 / mass) for mass in (1.0, 1.25)]
    runs = [(command[6000:], linear_response(loop, command[6000:], 0.001)) for loop in loops]
    axis = fitted(tmp_path, *(write_log(tmp_path / f"{i}.csv", x=r) for i, r in enumerate(runs)))
    masses = sorted(axis["x"].loop.kp / loop.kp for loop in loops)
    assert masses[1] - 1 < axis["x"].varies.mass < 0.16
    assert masses[0] > 1 - axis["x"].varies.mass


def test_a_spectrum_as_a_spreadsheet_saves_it(tmp_path):
    lines = [SPECTRUM, *spectrum()]
    plain = saved(tmp_path / "x.csv", lines)
    german = [line.replace(",", ";").replace(".", ",") + "\r" for line in ["Drucker", "", *lines]]
    packed = tmp_path / "x.csv.gz"
    packed.write_bytes(gzip.compress(plain.read_bytes()))
    expected = fitted(tmp_path, plain)["x"]
    assert frequencies(expected) == pytest.approx([50], rel=0.01)
    for other in (saved(tmp_path / "de_x.csv", german, "utf-16"), packed):
        assert fitted(tmp_path, other)["x"] == expected


def test_a_damaged_first_row_is_not_taken_for_the_names(tmp_path):
    first, *rest = spectrum()
    damaged = ",".join(["#DIV/0!", *["1.000e+00"] * first.count(",")])
    axis = fitted(tmp_path, saved(tmp_path / "x.csv", [SPECTRUM, damaged, *rest]))["x"]
    assert frequencies(axis) == pytest.approx([50], rel=0.01)


# The highest peak of each, and a second one of over 30%, in Hz.
PEAKS = {
    "voron24": {"x": [51.8], "y": [41.4]},
    "voron0": {"x": [129.9], "y": [80.0]},
    "switchwire": {"x": [57.8, 39.0], "y": [37.4]},
    "ender3": {"x": [40.0, 51.2], "y": [48.3]},
    "sapphire": {"x": [75.3, 91.7], "y": [83.5, 31.1]},
    "zippy": {"x": [58.3], "y": [42.9, 65.9]},
}


def nearest(axis, peak):
    return min(frequencies(axis), key=lambda frequency: abs(frequency - peak))


@pytest.mark.parametrize("printer", PEAKS)
def test_real_spectra(tmp_path, shared, printer):
    axes = fitted(tmp_path, *(shared / "logs/spectra").glob(f"{printer}_*"))
    for name, peaks in PEAKS[printer].items():
        assert [nearest(axes[name], peak) for peak in peaks] == pytest.approx(peaks, rel=0.05)


def test_a_real_capture(tmp_path, shared):
    axis = fitted(tmp_path, shared / "logs/neptune4pro_y.csv.gz")["y"]
    assert nearest(axis, 76.9) == pytest.approx(76.9, rel=0.05)


def test_a_real_log_that_rings(tmp_path, shared):
    axis = fitted(tmp_path, shared / "logs/twomass.csv", axis="x")["x"]
    assert frequencies(axis) == pytest.approx([53.5], rel=0.02)


def test_a_real_halscope_log_needs_no_options(tmp_path, shared):
    log = shared / "logs/halscope.log"
    result = precontour.identify(log, machine_file(tmp_path), tmp_path / "new.toml")
    assert result.axes["x"]["rms_error_mm"] < 0.003


def test_real_twincat_exports(shared):
    for name in ("colons", "mixed-rates"):
        source = open_log(shared / f"logs/twincat_{name}.csv")
        column = [label.name for label in source.labels].index("func_OS")
        times = source.sheet.column(column - 1)
        assert np.nanmedian(np.diff(times)) == pytest.approx(0.2)
    with pytest.raises(InputError, match="both its separator and its decimal mark"):
        open_log(shared / "logs/twincat_ambiguous.csv")
