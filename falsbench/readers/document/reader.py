"""A model from the structure of a model file, given as plain Python."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from falsbench.formulas.condition import TRUE
from falsbench.formulas.expression import ONE, ZERO, Expr, const, symbol
from falsbench.formulas.intervals import Box, enclose
from falsbench.limits import MAX_MODES, check_count
from falsbench.model.automaton import Mode, Transition
from falsbench.model.inputs import TIME
from falsbench.model.model import INTEGRATORS, Model
from falsbench.model.sets import Region
from falsbench.readers.document import navigation
from falsbench.readers.document.regions import read_box, read_set, replace_init, with_init, with_unsafe
from falsbench.readers.document.scope import Convert, Scope
from falsbench.readers.entry import Entry

FORMAT = 1
_KEYS = (
    *("format", "name", "description", "variables", "parameters", "inputs", "modes", "navigation"),
    *("init", "unsafe", "bounds", "horizon", "integrator"),
)


def model_from_document(
    document: Any,
    name: str = "model",
    *,
    file: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    inputs: Mapping[str, Mapping[str, Any]] | None = None,
    init: str | None = None,
    unsafe: str | None = None,
    convert: Convert | None = None,
) -> Model:
    """Where text may stand, so may an Expr, a Condition, or a callable that `convert` turns into one.

    `name` is for a document that has none, and `file` for messages. `parameters`, `inputs`, `init` and
    `unsafe` override the document's.
    """
    root = Entry(document, file or name)
    top = _top_level(root)
    scope = _declarations(root, top, parameters or {}, inputs or {}, convert)
    model = Model(
        name=top["name"].name() if "name" in top else name,
        description=top["description"].text() if "description" in top else "",
        variables=scope.state,
        modes={},
        init=(),
        inputs=scope.inputs,
        parameters=scope.parameters,
        uncertain=scope.uncertain,
        bounds={**scope.uncertain, **_bounds(top, scope)},
        horizon=top["horizon"].positive(scope.names) if "horizon" in top else None,
        integrator=read_integrator(top["integrator"]) if "integrator" in top else "auto",
    )
    if "navigation" in top:
        grid = navigation.read_grid(top["navigation"], scope.names, dict.fromkeys(scope.uncertain, ZERO))
        model = replace(model, modes=grid.modes, drift=grid.drift, bounds={**grid.bounds, **model.bounds})
    else:
        model = replace(model, modes=_modes(top["modes"], scope))
    if unsafe is not None:
        top["unsafe"] = Entry(unsafe, root.file, "model.unsafe")
    if "unsafe" in top:
        model = with_unsafe(model, read_set(top["unsafe"], scope, model.modes, initial=False), top["unsafe"])
    regions = read_set(top["init"], scope, model.modes, initial=True)
    if init is None:
        model = with_init(model, regions, top["init"])
    else:
        place = Entry(init, root.file, "model.init")
        model = replace_init(model, regions, scope.condition(place), place)
    if any(signal.pieces > 1 for signal in model.inputs.values()) and not _keeps_time(model):
        raise top["inputs"].error(f"pieces follow the time, which the variable {TIME} is not; rename it")
    return model


def with_sets(model: Model, init: str | None, unsafe: str | None, file: str) -> Model:
    """A finished model with its sets replaced by conditions."""
    scope = Scope()
    scope.names.update({name: const(value) for name, value in model.parameters.items()})
    scope.names.update({name: symbol(name) for name in (*model.variables, *model.inputs)})
    scope.declare_time()
    if unsafe is not None:
        place = Entry(unsafe, file, "model.unsafe")
        model = with_unsafe(model, (Region(where=scope.condition(place)),), place)
    if init is None:
        return model
    place = Entry(init, file, "model.init")
    return replace_init(model, model.init, scope.condition(place), place)


def read_integrator(entry: Entry) -> str:
    return replace(entry, value=entry.name().lower()).choice("integrator", INTEGRATORS)


def _keeps_time(model: Model) -> bool:
    """Whether `t` is the time since the start, as it is when the model does not declare it."""
    if TIME not in model.variables:
        return True
    modes = model.modes.values()
    return (
        all(mode.flow[TIME] is ONE for mode in modes)
        and not any(TIME in transition.reset for mode in modes for transition in mode.transitions)
        and all((enclose(region.condition) or {}).get(TIME) == (0, 0) for region in model.init)
    )


def _top_level(root: Entry) -> dict[str, Entry]:
    if not root.is_mapping:
        raise root.expected("a model, with the keys 'variables', 'modes' and 'init'")
    # Before the other keys, which a newer format may have added to.
    version = root.mapping().get("format")
    if version and version.count({}) > FORMAT:
        raise version.error(f"this falsbench reads format {FORMAT}; the file needs a newer falsbench")
    required = ["navigation", "init"] if "navigation" in root.value else ["variables", "modes", "init"]
    top = root.fields(required, [key for key in _KEYS if key not in required])
    if "navigation" in top and "modes" in top:
        raise top["modes"].error("'navigation' makes the modes; give only one of the two")
    return top


def _declarations(
    root: Entry,
    top: Mapping[str, Entry],
    parameters: Mapping[str, Any],
    inputs: Mapping[str, Any],
    convert: Convert | None,
) -> Scope:
    scope = Scope(convert)
    scope.declare_variables(top.get("variables", Entry(navigation.VARIABLES, root.file)))
    if "navigation" in top and tuple(scope.variables) != navigation.VARIABLES:
        raise top["variables"].error(f"a navigation model has [{', '.join(navigation.VARIABLES)}]")
    declared = top["parameters"].mapping() if "parameters" in top else {}
    scope.declare_parameters(declared, Entry(parameters, root.file, "model.parameters"))
    signals = top["inputs"].mapping() if "inputs" in top else {}
    scope.declare_inputs(signals, Entry(inputs, root.file, "model.inputs"))
    scope.declare_time()
    return scope


def _bounds(fields: Mapping[str, Entry], scope: Scope) -> Box:
    return read_box(fields["bounds"], scope, scope.coordinates) if "bounds" in fields else {}


def _modes(entry: Entry, scope: Scope) -> dict[str, Mode]:
    if entry.is_mapping:
        with entry.blamed():
            check_count(len(entry.value), MAX_MODES, "modes")
    if not (entries := entry.mapping()):
        raise entry.error("a model needs at least one mode")
    return {name: _mode(name, mode, scope, entries) for name, mode in entries.items()}


def _mode(name: str, entry: Entry, scope: Scope, modes: Collection[str]) -> Mode:
    fields = entry.fields([], ["flow", "equations", "invariant", "transitions", "bounds"])
    if ("flow" in fields) == ("equations" in fields):
        raise entry.error("give either 'flow' or 'equations'")
    flow = _flow(fields["flow"], scope) if "flow" in fields else _solved_flow(fields["equations"], scope)
    transitions = fields["transitions"].one_or_more() if "transitions" in fields else []
    return Mode(
        name,
        flow=flow | dict.fromkeys(scope.uncertain, ZERO),
        invariant=scope.condition(fields["invariant"]) if "invariant" in fields else TRUE,
        transitions=tuple(_transition(transition, scope, modes) for transition in transitions),
        bounds=_bounds(fields, scope),
    )


def _assignments(entry: Entry, scope: Scope) -> dict[str, Expr]:
    for name, value in entry.mapping().items():
        if name in scope.names and name not in scope.variables:
            what = "the time" if name == TIME else "an input" if name in scope.inputs else "a parameter"
            raise value.error(f"{name} is {what}; list it under 'variables' to let the model change it")
    return {
        name: scope.expression(value) for name, value in entry.mapping(scope.variables, "variable").items()
    }


def _flow(entry: Entry, scope: Scope) -> dict[str, Expr]:
    rates = _assignments(entry, scope)
    if missing := [name for name in scope.variables if name not in rates]:
        raise entry.error(
            f"the variable {missing[0]!r} is missing; write '{missing[0]}: 0' if it is constant"
        )
    return {name: rates[name] for name in scope.variables}


def _solved_flow(entry: Entry, scope: Scope) -> dict[str, Expr]:
    from falsbench.formulas.implicit import solve_for_rates

    equations = [scope.equation(equation) for equation in entry.one_or_more()]
    with entry.blamed():
        rates = solve_for_rates(equations, tuple(scope.variables))
    return {name: rates[name] for name in scope.variables}


def _transition(entry: Entry, scope: Scope, modes: Collection[str]) -> Transition:
    fields = entry.fields(["guard", "to"], ["reset"])
    return Transition(
        scope.condition(fields["guard"]),
        fields["to"].choice("mode", modes),
        _assignments(fields["reset"], scope) if "reset" in fields else {},
    )
