"""The record of one run, as it is stored and exported."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from types import NoneType
from typing import Any, NamedTuple

FORMAT = 1
STATUSES = ("falsified", "exhausted", "crashed")
_START = {"mode", "state"}
_STRING_OR_INFINITY = re.compile(r'"(?:[^"\\]++|\\.)*+"|Infinity')

Record = dict[str, Any]


class Meaning(NamedTuple):
    status: str
    message: str


# The values of `stopped_by`.
STOPS = {
    "witness": Meaning("falsified", "a counterexample was found and confirmed"),
    "budget.sim_time": Meaning("exhausted", "the budget of simulated time was spent"),
    "budget.simulations": Meaning("exhausted", "the budget of simulations was spent"),
    "budget.wall_time": Meaning("exhausted", "the budget of wall time was spent"),
    "method": Meaning("exhausted", "the method gave up, or reached a limit of its own such as method.M"),
    "error": Meaning("crashed", "the run crashed"),
}

FIELDS: dict[str, tuple[type, ...]] = {
    "model": (str,),
    "requirement": (str, NoneType),  # its name, or else its formula; null for a search of Unsafe
    "method": (str,),
    "label": (str,),
    "optimizer": (str, NoneType),  # null for a method without local search
    "seed": (int,),
    "status": (str,),
    "sim_time": (float, int),
    "sensitivity_time": (float, int),  # the part of sim_time that carried sensitivities
    "simulations": (int,),
    "gradients": (int, NoneType),  # the simulations whose exact sensitivities the method asked for
    "wall_time": (float, int),
    "witness": (
        dict,
        NoneType,
    ),  # mode, state, duration, any inputs; for a requirement, robustness and explanation
    "error": (str, NoneType),  # why the run crashed; the first line is the cause
    "stopped_by": (str, NoneType),  # a key of STOPS
    "endings": (dict, NoneType),  # by status, the count and latest time of the simulations from Init
    "closest": (dict, NoneType),  # of an exhausted run: like a witness, with its distance or robustness
    "idle_premises": (list, NoneType),  # of an exhausted run: those that held in none of its simulations
    "repeatable": (bool, NoneType),  # of a box of signals: whether it gave one answer to one input, if tried
    "searched": (list, NoneType),  # the constants, variables and inputs whose values the search picks
    "settings": (dict,),  # method, optimizer (or null) and budget (null is no limit), all resolved
    "model_digest": (str,),
    "identity": (str,),  # shared by runs that differ in their seed alone
    "format": (int,),
}
# A record may lack these, since earlier versions wrote format 1 without them. Null means "not recorded".
OPTIONAL: Record = dict.fromkeys(
    (
        "requirement",
        "gradients",
        "stopped_by",
        "endings",
        "closest",
        "idle_premises",
        "repeatable",
        "searched",
    )
)


def as_json(content: Any) -> str:
    """JSON has no word for infinity, but its readers take a number that is too large for one."""
    return _STRING_OR_INFINITY.sub(
        lambda match: "1e999" if match[0] == "Infinity" else match[0], json.dumps(content)
    )


def is_sound(record: Any) -> bool:
    """Whether parsed JSON is a whole record."""
    if not isinstance(record, dict):
        return False
    record = OPTIONAL | record
    if not all(name in record and type(record[name]) in types for name, types in FIELDS.items()):
        return False
    costs = ("sim_time", "sensitivity_time", "simulations", "wall_time")
    if record["status"] not in STATUSES or not all(0 <= record[cost] < math.inf for cost in costs):
        return False
    if (record["gradients"] or 0) < 0:
        return False
    if not all(_has_numbers(ending, "count", "latest") for ending in (record["endings"] or {}).values()):
        return False
    if not all(isinstance(name, str) for name in record["searched"] or ()):
        return False
    closest = record["closest"]
    if closest is not None and not (
        set(closest) >= _START and _has_numbers(closest, "duration", measure_of(closest))
    ):
        return False
    if record["status"] != "falsified":
        return record["witness"] is None
    return {*_START, "duration"} <= set(record["witness"] or ())


def _has_numbers(part: Any, *names: str) -> bool:
    return isinstance(part, dict) and all(type(part.get(name)) in (int, float) for name in names)


def measure_of(closest: Mapping[str, Any]) -> str:
    """The key that tells how close a trajectory came."""
    return "distance" if "distance" in closest else "robustness"


def without_fixed(start: Mapping[str, Any], searched: Sequence[str] | None) -> dict[str, Any]:
    """A witness or a `closest` with only the values that were searched, in that order, if they are known."""
    kept = {
        key: {name: values[name] for name in (values if searched is None else searched) if name in values}
        for key, values in (("state", start["state"]), ("inputs", start.get("inputs", {})))
    }
    return {**start, **kept}


def closeness(record: Record) -> tuple[bool, int, float]:
    """Of a record that has a `closest`. The lesser is the closer."""
    closest = record["closest"]
    return "undecided" in closest, closest.get("transitions_short", 0), closest[measure_of(closest)]


def idle_in_all(records: Sequence[Record]) -> list[str]:
    """The premises that held in no simulation of any of these runs."""
    lists = [record["idle_premises"] for record in records if record.get("idle_premises") is not None]
    return [premise for premise in lists[0] if all(premise in each for each in lists)] if lists else []


def counts_simulations(record: Record) -> bool:
    """Whether the run's budget was a number of simulations, which is then the measure of its cost."""
    budget = record["settings"].get("budget")
    return isinstance(budget, dict) and budget.get("simulations") is not None


def simulation_count(record: Record) -> int:
    """As `budget.simulations` counts."""
    return int(record["simulations"] + (record.get("gradients") or 0))


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """One level, with keys such as `witness.state.x`."""
    flat = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat
