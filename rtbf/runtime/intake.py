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
# A live block that claims this much more time than has passed waits for the next to bear it out.
_SUSPECT_S = 0.25
# Even then, a count that runs this far ahead of the host's clock has been set, and is no loss.
_WILD_S = 10.0


class Intake:
    """Passes on blocks whose `sample` counts the whole run and never goes back.

    A live source that starts again is carried on from where it stopped, with a `gap` flag. One
    block with a wild count or rate is skipped, and moves no clock. The run starts at its first
    block, and ends `duration_s` of signal later. `problem` says why blocks are being skipped.
    """

    def __init__(self, plan: Plan, duration_s: float | None = None) -> None:
        self._plan = plan
        self._source, self._live = plan.driver.settings, plan.driver.live
        self._left_s = duration_s
        self._last: Block | None = None
        self._offset = 0
        self._held: list[Block] = []  # in doubt, until later ones show whether they were strays
        self._came_s = self._passed_s = 0.0  # the last block's arrival, and the time since then
        self._behind_s = 0.0  # how far the signal has fallen behind the host's clock
        self._warned: set[str] = set()
        self.skipped = 0
        self.lost_samples = 0
        self.finished = False
        self.problem: str | None = None

    def admit(self, block: Block, came_s: float = 0.0) -> list[Block]:
        """Return the blocks that the engine should now see: most often, this one.

        `came_s` is when it left the driver, on the monotonic clock.
        """
        self.finished, admitted = False, []
        self._passed_s = came_s - self._came_s if self._last else 0.0
        if self._has_our_channels(block):
            for each in self._believed(self._with_our_settings(block)):
                if not self.finished:
                    admitted.append(self._taken(each))
                    self._came_s, self._passed_s = came_s, 0.0
        self.finished |= block.end
        return admitted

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
        self.problem = mismatch and mismatch.replace("\n", " ")
        if mismatch is None:
            return True
        self.skipped += 1
        never_fitted = self._last is None and (block.end or self.skipped >= _PERSISTENCE)
        if never_fitted or not plan.driver.live:
            raise InputError(f"{plan.file.origin}: {mismatch}")
        log.warning("Skipped a block: %s", self.problem)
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

    def _believed(self, block: Block) -> list[Block]:
        """Hold a doubtful block, and release or skip those that were held."""
        last, held = self._last, self._held
        if last is None:
            return [block]
        slower_s = _length_s(block) - block.snapshots / last.sample_rate_hz
        if self._live and slower_s > self._passed_s + _WILD_S:
            rate = format_hertz(block.sample_rate_hz, "S/s")
            self.problem = f"The source's rate of {rate} cannot be true. Check its headers."
            self._skip([block], self.problem)
            return []
        if held:
            before, went_back = held[-1], self._jump(held[0]) < 0
            step = block.sample - before.sample - before.snapshots
            if went_back and step == 0 and block.stream == before.stream and self._jump(block) < 0:
                held.append(block)
                if len(held) < _PERSISTENCE:
                    return []
                self._held = []
                return held
            self._held = []
            is_returning = block.sample_rate_hz == last.sample_rate_hz != before.sample_rate_hz
            is_borne_out = block.stream != before.stream or (step >= 0 and not is_returning)
            if is_borne_out and not went_back:
                return [before, block]
            self._skip(held, "Its sample index or its rate does not follow from the others'.")
        if block.stream != last.stream or not self._is_doubtful(block, last):
            return [block]
        if block.end and self._jump(block) >= 0:
            return [block]
        self._held = [block]
        return []

    def _jump(self, block: Block) -> int:
        return block.sample + self._offset - self.next_sample

    def _is_doubtful(self, block: Block, last: Block) -> bool:
        jump = self._jump(block)
        if jump < 0 or not self._live:
            return jump < 0
        claimed_s = (jump - block.snapshots) / last.sample_rate_hz + _length_s(block)
        return claimed_s > self._passed_s + _SUSPECT_S

    def _skip(self, blocks: list[Block], why: str) -> None:
        for block in blocks:
            self.skipped += bool(block.snapshots)
            log.warning("Skipped the block at sample %d. %s", block.sample, why)

    def _taken(self, block: Block) -> Block:
        last = self._last
        placed = self._within_duration(self._placed(block, last) if last else block)
        if last:
            lost = placed.sample - self.next_sample
            self.lost_samples += lost
            signal_s = lost / last.sample_rate_hz + _length_s(placed)
            self._behind_s = max(self._behind_s + self._passed_s - signal_s, 0.0)
        self._last = placed
        return placed

    def _placed(self, block: Block, last: Block) -> Block:
        jump, is_new = self._jump(block), block.stream != last.stream
        if jump or is_new:
            most = (self._behind_s + self._passed_s + _WILD_S) * last.sample_rate_hz
            by_clock = _snapshots_between(last, block)
            is_true = not self._live or jump <= most or abs(jump - by_clock) < most
            # A supervised driver counts on through its restarts, and has measured the gap itself.
            counts_on = not is_new or (self._live and "gap" in block.flags)
            if not (jump >= 0 and is_true and counts_on):
                self._offset -= jump
                if self._live:
                    self._offset += by_clock if by_clock <= most else 0
                    block = replace(block, flags=tuple(dict.fromkeys((*block.flags, "gap"))))
        return replace(block, sample=block.sample + self._offset) if self._offset else block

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


def _length_s(block: Block) -> float:
    return block.snapshots / block.sample_rate_hz


def _snapshots_between(last: Block, first: Block) -> int:
    """Return how many snapshots passed between two streams, as far as their clocks tell."""
    if last.utc_ns is None or first.utc_ns is None:
        return 0
    passed = round((first.utc_ns - last.utc_ns) * 1e-9 * last.sample_rate_hz) - last.snapshots
    return min(max(passed, 0), 2**48)
