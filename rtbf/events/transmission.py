"""One transmission: a box of cells with one response, followed from step to step."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtbf.events import thresholds as limit
from rtbf.events.cells import TILE, Box, Cells
from rtbf.events.clips import Clip
from rtbf.events.extents import gather, profile, row_evidence, run_on, spread
from rtbf.events.looks import Look, Measured, complement, unit
from rtbf.events.maps import project
from rtbf.events.noise import Noise
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

_FEWEST_ROWS = 32  # fewer at a transmission's end show only its key click
_PAD = 8  # bins looked at on either side


class Sight(NamedTuple):
    """The rows from `first` on, which are all that may still be judged."""

    cells: Cells
    noise: Noise
    first: int

    def maps(self, box: Box, known: Sequence["Transmission"], own: ComplexArray | None) -> Samples:
        """Return what `project` makes of a box, given the transmissions that are known."""
        gains = self.noise.gains
        start, stop, low, high = box
        claims = [
            (at, each.unit)
            for each in known
            for at in each.claims
            if at[0] < stop and start < at[1] and at[2] < high and low < at[3]
        ]
        boxes = np.array([at for at, _ in claims], np.int64).reshape(-1, 4)
        vectors = np.array([each for _, each in claims], np.complex128).reshape(-1, len(gains))
        own = np.zeros(len(gains), np.complex128) if own is None else own
        return project(self.cells.ring, box[:], gains, self.noise.floor, boxes, vectors, own)


class Transmission:
    """`box` holds its core, and `claims` also its skirts and key clicks. `vector` is its response.

    Its rows before `done` are settled: they are in `spectrum`, and in `look` until that is taken.
    `levels` is its power in each bin now. A faint tone has the rows of a `gate`, and `offset_hz`.
    """

    def __init__(self, sight: Sight, seed: Box, vector: ComplexArray) -> None:
        self.box, self.vector, self.done = seed, vector, seed.start
        self.claims = [seed]
        self._area = seed
        self.levels, self.spectrum = np.zeros((2, sight.cells.bins))
        self.unit = unit(vector * sight.noise.gains)
        self.impurity, self.error = 0.0, 0.1
        self.others: list[Transmission] = []  # those that its beam nulls
        self.echo: ComplexArray | None = None  # the response of a second path
        self.matched: Look | None = None  # a faint tone's, from the sum over its gate
        self.gate: tuple[int, int] | None = None
        self.offset_hz: float | None = None
        self.look: Look | None = None
        self.keyed = self.look_start = seed.start
        self.clip: Clip | None = None
        self.is_new, self.is_over, self.is_ghost = True, False, False
        self._least = 1 << 62, 0  # the rows of parts that it has taken in
        self._anchor = -1  # a row in which it is known to be on
        self._recent: Look | None = None
        self._memory, self._was_alone = 0.0, False
        self._rule = _rule(sight.cells.row_s)

    @property
    def hang(self) -> float:
        """The rows of silence that would end it."""
        _, share, least, most = self._rule
        return float(min(max(share * (self.box.stop - self.box.start), least), most))

    @property
    def peak(self) -> float:
        """Its highest level."""
        return float(self.levels[self.box.low : self.box.high].max())

    @property
    def power(self) -> float:
        """The sum of its levels."""
        return float(self.levels[self.box.low : self.box.high].sum())

    @property
    def center(self) -> float:
        """Its mean bin."""
        _, _, low, high = self.box
        levels = self.levels[low:high] + 1e-300
        return float(levels @ np.arange(low, high) / levels.sum())

    def apart(self, other: "Transmission") -> float:
        """Return the squared sine of the angle between the two responses."""
        return 1 - float(abs(np.vdot(self.unit, other.unit))) ** 2

    def follow(self, sight: Sight, known: Sequence["Transmission"]) -> None:
        """Find how far it reaches, with the others nulled."""
        cells, noise = sight.cells, sight.noise
        self.unit = unit(self.vector * noise.gains)
        first = sight.first if self.is_new else max(sight.first, self.done)
        beam_noise = noise.along(self.unit)
        impurity = max(limit.IMPURITY, 3 * self.impurity)
        start, stop, low, high = self.box
        pad = _PAD + (high - low) // 4
        # One that has been seen to start and end needs only the rows about it.
        margin, last = int(2 * self.hang) + 2 * TILE, cells.rows
        if self.is_new and stop + margin <= self._area.stop:
            first, last = max(first, (start - margin) // TILE * TILE), stop + margin
        while True:
            area = Box(first, last, max(low - pad, 0), min(high + pad, cells.bins))
            near = [
                each for each in known if each is not self and any(map(area.meets, each.claims))
            ]
            self.others = [each for each in near if self.apart(each) > limit.IMPURITY * 0.75]
            # What has the same response cannot be nulled, but its cells can be left to it.
            twins = [each for each in near if each not in self.others]
            before = [each for each in twins if self not in known or each.peak > 4 * self.peak]
            maps, floor = sight.maps(area, self.others + before, self.unit), noise.floor[area.low :]
            core = slice(low - area.low, high - area.low)
            if self._anchor < 0:
                seed = profile(maps, start - first, stop - first, beam_noise)[0, core]
                self.levels[low:high] = np.maximum(seed, 0.1) * floor[core]
            snrs = self.levels[low:high] / floor[core]
            fit = core.start, snrs, beam_noise, cells.channels, impurity
            evidence, self._pure = row_evidence(maps, *fit)
            if self._anchor < 0:
                run = np.ones(max((stop - start) // 4, 1))
                best = np.convolve(evidence[start - first : stop - first], run, "valid").argmax()
                self._anchor = start + int(best) + len(run) // 2
            start, stop = self._rows(evidence, first, start, stop)
            if last < cells.rows and stop + self.hang >= last:
                last = cells.rows
                continue
            self._maps, self._area = maps, area
            rows = stop - max(start, first)
            if rows < _FEWEST_ROWS and not self.is_new:
                skirts = self.claims[0][2:]
                break
            edge = min(rows // 6, 2)  # these rows hold its clicks, and the hops before and after
            means = profile(maps, stop - rows - first + edge, stop - first - edge, beam_noise)
            # Its neighbour from the same mast lies beyond a gap that a new one may bridge.
            bridges = self.is_new and not any(
                min(stop, b) - max(start, a) > 6 for a, b, *_ in (each.box for each in twins)
            )
            grown = spread(means, rows, core.start, core.stop, cells.channels, impurity, bridges)
            low, high, *skirts = (area.low + edge for edge in grown)  # type: ignore[assignment]
            levels = np.maximum(means[0], 0) * floor[: means.shape[1]]
            self.levels[area.low : area.high] += (1 if self.is_new else 0.5) * (
                levels - self.levels[area.low : area.high]
            )
            if (skirts[0] > area.low or not area.low) and (
                skirts[1] < area.high or area.high == cells.bins
            ):
                break
            pad *= 4
        self.box = Box(start, stop, low, high)
        self._claim(sight, skirts[0], skirts[1])

    def _rows(self, evidence: FloatArray, first: int, start: int, stop: int) -> tuple[int, int]:
        """A tone's gate is surer than any row, so it stands unless the tone goes well beyond."""
        early, late = self.gate or (self._anchor, self._anchor + 1)
        slack, late = (late - early) // 2, max(late, self._anchor + 1)
        if self.is_new:
            start = first + run_on(evidence, early - first, -1, stop - early, self._rule)
            start = start if start < early - slack else early
        stop = first + 1 + run_on(evidence, late - 1 - first, 1, late - start, self._rule)
        if self.gate and stop <= self.gate[1] + slack:
            stop = late
        return (min(start, self._least[0]) if self.is_new else start), max(stop, self._least[1])

    def _claim(self, sight: Sight, low: int, high: int) -> None:
        """A hard key's click falls as the square of the distance in frequency."""
        start, stop, *core = self.box
        bins, floor = sight.cells.bins, sight.noise.floor[core[0]]
        self.claims = [Box(start - 1, stop + 1, max(low - 1, 0), min(high + 1, bins))]
        reach = int(np.sqrt(self.levels[core[0] : core[1]].sum() / floor) / 2)
        if reach > 1:
            edges = [row for row in (start, stop) if row + TILE > sight.first]
            wide = max(low - reach, 0), min(high + reach, bins)
            self.claims += [Box(row - 2, row + 2, *wide) for row in edges]

    def left_in(self, box: Box) -> Samples:
        """Return the (tiles, bins) power that it left in whole tiles. Settled ones have none."""
        area, left = (
            self._area,
            np.zeros(((box.stop - box.start) // TILE, box.high - box.low), "f4"),
        )
        start, low, high = (
            max(box.start, area.start),
            max(box.low, area.low),
            min(box.high, area.high),
        )
        rest = self._maps[
            1, start - area.start : box.stop - area.start, low - area.low : high - area.low
        ]
        tiles = rest.reshape(-1, TILE, high - low).sum(axis=1) / TILE
        left[len(left) - len(tiles) :, low - box.low : high - box.low] = tiles
        return left

    def looked(self, sight: Sight, start: int, stop: int) -> tuple[Look, float]:
        """Return a look at some rows that it was last followed over, and their evenness.

        That is the share of the snapshots that count, where a few hold most of the power.
        """
        (_, _, low, high), area = self.box, self._area
        floor = sight.noise.floor[low:high]
        weights = self.levels[low:high] / (self.levels[low:high] + floor)
        chosen = weights >= 0.4 * weights.max()
        rows = slice(start - area.start, stop - area.start)
        kept = np.ascontiguousarray(self._maps[2, rows, low - area.low : high - area.low])
        box = Box(start, stop, low, high)
        sums, counts = gather(sight.cells.ring, box[:], chosen, kept, self._pure[rows])
        others = [each.vector for each in self.others if each.claims[0].meets(box)]
        shape = len(others), sight.cells.channels
        theirs = np.array(others, np.complex128).reshape(shape)
        look = Look(sums, counts[:, 0], theirs, float(floor[chosen].mean()), sight.noise.gains)
        count, power, squares = counts[int(look.is_shared)] + 1e-300
        return look, min(power**2 / squares / count * (1 + 1 / shape[1]), 1.0)

    def learn(self, sight: Sight, measured: Measured) -> None:
        """Take a new response, in the phase of the old."""
        vector = measured.response.vector
        self.vector = vector * np.exp(1j * np.angle(np.vdot(vector, self.vector)))
        self.unit, self.impurity = unit(self.vector * sight.noise.gains), measured.impurity
        self.error = measured.response.whole_error

    def settle(self, sight: Sight, horizon: int) -> None:
        """Take in its rows before `horizon`, which will not be judged again."""
        start, stop, low, high = self.box
        if self.is_new:
            if start >= horizon:
                return
            self.is_new = False
            self.keyed = self.done = self.look_start = start
        start, stop = max(self.done, self._area.start), min(stop, horizon)
        self.done = horizon
        if stop <= start:
            return
        look, _ = self.looked(sight, start, stop)
        if not look.counts.any():
            if stop - start >= _FEWEST_ROWS and self.look_start < start:
                # Its cells have passed to something that cannot be parted from it.
                self.box, self.is_over = self.box._replace(stop=start), True
                self.claims = [self.box]
            return
        self._anchor = stop - 1
        self.look = self.look.plus(look) if self.look else look
        rows = slice(start - self._area.start, stop - self._area.start)
        snrs = profile(self._maps, rows.start, rows.stop, 1.0)[0]
        core = slice(low - self._area.low, high - self._area.low)
        self.spectrum[low:high] += (stop - start) * snrs[core] * sight.noise.floor[low:high]
        self._was_alone |= not look.is_shared
        if stop == horizon and not (look.is_shared and self._was_alone):
            self._recent = self._recent.plus(look, self._memory) if self._recent else look
            measured = self._recent.measure()
            self._memory = 0.0 if measured.response.whole_error < limit.STILL / 4 else 0.8
            self.learn(sight, measured)

    def take_in(self, other: "Transmission") -> None:
        """Become the whole of which the two were parts."""
        own, its = self.box, other.box
        start = min(own.start, its.start) if self.is_new else own.start
        edges = max(own.stop, its.stop), min(own.low, its.low), max(own.high, its.high)
        self.box, self._anchor = Box(start, *edges), max(self._anchor, other._anchor)
        self.levels[its.low : its.high] = other.levels[its.low : its.high]
        if not self.is_new:
            self.claims[0] = self.box
        self._least = self.box[:2]
        self.spectrum += other.spectrum

    def weights(self, sight: Sight) -> ComplexArray:
        """Return the weights that give it as a mean channel hears it, and null the others."""
        beam = self.unit
        if others := [each.unit for each in self.others if each.box.meets(self._area)]:
            free = complement(np.array(others))
            part = free @ (free.conj().T @ beam)
            beam = part if np.vdot(part, part).real > limit.LEAST_KEPT else beam
        beam = beam * sight.noise.gains
        return beam / np.vdot(self.vector, beam) / np.sqrt(len(beam))


@functools.lru_cache(maxsize=16)
def _rule(row_s: float) -> Samples:
    least_s, most_s = limit.HANG_S
    return np.array([limit.SURE_NATS, limit.HANG_SHARE, max(least_s / row_s, 3), most_s / row_s])
