"""The record of one run, as it is stored and exported."""

import math
from collections.abc import Mapping
from types import NoneType
from typing import Any

FORMAT = 1
STATUSES = ("falsified", "exhausted", "crashed")

Record = dict[str, Any]

FIELDS: dict[str, tuple[type, ...]] = {
    "model": (str,),
    "method": (str,),
    "label": (str,),
    "optimizer": (str, NoneType),  # null for a method without local search
    "seed": (int,),
    "status": (str,),
    "sim_time": (float, int),
    "sensitivity_time": (float, int),  # the part of sim_time that carried sensitivities
    "simulations": (int,),
    "wall_time": (float, int),
    "witness": (dict, NoneType),  # mode, state, duration, and inputs if the model has any
    "error": (str, NoneType),  # why the run crashed; the first line is the cause
    "settings": (dict,),  # method, optimizer (or null) and budget (null is no limit), all resolved
    "model_digest": (str,),
    "identity": (str,),  # shared by runs that differ in their seed alone
    "format": (int,),
}


def is_sound(record: Any) -> bool:
    """Whether parsed JSON is a whole record."""
    if not isinstance(record, dict):
        return False
    if not all(name in record and type(record[name]) in types for name, types in FIELDS.items()):
        return False
    costs = ("sim_time", "sensitivity_time", "simulations", "wall_time")
    if record["status"] not in STATUSES or not all(0 <= record[cost] < math.inf for cost in costs):
        return False
    if record["status"] != "falsified":
        return record["witness"] is None
    return {"mode", "state", "duration"} <= set(record["witness"] or ())


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """One level, with keys such as `witness.state.x`."""
    flat = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat
