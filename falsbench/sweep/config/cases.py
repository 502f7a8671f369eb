"""From the grid of a command line, and an experiment's cases, to one config for each case."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from falsbench.errors import InputError
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.interpolation import Config
from falsbench.sweep.config.overrides import Override, combinations, parse_overrides, split_line
from falsbench.sweep.config.refusals import UnknownSetting

CHOICES = ("model", "method", "optimizer")
OF_THE_SWEEP = (
    "experiment",
    "out",
    "n_jobs",
    "backend",
    "scheduler",
    "fail_fast",
    "cases",
    "report",
    "hydra",
)


def compose_frame(composer: Composer, overrides: Sequence[Override]) -> Config:
    """The config that holds what belongs to the whole sweep: its cases, and Hydra's settings."""
    for override in overrides:
        if len(override.values) > 1 and override.root in OF_THE_SWEEP:
            raise InputError(f"{override.key}: takes one value for the whole sweep")
    framing = [override for override in overrides if override.root in ("experiment", "cases", "hydra")]
    choosing = [o for o in overrides if o in framing or composer.is_choice(o, overrides)]
    try:
        return composer.compose([replace(override, values=override.values[:1]) for override in choosing])
    except InputError:
        # A choice may need one that only a case makes. If it is simply wrong, the cases will say so.
        return composer.compose(framing)


def compose_cases(
    composer: Composer, overrides: Sequence[Override], lines: object, grid: list[str]
) -> list[Config]:
    """`lines` are the sweep's `cases`, and `grid` its `hydra.sweeper.params`, which vary each of them."""
    if lines is None and not grid:
        return [composer.compose(point) for point in combinations(overrides)]
    if lines is None:
        lines, grid = [grid], []
    if not isinstance(lines, list) or not lines:
        raise InputError(
            "cases: expected a list of lines such as 'model=nav16 method=bounded method.T=10,20'"
        )
    stated = [point for line in lines for point in combinations(_of_a_case(composer, line))]
    typed = {override.key for override in overrides}
    given = [*(override for override in _of_a_case(composer, grid) if override.key not in typed), *overrides]
    return _compose_each(composer, list(_narrow(stated, given)), given)


def _of_a_case(composer: Composer, line: object) -> list[Override]:
    try:
        words = [str(word) for word in line] if isinstance(line, list) else split_line(str(line))
    except ValueError as error:
        raise InputError(f"cases: {line}: {error}") from None
    overrides = parse_overrides(words, composer.catalog)
    for override in overrides:
        if override.root in OF_THE_SWEEP:
            raise InputError(f"cases: {override.key}: this belongs to the whole sweep, not to one case")
    return overrides


def _narrow(cases: list[list[Override]], overrides: Sequence[Override]) -> Iterator[list[Override]]:
    """A model, method or optimizer that some cases state selects those. Other overrides replace theirs."""
    for point in combinations(overrides):
        selected = cases
        for choice in (override for override in point if override.key in CHOICES):
            if any(_stated(case, choice.key) == choice.value for case in cases):
                matching = [case for case in selected if _stated(case, choice.key) in (choice.value, None)]
            else:
                matching = []
            # The settings that a case gives to its own choice mean nothing to another.
            selected = matching or [[o for o in case if o.root != choice.key] for case in selected]
        keys = {override.key for override in point}
        yield from ([*(o for o in case if o.key not in keys), *point] for case in selected)


def _stated(case: list[Override], key: str) -> object:
    return next((override.value for override in case if override.key == key), None)


def _compose_each(composer: Composer, cases: list[list[Override]], given: Sequence[Override]) -> list[Config]:
    """A setting from the command line goes to the cases that have it. Some case must."""
    given_keys = {override.key for override in given}
    refusals: dict[str, UnknownSetting] = {}
    taken: set[str] = set()

    def compose(case: list[Override]) -> Config:
        try:
            config = composer.compose(case)
        except UnknownSetting as refusal:
            if refusal.key not in given_keys:
                raise InputError(f"cases: {refusal}") from None
            refusals[refusal.key] = refusal
            return compose([override for override in case if override.key != refusal.key])
        taken.update(override.key for override in case)
        return config

    configs = [compose(case) for case in cases]
    for key in refusals.keys() - taken:
        raise refusals[key]
    return configs
