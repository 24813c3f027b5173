"""The `zmq` driver: blocks from any program with a PUB socket."""

import logging
import time
from collections.abc import Generator
from dataclasses import replace
from typing import Self

from pydantic import model_validator

from rtbf.config.tables import RelativePath
from rtbf.sources.driver import Driver, SourceSettings, StreamInfo
from rtbf.stream.block import Block
from rtbf.stream.keys import Keys, read_keys
from rtbf.stream.sockets import Endpoint, Subscription
from rtbf.stream.wire import IQ_TOPIC, MalformedMessage, decode_block, decode_map

log = logging.getLogger(__name__)

_PATIENCE_S = 3.0
# ZeroMQ counts messages, not bytes. The runtime drains this socket into a queue bounded in bytes.
_QUEUE_MESSAGES = 16


class ZmqSettings(SourceSettings):
    """The `zmq` driver's keys."""

    endpoint: Endpoint
    secret_key: RelativePath | None = None
    server_key: RelativePath | None = None

    @model_validator(mode="after")
    def _has_readable_keys(self) -> Self:
        self.read_keys()
        return self

    def read_keys(self) -> Keys | None:
        """Return our key and the publisher's, if there are any."""
        return read_keys(self.secret_key, [self.server_key], ("secret_key", "server_key"))


class ZmqDriver(Driver):
    """Subscribes to `iq` messages. One that makes no sense is counted and skipped."""

    Settings = ZmqSettings
    settings: ZmqSettings
    _stream: str | None = None
    checks_blocks = True
    _publisher_waits = False

    @property
    def can_wait(self) -> bool:
        return self._publisher_waits

    def describe(self) -> StreamInfo:
        return replace(super().describe(), name=self.settings.endpoint)

    def blocks(self) -> Generator[Block | None, None, None]:
        endpoint, keys = self.settings.endpoint, self.settings.read_keys()
        with Subscription(endpoint, [IQ_TOPIC], _QUEUE_MESSAGES, keys=keys) as subscription:
            heard_at = time.monotonic()
            while True:
                parts = subscription.receive(timeout_s=0.1)
                if parts is not None and parts[0] == IQ_TOPIC:
                    self.problem = None
                    yield self._decode(parts)
                    heard_at = time.monotonic()
                    continue
                self.problem = subscription.problem or self.problem
                if self.problem is None and time.monotonic() - heard_at > _PATIENCE_S:
                    self.problem = f"Waiting for samples from {endpoint}. Is its publisher running?"
                    log.warning("%s", self.problem)
                yield None

    def _decode(self, parts: list[memoryview]) -> Block | None:
        try:
            block = decode_block(parts)
        except MalformedMessage as error:
            self.malformed += 1
            log.warning("Skipped a malformed message from %s: %s.", self.settings.endpoint, error)
            return None
        if block.stream != self._stream:
            self._stream = block.stream
            self._publisher_waits = decode_map(parts).get("waits") is True
        return block
