"""The gradient of the robustness, against differences."""

import numpy as np
import pytest

from falsbench import InputError, State, falsify, load_model
from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Budget, Tally
from falsbench.problem.problem import Problem
from falsbench.simulation.simulator import simulator_for

LOOP = """
variables: [x, v, force]
parameters: {gain: [0.8, 1.2]}
inputs:
  ref: {range: [0, 1], pieces: 4}
horizon: 6
modes:
  free:
    flow: {x: v, v: force - 0.3 * v - sin(x)}
    transitions: [{guard: x >= 0.3 and v > 0, to: braked, reset: {v: 0.8 * v}}]
  braked:
    flow: {x: v, v: force - v - sin(x)}
periodic: {every: 0.35, do: {force: 'clip(gain * (ref - x), -0.6, 0.6)'}}
init: {mode: free, box: {x: [0, 0.1], v: [0.4, 0.5], force: 0}}
"""
FORMULAS = [
    "always[0, 6](x < 5)",
    "eventually[6, 6](x * v < 5)",
    "always[0, 4](eventually[0, 0.5](x < 5))",
    "always[0, 3](x > 4 or eventually[1, 2](v < 5))",
]


def meter_of(model):
    simulator, tally = simulator_for(model), Tally()
    return Meter(simulator, Budget(), tally), tally


def assert_gradient_matches(model, size=1e-4):
    (meter, _), problem, rng = meter_of(model), Problem(model), np.random.default_rng(1)
    start, (low, high) = problem.sample_init(rng), problem.init_box(problem.init[0])
    change = size * (high - low) * rng.standard_normal(len(low))
    after, before = (meter.judge(State(start.mode, start.x + way * change)).robustness for way in (1, -1))
    assert meter.gradient(meter.judge(start)) @ change == pytest.approx((after - before) / 2, rel=0.02)


@pytest.fixture
def load(tmp_path):
    (tmp_path / "loop.yaml").write_text(LOOP)
    return lambda formula=FORMULAS[0], **more: load_model(tmp_path / "loop.yaml", requirement=formula, **more)


@pytest.mark.parametrize("formula", FORMULAS)
def test_it_passes_through_flows_jumps_and_ticks(load, formula):
    assert_gradient_matches(load(formula))


def test_it_follows_the_shape_of_an_input(load):
    assert_gradient_matches(load(FORMULAS[1], inputs={"ref": {"shape": "linear"}}))


@pytest.mark.parametrize("requirement", ["CC2", "CC5"])
def test_it_finds_the_peak_or_the_corner_that_nested_windows_pass_on(requirement):
    assert_gradient_matches(load_model("cc", requirement=requirement), size=1e-6)


def test_another_integrator_gives_it_too(load):
    assert_gradient_matches(load(FORMULAS[1], integrator="dop853"))


def test_it_covers_the_times_of_steps(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "variables: [x, v]\ninputs: {u: {range: [-1, 1], pieces: 3, min_gap: 0.5}}\nhorizon: 6\n"
        "flow: {x: v, v: u - x}\ninit: x == 0 and v == 0"
    )
    assert_gradient_matches(load_model(tmp_path / "m.yaml", requirement="eventually[6, 6](x < 50)"))


def test_it_counts_as_one_simulation_however_many_pieces_there_are(load):
    model = load(inputs={"ref": {"pieces": 500}})
    meter, tally = meter_of(model)
    start = Problem(model).sample_init(np.random.default_rng(0))
    assert meter.gradient(meter.judge(start)).shape == start.x.shape
    assert (tally.simulations, tally.gradients, tally.sim_time) == (1, 1, pytest.approx(12))


def test_an_opaque_model_has_none(load):
    def method(problem, simulator, rng):
        simulator.gradient(simulator.judge(problem.sample_init(rng)))

    method.takes_requirements = True
    with pytest.raises(InputError, match="no gradients"):
        falsify(load(opaque=True), method)
