"""Runs on this machine: joblib deals them out to threads, and each thread watches one worker process."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import takewhile
from queue import Empty, LifoQueue
from typing import TYPE_CHECKING, Any, TypeVar

from falsbench.errors import InputError
from falsbench.sweep.case import Case, Outcome
from falsbench.sweep.execution.progress import Job, Listener, Progress
from falsbench.sweep.execution.worker import Worker, WorkerFailed

if TYPE_CHECKING:  # it loads Hydra
    from falsbench.sweep.config.interpolation import Config

Item = TypeVar("Item")
Finish = Callable[[Case, int, Outcome], None]
RunListener = Callable[[Case, int, Progress], None]

_SLOW_IMPORTS = ("falsbench.simulation.taylor", "falsbench.search.guided")


class PoolClosed(Exception):
    pass


class Pool:
    """Workers start when `grow` asks for them, or when a thread finds none idle."""

    def __init__(self, code_folders: Sequence[str]) -> None:
        self.code_folders, self._closed = code_folders, False
        self._workers: list[Worker] = []
        self._idle: LifoQueue[Worker] = LifoQueue()  # the one that worked last has the model ready

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def grow(self, size: int) -> None:
        """It does not wait for them, and they import ahead."""
        while len(self._workers) < size:
            self._workers.append(Worker(self.code_folders, _SLOW_IMPORTS))
            self._idle.put(self._workers[-1])

    def prepare(self, config: "Config") -> Case:
        """Always in the first worker, so that no two compile the same code."""
        try:
            case: Case = self._workers[0].call("prepare", config)
        except WorkerFailed as failure:
            raise InputError(f"the model and the method could not be set up: {failure}") from None
        return case

    def run(self, case: Case, seed: int, listener: Listener = lambda _: None) -> Outcome:
        with self._lent(listener) as worker:
            return worker.run(case, seed)

    def perform(self, job: Job, listener: Callable[[Any], None] = lambda _: None) -> Any:
        """It raises WorkerFailed if the job is lost, and PoolClosed if it was we who killed it."""
        if not self._closed:
            with self._lent(listener) as worker:
                try:
                    return worker.perform(job)
                except WorkerFailed:
                    if not self._closed:
                        raise
        raise PoolClosed

    def spread(self, runs: Iterable[tuple[Case, int]], finish: Finish, listener: RunListener) -> None:
        """Both are called in any thread, `finish` as each run ends. If that raises, all runs stop."""

        def run_and_finish(run: tuple[Case, int]) -> None:
            outcome = self.run(*run, partial(listener, *run))
            if not (self._closed and outcome.status == "crashed"):  # or it was we who killed it
                finish(*run, outcome)

        self.for_each(run_and_finish, runs)

    def for_each(self, work: Callable[[Item], None], items: Iterable[Item]) -> None:
        """In a thread for each worker. If the work on one item raises, all stop."""
        from joblib import Parallel, delayed  # only now, so that the first worker starts sooner

        def work_or_stop(item: Item) -> None:
            try:
                work(item)
            except PoolClosed:
                pass
            except BaseException:
                self.close()
                raise

        jobs = (delayed(work_or_stop)(item) for item in takewhile(lambda _: not self._closed, items))
        Parallel(len(self._workers), backend="threading", batch_size=1)(jobs)

    @contextmanager
    def _lent(self, listener: Callable[[Any], None]) -> Iterator[Worker]:
        try:
            worker = self._idle.get_nowait()
        except Empty:
            self._workers.append(worker := Worker(self.code_folders))
        worker.listener = listener
        try:
            yield worker
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        self._closed = True
        for worker in self._workers:
            worker.close()
