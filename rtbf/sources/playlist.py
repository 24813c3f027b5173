"""Several captures, one after another, as one source."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

from rtbf.sources.driver import Driver, StreamInfo
from rtbf.sources.wrapper import Wrapper
from rtbf.stream.block import Block


class Playlist(Wrapper):
    """Each capture is a stream of its own, unless it carries on the one before."""

    def __init__(self, drivers: Sequence[Driver]) -> None:
        super().__init__(drivers[0])
        self._drivers = drivers

    def describe(self) -> StreamInfo:
        streams = [driver.describe() for driver in self._drivers]
        lengths = [stream.snapshots for stream in streams]
        return replace(
            streams[0],
            name=f"{len(streams)} captures",
            snapshots=None if None in lengths else sum(filter(None, lengths)),
            files=tuple(path for stream in streams for path in stream.files),
        )

    def blocks(self) -> Generator[Block | None, None, None]:
        stream, reached = "", 0
        for driver in self._drivers:
            is_first = True
            with closing(driver.blocks()) as blocks:
                for block in blocks:
                    if block is None:
                        yield None
                        continue
                    # The parts of a rotated recording share one sample count.
                    if is_first and not 0 < reached <= block.sample:
                        name = driver.describe().name
                        stream = f"{name} (again)" if name == stream else name
                    is_first, reached = False, block.sample + block.snapshots
                    yield replace(block, stream=stream, end=False)
