"""A set is searched as well as the formula that says the same, and as well as where there are no inputs."""

import tracemalloc
from pathlib import Path

import pytest

from falsbench import falsify, load_model
from falsbench.evaluation.verification import verify_witness
from falsbench.readers.document.reader import model_from_document

HERE = Path(__file__).parent


def costs(model, seeds=5):
    runs = [falsify(model, seed=seed, simulations=400) for seed in range(seeds)]
    assert all(run.witness for run in runs) and verify_witness(model, runs[0].witness)
    return [run.simulations + run.gradients for run in runs]


@pytest.mark.parametrize(
    ("name", "horizon", "safe", "unsafe"),
    [("stiction", 20, "abs(x) < 1.5", "abs(x) >= 1.5"), ("boiler", 60, "tank < 59.5", "tank >= 59.5")],
)
def test_each_spelling_of_a_limit_costs_the_same(name, horizon, safe, unsafe):
    path = HERE / f"{name}.yaml"
    natural = costs(load_model(path, requirement=f"always({safe})"))
    assert natural == costs(load_model(path, unsafe=unsafe))
    assert sum(natural) <= 1.5 * sum(costs(load_model(path, requirement=f"always[0, {horizon}]({safe})")))
    assert sum(natural) <= 3 * len(natural)


@pytest.mark.slow
def test_many_pieces_take_memory_in_proportion():
    def peak(pieces):
        document = {
            "variables": ["x", "v"],
            "inputs": {"u": {"range": [-0.02, 0.02], "pieces": pieces}},
            "horizon": 20,
            "flow": {"x": "v", "v": "u - x - 0.01 * v"},
            "init": "x == 0 and v == 0",
            "unsafe": "x >= 0.21",  # only by pushing in step
        }
        model = model_from_document(document)
        tracemalloc.start()
        try:
            assert falsify(model, simulations=8).witness
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(10_000) < 200e6  # one matrix over all coordinates takes 800e6


@pytest.mark.parametrize("unsafe", [{"mode": "through"}, "hit >= 1"])
def test_a_narrow_guard_is_passed_by_an_input(unsafe):
    slit = {"guard": "c == 2 and abs(y - 0.3) <= 1e-6", "to": "through", "reset": {"hit": 1}}
    flow = {"c": 1, "y": "u - y", "hit": 0}
    document = {
        "variables": list(flow),
        "inputs": {"u": {"range": [-1, 1], "pieces": 4}},
        "horizon": 4,
        "modes": {"before": {"flow": flow, "transitions": [slit]}, "through": {"flow": flow}},
        "init": {"mode": "before", "box": dict.fromkeys(flow, 0)},
        "unsafe": unsafe,
    }
    assert max(costs(model_from_document(document))) < 40
