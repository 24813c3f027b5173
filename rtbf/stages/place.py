"""The stage that says where the array stands, and which way it faces."""

from collections.abc import Iterable
from typing import NamedTuple

from rtbf.settings.pipeline import PipelineSettings
from rtbf.settings.station import StationSettings
from rtbf.stages.site import Site
from rtbf.stages.span import Span
from rtbf.stages.stage import Setup, Stage
from rtbf.stream.route import Pose, Route

_NOWHERE = StationSettings()


class _Table(NamedTuple):
    """`heading_deg` is the array's own, where that has been given."""

    station: StationSettings | None
    heading_deg: float | None
    route: Route | None


def place_table(settings: PipelineSettings, route: Route | None) -> _Table:
    """Return all that placing depends on."""
    is_given = "heading_deg" in settings.array.model_fields_set
    return _Table(settings.station, settings.array.heading_deg if is_given else None, route)


class Place(Stage[_Table]):
    """A log comes before what a recording says, and that before gpsd.

    A place that is typed comes before a recording's, and so does a heading if that never turns.
    """

    def table_of(self, setup: Setup, site: Site) -> _Table:
        return place_table(setup.settings, setup.route)

    def process(self, span: Span) -> Iterable[Span]:
        if not (self.tools.station or span.pose):
            return (span,)
        station = self.tools.station or _NOWHERE
        parts = span.parts() if station.gpsd or station.log else (span,)
        posed = ((part, self._pose_of(part, station)) for part in parts)
        return (part._replace(pose=pose, station=station.report(pose)) for part, pose in posed)

    def _pose_of(self, span: Span, station: StationSettings) -> Pose:
        _, heading_deg, route = self.tools
        if route:
            return station.array_pose(heading_deg or 0.0, self._logged(span, route))
        if (pose := span.pose) is None:
            return station.array_pose(heading_deg or 0.0, self.shared.pose_of(span))
        if station.lat_deg is not None:
            pose = pose._replace(lat_deg=station.lat_deg, lon_deg=station.lon_deg)
        if not (pose.turns or (heading_deg is None and pose.heading_deg)):
            pose = pose._replace(heading_deg=heading_deg or 0.0)
        return pose

    def _logged(self, frame: Span, route: Route) -> Pose:
        if frame.utc_ns is None:
            why = "The samples have no time. Give the capture a core:datetime, in SigMF."
        elif (pose := route.pose_at(frame.utc_ns / 1e9 + frame.frame_s / 2)).lat_deg is None:
            why = "It does not cover that time. Check that both are in UTC, and of one drive."
        else:
            return pose
        self.shared.warn_once("log", f"[station] log gives no place at {frame.t_s:.3f} s. {why}")
        return Pose()
