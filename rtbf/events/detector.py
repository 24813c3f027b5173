"""From unbroken samples to the transmissions in them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtbf.events import thresholds as limit
from rtbf.events.cells import STEP, TILE, UNSETTLED, Box, Cells
from rtbf.events.clips import Clip
from rtbf.events.dc import follow_dc
from rtbf.events.looks import Look, complement, unit
from rtbf.events.maps import best_gate
from rtbf.events.noise import FEWEST_ROWS, Noise
from rtbf.events.search import Search
from rtbf.events.transmission import Sight, Transmission
from rtbf.ndarrays import FloatArray, Samples

_LOOK_S = 0.25
_UNSEARCHED = STEP // 4  # the newest rows, which await what follows
_MOST_CLIP_SAMPLES = 1 << 24  # held at once, over all transmissions
_WINDOW_WIDTH_BINS = 2.9  # that which a pure tone appears to have


@dataclass(frozen=True)
class Ending:
    """What is known of a transmission once it is over.

    It is `cut` if it was on at the first sample or the last. `density` is its mean power on one
    channel, over its bandwidth, in the units of a look's noise.
    """

    density: float
    cut: bool
    clip: tuple[Clip, Samples] | None


@dataclass(frozen=True)
class Heard:
    """A look at the transmission `key`, which has been on from `start_s` until `until_s`.

    One comes about four times a second, and the last has an `ending`. Times count from the first
    sample. The last may have no `look`.
    """

    key: object
    start_s: float
    since_s: float
    until_s: float
    offset_hz: float
    bandwidth_hz: float
    look: Look | None
    ending: Ending | None


class Detector:
    """Gives the same answers however its samples are split.

    With `remove_dc`, what stays at exactly 0 Hz is no transmission. Nor is what is
    strongest outside `width_hz`. `clips` says whether to make them, and may change at any time.
    `on_air` has the key, the offset in hertz and the latest time of each that has not ended.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        channels: int,
        remove_dc: bool = True,
        width_hz: float | None = None,
    ) -> None:
        self.clips, self._remove_dc = False, remove_dc
        self._cells, self._noise = Cells(sample_rate_hz, channels), Noise(channels)
        cells = self._cells
        self._is_outside = (
            abs(np.arange(cells.bins) - cells.bins // 2) * cells.bin_hz > (width_hz or math.inf) / 2
        )
        self._search = Search(cells, self._is_outside)
        self._known: list[Transmission] = []
        self._stepped = 0
        self.on_air: list[tuple[object, float, float]] = []

    @staticmethod
    def warm_up() -> None:
        """Compile all that `push` needs."""
        random = np.random.default_rng(0)
        samples = random.normal(0, 100, (4096, 3, 2))
        samples[1000:2000] += random.normal(0, 1000, (1000, 1, 2))
        samples[3000:3400] += 50
        for given in (samples.astype(np.int16), samples.astype(np.float32).view("c8")[..., 0]):
            list(Detector(8e3, 3, remove_dc=False).push(given))
        best_gate(np.zeros((1, 8, 2), np.complex64), 8)

    @property
    def room(self) -> int:
        """How many more snapshots it takes before it next has something to say."""
        return self._cells.room()

    @property
    def searched_s(self) -> float:
        """How far it has searched."""
        return self._stepped * self._cells.row_s

    @property
    def memory_s(self) -> float:
        """No look starts longer ago than this."""
        return _LOOK_S + limit.HANG_S[1] + 4 * STEP * self._cells.row_s

    def push(self, samples: Samples) -> Iterator[Heard]:
        """Take contiguous int16 (snapshots, channels, 2) or complex64 (snapshots, channels)."""
        cells = self._cells
        while len(samples):
            room = cells.room()
            cells.push(samples[:room])
            samples = samples[room:]
            if cells.rows == self._stepped + STEP:
                yield from self._step(is_last=False)

    def flush(self) -> Iterator[Heard]:
        """End all that is on the air. No more samples may follow."""
        if self._cells.rows >= FEWEST_ROWS:
            yield from self._step(is_last=True)

    def _step(self, is_last: bool) -> Iterator[Heard]:
        cells, search, since = self._cells, self._search, self._stepped
        self._stepped = cells.rows
        if cells.rows - since >= FEWEST_ROWS:
            self._noise.measure(cells, since)
        sight = Sight(cells, self._noise, max(since - STEP, 0))
        search.scan(sight, since)
        for each in self._known:
            if each.is_over:  # or each would hold on to all that went before it
                each.others = []
        self._known = known = [
            each for each in self._known if not each.is_over or each.box.stop + STEP > sight.first
        ]
        self._follow_all(sight, since)
        search.explain_all(sight, known)
        for _ in range(limit.MOST_SEEDS):
            if len(known) >= limit.MOST_TRANSMISSIONS:
                break
            found = search.next(sight, cells.rows - (0 if is_last else _UNSEARCHED), known)
            if found is None:
                break
            self._admit(sight, found)
        if self._remove_dc:
            follow_dc(sight, min(since, cells.rows - FEWEST_ROWS), known)
        horizon = cells.rows - (0 if is_last else UNSETTLED)
        for each in sorted((each for each in known if not each.is_over), key=lambda it: it.peak):
            if heard := self._settle(sight, each, horizon, is_last):
                yield heard
        self.on_air = [
            (each, (each.center - cells.bins // 2) * cells.bin_hz, each.box.stop * cells.row_s)
            for each in known
            if not (each.is_over or each.is_ghost)
        ]

    def _follow_all(self, sight: Sight, since: int) -> None:
        """Each is first taken to be still on. Where one is not, its neighbours go again."""
        known, rows = self._known, self._cells.rows
        live = [each for each in known if not each.is_over]
        for each in live:
            if each.box.stop + each.hang >= since:
                each.claims = [each.claims[0]._replace(stop=rows)]
        for each in live:
            each.follow(sight, known)
        for each in live:
            if any(other in live and other.box.stop < rows - TILE for other in each.others):
                each.follow(sight, known)
        for each in live:
            self._merge(sight, each)

    def _admit(self, sight: Sight, found: Transmission) -> None:
        """Add a transmission, and look again at those that had taken its cells for theirs."""
        known, claims = self._known, list(found.claims)
        known.append(found)
        found = self._merge(sight, found)
        met = [
            each
            for each in known
            if each is not found and not each.is_over and each.claims[0].meets(found.claims[0])
        ]
        for each in met:
            if found.is_new and not each.is_ghost and _is_echo(sight, found, each):
                found.is_ghost, each.echo = True, found.vector
        for each in [*met, found] if met else ():
            claims += each.claims
            each.follow(sight, known)
        claims += [claim for each in (*met, found) for claim in each.claims]
        self._search.explain(sight, list(dict.fromkeys(claims)), known)

    def _merge(self, sight: Sight, part: Transmission) -> Transmission:
        """Join a transmission to an older one if the two are one. Return whichever remains."""
        known = self._known
        for older in known[: known.index(part)]:
            if not older.is_over and self._are_one(older, part):
                known.remove(part)
                older.take_in(part)
                older.follow(sight, known)
                return older
        return part

    def _are_one(self, older: Transmission, newer: Transmission) -> bool:
        a, b = older.box, newer.box
        gap, shift = max(a.start, b.start) - min(a.stop, b.stop), _bins_between(older, newer)
        length = max(a.stop, b.stop) - min(a.start, b.start)
        if gap > max(older.hang, limit.HANG_SHARE * length * 0.8):
            return False
        if shift * self._cells.bin_hz > limit.WIDEST_SHIFT_HZ or not _is_one_place(older, newer):
            return False
        ratio, shorter = (
            max(newer.peak, 1e-30) / max(older.peak, 1e-30),
            min(a.stop - a.start, b.stop - b.start),
        )
        if shorter * self._cells.row_s < limit.SWEEP_S and shift <= min(
            a.high - a.low, b.high - b.low
        ):
            is_newer_short = b.stop - b.start == shorter
            if (ratio if is_newer_short else 1 / ratio) > 0.3:
                return True
        is_faded = max(abs(a.low - b.low), abs(a.high - b.high)) <= 1 + (a.high - a.low) // 8
        if not (
            is_faded or limit.OFF_SHARE * older.power < newer.power < older.power / limit.OFF_SHARE
        ):
            return False
        wider, narrower = sorted((older, newer), key=lambda each: each.box.low - each.box.high)
        at = round(narrower.center)
        is_within = wider.box.low <= at < wider.box.high
        if is_within and wider.levels[at] > limit.OFF_SHARE * wider.peak:
            return True
        if -gap < max(6, shorter / 2):
            return False
        reach = max(limit.SPLATTER_HZ / self._cells.bin_hz, (wider.box.high - wider.box.low) / 2)
        return _keyed_together(older, newer) or abs(older.center - newer.center) < reach

    def _settle(
        self, sight: Sight, each: Transmission, horizon: int, is_last: bool
    ) -> Heard | None:
        cells = self._cells
        each.settle(sight, horizon)
        if each.is_new:
            return None
        start, stop, low, high = each.box
        each.is_over |= is_last or horizon > stop + each.hang
        if self.clips:
            each.clip = each.clip or (Clip(cells, each.box) if start >= sight.first else None)
        if each.clip and not each.is_over:
            held = sum(other.clip.size for other in self._known if other.clip)
            each.clip.extend(horizon, each.weights(sight), held < _MOST_CLIP_SAMPLES)
        since, until = each.look_start, min(stop, horizon)
        if not each.is_over and (until - since) * cells.row_s < _LOOK_S:
            return None
        look, each.look, each.look_start = each.look, None, until
        if look and each.gate == (start, stop) and not look.is_shared:
            look = each.matched
        is_ghost = each.is_ghost or (since == start and self._is_part_of_another(each))
        if is_ghost or (since == start and self._is_outside[each.levels[low:high].argmax() + low]):
            each.box, each.clip = each.box._replace(start=min(until, stop - 1)), None
            return None
        energy = each.spectrum[low:high] @ (1 / self._noise.floor[low:high])
        if since == start and (look is None or energy < limit.LEAST_ENERGY):
            return None
        center, width = _center_and_width(each.spectrum, low, high)
        offset_hz = (center - cells.bins // 2) * cells.bin_hz
        ending = None
        if each.is_over:
            if each.offset_hz is not None and (stop - start) < STEP:
                offset_hz, width = each.offset_hz, 1.0
            clip = (each.clip, each.clip.finish(stop, each.weights(sight))) if each.clip else None
            each.clip = None
            is_cut = start <= 3 or (is_last and stop + 4 >= cells.rows)
            mean_power = float(each.spectrum.sum()) / (stop - start) / width / cells.channels
            ending = Ending(mean_power, is_cut, clip)
        times_s = ((row + 0.5) * cells.row_s for row in (start, since, until))
        return Heard(each, *times_s, offset_hz, width * cells.bin_hz, look, ending)  # type: ignore[call-arg, arg-type]

    def _is_part_of_another(self, weak: Transmission) -> bool:
        """Whether it is a stronger one's splatter, mirror image or echo."""
        cells, box = self._cells, weak.box
        for strong in self._known:
            start, stop, low, high = strong.box
            slack = 4 + (box.stop - box.start) // 4
            is_within = start <= box.start + slack and stop >= box.stop - slack
            if is_within and strong.echo is not None and weak.echo is None:
                paths = unit(np.array([strong.vector, strong.echo]))
                rest = np.linalg.norm(weak.vector @ complement(paths).conj()) ** 2
                if rest < limit.OVERLAPPED and _bins_between(weak, strong) <= high - low:
                    strong.spectrum += weak.spectrum
                    return True
            if strong.peak <= weak.peak or not is_within:
                continue
            share, shift = weak.peak / strong.peak, _bins_between(weak, strong)
            shift = min(shift, cells.bins - max(high, box.high) + min(low, box.low))
            is_keyed = _keyed_together(weak, strong) and (
                weak.power < limit.OFF_SHARE * strong.power or shift <= 2
            )
            is_near = shift <= max(high - low, limit.SPLATTER_HZ / cells.bin_hz)
            is_click = box.stop - box.start <= 8
            reach = min(6 * weak.error + 30 * strong.error, 0.6) + limit.IMPURITY * (
                5 if is_click else 1
            )
            if weak.apart(strong) < reach and (
                is_click or is_keyed or shift < 0 or (is_near and share < limit.SPLATTER_SHARE)
            ):
                return True
            is_mirrored = cells.bins - high < box.high and box.low <= cells.bins - low + 1
            if is_mirrored and share < limit.IMAGE_SHARE and _keyed_together(weak, strong, True):
                return True
            if -2 <= shift <= 0 and is_keyed and abs(stop - box.stop) <= slack:
                strong.spectrum += weak.spectrum
                return True
        return False


def _is_echo(sight: Sight, new: Transmission, old: Transmission) -> bool:
    """A late echo gives a wide signal a response that differs from bin to bin."""
    a, b = new.box, old.box
    box = Box(
        max(a.start, b.start, sight.first),
        min(a.stop, b.stop),
        max(a.low, b.low),
        min(a.high, b.high),
    )
    if box.stop - box.start < 2 * TILE or box.high - box.low < 3 or new.apart(old) < limit.IMPURITY:
        return False
    patch = sight.cells.patch(box)[:, :: (box.high - box.low) // 32 + 1]
    parted = patch @ np.linalg.pinv(np.array([new.vector, old.vector]))
    cross = abs((parted[..., 0] * parted[..., 1].conj()).sum(axis=0)) ** 2
    coherence = cross / ((abs(parted) ** 2).sum(axis=0).prod(axis=1) + 1e-300)
    return bool(np.median(coherence) > limit.ECHO_COHERENCE) and b.high - b.low > 2 * TILE


def _bins_between(first: Transmission, second: Transmission) -> int:
    """It is negative where they overlap."""
    return max(first.box.low, second.box.low) - min(first.box.high, second.box.high)


def _keyed_together(first: Transmission, second: Transmission, or_cut: bool = False) -> bool:
    starts = [each.box.start if each.is_new else each.keyed for each in (first, second)]
    return abs(starts[0] - starts[1]) <= 8 and (or_cut or starts[0] > 3)


def _is_one_place(first: Transmission, second: Transmission) -> bool:
    return first.apart(second) < limit.SAME_PLACE + min(6 * (first.error + second.error), 0.6)


def _center_and_width(spectrum: FloatArray, low: int, high: int) -> tuple[float, float]:
    """Return the mean bin, and the width in bins that holds 99% of the power."""
    powers = np.maximum(spectrum, 0)
    running = np.cumsum(powers)
    if not running[-1] > 0:
        return (low + high - 1) / 2, high - low
    bins = np.arange(len(powers))
    first, last = np.interp(running[-1] * np.array([0.005, 0.995]), running, bins)
    width = math.sqrt(max((last - first) ** 2 - _WINDOW_WIDTH_BINS**2, 1))
    return float(powers @ bins / running[-1]), width
