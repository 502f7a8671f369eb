"""Witnesses replayed on the second integrator: by the command `verify`, or by a sweep with `verify=true`."""

import threading
from collections.abc import Iterator, Sequence

from falsbench.cli.progress import Bar
from falsbench.cli.terminal import complain
from falsbench.errors import InputError
from falsbench.sweep.execution.pool import Pool
from falsbench.sweep.execution.progress import Ticker
from falsbench.sweep.execution.runner import Sweep
from falsbench.sweep.execution.worker import WorkerFailed
from falsbench.sweep.storage.record import Record, run_name, split
from falsbench.sweep.storage.verdicts import Replay, Ruling, Rulings, RunWitness, claims_of

Ruled = Sequence[tuple[RunWitness, Ruling]]


def verify_sweep(sweep: Sweep, records: Sequence[Record]) -> Ruled:
    """Each witness once, in worker processes. A verdict is stored as it comes, and not sought again."""
    rulings = Rulings(sweep.store)
    claims = [claim for record in records for claim in claims_of(record)]
    known = {claim.key: own for claim in claims if (own := rulings.on(claim)) and own.holds is not None}
    waiting = {claim.key: claim for claim in claims if claim.key not in known}
    lock = threading.Lock()

    def replay(claim: RunWitness) -> None:
        job = Replay(sweep.cases[claim.record["identity"]].model_content, claim.witness)
        try:
            ruling = pool.perform(job)
        except (WorkerFailed, InputError) as failure:
            ruling = Ruling(None, f"it could not be replayed: {str(failure).splitlines()[0]}")
        rulings.add(claim, ruling)
        with lock:
            known[claim.key] = ruling
            watch.advance(ruling)

    if waiting:
        with Pool(sweep.code_folders) as pool, ReplayProgress(len(waiting)) as watch:
            pool.grow(min(sweep.options.workers, len(waiting)))
            pool.for_each(replay, waiting.values())
    return [(claim, known[claim.key]) for claim in claims]


class ReplayProgress:
    def __init__(self, count: int) -> None:
        self._count, self._failures, self._bar, self._ticker = count, 0, Bar("witnesses"), Ticker()

    def __enter__(self) -> "ReplayProgress":
        complain(f"Replaying {self._count} {'witness' if self._count == 1 else 'witnesses'}.")
        self._bar.start(self._count)
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop()

    def advance(self, ruling: Ruling) -> None:
        self._failures += not ruling.holds
        self._bar.advance(f"{self._failures} failed", needs_line=self._ticker.is_due())


def remarks(ruled: Ruled) -> Iterator[str]:
    """On each caveat, once for all witnesses that have it, and on each witness that failed."""
    doubtful = [(claim, ruling) for claim, ruling in ruled if ruling.holds and ruling.caveat]
    for caveat, same in split(doubtful, lambda each: each[1].caveat).items():
        others = f", and {len(same) - 1} more" * (len(same) > 1)
        yield f"warning: {_name(same[0][0])}{others}: {caveat}"
    yield from (f"FAILED {_name(claim)}: {ruling.reason}" for claim, ruling in ruled if not ruling.holds)


def _name(claim: RunWitness) -> str:
    return run_name(claim.record) + f", way {claim.way}" * bool(claim.record.get("witnesses"))


def conclusion(ruled: Ruled, runs: int) -> str:
    if not ruled:
        return f"Nothing to verify: no counterexample was found in any of the {runs} runs."
    return f"{sum(bool(ruling.holds) for _, ruling in ruled)} of {len(ruled)} witnesses hold on replay."
