"""The inputs of a scenario, as Simulink's root inports load them.

An inport joins its rows by lines unless it is told to hold them. A jump has two rows, a moment apart, so both
settings give the same signal, and the times rise strictly, as a spreadsheet's must.
"""

import csv
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.model import Model
from falsbench.problem.any_pieces import on_pieces_of
from falsbench.problem.scenario import Scenario

_MOMENT = 1e-9  # of the duration
_STRAY = 1e-5  # of a curve's height: how far it may be from the line between two rows
_FIRST_ROWS, _MOST_ROWS = 1009, 1_000_000  # of a curve; a prime, so that no round period is missed
_LONGEST_NAME = 63  # in MATLAB


class _Inport(NamedTuple):
    at: Callable[[Array], Array]
    corners: Array  # the times at which it may jump or bend
    is_curved: bool


def write_inports(model: Model, scenario: Scenario, table_file: Path, mat_file: Path) -> None:
    """The MAT file has the same rows twice: as `t` and `u`, and as `inputs`, a structure with time."""
    from scipy.io import savemat

    inports = _inports(model, scenario)
    times = _times(list(inports.values()), scenario.duration)
    columns = np.column_stack([each.at(times) for each in inports.values()])
    signals = np.zeros((1, len(inports)), [(key, object) for key in ("values", "dimensions", "label")])
    signals[0] = [(column[:, None], 1.0, name) for name, column in zip(inports, columns.T, strict=True)]
    content = {
        "t": times[:, None],
        "u": columns,
        "inputs": {"time": times[:, None], "signals": signals},
        "state": dict(zip(_matlab_names(list(scenario.state)), scenario.state.values(), strict=True)),
    }
    try:
        table_file.parent.mkdir(parents=True, exist_ok=True)
        with table_file.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([["time", *inports], *np.column_stack([times, columns]).tolist()])
        with mat_file.open("wb") as binary:
            savemat(binary, content, long_field_names=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write the signals: {error.strerror}") from None


def _inports(model: Model, scenario: Scenario) -> dict[str, _Inport]:
    """As the model sees them: with their recordings added, and with those that formulas give."""
    model = on_pieces_of(model, scenario)
    start = scenario.start(model.system)
    signals, courses = model.signals(start), model.system.vectors.courses(start.x)
    inports = {
        name: _Inport(
            signals[name], np.append(course.times, own.base.times if own.base else []), own.degree > 1
        )
        for (name, own), course in zip(model.inputs.items(), courses, strict=True)
    }
    return inports | {name: _Inport(signals[name], np.zeros(0), True) for name in model.formula_inputs}


def _times(inports: Sequence[_Inport], duration: float) -> Array:
    moment = _MOMENT * duration
    corners = np.concatenate([[0.0], *(each.corners for each in inports)]).clip(0.0, duration)
    even = np.linspace(0.0, duration, _FIRST_ROWS + 1 if any(each.is_curved for each in inports) else 2)
    times = np.unique(np.append(corners, even))
    times = times[np.append(np.diff(times) > 2 * moment, True)]
    for each in inports:
        after, before, earlier = (each.at(times[1:] - k * moment) for k in range(3))
        jumps = np.abs(after - 2 * before + earlier) > _MOMENT * np.ptp(each.at(times))
        times = np.union1d(times, times[1:][jumps & (np.diff(times) > 2 * moment)] - moment)
    for each in inports:
        times = _refined(each, times, moment) if each.is_curved else times
    return times


def _refined(inport: _Inport, times: Array, moment: float) -> Array:
    while len(times) < _MOST_ROWS:
        values, middles = inport.at(times), (times[1:] + times[:-1]) / 2
        strays = np.abs(inport.at(middles) - (values[1:] + values[:-1]) / 2) > _STRAY * np.ptp(values)
        if not len(more := middles[strays & (np.diff(times) > 2 * moment)]):
            break
        times = np.union1d(times, more)
    return times


def _matlab_names(names: Sequence[str]) -> list[str]:
    """Letters of ASCII, digits and underscores, after a letter."""
    valid: list[str] = []
    for name in names:
        word = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:_LONGEST_NAME]
        valid.append(f"{word[: _LONGEST_NAME - 8]}_{len(valid) + 1}" if word in valid else word)
    return valid
