"""A real-time streaming beamformer and direction finder.

The names in `__all__` are the library. Every submodule is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtbf.beam.library import adaptive_weights, pattern, steering
    from rtbf.config.tables import Hertz, RelativePath
    from rtbf.design.methods import design_weights
    from rtbf.doa.library import directions
    from rtbf.errors import InputError, RunError
    from rtbf.kernels.moments import covariance
    from rtbf.plan.processor import Processor
    from rtbf.runtime.pipeline import Pipeline
    from rtbf.sources.conformance import Rig
    from rtbf.sources.driver import Abilities, Driver, SourceSettings, StreamInfo
    from rtbf.sources.sample_clock import SampleClock
    from rtbf.stream.block import Block

__all__ = [
    "Abilities",
    "Block",
    "Driver",
    "Hertz",
    "InputError",
    "Pipeline",
    "Processor",
    "RelativePath",
    "Rig",
    "RunError",
    "SampleClock",
    "SourceSettings",
    "StreamInfo",
    "adaptive_weights",
    "covariance",
    "design_weights",
    "directions",
    "pattern",
    "steering",
]

# Each name loads on first use, so that importing rtbf does not import numba.
_HOMES = {
    "Abilities": "sources.driver",
    "Block": "stream.block",
    "Driver": "sources.driver",
    "Hertz": "config.tables",
    "InputError": "errors",
    "Pipeline": "runtime.pipeline",
    "Processor": "plan.processor",
    "RelativePath": "config.tables",
    "Rig": "sources.conformance",
    "RunError": "errors",
    "SampleClock": "sources.sample_clock",
    "SourceSettings": "sources.driver",
    "StreamInfo": "sources.driver",
    "adaptive_weights": "beam.library",
    "covariance": "kernels.moments",
    "design_weights": "design.methods",
    "directions": "doa.library",
    "pattern": "beam.library",
    "steering": "beam.library",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtbf' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"rtbf.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
