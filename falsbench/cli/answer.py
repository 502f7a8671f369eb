"""What runs found, in words: counterexamples, or else what stopped the search and how close it came."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from falsbench.cli.wording import ENDINGS, counted, some
from falsbench.sweep.storage.record import (
    STOPS,
    Record,
    closeness,
    counts_simulations,
    flatten,
    idle_in_all,
    simulation_count,
)

_EARLY = ENDINGS.keys() - {"done"}
_AT_ONCE = 1e-9  # a trajectory that ends by this time never left its start
_CHOICES_SHOWN = 6
_NO_PROOF = "That does not rule one out."

Endings = Mapping[str, Mapping[str, float]]


def of_one_run(record: Record, folder: Path) -> Iterator[str]:
    model, run = record["model"], f"{record['label']}, seed {record['seed']},"
    if record["status"] == "crashed":
        yield f"The run of {record['label']} on {model} crashed: {record['error'].splitlines()[0]}"
        return
    if record["status"] == "falsified":
        yield f"{model} is falsified."
        yield from _counterexample(record)
    else:
        yield f"In {model} no counterexample was found. {_NO_PROOF}"
        yield from _trajectories([record], "")
        yield from _stops([record])
    yield from _faults([record])
    gradients = f" and {counted(record['gradients'], 'gradient')}" if record.get("gradients") else ""
    yield (
        f"Cost: {run} took {counted(record['simulations'], 'simulation')}{gradients}, a simulated time of "
        f"{record['sim_time']:.5g}, and {record['wall_time']:.3g} s."
    )
    if record["witness"] or record.get("closest"):
        found = "counterexample" if record["witness"] else "closest trajectory"
        yield f"To plot the {found}: falsbench report {folder}"


def of_many_runs(records: Sequence[Record]) -> Iterator[str]:
    falsified, exhausted = ([r for r in records if r["status"] == s] for s in ("falsified", "exhausted"))
    if falsified:
        is_one_case = len({record["identity"] for record in records}) == 1
        cost = f" the model, with a mean {_mean_cost(falsified)}" if is_one_case else " their model"
        yield f"{len(falsified)} of {len(records)} runs falsified{cost}."
        if is_one_case:
            yield from _counterexample(falsified[0])
    if exhausted:
        share = f"{len(exhausted)} of {len(records)}"
        yield f"In {share} runs no counterexample was found within the limits. {_NO_PROOF}"
        models = _by_model(records)
        for runs in models:
            if not any(record["witness"] for record in runs):
                yield from _trajectories(runs, f"{_model_of(runs[0])}: " if len(models) > 1 else "")
        yield from _stops(exhausted)
    for runs in _by_model(records):
        yield from _faults(runs)


def _faults(records: Sequence[Record]) -> Iterator[str]:
    """Of a box of signals, with the first input that caused each kind."""
    model, endings = records[0]["model"], _merged(records)
    firsts = {
        status: ending["first"]
        for record in reversed(records)
        for status, ending in (record.get("endings") or {}).items()
        if "first" in ending
    }
    for status, first in firsts.items():
        count = counted(int(endings[status]["count"]), "simulation")
        example = f"The first was {_start(first)}: {first['message']}."
        yield f"warning: {count} of {model} ended as {status}. {example}"
    if any(record.get("repeatable") is False for record in records):
        yield (
            f"warning: {model} gave different answers to the same input. It may draw random numbers, or keep"
            " something of one simulation for the next, so its results may not be repeatable."
        )


def _mean_cost(records: Sequence[Record]) -> str:
    if counts_simulations(records[0]):
        return f"of {fmean(map(simulation_count, records)):.5g} simulations"
    return f"simulation time of {fmean(record['sim_time'] for record in records):.5g}"


def _counterexample(record: Record) -> Iterator[str]:
    witness = record["witness"]
    seed, duration = record["seed"], witness["duration"]
    if record.get("requirement"):
        yield f"Counterexample of seed {seed}: {_start(witness)}."
        because = f": {witness['explanation']}" if "explanation" in witness else ""
        robustness = f"a robustness of {witness['robustness']:.6g}"
        yield f"It violates {record['requirement']}, with {robustness}{because}."
        return
    yield f"Counterexample of seed {seed}: {_start(witness)}, in Unsafe at time {duration:.10g}."
    if duration == 0:
        yield "warning: it takes no time, so the flows play no part in it. Check Init and Unsafe."


def _trajectories(records: Sequence[Record], prefix: str) -> Iterator[str]:
    """How the trajectories of some runs on one model ended, and which came closest."""
    if all(record.get("endings") is None for record in records):
        return
    endings = _merged(records)
    early = "; ".join(
        f"{ending['count']} as {status} {_when(ending['latest'])} ({ENDINGS[status]})"
        for status, ending in endings.items()
        if status in _EARLY
    )
    if not endings:
        yield f"{prefix}No trajectory from Init was simulated."
    elif _is_broken(endings):
        yield f"warning: {prefix}every trajectory from Init ended early: {early}."
        yield "That points to a fault in the model. `falsbench check` shows how it was understood."
    else:
        total, latest = sum(e["count"] for e in endings.values()), max(e["latest"] for e in endings.values())
        runs = counted(int(total), "simulation")
        yield f"{prefix}{runs} followed trajectories from Init, up to time {latest:.6g}."
        if early:
            yield f"{prefix}Of these, some ended early: {early}."
    if near := [record for record in records if record.get("closest")]:
        best = min(near, key=closeness)
        which = f" ({best['label']}, seed {best['seed']})" if len(records) > 1 else ""
        yield f"{prefix}Closest{which}: {_closest(best['closest'])}"
    for premise in idle_in_all(records):
        yield f"warning: {prefix}the requirement was not exercised: {premise} never held in any simulation."


def _closest(closest: Mapping[str, Any]) -> str:
    if "distance" not in closest:
        undecided = " That trajectory ended too early to decide." * ("undecided" in closest)
        doubt = " It violated the requirement, but no replay confirmed that." * ("explanation" in closest)
        return f"{_start(closest)}, with a robustness of {closest['robustness']:.6g}.{undecided}{doubt}"
    distance, time = closest["distance"], closest["duration"]
    text = f"{_start(closest)}, at distance {distance:.4g} from Unsafe at time {time:.6g}."
    if short := closest.get("transitions_short"):
        return f"{text} It stayed at least {counted(short, 'transition')} short of Unsafe's mode."
    if distance == 0:
        return f"{text} It touches Unsafe, but was not proposed by the method, or not confirmed."
    return text


def _stops(exhausted: Sequence[Record]) -> Iterator[str]:
    """A longer search is advised only where the model lets trajectories run."""
    may_help = not all(_is_broken(_merged(runs)) for runs in _by_model(exhausted))
    for (stop, limit), count in Counter(map(_stop_of, exhausted)).items():
        runs = counted(count, "run") if len(exhausted) > 1 else "the run"
        if limit is not None:
            yield f"{stop}={limit:g} stopped {runs}{'; raise it to search longer' * may_help}."
        elif stop in STOPS:
            yield f"{runs.capitalize()} ended because {STOPS[stop].message}."


def _stop_of(record: Record) -> tuple[str, float | None]:
    stop = record.get("stopped_by") or ""
    return stop, record["settings"]["budget"].get(stop.removeprefix("budget."))


def _is_broken(endings: Endings) -> bool:
    """To leave the invariant after a while is the usual end of many a sound model."""
    return bool(endings) and all(
        status in _EARLY and (status != "left_invariant" or ending["latest"] <= _AT_ONCE)
        for status, ending in endings.items()
    )


def _merged(records: Sequence[Record]) -> Endings:
    merged: dict[str, dict[str, float]] = defaultdict(lambda: {"count": 0, "latest": 0.0})
    for record in records:
        for status, ending in (record.get("endings") or {}).items():
            merged[status]["count"] += ending["count"]
            merged[status]["latest"] = max(merged[status]["latest"], ending["latest"])
    return merged


def _by_model(records: Sequence[Record]) -> list[list[Record]]:
    models = defaultdict(list)
    for record in records:
        models[record["model_digest"]].append(record)
    return list(models.values())


def _model_of(record: Record) -> str:
    changes = flatten(record["settings"].get("model") or {})
    return " ".join([record["model"], *(f"{key}={value}" for key, value in changes.items())])


def _when(latest: float) -> str:
    return "at time 0" if latest == 0 else f"by time {latest:.6g}"


def _choice(choice: Mapping[str, Any]) -> str:
    picks = [f"{name}'={value:.6g}" for name, value in choice.get("rates", {}).items()]
    picks += [f"{name}={value:.6g}" for name, value in choice.get("inputs", {}).items()]
    stay = f"stay {choice['duration']:.10g}" + (f" with {some(picks, ',')}" if picks else "")
    return stay + (f", then go to {choice['to']}" if "to" in choice else "")


def _start(start: Mapping[str, Any]) -> str:
    state = some((f"{name}={value:.10g}" for name, value in start["state"].items()), ",")
    times = start.get("input_times", {})
    inputs = "".join(
        f", with {name}={some((f'{value:.10g}' for value in pieces), ',')}"
        + (f" from the times {some((f'{time:.10g}' for time in times[name]), ',')}" if name in times else "")
        for name, pieces in start.get("inputs", {}).items()
    )
    inputs += "".join(f"; {_choice(each)}" for each in start.get("choices", ())[:_CHOICES_SHOWN])
    inputs += "; and more choices" * (len(start.get("choices", ())) > _CHOICES_SHOWN)
    if not state:  # a box of signals
        return inputs.removeprefix(", ") or "with nothing to choose"
    return f"from {state} in mode {start['mode']}{inputs}"
