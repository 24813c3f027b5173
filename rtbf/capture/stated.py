"""Rates and frequencies that are stated in words: above a table, or in a file's name."""

import re
from contextlib import suppress

from rtbf.capture.model import plausible_hertz
from rtbf.capture.names import hertz_per_unit
from rtbf.config.units import parse_hertz

_TITLE_CHARACTERS = 16 << 10
_LABEL = re.compile(
    r"([A-Za-z][A-Za-z_ ]{0,30}(?:[(\[][A-Za-z/]{1,5}[)\]])?)[\s\"]{0,3}[:=,;\t][\s\"]{0,3}(?=\d)"
)
_GROUPED = re.compile(r"\d{1,3}(?:([ _'’\u2009])\d{3}(?:\1\d{3})*|([.,])\d{3}(?:\2\d{3})+)(?!\d)")
_UNIT = r"(?i:[kmg]?(?:hz|sps|sa?/s)|[kmg])"
# The number, its unit, which may have a cell or brackets of its own, and then what ends a value.
_VALUE = re.compile(
    rf"""(\d++(?:[.,]\d++|\.)?+(?:[eE][+-]?\d{{1,3}})?+)
    (?: [ \t",;|(\[]*+ ({_UNIT}) (?![\w/]|\ *[:=]) )?+
    (?(2) (?![.,]?\d) | (?= \ *+ (?: $ | [\n\t";|)\]#] | ,(?!\d) | [A-Za-z_ ]++[:=] ) ) )""",
    re.VERBOSE,
)
_IN_A_NAME = re.compile(r"(?<![\d.,])(\d+(?:\.\d+)?) ?([kmg]?hz)(?![a-z])", re.I)
_GROUPS_IN_A_NAME = re.compile(r"(?<![\d.])\d{1,3}[ '_-]\d{1,3}(\.\d+)? ?[kmg]?hz", re.IGNORECASE)
_DATE = re.compile(r"\d{8}|\d\d-(?:\d\d|[A-Za-z]{3})-\d\d")


def stated_hertz(titles: list[str], usual_names: tuple[str, ...], decimal: str) -> float | None:
    """Find a value such as `sample rate: 2.4 MS/s`. A number is read whole, or not at all."""
    text = "\n".join(titles)[:_TITLE_CHARACTERS]
    labels = list(_LABEL.finditer(text))
    for usual in usual_names:
        for label in labels:
            name = re.sub(rf"^{_UNIT} +", "", label[1])  # the unit of the value before it
            if unit_hz := hertz_per_unit(name, usual):
                with suppress(ValueError):
                    return _whole_value(text[label.end() :][:200], decimal, unit_hz)
    return None


def _whole_value(text: str, decimal: str, unit_hz: float) -> float | None:
    if grouped := _GROUPED.match(text):
        text = re.sub(r"\D", "", grouped[0]) + text[grouped.end() :]
    value = _VALUE.match(text)
    if value is None:
        raise ValueError("the number goes on in a way that is not understood")
    number, unit = value[1].replace(decimal, "."), value[2] or ""
    return plausible_hertz(parse_hertz(number + unit) * (1 if unit else unit_hz))


def center_in_name(name: str, rate_hz: float) -> float | None:
    """Read the frequency from a name such as `SDRSharp_20240102_030405Z_433920000Hz_IQ`.

    One that is no higher than the rate may be a tone or a width, unless the name has a date too.
    """
    found_hz = {parse_hertz("".join(each)) for each in _IN_A_NAME.findall(name)} - {rate_hz}
    if len(found_hz) != 1 or _GROUPS_IN_A_NAME.search(name):
        return None
    (center_hz,) = found_hz
    is_dated = _DATE.search(_IN_A_NAME.sub("", name))
    return plausible_hertz(center_hz) if center_hz > rate_hz or is_dated else None
