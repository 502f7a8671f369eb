import tracemalloc
from itertools import pairwise, permutations

import numpy as np
import pytest

from falsbench.model.system import State
from falsbench.search.segments.graph import Arc, ExactGraph, PrunedGraph

SCALE = np.array([1.0, 10.0])


def to_point(mode, point):
    return lambda modes, x: np.where(
        np.equal(modes, mode), np.linalg.norm((x - point) / SCALE, axis=1), np.inf
    )


TO_INIT, TO_UNSAFE = to_point(0, [0, 0]), to_point(2, [1, 10])


def random_arcs(rng, count):
    def state():
        return State(int(rng.integers(3)), rng.random(2) * SCALE)

    return [Arc(state(), 1.0, state()) for _ in range(count)]


def gap(before, after):
    return np.linalg.norm((before.x - after.x) / SCALE) if before.mode == after.mode else np.inf


def cost_of(path):
    init, unsafe = State(0, np.zeros(2)), State(2, np.array([1.0, 10.0]))
    inner = sum(gap(first.end, second.start) for first, second in pairwise(path))
    return gap(init, path[0].start) + inner + gap(path[-1].end, unsafe)


def floyd_warshall(arcs):
    """Definition 3 as it stands: every state is a vertex, and every pair an edge."""
    states = [State(0, np.zeros(2)), *(s for arc in arcs for s in (arc.start, arc.end)), State(2, SCALE)]
    distances = np.array([[gap(first, second) for second in states] for first in states])
    distances[range(1, len(states) - 1, 2), range(2, len(states), 2)] = 0
    for via in range(len(states)):
        distances = np.minimum(distances, distances[:, [via]] + distances[[via]])
    return distances[0, -1]


def found_cost(graph):
    path = graph.cheapest_path()
    if path is None:
        return np.inf
    assert path.cost == pytest.approx(cost_of([graph.arcs[k] for k in path.arcs]))
    return path.cost


@pytest.fixture(params=["exact", "pruned, with room for every edge"])
def graph(request):
    if request.param == "exact":
        return ExactGraph(TO_INIT, TO_UNSAFE, SCALE)
    return PrunedGraph(TO_INIT, TO_UNSAFE, SCALE, neighbours=60)


@pytest.mark.parametrize("seed", range(12))
def test_no_order_of_segments_is_cheaper(graph, seed):
    graph.arcs += random_arcs(np.random.default_rng(seed), 5)
    every_path = (path for length in range(1, 6) for path in permutations(graph.arcs, length))
    assert found_cost(graph) == pytest.approx(min(map(cost_of, every_path)))


@pytest.mark.parametrize("seed", range(5))
def test_a_growing_graph_agrees_with_all_pairs_of_states(graph, seed):
    rng = np.random.default_rng(seed)
    assert graph.cheapest_path() is None
    for count in (1, 3, 0, 1, 12, 1, 1, 20, 2):
        graph.arcs += random_arcs(rng, count)
        assert found_cost(graph) == pytest.approx(floyd_warshall(graph.arcs))


def test_a_gap_of_zero_is_an_edge(graph):
    states = [State(mode, np.array([x, 10 * x])) for mode, x in ((0, 0.0), (1, 0.3), (1, 0.6), (2, 1.0))]
    graph.arcs += [Arc(start, 1.0, end) for start, end in pairwise(states)]
    assert graph.cheapest_path() == (0.0, (0, 1, 2))


def test_pruning_can_only_raise_the_cost():
    excess = []
    for seed in range(10):
        exact, pruned = ExactGraph(TO_INIT, TO_UNSAFE, SCALE), PrunedGraph(TO_INIT, TO_UNSAFE, SCALE, 1)
        exact.arcs = pruned.arcs = random_arcs(np.random.default_rng(seed), 100)
        excess.append(found_cost(pruned) - found_cost(exact))
    assert min(excess) > -1e-12
    assert max(excess) > 0.001


def test_the_exact_graph_holds_no_table_of_pairs():
    graph = ExactGraph(TO_INIT, TO_UNSAFE, SCALE)
    graph.arcs += random_arcs(np.random.default_rng(0), 3000)
    tracemalloc.start()
    graph.cheapest_path()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pairs_in_one_mode = 1000**2
    assert peak < pairs_in_one_mode * 8 / 4
