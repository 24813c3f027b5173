"""Decorators for compiled functions that only other compiled functions call.

numba optimises a function together with all that it calls, so in a deep tree the lowest functions
are optimised and assembled once for every level above them. These are left until a function that
Python can call takes them in, which nearly halves the time to compile the finder.
"""

import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.caching import NullCache
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from rtbf.jit.cache import compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])

_HOOKS = (
    "_optimize_functions",
    "_optimize_final_module",
    "_get_module_for_linking",
    "_final_module",
    "_finalized",
)


class _Postponed:
    """Keeps a numba library's functions for their callers, and makes no machine code of them."""

    def __init__(self, library: Any, small: bool) -> None:
        self._library, self._small = library, small
        self._add, self._share = library.add_ir_module, library._get_module_for_linking
        self.callees: list[Any] = []
        self.module: Any = None
        library.enable_object_caching()
        library.postponed = self
        library.add_ir_module, library.add_linking_library = self._add_module, self.callees.append
        library._optimize_functions, library._optimize_final_module = self._tidy, self._set_aside
        library._get_module_for_linking = functools.cache(self._with_callees)

    def _add_module(self, module: Any) -> None:
        for function in module.functions:
            if self._small and not function.is_declaration:
                function.attributes.add("optsize")
        self._add(module)

    def _tidy(self, module: Any) -> None:
        module.data_layout = self._library._final_module.data_layout

    def _set_aside(self) -> None:
        library, whole = self._library, self._library._final_module
        library._finalized = True
        self.module = self._share()
        library._finalized = False
        # All that numba then looks up in machine code is where to keep the function's environment.
        places = [str(each) for each in whole.global_variables if "NumbaEnv" in each.name]
        library._final_module = stub = binding.parse_assembly("\n".join(places))
        stub.name, stub.triple, stub.data_layout = whole.name, whole.triple, whole.data_layout

    def _with_callees(self) -> Any:
        """Link each callee once, after all its callers: the linker drops what none has called."""
        order: dict[Any, Any] = {}

        def visit(library: Any) -> None:
            if library not in order:
                postponed = getattr(library, "postponed", None)
                for callee in postponed.callees if postponed else ():
                    visit(callee)
                order[library] = (
                    postponed.module if postponed else library._get_module_for_linking()
                )

        visit(self._library)
        whole = order.pop(self._library).clone()
        for module in reversed(order.values()):
            whole.link_in(module, preserve=True)
        return whole


class _Postponing(Compiler):
    """Compiles as usual on a numba whose private hooks have changed."""

    small = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.targetctx.codegen().create_library("internal")
        if self.state.library is None and all(hasattr(library, hook) for hook in _HOOKS):
            _Postponed(library, self.small)
            self.state.library = library


class _Small(_Postponing):
    small = True


_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _Postponing}


def internal(function: _Function, **options: Any) -> _Function:
    """Compile for compiled callers only, and not once more for each constant that they pass."""
    dispatcher: Any = compiled(**_OPTIONS | options)(function)
    dispatcher._cache = NullCache()  # its callers' caches hold its code
    compile_for = dispatcher.compile
    dispatcher.compile = lambda signature: compile_for(tuple(map(types.unliteral, signature)))
    return dispatcher


def outer(function: _Function) -> _Function:
    """For a function whose time goes in those that it calls: its code is made short, not fast."""
    return internal(function, pipeline_class=_Small)


def leaf(function: _Function) -> _Function:
    """For a function that makes no array: it counts no references, and may reorder its sums."""
    return internal(function, _nrt=False, fastmath={"reassoc", "contract"})


def in_place(function: _Function, **options: Any) -> _Function:
    """Compile a function that makes no array. That is quicker, and it may reorder its sums."""
    fastmath = {"reassoc", "contract"}
    return compiled(_nrt=False, no_cfunc_wrapper=True, fastmath=fastmath, **options)(function)


def inner_part(function: _Function) -> _Function:
    """The same for compiled callers only, and not once more for each constant that they pass."""
    dispatcher: Any = in_place(function, no_cpython_wrapper=True)
    exactly = dispatcher.compile
    dispatcher.compile = lambda kinds: exactly(tuple(types.unliteral(kind) for kind in kinds))
    return dispatcher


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
