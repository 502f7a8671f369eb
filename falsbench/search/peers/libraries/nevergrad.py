"""Nevergrad's optimizers."""

import inspect
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import numpy as np

from falsbench.problem.problem import Problem
from falsbench.search.peers.cmaes import isolating_options
from falsbench.search.peers.libraries.library import Dialogue, Library
from falsbench.search.settings import require_choice, require_extra, require_number

_GIVEN = ("parametrization", "budget", "num_workers")  # by falsbench, and so no options


@dataclass(frozen=True)
class Nevergrad(Library):
    algorithm: str = "OnePlusOne"
    sigma: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("method.sigma", self.sigma)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        require_extra("nevergrad", "nevergrad", "cma")
        from nevergrad.optimization import base, registry

        require_choice("method.algorithm", self.algorithm, sorted(registry))
        kind = registry[self.algorithm]
        family = type(kind) if isinstance(kind, base.ConfiguredOptimizer) else kind
        settings = [name for name in inspect.signature(family).parameters if name not in _GIVEN]
        for option in self.options:
            require_choice("method.options", option, settings)
        self._rehearse(problem, f"Nevergrad's {self.algorithm}")

    def _dialogue(self, size: int, seed: int) -> Dialogue:
        import nevergrad
        from nevergrad.optimization import base, registry

        state = np.random.RandomState(seed)
        cube = nevergrad.p.Array(init=state.rand(size), lower=0.0, upper=1.0).set_mutation(sigma=self.sigma)
        cube.random_state = state
        kind, options = registry[self.algorithm], dict(self.options)
        with _metamodels_mended(), _cma_seeded(seed), _ending_its_threads():
            if options and isinstance(kind, base.ConfiguredOptimizer):
                kind, options = type(kind)(**kind.config() | options), {}
            optimizer = kind(cube, budget=self.trials, **options)
            while True:
                candidate = optimizer.ask()
                optimizer.tell(candidate, (yield candidate.value))


@contextmanager
def _ending_its_threads() -> Iterator[None]:
    """An optimizer that wraps another library runs it in a thread, which would wait for a score for ever."""
    from nevergrad.optimization.recaster import _MessagingThread

    others = set(threading.enumerate())
    try:
        yield
    finally:
        for thread in set(threading.enumerate()) - others:
            if isinstance(thread, _MessagingThread):
                thread.stop()
                thread.join()


def _metamodels_mended() -> AbstractContextManager[object]:
    """Nevergrad 1.0.12 takes `float` of an array with one entry. numpy refuses that from 2.4 on."""
    from unittest.mock import patch

    from nevergrad.optimization import metamodel

    return patch.object(metamodel, "float", lambda value: np.asarray(value, float).item(), create=True)


def _cma_seeded(seed: int) -> AbstractContextManager[object]:
    """CmaFmin2, which NGOpt often chooses, lets cma seed numpy's global generator from the clock."""
    from unittest.mock import patch

    import cma

    fmin, parent = cma.fmin, np.random.default_rng(seed)

    def seeded(*arguments: object, options: Mapping[str, object], **keywords: object) -> object:
        return fmin(*arguments, options={**options, **isolating_options(*parent.spawn(1))}, **keywords)

    return patch.object(cma, "fmin", seeded)
