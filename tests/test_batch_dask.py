"""A real scheduler and two workers, as processes of their own on loopback."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest
from command_support import (
    BROKEN,
    MACHINE,
    POISON,
    contents,
    program,
    run,
    starting_with,
    wait_for,
    write,
)

import precontour
from precontour.batch import cluster

distributed = pytest.importorskip("distributed", reason="the extra `dask` is not installed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(folder, *arguments):
    """In a folder of its own, so that the client's relative paths lead nowhere."""
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    environment = starting_with(POISON, folder)
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", file) as process:
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        yield json.loads(file.read_text())["address"], process


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with ExitStack() as stack:
        address, _ = stack.enter_context(scheduler(tmp_path_factory.mktemp("scheduler")))
        for _ in range(2):
            folder = tmp_path_factory.mktemp("worker")
            options = ["--nthreads", "2", "--local-directory", folder]
            stack.enter_context(dask(folder, "worker", address, *options))
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield client


def batch(root, output, *options):
    return run("batch", "in", "-o", output, "-m", MACHINE, *options, cwd=root)


@pytest.mark.parametrize("options", [[], ["-f", "pt", "--report"]])
def test_local_and_dask_write_the_same_bytes(client, tmp_path, options):
    files = {"a.nc": program(3), "b/é c.nc": program(4, sections=2), "bad.nc": BROKEN}
    write(tmp_path / "in", files)
    here = batch(tmp_path, "here", *options)
    there = batch(tmp_path, "there", *options, "--scheduler", client.scheduler.address)
    for done in (here, there):
        assert (done.returncode, b"2 converted, 0 up to date, 1 failed" in done.stdout) == (1, True)
    assert contents(tmp_path / "here") == contents(tmp_path / "there")
    assert (tmp_path / "there/b/é c.nc.html").exists() == bool(options)
    assert all(client.run(lambda: "precontour.staging" in __import__("sys").modules).values())


def test_another_version_on_a_worker_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99")
    refused = pytest.raises(precontour.InputError, match=f"has precontour {precontour.__version__}")
    with refused, cluster.dask_crew(client.scheduler.address):
        pass


def test_a_dead_worker_costs_only_the_file_that_killed_it(client, tmp_path):
    write(tmp_path / "in", {"poison.nc": program(10), **{f"{n}.nc": program(n) for n in (2, 3, 4)}})
    done = batch(tmp_path, "out", "--scheduler", client.scheduler.address)
    assert (done.returncode, b"3 converted, 0 up to date, 1 failed" in done.stdout) == (1, True)
    assert "poison.nc: its worker died" in done.stderr


def test_a_scheduler_with_no_worker_and_then_none_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    no_worker = pytest.raises(precontour.NoResultError, match="no worker")
    with scheduler(tmp_path) as (address, _), no_worker, cluster.dask_crew(address):
        pass
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        unreachable = pytest.raises(precontour.InputError, match="cannot reach")
        with unreachable, cluster.dask_crew(f"tcp://127.0.0.1:{silent.getsockname()[1]}"):
            pass
