"""The sentences that open a report. They say "leads" only where `compare` tells the methods apart."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from falsbench.report.analysis.boards import BOTH_SOLVED, Board
from falsbench.report.analysis.duels import Place
from falsbench.report.analysis.groups import RunGroup, by_model, cost_name
from falsbench.report.analysis.leads import Lead
from falsbench.report.analysis.units import UNITS
from falsbench.report.text import counted, listed, precise, with_interval
from falsbench.sweep.storage.record import split

_NAMED_UP_TO = 3  # tasks in a sentence; more are counted
_ANOTHER_STORY = 2.0  # the factor between the leads in two units that is worth a sentence
_MEASURES = {"worst": "lowest median robustness", "distinct": "highest median number of ways of failing"}
_BOUNDS = {"=": "", ">": "over ", "<": "under "}


def of_board(board: Board) -> str:
    tasks = split(board.tasks, lambda task: task.verdict)
    ahead, behind, open_ = ([t.task for t in tasks.get(key, [])] for key in ("leads", "behind", "undecided"))
    if len(board.tasks) == 1:
        outcome = "leads" if ahead else "is behind" if behind else "is not shown to lead or to be behind"
        outcome += f" on {board.tasks[0].task}"
    else:
        outcome = listed(
            [f"leads on {len(ahead) or 'none'} of {len(board.tasks)} tasks"]
            + [f"is behind on {_some(behind)}"] * bool(behind)
            + [f"is not told apart on {len(open_)}"] * bool(open_)
        )
    if late := [task.task for task in board.tasks if task.late_witnesses]:
        outcome += f", though not on equal terms on {_some(late)}"
    return f"Against {board.opponent}, {board.champion} {outcome}{_size(board)}."


def _some(tasks: Sequence[str]) -> str:
    return listed(tasks) if len(tasks) <= _NAMED_UP_TO else counted(len(tasks), "task")


def _figure(lead: Lead) -> str:
    return _BOUNDS[lead.relation] + with_interval(lead.value, lead.low, lead.high)


def _mean(board: Board) -> Lead:
    return board.mean if board.mean.is_known else board.means.get(BOTH_SOLVED, Lead())


def _size(board: Board) -> str:
    if not (lead := _mean(board)).is_known:
        return ""
    size = f"; its {'mean ' * (len(board.tasks) > 1)}lead in {board.cost} is {_figure(lead)}"
    unsolved = [task.task for task in board.tasks if not task.champion.solved]
    size += "" if board.mean.is_known else f" on {BOTH_SOLVED}"
    return size + f", and it never solved {_some(unsolved)}" * bool(unsolved)


def of_ablations(boards: Sequence[Board]) -> str:
    known = sorted((board for board in boards if _mean(board).is_known), key=lambda board: _mean(board).value)
    if len(known) < 2:
        return of_board((known or boards)[0])
    least, most = known[0], known[-1]
    return (
        f"Of {len(known)} variants, the full method's lead in {most.cost} is greatest over {most.against}, "
        f"{_figure(_mean(most))}, and least over {least.against}, {_figure(_mean(least))}."
    )


def other_units(board: Board) -> Iterator[str]:
    """A sentence, if in another unit the mean lead is far from this one, or on the other side of 1."""
    own = _mean(board)
    others = {unit.name: _mean(board.counted_in(unit)) for unit in UNITS.values()}
    differing = [
        f"{_figure(lead)} in {name}"
        for name, lead in others.items()
        if lead.is_known and own.is_known and _differ(own, lead)
    ]
    if differing:
        kind = "mean lead" if len(board.tasks) > 1 else "lead"
        yield f"The unit matters: the {kind} of {board.champion} is {listed(differing)}."


def _differ(first: Lead, second: Lead) -> bool:
    is_far = abs(math.log(first.value / second.value)) >= math.log(_ANOTHER_STORY)
    # Two leads near 1 tell the same story, on whichever side they fall.
    is_clear = any(not lead.low <= 1 <= lead.high for lead in (first, second))
    return is_far or (is_clear and (first.value > 1) != (second.value > 1))


def leader(places: Mapping[RunGroup, Place]) -> str:
    """The method that is best on the most tasks, and then the one that is behind on the fewest."""
    counts = Counter((group.series, place) for group, place in places.items())
    names = dict.fromkeys(group.series for group in places)
    return max(names, key=lambda name: (counts[name, "best"], counts[name, "tied"]))


def of_places(places: Mapping[RunGroup, Place]) -> str:
    """Which method is best, where none was named beforehand."""
    tasks, name = by_model(places), leader(places)
    if len(tasks) == 1:
        return _of_one_task(places, name)
    best = [group for group, place in places.items() if group.series == name and place == "best"]
    alone = [g for g in best if all(places[other] == "behind" for other in tasks[g.model] if other is not g)]
    counts = Counter(group.series for group, place in places.items() if place == "best")
    equals = [other for other, count in counts.items() if count == len(best) and other != name]
    measure = (
        "best median" if any(group.goes_on for group in places) else f"lowest ERT in {cost_name(places)}"
    )
    if len({group.goes_on for group in places}) > 1:
        measure = "best result"
    return (
        f"{name} has the {measure} on {len(best)} of {len(tasks)} tasks"
        + f", as many as {listed(equals)}" * bool(equals)
        + f", and is shown to beat every other method on {len(alone) or 'none'} of them."
    )


def _of_one_task(places: Mapping[RunGroup, Place], name: str) -> str:
    best = next(group for group in places if group.series == name)
    others = [group for group in places if group is not best]
    if best.goes_on:
        standing = f"{_MEASURES[best.goal]}, {precise(best.spread[1])}"
    else:
        standing = f"lowest ERT in {best.unit.name}, {with_interval(*best.ert)}"
    if tied := [group.name for group in others if places[group] != "behind"]:
        return f"On {best.model}, {best.name} has the {standing}, but is not shown to beat {listed(tied)}."
    beaten = listed([group.name for group in others])
    return f"On {best.model}, {best.name} has the {standing}, and is shown to beat {beaten}."


def of_findings(groups: Sequence[RunGroup]) -> str:
    """Where no task has methods to rank."""
    tasks, solved = list(by_model(groups)), list(by_model(group for group in groups if group.solved))
    if not solved:
        return f"No run found a counterexample on {_some(tasks)}, which does not rule one out."
    methods = list(dict.fromkeys(group.series for group in groups if group.solved))
    runs = counted(sum(len(group.records) for group in groups), "run")
    where = tasks[0] if len(tasks) == 1 else f"{len(solved)} of {len(tasks)} tasks"
    successes = sum(len(group.solved) for group in groups)
    found = f"{listed(methods)} found a counterexample on {where}, in {successes} of {runs}"
    if len(groups) > 1 or groups[0].goes_on:
        return f"{found}."
    return f"{found}; its ERT in {groups[0].unit.name} is {with_interval(*groups[0].ert)}."
