import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from table_helpers import FORMATS

from precontour.core.errors import InputError
from precontour.core.reference import Rows
from precontour.gcode_io.tables.format import TableContext
from precontour.gcode_io.tables.registry import detect_format, format_names, table_format

PLUG_IN = """\
from dataclasses import replace
from precontour.gcode_io.tables import pt

GOOD = replace(pt.FORMAT, name="good", recognizes=lambda head: head.startswith("GOOD"))
CRASHING = replace(pt.FORMAT, name="crashing", recognizes=lambda head: 1 / 0)
"""
ENTRY_POINTS = """\
[precontour.formats]
absent = no_such_module:FORMAT
crashing = acme_tables:CRASHING
function = acme_tables:replace
good = acme_tables:GOOD
pt = acme_tables:GOOD
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "acme_tables.py").write_text(PLUG_IN)
    for name, entry_points in (("acme", ENTRY_POINTS), ("damaged", "[group]\nno equals sign")):
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(entry_points)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("acme_tables", None)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError) as error:
        table_format("galil")
    assert all(name in str(error.value) for name in FORMATS)


def test_another_package_adds_a_format_beside_broken_ones(installed, tmp_path):
    assert set(format_names()) >= {*FORMATS, "good"}
    assert table_format("good").name == "good"
    assert table_format("pt").name == "pt"
    for text, name in (("GOOD\n", "good"), ("1 2\n", "halstreamer")):
        (tmp_path / "table").write_text(text)
        assert detect_format(tmp_path / "table").name == name


@pytest.mark.parametrize("name", ["absent", "function"])
def test_a_broken_format_says_so_when_asked_for(installed, name):
    with pytest.raises(InputError, match="Update or remove"):
        table_format(name)


def test_built_in_formats_need_no_scan():
    code = "from precontour.gcode_io.tables.registry import table_format; table_format('xps')"
    code = f"import sys; sys.modules['importlib.metadata'] = None; {code}"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "data", [b"", b"\xff\0\1", b"%\nO1001\nG1 X1 Y2\n", b"(a plot of t and x and y)\nG0 X0\n"]
)
def test_other_files_are_no_table(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    assert detect_format(tmp_path / "file") is None


def test_no_real_program_is_taken_for_a_table(shared):
    programs = [path for path in (shared / "corpus").iterdir() if path.suffix != ".tsv"]
    assert {detect_format(path) for path in programs} == {None}


def test_the_manuals_example_works(tmp_path):
    manual = (Path(__file__).parents[1] / "docs/tables.md").read_text(encoding="utf-8")
    example = {}
    exec(manual.partition("```python")[2].partition("```")[0], example)
    points, path = np.arange(6.0).reshape(3, 2), tmp_path / "table"
    with path.open("wb") as file:
        example["FORMAT"].write(file, [Rows("xy", 0.001, 0, points)])
    [rows] = example["FORMAT"].read(path, TableContext("xy", 0.001, points[0]))
    assert rows.position.tolist() == points.tolist()
