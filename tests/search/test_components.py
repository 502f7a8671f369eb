"""A search never goes through the combinations of the components' modes."""

from functools import cache

import numpy as np
import pytest

from falsbench.evaluation.verification import verify_witness
from falsbench.problem.geometry.modes import hops_to, reachable
from falsbench.problem.problem import Problem
from falsbench.readers.python.models import build_model


def stage(k):
    """It fills, rests when full, and stops for good if the supply is high then."""
    return {
        "start": "fill",
        "modes": {
            "fill": {
                "flow": {f"x{k}": f"supply / {k + 1}"},
                "transitions": [{"guard": f"x{k} >= 1", "to": "rest"}],
            },
            "rest": {"flow": {f"x{k}": 0}, "transitions": [{"guard": "supply >= 1.7", "to": "stop"}]},
            "stop": {"flow": {f"x{k}": -1}},
        },
    }


@cache
def plant(count, unsafe="in(s1.stop) and x0 <= 0.5"):
    levels = {f"x{k}": 0 for k in range(count)}
    return build_model(
        variables=["supply", *levels],
        flow={"supply": 0},
        define={"stopped": "if(in(s0.stop), 1, 0) + if(in(s1.stop), 1, 0)"},
        components={f"s{k}": stage(k) for k in range(count)},
        init={"box": {"supply": [1, 2], **levels}},
        unsafe={"where": unsafe},
        horizon=2,
    )


def test_a_set_is_stated_for_each_component_apart():
    problem = Problem(plant(20, "in(s1.stop) and not in(s2.fill) and x0 <= 0.5"))
    (start,), (goal,) = problem.init, problem.unsafe
    assert (start.mode, goal.mode, goal.mode_set.count) == (0, None, 2 * 3**18)
    assert len(goal.modes) < 100 and goal.mode_set.mask(goal.modes).all()
    assert hops_to(problem.system, goal.mode_set)[np.array([0, goal.modes[0]])].tolist() == [3, 0]
    assert reachable(problem.system, start.mode_set) & goal.mode_set
    assert not reachable(problem.system, goal.mode_set) & start.mode_set


def test_a_comparison_that_reads_modes_and_variables_becomes_a_piece_for_each_case():
    pieces = Problem(plant(20, "stopped * supply >= 3")).unsafe
    least_supply = {piece.named.digits[:2]: piece.low[0] for piece in pieces}
    assert least_supply.pop(((2,), (2,))) == pytest.approx(1.5)
    assert list(least_supply.values()) == pytest.approx([3] * 4)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("guided", 20),
        ("guided", 42),
        ("cmaes", 42),
        ("bounded", 20),
        ("forward", 20),
        ("backward", 3),
        ("unbounded", 3),
    ],
)
def test_methods_find_a_witness(name, count, configured, search):
    """With 42 components, a mode's number needs more than 64 bits."""
    model = plant(count)
    witness = search(configured(name), model, sim_time=5000).witness
    assert verify_witness(model, {**model.system.describe(witness.start), "duration": witness.duration}).holds
