"""Optuna's samplers."""

import inspect
from dataclasses import dataclass

import numpy as np

from falsbench.errors import InputError
from falsbench.problem.problem import Problem
from falsbench.search.peers.libraries.library import Dialogue, Library
from falsbench.search.settings import require_choice, require_extra

_USUAL_OPTIONS: dict[str, dict[str, object]] = {
    "TPESampler": {"n_startup_trials": 5},  # tuned
    "QMCSampler": {"scramble": True},  # or each seed and each attempt would try the same points
}


@dataclass(frozen=True)
class Optuna(Library):
    trials: int = 100
    patience: int | None = 8
    sampler: str = "TPESampler"

    def check(self, problem: Problem) -> None:
        super().check(problem)
        require_extra("optuna", "optuna")
        from optuna import samplers

        names = [
            name for name in samplers.__all__ if name.endswith("Sampler") and not name.startswith("Base")
        ]
        require_choice("method.sampler", self.sampler, names)
        if "seed" in self.options:
            raise InputError("method.options: the sampler's seed comes from the run's; give seed=")
        settings = inspect.signature(getattr(samplers, self.sampler)).parameters
        for option in self.options:
            require_choice("method.options", option, settings)
        self._rehearse(problem, f"Optuna's {self.sampler}")

    def _dialogue(self, size: int, seed: int) -> Dialogue:
        import optuna

        usual = _USUAL_OPTIONS.get(self.sampler, {})
        unit: optuna.distributions.BaseDistribution = optuna.distributions.FloatDistribution(0.0, 1.0)
        axes = {f"x{axis}": unit for axis in range(size)}
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            sampler = getattr(optuna.samplers, self.sampler)(seed=seed, **{**usual, **self.options})
            study = optuna.create_study(sampler=sampler, study_name="attempt")
            while True:
                trial = study.ask(dict(axes))
                values = trial.params
                study.tell(trial, (yield np.array([values[name] for name in axes])))
        finally:
            optuna.logging.set_verbosity(verbosity)
