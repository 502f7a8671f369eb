"""Find counterexamples in hybrid systems, and benchmark the methods that do so."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from falsbench.errors import InputError

if TYPE_CHECKING:
    from falsbench.model.loading import load_model
    from falsbench.model.python import black_box_model, build_model
    from falsbench.model.system import State
    from falsbench.report import plot_witness
    from falsbench.simulation.api import simulate, simulate_many
    from falsbench.sweep.api import falsify
    from falsbench.sweep.table import load_results

__all__ = [
    "InputError",
    "State",
    "black_box_model",
    "build_model",
    "falsify",
    "load_model",
    "load_results",
    "plot_witness",
    "simulate",
    "simulate_many",
]

# Each is imported on first use, so that a command pays only for the libraries that it needs.
_HOMES = {
    "State": "model.system",
    "black_box_model": "model.python",
    "build_model": "model.python",
    "falsify": "sweep.api",
    "load_model": "model.loading",
    "load_results": "sweep.table",
    "plot_witness": "report",
    "simulate": "simulation.api",
    "simulate_many": "simulation.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'falsbench' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"falsbench.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
