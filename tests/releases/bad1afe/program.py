"""A user's program, written against the first release and never edited: `main(RESULTS, SCRATCH)`."""

import math
from pathlib import Path

import numpy as np

import falsbench
from falsbench.report import compare

TANK = Path(__file__).with_name("tank.yaml")


def main(results, scratch):
    stored_runs(results)
    model_file(scratch)
    python_models()


def stored_runs(folder):
    table = falsbench.load_results(folder)
    assert table["seed"].tolist() == [1, 2, 3, 4] and set(table["method"]) == {"uniform"}
    found = table[table["status"] == "falsified"]
    assert len(found) > 0 and (found["witness.state.x"] + found["witness.duration"] >= 2.9).all()
    assert math.isclose(table["sim_time"][0], 5.9566680611109515)
    try:
        compare([folder], baseline="no such method")
    except falsbench.InputError as error:
        assert isinstance(error, ValueError)
    else:
        raise AssertionError("an unknown baseline was accepted")


def model_file(scratch):
    tank = falsbench.load_model(TANK, parameters={"leak": 0.5})
    assert (tank.name, tuple(tank.variables), tank.horizon) == ("tank", ("level", "spilt"), 6)
    # 1 + 1 + 2 reaches the brim at time 2, spills to 3, and loses 0.5 in the last unit of time.
    end = falsbench.simulate(tank, [1, 0], 3, mode="filling", inputs={"pump": [1, 2]}, sensitivity=True)
    assert (end.status, end.mode) == ("done", "draining") and np.allclose(end.state, [2.5, 1])
    ((time, source, target),) = end.jumps
    assert math.isclose(time, 2) and (source, target) == ("filling", "draining")
    assert np.allclose(end.sensitivity, [[-0.25, 0], [0, 1]])
    ends = falsbench.simulate_many(tank, [[0, 0], [1, 0]], 1, mode="filling", inputs={"pump": 1})
    assert np.allclose(ends.state, [[1, 0], [2, 0]])

    run = falsbench.falsify(tank, Corners, seed=3, sim_time=5000, stretch=1.5)
    assert run.status == "falsified" and run.witness["duration"] <= 4 + 1e-6
    assert set(run.witness) >= {"mode", "state", "duration", "inputs"}
    falsbench.plot_witness(tank, run.witness, scratch / "witness.png")
    assert (scratch / "witness.png").read_bytes().startswith(b"\x89PNG")


class Corners:
    """Tries random corners of Init."""

    def __init__(self, stretch):
        self.stretch = stretch

    def check(self, problem):
        if problem.horizon is None:
            raise falsbench.InputError("it needs a horizon")

    def __call__(self, problem, simulator, rng):
        piece = problem.init[0]
        low, high = problem.init_box(piece)
        while True:
            x = piece.project(np.where(rng.random(len(low)) < 0.5, low, high))
            start = falsbench.State(problem.sample_init(rng).mode, x)
            result = simulator.run(start, self.stretch * problem.horizon, stop_at_unsafe=True)
            if result.status == "unsafe":
                simulator.propose(start, result.time)


def python_models():
    def rise(mode, state, duration):
        times = np.linspace(0, duration, 21)
        return times, state + times[:, None]

    sets = {"variables": ["x"], "init": {"box": {"x": [0, 1]}}, "unsafe": {"where": "x >= 2.5"}, "horizon": 2}
    automaton = falsbench.build_model(modes={"up": {"flow": {"x": lambda x: 1.0}}}, **sets)
    for model in (automaton, falsbench.black_box_model(rise, **sets)):
        run = falsbench.falsify(model, method="uniform", seed=1, T=2, M=100)
        assert run.status == "falsified" and run.witness["state"]["x"] + run.witness["duration"] >= 2.5
