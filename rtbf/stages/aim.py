"""The stages that say where the array stands, and which way its subarrays point."""

from collections.abc import Iterable, Iterator

from rtbf.array.settings import SubarraySettings
from rtbf.beam.pointing import Pointing, has_drifted, with_ranges
from rtbf.stages.site import Site
from rtbf.stages.span import Span
from rtbf.stages.stage import Setup, Stage


class Aim(Stage[tuple[Site, SubarraySettings]]):
    """Turns the subarrays after a track, frame by frame. Analog ones are turned by the driver."""

    _pointing: Pointing | None = None

    def table_of(self, setup: Setup, site: Site) -> tuple[Site, SubarraySettings] | None:
        parts = setup.settings.subarrays
        return (site, parts) if parts else None

    def commit(self, tools: tuple[Site, SubarraySettings]) -> Iterable[Span]:
        told = tools[1].az_deg, tools[1].el_deg, tools[1].follow, 1, None
        if self._pointing is None or self._pointing.told != told:
            self.shared.steering_deg = told[:2] if self._pointing else None
            self._pointing = Pointing(*told)
        return super().commit(tools)

    def process(self, span: Span) -> Iterator[Span]:
        (site, parts), shared, pointing = self.tools, self.shared, self._pointing
        for part in span.parts() if parts.follow else (span,):
            if shared.steering_deg and not parts.analog:
                part = part._replace(tuning=part.tuning._replace(steering_deg=shared.steering_deg))
            yield part
            tracks, shared.tracks = shared.tracks, []
            if pointing and tracks:
                before = shared.steering_deg or (pointing.az_deg, pointing.el_deg)
                pointing.follow(tracks)
                elements = site.antennas.elements(site.positions_m, part.tuning.center_hz)
                drifted = has_drifted(site.antennas, elements, before, pointing)
                shared.steering_deg = (pointing.az_deg, pointing.el_deg) if drifted else before


class Follow(Stage[tuple[bool]]):
    """Gathers the bands' tracks for `Aim`. With a radar, only its targets count."""

    def table_of(self, setup: Setup, site: Site) -> tuple[bool] | None:
        parts = setup.settings.subarrays
        return (setup.settings.radar is not None,) if parts and parts.follow else None

    def process(self, span: Span) -> Iterable[Span]:
        tracks = span.found.tracks[-1]
        self.shared.tracks += with_ranges(tracks) if self.tools[0] else tracks
        return (span,)
