"""A model from the structure of a model file, given as plain Python."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from falsbench.formulas.expression import ZERO
from falsbench.limits import MAX_FUNCTIONS
from falsbench.model.inputs import TIME, Normal
from falsbench.model.model import INTEGRATORS, Model
from falsbench.readers.document import navigation
from falsbench.readers.document.distributions import declare_constants
from falsbench.readers.document.dynamics import DynamicsReader, keeps_time
from falsbench.readers.document.init import replace_init, with_init
from falsbench.readers.document.inputs import declare_inputs
from falsbench.readers.document.instances import input_changes, instance_names
from falsbench.readers.document.networks import read_network
from falsbench.readers.document.regions import read_bounds, read_set
from falsbench.readers.document.requirements import with_only_requirement, with_requirements
from falsbench.readers.document.scope import Convert, Scope
from falsbench.readers.document.tables import read_table
from falsbench.readers.entry import Entry
from falsbench.readers.named_files import NamedFiles

FORMAT = 1
_KEYS = (
    *("format", "name", "description", "variables", "parameters", "inputs", "define", "tables", "networks"),
    *("flow", "such_that", "modes", "navigation", "components", "periodic", "blocks"),
    *("init", "unsafe", "requirements", "instances", "assume", "bounds", "horizon", "integrator"),
)


def model_from_document(
    document: object,
    name: str = "model",
    *,
    file: str | None = None,
    parameters: Mapping[str, object] | None = None,
    inputs: Mapping[str, object] | None = None,
    init: str | None = None,
    unsafe: str | None = None,
    horizon: float | str | None = None,
    requirement: str | None = None,
    instance: str | None = None,
    convert: Convert | None = None,
    files: NamedFiles | None = None,
    as_written: bool = False,
) -> Model:
    """Where text may stand, so may an Expr, a Condition, or a callable that `convert` turns into one.

    `name` is for a document that has none, and `file` for messages. `parameters`, `inputs`, `init`,
    `unsafe` and `horizon` override the document's. `requirement` and `instance` may change inputs, and
    will be chosen later.
    """
    root, files = Entry(document, file or name), files or NamedFiles()
    again = partial(model_from_document, document, name, file=file, convert=convert, files=files)
    again = partial(again, parameters=parameters, inputs=inputs, init=init, unsafe=unsafe, horizon=horizon)
    again = partial(again, requirement=requirement, instance=instance)
    top = _top_level(root)
    for key, value in (("unsafe", unsafe), ("horizon", horizon)):
        if value is not None:
            top[key] = Entry(value, root.file, f"model.{key}")
    scope = Scope(convert, as_written)
    distributions = _declare_state(root, top, Entry(parameters or {}, root.file, "model.parameters"), scope)
    _declare_functions(top, scope, files)
    duration = top["horizon"].positive(scope.names) if "horizon" in top else None
    signals = top["inputs"].mapping() if "inputs" in top else {}
    changes = input_changes(top, requirement, instance)
    changes.append(Entry(inputs or {}, root.file, "model.inputs"))
    formula_inputs = declare_inputs(signals, changes, scope, duration, files)
    grid = None
    if "navigation" in top:
        grid = navigation.read_grid(top["navigation"], scope.names, dict.fromkeys(scope.uncertain, ZERO))
    dynamics = DynamicsReader(top, scope, grid.modes if grid else None)
    dynamics.declare_signals()
    model = Model(
        name=top["name"].name() if "name" in top else name,
        description=top["description"].text() if "description" in top else "",
        variables=scope.state,
        init=(),
        inputs=scope.inputs,
        instances=instance_names(top, signals),
        formula_inputs=formula_inputs,
        distributions=distributions,
        parameters=scope.parameters,
        uncertain=scope.uncertain,
        definitions=scope.definitions,
        functions=scope.functions,
        bounds={**(grid.bounds if grid else {}), **scope.uncertain, **read_bounds(top, scope)},
        drift=grid.drift if grid else None,
        horizon=duration,
        as_written=None if as_written else partial(again, as_written=True),
        integrator=read_integrator(top["integrator"]) if "integrator" in top else "auto",
        **dynamics.read()._asdict(),
    )
    if "unsafe" in top:
        model = replace(model, unsafe=read_set(top["unsafe"], scope, initial=False))
    regions = read_set(top["init"], scope, initial=True)
    if init is None:
        model = with_init(model, regions, top["init"])
    else:
        model = replace_init(model, regions, scope, Entry(init, root.file, "model.init"))
    _refuse_false_time(model, top)
    if "requirements" not in top and "assume" not in top:
        return model
    model = with_requirements(model, top, scope)
    return with_only_requirement(model if unsafe is None else replace(model, requirements={}))


def with_sets(
    model: Model, init: str | None, unsafe: str | None, file: str, as_written: bool = False
) -> Model:
    """A finished model with its sets replaced by conditions."""
    if (init is None and unsafe is None) or model.signal_box:
        return model
    scope = Scope.of(model, as_written)
    if read_again := model.as_written:
        model = replace(
            model, as_written=lambda: with_sets(read_again(), init, unsafe, file, as_written=True)
        )
    if unsafe is not None:
        regions = read_set(Entry(unsafe, file, "model.unsafe"), scope, initial=False)
        model = with_only_requirement(replace(model, unsafe=regions, requirement=None, requirements={}))
    if init is not None:
        model = replace_init(model, model.init, scope, place := Entry(init, file, "model.init"))
        _refuse_false_time(model, dict.fromkeys(("periodic", "components", "inputs"), place))
    return model


def read_integrator(entry: Entry) -> str:
    return replace(entry, value=entry.name().lower()).choice("integrator", INTEGRATORS)


def _refuse_false_time(model: Model, places: Mapping[str, Entry]) -> None:
    if model.has_schedule and not keeps_time(model):
        is_sampled = any(part.every for part in model.components)
        key = "periodic" if model.periodic else "components" if is_sampled else "inputs"
        key = key if key in places else "blocks"
        what = "pieces" if key == "inputs" else "ticks"
        raise places[key].error(f"{what} follow the time, which the variable {TIME} is not; rename it")


def _top_level(root: Entry) -> dict[str, Entry]:
    if not root.is_mapping:
        raise root.expected("a model, with the keys 'variables', 'modes' and 'init'")
    if fmu := root.mapping().get("fmu"):
        raise fmu.error("an FMU is code, which model=file never runs; use model=fmu")
    # Before the other keys, which a newer format may have added to.
    version = root.mapping().get("format")
    if version and version.count({}) > FORMAT:
        raise version.error(f"this falsbench reads format {FORMAT}; the file needs a newer falsbench")
    required = ["navigation", "init"] if "navigation" in root.value else ["variables", "init"]
    is_of_blocks = "blocks" in root.value and not root.value.keys() & {"navigation", "variables"}
    required = [] if is_of_blocks else required
    top = root.fields(required, [key for key in _KEYS if key not in required])
    if is_of_blocks:
        top = {
            "variables": Entry([], root.file, "variables"),
            "init": Entry({"default": 0}, root.file, "init"),
        } | top
    if "navigation" in top and "modes" in top:
        raise top["modes"].error("'navigation' makes the modes; give only one of the two")
    return top


def _declare_state(
    root: Entry, top: Mapping[str, Entry], overrides: Entry, scope: Scope
) -> dict[str, Normal]:
    scope.declare_variables(top.get("variables", Entry(navigation.VARIABLES, root.file)), "blocks" in top)
    if "navigation" in top and tuple(scope.variables) != navigation.VARIABLES:
        raise top["variables"].error(f"a navigation model has [{', '.join(navigation.VARIABLES)}]")
    return declare_constants(top["parameters"].mapping() if "parameters" in top else {}, overrides, scope)


def _declare_functions(top: Mapping[str, Entry], scope: Scope, files: NamedFiles) -> None:
    for key, read in (("tables", read_table), ("networks", read_network)):
        for name, entry in top[key].mapping(most=(MAX_FUNCTIONS, key)).items() if key in top else ():
            scope.declare_function(name, entry, read(entry, scope.names, files))
