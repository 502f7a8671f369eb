"""Control loops: `at` and `cc` beside loops written by hand, and the loading of a network."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

import falsbench
from falsbench.formulas.numeric import Array
from speed import by_hand
from speed.timing import HEADING, Row, race, ratio_row, require

_RUNS, _ROUNDS, _ERROR = 32, 7, 1e-6


def rows() -> Iterator[Row]:
    yield HEADING
    ticks = [by_hand.TICK / count for count in range(1, 17)]
    yield _beside_rk4("at", by_hand.transmission(falsbench.load_model("at")), ticks, [0, 1, 2])
    yield _beside_rk4("cc", by_hand.cars, [0.5 * 0.85**k for k in range(30)], [0, 1, 2, 3, 4])
    with TemporaryDirectory() as folder:
        yield _loading(Path(folder))


def _beside_rk4(name: str, theirs: by_hand.Loop, steps: list[float], compared: list[int]) -> Row:
    """RK4 takes the longest of these steps that keeps it within the error. The engine is far within it.

    The error is the median over the runs of the largest relative difference in a compared variable.
    """
    model, rng = falsbench.load_model(name), np.random.default_rng(0)
    trials = [np.array([rng.uniform(*u.range, u.count) for u in model.inputs.values()]) for _ in range(_RUNS)]
    start = model.system.vectors.read(model.system.completed(None)[0])[: len(model.variables)].tolist()

    def ours(values: Array) -> Array:
        inputs = dict(zip(model.inputs, values, strict=True))
        return falsbench.simulate(model, start, model.horizon or 0.0, inputs=inputs).state

    ends = np.array([ours(values)[compared] for values in trials])
    for step in steps:
        others = np.array([theirs(values, step)[compared] for values in trials])
        if (error := np.median((np.abs(ends - others) / np.abs(ends).mean(axis=0)).max(axis=1))) <= _ERROR:
            break
    require(bool(error <= _ERROR), f"{name} and its RK4 loop differ by {error:.1e}")
    mine, other = race(
        lambda: list(map(ours, trials)), lambda: [theirs(u, step) for u in trials], rounds=_ROUNDS
    )
    beside = f"RK4 in numba, steps of {step:.2g}"
    return ratio_row(f"`simulate`, {name}", beside, mine / _RUNS, other / _RUNS, 1, f"{error:.0e}")


def _loading(folder: Path) -> Row:
    """Each file is new, so that no cache knows it. The first simulation counts, as it builds the program."""
    rng, grid = np.random.default_rng(0), Path(falsbench.__file__).parent / "readers/builtin/nav16.yaml"
    networks, grids = [], []
    for k in range(_ROUNDS):
        networks.append(folder / f"network{k}.yaml")
        networks[-1].write_text(yaml.safe_dump(_neural_loop(rng), default_flow_style=None, sort_keys=False))
        grids.append(folder / f"grid{k}.yaml")
        grids[-1].write_text(grid.read_text().replace("-1.2", repr(-1.2 - 1e-6 * (k + 1))))

    def load(files: list[Path], start: list[float]) -> None:
        falsbench.simulate(falsbench.load_model(files.pop()), start, 1.0)

    times = race(lambda: load(networks, [1, 0, 0]), lambda: load(grids, [0.5, 3.5, 0, 0]), rounds=_ROUNDS)
    return ratio_row("Load a loop with a 3 x 64 network, and simulate once", "nav16", times[0], times[1], 0.5)


def _neural_loop(rng: np.random.Generator) -> dict[str, object]:
    layers = [
        {
            "weights": (rng.normal(size=(size, before)) / before**0.5).tolist(),
            "bias": rng.normal(size=size).tolist(),
            "activation": "relu" if size > 1 else "tanh",
        }
        for before, size in pairwise([2, 64, 64, 64, 1])
    ]
    return {
        "variables": ["x", "v", "u"],
        "flow": {"x": "v", "v": "u - sin(x)"},
        "periodic": [{"every": 0.1, "do": {"u": "controller(x, v)"}}],
        "init": {"box": {"x": 1, "v": 0, "u": 0}},
        "networks": {"controller": {"layers": layers}},
    }
