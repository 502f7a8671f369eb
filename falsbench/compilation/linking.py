"""numba libraries that optimize all code once, when it is linked into an entry point.

numba itself optimizes each function twice, anew with all that it calls, and makes machine code for each.
"""

from graphlib import TopologicalSorter
from typing import Any

from numba.core.codegen import JITCodeLibrary


class InnerLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # the entry point links this copy, which keeps its code
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        self._codegen._add_module(self._final_module)  # numba looks up a variable in it
        self._finalize_specific()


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
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
