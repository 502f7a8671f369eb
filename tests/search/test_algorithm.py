"""The settings of the paper's methods and of the peers."""

from dataclasses import fields

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.evaluation.tally import Sketch
from falsbench.readers.python.models import build_model
from falsbench.search.algorithm import CombinedSearch
from falsbench.search.segments.extent import sampling_boxes
from falsbench.search.segments.guards import guard_arcs

WITNESS = {
    "mode": "cell_0_3",
    "state": {"x": 0.5547, "y": 3.4944, "vx": 1.7184, "vy": 0.8177},
    "duration": 4.3,
}


def still_modes(**bounds):
    """Three modes with no way between them, so that no local search runs."""
    modes = {name: {"flow": {"x": 0}} for name in "abc"}
    for name, interval in bounds.items():
        modes[name]["bounds"] = {"x": interval}
    return build_model(
        variables=["x"],
        modes=modes,
        bounds={"x": [0, 1]},
        init={"mode": "a", "box": {"x": [0, 0.1]}},
        unsafe={"mode": "c", "box": {"x": [5, 6]}},
    )


@pytest.fixture
def segments(configured, search):
    def of(name, model, seed=1, **settings):
        search(configured(name, **settings), model, seed, sketch=(sketch := Sketch()))
        return sketch.segments

    return of


@pytest.mark.parametrize("name", ["nav16", "narrow_gate", "room_heating", "slow_wear", "bouncing_ball"])
def test_every_transition_gets_a_true_segment_across_it(bench, builtin, name):
    problem, meter, rng = bench(builtin(name))
    system, crossed = problem.system, []
    for arc in guard_arcs(meter, rng, sampling_boxes(problem, meter, rng), 0.05, range(len(system.modes))):
        run = meter.run(arc.start, arc.duration)
        assert run.end.mode == arc.end.mode
        np.testing.assert_allclose(run.end.x, arc.end.x, atol=1e-6)
        crossed += [(jump.source, jump.target) for jump in run.jumps]
    stated = {
        (m, system.mode_index[t.target]) for m, mode in enumerate(system.modes) for t in mode.transitions
    }
    assert set(crossed) == stated


def test_unbounded_adds_a_state_to_each_mode_until_it_has_m(segments):
    added = segments("unbounded", still_modes(), M=8)
    assert [segment.start.mode for segment in added[:6]] == [0, 1, 2, 0, 1, 2]
    assert [segment.duration for segment in added] == [1.0] * 8


@pytest.mark.parametrize(("name", "mode", "low", "high"), [("forward", 0, 0, 0.1), ("backward", 2, 5, 6)])
def test_one_sided_variants_start_in_their_set_and_prolong(segments, name, mode, low, high):
    added = segments(name, still_modes(), M=4, prolong=2)
    assert all(start.mode == mode and low <= start.x[0] <= high for start, _ in added)
    assert len(added) == 4 + (1 + 2 + 2 + 2)


def test_random_never_prolongs(segments):
    added = segments("random", still_modes(), M=30)
    assert [segment.duration for segment in added] == [0.5] * 30
    assert {segment.start.mode for segment in added} == {0, 1, 2}


@pytest.mark.parametrize("name", ["unbounded", "random"])
def test_sobol_is_dense_in_every_mode_whatever_the_seed(segments, name):
    for seed in (1, 2):
        added = segments(name, still_modes(), seed, M=3 * 15, sequence="sobol")
        for mode in range(3):
            assert sorted(16 * start.x[0] for start, _ in added if start.mode == mode) == list(range(1, 16))


def test_restrict_samples_only_the_abstraction(segments):
    added = segments("unbounded", still_modes(b=[3, 4]), M=10, restrict=True)
    assert len(added) == 10
    assert all(start.mode == 1 and 3 <= start.x[0] <= 4 for start, _ in added)


def test_a_users_state_can_decide_the_run(configured, search, builtin):
    settings = {"M": 0, "guard_length": None, "backward": 0}
    assert search(configured("unbounded", **settings), builtin("nav16")).witness is None
    assert search(configured("unbounded", states=[WITNESS], **settings), builtin("nav16")).witness


def test_merging_and_splitting_shape_the_path_of_local_search(configured, search):
    model = build_model(
        variables=["x"],
        modes={"a": {"flow": {"x": 1}}},
        bounds={"x": [0, 3]},
        init={"box": {"x": 0}},
        unsafe={"where": "x >= 2.5"},
    )

    def lengths(**settings):
        search(configured("forward", M=1, **settings), model, sketch=(sketch := Sketch()))
        return [segment.duration for segment in sketch.path]

    assert lengths(merge=False) == [0.5, 0.5]
    assert lengths(merge=True) == [1.0]
    assert lengths(split=0.25) == [0.25] * 4


@pytest.mark.parametrize(
    "settings",
    [{"optimizer": "lm"}, {"optimizer": "slsqp"}, {"neighbours": 4}, {"sequence": "sobol"}, {"split": 0.3}],
    ids=str,
)
def test_other_settings_falsify_the_papers_model(configured, search, builtin, settings):
    assert search(configured("unbounded", **settings), builtin("nav16")).witness


def test_bounded_finds_nothing_if_t_is_too_small(configured, search, builtin):
    tally = search(configured("bounded", T=1), builtin("nav16"))
    assert (tally.witness, tally.simulations) == (None, 500)


@pytest.mark.parametrize("name", ["uniform", "annealing", "cmaes"])
def test_a_peer_simulates_m_starts_of_init_for_t(segments, name):
    added = segments(name, model := still_modes(), M=150, T=3)
    assert [duration for _, duration in added] == [3] * 150
    assert all(model.system.contains(model.system.init, start) for start, _ in added)


@pytest.mark.parametrize("name", ["unbounded", "bounded", "uniform", "annealing", "cmaes"])
def test_a_config_holds_the_defaults_of_its_class(configured, name):
    method = configured(name)
    defaults = type(method)()
    assert all(
        (getattr(method, f.name) or None) == (getattr(defaults, f.name) or None) for f in fields(method)
    )


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("bounded", {"T": -1}, "method.T: expected a number above 0, not -1"),
        ("uniform", {"T": "ten"}, "method.T"),
        ("uniform", {"T": float("inf")}, "method.T"),
        ("bounded", {"M": 1.5}, "method.M: expected a whole number"),
        ("unbounded", {"M": True}, "method.M"),
        ("unbounded", {"sequence": "sobel"}, "method.sequence.*did you mean 'sobol'"),
        ("unbounded", {"merge": "maybe"}, "method.merge"),
        ("forward", {"forward": 0}, "nothing is simulated"),
        ("unbounded", {"restrict": True}, "method.restrict"),
        ("unbounded", {"states": [3]}, r"method.states\[0\]: expected a mapping"),
        ("unbounded", {"states": [{"stat": {"x": 1}}]}, r"method.states\[0\].*did you mean 'state'"),
        ("unbounded", {"states": [{"state": {"y": 1}}]}, r"method.states\[0\].*unknown variable 'y'"),
        ("cmaes", {"norm": "euclid"}, "did you mean 'euclidean'"),
    ],
)
def test_bad_settings_are_refused_before_any_run(configured, search, name, settings, message):
    with pytest.raises(InputError, match=message):
        search(configured(name, **settings), still_modes())


@pytest.mark.parametrize(("literal", "searches"), [(False, 1), (True, 6)])
def test_the_literal_reading_optimizes_an_unchanged_path_in_every_round(search, literal, searches):
    model = build_model(
        variables=["x"],
        modes={"rest": {"flow": {"x": 0}}},
        bounds={"x": [8, 9]},
        init={"box": {"x": [0, 1]}},
        unsafe={"box": {"x": [2, 3]}},
    )
    calls = []
    method = CombinedSearch(lambda *_: calls.append(1), M=5, states=[{"state": {"x": 1.5}}], literal=literal)
    search(method, model)
    assert len(calls) == searches
