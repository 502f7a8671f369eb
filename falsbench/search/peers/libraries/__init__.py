"""The optimizers of Optuna and Nevergrad, by name."""

from falsbench.search.peers.libraries.nevergrad import Nevergrad
from falsbench.search.peers.libraries.optuna import Optuna

__all__ = ["Nevergrad", "Optuna"]
