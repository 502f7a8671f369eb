"""Which of a user's own modules a piece of code may import, found without running it."""

import ast
import re
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import decode_source, resolve_name
from pathlib import Path

_FALSBENCH = Path(__file__).resolve().parents[2]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_DEFINITION = re.compile(r"^(def |class |@)", re.MULTILINE)


def imported_names(source: str | bytes, package: str = "") -> Iterator[str]:
    """All that the source may import, also inside functions, each after the packages that hold it."""
    try:
        tree = _parsed(source if isinstance(source, str) else decode_source(source))
    except (SyntaxError, ValueError):
        return  # importing it will say what is wrong
    for node in _statements(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package.split(".")) * bool(package):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{origin}.{alias.name}" for alias in node.names]
        for name in names:
            yield from with_packages(name)


def _parsed(source: str) -> ast.Module:
    """Up to the first definition after the word `import` last occurs, since the rest is most of a file."""
    if cut := _DEFINITION.search(source, source.rfind("import")):
        with suppress(SyntaxError):  # it was within a string, or after a decorator
            return ast.parse(source[: cut.start()])
    return ast.parse(source)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """At any depth. Most nodes are parts of expressions, which hold no statement."""
    for block in ("body", "handlers", "cases", "orelse", "finalbody"):
        for statement in getattr(node, block, ()):
            yield statement
            yield from _statements(statement)


def with_packages(module: str) -> list[str]:
    """`a`, `a.b` and `a.b.c` for `a.b.c`."""
    parts = module.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


def package_of(module: str, file: Path) -> str:
    return module if file.stem == "__init__" else module.rpartition(".")[0]


def module_file(module: str, root: Path) -> Path | None:
    """Its source under one entry of the search path."""
    stem = root.joinpath(*module.split("."))
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


def is_installed(path: Path) -> bool:
    """Part of Python, of falsbench or of a library, and so nothing that its user edits."""
    parents = (path.resolve(), *path.resolve().parents)
    is_library = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_library or _STANDARD_LIBRARY in parents or _FALSBENCH in parents
