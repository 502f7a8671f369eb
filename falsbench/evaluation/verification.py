"""A second opinion on a witness, from a simulator that did not find it."""

import math
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from falsbench.errors import InputError
from falsbench.evaluation.evaluator import Evaluator
from falsbench.model.model import Model
from falsbench.model.system import State
from falsbench.model.ticks import check_ticks
from falsbench.problem.formulation import for_replay
from falsbench.problem.property import TIME_TOLERANCE, property_of
from falsbench.problem.scenario import Scenario
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.boxes.signal_box import SignalBoxSimulator
from falsbench.simulation.choices.playback import Playback
from falsbench.simulation.protocol import Simulator
from falsbench.simulation.simulator import simulator_for


@dataclass(frozen=True)
class Verification:
    holds: bool
    reason: str
    caveat: str = ""

    def __bool__(self) -> bool:
        return self.holds


def verify_witness(model: Model, witness: object) -> Verification:
    """Whether a record's witness starts in Init, and has violated the model's property at its `duration`."""
    try:
        scenario = _whole(model, Scenario.read(witness))
        model = for_replay(model, scenario)
        start = scenario.start(model.system)
    except (TypeError, ValueError) as error:
        return Verification(False, f"the witness does not fit the model: {error}")
    if not model.system.is_in_init(start):
        return Verification(False, "the start is not in Init")
    if not np.array_equal(start.x, model.system.admissible(start.x)):
        return Verification(False, "a discrete input or parameter has a value that it does not take")
    check_ticks(model, scenario.duration)
    with ExitStack() as stack:
        evaluator = Evaluator(_independent(model, stack), property_of(model))
        if objection := _objection(evaluator, start, scenario):
            if any(node.op == "call" for node in model.nodes):
                objection += (
                    "; but the model calls Python, and the replay may have missed a narrow pulse in that"
                )
            return Verification(False, objection)
        outcome = "is in Unsafe at" if evaluator.property.is_set else "violates the requirement by"
        allowed = ", the model allows its choices, and it" if scenario.choices else " and"
        reason = f"it starts in Init{allowed} {outcome} time {scenario.duration:g}"
        return Verification(True, reason, _caveat(evaluator, start, scenario.duration))


def _whole(model: Model, scenario: Scenario) -> Scenario:
    """A witness leaves nothing to defaults."""
    timed = [name for name, signal in model.inputs.items() if signal.min_gap]
    if scenario.mode is None:
        raise InputError("mode: missing, or of the wrong type")
    for key, names, given in (
        ("state: no value for", model.variables, scenario.state),
        ("inputs: no values for", model.inputs, scenario.inputs),
        ("input_times: expected the times of", timed, scenario.input_times),
    ):
        if missing := [name for name in names if name not in given]:
            raise InputError(f"{key} {', '.join(missing)}")
    return scenario


def _independent(model: Model, stack: ExitStack) -> Simulator:
    """A box can only be asked again. Equations go to scipy's integrators."""
    if model.black_box:
        return BlackBoxSimulator(model)
    if model.signal_box and isinstance(box := simulator_for(model), SignalBoxSimulator):
        return stack.enter_context(closing(box.afresh(box.step)))
    from falsbench.simulation.ivp import ScipySimulator  # slow to load

    return ScipySimulator(model.system, "auto")


def _objection(evaluator: Evaluator, start: State, scenario: Scenario) -> str | None:
    duration = scenario.duration
    if scenario.choices is None:
        if not (objection := evaluator.objection(start, duration)) and evaluator.rests_on_strict_border(
            start, duration
        ):
            return "it is a counterexample only if a strict comparison holds on its border"
        return objection
    try:
        playback = Playback(evaluator.simulator, scenario.choices)
        length = playback.length(start)
    except InputError as error:
        return f"it is no run of the model: {error}"
    if not math.isclose(length, duration, rel_tol=TIME_TOLERANCE):
        return f"its choices last {length:g}, and not {duration:g}"
    return evaluator.on(playback).objection(start, duration)


def _caveat(evaluator: Evaluator, start: State, duration: float) -> str:
    if not isinstance(evaluator.simulator, SignalBoxSimulator):
        return ""
    finer = evaluator.afresh(start, duration, share=0.5)
    if finer.holds is not True:  # a box that refuses half the step tells nothing
        return ""
    return f"with half the step the violation goes away: {evaluator.property.objection(finer, duration)}"
