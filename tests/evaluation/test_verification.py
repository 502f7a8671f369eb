"""True witnesses hold, and tampered ones do not."""

import math
import subprocess
import sys

import pytest

from falsbench.evaluation.verification import verify_witness
from falsbench.readers.loading import load_model
from falsbench.readers.python.models import build_model

STATE = {"x": 0.5547, "y": 3.4944, "vx": 1.7184, "vy": 0.8177}
WITNESS = {"mode": "cell_0_3", "state": STATE, "duration": 4.3}


def relay(unsafe, rate=1, **more):
    """At x = 1 it passes through `b` at x = 5, and goes on in `c` from x = -9."""
    modes = {
        "a": {"flow": {"x": rate}, "transitions": [{"guard": "x >= 1", "to": "b", "reset": {"x": 5}}]},
        "b": {"flow": {"x": 0}, "transitions": [{"guard": "x >= 0", "to": "c", "reset": {"x": -9}}]},
        "c": {"flow": {"x": 1}, "invariant": "x <= -8"},
    }
    return build_model(
        variables=["x"], modes=modes, init={"mode": "a", "box": {"x": 0}}, unsafe=unsafe, **more
    )


def verdict(model, duration, **more):
    return verify_witness(model, {"mode": "a", "state": {"x": 0}, "duration": duration, **more})


def test_the_known_witness_of_nav16_holds():
    assert verify_witness(load_model("nav16"), WITNESS).holds


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"duration": 3.0}, "not in Unsafe"),
        ({"duration": 6.0}, "not in Unsafe"),
        ({"state": STATE | {"vx": 0.2}}, "not in Unsafe"),
        ({"state": STATE | {"vx": 2.1}}, "not in Init"),
        ({"mode": "cell_3_1"}, "not in Init"),
        ({"mode": "cell_9_9"}, "unknown mode"),
        ({"mode": None}, "mode: missing"),
        ({"state": {"x": 0.5}}, "no value for y"),
        ({"state": STATE | {"x": math.nan}}, "finite number"),
        ({"duration": -4.3}, "not negative"),
        ({"duration": math.inf}, "finite number"),
        ({"duration": "4.3"}, "finite number"),
        ({"inputs": {"u": [1]}}, "unknown input"),
    ],
)
def test_a_tampered_witness_fails(change, reason):
    result = verify_witness(load_model("nav16"), WITNESS | change)
    assert not result.holds
    assert reason in result.reason


@pytest.mark.parametrize("unsafe", [{"mode": "a", "where": "x >= 1"}, "x == 5", {"mode": "c"}])
@pytest.mark.parametrize("error", [-1e-9, 0, 1e-9])
def test_every_state_passed_through_at_the_end_counts(unsafe, error):
    assert verdict(relay(unsafe), 1 + error).holds


@pytest.mark.parametrize("duration", [1 - 1e-5, 1 + 1e-5])
def test_a_visit_at_another_time_does_not_count(duration):
    assert not verdict(relay("x == 5"), duration).holds


def test_the_tolerance_is_a_millionth():
    assert verdict(relay("x == 0.5"), 0.5 + 5e-7).holds
    assert not verdict(relay("x == 0.5"), 0.5 + 2e-6).holds
    assert not verdict(relay("x > 5"), 1).holds


def test_a_replay_that_ends_early_fails():
    assert verdict(relay({"mode": "c"}), 2).holds
    assert "ends as left_invariant at time 2" in verdict(relay({"mode": "c"}), 3).reason


def test_inputs_are_replayed():
    model = relay("x == 0.7", "u", inputs={"u": {"range": [0, 0.5], "pieces": 2, "every": 1}})
    assert verdict(model, 2, inputs={"u": [0.5, 0.2]}).holds
    assert not verdict(model, 2, inputs={"u": [0.5, 0.3]}).holds
    assert "values in [0, 0.5]" in verdict(model, 2, inputs={"u": [0.7, 0]}).reason
    assert "inputs: no values for u" in verdict(model, 2).reason


def test_a_stiff_witness_is_replayed():
    assert verdict(relay("x >= 0.49", "1e9 * (0.5 * sin(t) - x)"), math.pi / 2).holds


def test_it_loads_nothing_of_the_compiled_engine():
    code = (
        "import sys; from falsbench import load_model;"
        "from falsbench.evaluation.verification import verify_witness;"
        f"assert verify_witness(load_model('nav16'), {WITNESS}).holds;"
        "assert not [name for name in sys.modules if 'taylor' in name or 'numba' in name]"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
