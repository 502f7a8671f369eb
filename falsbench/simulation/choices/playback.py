"""A run with recorded choices, as one trajectory of the model."""

import math
from typing import Any

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.system import State
from falsbench.simulation.choices.rules import rules_of
from falsbench.simulation.choices.script import REPLAYING, Leg, follow_described, simulator_of
from falsbench.simulation.integrator import Integrator
from falsbench.simulation.trajectory import Jump, Simulator, Status, Trace, Trajectory

_ROUNDING = 1e-9  # by which a sum of durations may miss the length that is asked for


class Playback:
    """A Simulator that makes these choices. A run that the model does not allow is refused."""

    reversible = exact_sensitivities = False

    def __init__(self, simulator: Simulator, choices: Any) -> None:
        if not (isinstance(simulator, Integrator) and simulator.system.automaton.leaves_choices):
            raise InputError("choices: this model leaves none open")
        self.system, self._choices, self._rules = simulator.system, choices, rules_of(simulator.system)
        self._simulator = simulator_of(simulator, self._rules.system)

    def legs(self, start: State) -> list[Leg]:
        return list(follow_described(self._rules, self._simulator.run, start, self._choices, REPLAYING))

    def run(
        self,
        start: State,
        duration: float,
        *,
        sensitivity: bool = False,
        trace: bool = False,
        stop_at_unsafe: bool = False,
        deadline: float = math.inf,
    ) -> Trajectory:
        if sensitivity:
            raise InputError("choices: a run with choices has no sensitivity")
        time, jumps, traces = 0.0, list[Jump](), list[Trace]()
        for leg in self.legs(start):
            left = max(duration - time, 0.0)
            is_cut = leg.trajectory.time > left + _ROUNDING * duration
            run = self._simulator.run(leg.start, left, trace=True) if is_cut else leg.trajectory
            assert run.trace is not None
            traces.append(run.trace._replace(times=time + run.trace.times))
            jumps += [jump._replace(time=time + jump.time) for jump in run.jumps]
            time, end = time + run.time, run.end if is_cut else leg.end
            if is_cut or (stop_at_unsafe and leg.is_unsafe):
                break
            if end is not run.end:
                jumps.append(Jump(time, run.end.mode, end.mode))
        is_unsafe = stop_at_unsafe and leg.is_unsafe and not is_cut
        if time < duration * (1 - _ROUNDING) and not is_unsafe:
            raise InputError(f"choices: they last {time:g}, and so not until time {duration:g}")
        times, modes, states, rates = (np.concatenate([each[k] for each in traces]) for k in range(4))
        still = np.zeros(len(start.x))
        whole = Trace(times, modes, self._closed(states, start.x), self._closed(rates, still), None)
        end = State(end.mode, self._closed(end.x, start.x))
        status = Status.UNSAFE if is_unsafe else Status.DONE
        return Trajectory(status, time, end, whole.rates[-1], None, jumps, whole if trace else None, time)

    def _closed(self, opened: Array, others: Array) -> Array:
        """In the model's own coordinates, where a free input is its first piece."""
        place = self._rules.place | {
            f"{name}[0]": self._rules.place[name] for name in self._rules.opening.free_inputs
        }
        result = np.tile(others, (*opened.shape[:-1], 1))
        for position, name in enumerate(self.system.coordinates):
            if name in place:
                result[..., position] = opened[..., place[name]]
        return result
