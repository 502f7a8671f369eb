"""Between the values that a user gives by name, and the vector of all coordinates."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, TypeGuard

import numpy as np

from falsbench.errors import InputError, unknown
from falsbench.formulas.numeric import Array
from falsbench.model.inputs import Course, Input
from falsbench.model.memory import NO_MEMORY
from falsbench.model.shapes import SAME_INSTANT, SHAPES

Values = Sequence[float] | Mapping[str, float] | Array
Inputs = Mapping[str, float | Sequence[float]]
_ORDERED = (np.ndarray, list, tuple)


class Vectors:
    """A vector has the variables, the hidden ones, the inputs' values, their waits, and a hidden time.

    It may go on with a tail: the further values of the endless inputs, one of each in turn.
    """

    def __init__(
        self,
        variables: Sequence[str],
        inputs: Mapping[str, Input],
        has_clock: bool,
        memory: Mapping[str, float] = NO_MEMORY.starts,
    ) -> None:
        """`memory` has the start of each hidden variable."""
        self._memory = list(memory.values())
        self._variables, self._inputs, self._has_clock = variables, inputs, has_clock
        self._endless = [name for name, signal in inputs.items() if signal.is_endless]
        counts = [signal.count for signal in inputs.values()]
        counts += [len(signal.waits(name)) for name, signal in inputs.items()]
        ends = list(accumulate(counts, initial=len(variables) + len(memory)))
        places = [np.arange(first, end) for first, end in pairwise(ends)]
        self._value_places = dict(zip(inputs, places, strict=False))
        self._wait_places = dict(zip(inputs, places[len(inputs) :], strict=True))
        self._size = ends[-1] + has_clock

    def read(self, values: Values, inputs: Inputs | None = None, times: Inputs | None = None) -> Array:
        """The vector at time 0. An input left out stays at the middle of its range."""
        x = self._variable_values(values)
        if inputs or times:
            return np.concatenate((x, self._hidden_values(inputs or {}, times or {})))
        return np.concatenate((x, self._usual_hidden_values)) if len(x) < self._size else x

    def describe(self, x: Array, duration: float | None = None) -> dict[str, Any]:
        """`state`, and `inputs` and `input_times` if the model has any. Endless ones end with `duration`."""
        inputs, times = {}, {}
        for (name, signal), course in zip(self._inputs.items(), self.courses(x), strict=True):
            used = signal.count_until(duration) if signal.is_endless and duration is not None else None
            steps, values = course.until_the_last_step()
            inputs[name] = values[:used].tolist()
            if signal.min_gap:
                times[name] = steps.tolist()
        state = dict(zip(self._variables, x.tolist(), strict=False))
        return {"state": state} | {
            key: own for key, own in (("inputs", inputs), ("input_times", times)) if own
        }

    def courses(self, x: Array) -> list[Course]:
        """Of the inputs, in their order."""
        courses = []
        for name, signal in self._inputs.items():
            places, times, time_places = self._value_places[name], signal.times, None
            if signal.is_endless:
                tail = np.arange(self._size + self._endless.index(name), len(x), len(self._endless))
                places = np.append(places, tail)
                times = np.arange(len(places), dtype=np.float64) * signal.every
            elif signal.min_gap:
                waits = self._wait_places[name]
                times, time_places = np.append(0.0, signal.times_after(x[waits])), waits[x[waits].argsort()]
            courses.append(Course(SHAPES[signal.shape], times, x[places], places, time_places))
        return courses

    def tail_box(self, duration: float) -> Array:
        """The lower and the upper ends of a tail that lasts so long."""
        signals = [self._inputs[name] for name in self._endless]
        count = max((signal.count_until(duration) - signal.count for signal in signals), default=0)
        return np.tile(np.reshape([signal.range for signal in signals], (-1, 2)).T, count)

    def has_fitting_tail(self, x: Array) -> bool:
        low, high = np.reshape([self._inputs[name].range for name in self._endless], (-1, 2)).T
        tail = x[self._size :]
        is_inside = (np.resize(low, len(tail)) <= tail) & (tail <= np.resize(high, len(tail)))
        return bool(self._endless) and bool(is_inside.all())

    def _variable_values(self, values: Values) -> Array:
        variables = self._variables
        if is_by_name(values):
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
        return self._hidden_values({}, {})

    def _hidden_values(self, inputs: Inputs, times: Inputs) -> Array:
        if extra := [name for name in inputs if name not in self._inputs]:
            raise InputError(unknown("input", extra[0], self._inputs))
        timed = {name: signal for name, signal in self._inputs.items() if signal.min_gap}
        if extra := [name for name in times if name not in timed]:
            raise InputError(f"input_times: {unknown('input with a min_gap', extra[0], timed)}")
        values = {
            name: _values(name, signal, inputs.get(name), times.get(name))
            for name, signal in self._inputs.items()
        }
        heads = [values[name][: signal.count] for name, signal in self._inputs.items()]
        waits = [_waits(name, signal, times.get(name)) for name, signal in timed.items()]
        longest = max((len(values[name]) - self._inputs[name].count for name in self._endless), default=0)
        tails = [
            np.pad(values[name], (0, longest), "edge")[self._inputs[name].count :][:longest]
            for name in self._endless
        ]
        return np.concatenate([self._memory, *heads, *waits, [0.0] * self._has_clock, np.ravel(tails, "F")])


def _numbers(what: str, given: float | Sequence[float]) -> Array:
    try:
        return np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: not a list of numbers ({error})") from None


def _values(
    name: str, signal: Input, given: float | Sequence[float] | None, times: float | Sequence[float] | None
) -> Array:
    low, high = signal.range
    values = _numbers(f"input {name}", (low + high) / 2 if given is None else given)
    wanted = signal.count if times is None else np.size(times)
    fits = len(values) > 0 if signal.is_endless else len(values) in (1, wanted)
    if not (fits and values.ndim == 1 and ((low <= values) & (values <= high)).all()):
        count = "one or more" if signal.is_endless else f"1 or {wanted}"
        hint = ", or the times of its steps as well" * bool(signal.min_gap and times is None)
        raise InputError(f"input {name}: expected {count} values in [{low:g}, {high:g}]{hint}")
    return values if len(values) >= signal.count else np.pad(values, (0, signal.count - len(values)), "edge")


def _waits(name: str, signal: Input, given: float | Sequence[float] | None) -> Array:
    times = signal.times if given is None else _numbers(f"input_times: {name}", given)
    if times.ndim != 1 or not 1 <= len(times) <= signal.count or times[0] != 0:
        raise InputError(f"input_times: {name}: expected up to {signal.count} times, of which the first is 0")
    waits = times - signal.min_gap * np.arange(len(times))
    rounding = SAME_INSTANT * (signal.slack + signal.count * signal.min_gap)
    if not np.all(np.diff(waits) >= -rounding):
        raise InputError(f"input_times: {name}: the steps must be at least {signal.min_gap:g} apart")
    # The longest wait puts a step past the horizon, or the first one on it.
    waits = np.pad(waits, (0, signal.count - len(waits)), constant_values=signal.slack)
    return np.clip(waits[1:], 0.0, signal.slack)


def is_by_name(values: Values) -> TypeGuard[Mapping[str, float]]:
    return not isinstance(values, _ORDERED) and isinstance(values, Mapping)  # the second test is slow
