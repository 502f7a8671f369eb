"""How far a trace is from violating a formula, and which comparisons at which times would have to change.

Time is divided into bins. A literal is a comparison that a violation may need in a bin, and its shortfall is
the square of its margin, if that is negative. Shortfalls add up where all are needed, and the least counts
where one is enough. Unlike the robustness, this sum falls whenever any needed comparison comes closer.
"""

import math
from bisect import bisect_left
from enum import Enum, auto
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from falsbench.formulas.condition import And, Atom, Condition, atoms, replace_atoms
from falsbench.formulas.numeric import Array
from falsbench.search.guided.margins import kernels
from falsbench.search.guided.margins.branches import branches
from falsbench.search.guided.margins.kernels import Mask
from falsbench.temporal.formula import PAST, UNIVERSAL, Formula, Op

_SPLITS = 12  # the times in its window at which the end of an `until` is considered


class When(Enum):
    """In a bin."""

    SOMETIME = auto()
    THROUGHOUT = auto()
    AT_THE_END = auto()


class Literal(NamedTuple):
    """That `sign` times one of the `compared` expressions is positive, or unless it `is_strict`, zero."""

    which: int
    sign: float
    when: When
    is_strict: bool


class Join(NamedTuple):
    needs_all: bool
    parts: tuple[int, ...]


class Window(NamedTuple):
    """Of the bins from `first` to `last` after each. `is_open` where it ends with the trace."""

    needs_all: bool
    part: int
    first: int
    last: int
    is_open: bool = False


def squared_shortfalls(margins: Array) -> Array:
    return np.fmin(np.minimum(margins, 0.0) ** 2, np.inf)  # a margin with no value is infinitely short


class Violations:
    """A tree of joins and windows over literals. Its last node is the violation of the whole formula."""

    def __init__(self, formula: Formula, bins: int, length: float) -> None:
        self.bins, self._width = bins, length / bins or 1.0
        self._takes_apart = not formula.measures  # only the monitor can tell their values
        self.compared = list(formula.compared)  # and after those their branches
        self.owners = list(range(len(self.compared)))  # of each, the one whose branch it is
        self._positions: dict[Literal | Join | Window, int] = {}
        self._known: dict[tuple[Formula, bool, When], int] = {}
        self._node(Join(True, (self._of_formula(formula, False, When.SOMETIME),)))
        self.literals = [node for node in self._positions if isinstance(node, Literal)]
        self._tree = _tree_of(list(self._positions), bins)
        self._costs = np.zeros((len(self._positions), bins))

    def shortfall(self, squares: Array) -> float:
        """`squares` has a row for each literal, and a column for each bin."""
        return kernels.shortfalls(self._tree, np.ascontiguousarray(squares), self._costs)

    def depth(self, margins: Array) -> float:
        """The most that all literals of one violation have to spare: about minus the robustness."""
        levels = np.unique(margins[np.isfinite(margins)])
        passed = bisect_left(levels, True, key=lambda level: self.shortfall(1.0 - (margins >= level)) > 0)
        return float(levels[passed - 1]) if passed else -math.inf

    def needed(self, squares: Array) -> Mask:
        """The literals of the violation with the least shortfall."""
        self.shortfall(squares)
        wanted = np.zeros(self._costs.shape, bool)
        kernels.mark(self._tree, self._costs, wanted)
        return wanted[self._tree.kind == kernels.LITERAL]

    def _node(self, node: Literal | Join | Window) -> int:
        return self._positions.setdefault(node, len(self._positions))

    def _join(self, needs_all: bool, *parts: int) -> int:
        return parts[0] if len(parts) == 1 else self._node(Join(needs_all, parts))

    def _of_formula(self, formula: Formula, truth: bool, when: When) -> int:
        """That it has this truth value; `when` tells what the innermost window asks."""
        key = formula, truth, when
        if key not in self._known:
            self._known[key] = self._build(*key)
        return self._known[key]

    def _build(self, formula: Formula, truth: bool, when: When) -> int:
        parts = formula.parts
        if formula.op is Op.COMPARISON:
            return self._of_condition(replace_atoms(formula.condition, self._taken_apart), truth, when)
        if formula.op is Op.NOT:
            return self._of_formula(parts[0], not truth, when)
        needs_all = (formula.op in UNIVERSAL) == truth
        if formula.op in (Op.AND, Op.OR, Op.IMPLIES):
            truths = [truth != (formula.op is Op.IMPLIES and not k) for k in range(len(parts))]
            pairs = zip(parts, truths, strict=True)
            return self._join(needs_all, *(self._of_formula(part, own, when) for part, own in pairs))
        first = min(round(formula.low / self._width), self.bins)
        last, when = round(min(formula.high / self._width, self.bins)), _when(needs_all)
        # A bin stands for its whole span, but a part that looks ahead for the span's beginning.
        if not parts[-1].lookahead and parts[-1].is_bounded:
            if first == last > 0:
                first = last = first + (1 if formula.op in PAST else -1)
                when = When.AT_THE_END
            else:
                last = max(first, last - 1)
        if formula.low < formula.high < self._width and (formula.low or not needs_all):
            first, last = int(formula.low > 0), 1  # so short a window asks for what comes next
        awaited = self._of_formula(parts[-1], truth, when)

        def window(needs_all: bool, part: int, first: int, last: int, is_open: bool = False) -> int:
            ends = (-last, -first) if formula.op in PAST else (first, last)
            return self._node(Window(needs_all, part, *ends, is_open))

        if len(parts) == 1:
            return window(needs_all, awaited, first, last, formula.high == math.inf)
        hold = self._of_formula(parts[0], truth, _when(not needs_all))
        splits = np.unique(np.linspace(first, last + 1, _SPLITS + 1).astype(int)).tolist()
        ways = []
        for start, end in pairwise(splits):
            met = window(needs_all, awaited, start, end - 1, True)
            held = [window(not needs_all, hold, 0, start - 1, True)] if start else []
            ways.append(self._join(not needs_all, met, *held))
        return self._join(needs_all, *ways)

    def _of_condition(self, condition: Condition, truth: bool, when: When) -> int:
        if not isinstance(condition, Atom):
            parts = (self._of_condition(part, truth, when) for part in condition.parts)
            return self._join(isinstance(condition, And) == truth, *parts)
        which = self.compared.index(condition.expr)
        signs = (1.0, -1.0) if condition.relation == "==" else (1.0 if truth else -1.0,)
        # A signal that jumps within a bin is both equal and unequal there, which would hide the order.
        when = When.AT_THE_END if condition.relation == "==" else when
        is_strict = (condition.relation == ">") == truth
        return self._join(truth, *(self._node(Literal(which, sign, when, is_strict)) for sign in signs))

    def _taken_apart(self, atom: Atom) -> Condition:
        condition = branches(atom) if self._takes_apart else atom
        for branch in atoms(condition):
            if branch.expr not in self.compared:
                self.compared.append(branch.expr)
                self.owners.append(self.compared.index(atom.expr))
        return condition


def _when(needs_all: bool) -> When:
    return When.THROUGHOUT if needs_all else When.SOMETIME


def _tree_of(nodes: list[Literal | Join | Window], bins: int) -> kernels.NodeTable:
    rows, parts, literals = list[tuple[int, ...]](), list[int](), count()
    for node in nodes:
        if isinstance(node, Literal):
            rows.append((kernels.LITERAL, False, next(literals), 0, 0, False))
        elif isinstance(node, Join):
            rows.append(
                (kernels.JOIN, node.needs_all, 0, len(parts), len(parts) + len(node.parts) - 1, False)
            )
            parts += node.parts
        else:
            rows.append((kernels.WINDOW, *node))
    earliest, latest = np.full(len(nodes), bins, np.int64), np.full(len(nodes), -1, np.int64)
    earliest[-1] = latest[-1] = 0
    for position, node in reversed(list(enumerate(nodes))):
        if not isinstance(node, Literal):
            own, ends = (list(node.parts), (0, 0)) if isinstance(node, Join) else ([node.part], node[2:4])
            first, last = np.clip([earliest[position] + ends[0], latest[position] + ends[1]], 0, bins - 1)
            earliest[own], latest[own] = np.minimum(earliest[own], first), np.maximum(latest[own], last)
    return kernels.NodeTable._make(
        [*np.array(rows, np.int64).T.copy(), earliest, latest, np.array(parts, np.int64)]
    )
