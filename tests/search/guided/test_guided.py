"""Whole searches of guided for a set. test_contract.py holds it to what every method must do."""

import math

import numpy as np
import pytest
from pytest import approx

from falsbench import black_box_model
from falsbench.errors import InputError
from falsbench.evaluation.tally import SearchOver
from falsbench.evaluation.verification import verify_witness
from falsbench.readers.document.reader import model_from_document
from falsbench.search.guided import Guided
from falsbench.search.guided.coverage import Coverage
from falsbench.search.guided.rollouts import rollout as rollout_module
from falsbench.search.guided.scales import Scales

SQUARE = {"box": {"x": [-1, 1], "y": [-1, 1]}}
AT_REST = {"x": 0, "y": 0}


def holds(model, tally):
    start, duration = tally.witness
    return verify_witness(model, {**model.system.describe(start), "duration": duration}).holds


def test_it_needs_guards_as_targets_to_pass_slits_that_the_distance_knows_nothing_of(search):
    def mode(slit, to):
        return {"flow": {"x": 1, "y": 0, "z": 0}, "transitions": [{"guard": slit, "to": to}]}

    modes = {
        "a": mode("x == 1 and abs(y - 0.3) <= 1e-6", "b"),
        "b": mode("x == 2 and abs(y + z^3) <= 1e-6", "c"),
        "c": {"flow": {"x": 0, "y": 0, "z": 0}},
    }
    sets = {"init": {"mode": "a", "box": {"x": 0, "y": [-1, 1], "z": [-1, 1]}}, "unsafe": {"mode": "c"}}
    model = model_from_document({"variables": ["x", "y", "z"], "modes": modes, **sets})
    assert holds(model, search(Guided(M=500), model))
    assert search(Guided(M=500, coverage=0, without=["gates"]), model).witness is None


@pytest.mark.parametrize("order", [1, -1])
def test_it_tells_apart_two_transitions_between_the_same_modes(one_mode, search, order):
    slot = {
        "guard": "1.05 <= x <= 1.06 and abs(y - 0.3) <= 1e-6 and hit <= 0",
        "to": "a",
        "reset": {"hit": 1},
    }
    tick = {"guard": "c >= 0.25", "to": "a", "reset": {"c": 0}}
    flow, init = {"x": 1, "y": 0, "c": 1, "hit": 0}, {"box": {"x": 0, "y": [-1, 1], "c": 0, "hit": 0}}
    model = one_mode(
        flow, init, "hit >= 1", mode={"invariant": "x <= 2", "transitions": [slot, tick][::order]}
    )
    tallies = [search(Guided(M=50), model, seed) for seed in range(5)]
    assert all(holds(model, tally) for tally in tallies)
    assert np.median([tally.simulations for tally in tallies]) < 30


def test_a_black_box_that_rounds_its_answers_takes_hardly_more_calls(search):
    def calls(decimals):
        def spiral(mode, state, duration):
            times = np.arange(0, duration, 0.01)
            turned = complex(*state) * np.exp((-0.05 - 1j) * times)
            return times, np.round(np.column_stack([turned.real, turned.imag]), decimals)

        init = {"box": {"x": [0, 1], "v": [0, 1]}}
        model = black_box_model(spiral, variables=["x", "v"], init=init, unsafe="x <= -1.05")
        tallies = [search(Guided(M=100), model, seed) for seed in range(4)]
        assert all(tally.witness for tally in tallies)
        return sum(tally.simulations for tally in tallies)

    assert calls(4) < 1.5 * calls(15)


@pytest.mark.parametrize("start", [0, [0, 0.5]])
def test_it_finds_what_happens_very_late_with_no_sign_of_it(one_mode, search, start):
    alarm = {"transitions": [{"guard": "x >= 1e6 and y <= 0", "to": "a", "reset": {"y": 1}}]}
    model = one_mode({"x": 1, "y": 0}, {"box": {"x": start, "y": 0}}, {"where": "y >= 1"}, mode=alarm)
    assert 1e6 - 1 < search(Guided(), model).witness.duration < 1.1e6


def test_it_ends_with_finite_costs_where_steps_can_be_of_any_length(one_mode, search):
    tally = search(Guided(M=300), one_mode({"x": 1, "y": 0}, SQUARE, {"where": "y >= 2"}))
    assert tally.witness is None
    assert math.isfinite(tally.sim_time)


def test_it_gives_up_on_a_limit_that_is_only_ever_approached(one_mode, search):
    flow = {"x": "-x^2", "y": "z", "z": "-y"}
    model = one_mode(flow, {"box": {"x": [1, 2], "y": 1, "z": 0}}, {"where": "x <= 0"})
    assert search(Guided(M=100), model).witness is None


def test_a_witness_lies_inside_an_open_face_of_init(one_mode, search):
    model = one_mode({"x": 0, "y": 0}, {"where": "0 < x < 1 and 0 < y < 1"}, {"where": "x + y >= 1.9999"})
    assert holds(model, search(Guided(M=6), model))


def test_a_start_near_an_equilibrium_sets_no_huge_time_scale(one_mode, search):
    init, bounds = {"box": {"x": [1e-9, 2e-9], "y": 0}}, {"x": [-1, 1], "y": [-1, 1]}
    model = one_mode({"x": "y", "y": "-x"}, init, {"where": "x >= 1"}, bounds=bounds)
    assert search(Guided(M=5), model).sim_time < 1000


def test_a_large_model_carries_sensitivities_only_where_it_needs_them(one_mode, search):
    names = [f"x{k}" for k in range(20)]
    flow = {name: f"{names[k - 1]} - {name}" for k, name in enumerate(names)}
    model = one_mode(flow, {"box": {name: [-1, 1] for name in names}}, {"where": "x0 >= 0.99 and t >= 3"})
    tally = search(Guided(M=300), model)
    assert holds(model, tally)
    assert 0 < tally.sensitivity_time < 0.7 * tally.sim_time


def test_coverage_samples_beyond_bounds_but_within_invariants(one_mode, bench):
    bounds = {"x": [-1, 1], "y": [-1, 1]}
    model = one_mode(AT_REST, SQUARE, {"where": "x >= 9"}, bounds=bounds, mode={"invariant": "y >= -2"})
    coverage = Coverage(*bench(model), Scales(np.array([2.0, 2.0]), 0.2))
    x, y = np.array([coverage.sample().x for _ in range(1000)]).T
    assert x.min() < -4 and x.max() > 4 and y.max() > 4 and y.min() >= -2


def test_coverage_alone_finds_an_error_trajectory(bench, builtin):
    coverage = Coverage(*bench(builtin("nav16")), Scales(np.array([1.0, 1, 2, 2]), 0.2))
    with pytest.raises(SearchOver):
        for _ in range(3000):
            coverage()


@pytest.mark.parametrize(("share", "least", "most"), [(0, 0, 0), (0.02, 0.005, 0.08), (0.3, 0.25, 0.5)])
def test_coverage_gets_its_share_of_the_simulations(search, builtin, monkeypatch, share, least, most):
    # Its segments are short, so their share of the time alone would allow many more.
    counts, cover = [], Coverage.__call__

    def counted(coverage):
        before = coverage._simulator.count
        cover(coverage)
        counts.append(coverage._simulator.count - before)

    monkeypatch.setattr(Coverage, "__call__", counted)
    tally = search(Guided(M=400, coverage=share), builtin("nav16_tight"))
    assert least <= sum(counts) / tally.count <= most


# Where the frequency does not grow, rollouts are long and cheap, and tell nothing of those where it does.
CHIRP = (
    {"x": "w * y", "y": "-w * x", "w": "max(g, 0) * w", "g": 0},
    {"box": {"x": 1, "y": 0, "w": 1, "g": [-1, 1]}},
    {"where": "x + 1 / (1 + t) <= -2"},
)


def test_no_rollout_outgrows_its_memory(one_mode, search, monkeypatch):
    sizes, make = [], rollout_module.Rollout

    def measured(*fields):
        sizes.append(sum(part.size for part in fields[-1] if part is not None))
        return make(*fields)

    monkeypatch.setattr(rollout_module, "Rollout", measured)
    monkeypatch.setattr(rollout_module, "_MOST_NUMBERS", 100_000)
    assert search(Guided(M=500, coverage=0), one_mode(*CHIRP)).witness is None
    assert max(sizes) == approx(100_000, rel=0.01)


def test_descent_hits_what_is_too_small_for_chance(one_mode, search):
    model = one_mode(AT_REST, SQUARE, {"box": {"x": [0.3, 0.3001], "y": [0.6, 0.6001]}})
    assert search(Guided(M=10), model).witness
    assert not search(Guided(M=100, coverage=0, without=["descent"]), model).witness


@pytest.mark.parametrize(
    "settings", [{"M": 0}, {"coverage": 1}, {"coverage": -0.1}, {"without": "gates"}, {"without": ["gate"]}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=f"method.{next(iter(settings))}"):
        Guided(**settings)
