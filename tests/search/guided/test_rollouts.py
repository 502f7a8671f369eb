"""The parts of guided's search by rollouts, each on its own."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx

from falsbench.evaluation.tally import SearchOver
from falsbench.model.system import State
from falsbench.readers.document.reader import model_from_document
from falsbench.search.guided.effort import Effort
from falsbench.search.guided.rollouts import rollout as rollout_module
from falsbench.search.guided.rollouts import search as search_module
from falsbench.search.guided.rollouts.archive import Archive, spans_of
from falsbench.search.guided.rollouts.motion import motion_at
from falsbench.search.guided.rollouts.rollout import Rollouts
from falsbench.search.guided.rollouts.search import RolloutSearch
from falsbench.search.guided.rollouts.steering import ClosestApproach, TowardTarget
from falsbench.search.guided.rollouts.step import Constraint, gauss_newton_step
from falsbench.search.guided.rollouts.target import Target
from falsbench.search.guided.scales import scales_of
from falsbench.search.guided.starts import NewStarts, redrawn
from falsbench.search.local.descent import Proposal


def aim(bench, model, x, length):
    problem, meter, _ = bench(model)
    rollouts, target = Rollouts(meter, Effort()), Target(problem.unsafe[0], np.ones(len(x)))
    rollout = rollouts.simulate(problem.init[0], State(0, np.array(x, dtype=float)), length)
    moment = rollout.closest(target)
    return rollout, problem.init_box(problem.init[0]), target, moment, motion_at(rollouts, rollout, moment)


SQUARE = {"box": {"x": [-1, 1], "y": [-1, 1]}}
DISC = {"ellipsoid": {"center": {"x": 0, "y": 0}, "semi_axes": {"x": 1, "y": 1}}}
AT_REST = {"x": 0, "y": 0}


def test_one_step_solves_a_linear_problem(one_mode, bench):
    model = one_mode({"x": 1, "y": "y"}, SQUARE, {"box": {"x": [2, 2.01], "y": [3, 3.01]}})
    step = gauss_newton_step(*aim(bench, model, [0, 0.4], 3.0), radius=1.0)
    assert step.distance == 0
    with pytest.raises(SearchOver):
        aim(bench, model, step.x, 3.0)


@pytest.mark.parametrize(("init", "best"), [(SQUARE, [1, 1]), (DISC, [0.6, 0.8])])
def test_a_step_stays_in_init_and_goes_to_its_best_point(one_mode, bench, init, best):
    model = one_mode(AT_REST, init, {"where": "3 * x + 4 * y >= 7.1"})
    step = gauss_newton_step(*aim(bench, model, [0.5, 0.5], 1.0), radius=1.0)
    assert model.system.contains(model.system.init, State(0, step.x))
    assert step.x == approx(best, abs=0.05)


def test_a_step_keeps_to_its_radius_and_its_constraints(one_mode, bench):
    aimed = aim(bench, one_mode(AT_REST, SQUARE, {"where": "x + y >= 0.5"}), [0, 0], 1.0)
    assert gauss_newton_step(*aimed, radius=0.1).x == approx([0.2, 0.2])
    constrained = gauss_newton_step(*aimed, radius=0.5, constraints=[Constraint(np.array([-1.0, 0]), -0.05)])
    assert (constrained.x[0], constrained.distance) == (approx(0.05), 0)


def test_a_step_leaves_a_fixed_coordinate_alone_and_tells_its_size_and_gain(one_mode, bench):
    init = {"box": {"x": [0.25, 0.25], "y": [-1, 1]}}
    aimed = aim(bench, one_mode(AT_REST, init, {"where": "x + y >= 2"}), [0.25, 0], 1.0)
    step = gauss_newton_step(*aimed, radius=0.1)
    assert step.x == approx([0.25, 0.2]) and step.size == approx(0.1)
    assert step.distance == approx((2 - 0.45) / 2**0.5)


@pytest.mark.parametrize("slope", [np.nan, np.inf])
def test_there_is_no_step_where_a_sensitivity_is_not_finite(one_mode, bench, slope):
    *aimed, motion = aim(bench, one_mode(AT_REST, SQUARE, {"where": "x + y >= 0.5"}), [0, 0], 1.0)
    assert gauss_newton_step(*aimed, motion._replace(by_start=np.diag([1, slope])), radius=0.1) is None


def test_a_moment_at_a_jump_moves_with_the_jump(one_mode, bench):
    # The peak of y is where x reaches 1, at time 1 - x0, so it is y0 + 2 (1 - x0).
    turn = {"transitions": [{"guard": "x >= 1", "to": "a", "reset": {"x": -9, "y": -99}}]}
    *_, moment, motion = aim(
        bench, one_mode({"x": 1, "y": 2}, SQUARE, {"where": "y >= 9"}, mode=turn), [0, 0], 2.0
    )
    assert (moment.time, motion.by_start[1].tolist()) == (approx(1), approx([-2, 1]))
    assert not motion.by_time.any()


def test_a_prolonged_rollout_is_the_longer_one(bench, builtin):
    problem, meter, rng = bench(builtin("room_heating"))
    rollouts, start = Rollouts(meter, Effort()), problem.sample_init(rng)
    whole = rollouts.simulate(problem.init[0], start, 3.0)
    joined = rollouts.prolong(rollouts.simulate(problem.init[0], start, 1.1), 3.0)
    assert (joined.time, joined.edges, meter.sim_time) == (approx(3), whole.edges, approx(6))
    assert joined.trace.sensitivities[-1] == approx(whole.trace.sensitivities[-1], abs=1e-7)


def test_a_jump_is_kept_in_the_piece_of_its_guard_that_it_went_through(one_mode, bench):
    slits = {"transitions": [{"guard": "x >= 1 and (y <= -0.9 or y >= 0.9)", "to": "a", "reset": {"x": -9}}]}
    model = one_mode({"x": 1, "y": 0}, SQUARE, {"where": "y >= 9"}, mode=slits)
    for y in (-1.0, 1.0):
        run, _, best = approaching(bench, model, [0, y], 2.0)
        slit = run.guards.passed(best.rollout, 0)
        inside, outside = slit.distance(slit.margins(np.array([[1, y], [1, -y]])))
        assert inside == 0 < outside


def test_a_span_of_time_that_ends_before_it_begins_has_no_approach(one_mode, bench):
    model = one_mode({"x": "y", "y": "-x"}, SQUARE, {"where": "y >= 9"})
    _, target, best = approaching(bench, model, [0, 1], 20.0)
    assert best.rollout.closest(target, since=15.0, until=5.0) is None


def approaching(bench, model, x, length, without=()):
    """A search, its target, and the closest approach of the rollout from `x`."""
    given = bench(model)
    run = RolloutSearch(*given, Effort(), scales_of(*given), without)
    rollout = run.rollouts.simulate(run.steering.space.pieces[0], State(0, np.array(x, dtype=float)), length)
    target = run.archives.unsafe[0].target
    return run, target, ClosestApproach(rollout, rollout.closest(target))


def test_a_step_is_proposed_only_where_the_start_can_help(one_mode, bench):
    model = one_mode(AT_REST, SQUARE, {"where": "x >= 1.5"})
    run, target, best = approaching(bench, model, [0, 0], 1.0)
    assert TowardTarget(run.steering, target).propose(best, 0.25).x == approx([0.5, 0])
    run, target, best = approaching(bench, model, [1, 0], 1.0)
    assert TowardTarget(run.steering, target).propose(best, 0.25) is None


def test_a_step_is_evaluated_on_the_same_approach_and_not_on_a_nearer_one(one_mode, bench):
    model = one_mode({"x": "y + 0.1 * x", "y": "0.1 * y - x"}, SQUARE, {"where": "x >= 9"})
    run, target, best = approaching(bench, model, [0, 0.5], 3.0)
    trial = TowardTarget(run.steering, target).evaluate(best, Proposal(np.array([0, 1.0]), 0.0, 0.25))
    assert trial.moment.time == approx(best.moment.time, abs=0.01)
    assert trial.moment.x == approx(2 * best.moment.x, abs=0.02)


def test_a_small_trust_region_may_promise_less(one_mode, bench):
    run, target, best = approaching(bench, one_mode(AT_REST, SQUARE, {"where": "x >= 1.5"}), [0.98, 0], 1.0)
    proposals = [TowardTarget(run.steering, target).propose(best, radius) for radius in (0.5, 0.01)]
    assert [each is not None for each in proposals] == [False, True]


@pytest.mark.parametrize(("without", "avoids"), [([], True), (["avoidance"], False)])
def test_avoidance_steers_past_a_guard_that_spoilt_a_step(one_mode, bench, without, avoids):
    trap = {"transitions": [{"guard": "x >= 0.2 and y >= -5", "to": "a", "reset": {"y": -9}}]}
    model = one_mode({"x": 0, "y": 1}, SQUARE, {"where": "x + y >= 3"}, mode=trap)
    run, target, best = approaching(bench, model, [0, 0], 1.0, without=without)
    landscape = TowardTarget(run.steering, target)
    landscape.evaluate(best, landscape.propose(best, 0.5))
    assert (landscape.propose(best, 0.25).x[0] < 0.2) == avoids


@pytest.mark.parametrize(("without", "ratio"), [([], 100), (["reach"], 1)])
def test_reach_makes_a_coordinate_that_the_start_hardly_moves_count_most(one_mode, bench, without, ratio):
    init, bounds = {"box": {"x": [0, 1], "y": [0, 0.01]}}, {"x": [0, 1], "y": [0, 1]}
    model = one_mode(AT_REST, init, {"where": "x >= 2 and y >= 2"}, bounds=bounds)
    run, target, best = approaching(bench, model, [0, 0], 1.0, without=without)
    target = run.steering.rescaled(target, best)
    first, second = target.distance(target.margins(np.array([[2.0, 1.0], [1.0, 2.0]])))
    assert first == approx(ratio * second)


@pytest.mark.parametrize(("rarity", "visits"), [(True, 1), (False, 21)])
def test_rarity_favours_the_cell_that_few_rollouts_have_reached(one_mode, bench, rarity, visits):
    run, target, _ = approaching(bench, one_mode({"x": -1, "y": 0}, SQUARE, {"where": "x >= 9"}), [0, 0], 1.0)
    archive, piece = Archive(target, np.zeros(1, int), 1.0), run.steering.space.pieces[0]
    for length in [3.0] + [1.0] * 20:
        archive.file(run.rollouts.simulate(piece, State(0, np.zeros(2)), length))
    assert archive.choose(1.0, rarity).visits == visits


@pytest.mark.parametrize(("without", "resumes"), [([], True), (["memory"], False)])
def test_memory_resumes_from_the_best_rollout_of_a_cell(one_mode, bench, without, resumes):
    model = one_mode(AT_REST, SQUARE, {"where": "x >= 9"})
    run, _, best = approaching(bench, model, [1, 0], 1.0, without=without)
    run.archives.file(best.rollout, None)
    starts = [run.revisit(run.archives.unsafe[0])[0].start for _ in range(5)]
    assert any(start is best.rollout.start for start in starts) == resumes


def test_an_approach_is_descended_on_once_though_it_is_the_best_of_several_cells(one_mode, bench):
    model = one_mode({"x": "y", "y": "-x"}, SQUARE, {"where": "x >= 9"})
    run, target, best = approaching(bench, model, [1, 1], 10.0)
    assert not run.steering.has_tried(best.rollout, target, 7.0)
    run.steering(best.rollout, target, 7.0, None)
    longer = run.rollouts.prolong(best.rollout, 20.0)
    assert [run.steering.has_tried(longer, target, time) for time in (1, 6, 8, 14)] == [0, 1, 1, 0]


def test_each_cell_keeps_the_closest_of_all_rollouts(bench, builtin):
    problem, _, rng = given = bench(builtin("nav16_tight"))
    run = RolloutSearch(*given, Effort(), scales_of(*given))
    archive, closest = Archive(run.archives.unsafe[0].target, run.archives.unsafe[0].hops, 0.1), {}
    for _ in range(12):
        archive.file(rollout := run.rollouts.simulate(problem.init[0], problem.sample_init(rng), 4.0))
        times, modes = rollout.trace[:2]
        cells = zip(spans_of(times, 0.1), modes, strict=True)
        for cell, time, distance in zip(cells, times, rollout.distances(archive.target), strict=True):
            if distance < closest.get(cell, [math.inf])[0]:
                closest[cell] = distance, (rollout, time)
    chosen = {archive.choose(1.0, True)[:2] for _ in range(100 * len(closest))}
    assert len(closest) > 20 and chosen == {best for _, best in closest.values()}


def test_modes_beyond_64_bits_have_cells_of_their_own(one_mode, bench):
    run, target, best = approaching(bench, one_mode(AT_REST, SQUARE, {"where": "x >= 9"}), [0, 0], 1.0)
    archive, trace = Archive(target, run.archives.unsafe[0].hops, 10.0), best.rollout.trace
    for mode in (2**70, 2**70, 2**71):
        archive.file(
            replace(best.rollout, trace=trace._replace(modes=np.full(len(trace.times), mode, object)))
        )
    assert {archive.choose(1.0, True).visits for _ in range(10)} == {1, 2}


def test_a_new_horizon_takes_one_rollout(one_mode, bench):
    model = one_mode({"x": "y", "y": "-x"}, SQUARE, {"where": "x >= 9"})
    _, meter, _ = given = bench(model)
    run, lengths = RolloutSearch(*given, Effort(), scales_of(*given)), []
    while longest := run.horizon.extend():
        lengths.append(longest.time)
    assert lengths[-1] > 4 * lengths[0] and meter.count == 2 * len(lengths)


# Where the frequency does not grow, rollouts are long and cheap, and tell nothing of those where it does.
CHIRP = (
    {"x": "w * y", "y": "-w * x", "w": "max(g, 0) * w", "g": 0},
    {"box": {"x": 1, "y": 0, "w": 1, "g": [-1, 1]}},
    {"where": "x + 1 / (1 + t) <= -2"},
)


def test_no_simulation_takes_much_more_work_than_all_before_it(one_mode, bench):
    problem, meter, _ = bench(one_mode(*CHIRP))
    rollouts = Rollouts(meter, Effort())
    first = rollouts.simulate(problem.init[0], State(0, np.array([1.0, 0, 1, 1, 0])), 1000.0, slopes=False)
    second = rollouts.prolong(first, 1000.0)
    assert first.is_open and first.time < second.time < 20
    assert (first.work, second.work) == approx((100, 300), rel=0.01)


@pytest.mark.parametrize(("most_for_a_backward_pass", "cost"), [(10_000, 1), (0, 2)])
def test_slopes_that_are_found_later_are_the_same_and_are_counted(
    bench, builtin, monkeypatch, most_for_a_backward_pass, cost
):
    monkeypatch.setattr(rollout_module, "_MOST_FOR_A_BACKWARD_PASS", most_for_a_backward_pass)
    problem, meter, rng = bench(builtin("room_heating"))
    rollouts, start = Rollouts(meter, Effort()), problem.sample_init(rng)
    bare = rollouts.simulate(problem.init[0], start, 3.0, slopes=False)
    assert meter.count == 1
    later = rollouts.sensitivity(bare, sample := len(bare.trace.times) // 2)
    assert meter.count == 1 + cost and 3 + bare.trace.times[sample] <= meter.sim_time + 1e-6 < 6
    time = bare.trace.times[sample]
    assert time not in bare.jump_times
    assert later[:3] == approx(rollouts.simulate(problem.init[0], start, time).trace.sensitivities[-1, :3])


def test_a_step_after_one_that_failed_is_simulated_without_slopes(one_mode, bench):
    run, target, best = approaching(bench, one_mode(AT_REST, SQUARE, {"where": "x >= 9"}), [0, 0], 1.0)
    landscape, steps = TowardTarget(run.steering, target), [[-0.5, 0.0], [0.25, 0.0], [0.5, 0.0]]
    trials = [landscape.evaluate(best, Proposal(np.array(x), 0.0, 0.25)).rollout for x in steps]
    assert [trial.trace.sensitivities is not None for trial in trials] == [True, False, True]


@pytest.mark.parametrize(("without", "least", "most"), [([], 0.2, 0.45), (["redraws"], 0, 0)])
def test_redraws_keep_some_coordinates_of_a_near_miss_once_descents_have_failed(
    one_mode, bench, monkeypatch, without, least, most
):
    run, _, _ = approaching(bench, one_mode(AT_REST, SQUARE, "x >= 9 and y >= 9"), [0, 0], 1.0, without)
    meter, counts, starts = run.rollouts.simulator, [], []

    def noted(*given):
        counts.append(meter.count)
        starts.append((start := redrawn(*given)).x)
        return start

    monkeypatch.setattr(search_module, "redrawn", noted)
    while meter.count < 400:
        run.take_turn()
    assert least <= len(counts) / meter.count <= most and min(counts, default=math.inf) > 60
    assert sum(max(x) > 0.8 and min(x) < 0 for x in starts) >= 0.1 * len(starts)


def test_new_starts_try_each_corner_once(one_mode, bench):
    names = list("abcdef")
    problem, _, rng = bench(
        one_mode(dict.fromkeys(names, 0), {"box": {name: [0, 1] for name in names}}, "a >= 9")
    )
    new_start = NewStarts(problem.space, rng)
    corners = [tuple(x) for _ in range(1000) if set(x := new_start()[1].x) <= {0, 1}]
    assert len(corners) == len(set(corners)) == 64


@pytest.mark.parametrize(("guard", "unit", "count"), [("x >= 5", 0.1, 0), ("x <= 5", 0.01, 1)])
def test_the_time_scale_costs_a_simulation_only_if_the_start_jumps(bench, guard, unit, count):
    modes = {"a": {"flow": {"x": 1}, "transitions": [{"guard": guard, "to": "b"}]}, "b": {"flow": {"x": 10}}}
    sets = {"init": {"mode": "a", "box": {"x": [0, 1]}}, "unsafe": "x >= 9"}
    _, meter, _ = given = bench(model_from_document({"variables": ["x"], "modes": modes, **sets}))
    assert (scales_of(*given).unit, meter.count) == (approx(unit), count)


@pytest.mark.parametrize(("by_chance", "kept"), [(False, [0]), (True, [])])
def test_steps_keep_to_a_guard_only_if_it_had_to_be_aimed_at(one_mode, bench, by_chance, kept):
    gate = {"transitions": [{"guard": "x >= 2 and y >= 0.5", "to": "a", "reset": {"x": -9}}]}
    run, _, missed = approaching(bench, one_mode({"x": 1, "y": 0}, SQUARE, "y >= 9", mode=gate), [0, 0], 3.0)
    through = partial(run.rollouts.simulate, missed.rollout.piece, State(0, np.array([0, 1.0])), 3.0)
    if by_chance:
        through()
    choices = [run.guards.choose(missed.rollout, run.archives.unsafe[0].hops) for _ in range(4)]
    assert [each is not None for each in choices] == [False, False, False, True]  # they wait for other ways
    assert run.guards.aimed_jumps(through(), 3.0) == kept
