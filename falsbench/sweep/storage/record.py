"""The record of one run, as it is stored and exported."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from types import UnionType
from typing import (
    NamedTuple,
    NotRequired,
    TypedDict,
    TypeGuard,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

FORMAT = 1
GOALS = ("first", "worst", "distinct")  # that a user may set
EXPORTS = ("jsonl", "csv", "arch", "scenarios", "signals")  # the formats in which records are written out
AS_FILES = ("scenarios", "signals")  # of those: with files for each witness
STATUSES = ("falsified", "exhausted", "crashed")
_STRING_OR_INFINITY = re.compile(r'"(?:[^"\\]++|\\.)*+"|Infinity')

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
Limits = Mapping[str, float | None]  # a budget: sim_time and wall_time (None is no limit), and simulations


class Settings(TypedDict):
    """Those of a case, all resolved."""

    model: NotRequired[Mapping[str, object]]  # its overrides
    method: Mapping[str, object]  # its name, its _target_ and its arguments
    optimizer: Mapping[str, object] | None
    budget: Limits
    goal: NotRequired[str]  # left out where it is `first`


class HeldChoices(TypedDict):
    """A span of time in which a model's open choices are held, and the transition that may end it."""

    duration: float
    rates: NotRequired[Mapping[str, float]]
    inputs: NotRequired[Mapping[str, float]]
    to: NotRequired[str]


class Start(TypedDict):
    mode: str
    state: Mapping[str, float]
    inputs: NotRequired[Mapping[str, Sequence[float]]]
    input_times: NotRequired[Mapping[str, Sequence[float]]]
    choices: NotRequired[Sequence[HeldChoices]]


class Witness(Start):
    """A scenario, and what was found on it. A record's `closest` has this form too."""

    duration: float
    requirement: NotRequired[str]
    robustness: NotRequired[float]
    explanation: NotRequired[str]
    # Only in a `closest`:
    undecided: NotRequired[bool]
    undefined: NotRequired[str]  # the comparison that had no value
    distance: NotRequired[float]  # from Unsafe
    transitions_short: NotRequired[int]  # of a mode of Unsafe


class FailedStart(Start):
    message: str  # what the box said


class Ending(TypedDict):
    """The simulations from Init that ended with one status."""

    count: int
    latest: float
    first: NotRequired[FailedStart]


Endings = Mapping[str, Ending]  # by status


class Record(TypedDict):
    """Earlier releases wrote format 1 without the keys that are not required. None means "not recorded"."""

    model: str
    requirement: NotRequired[str | None]  # its name, or else its formula; None for a search of Unsafe
    instance: NotRequired[int | str | None]  # of the model's inputs, if one was chosen
    method: str
    label: str
    optimizer: str | None  # None for a method without local search
    seed: int
    status: str
    sim_time: float
    sensitivity_time: float  # the part of sim_time that carried sensitivities
    simulations: int
    gradients: NotRequired[int | None]  # the simulations whose exact sensitivities the method asked for
    wall_time: float
    witness: Witness | None
    error: str | None  # why the run crashed; the first line is the cause
    stopped_by: NotRequired[str | None]  # a key of STOPS
    endings: NotRequired[Endings | None]
    closest: NotRequired[Witness | None]  # of an exhausted run
    idle_premises: NotRequired[list[str] | None]  # of an exhausted run: those that held in no simulation
    repeatable: NotRequired[bool | None]  # of a box of signals: whether one input gave one answer, if tried
    searched: NotRequired[list[str] | None]  # the constants, variables and inputs that the search varies
    pieces: NotRequired[Mapping[str, int] | None]  # how many the method gave each input with `pieces: any`
    witnesses: NotRequired[list[Witness] | None]  # with the goal `distinct`: one for each way of failing
    # The number of simulations at each gain, with the least robustness or the number of ways from then on.
    milestones: NotRequired[list[list[float]] | None]
    answer: NotRequired[Mapping[str, object] | None]  # of a study
    settings: Settings
    model_digest: str
    identity: str  # shared by runs that differ in their seed alone
    format: int


class Meaning(NamedTuple):
    status: str
    message: str


# The values of `stopped_by`.
STOPS = {
    "witness": Meaning("falsified", "a counterexample was found and confirmed"),
    "budget.sim_time": Meaning("exhausted", "the budget of simulated time was spent"),
    "budget.simulations": Meaning("exhausted", "the budget of simulations was spent"),
    "budget.wall_time": Meaning("exhausted", "the budget of wall time was spent"),
    "assume": Meaning("exhausted", "1,000 scenarios in a row could not be made to meet `assume`"),
    "method": Meaning("exhausted", "the method gave up, or reached a limit of its own such as method.M"),
    "error": Meaning("crashed", "the run crashed"),
}


def _json_types(hint: object) -> tuple[object, ...]:
    """The types that parsed JSON may have where a field has this annotation."""
    if get_origin(hint) in (Union, UnionType):
        return tuple(kind for part in get_args(hint) for kind in _json_types(part))
    if is_typeddict(hint) or get_origin(hint) is Mapping:
        return (dict,)
    return (float, int) if hint is float else (get_origin(hint) or hint,)


FIELDS = {name: _json_types(hint) for name, hint in get_type_hints(Record).items()}


def as_json(content: object) -> str:
    """JSON has no word for infinity, but its readers take a number that is too large for one."""
    return _STRING_OR_INFINITY.sub(
        lambda match: "1e999" if match[0] == "Infinity" else match[0], json.dumps(content)
    )


def is_sound(content: object) -> TypeGuard[Record]:
    """Whether parsed JSON is a whole record."""
    return _has_fields(content) and _has_sound_costs(content) and _has_sound_findings(content)


def _has_fields(content: object) -> TypeGuard[Record]:
    if not isinstance(content, dict) or not Record.__required_keys__ <= content.keys():
        return False
    return all(type(content.get(name)) in types for name, types in FIELDS.items())


def _has_sound_costs(record: Record) -> bool:
    times = record["sim_time"], record["sensitivity_time"], record["wall_time"]
    counts = record["simulations"], record.get("gradients") or 0
    return all(0 <= cost < math.inf for cost in (*times, *counts))


def _has_sound_findings(record: Record) -> bool:
    if not all(_has_numbers(ending, "count", "latest") for ending in (record.get("endings") or {}).values()):
        return False
    if not all(isinstance(name, str) for name in record.get("searched") or ()):
        return False
    if not all(type(count) is int for count in (record.get("pieces") or {}).values()):
        return False
    if (closest := record.get("closest")) is not None:
        measure = "distance" if "distance" in closest else "robustness"
        if not (set(closest) >= Start.__required_keys__ and _has_numbers(closest, "duration", measure)):
            return False
    if not all(_is_pair_of_numbers(milestone) for milestone in record.get("milestones") or ()):
        return False
    if record["status"] != "falsified":
        return record["status"] in STATUSES and record["witness"] is None and not record.get("witnesses")
    witnesses: Sequence[object] = record.get("witnesses") or (record["witness"],)
    are_whole = all(isinstance(each, dict) and each.keys() >= Witness.__required_keys__ for each in witnesses)
    return are_whole and witnesses[0] == record["witness"]


def _is_pair_of_numbers(part: object) -> bool:
    return isinstance(part, list) and len(part) == 2 and all(type(each) in (int, float) for each in part)


def _has_numbers(part: object, *names: str) -> bool:
    return isinstance(part, dict) and all(type(part.get(name)) in (int, float) for name in names)


def best_of(record: Record) -> Witness:
    """The witness or else the `closest`, of a record that has one."""
    best = record["witness"] or record.get("closest")
    assert best is not None
    return best


def witnesses_of(record: Record) -> list[Witness]:
    """All that it has, whatever its goal."""
    return record.get("witnesses") or ([record["witness"]] if record["witness"] else [])


def least_robustness(record: Record) -> float:
    """Of a run for the goal `worst`; infinite if it has none. Only a witness counts as below zero."""
    if record["witness"]:
        return record["witness"].get("robustness", 0.0)
    closest = record.get("closest")
    return max(closest.get("robustness", math.inf), 0.0) if closest else math.inf


def goal_of(record: Record) -> str:
    return str(record["settings"].get("goal", "first"))


def without_fixed(start: Start, searched: Sequence[str] | None) -> Start:
    """With only the values that were searched, in that order, if they are known. Even times go unsaid."""
    if searched is None:
        return start
    state, inputs = start["state"], start.get("inputs", {})
    return {
        **start,
        "state": {name: state[name] for name in searched if name in state},
        "inputs": {name: inputs[name] for name in searched if name in inputs},
        "input_times": {name: own for name, own in start.get("input_times", {}).items() if not is_even(own)},
    }


def is_even(times: Sequence[float]) -> bool:
    """Two times show no pattern."""
    return len(times) != 2 and all(math.isclose(time, k * times[1]) for k, time in enumerate(times) if k)


def closeness(record: Record) -> tuple[bool, int, float]:
    """Of a record that has a `closest`. The lesser is the closer."""
    closest = best_of(record)
    measure = closest["distance"] if "distance" in closest else closest["robustness"]
    return "undecided" in closest, closest.get("transitions_short", 0), measure


def task_of(record: Record) -> str:
    """A model with a requirement is a task of its own, and so is each instance of that."""
    instance = record.get("instance")
    name = " ".join(filter(None, [record["model"], record.get("requirement")]))
    return name if instance is None else f"{name} (instance {instance})"


def run_name(record: Record) -> str:
    return f"{record['label']} on {task_of(record)}, seed {record['seed']}"


def as_instance(name: object) -> int | str | None:
    """As a record has it: a number, if it is written as one."""
    if name is None:
        return None
    return int(str(name)) if re.fullmatch(r"0|[1-9][0-9]{0,8}", str(name)) else str(name)


def idle_in_all(records: Sequence[Record]) -> list[str]:
    """The premises that held in no simulation of any of these runs."""
    lists = [idle for record in records if (idle := record.get("idle_premises")) is not None]
    return [premise for premise in lists[0] if all(premise in each for each in lists)] if lists else []


def counts_simulations(record: Record) -> bool:
    """Whether the run's budget was a number of simulations, which is then the measure of its cost."""
    budget = record["settings"].get("budget")
    return isinstance(budget, dict) and budget.get("simulations") is not None


def simulation_count(record: Record) -> int:
    """As `budget.simulations` counts."""
    return record["simulations"] + (record.get("gradients") or 0)


def split(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    parts = defaultdict(list)
    for item in items:
        parts[key(item)].append(item)
    return dict(parts)


def flatten(nested: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """One level, with keys such as `witness.state.x`."""
    flat = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat
