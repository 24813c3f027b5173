"""A drive's route, from the GPX or NMEA log that was kept beside its capture."""

import functools
import io
import math
import operator
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, TextIO
from xml.etree import ElementTree

import numpy as np

from rtbf.array import earth
from rtbf.capture.model import reading
from rtbf.capture.sigmf_meta import parse_utc_ns
from rtbf.config.text import detect_encoding
from rtbf.errors import InputError
from rtbf.stream.route import FRESH_S, Route

_MOST_BYTES = 256 << 20
_KNOT_M_S = 1852 / 3600
_SENTENCE = re.compile(r"\$([A-Z]{2}(RMC|HDT|HDG),[^*$\r\n]*)(?:\*([0-9A-Fa-f]{2}))?")


class _Fix(NamedTuple):
    """`headings_deg` are a compass's, from this fix's time to the next one's."""

    time_s: float
    place_deg: tuple[float, float]
    course_deg: float | None
    speed_m_s: float | None
    headings_deg: list[float]


def read_route(path: Path) -> Route:
    """Return the route in a log, against UTC in seconds."""
    with reading(path), path.open("rb") as file:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} is over {_MOST_BYTES >> 20} MiB. Cut it to this drive.")
        encoding = detect_encoding(head := file.peek(4096)[:4096])
        text = io.TextIOWrapper(file, encoding, "replace")
        is_xml = head.decode(encoding, "replace").lstrip("\ufeff \t\r\n").startswith("<")
        found = _gpx_fixes(path, text) if is_xml else _nmea_fixes(text)
        by_time: dict[float, _Fix] = {}
        for fix in found:
            if abs(fix.place_deg[0]) <= 90 and abs(fix.place_deg[1]) <= 180:
                by_time[fix.time_s] = fix
    if not by_time:
        raise InputError(
            f"{path} holds no place with a time. Give a GPX track whose points have <time>, or "
            "an NMEA log with RMC sentences."
        )
    fixes, route = [by_time[time_s] for time_s in sorted(by_time)], Route(None)
    for at, fix in enumerate(fixes):
        before, after = (
            other if abs(other.time_s - fix.time_s) <= 2 * FRESH_S else fix
            for other in (fixes[max(at - 1, 0)], fixes[min(at + 1, len(fixes) - 1)])
        )
        course_deg, speed_m_s = fix.course_deg, fix.speed_m_s
        if None in (course_deg, speed_m_s) and after is not before:
            east_m, north_m = earth.offset_m(before.place_deg, after.place_deg)
            if speed_m_s is None:
                speed_m_s = math.hypot(east_m, north_m) / (after.time_s - before.time_s)
            if course_deg is None:
                course_deg = math.degrees(math.atan2(east_m, north_m))
        route.add_fix(fix.time_s, fix.place_deg, course_deg, speed_m_s)
        times_s = np.linspace(fix.time_s, after.time_s, len(fix.headings_deg), endpoint=False)
        for time_s, heading_deg in zip(times_s.tolist(), fix.headings_deg, strict=True):
            route.compass.add(time_s, heading_deg)
    return route


def _number(text: str | None) -> float | None:
    with suppress(ValueError):
        if text and abs(value := float(text)) < 1e5:
            return value
    return None


def _gpx_fixes(path: Path, text: TextIO) -> Iterator[_Fix]:
    """A log that was cut off, as a phone's may be, gives the points before that."""
    parser: Any = ElementTree.XMLPullParser()
    is_first, count = True, 0
    try:
        while piece := text.read(1 << 16):
            parser.feed(piece.lstrip("\ufeff \t\r\n") if is_first else piece)
            is_first = False
            for _, point in parser.read_events():
                if point.tag.endswith("trkpt"):
                    parts = {each.tag.rpartition("}")[2]: each.text for each in point.iter()}
                    lat_deg, lon_deg = _number(point.get("lat")), _number(point.get("lon"))
                    utc_ns = parse_utc_ns(parts.get("time"))
                    point.clear()
                    if utc_ns is not None and lat_deg is not None and lon_deg is not None:
                        course_deg = _number(parts.get("course") or parts.get("bearing"))
                        speed_m_s, count = _number(parts.get("speed")), count + 1
                        yield _Fix(utc_ns / 1e9, (lat_deg, lon_deg), course_deg, speed_m_s, [])
    except ElementTree.ParseError as error:
        if not count:
            raise InputError(f"{path} is not valid GPX: {error}. Export it again.") from error


def _nmea_fixes(text: TextIO) -> Iterator[_Fix]:
    """Sentences that are damaged are passed over. A compass's have no time but their place."""
    fix: _Fix | None = None
    variation_deg: float | None = None
    for line in iter(functools.partial(text.readline, 4096), ""):
        for body, kind, checksum in _SENTENCE.findall(line):
            if checksum and int(checksum, 16) != functools.reduce(operator.xor, body.encode()):
                continue
            fields = body.split(",")[1:] + [""] * 11
            if kind == "RMC":
                fix = _recommended_minimum(fields)
                variation_deg = _signed(*fields[9:11])
                if fix:
                    yield fix
            elif fix and (heading_deg := _number(fields[0])) is not None:
                if kind == "HDT":
                    fix.headings_deg.append(heading_deg)
                elif (to_true_deg := _signed(*fields[3:5]) or variation_deg) is not None:
                    fix.headings_deg.append(
                        heading_deg + (_signed(*fields[1:3]) or 0) + to_true_deg
                    )


def _recommended_minimum(fields: list[str]) -> _Fix | None:
    clock, status, lat, north, lon, east, knots, course, date = fields[:9]
    place, speed = (_signed(lat, north), _signed(lon, east)), _number(knots)
    try:
        moment = datetime.strptime(date + clock[:6], "%d%m%y%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
    if status != "A" or place[0] is None or place[1] is None:
        return None
    lat_deg, lon_deg = (
        math.trunc(each / 100) + math.fmod(each, 100) / 60 for each in (place[0], place[1])
    )
    time_s = moment.timestamp() + (_number(clock[6:]) or 0.0)
    return _Fix(time_s, (lat_deg, lon_deg), _number(course), speed and speed * _KNOT_M_S, [])


def _signed(size: str, side: str) -> float | None:
    value = _number(size)
    return value and (-value if side in ("S", "W") else value)
