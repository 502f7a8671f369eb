"""The checks that a simulation which reaches Unsafe, or violates a requirement, must still pass."""

from contextlib import closing
from typing import Any

import numpy as np

from falsbench.model.system import State, System
from falsbench.simulation.boxes.signal_box import SignalBoxSimulator
from falsbench.simulation.choices.playback import Playback
from falsbench.simulation.choices.script import Forbidden
from falsbench.simulation.integrator import Integrator, Wishes
from falsbench.simulation.judge import Judge, Judged
from falsbench.simulation.strictness import strict_simulators
from falsbench.simulation.trajectory import Simulator, Trajectory

# Beyond this growth of relative errors, two correct integrators no longer agree on where a trajectory ends.
MAX_AMPLIFICATION = 1e8
_NARROW = 1e-4  # a violation by less, as a share of the compared values, may be an integrator's error


def is_reproducible(simulator: Simulator, start: State, result: Trajectory) -> bool:
    if result.sensitivity is None:
        return True
    count = len(simulator.system.variables)  # inputs are the same numbers for any integrator
    before, after = (
        np.maximum(np.abs(x[:count]), simulator.system.units[:count]) for x in (start.x, result.end.x)
    )
    return not np.any(np.abs(result.sensitivity[:count, :count]) @ before > MAX_AMPLIFICATION * after)


def confirmed(judge: Judge, start: State, violation: Judged, deadline: float) -> Judged | None:
    """The violation to report, or None if it may be an artefact. No method sees these replays."""
    simulator = judge.simulator
    if not isinstance(simulator, Integrator):
        return violation

    def violates(other: Simulator) -> bool:
        return judge.on(other).simulate(start, violation.time, deadline=deadline).holds is False

    if judge.is_endless and (enough := violation.enough) < violation.time:
        shorter = judge.simulate(start, enough, deadline=deadline)
        violation = shorter if shorter.holds is False else violation
    if (strict := strict_simulators(simulator)) and not any(map(violates, strict)):
        return None
    _, sensitive = simulator.follow(start, violation.time, {}, Wishes(sensitivity=True, deadline=deadline))
    if is_reproducible(simulator, start, sensitive) and not _is_narrow(violation):
        return violation
    from falsbench.simulation.ivp import ScipySimulator  # slow to load, and seldom needed

    return violation if violates(ScipySimulator(simulator.system, "auto")) else None


def holds_on_scipy(system: System, start: State, choices: Any) -> bool:
    """Whether a run with choices ends in Unsafe there too. Its times are fixed, so errors may add up."""
    from falsbench.simulation.ivp import ScipySimulator

    try:
        return Playback(ScipySimulator(system, "auto"), choices).legs(start)[-1].is_unsafe
    except Forbidden:
        return False


def replayed_afresh(
    judge: Judge, start: State, duration: float, deadline: float, share: float = 1.0
) -> Judged:
    """On a box of signals: in a new process if it has one, and with this share of its step."""
    assert isinstance(judge.simulator, SignalBoxSimulator)
    with closing(judge.simulator.afresh(share * judge.simulator.step)) as fresh:
        return judge.on(fresh).simulate(start, duration, deadline=deadline)


def _is_narrow(violation: Judged) -> bool:
    """A robustness of just zero is that of a counter or a gear, which no error moves."""
    assert violation.verdict is not None
    ranges = [float(np.ptp(np.nan_to_num(values))) for values in violation.verdict.readings.values.values()]
    return 0 < -violation.robustness < _NARROW * min(filter(None, ranges), default=0.0)
