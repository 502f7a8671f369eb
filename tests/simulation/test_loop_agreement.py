"""Random control loops: the engine against scipy, and the sensitivities of both against differences."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from falsbench.model.system import State
from falsbench.readers.python.models import build_model
from falsbench.simulation.ivp import ScipySimulator
from falsbench.simulation.taylor import TaylorSimulator

SEEDS = range(16)
LENGTH = 3.1
STEP = 1e-6  # of the differences
FORCES = [
    "clip(3 * {a}, -0.5, 0.7)",
    "curve({a})",
    "surface({a}, {b})",
    "net({a}, {b})",
    "if({a} > 0.1, {b}, -0.4)",
    "if(in(valve.open), {a}, 0.3)",
    "floor(2 * {a}) / 2",
    "mod({a}, 0.7)",
    "atan2({a}, 2 + sin({b}))",
]


class Author:
    """Writes a mass on a spring, with friction, a sampled controller and two components."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def numbers(self, *shape):
        return self.rng.uniform(-1, 1, shape).tolist()

    def force(self, names):
        a, b = self.rng.permutation(names)[:2]
        return f"({self.numbers():.6f}) * {self.pick(FORCES).format(a=a, b=b)}"

    def component(self, name, first, second):
        level, every = self.numbers() / 3, self.pick([{}, {"every": 0.1}, {"every": 0.3}])
        reset = self.pick([{}, {name: f"{name} / 2 + v"}])
        modes = {
            first: {
                "flow": {name: f"x - {name}"},
                "transitions": [{"guard": f"x >= {level + 0.1}", "to": second, "reset": reset}],
            },
            second: {
                "flow": {name: f"u - 2 * {name}"},
                "transitions": [{"guard": f"x + 0.2 * v <= {level - 0.4}", "to": first}],
            },
        }
        return {"start": first, "modes": modes, **every}

    def document(self):
        layers = [
            {
                "weights": self.numbers(4, 2),
                "bias": self.numbers(4),
                "activation": self.pick(["relu", "tanh"]),
            },
            {"weights": self.numbers(1, 4), "bias": self.numbers(1), "activation": "linear"},
        ]
        friction = self.pick(["0.2 * v", "0.3 * sign(v)", "1.5 * sign(v)"])
        return {
            "variables": ["x", "v", "held", "p", "q"],
            "inputs": {
                "u": {
                    "range": [-1, 1],
                    "pieces": 4,
                    "every": 0.6,
                    "shape": self.pick(["step", "linear", "pchip"]),
                }
            },
            "tables": {
                "curve": {"at": [-1, -0.2, 0.3, 1], "values": self.numbers(4), "outside": "hold"},
                "surface": {"at": [[-1, 0.1, 1], [-0.5, 0.2, 2]], "values": self.numbers(3, 3)},
            },
            "networks": {"net": {"layers": layers}},
            "define": {"push": self.force(["x", "p", "u"])},
            "flow": {"x": "v", "v": f"push + held + 2 * u + q - 4 * x - {friction}"},
            "periodic": [
                {
                    "every": self.pick([0.1, 0.2, 0.45]),
                    "offset": self.pick([0, 0.05]),
                    "do": {"held": f"held / 2 + {self.force(['x', 'q', 'u'])}"},
                }
            ],
            "components": {
                "valve": self.component("p", "shut", "open"),
                "fan": self.component("q", "off", "on"),
            },
            "init": {"box": {name: [-1, 1] for name in ["x", "v", "held", "p", "q"]}},
        }


@cache
def case(seed):
    author = Author(seed)
    system = build_model(**author.document()).system
    start = system.state(author.numbers(5), inputs={"u": author.numbers(system.inputs["u"].count)})
    return TaylorSimulator(system), ScipySimulator(system, "DOP853"), start


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_both_integrators_take_the_same_course(seed):
    engine, scipy, start = case(seed)
    ours, theirs = (each.run(start, LENGTH, sensitivity=True) for each in (engine, scipy))
    assert (ours.status, ours.end.mode) == ("done", theirs.end.mode) and theirs.status == "done"
    assert [jump.target for jump in ours.jumps] == [jump.target for jump in theirs.jumps]
    assert [jump.time for jump in ours.jumps] == approx([jump.time for jump in theirs.jumps], abs=1e-6)
    assert ours.end.x == approx(theirs.end.x, abs=1e-6)
    assert ours.sensitivity == approx(theirs.sensitivity, abs=1e-4, rel=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_sensitivities_equal_differences(seed):
    engine, _, start = case(seed)
    start = engine.run(start, 0.01).end  # off the ticks, so that the time can be varied too

    def end_after(change):
        return engine.run(State(start.mode, start.x + change), LENGTH).end.x

    slopes = [(end_after(step) - end_after(-step)) / (2 * STEP) for step in STEP * np.eye(len(start.x))]
    assert engine.run(start, LENGTH, sensitivity=True).sensitivity == approx(
        np.transpose(slopes), abs=1e-4, rel=1e-4
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_two_simulations_in_a_row_equal_one_even_if_they_meet_at_a_tick(seed):
    engine, _, start = case(seed)
    whole, halves = engine.run(start, LENGTH), engine.run(engine.run(start, 1.8).end, LENGTH - 1.8)
    assert halves.end.mode == whole.end.mode and halves.end.x == approx(whole.end.x, abs=1e-7)
