"""Where and how a sweep runs. None of it changes a record."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from falsbench.errors import InputError, unknown
from falsbench.sweep.storage.record import EXPORTS

BACKENDS = ("loky", "dask")


@dataclass(frozen=True)
class Options:
    out: Path
    n_jobs: int | None = None
    backend: str = "loky"
    scheduler: str | None = None
    fail_fast: bool = False
    verify: bool = False
    export: str | list[str] | Literal[False] | None = None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (type(self.n_jobs) is not int or self.n_jobs < -1 or self.n_jobs == 0):
            raise InputError(
                f"n_jobs: expected a whole number from 1, or -1 for all cores, not {self.n_jobs!r}"
            )
        if self.backend not in BACKENDS:
            raise InputError(f"backend: {unknown('backend', str(self.backend), BACKENDS)}")
        if self.backend == "dask" and not find_spec("distributed"):
            raise InputError("backend: dask is not installed; install the extra falsbench[dask]")
        if self.scheduler is not None and self.backend != "dask":
            raise InputError("scheduler: an address needs backend=dask")
        for key in ("fail_fast", "verify"):
            if not isinstance(getattr(self, key), bool):
                raise InputError(f"{key}: expected true or false, not {getattr(self, key)!r}")
        if strange := [kind for kind in self.exports if kind not in EXPORTS]:
            raise InputError(f"export: {unknown('format', str(strange[0]), EXPORTS)}")
        if self.out.exists() and not self.out.is_dir():
            raise InputError(f"out: {self.out} is a file, not a folder")

    @property
    def exports(self) -> list[str]:
        """The formats in which the runs are written out."""
        if self.export is None or self.export is False:
            return []
        return self.export if isinstance(self.export, list) else [self.export]

    @property
    def workers(self) -> int:
        from joblib import cpu_count

        return cpu_count() if self.n_jobs is None or self.n_jobs == -1 else self.n_jobs

    def local_workers(self, runs: int) -> int:
        """With Dask there is one, which checks the cases."""
        return max(1, min(self.workers, runs)) if self.backend == "loky" else 1
