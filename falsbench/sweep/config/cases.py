"""From the grid of a command line, and an experiment's cases, to one config for each case."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, product
from math import prod

from falsbench.errors import InputError
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.interpolation import Config
from falsbench.sweep.config.overrides import MAX_CASES, Override, combinations, parse_overrides, split_line
from falsbench.sweep.config.refusals import UnknownSetting

CHOICES = ("model", "method", "optimizer")
_SELECTORS = (*CHOICES, "model.requirement", "model.instance")  # in the order in which they narrow
OF_THE_SWEEP = (
    "experiment",
    "out",
    "n_jobs",
    "backend",
    "scheduler",
    "fail_fast",
    "verify",
    "export",
    "cases",
    "report",
    "hydra",
)

# One case: the overrides from each of its lines. It has several lines where lists of them are crossed.
Parts = list[list[Override]]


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
    entries = [lines] if isinstance(lines, dict) else _listed("cases", lines)
    stated = [case for entry in entries for case in _crossed(composer, entry)]
    typed = {override.key for override in overrides}
    given = [*(override for override in _of_a_case(composer, grid) if override.key not in typed), *overrides]
    return _compose_each(composer, list(_narrow(stated, given)), given)


def _listed(key: str, lines: object) -> list[object]:
    if not isinstance(lines, list) or not lines:
        raise InputError(
            f"{key}: expected a list of lines such as 'model=nav16 method=bounded method.T=10,20'"
        )
    return lines


def _crossed(composer: Composer, entry: object) -> Iterator[Parts]:
    """Of one line, or of a mapping of lists of lines, which stands for each way to take one of each."""
    lists = entry if isinstance(entry, dict) and entry else {"": [entry]}
    points = [
        [
            point
            for line in _listed(f"cases: {name}", own)
            for point in combinations(_of_a_case(composer, line))
        ]
        for name, own in lists.items()
    ]
    if prod(map(len, points)) > MAX_CASES:
        raise InputError(f"the sweep has more than {MAX_CASES:,} combinations of settings")
    for parts in product(*points):
        keys = [override.key for override in chain(*parts)]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"cases: {twice[0]}: given in more than one of {', '.join(map(str, lists))}")
        yield list(parts)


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


def _narrow(cases: list[Parts], overrides: Sequence[Override]) -> Iterator[list[Override]]:
    """A selector whose value some cases state selects those. Other overrides replace theirs."""
    for point in combinations(overrides):
        selected, given = cases, {override.key: override.value for override in point}
        for key in (key for key in _SELECTORS if key in given):
            is_known = any(_stated(case, key) == given[key] for case in cases)
            matching = [case for case in selected if is_known and _stated(case, key) in (given[key], None)]
            selected = matching or [_without(case, key) for case in selected]
        kept = ([o for o in chain(*case) if o.key not in given] for case in selected)
        yield from ([*own, *point] for own in {repr(own): own for own in kept}.values())


def _stated(case: Parts, key: str) -> object:
    return next((override.value for override in chain(*case) if override.key == key), None)


def _without(case: Parts, key: str) -> Parts:
    """The settings that a case gives to its own choice mean nothing to another.

    A line of crossed lists that makes the choice belongs to it wholly, unless it makes another one too.
    """
    return [
        [override for override in part if override.root != key]
        for part in case
        if len(case) == 1 or [override.key for override in part if override.key in CHOICES] != [key]
    ]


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
