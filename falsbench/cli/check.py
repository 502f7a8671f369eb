"""The command `check`: a model as it was understood, and what a brief trial shows of it."""

import math
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from falsbench.cli.terminal import say
from falsbench.cli.wording import ENDINGS, SHOWN, some
from falsbench.errors import InputError
from falsbench.formulas.condition import FALSE, TRUE, Condition
from falsbench.formulas.expression import Expr
from falsbench.formulas.functions import Declared, Network, Table
from falsbench.formulas.intervals import Box
from falsbench.formulas.writing import LONGEST, write_condition, write_expression
from falsbench.model.automaton import Component, Mode, Periodic, Transition
from falsbench.model.boxes import FmuBox
from falsbench.model.charts.outline import outline
from falsbench.model.inputs import Input
from falsbench.model.model import Model
from falsbench.model.sets import Region
from falsbench.problem.problem import Problem
from falsbench.problem.trajectory import Status
from falsbench.report.text import counted
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.ivp import ScipySimulator
from falsbench.simulation.protocol import Simulator
from falsbench.simulation.simulator import simulator_for
from falsbench.sweep.case import Kind, Note
from falsbench.sweep.notes import notes_on

_FORMULA_LENGTH = 240
_TRIALS, _TRIAL_SECONDS = 5, 2.0
_TRIAL_SHARE = 1e-3  # of the horizon


def check(model: Model, in_full: bool) -> None:
    problem = Problem(model) if model.requirement or (model.unsafe and not model.requirements) else None
    notes = [*notes_on(model, problem), *_try_out(model, problem)]
    describer = _Describer(sys.maxsize, LONGEST) if in_full else _Describer(SHOWN, _FORMULA_LENGTH)
    for line in (*describer.lines(_as_written(model)), *map(str, notes)):
        say(line)
    if any(note.kind is Kind.WARNING for note in notes):
        say("The model loads, but see the warning above before you search it.")
    else:
        is_whole = problem or model.requirements
        say(
            "The model is valid."
            if is_whole
            else "The model can be simulated. A search needs an Unsafe or a requirement."
        )


def _as_written(model: Model) -> Model:
    """The writer can spell other formulas by itself."""
    has_names = (
        model.definitions
        or model.functions
        or model.memory.starts
        or any(node.op == "switch" for node in model.nodes)
    )
    if not has_names or not model.as_written:
        return model
    kept = ("name", "integrator", "horizon", "requirement", "requirements", "instance")
    return replace(model.as_written(), **{key: getattr(model, key) for key in kept})


def _try_out(model: Model, problem: Problem | None) -> Iterator[Note]:
    """A black box is called once. Other models get a few brief runs on scipy, which needs no compiling."""
    try:
        problem = problem or Problem(replace(model, unsafe=(Region(where=FALSE),), requirements={}))
    except InputError:  # there is no start to try, which matters only to a search
        return
    if problem.space.unmet:
        return
    rng, length = np.random.default_rng(0), model.horizon or 1.0
    starts = [problem.sample_init(rng) for _ in range(_TRIALS)]
    if isinstance(model.signal_box, FmuBox):
        yield Note(Kind.READING, "The FMU's code was not run.")
        return
    if model.signal_box:
        end = simulator_for(model).run(starts[0], length)
        kind = Kind.READING if end.status is Status.DONE else Kind.WARNING
        cause = end.message and f": {end.message}"
        yield Note(kind, f"A trial of the box ended as {end.status} at time {end.time:g}{cause}.")
        return
    if model.black_box:
        try:
            ends = [BlackBoxSimulator(model).run(starts[0], length)]
        except InputError:
            raise
        except Exception as error:
            start = problem.system.describe(starts[0])["state"]
            raise InputError(f"{model.name}: from {start}, the black box raised {error!r}") from error
        ending = f"{ends[0].status} at time {ends[0].time:g}"
        yield Note(Kind.READING, f"A trial of the black box from Init ended as {ending}.")
    else:
        simulator: Simulator = ScipySimulator(problem.system, "auto")
        deadline = time.monotonic() + _TRIAL_SECONDS
        try:
            ends = [simulator.run(start, _TRIAL_SHARE * length, deadline=deadline) for start in starts]
        except Exception as error:
            raise InputError(f"{model.name}: a trial from Init raised {error!r}") from error
    if all(end.time == 0 and end.status not in (Status.DONE, Status.INTERRUPTED) for end in ends):
        causes = " or ".join(dict.fromkeys(f"{end.status} ({ENDINGS[end.status]})" for end in ends))
        yield Note(Kind.WARNING, f"Every trajectory that was tried from Init ended at time 0, as {causes}.")


@dataclass(frozen=True)
class _Describer:
    most: int  # items of each list
    longest: int  # characters of each formula

    def lines(self, model: Model) -> Iterator[str]:
        yield f"{model.name}: {model.description}" if model.description else model.name
        yield from (f"  {key:<12} {value}" for key, value in self._facts(model).items() if value)
        asked = (
            {model.requirement.name: model.requirement.formula} if model.requirement else model.requirements
        )
        formulas = [
            each.text if name == each.text else f"{name}: {each.text}" for name, each in asked.items()
        ]
        yield from self._listed("requirements", formulas, "requirements")
        assumed = [each.text for each in model.assumed]
        assumed += [f"for {name}: {each.text}" for name in asked for each in model.assumed_by.get(name, ())]
        yield from self._listed("assume", assumed, "assumptions")
        if model.black_box or model.signal_box:
            given = [f"{name} = {self._expression(model.definitions[name])}" for name in model.formula_inputs]
            yield from self._listed("formulas", given, "inputs")
            return
        for key, kind in (("tables", Table), ("networks", Network)):
            own = [f"{name}: {_function(f)}" for name, f in model.functions.items() if isinstance(f, kind)]
            yield from self._listed(key, own, key)
        yield from self._listed("define", list(self._definitions(model)), "definitions")
        yield from self._listed("blocks", [block.written(self.longest) for block in model.blocks], "blocks")
        yield from self._flow(model.flow)
        for block in model.periodic[: self.most]:
            yield from self._periodic(block)
        yield from self._rest("", len(model.periodic), "periodic blocks")
        for chart in model.charts[: self.most]:
            lines = list(outline(chart, self.longest))
            yield from lines[: 4 * self.most]
            yield from [f"  and {len(lines) - 4 * self.most:,} more lines"] * (len(lines) > 4 * self.most)
        for part in model.parts[: self.most]:
            yield from self._part(part)
        yield from self._rest("", len(model.parts), "components")

    def _definitions(self, model: Model) -> Iterator[str]:
        outputs = {name for block in model.blocks for name in block.outputs}
        for name, value in model.definitions.items():
            if name in model.predicates:
                yield f"{name} = {self._condition(model.predicates[name])}"
            elif name not in outputs:
                yield f"{name} = {self._expression(value)}"

    def _unsafe(self, model: Model) -> str:
        if model.requirement or (model.requirements and not model.unsafe):
            return ""
        return self._set(model.unsafe) or "none; give one with model.unsafe=CONDITION"

    def _facts(self, model: Model) -> dict[str, str]:
        transitions = sum(len(mode.transitions) for part in model.parts for mode in part.modes)
        inputs = (_input(name, signal) for name, signal in model.inputs.items())
        components = self._some(part.name for part in model.components)
        parameters = self._some(f"{name}={value:g}" for name, value in model.parameters.items())
        instances = self._some(name + " (chosen)" * (name == model.instance) for name in model.instances)
        if box := model.signal_box:
            searched, steps = self._box(model.uncertain), f"{model.horizon:g}, in steps of {box.step:g}"
            signals = {
                "inputs": self._some(inputs),
                "instances": instances,
                "outputs": self._some(model.recorded),
            }
            return signals | {"parameters": parameters, "uncertain": searched, "horizon": steps}
        return {
            "variables": f"{len(model.variables)}: {self._some(model.variables)}" * bool(model.variables),
            "parameters": parameters,
            "uncertain": self._box(model.uncertain),
            "inputs": self._some(inputs),
            "instances": instances,
            "modes": f"{len(model.modes)}: {self._some(model.modes)}" if model.modes else "",
            "components": components and f"{len(model.components)}: {components}",
            "transitions": "inside a black box" if model.black_box else str(transitions),
            "init": self._set(model.init) + "; each block at its initial value" * bool(model.blocks),
            "unsafe": self._unsafe(model),
            "bounds": self._box(model.bounds) or "inferred in a run",
            "horizon": f"{model.horizon:g}"
            if model.horizon
            else "none; a method that needs one takes method.T=",
            "integrator": model.integrator,
        }

    def _periodic(self, block: Periodic) -> Iterator[str]:
        yield f"every {block.every:g}, from time {block.offset:g}" + ", a chart" * block.is_hidden
        assignments = [f"{name} := {self._expression(value)}" for name, value in block.assignments]
        yield from self._listed("in order", assignments, "assignments")

    def _part(self, part: Component) -> Iterator[str]:
        if part.name:
            yield f"component {part.name}" + (
                f", which looks at its guards every {part.every:g}" if part.every else ""
            )
        for mode in part.modes[: self.most]:
            if (lines := list(self._mode(mode))) or part.name or len(part.modes) > 1:
                yield from (f"mode {part.name}{'.' * bool(part.name)}{mode.name}", *lines)
        yield from self._rest("", len(part.modes), "modes")

    def _mode(self, mode: Mode) -> Iterator[str]:
        yield from [f"  {'flow':<12} none: no time passes here"] if mode.timeless else self._flow(mode.flow)
        if mode.choice.values:
            yield f"  {'or any with':<12} {self._condition(mode.choice.limits)}"
        if mode.invariant != TRUE:
            yield f"  {'invariant':<12} {self._condition(mode.invariant)}"
        for transition in mode.transitions[: self.most]:
            yield f"  {'transition':<12} {self._transition(transition)}"
        yield from self._rest(" " * 15, len(mode.transitions), "transitions")

    def _flow(self, flow: Mapping[str, Expr]) -> Iterator[str]:
        return self._listed(
            "flow", [f"{name}' = {self._expression(rate)}" for name, rate in flow.items()], "flows"
        )

    def _listed(self, key: str, texts: Sequence[str], things: str) -> Iterator[str]:
        yield from (f"  {'' if index else key:<12} {text}" for index, text in enumerate(texts[: self.most]))
        yield from self._rest(" " * 15, len(texts), things)

    def _transition(self, transition: Transition) -> str:
        resets = self._some(f"{name} := {self._expression(new)}" for name, new in transition.reset.items())
        text = f"to {transition.target} when {self._condition(transition.guard)}" + (
            resets and f", with {resets}"
        )
        return text + (
            f", or any with {self._condition(transition.choice.limits)}" if transition.choice.values else ""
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
        modes = [*filter(None, [region.mode]), *map(".".join, region.modes_of.items())]
        return f"{', '.join(parts) or 'any state'} in {self._some(modes) or 'any mode'}"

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


def _input(name: str, signal: Input) -> str:
    pieces = "any" if signal.any_pieces else ".inf" if signal.is_endless else signal.pieces
    timing = f", min_gap: {signal.min_gap:g}" if signal.min_gap else f", every: {signal.every:g}"
    timing = "" if signal.has_open_count else timing
    course = f"{timing}, shape: {signal.shape}" * (signal.count > 1 or signal.is_endless)
    course += f", max_rate: {signal.max_rate:g}" * (signal.max_rate < math.inf)
    course += f", around a recording of {counted(len(signal.base.times), 'row')}" if signal.base else ""
    course += ", normal: [{:g}, {:g}]".format(*signal.distribution) if signal.distribution else ""
    values = f"{name} in {{{some(f'{each:.10g}' for each in signal.values)}}}"
    taken = values if signal.values else _range(name, *signal.range)
    return f"{taken} (pieces: {pieces}{course})"


def _function(function: Declared) -> str:
    if isinstance(function, Network):
        layers = " -> ".join(f"{len(layer.bias)} {layer.activation}" for layer in function.layers)
        return f"{counted(function.arity, 'input')} -> {layers}"
    assert isinstance(function, Table)
    axes = " by ".join(f"{len(points)} points from {points[0]:g} to {points[-1]:g}" for points in function.at)
    fixed = function.fixed_values
    known = [f"from {fixed.min():g} to {fixed.max():g}"] if fixed.size else []
    values = f"values {some([*known, *(write_expression(value) for value, _ in function.uncertain)])}"
    return f"{axes}, {values}, {'held' if function.hold else 'extended'} beyond"


def _range(name: str, low: float, high: float) -> str:
    return f"{name}={low:.10g}" if low == high else f"{name} in [{low:.10g}, {high:.10g}]"
