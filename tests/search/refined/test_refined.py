import numpy as np
import pytest

from falsbench import State, build_model, falsify, load_model
from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Budget, Tally
from falsbench.evaluation.verification import verify_witness
from falsbench.problem.problem import Problem
from falsbench.search.guided.effort import Effort
from falsbench.search.guided.rollouts.guards import Guards
from falsbench.search.guided.rollouts.rollout import Rollouts
from falsbench.search.guided.rollouts.steering import Steering
from falsbench.search.guided.rollouts.target import Target
from falsbench.search.guided.scales import Scales
from falsbench.search.refined import graph
from falsbench.search.refined.gluing import Gluing
from falsbench.search.refined.graph import GraphLeg, PricedGraph
from falsbench.search.segments.sampling import invariant_parts
from falsbench.simulation.simulator import simulator_for


class Bench:
    """The parts of a search, with all sizes 1."""

    def __init__(self, model):
        self.problem, rng, ones = (
            Problem(model),
            np.random.default_rng(0),
            np.ones(len(model.system.coordinates)),
        )
        self.rollouts = Rollouts(Meter(simulator_for(model), Budget(), Tally()), Effort())
        self.guards, scales = Guards(self.rollouts, self.problem, ones, rng), Scales(ones, 0.1)
        steering = Steering(self.rollouts, self.problem.space, self.guards, lambda *_: None, scales)
        self.graph, self.glue = PricedGraph(self.problem, scales, ones), Gluing(steering, ones)
        self.unsafe = Target(self.problem.unsafe[0], ones)

    def segment(self, x, length, mode=0, from_init=False):
        piece = self.problem.init[0] if from_init else invariant_parts(self.problem.system)[mode]
        self.graph.add(rollout := self.rollouts.simulate(piece, State(mode, np.array(x, float)), length))
        return rollout


def river(rate="0", unsafe="x >= 4 and y >= 3"):
    init = {"box": {"x": 0, "y": [-4, 4]}}
    return Bench(build_model(variables=["x", "y"], flow={"x": 1, "y": rate}, init=init, unsafe=unsafe))


def whole(rollout):
    return GraphLeg(rollout, 0, len(rollout.trace.times) - 1)


def test_a_gap_that_the_start_can_close_is_cheaper_than_a_shorter_one_that_it_cannot():
    bench = river("y^3 / 4 - y", "x >= 2 and y >= 3.9")  # y = 0 attracts, and y = -2 repels
    stuck, free = (bench.segment([0, y], 2, from_init=True) for y in (0, -2))
    assert stuck.end.x[1] > free.end.x[1]
    assert bench.graph.take_cheapest_path(1.0).legs[0].rollout is free


def test_a_path_that_was_taken_becomes_dearer():
    bench = river()
    bench.segment([0, 0], 4, from_init=True)
    ends = {bench.graph.take_cheapest_path(1.0).legs[-1].last for _ in range(6)}
    assert len(ends) > 1


def test_a_path_crosses_a_short_gap_to_a_segment_that_arrives():
    bench = river(unsafe="x >= 40")
    first, second = bench.segment([0, 0], 1, from_init=True), bench.segment([1, 0.1], 50)
    path = bench.graph.take_cheapest_path(1.0)
    assert [leg.rollout for leg in path.legs] == [first, second]
    assert second.trace.states[path.legs[-1].last, 0] >= 40 - 1e-9


def test_the_graph_stays_small_and_keeps_the_cheapest(monkeypatch):
    monkeypatch.setattr(graph, "_MOST_NODES", 40)
    bench = river()
    for y in np.linspace(2, -4, 60):
        bench.segment([0, y], 4, from_init=True)
        assert bench.graph.take_cheapest_path(1.0).legs[0].rollout.start.x[1] == 2
    assert len(bench.graph._segments) < 20


def test_gluing_closes_gaps():
    bench = river("sin(x) - y / 10", "x >= 4 and 2.9 <= y <= 3")
    legs = [whole(bench.segment(x, 1.3, from_init=not x[0])) for x in ([0, 0], [1.4, 1.5], [2.6, 2])]
    chain = bench.glue(legs, bench.unsafe)
    assert chain.distances.sum() < 0.01
    assert bench.problem.system.contains(bench.problem.system.init, chain.links[0].start)


def test_gluing_keeps_a_start_on_its_guard():
    bench = Bench(load_model("narrow_gate", unsafe="x >= 5.5"))
    missed = bench.segment([0, 0, 0.1], 4, from_init=True)
    assert bench.guards.choose(missed, np.array([1, 0, 0])).edge.target == 1
    chain = bench.glue([whole(missed), whole(bench.segment([3, 0.5, 0], 3))], bench.unsafe)
    assert chain.links[1].edge is not None and 0.49 < chain.links[1].start.x[1] < 0.51
    assert chain.distances.sum() < 0.01


@pytest.mark.parametrize("name", ["lorenz", "narrow_gate", "room_heating", "slow_wear", "nav30_p"])
def test_it_finds_what_the_papers_method_does_not(name):
    model = load_model(name)
    assert verify_witness(model, falsify(model, "refined", seed=1000).witness)


def test_it_gives_up_after_m_simulations():
    run = falsify("nav16_tight", "refined", M=100)
    assert (run.status, run.stopped_by) == ("exhausted", "method") and run.simulations < 200
