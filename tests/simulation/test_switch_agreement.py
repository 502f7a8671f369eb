"""Random loops of textbook switches, ticks and inputs take the same course on both integrators.

Set FALSBENCH_SEEDS to a number to try that many loops.
"""

import os

import numpy as np
import pytest
from pytest import approx

from falsbench import build_model, simulate
from falsbench.simulation.taylor.compiler import kernel

SEEDS = range(int(os.environ.get("FALSBENCH_SEEDS", 24)))
HORIZON = 2.4
TIMES = np.linspace(0, HORIZON, 9)

# The rates of an element with the input `a`, the output `y`, an inner state `z` and a width `w`.
# `f` is the force of a spring and a damper that pull `y` toward `a`.
ELEMENTS = {
    "backlash": {
        "z": "{a} - {z}",
        "y": "if(({z} - {y} >= {w} and {a} > {z}) or ({z} - {y} <= -{w} and {a} < {z}), {a} - {z}, 0)",
    },
    "backlash by max": {
        "z": "{a} - {z}",
        "y": "if({z} - {y} >= {w}, max({a} - {z}, 0), if({z} - {y} <= -{w}, min({a} - {z}, 0), 0))",
    },
    "backlash by abs": {
        "z": "{a} - {z}",
        "y": "if(abs({z} - {y}) >= {w} and ({z} - {y}) * ({a} - {z}) > 0, {a} - {z}, 0)",
    },
    "stiction in a band": {
        "y": "{z}",
        "z": "if(abs({z}) < 0.001, {f} - clip({f}, -1.5 * {w}, 1.5 * {w}), {f} - {w} * sign({z}))",
    },
    "stiction with breakaway": {
        "y": "{z}",
        "z": "if(abs({z}) < 0.001 and abs({f}) <= 1.5 * {w}, 0, {f} - {w} * sign({z}))",
    },
    "stiction at rest": {
        "y": "{z}",
        "z": "if({z} == 0, {f} - clip({f}, -{w}, {w}), {f} - {w} * sign({z}))",
    },
    "Coulomb friction": {"y": "{z}", "z": "{f} - {w} * sign({z})"},
    "Stribeck friction": {"y": "{z}", "z": "{f} - {w} * (1 + exp(-100 * {z}^2) / 2) * sign({z})"},
    "dead zone": {"y": "if({a} > {w}, {a} - {w}, if({a} < -{w}, {a} + {w}, 0)) - {y}"},
    "dead zone by clip": {"y": "3 * ({a} - {y} - clip({a} - {y}, -{w}, {w}))"},
    "relay": {"y": "sign({a} - {y})"},
    "relay with a dead zone": {"y": "if(abs({a} - {y}) > {w}, sign({a} - {y}), 0)"},
    "rate limit": {"y": "clip(10 * ({a} - {y}), -{w}, {w})"},
    "limited integrator": {"y": "if(({y} >= {w} and {a} > 0) or ({y} <= -{w} and {a} < 0), 0, {a})"},
    "clamping": {
        "y": "clip({a} - {y} + {z}, -{w}, {w}) - {y} / 2",
        "z": "if(abs({a} - {y} + {z}) >= {w} and ({a} - {y}) * ({a} - {y} + {z}) > 0, 0, 2 * ({a} - {y}))",
    },
    "back-calculation": {
        "y": "clip({a} - {y} + {z}, -{w}, {w}) - {y} / 2",
        "z": "2 * ({a} - {y}) + 3 * (clip({a} - {y} + {z}, -{w}, {w}) - ({a} - {y} + {z}))",
    },
    "peak detector": {"z": "{a} - {z}", "y": "if({z} >= {y} and {a} > {z}, {a} - {z}, 0)"},
    "quantiser": {"y": "{w} * floor({a} / {w} + 0.3) - {y}"},
}


def random_loop(seed):
    """A model and the values of its input. Half of the loops have round numbers, at which events coincide."""
    rng, is_round = np.random.default_rng(seed), seed % 2 == 0

    def one_of(*options):
        return options[rng.integers(len(options))]

    flow, signal = {}, one_of("u", "held", "u - y1 / 2", "held - y1 / 2", "u + sin(3 * t) / 2")
    for position in range(2):
        y, z = f"y{position}", f"z{position}"
        width = one_of(0.1, 0.25, 0.5) if is_round else rng.uniform(0.05, 0.5)
        names = {"a": f"({signal})", "y": y, "z": z, "w": width, "f": f"(4 * ({signal} - {y}) - {z})"}
        element = one_of(*ELEMENTS.values())
        flow |= {names[name]: rate.format(**names) for name, rate in element.items()}
        signal = one_of(f"2 * {y}", f"{y} + u", f"held - {y}")
    document = {
        "variables": [*flow, "held"],
        "inputs": {"u": {"range": [-1, 1], "pieces": 4, "shape": one_of("step", "step", "linear", "pchip")}},
        "horizon": HORIZON,
        "flow": flow,
        "periodic": [
            {"every": one_of(0.2, 0.3, 0.45), "do": {"held": one_of("u", "u - y1", "u - held / 2")}}
        ],
        "init": {"box": dict.fromkeys([*flow, "held"], 0)},
        "unsafe": f"abs(u - held) + abs(y1) >= {rng.uniform(0.3, 1.5)}",
    }
    count = build_model(**document).system.inputs["u"].count
    values = rng.choice([-1.0, 0.0, 1.0], count) if is_round else rng.uniform(-1, 1, count)
    return document, {"u": values}


@pytest.mark.parametrize("seed", SEEDS)
def test_both_integrators_agree(seed, monkeypatch):
    if seed % 8:  # machine code for a model takes longer than its simulations
        monkeypatch.setattr(kernel, "_MAX_INSTRUCTIONS", 0)
    document, inputs = random_loop(seed)
    engine, scipy = (
        simulate(build_model(**document, integrator=name), None, HORIZON, inputs=inputs, times=TIMES)
        for name in ("taylor", "dop853")
    )
    if engine.status == scipy.status == "sliding":
        pytest.skip("neither integrator slides along borders that are coupled")
    assert (engine.status, scipy.status) == ("done", "done")
    assert engine.signals.to_numpy() == approx(scipy.signals.to_numpy(), abs=1e-6)
    engine, scipy = engine.until_unsafe(), scipy.until_unsafe()
    assert engine.status == scipy.status
    assert engine.time == approx(scipy.time, abs=0.02 * HORIZON)  # each goes a little way into Unsafe
