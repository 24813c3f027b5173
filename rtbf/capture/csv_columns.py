"""Which columns of a text table are samples, as opposed to an index, a time or a note."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile
from pathlib import Path
from typing import Literal

import numpy as np

from rtbf.capture.model import ReadOptions, real_or_paired
from rtbf.capture.names import iq_pairs, natural_key, words_of
from rtbf.errors import InputError

Kind = Literal["complex", "I and Q", "real"]
_Column = Sequence[float | complex | None]

_CLOCK_WORDS = {"t", "time", "timestamp", "index", "idx", "n", "seconds", "unnamed", "row", "utc"}
_POLAR_WORDS = {"mag", "magnitude", "abs", "phase", "angle", "arg"}
_ROWS_THAT_SHOW_A_RAMP = 8
# As oscilloscopes head their columns: CH1, Channel A (V), C2, or only the unit.
_SCOPE_HEADING = re.compile(
    r"(?=.)(?:(?:ch|chan|channel|c)[ _]?(?:\d{1,2}|[a-h]))?[ _]?[(\[]?(?:m?v|volts?)?[)\]]?", re.I
)


def sample_columns(
    path: Path, columns: Sequence[_Column], headings: Sequence[str], options: ReadOptions
) -> tuple[list[int], Kind, bool]:
    """Return the columns to read, in channel order, their kind, and whether that is a guess.

    `columns` holds the first rows, with None for what is not a number.
    """
    numeric = [at for at, column in enumerate(columns) if _is_numeric(column)]
    complex_ones = [at for at in numeric if any(isinstance(cell, complex) for cell in columns[at])]
    if complex_ones:  # a dead channel may be written as plain zeros
        chosen = [at for at in numeric if at in complex_ones or _is_dead(columns[at], at)]
        return [at for (at,) in _by_number([(at,) for at in chosen], headings)], "complex", False
    if not options.is_real and (pairs := _named_pairs(headings)):
        chosen = [at for pair in _by_number(pairs, headings) for at in pair]
        _check_none_unpaired(path, headings, chosen)
        return chosen, "I and Q", False
    if any(_POLAR_WORDS.intersection(words_of(heading)) for heading in headings):
        raise InputError(f"{path} has columns of magnitude or phase. Save I and Q instead.")
    chosen = [at for at in numeric if not (headings and _names_a_clock(headings[at]))]
    signals = list(dropwhile(lambda at: _only_rises(columns[at]), chosen))
    is_scope = bool(headings) and all(_SCOPE_HEADING.fullmatch(headings[at]) for at in signals)
    is_real, count = options.is_real, len(signals)
    if is_real is None and signals:
        if is_scope and count == 2 * (options.likely_channels or 0):
            raise real_or_paired(path, count)
        if is_scope or count == options.likely_channels:
            return signals, "real", not is_scope and count % 2 == 0
    if is_real and signals:
        return signals, "real", False
    return _without_ramps(path, chosen, columns), "I and Q", is_real is None


def _only_rises(column: _Column) -> bool:
    steps = _steps(column)
    return len(steps) >= _ROWS_THAT_SHOW_A_RAMP and bool((steps >= 0).all() and steps.any())


def _is_numeric(column: _Column) -> bool:
    """A column of notes may hold the odd number. One of samples is kept even if much is wrong."""
    return column.count(None) <= 0.8 * len(column)


def _check_none_unpaired(path: Path, headings: Sequence[str], paired: list[int]) -> None:
    forms = {_form(headings[at]) for at in paired}
    for at in sorted(set(range(len(headings))).difference(paired)):
        if _form(headings[at]) in forms:
            raise InputError(f"{path}: {headings[at]!r} has no I or Q column to go with. Add it.")


def _form(heading: str) -> str:
    return re.sub(r"\d+", "#", heading)


def _is_dead(column: _Column, at: int) -> bool:
    return not any(column) and (at > 0 or len(column) > 1)


def _named_pairs(headings: Sequence[str]) -> list[tuple[int, ...]]:
    """Pair the columns that are headed I and Q. Repeats of a heading pair up in turn."""
    places = {}
    repeats: Counter[tuple[str, ...]] = Counter()
    for at, heading in reversed(list(enumerate(headings))):  # from the right: `i` may be an index
        repeats[words_of(heading)] += 1
        places[f"{heading} {repeats[words_of(heading)]}"] = at
    return sorted((places[i], places[q]) for i, q in iq_pairs(places))


def _by_number(channels: list[tuple[int, ...]], headings: Sequence[str]) -> list[tuple[int, ...]]:
    """Put channels in the order of the numbers in their headings, if only those differ."""
    if not headings or len({_form(headings[each[0]]) for each in channels}) > 1:
        return channels
    return sorted(channels, key=lambda channel: natural_key(headings[channel[0]]))


def _names_a_clock(heading: str) -> bool:
    words = words_of(heading)
    return not words or words[0] in _CLOCK_WORDS


def _without_ramps(path: Path, chosen: list[int], columns: Sequence[_Column]) -> list[int]:
    """Leave an even number of columns, by dropping those that count up."""
    if len(chosen) % 2:
        for ramp in (chosen[0], chosen[-1]):
            if len(chosen) > 1 and (_steps(columns[ramp]) >= 0).all():
                return [at for at in chosen if at != ramp]
    elif chosen and not _is_even_ramp(columns[chosen[0]]):
        return chosen
    elif len(chosen) > 2 and _is_even_ramp(columns[chosen[1]]):
        return chosen[2:]
    raise InputError(
        f"{path}: its columns of numbers do not pair up as I and Q. Give each row one snapshot, "
        "under a header such as I0,Q0,I1,Q1. If each is a real channel, set real (--real)."
    )


def _steps(column: _Column) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.diff([cell for cell in column if cell is not None])


def _is_even_ramp(column: _Column) -> bool:
    steps = _steps(column)
    if len(steps) < _ROWS_THAT_SHOW_A_RAMP:
        return False
    return bool(0 < 0.999 * steps.max() < steps.min())
