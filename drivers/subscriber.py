"""The `zmq` driver: blocks from any program with a PUB socket."""

import logging
import time
from collections.abc import Generator
from dataclasses import replace

from rtbf.stream.block import Block
from rtbf.stream.driver import Driver, SourceSettings, StreamInfo
from rtbf.stream.sockets import Endpoint, Subscription
from rtbf.stream.wire import IQ_TOPIC, MalformedMessage, decode_block

log = logging.getLogger(__name__)

_PATIENCE_S = 3.0
# ZeroMQ counts messages, not bytes. The runtime drains this socket into a queue bounded in bytes.
_QUEUE_MESSAGES = 16


class ZmqSettings(SourceSettings):
    """The `zmq` driver's keys."""

    endpoint: Endpoint


class ZmqDriver(Driver):
    """Subscribes to `iq` messages. One that makes no sense is counted and skipped."""

    Settings = ZmqSettings
    settings: ZmqSettings

    def describe(self) -> StreamInfo:
        return replace(super().describe(), name=self.settings.endpoint)

    def blocks(self) -> Generator[Block | None, None, None]:
        endpoint = self.settings.endpoint
        with Subscription(endpoint, [IQ_TOPIC], _QUEUE_MESSAGES) as subscription:
            heard_at: float | None = time.monotonic()
            while True:
                parts = subscription.receive(timeout_s=0.1)
                if parts is not None and parts[0] == IQ_TOPIC:
                    heard_at = time.monotonic()
                    yield self._decode(parts)
                    continue
                if heard_at is not None and time.monotonic() - heard_at > _PATIENCE_S:
                    log.warning("Waiting for samples from %s. Is its publisher running?", endpoint)
                    heard_at = None
                yield None

    def _decode(self, parts: list[memoryview]) -> Block | None:
        try:
            return decode_block(parts)
        except MalformedMessage as error:
            self.malformed += 1
            log.warning("Skipped a malformed message from %s: %s.", self.settings.endpoint, error)
            return None
