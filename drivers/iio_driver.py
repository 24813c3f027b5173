"""Streaming from an IIO radio: blocks, losses, and changes between blocks."""

import logging
import math
import time
from abc import abstractmethod
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any

from rtbf.array.settings import Antennas
from rtbf.config.units import format_hertz
from rtbf.errors import InputError, RunError
from rtbf.ndarrays import Samples
from rtbf.sources.driver import Abilities, Driver
from rtbf.sources.sample_clock import SampleClock
from rtbf.stream.block import Block

from .iio_access import library_versions, load, talking
from .iio_buffer import Receiver
from .iio_radio import Radio, RadioSettings

log = logging.getLogger(__name__)

_USUAL_BLOCK_S = 0.02
_USUAL_BLOCK_BYTES = 4 << 20
_LONGEST_BLOCK_S = 0.5  # so that a stall can be told from a wait
_LARGEST_BLOCK_BYTES = 16 << 20  # what the kernel's DMA buffers allow by default
# After a retune the synthesiser and the DC and quadrature corrections need time to settle.
_SETTLING_BLOCKS = 4
WATCH_S = 0.5
_LIVE_KEYS = (
    "center_hz",
    "lo_offset_hz",
    "sample_rate_hz",
    "bandwidth_hz",
    "gain_db",
    "block_samples",
)


class Session:
    """One connection to a radio, from its first tuning to its last block.

    The radio's queue hides where a loss or a change falls among the samples. So after either, the
    queue is thrown away and sampling starts afresh, which puts the gap at a known place.
    """

    def __init__(self, radio: Radio, settings: RadioSettings, needed: int) -> None:
        self.radio, self._uri = radio, radio.uri
        with talking(settings.uri, "set up"):
            self._receiver = Receiver(self._uri, radio.context, radio.device)
            channels = self._receiver.channels
            if channels < needed:
                raise InputError(
                    f"The pipeline needs {needed} receivers, but the radio at {self._uri} has "
                    f"{channels} enabled. {radio.more_channels}"
                )
            self.tuning = radio.tune(settings, channels)
        self._snapshots = _block_snapshots(settings, self.tuning.sample_rate_hz, channels)
        self._clock = SampleClock(self.tuning.sample_rate_hz, self._queue_s)
        self._flags = {"new_phase"} if radio.several_chips else set()
        self._lo_offset_hz = settings.lo_offset_hz
        self._unchecked = 0  # snapshots since the overflow flag was read
        self._failure: RunError | None = None
        self._warned = False
        self._watch_due_s = time.monotonic() + WATCH_S

    @property
    def _queue_s(self) -> float:
        return self._receiver.buffers * self._snapshots / self.tuning.sample_rate_hz

    def restart(self, dropped: int = 0, settling_blocks: int = 0) -> int:
        """Sample afresh, and return the next block's index. `dropped` were read but not sent."""
        self._receiver.open(self._snapshots)
        for _ in range(settling_blocks):
            dropped += len(self._receiver.read())
        self._clock.resume(self.tuning.sample_rate_hz, self._queue_s, dropped)
        self._unchecked = 0
        return self._clock.sample

    def read(self) -> Block:
        """Wait for the next block."""
        if self._failure:
            raise self._failure
        samples, expected = self._receiver.read(), self._clock.sample
        if self._overflowed(samples):
            self.restart(dropped=len(samples))
            samples = self._receiver.read()
        sample, utc_ns = self._clock.place(len(samples))
        self._watch_tuning()
        if sample > expected:
            self._flags.add("gap")
            self._warn_of_loss()
        flags, self._flags = tuple(sorted(self._flags)), set()
        rate_hz, center_hz, gain_db = self.tuning
        return Block(
            *(samples, sample, rate_hz, center_hz, self._receiver.bits, utc_ns, flags),
            gain_db=gain_db,
            lo_offset_hz=self._lo_offset_hz,
        )

    def change(self, old: RadioSettings, new: RadioSettings) -> int:
        """Move to `new`, or back to `old` if the radio refuses it."""
        radio, channels = self.radio, self._receiver.channels
        before = radio.writes, self._snapshots
        new.gains_db(channels)
        _block_snapshots(new, new.sample_rate_hz or self.tuning.sample_rate_hz, channels)
        with self.altering(old.uri):
            try:
                tuning = radio.tune(new, channels)
                self._snapshots = _block_snapshots(new, tuning.sample_rate_hz, channels)
            except InputError:
                self.tuning = radio.tune(old, channels)
                self._carry_on(*before)
                raise
            if radio.writes != before[0]:
                self._flags.add("retuned")
            self.tuning, self._lo_offset_hz = tuning, new.lo_offset_hz
            return self._carry_on(*before)

    @contextmanager
    def altering(self, uri: str) -> Iterator[None]:
        """Talk to the radio between blocks. A failure leaves it half set, so it ends the stream."""
        try:
            with talking(uri, "change"):
                yield
        except RunError as error:
            self._failure = RunError(str(error))
            raise

    def close(self) -> None:
        """Release the buffer. The context goes with the session."""
        self._receiver.close()

    def _carry_on(self, writes: int, snapshots: int) -> int:
        if self.radio.writes == writes:
            return self._clock.sample if self._snapshots == snapshots else self.restart()
        if self.radio.several_chips:
            self._flags.add("new_phase")
        return self.restart(settling_blocks=_SETTLING_BLOCKS)

    def _overflowed(self, samples: Samples) -> bool:
        # Asking costs two round trips. Twice in a queue's length still catches every overflow
        # before the block that follows it. Long blocks ask twice as often as that.
        self._unchecked += len(samples)
        often_s = min(max(_USUAL_BLOCK_S, self._queue_s / 4), self._queue_s / 2)
        if self._unchecked < round(often_s * self.tuning.sample_rate_hz):
            return False
        self._unchecked = 0
        return self._receiver.overflowed()

    def _watch_tuning(self) -> None:
        """iiod lets any number of programs share a radio, and tells none of the others' changes."""
        if time.monotonic() < self._watch_due_s:
            return
        self._watch_due_s = time.monotonic() + WATCH_S
        with talking(self._uri, "read"):
            is_ours = self.radio.is_as_tuned()
        if not is_ours:
            raise RunError(
                f"Another program has changed the tuning or gain of the radio at {self._uri}. "
                "Stop that program."
            )

    def _warn_of_loss(self) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "The radio at %s is losing samples at %s. Lower sample_rate_hz, "
                "raise block_samples, or stop any other program that reads it.",
                *(self._uri, format_hertz(self.tuning.sample_rate_hz, "S/s")),
            )


class IioDriver(Driver):
    """A radio behind pyadi-iio. A subclass says how to connect to it."""

    tunes = True
    supervised = True
    settings: RadioSettings

    def __init__(self, settings: RadioSettings, antennas: Antennas) -> None:
        super().__init__(settings, antennas)
        self._session: Session | None = None

    @property
    def abilities(self) -> Abilities:
        """Settling is the blocks that are thrown away: the synthesiser takes only 52 µs."""
        settings, stream = self.settings, self.describe()
        block_s = _USUAL_BLOCK_S
        if rate_hz := stream.sample_rate_hz:
            block_s = (settings.block_samples or _usual_snapshots(rate_hz, self._needed)) / rate_hz
        return Abilities(live_keys=_LIVE_KEYS, settle_s=_SETTLING_BLOCKS * block_s)

    @property
    def _needed(self) -> int:
        return max(self.settings.select or [self.antennas.channels - 1]) + 1

    @abstractmethod
    def _connect(self) -> Radio:
        """Reach the radio."""

    def _finished(self, block: Block) -> Block:
        """Return a block as it is to be sent."""
        return block

    @classmethod
    def libraries(cls) -> list[str]:
        """Name libiio and its bindings."""
        return library_versions()

    def blocks(self) -> Generator[Block | None, None, None]:
        """Connect, tune, and yield blocks until the radio fails."""
        load("adi")
        yield None  # each step of the start may take seconds
        with talking(self.settings.uri, "reach"):
            radio = self._connect()
        yield None
        self._session = session = Session(radio, self.settings, self._needed)
        try:
            session.restart()
            while True:
                yield self._finished(session.read())
        finally:
            self._session = None
            session.close()

    def change(self, settings: Any) -> int:
        """Retune between two blocks. No sample from before the change is sent after it."""
        self.foresee(settings)
        sample = self._session.change(self.settings, settings) if self._session else 0
        self.settings = settings
        return sample


def _usual_snapshots(rate_hz: float, channels: int) -> int:
    usual = 1 << max(math.ceil(math.log2(_USUAL_BLOCK_S * rate_hz)), 8)
    return min(usual, _USUAL_BLOCK_BYTES // (4 * channels))


def _block_snapshots(settings: RadioSettings, rate_hz: float, channels: int) -> int:
    if settings.block_samples is None:
        return _usual_snapshots(rate_hz, channels)
    most = min(int(_LONGEST_BLOCK_S * rate_hz), _LARGEST_BLOCK_BYTES // (4 * channels))
    if settings.block_samples > most:
        raise InputError(
            f"[source] block_samples = {settings.block_samples} is over {_LONGEST_BLOCK_S} s or "
            f"{_LARGEST_BLOCK_BYTES >> 20} MiB. Use at most {most}."
        )
    return settings.block_samples
