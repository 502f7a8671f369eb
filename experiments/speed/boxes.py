"""Boxes of signals: an FMU beside FMPy's own loop, and the cost of a search beside PSY-TaLiRo's."""

import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from fmpy import extract, instantiate_fmu, read_model_description, simulate_fmu
from fmus import plant

import falsbench
from falsbench.formulas.numeric import Array
from falsbench.simulation.simulator import simulator_for
from speed.timing import HEADING, Row, race, ratio_row, require

_STEPS, _RUNS, _ROUNDS = 1000, 20, 7
_SAMPLES, _SIMULATIONS, _FORMULA = 100, 300, "always[0,5](eventually[0,2](y <= 2))"
_TALIRO_PYTHON = (
    Path(__file__).parents[2] / ".venv-taliro" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
)
_TALIRO = f"""import time, staliro
from staliro import models, optimizers, signals
from staliro.specifications import rtamt

def run(inputs):
    return models.Result({{time: {{"y": values["u"]}} for time, values in inputs.times.items()}}, extra=None)

u = staliro.SignalInput(control_points=[(0, 1)] * 10, factory=signals.piecewise_constant)
options = staliro.TestOptions(runs=1, iterations={_SIMULATIONS}, tspan=(0, 9.9), signals={{"u": u}})
box, formula = models.Blackbox(run, 0.1), rtamt.parse_dense("{_FORMULA}")
started = time.perf_counter()
(result,) = staliro.test(box, formula, optimizers.UniformRandom(), options)
print((time.perf_counter() - started) / len(result.evaluations))"""


def rows() -> Iterator[Row]:
    yield HEADING
    with TemporaryDirectory() as folder:
        yield _fmu(Path(folder))
    yield _search()


def _fmu(folder: Path) -> Row:
    """With inputs that step, and all outputs recorded. Our time includes the pipe to its process."""
    work, beside = f"A Co-Simulation FMU, {_STEPS:,} steps", "`simulate_fmu` on a reused instance"
    if not shutil.which("cc"):
        return work, "skipped, as there is no C compiler", "", "", "", "10", ""
    path, values = plant.build(folder / "plant.fmu"), [1, 0.2, 0.7, 0, 0.5]
    model = falsbench.load_model(path, step=5 / _STEPS)
    start, simulator = model.system.state([], None, {"u": values}), simulator_for(model)
    unpacked, description = extract(path, folder / "plant"), read_model_description(path, validate=False)
    instance = instantiate_fmu(unpacked, description, "CoSimulation")
    table = np.array(
        [(k + end, u, 2, 0, 3) for k, u in enumerate(values) for end in (0, 1)],
        [("time", float), ("u", float), ("gear", int), ("boost", bool), ("level", int)],
    )

    def ours() -> float:
        return simulator.run(start, 5.0, trace=True).outputs[model.outputs.index("y")]

    def theirs() -> float:
        instance.reset()
        options = {"model_description": description, "fmu_instance": instance, "output_interval": 5 / _STEPS}
        return float(simulate_fmu(unpacked, input=table, **options)["y"][-1])

    require((difference := abs(ours() - theirs())) < 1e-9, "the FMU's last output")
    times = race(
        lambda: [ours() for _ in range(_RUNS)], lambda: [theirs() for _ in range(_RUNS)], rounds=_ROUNDS
    )
    return ratio_row(work, beside, times[0] / _RUNS, times[1] / _RUNS, 10, f"{difference:.0e}")


def _search() -> Row:
    """The box only hands its input back, so all the time is the framework's."""
    work = f"One simulation of a Python box with {_SAMPLES} samples, under `uniform`"
    if not _TALIRO_PYTHON.exists():
        return work, "PSY-TaLiRo: skipped, as .venv-taliro is absent", "", "", "", "10", ""

    def run(times: Array, inputs: Mapping[str, Array], parameters: object) -> dict[str, Array]:
        return {"y": inputs["u"]}

    inputs = {"u": {"range": [0, 1], "pieces": 10}}
    box = falsbench.signal_model(
        run, inputs=inputs, outputs=["y"], horizon=9.9, step=0.1, requirements={"low": _FORMULA}
    )
    ours, theirs = [], []
    for _ in range(3):
        theirs.append(float(subprocess.check_output([_TALIRO_PYTHON, "-c", _TALIRO], text=True).split()[-1]))
        ours.append(falsbench.falsify(box, "uniform", simulations=_SIMULATIONS).wall_time / _SIMULATIONS)
    return ratio_row(work, "PSY-TaLiRo with RTAMT", min(ours), min(theirs), 10)
