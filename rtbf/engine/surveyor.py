"""The survey in a pipeline: a band for each emitter that it finds, for as long as it lasts."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from rtbf.detect.survey import Survey, SurveySettings
from rtbf.engine.band import Band, Result, empty_frame
from rtbf.engine.framer import Stretch
from rtbf.engine.health import Inspected
from rtbf.engine.settings import SURVEY_BAND
from rtbf.engine.station import Station


class Surveyor:
    """Gives a frame for each emitter, after one of its own that shows the stream's health."""

    def __init__(
        self, settings: SurveySettings, station: Station, track_ids: Iterator[int]
    ) -> None:
        self._settings = settings
        self._station = station
        self._track_ids = track_ids
        self._numbers: Iterator[int] = itertools.count(1)
        self._seq = 0
        self.forget()

    def forget(self) -> None:
        """Start afresh, because what comes next is another scene."""
        self._survey: Survey | None = None
        self._tuning: tuple[float, float] | None = None
        self._bands: dict[int, Band] = {}

    def warm_up(self, sample_rate_hz: float) -> None:
        """Compile all that `process` needs."""
        self._new_survey(sample_rate_hz).warm_up()

    def carry_on(self, old: "Surveyor") -> None:
        """Take over from the surveyor of earlier settings, keeping its emitters if they hold."""
        self._seq, self._numbers = old._seq, old._numbers
        if self._settings == old._settings:
            self._survey, self._tuning = old._survey, old._tuning
            for key, band in old._bands.items():
                self._bands[key] = Band(band.name, self._station, self._track_ids)
                self._bands[key].carry_on(band)

    def process(self, stretch: Stretch, signal: Inspected) -> list[Result]:
        """Return the frames for `stretch`."""
        rate_hz, center_hz = stretch.tuning[:2]
        if self._survey is None or (rate_hz, center_hz) != self._tuning:
            self.forget()
            self._survey, self._tuning = self._new_survey(rate_hz), (rate_hz, center_hz)
        results = [Result(empty_frame(SURVEY_BAND, self._seq, center_hz, stretch))]
        self._seq += 1
        emitters = self._survey.update(signal.samples, signal.offset, stretch.t_s)
        self._bands = {each.id: self._bands.get(each.id) or self._new_band() for each in emitters}
        for emitter in emitters:
            heard = replace(
                signal,
                samples=signal.samples[:0],
                covariance=emitter.covariance,
                snapshots=emitter.snapshots,
                offset_hz=emitter.offset_hz,
                bandwidth_hz=emitter.bandwidth_hz,
            )
            results.append(self._bands[emitter.id].process(stretch, heard, ()))
        return results

    def _new_survey(self, sample_rate_hz: float) -> Survey:
        return Survey(self._settings, sample_rate_hz, self._station.settings.antennas.channels)

    def _new_band(self) -> Band:
        return Band(f"{SURVEY_BAND}/{next(self._numbers)}", self._station, self._track_ids)
