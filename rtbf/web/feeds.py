"""Bearings in the formats that mapping tools poll: the Kraken app's, DF-Aggregator's and GeoJSON.

Kraken's angle θ runs anticlockwise from the array's boresight, so θ = 360° − azimuth.
"""

import math
import re
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from rtbf.array import earth
from rtbf.array.angles import compass_deg, wrap_deg
from rtbf.ndarrays import FloatArray
from rtbf.settings.pipeline import SURVEY_BAND
from rtbf.stream.frame import UNRELIABLE, Frame, Track, doubts_of

_RAY_M = 50e3
_RAY_POINTS = 11  # a map joins points with straight lines, and a bearing curves on most maps
_LOBE_DEPTH_DB = 20.0
_NARROWEST_LOBE_DEG = 1.0  # the step of the app's spectrum
# Radios read their tuning back some tens of hertz apart, and a survey measures to a few hundred.
_TUNING_STEP_HZ = 250.0
_CHANNEL_STEPS_HZ = (5e3, 6.25e3)
_WIDE_HZ, _WIDE_STEP_HZ = 75e3, 25e3
_NO_PLACE = (
    "No frames are coming, or they lack a position and heading. Those come from [station].\n"
)


class _Place(NamedTuple):
    name: str
    lat_deg: float
    lon_deg: float
    heading_deg: float
    speed_m_s: float


def kraken_csv(frames: Sequence[Frame]) -> str | None:
    """Return a line for each track that is heard, or None while the station's place is unknown."""
    if not (placed := _placed(frames)):
        return None
    lines = []
    for frame, place, track in _heard(placed):
        lobes_db, made_ms = _lobes_db(track), _time_ms(frame)
        fields = (
            *(made_ms, _degrees(track["az_deg"]), f"{_confidence_db(lobes_db):.2f}"),
            *(f"{track['snr_db'] or 0.0:.2f}", round(frame["center_hz"]), "UCA", 0),
            re.sub(r"^[\s=+@-]+|[,\"]", "_", place.name),  # the format has no quoting
            *(f"{place.lat_deg:.7f}", f"{place.lon_deg:.7f}"),
            *(_degrees(place.heading_deg), _degrees(place.heading_deg), "GPS", "R", "R", "R", "R"),
            *(f"{level_db:.2f}" for level_db in lobes_db),
        )
        lines.append(", ".join(map(str, fields)) + " \n")
    return "".join(lines)


def aggregator_xml(frames: Sequence[Frame], name: str | None = None) -> bytes:
    """Return the strongest track, or no confidence: DF-Aggregator drops a station at any error."""
    placed = _placed(frames)
    frame, place, track = None, _Place(name or "rtbf", 0.0, 0.0, 0.0, 0.0), None
    if placed:
        frame, place, track = next(iter(_heard(placed)), (*placed[0], None))
    snr_db = (track and track["snr_db"]) or 0.0
    values = {
        "STATION_ID": place.name,
        "TIME": _time_ms(frame),
        "GPS_TIME": _time_ms(frame),
        "FREQUENCY": f"{_channel_hz(frame) / 1e6 if frame else 0.0:.6f}",
        "LOCATION": {
            "LATITUDE": f"{place.lat_deg:.7f}",
            "LONGITUDE": f"{place.lon_deg:.7f}",
            "HEADING": _degrees(place.heading_deg),
            "SPEED": f"{place.speed_m_s:.2f}",
        },
        "DOA": _degrees(-track["az_deg"] if track else 0.0),
        "PWR": f"{snr_db + 100 if track else 0.0:.2f}",
        "CONF": round(100 * _confidence_db(_lobes_db(track))) if track else 0,
        "LATENCY": 0,
        "PROCESSING_TIME": 0,
        "ADC_OVERDRIVE": int(bool(frame and "clipped" in frame["flags"])),
        "NUM_CORRELATED_SOURCES": len(frame["detections"]) if frame else 0,
        "SNR_DB": f"{snr_db:.2f}",
    }
    return ElementTree.tostring(_element("DATA", values), encoding="utf-8")


def geojson(frames: Sequence[Frame]) -> dict[str, Any]:
    """Return the station as a point, and each track and each of its ambiguities as a ray."""
    placed, features = _placed(frames), []
    for _, place in placed[:1]:
        about = {"kind": "station", "name": place.name, "heading_deg": place.heading_deg}
        features.append(_feature("Point", [place.lon_deg, place.lat_deg], about))
    live = {track["id"] for frame in frames if frame["samples"] for track in frame["tracks"]}
    for frame, place in placed:
        is_held, is_event = not frame["samples"], frame["seq"] < 0
        for track in frame["tracks"]:
            if is_held and not is_event and track["id"] in live:
                continue
            for kind, way in [("track", track), *(("also", other) for other in track["also"])]:
                bearing_deg = compass_deg(place.heading_deg + way["az_deg"])
                about = {
                    "kind": kind,
                    "name": place.name,
                    "bearing_deg": bearing_deg,
                    **{key: frame[key] for key in ("band", "center_hz", "utc_ns")},
                    **{key: track[key] for key in ("id", "sigma_deg", "snr_db", "coasting")},
                    "flags": doubts_of(frame, track),
                    **({"emitter": track["emitter"]} if "emitter" in track else {}),
                    **({"coasting": True} if is_held else {}),
                    **({"id": None} if is_event else {}),
                }
                features.append(_feature("LineString", _ray(place, bearing_deg), about))
    return {"type": "FeatureCollection", "features": features}


def feed_routes(latest: Callable[[], list[Frame]], name: str | None = None) -> list[Route]:
    """Return the feeds' routes. `latest` gives each band's newest frame; `?band=` picks one."""

    def chosen(request: Request) -> list[Frame]:
        band = request.query_params.get("band")
        return [frame for frame in latest() if band in (None, frame["band"])]

    def text(make: Callable[[list[Frame]], str | bytes | None], kind: str) -> Any:
        def respond(request: Request) -> Response:
            body = make(chosen(request))
            if body is None:
                return PlainTextResponse(_NO_PLACE, 503)
            return Response(body, media_type=kind)

        return respond

    def features(request: Request) -> Response:
        return JSONResponse(geojson(chosen(request)), media_type="application/geo+json")

    return [
        Route("/DOA_value.html", text(kraken_csv, "text/plain")),
        Route("/doa.xml", text(lambda frames: aggregator_xml(frames, name), "application/xml")),
        Route("/tracks.geojson", features),
    ]


def _placed(frames: Sequence[Frame]) -> list[tuple[Frame, _Place]]:
    placed = []
    for frame in frames:
        if station := frame.get("station"):
            lat_deg, lon_deg, heading_deg = (
                station["lat_deg"],
                station["lon_deg"],
                station["heading_deg"],
            )
            if lat_deg is not None and lon_deg is not None and heading_deg is not None:
                name, speed_m_s = station["name"] or "rtbf", station["speed_m_s"] or 0.0
                placed.append((frame, _Place(name, lat_deg, lon_deg, heading_deg, speed_m_s)))
    return placed


def _heard(placed: Sequence[tuple[Frame, _Place]]) -> list[tuple[Frame, _Place, Track]]:
    """Return the tracks that are not coasting, the strongest first, and then those held.

    These formats have no place for a flag, so one that may be wrong by any amount is left out.
    """
    heard = [
        (*at, track)
        for at in placed
        for track in at[0]["tracks"]
        if not track["coasting"] and UNRELIABLE.isdisjoint(doubts_of(at[0], track))
    ]
    return sorted(heard, key=lambda at: -(at[2]["snr_db"] or 0.0) if at[0]["samples"] else math.inf)


def _channel_hz(frame: Frame) -> float:
    """Return a frequency that other stations will give too: only equal ones are crossed."""
    steps_hz: tuple[float, ...] = (_TUNING_STEP_HZ,)
    if frame["band"].startswith(f"{SURVEY_BAND}/") or frame["seq"] < 0:  # or it is an event
        is_wide = frame["bandwidth_hz"] > _WIDE_HZ
        steps_hz = (_WIDE_STEP_HZ,) if is_wide else _CHANNEL_STEPS_HZ
    nearest_hz = (round(frame["center_hz"] / step_hz) * step_hz for step_hz in steps_hz)
    return min(nearest_hz, key=lambda channel_hz: abs(channel_hz - frame["center_hz"]))


def _time_ms(frame: Frame | None) -> int:
    return ((frame and frame["utc_ns"]) or time.time_ns()) // 1_000_000


def _degrees(angle_deg: float) -> str:
    return f"{round(angle_deg, 2) % 360:.2f}"


def _lobes_db(track: Track) -> FloatArray:
    """Return (360,) levels against θ: a lobe as wide as sigma wherever the track may lie."""
    ways_deg = np.array([way["az_deg"] for way in (track, *track["also"])])
    misses_deg = np.abs(wrap_deg(np.arange(360)[:, None] + ways_deg)).min(axis=1)
    sigmas = misses_deg / max(track["sigma_deg"], _NARROWEST_LOBE_DEG)
    levels_db = np.maximum(-5 / math.log(10) * sigmas**2, -_LOBE_DEPTH_DB)
    return levels_db - levels_db.min()


def _confidence_db(lobes_db: FloatArray) -> float:
    return float(lobes_db.max() - 10 * np.log10(np.mean(10 ** (lobes_db / 10))))


def _element(tag: str, value: Any) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    if isinstance(value, dict):
        element.extend(_element(*child) for child in value.items())
    else:
        element.text = str(value)
    return element


def _ray(place: _Place, bearing_deg: float) -> list[list[float]]:
    way = np.array([math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))])
    steps_m = np.linspace(0, _RAY_M, _RAY_POINTS)[:, None] * way
    lat_deg, lon_deg = earth.moved((place.lat_deg, place.lon_deg), steps_m).T
    lon_deg = place.lon_deg + wrap_deg(lon_deg - place.lon_deg)  # unbroken across the date line
    return np.column_stack([lon_deg, lat_deg]).round(7).tolist()


def _feature(shape: str, coordinates: list[Any], about: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": about}
