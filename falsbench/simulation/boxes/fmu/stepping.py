"""The steps of a Co-Simulation, in a compiled loop that calls the FMU's C functions by their addresses.

It calls with the arguments of FMI 3. Those of FMI 2 are the first of them, and C ignores the others.
"""

import ctypes
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from falsbench.compilation.compiler import Compiler
from falsbench.simulation.boxes.fmu.messages import Request

# After a jump of an input comes a step of this share of the usual one, so that feed-through shows at once.
_BRIEF = 1e-4
_WARNING, TERMINATED = 1, -1  # a status beyond the first ends a simulation
_FMI2_TYPES = {"Real": "f8", "Integer": "i4", "Boolean": "i4"}
_FMI3_TYPES = {"Float32": "f4", "Float64": "f8", "Boolean": "u1"}
_FMI3_TYPES |= {
    f"{sign}Int{8 * size}": f"{kind}{size}" for sign, kind in (("", "i"), ("U", "u")) for size in (1, 2, 4, 8)
}

# One call that gets or sets all variables of a type. `values` has a row of `stride` bytes for each time.
_TRANSFER = np.dtype(
    [(name, "i8") for name in ("function", "references", "variables", "values", "size", "stride")]
)

_COMPILER = Compiler("the loop over an FMU's steps", Path(__file__), options={"nogil": True})


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    """A C function that returns an int, with a tuple of integers and floats. A pointer is an integer."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return types.int32(address, arguments), generate


@_COMPILER.inlined
def _transfer(instance: int, transfers: np.ndarray, k: int) -> int:
    for each in transfers:
        row = each.values + k * each.stride
        status: int = _call(each.function, (instance, each.references, each.variables, row, each.size))
        if status > _WARNING:
            return status
    return 0


def _loop(
    instance: int,
    do_step: int,
    times: np.ndarray,
    setters: np.ndarray,
    getters: np.ndarray,
    flags: np.ndarray,
    pulse: np.ndarray,
) -> tuple[int, int]:
    """The number of times at which the outputs were read, and the status that ended it early, or 0.

    A step of FMI 3 puts four answers in `flags`, of which the second asks to terminate.
    """
    at = np.int64(flags.ctypes.data)
    for k in range(len(times)):
        status = _transfer(instance, getters, k)
        if status:
            return k, status
        if k == len(times) - 1:
            break
        if flags[1]:
            return k + 1, TERMINATED
        status = _transfer(instance, setters, k)
        if not status:
            length = times[k + 1] - times[k]
            status = _call(do_step, (instance, times[k], length, np.int64(1), at, at + 8, at + 16, at + 24))
        if status > _WARNING:
            return k + 1, TERMINATED if flags[1] else status
        pulse[0] += 1
    return len(times), 0


class Stepper:
    def __init__(self, variables: Mapping[str, Any], is_fmi2: bool, pulse: np.ndarray) -> None:
        self._variables, self._pulse = variables, pulse
        self._prefix, self._types = ("fmi2", _FMI2_TYPES) if is_fmi2 else ("fmi3", _FMI3_TYPES)
        self._enumeration = "Integer" if is_fmi2 else "Int64"
        self._loop = _COMPILER.entry_point(
            _loop, 0, 0, np.zeros(0), *[np.zeros(0, _TRANSFER)] * 2, pulse, pulse
        )

    def run(
        self, fmu: Any, request: Request, start: Callable[[], None]
    ) -> tuple[np.ndarray, dict[str, np.ndarray], int]:
        """The times, the outputs and the status. `start` ends initialization, once inputs are set."""
        times, rows = _communication_points(request)
        inputs = {name: table[rows] for name, table in request.inputs.items()}
        setters, kept = self._transfers(fmu, "Set", inputs, len(times))
        for variables, (references, values) in kept.items():
            values[...] = np.hstack([inputs[name] for name in variables])
            getattr(fmu, f"set{self._type(variables[0])}")(references.tolist(), values[0].tolist())
        start()
        getters, read = self._transfers(fmu, "Get", request.outputs, len(times))
        instance = _pointer(fmu.component)
        count, status = self._loop(
            instance,
            self._address(fmu, "DoStep"),
            times,
            setters,
            getters,
            np.zeros(4, np.int64),
            self._pulse,
        )
        outputs: dict[str, np.ndarray] = {}
        for variables, (_, values) in read.items():
            ends = np.cumsum([self._size(name) for name in variables])
            outputs |= dict(zip(variables, np.split(values[:count], ends[:-1], axis=1), strict=True))
        return times[:count], outputs, status

    def _transfers(
        self, fmu: Any, verb: str, names: Iterable[str], count: int
    ) -> tuple[np.ndarray, dict[tuple[str, ...], tuple[np.ndarray, np.ndarray]]]:
        """Also the arrays that they point to, by their variables: the value references and the values."""
        by_type: dict[str, list[str]] = {}
        for name in names:
            by_type.setdefault(self._type(name), []).append(name)
        transfers, arrays = [], {}
        for type_name, own in by_type.items():
            references = np.array([self._variables[name].valueReference for name in own], np.uint32)
            values = np.zeros((count, sum(map(self._size, own))), self._types[type_name])
            arrays[tuple(own)] = references, values
            function = self._address(fmu, verb + type_name)
            transfers.append(
                (
                    function,
                    references.ctypes.data,
                    len(own),
                    values.ctypes.data,
                    values.shape[1],
                    values.strides[0],
                )
            )
        return np.array(transfers, _TRANSFER), arrays

    def _type(self, name: str) -> str:
        type_name: str = self._variables[name].type
        return self._enumeration if type_name == "Enumeration" else type_name

    def _size(self, name: str) -> int:
        return math.prod(self._variables[name].shape or ())

    def _address(self, fmu: Any, function: str) -> int:
        return _pointer(getattr(fmu.dll, self._prefix + function))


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
