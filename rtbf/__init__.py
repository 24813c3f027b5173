"""A real-time streaming beamformer and direction finder.

The names in `__all__` are the library. Every submodule is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtbf.design.methods import design_weights
    from rtbf.doa.library import directions
    from rtbf.errors import InputError, RunError
    from rtbf.kernels.moments import covariance
    from rtbf.runtime.pipeline import Pipeline
    from rtbf.stream.block import Block
    from rtbf.stream.driver import Driver, SourceSettings, StreamInfo

__all__ = [
    "Block",
    "Driver",
    "InputError",
    "Pipeline",
    "RunError",
    "SourceSettings",
    "StreamInfo",
    "covariance",
    "design_weights",
    "directions",
]

# Each name loads on first use, so that importing rtbf does not import numba.
_HOMES = {
    "Block": "stream.block",
    "Driver": "stream.driver",
    "InputError": "errors",
    "Pipeline": "runtime.pipeline",
    "RunError": "errors",
    "SourceSettings": "stream.driver",
    "StreamInfo": "stream.driver",
    "covariance": "kernels.moments",
    "design_weights": "design.methods",
    "directions": "doa.library",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtbf' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"rtbf.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
