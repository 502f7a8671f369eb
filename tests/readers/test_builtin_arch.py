"""Values of afc, pm and f16 that do not come from these files, and the model file of WT."""

import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from falsbench import InputError, Signal, falsify, load_model, simulate

WT = Path(__file__).parents[2] / "experiments/arch/wt.yaml"
WIDE = {"throttle": {"range": [0, 81.2]}}


@pytest.fixture(scope="module")
def afc():
    return load_model("afc", inputs=WIDE)


def test_afc_has_a_robustness_that_simulink_recorded(afc):
    """In ATheNA's runs each step of the throttle takes 0.01 s."""
    levels = [48.7336, 36.8764, 26.1956, 36.3888, 32.9034, 7.0016, 29.8265, 1.1626, 48.4067, 4.2437]
    times = np.add.outer(np.arange(0, 50, 5), [0, 4.99]).ravel()
    inputs = {"throttle": Signal(times, np.repeat(levels, 2), "linear"), "engine": [1089.2331]}
    assert simulate(afc, None, 50, inputs=inputs, requirement="AFC29").robustness == approx(
        -4.87e-4, abs=4e-5
    )


def test_afc_follows_the_original_into_its_power_mode_and_out(afc):
    """The values are those of the Simulink file, through our reader."""
    inputs = {"throttle": [70, 70, 65, 81.2, 45, 30, 3, 60, 60, 60], "engine": [950]}
    theirs = {
        10.5: 0.0500892304,
        20.4: -2.35e-7,
        25.2: -0.1496598543,
        25.6: 0.0879291824,
        35.5: -0.0022668114,
    }
    ours = simulate(afc, None, 36, inputs=inputs, times=list(theirs)).signals.mu
    assert ours.tolist() == approx(list(theirs.values()), abs=1e-8)


def test_the_ease_of_afc_does_not_show(afc):
    inputs, times = {"throttle": [5, 60, 10, 50, *[0] * 6], "engine": [1050]}, np.linspace(1, 17, 2000)
    plain = load_model("afc", parameters={"at_rest": 0})
    eased, exact = (simulate(own, None, 17, inputs=inputs, times=times).signals for own in (afc, plain))
    assert eased.ease.min() < 0.1 and exact.ease.min() == 1
    assert eased.mu.to_numpy() == approx(exact.mu.to_numpy(), abs=1e-8)


def test_afc27_fails_after_a_full_swing_of_the_throttle(afc):
    inputs = {"throttle": [0, 61.1] * 5, "engine": [1099]}
    assert simulate(afc, None, 55, inputs=inputs, requirement="AFC27").robustness == approx(-6.4e-4, abs=2e-5)


@pytest.mark.parametrize(("requirement", "is_power"), [("AFC29", 0), ("AFC33", 1)])
def test_each_range_of_afc_keeps_to_its_mode_even_at_the_end_nearest_the_other(requirement, is_power):
    model = load_model("afc", requirement=requirement)
    inputs = {"throttle": [model.inputs["throttle"].range[1 - is_power]] * 10, "engine": [1000]}
    assert simulate(model, None, 5, inputs=inputs, times=[5]).signals.is_power[0] == is_power


@pytest.mark.parametrize(("rate", "interval", "count"), [(50, 1.2, 8), (64.9, 0.938, 10), (90, 0.667, 14)])
def test_pm_paces_at_whole_milliseconds(rate, interval, count):
    pulses = interval * np.arange(1, count + 1) - 0.001
    times = [*np.add.outer(pulses, [-1e-4, 1e-4]).ravel(), 10]
    counts = simulate(load_model("pm"), None, 10, inputs={"rate": [rate] * 5}, times=times).signals["count"]
    assert counts.tolist() == [*np.repeat(range(count + 1), 2)[1:]]


def test_a_robustness_of_zero_does_not_falsify_pm():
    model = load_model("pm")
    end = simulate(model, None, 10, inputs={"rate": [50] * 5}, requirement="PM")
    assert (end.robustness, end.holds) == (0, True)
    assert falsify(model, "corners", seed=1, simulations=40).status == "exhausted"


def test_f16_has_the_dive_that_simulink_recorded():
    start = {"roll": 0.874466626465732, "pitch": -1.2561892237375263, "yaw": -0.434}
    end = simulate(load_model("f16"), start, 15, times=[47 / 30, 184 / 30])
    assert end.signals.altitude.tolist() == approx([1499.04186867, 0.649742198], abs=5e-5)
    assert end.signals.roll.tolist() == approx([0.0839428, 0.0244572], abs=5e-6)
    assert end.signals.pitch.tolist() == approx([-1.2156985, 0.2168674], abs=5e-7)


def test_f16_hits_the_ground_where_simulink_did():
    start = {"roll": 0.871822513030832, "pitch": -1.2566147592934274, "yaw": -1.114}
    end = simulate(load_model("f16"), start, 15, times=[184 / 30], requirement="F16")
    assert end.signals.altitude[0] == approx(-0.307848, abs=5e-5) and end.holds is False


@pytest.mark.parametrize("roll", np.linspace(math.pi / 5, 17 * math.pi / 60, 4))
@pytest.mark.parametrize("pitch", [-0.4 * math.pi, -0.35 * math.pi])
def test_f16_stops_only_once_it_climbs(roll, pitch):
    end = simulate(load_model("f16"), {"roll": roll, "pitch": pitch, "yaw": -0.5}, 15, times=[15])
    last = end.signals.iloc[0]
    sinking = (last.v * math.sin(last.roll) + last.w * math.cos(last.roll)) * math.cos(last.pitch)
    assert end.mode == "recovered" and last.u * math.sin(last.pitch) > sinking


def test_wt_says_how_to_name_the_copy_that_it_lacks():
    with pytest.raises(InputError, match=r"(?s)windturbine\.mdl: no such file.*model\.workspace=FILE"):
        load_model(WT)
