"""Frequencies as people write them."""

import math
import re
from decimal import Decimal

_HERTZ = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([A-Za-z/]*)")
_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}
_SUFFIXES = ("", "hz", "sps", "s/s", "sa/s")


def parse_hertz(text: str) -> float:
    """Read `915M`, `2.4 GHz`, `2.4MS/s` or `2e6`. An `m` is mega in either case."""
    match = _HERTZ.fullmatch(text.strip().replace("\u2212", "-"))
    if match:
        unit = match[2].lower()
        for prefix, exponent in _PREFIXES.items():
            if unit.startswith(prefix) and unit.removeprefix(prefix) in _SUFFIXES:
                value = float(Decimal(match[1]).scaleb(exponent))
                if math.isfinite(value):
                    return value
    raise ValueError(f"{text!r} is not a frequency. Write it like 915e6, 915M or 2.4 GHz")


def format_hertz(value_hz: float, unit: str = "Hz") -> str:
    """Write a frequency or rate with the prefix that suits it."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value_hz) >= scale:
            return f"{value_hz / scale:.10g} {prefix}{unit}"
    return f"{value_hz:.10g} {unit}"
