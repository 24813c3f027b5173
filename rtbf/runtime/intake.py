"""Fitting a driver's blocks to the pipeline: its channels, its tuning, and one sample count."""

import logging
from dataclasses import replace

from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.plan.pipeline import Plan, channel_mismatch
from rtbf.stream.block import Block

log = logging.getLogger(__name__)

# So many odd blocks in a row are no accident: the source is wrong, or has started again.
_PERSISTENCE = 4


class Intake:
    """Passes on blocks whose `sample` counts the whole run and never goes back.

    A live source that starts again is carried on from where it stopped, with a `gap` flag.
    The run starts at its first block, and ends `duration_s` of signal later.
    """

    def __init__(self, plan: Plan, duration_s: float | None = None) -> None:
        self._plan = plan
        self._source = plan.driver.settings
        self._left_s = duration_s
        self._last: Block | None = None
        self._offset = 0
        self._strays = 0
        self._stray_end = -1
        self._warned: set[str] = set()
        self.skipped = 0
        self.lost_samples = 0
        self.finished = False

    def admit(self, block: Block) -> Block | None:
        """Return the block as the engine should see it, or None if it is to be skipped."""
        self.finished = block.end
        if not self._has_our_channels(block):
            return None
        block = self._with_our_settings(block)
        placed = self._placed(block)
        if placed is None:
            return None
        placed = self._within_duration(placed)
        if self._last:
            self.lost_samples += placed.sample - self.next_sample
        self._last = placed
        return placed

    @property
    def next_sample(self) -> int:
        """The index that follows the latest block."""
        return self._last.sample + self._last.snapshots if self._last else 0

    def run_sample(self, sample: int) -> int:
        """Return the run's index for one in the driver's present stream."""
        return sample + self._offset

    def _has_our_channels(self, block: Block) -> bool:
        plan = self._plan
        mismatch = channel_mismatch(plan.settings, self._source, block.channels, plan.stream.name)
        if mismatch is None:
            return True
        self.skipped += 1
        never_fitted = self._last is None and (block.end or self.skipped >= _PERSISTENCE)
        if never_fitted or not plan.driver.live:
            raise InputError(f"{plan.file.origin}: {mismatch}")
        log.warning("Skipped a block: %s", mismatch.replace("\n", " "))
        return False

    def _with_our_settings(self, block: Block) -> Block:
        source = self._source
        if source.select:
            block = replace(block, samples=block.samples.take(source.select, axis=1))
        if source.bits and source.bits != block.bits:
            block = replace(block, bits=source.bits)
        if self._plan.driver.tunes:
            return block
        # As for a radio, `center_hz` names the wanted signal, and the LO stands beside it.
        for key, offset_hz in (("sample_rate_hz", 0.0), ("center_hz", block.lo_offset_hz)):
            ours, theirs = getattr(source, key), getattr(block, key) - offset_hz
            if ours is None or ours in (theirs, getattr(block, key)):
                continue
            block = replace(block, **{key: ours + offset_hz})
            if key not in self._warned:
                self._warned.add(key)
                name = block.stream if self._plan.names_captures else self._plan.stream.name
                log.warning(
                    "Using %s = %s, although %s says %s.",
                    *(key, format_hertz(ours), name, format_hertz(theirs)),
                )
        return block

    def _placed(self, block: Block) -> Block | None:
        last = self._last
        if last is None:
            return block
        expected = self.next_sample
        went_back = block.stream == last.stream and block.sample + self._offset < expected
        if went_back and not self._keeps_going_from_there(block):
            return None
        self._strays = 0
        live = self._plan.driver.live
        # A supervised driver counts on through its restarts, and so has measured the gap itself.
        counted_on = live and "gap" in block.flags and block.sample + self._offset >= expected
        if (went_back or block.stream != last.stream) and not counted_on:
            self._offset = expected - block.sample
            if live:
                self._offset += _snapshots_between(last, block)
                block = replace(block, flags=tuple(dict.fromkeys((*block.flags, "gap"))))
        return replace(block, sample=block.sample + self._offset) if self._offset else block

    def _keeps_going_from_there(self, block: Block) -> bool:
        self._strays = self._strays + 1 if block.sample == self._stray_end else 1
        self._stray_end = block.sample + block.snapshots
        if self._strays >= _PERSISTENCE:
            return True
        if block.snapshots:
            self.skipped += 1
            log.warning("Skipped a block whose sample index, %d, goes back.", block.sample)
        return False

    def _within_duration(self, block: Block) -> Block:
        if self._left_s is None:
            return block
        start = block.sample if self._last is None else self.next_sample
        stop = start + max(round(self._left_s * block.sample_rate_hz), 1)
        self._left_s -= (block.sample + block.snapshots - start) / block.sample_rate_hz
        if block.sample + block.snapshots < stop:
            return block
        self.finished = True
        kept = max(stop - block.sample, 0)
        return replace(block, samples=block.samples[:kept], sample=min(block.sample, stop))


def _snapshots_between(last: Block, first: Block) -> int:
    """Return how many snapshots passed between two streams, as far as their clocks tell."""
    if last.utc_ns is None or first.utc_ns is None:
        return 0
    passed = round((first.utc_ns - last.utc_ns) * 1e-9 * last.sample_rate_hz) - last.snapshots
    return min(max(passed, 0), 2**48)
