"""The scan for imports parses only as much of a file as can hold one."""

import pytest

from falsbench.readers.python.imports import imported_names


@pytest.mark.parametrize(
    "source",
    [
        "import a\ndef f(): pass\nimport b",
        "import a\ndef f():\n    import b\ndef g(): pass",
        "import a, b\ntext = '''\ndef f(): pass\n'''",
        "import a\nimport \\\n  b\nclass C: pass",
        "import a, b\n@wrap('an import')\ndef f(): pass",
        "import a\r\ndef f():\r\n    import b\r\nclass C: pass",
    ],
)
def test_every_import_is_found(source):
    assert list(imported_names(source)) == list(imported_names(source.encode())) == ["a", "b"]


def test_a_file_is_read_in_its_own_encoding():
    source = "# coding: latin-1\nimport caf\xe9\ndef f(): pass"
    assert list(imported_names(source.encode("latin-1"))) == list(imported_names(source)) == ["caf\xe9"]
