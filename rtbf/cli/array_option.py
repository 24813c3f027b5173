"""`--array`: an [array] table in one word."""

import re
from typing import Any

import click

from rtbf.errors import InputError

_FORMS = (
    "line:ELEMENTS:SPACING, circle:ELEMENTS:RADIUS, grid:COLUMNSxROWS:SPACING or "
    "distributed:SIZE,SIZE…:SPACING:CENTRE,CENTRE…"
)
_LENGTH = re.compile(r"(.*?)\s*(mm|cm|m|wl)?")
_UNITS = {None: ("m", 1), "m": ("m", 1), "cm": ("m", 100), "mm": ("m", 1000), "wl": ("wl", 1)}


array_option = click.option(
    "--array", metavar="ARRAY", help=f"{_FORMS}. Lengths are metres, or end in wl."
)


def parse_array(text: str) -> dict[str, Any]:
    """Read `line:4:0.0625` and its kin. A length is in metres, or ends in mm, cm or wl."""
    try:
        match text.strip().lower().split(":"):
            case ["line", count, spacing]:
                return {"layout": "line", "elements": int(count), **_length("spacing", spacing)}
            case ["circle", count, radius]:
                return {"layout": "circle", "elements": int(count), **_length("radius", radius)}
            case ["grid", shape, spacing]:
                columns, rows = map(int, shape.split("x"))
                return {"layout": "grid", "shape": [columns, rows], **_length("spacing", spacing)}
            case ["distributed", sizes, spacing, centers]:
                return {
                    "layout": "distributed",
                    "sizes": [int(size) for size in sizes.split(",")],
                    **_length("spacing", spacing),
                    **_lengths("centers", centers),
                }
    except ValueError:
        pass
    raise InputError(
        f"--array {text!r} is not an array. Write {_FORMS}, in metres (line:4:0.0625) "
        "or wavelengths (line:4:0.5wl)."
    )


def _lengths(stem: str, text: str) -> dict[str, list[float]]:
    match = _LENGTH.fullmatch(text)
    if match is None:
        raise ValueError(text)
    unit, per_unit = _UNITS[match[2]]
    return {f"{stem}_{unit}": [float(number) / per_unit for number in match[1].split(",")]}


def _length(stem: str, text: str) -> dict[str, float]:
    ((key, (length,)),) = _lengths(stem, text).items()
    return {key: length}
