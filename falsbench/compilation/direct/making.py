"""Machine code for an entry point, with numba's wrapper for calls from Python."""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import callconv, serialize
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.environment import Environment
from numba.core.funcdesc import FunctionDescriptor
from numba.core.registry import cpu_target

from falsbench.compilation.direct.module import ModuleWriter
from falsbench.compilation.direct.operations import ValueOperations
from falsbench.compilation.direct.values import WORD, Value, packed, unpacked
from falsbench.compilation.references import Reference, type_of

_LEVEL = 2  # of optimization. The next takes longer, and makes this code no faster


class _OnceOptimized(JITCodeLibrary):
    """It optimizes once. numba's two earlier rounds serve reference counts, of which this code has none."""

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=min(int(numba.config.OPT), _LEVEL))
        tuning.loop_vectorization = True
        tuning.loop_unrolling = False  # most loops here are too short to gain what it costs to enter them
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


def make(
    function: Callable[..., Any], example: tuple[Any, ...], options: Mapping[str, Any], name: str
) -> bytes:
    """For `loading.load`. No other code in the process may have its `name`."""
    with global_compiler_lock, _without_gc():
        context = _context(options)
        library = _OnceOptimized(context.codegen(), name)
        library.enable_object_caching()
        with context.push_code_library(library):
            module = library.create_ir_module(name)
            descriptor = _write_entry(context, module, function, example, name)
            environment = Environment.from_fndesc(descriptor)
            context.declare_env_global(module, context.get_env_name(descriptor))
            context.post_lowering(module, library)
            library.add_ir_module(module)
            context.create_cpython_wrapper(
                library, descriptor, environment, None, options.get("nogil", False)
            )
        return bytes(serialize.dumps((library.serialize_using_object_code(), descriptor, environment)))


def _context(options: Mapping[str, Any]) -> Any:
    """Compiled code allocates nothing, so it counts no references. Dividing by zero gives infinity or NaN."""
    context = cpu_target.target_context
    context.typing_context.refresh()
    context.refresh()
    return context.subtarget(
        enable_nrt=False,
        error_model=callconv.create_error_model("numpy", context),
        fastmath=FastMathOptions(options.get("fastmath", False)),
    )


def _write_entry(
    context: Any, module: ir.Module, function: Callable[..., Any], example: tuple[Any, ...], name: str
) -> FunctionDescriptor:
    """The function that numba's wrapper calls, and its description."""
    kinds = tuple(types.int64 if isinstance(each, Reference) else numba.typeof(each) for each in example)
    descriptor = FunctionDescriptor(
        native=True,
        modname="falsbench.compilation",
        qualname=name,
        unique_name=name,
        doc=None,
        typemap=None,
        restype=types.none,  # until the body is written
        calltypes=None,
        args=function.__code__.co_varnames[: len(kinds)],
        kws=(),
        argtypes=kinds,
    )
    entry = context.declare_function(module, descriptor)
    code, body = ir.IRBuilder(entry.append_basic_block()), entry.append_basic_block()
    code.branch(body)
    code.position_at_end(body)
    natives = context.call_conv.decode_arguments(code, kinds, entry)
    arguments = [
        Value(type_of(given), (code.inttoptr(native, WORD.as_pointer()),))
        if isinstance(given, Reference)
        else unpacked(context, code, kind, native)
        for given, kind, native in zip(example, kinds, natives, strict=True)
    ]
    result = ModuleWriter(context, module).call(ValueOperations(context, code), function, arguments)
    returned = context.get_return_value(code, result.kind, packed(context, code, result))
    code.store(returned, code.bitcast(entry.args[0], returned.type.as_pointer()))
    code.ret(entry.function_type.return_type(0))
    descriptor.restype = result.kind
    return descriptor


@contextmanager
def _without_gc() -> Iterator[None]:
    """Compiling makes many objects that stay, and the collector would go through them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
