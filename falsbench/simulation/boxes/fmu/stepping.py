"""The steps of a Co-Simulation, in a compiled loop that calls the FMU's C functions by their addresses.

It calls with the arguments of FMI 3. Those of FMI 2 are the first of them, and C ignores the others.
"""

import ctypes
import math
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from fmpy.fmi2 import fmi2LastSuccessfulTime, fmi2Terminated

from falsbench.compilation.compiler import Compiler
from falsbench.compilation.functions import call_address
from falsbench.model.shapes import SAME_INSTANT
from falsbench.simulation.boxes.fmu.instance import DISCARD, FmuInstance
from falsbench.simulation.boxes.fmu.messages import Reply, Request

# After a jump of an input comes a step of this share of the usual one, so that feed-through shows at once.
_BRIEF = 1e-4
_WARNING = 1  # a status beyond it ends a simulation
_FMI2_TYPES = {"Real": "f8", "Integer": "i4", "Boolean": "i4"}
_FMI3_TYPES = {"Float32": "f4", "Float64": "f8", "Boolean": "u1"}
_FMI3_TYPES |= {
    f"{sign}Int{8 * size}": f"{kind}{size}" for sign, kind in (("", "i"), ("U", "u")) for size in (1, 2, 4, 8)
}

# One call that gets or sets all variables of a type. `values` has a row of `stride` bytes for each time.
_TRANSFER = np.dtype(
    (
        np.record,
        [(name, "i8") for name in ("function", "references", "variables", "values", "count", "stride")],
    )
)

# What a step of FMI 3 answers. Each Boolean has room to spare.
_ANSWER = np.dtype(
    (np.record, [("needs_event", "i8"), ("terminates", "i8"), ("is_early", "i8"), ("clock", "f8")])
)

_COMPILER = Compiler("the loop over an FMU's steps", Path(__file__), options={"nogil": True})


@_COMPILER.inlined
def _transfer(instance: int, transfers: np.ndarray, k: int) -> int:
    for each in transfers:
        row = each.values + k * each.stride
        status = call_address(each.function, (instance, each.references, each.variables, row, each.count))
        if status > _WARNING:
            return status
    return 0


def _loop(
    instance: int,
    do_step: int,
    clocks: np.ndarray,
    lengths: np.ndarray,
    setters: np.ndarray,
    getters: np.ndarray,
    answer: np.ndarray,
    pulse: np.ndarray,
) -> tuple[int, int]:
    """The number of times at which the outputs were read, and the last status."""
    at = np.int64(answer.ctypes.data)
    for k in range(len(clocks)):
        status = _transfer(instance, getters, k)
        if status:
            return k, status
        if k == len(lengths):
            break
        status = _transfer(instance, setters, k)
        if not status:
            answer[0].clock = math.nan
            arguments = (instance, clocks[k], lengths[k], np.int64(1), at, at + 8, at + 16, at + 24)
            status = call_address(do_step, arguments)
        if status > _WARNING or answer[0].terminates:
            return k + 1, status
        pulse[0] += 1
    return len(clocks), 0


class CoSimulation:
    """Times count from the FMU's start time, and `clocks` are the FMU's own."""

    def __init__(self) -> None:
        floats, transfers = np.zeros(0), np.zeros(0, _TRANSFER)
        self._loop = _COMPILER.entry_point(
            _loop, 0, 0, floats, floats, transfers, transfers, np.zeros(1, _ANSWER), np.zeros(2, np.int64)
        )

    def run(self, instance: FmuInstance, request: Request) -> Reply:
        times, rows = _communication_points(request)
        clocks, lengths = instance.start_time + times, np.diff(times)
        if not instance.description.coSimulation.canHandleVariableCommunicationStepSize:
            lengths[:] = request.step
        # Not even rounding may carry the last step past the stop time.
        ends = [instance.start_time + request.horizon, clocks[-1], *(clocks[-2:-1] + lengths[-1:])]
        instance.initialize(request, float(max(ends)))
        inputs = _Transfers(instance, "Set", request.inputs, len(times))
        for names, table in inputs.tables:
            table[...] = np.hstack([request.inputs[name][rows] for name in names])
        outputs, answer = _Transfers(instance, "Get", request.outputs, len(times)), np.zeros(1, _ANSWER)
        loop = partial(self._loop, _pointer(instance.fmu.component), _address(instance, "DoStep"))
        count, status = loop(clocks, lengths, inputs.calls, outputs.calls, answer, instance.pulse)
        is_stop, clock = _termination(instance, status, answer[0]) if count else (False, math.nan)
        if is_stop and status <= _WARNING and math.isnan(clock):
            clock = clocks[count]
        if is_stop and not math.isnan(clock):  # the state at termination is valid
            if clock < clocks[count] - SAME_INSTANT * abs(clocks[count]):
                times[count] = max(clock - instance.start_time, times[count - 1])
            last = outputs.from_row(count)
            count += loop(clocks[:1], lengths[:0], inputs.calls, last, answer, instance.pulse)[0]
        times, values = times[:count], outputs.by_variable(count)
        if is_stop:
            return Reply.of_stop(times, values)
        if status <= _WARNING:
            return Reply(times, values)
        how = "discard" if status == DISCARD else "with an error"
        return Reply(times, values, f"it answered {how} after time {times[-1] if count else 0:g}")


class _Transfers:
    """The calls that get or set some variables, and the arrays that they point to."""

    def __init__(self, instance: FmuInstance, verb: str, names: Iterable[str], count: int) -> None:
        self._instance, self._references, calls = instance, [], []
        self.tables: list[tuple[list[str], np.ndarray]] = []
        types = _FMI2_TYPES if instance.is_fmi2 else _FMI3_TYPES
        for type_name, own in instance.by_type(names).items():
            references = np.array(instance.references(own), np.uint32)
            values = np.zeros((count, size := instance.size(own)), types[type_name])
            self._references.append(references)
            self.tables.append((own, values))
            function = _address(instance, verb + type_name)
            calls.append(
                (function, references.ctypes.data, len(own), values.ctypes.data, size, values.strides[0])
            )
        self.calls = np.array(calls, _TRANSFER)

    def from_row(self, row: int) -> np.ndarray:
        calls = self.calls.copy()
        calls["values"] += row * calls["stride"]
        return calls

    def by_variable(self, count: int) -> dict[str, np.ndarray]:
        split = (self._instance.split(names, values[:count]) for names, values in self.tables)
        return {name: columns for each in split for name, columns in each.items()}


def _termination(instance: FmuInstance, status: int, answer: np.void) -> tuple[bool, float]:
    """Whether the last step asked to stop, and the FMU's time then, or NaN if it does not tell."""
    is_stop, clock = bool(answer["terminates"]) and status <= DISCARD, float(answer["clock"])
    if instance.is_fmi2 and status == DISCARD:
        with suppress(Exception):
            is_stop = instance.fmu.getBooleanStatus(fmi2Terminated)
            clock = instance.fmu.getRealStatus(fmi2LastSuccessfulTime)
    return is_stop, clock


def _address(instance: FmuInstance, function: str) -> int:
    name = ("fmi2" if instance.is_fmi2 else "fmi3") + function
    try:
        return _pointer(instance.fmu.dll[name])
    except AttributeError:
        raise NotImplementedError(f"it lacks the function {name}") from None


def _pointer(value: Any) -> int:
    return ctypes.cast(value, ctypes.c_void_p).value or 0


def _communication_points(request: Request) -> tuple[np.ndarray, np.ndarray]:
    """Rising times, and for each the row of the inputs that hold from then on."""
    times, rows = request.times.copy(), np.arange(len(request.times))
    jumps = np.flatnonzero(times[:-1] == times[1:])
    rows[jumps] += 1
    if len(jumps) and jumps[-1] == len(times) - 2:
        times, rows, jumps = times[:-1], rows[:-1], jumps[:-1]
    times[jumps + 1] += np.minimum(_BRIEF * request.step, (times[jumps + 2] - times[jumps]) / 2)
    return times, rows
