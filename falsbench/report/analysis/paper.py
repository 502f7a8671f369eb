"""The paper's figures for runs that were made outside its experiment."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from falsbench.report.analysis.groups import RunGroup
from falsbench.report.analysis.outline import Outline, Published, check_outline
from falsbench.sweep.config.catalog import built_in

_FREE_KEYS = {"label", "optimizer", "literal"}  # the figures stand beside both readings of the text


def default_outline(groups: Sequence[RunGroup]) -> Outline:
    """The figures apply to the built-in model, with no limit or setting that the paper did not have."""
    entries = check_outline(_read(built_in("experiment")["paper"])["report"]).published
    return Outline(
        published=[
            replace(entry, where={"identity": group.first["identity"]})
            for entry in entries
            for group in groups
            if group.matches(entry.where) and _is_as_shipped(group, entry)
        ]
    )


def _is_as_shipped(group: RunGroup, entry: Published) -> bool:
    from falsbench.readers.loading import snapshot

    defaults: dict[str, object] = {"budget.sim_time": None, "budget.simulations": None}
    for kind in ("method", "optimizer"):
        if path := built_in(kind).get(str(group.first.get(kind))):
            config = _read(path)
            defaults |= {f"{kind}.{key}": config[key] for key in config.keys() - _FREE_KEYS}
    model = snapshot(_read(built_in("model")[group.first["model"]]))
    return group.first["model_digest"] == model.digest and group.matches(defaults | dict(entry.where))


def _read(path: Path) -> Any:
    return OmegaConf.to_container(OmegaConf.load(path))
