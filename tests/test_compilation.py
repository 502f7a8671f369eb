"""The cache of compiled code, tried on a function that compiles at once."""

from pathlib import Path

import pytest

from falsbench.compilation.compiler import Compiler


def double(x):
    return 2 * x


def flipped(content):
    middle = len(content) // 4
    return (
        content[:middle]
        + bytes(255 - byte for byte in content[middle : middle + 64])
        + content[middle + 64 :]
    )


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.*"])
@pytest.mark.parametrize("damage", [lambda _: b"", flipped], ids=["emptied", "flipped"])
def test_a_damaged_cache_is_rebuilt_once(pattern, damage, tmp_path, monkeypatch, capsys):
    def compiles():
        assert Compiler("a test", Path(__file__)).entry_point(double, 1.0)(21.0) == 42
        return "Compiling" in capsys.readouterr().err

    monkeypatch.setenv("FALSBENCH_CACHE", str(tmp_path))
    assert (compiles(), compiles()) == (True, False)
    for path in filter(lambda path: path.is_file(), tmp_path.rglob(pattern)):
        path.write_bytes(damage(path.read_bytes()))
    assert (compiles(), compiles()) == (True, False)
