"""Compiling with numba. No other folder may use what numba does not document."""

from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

from rtbf.jit.cache import awaits_compiling, compiled, has_a_cache, specialised
from rtbf.jit.inner import borrowed, entry_point, in_place, inner_part, internal, leaf, outer
