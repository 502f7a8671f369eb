import math
from itertools import product

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.evaluation.api import simulate
from falsbench.readers.document.reader import model_from_document

COASTING = [[0, 0], [0, 0]]


def grid(rows=("12", "34"), matrix=COASTING, **settings):
    navigation = {"map": rows, "A": matrix, **settings}
    init = {"box": {"x": 0.5, "y": 0.5, "vx": 0, "vy": 0}}
    return model_from_document({"navigation": navigation, "init": init})


def test_the_first_row_is_the_top_and_a_digit_counts_eighths_of_a_turn_from_north():
    drift = grid(["0123", "4567"]).drift
    for k in range(8):
        assert drift[k % 4, 1 - k // 4] == pytest.approx(
            (math.sin(k * math.pi / 4), math.cos(k * math.pi / 4))
        )


@pytest.mark.parametrize("rows", ["012\n345\n", "0 1 2\n\n3 4 5", [[0, 1, 2], [3, 4, 5]], ["0, 1, 2", 345]])
def test_forms_of_a_map(rows):
    assert grid(rows).modes == grid(["012", "345"]).modes


@pytest.mark.parametrize(("vx", "vy"), list(product([-1, 1], repeat=2)))
def test_a_trajectory_through_a_corner_ends_in_the_opposite_cell(vx, vy):
    end = simulate(grid(), [1 - vx / 2, 1 - vy / 2, vx, vy], 1)
    assert (end.status, end.mode) == ("done", f"cell_{int(vx > 0)}_{int(vy > 0)}")
    assert [jump.time for jump in end.jumps] == pytest.approx([0.5, 0.5])


def test_a_trajectory_along_a_wall_keeps_going():
    end = simulate(grid(["00", "00"], -np.eye(2)), [1, 0.25, 0, 1], 1.5, mode="cell_0_0")
    assert (end.status, end.mode) == ("done", "cell_0_1")


def test_a_closed_border_ends_a_trajectory_and_an_open_one_extends_its_cells():
    closed = simulate(grid(border="closed"), [1.5, 0.5, 1, 0.25], 4)
    assert (closed.status, closed.time) == ("left_invariant", pytest.approx(0.5))
    opened = simulate(grid(border="open"), [1.5, 0.5, 1, 0.25], 4)
    assert (opened.status, opened.mode) == ("done", "cell_1_1")


def test_cells_share_their_flows_and_guards():
    modes = grid(["0123456701" * 25] * 25, -np.eye(2)).modes.values()
    assert len(modes) == 6250
    assert len({id(mode.flow) for mode in modes}) == 8
    assert len({id(jump.guard) for mode in modes for jump in mode.transitions}) == 2 * (249 + 24)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"rows": ["12", "3"]}, r"map\[1\]: row 2 has 1 cells"),
        ({"rows": ["12", "38"]}, "row 2 holds '8'"),
        ({"rows": "12 34"}, "rows ran into one line"),
        ({"rows": []}, "the map is empty"),
        ({"matrix": [[1, 0]]}, "A: expected two rows"),
        ({"border": "opne"}, "did you mean 'open'"),
    ],
)
def test_bad_grids(settings, cause):
    with pytest.raises(InputError, match=cause):
        grid(**settings)
