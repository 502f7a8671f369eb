"""What models of Python boxes and of FMUs have in common: inputs, outputs, parameters and requirements."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from falsbench.formulas.expression import ZERO
from falsbench.model.automaton import Mode
from falsbench.model.boxes import TimeLimited
from falsbench.model.model import Model
from falsbench.model.sets import Region
from falsbench.readers.document.distributions import declare_constants
from falsbench.readers.document.inputs import declare_inputs
from falsbench.readers.document.instances import instance_names
from falsbench.readers.document.requirements import (
    with_only_requirement,
    with_requirements,
    with_unsafe_signals,
)
from falsbench.readers.document.scope import Convert, Scope
from falsbench.readers.entry import Entry
from falsbench.readers.named_files import NamedFiles

MOST_STEPS = 10_000_000  # in one simulation


class Interface(NamedTuple):
    """Each list has what is declared, and then its overrides in order."""

    parameters: tuple[Mapping[str, Entry], Entry]
    inputs: tuple[Mapping[str, Entry], Sequence[Entry]]
    outputs: Sequence[Entry]
    files: NamedFiles
    probes: Sequence[str] = ()  # further signals, which are recorded only if a requirement reads them
    convert: Convert | None = None


def signal_box_model(top: Mapping[str, Entry], interface: Interface, horizon: float, **fields: Any) -> Model:
    """`fields` are those of the model. Its variables are the parameters that are searched."""
    scope = Scope(interface.convert, any_names=True)
    distributions = declare_constants(*interface.parameters, scope)
    formula_inputs = declare_inputs(*interface.inputs, scope, horizon, interface.files)
    for entry in interface.outputs:
        scope.declare_output(entry.text(), entry)
    probes = tuple(name for name in interface.probes if name not in scope.names)
    for name in probes:
        scope.declare_output(name, Entry(name, fields["name"]))
    model = Model(
        variables=scope.state,
        modes={"main": Mode("main", dict.fromkeys(scope.state, ZERO))},
        init=(Region("main", scope.uncertain),),
        inputs=scope.inputs,
        instances=instance_names(top),
        formula_inputs=formula_inputs,
        definitions=scope.definitions,
        distributions=distributions,
        parameters=scope.parameters,
        uncertain=scope.uncertain,
        bounds=scope.uncertain,
        outputs=tuple(entry.text() for entry in interface.outputs),
        probes=probes,
        horizon=horizon,
        description=top["description"].text() if "description" in top else "",
        **fields,
    )
    if "unsafe" in top and "requirements" in top:
        raise top["unsafe"].error("beside requirements, write it as one of them: always(not (...))")
    model = with_requirements(model, top, scope)
    return with_unsafe_signals(model, top["unsafe"]) if "unsafe" in top else with_only_requirement(model)


def time_limited(function: Callable[..., object], timeout: Entry) -> Callable[..., object]:
    return function if timeout.value is None else TimeLimited(function, timeout.positive({}))


def read_step(entry: Entry, horizon: float) -> float:
    step = entry.positive({})
    if not 1 - 1e-9 <= horizon / step < MOST_STEPS + 1:
        raise entry.error(
            f"the horizon of {horizon:g} must take between 1 and {MOST_STEPS:,} steps of {step:g}"
        )
    return step
