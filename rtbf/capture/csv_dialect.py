"""How a text table separates its cells and writes its numbers."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

_SEPARATORS = (",", ";", "\t", "|", " ")
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " "})
_NOT_TEXT = str.maketrans("", "", "\ufeff\u200b\x1a\0")
_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|[A-Z/0]{3,5}[!?]|#+[,;\t]))")
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) ([+-]) +(?=[0-9.])")
_IMAGINARY_UNIT = re.compile(r"\*?(?:im|[ij])(?=\)?$)", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """A separator, where a space stands for any run of blanks, and a decimal mark."""

    separator: str
    decimal: str

    def cells(self, line: str) -> list[str]:
        """Split a line, leaving out the empty cells at its end."""
        if self.separator == " ":
            line = _SPACED_SIGN.sub(r"\1", line.replace("\t", " ")).strip()
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(None if self.separator == " " else self.separator)
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def number(self, cell: str) -> float | complex | None:
        """Read a real number, a complex one written with i or j, or None for anything else."""
        if self.decimal == ",":
            cell = cell.replace(",", ".")
        try:
            return float(cell)
        except ValueError:
            cell = cell.strip().strip("'=\"")
        if not any(map(str.isdigit, cell)) and "nan" not in cell.lower():  # a bare i is a heading
            return None
        cell = cell.replace(" + ", "+").replace(" - ", "-").replace("+-", "-")
        cell = _IMAGINARY_UNIT.sub("j", cell)
        try:
            value = complex(cell)
        except ValueError:
            return None
        if "j" in cell:
            return value
        return None if "(" in cell else value.real  # spreadsheets put negative numbers in brackets


def is_comment(line: str) -> bool:
    """Whether a line is a comment. A spreadsheet's error, such as #N/A, is not."""
    return _COMMENT.match(line) is not None


def plain_text(text: str) -> str:
    """Replace the minus signs and spaces that word processors use, and drop invisible marks."""
    is_plain = text.isascii() and "\0" not in text and "\x1a" not in text
    return text if is_plain else text.translate(_LOOK_ALIKES).translate(_NOT_TEXT)


def sniff(lines: Sequence[str]) -> Dialect:
    """Return the dialect that leaves the least of these lines unread, and finds most numbers."""

    def misfit(dialect: Dialect) -> tuple[int, int]:
        cells = [cell.strip() for line in lines for cell in dialect.cells(line)]
        unread = [cell for cell in cells if dialect.number(cell) is None]
        # A separator counts for nothing, or splitting a heading would be rewarded.
        letters = sum(character.isalnum() for cell in unread for character in cell)
        return letters, len(unread) - len(cells)

    return min((Dialect(each, mark) for mark in ".," for each in _SEPARATORS), key=misfit)
