"""The cache of compiled code, tried on a function that compiles at once."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from falsbench.compilation.compiler import Compiler
from falsbench.compilation.references import by_reference


def double(x):
    return 2 * x


def test_stored_code_is_made_once_and_again_after_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("FALSBENCH_CACHE", str(tmp_path))
    stored = Compiler("a test", Path(__file__)).stored
    assert [stored("a", lambda: b"first"), stored("a", lambda: b"second"), stored("b", lambda: b"third")] == [
        b"first",
        b"first",
        b"third",
    ]
    for path in tmp_path.glob("*/*"):
        path.write_bytes(path.read_bytes()[:-1])
    assert stored("a", lambda: b"anew") == b"anew"


class Tables(NamedTuple):
    numbers: np.ndarray
    counts: np.ndarray


def add_counts(tables):
    for row in range(tables.numbers.shape[0]):
        tables.numbers[row, 2] += tables.counts[row]


def test_compiled_code_reads_and_writes_arrays_by_reference(tmp_path, monkeypatch):
    monkeypatch.setenv("FALSBENCH_CACHE", str(tmp_path))
    tables = Tables(np.ones((2, 3)), np.array([5, 7], np.int8))
    Compiler("a test", Path(__file__)).loop(add_counts)(by_reference(tables))
    assert tables.numbers.tolist() == [[1, 1, 6], [1, 1, 8]]


def flipped(content):
    middle = len(content) // 4
    return (
        content[:middle]
        + bytes(255 - byte for byte in content[middle : middle + 64])
        + content[middle + 64 :]
    )


@pytest.mark.parametrize("damage", [lambda _: b"", flipped], ids=["emptied", "flipped"])
def test_a_damaged_cache_is_rebuilt_once(damage, tmp_path, monkeypatch, capsys):
    def compiles():
        assert Compiler("a test", Path(__file__)).entry_point(double, 1.0)(21.0) == 42
        return "Compiling" in capsys.readouterr().err

    monkeypatch.setenv("FALSBENCH_CACHE", str(tmp_path))
    assert (compiles(), compiles()) == (True, False)
    for path in tmp_path.glob("*/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert (compiles(), compiles()) == (True, False)


def copy_by_every_kind_of_index(cube, small, out):
    for row in range(cube.shape[1]):
        out[0, row] = cube[1, row, 3]
        out[1, row] = cube[1][row][3]
        out[2, row] = cube[small[0], row][small[1]]
        out[3, row] = cube[:, row, 3][1]
        out[4, row] = cube[-1, row, -1]
    out[5] = cube.shape[-1]


def test_compiled_code_indexes_as_numpy_does(tmp_path, monkeypatch):
    monkeypatch.setenv("FALSBENCH_CACHE", str(tmp_path))
    cube, out = np.arange(24.0).reshape(2, 3, 4), np.zeros((6, 3))
    Compiler("a test", Path(__file__)).loop(copy_by_every_kind_of_index)(
        cube, np.array([1, 3], np.uint8), out
    )
    assert out.tolist() == [[15, 19, 23]] * 5 + [[4, 4, 4]]
