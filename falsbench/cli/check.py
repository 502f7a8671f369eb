"""The command `check`: a model as it was understood, and what a brief trial shows of it."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from falsbench.cli.terminal import say
from falsbench.cli.wording import ENDINGS, SHOWN, some
from falsbench.errors import InputError
from falsbench.formulas.condition import FALSE, TRUE, Condition
from falsbench.formulas.expression import Expr
from falsbench.formulas.intervals import Box
from falsbench.formulas.writing import LONGEST, write_condition, write_expression
from falsbench.model.automaton import Mode, Transition
from falsbench.model.model import Model
from falsbench.model.sets import Region
from falsbench.search.problem import Problem
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.ivp import ScipySimulator
from falsbench.simulation.trajectory import Simulator, Status
from falsbench.sweep.notes import notes_on

_FORMULA_LENGTH = 240
_TRIALS, _TRIAL_SECONDS = 5, 2.0
_TRIAL_SHARE = 1e-3  # of the horizon


def check(model: Model, in_full: bool) -> None:
    problem = Problem(model) if model.unsafe else None
    notes = [*notes_on(model, problem), *_try_out(model, problem)]
    describer = _Describer(sys.maxsize, LONGEST) if in_full else _Describer(SHOWN, _FORMULA_LENGTH)
    for line in (*describer.lines(model), *notes):
        say(line)
    if any(note.startswith("warning") for note in notes):
        say("The model loads, but see the warning above before you search it.")
    else:
        say(
            "The model is valid." if model.unsafe else "The model can be simulated. A search needs an Unsafe."
        )


def _try_out(model: Model, problem: Problem | None) -> Iterator[str]:
    """A black box is called once. Other models get a few brief runs on scipy, which needs no compiling."""
    try:
        problem = problem or Problem(replace(model, unsafe=(Region(where=FALSE),)))
    except InputError:  # there is no start to try, which matters only to a search
        return
    rng, length = np.random.default_rng(0), model.horizon or 1.0
    starts = [problem.sample_init(rng) for _ in range(_TRIALS)]
    if model.black_box:
        try:
            ends = [BlackBoxSimulator(model).run(starts[0], length)]
        except InputError:
            raise
        except Exception as error:
            start = problem.system.describe(starts[0])["state"]
            raise InputError(f"{model.name}: from {start}, the black box raised {error!r}") from error
        yield f"note: A trial of the black box from Init ended as {ends[0].status} at time {ends[0].time:g}."
    else:
        simulator: Simulator = ScipySimulator(problem.system, "auto")
        deadline = time.monotonic() + _TRIAL_SECONDS
        try:
            ends = [simulator.run(start, _TRIAL_SHARE * length, deadline=deadline) for start in starts]
        except Exception as error:
            raise InputError(f"{model.name}: a trial from Init raised {error!r}") from error
    if all(end.time == 0 and end.status not in (Status.DONE, Status.INTERRUPTED) for end in ends):
        causes = " or ".join(dict.fromkeys(f"{end.status} ({ENDINGS[end.status]})" for end in ends))
        yield f"warning: Every trajectory that was tried from Init ended at time 0, as {causes}."


@dataclass(frozen=True)
class _Describer:
    most: int  # items of each list
    longest: int  # characters of each formula

    def lines(self, model: Model) -> Iterator[str]:
        yield f"{model.name}: {model.description}" if model.description else model.name
        yield from (f"  {key:<12} {value}" for key, value in self._facts(model).items() if value)
        if not model.black_box:
            modes = list(model.modes.values())
            for mode in modes[: self.most]:
                yield f"mode {mode.name}"
                yield from self._mode(mode)
            yield from self._rest("", len(modes), "modes")

    def _facts(self, model: Model) -> dict[str, str]:
        transitions = sum(len(mode.transitions) for mode in model.modes.values())
        inputs = (f"{_range(name, *u.range)} (pieces: {u.pieces})" for name, u in model.inputs.items())
        return {
            "variables": f"{len(model.variables)}: {self._some(model.variables)}",
            "parameters": self._some(f"{name}={value:g}" for name, value in model.parameters.items()),
            "uncertain": self._box(model.uncertain),
            "inputs": self._some(inputs),
            "modes": f"{len(model.modes)}: {self._some(model.modes)}",
            "transitions": "inside a black box" if model.black_box else str(transitions),
            "init": self._set(model.init),
            "unsafe": self._set(model.unsafe) or "none; give one with model.unsafe=CONDITION",
            "bounds": self._box(model.bounds) or "inferred in a run",
            "horizon": f"{model.horizon:g}"
            if model.horizon
            else "none; a method that needs one takes method.T=",
            "integrator": model.integrator,
        }

    def _mode(self, mode: Mode) -> Iterator[str]:
        flows = [] if mode.timeless else list(mode.flow.items())
        if mode.timeless:
            yield f"  {'flow':<12} none: no time passes here"
        for index, (name, rate) in enumerate(flows[: self.most]):
            yield f"  {'' if index else 'flow':<12} {name}' = {self._expression(rate)}"
        yield from self._rest(" " * 15, len(flows), "flows")
        if mode.invariant != TRUE:
            yield f"  {'invariant':<12} {self._condition(mode.invariant)}"
        for transition in mode.transitions[: self.most]:
            yield f"  {'transition':<12} {self._transition(transition)}"
        yield from self._rest(" " * 15, len(mode.transitions), "transitions")

    def _transition(self, transition: Transition) -> str:
        resets = self._some(f"{name} := {self._expression(new)}" for name, new in transition.reset.items())
        return f"to {transition.target} when {self._condition(transition.guard)}" + (
            resets and f", with {resets}"
        )

    def _set(self, regions: Sequence[Region]) -> str:
        return some(map(self._region, regions), "; or ", self.most)

    def _region(self, region: Region) -> str:
        parts = [self._box(region.box)] if region.box else []
        if ellipsoid := region.ellipsoid:
            center = self._some(f"{n}={x:g}" for n, x in zip(ellipsoid.names, ellipsoid.center, strict=True))
            parts.append(f"the ellipsoid {self._condition(ellipsoid.condition)} around {center}")
        if region.where != TRUE:
            parts.append(self._condition(region.where))
        return f"{', '.join(parts) or 'any state'} in {'any mode' if region.mode is None else region.mode}"

    def _box(self, box: Box) -> str:
        return self._some(_range(name, *ends) for name, ends in box.items())

    def _rest(self, indent: str, count: int, things: str) -> Iterator[str]:
        if count > self.most:
            yield f"{indent}... and {count - self.most} more {things}, which --all shows"

    def _some(self, texts: Iterable[str]) -> str:
        return some(texts, most=self.most)

    def _expression(self, expr: Expr) -> str:
        return write_expression(expr, self.longest)

    def _condition(self, condition: Condition) -> str:
        return write_condition(condition, self.longest)


def _range(name: str, low: float, high: float) -> str:
    return f"{name}={low:.10g}" if low == high else f"{name} in [{low:.10g}, {high:.10g}]"
