"""With `pieces: any` a method picks the pieces, and its witness needs nothing of it to be used."""

import csv
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import falsbench
from falsbench.errors import InputError
from falsbench.evaluation.verification import verify_witness
from falsbench.problem.formulation import formulated
from falsbench.problem.scenario import Scenario
from falsbench.report import plot_witness
from falsbench.sweep.storage.simulink import write_inports

SWINGS = "always[0, 6](x < 1.2) or always[0, 6](x > -1.2)"


def integrator(u=None, **keys):
    inputs = {"u": {"range": [-1, 1], "pieces": "any", **(u or {})}}
    keys = keys or {"requirements": {"swings": SWINGS}}
    return falsbench.build_model(
        variables=["x"], inputs=inputs, flow={"x": "u"}, init={"box": {"x": 0}}, horizon=6, **keys
    )


MODEL = integrator()


@dataclass(frozen=True)
class UpAndDown:
    pieces: int | None = 3
    takes_requirements = True

    def __call__(self, problem, simulator, rng):
        count = len(problem.box.low)
        start = problem.box.start(np.where(np.arange(count) < count / 3, 1.0, -1.0))
        simulator.judge(start)


@pytest.mark.parametrize(
    ("wanted", "count", "goal"), [(3, 3, "first"), (None, 10, "first"), (24, 24, "worst")]
)
def test_a_run_says_what_the_method_chose_and_its_witness_holds(wanted, count, goal):
    run = falsbench.falsify(MODEL, UpAndDown(wanted), goal=goal, simulations=5)
    assert run.pieces == {"u": count}
    assert run.witness["input_times"]["u"] == pytest.approx(np.arange(count) * 6 / count)
    assert verify_witness(MODEL, run.witness)
    assert falsbench.simulate(MODEL, scenario=run.witness).robustness == pytest.approx(
        run.witness["robustness"]
    )


@pytest.mark.parametrize("keys", [{}, {"unsafe": {"where": "x < -1.5 and t > 5"}}])
def test_a_witness_shrinks_plots_and_exports_without_the_method(tmp_path, keys):
    model = integrator(**keys)
    witness = falsbench.falsify(model, UpAndDown(24), simulations=5).witness
    plot_witness(model, witness, tmp_path / "witness.png")
    write_inports(model, Scenario.read(witness), tmp_path / "u.csv", tmp_path / "u.mat")
    with (tmp_path / "u.csv").open() as file:
        assert ["2.0", "-1.0"] in list(csv.reader(file))
    shrunk = falsbench.shrink(model, witness, simulations=40, quiet=True).witness
    assert verify_witness(model, shrunk) and Scenario.read(shrunk).changes == (0 if keys else 1)


def test_steps_may_come_at_any_times_but_must_stay_in_range():
    def holds(times, values):
        witness = {"mode": "main", "state": {"x": 0}, "duration": 6, "inputs": {"u": values}}
        return verify_witness(MODEL, witness | {"input_times": {"u": times}}).holds

    assert holds([0, 1.3, 1.41], [1, 0, -1])
    assert not holds([0, 1.1, 1.41], [1, 0, -1])
    assert not holds([0, 1.3, 1.41], [2, 0, -2])


def test_a_list_of_values_is_as_many_equal_pieces():
    assert falsbench.simulate(MODEL, time=3, inputs={"u": [1, -1, 0]}).state == pytest.approx([1])
    assert falsbench.simulate_many(MODEL, [[0]], 3, inputs={"u": [1, -1, 0]}).state[0] == pytest.approx([1])


def test_pieces_are_no_finer_than_the_model_can_use():
    def count(model):
        return formulated(model, SimpleNamespace(pieces=200, takes_requirements=True)).inputs["u"].count

    box = falsbench.signal_model(
        lambda times, inputs, parameters: {"y": inputs["u"]},
        inputs={"u": {"range": [0, 1], "pieces": "any"}},
        **{"outputs": ["y"], "horizon": 6, "step": 0.5, "unsafe": "y > 2"},
    )
    slow = integrator({"range": None, "values": [-1, 1], "max_rate": 1})
    models = MODEL, integrator({"shape": "pchip"}), integrator({"min_gap": 1}), slow, box
    assert list(map(count, models)) == [200, 201, 6, 3, 12]


@pytest.mark.parametrize("wanted", [0, 2.5, "many", True, 10**9])
def test_a_bad_number_of_pieces_is_refused(wanted):
    with pytest.raises(InputError, match="pieces"):
        falsbench.falsify(MODEL, UpAndDown(wanted))


def test_a_design_is_tested_but_has_no_chance_of_failure():
    (finding,) = falsbench.assess(MODEL, simulations=60, shrink=10)
    assert verify_witness(MODEL, finding.witness)
    with pytest.raises(InputError, match="the pieces of u"):
        falsbench.estimate(MODEL)
