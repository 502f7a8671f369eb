"""Between the values that a user gives by name, and the vector of all coordinates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.formulas.numeric import Array
from falsbench.model.inputs import Input

Values = Sequence[float] | Mapping[str, float] | Array
Inputs = Mapping[str, float | Sequence[float]]
_ORDERED = (np.ndarray, list, tuple)


class Vectors:
    def __init__(
        self,
        coordinates: Sequence[str],
        variables: Sequence[str],
        inputs: Mapping[str, Input],
        has_clock: bool,
    ) -> None:
        self._coordinates, self._variables, self._inputs = coordinates, variables, inputs
        self._has_clock = has_clock

    def read(self, values: Values, inputs: Inputs | None) -> Array:
        """The vector at time 0. An input left out stays at the middle of its range."""
        x = self._variable_values(values)
        if inputs or len(x) < len(self._coordinates):
            x = np.concatenate((x, self._hidden_values(inputs) if inputs else self._usual_hidden_values))
        return x

    def describe(self, x: Array) -> dict[str, Any]:
        """`state`, and `inputs` if the model has any."""
        value = dict(zip(self._coordinates, x.tolist(), strict=True))
        described = {"state": {name: value[name] for name in self._variables}}
        inputs = {
            name: [value[each] for each in signal.coordinates(name)] for name, signal in self._inputs.items()
        }
        return {**described, "inputs": inputs} if inputs else described

    def _variable_values(self, values: Values) -> Array:
        variables = self._variables
        if not isinstance(values, _ORDERED) and isinstance(values, Mapping):  # the second test is slow
            if extra := [name for name in values if name not in variables]:
                raise InputError(f"state: {unknown('variable', extra[0], variables)}")
            if missing := [name for name in variables if name not in values]:
                raise InputError(f"state: no value for {', '.join(missing)}")
            values = [values[name] for name in variables]
        try:
            x = np.array(values, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"state: not a list of numbers ({error})") from None
        if x.shape != (len(variables),) or not all(map(math.isfinite, x.tolist())):
            raise InputError(f"state: expected one finite number for each of {', '.join(variables)}")
        return x

    @cached_property
    def _usual_hidden_values(self) -> Array:
        return self._hidden_values({})

    def _hidden_values(self, inputs: Inputs) -> Array:
        return np.concatenate([*self._input_values(inputs), [0.0] if self._has_clock else []])

    def _input_values(self, given: Inputs) -> Iterator[Array]:
        if extra := [name for name in given if name not in self._inputs]:
            raise InputError(unknown("input", extra[0], self._inputs))
        for name, signal in self._inputs.items():
            low, high = signal.range
            try:
                values = np.array(given.get(name, (low + high) / 2), dtype=float, ndmin=1)
            except (TypeError, ValueError) as error:
                raise InputError(f"input {name}: not a list of numbers ({error})") from None
            if values.shape not in ((1,), (signal.count,)) or not np.all((low <= values) & (values <= high)):
                raise InputError(f"input {name}: expected 1 or {signal.count} values in [{low:g}, {high:g}]")
            yield np.broadcast_to(values, signal.count)
