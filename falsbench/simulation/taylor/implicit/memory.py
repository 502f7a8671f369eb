"""The memory for implicit steps: which rows are unknown, and the pattern of the factors of their matrix."""

import math
from collections.abc import Mapping

import numpy as np

from falsbench.simulation.taylor.implicit.tableau import tableau
from falsbench.simulation.taylor.layout import (
    COMPLEX,
    NONE,
    OF_STATE,
    OF_VARIATION,
    ORDER,
    STAGES,
    DelayedStiffWork,
    EquationRow,
    PaceState,
    Program,
    StiffWork,
    Work,
)
from falsbench.simulation.taylor.tables import blank, table

_MOST_DEGREE = 4  # of a row that keeps its Taylor series, such as the time or a spline
_LEAST_COST = 10.0  # of an implicit step, in Taylor steps
_COST_OF_FACTORS = 0.25  # for each product in factoring, per term of the flow

Pattern = dict[int, set[int]]  # by row, the rows that it reads


def stiffened(work: Work, program: Program, columns: int, records: bool) -> Work:
    """It shares all the memory of `work`. The program has the slopes of its flows."""
    count, slopes = len(work.x), _slopes_of_flows(program)
    reads: Pattern = {row: set() for row in work.moving.tolist()}
    for output, coordinate, _ in slopes.values():
        reads[output].add(coordinate)
    degrees = _degrees(work, reads, {output for output, _, is_flat in slopes.values() if not is_flat})
    unknown = {row: others - degrees.keys() for row, others in reads.items() if row not in degrees}
    read = set().union(*(reads[row] for row in unknown))
    factors, products = _factors(unknown)
    places = {pair: k for k, pair in enumerate((row, other) for row, own in factors.items() for other in own)}
    equations = [
        EquationRow(places[row, own[0]], places[row, row], places[row, own[-1]] + 1, NONE, row in read)
        if (own := factors.get(row))
        else EquationRow(0, 0, 0, degrees[row], row in read)
        for row in range(count)
    ]
    of_slopes = np.full(len(program.slopes), NONE, np.int64)
    of_slopes[list(slopes)] = [places.get(slope[:2], NONE) for slope in slopes.values()]
    paces, (points, matrices) = blank(PaceState, 2), tableau()
    paces["limit"] = math.inf
    paces["cost"] = _LEAST_COST + _COST_OF_FACTORS * products * len(program.tapes) / len(program.terms)
    paces["cost"][OF_VARIATION] = paces["cost"][OF_STATE] * (max(len(read) / 2, 1) if records else 1)
    widest = int((program.tapes["end_slope"] - program.tapes["first_slope"]).max())
    rows = max(len(work.series), int(program.operations["row"].max(initial=0)) + 1)
    return (DelayedStiffWork if len(work.lines) else StiffWork)(*work)._replace(
        paces=paces,
        unknowns=np.array(list(factors), np.uint32),
        equations=table(EquationRow, equations),
        columns=np.array([other for _, other in places], np.uint32),
        places=of_slopes,
        factors=np.zeros((len(places), STAGES)),
        points=points,
        tableau=matrices,
        stages=np.zeros((COMPLEX + 1, count, STAGES)),
        node=np.zeros((rows, ORDER + 1)),
        jacobians=np.zeros((2, widest if columns else 0, STAGES)),
        column=np.zeros((count, ORDER + 1)),
        found=np.zeros((columns, count, STAGES)),
    )


def most_entries(work: Work, program: Program) -> int:
    """A bound on what one implicit step adds to a journal."""
    equations = work.equations
    sources = int((np.maximum(equations["degree"], 0) + 1)[equations["is_read"]].sum())
    slopes = len(program.slopes) * (ORDER**2 if len(work.lines) else _MOST_DEGREE)
    return STAGES * len(work.unknowns) * sources + ORDER * len(work.x) + slopes


def _slopes_of_flows(program: Program) -> dict[int, tuple[int, int, bool]]:
    """By position: the output, the coordinate, and whether it is flat."""
    slopes = program.slopes[["output", "coordinate", "flat"]].tolist()
    spans = program.tapes[["first_slope", "end_slope"]].tolist()
    return {position: slopes[position] for span in spans for position in range(*span)}


def _degrees(work: Work, reads: Pattern, curved: set[int]) -> dict[int, int]:
    """Of the rows whose Taylor series no fast mode can reach: low polynomials, and those of the delays."""
    degrees = {row: 0 for row in range(len(work.x)) if row not in reads}
    for rows in work.lines[["output", "slope_row", "signal_row", "lag_row"]].tolist():
        degrees |= dict.fromkeys(rows, ORDER)
    for degree in range(1, _MOST_DEGREE + 1):
        lower = {row for row, own in degrees.items() if own < degree}
        degrees |= {row: degree for row in reads.keys() - degrees.keys() - curved if reads[row] <= lower}
    return degrees


def _factors(reads: Mapping[int, set[int]]) -> tuple[dict[int, list[int]], int]:
    """The columns of each row's factors, all in the order of elimination; and the products that it takes.

    By Markowitz's rule, the next pivot is the one that takes the fewest.
    """
    later: Pattern = {row: others - {row} for row, others in reads.items()}
    readers: Pattern = {row: set() for row in reads}
    for row, others in later.items():
        for other in others:
            readers[other].add(row)
    costs = {row: len(later[row]) * len(readers[row]) for row in reads}
    earlier: dict[int, list[int]] = {row: [] for row in reads}
    turns, products = dict[int, int](), 0
    while costs:
        pivot = min(costs, key=costs.__getitem__)
        turns[pivot], products = len(turns), products + costs.pop(pivot)
        for row in readers[pivot]:
            earlier[row].append(pivot)
            later[row] = (later[row] | later[pivot]) - {row, pivot}
        for other in later[pivot]:
            readers[other] = (readers[other] | readers[pivot]) - {other, pivot}
        costs |= {row: len(later[row]) * len(readers[row]) for row in readers[pivot] | later[pivot]}
    return {row: [*earlier[row], row, *sorted(later[row], key=turns.__getitem__)] for row in turns}, products
