"""Running tasks on several cores, with results in order and progress along the way."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import TYPE_CHECKING, Any

from precontour.core.errors import NoResultError
from precontour.memory import release_memory, tune_memory

if TYPE_CHECKING:
    from precontour.core.planning.legs import Mapper

Progress = Callable[[float], None]
_MOST_ON_WINDOWS = 61  # it cannot wait for more processes at once
_stage = (0.0, 0.0)  # of this process's last task: the progress at its start and its end


def all_cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def process_pool(jobs: int) -> ProcessPoolExecutor:
    """Workers that leave Ctrl-C to their parent, and do not outlive it."""
    size = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    return ProcessPoolExecutor(size, _Context(), _start_worker)


class _Worker(SpawnProcess):
    def start(self) -> None:
        """With Ctrl-C blocked: until `_start_worker` has run, it would print a traceback."""
        if sys.platform == "win32":
            return super().start()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            super().start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Context(SpawnContext):
    Process = _Worker


def kill_workers() -> None:
    """Of every pool. Returns once none of them can write any more."""
    workers = multiprocessing.active_children()
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join(timeout=1)


def one_thread() -> AbstractContextManager[object]:
    """The matrices are small: on several threads, solving takes five times as long."""
    import scipy.linalg  # noqa: F401  only a library that is loaded can be limited
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limit


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_memory()
    one_thread()

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@dataclass(eq=False)
class _Task:
    run: Callable[[], Any] | None  # None once it has been taken
    result: "Future[Any]" = field(default_factory=Future)

    def finish(self, run: Callable[[], Any]) -> None:
        try:
            self.result.set_result(run())
        except Exception as error:
            self.result.set_exception(error)


def _in_stage(stage: tuple[float, float], function: Callable[[Any], Any], item: Any) -> Any:
    global _stage
    if stage != _stage:
        _stage = stage
        release_memory()
    return function(item)


def _load(work: object) -> None:
    """Receiving it imports all that it needs."""


class Workers:
    """This process, and a pool of one fewer than `jobs`. It works while the pool starts."""

    def __init__(
        self, pool: ProcessPoolExecutor | None, jobs: int, progress: Progress | None, work: object
    ):
        self._pool, self.jobs, self._progress, self._shown = pool, jobs, progress, 0.0
        self.interrupted = self._closed = False
        self._now, self._background = deque[_Task](), deque[_Task]()
        self._changed = threading.Condition()
        for loaded in [pool.submit(_load, work) for _ in range(jobs - 1)] if pool else []:
            # While there is plenty to do, each process has its next task waiting.
            for spare in (0, 2 * jobs):
                threading.Thread(target=self._feed, args=(loaded, spare), daemon=True).start()

    def mapper(self, start: float, end: float, background: bool = False) -> "Mapper":
        """A `map` that moves the progress from `start` to `end`. Progress never goes back.

        In the `background`, its tasks are left to the pool until their results are asked for.
        """
        return partial(self._map, start, end, background)

    def report(self, done: float) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        if self._progress and done > self._shown:
            self._shown = done
            self._progress(done)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if self._pool:
            stop(self._pool)

    def _map(
        self,
        start: float,
        end: float,
        background: bool,
        function: Callable[[Any], Any],
        items: Iterable[Any],
    ) -> Iterator[Any]:
        tasks = deque(_Task(partial(_in_stage, (start, end), function, item)) for item in items)
        if background:
            self._queue(self._background, tasks)
        else:
            self._queue(self._now, list(tasks)[1:])  # the first is for this process

        def in_order() -> Iterator[Any]:
            own, count = tasks.copy(), len(tasks)
            while tasks:
                while not tasks[0].result.done() and (taken := self._take(own)):
                    taken[0].finish(taken[1])
                    self.report(0)
                result = tasks.popleft().result.result()
                self.report(end - (end - start) * len(tasks) / count)
                yield result

        return in_order()

    def _queue(self, queue: deque[_Task], tasks: Iterable[_Task]) -> None:
        with self._changed:
            queue.extend(tasks if self._pool else ())
            self._changed.notify_all()

    def _take(
        self, *queues: deque[_Task], spare: int = 0
    ) -> tuple[_Task, Callable[[], Any]] | None:
        """The next task that no one has taken, from a queue that has more than `spare`."""
        with self._changed:
            for queue in queues:
                while queue and queue[0].run is None:
                    queue.popleft()
                if len(queue) > spare and (run := queue[0].run):
                    task, task.run = queue.popleft(), None
                    return task, run
        return None

    def _feed(self, loaded: "Future[None]", spare: int) -> None:
        """A thread's work. If the pool is broken, the task that it takes says so."""
        pool = self._pool
        assert pool
        with suppress(CancelledError):
            loaded.exception()
        while True:
            with self._changed:
                while not self._closed:
                    if taken := self._take(self._now, self._background, spare=spare):
                        break
                    self._changed.wait()
                else:
                    return
            task, run = taken
            task.finish(lambda: pool.submit(run).result())  # noqa: B023  it is called at once
            del taken, task, run


@contextmanager
def working(jobs: int, progress: Progress | None, work: object = None) -> Iterator[Workers]:
    """Each process first loads the function `work`, while this one begins."""
    workers = Workers(process_pool(jobs - 1) if jobs > 1 else None, jobs, progress, work)
    try:
        with one_thread(), _minding_interrupts(workers):
            yield workers
    except BrokenProcessPool:
        remedy = (
            "Check that there is enough memory, or use one job. A script that uses several jobs "
            "needs an `if __name__ == '__main__':` guard"
        )
        raise NoResultError("a worker process died", remedy) from None
    finally:
        workers.close()


@contextmanager
def _minding_interrupts(workers: Workers) -> Iterator[None]:
    """For Python's own Ctrl-C: one that CasADi swallows is raised again after that task."""

    def interrupt(*_: object) -> None:
        workers.interrupted = True
        raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if workers.interrupted:
            raise KeyboardInterrupt


def stop(pool: ProcessPoolExecutor) -> None:
    """End the workers now, even in the middle of a task."""
    processes = list((pool._processes or {}).values())  # public only from Python 3.14
    for process in processes:
        process.terminate()
    pool.shutdown(cancel_futures=True)
