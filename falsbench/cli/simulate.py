"""The command `simulate`: one trajectory, as text or as JSON."""

import json
import math
from argparse import Namespace
from collections.abc import Iterable, Iterator
from typing import Any

from falsbench.cli.terminal import say
from falsbench.cli.wording import ENDINGS, SHOWN
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.simulation.api import Simulation, simulate
from falsbench.simulation.simulator import simulator_for
from falsbench.simulation.strictness import rests_on_strict_border
from falsbench.simulation.trajectory import Status


def show_simulation(
    model: Model, state: dict[str, float], inputs: dict[str, list[float]], args: Namespace
) -> None:
    end = simulate(model, state, args.time, args.mode, inputs, args.sensitivity, trace=bool(args.plot))
    if args.plot:
        from falsbench.report import plot_trajectory

        plot_trajectory(model, end, args.plot)
    start = model.system.state(state, args.mode, inputs)
    used, visit = model.system.describe(start).get("inputs"), _visit_to_unsafe(model, start, args.time)
    if args.json:
        say(json.dumps({**_as_json(model, end, used), "unsafe": visit}))
    else:
        say("\n".join(_as_text(model, end, used, visit)))


def _visit_to_unsafe(model: Model, start: State, duration: float) -> dict[str, Any] | None:
    """The time, mode and state just inside Unsafe, where the trajectory first gets there."""
    if not model.unsafe:
        return None
    run = simulator_for(model).run(start, duration, stop_at_unsafe=True)
    if run.status is not Status.UNSAFE:
        return None
    there = model.system.describe(run.end)
    visit = {"time": math.copysign(run.time, duration) + 0.0, "mode": there["mode"], "state": there["state"]}
    if duration >= 0 and rests_on_strict_border(simulator_for(model), start, run.time):
        visit["on_strict_border"] = True
    return visit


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


def _as_text(
    model: Model, end: Simulation, inputs: dict[str, list[float]] | None, visit: dict[str, Any] | None
) -> Iterator[str]:
    yield f"status  {end.status}: {ENDINGS[end.status]}"
    yield f"time    {end.time:.10g}"
    yield f"mode    {end.mode}"
    yield "state   " + ", ".join(f"{n}={x:.10g}" for n, x in zip(model.variables, end.state, strict=True))
    if inputs:
        yield "inputs  " + ", ".join(f"{name}={values}" for name, values in inputs.items())
    if visit:
        yield f"unsafe  passed through Unsafe, at time {visit['time']:.10g} in mode {visit['mode']}"
        if "on_strict_border" in visit:
            yield "        but only as a strict comparison held on its border, which SpaceEx does not allow"
    elif model.unsafe:
        yield "unsafe  not reached"
    jumps = end.jumps
    yield f"jumps   {len(jumps)}"
    yield from (f"  at {time:.10g}: {source} -> {target}" for time, source, target in jumps[:SHOWN])
    if len(jumps) > SHOWN:
        yield f"  and {len(jumps) - SHOWN} more, which --json lists"
    if end.sensitivity is not None:
        yield "sensitivity (a row for each variable at the end, a column for each at the start)"
        yield from ("".join(f"{value:16.8g}" for value in row) for row in end.sensitivity)
