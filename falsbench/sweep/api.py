"""One run from Python, with no Hydra application and no results folder, and Python's choices as configs."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache
from inspect import Parameter
from numbers import Integral

import numpy as np
from threadpoolctl import threadpool_limits

from falsbench.errors import InputError
from falsbench.evaluation.tally import Goal
from falsbench.model.model import Model
from falsbench.problem.property import Judged
from falsbench.readers.loading import load_model, locate, requiring, snapshot
from falsbench.readers.source import ModelSource
from falsbench.search.method import Method
from falsbench.sweep.case import Kind, Outcome
from falsbench.sweep.config.budget import check_goal, resolve_budget
from falsbench.sweep.config.catalog import Catalog
from falsbench.sweep.config.components import build, configure, settings_of
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.interpolation import Config, resolve
from falsbench.sweep.config.overrides import Override
from falsbench.sweep.endings import warning_on
from falsbench.sweep.execution.progress import Listener, Progress, Ticker
from falsbench.sweep.execution.search import Search
from falsbench.sweep.notes import notes_on_search
from falsbench.sweep.pickling import pickle_by_value
from falsbench.sweep.storage.record import GOALS, STOPS, Endings, Witness, as_instance


@dataclass(frozen=True)
class Run:
    """The fields mean what they do in a stored record. `notes` are those that `falsbench run` prints."""

    model: str
    method: str
    label: str
    optimizer: str | None
    seed: int
    status: str
    sim_time: float
    sensitivity_time: float
    simulations: int
    wall_time: float
    witness: Witness | None
    stopped_by: str | None = None
    endings: Endings | None = None
    closest: Witness | None = None
    notes: tuple[str, ...] = ()
    gradients: int = 0
    requirement: str | None = None
    idle_premises: list[str] | None = None
    repeatable: bool | None = None
    goal: str = "first"
    witnesses: list[Witness] = field(default_factory=list)  # with any goal
    milestones: list[list[float]] | None = None
    instance: int | str | None = None
    pieces: Mapping[str, int] | None = None

    @property
    def message(self) -> str:
        """What stopped the run, in words."""
        return STOPS[self.stopped_by].message if self.stopped_by else self.status


def falsify(
    model: Model | str | os.PathLike[str],
    method: str | Method | type = "guided",
    *,
    seed: int = 1,
    optimizer: str | Mapping[str, object] | None = None,
    sim_time: float | None = None,
    horizons: float | None = None,
    wall_time: float | None = None,
    simulations: int | None = None,
    requirement: str | os.PathLike[str] | None = None,
    goal: object = Goal.FIRST,
    **settings: object,
) -> Run:
    """Search for a counterexample, in this process. What the method raises reaches the caller.

    `method` is a name, a class or a function; further keywords are its settings, such as `T=10`.
    `optimizer` is a name, or a mapping of `name` and settings. `sim_time`, `horizons`, `wall_time` and
    `simulations` are the budget. The status `exhausted` means that no counterexample was found, not that
    there is none. `requirement` is the name of one of the model's own, or a formula.
    `goal` is `first`, `worst` or `distinct`, unless the method has a setting of that name.
    """
    check_seed(seed)
    if goal is not Goal.FIRST and (own := _setting_called_goal(method)):
        settings["goal"] = goal
        # A method that takes any keyword gets this one too, whoever it is meant for.
        is_shared = own.kind is own.VAR_KEYWORD and isinstance(goal, str) and goal in GOALS
        goal = goal if is_shared else Goal.FIRST
    goal = check_goal(goal)
    if not isinstance(model, Model):
        model = load_model(model, requirement=requirement)
    elif requirement is not None:
        model = requiring(model, requirement)
    limits = {"sim_time": sim_time, "horizons": horizons, "wall_time": wall_time, "simulations": simulations}
    budget = resolve_budget(limits, model.name, model.horizon)
    built, described = _choose(method, optimizer, settings)
    search, ticker = Search(model, built, described["name"], budget, goal), Ticker()

    def show(progress: Progress) -> None:
        if ticker.is_due():
            print(progress, file=sys.stderr)

    outcome = run_here(search, built, int(seed), show)
    label = described.get("label") or described["name"]
    return Run(
        model=model.name,
        method=described["name"],
        label=label,
        optimizer=(described.get("optimizer") or {}).get("name"),
        seed=int(seed),
        notes=tuple(_notes(model, label, outcome)),
        requirement=search.requirement,
        instance=as_instance(model.instance),
        goal=goal,
        witnesses=outcome.witnesses or ([outcome.witness] if outcome.witness else []),
        **{key: value for key, value in vars(outcome).items() if key not in ("error", "witnesses", "answer")},
    )


def check_seed(seed: object) -> None:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed: expected a whole number from 0, not {seed!r}")


def _setting_called_goal(method: object) -> Parameter | None:
    """Or else the parameter that takes any keyword."""
    if isinstance(method, str):
        config = _composer().compose([Override("method", (method,))])["method"]
        return Parameter("goal", Parameter.KEYWORD_ONLY) if "goal" in config else None
    parameters = settings_of(method, "method") if callable(method) else []
    named = (each for each in parameters if each.name == "goal" or each.kind is each.VAR_KEYWORD)
    return next(named, None)


def _notes(model: Model, label: str, outcome: Outcome) -> Iterator[str]:
    for note in notes_on_search(model):
        if note.kind is not Kind.LIMIT or not outcome.witness:
            yield str(note)
    if warning := warning_on([(label, outcome.endings or {})], is_solved=bool(outcome.witness)):
        yield f"warning: {warning}"


def run_here(
    search: Search,
    method: Method,
    seed: int,
    show: Listener,
    watcher: Callable[[Judged], None] | None = None,
) -> Outcome:
    """An interrupt carries what was found so far: the best input as `closest`, `witnesses` and `answer`."""
    latest = list[Progress]()

    def listener(progress: Progress) -> None:
        latest[:] = [progress]
        show(progress)

    try:
        with threadpool_limits(1):  # as in a sweep's workers, for the same result
            return search.run(method, seed, listener=listener, watcher=watcher)
    except KeyboardInterrupt as interrupt:
        for progress in latest:
            kept = {"closest": progress.closest, "witnesses": progress.witnesses, "answer": progress.answer}
            vars(interrupt).update(kept, progress=progress)
            interrupt.add_note(
                f"Interrupted after {progress}: {json.dumps(progress.answer or progress.closest)}"
            )
        raise


def source_of(model: Model | str | os.PathLike[str]) -> ModelSource:
    """What a sweep stores of a model: its files if it was read from any, and otherwise the object."""
    if not isinstance(model, Model):
        return snapshot(locate(model))
    return model.cache.get("source") or ModelSource.of_pickle(
        model.name, *pickle_by_value(model, f"the model {model.name}")
    )


def method_config(choice: object) -> Config:
    """A method's part of a sweep's config. A class or a function travels beside it, pickled."""
    settings = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    method, optimizer, label = (settings.pop(key, None) for key in ("name", "optimizer", "label"))
    built, config = _choose(method, optimizer, settings)
    config |= {} if label is None else {"label": str(label)}
    if isinstance(method, str):
        return {"method": config}
    # The fingerprint covers all settings. These are for people to read.
    settings = {f.name: getattr(built, f.name) for f in fields(built)} if is_dataclass(built) else settings
    shown = {
        key: value for key, given in settings.items() if isinstance(value := plain(given), int | float | str)
    }
    return {"method": shown | config, "pickled": pickle_by_value(built, f"the method {config['name']}")}


def _choose(method: object, optimizer: object, settings: Mapping[str, object]) -> tuple[Method, Config]:
    """The method, and a config that gives its names."""
    overrides = _optimizer_overrides(optimizer)
    if isinstance(method, str):
        overrides.append(Override("method", (method,)))
        overrides += [Override(f"method.{key}", (plain(value),)) for key, value in settings.items()]
        config = resolve(_composer().compose(overrides), only="method")["method"]
        if optimizer is not None and "optimizer" not in config:
            raise InputError(f"optimizer: the method {method} takes no optimizer")
        return build(config, "method"), config
    if not callable(method):
        raise InputError(f"method: expected a name, a class or a function, not {method!r}")
    config = {"name": getattr(method, "__name__", type(method).__name__)}
    if optimizer is not None:
        config["optimizer"] = resolve(_composer().compose(overrides))["optimizer"]
        settings = {**settings, "optimizer": build(config["optimizer"], "optimizer")}
    return configure(method, settings, "method"), config


def _optimizer_overrides(optimizer: object) -> list[Override]:
    if optimizer is None:
        return []
    settings = optimizer if isinstance(optimizer, Mapping) else {"name": optimizer}
    return [
        Override("optimizer" if key == "name" else f"optimizer.{key}", (plain(value),))
        for key, value in settings.items()
    ]


def plain(value: object) -> object:
    """A config holds no numpy values."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


@cache
def _composer() -> Composer:
    return Composer(Catalog())
