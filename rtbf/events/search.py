"""Looking for new transmissions in what the known ones leave.

Power over the noise, summed over the channels, only suggests a place: a box of any of several
lengths and widths, or a tone. A transmission is what then proves to be alike on the channels, at
a false-alarm rate that no level, colour or step of the noise changes.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from rtbf.events import thresholds as limit
from rtbf.events.cells import CELLS_PER_SNAPSHOT, STEP, TILE, UNSETTLED, Box, Cells
from rtbf.events.looks import Look, complement, unit
from rtbf.events.maps import CHUNK, best_gate, hottest_box, strongest_lines
from rtbf.events.transmission import Sight, Transmission
from rtbf.kernels.columns import padded, twiddles_of
from rtbf.ndarrays import BoolArray, FloatArray, Samples

_LONGEST_TONE_S = 0.04
_MOST_REJECTED = 16  # boxes in one step, and tones
_ROUNDS = 3
_TONE_BINS = 128


@functools.lru_cache(maxsize=1024)
def _gamma_limit(shape: float, chance: float) -> float:
    from scipy.special import gammainccinv

    return float(gammainccinv(shape, chance))


class Search:
    """Keeps the power in the last two steps' tiles, and the tones that are yet to be tested."""

    def __init__(self, cells: Cells, is_outside: BoolArray) -> None:
        channels, bins = cells.channels, cells.bins
        length = 64 if 64 * cells.row_s <= _LONGEST_TONE_S else 32
        shape = length, CHUNK * channels
        self._work = padded(*shape), padded(*shape), twiddles_of(length)
        # Rows that overlap share a sixth of their noise, which is therefore highest mid-bin.
        turns = 2 * np.pi * (np.arange(length // 2) / length - 0.25)
        self._shape = (1 / (length * (1 + np.cos(turns) / 3))).astype(np.float32)
        self._powers = self._excess = np.zeros((0, bins), np.float32)
        self._tones: list[tuple[float, int, int]] | None = None
        self._outside = np.flatnonzero(is_outside)
        self._toned = 0  # the row up to which tones have been looked for
        self._chance = cells.row_s / (limit.FALSE_ALARM_S * limit.TRIALS_PER_CELL * bins / 2)
        widths = np.minimum(4 ** np.arange(math.ceil(math.log(bins, 4)) + 1), bins)
        shared = np.where(widths > 1, CELLS_PER_SNAPSHOT, 1.06)
        looks = channels * TILE * np.outer([1, 4, 16], widths / shared)
        bars = np.vectorize(_gamma_limit)(looks, limit.BOX_CHANCE) / looks - 1
        self._limits = (channels * np.maximum(bars, limit.LEAST_EXCESS)).astype(np.float32)

    def scan(self, sight: Sight, since: int) -> None:
        """Take in the step that starts at row `since`. Rows that are settled stay as they were."""
        cells, noise, first = sight
        earlier = self._powers[len(self._powers) - (since - first) // TILE :]
        self._powers = np.concatenate([earlier, cells.tile_powers(since, noise.gains)])
        settled = max(since - UNSETTLED - first, 0) // TILE
        before = self._excess[len(self._excess) - len(earlier) :][:settled]
        self._excess = self._powers / noise.floor - cells.channels
        self._excess[:settled], self._fresh = before, first + settled * TILE
        self._rejected, self._is_levelled, self._tones = 0.0, False, None

    def explain_all(self, sight: Sight, known: Sequence[Transmission]) -> None:
        """Explain every claim. What has just been followed is not projected again."""
        claims = [claim for each in known for claim in each.claims[1:]]
        for each in known:
            start, stop, low, high = claim = each.claims[0]
            first = -((sight.first - max(start, self._fresh)) // TILE)
            last = min((stop - sight.first) // TILE, len(self._excess))
            if not each.is_over and last - first > STEP // TILE // 2:
                inner = Box(sight.first + first * TILE, sight.first + last * TILE, low, high)
                self._excess[first:last, low:high] = each.left_in(inner)
                claims += [claim._replace(stop=inner.start), claim._replace(start=inner.stop)]
            else:
                claims.append(claim)
        self.explain(sight, [c._replace(start=max(c.start, self._fresh)) for c in claims], known)

    def explain(self, sight: Sight, claims: Sequence[Box], known: Sequence[Transmission]) -> None:
        """Leave in some boxes only what the known transmissions do not account for."""
        for claim in claims:
            first = max((claim.start - sight.first) // TILE, 0)
            last = min(-((sight.first - claim.stop) // TILE), len(self._excess))
            if first < last and claim.start < claim.stop:
                box = Box(sight.first + first * TILE, sight.first + last * TILE, *claim[2:])
                rest = sight.maps(box, known, None)[1].reshape(last - first, TILE, -1)
                self._excess[first:last, box.low : box.high] = rest.sum(axis=1) / TILE

    def next(self, sight: Sight, stop: int, known: Sequence[Transmission]) -> Transmission | None:
        """Return a new transmission that shows before row `stop`, if there is one."""
        excess = self._excess[: (stop - sight.first) // TILE]
        excess[:, self._outside] = -sight.cells.channels
        while self._rejected < _MOST_REJECTED and len(excess):
            first, last, low, high = hottest_box(excess, self._limits)
            if first == last:
                break
            seed = Box(sight.first + first * TILE, sight.first + last * TILE, low, high)
            if self._is_splatter(sight, seed, known):
                excess[first:last, low:high] = 0
                self._rejected += 0.25
                continue
            found = self._grown(sight, seed, known)
            if found is None or found.box.meets(seed):
                excess[first:last, low:high] = 0
            if found:
                return found
            self._reject(sight)
        return self._next_tone(sight, stop, known)

    def _reject(self, sight: Sight) -> None:
        """Power that is unlike on the channels may be a rise in the noise, at all frequencies."""
        self._rejected += 1
        if not self._is_levelled:
            channels, excess = sight.cells.channels, self._excess
            rises = np.median(excess[:, :: max(excess.shape[1] // 128, 1)], axis=1, keepdims=True)
            rises = np.where(rises > limit.LEAST_EXCESS * channels, rises, 0)
            excess[:] = (excess - rises) / (1 + rises / channels)
            self._is_levelled = True

    def _is_splatter(self, sight: Sight, seed: Box, known: Sequence[Transmission]) -> bool:
        """If a seed lies on the skirts of some transmissions, claim those beyond it too."""
        cells, noise, first = sight
        lit = (1 + limit.LEAST_EXCESS / 2) * cells.channels
        claims = {}
        for each in known:
            start, stop, low, high = each.box
            rows = max(start - 2, seed.start) - first, min(stop + 2, seed.stop) - first
            if rows[0] >= rows[1] or seed.meets(each.box):
                continue
            tiles = self._powers[rows[0] // TILE : -(-rows[1] // TILE)]
            if tiles[:, seed.low : seed.high].mean() < 2 * limit.SPLATTER_SHARE * each.peak:
                near, far = min(high, seed.low), max(low, seed.high)
                if np.mean(tiles[:, near:far].mean(axis=0) > lit * noise.floor[near:far]) > 0.6:
                    edges = max(low - 2 * (far - near), 0), min(high + 2 * (far - near), cells.bins)
                    claims[each] = Box(start - 2, stop + 2, *edges)
        if not claims:
            return False
        others = [each for each in known if each not in claims]
        vector, error, _ = _look_at(sight, seed, others).measure().response
        own = unit(vector * noise.gains)
        nearest = sorted(claims, key=lambda each: -abs(np.vdot(own, each.unit)))
        for count in range(1, min(len(nearest), cells.channels // 2) + 1):
            free = complement(np.array([each.unit for each in nearest[:count]]))
            if np.linalg.norm(own @ free.conj()) ** 2 < 2 * limit.IMPURITY + min(6 * error, 0.4):
                for each in nearest[:count]:
                    each.claims.append(claims[each])
                self.explain(sight, [claims[each] for each in nearest[:count]], known)
                return True
        return False

    def _grown(self, sight: Sight, seed: Box, known: Sequence[Transmission]) -> Transmission | None:
        measured = _look_at(sight, seed, known).measure()
        if measured.impurity > limit.IMPURITY / 2 and seed.stop - seed.start == TILE:
            # The hottest place is often where two overlap. Start from where one is alone.
            hot = np.flatnonzero(self._excess[:, seed.low] > self._limits[0, 0])
            for tile in hot[:: len(hot) // 8 + 1].tolist():
                box = Box(sight.first + tile * TILE, sight.first + (tile + 1) * TILE, *seed[2:])
                other = _look_at(sight, box, known).measure()
                doubts = [each.impurity + each.response.whole_error for each in (other, measured)]
                if doubts[0] < doubts[1] / 2:
                    seed, measured = box, other
        found = Transmission(sight, seed, measured.response.vector)
        found.impurity = measured.impurity
        is_plain = False  # so strong and pure that it needs no further look, and no test
        for _ in range(_ROUNDS):
            before = found.box
            found.follow(sight, known)
            if is_plain:
                return found
            look, evenness = found.looked(sight, *found.box[:2])
            if not look.counts.any():
                return None
            found.learn(sight, look.measure())
            is_plain = found.error + found.impurity < 0.002 and abs(found.unit).max() < 0.9
            if max(abs(a - b) for a, b in zip(before, found.box, strict=True)) <= 1:
                break
        start, stop, low, high = found.box
        if high - low <= 4 and stop - start < STEP // 2 and found.error > 0.02:
            end = (start + stop + len(self._work[0])) // 2
            if tone := self._tone(sight, min(end, sight.cells.rows), round(found.center), known):
                return tone
        return found if self._is_coherent(sight, look, evenness) else None

    def _is_coherent(self, sight: Sight, look: Look, evenness: float) -> bool:
        """The likelihood ratio for one source, on channels that are each scaled to unit power."""
        scales = 1 / np.sqrt(look.covariance.diagonal().real + 1e-300)
        values, vectors = np.linalg.eigh(sight.noise.correlation)
        whitener = (vectors / np.sqrt(values)).conj().T * scales
        if look.is_shared and len(look.others):
            whitener = complement(unit(look.others @ whitener.T)).conj().T @ whitener
        values = np.linalg.eigvalsh(whitener @ look.covariance @ whitener.conj().T)
        if (size := len(values)) < 2:
            return False
        ratio = float(values[-1] / max(values[:-1].mean(), 1e-9 * values[-1], 1e-300))
        nats = size * math.log((ratio + size - 1) / size) - math.log(max(ratio, 1))
        snapshots = look.snapshots * evenness - 1
        bar = _gamma_limit(2 * size - 1, self._chance)
        # One receiver's own noise lacks the correlation that the whitener takes out.
        powers = look.covariance.diagonal().real * sight.noise.gains**2
        least = limit.LEAST_DOMINANCE * (2 if powers.max() > 3 * np.median(powers) else 1)
        return ratio > least and snapshots * nats > bar

    def _next_tone(
        self, sight: Sight, stop: int, known: Sequence[Transmission]
    ) -> Transmission | None:
        if self._tones is None:
            self._tones = self._likely_tones(sight, stop)
        length = len(self._work[0])
        while self._tones:
            _, end, at = self._tones.pop()
            box = Box(end - length, end, at, at + 1)
            is_free = not any(box.meets(claim) for each in known for claim in each.claims)
            if is_free and (found := self._tone(sight, end, at, known)):
                return found
        return None

    def _likely_tones(self, sight: Sight, stop: int) -> list[tuple[float, int, int]]:
        """Return the strength, last row and bin of each, strongest last.

        Where there are many bins, only those with the most power are transformed.
        """
        cells, noise, first = sight
        length, tones = len(self._work[0]), list[tuple[float, int, int]]()
        bar, count = _gamma_limit(cells.channels, limit.TONE_CHANCE), min(cells.bins, _TONE_BINS)
        ends = range(max(self._toned + length // 2, first + length), stop + 1, length // 2)
        for self._toned in ends:
            end, bins = self._toned, np.arange(count)
            if count < cells.bins:
                tiles = self._excess[(end - length - first) // TILE : (end - first) // TILE]
                edges = np.maximum(tiles[0] + tiles[1], tiles[-2] + tiles[-1])
                bins = np.sort(np.argpartition(tiles[2:-2].sum(axis=0) + edges, -count)[-count:])
            lines = strongest_lines(cells.ring, end, bins, noise.gains, *self._work, self._shape)
            lines /= noise.floor[bins]
            if len(over := np.flatnonzero(lines > bar)):
                left = self._excess[(end - length - first) // TILE : (end - first) // TILE]
                # A strong line that has left no power is a known transmission's.
                over = over[left[:, bins[over]].sum(axis=0) * TILE > lines[over] / 8 - 2 * bar]
                tones += zip(
                    lines[over].tolist(), [end] * len(over), bins[over].tolist(), strict=True
                )
        return sorted(tones)[-_MOST_REJECTED:]

    def _tone(
        self, sight: Sight, end: int, at: int, known: Sequence[Transmission]
    ) -> Transmission | None:
        """Match a gate and a frequency to the tone, and test it against the noise beside it."""
        cells, noise, _ = sight
        length = len(self._work[0])
        start, stop = max(end - 3 * length // 2, sight.first), min(end + length // 2, cells.rows)
        rows = np.arange(start, stop)
        series = cells.ring[rows % len(cells.ring), at] * noise.gains
        # On a filter's slope, a line has the noise of the higher side.
        floors = noise.floor[max(at - 1, 0) : at + 2]
        floor = floors.max() if floors.max() > 1.5 * floors.min() else floors.mean()
        series *= (1 - 2 * (rows * at % 2))[:, None] / math.sqrt(floor)
        lines = np.fft.fft(series[max(end - length - start, 0) : end - start], 2 * length, axis=0)
        line = int((lines * lines.conj()).real.sum(axis=1).argmax())
        turns = ((line + np.array([0, -0.5, 0.5])) / (2 * length) + 0.5) % 1 - 0.5
        whitener = np.linalg.cholesky(np.linalg.inv(noise.correlation)).conj()
        series = series @ whitener
        still = series * np.exp(-2j * np.pi * np.outer(turns, rows))[..., None]
        energy, first, last = best_gate(still.astype(np.complex64), TILE)
        energy /= 1 + math.cos(2 * math.pi * turns[0]) / 3
        bar = _gamma_limit(cells.channels, self._chance)
        if energy < bar:
            return None
        box = Box(start + first, start + last, max(at - 1, 0), min(at + 2, cells.bins))
        sums = still[0, first:last].sum(axis=0)
        powers: FloatArray = (sums * sums.conj()).real / _noise_beside(sight, box, whitener)
        # One channel alone has a spur, not a transmission.
        if (
            energy * powers.sum() < bar * np.vdot(sums, sums).real
            or powers.max() > 0.9 * powers.sum()
        ):
            return None
        found = Transmission(sight, box, unit(np.linalg.solve(whitener.T, sums) / noise.gains))
        found.gate = box.start, box.stop
        found.matched = Look.of_tone(
            found.vector, energy - cells.channels, float(floor), noise.gains
        )
        found.follow(sight, known)
        found.offset_hz = (at - cells.bins // 2 + 2 * float(turns[0])) * cells.bin_hz
        return found


def _noise_beside(sight: Sight, box: Box, whitener: Samples) -> Samples:
    """Return how far each whitened channel's noise has risen on a box's quieter side."""
    cells, noise, _ = sight
    sides = [(max(box.low - 6, 0), box.low), (box.high, min(box.high + 6, cells.bins))]
    rises = []
    for low, high in sides:
        if high - low > 1:
            patch = (cells.patch(Box(box.start, box.stop, low, high)) * noise.gains) @ whitener
            powers = (patch * patch.conj()).real.mean(axis=0) / noise.floor[low:high, None]
            chance = 1 + 2 / math.sqrt((box.stop - box.start) * (high - low) / CELLS_PER_SNAPSHOT)
            rise = powers.mean(axis=0)
            rises.append(np.where(rise > chance, rise, 1))
    return np.min(rises, axis=0)


def _look_at(sight: Sight, box: Box, known: Sequence[Transmission]) -> Look:
    cells, noise, _ = sight
    box = box._replace(low=max(box.low - 1, 0), high=min(box.high + 1, cells.bins))
    snapshots = cells.patch(box).reshape(-1, cells.channels)
    snapshots = snapshots[:: len(snapshots) // 4096 * 2 + 1].astype(np.complex128)
    others = [each.vector for each in known if any(map(box.meets, each.claims))]
    share = np.array([not others, bool(others)]) / CELLS_PER_SNAPSHOT
    sums = share[:, None, None] * (snapshots.T @ snapshots.conj())
    theirs = np.array(others, np.complex128).reshape(-1, cells.channels)
    floor = float(noise.floor[box.low : box.high].mean())
    return Look(sums, share * len(snapshots), theirs, floor, noise.gains)
