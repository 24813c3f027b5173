"""Text tables with a snapshot to a row: I and Q columns, or a complex number for each channel."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from rtbf.capture.csv_columns import sample_columns
from rtbf.capture.csv_dialect import Dialect, plain_text, sniff
from rtbf.capture.cursors import FileCursor
from rtbf.capture.joining import even_chunks
from rtbf.capture.model import Capture, ReadOptions, Segment, check_channels, plausible_hertz
from rtbf.capture.names import CENTER_NAMES, RATE_NAMES, hertz_per_unit, iq_pairs
from rtbf.config.text import detect_encoding
from rtbf.config.units import parse_hertz
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import Samples
from rtbf.stream.datatypes import dtype_of

_MAX_LINE_CHARACTERS = 256 << 10
_MAX_COLUMNS = 3 * MAX_ELEMENTS
_MAX_TITLE_LINES = 1000
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 40, 16 << 10
_SURVEYED_ROWS = 200
_COMMENT_MARKS = ("#", "%", "//")
_STATED_VALUE = re.compile(
    r"([A-Za-z][A-Za-z_ ]{0,30}(?:[(\[][A-Za-z/]{1,5}[)\]])?)[\s\"]{0,3}[:=,;\t][\s\"]{0,3}"
    r"([0-9][0-9.,]{0,24}(?:[eE][+-]?[0-9]{1,3})?) ?([A-Za-z/]{0,6})"
)
_log = logging.getLogger(__name__)


def read_csv(path: Path, options: ReadOptions) -> Capture:
    """Open a table. Its numbers are floats, or converter counts if `dtype` is an integer type."""
    if options.order == "planar":
        raise InputError(f"{path}: a table has a row for each snapshot. Remove order (--order).")
    encoding = detect_encoding(FileCursor.whole(path).read(_MAX_LINE_CHARACTERS))
    batches = _batches(path, encoding)
    head = [line for batch in islice(batches, 2) for line in batch]
    is_all = next(batches, None) is None
    table = _survey(path, encoding, head, options.dtype or "cf64_le")
    check_channels(path, table.channels)
    rows = [line for line in head[table.first_line :] if line.strip()]
    row_bytes = len("\n".join(rows).encode(encoding, "replace")) / len(rows)
    titles = head[: table.first_line]
    return Capture(
        str(path),
        f"CSV ({'complex' if table.is_complex else 'I and Q'} columns)",
        table.datatype,
        table.channels,
        len(rows) if is_all else int(path.stat().st_size / row_bytes),
        table.chunks,
        _stated_hertz(titles, RATE_NAMES, table.dialect),
        segments=(Segment(center_hz=_stated_hertz(titles, CENTER_NAMES, table.dialect)),),
        estimated=True,
    )


@dataclass(frozen=True)
class _Table:
    """`columns` are the places of the samples among a row's `widths` cells (fewest, most)."""

    path: Path
    encoding: str
    dialect: Dialect
    first_line: int
    widths: tuple[int, int]
    columns: list[int]
    is_complex: bool
    datatype: str

    @property
    def channels(self) -> int:
        return len(self.columns) // (1 if self.is_complex else 2)

    def chunks(self, size: int) -> Iterator[Samples]:
        return even_chunks(map(self._samples, self._values()), size)

    def _values(self) -> Iterator[list[float | complex]]:
        number, has_warned = 0, False
        for batch in _batches(self.path, self.encoding):
            values: list[float | complex] = []
            for line in batch:
                number += 1
                if number <= self.first_line or _is_comment(line):
                    continue
                cells = self.dialect.cells(line)
                if row := self._row(cells):
                    values += row
                elif cells and (note := self._excuse(number, cells, line)) and not has_warned:
                    _log.warning("%s", note)
                    has_warned = True
            yield values

    def _row(self, cells: list[str]) -> list[float | complex] | None:
        if not self.widths[0] <= len(cells) <= self.widths[1]:
            return None
        if not self.is_complex:
            with suppress(ValueError):  # the usual case, and much the quickest
                return [float(cells[at]) for at in self.columns]
        row = [value for at in self.columns if (value := self._sample(cells[at])) is not None]
        return row if len(row) == len(self.columns) else None

    def _sample(self, cell: str) -> float | complex | None:
        value = self.dialect.number(cell)
        return None if isinstance(value, complex) and not self.is_complex else value

    def _excuse(self, number: int, cells: list[str], line: str) -> str:
        """Return a warning for a line that can be left out, and refuse any other."""
        where = f"{self.path}, line {number:,}"
        if isinstance(line, _UnendedLine):
            return f"{where} is cut off. It plays to its last whole snapshot."
        if all(self.dialect.number(cell) is None for cell in cells):
            return f"{where} holds no numbers. It is skipped, as are any others like it."
        if not self.widths[0] <= len(cells) <= self.widths[1]:
            problem = f"has {len(cells)} cells where the others have {self.widths[1]}"
        else:
            at = next(at for at in self.columns if self._sample(cells[at]) is None)
            problem = f"has {cells[at][:40]!r} in column {at + 1}, where a sample belongs"
        raise InputError(f"{where} {problem}. Correct the line, or delete it.")

    def _samples(self, values: list[float | complex]) -> Samples:
        pairs = np.array(values, complex if self.is_complex else float).view(np.float64)
        dtype = dtype_of(self.datatype)
        with np.errstate(all="ignore"):
            if dtype.kind == "c":
                return pairs.view(np.complex128).astype(dtype).reshape(-1, self.channels)
            counts = pairs.astype(dtype)
        if (wrong := pairs[counts != pairs]).size:
            raise InputError(
                f"{self.path} holds {wrong[0]:g}, which is no value of {self.datatype}. "
                "Correct dtype (--dtype), or remove it."
            )
        return counts.reshape(-1, self.channels, 2)


class _UnendedLine(str):
    """A last line with no newline after it, which may have been cut short."""


def _batches(path: Path, encoding: str) -> Iterator[list[str]]:
    """Yield whole lines, a bounded number of characters at a time."""
    rest = ""
    with path.open(encoding=encoding, errors="replace") as file:
        while text := file.read(_MAX_LINE_CHARACTERS):
            *lines, rest = (rest + plain_text(text)).split("\n")
            if max(map(len, [*lines[:1], rest])) > _MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path} has a line of over {_MAX_LINE_CHARACTERS:,} characters. "
                    "Save it as text, with a row for each snapshot."
                )
            yield lines
    if rest:
        yield [_UnendedLine(rest)]


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS)


def _survey(path: Path, encoding: str, head: list[str], datatype: str) -> _Table:
    """Work out a table's layout from its first lines."""
    numbered = (at for at, line in enumerate(head) if re.search("[0-9]", line))
    places = list(islice((at for at in numbered if not _is_comment(head[at])), _MAX_TITLE_LINES))
    sniffed = [head[at] for at in places[-_SNIFFED_LINES:]]
    dialect = sniff(_within(sniffed, _SNIFFED_CHARACTERS))
    rows = {at: dialect.cells(head[at]) for at in places}
    if any(len(cells) > _MAX_COLUMNS for cells in rows.values()):
        raise InputError(f"{path} has over {_MAX_COLUMNS:,} columns. Give each snapshot a row.")
    values = {at: [dialect.number(cell) for cell in cells] for at, cells in rows.items()}
    patterns = {at: _numeric_places(row) for at, row in values.items()}
    usual = Counter(filter(None, reversed(patterns.values()))).most_common(1)
    if not usual:
        raise InputError(f"{path} holds no rows of numbers. Check the path and its extension.")
    body = [at for at in places if patterns[at] == usual[0][0]]
    if len(body) > 1 and _is_numbering(rows[body[0]], rows[body[1]]):
        del body[0]
    width = max(len(rows[at]) for at in body)
    surveyed = [(values[at] + [None] * width)[:width] for at in body[:_SURVEYED_ROWS]]
    headings = _headings(path, head[: body[0]], dialect, width)
    columns, is_complex = sample_columns(path, list(zip(*surveyed, strict=True)), headings)
    if not set(columns) <= set(usual[0][0]):
        raise InputError(f"{path}: a column headed I or Q holds no numbers. Fill or remove it.")
    _check_grouping(path, dialect, [rows[at][column] for at in body for column in columns])
    # Rows above the usual ones belong to the table too if they hold most of the samples.
    first = next(
        at for at in places if at >= body[0] or _is_early_row(rows[at], values[at], columns)
    )
    widths = (1 + max(columns), max(width, len(headings)))
    return _Table(path, encoding, dialect, first, widths, columns, is_complex, datatype)


def _within(lines: list[str], characters: int) -> list[str]:
    """Return the last lines, or the start of the very last, that fit in so many characters."""
    count = max(1, characters // max(map(len, lines), default=1))
    return [line[:characters] for line in lines[-count:]]


def _numeric_places(row: list[float | complex | None]) -> tuple[int, ...]:
    return tuple(at for at, value in enumerate(row) if value is not None)


def _is_early_row(cells: list[str], row: list[float | complex | None], columns: list[int]) -> bool:
    numeric = set(_numeric_places(row))
    is_most = min(columns) in numeric and 2 * len(numeric.intersection(columns)) >= len(columns)
    return is_most and len(cells) > max(columns) and not _is_numbering(cells, ["."])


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


def _stated_hertz(
    titles: list[str], usual_names: tuple[str, ...], dialect: Dialect
) -> float | None:
    """Find a value such as `sample rate: 2.4 MS/s` above the table."""
    stated = _STATED_VALUE.findall("\n".join(titles)[:_SNIFFED_CHARACTERS])
    for usual in usual_names:
        for name, number, unit in stated:
            if unit_hz := hertz_per_unit(name, usual):
                with suppress(ValueError):
                    text = number.rstrip(",").replace(dialect.decimal, ".") + unit
                    return plausible_hertz(parse_hertz(text) * (1 if unit else unit_hz))
    return None
