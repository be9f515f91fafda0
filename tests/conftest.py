import importlib
import os
import tomllib
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder with other people's programs and logs, and the independent judge."""
    folder = os.environ.get("PRECONTOUR_SHARED")
    if not folder:
        pytest.skip("PRECONTOUR_SHARED does not name the folder with corpus/, logs/ and tools/")
    return Path(folder).resolve()


@pytest.fixture
def judge(shared, monkeypatch):
    """Plays a text on a model of grbl that is not ours, and measures it against its source."""
    pytest.importorskip("numba", reason="the judge needs numba")
    monkeypatch.syspath_prepend(shared / "tools")
    tool = importlib.import_module("job_judge")

    def measure(source, text, machine):
        texts = (each.replace("|", "\n") for each in (source, text))
        found = tool.measure(*texts, tomllib.loads(machine.read_text()), spread=(0, -1, 1))
        return found | {"error_mm": max(found["cut_um"], found["missed_um"]) / 1000}

    return measure
