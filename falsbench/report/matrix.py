"""The table of tasks by methods."""

from collections.abc import Iterator, Sequence

from falsbench.report.analysis.boards import Board
from falsbench.report.analysis.groups import RunGroup, by_model, cost_name, natural
from falsbench.report.assessment import Assessment
from falsbench.report.tables import TextTable
from falsbench.report.text import number, precise
from falsbench.sweep.storage.record import best_of

_SIGNS = {
    "[": "Brackets: 95 % intervals.",
    ">": "> marks a lower bound, where no rival succeeded.",
    "<": "< marks an upper bound, where only rivals did.",
}
_GOALS = {"worst": "least robustness", "distinct": "number of ways of failing"}
_MARKS = "Bold and underlined: the best. Bold: tied with it."


def matrix_table(groups: Sequence[RunGroup], assessment: Assessment) -> TextTable:
    """With the lead of the first champion, if there is one, and its mean in a last row."""
    tasks, boards = by_model(groups), assessment.boards[:1]
    methods = sorted({group.series for group in groups}, key=natural)
    has_units = len({group.unit for group in groups if not group.goes_on}) > 1
    openings = ["Task", *["Cost\nin"] * has_units, *(f"Lead of\n{board.champion}" for board in boards)]
    leads = [{each.task: str(each.lead) for each in board.tasks} for board in boards]
    rows, marks, cells = [], {}, _Cells(groups)
    for row, (task, rivals) in enumerate(tasks.items()):
        own = {group.series: cells.text(group) for group in rivals}
        unit = "" if rivals[0].goes_on else rivals[0].unit.heading
        figures = [*(lead.get(task, "") for lead in leads), *(own.get(method, "") for method in methods)]
        rows.append([task, *[unit] * has_units, *figures])
        for group in rivals:
            if (place := assessment.places.get(group)) in ("best", "tied"):
                marks[row, len(openings) + methods.index(group.series)] = place
    if boards and len(tasks) > 1:
        rows.append(["Geometric mean", *[""] * has_units, str(boards[0].mean), *[""] * len(methods)])
    legend = [*cells.legend(), *["An empty cell was not run."] * (len(groups) < len(tasks) * len(methods))]
    notes = [
        " ".join(legend),
        *[f"{_MARKS} {assessment.places_legend}"] * bool(marks),
        *map(_lead_legend, boards),
    ]
    headings = [*openings, *(method.replace(" ", "\n", 1) for method in methods)]
    return TextTable("Tasks by methods", headings, rows, notes, 1 + has_units, marks)


def _lead_legend(board: Board) -> str:
    leads = "".join(str(each.lead) for each in board.tasks)
    return " ".join([board.caption, *(meaning for sign, meaning in _SIGNS.items() if sign in leads)])


class _Cells:
    """What stands for each group, and a legend of no more than that."""

    def __init__(self, groups: Sequence[RunGroup]) -> None:
        self._groups, self._solved = groups, {group.model for group in groups if group.solved}
        self._by_cost = [group for group in groups if not group.goes_on]
        self._runs = {len(group.records) for group in self._by_cost}

    def text(self, group: RunGroup) -> str:
        if len(group.crashed) == len(group.records):
            return "crashed"
        if group.goes_on:
            return precise(group.spread[1])
        if nearness := self._nearness(group):
            return f"({nearness[1]:.2g})"
        successes, runs = len(group.solved), len(group.records)
        share = f" ({successes})" if len(self._runs) == 1 else f" ({successes}/{runs})"
        return number(group.ert.value) + share * (0 < successes < runs)

    def _nearness(self, group: RunGroup) -> tuple[str, float] | None:
        """On a task that no method solved: the name of a measure, and how near the group came by it."""
        if group.model in self._solved or not group.closest:
            return None
        closest = best_of(group.closest)
        if "distance" in closest:
            return "distance from Unsafe", closest["distance"]
        return "robustness", closest["robustness"]

    def legend(self) -> Iterator[str]:
        by_cost = self._by_cost
        if any(group.solved for group in by_cost):
            yield f"A cell is the ERT: the {cost_name(by_cost)} of all runs, per counterexample found."
        if any(0 < len(group.solved) < len(group.records) for group in by_cost):
            among = f" among {max(self._runs)} runs" * (len(self._runs) == 1)
            yield f"Where some runs failed, the successes{among} follow."
        if "∞" in map(self.text, by_cost):
            yield "∞: no run succeeded."
        if measures := sorted({nearness[0] for nearness in map(self._nearness, by_cost) if nearness}):
            yield f"Where no method succeeded, a cell has the least {' or '.join(measures)} in parentheses."
        for goal, meaning in _GOALS.items():
            if any(group.goal == goal for group in self._groups):
                yield f"With goal={goal}, a cell is the median {meaning}."
