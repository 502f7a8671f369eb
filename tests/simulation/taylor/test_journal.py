"""A journal that borrows the memory of its machine."""

import numpy as np
import pytest

from falsbench import build_model
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.taylor import machine


def test_a_journal_outlasts_the_next_simulation(monkeypatch):
    monkeypatch.setattr(machine, "_MOST_COPIED", 0)
    model = build_model(variables=["x"], flow={"x": "-x^2"}, init="x == 1", integrator="taylor")
    runs = [simulator_for(model).differentiate(model.system.state([x]), 1.0) for x in (1, 2, 3)]
    slopes = [run.derivatives(np.ones(1), np.zeros(1), np.ones((1, 1))).item() for run in runs]
    assert slopes == pytest.approx([1 / 4, 1 / 9, 1 / 16])
