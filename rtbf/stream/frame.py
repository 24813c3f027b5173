"""Frames: plain maps, the same in Python, in JSON and on the wire. Unknown is None, never NaN."""

from collections.abc import Iterable
from typing import NotRequired

from typing_extensions import TypedDict  # the one that pydantic can check on Python 3.11

FRAME_VERSION = 1

# A frame with one of these flags may have bearings that are wrong by any amount.
UNRELIABLE = frozenset({"uncalibrated", "incoherent", "miswired", "phase_drift"})
# With one of these, they may be some degrees further out than their sigma says, or be no emitter.
_DOUBTFUL = UNRELIABLE | {"clipped", "unequal_delays", "common_noise", "overlapped"}


def doubts(flags: Iterable[str]) -> list[str]:
    """Return those of a frame's flags that put its bearings in doubt, sorted."""
    return sorted(_DOUBTFUL.intersection(flags))


def doubts_of(frame: "Frame", track: "Track") -> list[str]:
    """Return the flags that put a track's bearing in doubt."""
    return doubts([*frame["flags"], *track.get("flags", ())])


class Direction(TypedDict):
    """One direction. Elevation is None where the array does not measure it."""

    az_deg: float
    el_deg: float | None


class Detection(TypedDict):
    """One source in one frame. `also` lists the other directions in view that fit as well.

    Only a radar's echo has a range and a Doppler shift, and the time of its dwell's middle.
    """

    az_deg: float
    el_deg: float | None
    sigma_deg: float
    sigma_el_deg: float | None
    snr_db: float | None
    also: list[Direction]
    range_m: NotRequired[float]
    sigma_range_m: NotRequired[float]
    doppler_hz: NotRequired[float | None]
    sigma_doppler_hz: NotRequired[float | None]
    dwell_t: NotRequired[float]


class Track(TypedDict):
    """One confirmed source, filtered over frames. It has `flags` only while it has doubts."""

    id: int
    az_deg: float
    el_deg: float | None
    bearing_deg: float | None
    rate_deg_s: float
    sigma_deg: float
    sigma_el_deg: float | None
    snr_db: float | None
    also: list[Direction]
    coasting: bool
    flags: NotRequired[list[str]]
    emitter: NotRequired[int | None]
    range_m: NotRequired[float]
    sigma_range_m: NotRequired[float]
    range_rate_m_s: NotRequired[float]
    doppler_hz: NotRequired[float | None]


class BeamReport(TypedDict):
    """Where one beam pointed in one frame, and what it measured. Old logs lack the last three."""

    name: str
    az_deg: float | None
    el_deg: float | None
    power_db: float | None
    monopulse_ratio: float | None
    monopulse_az_deg: float | None
    monopulse_el_ratio: float | None
    monopulse_el_deg: float | None
    sinr_db: NotRequired[float | None]
    track: NotRequired[int | None]
    flags: NotRequired[list[str]]


class StationReport(TypedDict):
    """Where the array stood at mid-frame, and the true bearing of its boresight."""

    name: str | None
    lat_deg: float | None
    lon_deg: float | None
    heading_deg: float | None
    speed_m_s: float | None


class Frame(TypedDict):
    """One band's results over a stretch of snapshots."""

    v: int
    seq: int
    band: str
    center_hz: float
    sample: int
    samples: int
    t: float
    utc_ns: int | None
    lost_samples: int
    flags: list[str]
    detections: list[Detection]
    tracks: list[Track]
    beams: list[BeamReport]
    bandwidth_hz: NotRequired[float]
    capture: NotRequired[str]
    station: NotRequired[StationReport]
