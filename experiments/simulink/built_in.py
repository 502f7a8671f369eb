"""ARCH-COMP's original Simulink files against the built-in models, and searched by guided.

    python experiments/simulink/built_in.py FOLDER compare|race|search [MODEL...] [--cases N]

FOLDER is as for recordings.py. On random inputs, `compare` gives the largest difference of each output, and
`race` the ratio of the times of a simulation.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import falsbench
from falsbench.model.model import Model

sys.path.insert(0, str(Path(__file__).parents[1]))
from speed.timing import race

from simulink.recordings import load, our_model

_TIMES, _BUDGET = 3000, 30
# By folder: the outputs in the order of the ports, and a requirement. The inputs are those of our model.
TASKS = {
    "AT": ("speed rpm gear", "always[0, 20](speed < 120)"),
    "CC": ("y1 y2 y3 y4 y5", "always[0, 100](y5 - y4 <= 40)"),
    "SC": ("T Fcw Q pressure", "always[30, 35](87 <= pressure <= 87.5)"),
    "NN": ("err pos", "always[1, 37](err > 0 implies eventually[0, 2](always[0, 1](err < 0)))"),
    "AFC": ("mu", "always[11, 50](abs(mu) < 0.007)"),
    "WT": ("theta_d region Mg Omega_g Omega theta", "always[30, 630](Omega <= 14.3)"),
    "PM": ("period limit count", "always[0, 10](count <= 15) and eventually[0, 10](count >= 8)"),
}
_COMPARABLE = ("AT", "CC", "SC", "AFC", "PM")  # NN is chaotic, and WT is not built in

Case = dict[str, list[float]]


def original(folder: Path) -> Model:
    (outputs, requirement), ours = TASKS[folder.name], our_model(folder)
    horizon = ours.horizon or 0.0
    document = {
        "simulink": str(next(own for own in folder.iterdir() if own.suffix in (".slx", ".mdl")).resolve()),
        "workspace": [str(own.resolve()) for own in folder.glob("parameters.yaml")],
        "inputs": {
            name: {"port": k, "range": own.range, "pieces": own.pieces, "every": min(own.every, horizon)}
            for k, (name, own) in enumerate(ours.inputs.items(), 1)
        },
        "outputs": {name: k for k, name in enumerate(outputs.split(), 1)},
        "horizon": horizon,
        "requirements": {folder.name: requirement},
    }
    return load(document)


def random_cases(model: Model, count: int) -> list[Case]:
    rng = np.random.default_rng(0)
    return [
        {name: rng.uniform(*own.range, own.pieces).tolist() for name, own in model.inputs.items()}
        for _ in range(count)
    ]


def compare(folder: Path, count: int) -> str:
    models = original(folder), our_model(folder)
    horizon, gaps = models[0].horizon or 0.0, []
    times = np.random.default_rng(0).uniform(0, horizon, _TIMES)
    for case in random_cases(models[0], count):
        read, ours = (
            falsbench.simulate(own, None, horizon, inputs=case, times=times).signals for own in models
        )
        names = [name for name in TASKS[folder.name][0].split() if name in ours]
        gaps.append((read[names] - ours[names]).abs().max())
    return ", ".join(f"{name} {gap:.1e}" for name, gap in zip(names, np.max(gaps, axis=0), strict=True))


def timed(folder: Path, count: int) -> str:
    models = original(folder), our_model(folder)
    cases = random_cases(models[0], count)
    jobs = [
        lambda own=own: [falsbench.simulate(own, None, own.horizon, inputs=case) for case in cases]
        for own in models
    ]
    read_time, our_time = race(*jobs, rounds=5)
    return (
        f"takes {read_time / our_time:.2f} times as long as ours, which takes {1e3 * our_time / count:.1f} ms"
    )


def search(folder: Path) -> str:
    started, run = time.process_time(), falsbench.falsify(original(folder), seed=1, simulations=_BUDGET)
    cost = f"{run.simulations} simulations and {run.gradients} gradients"
    return f"{run.status} after {cost} in {time.process_time() - started:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("job", choices=["compare", "race", "search"])
    parser.add_argument("models", nargs="*")
    parser.add_argument("--cases", type=int, default=10)
    args = parser.parse_args()
    for name in args.models or (TASKS if args.job == "search" else _COMPARABLE):
        folder = args.folder / name
        job = compare if args.job == "compare" else timed
        print(name, search(folder) if args.job == "search" else job(folder, args.cases), flush=True)


if __name__ == "__main__":
    main()
