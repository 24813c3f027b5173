"""The stage that forms the beams: what they report, and their samples."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from rtbf.array.front import Front
from rtbf.beam.former import BeamFormer
from rtbf.settings.beams import BeamSettings
from rtbf.settings.pipeline import SURVEY_BAND
from rtbf.stages import beam_samples
from rtbf.stages.formers import Former, check_subbands, formers_of, plain_formers
from rtbf.stages.one_beam import Beam, Each
from rtbf.stages.site import Site
from rtbf.stages.span import Formed, Span
from rtbf.stages.stage import Recipe, Setup, Shared, Stage
from rtbf.stages.training import Lessons

_Planned = list[tuple[BeamSettings, Recipe[Former | None]]]


class _Beams(dict[str, Beam | Each]):
    """A lane's beams by name, and the settings that they were last given."""

    planned: object = None


class _Table(NamedTuple):
    """Beams and their formers go by band."""

    beams: dict[str, _Planned]
    plain: Recipe[BeamFormer]
    fronts: dict[str, Front]
    channels: int
    frame_samples: int
    radar_beam: str | None


class Beams(Stage[_Table]):
    """Forms each band's beams, frame by frame. Those of the survey are formed on each emitter."""

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))

    def table_of(self, setup: Setup, site: Site) -> _Table | None:
        settings = setup.settings
        if not settings.beams:
            return None
        beams = {
            band: [(beam, formers_of(beam, site)) for beam in settings.beams_of(band)]
            for band in settings.beam_bands
        }
        radar_beam = settings.radar.beam if settings.radar else None
        sizes = site.antennas.channels, settings.frames.samples
        return _Table(beams, plain_formers(site), setup.fronts(site), *sizes, radar_beam)

    def prepare(self, table: _Table) -> _Table:
        for band, beams in table.beams.items():
            for beam, formers in beams:
                check_subbands(beam, table.channels, table.frame_samples)
                formers.on(_front_of(table, band))
        return table

    def warm_up(self, tools: _Table) -> None:
        beam_samples.warm_up(tools.channels, bool(tools.beams.get(SURVEY_BAND)))
        for band, beams in tools.beams.items():
            front = _front_of(tools, band)
            for former in filter(None, (formers.on(front) for _, formers in beams)):
                former.warm_up()
                tools.plain.on(front).warm_up()

    def process(self, span: Span) -> Iterator[Span]:
        table, is_surveyed = self.tools, span.surveyed is not None
        planned = table.beams.get(SURVEY_BAND if is_surveyed else span.band.name)
        if not planned or (span.band.name == SURVEY_BAND and not len(span.samples)):
            yield span
            return
        beams = span.lane.state(_Beams)
        if beams.planned is not planned:
            self._plan(beams, planned, span.band.name.removeprefix(SURVEY_BAND) * is_surveyed)
        front = span.found.front
        plain = table.plain.on(front) if span.found.usable and len(front.kept) else None
        formers = [(settings, recipe.on(front) if plain else None) for settings, recipe in planned]
        for frame in span.parts():
            frame.found.beams = [self._formed(frame, beams, formers, plain)]
            yield frame

    def _plan(self, beams: _Beams, planned: _Planned, suffix: str) -> None:
        """Give a lane's beams new settings. `suffix` ends the names of those on a surveyed band."""
        old = dict(beams)
        beams.clear()
        beams.planned = planned
        for settings, _ in planned:
            name, beam = settings.name, old.get(settings.name)
            if settings.follow == "each":
                beam = beam if isinstance(beam, Each) else Each(self._numbers[name])
            elif not isinstance(beam, Beam):
                beam = Beam(settings, name + suffix)
            beams[name] = beam
            for each in beam.beams.values() if isinstance(beam, Each) else (beam,):
                each.adopt(settings)

    def _formed(
        self,
        frame: Span,
        beams: _Beams,
        formers: list[tuple[BeamSettings, Former | None]],
        plain: BeamFormer | None,
    ) -> list[Formed]:
        pointings = (
            b.pointing for b in beams.values() if isinstance(b, Beam) and not b.settings.is_blind
        )
        looks_deg = [(each.az_deg, each.el_deg) for each in pointings]
        lessons = Lessons(frame, plain, looks_deg) if plain else None
        formed: list[Formed] = []
        wanted, sampled = {}, self.shared.sampled_beams
        for settings, former in formers:
            if isinstance(entry := beams[settings.name], Each) and lessons:
                entry.update(settings, lessons.whole(settings)[1])
            for beam in entry.beams.values() if isinstance(entry, Each) else (entry,):
                report = beam.form(former, frame, lessons, settings.name == self.tools.radar_beam)
                weights = beam.solution.weights if beam.solution else None
                antenna_db = None
                if settings.name in sampled or beam.name in sampled:
                    antenna_db = beam.antenna_sinr_db(len(frame.covariances[0]) - len(frame.dead))
                    wanted[len(formed)] = settings, weights, beam.sampler
                formed.append(Formed(report, weights, None, antenna_db))
        is_cut_short = frame.length < self.tools.frame_samples
        blocks = beam_samples.blocks_of([*wanted.values()], frame, is_cut_short)
        for place, block in zip(wanted, blocks, strict=True):
            formed[place] = formed[place]._replace(block=block)
        return formed


def _front_of(table: _Table, band: str) -> Front:
    return table.fronts.get(band) or next(iter(table.fronts.values()))
