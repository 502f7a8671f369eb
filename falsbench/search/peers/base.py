"""What all peers share: their limits, and how they try a start."""

from dataclasses import dataclass, field
from typing import ClassVar

from falsbench.evaluation.meter import Meter
from falsbench.evaluation.tally import Segment
from falsbench.model.system import State
from falsbench.problem.problem import Problem
from falsbench.problem.property import Judged
from falsbench.search.settings import HORIZON, require_count, require_time_bound, time_bound


@dataclass(frozen=True)
class Peer:
    takes_requirements: ClassVar = True
    takes_goals: ClassVar = True
    T: float | str | None = HORIZON
    M: int = 20_000
    pieces: int = field(default=6, kw_only=True)

    def __post_init__(self) -> None:
        require_time_bound(self.T)
        require_count("method.M", self.M)
        require_count("method.pieces", self.pieces)

    def check(self, problem: Problem) -> None:
        time_bound(self.T, problem)


class NoStartsLeft(Exception):
    """The method has tried its M starts."""


class AttemptOver(Exception):
    """This attempt has found a way of failing, and a deeper violation would be of the same."""


def judge_start(simulator: Meter, start: State, length: float, trace: bool = False) -> Judged:
    judged = simulator.judge(start, length, trace=trace)
    sketch(simulator, start, judged.time)
    return judged


def sketch(simulator: Meter, start: State, length: float) -> None:
    if simulator.sketch is not None:
        simulator.sketch.segments.append(Segment(start, length))
