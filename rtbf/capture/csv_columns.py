"""Which columns of a text table are samples, as opposed to an index, a time or a note."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtbf.capture.names import iq_pairs, natural_key, words_of
from rtbf.errors import InputError

_Column = Sequence[float | complex | None]

_CLOCK_WORDS = {"t", "time", "timestamp", "index", "idx", "n", "seconds", "unnamed", "row", "utc"}
_POLAR_WORDS = {"mag", "magnitude", "abs", "phase", "angle", "arg"}
_ROWS_THAT_SHOW_A_RAMP = 8


def sample_columns(
    path: Path, columns: Sequence[_Column], headings: Sequence[str]
) -> tuple[list[int], bool]:
    """Return the columns to read, in channel order, and whether they are complex or I, Q, I, Q.

    `columns` holds the first rows, with None for what is not a number.
    """
    numeric = [at for at, column in enumerate(columns) if _is_numeric(column)]
    complex_ones = [at for at in numeric if any(isinstance(cell, complex) for cell in columns[at])]
    if complex_ones:  # a dead channel may be written as plain zeros
        chosen = [at for at in numeric if at in complex_ones or _is_dead(columns[at], at)]
        return [at for (at,) in _by_number([(at,) for at in chosen], headings)], True
    if pairs := _named_pairs(headings):
        chosen = [at for pair in _by_number(pairs, headings) for at in pair]
        _check_none_unpaired(path, headings, chosen)
        return chosen, False
    if any(_POLAR_WORDS.intersection(words_of(heading)) for heading in headings):
        raise InputError(f"{path} has columns of magnitude or phase. Save I and Q instead.")
    chosen = [at for at in numeric if not (headings and _names_a_clock(headings[at]))]
    return _without_ramps(path, chosen, columns), False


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
        "under a header such as I0,Q0,I1,Q1."
    )


def _steps(column: _Column) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.diff([cell for cell in column if cell is not None])


def _is_even_ramp(column: _Column) -> bool:
    steps = _steps(column)
    if len(steps) < _ROWS_THAT_SHOW_A_RAMP:
        return False
    return bool(0 < 0.999 * steps.max() < steps.min())
