"""The `sim` driver: a simulated scene, in real time or flat out."""

import contextlib
import math
import time
from collections.abc import Generator
from typing import Annotated

from pydantic import Field

from rtbf.array.settings import Antennas
from rtbf.config.tables import RelativePath
from rtbf.errors import InputError
from rtbf.limits import MAX_BLOCK_BYTES
from rtbf.sim.scene import Scene
from rtbf.sim.settings import SceneSettings, Seconds
from rtbf.sim.timeline import Truth
from rtbf.sim.truth_log import TruthLog, check_truth_path
from rtbf.sources.driver import Abilities, Driver, SourceSettings, StreamInfo
from rtbf.stream.block import Block
from rtbf.stream.datatypes import snapshot_bytes

_USUAL_BLOCK_S = 0.02
_USUAL_BLOCK_BYTES = 4 << 20
_LONGEST_WAIT_S = 0.1


class SimSettings(SceneSettings, SourceSettings):  # type: ignore[misc]
    """The [source] table of the `sim` driver."""

    duration_s: Seconds | None = None
    paced: bool = True
    block_samples: Annotated[int, Field(ge=1)] | None = None
    truth: RelativePath | None = None


class SimDriver(Driver):
    """Sends a `Scene`, block after block."""

    Settings = SimSettings
    tunes = True
    flat_out = {"paced": False, "truth": None}
    settings: SimSettings

    def __init__(self, settings: SimSettings, antennas: Antennas) -> None:
        super().__init__(settings, antennas)
        self.scene = Scene(settings, antennas)
        self._block_samples = _block_samples(settings, antennas.channels)
        self._sample, duration_s = 0, settings.duration_s
        self._snapshots = (
            max(round(duration_s * settings.sample_rate_hz), 1) if duration_s else None
        )
        if settings.truth:
            check_truth_path(settings.truth)

    @property
    def abilities(self) -> Abilities:
        """It is live if it is paced. It retunes at once."""
        return Abilities(self.settings.paced, live_keys=("center_hz",), keeps_phase=True)

    def describe(self) -> StreamInfo:
        """Say what the stream will be."""
        tuning = self.settings.sample_rate_hz, self.settings.center_hz
        return StreamInfo("the simulator", self.scene.channels, *tuning, self._snapshots)

    def change(self, settings: SimSettings) -> int:
        """Retune. The emitters keep their frequencies."""
        self.foresee(settings)
        self.scene.retune(settings.center_hz)
        self.settings = settings
        return self._sample

    def truth(self, t_s: float) -> list[Truth]:
        """Return each emitter's state at a signal time."""
        return self.scene.truth(t_s)

    def blocks(self) -> Generator[Block | None, None, None]:
        """Yield the scene. A paced block leaves when a radio would have had its last sample."""
        settings, scene, rate_hz = self.settings, self.scene, self.settings.sample_rate_hz
        scene.read(0, 1)  # anything that has to be compiled is, before the clock starts
        start_s, start_ns = time.monotonic(), time.time_ns()
        sample, total = 0, self._snapshots or math.inf
        with contextlib.ExitStack() as stack:
            log = settings.truth and stack.enter_context(
                contextlib.closing(TruthLog(settings.truth))
            )
            while sample < total:
                count = int(min(self._block_samples, total - sample))
                block = Block(
                    scene.read(sample, count),
                    sample,
                    rate_hz,
                    scene.center_hz,
                    bits=settings.bits,
                    utc_ns=start_ns + round(sample / rate_hz * 1e9) if settings.paced else None,
                    end=sample + count == total,
                )
                if settings.paced:
                    yield from _wait_until(start_s + (sample + count) / rate_hz)
                if log:
                    log.write(sample, sample / rate_hz, scene.truth(sample / rate_hz))
                self._sample = sample = sample + count
                yield block


def _block_samples(settings: SimSettings, channels: int) -> int:
    size = snapshot_bytes("ci16_le" if settings.bits else "cf32_le", channels)
    if settings.block_samples is None:
        return min(math.ceil(_USUAL_BLOCK_S * settings.sample_rate_hz), _USUAL_BLOCK_BYTES // size)
    if settings.block_samples * size > MAX_BLOCK_BYTES:
        raise InputError(
            f"[source] block_samples = {settings.block_samples} makes blocks of over "
            f"{MAX_BLOCK_BYTES >> 20} MiB on {channels} channels. "
            f"Set it to {MAX_BLOCK_BYTES // size} or less."
        )
    return settings.block_samples


def _wait_until(due_s: float) -> Generator[None, None, None]:
    while (left_s := due_s - time.monotonic()) > 0:
        time.sleep(min(left_s, _LONGEST_WAIT_S))
        if left_s > _LONGEST_WAIT_S:
            yield None
