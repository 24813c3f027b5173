"""What a topic is given, and what it gives back."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tools.qualification.rivals import Rivals

# Colours, the same in every plot.
OURS, RIVAL, OTHER, BOUND = "#0072b2", "#d55e00", "#009e73", "black"


@dataclass(frozen=True)
class Run:
    """A `quick` run has fewer trials and cases. Without `rivals`, their figures are NaN."""

    quick: bool
    rivals: Rivals | None = None
    captures: Path | None = None

    def trials(self, full: int, quick: int) -> int:
        """Return how many trials to run."""
        return quick if self.quick else full


@dataclass
class Section:
    """A topic's Markdown, the targets that it missed, and how to draw its matplotlib figure."""

    parts: list[str] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)
    draw: Callable[[Any], None] | None = None

    def table(self, caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add a table, under its caption."""
        lines = [header, ["---"] * len(header), *rows]
        self.parts += [caption, "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)]

    def require(self, held: object, target: str) -> None:
        """Note a miss unless the target `held`."""
        if not held:
            self.misses.append(target)


def rms(values: ArrayLike) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def degrees(value: float) -> str:
    """Return an angle to two significant digits."""
    if np.isnan(value):
        return "–"
    return f"{value:.{max(1 - int(np.floor(np.log10(value or 1))), 0)}f}°"
