"""Emitters, known by their measured responses, which need no calibration and outlive silences.

Responses are compared as they were measured, so errors that the array gives to all of them never
widen the gate between two.
"""

import itertools
import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtbf.ndarrays import ComplexArray

FORGET_S = 600.0
_MOST_EMITTERS = 64
# Two measurements of one still emitter differ by up to this many times their stated errors,
_CHANCE = 6.0
# and by this much more: a mast sways, and receivers drift, by about 3° rms.
_WANDER = 0.003
# No motion explains a greater distance than this. It is about half a beamwidth.
_FARTHEST = 0.5
_SPEED_MARGIN = 1.5


class Response(NamedTuple):
    """A measured response on channels of like noise. Its phase means nothing.

    `vector` is (channels,), of unit norm. `error` is the share of its energy that is expected to be
    wrong in no direction in particular: about (channels - 1) / (snapshots × the array's SNR).
    Each row of `blur`, (count, channels), is one sigma of further error in a known direction, such
    as that of a stronger emitter from which it had to be parted.
    """

    vector: ComplexArray
    error: float
    blur: ComplexArray = np.empty((0, 0), np.complex128)

    @property
    def whole_error(self) -> float:
        """`error`, together with the blur's."""
        return self.error + float(np.vdot(self.blur, self.blur).real)


@dataclass(eq=False)
class Emitter:
    """One transmitter. `speed` is how fast its response turns, in radians a second.

    `power` is the caller's to keep, and so is `last_s` between measurements. `companions` holds the
    ids of those that it has been heard together with, which are therefore not itself.
    """

    id: int
    response: Response
    first_s: float
    last_s: float
    power: float = 0.0
    speed: float = 0.0
    companions: set[int] = field(default_factory=set)
    _mark: tuple[Response, float] | None = None

    def drift(self, t_s: float) -> float:
        """Return the distance by which its response may have moved since it was last heard."""
        return (_SPEED_MARGIN * self.speed * (t_s - self.last_s)) ** 2

    def learn(self, response: Response, t_s: float) -> None:
        """Take a new measurement, unless the one that it has is surer and still holds."""
        mark, marked_s = self._mark or (self.response, self.last_s)
        self._mark = mark, marked_s
        if t_s > marked_s:
            chance = _CHANCE * (mark.error + response.error)
            moved = _beyond_chance(mark, response)
            bound = math.sqrt(moved + chance) / (t_s - marked_s)
            if moved > _WANDER / 2:
                self.speed, self._mark = bound, (response, t_s)
            else:
                self.speed = min(self.speed, bound + math.sqrt(_WANDER) / (t_s - marked_s))
        stale = self.response.whole_error + _beyond_chance(self.response, response)
        if response.whole_error <= stale + self.drift(t_s):
            self.response = response
        self.last_s = t_s


def distance(first: Response, second: Response, scale: float = _WANDER) -> float:
    """Return the squared sine of the angle between two responses, from 0 to 1.

    A difference along their blur counts for less, by as much as that blur is over `scale`.
    """
    pair = np.array([first.vector, second.vector])
    gram = pair.conj() @ pair.T
    if blurs := [each.blur for each in (first, second) if len(each.blur)]:
        blur = np.concatenate(blurs)
        parts = blur.conj() @ pair.T
        inner = blur.conj() @ blur.T + scale / _CHANCE * np.eye(len(blur))
        gram = gram - parts.conj().T @ np.linalg.solve(inner, parts)
    sizes = float(gram[0, 0].real * gram[1, 1].real)
    return max(1 - float(abs(gram[0, 1])) ** 2 / sizes, 0.0) if sizes > 0 else 1.0


def _beyond_chance(first: Response, second: Response) -> float:
    chance = _CHANCE * (first.error + second.error)
    return max(distance(first, second, chance + 1e-9) - chance, 0.0)


class EmitterMemory:
    """The emitters that one set of channels has heard, up to 64, for `forget_s` after each."""

    def __init__(self, ids: Iterator[int] | None = None, forget_s: float = FORGET_S) -> None:
        self.emitters: list[Emitter] = []
        self._ids, self._forget_s = ids or itertools.count(1), forget_s

    def identify(
        self,
        responses: Sequence[Response],
        t_s: float,
        moving: Sequence[Emitter] = (),
        barred: Sequence[Emitter] = (),
        stale: Container[int] = (),
    ) -> list[Emitter]:
        """Return the emitter of each of some responses that were heard together, and learn them.

        A response that fits none is a new emitter's. Those that the caller knows to be `moving`
        get the widest gate, and those that are `barred` get none. The `stale` responses, by their
        places, were measured earlier, and are not learned again.
        """
        self.forget(t_s)
        fits = sorted(
            (misfit, row, column)
            for row, response in enumerate(responses)
            for column, emitter in enumerate(self.emitters)
            if emitter not in barred
            and (misfit := _misfit(emitter, response, t_s, emitter in moving)) < math.inf
        )
        known: dict[int, Emitter] = {}
        for _, row, column in fits:
            if row not in known and self.emitters[column] not in known.values():
                known[row] = self.emitters[column]
        for row, response in enumerate(responses):
            if row not in known:
                known[row] = Emitter(next(self._ids), response, t_s, t_s)
                self.emitters.append(known[row])
            elif row not in stale:
                known[row].learn(response, t_s)
        # Those heard for the shortest part of their lives go first, so strays push out no regular.
        self.emitters.sort(key=lambda each: (t_s - each.last_s) / (1 + each.last_s - each.first_s))
        del self.emitters[_MOST_EMITTERS:]
        ids = {emitter.id for emitter in self.emitters}
        for emitter in known.values():
            emitter.companions |= {other.id for other in known.values() if other is not emitter}
            emitter.companions &= ids
        return [known[row] for row in range(len(responses))]

    def forget(self, t_s: float) -> None:
        """Drop those that have been silent for too long by `t_s`."""
        self.emitters = [each for each in self.emitters if t_s - each.last_s <= self._forget_s]


def _misfit(emitter: Emitter, response: Response, t_s: float, is_moving: bool) -> float:
    """Return a cost by which to rank the emitters that a response may be, or else infinity."""
    still = _WANDER + _CHANCE * (emitter.response.error + response.error)
    reach = (math.sqrt(still) + math.sqrt(emitter.drift(t_s))) ** 2
    reach = _FARTHEST if is_moving else min(reach, _FARTHEST)
    plain = 1 - float(abs(np.vdot(emitter.response.vector, response.vector))) ** 2
    if plain > reach + _CHANCE * (emitter.response.whole_error + response.whole_error):
        return math.inf
    apart = distance(emitter.response, response, reach) if plain > reach else plain
    return apart + plain / 10 if apart <= reach else math.inf
