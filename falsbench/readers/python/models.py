"""Models written in Python: automata, black boxes, and files that define one."""

import inspect
import math
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import NamedTuple

from falsbench.errors import InputError, unknown
from falsbench.model.boxes import PythonBox
from falsbench.model.model import Model
from falsbench.model.shapes import SAME_INSTANT
from falsbench.readers.document.instances import has_own_inputs, input_changes
from falsbench.readers.document.reader import model_from_document
from falsbench.readers.entry import Entry
from falsbench.readers.named_files import NamedFiles
from falsbench.readers.python.callables import convert, describe
from falsbench.readers.python.helpers import Helpers
from falsbench.readers.signal_box import Interface, read_step, signal_box_model, time_limited

_MODULE = "_falsbench_model"
_REBUILD = "rebuild"  # in a model's cache: builds it again with overrides
_named_files: ContextVar[NamedFiles | None] = ContextVar("named_files", default=None)


class Overrides(NamedTuple):
    parameters: Mapping[str, object] = {}
    inputs: Mapping[str, object] = {}
    horizon: float | None = None
    requirement: str | None = None  # for the inputs that come with it
    instance: str | None = None


@contextmanager
def naming(files: NamedFiles) -> Iterator[None]:
    """Meanwhile `build_model` takes the files that a model names from there, not from the working folder."""
    token = _named_files.set(files)
    try:
        yield
    finally:
        _named_files.reset(token)


def build_model(**document: object) -> Model:
    """A hybrid automaton, with the keys of a model file as keyword arguments.

    A function may stand wherever a formula may. Its arguments are named after the variables, parameters and
    inputs that it needs. For a condition it returns a margin that is at least zero where the condition holds.
    """
    return _build(document, None, Overrides())


def black_box_model(
    simulate: Callable[..., object],
    *,
    variables: Sequence[str],
    init: object,
    unsafe: object = None,
    modes: Sequence[str] = ("main",),
    bounds: Mapping[str, object] | None = None,
    horizon: float | None = None,
    name: str = "black_box",
    description: str | None = None,
    requirements: Mapping[str, str | Mapping[str, object]] | None = None,
    timeout: float | None = None,
    assume: str | Sequence[str] | None = None,
) -> Model:
    """A model that only `simulate(mode, state, duration)` can run. The other arguments are a model file's.

    `state` is an array in the order of `variables`. The function returns `(times, states)`, with one row of
    `states` for each time from 0 to `duration`, or `(times, states, modes)`, or the result of `solve_ivp`.
    A call that takes more than `timeout` seconds is interrupted.
    """
    _check_signature(simulate, name, ("mode", "state", "duration"))
    still = {"flow": {item.name(): 0 for item in Entry(variables, name, "variables").items()}}
    document = {
        "name": name,
        "description": description,
        "variables": variables,
        "modes": {item.name(): still for item in Entry(modes, name, "modes").items()},
        "init": init,
        "unsafe": unsafe,
        "requirements": requirements,
        "assume": assume,
        "bounds": bounds,
        "horizon": horizon,
    }
    box = time_limited(simulate, Entry(timeout, name, "timeout"))
    return replace(model_from_document(document, name, convert=convert), black_box=box)


def signal_model(
    run: Callable[..., object],
    *,
    outputs: Sequence[str],
    horizon: float,
    step: float,
    inputs: Mapping[str, Mapping[str, object]] | None = None,
    parameters: Mapping[str, object] | None = None,
    requirements: Mapping[str, str | Mapping[str, object]] | None = None,
    name: str = "signal_model",
    description: str | None = None,
    timeout: float | None = None,
    unsafe: str | None = None,
    assume: str | Sequence[str] | None = None,
    instances: Mapping[int | str, Mapping[str, object]] | None = None,
) -> Model:
    """A model that only `run(times, inputs, parameters)` can simulate, always from time 0.

    It gets the multiples of `step` up to the horizon, each input as an array on them, and each parameter as a
    number. It returns a mapping or a DataFrame of the outputs on those times, or on its own under `t`.
    A call that takes more than `timeout` seconds is interrupted.
    """
    _check_signature(run, name, ("times", "inputs", "parameters"))
    document = {"outputs": outputs, "horizon": horizon, "step": step, "inputs": inputs, "name": name}
    document |= {"parameters": parameters, "requirements": requirements, "description": description}
    document |= {"unsafe": unsafe, "assume": assume, "instances": instances}
    return _build_box(time_limited(run, Entry(timeout, name, "timeout")), document, name, Overrides())


def _build_box(
    run: Callable[..., object], document: Mapping[str, object], file: str, overrides: Overrides
) -> Model:
    top = Entry(document, file).fields(["outputs", "horizon", "step", "name"], list(document))
    horizon = overrides.horizon or top["horizon"].positive({})
    step = read_step(top["step"], horizon)
    last = math.floor(horizon / step * (1 + SAME_INSTANT)) * step
    parameters, inputs = (top[key].mapping() if key in top else {} for key in ("parameters", "inputs"))
    interface = Interface(
        (parameters, Entry(overrides.parameters, file, "model.parameters")),
        (
            inputs,
            [
                *input_changes(top, overrides.requirement, overrides.instance),
                Entry(overrides.inputs, file, "model.inputs"),
            ],
        ),
        top["outputs"].items(),
        _named_files.get() or NamedFiles(),
        convert=convert,
    )
    model = signal_box_model(
        top, interface, horizon, name=top["name"].name(), signal_box=PythonBox(run, step)
    )
    if not math.isclose(last, horizon):
        model = replace(
            model, horizon=last, notes=(f"The horizon is {last:g}, the last multiple of the step.",)
        )
    return _rebuildable(model, partial(_build_box, run), document, file, overrides)


def _rebuildable(
    model: Model, build: Callable[..., Model], document: Mapping[str, object], file: str, overrides: Overrides
) -> Model:
    rebuild = partial(build, document)
    if has_own_inputs(Entry(document, file).fields([], list(document))):
        model = replace(model, for_requirement=partial(_for_requirement, rebuild, file, overrides))
    model.cache[_REBUILD] = rebuild
    return model


def _for_requirement(rebuild: Callable[..., Model], file: str, overrides: Overrides, name: str) -> Model:
    return rebuild(file, overrides._replace(requirement=name))


def with_parameters(model: Model, parameters: Mapping[str, object]) -> Model:
    """One of `build_model` or `signal_model`, built again with other values."""
    if _REBUILD not in model.cache:
        raise InputError(f"{model.name}: {unknown('parameter', next(iter(parameters)), model.parameters)}")
    rebuilt: Model = model.cache[_REBUILD](model.name, Overrides(parameters))
    return rebuilt


def import_model(text: str, name: str | None, file: str, overrides: Overrides, helpers: Helpers) -> Model:
    """Run a file's code and take the object called `name`: a model, or a function that returns one.

    Parameters go to that function if it names them, and otherwise to the model's own `parameters`.
    """
    name, left = name or "model", dict(overrides.parameters)
    with _running(file, helpers) as module:
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    if name not in vars(module):
        candidates = [key for key, value in vars(module).items() if _may_give_model(value)]
        raise InputError(f"{file}: model.object: {unknown('object', name, candidates)}")
    model, taken = vars(module)[name], []
    if callable(model):
        with _running(file, helpers, module):
            taken = list(inspect.signature(model).parameters)
            model = model(**{key: left.pop(key) for key in taken if key in left})
    if not isinstance(model, Model):
        raise InputError(
            f"{file}: model.object: {name} gives {type(model).__name__}, not a model;"
            " make one with falsbench.build_model, black_box_model or signal_model"
        )
    for key in left:
        if _REBUILD not in model.cache or key not in (*model.parameters, *model.uncertain):
            raise InputError(
                f"{file}: model.parameters: {unknown('parameter', key, [*taken, *model.parameters])}"
            )
    overrides = overrides._replace(
        parameters=left, requirement=model.for_requirement and overrides.requirement
    )
    if _REBUILD in model.cache and any(overrides):
        model = model.cache[_REBUILD](file, overrides)
    elif overrides.inputs:
        raise InputError(f"{file}: model.inputs: only a model of build_model lets its inputs be changed")
    elif overrides.horizon:
        model = replace(model, horizon=overrides.horizon)
    is_unnamed = model.name in ("model", "black_box", "signal_model")
    return replace(model, name=os.path.splitext(os.path.basename(file))[0]) if is_unnamed else model


def _build(document: Mapping[str, object], file: str | None, overrides: Overrides) -> Model:
    name = document.get("name")
    file = file or (name if isinstance(name, str) else "build_model")
    model = model_from_document(
        document, file=file, convert=convert, files=_named_files.get(), **overrides._asdict()
    )
    return _rebuildable(model, _build, document, file, overrides)


def _check_signature(simulate: object, name: str, arguments: tuple[str, str, str]) -> None:
    listed = "{}, {} and {}".format(*arguments)
    if not callable(simulate):
        raise InputError(f"{name}: expected a function of {listed}, found {simulate!r:.80}")
    try:
        inspect.signature(simulate).bind(*arguments)
    except TypeError:
        raise InputError(f"{name}: {describe(simulate)} must take {listed}") from None
    except ValueError:
        return  # a compiled function may not tell its signature


def _may_give_model(value: object) -> bool:
    return isinstance(value, Model) or (inspect.isfunction(value) and value.__module__ == _MODULE)


@contextmanager
def _running(file: str, helpers: Helpers, module: ModuleType | None = None) -> Iterator[ModuleType]:
    """The file's module, which meanwhile can import its neighbours. Its errors are bad input.

    It is not left in `sys.modules`, so its functions travel to workers by value.
    """
    module = sys.modules[_MODULE] = module or ModuleType(_MODULE)
    vars(module).update(__file__=os.path.abspath(file), __builtins__=helpers.builtins)
    folder = os.path.dirname(os.path.abspath(file))
    sys.path.insert(0, folder)
    try:
        with helpers.running():
            yield module
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
        ]
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError) and error.filename == file:
            lines, cause = [error.lineno], f"SyntaxError: {error.msg}"
        raise InputError(f"{file}{f', line {lines[-1]}' if lines else ''}: {cause}") from error
    finally:
        sys.modules.pop(_MODULE, None)
        if folder in sys.path:
            sys.path.remove(folder)
