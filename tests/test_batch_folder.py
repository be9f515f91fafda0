"""Names, records and publishing, with no solver."""

import itertools
import json
import random
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from command_support import MACHINE, contents, write

from precontour import InputError, Result, Weights, load_machine
from precontour.batch import records
from precontour.batch.mirror import Mirror
from precontour.batch.sources import find_sources
from precontour.result import Baseline
from precontour.staging import Product, Settings, Task, ToolTable

FIGURES = ("cycle_time_s", "max_error_mm", "rms_error_mm", "tolerance_mm", "optimized_share")
RESULT = Result(
    outputs=(), passed_through=(), baseline=Baseline(1, 1), **dict.fromkeys(FIGURES, 1.0)
)


def outputs(root, *paths, suffix=None):
    found = find_sources([root / path for path in paths], root / "a/out", suffix)
    return [str(source.name.with_name(source.output)) for source in found]


def publish(root, files):
    (source,) = find_sources([root / "p.nc"], root / "out", ".csv")
    mirror = Mirror(root / "out", [source], [])
    with mirror.opened():
        mirror.publish(source, "fingerprint", Product(RESULT, files))


def test_what_is_found_and_where_it_goes(tmp_path):
    names = ["a/x.nc", "a/s/y.TAP", "a/.z.nc", "a/.git/z.nc", "a/out/x.nc", "a/n.txt", "b/x.nc"]
    write(tmp_path, dict.fromkeys(names, ""))
    assert outputs(tmp_path, "a") == outputs(tmp_path, "a", "a/s/y.TAP") == ["s/y.TAP", "x.nc"]
    assert outputs(tmp_path, "a", "b") == ["a/s/y.TAP", "a/x.nc", "b/x.nc"]
    assert outputs(tmp_path, "a/n.txt", "b/x.nc", "b/x.nc") == ["n.txt", "x.nc"]
    with pytest.raises(InputError, match="the same output"):
        outputs(tmp_path, "a/x.nc", "b/x.nc")


@pytest.mark.parametrize("seed", range(30))
def test_no_two_programs_share_a_table(tmp_path, seed):
    stems = ["p", "P", "p.001", "p.002", "p.nc", "p.nc.001", "p.steps", "precontour-summary"]
    pool = [stem + suffix for stem in stems for suffix in (".nc", ".tap")]
    chosen = {name.lower(): name for name in random.Random(seed).sample(pool, 7)}
    write(tmp_path, dict.fromkeys(chosen.values(), ""))
    names = [Path(name.lower()) for name in outputs(tmp_path, ".", suffix=".csv")]
    files = [n.stem + part for n in names for part in ("", ".001", ".002", ".steps")]
    assert len({*files, "precontour-summary"}) == 4 * len(chosen) + 1


def test_the_fingerprint_follows_everything_that_decides_the_output(monkeypatch):
    machine = load_machine(MACHINE)
    task = Task(b"G1", "p.nc", Settings(machine=machine))
    changes = {
        "machine": replace(machine, period=0.002),
        "format": "pt",
        "tolerance": 0.1,
        "ignore_feed": True,
        "units": "inch",
        "solver": "ipopt",
        "weights": Weights(time=2),
        "time_stamps": False,
        "rewrite_all": True,
        "stay_inside": True,
        "tool_table": ToolTable("tools.tbl", b"T1 D6"),
        "keep_rapids": True,
        "feed_mode": "g93",
        "define": {"_feed": 4000.0},
    }
    assert changes.keys() == vars(task.settings).keys()
    tasks = [replace(task, settings=replace(task.settings, **{k: v})) for k, v in changes.items()]
    tasks += [task, replace(task, program=b"G2"), replace(task, report="p.html")]
    tasks += [replace(task, called={"o.ngc": text}) for text in (b"G1", b"G2")]
    prints = set(map(records.fingerprint, tasks))
    assert len(prints) == len(tasks)
    assert records.fingerprint(replace(task, jobs=7)) in prints
    monkeypatch.setattr(records, "__version__", "99")
    assert records.fingerprint(task) not in prints


def test_records_of_version_1_open_and_damaged_ones_are_ignored(tmp_path):
    path = tmp_path / "p.record"
    first = {"version": 1, "source": "p.nc", "files": {"p.csv": "0"}, "fingerprint": "f"}
    first |= {
        "result": {},
        "checksum": "ae77d389d1933027c2aa787a2a084a4e45ca9245fe57839f9dfeeed2ffb5b251",
    }
    path.write_text(json.dumps(first))
    assert records.read_record(path) == records.Record("p.nc", {"p.csv": "0"}, "f")
    outside = records.Record("p.nc", {"../p.nc": "0"}).encoded().decode()
    for text in ("", "[]", "null", '{"version": 1}', json.dumps(first | {"result": 1}), outside):
        path.write_text(text)
        assert records.read_record(path) is None
    path.write_text('{"version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        records.read_record(path)


def test_a_file_that_no_batch_wrote_is_kept(tmp_path):
    write(tmp_path, {"p.nc": "", "out/p.csv": "mine", "out/p.csv.stale": "mine too"})
    for data in (b"first", b"second"):
        publish(tmp_path, {"p.csv": data})
    kept = {name: data for name, data in contents(tmp_path / "out").items() if name[0] == "p"}
    assert kept == {"p.csv": b"second", "p.csv.2.stale": b"mine", "p.csv.stale": b"mine too"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs links")
def test_nothing_is_written_through_a_link(tmp_path):
    write(tmp_path, {"p.nc": "source", "other": "other", "out/file": ""})
    (tmp_path / "out/p.001.csv").symlink_to(tmp_path / "other")
    (tmp_path / "out/p.002.csv").symlink_to(tmp_path / "p.nc")
    publish(tmp_path, {"p.001.csv": b"new"})
    with pytest.raises(InputError, match="overwrite an input"):
        publish(tmp_path, {"p.002.csv": b"new"})
    assert [(tmp_path / name).read_text() for name in ("p.nc", "other")] == ["source", "other"]


def test_a_kill_at_any_step_of_publishing_never_mixes_two_results(tmp_path, monkeypatch):
    def dying(action, steps):
        def step(*arguments, **options):
            if next(steps) <= 0:  # and so for all later steps: nothing is cleaned up
                raise KeyboardInterrupt
            return action(*arguments, **options)

        return step

    old, new = ({f"p.00{n}.csv": b"%d" % count for n in range(count)} for count in (3, 2))
    for allowed in range(1, 22):
        root = write(tmp_path / str(allowed), {"p.nc": ""})
        publish(root, old)
        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            steps = itertools.count(allowed, -1)
            for name in ("replace", "unlink", "write_bytes"):
                patch.setattr(Path, name, dying(getattr(Path, name), steps))
            publish(root, new)
        assert {path.read_bytes() for path in root.glob("out/p*")} in (set(), {b"3"}, {b"2"})
        publish(root, {"p.csv": b"1"})
        assert sorted(path.name for path in root.glob("out/*")) == [".precontour", "p.csv"]
