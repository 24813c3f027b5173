"""One thing to listen to, as audio: from its beam, and from one antenna to compare."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rtbf.audio.modes import Mode, channel_of
from rtbf.audio.receiver import Receiver
from rtbf.engine.engine import Engine
from rtbf.engine.results import Result
from rtbf.kernels.filter_bank import NARROWEST_SHARE
from rtbf.ndarrays import FloatArray, Samples
from rtbf.plan.pipeline import PipelineFile, Plan, check_settings, setup_of
from rtbf.stages.span import Formed
from rtbf.stages.stage import Expected, Setup
from rtbf.stream.block import Block
from rtbf.stream.datatypes import as_complex, full_scale, working_form

AUDIO_HZ = 24_000
BEAM, ANTENNA = 1, 2

_OWN = "ear"
_FRAME_S = 0.06
_FEWEST_SNAPSHOTS = 32  # in a frame, for each channel
_SEARCH_S = 0.25
_STANDS_OUT = 2.0  # a channel's power over the median's. Noise gives 1.3 in so long a search
_DRIFT_DEG = 0.5
_STEADY = 0.8  # how much of a shown SINR is the last one


class Wish(NamedTuple):
    """What to listen to: a "beam", a "track" or an "emitter". Without `center_hz`, it is sought."""

    kind: str
    name: str
    mode: Mode
    center_hz: float | None = None
    squelch: bool = False


class Way(NamedTuple):
    """Where a track or an emitter is. It has no width where it is somewhere in the whole input."""

    az_deg: float
    el_deg: float | None
    center_hz: float
    bandwidth_hz: float | None


class Heard(NamedTuple):
    """A frame of a beam, with the width of its band and the first antenna that works."""

    block: Block
    formed: Formed
    bandwidth_hz: float | None
    antenna: int


def heard_in(result: Result, name: str) -> Heard | None:
    """Return a beam's part of a result that has come straight from an engine."""
    if (block := result.beams.get(name)) is None or (span := result.span) is None:
        return None
    formed = next(each for each in span.found.beams[0] if each.report["name"] == name)
    matrix = span.found.front.matrix
    return Heard(
        block, formed, span.band.bandwidth_hz, 0 if matrix is None else int(matrix.any(0).argmax())
    )


class Ear:
    """A beam is heard as the pipeline forms it. Anything else gets a beam in an engine of its own,
    so that listening changes nothing of the run.
    """

    def __init__(self, wish: Wish) -> None:
        self.wish, self._center_hz = wish, wish.center_hz
        self._receivers = {
            side: Receiver(AUDIO_HZ, wish.mode, squelch=wish.squelch) for side in (BEAM, ANTENNA)
        }
        zero_hz, (low_hz, high_hz) = channel_of(wish.mode, None)
        self._aside_hz, self._width_hz = zero_hz + (low_hz + high_hz) / 2, high_hz - low_hz
        self._engine: Engine | None = None
        self._told: tuple[Any, ...] = ()
        self._way: Way | None = None
        self._last: Heard | None = None
        self._basis: tuple[float, int | None] = 0.0, None
        self._is_searching = False
        self._searched: list[Samples] = []
        self._sinrs_db: FloatArray | None = None

    def facts(self) -> dict[str, Any]:
        """Return the frequency, and the wanted signal's SINR on both sides if that is known."""
        last, known = self._last, self._sinrs_db
        sinrs_db = [None, None] if known is None else known.round(1).tolist()
        return {
            "center_hz": self._tuned_hz(),
            "sinr_db": sinrs_db[0],
            "antenna_sinr_db": sinrs_db[1],
            "flags": last.formed.report.get("flags", []) if last else [],
            "is_deaf": self._receivers[BEAM].is_deaf,
        }

    def hear_input(
        self, block: Block, plan: Plan, way: Way | None
    ) -> Iterator[tuple[int, Samples]]:
        """Yield the audio that follows from the source's samples, each piece with its side."""
        last_hz = self._way.center_hz if self._way and not self.wish.center_hz else None
        if way and last_hz and abs(way.center_hz - last_hz) > (way.bandwidth_hz or math.inf):
            self._center_hz = None  # it has hopped
        if self.wish.kind != "beam":
            way = self._way = way or self._way
            if not way or 2 * abs(way.center_hz - block.center_hz) >= block.sample_rate_hz:
                return
            for result in self._engine_for(plan, way, block).push(block):
                if heard := heard_in(result, _OWN):
                    yield from self.hear_beam(heard)
        if (last := self._last) and (center_hz := self._tuned_hz()):
            one = block.samples[:, last.antenna : last.antenna + 1]
            samples = as_complex(working_form(np.ascontiguousarray(one), block.bits))[:, 0]
            samples = np.nan_to_num(samples, posinf=0, neginf=0)
            samples = samples - samples.mean() * plan.settings.frames.remove_dc
            samples /= np.float32(full_scale(block.samples.dtype, block.bits))
            tuning = block.sample_rate_hz, center_hz - block.center_hz
            yield ANTENNA, self._receivers[ANTENNA].push(samples, *tuning)

    def hear_beam(self, heard: Heard) -> Iterator[tuple[int, Samples]]:
        """Yield the audio that follows from a frame of the beam."""
        block, self._last, track = heard.block, heard, heard.formed.report.get("track")
        if self.wish.kind == "beam" and not self.wish.center_hz:
            if block.center_hz != self._basis[0]:  # the radio or the band has moved
                self._center_hz, self._searched = None, []
            self._is_searching |= track not in (None, self._basis[1])  # the beam has
            self._basis = block.center_hz, track or self._basis[1]
        if self._is_searching or self._center_hz is None:
            self._search(heard)
        self._weigh(heard.formed)
        tuning = block.sample_rate_hz, (self._tuned_hz() or 0.0) - block.center_hz
        yield BEAM, self._receivers[BEAM].push(block.samples[:, 0], *tuning)

    def _tuned_hz(self) -> float | None:
        return self._center_hz or (self._last.block.center_hz if self._last else None)

    def _weigh(self, formed: Formed) -> None:
        if (sinr_db := formed.report.get("sinr_db")) is None or formed.antenna_sinr_db is None:
            self._sinrs_db = None
            return
        new, old = np.array([sinr_db, formed.antenna_sinr_db]), self._sinrs_db
        self._sinrs_db = new if old is None else new + _STEADY * (old - new)

    def _search(self, heard: Heard) -> None:
        """Tune to the strongest channel in the beam, once one stands out."""
        block, rate_hz = heard.block, heard.block.sample_rate_hz
        width_hz = heard.bandwidth_hz or rate_hz
        if width_hz <= 1.5 * self._width_hz:
            return
        self._searched.append(block.samples[:, 0])
        if sum(map(len, self._searched)) < min(_SEARCH_S * rate_hz, 1 << 19):
            return
        samples, self._searched = np.concatenate(self._searched), []
        bins = 1 << int(math.log2(min(64 * rate_hz / self._width_hz, len(samples))))
        rows = samples[: len(samples) // bins * bins].reshape(-1, bins) * np.hanning(bins)
        offsets_hz = np.fft.fftshift(np.fft.fftfreq(bins, 1 / rate_hz))
        inside = np.abs(offsets_hz) <= width_hz / 2
        power = np.fft.fftshift((np.abs(np.fft.fft(rows)) ** 2).mean(axis=0))[inside]
        offsets_hz, floor = offsets_hz[inside], np.percentile(power, 30)
        count = int(np.clip(self._width_hz * bins / rate_hz, 1, len(power)))
        channels = np.convolve(power, np.ones(count) / count, "same")
        if channels.max() > _STANDS_OUT * floor:
            middle_hz = offsets_hz[channels.argmax()]
            for _ in range(3):
                near = np.abs(offsets_hz - middle_hz) <= 0.6 * self._width_hz
                middle_hz = np.average(offsets_hz[near], weights=(power[near] - floor).clip(1e-30))
            self._center_hz = float(round(block.center_hz + middle_hz - self._aside_hz, -1))
            self._is_searching = False

    def _engine_for(self, plan: Plan, way: Way, block: Block) -> Engine:
        """Once the frequency is known, the beam has only that channel's interferers to null."""
        rate_hz, channels = block.sample_rate_hz, block.channels
        center_hz, width_hz = way.center_hz, way.bandwidth_hz or rate_hz
        if self._center_hz:
            center_hz, width_hz = self._center_hz + self._aside_hz, 1.25 * self._width_hz
        width_hz = max(width_hz, NARROWEST_SHARE * rate_hz, _FEWEST_SNAPSHOTS * channels / _FRAME_S)
        room_hz = 0.999 * (rate_hz - width_hz) / 2
        center_hz = min(max(center_hz, block.center_hz - room_hz), block.center_hz + room_hz)
        band = (center_hz, width_hz) if width_hz <= rate_hz / 2 else (0.0, 0.0)
        basis = id(plan), rate_hz
        place: tuple[float, ...] = (way.az_deg, way.el_deg or 0.0, *band)
        slack = (_DRIFT_DEG, _DRIFT_DEG, width_hz / 8, width_hz / 2)
        if self._engine and self._told[0] == basis:
            if (np.abs(np.subtract(place, self._told[1])) <= slack).all():
                return self._engine
            if (np.abs(np.subtract(band, self._told[1][2:])) <= slack[2:]).all():
                place = (*place[:2], *self._told[1][2:])
        stream = Expected(rate_hz, block.center_hz - block.lo_offset_hz, block.lo_offset_hz)
        if self._engine is None:  # lengths in wavelengths are those at the run's first frequency
            first = stream._replace(center_hz=plan.laid_out_at_hz or stream.center_hz)
            self._engine = Engine(_setup(plan, first, (*place[:2], 0.0, 0.0)))
            self._engine.shared.sampled_beams = {_OWN}
        self._engine.commit(self._engine.prepare(_setup(plan, stream, place)))
        self._told = basis, place, plan
        return self._engine


def _setup(plan: Plan, stream: Expected, place: tuple[float, ...]) -> Setup:
    """Return the run's array, with one adaptive beam at (azimuth, elevation, centre, width)."""
    az_deg, el_deg, center_hz, width_hz = place
    tables = {
        k: v for k, v in plan.file.tables.items() if k in ("array", "subarrays", "pilot", "doa")
    }
    frames = {"samples": max(round(_FRAME_S * (stream.sample_rate_hz or 0)), 256)}
    tables |= {
        "source": {},
        "frames": frames | {"remove_dc": plan.settings.frames.remove_dc},
        "bands": [{"name": _OWN, "center_hz": center_hz, "bandwidth_hz": width_hz}][: width_hz > 0],
        "beams": [{"name": _OWN, "az_deg": az_deg, "el_deg": el_deg, "adapt": "gsc"}],
    }
    settings = check_settings(PipelineFile(tables, "Listen", plan.file.folder), plan.resources)
    return setup_of(settings, "Listen", stream, plan.resources)
