"""Whether an FMU takes the values, and the times, that a model file asks of it."""

import math
from collections.abc import Mapping

import numpy as np

from falsbench.errors import InputError
from falsbench.formulas.numeric import Array
from falsbench.model.boxes import FmuBox
from falsbench.model.inputs import Input
from falsbench.model.model import Model
from falsbench.readers.fmu.archive import Number

_DRAWS, _TIMES = 64, 501  # of the constants and of the time, at which a formula is tried
_ROUNDING = 1e-12


def check_values(model: Model, declared: Mapping[str, Number], file: str) -> None:
    assert isinstance(model.signal_box, FmuBox)
    taken = {name: _telling_values(signal) for name, signal in model.inputs.items()} | _of_formulas(model)
    for name in model.signal_box.changed:
        if name not in model.uncertain and name not in model.parameters:
            raise InputError(f"{file}: the parameter {name} must be a number or a range")
        taken[name] = np.array(model.uncertain.get(name) or [model.parameters[name]])
    for name, own in taken.items():
        (least, most), values, low, high = declared[name].range, declared[name].values, own.min(), own.max()
        slack = _ROUNDING * np.abs(own).max() * (name in model.formula_inputs)
        if low < least - slack or high > most + slack:
            raise InputError(
                f"{file}: {name}: [{low:g}, {high:g}] is not within its limits, [{least:g}, {most:g}]"
            )
        if values is None:
            continue
        signal = model.inputs.get(name)
        if len(strange := own[~np.isin(own, values) if values else own != np.rint(own)]):
            listed = ", ".join(f"{value:g}" for value in values) or "whole numbers"
            is_range = name not in model.formula_inputs and not (signal and signal.values)
            cause = f"so [{low:g}, {high:g}] is no range for it" if is_range else f"and not {strange[0]:g}"
            raise InputError(f"{file}: {name}: it takes only {listed}, {cause}")
        if signal and signal.shape != "step":
            raise InputError(
                f"{file}: {name}: an input of type {declared[name].type} must have the shape step"
            )
        if signal and signal.base:
            raise InputError(f"{file}: {name}: an input of type {declared[name].type} takes no 'around'")


def _telling_values(signal: Input) -> Array:
    return np.array(signal.extent if signal.base else signal.values or signal.range)


def _of_formulas(model: Model) -> dict[str, Array]:
    """Their values at some times, for some extreme constants and some others."""
    if not model.formula_inputs:
        return {}
    low, high = np.reshape([model.uncertain[name] for name in model.variables], (-1, 2)).T
    shares = np.random.default_rng(0).random((_DRAWS, len(low)))
    shares[::2] = np.rint(shares[::2])
    times = np.linspace(0, model.horizon or 0.0, _TIMES)
    table = np.vstack([model.timed.at(times, (1 - own) * low + own * high) for own in shares])
    columns = zip(model.formula_inputs, table.T, strict=True)
    return {name: own[np.isfinite(own)] for name, own in columns if np.isfinite(own).any()}


def check_fixed_step(model: Model, box: FmuBox, file: str) -> None:
    """Between communication points a jump would come late, or be lost."""
    for name, signal in model.inputs.items() if box.has_fixed_step else ():
        steps, has_steps = signal.every / box.step, signal.count > 1 or signal.is_endless
        if (
            signal.shape == "step"
            and has_steps
            and not (signal.min_gap or signal.any_pieces)
            and not math.isclose(steps, round(steps))
        ):
            raise InputError(
                f"{file}: it takes only steps of one length, {box.step:g}, and the pieces of {name} last"
                f" {signal.every:g}; make that a multiple with model.step= or model.inputs.{name}.every="
            )
