"""A question costs the same however it is written, and a user's method gets what the built-in ones get."""

import numpy as np
import pytest

from falsbench import InputError, State, build_model, falsify, load_model
from falsbench.readers.loading import builtin_models


def spring(**changes):
    document = {"variables": ["x", "v"], "flow": {"x": "v", "v": "-x"}, "horizon": 3}
    return build_model(**document | {"init": {"box": {"x": [0, 1], "v": [0, 1]}}} | changes)


PUSHED = {"inputs": {"u": {"range": [-0.1, 0.1], "pieces": 3}}, "flow": {"x": "v", "v": "u - x"}}


@pytest.mark.parametrize("changes", [{}, PUSHED], ids=["free", "pushed"])
@pytest.mark.parametrize("method", ["guided", "refined", "bounded", "uniform", "cmaes"])
def test_unsafe_and_always_cost_the_same(method, changes):
    as_set = falsify(spring(unsafe="x >= 1.3", **changes), method)
    as_formula = falsify(spring(requirements={"r": "always(x < 1.3)"}, **changes), method)
    assert as_set.status == as_formula.status == "falsified"
    assert (as_set.simulations, as_set.gradients) == (as_formula.simulations, as_formula.gradients)
    assert as_set.sim_time == pytest.approx(as_formula.sim_time, rel=1e-3)


def test_a_violation_is_paid_for_once_by_judge_as_by_run_and_propose():
    start = State(0, np.ones(2))

    def by_judge(problem, simulator, rng):
        simulator.judge(start)

    def by_run(problem, simulator, rng):
        simulator.propose(start, simulator.run(start, 3, stop_at_unsafe=True).time)

    first, second = (falsify(spring(unsafe="x >= 1.3"), each) for each in (by_judge, by_run))
    assert first.witness == second.witness
    assert (first.simulations, second.simulations, first.sim_time) == (1, 1, second.sim_time)


@pytest.mark.parametrize("question", [{"unsafe": "x >= 2"}, {"requirements": {"r": "always[0, 3](x < 2)"}}])
def test_margins_and_their_slopes_are_those_of_the_solution(bench, question):
    meter = bench(spring(**question)).meter
    judged = meter.judge(State(0, np.array([0.6, 0.8])))
    times = judged.margins.index.to_numpy()
    assert judged.robustness == pytest.approx(1, abs=1e-4)
    assert judged.margins.iloc[:, 0].to_numpy() == pytest.approx(
        2 - 0.6 * np.cos(times) - 0.8 * np.sin(times), abs=1e-4
    )
    assert meter.slopes(judged)(0, [1, 2]) == pytest.approx(-np.array([np.cos([1, 2]), np.sin([1, 2])]).T)
    assert meter.gradient(judged) == pytest.approx([-0.6, -0.8], abs=1e-2)


def test_the_robustness_for_a_set_in_another_mode_falls_with_the_transitions_to_go(bench):
    def mode(to, at):
        return {"flow": {"x": 1}, "transitions": [{"guard": f"x >= {at}", "to": to}]}

    modes = {"a": mode("b", 2), "b": mode("c", 4), "c": {"flow": {"x": 1}}}
    init = {"mode": "a", "box": {"x": [0, 3]}}
    meter = bench(
        build_model(variables=["x"], modes=modes, init=init, unsafe={"mode": "c"}, horizon=0.5)
    ).meter
    values = [meter.judge(State(0, np.array([x]))).robustness for x in (0.0, 1.0, 2.0, 3.0)]
    assert values == sorted(set(values), reverse=True) and np.floor(values).tolist() == [2, 2, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("name", builtin_models())
def test_judge_scores_every_built_in_model(name):
    scores = []

    def probe(problem, simulator, rng):
        box = problem.box
        scores.extend(simulator.judge(box.start(rng.uniform(box.low, box.high))).robustness for _ in range(2))

    probe.takes_requirements = True
    model = load_model(name)
    run = falsify(model, probe, requirement=next(iter(model.requirements), None))
    assert run.witness or (min(scores) > 0 and max(scores) < np.inf)


def test_an_endless_input_needs_some_time_bound_for_a_method_of_finite_vectors():
    endless = {"inputs": {"u": {"range": [0, 1], "pieces": np.inf, "every": 1}}, "flow": {"x": "u", "v": 0}}
    model = spring(**endless, horizon=None, unsafe="x >= 5")
    with pytest.raises(InputError, match="finite number of values"):
        falsify(model, "cmaes")
    assert len(falsify(model, "cmaes", T=6).witness["inputs"]["u"]) >= 5
