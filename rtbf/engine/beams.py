"""A pipeline's beams: what they report, and their samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtbf.beam.former import BeamSolution
from rtbf.beam.subbands import Baseband, FilterAndSum, subband_covariances
from rtbf.engine.beam_settings import BeamSettings
from rtbf.engine.formers import Former, StreamedSubbands, build_former
from rtbf.engine.framer import Stretch, Tuning
from rtbf.engine.front import Front
from rtbf.engine.health import Inspected
from rtbf.engine.pointing import Pointing
from rtbf.kernels.beams import beam_samples
from rtbf.ndarrays import ComplexArray
from rtbf.stream.block import Block
from rtbf.stream.frame import BeamReport, Frame

__all__ = ["Beam", "BeamInput", "Former", "beam_blocks", "build_former"]


class BeamInput(NamedTuple):
    """What a band has by the time that it forms its beams. `covariance` is the front's outputs'."""

    stretch: Stretch
    signal: Inspected
    front: Front
    covariance: ComplexArray
    frame: Frame

    @property
    def first_sample(self) -> int:
        """The index of the signal's first snapshot, at the signal's own rate."""
        return -(-self.stretch.sample // self.signal.decimation)

    @property
    def sample_rate_hz(self) -> float:
        """The signal's own rate."""
        return self.stretch.tuning.sample_rate_hz / self.signal.decimation

    def baseband(self) -> Baseband:
        """Return the signal's samples as complex numbers, less their offset."""
        samples, offset = self.signal.samples, self.signal.offset
        if samples.dtype.kind != "c":
            samples = samples.astype(np.float32).view(np.complex64)[:, :, 0]
        return samples if offset is None else samples - offset.astype(np.complex64)


class Beam:
    """One beam, from frame to frame. `solution` is None while it cannot be formed."""

    def __init__(self, settings: BeamSettings) -> None:
        self.settings = settings
        self.solution: BeamSolution | None = None
        self._pointing = Pointing(settings.az_deg, settings.el_deg, settings.follow)
        self._filters = FilterAndSum(settings.subbands)
        self._filtered: tuple[Tuning, str] | None = None
        self._frame_samples = 0

    def form(self, former: Former | None, heard: BeamInput) -> BeamReport:
        """Point and form the beam, and return its entry in the frame."""
        pointing = self._pointing
        pointing.follow(heard.frame["tracks"])
        self.solution = solution = self._solve(former, heard) if former else None
        power = solution.power / heard.stretch.tuning.full_scale**2 if solution else 0.0
        return {
            "name": self.settings.name,
            "az_deg": pointing.az_deg,
            "el_deg": pointing.el_deg,
            "power_db": 10 * math.log10(power) if power > 0 else None,
            "monopulse_ratio": solution.monopulse_ratio if solution else None,
            "monopulse_az_deg": solution.monopulse_az_deg if solution else None,
            "monopulse_el_ratio": solution.monopulse_el_ratio if solution else None,
            "monopulse_el_deg": solution.monopulse_el_deg if solution else None,
        }

    def channel_weights(self, heard: BeamInput) -> ComplexArray:
        """Return weights on the signal's channels, for samples against full scale.

        There is one row, or one for each sub-band or each factor of a product.
        """
        if self.solution is None:
            rows = 2 if self.settings.multiply else self.settings.subbands
            return np.zeros((rows, heard.signal.samples.shape[1]), np.complex128)
        weights = np.atleast_2d(self.solution.weights) / heard.stretch.tuning.full_scale
        return np.array([heard.front.channel_weights(row) for row in weights])

    def filter(self, heard: BeamInput) -> tuple[int, Baseband]:
        """Return the index of a sub-band beam's next sample, and the samples that are now due."""
        stretch = heard.stretch
        if (stretch.tuning, stretch.stream) != self._filtered:
            self._filtered = (stretch.tuning, stretch.stream)
            self._filters.restart()
        is_cut_short = len(stretch.samples) < self._frame_samples
        weights = self.channel_weights(heard)
        return self._filters.push(heard.baseband(), heard.first_sample, weights, is_cut_short)

    def _solve(self, former: Former, heard: BeamInput) -> BeamSolution | None:
        look_deg, signal = (self._pointing.az_deg, self._pointing.el_deg), heard.signal
        sources_deg = [(d["az_deg"], d["el_deg"] or 0.0) for d in heard.frame["detections"]]
        if not isinstance(former, StreamedSubbands):
            return former.form(heard.covariance, signal.snapshots, *look_deg, sources_deg)
        if not len(signal.samples):
            return None
        self._frame_samples = former.frame_samples
        covariances, snapshots = subband_covariances(heard.baseband(), former.count)
        return former.form(
            [heard.front.covariance(covariance) for covariance in covariances],
            min(snapshots, signal.snapshots),
            heard.sample_rate_hz / heard.frame["center_hz"],
            *look_deg,
            sources_deg,
        )


def beam_blocks(beams: Sequence[Beam], heard: BeamInput) -> dict[str, Block]:
    """Return the beams' samples against full scale. An unformed beam is silent.

    Call it once a frame: a sub-band beam keeps its last few samples for the next call.
    """
    signal, blocks = heard.signal, {}
    if not len(signal.samples):
        return {}
    narrow = [beam for beam in beams if beam.settings.subbands == 1]
    if narrow:
        weights = np.concatenate([beam.channel_weights(heard) for beam in narrow])
        rows = iter(beam_samples(signal.samples, weights, signal.offset))
    for beam in beams:
        first = heard.first_sample
        if beam.settings.subbands > 1:
            first, samples = beam.filter(heard)
        else:
            samples = next(rows) * next(rows).conj() if beam.settings.multiply else next(rows)
        if len(samples):
            blocks[beam.settings.name] = _block(samples, first, heard)
    return blocks


def _block(samples: Baseband, first: int, heard: BeamInput) -> Block:
    stretch = heard.stretch
    late_s = (first * heard.signal.decimation - stretch.sample) / stretch.tuning.sample_rate_hz
    return Block(
        samples[:, None],
        first,
        heard.sample_rate_hz,
        heard.frame["center_hz"],
        utc_ns=None if stretch.utc_ns is None else stretch.utc_ns + round(late_s * 1e9),
        flags=tuple(heard.frame["flags"]),
    )
