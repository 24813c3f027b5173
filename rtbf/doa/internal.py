"""Decorators for compiled functions that only other compiled functions call.

numba optimises a function together with all that it calls, so in a deep tree the lowest functions
are optimised and assembled once for every level above them. These are left until a function that
Python can call takes them in, which takes a third off the time to compile the finder.
"""

import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from rtbf.jit import compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Postponing(Compiler):
    """Compiles as usual on a numba whose private hooks have changed."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.targetctx.codegen().create_library("internal")
        hooks = ("_optimize_final_module", "_get_module_for_linking", "_final_module", "_finalized")
        if self.state.library is None and all(hasattr(library, hook) for hook in hooks):
            library.enable_object_caching()
            library._optimize_final_module = functools.partial(_set_aside, library)
            self.state.library = library


def _set_aside(library: Any) -> None:
    """Keep a library's functions for their callers, and make no machine code of them here."""
    library._finalized = True
    library._get_module_for_linking()
    library._finalized = False
    # All that numba then looks up in its machine code is where to keep the function's environment.
    whole = library._final_module
    places = [str(each) for each in whole.global_variables if "NumbaEnv" in each.name]
    library._final_module = stub = binding.parse_assembly("\n".join(places))
    stub.name, stub.triple, stub.data_layout = whole.name, whole.triple, whole.data_layout


_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _Postponing}


def internal(function: _Function, **options: Any) -> _Function:
    """Compile for compiled callers only, and not once more for each constant that they pass."""
    dispatcher: Any = compiled(**_OPTIONS, **options)(function)
    compile_for = dispatcher.compile
    dispatcher.compile = lambda signature: compile_for(tuple(map(types.unliteral, signature)))
    return dispatcher


def leaf(function: _Function) -> _Function:
    """For a function that makes no array: it counts no references, and may reorder its sums."""
    return internal(function, _nrt=False, fastmath={"reassoc", "contract"})


@intrinsic
def borrowed(_: Any, record: Any) -> Any:
    """Return a tuple whose arrays count no references. Its caller must keep the original alive."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        result = arguments[0]
        for place, kind in enumerate(record):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(
                    context, builder, builder.extract_value(result, place)
                )
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                result = builder.insert_value(result, array._getvalue(), place)
        return result

    return record(record), build


@functools.cache
def entry_point(dispatcher: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Return a compiled function's code for one signature. Nothing checks its arguments' types.

    Checking them would take as long as finding a direction. The garbage collector rests during
    the compilation, where it would go through numba's many objects again and again.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        return dispatcher.compile(signature)
    finally:
        if collecting:
            gc.enable()
