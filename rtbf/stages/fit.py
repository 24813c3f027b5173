"""The stage that gives a band its lane, and takes its covariances through the front."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

from rtbf.array.front import Front
from rtbf.stages.lanes import Lane
from rtbf.stages.memory import front_bytes
from rtbf.stages.site import Site
from rtbf.stages.span import Findings, Flag, Span
from rtbf.stages.stage import Setup, Shared, Stage
from rtbf.stream.frame import Detection

# A surveyed emitter's frequency wanders. Within this share, a bearing moves by under 0.001°.
_SAME_FREQUENCY = 1e-5
_IDLE_BYTES = 64 << 20  # kept for tunings that have been left, to spare building them again

_Table = tuple[Site, dict[str, int | None]]


class Fit(Stage[_Table]):
    """A band that moves by less than half its width stays in its lane."""

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._sizes: WeakKeyDictionary[Front, int] = WeakKeyDictionary()
        self._shed_at = -1

    def table_of(self, setup: Setup, site: Site) -> _Table:
        return site, setup.settings.spare_channels

    def process(self, span: Span) -> Iterable[Span]:
        (site, spares), tuning, band, lane = self.tools, span.tuning, span.band, span.lane
        wanted_hz = span.center_hz if band.bandwidth_hz else span.center_hz - tuning.lo_offset_hz
        if lane.name != band.name:
            reach_hz = (band.bandwidth_hz or tuning.sample_rate_hz) / 2
            lane = self.shared.lanes.at(band.name, wanted_hz, reach_hz)
        if abs(wanted_hz - lane.center_hz) > _SAME_FREQUENCY * wanted_hz:
            lane.center_hz = wanted_hz
        _note_visit(lane, span)
        state = span.dead, tuning.steering_deg, span.calibration, spares.get(band.name)
        front = site.front(lane.center_hz, *state)
        if front not in lane.fronts:
            lane.fronts.append(front)
        if Flag.RETUNED in span.flags and span.first != self._shed_at:
            self._shed(span)
        usable = span.snapshots > 0 and Flag.INCOHERENT not in span.flags
        nothing: list[list[Detection]] = [[] for _ in range(span.frames)]
        found = Findings(front, front.covariance(span.covariances), usable, nothing)
        return (span._replace(lane=lane, found=found),)

    def paused(self, span: Span) -> tuple[()]:
        return ()

    def _shed(self, span: Span) -> None:
        """Drop the oldest finders and formers of other tunings. What was learned there is kept."""
        site, room_bytes, self._shed_at = self.tools[0], _IDLE_BYTES, span.first
        rate_hz, center_hz = span.tuning[:2]
        for front in reversed(site.fronts_in_use()):
            if front.made and abs(front.frequency_hz - center_hz) > rate_hz / 2:
                if front not in self._sizes:
                    place = site.positions_wl(front.frequency_hz), site.view, len(front.kept)
                    self._sizes[front] = front_bytes(*place)
                if (room_bytes := room_bytes - self._sizes[front]) < 0:
                    front.made.clear()


def _note_visit(lane: Lane, span: Span) -> None:
    """Samples that were lost at one tuning are no time away: its emitters may have gone."""
    t_s, was_lost = span.t_s, Flag.GAP in span.flags and Flag.RETUNED not in span.flags
    away_s = 0.0 if lane.until_s is None or was_lost else t_s - lane.until_s
    lane.away_s = away_s if away_s * span.tuning.sample_rate_hz > 0.5 else 0.0
    lane.until_s = t_s + span.frames * span.frame_s
