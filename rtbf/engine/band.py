"""The stages that one band runs on each frame's covariance."""

import functools
from collections.abc import Container, Iterator
from dataclasses import dataclass, field

import numpy as np

from rtbf.array.view import View, view_of
from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.engine.beams import beam_report, build_former
from rtbf.engine.directions import DirectionStage
from rtbf.engine.framer import Stretch
from rtbf.engine.front import Front, build_front
from rtbf.engine.health import Inspected
from rtbf.engine.pointing import Pointing
from rtbf.engine.settings import PipelineSettings
from rtbf.kernels.beams import beam_samples
from rtbf.ndarrays import FloatArray
from rtbf.stream.block import Block
from rtbf.stream.frame import FRAME_VERSION, Frame
from rtbf.track.tracker import Tracker


@dataclass(slots=True)
class Result:
    """A frame, with the samples of those beams that were asked for, by name."""

    frame: Frame
    beams: dict[str, Block] = field(default_factory=dict)


@dataclass(frozen=True)
class _Stages:
    """All that depends on the frequency and on which channels work."""

    front: Front
    directions: DirectionStage
    formers: list[BeamFormer | None]


class Band:
    """Directions, tracks and beams for one slice of the spectrum."""

    def __init__(
        self,
        name: str,
        settings: PipelineSettings,
        positions_m: FloatArray,
        center_hz: float,
        track_ids: Iterator[int],
    ) -> None:
        self.name = name
        self._settings = settings
        self._positions_m = positions_m
        self._track_ids = track_ids
        self._seq = 0
        doa = settings.doa
        centers_wl = build_front(settings.antennas, positions_m, center_hz).all_centers_wl
        self.view: View = view_of(centers_wl, doa.elevation, doa.az_range_deg, doa.el_range_deg)
        self._stages = functools.lru_cache(maxsize=4)(self._build_stages)
        self._whole = self._stages(center_hz, (), None)
        self.forget()

    @property
    def method(self) -> str | None:
        """The direction-finding method in use."""
        return self._whole.directions.method

    def forget(self) -> None:
        """Drop the tracks, because what comes next is another scene."""
        self._tracker = Tracker(self._track_ids, self._settings.tracks, self.view)
        self._pointings = [
            Pointing(beam.az_deg, beam.el_deg, beam.follow) for beam in self._settings.beams
        ]

    def warm_up(self) -> None:
        """Compile and import all that `process` needs."""
        self._whole.directions.warm_up()
        self._tracker.warm_up()
        for former in filter(None, self._whole.formers):
            former.warm_up()

    def _build_stages(
        self, center_hz: float, dead: tuple[int, ...], steering_deg: tuple[float, float] | None
    ) -> _Stages:
        settings, degraded = self._settings, bool(dead)
        antennas = settings.antennas.steered(*steering_deg) if steering_deg else settings.antennas
        front = build_front(antennas, self._positions_m, center_hz, dead)
        return _Stages(
            front,
            DirectionStage(settings, front, self.view, degraded),
            [build_former(beam, front, self.view, degraded) for beam in settings.beams],
        )

    def process(self, stretch: Stretch, signal: Inspected, sampled: Container[str]) -> Result:
        """Return the frame for `stretch`, with samples for the beams named in `sampled`."""
        tuning = stretch.tuning
        stages = self._stages(tuning.center_hz, signal.dead, tuning.steering_deg)
        covariance = stages.front.covariance(signal.covariance)
        coherent = "incoherent" not in stretch.flags
        detections = stages.directions.find(covariance, signal.snapshots) if coherent else []
        duration_s = len(stretch.samples) / tuning.sample_rate_hz
        tracks = self._tracker.update(
            stretch.t_s + duration_s / 2, duration_s, detections, self._settings.array.heading_deg
        )
        result = Result(
            {
                "v": FRAME_VERSION,
                "seq": self._seq,
                "band": self.name,
                "center_hz": tuning.center_hz,
                "sample": stretch.sample,
                "samples": len(stretch.samples),
                "t": stretch.t_s,
                "utc_ns": stretch.utc_ns,
                "lost_samples": stretch.lost_samples,
                "flags": sorted(stretch.flags),
                "detections": detections,
                "tracks": tracks,
                "beams": [],
            }
        )
        self._seq += 1
        beams = zip(self._settings.beams, self._pointings, stages.formers, strict=True)
        for beam, pointing, former in beams:
            pointing.follow(tracks)
            solution = None
            if former and coherent:
                sources_deg = [(found["az_deg"], found["el_deg"] or 0.0) for found in detections]
                solution = former.form(
                    covariance, signal.snapshots, pointing.az_deg, pointing.el_deg, sources_deg
                )
            result.frame["beams"].append(
                beam_report(beam.name, pointing, solution, tuning.full_scale)
            )
            if beam.name in sampled:
                result.beams[beam.name] = _beam_block(stretch, signal, stages.front, solution)
        return result


def _beam_block(
    stretch: Stretch, signal: Inspected, front: Front, solution: BeamSolution | None
) -> Block:
    """Return a beam's samples against full scale: silence, if it could not be formed."""
    tuning = stretch.tuning
    if solution is None:
        samples = np.zeros((1, len(signal.samples)), np.complex64)
    else:
        weights = front.channel_weights(solution.weights) / tuning.full_scale
        samples = beam_samples(signal.samples, weights[None], signal.offset)
    return Block(
        samples.reshape(-1, 1),
        stretch.sample,
        tuning.sample_rate_hz,
        tuning.center_hz,
        utc_ns=stretch.utc_ns,
        flags=tuple(sorted(stretch.flags)),
    )
