"""Simulations of one length, seen on one grid of times: what the search chooses, and what it observes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from falsbench.evaluation.slopes import Slopes
from falsbench.formulas.condition import atoms
from falsbench.formulas.expression import symbols
from falsbench.formulas.numeric import Array
from falsbench.model.core import Core
from falsbench.model.system import State
from falsbench.problem.geometry.sets import Piece
from falsbench.problem.problem import Problem
from falsbench.problem.property import Judged
from falsbench.problem.readings import reader_for
from falsbench.problem.trajectory import Derivatives
from falsbench.search.guided.margins.bins import Bins, between, fitting_count
from falsbench.search.guided.margins.violations import Violations, When
from falsbench.temporal.formula import Formula, measures_in
from falsbench.temporal.readings import Readings

START, WAIT = -1, -2  # the owners of numbers that are not the value of an input
MOST_OUTPUTS = 50  # that are learnt from


@dataclass(frozen=True, eq=False)
class Trial:
    piece: Piece
    start: State
    length: float  # of its grid
    point: Array  # the free numbers of the start, each as a share of its range
    margins: Array  # of each literal in each bin, by which it holds; NaN after the trace's end
    times: Array  # at which it has these
    sides: Array
    outputs: Array  # at each edge of the grid
    inputs: Array  # in the middle of each bin
    robustness: float  # for the goal `worst`; infinite if it is undecided
    judged: Judged | None  # None once it is only remembered


class Grid:
    def __init__(self, problem: Problem, length: float, aim: Formula | None = None) -> None:
        """The search aims at the violation of the `aim`, or else of the property's formula."""
        self.problem, self.length = problem, length
        formula, system = problem.property.formula, problem.system
        spans = [end for part in formula.subformulas for end in (part.low, part.high)]
        bins = fitting_count([*spans, *(signal.every for signal in system.inputs.values())], length)
        self.violations = Violations(aim or formula, bins, length)
        self.is_discrete = _reads_only_equated(aim or formula)
        read = [self.violations.compared[literal.which] for literal in self.violations.literals]
        self.is_measured = np.array([bool(measures_in([expr])) for expr in read], bool)
        self.hides_state = bool(system.automaton.outputs or system.automaton.memory.starts)
        self.edges = np.linspace(0, length, bins + 1)
        self.space = problem.space.until(length)
        self.free, self.size = self.space.free, len(self.space.box(problem.init[0])[0])

    @cached_property
    def timing(self) -> tuple[NDArray[np.intp], Array]:
        """For each free number, its input, or else START or WAIT; and when it begins to matter."""
        owners, times = np.full(self.size, START), np.zeros(self.size)
        x = np.mean(self.space.box(self.problem.init[0]), axis=0)
        for position, course in enumerate(self.problem.system.vectors.courses(x)):
            owners[course.places] = position
            if course.time_places is not None:
                owners[course.time_places] = WAIT
            else:
                earliest = np.maximum(np.arange(len(course.times)) - course.shape.reach, 0)
                times[course.places] = course.times[earliest]
        return owners[self.free], times[self.free]

    def trial(self, piece: Piece, judged: Judged) -> Trial:
        shape = len(self.violations.literals), self.violations.bins
        margins, times, sides = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
        if judged.verdict is not None:
            readings = judged.verdict.readings
            columns, bins = self._columns(judged, readings), Bins(readings.times, self.edges)
            for row, (which, sign, when, _) in enumerate(self.violations.literals):
                way = -1.0 if when is When.THROUGHOUT else 1.0
                filled = row, slice(bins.count)
                read = bins.ends if when is When.AT_THE_END else bins.peaks
                values, times[filled], sides[filled] = read(way * sign * columns[which])
                margins[filled] = way * values
        point = self.space.shares_of(piece, judged.start)
        has_depth = judged.holds is not None and not judged.property.is_set
        robustness = judged.robustness if has_depth else np.inf
        signals = self._signals(judged)
        return Trial(
            piece, judged.start, self.length, point, margins, times, sides, *signals, robustness, judged
        )

    def _columns(self, judged: Judged, readings: Readings) -> list[Array]:
        """Of each compared expression. Between the trace's samples, a branch bends as its whole does."""
        known, compared = dict(readings.values), tuple(self.violations.compared)
        if not known.keys() >= set(compared):
            rough = reader_for(self.problem.system, judged.core, compared).at_samples(judged.trace)
            for expr, owner in zip(compared, self.violations.owners, strict=True):
                if expr not in known:  # a branch, or a guard, which is its own whole and goes straight
                    whole, own = compared[owner], rough.values[expr]
                    apart = own - rough.values[whole] if whole in known else own
                    known[expr] = known.get(whole, 0.0) + between(rough.times, apart, readings.times)
        return [known[expr] for expr in compared]

    def output_rows(self, core: Core) -> list[int]:
        """The outputs are the variables, and then what a box gives: first what the requirement reads."""
        read = set(symbols(self.problem.property.formula.compared))
        names = [*self.problem.system.variables, *sorted(core.outputs, key=lambda name: name not in read)]
        return [core.names.index(name) for name in names[:MOST_OUTPUTS]]

    def _signals(self, judged: Judged) -> tuple[Array, Array]:
        core, trace, middles = judged.core, judged.trajectory.trace, (self.edges[1:] + self.edges[:-1]) / 2
        assert trace is not None

        def sampled(rows: list[int], times: Array) -> Array:
            table = np.full((len(times), len(rows)), np.nan)
            for column, row in enumerate(rows if len(trace.times) else ()):
                table[:, column] = np.interp(times, trace.times, trace.states[:, row])
            return table

        return sampled(self.output_rows(core), self.edges), sampled(
            [each.first for each in core.inputs], middles
        )

    def repaired_step(self, trial: Trial, step: Array) -> Array:
        """From a trial's point to one near this step's end that meets the constraints on inputs."""
        start = self.space.near(trial.piece, trial.start.mode, trial.point + step)
        return self.space.shares_of(trial.piece, start or trial.start) - trial.point

    def start_slopes(self, trial: Trial) -> Array:
        """Of the outputs at time 0, by the point."""
        rows = np.arange(trial.outputs.shape[1])[:, None]
        is_own = (rows == self.free) & (rows < len(self.problem.system.variables))
        return is_own * self.space.widths(trial.piece)

    def input_slopes(self, trial: Trial) -> Array:
        """Of the inputs' means in each bin, by the point. Any shape counts as steps between its values."""
        edges, courses = self.edges, self.problem.system.vectors.courses(trial.start.x)
        slopes, width = np.zeros((self.violations.bins, len(courses), self.size)), edges[1] or 1.0
        for position, (shape, times, values, places, time_places) in enumerate(courses):
            changes = (times[1:] + times[:-1]) / 2 if shape.degree else times[1:]
            begun = np.clip((edges[1:, None] - np.concatenate([[-np.inf], changes, [np.inf]])) / width, 0, 1)
            slopes[:, position, places] = -np.diff(begun)
            if time_places is not None:
                is_within = np.diff(edges[:, None] > changes, axis=0)
                slopes[:, position, time_places] = is_within * -np.diff(values) / width
        return slopes[..., self.free] * self.space.widths(trial.piece)

    def margin_slopes(self, trial: Trial, derivatives: Derivatives) -> Array:
        """By the point: literal, bin, free number."""
        assert trial.judged is not None
        slopes = Slopes(trial.judged, derivatives, tuple(self.violations.compared))
        which, signs, *_ = (
            np.repeat(column, self.violations.bins) for column in zip(*self.violations.literals, strict=True)
        )
        rows = slopes(which, trial.times.ravel(), trial.sides.ravel())[:, self.free]
        return (signs[:, None] * rows * self.space.widths(trial.piece)).reshape(*trial.margins.shape, -1)


def _reads_only_equated(formula: Formula) -> bool:
    """Equalities tell of signals such as a gear, which have no slopes."""
    compared = (atom for part in formula.subformulas for atom in atoms(part.condition))
    equated = symbols(atom.expr for atom in compared if atom.relation == "==")
    return set(symbols(formula.compared)) <= set(equated)
