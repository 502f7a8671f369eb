"""Runs on a Dask cluster. Each Dask worker hands its runs to a watched process, as a local sweep does."""

import logging
import multiprocessing
import os
import pickle
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

from distributed import Client, Future, KilledWorker, LocalCluster, Nanny, Worker, as_completed, get_worker

from falsbench.errors import InputError
from falsbench.sweep.case import Case, Outcome
from falsbench.sweep.code import changed_modules
from falsbench.sweep.config.options import Options
from falsbench.sweep.execution.pool import Finish, Pool, RunListener
from falsbench.sweep.execution.progress import Progress

_LOOPBACK = "127.0.0.1:0"
_IN_FLIGHT = 2000  # enough for a large cluster, and few enough to keep the scheduler's work linear
_IDLE_SECONDS = 3  # for which a Dask worker keeps a sweep's processes when no run needs them
_TOPIC = (
    "falsbench-progress"  # one for all sweeps, since a scheduler keeps the latest events of each for ever
)
_QUIET_SECONDS = 1.0  # so long a run tells nothing, which spares the scheduler the news of short ones

_pools: dict[str, Pool] = {}  # in a Dask worker: the processes of each sweep that uses it
_pools_lock = threading.Lock()


@contextmanager
def connect(options: Options) -> Iterator[Client]:
    with ExitStack() as stack:
        address = options.scheduler or stack.enter_context(local_cluster(options.workers))
        try:
            client = Client(address, set_as_default=False)
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"scheduler: cannot reach a Dask scheduler at {address}: {error}") from None
        yield stack.enter_context(client)


def spread(
    client: Client,
    runs: Iterable[tuple[Case, int]],
    finish: Finish,
    listener: RunListener,
    folders: Sequence[str],
) -> None:
    """Progress and results come back over the network, and only this process writes them."""
    sweep, waiting = os.urandom(8).hex(), iter(runs)
    shared: dict[str, Future] = {}
    submitted: dict[str, tuple[Future, Case, int]] = {}
    # Each result is fetched as its run ends, so that none waits on a worker that may be lost.
    completed = as_completed(loop=client.loop, with_results=True, raise_errors=False)

    def submit(count: int) -> None:
        for case, seed in islice(waiting, count):
            # As a task and not as scattered data, which would be lost with the worker that holds it.
            if case.identity not in shared:
                shared[case.identity] = client.submit(_Sealed(case), key=f"case-{sweep}{case.identity}")
            key = _key(sweep, case, seed)
            future = client.submit(_run, sweep, folders, shared[case.identity], seed, key=key)
            submitted[key] = future, case, seed
            completed.add(future)

    def hear(event: tuple[float, tuple[str, bytes]]) -> None:
        _, (key, progress) = event
        if run := submitted.get(key):  # or it has ended meanwhile
            listener(run[1], run[2], pickle.loads(progress))

    try:
        client.subscribe_topic(_TOPIC, hear)
        submit(_IN_FLIGHT)
        for future, result in completed:
            _, case, seed = submitted.pop(future.key)
            finish(case, seed, _outcome(result))
            future.release()  # or the scheduler would make the run again, once its worker is lost
            submit(1)
    finally:
        with suppress(Exception):  # the scheduler may be gone
            client.cancel([future for future, _, _ in submitted.values()])
            client.run(_close, sweep, on_error="ignore")


def local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": _LOOPBACK},
        worker_class=_LoopbackNanny,
        silence_logs=logging.CRITICAL,
    )


class _LoopbackNanny(Nanny):
    """A worker serves HTTP even with no dashboard, and in older releases of Dask on every interface."""

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **{**settings, "dashboard_address": _LOOPBACK})


class _Sealed:
    """Hides a case from Dask, which would search its dictionaries for tasks."""

    def __init__(self, case: Case) -> None:
        self._case = case

    def __call__(self) -> Case:
        return self._case


def _key(sweep: str, case: Case, seed: int) -> str:
    return f"run-{sweep}{case.identity}{seed}"


def _outcome(result: Outcome | BaseException | tuple[type, BaseException, object]) -> Outcome:
    """A task that has failed gives its exception with the type and the traceback."""
    if isinstance(result, Outcome):
        return result
    if isinstance(result, BaseException):
        raise ConnectionError(f"the Dask scheduler was lost: {result}")
    if isinstance(error := result[1], KilledWorker):
        return Outcome("crashed", error="several Dask workers died while they held this run")
    return Outcome("crashed", error=f"the Dask worker failed: {error!r}")


def _run(sweep: str, folders: Sequence[str], case: Case, seed: int) -> Outcome:
    if changed := changed_modules(case.code):
        return Outcome("crashed", error=f"the Dask worker has another version of {changed[0]}")
    # A daemon may not have children. Ours end with it anyway.
    multiprocessing.current_process().daemon = False
    with _pools_lock:
        if (pool := _pools.get(sweep)) is None:
            pool = _pools[sweep] = Pool(folders)
            threading.Thread(target=_close_when_unwanted, args=(sweep, get_worker()), daemon=True).start()
    worker, started = get_worker(), time.monotonic()

    def tell(progress: Progress) -> None:
        if time.monotonic() - started >= _QUIET_SECONDS:
            worker.log_event(_TOPIC, (_key(sweep, case, seed), pickle.dumps(progress)))

    return pool.run(case, seed, tell)


def _close_when_unwanted(sweep: str, worker: Worker) -> None:
    """A sweep that was killed cannot close its processes, but the scheduler then cancels its runs."""
    idle = 0
    while sweep in _pools:
        time.sleep(1)
        with _pools_lock:
            runs = [task for key, task in worker.state.tasks.copy().items() if f"run-{sweep}" in str(key)]
            idle = 0 if any(run.state not in ("cancelled", "released") for run in runs) else idle + 1
            if idle >= _IDLE_SECONDS:
                _close(sweep)
                return


def _close(sweep: str) -> None:
    if pool := _pools.pop(sweep, None):
        pool.close()
