"""Runs on this machine: joblib deals them out to threads, and each thread watches one worker process."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import takewhile
from queue import Empty, SimpleQueue

from falsbench.errors import InputError
from falsbench.sweep.case import Case, Outcome
from falsbench.sweep.config.interpolation import Config
from falsbench.sweep.execution.progress import Progress
from falsbench.sweep.execution.worker import Worker, WorkerFailed

Finish = Callable[[Case, int, Outcome], None]

_SLOW_IMPORTS = ("falsbench.simulation.taylor", "falsbench.search.guided")


class Pool:
    """Workers start when `grow` asks for them, or when a thread finds none idle."""

    def __init__(self, code_folders: Sequence[str]) -> None:
        self.code_folders, self._closed = code_folders, False
        self.listener: Callable[[Case, int, Progress], None] = lambda *_: None  # called in any thread
        self._workers: list[Worker] = []
        self._idle: SimpleQueue[Worker] = SimpleQueue()

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def grow(self, size: int) -> None:
        """It does not wait for them, and they import ahead."""
        while len(self._workers) < size:
            self._workers.append(Worker(self.code_folders, _SLOW_IMPORTS))
            self._idle.put(self._workers[-1])

    def prepare(self, config: Config) -> Case:
        """Always in the first worker, so that no two compile the same code."""
        try:
            case: Case = self._workers[0].call("prepare", config)
        except WorkerFailed as failure:
            raise InputError(f"the model and the method could not be set up: {failure}") from None
        return case

    def run(self, case: Case, seed: int) -> Outcome:
        try:
            worker = self._idle.get_nowait()
        except Empty:
            self._workers.append(worker := Worker(self.code_folders))
        worker.listener = partial(self.listener, case, seed)
        try:
            return worker.run(case, seed)
        finally:
            self._idle.put(worker)

    def spread(self, runs: Iterable[tuple[Case, int]], finish: Finish) -> None:
        """`finish` is called as each run ends, in any thread. If it raises, all runs stop."""
        from joblib import Parallel, delayed  # only now, so that the first worker starts sooner

        def run_and_finish(case: Case, seed: int) -> None:
            outcome = self.run(case, seed)
            if self._closed and outcome.status == "crashed":
                return  # it was we who killed it
            try:
                finish(case, seed, outcome)
            except BaseException:
                self.close()
                raise

        jobs = (delayed(run_and_finish)(*run) for run in takewhile(lambda _: not self._closed, runs))
        Parallel(len(self._workers), backend="threading", batch_size=1)(jobs)

    def close(self) -> None:
        self._closed = True
        for worker in self._workers:
            worker.close()
