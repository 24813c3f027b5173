"""Working out from its first lines where a text table starts and what its columns are."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from rtbf.capture.csv_columns import Kind, sample_columns
from rtbf.capture.csv_dialect import Dialect, is_comment, sniff
from rtbf.capture.model import ReadOptions
from rtbf.capture.names import iq_pairs
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS

_MAX_COLUMNS = 3 * MAX_ELEMENTS
_SURVEYED_LINES = 1000
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 40, 16 << 10
_MISSING = re.compile(r"\s*(#?n/?a|null|none|[-?]|#[a-z/0]+[!?])?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Survey:
    """A table's layout. `columns` are the places of the samples among a row's `width` cells."""

    dialect: Dialect
    first_line: int
    width: int
    columns: list[int]
    kind: Kind
    is_guessed: bool

    @property
    def channels(self) -> int:
        """How many channels the columns make."""
        return len(self.columns) // (2 if self.kind == "I and Q" else 1)


def survey(path: Path, head: list[str], options: ReadOptions) -> Survey:
    """Find the layout of the table that starts with these lines."""
    numbered = (at for at, line in enumerate(head) if re.search("[0-9]", line))
    places = list(islice((at for at in numbered if not is_comment(head[at])), _SURVEYED_LINES))
    dialect = sniff(_within([head[at] for at in places[-_SNIFFED_LINES:]], _SNIFFED_CHARACTERS))
    rows = [dialect.cells(head[at]) for at in places]
    if any(len(cells) > _MAX_COLUMNS for cells in rows):
        raise InputError(f"{path} has over {_MAX_COLUMNS:,} columns. Give each snapshot a row.")
    values = [[dialect.number(cell) for cell in cells] for cells in rows]
    start, width = _find_body(path, rows, [_numeric_places(row) for row in values])
    body = [(row + [None] * width)[:width] for row in values[start:] if _numeric_places(row)]
    headings = _headings(path, head[: places[start]], dialect, width)
    width = max(width, len(headings))
    first = list(zip(*body, strict=True))
    columns, kind, is_guessed = sample_columns(path, first, headings, options)
    samples = [cells[at] for cells in rows[start:] for at in columns if at < len(cells)]
    _check_grouping(path, dialect, samples)
    return Survey(dialect, places[start], width, columns, kind, is_guessed)


def _find_body(
    path: Path, rows: list[list[str]], patterns: list[tuple[int, ...]]
) -> tuple[int, int]:
    """Return the first row of samples and the rows' width, given where each row has numbers."""
    counts = Counter(filter(None, patterns))
    if not counts:
        raise InputError(f"{path} holds no rows of numbers. Check the path and its extension.")
    usual = max(counts, key=lambda pattern: counts[pattern] * len(pattern))
    width = max(len(row) for row, pattern in zip(rows, patterns, strict=True) if pattern == usual)

    def is_sample_row(at: int) -> bool:
        """A row with a bad cell counts, so that it is reported. One like `rate,2e6` does not."""
        shared = set(usual).intersection(patterns[at])
        if not shared or len(rows[at]) <= usual[-1]:
            return False
        is_most = 2 * len(shared) + (usual[0] in shared) > len(usual)
        return is_most or all(_MISSING.fullmatch(rows[at][place]) for place in set(usual) - shared)

    start = next(filter(is_sample_row, range(len(rows))))
    has_more = any(patterns[start + 1 :])
    return start + (has_more and _is_numbering(rows[start], rows[start + 1])), width


def _within(lines: list[str], characters: int) -> list[str]:
    """Return the last lines, or the start of the very last, that fit in so many characters."""
    count = max(1, characters // max(map(len, lines), default=1))
    return [line[:characters] for line in lines[-count:]]


def _numeric_places(row: list[float | complex | None]) -> tuple[int, ...]:
    return tuple(at for at, value in enumerate(row) if value is not None)


def _is_numbering(cells: list[str], following: list[str]) -> bool:
    """Whether a row is the heading 0, 1, 2 that pandas gives to columns without names."""
    texts = [cell.strip() for cell in cells if cell.strip()]
    counts_up = texts == [str(number) for number in range(len(texts))]
    return counts_up and (len(texts) > 3 or not all(map(_is_integer, following)))


def _is_integer(cell: str) -> bool:
    return cell.strip().lstrip("+-").isdigit()


def _headings(path: Path, titles: list[str], dialect: Dialect, width: int) -> list[str]:
    """Return the columns' names, preferring a line that says I and Q to a line of units."""
    lines = [line.lstrip("#%/ ") for line in titles[-_SNIFFED_LINES:] if line.strip()][::-1][:4]
    rows = [[cell.strip()[:100] for cell in dialect.cells(line)[:_MAX_COLUMNS]] for line in lines]
    for row in rows:
        if iq_pairs(row):
            if len(row) < width - 1:
                raise InputError(
                    f"{path} has {len(row)} headings over {width} columns. If its decimal mark is "
                    "a comma, save it with semicolons between the cells."
                )
            return [""] * (width - len(row)) + row  # R gives its row names no heading
    if rows and rows[0][:1] == ["Sequence"]:  # Rigol's, which goes on with the start and the step
        return rows[0][:width]
    return next((row for row in rows[:1] if len(row) == width), [])


def _check_grouping(path: Path, dialect: Dialect, cells: list[str]) -> None:
    """Refuse whole numbers such as 1,234 beside 987, rather than read a thousandth of them."""
    marked = [cell.strip() for cell in cells if dialect.decimal in cell]
    grouped = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
    may_group = dialect.decimal == "," or dialect.separator == ";"
    if may_group and 0 < len(marked) < len(cells) and all(map(grouped.fullmatch, marked)):
        raise InputError(
            f"{path}: {marked[0]!r} could be a decimal or a count of thousands. "
            "Save it without digit grouping."
        )
