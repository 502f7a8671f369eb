"""A second opinion on a witness, from a simulator that did not find it."""

import math
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from falsbench.errors import InputError
from falsbench.evaluation.evaluator import Evaluator
from falsbench.model.inputs import Course
from falsbench.model.model import Model
from falsbench.model.shapes import SHAPES
from falsbench.model.system import State
from falsbench.model.ticks import check_ticks, ticks_in
from falsbench.problem.formulation import for_replay
from falsbench.problem.property import TIME_TOLERANCE, property_of
from falsbench.problem.scenario import Scenario, why_not, within_range
from falsbench.problem.space import objection_to
from falsbench.simulation.boxes.black_box import BlackBoxSimulator
from falsbench.simulation.boxes.signal_box import SignalBoxSimulator
from falsbench.simulation.choices.playback import Playback
from falsbench.simulation.protocol import Simulator
from falsbench.simulation.recording import Recording
from falsbench.simulation.simulator import simulator_for

# scipy's integrators take up to half a second for a tick whose jump comes back after a lag that varies.
_MOST_ECHOED_TICKS = 1000
_NO_SECOND_OPINION = (
    "it was replayed only on the model's own integrator: scipy's are too slow"
    f" for over {_MOST_ECHOED_TICKS:,} ticks with a delay that varies"
)
_HALVINGS = 4  # of a witness's duration, in search of the time by which its violation is certain


@dataclass(frozen=True)
class Verification:
    holds: bool
    reason: str
    caveat: str = ""

    def __bool__(self) -> bool:
        return self.holds


def verify_witness(model: Model, witness: object) -> Verification:
    """Whether a record's witness is allowed, and has violated the model's property at its `duration`."""
    try:
        scenario = _whole(model, Scenario.read(witness))
        model = for_replay(model, scenario)
        start = scenario.start(model.system)
    except (TypeError, ValueError) as error:
        return Verification(False, f"the witness does not fit the model: {error}")
    if objection := objection_to(model, start):
        return Verification(False, objection)
    check_ticks(model, scenario.duration)
    with ExitStack() as stack:
        is_own = _is_beyond_scipy(model, scenario.duration)
        simulator = simulator_for(model) if is_own else _independent(model, stack)
        evaluator = Evaluator(simulator, property_of(model))
        if objection := _objection(evaluator, start, scenario):
            if model.assumed_of_outputs and scenario.choices is None:
                replay = Recording(evaluator.simulator, start, scenario.duration)
                objection = _broken(evaluator, replay) or objection
            if any(node.op == "call" for node in model.nodes):
                objection += (
                    "; but the model calls Python, and the replay may have missed a narrow pulse in that"
                )
            return Verification(False, objection)
        outcome = "is in Unsafe at" if evaluator.property.is_set else "violates the requirement by"
        allowed = ", the model allows its choices, and it" if scenario.choices else " and"
        met = ", meets what is assumed" * bool(model.assumptions)
        reason = f"it starts in Init{met}{allowed} {outcome} time {scenario.duration:g}"
        caveat = _NO_SECOND_OPINION if is_own else _caveat(evaluator, start, scenario.duration)
        return Verification(True, reason, caveat)


def verify_briefly(model: Model, witness: object) -> Verification:
    """As `verify_witness`, but the slow replay first goes only as far as the violation needs.

    A formula that is false on the beginning of a trajectory is false on all of it. The model's own simulator
    only says where to stop: if the brief replay shows nothing, the whole one decides.
    """
    brief = _until_certain(model, witness)
    return (brief and verify_witness(model, brief.as_dict())) or verify_witness(model, witness)


def _until_certain(model: Model, witness: object) -> Scenario | None:
    """None unless an earlier end would do. That of a set, or of an endless requirement, is early already."""
    is_bounded = model.requirement and model.requirement.formula.is_bounded
    if not is_bounded or model.black_box or model.signal_box:
        return None
    try:
        scenario = Scenario.read(witness)
        model = for_replay(model, scenario)
        start = scenario.start(model.system)
    except (TypeError, ValueError):
        return None
    if scenario.choices or _is_beyond_scipy(model, scenario.duration):
        return None
    evaluator = Evaluator(simulator_for(model), property_of(model))
    if evaluator.property.is_set or not hasattr(evaluator.simulator, "run_many"):
        return None
    check_ticks(model, scenario.duration)
    early, late = 0.0, scenario.duration
    for _ in range(_HALVINGS):
        middle = (early + late) / 2
        early, late = (early, middle) if evaluator(start, middle).holds is False else (middle, late)
    return replace(scenario, duration=late) if late < scenario.duration else None


def misfit(model: Model, scenario: Scenario) -> str | None:
    """Why the model does not allow a scenario, as far as that needs no simulation.

    Other times than those of the pieces are no fault: those only say how finely a search looks.
    """
    try:
        model = for_replay(model, scenario)
        fitted, apart = scenario.on_pieces(model.inputs)
        start = fitted.start(model.system)
    except InputError as error:
        return str(error)
    for name, signal in apart.items():
        if model.inputs[name].min_gap or not within_range(model.inputs[name], signal):
            return f"input {name}: {why_not(model.inputs[name], signal)}"
    given = {name: Course(SHAPES[each.shape], each.times, each.values) for name, each in apart.items()}
    return objection_to(model, start, given)


def broken_assumption(model: Model, scenario: Scenario) -> str | None:
    """How a scenario that fits the model breaks what is assumed of the outputs. It takes one simulation."""
    if not model.assumed_of_outputs:
        return None
    model = for_replay(model, scenario)
    fitted, given = scenario.on_pieces(model.inputs)
    simulator, duration = simulator_for(model), scenario.duration
    if scenario.choices is None:
        duration = property_of(model).length()
    else:
        simulator = Playback(simulator, scenario.choices)
    recording = Recording(simulator, fitted.start(model.system), duration, given)
    return _broken(Evaluator(simulator, property_of(model)), recording)


def _broken(evaluator: Evaluator, recording: Recording) -> str | None:
    from falsbench.problem.constraints.assumptions import why_broken  # the monitor is slow to load

    premise, verdict = evaluator.property.model.assumed_of_outputs, evaluator.of(recording).verdict
    return why_broken(premise, verdict.monitor) if premise and verdict is not None else None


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


def _is_beyond_scipy(model: Model, duration: float) -> bool:
    has_varying_lag = any(delay.longest is not None for delay in model.delays)
    return has_varying_lag and ticks_in(model, duration) > _MOST_ECHOED_TICKS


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
