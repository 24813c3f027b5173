"""Several captures, one after another, as one source."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

from rtbf.errors import InputError
from rtbf.sources.driver import Driver, StreamInfo
from rtbf.sources.wrapper import Wrapper
from rtbf.stream.block import Block

# How far one file's end may miss the next one's start: a share of its length, up to a second.
# Recorders stamp files by the host's clock, often in whole seconds.
_ABUTS_SHARE, _ABUTS_S = 0.01, 1.0


class Playlist(Wrapper):
    """Each capture is a stream of its own, unless it carries on the one before."""

    def __init__(self, drivers: Sequence[Driver]) -> None:
        super().__init__(drivers[0])
        self._drivers = drivers
        if len({driver.tunes for driver in drivers}) > 1:
            raise InputError("Some of these captures are real, and some I and Q. Play them apart.")

    def describe(self) -> StreamInfo:
        streams = [driver.describe() for driver in self._drivers]
        lengths = [stream.snapshots for stream in streams]
        return replace(
            streams[0],
            name=f"{len(streams)} captures",
            snapshots=None if None in lengths else sum(filter(None, lengths)),
            visited_hz=tuple({hz for stream in streams for hz in stream.visited_hz}),
            files=tuple(path for stream in streams for path in stream.files),
        )

    def blocks(self) -> Generator[Block | None, None, None]:
        last: Block | None = None
        first_sample = offset = 0
        for driver in self._drivers:
            stream = None
            with closing(driver.blocks()) as blocks:
                for block in blocks:
                    if block is None:
                        yield None
                        continue
                    if stream is None:
                        stream, offset = _join(last, first_sample, offset, block, driver)
                        first_sample = block.sample + offset
                    last = replace(block, sample=block.sample + offset, stream=stream, end=False)
                    yield last


def _join(
    last: Block | None, first_sample: int, offset: int, block: Block, driver: Driver
) -> tuple[str, int]:
    """Return the stream that a capture belongs to, and what to add to its sample count.

    The capture before it ran from `first_sample` to the end of `last`, with `offset` added.
    """
    name = driver.describe().name
    if last is None:
        return name, 0
    reached, rate_hz = last.sample + last.snapshots, last.sample_rate_hz
    if reached <= block.sample + offset and block.sample:  # a rotated recording counts on
        return last.stream, offset
    if last.utc_ns is not None and block.utc_ns is not None and block.sample_rate_hz == rate_hz:
        miss = abs((block.utc_ns - last.utc_ns) * 1e-9 * rate_hz - last.snapshots)
        if miss <= max(min(_ABUTS_SHARE * (reached - first_sample), _ABUTS_S * rate_hz), 1):
            return last.stream, reached - block.sample
    return f"{name} (again)" if name == last.stream else name, 0
