"""A simulation with a limit on its samples is one of a shorter duration."""

import numpy as np
import pytest
from pytest import approx

from falsbench.model.system import State
from falsbench.problem.trajectory import Status
from falsbench.readers.document.reader import model_from_document
from falsbench.simulation.ivp import ScipySimulator
from falsbench.simulation.taylor.simulator import TaylorSimulator

SAW = [{"guard": "x >= 1", "to": "a", "reset": {"x": 0}}]
MODES = {
    "swings": {"flow": {"x": "w * y", "y": "-w * x", "w": "w"}},
    "jumps": {"flow": {"x": "w", "y": 0, "w": "w"}, "transitions": SAW},
}


@pytest.mark.parametrize("kind", [TaylorSimulator, ScipySimulator])
@pytest.mark.parametrize("mode", MODES)
def test_one_that_is_ever_faster_ends_at_the_limit_and_can_go_on_from_there(kind, mode):
    sets = {"init": {"box": {"x": 0, "y": 1, "w": 1}}, "unsafe": "w <= 0"}
    model = model_from_document({"variables": ["x", "y", "w"], "modes": {"a": MODES[mode]}, **sets})
    simulator, start = kind(model.system), State(0, np.array([0.0, 1, 1]))
    cut = simulator.run(start, 100.0, sensitivity=True, trace=True, most_samples=100)
    assert cut.status is Status.DONE and 100 <= len(cut.trace.times) < 110
    assert cut.time == cut.trace.times[-1] and cut.end.x == approx(cut.trace.states[-1])

    rest = simulator.run(cut.end, 0.5, sensitivity=True)
    whole = simulator.run(start, cut.time + 0.5, sensitivity=True, trace=True)
    assert rest.end.x == approx(whole.end.x, abs=1e-5)
    assert rest.sensitivity @ cut.sensitivity == approx(whole.sensitivity, abs=1e-4)
    # Its buffers have grown meanwhile.
    assert simulator.run(start, 100.0, sensitivity=True, trace=True, most_samples=100).time == cut.time
