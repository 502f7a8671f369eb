"""Islands give what the whole core gives. A run with a trace is always one of the whole."""

import numpy as np
import pytest
from pytest import approx

from falsbench import build_model
from falsbench.model.islands import islands_of
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.taylor.compiler import kernel

ROOMS = 24


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    monkeypatch.setattr(kernel, "_MAX_INSTRUCTIONS", 0)


def house(outside="0", spread=0.03, every=None, flow=None, others=None, **more):
    """`outside` may name the room `before`."""
    names, rooms = [f"x{k}" for k in range(ROOMS)], {}
    for k, x in enumerate(names):
        loss = f"{outside.format(before=names[k - 1])} - {x}"
        off = {"flow": {x: loss}, "transitions": [{"guard": f"{x} <= 1", "to": "on"}]}
        on = {"flow": {x: f"{3 + spread * k} + {loss}"}, "transitions": [{"guard": f"{x} >= 2", "to": "off"}]}
        rooms[f"room{k}"] = {"modes": {"off": off, "on": on}, "every": every if k % 2 else None}
    variables = [*names, "w", "z"]
    return build_model(
        variables=variables,
        flow={"w": 0, "z": 0} | (flow or {}),
        components=rooms | (others or {}),
        init={"box": dict.fromkeys(names, 1.5) | {"w": 0, "z": 0}},
        horizon=5,
        **more,
    )


WEATHER = {
    "modes": {
        "mild": {"transitions": [{"guard": "z >= 0.7", "to": "cold", "reset": {"z": 0, "w": -0.3}}]},
        "cold": {"transitions": [{"guard": "z >= 0.4", "to": "mild", "reset": {"z": 0, "w": 0.2}}]},
    }
}
CASES = {
    "apart": ({}, "done", True),
    "all at once": ({"spread": 0}, "done", True),
    "sampled": ({"every": 0.07}, "done", True),
    "an input": ({"outside": "u", "inputs": {"u": {"range": [0, 0.5], "pieces": 3}}}, "done", True),
    "a common block": (
        {"outside": "w", "periodic": [{"every": 0.3, "do": {"w": "sin(t) / 3"}}]},
        "done",
        True,
    ),
    "a common part": ({"outside": "w", "flow": {"z": 1}, "others": {"sky": WEATHER}}, "done", True),
    "a meter": ({"flow": {"w": "x5 + x17"}}, "done", True),
    "far from unsafe": ({"unsafe": "x3 + x20 >= 9"}, "done", True),
    "unsafe": ({"unsafe": "x3 - x20 >= 0.5"}, "unsafe", True),
    "one blows up": ({"flow": {"w": "1 + w^2"}}, "diverged", True),
    "a ring": ({"outside": "{before} / 9"}, "done", False),
    "one reads all": ({"flow": {"w": " + ".join(f"x{k}" for k in range(ROOMS))}}, "done", False),
}


@pytest.mark.parametrize("case", CASES)
def test_islands_agree_with_the_whole(case):
    settings, status, splits = CASES[case]
    model = house(**settings)
    system, simulator = model.system, simulator_for(model)
    start = system.state(*system.completed(None), {name: [0.1, 0.5, 0.2] for name in system.inputs})
    apart = simulator.run(start, 5.0, stop_at_unsafe=True)
    assert bool(islands_of(system.core(system.degrees), True)) == splits
    assert bool(simulator._idle) != (splits and status == "done")  # the machine of the whole core
    whole = simulator.run(start, 5.0, stop_at_unsafe=True, trace=True)
    assert (apart.status, apart.time, apart.end.mode) == (status, approx(whole.time), whole.end.mode)
    assert [jump[1:] for jump in apart.jumps] == [jump[1:] for jump in whole.jumps]
    assert [jump.time for jump in apart.jumps] == approx([jump.time for jump in whole.jumps], abs=1e-9)
    assert apart.transitions == whole.transitions and len(apart.jumps) >= ROOMS
    np.testing.assert_allclose([apart.end.x, apart.rate], [whole.end.x, whole.rate], atol=1e-9)
