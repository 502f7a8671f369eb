"""Fehnker and Ivančić's navigation models: a point steered across a grid, with one mode for each cell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from falsbench.formulas.condition import And, Condition, compare
from falsbench.formulas.expression import Expr, add, symbol
from falsbench.formulas.intervals import Box
from falsbench.limits import MAX_MODES
from falsbench.model.automaton import Mode, Transition
from falsbench.readers.entry import Entry, Names

VARIABLES = ("x", "y", "vx", "vy")
_D = math.sqrt(0.5)
# (sin, cos) of k pi / 4, with exact zeros.
_DIRECTIONS = ((0.0, 1.0), (_D, _D), (1.0, 0.0), (_D, -_D), (0.0, -1.0), (-_D, -_D), (-1.0, 0.0), (-_D, _D))

Cell = tuple[int, int]


class CellGrid(NamedTuple):
    modes: dict[str, Mode]
    bounds: Box
    drift: dict[Cell, tuple[float, float]]


class _Strip(NamedTuple):
    """One column or row: what keeps a state in it, and each guard that leads to a neighbouring strip."""

    walls: tuple[Condition, ...]
    exits: tuple[tuple[Condition, int], ...]


def read_grid(entry: Entry, names: Names, constant_flows: Mapping[str, Expr]) -> CellGrid:
    fields = entry.fields(["map", "A"], ["border"])
    rows = _read_map(fields["map"])
    matrix = [row.numbers(names, 2) for row in fields["A"].items()]
    if len(matrix) != 2:
        raise fields["A"].error("expected two rows of two numbers")
    border = fields["border"].choice("border", ["closed", "open"]) if "border" in fields else "closed"
    flows = [{**_flow(matrix, direction), **constant_flows} for direction in _DIRECTIONS]
    return _grid(rows[::-1], flows, closed=border == "closed")


def _read_map(entry: Entry) -> list[list[int]]:
    """Rows of digits, top row first, as a list or as the lines of one text."""
    if entry.is_list:
        places = entry.items()
        rows = [" ".join(cell.text() for cell in place.one_or_more()) for place in places]
    else:
        rows = [line for line in entry.text().splitlines() if line.strip()]
        places = [entry] * len(rows)
        if len(rows) == 1 and any(len(word) > 1 for word in rows[0].split()[1:]):
            raise entry.error("the rows ran into one line; write 'map: |' above them, or a list")
    rows = ["".join(row.replace(",", " ").split()) for row in rows]
    if not rows or not rows[0]:
        raise entry.error("the map is empty")
    entry.limit(sum(map(len, rows)), MAX_MODES, "modes")
    for number, (row, place) in enumerate(zip(rows, places, strict=True), start=1):
        if strange := row.strip("01234567"):
            raise place.error(f"row {number} holds {strange[0]!r}; a cell is a direction from 0 to 7")
        if len(row) != len(rows[0]):
            raise place.error(f"row {number} has {len(row)} cells, but the first has {len(rows[0])}")
    return [[int(digit) for digit in row] for row in rows]


def _flow(matrix: Sequence[Sequence[float]], direction: tuple[float, float]) -> dict[str, Expr]:
    velocity = symbol("vx"), symbol("vy")
    lag = [actual - wanted for actual, wanted in zip(velocity, direction, strict=True)]
    acceleration = [add(weight * part for weight, part in zip(row, lag, strict=True)) for row in matrix]
    return dict(zip(VARIABLES, (*velocity, *acceleration), strict=True))


def _strips(name: str, count: int, closed: bool) -> list[_Strip]:
    """Guards are strict, so that a trajectory along a wall does not jump across it for ever."""
    position, strips = symbol(name), []
    for index in range(count):
        walls, exits = [], []
        for edge, inward, outward, neighbour in (
            (index, ">=", "<", index - 1),
            (index + 1, "<=", ">", index + 1),
        ):
            if 0 <= neighbour < count:
                exits.append((compare(position, outward, edge), neighbour))
            if 0 <= neighbour < count or closed:
                walls.append(compare(position, inward, edge))
        strips.append(_Strip(tuple(walls), tuple(exits)))
    return strips


def _grid(rows: list[list[int]], flows: list[dict[str, Expr]], closed: bool) -> CellGrid:
    """A guard tests one coordinate, so a trajectory through a corner takes two jumps at the same time."""
    width, height = len(rows[0]), len(rows)
    along_x, along_y = _strips("x", width, closed), _strips("y", height, closed)
    modes, drift = {}, {}
    for i, column in enumerate(along_x):
        for j, row in enumerate(along_y):
            transitions = (
                *(Transition(guard, f"cell_{to}_{j}") for guard, to in column.exits),
                *(Transition(guard, f"cell_{i}_{to}") for guard, to in row.exits),
            )
            name, square = f"cell_{i}_{j}", {"x": (float(i), i + 1.0), "y": (float(j), j + 1.0)}
            modes[name] = Mode(name, flows[rows[j][i]], And(column.walls + row.walls), transitions, square)
            drift[i, j] = _DIRECTIONS[rows[j][i]]
    bounds = {"x": (0.0, float(width)), "y": (0.0, float(height)), "vx": (-1.0, 1.0), "vy": (-1.0, 1.0)}
    return CellGrid(modes, bounds, drift)
