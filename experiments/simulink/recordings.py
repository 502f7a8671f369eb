"""Compares simulations of ARCH-COMP's models with runs that Simulink recorded.

    python experiments/simulink/recordings.py FOLDER [MODEL...] [--pairs N] [--ours]

FOLDER has one folder for each model, such as AT, with its variables in `parameters.yaml` and MAT files. Under
`recorded/` are the copy of the model that was run, a trace as `trace.csv`, the control points of its inputs
as `trace-input.csv`, and more control points with a formula and its robustness as `pairs.csv`.
It simulates that copy, or with --ours the built-in model, and for WT experiments/arch/wt.yaml.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas
from scipy.interpolate import PchipInterpolator

import falsbench
from falsbench.model.model import Model

_SAMPLING = 0.01  # of the inputs
_OF_THE_TIMES = 0.99
_BESIDE = 1e-7  # a recorded time at a jump may be on either side of it
_NN_ERROR = "(abs(pos - ref) - 0.005 - 0.03 * abs(ref))"  # an output that only the original has
_WT = Path(__file__).parents[1] / "arch/wt.yaml"


class Recorded(NamedTuple):
    """The names are those of the recordings, in the order of the ports."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    shape: str = "linear"
    parameters: dict[str, float] = {}  # noqa: RUF012
    until: float | None = None  # of the trace
    start: tuple[str, ...] = ()  # the variables that were searched
    step: float | None = None  # if given, the robustness is the least of the first output at its multiples


MODELS = {
    "AT": Recorded(("throttle", "brake"), ("speed", "rpm", "gear"), "step"),
    "CC": Recorded(("throttle", "brake"), ("y1", "y2", "y3", "y4", "y5")),
    "SC": Recorded(("steam",), ("T", "Fcw", "Q", "pressure")),
    "NN": Recorded(("ref",), ("err", "pos"), "step", {"u_ts": 0.01}, 1.0),  # it is chaotic
    "AFC": Recorded(("engine", "throttle"), ("mu", "mode", "pedal")),
    "WT": Recorded(("wind",), ("theta_d", "region", "Mg", "Omega_g", "Omega", "theta")),
    # It has no Simulink file. In the recording the aircraft has recovered at 184 / 30 s, where ours stops.
    "F16": Recorded(
        (), ("altitude", "roll", "pitch"), until=184 / 30, start=("roll", "pitch", "yaw"), step=1 / 30
    ),
}


def document(folder: Path, recorded: Recorded, horizon: float) -> dict[str, object]:
    """Of the copy that was run, if there is one, and else of the original."""
    files = (own for place in (folder / "recorded", folder) for own in sorted(place.iterdir()))
    file = next(own for own in files if own.suffix in (".slx", ".mdl"))
    return {
        "simulink": str(file.resolve()),
        "workspace": [str(own.resolve()) for own in folder.glob("parameters.yaml")],
        "parameters": recorded.parameters,
        "inputs": {name: {"port": k, "range": [0, 1]} for k, name in enumerate(recorded.inputs, 1)},
        "outputs": {name: k for k, name in enumerate(recorded.outputs, 1)},
        "horizon": float(horizon),
    }


def load(document: dict[str, object]) -> Model:
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "model.json")).write_text(json.dumps(document, indent=0))
        return falsbench.load_model(path)


def our_model(folder: Path, horizon: float | None = None) -> Model:
    if folder.name == "WT":
        return falsbench.load_model(_WT, workspace=folder / "parameters.yaml", horizon=horizon)
    return falsbench.load_model(folder.name.lower(), horizon=horizon)


def inputs_of(case: pandas.Series, recorded: Recorded) -> dict[str, falsbench.Signal]:
    """AFC's inputs are constant on each piece, and the others are joined by PCHIP. All are then sampled."""
    times, signals = np.arange(round(case.horizon / _SAMPLING) + 1) * _SAMPLING, {}
    for name in recorded.inputs:
        points = np.array(json.loads(case[name]))
        if "engine" in recorded.inputs:
            values = points[
                np.minimum((times / case.horizon * len(points) + 1e-9).astype(int), len(points) - 1)
            ]
        else:
            values = PchipInterpolator(np.linspace(0, case.horizon, len(points)), points)(times)
        is_needed = np.concatenate(
            [[True], (values[1:-1] != values[:-2]) | (values[1:-1] != values[2:]), [True]]
        )
        signals[name] = falsbench.Signal(times[is_needed], values[is_needed], recorded.shape)
    return signals


def start_of(case: pandas.Series, recorded: Recorded) -> dict[str, float] | None:
    return {name: case[name] for name in recorded.start} or None


def trace_errors(model: Model, folder: Path, recorded: Recorded) -> Iterator[str]:
    """Of each output that the model has."""
    case = pandas.read_csv(folder / "recorded/trace-input.csv").iloc[0]
    trace = pandas.read_csv(folder / "recorded/trace.csv")
    spans, end = trace.max() - trace.min(), recorded.until or case.horizon
    trace = trace[trace.time <= end]
    times = np.clip(np.add.outer([-_BESIDE, 0, _BESIDE], trace.time.to_numpy()), 0, end)
    start, inputs = start_of(case, recorded), inputs_of(case, recorded)
    ours = falsbench.simulate(model, start, end, inputs=inputs, times=times.ravel()).signals
    for name in filter(ours.__contains__, recorded.outputs):
        gaps = np.abs(ours[name].to_numpy().reshape(times.shape) - trace[name].to_numpy()).min(axis=0)
        usual = np.quantile(gaps, _OF_THE_TIMES) / (spans[name] or 1.0)
        yield f"{name}: at most {gaps.max():.1e}, and at 99 % of the times {usual:.1e} of its range"


def robustness_of(model: Model, case: pandas.Series, recorded: Recorded) -> float:
    start, inputs = start_of(case, recorded), inputs_of(case, recorded)
    if recorded.step is None:
        formula = case.formula.replace("err", _NN_ERROR) if model.name == "nn" else case.formula
        end = falsbench.simulate(model, start, case.horizon, inputs=inputs, requirement=formula)
        return np.nan if end.robustness is None else end.robustness
    times = np.linspace(0, case.horizon, round(case.horizon / recorded.step) + 1)
    return falsbench.simulate(model, start, case.horizon, times=times).signals[recorded.outputs[0]].min()


def robustness_errors(model: Model, pairs: pandas.DataFrame, recorded: Recorded) -> Iterator[str]:
    ours = np.array([robustness_of(model, case, recorded) for _, case in pairs.iterrows()])
    errors = ours - pairs.robustness.to_numpy()
    least, usual, most = np.quantile(errors, [0, 0.5, 1])
    yield f"robustness in {len(pairs)} runs: {least:+.1e} to {most:+.1e}, with a median of {usual:+.1e}"
    for row in np.flatnonzero(np.isnan(ours) | ((ours < 0) != (pairs.robustness < 0))):
        yield f"row {row} has another sign: {ours[row]:.4g} against {pairs.robustness[row]:.4g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--pairs", type=int, help="at most so many for each model")
    parser.add_argument("--ours", action="store_true")
    args = parser.parse_args()
    for name in args.models:
        folder, recorded = args.folder / name, MODELS[name]
        pairs = pandas.read_csv(folder / "recorded/pairs.csv")
        horizon = max(pairs.horizon.max(), pandas.read_csv(folder / "recorded/trace-input.csv").horizon[0])
        is_ours = args.ours or name == "F16"
        model = our_model(folder, float(horizon)) if is_ours else load(document(folder, recorded, horizon))
        print(name, *trace_errors(model, folder, recorded), sep="\n  ")
        for line in robustness_errors(model, pairs[: args.pairs], recorded) if args.pairs != 0 else ():
            print(" ", line, flush=True)


if __name__ == "__main__":
    main()
