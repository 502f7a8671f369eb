"""numba libraries that optimize all code once, when it is linked into an entry point.

numba itself optimizes each function twice, anew with all that it calls, and makes machine code for each.
"""

from graphlib import TopologicalSorter
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import config
from numba.core.codegen import JITCodeLibrary


class InnerLibrary(JITCodeLibrary):
    """It is only ever linked, and so has no machine code, nor an environment for calls from Python."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class EntryLibrary(JITCodeLibrary):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        # Each comes after all that call it, since the linker drops a function that nothing calls yet.
        callees, waiting = {}, list(self._linking_libraries)
        while waiting:
            if (library := waiting.pop()) not in callees:
                callees[library] = library._linking_libraries if isinstance(library, InnerLibrary) else []
                waiting += callees[library]
        self._linking_libraries = list(TopologicalSorter(callees).static_order())[::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        # numba's first round serves reference counts, of which this code has none.
        tuning = binding.create_pipeline_tuning_options(speed_level=int(config.OPT))
        tuning.loop_vectorization = True
        tuning.loop_unrolling = False  # most loops here are too short to gain what it costs to enter them
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)
