"""Compiled code does what Python does, or is refused."""

import ctypes
import math
from copy import deepcopy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from falsbench.compilation.compiler import Compiler
from falsbench.compilation.direct.loading import load
from falsbench.compilation.direct.making import make
from falsbench.compilation.functions import call_address
from falsbench.compilation.references import by_reference

COMPILER = Compiler("a test", Path(__file__))
LAST, PRIMES, SQUARES = -1, (2, 3, 5), np.arange(5.0) ** 2
NUMBERS = [-2.5, -1.0, 0.0, 1.0, 3.0, math.inf, math.nan]


def compiled(function, *example):
    return load(make(function, example, {}, f"{function.__name__}_{abs(hash(str(example)))}"))


def logic(a, b):
    first = (a or b) if a < b else (a and b)
    if not (a > 0 and b > 0) or a == b:
        first -= 1
    return first, -1 < a <= b, a in (0, 1), b not in (3, LAST), not a, min(a, b), max(a, b, 0)


def loops(a, b):
    total, count, last = 0, 0, 0
    for outer in range(4):
        for inner in range(6, outer, -2):
            if inner == a:
                break
            if outer == b:
                continue
            total, last = total + a * inner, inner
        else:
            count += 1
    while True:
        count += 10
        if not count < 10 * a or count > 50:
            break
    for position in range(1, 9, count % 3 + 1):
        last += position
    for position, prime in enumerate(PRIMES):
        total += SQUARES[position + 1] * prime + PRIMES[position]
    return total, count, last


def swaps(a, b):
    older, newer = 1, 1
    for _ in range(5):
        older, newer = newer, older + newer * b
    if a > 0:
        maybe = a
    return older, newer, maybe if a > 0 else 7


@COMPILER.compiled
def scaled(number, factor=2, shift=0.5):
    if number > 1:
        return 1, number * factor
    return shift, factor


def calls(a, b):
    return *scaled(a), *scaled(b, shift=a), *scaled(*(a, b))


@pytest.mark.parametrize("function", [logic, loops, swaps, calls])
@np.errstate(invalid="ignore")
def test_statements_and_expressions_mean_what_they_do_in_python(function):
    ours = compiled(function, 0.0, 0.0)
    for a in NUMBERS:
        for b in NUMBERS:
            np.testing.assert_equal(ours(a, b), function(a, b), err_msg=f"{a} {b}")


def copy_by_every_kind_of_index(cube, small, out):
    for row in range(cube.shape[1]):
        out[0, row] = cube[1, row, 3]
        out[1, row] = cube[1][row][3]
        out[2, row] = cube[small[0], row][small[1]]
        out[3, row] = cube[:, row, 3][1]
        out[4, row] = cube[-1, row, LAST]
        out[5, row] = cube[1, row, 1:][2]
    out[6] = cube.shape[-1]
    for number in cube[0, :, 1]:
        out[6, 0] += number


def test_compiled_code_indexes_as_numpy_does():
    arguments = np.arange(24.0).reshape(2, 3, 4), np.array([1, 3], np.uint8), np.zeros((7, 3))
    compiled(copy_by_every_kind_of_index, *arguments)(*arguments)
    assert arguments[2].tolist() == [[15, 19, 23]] * 6 + [[19, 4, 4]]


class Tables(NamedTuple):
    numbers: np.ndarray
    rows: np.ndarray


class MoreTables(Tables):
    pass


@COMPILER.only_for(MoreTables)
def negate(tables):
    tables.numbers[0, 0] *= -1


@COMPILER.inlined
def difference(first: int, second: int):
    return first - second


def add_counts(tables):
    for row in range(tables.numbers.shape[0]):
        tables.numbers[row, 2] += tables.rows[row].count
    negate(tables)
    return difference(tables.rows[0].count, tables.rows[1].count)


@pytest.fixture(params=["0", "1"], ids=["direct", "plain"])
def either_route(request, tmp_path, monkeypatch):
    monkeypatch.setenv("FALSBENCH_CACHE", str(tmp_path))
    monkeypatch.setenv("FALSBENCH_PLAIN_NUMBA", request.param)
    monkeypatch.setattr("falsbench.compilation.compiler.note_detour", lambda _, error: reasons.append(error))
    reasons = []
    yield Compiler("a test", Path(__file__))
    assert {str(error) for error in reasons} == (
        {"FALSBENCH_PLAIN_NUMBA is set"} if request.param == "1" else set()
    )


def test_tables_are_read_and_written_and_choose_what_is_compiled(either_route):
    few = Tables(np.ones((2, 3)), np.array([(5,), (7,)], [("count", "u4")]))
    more = MoreTables(*deepcopy(few))
    for tables in (few, more):
        reference = by_reference(tables)
        assert either_route.entry_point(add_counts, reference, variant=type(tables))(reference) == -2
    assert few.numbers.tolist() == [[1, 1, 6], [1, 1, 8]]
    assert more.numbers.tolist() == [[-1, 1, 6], [1, 1, 8]]


def call_back(address, numbers):
    return call_address(address, (numbers[1:], 3, 0.5))


def test_c_is_called_by_its_address(either_route):
    kind = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(ctypes.c_double), ctypes.c_int64, ctypes.c_double)
    function = kind(lambda numbers, whole, share: int(numbers[0] * whole * share))
    arguments = ctypes.cast(function, ctypes.c_void_p).value, np.array([1.0, -8.0])
    assert either_route.loop(call_back)(*arguments) == call_back(*arguments) == -12


@COMPILER.compiled
def count_by(step):
    total = 0
    for number in range(0, 5, step):
        total += number
    return total


def count_twice(step):
    return count_by(step) + count_by(1)


def test_an_error_in_a_called_function_reaches_python():
    ours = compiled(count_twice, 0)
    assert ours(2) == 16
    with pytest.raises(ValueError, match="must not be zero"):
        ours(0)


def reads_after_loop(count):
    for position in range(count):
        if position == 5:
            break
    return position


def has_a_list(count):
    return [count][0]


@pytest.mark.parametrize(
    ("function", "words", "offset"), [(reads_after_loop, "position needs", 4), (has_a_list, "no List", 1)]
)
def test_what_cannot_be_compiled_is_refused_with_its_line(function, words, offset):
    with pytest.raises(TypeError, match=words) as refusal:
        compiled(function, 3)
    assert refusal.value.__notes__[0] == f"in {__file__}, line {function.__code__.co_firstlineno + offset}"
