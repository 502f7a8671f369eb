"""The compiled loops of a plan: the shortfall of a violation, what it needs, and the step toward it.

A plan weighs many violations, and with numpy and scipy it would take several times as long as a simulation.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from falsbench.compilation.compiler import Compiler
from falsbench.formulas.numeric import Array

_COMPILER = Compiler("the search for requirements", Path(__file__), options={"fastmath": {"reassoc"}})
loop, compiled = _COMPILER.loop, _COMPILER.compiled

LITERAL, JOIN, WINDOW = range(3)
_ROUNDED = 2  # bins by which windows may pass the end, only because their bounds were rounded
_DEPTH_WORTH = 0.03  # of a margin to spare, beside the squares of the shortfalls
_MOST_ITERATIONS, _MOST_HALVINGS, _ROUGHLY = 80, 20, 1e-6  # the linear model is less exact than this
_SUFFICIENT = 1e-4  # of the decrease that the gradient promises (Armijo's rule)

Mask = NDArray[np.bool_]
Numbers = NDArray[np.int64]


class NodeTable(NamedTuple):
    """A row for each node, parts first. A join's `first` and `last` are places in `parts`."""

    kind: Numbers
    needs_all: Numbers
    part: Numbers  # of a window; of a literal, its row
    first: Numbers
    last: Numbers
    is_open: Numbers
    earliest: Numbers  # the bins in which the root may ask for it
    latest: Numbers
    parts: Numbers


@loop
def shortfalls(tree: NodeTable, squares: Array, costs: Array) -> float:
    """Fills in that of each node in each bin, and gives the root's."""
    for node in range(len(tree.kind)):
        for at in range(tree.earliest[node], tree.latest[node] + 1):
            if tree.kind[node] == LITERAL:
                costs[node, at] = squares[tree.part[node], at]
                continue
            cost = 0.0 if tree.needs_all[node] else math.inf
            for offset in range(tree.first[node], tree.last[node] + 1):
                own = _of_part(tree, costs, node, at, offset)
                cost = cost + own if tree.needs_all[node] else min(cost, own)
            costs[node, at] = cost
    return costs[-1, 0]


@compiled
def _of_part(tree: NodeTable, costs: Array, node: int, at: int, offset: int) -> float:
    """Nothing is found outside the trace, and nothing after its end can be relied on."""
    if tree.kind[node] == JOIN:
        return costs[tree.parts[offset], at]
    last, place = costs.shape[1] - 1, at + offset
    if place < 0 or (place > last and tree.is_open[node]):
        return 0.0 if tree.needs_all[node] else math.inf
    return costs[tree.part[node], min(place, last)] if place <= last + _ROUNDED else math.inf


@loop
def mark(tree: NodeTable, costs: Array, wanted: Mask) -> None:
    """Marks the nodes and bins of the violation with the least shortfall, in a table that is clear."""
    last, wanted[-1, 0] = costs.shape[1] - 1, True
    for node in range(len(tree.kind) - 1, -1, -1):
        for at in range(tree.earliest[node], tree.latest[node] + 1):
            if tree.kind[node] == LITERAL or not wanted[node, at]:
                continue
            first, final = tree.first[node], tree.last[node]
            if not tree.needs_all[node] and first <= final:
                first = final = _cheapest(tree, costs, node, at)
            for offset in range(first, final + 1):
                if tree.kind[node] == JOIN:
                    wanted[tree.parts[offset], at] = True
                elif at + offset >= 0:
                    wanted[tree.part[node], min(at + offset, last)] = True


@compiled
def _cheapest(tree: NodeTable, costs: Array, node: int, at: int) -> int:
    best, least = tree.first[node], math.inf
    for offset in range(tree.first[node], tree.last[node] + 1):
        cost = _of_part(tree, costs, node, at, offset)
        if cost < least:
            best, least = offset, cost
    return best


@loop
def greatest(values: Array, ends: Numbers, places: Numbers) -> None:
    """Fills in the place of the greatest value between each pair of ends, or of one that is NaN."""
    for pair in range(len(places)):
        best = ends[2 * pair]
        for place in range(best + 1, ends[2 * pair + 1] + 1):
            if values[place] > values[best] or math.isnan(values[place]):
                best = place
        places[pair] = best


class StepProblem(NamedTuple):
    """To find a step within bounds that brings `margins + slopes @ step` to a depth, and gains `rewards`."""

    margins: Array
    slopes: Array
    rewards: Array
    lower: Array
    upper: Array


@loop
def deepen(problem: StepProblem, ridge: float, step: Array, rows: Array, columns: Array) -> None:
    """Improves `step` by spectral projected gradients. The last two are for scratch, with three rows each."""
    values, change, tried = rows[0], rows[1], rows[2]
    gradient, earlier, way = columns[0], columns[1], columns[2]
    _times(problem.slopes, step, values)
    for row in range(len(values)):
        values[row] += problem.margins[row]
    cost, depth = _cost_of_margins(values)
    stride, share = 0.5 / ridge, 0.0
    for iteration in range(_MOST_ITERATIONS):
        for k in range(len(step)):
            earlier[k], gradient[k] = gradient[k], 2 * ridge * step[k] - problem.rewards[k]
        for row in range(len(values)):
            pull = 2 * (values[row] - depth) / _DEPTH_WORTH
            if pull < 0:
                for k in range(len(step)):
                    gradient[k] += pull * problem.slopes[row, k]
        if iteration:  # Barzilai and Borwein's stride; the ridge keeps the curvature positive
            stride = share * _dot(way, way) / (_dot(way, gradient) - _dot(way, earlier))
        for k in range(len(step)):
            way[k] = min(max(step[k] - stride * gradient[k], problem.lower[k]), problem.upper[k]) - step[k]
        promise = -_dot(gradient, way)
        if not promise > _ROUGHLY * abs(cost):
            return
        _times(problem.slopes, way, change)
        straight, curved = 2 * ridge * _dot(step, way) - _dot(problem.rewards, way), ridge * _dot(way, way)
        share, before = 2.0, cost
        for _ in range(_MOST_HALVINGS):
            share /= 2
            for row in range(len(values)):
                tried[row] = values[row] + share * change[row]
            cost, depth = _cost_of_margins(tried)
            if cost + share * (straight + share * curved) <= before - _SUFFICIENT * share * promise:
                break
        for row in range(len(values)):
            values[row] = tried[row]
        for k in range(len(step)):
            step[k] += share * way[k]


@compiled
def _cost_of_margins(values: Array) -> tuple[float, float]:
    """The squares of their shortfalls from a depth, less that depth; and the depth that makes this least."""
    depth = math.inf
    for value in values:
        depth = min(depth, value + _DEPTH_WORTH / 2)
    while True:  # Newton's method, which ends on a function that is convex and piecewise linear
        total, count = _DEPTH_WORTH / 2, 0
        for value in values:
            if value < depth:
                total, count = total + value, count + 1
        if not total / count < depth:
            break
        depth = total / count
    depth, squares = max(depth, 0.0), 0.0
    for value in values:
        squares += min(value - depth, 0.0) ** 2
    return squares / _DEPTH_WORTH - depth, depth


@compiled
def _times(matrix: Array, vector: Array, product: Array) -> None:
    for row in range(len(product)):
        product[row] = _dot(matrix[row], vector)


@compiled
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


def load() -> None:
    """Ahead of any run, so that none is charged for it."""
    tree, row, table = (
        NodeTable(*np.zeros((len(NodeTable._fields), 1), np.int64)),
        np.zeros(1),
        np.zeros((1, 1)),
    )
    shortfalls(tree, table, table)
    mark(tree, table, np.zeros((1, 1), bool))
    greatest(row, np.zeros(2, np.int64), np.zeros(1, np.int64))
    deepen(StepProblem(row, table, row, row, row), 1.0, row, np.zeros((3, 1)), np.zeros((3, 1)))
