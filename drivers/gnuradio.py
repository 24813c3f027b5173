"""The `gnuradio` driver: a flowgraph's ZeroMQ PUB or PUSH sink."""

import logging
import time
import uuid
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Annotated, Any, Literal, Self

import zmq
from pydantic import Field, field_validator, model_validator

from rtbf.capture.model import plausible_hertz
from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import Samples
from rtbf.sources.driver import Abilities, Driver, SourceSettings, StreamInfo
from rtbf.stream.block import Block
from rtbf.stream.datatypes import dtype_of, snapshot_bytes, view_samples
from rtbf.stream.sockets import Endpoint, Subscription

from .gnuradio_tags import MalformedTags, Tag, TaggedItems, has_tag_header, split_tags

log = logging.getLogger(__name__)

PATIENCE_S = 3.0
BREAK_S = 1.0
_QUEUE_MESSAGES = 256  # a sink's messages are some tens of kilobytes
_PERSISTENCE = 4  # so many bad messages before any good one are no accident
_TUNING_TAGS = {"rx_rate": "sample_rate_hz", "rx_freq": "center_hz"}
_EARLIEST_UTC_NS = 10**18  # an earlier rx_time counts from the radio's start
_LONGEST_LOSS_S = 3600  # a greater step in rx_time is a clock being set
_LAST_ITEM = 2**60

_Arrival = tuple[memoryview | None, float]


class GnuRadioSettings(SourceSettings):
    """The `gnuradio` driver's keys."""

    endpoint: Endpoint
    socket: Literal["pub", "push"] = "pub"
    tags: bool = False
    key: str = ""
    channels: Annotated[int, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    dtype: str = "cf32_le"

    @field_validator("dtype")
    @classmethod
    def _is_a_sigmf_type(cls, dtype: str) -> str:
        dtype_of(dtype)
        return dtype

    @model_validator(mode="after")
    def _describes_a_sink(self) -> Self:
        if self.key and self.socket == "push":
            raise ValueError("has a key, which only a PUB sink sends. Remove it")
        if self.select and not self.channels:
            raise ValueError("has select, so it needs channels: how many the flowgraph sends")
        missing = [key for key in _TUNING_TAGS.values() if getattr(self, key) is None]
        if missing and not self.tags:
            raise ValueError(f"needs {' and '.join(missing)}, which a stream without tags lacks")
        return self


class Timeline:
    """Places a flowgraph's items in time, by their index and their tags."""

    def __init__(self, settings: GnuRadioSettings) -> None:
        self.tuning = {key: getattr(settings, key) for key in _TUNING_TAGS.values()}
        self._unchecked = {key for key, value in self.tuning.items() if value}
        self.next_item = 0
        self.has_gap = False
        self._start_stream()

    def _start_stream(self) -> None:
        self._stream = uuid.uuid4().hex
        self._lost = 0  # by the radio, which the item index does not count
        self._clock: tuple[int, int] | None = None  # an item, and its rx_time in nanoseconds

    def blocks(self, first_item: int, tags: list[Tag], samples: Samples) -> Iterator[Block]:
        """Cut a message's samples where a tag changes the tuning or tells the time."""
        if first_item < self.next_item:
            self._start_stream()
            self.has_gap = True
        self.next_item = first_item + len(samples)
        done = 0
        for tag in sorted(filter(_is_of_use, tags), key=lambda tag: tag.item):
            place = min(max(tag.item - first_item, 0), len(samples))
            yield from self._block(first_item + done, samples[done:place])
            done = place
            if tag.key == "rx_time":
                self._set_clock(first_item + place, _nanoseconds(tag.value) or 0)
            else:
                self._tune(first_item + place, tag)
        yield from self._block(first_item + done, samples[done:])

    def _block(self, item: int, samples: Samples) -> Iterator[Block]:
        if not len(samples) or None in self.tuning.values():
            return
        time_ns, flags = self._time_ns(item) or 0, ("gap",) if self.has_gap else ()
        self.has_gap = False
        yield Block(
            samples,
            item + self._lost,
            utc_ns=time_ns if _EARLIEST_UTC_NS <= time_ns < 2**63 else None,
            flags=flags,
            stream=self._stream,
            **self.tuning,
        )

    def _time_ns(self, item: int) -> int | None:
        rate_hz = self.tuning["sample_rate_hz"]
        if self._clock is None or rate_hz is None:
            return None
        return self._clock[1] + round((item - self._clock[0]) * 1e9 / rate_hz)

    def _set_clock(self, item: int, time_ns: int) -> None:
        """A USRP tells the time again after an overflow, and the step is what was lost."""
        expected_ns, is_repeat = self._time_ns(item), self._clock and self._clock[0] == item
        if expected_ns is not None and not is_repeat:  # each channel brings its own copy
            step_s = (time_ns - expected_ns) / 1e9
            lost = round(step_s * self.tuning["sample_rate_hz"])
            if lost >= 0 and step_s < _LONGEST_LOSS_S:
                self._lost = min(self._lost + lost, _LAST_ITEM)
            elif lost:
                self.has_gap = True
        self._clock = (item, time_ns)

    def _tune(self, item: int, tag: Tag) -> None:
        key, value_hz = _TUNING_TAGS[tag.key], float(tag.value)
        if key in self._unchecked and format_hertz(value_hz) != format_hertz(self.tuning[key]):
            log.warning(
                "Using the stream's %s, %s, and not %s.", tag.key, format_hertz(value_hz), key
            )
        self._unchecked.discard(key)
        if tag.key == "rx_rate" and value_hz != self.tuning[key]:
            # The time so far passed at the old rate, unless rx_time has just told it.
            self._clock = self._clock if self._clock and self._clock[0] == item else None
        self.tuning[key] = value_hz


def _is_of_use(tag: Tag) -> bool:
    if tag.key == "rx_time":
        return _nanoseconds(tag.value) is not None
    return tag.key in _TUNING_TAGS and plausible_hertz(tag.value) is not None


def _nanoseconds(rx_time: Any) -> int | None:
    match rx_time:
        case (int(seconds), float(fraction)) if 0 <= seconds < 2**33 and 0 <= fraction <= 1:
            return seconds * 10**9 + round(fraction * 1e9)
    return None


class GnuRadioDriver(Driver):
    """Reads a sink whose items are vectors, with one sample from each channel."""

    Settings = GnuRadioSettings
    settings: GnuRadioSettings
    tunes = True  # the settings only stand in for tags

    @property
    def abilities(self) -> Abilities:
        return Abilities(live=self.settings.socket == "pub")

    @property
    def _channels(self) -> int:
        return self.settings.channels or self.antennas.channels

    def describe(self) -> StreamInfo:
        settings = self.settings
        return StreamInfo(
            settings.endpoint, self._channels, settings.sample_rate_hz, settings.center_hz
        )

    def blocks(self) -> Generator[Block | None, None, None]:
        with closing(self._messages()) as messages:
            yield from self._decode(messages)

    def _decode(self, messages: Iterator[_Arrival]) -> Iterator[Block | None]:
        settings, timeline = self.settings, Timeline(self.settings)
        first_at: float | None = None  # when the first good message came
        pause_s, live = BREAK_S, self.live
        for message, waited_s in messages:
            if first_at is not None and time.monotonic() - first_at > PATIENCE_S:
                self._check_is_tuned(timeline)
            yield None
            if message is None:
                continue
            try:
                first_item, tags, items = self._split(message, timeline.next_item)
            except MalformedTags as error:
                self._skip(error, never_fitted=first_at is None)
                timeline.has_gap = first_at is not None
                continue
            if first_at is None:
                first_at = time.monotonic()
            elif live and not settings.tags and waited_s > pause_s:
                timeline.has_gap = True  # nothing else shows that the flowgraph started again
            samples = view_samples(items, settings.dtype, self._channels)
            pause_s = BREAK_S + 2 * len(samples) / (settings.sample_rate_hz or 1)
            yield from timeline.blocks(first_item, tags, samples)

    def _messages(self) -> Generator[_Arrival, None, None]:
        """Yield each message without its key, or None, and the wait since the one before."""
        settings, key = self.settings, self.settings.key.encode()
        topics, kind = ([key], zmq.SUB) if self.live else ([], zmq.PULL)
        with Subscription(settings.endpoint, topics, _QUEUE_MESSAGES, kind) as subscription:
            waited_s = 0.0
            while True:
                asked_at = time.monotonic()
                parts = subscription.receive(timeout_s=0.1)
                waited_s += time.monotonic() - asked_at
                if parts and (not key or parts[0] == key):  # ZeroMQ matches only a key's start
                    self.problem = None
                    yield parts[-1], waited_s
                    waited_s = 0.0
                    continue
                if waited_s > PATIENCE_S and not self.problem:
                    keyed = f" whose key is {settings.key!r}" if key else ""
                    self.problem = (
                        f"Waiting for samples from {settings.endpoint}. Is the flowgraph running, "
                        f"with a {settings.socket.upper()} sink{keyed}?"
                    )
                    log.warning("%s", self.problem)
                yield None, waited_s

    def _split(self, message: memoryview, next_item: int) -> TaggedItems:
        settings = self.settings
        if settings.tags:
            try:
                split = split_tags(message)
            except MalformedTags as error:
                fix = "Set the sink's Pass Tags to Yes, or set tags = false"
                raise MalformedTags(f"{error}. {fix}") from error
        elif has_tag_header(message):
            raise MalformedTags("it starts with a tag header. Set tags = true")
        else:
            split = TaggedItems(next_item, [], message)
        if split.first_item > _LAST_ITEM:
            raise MalformedTags("its item index is impossible. Check the sink")
        if len(split.items) % snapshot_bytes(settings.dtype, self._channels):
            raise MalformedTags(
                f"its {len(split.items):,} bytes are not whole snapshots of {self._channels} "
                f"{settings.dtype} channels. Match channels and dtype to the sink's vector and type"
            )
        return split

    def _skip(self, error: MalformedTags, never_fitted: bool) -> None:
        self.malformed += 1
        if never_fitted and (self.malformed >= _PERSISTENCE or not self.live):
            raise InputError(f"A message from {self.settings.endpoint} does not fit: {error}.")
        log.warning("Skipped a message from %s: %s.", self.settings.endpoint, error)

    def _check_is_tuned(self, timeline: Timeline) -> None:
        for tag, key in _TUNING_TAGS.items():
            if timeline.tuning[key] is None:
                raise InputError(
                    f"No {tag} tag has come from {self.settings.endpoint}: a source sends it only "
                    f"when it starts or is tuned. Set {key} in [source]."
                )
