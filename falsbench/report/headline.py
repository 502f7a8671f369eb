"""The sentences that open a report. They say "leads" only where `compare` tells the methods apart."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from falsbench.report.analysis.boards import BOTH_SOLVED, Board
from falsbench.report.analysis.claims import ClaimVerdict
from falsbench.report.analysis.duels import Place
from falsbench.report.analysis.groups import RunGroup, by_model
from falsbench.report.analysis.leads import Lead
from falsbench.report.analysis.units import UNITS, in_words
from falsbench.report.text import counted, listed, precise, with_interval
from falsbench.sweep.storage.record import split

_NAMED_UP_TO = 3  # tasks or methods in a sentence; more are counted
_ANOTHER_STORY = 2.0  # the factor between the leads in two units that is worth a sentence
_MEASURES = {"worst": "lowest median robustness", "distinct": "highest median number of ways of failing"}
_FATES = {
    "holds": ("holds", "hold"),
    "contradicted": ("is contradicted", "are contradicted"),
    "undecided": ("is undecided", "are undecided"),
}
_BOUNDS = {"=": "", ">": "over ", "<": "under "}


def some(names: Sequence[str], noun: str = "task") -> str:
    distinct = list(dict.fromkeys(names))
    return listed(distinct) if len(distinct) <= _NAMED_UP_TO else counted(len(distinct), noun)


def of_board(board: Board) -> str:
    count = Counter(task.verdict for task in board.tasks)
    if len(board.tasks) == 1:
        outcome = "leads" if count["leads"] else "is behind" if count["behind"] else "is not shown to lead"
        outcome += f" on {board.tasks[0].task}"
    else:
        outcome = f"leads on {count['leads'] or 'none'} of {len(board.tasks)} tasks"
        outcome += f" and is behind on {count['behind']}" * bool(count["behind"])
        outcome += f" ({count['undecided']} undecided)" * bool(count["undecided"])
    if late := [task.task for task in board.tasks if task.late_witnesses]:
        outcome += f", though not on equal terms on {some(late)}"
    opponent = "the best of " * (len(board.rivals) > 1) + some(board.rivals, "rival")
    unsolved = [task.task for task in board.tasks if not task.champion.solved]
    failures = f", and it never solved {some(unsolved)}" * bool(unsolved)
    return f"Against {opponent}, {board.champion} {outcome}{_size(board)}{failures}."


def _figure(lead: Lead) -> str:
    return _BOUNDS[lead.relation] + with_interval(lead.value, lead.low, lead.high)


def _mean(board: Board) -> Lead:
    return board.mean if board.mean.is_known else board.means.get(BOTH_SOLVED, Lead())


def _size(board: Board) -> str:
    if not (lead := _mean(board)).is_known:
        return ""
    size = f"; its {'mean ' * (len(board.tasks) > 1)}lead in {board.cost} is {_figure(lead)}"
    return size if board.mean.is_known else f"{size} on {BOTH_SOLVED}"


def of_ablations(boards: Sequence[Board]) -> str:
    sized = [board for board in boards if _mean(board).is_known]
    if len(boards) == 1 or not sized:
        return of_board(boards[0])
    beaten = sum(any(task.verdict == "leads" for task in board.tasks) for board in boards)
    most = max(sized, key=lambda board: _mean(board).value)
    return (
        f"The full method is shown to beat {beaten or 'none'} of its {len(boards)} variants on some task; "
        f"its greatest mean lead in {most.cost} is {_figure(_mean(most))}, against {most.against}."
    )


def of_claims(verdicts: Sequence[ClaimVerdict]) -> str:
    def tally(own: Sequence[ClaimVerdict]) -> str:
        count = Counter(verdict.word for verdict in own)
        return listed(
            [f"{count[word]} {verbs[count[word] > 1]}" for word, verbs in _FATES.items() if count[word]]
        )

    readings = split(verdicts, lambda verdict: verdict.reading)
    parts = [tally(own) + f" in the {name} reading" * bool(name) for name, own in readings.items()]
    claims = counted(len({id(verdict.claim) for verdict in verdicts}), "claim")
    return f"Of the paper's {claims}, {'; '.join(parts)}."


def other_units(board: Board) -> Iterator[str]:
    """A sentence, if in another unit the mean lead is far from this one, or on the other side of 1."""
    own = _mean(board)
    others = {unit.short: _mean(board.counted_in(unit)) for unit in UNITS.values()}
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
        "best median"
        if any(group.goes_on for group in places)
        else f"lowest ERT in {in_words(group.unit for group in places)}"
    )
    if len({group.goes_on for group in places}) > 1:
        measure = "best result"
    return (
        f"{name} has the {measure} on {len(best)} of {len(tasks)} tasks"
        + f", as many as {some(equals, 'other')}" * bool(equals)
        + f", and is shown to beat every other method on {len(alone) or 'none'} of them."
    )


def _of_one_task(places: Mapping[RunGroup, Place], name: str) -> str:
    best = next(group for group in places if group.series == name)
    others = [group for group in places if group is not best]
    if best.goes_on:
        standing = f"{_MEASURES[best.goal]}, {precise(best.spread[1])}"
    else:
        standing = f"lowest ERT in {best.unit.short}, {with_interval(*best.ert)}"
    opening = f"On {best.model}, {best.name} has the {standing}"
    if tied := [group.name for group in others if places[group] != "behind"]:
        return f"{opening}, but is not shown to beat {some(tied, 'other method')}."
    beaten = "all " * (len(others) > _NAMED_UP_TO) + some([group.name for group in others], "other method")
    return f"{opening}, and is shown to beat {beaten}."


def of_findings(groups: Sequence[RunGroup]) -> str:
    """Where no task has methods to rank."""
    tasks, solvers = list(by_model(groups)), [group for group in groups if group.solved]
    if not solvers:
        return f"No run found a counterexample on {some(tasks)}, which does not rule one out."
    runs, first = sum(len(group.records) for group in groups), solvers[0]
    if runs == 1:
        cost = f", after {counted(first.first['simulations'], 'simulation')}" * (not first.goes_on)
        return f"{first.name} (seed {first.first['seed']}) found a counterexample on {first.model}{cost}."
    where = tasks[0] if len(tasks) == 1 else f"{len(by_model(solvers))} of {len(tasks)} tasks"
    methods, successes = some([g.series for g in solvers], "method"), sum(len(g.solved) for g in solvers)
    found = f"{methods} found a counterexample on {where}, in {successes} of {runs} runs"
    if len(groups) > 1 or first.goes_on:
        return f"{found}."
    return f"{found}; its ERT in {first.unit.short} is {with_interval(*first.ert)}."
