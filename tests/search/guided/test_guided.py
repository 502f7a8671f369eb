"""The parts of guided. test_contract.py holds it to what every method must do."""

import math

import numpy as np
import pytest
from pytest import approx

from falsbench.errors import InputError
from falsbench.model.system import State
from falsbench.readers.document.reader import model_from_document
from falsbench.search.guided import Guided
from falsbench.search.guided.correction import Fence, correct
from falsbench.search.guided.coverage import Coverage
from falsbench.search.guided.method import PARTS
from falsbench.search.guided.motion import motion_at
from falsbench.search.guided.shot import Shooter
from falsbench.search.guided.target import Target
from falsbench.simulation.meter import SearchOver
from falsbench.simulation.verification import verify_witness


def one_mode(flow, init, unsafe, **more):
    modes = {"a": {"flow": flow, **more.pop("mode", {})}}
    return model_from_document(
        {"variables": list(flow), "modes": modes, "init": init, "unsafe": unsafe, **more}
    )


def aim(bench, model, x, length):
    problem, meter, _ = bench(model)
    shooter, target = Shooter(meter), Target(problem.unsafe[0], np.ones(len(x)))
    shot = shooter.shoot(problem.init[0], State(0, np.array(x, dtype=float)), length)
    moment = shot.closest(target)
    return shot, problem.init_box(problem.init[0]), target, moment, motion_at(shooter, shot, moment)


SQUARE = {"box": {"x": [-1, 1], "y": [-1, 1]}}
DISC = {"ellipsoid": {"center": {"x": 0, "y": 0}, "semi_axes": {"x": 1, "y": 1}}}
AT_REST = {"x": 0, "y": 0}


def test_one_correction_solves_a_linear_problem(bench):
    model = one_mode({"x": 1, "y": "y"}, SQUARE, {"box": {"x": [2, 2.01], "y": [3, 3.01]}})
    step = correct(*aim(bench, model, [0, 0.4], 3.0), radius=1.0)
    assert step.distance == 0
    with pytest.raises(SearchOver):
        aim(bench, model, step.x, 3.0)


@pytest.mark.parametrize(("init", "best"), [(SQUARE, [1, 1]), (DISC, [0.6, 0.8])])
def test_a_correction_stays_in_init_and_goes_to_its_best_point(bench, init, best):
    model = one_mode(AT_REST, init, {"where": "3 * x + 4 * y >= 7.1"})
    step = correct(*aim(bench, model, [0.5, 0.5], 1.0), radius=1.0)
    assert model.system.contains(model.system.init, State(0, step.x))
    assert step.x == approx(best, abs=0.05)


def test_a_correction_keeps_to_its_radius_and_its_fences(bench):
    aimed = aim(bench, one_mode(AT_REST, SQUARE, {"where": "x + y >= 0.5"}), [0, 0], 1.0)
    assert correct(*aimed, radius=0.1).x == approx([0.2, 0.2])
    fenced = correct(*aimed, radius=0.5, fences=[Fence(np.array([-1.0, 0]), -0.05)])
    assert (fenced.x[0], fenced.distance) == (approx(0.05), 0)


def test_a_moment_at_a_jump_moves_with_the_jump(bench):
    # The peak of y is where x reaches 1, at time 1 - x0, so it is y0 + 2 (1 - x0).
    turn = {"transitions": [{"guard": "x >= 1", "to": "a", "reset": {"x": -9, "y": -99}}]}
    *_, moment, motion = aim(
        bench, one_mode({"x": 1, "y": 2}, SQUARE, {"where": "y >= 9"}, mode=turn), [0, 0], 2.0
    )
    assert (moment.time, motion.by_start[1].tolist()) == (approx(1), approx([-2, 1]))
    assert not motion.by_time.any()


def test_a_prolonged_shot_is_the_longer_one(bench, builtin):
    problem, meter, rng = bench(builtin("room_heating"))
    shooter, start = Shooter(meter), problem.sample_init(rng)
    whole = shooter.shoot(problem.init[0], start, 3.0)
    joined = shooter.prolong(shooter.shoot(problem.init[0], start, 1.1), 3.0)
    assert (joined.time, joined.edges, meter.sim_time) == (approx(3), whole.edges, approx(6))
    assert joined.trace.sensitivities[-1] == approx(whole.trace.sensitivities[-1], abs=1e-7)


def holds(model, tally):
    start, duration = tally.witness
    return verify_witness(model, {**model.system.describe(start), "duration": duration}).holds


def test_it_needs_its_gates_to_pass_slits_that_the_distance_knows_nothing_of(search):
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


@pytest.mark.parametrize("start", [0, [0, 0.5]])
def test_it_finds_what_happens_very_late_with_no_sign_of_it(search, start):
    alarm = {"transitions": [{"guard": "x >= 1e6 and y <= 0", "to": "a", "reset": {"y": 1}}]}
    model = one_mode({"x": 1, "y": 0}, {"box": {"x": start, "y": 0}}, {"where": "y >= 1"}, mode=alarm)
    assert 1e6 - 1 < search(Guided(), model).witness.duration < 1.1e6


def test_it_ends_with_finite_costs_where_steps_can_be_of_any_length(search):
    tally = search(Guided(M=300), one_mode({"x": 1, "y": 0}, SQUARE, {"where": "y >= 2"}))
    assert tally.witness is None
    assert math.isfinite(tally.sim_time)


def test_it_gives_up_on_a_limit_that_is_only_ever_approached(search):
    flow = {"x": "-x^2", "y": "z", "z": "-y"}
    model = one_mode(flow, {"box": {"x": [1, 2], "y": 1, "z": 0}}, {"where": "x <= 0"})
    assert search(Guided(M=100), model).witness is None


def test_a_witness_lies_inside_an_open_face_of_init(search):
    model = one_mode({"x": 0, "y": 0}, {"where": "0 < x < 1 and 0 < y < 1"}, {"where": "x + y >= 1.9999"})
    assert holds(model, search(Guided(M=6), model))


def test_a_start_near_an_equilibrium_sets_no_huge_time_scale(search):
    init, bounds = {"box": {"x": [1e-9, 2e-9], "y": 0}}, {"x": [-1, 1], "y": [-1, 1]}
    model = one_mode({"x": "y", "y": "-x"}, init, {"where": "x >= 1"}, bounds=bounds)
    assert search(Guided(M=5), model).sim_time < 1000


def test_a_large_model_carries_sensitivities_only_where_it_needs_them(search):
    names = [f"x{k}" for k in range(20)]
    flow = {name: f"{names[k - 1]} - {name}" for k, name in enumerate(names)}
    model = one_mode(flow, {"box": {name: [-1, 1] for name in names}}, {"where": "x0 >= 0.99 and t >= 3"})
    tally = search(Guided(M=300), model)
    assert holds(model, tally)
    assert 0 < tally.sensitivity_time < 0.7 * tally.sim_time


def test_coverage_samples_beyond_bounds_but_within_invariants(bench):
    bounds = {"x": [-1, 1], "y": [-1, 1]}
    model = one_mode(AT_REST, SQUARE, {"where": "x >= 9"}, bounds=bounds, mode={"invariant": "y >= -2"})
    coverage = Coverage(*bench(model), np.array([2.0, 2.0]), 1.0)
    x, y = np.array([coverage.sample().x for _ in range(1000)]).T
    assert x.min() < -4 and x.max() > 4 and y.max() > 4 and y.min() >= -2


def test_coverage_alone_finds_an_error_trajectory(bench, builtin):
    coverage = Coverage(*bench(builtin("nav16")), np.array([1.0, 1, 2, 2]), 1.0)
    with pytest.raises(SearchOver):
        for _ in range(3000):
            coverage()


def test_coverage_gets_its_share(search, builtin):
    # Unlike shots, its segments carry no sensitivities.
    tallies = [search(Guided(M=400, coverage=share), builtin("nav16_tight")) for share in (0, 0.3)]
    assert [tally.sensitivity_time < 0.99 * tally.sim_time for tally in tallies] == [False, True]


@pytest.mark.parametrize("part", PARTS)
def test_each_part_can_be_left_out_and_that_changes_the_search(part, search, builtin):
    def costs(**settings):
        models = map(builtin, ["room_heating", "narrow_gate"])
        return [
            search(Guided(M=150, **settings), model, seed).sim_time for model in models for seed in (1, 2)
        ]

    assert costs(without=[part]) != costs()


@pytest.mark.parametrize(
    "settings", [{"M": 0}, {"coverage": 1}, {"coverage": -0.1}, {"without": "gates"}, {"without": ["gate"]}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=f"method.{next(iter(settings))}"):
        Guided(**settings)
