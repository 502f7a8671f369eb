"""The command `simulate`: one trajectory, as text or as JSON."""

import json
import math
from argparse import Namespace
from collections.abc import Iterable, Iterator
from typing import Any

from falsbench.cli.terminal import say
from falsbench.model.model import Model
from falsbench.simulation.api import Simulation, simulate

_SHOWN = 12
_ENDINGS = {
    "done": "the whole time was simulated",
    "left_invariant": "the invariant broke, with no transition to take",
    "zeno": "jumps go on without time passing",
    "diverged": "the state blew up, or left the domain of a function",
}


def show_simulation(
    model: Model, state: dict[str, float], inputs: dict[str, list[float]], args: Namespace
) -> None:
    end = simulate(model, state, args.time, args.mode, inputs, args.sensitivity, trace=bool(args.plot))
    if args.plot:
        from falsbench.report import plot_trajectory

        plot_trajectory(model, end, args.plot)
    used = model.system.describe(model.system.state(state, args.mode, inputs)).get("inputs")
    say(json.dumps(_as_json(model, end, used)) if args.json else "\n".join(_as_text(model, end, used)))


def _as_json(model: Model, end: Simulation, inputs: dict[str, list[float]] | None) -> dict[str, Any]:
    def finite(values: Iterable[float]) -> list[float | None]:
        return [float(value) if math.isfinite(value) else None for value in values]

    described = {
        "status": str(end.status),
        "time": float(end.time),
        "mode": end.mode,
        "state": dict(zip(model.variables, finite(end.state), strict=True)),
        "jumps": [{"time": float(time), "from": source, "to": target} for time, source, target in end.jumps],
    }
    if inputs:
        described["inputs"] = inputs
    if end.sensitivity is not None:
        described["sensitivity"] = [finite(row) for row in end.sensitivity]
    return described


def _as_text(model: Model, end: Simulation, inputs: dict[str, list[float]] | None) -> Iterator[str]:
    yield f"status  {end.status}: {_ENDINGS[end.status]}"
    yield f"time    {end.time:.10g}"
    yield f"mode    {end.mode}"
    yield "state   " + ", ".join(f"{n}={x:.10g}" for n, x in zip(model.variables, end.state, strict=True))
    if inputs:
        yield "inputs  " + ", ".join(f"{name}={values}" for name, values in inputs.items())
    jumps = end.jumps
    yield f"jumps   {len(jumps)}"
    yield from (f"  at {time:.10g}: {source} -> {target}" for time, source, target in jumps[:_SHOWN])
    if len(jumps) > _SHOWN:
        yield f"  and {len(jumps) - _SHOWN} more, which --json lists"
    if end.sensitivity is not None:
        yield "sensitivity (a row for each variable at the end, a column for each at the start)"
        yield from ("".join(f"{value:16.8g}" for value in row) for row in end.sensitivity)
