"""An experiment's `report:` block: what its report says beyond the records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import UnionType
from typing import Any

from falsbench.errors import InputError, unknown
from falsbench.report.analysis.units import unit_named


@dataclass(frozen=True)
class Published:
    """The paper's figures for the runs whose settings match `where`."""

    where: Mapping[str, object]
    success: float = math.nan
    mean_sim_time: float = math.nan


@dataclass(frozen=True)
class Claim:
    """A paper says that a figure is higher for the runs that match `higher` than for those of `lower`."""

    text: str
    figure: str
    higher: Mapping[str, object]
    lower: Mapping[str, object]


@dataclass(frozen=True)
class Contest:
    champions: Sequence[str]
    peers: Sequence[str] = ()  # with none, all other methods
    rivals: Mapping[str, Sequence[str]] = field(default_factory=dict)  # further sets of methods, by name
    means: Mapping[str, Sequence[str]] = field(default_factory=dict)  # sets of tasks, by name
    # Figures by task that the runs do not reproduce. They are shown, and enter no lead.
    reference: Mapping[str, float] = field(default_factory=dict)  # an ERT in simulated time
    reference_simulations: Mapping[str, float] = field(default_factory=dict)
    second_hand: Mapping[str, float] = field(default_factory=dict)  # simulations, published for black boxes
    sensitivity_cost: Mapping[str, float] = field(default_factory=dict)  # of such a simulation, in plain ones


@dataclass(frozen=True)
class Outline:
    title: str = "Falsification report"
    command: str = ""
    notes: Sequence[str] = ()
    published: Sequence[Published] = ()
    search: Mapping[str, object] = field(default_factory=dict)
    leaderboard: Contest | None = None
    claims: Sequence[Claim] = ()
    readings: Mapping[str, Mapping[str, object]] = field(default_factory=dict)  # settings, by name
    cost: str | None = None  # a key of UNITS; None leaves it to the budgets


_FIGURES = ("success", "mean_sim_time")
_BY_TASK = ("reference", "sensitivity_cost", "reference_simulations", "second_hand")
_KINDS: dict[type | UnionType, str] = {
    str: "text",
    list: "a list",
    str | list: "a name or a list of names",
    dict: "a mapping",
    float: "a number of at least 0",
}


def check_outline(block: Mapping[str, object] | None, where: str = "report") -> Outline:
    """Read a block, or raise InputError. Errors begin with `where`."""
    kinds = {"title": str, "command": str, "notes": list, "published": list, "search": dict}
    kinds |= {"leaderboard": dict, "claims": list, "readings": dict, "cost": str}
    fields = _fields({} if block is None else block, kinds, where)
    if "cost" in fields:
        unit_named(fields["cost"], f"{where}: cost")
    fields["claims"] = [_claim(entry, f"{where}: claims") for entry in fields.get("claims", ())]
    for name, settings in fields.get("readings", {}).items():
        _expect(name, str, f"{where}: readings")
        _expect(settings, dict, f"{where}: readings: {name}")
    for note in fields.get("notes", ()):
        _expect(note, str, f"{where}: notes")
    fields["published"] = [_published(entry, f"{where}: published") for entry in fields.get("published", ())]
    if "leaderboard" in fields:
        fields["leaderboard"] = _contest(fields["leaderboard"], f"{where}: leaderboard")
    return Outline(**fields)


def merge(outlines: Sequence[Outline]) -> Outline:
    """For a report of several folders: all their notes and figures, and the first of everything else."""
    if len(outlines) == 1:
        return outlines[0]
    return Outline(
        notes=list(dict.fromkeys(note for outline in outlines for note in outline.notes)),
        published=[entry for outline in outlines for entry in outline.published],
        search=next((outline.search for outline in outlines if outline.search), {}),
        leaderboard=next((outline.leaderboard for outline in outlines if outline.leaderboard), None),
        claims=next((outline.claims for outline in outlines if outline.claims), ()),
        readings=next((outline.readings for outline in outlines if outline.claims), {}),
        cost=next((outline.cost for outline in outlines if outline.cost), None),
    )


def _published(entry: object, where: str) -> Published:
    fields = _fields(entry, {"where": dict, "success": float, "mean_sim_time": float}, where, "where")
    if fields.get("success", 0) > 1:
        raise InputError(f"{where}: success: expected a share of at most 1, not {fields['success']}")
    return Published(**fields)


def _claim(entry: object, where: str) -> Claim:
    kinds = {"text": str, "figure": str, "higher": dict, "lower": dict}
    claim = Claim(**_fields(entry, kinds, where, *kinds))
    if claim.figure not in _FIGURES:
        raise InputError(f"{where}: {unknown('figure', claim.figure, _FIGURES)}")
    return claim


def _contest(entry: object, where: str) -> Contest:
    kinds: dict[str, type | UnionType] = {
        "champion": str | list,
        "peers": list,
        "rivals": dict,
        "means": dict,
        **dict.fromkeys(_BY_TASK, dict),
    }
    fields = _fields(entry, kinds, where, "champion")
    named = fields.pop("champion")
    champions = [named] if isinstance(named, str) else named
    if not champions:
        raise InputError(f"{where}: champion: the list is empty")
    for key, names in (("champion", champions), ("peers", fields.get("peers", ()))):
        for name in names:
            _expect(name, str, f"{where}: {key}")
    for key in ("rivals", "means"):
        for name, members in fields.get(key, {}).items():
            _expect(members, list, f"{where}: {key}: {name}")
            if key == "rivals" and not members:
                raise InputError(f"{where}: rivals: {name}: the list is empty")
            for member in members:
                _expect(member, str, f"{where}: {key}: {name}")
    for key in _BY_TASK:
        for task, figure in fields.get(key, {}).items():
            _expect(figure, float, f"{where}: {key}: {task}")
    for key in fields.keys() - {"peers"}:  # YAML reads a name such as 2025 as a number
        fields[key] = {str(name): value for name, value in fields[key].items()}
    return Contest(list(dict.fromkeys(champions)), **fields)


def _fields(
    entry: object, kinds: Mapping[str, type | UnionType], where: str, *required: str
) -> dict[str, Any]:
    if not isinstance(entry, dict):
        raise InputError(f"{where}: expected a mapping, not {entry!r}")
    if extra := [key for key in entry if key not in kinds]:
        raise InputError(f"{where}: {unknown('key', str(extra[0]), kinds)}")
    fields = {key: value for key, value in entry.items() if value is not None}
    if missing := [key for key in required if key not in fields]:
        raise InputError(f"{where}: {missing[0]} is missing")
    for key, value in fields.items():
        _expect(value, kinds[key], f"{where}: {key}")
    return fields


def _expect(value: object, kind: type | UnionType, where: str) -> None:
    is_amount = isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf
    if not (is_amount if kind is float else isinstance(value, kind)):
        raise InputError(f"{where}: expected {_KINDS[kind]}, not {value!r}")
