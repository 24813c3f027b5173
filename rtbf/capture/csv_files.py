"""Text tables with a snapshot to a row: each channel as I and Q, or as one number."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from rtbf.capture.csv_dialect import is_comment, plain_text
from rtbf.capture.csv_survey import Survey, survey
from rtbf.capture.cursors import FileCursor
from rtbf.capture.joining import even_chunks
from rtbf.capture.model import Capture, ReadOptions, Segment, check_channels, taken_as_pairs
from rtbf.capture.names import CENTER_NAMES, RATE_NAMES
from rtbf.capture.real import is_real, part_of
from rtbf.capture.stated import stated_hertz
from rtbf.config.text import detect_encoding
from rtbf.errors import InputError
from rtbf.ndarrays import Samples
from rtbf.stream.datatypes import dtype_of

_MAX_LINE_CHARACTERS = 256 << 10
_log = logging.getLogger(__name__)


def read_csv(path: Path, options: ReadOptions) -> Capture:
    """Open a table. Its numbers are floats, or converter counts if `dtype` is an integer type."""
    if options.order == "planar":
        raise InputError(f"{path}: a table has a row for each snapshot. Remove order (--order).")
    encoding = detect_encoding(FileCursor.whole(path).read(_MAX_LINE_CHARACTERS))
    batches = _batches(path, encoding)
    head = [line for batch in islice(batches, 2) for line in batch]
    is_all = next(batches, None) is None
    layout = survey(path, head, options)
    table = _Table(
        path, encoding, layout, options.dtype or ("rf64_le" if layout.kind == "real" else "cf64_le")
    )
    if is_real(table.datatype) != (layout.kind == "real"):
        raise InputError(
            f"{path} has {layout.kind} columns. Correct dtype (--dtype), or remove it."
        )
    rows = [line for line in head[layout.first_line :] if line.strip()]
    row_bytes = len("\n".join(rows).encode(encoding, "replace")) / len(rows)
    titles = head[: layout.first_line]
    return Capture(
        str(path),
        f"CSV ({layout.kind} columns)",
        table.datatype,
        check_channels(path, layout.channels),
        len(rows) if is_all else int(path.stat().st_size / row_bytes),
        table.chunks,
        stated_hertz(titles, RATE_NAMES, layout.dialect.decimal),
        segments=(Segment(center_hz=stated_hertz(titles, CENTER_NAMES, layout.dialect.decimal)),),
        estimated=True,
        warnings=(taken_as_pairs(path),) if layout.is_guessed and layout.kind != "real" else (),
        is_guessed=layout.is_guessed and layout.kind == "real",
    )


@dataclass(frozen=True)
class _Table:
    path: Path
    encoding: str
    layout: Survey
    datatype: str

    def chunks(self, size: int) -> Iterator[Samples]:
        return even_chunks(map(self._samples, self._values()), size)

    def _values(self) -> Iterator[list[float | complex]]:
        number, has_warned = 0, False
        for batch in _batches(self.path, self.encoding):
            values: list[float | complex] = []
            for line in batch:
                number += 1
                if number <= self.layout.first_line or is_comment(line):
                    continue
                cells = self.layout.dialect.cells(line)
                if row := self._row(cells):
                    values += row
                elif cells and (note := self._excuse(number, cells, line)) and not has_warned:
                    _log.warning("%s", note)
                    has_warned = True
            yield values

    def _fits(self, cells: list[str]) -> bool:
        return max(self.layout.columns) < len(cells) <= self.layout.width

    def _row(self, cells: list[str]) -> list[float | complex] | None:
        if not self._fits(cells):
            return None
        if self.layout.kind != "complex":
            with suppress(ValueError):  # the usual case, and much the quickest
                return [float(cells[at]) for at in self.layout.columns]
        row = [
            value for at in self.layout.columns if (value := self._sample(cells[at])) is not None
        ]
        return row if len(row) == len(self.layout.columns) else None

    def _sample(self, cell: str) -> float | complex | None:
        value = self.layout.dialect.number(cell)
        return None if isinstance(value, complex) and self.layout.kind != "complex" else value

    def _excuse(self, number: int, cells: list[str], line: str) -> str:
        """Return a warning for a line that can be left out, and refuse any other."""
        where = f"{self.path}, line {number:,}"
        if isinstance(line, _UnendedLine):
            return f"{where} is cut off. It plays to its last whole snapshot."
        if all(self.layout.dialect.number(cell) is None for cell in cells):
            return f"{where} holds no numbers. It is skipped, as are any others like it."
        if not self._fits(cells):
            problem = f"has {len(cells)} cells where the others have {self.layout.width}"
        else:
            at = next(at for at in self.layout.columns if self._sample(cells[at]) is None)
            problem = f"has {cells[at][:40]!r} in column {at + 1}, where a sample belongs"
        raise InputError(f"{where} {problem}. Correct the line, or delete it.")

    def _samples(self, values: list[float | complex]) -> Samples:
        kind = self.layout.kind
        pairs = np.array(values, complex if kind == "complex" else float).view(np.float64)
        dtype = part_of(self.datatype) if kind == "real" else dtype_of(self.datatype)
        with np.errstate(all="ignore"):
            if dtype.kind == "f":
                return pairs.astype(dtype).reshape(-1, self.layout.channels)
            if dtype.kind == "c":
                return pairs.view(np.complex128).astype(dtype).reshape(-1, self.layout.channels)
            counts = pairs.astype(dtype)
        if (wrong := pairs[counts != pairs]).size:
            raise InputError(
                f"{self.path} holds {wrong[0]:g}, which is no value of {self.datatype}. "
                "Correct dtype (--dtype), or remove it."
            )
        return counts.reshape(-1, self.layout.channels, *(() if kind == "real" else (2,)))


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
