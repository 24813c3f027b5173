"""One reader's share of a stream, made and sent in a thread of its own."""

import logging
import threading
from collections import deque
from collections.abc import Iterable
from contextlib import closing

from rtbf.outputs.streams.feed import Feed
from rtbf.outputs.streams.outlets import Outlet
from rtbf.settings.streams import StreamSettings
from rtbf.stream.block import Block

log = logging.getLogger(__name__)

_MOST_BYTES = 64 << 20
_MOST_LATE_S = 4.0  # ample for a decoder to start, and no more than a listener would put up with
_AHEAD_S = 0.5  # how far a source that can wait runs ahead of the reader
_IDLE_S, _STALLED_S = 0.05, 0.7


class Pump:
    """`put` never waits. `settings` may be replaced, and `failure` is what ended it, if anything.

    Unless it is `lossless`, a reader that falls far behind skips to the present, since silence for
    what it missed would keep it behind for good. A file gets the silence.
    """

    def __init__(self, settings: StreamSettings, outlet: Outlet, lossless: bool) -> None:
        self.settings, self._outlet, self._lossless = settings, outlet, lossless
        self.dropped = 0
        self.failure: Exception | None = None
        self._feed: Feed | None = None
        self._waiting: deque[Block] = deque()
        self._bytes, self._seconds = 0, 0.0
        self._has_skipped = self._is_finishing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="stream", daemon=True)
        self._thread.start()

    def put(self, block: Block) -> None:
        """Queue a block of the beam."""
        has_reader = self._outlet.has_reader
        with self._changed:
            is_full = self._bytes > _MOST_BYTES or (has_reader and self._seconds > _MOST_LATE_S)
            if is_late := is_full and not self._lossless:
                self.dropped += len(self._waiting) if has_reader else 1
            if is_late and has_reader:
                self._waiting.clear()
                self._bytes, self._seconds, self._has_skipped = 0, 0.0, True
            if has_reader or not is_late:
                self._waiting.append(block)
                self._count(block, 1)
        if is_late:
            log.warning(
                "%s is not taking its samples in time, so it misses some.", self.settings.label
            )

    def catch_up(self, timeout_s: float) -> bool:
        """Wait until it can take more with no loss, if it must, and say whether it can."""
        with self._changed:
            return self._changed.wait_for(self._has_room, timeout_s)

    def finish(self) -> None:
        """Have it send what is waiting, and then close its outlet."""
        with self._changed:
            self._is_finishing = True
            self._changed.notify_all()

    def abandon(self) -> None:
        """Have it close its outlet at once."""
        self._outlet.is_abandoned = True
        self.finish()

    def join(self, has_ended: bool) -> None:
        """Wait for it. A reader that stalls is left, unless a lossless source `has_ended`."""
        moved = None
        is_patient = (self._lossless and has_ended) or not self._outlet.has_reader
        while self._thread.is_alive() and (is_patient or moved != (moved := self._outlet.moved)):
            self._thread.join(_STALLED_S)
        self.abandon()

    def _has_room(self) -> bool:
        is_full = self._seconds > _AHEAD_S or self._bytes > _MOST_BYTES
        return not (self._lossless and is_full) or self.failure is not None

    def _count(self, block: Block, sign: int) -> None:
        self._bytes += sign * block.samples.nbytes
        self._seconds += sign * block.snapshots / block.sample_rate_hz
        self._changed.notify_all()

    def _run(self) -> None:
        try:
            with closing(self._outlet):
                while self._waiting or not self._is_finishing:
                    self._take(self._next())
                if self._feed:
                    self._outlet.write(self._feed.flush(), self._feed.rate_hz)
        except Exception as error:
            with self._changed:
                self.failure = error
                self._changed.notify_all()

    def _next(self) -> Block | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_finishing, _IDLE_S)
            if not self._waiting:
                return None
            if self._has_skipped and self._feed:
                self._feed.skip()
            self._has_skipped = False
            self._count(self._waiting[0], -1)
            return self._waiting.popleft()

    def _take(self, block: Block | None) -> None:
        """Send a block. None means that there has been none for a moment."""
        if block:
            feed = self._feed_for(block.sample_rate_hz)
            self._send(feed, feed.push(block))

    def _feed_for(self, beam_rate_hz: float) -> Feed:
        """Return the feed of the present settings. Where they name no rate, the last one holds."""
        old, settings = self._feed, self.settings
        if old and old.settings is settings:
            return old
        if old:
            self._send(old, [old.flush()])
        self._feed = Feed(settings, old.rate_hz if old else beam_rate_hz)
        return self._feed

    def _send(self, feed: Feed, pieces: Iterable[bytes]) -> None:
        for piece in pieces:
            self._outlet.write(piece, feed.rate_hz)
