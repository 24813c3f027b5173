"""Compiling ahead all that a pipeline could come to need."""

import contextlib
from typing import Any

from rtbf.doa.finder import METHODS
from rtbf.doa.precompile import start_compiling
from rtbf.engine.engine import Engine
from rtbf.errors import InputError
from rtbf.plan.pipeline import PipelineFile, plan_pipeline

_BEAM = {"name": "beam", "az_deg": 0}
_PULSES = {"waveform": "chirp", "pulse_s": 1e-4, "bandwidth_hz": 1e5, "interval_s": 1e-3}
# Compiled code depends only on the number of channels. These wake every stage, and every method.
_TABLES: list[dict[str, Any]] = [
    {"bands": [{"name": "band", "bandwidth_hz": 1e5}], "survey": {}, "pilot": {"az_deg": 0}},
    {"beams": [_BEAM | {"adapt": "gsc", "monopulse": True}], "frames": {"samples": 1024}},
    {"beams": [_BEAM | {"adapt": "gsc", "subbands": 2}]},
    {"beams": [_BEAM | {"fill": True}]},
    {"beams": [_BEAM], "survey": {}},
    {"beams": [{"name": "beam", "adapt": "blind"}], "events": {}},
    {"beams": [_BEAM], "radar": {"beam": "beam", **_PULSES}},
    *({"doa": {"method": method}} for method in METHODS),
]


def compile_for(channels: int) -> None:
    """Compile all that any pipeline of so many channels needs."""
    start_compiling()
    array = {"layout": "line", "elements": channels, "spacing_wl": 0.5}
    for tables in _TABLES:
        file = PipelineFile({"source": {"driver": "sim"}, "array": array, **tables}, "compile")
        with contextlib.suppress(InputError):  # so few or so many channels cannot use it
            Engine(plan_pipeline(file).setup).warm_up()
