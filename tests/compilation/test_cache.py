"""The cache of compiled code, tried on a function that compiles at once."""

from pathlib import Path

import pytest

from falsbench.compilation.compiler import Compiler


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
        monkeypatch.setattr("falsbench.compilation.compiler._announced", set())
        assert Compiler("a test", Path(__file__)).entry_point(double, 1.0)(21.0) == 42
        return "Compiling" in capsys.readouterr().err

    monkeypatch.setenv("FALSBENCH_CACHE", str(tmp_path))
    assert (compiles(), compiles()) == (True, False)
    for path in tmp_path.glob("*/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert (compiles(), compiles()) == (True, False)
