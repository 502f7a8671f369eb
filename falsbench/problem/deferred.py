"""Compiled loops in modules that must load without numba, which takes long to import."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

if TYPE_CHECKING:
    from falsbench.compilation.compiler import Compiler

Loop = TypeVar("Loop", bound=Callable[..., Any])


@dataclass(frozen=True)
class DeferredCompiler:
    """As a `Compiler`, which it imports when a loop is first called. So no loop can call another."""

    name: str
    source: Path

    def loop(self, function: Loop) -> Loop:
        compiled = cache(lambda: self._compiler.loop(function))

        @wraps(function)
        def call(*arguments: object) -> object:
            return compiled()(*arguments)

        return cast(Loop, call)

    @cached_property
    def _compiler(self) -> "Compiler":
        from falsbench.compilation.compiler import Compiler

        return Compiler(self.name, self.source)
