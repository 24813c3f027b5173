"""The stage that forms the beams: what they report, and their samples."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtbf.array.front import Front
from rtbf.beam.former import BeamSolution
from rtbf.beam.pointing import Pointing, with_ranges
from rtbf.beam.subbands import Baseband, FilterAndSum, SubbandFormer, subband_covariances
from rtbf.kernels import beams as kernel
from rtbf.ndarrays import ComplexArray
from rtbf.settings.beams import BeamSettings
from rtbf.stages.formers import Former, check_subbands, formers_of
from rtbf.stages.site import Site
from rtbf.stages.span import Formed, Span, Tuning, published
from rtbf.stages.stage import Recipe, Setup, Stage
from rtbf.stream.block import Block
from rtbf.stream.datatypes import as_complex
from rtbf.stream.frame import BeamReport, Track


class Beam:
    """One beam in one lane, from frame to frame. `solution` is None while it cannot be formed."""

    def __init__(self, settings: BeamSettings) -> None:
        self.settings = settings
        self.solution: BeamSolution | None = None
        self._pointing = Pointing(settings.az_deg, settings.el_deg, settings.follow)
        self._filters = FilterAndSum(settings.subbands)
        self._filtered: tuple[Tuning, str] | None = None

    def adopt(self, settings: BeamSettings) -> None:
        """Go on under new settings, keeping all that they do not overrule."""
        if (told := (settings.az_deg, settings.el_deg, settings.follow)) != self._pointing.told:
            self._pointing = Pointing(*told)
        if settings.subbands != self.settings.subbands:
            self._filters = FilterAndSum(settings.subbands)
        self.settings = settings

    def form(self, former: Former | None, frame: Span, tracks: list[Track]) -> BeamReport:
        """Point and form the beam, and return its entry in the frame."""
        pointing = self._pointing
        pointing.follow(tracks)
        self.solution = solution = self._solve(former, frame) if former else None
        power = solution.power / frame.tuning.full_scale**2 if solution else 0.0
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

    def channel_weights(self, frame: Span) -> ComplexArray:
        """Return weights on the frame's channels, for samples against full scale.

        There is one row, or one for each sub-band or each factor of a product.
        """
        if self.solution is None:
            rows = 2 if self.settings.multiply else self.settings.subbands
            return np.zeros((rows, frame.samples.shape[1]), np.complex128)
        return channel_weights(self.solution.weights, frame)

    def filter(self, frame: Span, is_cut_short: bool) -> tuple[int, Baseband]:
        """Return the index of a sub-band beam's next sample, and the samples that are now due."""
        if (frame.tuning, frame.stream) != self._filtered:
            self._filtered = (frame.tuning, frame.stream)
            self._filters.restart()
        weights = self.channel_weights(frame)
        return self._filters.push(_baseband(frame), frame.own_first, weights, is_cut_short)

    def _solve(self, former: Former, frame: Span) -> BeamSolution | None:
        look_deg, found = (self._pointing.az_deg, self._pointing.el_deg), frame.found
        sources_deg = [(d["az_deg"], d["el_deg"] or 0.0) for d in found.detections[0]]
        if not isinstance(former, SubbandFormer):
            return former.form(found.covariances[0], frame.snapshots, *look_deg, sources_deg)
        if not len(frame.samples):
            return None
        covariances, snapshots = subband_covariances(_baseband(frame), former.count)
        return former.form(
            [found.front.covariance(covariance) for covariance in covariances],
            min(snapshots, frame.snapshots),
            frame.sample_rate_hz / frame.center_hz,
            *look_deg,
            sources_deg,
        )


class _Beams(dict[str, Beam]):
    """A lane's beams by name, and the settings that they were last given."""

    planned: object = None


class _Table(NamedTuple):
    """Beams and their formers go by band."""

    beams: dict[str, list[tuple[BeamSettings, Recipe[Former | None]]]]
    fronts: dict[str, Front]
    channels: int
    frame_samples: int
    radar_beam: str | None


class Beams(Stage[_Table]):
    """Forms each band's beams, frame by frame."""

    def table_of(self, setup: Setup, site: Site) -> _Table | None:
        settings = setup.settings
        if not settings.beams:
            return None
        beams = {
            band: [(beam, formers_of(beam, site)) for beam in settings.beams_of(band)]
            for band in settings.band_names
        }
        radar_beam = settings.radar.beam if settings.radar else None
        return _Table(
            beams, setup.fronts(site), site.antennas.channels, settings.frames.samples, radar_beam
        )

    def prepare(self, table: _Table) -> _Table:
        for band, beams in table.beams.items():
            for beam, formers in beams:
                check_subbands(beam, table.channels, table.frame_samples)
                formers.on(table.fronts[band])
        return table

    def warm_up(self, tools: _Table) -> None:
        for dtype in (np.int16, np.complex64):
            kernel.warm_up(tools.channels, dtype)
        for band, beams in tools.beams.items():
            for former in filter(None, (formers.on(tools.fronts[band]) for _, formers in beams)):
                former.warm_up()

    def process(self, span: Span) -> Iterator[Span]:
        table = self.tools
        if not (planned := table.beams.get(span.band.name)):
            yield span
            return
        beams = span.lane.state(_Beams)
        if beams.planned is not planned:
            kept = {each.name: beams.get(each.name) or Beam(each) for each, _ in planned}
            beams.clear()
            beams.update(kept)
            beams.planned = planned
            for settings, _ in planned:
                beams[settings.name].adopt(settings)
        front, usable = span.found.front, span.found.usable
        formers = [recipe.on(front) if usable else None for _, recipe in planned]
        for frame in span.parts():
            tracks = frame.found.tracks[0]
            reports = [
                beam.form(
                    former, frame, with_ranges(tracks) if name == table.radar_beam else tracks
                )
                for (name, beam), former in zip(beams.items(), formers, strict=True)
            ]
            wanted = [beam for name, beam in beams.items() if name in self.shared.sampled_beams]
            blocks = _blocks(wanted, frame, frame.length < table.frame_samples) if wanted else {}
            formed = [
                Formed(report, beam.solution.weights if beam.solution else None, blocks.get(name))
                for (name, beam), report in zip(beams.items(), reports, strict=True)
            ]
            frame.found.beams = [formed]
            yield frame


def channel_weights(weights: ComplexArray, frame: Span) -> ComplexArray:
    """Return the (rows, channels) weights that give a beam against full scale, from its own."""
    rows = np.atleast_2d(weights) / frame.tuning.full_scale
    return np.array([frame.found.front.channel_weights(row) for row in rows])


def _baseband(frame: Span) -> Baseband:
    samples, offset = as_complex(frame.samples), frame.offset
    return samples if offset is None else samples - offset.astype(np.complex64)


def _blocks(beams: Sequence[Beam], frame: Span, is_cut_short: bool) -> dict[str, Block]:
    """Return the beams' samples against full scale. An unformed beam is silent.

    Call it once a frame: a sub-band beam keeps its last few samples for the next call.
    """
    blocks: dict[str, Block] = {}
    if not len(frame.samples):
        return blocks
    narrow = [beam for beam in beams if beam.settings.subbands == 1]
    if narrow:
        weights = np.concatenate([beam.channel_weights(frame) for beam in narrow])
        rows = iter(kernel.beam_samples(frame.samples, weights, frame.offset))
    for beam in beams:
        first = frame.own_first
        if beam.settings.subbands > 1:
            first, samples = beam.filter(frame, is_cut_short)
        else:
            samples = next(rows) * next(rows).conj() if beam.settings.multiply else next(rows)
        if len(samples):
            blocks[beam.settings.name] = _block(samples, first, frame)
    return blocks


def _block(samples: Baseband, first: int, frame: Span) -> Block:
    late_s = (first * frame.band.decimation - frame.first) / frame.tuning.sample_rate_hz
    utc_ns = frame.utc_ns
    return Block(
        samples[:, None],
        first,
        frame.sample_rate_hz,
        frame.center_hz,
        utc_ns=None if utc_ns is None else utc_ns + round(late_s * 1e9),
        flags=published(frame.flags),
    )
