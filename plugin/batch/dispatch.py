"""Handing programs to workers. Each holds one at a time, so that a crash costs no other."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from precontour.batch.sources import Source
from precontour.core.errors import NoResultError, PrecontourError
from precontour.staging import Product, Task

_POLL_SECONDS = 0.5  # how soon a worker that came or went is noticed


class WorkerDied(Exception):
    pass


class Crew(Protocol):
    """Workers that run `staging.produce`."""

    def workers(self) -> list[str]:
        """The names of those alive: at least one."""

    def submit(self, worker: str, task: Task) -> Any:
        """Returns a future."""

    def collect(self, worker: str, future: Any) -> Product:
        """For a future that is done or whose worker is gone. Raises WorkerDied, or its error."""


def dispatch(
    crew: Crew, sources: Iterable[Source], task_for: Callable[[Source], Task]
) -> Iterator[tuple[Source, Product | PrecontourError]]:
    """In the order that they finish. A program whose worker dies gets one more try, at the end."""
    waiting, retried, wake = deque(sources), set(), threading.Event()
    running: dict[str, tuple[Source, Any]] = {}
    while waiting or running:
        wake.clear()
        alive = crew.workers()
        for worker, (source, future) in list(running.items()):
            if not future.done() and worker in alive:
                continue
            del running[worker]
            try:
                yield source, crew.collect(worker, future)
            except PrecontourError as error:
                yield source, error
            except WorkerDied:
                alive = [other for other in alive if other != worker]
                wake.set()
                if source in retried:
                    remedy = "Check that there is enough memory, or try `optimize` on it alone"
                    yield source, NoResultError("its worker died, twice", remedy, source.name)
                else:
                    retried.add(source)
                    waiting.append(source)
        for worker in alive:
            while waiting and worker not in running:
                source = waiting.popleft()
                try:
                    task = task_for(source)
                except PrecontourError as error:
                    yield source, error
                    continue
                running[worker] = source, crew.submit(worker, task)
                running[worker][1].add_done_callback(lambda _: wake.set())
        if running:
            wake.wait(_POLL_SECONDS)
