"""State that a rewrite could change without moving a line: words, offsets, references, units."""

import json
import re
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
import soak_jobs
import soak_programs
from command_support import MACHINE
from expansion_support import Interpreter, assert_same_run, listing, text_of
from gcode_linuxcnc import LinuxCnc
from gcode_support import read
from pytest import approx
from typer.testing import CliRunner

import precontour
from precontour.cli import app
from precontour.core.errors import InputError

START = "G21 G90 G17|G0 X0 Y0 Z0|"
FEED = "_hal[plasmac.cut-feed-rate]"
PLASMA = f"G21|G0 X0 Y0|F#<{FEED}>|M3 $0 S1|"
SAMPLES = sorted(Path("/usr/share/linuxcnc/ncfiles/plasmac").glob("metric_*.ngc"))


@pytest.fixture
def convert(tmp_path):
    """The result for a program in which | ends a line, and the text that was written."""

    def converted(text, kind="linuxcnc", **options):
        machine, source, output = (tmp_path / name for name in ("m.toml", "in.nc", "out.nc"))
        stage = MACHINE.read_text("utf-8").partition("[controller]")[0]
        machine.write_text(f'{stage}\n[controller]\nkind = "{kind}"\n', "utf-8")
        source.write_text(text.replace("|", "\n") + "\n")
        result = precontour.optimize(source, output, machine, rewrite_all=True, **options)
        return result, output.read_text()

    return converted


def lines_cut(program):
    return sorted({int(line) for cut in program.cuts() for line in cut.contour.line})


def plasma(text):
    return read(text, defined={FEED: 600.0})


@pytest.mark.parametrize(
    ("line", "dialect", "power", "feed"),
    [
        ("M280 P0 S90", "grbl", 400, 10),
        ("M106 S255", "fluidnc", 400, 10),
        ("M207 S3 F2400", "grblhal", 400, 10),
        ("M300 S-1", "linuxcnc", 400, 10),
        ("M3 S90 M280", "grbl", 90, 10),
        ("M101 S90 F60", "linuxcnc", 90, 1),  # a script takes only P and Q
        ("M29 S90", "fanuc", 90, 10),
        ("G65 P9810 S90", "fanuc", None, None),
    ],
)
def test_the_words_of_an_unknown_code_are_its_own(line, dialect, power, feed):
    cuts = read(f"{START}M3 S400|G1 X1 F600|{line}|G0 X0 Y0 Z0|G1 X2", dialect=dialect).cuts()
    found = [(cut.contour.power[0], cut.contour.feed[0]) for cut in cuts[1:]]
    assert found == [(power, feed)] * bool(power)


@pytest.mark.parametrize("cycle", ["G71 Q100 X11 Z1 D0.3 I1 R0.5", "G70 Q[#1 * 50] X11 Z1"])
@pytest.mark.parametrize("defined_first", [True, False])
def test_a_cycle_still_finds_its_profile(tmp_path, cycle, defined_first):
    inner = "o<neck> sub|X8 Z-9|o<neck> endsub|"
    subs = f"{inner}O100 SUB|G0 X#<_x0> Z0|G1 Z-5|o<neck> call|X10|O100 ENDSUB|"
    main = f"#1 = 2|#<_x0> = 4|G0 X11 Z1|F200|{cycle}|G0 X12 Z2|G1 Z-3|M2|"
    text = f"G21 G18|{subs + main if defined_first else main + subs}"
    program = read(text)
    assert subs.removeprefix(inner).replace("|", "\n") in text_of(program)
    assert inner.replace("|", "\n") in text_of(program)
    assert [cut.contour.length for cut in program.cuts()] == [5]
    if defined_first:
        linuxcnc, simple = Interpreter(tmp_path), text.replace("o<neck> call", "X8 Z-9")
        theirs = linuxcnc.run(simple.replace("|", "\n"))
        assert theirs and len(theirs[0]) > 10, linuxcnc.complaint
        assert_same_run(linuxcnc.run(text_of(read(simple))), theirs)


@pytest.mark.parametrize(
    ("text", "cut"),
    [
        ("G71 P10 Q20 U1. W1. F9.|N10 G0 X4. Y0 Z0|G1 Z-5. F9.|N20 X8.|G0 X9. Z0|G1 X5. F9.", [8]),
        ("G1 X1. F9.|G150 P7 I1. Q1.|M30|O7|G0 X0 Y0|G1 X5. F9.|Y5.|M99", [3]),
    ],
)
def test_lines_that_a_cycle_names_stay_as_written(text, cut):
    assert lines_cut(read(START + text, dialect="fanuc")) == cut


@pytest.mark.parametrize("jump", ["M99 P10", "M96 P10 Q1"])
def test_a_jump_back_into_a_cut_is_refused(jump):
    with pytest.raises(InputError):
        read(f"{START}G1 X1. F9.|N10 Y1.|X0|{jump}", dialect="haas")


def test_the_motion_mode_that_a_program_reads_is_as_it_was():
    arc = f"{START}G2 X10 I5 F600|"
    assert "G0 X20." in listing(f"{arc}#1 = #<_motion_mode>|G0 X#1")
    assert lines_cut(read(f"{arc}G1 X0|(DEBUG, #<_motion_mode>)")) == [3, 4]
    for reader in "(DEBUG, #<_Motion_Mode>)", "#1 = #[#5399]":
        assert lines_cut(read(f"{arc}{reader}|G1 X0")) == [5]
    assert read(f"{arc}#100=#4201|G1 X0", dialect="fanuc").record.held.any()


def test_a_position_after_an_optional_move_is_the_machines_to_read():
    assert "Y#5420" in listing(f"{START}/G0 X3|G0 Y#5420")
    assert "Y0." in listing(f"{START}/G0 Z3|G0 Y#5420")


@pytest.mark.parametrize("change", ["G43 H1", "G43 H1|G0 X0 Y0|G49", "G43.1 X3"])
def test_no_axis_is_named_after_its_offset_has_changed(convert, change):
    _, text = convert(f"{START}G1 Z-1 F600|{change}|G1 Y1 F3000|Y2|M2")
    after = re.sub(r"\(.*\)", "", text.rpartition(change.split("|")[-1])[2])
    assert after.count("Y") > 2 and "X" not in after


def test_a_tool_table_says_whether_x_and_y_stay_known(convert, tmp_path):
    for words, moves in ("Z3", 1), ("X0 Y0 Z3", 1), ("y-3", 0):
        (table := tmp_path / "tool.tbl").write_text(f"T1 P1 {words} D2\n")
        result, _ = convert(f"{START}G1 X1 F600|G43 H1|X2|M2", tool_table=table)
        assert all(p.last_line != 5 for p in result.passed_through) == bool(moves)
    assert lines_cut(read(f"{START}G43 H1|G1 X1 F9", dialect="fanuc")) == [4]
    text = f"{START}G10 L1 P1 X3|G0 X0 Y0|G43 H1|G1 X1 F9"
    assert not read(text, offsets_xy=False).cuts()


@pytest.mark.parametrize(("axis", "kind"), [("X", "linuxcnc"), ("Y", "linuxcnc"), ("Y", "grbl")])
def test_one_known_axis_is_converted_alone(convert, axis, kind):
    result, text = convert("G21|G0 X0|G1 X3 F3000|X1|X2|M2".replace("X", axis), kind)
    assert (result.optimized_share, result.kept_share) == (1, 0)
    assert set(re.findall("[XYZ]", re.sub(r"\(.*\)", "", text))) == {axis}


@pytest.mark.parametrize("signs", ["?", "!", "~", " ! ~ (resume)"])
def test_real_time_characters_stay(convert, signs):
    result, text = convert(f"{START}G1 X1 F600|{signs}|Y1|M2", "grbl")
    assert f"\n{signs}\n" in text and result.optimized_share == 1
    assert lines_cut(read(f"{START}G1 X1 F600|X2{signs}|Y1", dialect="grbl")) == [3, 5]
    with pytest.raises(InputError, match="real-time command of grbl"):
        read(f"{START}{signs}")


def test_two_units_are_named():
    for dialect in "linuxcnc", "grbl", "fanuc":
        with pytest.raises(InputError, match=r"line 3: G71 says millimetres, but G20 on line 1"):
            read("G0 G20|G90|G71 G91.1|G0 X0|G1 X1 F60", dialect=dialect)
    assert read("G70|G21|G0 X0|G1 X1 F60", dialect="grbl").warnings[0].startswith("lines 1, 2: G70")
    assert not read("G21 G71|G71|G0 X0|G1 X1 F60", dialect="grbl").warnings
    assert "takes them for cycles" in read("G70|G0 X0|G1 X1 F60").warnings[0]


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"  0\r\nSECTION\r\n  2\r\nHEADER\r\n", "a DXF"),
        ("999\ndxflib\n0\nSECTION\n".encode("utf-16"), "a DXF"),
        (b"AutoCAD Binary DXF\r\n\x1a\0\0\0", "a DXF"),
        (b'\xef\xbb\xbf<?xml version="1.0"?>\n<!-- #1 -->\n<svg\n' + b" " * 20_000, "an SVG"),
        (b"%PDF-1.7\n\x01", "a PDF"),
    ],
    ids=range(5),
)
def test_a_drawing_is_called_one(data, kind):
    with pytest.raises(InputError, match=f"this is {kind} drawing, not G-code. Make a toolpath"):
        read(data)


def test_a_word_belongs_to_the_code_that_takes_it():
    program = read("G21|G64 P0.25 G92.1|G0 X0 Y0|G1 X1 F60")
    assert all(stretch.routine for stretch in program.passed_through(for_table=False))
    assert program.record.modes[-1].blending.tolerances == (("P", 0.25),)
    assert "two codes take" in read("G21|G64 G4 P1").passed_through(for_table=False)[0].reason


@pytest.mark.parametrize(
    "comment", ["(o=0, ph=3, fr=900)", "(LOGCLOSE)", ";py,stop()", "(AXIS,hide)", "(PRINT, a)"]
)
def test_a_comment_that_is_acted_on_ends_a_cut(comment):
    assert len(read(f"{START}G1 X1 F600|{comment}|X2").cuts()) == 2


def test_a_missing_value_is_named_and_a_defined_one_is_used(convert):
    with pytest.raises(precontour.NoResultError, match=re.escape(f"--define '{FEED}=VALUE'")):
        convert(f"{PLASMA}G1 X2")
    with pytest.raises(InputError, match="--define '_side=VALUE'"):
        convert("o1 sub|o1 endsub|o[#<_side>] call")
    assert "--define '500=VALUE'" in read(f"{START}G1 X1 F9|X#500").warnings[0]
    define = {"#<_HAL[plasmac.cut-feed-rate]>": 600, "500": 2}
    result, text = convert(f"#<holes> = 2|{PLASMA}G1 X#500|M5 $0|M2", define=define)
    assert result.optimized_share == 1 and 0.2 < result.cycle_time_s < 0.5
    assert text.index("\n#<holes>=2\n") < text.index(f"\nF#<{FEED}>\n") < text.index("\nM3 $0")


def test_one_value_for_several_materials_is_a_warning():
    cut = f"F#<{FEED}>|G0 X0 Y0|M3 $0 S1|G1 X1|M5 $0|"
    assert not any("--define" in w for w in plasma(f"G21|M190 P1|{cut}{cut}").warnings)
    for change in "M190 P2", "(o=0, fr=900)":
        assert plasma(f"G21|{cut}{change}|{cut}").warnings[0].startswith("line 8: ")


def test_define_reaches_every_command(tmp_path, monkeypatch):
    def run(command, value, status=0):
        arguments = [*command.split(), "-m", str(MACHINE), f"--define=_f={value}"]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    def batch(value):
        done = run("batch a.nc -o out -f pt --jobs 1 --json", value)
        return json.loads(done.stdout)["files"][0]["status"]

    monkeypatch.chdir(tmp_path)
    Path("a.nc").write_text("G21\nG0 X0 Y0\nF#<_f>\nG1 X2\nM2\n")
    assert [*map(batch, (600, 600.0, 900))] == ["converted", "up to date", "converted"]
    run("verify a.nc out/a.csv", 900)
    run("verify a.nc out/a.csv", 600, status=1)  # too fast
    run("optimize a.nc", 600)
    for value in "nan", "1e99", "fast", "":
        assert "NAME=NUMBER" in run("optimize a.nc", value, status=2).output
    run("hook in-place a.nc", 600)


def test_height_control_is_known_by_segment():
    text = f"{PLASMA}M62 P2|G1 X1|M63 P2|X2|M64 P2|X3|M65 P2|M62 P1|X4|M5 $0|X5|M3 $1 S1|X6"
    record = plasma(text).record
    assert record.track.line[record.height_controlled].tolist() == [8, 13]
    assert not read(f"{START}M3 S1|G1 X1 F60").record.height_controlled.any()


def test_what_qtplasmac_slows_down_stays_as_written():
    arcs = "G1 X1|G3 I-2|G3 X5 I2|G3 I-20"
    for setting, cut in (0, [6, 7, 8, 9]), (1, [6, 8, 9]), (3, [6, 9]):
        assert lines_cut(plasma(f"#<holes>={setting}|{PLASMA}{arcs}")) == cut
    assert lines_cut(plasma(f"#<holes>=1 #<m_diameter>=50|{PLASMA}{arcs}")) == [7, 9]
    assert lines_cut(plasma(f"{PLASMA}M67 E3 Q60|G1 X1|M67 E3 Q0|X2")) == [8]
    assert lines_cut(read(f"#<holes>=4|{START}F9|G3 I-2")) == [4]  # a mill's own parameter


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_the_samples_of_qtplasmac_are_read_as_linuxcnc_runs_them(tmp_path, path):
    linuxcnc, program = Interpreter(tmp_path), plasma(path.read_bytes())

    def run(text):
        text = re.sub(r"(?im)^M190.*|^M66.*|\$[01]", "", text)  # these need QtPlasmaC itself
        return linuxcnc.run(text.replace(f"#<{FEED}>", "600"), {1: 0.0})

    assert_same_run(run(text_of(program)), run(path.read_text()))
    contours = [cut.contour for cut in program.cuts()]
    assert sum(contour.length for contour in contours) > 0.9 * program.feed_length
    assert np.concatenate([contour.feed for contour in contours]) == approx(10)


def test_a_format_with_no_power_is_named_before_the_work(convert):
    heard = []
    result, _ = convert(
        f"{START}M3 S9|G1 X1 F600|M5".replace(" Z0", ""),
        format="xps",
        warn=heard.append,
        progress=heard.append,
    )
    before = list(takewhile(lambda said: isinstance(said, str), heard))
    assert "use the pt format, or G-code" in before[-1] and set(before) <= set(result.warnings)


def test_files_of_release_0_2_keep_their_reading(tmp_path):
    from precontour.conversion.reading import readings_of

    machine = precontour.load_machine(Path(__file__).with_name("released") / "0.2.0/fitted.toml")
    readings = readings_of(f"{START}G43 H1|G1 X1 F60".split("|"), machine, None)
    assert [len(program.cuts()) for program in readings] == [0, 1]


@pytest.mark.parametrize(
    ("after", "restored"),
    [
        ("G0 X3|G1 Y1", "G0\nF3000 S900"),
        ("(next)|G0 X3", "G0\nF3000 S900"),
        ("G4 P0.1|G0 X3", "F3000 S900"),  # the program's own dwell burns
        ("M5|X3", "F3000 S900"),  # which needs G1
    ],
)
def test_putting_s_back_lights_no_beam_that_waits_for_a_rapid(convert, after, restored):
    _, text = convert(f"$32=1|{START}M3 S900|G1 X2 F3000|{after}|M2", "grbl", keep_rapids=True)
    assert re.search(rf"\nG1X2\S*\n{restored}\n\(precontour end of cut", text)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_the_samples_of_qtplasmac_keep_their_meaning(convert, tmp_path, path):
    def runnable(text):  # these need QtPlasmaC itself
        text = re.sub(r"(?im)^(M190|M66|M6 T1|G43).*|\$[01]", "", text)
        return text.replace(f"#<{FEED}>", "4000").splitlines()

    result, text = convert(path.read_text(), define={FEED: 4000}, tolerance=0.05)
    case = soak_programs.Case(0, "macros", "linuxcnc", False, (), ())
    source, output = (
        soak_programs.run(LinuxCnc(tmp_path), case, [soak_jobs.probed(runnable(each))])[0]
        for each in (path.read_text(), text)
    )
    assert "PROGRAM_END" in source and not soak_programs.complaint(source)
    assert not soak_jobs.changed(source, output)
    assert result.optimized_share > 0.9 and result.kept_share == 0
    material = re.compile(r"(?m)^(?:\(o=|M190|M66|F#).*")
    assert [*dict.fromkeys(line.split()[0] for line in material.findall(text))] == [
        *dict.fromkeys(line.split()[0] for line in material.findall(path.read_text()))
    ]
