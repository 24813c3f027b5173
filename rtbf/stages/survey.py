"""The stage that gives each emitter on the air a band, for as long as that lasts."""

import itertools
from collections.abc import Iterator

from rtbf.detect import survey
from rtbf.detect.survey import Occupied, SurveySettings
from rtbf.settings.pipeline import SURVEY_BAND
from rtbf.stages.lanes import Lane
from rtbf.stages.site import Site
from rtbf.stages.span import WHOLE, Slice, Span
from rtbf.stages.stage import Setup, Shared, Stage

_Table = tuple[SurveySettings, float | None, int]


class _Listing:
    """The survey of one tuning, and its emitters' lanes by their ids.

    A new survey knows no emitters. It gives those that it finds again the `orphans` of the last.
    """

    survey: survey.Survey
    basis: object = None

    def __init__(self) -> None:
        self.lanes: dict[int, Lane] = {}
        self.orphans: list[Lane] = []


class Survey(Stage[_Table]):
    """Gives a frame for each emitter, after one of its own that shows the stream's health."""

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._numbers = itertools.count(1)

    def table_of(self, setup: Setup, site: Site) -> _Table | None:
        settings = setup.settings.survey
        return (settings, setup.stream.sample_rate_hz, site.antennas.channels) if settings else None

    def prepare(self, table: _Table) -> _Table:
        settings, rate_hz, channels = table
        survey.Survey(settings if rate_hz else SurveySettings(), rate_hz or 1.0, channels)
        return table

    def warm_up(self, tools: _Table) -> None:
        survey.Survey.warm_up()

    def process(self, span: Span) -> Iterator[Span]:
        if span.band is not WHOLE:
            yield span
            return
        (settings, _, channels), rate_hz = self.tools, span.tuning.sample_rate_hz
        listing = self.shared.input_lane(span).state(_Listing)
        if listing.basis != (settings, rate_hz):
            listing.survey = survey.Survey(settings, rate_hz, channels)
            listing.basis, listing.orphans = (
                (settings, rate_hz),
                [*listing.lanes.values(), *listing.orphans],
            )
            listing.lanes = {}
        for frame in span.parts():
            bare = frame._replace(samples=frame.samples[:0], snapshots=0.0)
            yield bare._replace(band=Slice(SURVEY_BAND))
            emitters = listing.survey.update(frame.samples, frame.offset, frame.t_s)
            listing.lanes = {
                e.id: listing.lanes.get(e.id) or self._lane(listing, frame, e) for e in emitters
            }
            for emitter in emitters:
                lane = listing.lanes[emitter.id]
                yield bare._replace(
                    covariances=emitter.covariance[None],
                    snapshots=emitter.snapshots,
                    band=Slice(lane.name, emitter.offset_hz, emitter.bandwidth_hz),
                    surveyed=frame.samples,
                    lane=lane,
                )

    def paused(self, span: Span) -> tuple[Span]:
        bare = span._replace(samples=span.samples[:0], snapshots=0.0, band=Slice(SURVEY_BAND))
        return (bare if span.band is WHOLE else span,)

    def _lane(self, listing: _Listing, frame: Span, emitter: Occupied) -> Lane:
        center_hz, since_s = frame.center_hz + emitter.offset_hz, frame.t_s - self.tools[0].hold_s
        orphans = listing.orphans = [o for o in listing.orphans if (o.until_s or 0.0) >= since_s]
        lane = min(orphans, key=lambda each: abs(each.center_hz - center_hz), default=None)
        if lane and abs(lane.center_hz - center_hz) <= emitter.bandwidth_hz:
            orphans.remove(lane)
            return lane
        return Lane(f"{SURVEY_BAND}/{next(self._numbers)}", itertools.count())
