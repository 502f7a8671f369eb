"""The usual methods of falsification: they search Init, and simulate up to a time bound."""

from falsbench.search.peers.annealing import Annealing
from falsbench.search.peers.bayes import Bayes
from falsbench.search.peers.cmaes import Cmaes
from falsbench.search.peers.gradient import Gradient
from falsbench.search.peers.libraries import Nevergrad, Optuna
from falsbench.search.peers.sampling import Corners, Uniform

__all__ = ["Annealing", "Bayes", "Cmaes", "Corners", "Gradient", "Nevergrad", "Optuna", "Uniform"]
