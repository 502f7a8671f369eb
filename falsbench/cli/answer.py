"""What runs found, in words: counterexamples, or else what stopped the search and how close it came."""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

from falsbench.cli.wording import some
from falsbench.report.text import counted
from falsbench.sweep.endings import early_endings, early_warning, is_broken, merged_endings, total
from falsbench.sweep.storage.record import (
    STOPS,
    HeldChoices,
    Record,
    Start,
    Witness,
    best_of,
    closeness,
    counts_simulations,
    flatten,
    goal_of,
    idle_in_all,
    is_even,
    least_robustness,
    simulation_count,
    split,
    without_fixed,
    witnesses_of,
)
from falsbench.sweep.storage.store import Store

_VALUES_SHOWN, _CHOICES_SHOWN, _WAYS_SHOWN = 24, 6, 12
_ONLY_MODE = "main"  # of a model that names none
_NO_PROOF = "That does not rule one out."


def of_one_run(record: Record, folder: Path, runs_code: bool = False) -> Iterator[str]:
    model, run = record["model"], f"{record['label']}, seed {record['seed']},"
    if record["status"] == "crashed":
        yield f"The run of {record['label']} on {model} crashed: {str(record['error']).splitlines()[0]}"
        return
    if record["status"] == "falsified":
        yield f"{model} is falsified."
        yield from _counterexamples(record)
    else:
        yield f"In {model} no counterexample was found. {_NO_PROOF}"
        yield from _trajectories([record], "")
        yield from _stops([record])
    yield from _pieces(record)
    yield from faults([record])
    gradients = f" and {counted(count, 'gradient')}" if (count := record.get("gradients")) else ""
    yield (
        f"Cost: {run} took {counted(record['simulations'], 'simulation')}{gradients}, a simulated time of "
        f"{record['sim_time']:.5g}, and {record['wall_time']:.3g} s."
    )
    if record["witness"] or record.get("closest"):
        found = "counterexample" if record["witness"] else "closest trajectory"
        flag, file = " --run-code" * runs_code, Store(folder).file_of(record)
        yield f"To plot the {found}: falsbench report {shlex.quote(str(folder))}{flag}"
        yield f"To replay it exactly: falsbench simulate {shlex.quote(str(file))}{flag}"
    if len(witnesses_of(record)) > 1:
        export = f"falsbench export {shlex.quote(str(folder))} --format scenarios --out FOLDER"
        yield f"That replays the first. For a file of each: {export}"


def of_many_runs(records: Sequence[Record]) -> Iterator[str]:
    falsified, exhausted = ([r for r in records if r["status"] == s] for s in ("falsified", "exhausted"))
    if falsified:
        is_one_case = len({record["identity"] for record in records}) == 1
        cost = f", with a mean {_mean_cost(falsified)}" * (goal_of(falsified[0]) == "first")
        what = f"the model{cost}" if is_one_case else "their model"
        yield f"{len(falsified)} of {len(records)} runs falsified {what}."
        if is_one_case:
            yield from _counterexamples(telling := _most_telling(falsified))
            yield from _pieces(telling)
    if exhausted:
        share = f"{len(exhausted)} of {len(records)}"
        yield f"In {share} runs no counterexample was found within the limits. {_NO_PROOF}"
        models = _by_model(records)
        for runs in models:
            if not any(record["witness"] for record in runs):
                yield from _trajectories(runs, f"{_model_of(runs[0])}: " if len(models) > 1 else "")
        yield from _stops(exhausted)
    yield from faults(records)


def _pieces(record: Record) -> Iterator[str]:
    """What the method chose, where the model left that to it."""
    for name, count in (record.get("pieces") or {}).items():
        times = best_of(record)["input_times"][name]
        spacing = f", one every {times[1]:.6g}" if count > 1 and is_even(times) else ""
        yield f"{record['label']} chose {counted(count, 'piece')} for {name}{spacing}."


def faults(records: Sequence[Record]) -> Iterator[str]:
    """Warnings of simulations that ended early, whatever the runs found."""
    models = _by_model(records)
    for runs in models:
        if warning := early_warning(list(split(runs, lambda record: record["identity"]).values())):
            yield f"warning: {_model_of(runs[0]) + ': ' if len(models) > 1 else ''}{warning}"
        yield from _causes(runs)


def _causes(records: Sequence[Record]) -> Iterator[str]:
    """Where the simulator named one, with the first input that led to each kind."""
    model, endings = records[0]["model"], merged_endings(records)
    firsts = {
        status: ending["first"]
        for record in reversed(records)
        for status, ending in (record.get("endings") or {}).items()
        if "first" in ending
    }
    for status, first in firsts.items():
        count = counted(endings[status]["count"], "simulation")
        example = f"The first was {_start(first, records[0])}: {first['message']}."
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


def _most_telling(falsified: Sequence[Record]) -> Record:
    if goal_of(falsified[0]) == "worst":
        return min(falsified, key=least_robustness)
    return max(falsified, key=lambda record: len(witnesses_of(record)))


def _counterexamples(record: Record) -> Iterator[str]:
    goal, witnesses, seed = goal_of(record), witnesses_of(record), record["seed"]
    if goal != "distinct":
        kind = "Worst counterexample" if goal == "worst" else "Counterexample"
        yield from _counterexample(f"{kind} of seed {seed}", witnesses[0], record)
        return
    yield f"Seed {seed} found {counted(len(witnesses), 'way')} of failing. There may be more."
    for number, witness in enumerate(witnesses[:_WAYS_SHOWN], 1):
        yield from _counterexample(f"Way {number}", witness, record)
    if len(witnesses) > _WAYS_SHOWN:
        yield f"The record has the other {len(witnesses) - _WAYS_SHOWN}."


def _counterexample(heading: str, witness: Witness, record: Record) -> Iterator[str]:
    duration = witness["duration"]
    if record.get("requirement"):
        yield f"{heading}: {_start(witness, record)}."
        because = f": {witness['explanation']}" if "explanation" in witness else ""
        robustness = f"a robustness of {witness['robustness']:.6g}"
        yield f"It violates {record['requirement']}, with {robustness}{because}."
        return
    depth = f", with a robustness of {witness['robustness']:.6g}" if "robustness" in witness else ""
    yield f"{heading}: {_start(witness, record)}, in Unsafe at time {duration:.6g}{depth}."
    if "explanation" in witness:
        yield f"note: {witness['explanation']}."
    if duration == 0:
        yield "warning: it takes no time, so the flows play no part in it. Check Init and Unsafe."


def _trajectories(records: Sequence[Record], prefix: str) -> Iterator[str]:
    """How the trajectories of some runs on one model ended, and which came closest."""
    if all(record.get("endings") is None for record in records):
        return
    if not (endings := merged_endings(records)):
        yield f"{prefix}No trajectory from Init was simulated."
    elif not is_broken(endings):
        runs, latest = counted(total(endings), "simulation"), max(e["latest"] for e in endings.values())
        yield f"{prefix}{runs} followed trajectories from Init, up to time {latest:.6g}."
        if (early := early_endings(endings)) and not early_warning([records]):
            yield f"{prefix}Of these, some ended early: {early}."
    if near := [record for record in records if record.get("closest")]:
        best = min(near, key=closeness)
        which = f" ({best['label']}, seed {best['seed']})" if len(records) > 1 else ""
        yield f"{prefix}Closest{which}: {_closest(best)}"
    for premise in idle_in_all(records):
        yield f"warning: {prefix}the requirement was not exercised: {premise} never held in any simulation."


def _closest(record: Record) -> str:
    closest = best_of(record)
    start = _start(closest, record)
    undefined = f" It is undecided, as {closest['undefined']}." if "undefined" in closest else ""
    if "distance" not in closest:
        undecided = " That trajectory ended too early to decide." * ("undecided" in closest)
        undecided = undefined or undecided
        caveat = " It violated the requirement, but no replay confirmed that." * ("explanation" in closest)
        return f"{start}, with a robustness of {closest['robustness']:.6g}.{undecided}{caveat}"
    distance, time = closest["distance"], closest["duration"]
    text = f"{start}, at distance {distance:.4g} from Unsafe at time {time:.6g}.{undefined}"
    if short := closest.get("transitions_short"):
        return f"{text} It stayed at least {counted(short, 'transition')} short of Unsafe's mode."
    if distance == 0:
        return f"{text} It touches Unsafe, but was not proposed by the method, or not confirmed."
    return text


def _stops(exhausted: Sequence[Record]) -> Iterator[str]:
    """A longer search is advised only where the model lets trajectories run."""
    may_help = not all(is_broken(merged_endings(runs)) for runs in _by_model(exhausted))
    for (stop, limit), count in Counter(map(_stop_of, exhausted)).items():
        runs = counted(count, "run") if len(exhausted) > 1 else "the run"
        if limit is not None:
            yield f"{stop}={limit:g} stopped {runs}{'; raise it to search longer' * may_help}."
        elif stop in STOPS:
            yield f"{runs.capitalize()} ended because {STOPS[stop].message}."


def _stop_of(record: Record) -> tuple[str, float | None]:
    stop = record.get("stopped_by") or ""
    return stop, record["settings"]["budget"].get(stop.removeprefix("budget."))


def _by_model(records: Sequence[Record]) -> list[list[Record]]:
    return list(split(records, lambda record: record["model_digest"]).values())


def _model_of(record: Record) -> str:
    changes = flatten(record["settings"].get("model") or {})
    return " ".join([record["model"], *(f"{key}={value}" for key, value in changes.items())])


def _choice(choice: HeldChoices) -> str:
    values = [f"{name}'={value:.6g}" for name, value in choice.get("rates", {}).items()]
    values += [f"{name}={value:.6g}" for name, value in choice.get("inputs", {}).items()]
    held = f"stay {choice['duration']:.6g}" + (f" with {some(values, ',')}" if values else "")
    return held + (f", then go to {choice['to']}" if "to" in choice else "")


def _start(found: Start, record: Record) -> str:
    """What the search chose, rounded for reading. The record has all of it in full."""
    start = without_fixed(found, record.get("searched"))
    state = some((f"{name}={value:.6g}" for name, value in start["state"].items()), ",", _VALUES_SHOWN)
    origin = f"from {state}" if state else ""
    mode = f"in mode {start['mode']}" if start["mode"] != _ONLY_MODE else ""
    times, choices = start.get("input_times", {}), start.get("choices", ())
    parts = [f"{origin} {mode}".strip()]
    for name, values in start.get("inputs", {}).items():
        steps = f" from the times {_numbers(times[name])}" if name in times else ""
        parts.append(f"with {name}={_numbers(values)}{steps}")
    text = ", ".join(filter(None, parts)) or "from the only start"
    return some([text, *map(_choice, choices)], "; ", 1 + _CHOICES_SHOWN)


def _numbers(values: Sequence[float]) -> str:
    return some((f"{value:.6g}" for value in values), ",", _VALUES_SHOWN)
