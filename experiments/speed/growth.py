"""What ten times the work costs, in time and in peak memory."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import falsbench
from falsbench.model.system import State
from falsbench.problem.geometry.distance import SetDistance
from falsbench.problem.problem import Problem
from falsbench.readers.document.reader import model_from_document
from falsbench.search.segments.graph import Arc, PrunedGraph
from speed import diagrams
from speed.commands import CLI, RUN
from speed.monitor import SAMPLES, measured, robustness, two_cars
from speed.timing import Row, duration, race, require

Job = Callable[[], object]
_FRESH = count()
# The peak of the largest process of a command. It is started by a small one, since it inherits that one's.
_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def rows() -> Iterator[Row]:
    yield "Work", "From", "To", "Time", "Times the time", "Times the memory", "Limit"
    yield _in_process("States in the pruned graph, one shortest path", _graph, 5000, 15)
    yield _in_process("Modes, loaded and simulated once", _grid, 625, 12)
    yield _in_process("Length of a traced trajectory", _trajectory, 20_000, 12)
    yield _in_process("Samples of a monitored trace", lambda n: partial(robustness, two_cars(n)), SAMPLES, 12)
    yield _in_process("The same, with measures", lambda n: partial(measured, two_cars(n)), SAMPLES, 12)
    yield _in_process("Thermostats, loaded and simulated once", _loaded_thermostats, 30, 12)
    yield _in_process("Thermostats, simulated", _simulated_thermostats, 30, 30)
    yield _in_process(
        "The same, each warming the next", partial(_simulated_thermostats, coupling=0.1), 30, 30
    )
    yield _in_process("Ticks of a sampled loop", _ticks, 20_000, 12)
    yield _in_process("Points of a table, loaded and crossed once", _table, 5000, 12)
    yield _in_process("Pieces of an input, loaded and simulated once", _pieces, 2000, 12)
    with TemporaryDirectory() as folder:
        yield _in_process("Blocks of a Simulink model, loaded", partial(diagrams.loading, folder), 300, 15)
        sweep = (RUN, "method=uniform", "method.M=5")
        yield _as_process("Runs in a sweep", lambda n: (*sweep, f"seed=range({n})", f"out={folder}/{n}"))
        yield _as_process("Runs in its report", lambda n: (*CLI, "report", f"{folder}/{n}"))


def _row(work: str, size: int, times: list[float], memories: list[float], limit: float) -> Row:
    ratios = [large / small for small, large in (times, memories)]
    verdict = f"{limit:g}{'' if max(ratios) <= limit else ', **missed**'}"
    spans = " to ".join(map(duration, times))
    return work, f"{size:,}", f"{10 * size:,}", spans, *(f"{ratio:.1f}" for ratio in ratios), verdict


def _in_process(work: str, prepare: Callable[[int], Job], size: int, limit: float) -> Row:
    jobs, memories = [prepare(size), prepare(10 * size)], []
    times = race(*jobs, rounds=3)
    for job in jobs:
        tracemalloc.start()
        job()
        memories.append(float(tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    return _row(work, size, times, memories, limit)


def _as_process(work: str, words: Callable[[int], tuple[str, ...]]) -> Row:
    times, memories = [], []
    for size in (1000, 10_000):
        started = time.perf_counter()
        memories.append(
            float(subprocess.check_output([sys.executable, "-c", _PEAK, sys.executable, *words(size)]))
        )
        times.append(time.perf_counter() - started)
    return _row(work, 1000, times, memories, 12)


def _graph(states: int) -> Job:
    model, rng, scale = falsbench.load_model("nav16"), np.random.default_rng(0), np.ones(4)
    problem, system = Problem(model), model.system
    starts = rng.uniform([0, 0, -1, -1], [4, 4, 1, 1], (states // 2, 4))
    modes = [f"cell_{int(x)}_{int(y)}" for x, y, *_ in starts]
    ends = falsbench.simulate_many(model, starts, 1.0, modes)
    arcs = [
        Arc(State(system.mode_index[mode], x), length, State(system.mode_index[end_mode], end))
        for mode, x, length, end_mode, end in zip(
            modes, starts, ends.time, ends.mode, ends.state, strict=True
        )
    ]

    def search() -> None:
        graph = PrunedGraph(SetDistance(problem.init, scale), SetDistance(problem.unsafe, scale), scale, 8)
        graph.arcs.extend(arcs)
        require(graph.cheapest_path() is not None, "the graph has no path")

    return search


def _grid(modes: int) -> Job:
    lines = ["".join(map(str, row)) for row in np.random.default_rng(0).integers(8, size=(modes // 25, 25))]

    def load_and_simulate() -> object:
        damping = -1.2 - 1e-6 * next(_FRESH)  # new constants, so that no cache knows the flows
        grid = {"map": "\n".join(lines), "A": [[damping, 0.1], [0.1, damping]], "border": "open"}
        init = {"mode": "cell_12_12", "box": {"x": 12.5, "y": 12.5, "vx": 0, "vy": 0}}
        model = model_from_document({"navigation": grid, "init": init})
        return falsbench.simulate(model, [12.5, 12.5, 0, 0], 10.0, "cell_12_12")

    return load_and_simulate


def _trajectory(length: int) -> Job:
    model = falsbench.load_model("slow_wear")
    return partial(falsbench.simulate, model, [20, 0, 0.1, 4], length, "off", trace=True)


def _loaded_and_simulated(length: float, **document: object) -> Job:
    """The parameter `k` is new each time, so that no cache knows the formulas."""

    def job() -> object:
        model = falsbench.build_model(parameters={"k": 1 + 1e-9 * next(_FRESH)}, **document)
        end = falsbench.simulate(model, None, length)
        require(end.status == "done", f"a simulation ended as {end.status}")
        return end

    return job


def _thermostats(size: int, coupling: float = 0.0) -> dict[str, Any]:
    """Each has three modes and switches about ten times, at times of its own."""

    def thermostat(x: str, before: str, power: float) -> dict[str, object]:
        course = [
            ("off", f"-k * {x}", f"{x} <= 1"),
            ("on", f"{power} - {x}", f"{x} >= 2"),
            ("idle", "-1", f"{x} <= 1.5"),
        ]
        gain = f" + {coupling} * ({before} - {x})" if coupling else ""
        modes = {
            name: {"flow": {x: rate + gain}, "transitions": [{"guard": guard, "to": course[(n + 1) % 3][0]}]}
            for n, (name, rate, guard) in enumerate(course)
        }
        return {"modes": modes}

    names = [f"x{n}" for n in range(size)]
    components = {f"room{n}": thermostat(x, names[n - 1], 3 + n / size) for n, x in enumerate(names)}
    return {"variables": names, "components": components, "init": {"box": dict.fromkeys(names, 1.5)}}


def _loaded_thermostats(size: int) -> Job:
    return _loaded_and_simulated(5, **_thermostats(size))


def _simulated_thermostats(size: int, coupling: float = 0.0) -> Job:
    model = falsbench.build_model(parameters={"k": 1}, **_thermostats(size, coupling))
    job = partial(falsbench.simulate, model, np.full(size, 1.5), 5.0)
    require(job().status == "done", "the thermostats end early")  # the first run builds the program
    return job


def _ticks(size: int) -> Job:
    control = {"every": 0.01, "do": {"u": "clip(sin(t) - k * x, -1, 1)"}}
    return _loaded_and_simulated(
        0.01 * size, variables=["x", "u"], flow={"x": "u"}, periodic=[control], init="x == 0 and u == 0"
    )


def _table(size: int) -> Job:
    at = np.linspace(0, 10, size)
    tables = {"pace": {"at": at, "values": 2 + np.sin(at)}}
    return _loaded_and_simulated(
        4.5, variables=["x"], tables=tables, flow={"x": "k * pace(x)"}, init="x == 0"
    )


def _pieces(size: int) -> Job:
    inputs = {"u": {"range": [0, 1], "pieces": size}}
    return _loaded_and_simulated(
        10, variables=["x"], inputs=inputs, horizon=10, flow={"x": "u - k * x"}, init="x == 0"
    )
