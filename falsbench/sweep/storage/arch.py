"""Records as the CSV file that ARCH-COMP's validator reads: a row for each trial."""

import csv
from collections.abc import Callable, Sequence
from typing import Any, TextIO

import numpy as np

from falsbench.errors import InputError
from falsbench.model.model import Model
from falsbench.sweep.storage.record import Record, simulation_count

_SAMPLED = 0.01  # the competition's models join the rows of an input by lines, so steps need close rows
_PROPERTIES = {"NN": "(NN 0.005 0.03)", "NNb": "(NN 0.005 0.04)", "SC": "SCa"}  # where its name is not ours
_COLUMNS = (
    *("system", "property", "instance", "simulations", "falsified", "robustness", "input"),
    *("stop time", "total time"),
)


def write_arch(records: Sequence[Record], model_of: Callable[[Record], Model], file: TextIO) -> None:
    if without := [record for record in records if not record.get("requirement")]:
        raise InputError(f"--format arch: the runs on {without[0]['model']} have no requirement")
    if len(labels := {record["label"] for record in records}) > 1:
        raise InputError(
            f"--format arch: a file is for one method; pick one of {', '.join(sorted(labels))} with --label"
        )
    rows = [_row(record, model_of(record)) for record in records]
    writer = csv.DictWriter(file, _COLUMNS, lineterminator="\r\n")
    writer.writeheader()
    writer.writerows(rows)


def _row(record: Record, model: Model) -> dict[str, Any]:
    """A trial that found nothing has the input that came closest."""
    best = record["witness"] or record.get("closest") or {}
    stop = max(model.horizon or 0.0, best.get("duration", 0.0))
    has_own_inputs = bool((record["settings"].get("model") or {}).get("inputs"))
    return {
        "system": record["model"].upper(),
        "property": _PROPERTIES.get(record["requirement"], record["requirement"]),
        "instance": 1 if has_own_inputs else 2,
        "simulations": simulation_count(record),
        "falsified": "yes" if record["witness"] else "no",
        "robustness": best.get("robustness"),
        "input": _matrix(model, best, stop) if "inputs" in best else None,
        "stop time": f"{stop:g}",
        "total time": record["wall_time"],
    }


def _matrix(model: Model, start: dict[str, Any], stop: float) -> str:
    """As MATLAB writes one: each row is a time, and then the inputs in order."""
    times = np.arange(round(stop / _SAMPLED) + 1) * _SAMPLED
    columns = [signal(times) for signal in model.system.signals(model.system.start_of(start)).values()]
    rows = zip(times.tolist(), *(column.tolist() for column in columns), strict=True)
    return "[" + "; ".join(" ".join([f"{time:.10g}", *map(repr, rest)]) for time, *rest in rows) + "]"
