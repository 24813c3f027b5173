"""Decorators for compiled functions that only other compiled functions call.

numba optimises a function together with all that it calls, so in a deep tree the lowest functions
are optimised and assembled once for every level above them. These are left until a function that
Python can call takes them in, which takes a third off the time to compile the finder.
"""

import functools
from typing import Any

from numba.core.compiler import Compiler

from rtbf.jit import compiled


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
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"


_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _Postponing}

internal = compiled(**_OPTIONS)
# For a small loop that makes no array: it counts no references, and its sums may be reordered.
leaf = compiled(**_OPTIONS, _nrt=False, fastmath={"reassoc", "contract"})
