"""A design in words: its file's text, and its main figures for a person to read."""

import json
import re
from collections.abc import Iterator, Mapping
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
    bits = f"{design.spec.get('phase_bits')}-bit phases"
    for name, figures in achieved.pop("quantized", {}).items():
        beam = name.removeprefix("steered_")
        if beam != name:
            achieved[f"{beam} with {bits}, at worst when steered up to 30°"] = figures
        elif _in_words(figures) != _in_words(achieved.get(name, {})):
            achieved[f"{beam} with {bits}"] = figures
    return list(_lines(achieved))


def _lines(achieved: Mapping[str, Any], within: str = "") -> Iterator[str]:
    for key, figures in achieved.items():
        if isinstance(figures, dict):
            name = f"{within}{key.replace('_', ' ')}"
            if words := _in_words(figures):
                yield f"{name}: {', '.join(words)}"
            yield from _lines(figures, f"{name}, ")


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
