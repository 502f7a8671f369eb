"""The global phase's simulations: they grow the paper's set P and its relation."""

import numpy as np

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Segment
from falsbench.model.system import State
from falsbench.problem.trajectory import Status, Trajectory
from falsbench.search.segments.graph import Arc, SegmentGraph

_PATIENCE = 10  # simulations dropped in a row that show their length to be too long for the model


class Direction:
    """Simulations of one length, forward or backward, and the states from which none has gone on yet."""

    def __init__(self, simulator: Meter, length: float) -> None:
        self.tips: list[State] = []
        self._simulator, self._length, self._dropped = simulator, length, 0

    def simulate(self, state: State, length: float | None = None) -> Trajectory | None:
        """None if the direction is not in use, or if the trajectory fails or leaves the state space."""
        if not (length := length or self._length):
            return None
        run = self._simulator.run(state, length, stop_at_unsafe=length > 0)
        if run.status in (Status.DONE, Status.UNSAFE):
            self._dropped = 0
            if run.status is Status.DONE:
                self.tips.append(run.end)
            return run
        # One that could not even start says nothing about the length.
        self._dropped += run.time > 0
        if self._dropped == _PATIENCE:
            self._length, self._dropped = self._length / 2, 0
        return None

    def take_tips(self, count: int, rng: np.random.Generator) -> list[State]:
        return [self.tips.pop(rng.integers(len(self.tips))) for _ in range(min(count, len(self.tips)))]


class Exploration:
    def __init__(self, simulator: Meter, graph: SegmentGraph, forward: float, backward: float) -> None:
        self.forward = Direction(simulator, forward)
        self.backward = Direction(simulator, -backward if simulator.reversible else 0.0)
        self._graph, self._sketch = graph, simulator.sketch

    def add_arc(self, arc: Arc) -> None:
        self._graph.arcs.append(arc)
        if self._sketch is not None:
            self._sketch.segments.append(Segment(arc.start, arc.duration))

    def add_state(self, state: State, forward: float | None = None) -> None:
        """Simulate both ways from a new state, and keep the extremities."""
        self._add_through(state, self.backward.simulate(state), self.forward.simulate(state, forward))

    def simulate_forward(self, state: State) -> None:
        self._add_through(state, None, self.forward.simulate(state))

    def simulate_backward(self, state: State) -> None:
        self._add_through(state, self.backward.simulate(state), None)

    def _add_through(self, state: State, before: Trajectory | None, after: Trajectory | None) -> None:
        if before or after:
            duration = sum(run.time for run in (before, after) if run)
            self.add_arc(Arc(before.end if before else state, duration, after.end if after else state))
