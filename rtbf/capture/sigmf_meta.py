"""SigMF metadata: the fields that rtbf reads, and what reading and writing share."""

import json
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from rtbf.array.angles import wrap_deg
from rtbf.capture.cursors import Cursor
from rtbf.capture.model import Segment, plausible_hertz
from rtbf.config.tables import Azimuth, Elevation, Hertz
from rtbf.config.text import detect_encoding
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS, MAX_TEXT_BYTES
from rtbf.ndarrays import FloatArray
from rtbf.stream.route import FRESH_S, Pose

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
EXTENSION_VERSION = "1.0.0"
# The smallest page that Linux has, and the most that the writer grows a file by before filling it.
PAGE_BYTES = 4096
WRITE_BYTES = 64 << 10

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_Index = Annotated[int, Field(ge=0, le=2**62)]


class _Fields(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Global(_Fields):
    """A recording's `global` object."""

    datatype: str = Field(alias="core:datatype")
    channels: int = Field(1, alias="core:num_channels")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate")
    offset: _Index = Field(0, alias="core:offset")
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: _Index = Field(0, alias="core:trailing_bytes")
    place: Any = Field(None, alias="core:geolocation")
    extensions: Any = Field(None, alias="core:extensions")
    channel_index: _Index | None = Field(None, alias="spatial:channel_index")
    bits: Annotated[int, Field(ge=2, le=32)] | None = Field(None, alias="rtbf:bits")
    unfinished: bool = Field(False, alias="rtbf:unfinished")


class CaptureFields(_Fields):
    """One of a recording's `captures`."""

    start: _Index = Field(0, alias="core:sample_start")
    global_index: _Index | None = Field(None, alias="core:global_index")
    center_hz: float | None = Field(None, alias="core:frequency")
    datetime: Any = Field(None, alias="core:datetime")
    header_bytes: _Index = Field(0, alias="core:header_bytes")
    geometry: Any = Field(None, alias="spatial:element_geometry")
    azimuth_deg: Any = Field(None, alias="spatial:aperture_azimuth")
    bearing: Any = Field(None, alias="spatial:aperture_bearing")
    place: Any = Field(None, alias="core:geolocation")
    heading_sigma_deg: Annotated[float, Field(ge=0, le=180)] | None = Field(
        None, alias="rtbf:heading_sigma_deg"
    )
    speed_m_s: Annotated[float, Field(ge=0, le=1e5)] | None = Field(None, alias="rtbf:speed_m_s")
    flags: tuple[str, ...] = Field((), alias="rtbf:flags", max_length=64)
    gain_db: Annotated[float, Field(ge=-200, le=200)] | None = Field(None, alias="rtbf:gain_db")
    steering_deg: tuple[Azimuth, Elevation] | None = Field(None, alias="rtbf:steering_deg")
    lo_offset_hz: Hertz = Field(0.0, alias="rtbf:lo_offset_hz")
    restart: bool = Field(False, alias="rtbf:restart")

    @property
    def heading_deg(self) -> float | None:
        """Where the boresight points, east of true north."""
        heading = self.azimuth_deg
        if heading is None and isinstance(self.bearing, dict):
            heading = self.bearing.get("azimuth")
        return heading % 360.0 if isinstance(heading, int | float) and abs(heading) < 1e6 else None


class Recording(_Fields):
    """A .sigmf-meta file."""

    header: Global = Field(alias="global")
    captures: list[CaptureFields] = Field([], fail_fast=True, max_length=MAX_TEXT_BYTES // 64)


class _Stream(_Fields):
    name: str


class _CollectionFields(_Fields):
    streams: list[_Stream | tuple[str, str] | str] = Field(
        alias="core:streams", min_length=1, max_length=MAX_ELEMENTS, fail_fast=True
    )
    geometry: Any = Field(None, alias="spatial:element_geometry")


class Collection(_Fields):
    """A .sigmf-collection file."""

    collection: _CollectionFields

    @model_validator(mode="before")
    @classmethod
    def _may_lack_its_outer_key(cls, fields: Any) -> Any:
        is_bare = isinstance(fields, dict) and "core:streams" in fields
        return {"collection": fields, **fields} if is_bare else fields

    @property
    def names(self) -> list[str]:
        """The names of its recordings, in order."""
        return [
            each.name if isinstance(each, _Stream) else each if isinstance(each, str) else each[0]
            for each in self.collection.streams
        ]


_Model = TypeVar("_Model", bound=_Fields)


def read_fields(model: type[_Model], data: Cursor, name: str) -> _Model:
    """Parse and check a JSON file. A field that is null counts as absent."""
    raw = data.fork().read(MAX_TEXT_BYTES + 1)
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{name} is over {MAX_TEXT_BYTES >> 20} MiB. Remove its annotations.")
    if raw.count(b"{") + raw.count(b"[") > MAX_TEXT_BYTES // 16:
        raise InputError(f"{name} has too many JSON objects. Remove its annotations.")
    try:
        text = raw.decode(detect_encoding(raw + b"\n"), "replace").strip("\ufeff\x1a\0 \r\n")
        return model.model_validate(json.loads(text, object_pairs_hook=_without_nulls))
    except ValidationError as error:
        mistake = error.errors(include_input=False)[0]
        place = " ".join(map(str, mistake["loc"])) or "the file"
        problem = "is missing" if mistake["type"] == "missing" else f"is wrong ({mistake['msg']})"
        raise InputError(f"{name} is not valid SigMF: {place} {problem}. Correct it.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}. Correct it.") from error


def _without_nulls(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: value for key, value in pairs if value is not None}


def _place_deg(point: Any) -> tuple[float, float] | None:
    """Return the latitude and longitude of a GeoJSON point, which has them the other way round."""
    match point:
        case {"coordinates": [int() | float() as lon_deg, int() | float() as lat_deg, *_]}:
            if abs(lat_deg) <= 90 and abs(lon_deg) <= 180:
                return float(lat_deg), float(lon_deg)
    return None


def _poses(captures: Sequence[CaptureFields], place: Any, rate_hz: float) -> Iterator[Pose | None]:
    """Yield each capture's pose. What it leaves out carries on, unless a GPS had lost it."""
    headings_deg = {each.heading_deg for each in captures} - {None}
    turns = len(headings_deg) > 1 or any(each.heading_sigma_deg is not None for each in captures)
    says_more = turns or any(_place_deg(at) for at in (place, *(each.place for each in captures)))
    place_deg, heading_deg = _place_deg(place), None if turns else next(iter(headings_deg), None)
    for capture, following in zip(captures, [*captures[1:], captures[-1]], strict=True):
        sigma_deg = capture.heading_sigma_deg
        if sigma_deg is not None:
            place_deg = heading_deg = None
        place_deg = _place_deg(capture.place) or place_deg
        heading_deg = heading_deg if capture.heading_deg is None else capture.heading_deg
        next_deg, is_soon = (
            following.heading_deg,
            following.start - capture.start <= FRESH_S * rate_hz,
        )
        if sigma_deg is None and is_soon and heading_deg is not None and next_deg is not None:
            sigma_deg = abs(wrap_deg(next_deg - heading_deg)) / 3  # it may be turning all the while
        lat_deg, lon_deg = place_deg or (None, None)
        pose = Pose(lat_deg, lon_deg, heading_deg, capture.speed_m_s, sigma_deg or 0.0, turns)
        yield pose if says_more else None


def segments_of(
    captures: Sequence[CaptureFields], place: Any = None, rate_hz: float = 0.0
) -> tuple[Segment, ...]:
    """Return the segments of sorted captures. One without an index or frequency carries on."""
    center_hz = next(filter(None, (plausible_hertz(each.center_hz) for each in captures)), None)
    first = captures[0] if captures else CaptureFields.model_validate({})
    poses = list(_poses(captures or [first], place, rate_hz))
    sample = max(0, (first.global_index or 0) - first.start)
    segments = [Segment(0, sample, center_hz, pose=poses[0])]
    for capture, pose in zip(captures, poses, strict=False):
        last = segments[-1]
        expected = last.sample + capture.start - last.start
        sample = expected if capture.global_index is None else capture.global_index
        segment = Segment(
            capture.start,
            sample,
            plausible_hertz(capture.center_hz) or last.center_hz,
            parse_utc_ns(capture.datetime),
            capture.flags,
            last.restarts + (capture.restart or sample < expected),
            capture.gain_db,
            capture.steering_deg,
            capture.lo_offset_hz,
            pose,
        )
        if segment.start == last.start:
            segments.pop()
        segments.append(segment)
    return tuple(segments)


def parse_utc_ns(text: object) -> int | None:
    """Read an ISO 8601 time to the nanosecond. One that cannot be read is unknown."""
    if not isinstance(text, str):
        return None
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        return None
    seconds = (moment.replace(microsecond=0, tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds()
    fraction = re.search(r"[.,]([0-9]{1,9})", text)
    utc_ns = int(seconds) * 10**9 + (int(fraction[1].ljust(9, "0")) if fraction else 0)
    return utc_ns if 0 <= utc_ns < 2**63 else None


def format_utc(utc_ns: int) -> str:
    """Write a time as SigMF asks, to the nanosecond."""
    seconds, nanoseconds = divmod(utc_ns, 10**9)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"


def positions_of(geometry: Any) -> FloatArray | None:
    """Return `spatial:element_geometry` in rtbf's axes, or None unless every point is known."""
    try:
        points = [each["point"] if isinstance(each, dict) else each for each in geometry]
        forward, left, up = np.array(points, float).reshape(len(points), 3).T
    except (TypeError, ValueError, KeyError, OverflowError):
        return None
    positions_m = np.column_stack([-left, forward, up]) + 0.0
    return positions_m if points and np.isfinite(positions_m).all() else None


def geometry_of(positions_m: FloatArray) -> list[dict[str, list[float]]]:
    """Return (elements, 3) positions as `spatial:element_geometry`."""
    return [{"point": [y, 0.0 - x, z]} for x, y, z in np.asarray(positions_m, float).tolist()]
