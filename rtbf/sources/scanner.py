"""Stepping any radio that can retune through a list of centres."""

import logging
import math
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from rtbf.config.units import format_hertz
from rtbf.errors import InputError, RunError
from rtbf.sources.driver import Driver
from rtbf.sources.wrapper import Wrapper
from rtbf.stream.block import EVENT_FLAGS, Block

log = logging.getLogger(__name__)

_PATIENCE_S = 20.0  # beyond its settling, for a radio to arrive at a centre
_USUAL_RATE_HZ = 2.4e6
_POLL_S = 0.002
_READ_BACK = 1e-6  # a radio's own word for its centre is off by less than this share


class Schedule(NamedTuple):
    """`centers_hz` gives the centres for a sample rate. `stay_s` is None never to stay longer."""

    centers_hz: Callable[[float], list[float]]
    dwell_s: float
    stay_s: float | None
    longest_stay_s: float


@dataclass
class _Visit:
    """The radio has its new centre at the sample `changed_from`, and settles by `usable_from`."""

    center_hz: float
    give_up_at: float
    changed_from: int = 0
    usable_from: int = 0
    heard_s: float = 0.0
    is_first: bool = True


class Scanner(Wrapper):
    """Dwells at each centre for so much coherent signal, and passes on nothing unsettled.

    Its `settings` stay those that the user gave. Whoever takes its blocks calls `note`.
    `schedule` may be replaced at any time. Without one, it passes everything on.
    """

    def __init__(self, inner: Driver, schedule: Schedule | None) -> None:
        super().__init__(inner)
        self.schedule = schedule
        self._news: tuple[int, float, float] = 0, 0.0, math.inf
        self._refused: set[float] = set()
        self._scanned: Schedule | None = schedule  # the one that the driver's thread goes by

    @property
    def checks_blocks(self) -> bool:  # type: ignore[override]
        return self.inner.checks_blocks

    @property
    def can_wait(self) -> bool:
        return self.inner.can_wait

    def note(self, sample: int, center_hz: float, quiet_s: float) -> None:
        """Say that blocks up to `sample` are processed, and how long that centre has been quiet."""
        self._news = sample, center_hz, quiet_s

    def change(self, settings: Any) -> int:
        held = _tuned(settings, self.inner.settings.center_hz) if self._scanned else settings
        sample = self.inner.change(held)
        self.settings = settings
        return sample

    def blocks(self) -> Generator[Block | None, None, None]:
        visit, events = None, set[str]()
        before_hz, rate_hz, reached = 0.0, 0.0, 0
        with closing(self.inner.blocks()) as blocks:
            for block in blocks:
                self.malformed, self.problem = self.inner.malformed, self.inner.problem
                if self._scanned is not self.schedule:
                    self._take_up(self.schedule)
                    visit = visit if self._scanned else None
                if block is None or not block.snapshots or not self._scanned:
                    yield block
                else:
                    rate_hz, reached = block.sample_rate_hz, block.sample + block.snapshots
                    visit = visit or self._first_visit(block)
                    if kept := self._settled(block, visit, before_hz, events):
                        yield kept
                    else:
                        events |= EVENT_FLAGS.intersection(block.flags)
                        yield replace(block, samples=block.samples[:0]) if block.end else None
                    if visit.heard_s >= self._steps.dwell_s * (1 - 1e-9):
                        yield from self._await_news(reached)
                if visit and self._is_done(visit):
                    before_hz, visit = visit.center_hz, self._move(visit, rate_hz, reached)

    def _take_up(self, schedule: Schedule | None) -> None:
        """At the end of a scan, the radio goes to the centre that its settings name."""
        self._scanned, self._refused = schedule, set()
        if not schedule and self.settings.center_hz not in (None, self.inner.settings.center_hz):
            try:
                self.inner.change(self.settings)
            except (InputError, RunError) as error:
                log.warning("The radio stays where the scan left it. %s", error)

    @property
    def _steps(self) -> Schedule:
        assert self._scanned
        return self._scanned

    def _first_visit(self, block: Block) -> _Visit:
        at_hz = block.center_hz - block.lo_offset_hz
        centers_hz = self._steps.centers_hz(block.sample_rate_hz)
        if centers_hz and not _is_at(block, centers_hz[0]):
            return _Visit(-at_hz, 0.0)  # it is no centre of ours, and is left at once
        return _Visit(centers_hz[0] if centers_hz else at_hz, math.inf, is_first=False)

    def _settled(
        self, block: Block, visit: _Visit, before_hz: float, events: set[str]
    ) -> Block | None:
        if _is_at(block, before_hz) and before_hz != visit.center_hz and visit.is_first:
            return block if block.sample + block.snapshots <= visit.changed_from else None
        if not _is_at(block, visit.center_hz):
            return None
        if "incoherent" in block.flags:
            visit.usable_from = visit.changed_from  # the radio itself says when it is ready
        skipped = max(visit.usable_from - block.sample, 0)
        if skipped >= block.snapshots:
            return None
        if visit.is_first and not self.abilities.keeps_phase:
            events.add("new_phase")
        if skipped or events:
            utc_ns = block.utc_ns and block.utc_ns + round(skipped * 1e9 / block.sample_rate_hz)
            block = replace(
                block,
                samples=block.samples[skipped:],
                sample=block.sample + skipped,
                utc_ns=utc_ns,
                flags=tuple(sorted(events.union(block.flags))),
            )
            events.clear()
        visit.is_first = False
        if "incoherent" not in block.flags:
            visit.heard_s += block.snapshots / block.sample_rate_hz
            visit.give_up_at = time.monotonic() + _PATIENCE_S if self.live else math.inf
        return block

    def _await_news(self, sample: int) -> Generator[None, None, None]:
        """A source that can wait does, so that every run of it stays for the same times."""
        while self._steps.stay_s and self.can_wait and self._news[0] < sample:
            time.sleep(_POLL_S)
            yield None

    def _is_done(self, visit: _Visit) -> bool:
        _, dwell_s, stay_s, longest_s = self._steps
        if time.monotonic() > visit.give_up_at:
            if visit.center_hz > 0 and not (visit.heard_s or self.problem):
                log.warning("The radio did not settle at %s.", format_hertz(visit.center_hz))
            return True
        _, center_hz, quiet_s = self._news
        is_here = math.isclose(center_hz, visit.center_hz, rel_tol=_READ_BACK)
        stays = stay_s and is_here and quiet_s < stay_s and visit.heard_s < longest_s
        return visit.heard_s >= dwell_s * (1 - 1e-9) and not stays

    def _move(self, visit: _Visit, rate_hz: float, reached: int) -> _Visit:
        centers_hz = [hz for hz in self._steps.centers_hz(rate_hz) if hz not in self._refused]
        at = centers_hz.index(visit.center_hz) + 1 if visit.center_hz in centers_hz else 0
        if not centers_hz and self._refused:
            raise InputError("The radio refuses every centre of [scan]. Check its range.")
        center_hz = centers_hz[at % len(centers_hz)] if centers_hz else abs(visit.center_hz)
        settle_s = self.abilities.settle_s
        give_up_at = time.monotonic() + settle_s + _PATIENCE_S if self.live else math.inf
        if center_hz == visit.center_hz and visit.heard_s:
            return _Visit(center_hz, give_up_at, is_first=False)
        try:
            sample = self.inner.change(_tuned(self.settings, center_hz))
        except InputError as error:
            log.warning("[scan] leaves out %s. %s", format_hertz(center_hz), error)
            self._refused.add(center_hz)
            return replace(visit, give_up_at=0.0, heard_s=visit.heard_s or 1e-9)
        except RunError:  # the radio is away, and comes back as it was
            return replace(visit, give_up_at=time.monotonic() + 1.0, heard_s=0.0, usable_from=0)
        self._news = 0, 0.0, math.inf
        usable_from = max(sample, reached + round(settle_s * rate_hz))
        return _Visit(center_hz, give_up_at, sample, usable_from)


def check_scan(driver: Driver, schedule: Schedule) -> None:
    """Raise InputError if a driver cannot follow a schedule, as far as that is known yet."""
    abilities, name = driver.abilities, driver.settings.driver
    if "center_hz" not in abilities.live_keys:
        raise InputError(f"The {name} driver cannot retune while it runs. Remove [scan].")
    rate_hz = driver.describe().sample_rate_hz
    centers_hz = schedule.centers_hz(rate_hz or _USUAL_RATE_HZ)
    if not centers_hz:
        raise InputError("[scan] lockout_hz leaves nothing to scan. Narrow it.")
    low_hz, high_hz = abilities.center_range_hz or (0.0, math.inf)
    if beyond_hz := next((hz for hz in centers_hz if not low_hz <= hz <= high_hz), None):
        raise InputError(
            f"[scan] goes to {format_hertz(beyond_hz)}, but the {name} driver tunes from "
            f"{format_hertz(low_hz)} to {format_hertz(high_hz)}. Keep within that."
        )


def _is_at(block: Block, center_hz: float) -> bool:
    return math.isclose(block.center_hz - block.lo_offset_hz, center_hz, rel_tol=_READ_BACK)


def _tuned(settings: Any, center_hz: float | None) -> Any:
    return settings.model_copy(update={"center_hz": center_hz})
