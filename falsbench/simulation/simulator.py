"""Which simulator runs a model."""

import sys

from falsbench.errors import InputError, unknown
from falsbench.model.boxes import FmuBox
from falsbench.model.model import INTEGRATORS, Model
from falsbench.simulation.protocol import Simulator

_LIBRARY_METHODS = {"dop853": "DOP853", "radau": "Radau", "lsoda": "LSODA"}


def simulator_for(model: Model) -> Simulator:
    """The same one each time. It keeps nothing of one simulation for the next."""
    return model.cache.get("simulator") or model.cache.setdefault("simulator", _choose(model))


def _choose(model: Model) -> Simulator:
    # Each simulator is imported only when chosen: numba and scipy's integrators are slow to load.
    if model.integrator not in INTEGRATORS:
        raise InputError(f"{model.name}: integrator: {unknown('integrator', model.integrator, INTEGRATORS)}")
    if isinstance(model.signal_box, FmuBox):
        from falsbench.simulation.boxes.fmu.simulator import FmuSimulator

        return FmuSimulator(model, model.signal_box.step)
    if model.signal_box is not None:
        from falsbench.simulation.boxes.python_box import PythonBoxSimulator

        return PythonBoxSimulator(model, model.signal_box.step)
    if model.black_box is not None:
        from falsbench.simulation.boxes.black_box import BlackBoxSimulator

        return BlackBoxSimulator(model)
    calls_python = any(node.op == "call" for node in model.nodes)
    if calls_python and model.integrator == "taylor":
        raise InputError(
            f"{model.name}: integrator: taylor cannot run Python functions, or equations with no closed form;"
            " choose auto"
        )
    if calls_python or model.integrator in _LIBRARY_METHODS or not _may_compile(model):
        from falsbench.simulation.ivp import ScipySimulator

        return ScipySimulator(model.system, _LIBRARY_METHODS.get(model.integrator, "auto"))
    from falsbench.simulation.taylor import TaylorSimulator

    return TaylorSimulator(model.system, may_hand_over=model.integrator == "auto")


def _may_compile(model: Model) -> bool:
    from numba import config

    if not config.DISABLE_JIT:
        return True
    cause = "NUMBA_DISABLE_JIT turns the compiled engine off"
    if model.integrator == "taylor":
        raise InputError(f"{model.name}: integrator: {cause}; unset it, or choose auto")
    print(f"{cause}, so {model.name} runs on scipy's integrators, far more slowly.", file=sys.stderr)
    return False
