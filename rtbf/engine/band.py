"""The stages that one band runs on each frame's covariance."""

import functools
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from rtbf.array.calibration import Calibration
from rtbf.engine.beams import Beam, BeamInput, Former, beam_blocks, build_former
from rtbf.engine.directions import DirectionStage
from rtbf.engine.framer import Stack, Stretch
from rtbf.engine.front import Front, build_front
from rtbf.engine.health import Batch, Inspected
from rtbf.engine.radar import Radar, with_ranges
from rtbf.engine.radar_beams import RadarFront, build_radar_front
from rtbf.engine.station import Station
from rtbf.engine.tracking import Tracking
from rtbf.ndarrays import ComplexArray
from rtbf.stream.block import Block
from rtbf.stream.frame import FRAME_VERSION, Detection, Frame

# A surveyed emitter's frequency wanders. Within this share, a bearing moves by under 0.001°.
_SAME_FREQUENCY = 1e-5


class Stages(NamedTuple):
    """All that depends on the frequency, and on the state of the channels."""

    front: Front
    directions: DirectionStage
    formers: list[Former | None]
    radar: RadarFront | None = None


class Workings(NamedTuple):
    """What a frame was made from. It holds only until the engine takes its next block.

    `covariance` is that of the front's outputs.
    """

    stretch: Stretch
    signal: Inspected
    stages: Stages
    covariance: ComplexArray
    beams: list[Beam]


# The workings of a whole batch.
_Origin = tuple[Batch, Stages, ComplexArray, list[Beam]]


@dataclass(slots=True)
class Result:
    """A frame, with the samples of those beams that were asked for, by name."""

    frame: Frame
    beams: dict[str, Block] = field(default_factory=dict)
    _origin: _Origin | None = None
    _index: int = 0

    @property
    def workings(self) -> Workings | None:
        """What it was made from, if it has come straight from a band."""
        if self._origin is None:
            return None
        (batch, stages, covariances, beams), index = self._origin, self._index
        stretch, signal = batch.stack.stretch(index), batch.signal_of(index)
        return Workings(stretch, signal, stages, covariances[index], beams)


def empty_frame(name: str, seq: int, center_hz: float, stretch: Stretch) -> Frame:
    """Return a band's frame for `stretch`, with nothing found yet."""
    return _frames(name, seq, center_hz, Stack(stretch), [[]])[0]


def _frames(
    name: str, seq: int, center_hz: float, stack: Stack, found: list[list[Detection]]
) -> list[Frame]:
    first, frames = stack.first, []
    flags = sorted(first.flags)
    model: Frame = {
        "v": FRAME_VERSION,
        "seq": seq,
        "band": name,
        "center_hz": center_hz,
        "sample": first.sample,
        "samples": len(first.samples),
        "t": first.t_s,
        "utc_ns": first.utc_ns,
        "lost_samples": first.lost_samples,
        "flags": flags,
        "detections": found[0],
        "tracks": [],
        "beams": [],
    }
    if first.station:
        model["station"] = first.station
    if stack.count == 1:
        return [model]
    for (sample, t_s, utc_ns), detections in zip(stack.starts(), found, strict=True):
        frame = model.copy()
        frame["seq"], frame["sample"], frame["t"], frame["utc_ns"] = seq, sample, t_s, utc_ns
        frame["flags"], frame["detections"] = flags.copy(), detections
        frame["tracks"], frame["beams"] = [], []
        frames.append(frame)
        seq += 1
    return frames


class Band:
    """Directions, tracks and beams for one slice of the spectrum."""

    def __init__(self, name: str, station: Station, track_ids: Iterator[int]) -> None:
        self.name = name
        self._station = station
        self._track_ids = track_ids
        self._seq = 0
        self._center_hz = 0.0  # the frequency that it steers at
        self._beam_settings = station.settings.beams_of(name)
        self._radar_settings = station.settings.radar_of(name)
        self._stages = functools.lru_cache(maxsize=4)(self._build_stages)
        self.forget()

    def check(self, center_hz: float, calibration: Calibration | None) -> str | None:
        """Raise InputError if the settings do not suit the array, else name the method in use."""
        return self._stages(center_hz, (), None, calibration).directions.method

    def check_rate(self, rate_hz: float) -> None:
        """Raise InputError if the settings do not suit the band's own sample rate."""
        if self._radar:
            self._radar.check(rate_hz)

    def warm_up(self, center_hz: float, calibration: Calibration | None) -> None:
        """Compile and import all that `process` needs."""
        stages = self._stages(center_hz, (), None, calibration)
        self._tracking.warm_up()
        if self._radar:
            self._radar.warm_up()
        for former in filter(None, stages.formers):
            former.warm_up()
        stages.directions.warm_up()  # last, since another process may be compiling it

    def forget(self) -> None:
        """Drop the tracks, because what comes next is another scene."""
        station, radar = self._station, self._radar_settings
        self._tracking = Tracking(station, self._track_ids)
        self._radar = radar and Radar(radar, station, self._track_ids, self._tracking)
        self._beams = [Beam(settings) for settings in self._beam_settings]

    def carry_on(self, old: "Band") -> None:
        """Take over from the same band under earlier settings, keeping what still holds."""
        self._seq, self._center_hz = old._seq, old._center_hz
        self._tracking.carry_on(old._tracking)
        if self._radar and old._radar:
            self._radar.carry_on(old._radar)
        for place, beam in enumerate(self._beams):
            self._beams[place] = next((b for b in old._beams if b.settings == beam.settings), beam)

    def process(self, stretch: Stretch, signal: Inspected, sampled: Container[str]) -> Result:
        """Return the frame for `stretch`, with samples for the beams named in `sampled`."""
        ((result,),) = self.process_each(
            Batch(Stack(stretch), signal, signal.covariance[None]), sampled
        )
        return result

    def process_each(self, batch: Batch, sampled: Container[str]) -> Iterator[list[Result]]:
        """Yield a batch's frames: all at once, or one by one where each has beams to form."""
        first, signal = batch.stack.first, batch.signal
        center_hz = first.tuning.center_hz + signal.offset_hz
        stages = self._stages_for(first, signal, center_hz)
        covariances = stages.front.covariance(batch.covariances)
        usable = "incoherent" not in first.flags and signal.snapshots > 0
        found = None
        if self._radar or not usable:
            detections: list[list[Detection]] = [[] for _ in range(batch.stack.count)]
        elif batch.stack.count == 1 and batch.bursty is None:
            detections = [stages.directions.find(covariances[0], signal)]
        else:
            find_each = stages.directions.find_each
            found = find_each(covariances, signal.snapshots, batch.signal_of, batch.bursty)
            detections = found.detections()
        frames = _frames(self.name, self._seq, center_hz, batch.stack, detections)
        self._seq += len(frames)
        if signal.bandwidth_hz:
            for frame in frames:
                frame["bandwidth_hz"] = signal.bandwidth_hz
        if not self._radar:
            self._tracking.follow(first, frames, found)
        origin = batch, stages, covariances, self._beams
        if not self._beams:
            yield [Result(frame, {}, origin, index) for index, frame in enumerate(frames)]
            return
        for index, frame in enumerate(frames):
            stretch, signal = batch.stack.stretch(index), batch.signal_of(index)
            heard = BeamInput(stretch, signal, stages.front, covariances[index], frame)
            yield [Result(frame, self._listen(heard, stages, usable, sampled), origin, index)]

    def _stages_for(self, stretch: Stretch, signal: Inspected, center_hz: float) -> Stages:
        tuning = stretch.tuning
        if "retuned" in stretch.flags:
            self._forget_if_out_of_reach(center_hz, signal.bandwidth_hz or tuning.sample_rate_hz)
        wanted_hz = center_hz if signal.bandwidth_hz else center_hz - tuning.lo_offset_hz
        if abs(wanted_hz - self._center_hz) > _SAME_FREQUENCY * wanted_hz:
            self._center_hz = wanted_hz
        return self._stages(self._center_hz, signal.dead, tuning.steering_deg, signal.calibration)

    def _listen(
        self, heard: BeamInput, stages: Stages, usable: bool, sampled: Container[str]
    ) -> dict[str, Block]:
        """Add the radar's echoes and the beams to a frame, and return the wanted beams' samples."""
        frame = heard.frame
        if self._radar:
            self._radar.process(
                heard.stretch, heard.signal, stages.radar if usable else None, frame
            )
        for beam, former in zip(self._beams, stages.formers, strict=True):
            shown = heard
            if self._radar and self._radar.settings.beam == beam.settings.name:
                shown = heard._replace(frame={**frame, "tracks": with_ranges(frame["tracks"])})
            frame["beams"].append(beam.form(former if usable else None, shown))
        wanted = [beam for beam in self._beams if beam.settings.name in sampled]
        return beam_blocks(wanted, heard) if wanted else {}

    def _forget_if_out_of_reach(self, center_hz: float, bandwidth_hz: float) -> None:
        if abs(center_hz - self._center_hz) >= bandwidth_hz:  # none of the old spectrum is left
            self.forget()

    def _build_stages(
        self,
        center_hz: float,
        dead: tuple[int, ...],
        steering_deg: tuple[float, float] | None,
        calibration: Calibration | None,
    ) -> Stages:
        station, degraded = self._station, bool(dead)
        antennas, radar = station.settings.antennas, self._radar_settings
        if radar and radar.reference_channel is not None and not radar.reference_in_array:
            dead = tuple(sorted({*dead, radar.reference_channel}))
        antennas = antennas.steered(*steering_deg) if steering_deg else antennas
        front = build_front(antennas, station.positions_m, center_hz, dead, calibration)
        directions = DirectionStage(station, front, degraded)
        formers = [build_former(beam, station, front, degraded) for beam in self._beam_settings]
        if radar is None:
            return Stages(front, directions, formers)
        beams = zip(self._beam_settings, formers, strict=True)
        listening = build_radar_front(radar.beam, beams, station, front, directions)
        return Stages(front, directions, formers, listening)
