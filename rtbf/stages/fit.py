"""The stage that gives a band its lane, and takes its covariances through the front."""

from collections.abc import Iterable

from rtbf.stages.lanes import Lane
from rtbf.stages.memory import front_bytes
from rtbf.stages.site import Site
from rtbf.stages.span import Findings, Flag, Span
from rtbf.stages.stage import Setup, Stage
from rtbf.stream.frame import Detection

# A surveyed emitter's frequency wanders. Within this share, a bearing moves by under 0.001°.
_SAME_FREQUENCY = 1e-5

_Table = tuple[Site, dict[str, int | None]]


class Fit(Stage[_Table]):
    """A band that moves by less than half its width stays in its lane."""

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
            if not lane.front_bytes:
                positions_wl = site.positions_wl(lane.center_hz)
                lane.front_bytes = front_bytes(positions_wl, site.view, len(front.all_centers_wl))
            self.shared.lanes.trim()
        usable = span.snapshots > 0 and Flag.INCOHERENT not in span.flags
        nothing: list[list[Detection]] = [[] for _ in range(span.frames)]
        found = Findings(front, front.covariance(span.covariances), usable, nothing)
        return (span._replace(lane=lane, found=found),)

    def paused(self, span: Span) -> tuple[()]:
        return ()


def _note_visit(lane: Lane, span: Span) -> None:
    """Samples that were lost at one tuning are no time away: its emitters may have gone."""
    t_s, was_lost = span.t_s, Flag.GAP in span.flags and Flag.RETUNED not in span.flags
    away_s = 0.0 if lane.until_s is None or was_lost else t_s - lane.until_s
    lane.away_s = away_s if away_s * span.tuning.sample_rate_hz > 0.5 else 0.0
    lane.until_s = t_s + span.frames * span.frame_s
