"""The program that runs an FMU's code. It takes a folder and a kind, and reads and writes pickles."""

import math
import os
import pickle
import shutil
import signal
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

import numpy as np
from fmpy import instantiate_fmu, read_model_description, simulate_fmu, simulation
from fmpy.simulation import apply_start_values, settable_in_initialization_mode, settable_in_instantiated

from falsbench.simulation.boxes.fmu.messages import PULSE, Reply, Request

_TOLERANCE = 1e-7  # relative, of the solver for Model Exchange
_LEAST_PROGRESS = 1e-3  # of a step: events that pile up within less do not count as getting further
_ROUNDING = 1e-12  # of times, as a share of the whole
_DISCARD = 2


class Instance:
    def __init__(self, folder: Path, kind: str) -> None:
        self.pulse = np.asarray(np.memmap(folder / PULSE, np.int64, "r+"))
        self._folder, self._is_used = str(folder / "fmu"), False
        self.description = read_model_description(self._folder, validate=False)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        self.is_fmi2 = self.description.fmiVersion.startswith("2")
        self._simulate = self._co_simulate if kind == "cs" else self._integrate
        if kind == "cs":
            from falsbench.simulation.boxes.fmu.stepping import Stepper  # Model Exchange needs no numba

            self._stepper = Stepper(self.variables, self.is_fmi2, self.pulse)
        fmi_type = "CoSimulation" if kind == "cs" else "ModelExchange"
        self.fmu = instantiate_fmu(self._folder, self.description, fmi_type, require_functions=False)

    def simulate(self, request: Request) -> Reply:
        self.pulse[0] += 1
        try:
            if self._is_used:
                self.fmu.reset()
        except Exception:
            return Reply(np.zeros(0), {}, is_spent=True)
        self._is_used = True
        try:
            return self._simulate(request)
        except Exception as error:
            return Reply(np.zeros(0), {}, f"{error!s:.300}")

    def _start_values(self, request: Request) -> dict[str, Any]:
        return {
            name: own if self.variables[name].shape else own[0] for name, own in request.parameters.items()
        }

    def _co_simulate(self, request: Request) -> Reply:
        fmu, left = self.fmu, self._start_values(request)
        if self.is_fmi2:
            fmu.setupExperiment(startTime=0.0)
        left = left and apply_start_values(fmu, self.description, left, settable_in_instantiated)
        fmu.enterInitializationMode()
        left = left and apply_start_values(fmu, self.description, left, settable_in_initialization_mode)
        if left:
            raise ValueError(f"these parameters cannot be set: {', '.join(left)}")
        times, outputs, status = self._stepper.run(fmu, request, fmu.exitInitializationMode)
        if not status:
            return Reply(times, outputs)
        when = f"after time {times[-1] if len(times) else 0:g}"
        if status < 0 or (status == _DISCARD and self._has_terminated()):
            return Reply(times, outputs, f"it asked to stop {when}", is_stop=True)
        return Reply(
            times, outputs, f"it answered {'discard' if status == _DISCARD else 'with an error'} {when}"
        )

    def _has_terminated(self) -> bool:
        from fmpy.fmi2 import fmi2Terminated

        with suppress(Exception):
            return self.is_fmi2 and bool(self.fmu.getBooleanStatus(fmi2Terminated))
        return False

    def _integrate(self, request: Request) -> Reply:
        end, recorders = float(request.times[-1]), list[Any]()
        simulation.Input = lambda *_: _Inputs(self, request)  # this process has no other use for FMPy

        def step_finished(time: float, recorder: Any) -> bool:
            self.pulse[0], recorders[:] = int(time / (_LEAST_PROGRESS * request.step)), [recorder]
            return True

        error = ""
        try:
            result = simulate_fmu(
                self._folder,
                model_description=self.description,
                fmu_instance=self.fmu,
                stop_time=end,
                output_interval=request.step,
                start_values=self._start_values(request),
                output=request.outputs,
                step_finished=step_finished,
                set_stop_time=False,
                **_solver(request.step),
            )
        except Exception as failure:
            if not recorders:
                raise
            result, error = recorders[0].result(), f"{failure!s:.300}"
        times = np.array(result["time"])
        outputs = {name: np.array(result[name]).reshape(len(times), -1) for name in request.outputs}
        if not error and not np.isclose(times[-1], end):
            return Reply(times, outputs, f"it asked to stop after time {times[-1]:g}", is_stop=True)
        return Reply(times if error else np.where(times == times[-1], end, times), outputs, error)


class _Inputs:
    """Stands in for FMPy's class of this job, which cannot set arrays beside scalars."""

    def __init__(self, instance: Instance, request: Request) -> None:
        self._times, self._jumps = request.times, request.times[1:][np.diff(request.times) == 0]
        self._setters = []
        for name, table in request.inputs.items():
            variable = instance.variables[name]
            kind = (
                ("Integer" if instance.is_fmi2 else "Int64")
                if variable.type == "Enumeration"
                else variable.type
            )
            is_real = kind in ("Real", "Float32", "Float64")
            set_values = partial(getattr(instance.fmu, f"set{kind}"), [variable.valueReference])
            is_continuous = is_real and variable.variability in (None, "continuous")
            self._setters.append((set_values, table if is_real else table.astype(int), is_continuous))

    def apply(
        self, time: float, continuous: bool = True, discrete: bool = True, after_event: bool = False
    ) -> None:
        """At the time of a jump, the old values hold until its event."""
        times = self._times
        look = time + _ROUNDING * times[-1] * (1 if after_event else -1)
        before = max(int(times.searchsorted(look, "right")) - 1, 0)
        after = min(before + 1, len(times) - 1)
        share = min(max((time - times[before]) / (times[after] - times[before] or 1.0), 0.0), 1.0)
        for set_values, table, is_continuous in self._setters:
            if is_continuous and continuous:
                set_values((table[before] + share * (table[after] - table[before])).tolist())
            elif not is_continuous and discrete and (after_event or time == 0):
                set_values(table[before].tolist())

    def nextEvent(self, time: float) -> float:
        later = self._jumps[self._jumps > time + _ROUNDING * self._times[-1]]
        return float(later[0]) if len(later) else math.inf


def _solver(step: float) -> dict[str, Any]:
    """FMPy has CVode for three platforms only. Elsewhere it takes Euler steps."""
    try:
        import fmpy.sundials  # noqa: F401
    except OSError:
        return {"solver": "Euler", "step_size": step}
    return {"solver": "CVode", "relative_tolerance": _TOLERANCE}


def _listen(pipe: IO[bytes], requests: SimpleQueue[Request], folder: Path) -> None:
    """The pipe ends when the search does, even by a kill. Then nobody else would clean up."""
    with suppress(Exception):
        while True:
            requests.put(pickle.load(pipe))
    os.chdir(folder.parent)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def main(folder: Path, kind: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The FMU may read and print what it likes, but not on the pipes.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for descriptor in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    requests: SimpleQueue[Request] = SimpleQueue()
    listener = threading.Thread(target=_listen, args=(incoming, requests, folder))
    listener.start()

    def send(answer: object) -> None:
        with suppress(OSError):
            outgoing.write(pickle.dumps(answer))
            outgoing.flush()

    try:
        instance = Instance(folder, kind)
    except Exception as error:
        send(f"{error!s:.300}" or repr(error))
        return
    send("")
    while True:
        send(instance.simulate(requests.get()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
