"""Timing rtbf and a rival side by side."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

_MIN_ROUNDS = 5
_CALLS_PER_TURN = 3  # so that each side also gets calls with the caches as it left them


@dataclass(frozen=True)
class Comparison:
    """One row of the table: the same work, done by rtbf and by a rival."""

    work: str
    against: str
    ours: Callable[[], Any]
    rivals: Sequence[Callable[[], Any]]  # ways of doing it, of which the fastest counts
    error: Callable[[Any, Any], float]  # of our answer, given a rival's
    tolerance: float
    target: float | None = None  # the least ratio that is acceptable


@dataclass(frozen=True)
class Result:
    """What a comparison measured."""

    work: str
    against: str
    target: float | None
    ours_s: float
    rival_s: float
    error: float
    agrees: bool

    @property
    def ratio(self) -> float:
        """How many times faster rtbf is."""
        return self.rival_s / self.ours_s

    @property
    def verdict(self) -> str:
        """Empty if all is well, and otherwise what is wrong."""
        if not self.agrees:
            return "answers differ"
        return "missed" if self.target and self.ratio < self.target else ""


@dataclass(frozen=True)
class Figure:
    """A measurement that has no rival."""

    work: str
    value: float
    unit: str
    most: float | None = None  # the greatest value that is acceptable
    page: str = "performance"  # of the manual

    @property
    def verdict(self) -> str:
        """Empty if all is well, and otherwise what is wrong."""
        return "missed" if self.most is not None and self.value > self.most else ""


@dataclass(frozen=True)
class Effort:
    """How long to spend on a row, and on watching the engine's memory."""

    seconds: float
    memory_seconds: float


@dataclass(frozen=True)
class Trial:
    """Rows that time themselves, because their work is done in other processes."""

    work: str
    run: Callable[[Effort], Iterable[Result | Figure]]


def measure(comparison: Comparison, seconds: float) -> Result:
    """Run the two sides in turn, and keep each one's best time: other load can only add to it."""
    answer = comparison.ours()
    errors = [comparison.error(answer, rival()) for rival in comparison.rivals]
    agrees = all(error <= comparison.tolerance for error in errors)

    ours_s = rival_s = float("inf")
    rounds, deadline = 0, time.perf_counter() + seconds
    while rounds < _MIN_ROUNDS or time.perf_counter() < deadline:
        ours_s = min(ours_s, _best_of_a_turn(comparison.ours))
        rival_s = min(rival_s, *map(_best_of_a_turn, comparison.rivals))
        rounds += 1
    names = comparison.work, comparison.against
    return Result(*names, comparison.target, ours_s, rival_s, max(errors), agrees)


def _best_of_a_turn(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(_CALLS_PER_TURN):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
