"""Machine code into this process. numba's own cache would spend half a second on imports."""

import pickle
from collections.abc import Callable
from typing import Any, cast

from numba import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target


def target() -> str:
    """The processor for which numba makes code, and how far it optimizes."""
    return f"{cpu_target.target_context.codegen().magic_tuple()} {int(config.OPT)}"


def load(code: bytes) -> Callable[..., Any]:
    context = cpu_target.target_context
    with global_compiler_lock:
        library, descriptor, environment = pickle.loads(code)
        library = context.codegen().unserialize_library(library)
        return cast(Callable[..., Any], context.get_executable(library, descriptor, environment))
