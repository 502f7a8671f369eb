"""The key `requirements`, and the choice of the one to search."""

from collections.abc import Mapping
from dataclasses import replace

from falsbench.errors import InputError, unknown
from falsbench.formulas.condition import negate
from falsbench.formulas.tokens import is_name
from falsbench.model.automaton import Requirement
from falsbench.model.model import Model
from falsbench.model.sets import STAYING_SAFE, Region, staying_out_of
from falsbench.readers.document.scope import Scope
from falsbench.readers.entry import Entry
from falsbench.temporal.formula import Formula
from falsbench.temporal.statements import parse_formulas

UNSAFE = "unsafe"  # chooses the model's Unsafe in place of a requirement


def read_requirements(entry: Entry, scope: Scope) -> dict[str, Formula]:
    """Each may use those above it by name."""
    known: dict[str, Formula] = {}
    for name, each in entry.mapping().items():
        text = each.fields(["formula"], ["inputs"])["formula"] if each.is_mapping else each
        known[name] = _parse(text, scope, known)[1]
    return known


def inputs_of_requirement(entry: Entry, chosen: str | None) -> list[Entry]:
    """The changes to inputs that come with the chosen requirement."""
    own = entry.mapping()
    each = own.get(next(iter(own), "") if chosen is None and len(own) == 1 else chosen or "")
    fields = each.fields(["formula"], ["inputs"]) if each and each.is_mapping else {}
    return [fields["inputs"]] if "inputs" in fields else []


def with_only_requirement(model: Model) -> Model:
    """It needs no choosing where the model asks nothing else."""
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
    if choice == UNSAFE and model.unsafe and not model.requirement:
        model = replace(model, requirements={})
        return with_unsafe_as_requirement(model) if model.has_endless_inputs else model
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
        return _searching(opaque, model.requirement.name, model.requirement.formula)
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
    """`always(CONDITION)` is also an Unsafe, so that every method takes it; but not with endless inputs."""
    requirement = Requirement(name, formula, formula.is_endless and not model.is_sealed)
    invariant = formula.invariant if requirement.is_endless and not model.has_endless_inputs else None
    unsafe = () if invariant is None else (Region(where=negate(invariant)),)
    return replace(model, requirement=requirement, unsafe=unsafe)
