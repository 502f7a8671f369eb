"""A scenario, from a witness or from a file that holds one as JSON."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from falsbench.errors import InputError, at
from falsbench.model.model import Model
from falsbench.model.sets import STAYING_SAFE
from falsbench.problem.scenario import Scenario
from falsbench.readers.loading import requiring
from falsbench.readers.text import read_text


def read_scenario(model: Model, given: object) -> tuple[Model, Scenario]:
    """A model that has chosen no requirement takes the one that the witness names, with its inputs."""
    source = "scenario"
    if isinstance(given, str | os.PathLike):
        source, text = str(given), read_text(Path(given).expanduser())
        try:
            given = json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}: it is not a scenario in JSON: {error}") from None
    with at(source):
        scenario = Scenario.read(given)
    name = given.get("requirement") if isinstance(given, Mapping) else None
    if isinstance(name, str) and name != STAYING_SAFE and not _has_chosen(model):
        with at(source):
            return requiring(model, name), scenario
    return model, scenario


def _has_chosen(model: Model) -> bool:
    """The only requirement of a file is none that the user chose."""
    source = model.cache.get("source")
    return bool(source.requirement or source.unsafe) if source else model.requirement is not None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {key!r:.60} stands twice")
        mapping[key] = value
    return mapping
