"""An optimizer from a library, run so that it leaves no trace in the process."""

import io
import math
import random
import warnings
from abc import abstractmethod
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.problem.problem import Problem
from falsbench.search.peers.minimizer import Minimizer, Objective
from falsbench.search.settings import require_count

_LEAST_GAIN = 0.02  # of the score, which is a logarithm
_REHEARSED = 12  # points: a few more than optimizers draw at random before they turn to their models
_MOST_REHEARSED_AXES = 50

# It yields points of the unit cube, is sent the score of each, and tidies up when it is closed.
Dialogue = Generator[Array, float | None, None]


@dataclass(frozen=True)
class Library(Minimizer):
    options: Mapping[str, object] = field(default_factory=dict)
    trials: int = 1000
    patience: int | None = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.options, Mapping):
            raise InputError(f"method.options: expected names with values, not {self.options!r}")
        require_count("method.trials", self.trials)
        if self.patience is not None:
            require_count("method.patience", self.patience)

    @abstractmethod
    def _dialogue(self, size: int, seed: int) -> Dialogue:
        """With a new optimizer."""

    def _rehearse(self, problem: Problem, name: str) -> None:
        """On a bowl. Libraries find out about a bad option or a missing package only as they go."""
        size = min(max(len(problem.space.names), 1), _MOST_REHEARSED_AXES)
        try:
            with closing(self._apart(size, 0)) as dialogue:
                point = next(dialogue)
                for _ in range(min(_REHEARSED, self.trials - 1)):
                    point = dialogue.send(float(point @ point))
        except InputError:
            raise
        except Exception as error:
            given = f" with method.options={dict(self.options)}" if self.options else ""
            raise InputError(f"{name} does not run{given}: {type(error).__name__}: {error}") from error

    def _minimize(self, objective: Objective, rng: np.random.Generator) -> None:
        patience = math.inf if self.patience is None else self.patience * objective.size
        record, stalls, score = math.inf, 0, None
        with closing(self._apart(objective.size, int(rng.integers(2**31)))) as dialogue:
            for _ in range(self.trials):
                score = objective(dialogue.send(score))
                record, stalls = (score, 0) if score < record - _LEAST_GAIN else (record, stalls + 1)
                if stalls >= patience:
                    return

    def _apart(self, size: int, seed: int) -> Dialogue:
        """The dialogue, in which all that the library does is quiet and has its own global generators."""
        dialogue, generators, score = self._dialogue(size, seed), _GlobalGenerators(seed), None
        try:
            while True:
                with _quiet(), generators.swapped_in():
                    point = dialogue.send(score)
                score = yield np.nan_to_num(point, nan=0.5)
        finally:
            with _quiet(), generators.swapped_in():
                dialogue.close()


class _GlobalGenerators:
    """Some optimizers draw from numpy's and Python's, or seed them. So may the user's model, in between."""

    def __init__(self, seed: int) -> None:
        self._numpy, self._python = np.random.RandomState(seed).get_state(), random.Random(seed).getstate()

    @contextmanager
    def swapped_in(self) -> Iterator[None]:
        self._swap()
        try:
            yield
        finally:
            self._swap()

    def _swap(self) -> None:
        numpy, python = np.random.get_state(), random.getstate()
        np.random.set_state(self._numpy)
        random.setstate(self._python)
        self._numpy, self._python = numpy, python


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        yield
