"""Where and how a sweep runs. None of it changes a record."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from falsbench.errors import InputError, unknown

BACKENDS = ("loky", "dask")


@dataclass(frozen=True)
class Options:
    out: Path
    n_jobs: int | None = None
    backend: str = "loky"
    scheduler: str | None = None
    fail_fast: bool = False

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
        if not isinstance(self.fail_fast, bool):
            raise InputError(f"fail_fast: expected true or false, not {self.fail_fast!r}")
        if self.out.exists() and not self.out.is_dir():
            raise InputError(f"out: {self.out} is a file, not a folder")

    @property
    def workers(self) -> int:
        from joblib import cpu_count

        return cpu_count() if self.n_jobs is None or self.n_jobs == -1 else self.n_jobs

    def local_workers(self, runs: int) -> int:
        """With Dask there is one, which checks the cases."""
        return max(1, min(self.workers, runs)) if self.backend == "loky" else 1
