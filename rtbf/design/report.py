"""A design in words: its file's text, and its main figures for a person to read."""

import json
import re
from collections.abc import Mapping
from typing import Any

from rtbf.design.result import Design, plain

_WORDS = {
    "sidelobe_db": "peak sidelobe {:.2f} dB",
    "beamwidth_deg": "beamwidth {:.3g}°",
    "slope_per_deg": "slope {:.3g} per degree",
    "efficiency": "efficiency {:.3f}",
    "null_depths_db": "shallowest null {:.0f} dB",
    "pointing_error_deg": "pointing error {:.2g}°",
    "axis_depth_db": "axis at {:.0f} dB",
}
_EXACT_DB = -200


def json_text(design: Design) -> str:
    """Return the design file, indented, with each list of numbers on one line."""
    text = json.dumps(design.as_json(), indent=2, allow_nan=False)
    return (
        re.sub(r'\[\n([^][{}"]*)\]', lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"
    )


def summary(design: Design) -> list[str]:
    """Return a line of figures for each beam or cut that was measured."""
    achieved = plain(design.achieved)
    rounded = achieved.pop("quantized", {})
    bits = design.spec.get("phase_bits")
    achieved |= {f"{name}, {bits}-bit phases": figures for name, figures in rounded.items()}
    return [
        f"{name.replace('_', ' ')}: {', '.join(words)}"
        for name, figures in achieved.items()
        if isinstance(figures, dict) and (words := _in_words(figures))
    ]


def _in_words(figures: Mapping[str, Any]) -> list[str]:
    words = []
    for key, form in _WORDS.items():
        value = figures.get(key)
        value = max(value, default=None) if isinstance(value, list) else value
        if value is not None and value > _EXACT_DB:
            words.append(form.format(value))
        elif value is not None and key == "null_depths_db":
            words.append("exact nulls")
    return words
