"""The stage that gives a beam with narrow streams a band of its own, beside the whole input."""

from collections.abc import Iterator
from dataclasses import replace

from rtbf.kernels.filter_bank import NARROWEST_SHARE
from rtbf.settings.beams import BeamSettings
from rtbf.settings.pipeline import BandSettings
from rtbf.settings.streams import STREAM_BAND
from rtbf.stages.bands import Bands, BandTable
from rtbf.stages.site import Site
from rtbf.stages.span import BREAKS, Span
from rtbf.stages.stage import Setup

_WIDEST_SHARE = 0.5  # of the input. A wider band would not lower the rate
# Snapshots in a frame for each channel, at which estimating a covariance costs 0.3 dB.
_FEWEST_SNAPSHOTS = 16


class StreamBands(Bands):
    """Its frames are cut a filter's delay early, so that none waits for the one after it."""

    _rest: Span | None = None  # what the latest frame has beyond its cut

    def table_of(self, setup: Setup, site: Site) -> BandTable | None:
        bands = setup.settings.stream_bands
        table = BandTable(bands, site.antennas.channels, setup.stream, True)
        return table if bands else None

    def flush(self) -> Iterator[Span]:
        if self._rest:
            self._waiting.append(self._rest)
            self._rest = None
        return super().flush()

    def _place(
        self, band: BandSettings, rate_hz: float, tuned_hz: float, lo_offset_hz: float
    ) -> tuple[float, float]:
        """A band that would stick out is moved in, so that its streams go on at any tuning."""
        offset_hz, width_hz = super()._place(band, rate_hz, tuned_hz, lo_offset_hz)
        width_hz = min(max(width_hz, NARROWEST_SHARE * rate_hz), _WIDEST_SHARE * rate_hz)
        room_hz = (rate_hz - width_hz) / 2 * (1 - 1e-12)
        return min(max(offset_hz, -room_hz, width_hz / 2 - tuned_hz), room_hz), width_hz

    def _hold(self, frame: Span, lag: int) -> None:
        start, end = (self._rest or frame).first, frame.first + frame.length
        cut = end - lag % frame.length
        self._waiting.append(frame._replace(first=start, length=cut - start))
        rest = {"first": cut, "length": end - cut, "flags": frame.flags - BREAKS, "lost_samples": 0}
        self._rest = frame._replace(**rest) if cut < end else None  # type: ignore[arg-type]


def with_stream_bands(setup: Setup) -> Setup:
    """Return it with each beam that needs one moved to a band of its own."""
    settings = setup.settings
    if settings.bands or settings.survey or not (settings.streams and all(setup.stream[:2])):
        return setup
    bands = {beam.name: band for beam in settings.beams for band in _band_for(beam, setup)}
    return replace(setup, settings=settings.with_stream_bands(bands)) if bands else setup


def _band_for(beam: BeamSettings, setup: Setup) -> Iterator[BandSettings]:
    """Yield the narrowest band that holds all of a beam's streams, if that is worth having."""
    settings, (rate_hz, center_hz, _) = setup.settings, setup.stream
    streams = [each for each in settings.streams if each.enabled and settings.beam_of(each) is beam]
    learns = (beam.adapt != "none" or beam.follow) and beam.subbands == 1
    # A track's id, and a radar's pulses, belong to the band that they were in.
    if isinstance(beam.follow, int) or beam is settings.radar_beam or not (streams and learns):
        return
    assert rate_hz
    assert center_hz
    edges_hz = [edge for each in streams for edge in each.edges_hz(center_hz)]
    snapshots = _FEWEST_SNAPSHOTS * settings.antennas.channels
    least_hz = rate_hz * max(snapshots / settings.frames.samples, NARROWEST_SHARE)
    if (width_hz := max(max(edges_hz) - min(edges_hz), least_hz)) <= _WIDEST_SHARE * rate_hz:
        middle_hz = (min(edges_hz) + max(edges_hz)) / 2
        is_fixed = all(each.center_hz for each in streams)
        yield BandSettings.model_construct(
            name=f"{STREAM_BAND}{beam.name}",
            bandwidth_hz=width_hz,
            center_hz=center_hz + middle_hz if is_fixed else None,
            offset_hz=None if is_fixed else middle_hz,
        )
