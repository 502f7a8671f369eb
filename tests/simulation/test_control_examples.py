"""Control loops as engineers write them, each beside its closed form or a simulator of a few lines."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator
from scipy.linalg import expm

import falsbench
from falsbench import Signal


@pytest.fixture(params=["auto", "dop853"])
def run(request, tmp_path):
    """Gives the signals of a model file's trajectory from Init, at these times."""

    def signals(text, times, **inputs):
        (tmp_path / "model.yaml").write_text(text)
        model = falsbench.load_model(tmp_path / "model.yaml", integrator=request.param)
        end = falsbench.simulate(model, None, max(times), inputs=inputs, times=times)
        assert end.status == "done"
        assert end.signals[list(model.variables)].to_numpy()[-1] == close(end.state)
        return end.signals

    return signals


def close(expected, tolerance=1e-7):
    return pytest.approx(np.array(expected, float), rel=tolerance, abs=tolerance)


def flowed(rate, x, start, end):
    return solve_ivp(rate, (start, end), x, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]


STICK_SLIP = """
variables: [x, v]
define: {friction: sign(v)}
flow: {x: v, v: -x - friction}
init: {box: {x: 6.5, v: 0}}
unsafe: x < -7
"""


def test_a_spring_with_dry_friction_loses_two_each_swing_and_sticks(run):
    got = run(STICK_SLIP, np.array([0.5, 1, 2, 2.5, 3.5, 9]) * math.pi)
    assert got.x.to_numpy() == close([1, -4.5, 2.5, 1, -0.5, -0.5])
    assert got.friction.to_numpy()[-2:] == close([0.5, 0.5])


TWO_BLOCKS = """
variables: [x1, v1, x2, v2]
inputs: {pull: {range: [0, 3], pieces: 4, shape: linear}}
horizon: 8
define: {spring: 4 * (x1 - x2)}
flow:
  x1: v1
  v1: pull - spring - sign(v1)
  x2: v2
  v2: (spring - 0.8 * sign(v2)) / 2
init: {box: {x1: 0, v1: 0, x2: 0, v2: 0}}
unsafe: spring >= 3.2 and t <= 8
"""


def test_two_blocks_with_friction_agree_with_small_steps(run):
    pull, step = Signal([0, 2, 3, 4, 6], [0, 3, 0, -2.5, 0], "linear"), 1e-4
    x1 = v1 = x2 = v2 = 0.0
    for force in pull((np.arange(100_000) + 0.5) * step).tolist():
        x1, x2 = x1 + v1 * step / 2, x2 + v2 * step / 2
        v1, v2 = v1 + step * (force - 4 * (x1 - x2)), v2 + step * 2 * (x1 - x2)
        v1, v2 = v1 - max(-step, min(step, v1)), v2 - max(-0.4 * step, min(0.4 * step, v2))
        x1, x2 = x1 + v1 * step / 2, x2 + v2 * step / 2
    assert run(TWO_BLOCKS, [10], pull=pull).iloc[0, 1:5].to_numpy() == close([x1, v1, x2, v2], 1e-5)


STACKED = """
variables: [below, above]
flow:
  below: t - sign(below) - 0.5 * sign(below - above)
  above: 0.5 * sign(below - above)
init: below == 0 and above == 0
"""

RELAY = """
variables: [x, v]
define:
  surface: v + x
  u: if(surface > 0, -2, 2)
flow: {x: v, v: u}
init: {box: {x: 2, v: 0}}
unsafe: x <= -0.1
"""


def test_a_sliding_mode_controller_follows_its_surface(run):
    reached = math.sqrt(3) - 1
    x = (2 - reached**2) * np.exp(reached - np.array([1, 5]))
    got = run(RELAY, [1, 5])
    assert close([x, -x, x]) == got[["x", "v", "u"]].to_numpy().T


CLAMPING = """
variables: [y, integral]
define:
  error: 0.9 - y
  wish: 2 * error + integral
  u: clip(wish, -1, 1)
flow:
  y: u - y
  integral: if(wish > 1 and error > 0, 0, 8 * error)
init: y == 0 and integral == 0
unsafe: y > 1
"""


def test_an_integrator_that_stops_in_saturation_slides_along_the_limit(run):
    """It is still until y = 0.4, then holds `wish` at 1 until 8 (0.9 - y) = 2 (1 - y)."""
    y = 1 - np.exp([-0.4, -1.5])
    later = [0.9, 0.9] + expm(np.array([[-3, 1], [-8, 0]]) * (3 - math.log(7.5))) @ [-1 / 30, 1 / 30]
    got = run(CLAMPING, [0.4, 1.5, 3])
    assert got[["y", "integral"]].to_numpy() == close([[y[0], 0], [y[1], 2 * y[1] - 0.8], later])


CASCADE = """
variables: [angle, rate, seen, wanted_rate, sum, volts]
inputs: {target: {range: [-2, 2], pieces: 10, every: 0.3}}
horizon: 3
flow: {angle: rate, rate: 5 * volts - rate}
periodic:
  - {every: 0.1, offset: 0.05, do: {seen: floor(angle * 64 + 0.5) / 64}}
  - every: 0.3
    do:
      wanted_rate: clip(2 * (target - seen), -1.5, 1.5)
  - every: 0.05
    do:
      sum: if(abs(volts) >= 1, sum, sum + 0.1 * (wanted_rate - rate))
      volts: clip(wanted_rate - rate + sum, -1, 1)
init: {box: {angle: 0, rate: 0, seen: 0, wanted_rate: 0, sum: 0, volts: 0}}
unsafe: angle >= 2.05 and t <= 3
"""


def test_blocks_of_three_rates_run_in_order_after_the_inputs(run):
    targets, hold = (
        np.random.default_rng(0).uniform(-2, 2, 10),
        expm(0.05 * np.array([[0, 1, 0], [0, -1, 5], [0, 0, 0]])),
    )
    angle = rate = seen = wanted = total = volts = 0.0
    expected = []
    for tick in range(71):
        seen = math.floor(angle * 64 + 0.5) / 64 if tick % 2 else seen
        wanted = wanted if tick % 6 else np.clip(2 * (targets[min(tick // 6, 9)] - seen), -1.5, 1.5)
        total += 0.1 * (wanted - rate) * (abs(volts) < 1)
        volts = np.clip(wanted - rate + total, -1, 1)
        expected.append([angle, rate, seen, wanted, total, volts])
        angle, rate, _ = hold @ [angle, rate, volts]
    assert run(CASCADE, np.arange(71) * 0.05, target=targets).iloc[:, 1:7].to_numpy() == close(expected)


BOILER = """
variables: [heat, starts, burnt]
inputs: {draught: {range: [0.1, 0.6], pieces: 4}}
horizon: 20
flow:
  heat: if(in(burner.on), 3, 0) - draught * heat
  burnt: if(in(burner.on) and not in(alarm.raised), 1, 0)
components:
  burner:
    every: 0.25
    start: off
    modes:
      off: {transitions: [{guard: heat < 3, to: purging}]}
      purging: {transitions: [{guard: true, to: on, reset: {starts: starts + 1}}]}
      on: {transitions: [{guard: heat > 4, to: off}]}
  alarm:
    start: quiet
    modes:
      quiet: {transitions: [{guard: in(burner.on) and starts >= 3, to: raised}]}
      raised: {transitions: [{guard: not in(burner.on) and starts != 4, to: quiet}]}
init: {box: {heat: 2, starts: 0, burnt: 0}}
unsafe: in(alarm.raised) and starts >= 9 and t <= 20
"""


def test_a_chart_moves_once_a_tick_and_its_neighbour_sees_it_at_once(run):
    draughts, heat, starts, burnt, burner, is_raised = [0.5, 0.2, 0.6, 0.3], 2.0, 0, 0.0, 0, False
    expected = []
    for tick in range(81):
        starts += burner == 1
        burner = (burner + [heat < 3, True, heat > 4][burner]) % 3
        is_raised = (burner == 2 and starts >= 3) or (is_raised and starts == 4)
        expected.append([heat, starts, burnt])
        draught = draughts[min(tick // 20, 3)]
        heat += (3 * (burner == 2) / draught - heat) * -math.expm1(-0.25 * draught)
        burnt += 0.25 * (burner == 2 and not is_raised)
    assert run(BOILER, np.arange(81) * 0.25, draught=draughts).iloc[:, 1:4].to_numpy() == close(expected)


PWM = """
variables: [current, stairs, teeth, turned]
flow:
  current: if(mod(t, 0.1) < 0.03, 10, 0) - 5 * current
  stairs: floor(1.5 - t)
  teeth: mod(-t, 0.4)
  turned: atan2(sin(t), cos(t))
init: {box: {current: 0, stairs: 0, teeth: 0, turned: 0}}
unsafe: current > 0.7
"""


def test_floor_mod_and_atan2_jump_in_a_flow(run):
    current = 0.0
    for _ in range(40):
        current = (2 + (current - 2) * math.exp(-0.15)) * math.exp(-0.35)
    assert run(PWM, [4]).iloc[0, 1:].to_numpy() == close([current, -4, 0.8, (2 * math.pi - 4) ** 2 / 2])


ENGINE = """
variables: [speed]
inputs: {pedal: {range: [0, 1], pieces: 4, shape: pchip}}
horizon: 8
tables:
  torque:
    at: [[0, 0.4, 0.8], [1, 2, 4]]
    values: [[0, -1, -2], [3, 2, 0.5], [4, 5, 3]]
  drag: {at: [1, 2, 3], values: [0.2, 0.5, 1.5], outside: hold}
flow:
  speed: torque(pedal, speed) - drag(speed)
init: speed == 0.5
unsafe: speed >= 5.5 and t <= 8
"""


def test_tables_under_a_smooth_input_agree_with_scipy(run):
    points = [0.1, 1, 0.9, 0, 0.3]
    pedal, values = PchipInterpolator([0, 2, 4, 6, 8], points), [[0, -1, -2], [3, 2, 0.5], [4, 5, 3]]
    torque = RegularGridInterpolator(([0, 0.4, 0.8], [1, 2, 4]), values, bounds_error=False, fill_value=None)

    def rate(t, x):
        return torque([pedal(min(t, 8)), x[0]]) - np.interp(x, [1, 2, 3], [0.2, 0.5, 1.5])

    expected = solve_ivp(rate, (0, 9), [0.5], t_eval=[3, 6.5, 9], rtol=1e-10, atol=1e-10).y[0]
    assert run(ENGINE, [3, 6.5, 9], pedal=points).speed.to_numpy() == close(expected, 1e-6)


_RNG = np.random.default_rng(3)
LAYERS = [(_RNG.normal(size=(n, m)) / m**0.5, _RNG.normal(size=n) / 3) for m, n in [(2, 8), (8, 8), (8, 2)]]
NEURAL = f"""
variables: [angle, rate, held]
networks:
  policy:
    layers:
      - {{weights: {LAYERS[0][0].tolist()}, bias: {LAYERS[0][1].tolist()}, activation: relu}}
      - {{weights: {LAYERS[1][0].tolist()}, bias: {LAYERS[1][1].tolist()}, activation: relu}}
      - {{weights: {LAYERS[2][0].tolist()}, bias: {LAYERS[2][1].tolist()}, activation: sigmoid}}
flow:
  angle: rate
  rate: policy(angle, rate)[0] - held - 4 * sin(angle)
periodic:
  - every: 0.5
    do:
      held: policy(rate, angle)[1]
init: {{box: {{angle: 1.5, rate: 0, held: 0}}}}
unsafe: angle <= -1.55
"""


def test_a_relu_network_in_the_flow_and_at_ticks(run):
    def policy(x):
        for weights, bias in LAYERS[:2]:
            x = np.maximum(weights @ x + bias, 0)
        return 1 / (1 + np.exp(-LAYERS[2][0] @ x - LAYERS[2][1]))

    x = np.array([1.5, 0])
    for _ in range(8):
        held = policy(x[::-1])[1]
        x = flowed(lambda _, x, held=held: [x[1], policy(x)[0] - held - 4 * math.sin(x[0])], x, 0, 0.5)
    assert run(NEURAL, [4]).iloc[0, 1:3].to_numpy() == close(x)


def conveyor(count):
    """Each station fills at a rate of its own, waits for the next to be idle, and empties."""
    lines = [f"variables: [{', '.join(f'x{k}' for k in range(count))}]", "components:"]
    for k in range(count):
        is_fed = f"in(s{k - 1}.emptying)" if k else "true"
        is_free = f"in(s{k + 1}.idle)" if k + 1 < count else "true"
        lines += [
            f"  s{k}:\n    start: idle\n    modes:",
            f"      idle: {{flow: {{x{k}: 0}}, transitions: [{{guard: {is_fed}, to: filling}}]}}",
            f"      filling: {{flow: {{x{k}: 1}},",
            f"        transitions: [{{guard: x{k} >= 1 and {is_free}, to: emptying}}]}}",
            f"      emptying: {{flow: {{x{k}: -2}}, transitions: [{{guard: x{k} <= 0, to: idle}}]}}",
        ]
    return "\n".join(
        [*lines, f"init: {' and '.join(f'x{k} == 0' for k in range(count))}", f"unsafe: x{count - 1} >= 0.9"]
    )


@pytest.mark.parametrize("count", [20, 45])
@pytest.mark.slow
def test_many_components_pass_a_wave_along(run, count):
    """45 have more modes than 64 bits can number."""
    got = run(conveyor(count), [count - 0.25])
    assert got.iloc[0, -2:].to_numpy() == close([0.25, 0.75])  # a second wave follows 1.5 later


TANK = """
variables: [level, valve, sum]
parameters: {wanted: 2}
inputs:
  demand: {range: [0.2, 1], pieces: 12, every: 5}
horizon: 60
tables:
  supply: {at: [0, 0.3, 1], values: [0, 0.8, 1.4]}
define:
  error: wanted - level
flow: {level: supply(valve) - demand * sqrt(level)}
periodic:
  - every: 0.5
    do:
      sum: clip(sum + 0.05 * error, 0, 1)
      valve: clip(0.8 * error + sum, 0, 1)
init: {box: {level: 2, valve: 0.3, sum: 0.3}}
unsafe: error >= 0.5
"""
