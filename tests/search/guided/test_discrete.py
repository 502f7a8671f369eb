"""guided where margins have no slope: on discrete signals, and behind guards that chance does not pass."""

import pytest

from falsbench import falsify, load_model
from falsbench.evaluation.verification import verify_witness

# Only pushes in step with the swing get x to 0.21.
SWING = """
variables: [x, v, alarm]
inputs:
  u: {range: [-0.02, 0.02], pieces: 40}
horizon: 22
flow: {x: v, v: u - x - 0.01 * v}
"""
START = "init: {box: {x: 0, v: 0, alarm: 0}}\n"
ALARMS = {
    "a reset": """
components:
  watch:
    start: quiet
    modes:
      quiet: {flow: {alarm: 0}, transitions: [{guard: x > 0.21, to: ringing, reset: {alarm: 1}}]}
      ringing: {flow: {alarm: 0}}
""",
    "a flow of another mode": """
components:
  watch:
    start: quiet
    modes:
      quiet: {flow: {alarm: 0}, transitions: [{guard: x > 0.21, to: ringing}]}
      ringing: {flow: {alarm: 100}}
""",
    "two guards in a row": """
components:
  watch:
    start: quiet
    modes:
      quiet: {flow: {alarm: 0}, transitions: [{guard: x < -0.17, to: warned}]}
      warned: {flow: {alarm: 0}, transitions: [{guard: x > 0.21, to: warned, reset: {alarm: 1, x: 0}}]}
""",
    "a sampled assignment": """
periodic:
  - every: 0.1
    do: {alarm: "if(x > 0.21, 1, alarm)"}
""",
}


@pytest.fixture
def alarmed(tmp_path):
    def load(kind, formula="always[0, 22](alarm < 0.5)", **more):
        (tmp_path / "swing.yaml").write_text(SWING + START + ALARMS[kind])
        return load_model(tmp_path / "swing.yaml", requirement=formula, **more)

    return load


@pytest.mark.parametrize("kind", ALARMS)
def test_it_aims_at_a_guard_that_hides_the_violation(alarmed, kind):
    model = alarmed(kind)
    run = falsify(model, simulations=40)
    assert run.witness and verify_witness(model, run.witness)
    assert not falsify(model, simulations=40, without=["gates"]).witness


@pytest.mark.parametrize(
    "formula",
    [
        "always[0, 22](alarm == 0)",
        "always[0, 21](integral[0, 1](alarm) < 0.01)",
        "always(eventually[0, 0.2](alarm < 0.5))",
    ],
)
def test_guards_are_aimed_at_for_each_kind_of_requirement(alarmed, formula):
    assert falsify(alarmed("a reset", formula), simulations=40).witness


@pytest.mark.parametrize("goal", ["worst", "distinct"])
def test_guards_are_aimed_at_for_each_goal(alarmed, goal):
    assert falsify(alarmed("a reset"), simulations=40, goal=goal).witness


def test_the_guards_of_a_black_box_stay_unread(alarmed):
    assert not falsify(alarmed("a reset", opaque=True), simulations=40).witness


def test_guards_that_cannot_be_passed_get_a_small_share_of_the_work(tmp_path):
    far = ALARMS["a reset"].replace("0.21", "50")
    (tmp_path / "swing.yaml").write_text(SWING + START + far)
    model = load_model(tmp_path / "swing.yaml", requirement="always[0, 22](x > -1)")
    closest = [falsify(model, simulations=60, without=own).closest["robustness"] for own in ([], ["gates"])]
    assert closest[0] == pytest.approx(closest[1], rel=0.01)


def test_branching_finds_a_short_stay_in_a_gear_sooner():
    model = load_model("at", requirement="AT54")

    def simulations(*without):
        return sum(
            falsify(model, seed=seed, simulations=60, without=without).simulations for seed in range(10)
        )

    assert simulations() < 0.7 * simulations("branching")


def test_a_signal_that_rests_on_its_border_is_no_violation_to_aim_at(alarmed):
    model = alarmed("a reset", "always[0, 22](clip(x, -1, 0) <= 0 and x > -0.19)")
    assert falsify(model, simulations=15).witness
