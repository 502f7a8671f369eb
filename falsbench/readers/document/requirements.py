"""The keys `requirements` and `assume`, and the choice of the requirement to search."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

from falsbench.errors import InputError, at, unknown
from falsbench.formulas.condition import negate
from falsbench.formulas.expression import symbols
from falsbench.formulas.tokens import is_name
from falsbench.limits import MAX_PIECES, check_count
from falsbench.model.automaton import Requirement
from falsbench.model.model import Model
from falsbench.model.sets import STAYING_SAFE, Region, staying_out_of
from falsbench.readers.document.scope import Scope
from falsbench.readers.entry import Entry
from falsbench.temporal.formula import Formula, Op
from falsbench.temporal.statements import parse_formulas

UNSAFE = "unsafe"  # chooses the model's Unsafe in place of a requirement


def with_requirements(model: Model, top: Mapping[str, Entry], scope: Scope) -> Model:
    """By the keys `requirements` and `assume`. A formula may use the requirements above it by name."""
    known: dict[str, Formula] = {}
    assumed_by, descriptions = {}, {}
    for name, each in top["requirements"].mapping().items() if "requirements" in top else ():
        fields = fields_of_requirement(each)
        if "assume" in fields:
            assumed_by[name] = _assumptions(fields["assume"], model, scope, known)
        if "description" in fields:
            descriptions[name] = fields["description"].text()
        known[name] = _parse(fields["formula"], scope, known)[1]
    assumed = _assumptions(top["assume"], model, scope, known) if "assume" in top else ()
    model = replace(
        model, requirements=known, descriptions=descriptions, assumed=assumed, assumed_by=assumed_by
    )
    return _assuming(model)


def fields_of_requirement(requirement: Entry) -> dict[str, Entry]:
    if not requirement.is_mapping:
        return {"formula": requirement}
    return requirement.fields(["formula"], ["inputs", "instances", "assume", "description"])


def _assumptions(
    entry: Entry, model: Model, scope: Scope, known: Mapping[str, Formula]
) -> tuple[Formula, ...]:
    """One formula, or a list of them."""
    formulas = {each.place: _parse(each, scope, known)[1] for each in entry.one_or_more()}
    for place, formula in formulas.items():
        if not (model.horizon or formula.is_bounded or not _reads_time(model, formula)):
            raise InputError(f"{place}: it must hold up to the 'horizon'; give one")
    return tuple(formulas.values())


def _reads_time(model: Model, formula: Formula) -> bool:
    """Whether it reads anything that may change after the last piece of the inputs."""
    settled = {name for name, signal in model.inputs.items() if signal.base is None}
    return not (settled | model.uncertain.keys()).issuperset(symbols(formula.compared))


def _assuming(model: Model) -> Model:
    """A scenario holds the values of an endless input for as long as an assumption speaks of them."""
    formulas = [*model.assumed, *chain(*model.assumed_by.values())]
    if not (formulas and model.has_endless_inputs):
        return model
    until = model.horizon or max(formula.lookahead for formula in formulas)
    with at(f"{model.name}: assume"):
        endless = (each.count_until(until) for each in model.inputs.values() if each.is_endless)
        check_count(sum(endless), MAX_PIECES, f"pieces of inputs up to time {until:g}")
    return replace(
        model, inputs={name: replace(each, assumed_until=until) for name, each in model.inputs.items()}
    )


def with_only_requirement(model: Model) -> Model:
    """It needs no choosing where the model asks nothing else."""
    if model.unsafe and not model.requirements and model.assumed_of_outputs:
        return with_unsafe_as_requirement(model)
    if len(model.requirements) != 1 or model.unsafe:
        return model
    return _searching(model, *next(iter(model.requirements.items())))


def with_requirement(model: Model, choice: object, key: str = "model.requirement") -> Model:
    """`choice` is the name of one of the model's own, a formula, or the text of a file of named formulas."""
    if not isinstance(choice, str) or not choice.strip():
        raise InputError(f"{model.name}: {key}: expected a name or a formula, not {choice!r:.80}")
    if model.requirement and model.requirement.name == choice:
        return model
    if choice in model.requirements:
        return _searching(model, choice, model.requirements[choice])
    if choice == UNSAFE and model.requirement and model.requirement.name == STAYING_SAFE:
        return model
    if choice == UNSAFE and model.unsafe and not model.requirement:
        model = with_only_requirement(replace(model, requirements={}))
        return with_unsafe_as_requirement(model) if model.has_endless_inputs and model.unsafe else model
    scope = Scope.of(model)
    if is_name(choice) and choice not in scope.names:
        raise InputError(f"{model.name}: {key}: {unknown('requirement', choice, model.requirements)}")
    return _searching(model, *_parse(Entry(choice, model.name, key), scope, model.requirements))


def made_opaque(model: Model) -> Model:
    """Its Unsafe becomes the requirement to stay out of it, which is all that a black box could be asked."""
    if not model.horizon:
        raise InputError(f"{model.name}: model.opaque: simulations end at the horizon; give model.horizon=")
    opaque = replace(model, opaque=True)
    if model.requirement:
        name, formula, _ = model.requirement
        return _searching(opaque, name, formula.parts[1] if model.assumed_of_outputs else formula)
    if model.requirements or not model.unsafe:
        return opaque
    return with_unsafe_as_requirement(opaque)


def with_unsafe_as_requirement(model: Model) -> Model:
    return _searching(model, STAYING_SAFE, staying_out_of(model.unsafe))


def with_unsafe_signals(model: Model, entry: Entry) -> Model:
    """A box of signals has no state, so its Unsafe is a condition on those, judged as a requirement."""
    unsafe = _parse(entry, Scope.of(model), {})[1]
    if unsafe.is_temporal:
        raise entry.error("expected a condition; give a temporal formula as a requirement")
    return with_unsafe_as_requirement(replace(model, unsafe=(Region(where=unsafe.as_condition),)))


def _parse(entry: Entry, scope: Scope, known: Mapping[str, Formula]) -> tuple[str, Formula]:
    text = entry.text()
    with entry.blamed():
        formulas = parse_formulas(text, scope.names, functions=scope.names.functions, known=known)
    name, formula = formulas.popitem()
    return name or text.strip(), formula


def _searching(model: Model, name: str, formula: Formula) -> Model:
    """`always(CONDITION)` is also an Unsafe, so that every method takes it; but not with endless inputs.

    What is assumed of the outputs becomes a premise, so that verdicts, scores and gradients all heed it.
    """
    if premise := replace(model, requirement=Requirement(name, formula, False)).assumed_of_outputs:
        formula = Formula(
            Op.IMPLIES, f"({premise.text}) implies ({formula.text})", (premise, formula), assumes=True
        )
    requirement = Requirement(name, formula, formula.is_endless and not model.is_sealed)
    invariant = formula.invariant if requirement.is_endless and not model.has_endless_inputs else None
    unsafe = () if invariant is None else (Region(where=negate(invariant)),)
    return replace(model, requirement=requirement, unsafe=unsafe)
