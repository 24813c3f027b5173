"""Where state lives. It belongs to a band at one tuning, and outlives retunes and changes."""

import itertools
from collections import OrderedDict, deque
from collections.abc import Callable, Container, Iterator
from typing import Any, TypeVar

from rtbf.array.front import Front

_State = TypeVar("_State")
_MOST_LANES = 2048  # beyond these, those left longest are forgotten
_FRONTS_KEPT = 4


class Lane:
    """One band at one frequency. `seqs` numbers its frames.

    `center_hz` is the frequency that it steers at. `away_s` is how long it had been left for,
    before the span in hand; that is zero unless the span is the first of a visit.
    """

    def __init__(self, name: str, seqs: Iterator[int], center_hz: float = 0.0) -> None:
        self.name, self.seqs, self.center_hz = name, seqs, center_hz
        self.away_s = 0.0
        self.until_s: float | None = None
        self.fronts: deque[Front] = deque(maxlen=_FRONTS_KEPT)  # held, with all made for them
        self._states: dict[Callable[[], Any], Any] = {}

    def state(self, kind: Callable[[], _State]) -> _State:
        """Return its one object of a kind, which is made at the first call."""
        if (state := self._states.get(kind)) is None:
            state = self._states[kind] = kind()
        return state


class Lanes:
    """The lanes of the bands that have names. All lanes of one name share a count of frames."""

    def __init__(self) -> None:
        self._seqs: dict[str, Iterator[int]] = {}
        self._by_name: dict[str, list[Lane]] = {}
        self._by_age: OrderedDict[Lane, None] = OrderedDict()

    def at(self, name: str, center_hz: float, reach_hz: float) -> Lane:
        """Return the band's lane that is nearest to a frequency and within reach, or a new one."""
        known = self._by_name.setdefault(name, [])
        if known and known[-1].center_hz == center_hz:
            self._by_age.move_to_end(known[-1])
            return known[-1]
        lane = min(known, key=lambda each: abs(each.center_hz - center_hz), default=None)
        if lane and abs(lane.center_hz - center_hz) <= reach_hz:
            self._drop(lane)
        else:
            lane = Lane(name, self._seqs.setdefault(name, itertools.count()), center_hz)
        known.append(lane)
        self._by_age[lane] = None
        if len(self._by_age) > _MOST_LANES:
            self._drop(next(iter(self._by_age)))
        return lane

    def keep(self, names: Container[str]) -> None:
        """Forget every band but these."""
        for name in [name for name in self._seqs if name not in names]:
            for lane in self._by_name.pop(name, ()):
                del self._by_age[lane]
            del self._seqs[name]

    def clear(self) -> None:
        """Forget all that has been learned, because what comes next is another scene."""
        self._by_name.clear()
        self._by_age.clear()

    def _drop(self, lane: Lane) -> None:
        self._by_name[lane.name].remove(lane)
        del self._by_age[lane]
