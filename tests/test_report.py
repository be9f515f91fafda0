import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from report_support import PEAK_ACCELERATION, PEAK_ERROR, PEAK_SPEED, data_of, synthetic

import precontour
from precontour.gcode_io.machine_file.reader import demonstration_machine
from precontour.report.page import render_report
from precontour.report.toolpath import toolpath

QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
HOSTILE = "</script><img src=x onerror=alert`1`><!-- $data & \"'"
RAMP = "G21 G90\nG0 X2000 Y2000 Z0\nG1 X2004 Z-1 F6000\nY2003\nX2000 Z0\n"
TWO_TABLES = RAMP + "M0\nG1 Y2000\nM2\n"


def report(folder, program, output="out.csv", name="part.nc", machine=None):
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(program.encode("utf-8", "surrogateescape"))
    page = folder / "report.html"
    return precontour.optimize(folder / name, folder / output, machine, report=page), page


@pytest.fixture(scope="module")
def ramp(tmp_path_factory):
    return report(tmp_path_factory.mktemp("ramp"), RAMP)


@pytest.fixture(scope="module")
def relief():
    outcome = synthetic(190_000)
    return outcome, render_report(outcome)


def assert_peaks_kept(data):
    after = data["after"]
    assert after["error"].max() == pytest.approx(PEAK_ERROR)
    assert after["speed"].max() == pytest.approx(PEAK_SPEED)
    assert after["effort"].max() == pytest.approx(PEAK_ACCELERATION / 2000)
    assert data["before"]["error"].max() == pytest.approx(PEAK_ERROR)
    assert (np.diff(after["time"]) >= 0).all()


def test_the_drawn_reference_is_the_written_table(ramp):
    result, page = ramp
    table = np.loadtxt(result.outputs[0], delimiter=",", skiprows=1)
    after = data_of(page.read_text("utf-8"))["after"]
    during = (after["time"] > 0) & (after["time"] < table[-1, 0])
    for drawn, written in zip(after["command"], table.T[1:4], strict=True):
        expected = np.interp(after["time"], table[:, 0], written)
        assert drawn[during] == pytest.approx(expected[during], abs=1e-5)
    # The error also counts what lies between the samples.
    unseen = after["error"] - np.linalg.norm(after["off"], axis=0)
    assert unseen.min() > -1e-5
    assert np.percentile(unseen, 98) < 5e-4
    assert after["allowedSpeed"] == pytest.approx(100)


@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_the_bytes_do_not_depend_on_the_folder(tmp_path, output):
    pages = [report(tmp_path / name, TWO_TABLES, output)[1].read_bytes() for name in "ab"]
    assert pages[0] == pages[1]
    assert tmp_path.name.encode() not in pages[0]


def test_a_large_program_is_small_and_precise(relief):
    outcome, page = relief
    data = data_of(page)
    assert len(page.encode()) < 10e6
    assert_peaks_kept(data)
    drawn = np.transpose(data["path"]["at"])
    assert np.abs(drawn[:, :2] * 4 - np.rint(drawn[:, :2] * 4)).max() < 1e-6
    samples = outcome.verdicts[0].samples
    worst = samples.error.argmax()
    assert data["places"][0]["at"] == pytest.approx(samples.nearest[worst], abs=1e-9)
    assert f"<b>19.3 µm</b> <span>line {samples.line[worst]}," in page


def varying(outcome):
    return replace(outcome, result=replace(outcome.result, nominal_error_mm=PEAK_ERROR / 2))


def test_the_budget_holds_for_thousands_of_parts_and_long_texts():
    outcome = synthetic(240_000, parts=3000, samples=120_000, rapids=0.5, text='"' * 10_000)
    page = render_report(varying(outcome))
    assert len(page.encode()) < 10e6
    assert_peaks_kept(data_of(page))
    assert "And 2,700 more" in page
    assert "the path is drawn only to within" in page


@pytest.mark.parametrize("seed", range(3))
def test_a_simplified_path_is_as_accurate_as_it_says(seed):
    points = np.random.default_rng(seed).normal(size=(3001, 2)).cumsum(axis=0)
    contour = replace(synthetic(3000, samples=8).contours[0], axes="xy", points=points)
    path = toolpath([contour], [], 0.02, 500, [np.zeros(3000, dtype=bool)])
    assert len(path.points) <= 500
    line = shapely.LineString(path.points[:, :2])
    assert shapely.distance(shapely.points(points), line).max() <= path.accuracy


def test_a_result_with_faults_is_not_called_good():
    outcome = synthetic(10, samples=8)
    page = render_report(replace(outcome, result=replace(outcome.result, faults=("too fast",))))
    assert "Not within the limits" in page
    assert "too fast" in page
    assert "Within tolerance" not in page


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)


@pytest.fixture
def visit(browser):
    """Opens a file. Any message, error, dialog or other request fails the test."""
    tab, trouble, requests = browser.new_page(viewport={"width": 1280, "height": 900}), [], []
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda what: trouble.append(what))
    tab.on("request", lambda request: requests.append(request.url))

    def go(path):
        tab.goto(Path(path).as_uri())
        return drawn(tab)

    yield go
    tab.close()
    assert not trouble
    assert len(requests) == 1


def drawn(tab):
    tab.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return tab


def numbers(tab, selector):
    return [float(n) for n in re.findall(r"\d+\.?\d*", drawn(tab).inner_text(selector))]


def inked(tab, canvas, colour):
    """(n, 2) x and y of the pixels that have about this colour of the style sheet."""
    script = """([id, name]) => {
        const canvas = document.getElementById(id), found = [];
        const hex = getComputedStyle(canvas).getPropertyValue("--" + name);
        const rgb = [1, 3, 5].map(k => parseInt(hex.slice(k, k + 2), 16));
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const {data} = copy.getImageData(0, 0, canvas.width, canvas.height);
        for (let i = 0; i < data.length; i += 4)
            if (data[i + 3] > 100 && rgb.every((c, k) => Math.abs(data[i + k] - c) < 6))
                found.push(i / 4 % canvas.width, Math.floor(i / 4 / canvas.width));
        return found.join(" ");
    }"""
    return np.array(drawn(tab).evaluate(script, [canvas, colour]).split(), int).reshape(-1, 2)


def test_the_page_shows_the_result(visit, ramp):
    result, page = ramp
    tab = visit(page)
    assert "Within tolerance in simulation" in tab.inner_text("#verdict")
    before = result.baseline
    shown = numbers(tab, "#figures")
    assert shown[:2] == pytest.approx([before.cycle_time_s, result.cycle_time_s], abs=6e-4)
    assert shown[3:5] == pytest.approx(
        [before.max_error_mm * 1e3, result.max_error_mm * 1e3], abs=0.06
    )
    assert numbers(tab, "#places li:first-child b") == [shown[4]]
    for place in tab.locator("#places li").all():
        line = int(re.search(r"line (\d+)", place.inner_text())[1])
        assert place.locator("code").inner_text() == RAMP.splitlines()[line - 1]
    assert "routine: rapid from an unknown position" in tab.inner_text("#passed")
    assert "demonstration machine" in tab.inner_text(".warning")


@pytest.mark.parametrize(("view", "size"), [("xy", (4, 3)), ("xz", (4, 1)), ("yz", (3, 1))])
def test_each_view_is_to_scale_with_its_band_magnified(visit, ramp, view, size):
    tab = visit(ramp[1])
    tab.click(f"#views [value={view}]")
    tab.locator("#magnify").fill("2")
    assert numbers(tab, "#factor") == [5]
    pixel = numbers(tab, "#extent")[0] / tab.locator("#map").bounding_box()["width"]
    band = np.ptp(inked(tab, "map", "band"), axis=0) * pixel
    assert band == pytest.approx(np.add(size, 2 * 5 * 0.02), abs=0.04)


def test_zooming_panning_and_going_to_a_place(visit, ramp):
    tab = visit(ramp[1])
    (whole,), (_, end) = numbers(tab, "#extent"), numbers(tab, "#span")
    tab.hover("#map")
    before = inked(tab, "map", "band").min(axis=0)
    box = tab.locator("#map").bounding_box()
    tab.mouse.down()
    tab.mouse.move(box["x"] + box["width"] / 2 + 50, box["y"] + box["height"] / 2)
    tab.mouse.up()
    assert inked(tab, "map", "band").min(axis=0) - before == pytest.approx([50, 0], abs=2)
    tab.mouse.wheel(0, -400)
    assert numbers(tab, "#extent")[0] < whole / 2
    tab.click("#toolpath .fit")
    assert numbers(tab, "#extent") == [whole]

    tab.click("#places li:first-child button")
    assert numbers(tab, "#extent")[0] < whole / 4
    first, last = numbers(tab, "#span")
    assert first <= numbers(tab, "#places li:first-child span")[1] <= last < first + end / 2
    centre = np.array([box["width"], box["height"]]) / 2
    assert np.linalg.norm(inked(tab, "map", "tool") - centre, axis=1).min() < 20
    tab.hover("#error")
    tab.mouse.wheel(0, -400)
    assert np.ptp(numbers(tab, "#span")) < (last - first) / 2
    assert "line" in tab.inner_text("#reading")


def test_one_sample_in_a_long_program_shows_as_a_peak(visit, relief, tmp_path):
    (tmp_path / "relief.html").write_bytes(relief[1].encode())
    tab = visit(tmp_path / "relief.html")
    curve, limit = inked(tab, "error", "tool"), inked(tab, "error", "limit")[:, 1].mean()
    (x, top), floor = curve[curve[:, 1].argmin()], curve[:, 1].max()
    top -= 4  # under the dot that marks it
    assert (floor - top) / (floor - limit) == pytest.approx(PEAK_ERROR / 0.02, abs=0.03)
    assert (x - curve[:, 0].min()) / np.ptp(curve[:, 0]) == pytest.approx(1 / 3, abs=0.01)


INCHES = "G20 G90\nG0 X0 Y0\nG1 X0.2 F200\nY0.2\nG0 X1\nG4 P2\nG1 X1.01 F1\nM2\n"


def test_gcode_in_inches_with_a_kept_cut(visit, tmp_path):
    result, page = report(tmp_path, INCHES, "out.nc")
    tab, data = visit(page), data_of(page.read_text("utf-8"))
    assert numbers(tab, "#places li:first-child b") == [round(result.max_error_mm / 25.4, 5)]
    assert not re.search(r"µm|mm\b", tab.inner_text("#charts") + tab.inner_text("#toolpath"))
    assert numbers(tab, "#extent")[0] == pytest.approx(1.2, abs=0.1)
    assert result.needs[0] in tab.inner_text("#needs")
    assert len(inked(tab, "map", "before")) > 20  # with no click
    assert inked(tab, "map", "kept")[:, 0].min() > 700  # the slow cut, on the right
    longest = max(result.cycle_time_s, result.baseline.cycle_time_s)
    assert numbers(tab, "#span") == [0, round(longest, 3)]
    time, x = data["after"]["time"], data["after"]["command"][0]
    assert np.ptp(time[np.abs(x - 25.4) < 1e-3]) == pytest.approx(2, abs=0.1)  # the dwell
    assert time.max() == pytest.approx(result.cycle_time_s, abs=0.05)
    # The dot of the worst place stands at the headline figure.
    floor, limit = (inked(tab, "error", name)[:, 1].max() for name in ("tool", "limit"))
    rows, counts = np.unique(inked(tab, "error", "ink")[:, 1], return_counts=True)
    dot = rows[(counts > 4) & (rows > 18) & (rows < floor)].min() + 3
    assert (floor - dot) / (floor - limit) == pytest.approx(result.max_error_mm / 0.02, abs=0.06)


def test_the_envelope_is_drawn_only_for_a_machine_that_varies(visit, ramp, tmp_path):
    assert not data_of(ramp[1].read_text("utf-8"))["after"].keys() & {"low", "nominalError"}
    (tmp_path / "a.html").write_bytes(render_report(varying(synthetic(10, samples=400))).encode())
    tab = visit(tmp_path / "a.html")
    assert "nominal machine: 0.0 µm → 9.7 µm" in tab.inner_text("#figures")
    worst, nominal = (inked(tab, "error", name)[:, 1] for name in ("envelope", "tool"))
    assert np.ptp(worst) / np.ptp(nominal) == pytest.approx(2, abs=0.2)
    tab.uncheck("[name=tool]")
    tab.uncheck("[name=before]")
    assert len(inked(tab, "map", "envelope")) > 20


def test_a_result_with_no_cut(visit, tmp_path):
    outcome = synthetic(10, samples=8)
    result = replace(outcome.result, optimized_share=0.0)
    empty = replace(outcome, result=result, contours=[], verdicts=[], baselines=[])
    (tmp_path / "a.html").write_bytes(render_report(empty).encode())
    assert visit(tmp_path / "a.html").inner_text("#verdict") == "Nothing was optimized"


def test_names_and_comments_stay_text(visit, tmp_path):
    program = RAMP.replace("\n", f" ({HOSTILE} caf\udce9)\n")
    machine = replace(demonstration_machine(), name=HOSTILE)
    tab = visit(report(tmp_path, program, "&lt;b&gt;.csv", "&amp; $x.nc", machine)[1])
    assert tab.inner_text("h1") == "&amp; $x.nc"
    assert tab.inner_text("#outputs") == "&lt;b&gt;.csv"
    assert HOSTILE in tab.inner_text("#verdict")
    for where in ("#places", "#passed"):
        assert f"{HOSTILE} café" in tab.inner_text(where)
    assert (tab.locator("img").count(), tab.locator("script").count()) == (0, 2)
    assert len(inked(tab, "map", "tool")) > 100


def test_names_that_only_some_systems_allow_stay_text(visit, tmp_path):
    outcome, name = synthetic(10, parts=2, samples=8, text=HOSTILE), "<img src=x>\ud800.nc"
    outcome.job.program.name = name
    result = replace(outcome.result, outputs=(Path(name),))
    (tmp_path / "a.html").write_bytes(render_report(replace(outcome, result=result)).encode())
    tab = visit(tmp_path / "a.html")
    assert tab.title().startswith("<img src=x>?.nc")
    assert HOSTILE in tab.inner_text(".warning")
    assert tab.locator("img").count() == 0


@pytest.mark.parametrize("program", ["G21 G0 Z5\nG1 Z0 F600\n", "G21 G0 X0 Y0\nG1 X0.001 F60\n"])
def test_a_program_with_little_to_draw(visit, tmp_path, program):
    assert len(inked(visit(report(tmp_path, program)[1]), "speed", "tool")) > 100
