"""Events: one plain map for each transmission, the same in Python, in JSON and on the wire."""

from typing import NamedTuple, NotRequired

from typing_extensions import TypedDict, TypeIs

from rtbf.stream.block import Block
from rtbf.stream.frame import FRAME_VERSION, Direction, Frame, StationReport, Track

EVENT_VERSION = 1


class Event(TypedDict):
    """One transmission, which started at `t`. It has no direction if none is in view."""

    v: int
    emitter: int
    band: str
    t: float
    duration_s: float
    utc_ns: int | None
    center_hz: float
    bandwidth_hz: float
    az_deg: float | None
    el_deg: float | None
    bearing_deg: float | None
    sigma_deg: float | None
    also: list[Direction]
    snr_db: float
    clip: str | None
    flags: list[str]
    capture: NotRequired[str]
    station: NotRequired[StationReport]


class Ended(NamedTuple):
    """An event, with its own beam's samples if it names a clip."""

    event: Event
    clip: Block | None = None


def is_event(message: Frame | Event) -> TypeIs[Event]:
    """Tell an event from a frame."""
    return "seq" not in message


def frame_of(event: Event) -> Frame:
    """Return an event as a frame of `seq` −1, with a track if it has a direction."""
    frame: Frame = {
        "v": FRAME_VERSION,
        "seq": -1,
        "band": event["band"],
        "center_hz": event["center_hz"],
        "bandwidth_hz": event["bandwidth_hz"],
        "sample": 0,
        "samples": 0,
        "t": event["t"],
        "utc_ns": event["utc_ns"],
        "lost_samples": 0,
        "flags": event["flags"],
        "detections": [],
        "tracks": [],
        "beams": [],
    }
    if event["az_deg"] is not None and event["sigma_deg"] is not None:
        track: Track = {
            "id": event["emitter"],
            "emitter": event["emitter"],
            "az_deg": event["az_deg"],
            "el_deg": event["el_deg"],
            "bearing_deg": event["bearing_deg"],
            "rate_deg_s": 0.0,
            "sigma_deg": event["sigma_deg"],
            "sigma_el_deg": None,
            "snr_db": event["snr_db"],
            "also": event["also"],
            "coasting": False,
        }
        frame["tracks"].append(track)
    if "station" in event:
        frame["station"] = event["station"]
    return frame
