"""Workers of a Dask cluster. Bytes go out and bytes come back, so no disk is shared."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from precontour.batch.dispatch import WorkerDied
from precontour.core.errors import InputError, NoResultError, PrecontourError
from precontour.staging import Product, Task, produce
from precontour.version import __version__

CONNECT_SECONDS = 10
WORKER_SECONDS = 30  # that a cluster may be without a worker
_INSTALL = f"Install precontour {__version__} for the scheduler and every worker"


class DaskCrew:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._checked: set[str] = set()

    def workers(self) -> list[str]:
        deadline = time.monotonic() + WORKER_SECONDS
        while True:
            with self._connected():
                alive = [worker for worker in self._client.nthreads() if self._usable(worker)]
            if alive:
                return alive
            if time.monotonic() > deadline:
                cause = f"the scheduler has had no worker for {WORKER_SECONDS} s"
                raise NoResultError(cause, "Start a `dask worker`, and run again", self._address)
            time.sleep(0.2)

    def submit(self, worker: str, task: Task) -> Any:
        # One job, since a Dask worker may not start processes. In a closure, the task is not
        # searched for Dask's own keys and collections.
        alone = replace(task, jobs=1)

        def precontour() -> Product | PrecontourError:
            try:
                return produce(alone)
            except PrecontourError as error:  # returned, or the worker would log the program
                return error

        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(precontour, workers=[worker], pure=False)

    def collect(self, worker: str, future: Any) -> Product:
        with self._connected():
            outcome = self._fetch(worker, future) if future.done() else None
            future.cancel()
        if isinstance(outcome, Product):
            return outcome
        raise outcome or WorkerDied()

    def _fetch(self, worker: str, future: Any) -> Any:
        """None if the result went down with its worker. Dask would wait for it without end."""
        from distributed import KilledWorker

        patience = CONNECT_SECONDS
        while True:
            try:
                return future.result(patience)
            except KilledWorker:
                return None
            except TimeoutError:
                if not future.done() or worker not in self._client.nthreads():
                    return None
                patience *= 4  # a large result on a slow network

    def _usable(self, worker: str) -> bool:
        """Checks each worker once, also those that join later."""

        def version() -> str | None:  # sent as code, so it runs where precontour is missing
            try:
                from precontour.version import __version__ as installed
            except ImportError:
                return None
            return installed

        if worker not in self._checked:
            try:
                found = self._client.run(version, workers=[worker])[worker]
            except (OSError, KeyError):  # it has just left
                return False
            if found != __version__:
                has = f"precontour {found}" if found else "no precontour"
                raise InputError(f"the worker {worker} has {has}", _INSTALL, self._address)
            self._checked.add(worker)
        return True

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except PrecontourError:
            raise
        except Exception as error:  # Dask has no common base for its errors
            raise ClusterLost(self._address, error) from None


class ClusterLost(Exception):
    """Not the fault of one program, so it ends the batch."""


@contextmanager
def dask_crew(address: str) -> Iterator[DaskCrew]:
    client = _connect(address)
    try:
        crew = DaskCrew(client, address)
        crew.workers()
        yield crew
    except ClusterLost as lost:
        cause = f"the cluster failed: {lost.args[1]!r:.300}"
        remedy = f"Check that the scheduler runs, with precontour {__version__}, and run again"
        raise NoResultError(cause, remedy, address) from None
    finally:
        with suppress(Exception):
            client.close(CONNECT_SECONDS)


def _connect(address: str) -> Any:
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty", "Give one such as tcp://HOST:8786")
    try:
        from distributed import Client
    except ImportError:
        remedy = "Install precontour with its extra `dask`, or pip install 'dask[distributed]'"
        raise InputError("--scheduler needs Dask, which is not installed", remedy) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        remedy = "Check the address, such as tcp://HOST:8786, and that `dask scheduler` runs there"
        raise InputError(f"cannot reach the scheduler: {error}", remedy, address) from None
