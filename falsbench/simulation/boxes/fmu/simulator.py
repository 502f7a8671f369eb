"""An FMU as a box of signals."""

from collections.abc import Mapping

import numpy as np

from falsbench.errors import InputError
from falsbench.model.boxes import FmuBox
from falsbench.model.model import Model
from falsbench.model.shapes import SAME_INSTANT
from falsbench.readers.fmu.reader import NO_BINARY
from falsbench.simulation.boxes.fmu.messages import Request
from falsbench.simulation.boxes.fmu.process import FmuProcess, Lost
from falsbench.simulation.boxes.signal_box import Inputs, Outputs, SignalBoxSimulator
from falsbench.simulation.trajectory import Status


class FmuSimulator(SignalBoxSimulator):
    def __init__(self, model: Model, step: float) -> None:
        super().__init__(model, step)
        assert isinstance(model.signal_box, FmuBox)
        if problem := next((note for note in model.notes if note.startswith(NO_BINARY)), None):
            raise InputError(f"{model.name}: {problem}")
        self._box, self._process = model.signal_box, FmuProcess(model.signal_box, model.name)
        self._outputs = [self._box.ports[name] for name in model.recorded]

    def afresh(self, step: float) -> "FmuSimulator":
        return FmuSimulator(self.model, step)

    def close(self) -> None:
        self._process.close()

    def ask(
        self, duration: float, inputs: Inputs, parameters: Mapping[str, float], deadline: float
    ) -> Outputs:
        times = self._communication_points(duration, inputs)
        request = Request(
            times,
            self._by_variable(dict(zip(self.model.inputs, inputs.at(times), strict=True)), len(times)),
            self._changed(parameters),
            list(dict.fromkeys(port.variable for port in self._outputs)),
            self.step,
        )
        try:
            reply = self._process.simulate(request, deadline)
        except Lost as loss:
            return Outputs.of_failure(loss.status, str(loss))
        status = Status.DONE if not reply.error else Status.STOPPED if reply.is_stop else Status.FAILED
        columns = (
            [reply.outputs[name][:, position] for name, position, _ in self._outputs]
            if len(reply.times)
            else []
        )
        held = [k for k, column in enumerate(columns) if column.dtype.kind != "f"]
        return Outputs(reply.times, columns, status, reply.error, held=held)

    def _communication_points(self, duration: float, inputs: Inputs) -> np.ndarray:
        """The multiples of the step; and if steps may vary, the end and each jump of an input."""
        times = self.multiples(duration)
        if times[-1] < duration * (1 - SAME_INSTANT):
            times = np.append(times, times[-1] + self.step if self._box.has_fixed_step else duration)
        return times if self._box.has_fixed_step else inputs.with_jumps(times)

    def _by_variable(self, columns: Mapping[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
        tables: dict[str, np.ndarray] = {}
        for name, column in columns.items():
            variable, position, size = self._box.ports[name]
            tables.setdefault(variable, np.zeros((count, size)))[:, position] = self.model.nearest_value(
                name, column
            )
        return tables

    def _changed(self, parameters: Mapping[str, float]) -> dict[str, list[float]]:
        """An array is set whole."""
        ports = self._box.ports
        changed = {ports[name].variable for name in self._box.changed}
        values = {
            name: np.array(value) for name, value in parameters.items() if ports[name].variable in changed
        }
        return {name: table[0].tolist() for name, table in self._by_variable(values, 1).items()}
