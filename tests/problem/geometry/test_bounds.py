import numpy as np

from falsbench.problem.geometry.bounds import scale_of, stated_scale
from falsbench.readers.python.models import build_model
from falsbench.search.segments.extent import sampling_boxes


def model_with(flow, mode=None, **changes):
    document = {
        "variables": ["x", "y"],
        "modes": {"a": {"flow": flow, **(mode or {})}},
        "init": {"box": {"x": [1, 1.1], "y": 0}},
        "unsafe": {"where": "x >= 2"},
    }
    return build_model(**{**document, **changes})


def test_stated_bounds_cost_no_simulation(bench, builtin):
    problem, meter, rng = bench(builtin("nav16"))
    boxes = sampling_boxes(problem, meter, rng)
    cell = problem.system.mode_index["cell_2_1"]
    assert (boxes.low[cell].tolist(), boxes.high[cell].tolist()) == ([2, 1, -1, -1], [3, 2, 1, 1])
    assert meter.sim_time == 0
    assert scale_of(problem.system, boxes).tolist() == [1, 1, 1, 1]


def test_an_invariant_wins_over_bounds_that_miss_it(bench):
    model = model_with(
        {"x": 1, "y": 0}, {"invariant": "x >= 1 and y <= 1"}, bounds={"x": [-5, -3], "y": [-2, 2]}
    )
    low, high = sampling_boxes(*bench(model))
    assert (low.tolist(), high.tolist()) == ([[1, -2]], [[3, 1]])


def test_metered_trial_runs_find_a_range_that_the_model_never_mentions(bench):
    problem, meter, rng = bench(model_with({"x": "y / 5000", "y": "-5000 * x"}))
    boxes = sampling_boxes(problem, meter, rng)
    assert meter.sim_time > 0
    assert np.all(boxes.low < [-1, -5000]) and np.all(boxes.high > [2, 5000])
    assert np.all(boxes.high - boxes.low < [10, 50_000])
    assert scale_of(problem.system, boxes).tolist() == [1, 10_000]


def test_a_blow_up_does_not_stretch_the_box(bench):
    assert sampling_boxes(*bench(model_with({"x": "x^2", "y": 0}))).high[0, 0] < 10


def test_time_starts_at_zero_and_covers_every_piece_of_an_input(bench):
    model = model_with({"x": "u - x", "y": 0}, inputs={"u": {"range": [-1, 3], "pieces": 2, "every": 500}})
    low, high = sampling_boxes(*bench(model))
    assert low[0, 2:].tolist() == [-1, -1, 0]
    assert high[0, 2:4].tolist() == [3, 3]
    assert high[0, 4] >= 1000


def test_a_scale_without_simulation_comes_from_the_sets(bench):
    model = model_with({"x": 1, "y": 1}, unsafe={"where": "x >= 3e6 and y >= 2e-6"})
    problem = bench(model).problem
    scale = stated_scale(problem.system, map(problem.init_box, problem.init), problem.unsafe)
    np.testing.assert_allclose(scale, [1e6, 1e-6])
