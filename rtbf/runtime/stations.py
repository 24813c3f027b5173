"""Frames from several stations, live or logged, in order of time; and the fixes that they give."""

import heapq
import itertools
import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from rtbf.capture.track_log import event_checker, frame_checker, read_track_log
from rtbf.errors import InputError
from rtbf.fix.joining import Joiner
from rtbf.fix.matching import SKEW_S
from rtbf.fix.message import Fix
from rtbf.stream import wire
from rtbf.stream.event import Event, is_event
from rtbf.stream.frame import Frame
from rtbf.stream.keys import Keys
from rtbf.stream.sockets import Subscription

log = logging.getLogger(__name__)

_POLL_S = 0.02
_PATIENCE_S = 5.0


class Heard(NamedTuple):
    """A frame, the end of an event, or just the passing of time, which is Unix time if `is_utc`."""

    time_s: float
    is_utc: bool
    source: str = ""
    frame: Frame | Event | None = None


def logged(paths: Iterable[str]) -> Iterator[Heard]:
    """Merge logs by their UTC, or by `t` if none has a clock."""
    logs, has_clock = {}, {}
    for path in paths:
        frames = read_track_log(Path(path))
        first = next(frames)
        logs[path], has_clock[path] = itertools.chain([first], frames), first["utc_ns"] is not None
    is_utc = all(has_clock.values())
    if not is_utc and any(has_clock.values()):
        log.warning(
            "%s has no utc_ns, so all the logs are taken to start at the same moment.",
            min(has_clock, key=has_clock.__getitem__),
        )

    def timed(path: str) -> Iterator[Heard]:
        for frame in logs[path]:
            length_s = frame["duration_s"] if is_event(frame) else 0.0
            if not is_utc:
                yield Heard(frame["t"] + length_s, False, path, frame)
            elif frame["utc_ns"] is not None:
                yield Heard(frame["utc_ns"] / 1e9 + length_s, True, path, frame)

    return heapq.merge(*map(timed, logs), key=lambda heard: heard.time_s)


def live(endpoints: Mapping[str, Keys | None], stop: threading.Event) -> Iterator[Heard]:
    """Yield frames as they come, timed by this host, until every station's source has ended."""
    topics, silent, started_s = (
        [wire.FRAME_TOPIC, wire.EVENT_TOPIC, wire.STATUS_TOPIC],
        set(endpoints),
        time.time(),
    )
    with ExitStack() as stack:
        running = {
            endpoint: stack.enter_context(Subscription(endpoint, topics, keys=keys))
            for endpoint, keys in endpoints.items()
        }
        while running and not stop.is_set():
            messages = [(at, parts) for at, each in running.items() if (parts := each.receive(0))]
            for endpoint, parts in messages:
                silent.discard(endpoint)
                try:
                    values = wire.decode_map(parts)
                    if parts[0] == wire.FRAME_TOPIC:
                        frame = frame_checker().validate_python(values)
                        yield Heard(time.time(), True, endpoint, frame)
                    elif parts[0] == wire.EVENT_TOPIC:
                        event = event_checker().validate_python(values)
                        yield Heard(time.time(), True, endpoint, event)
                    elif values.get("state") == "ended":
                        del running[endpoint]
                except (wire.MalformedMessage, ValidationError):
                    log.warning("Skipped a malformed message from %s.", endpoint)
            if not messages:
                stop.wait(_POLL_S)
                yield Heard(time.time(), True)
            if silent and time.time() - started_s > _PATIENCE_S:
                log.warning("Nothing from %s. Is a pipeline publishing there?", silent.pop())


def fixes(
    heard: Iterable[Heard],
    joiner: Joiner,
    places_deg: Mapping[str, tuple[float, float]],
    every_s: float,
    duration_s: float = math.inf,
) -> Iterator[list[Fix]]:
    """Yield the fixes of each `every_s`. `places_deg`, by source, overrides the frames' own."""
    names: dict[str, str] = {}
    start_s = due_s = math.nan
    last: Heard | None = None

    def until(heard: Heard, is_last: bool) -> list[Fix]:
        utc_ns = round(heard.time_s * 1e9) if heard.is_utc else None
        return joiner.fixes(heard.time_s, heard.time_s - start_s, utc_ns, is_last)

    for now in heard:
        if last is None:
            start_s, due_s = now.time_s, now.time_s + every_s
        elif now.time_s - start_s >= duration_s:
            break
        elif not due_s - every_s <= now.time_s + joiner.age_s or now.time_s >= due_s:
            # This is also when a log starts again from an earlier time.
            yield until(last, abs(now.time_s - last.time_s) > SKEW_S)
            due_s = now.time_s + every_s
        last = now
        if now.frame and (place := places_deg.get(now.source) or _place_of(now.frame, now.source)):
            if now.source not in names:
                names[now.source] = _name_of(now.frame, now.source, names.values())
            if is_event(now.frame):
                joiner.add_event(names[now.source], place, now.time_s, now.frame)
            else:
                joiner.add(names[now.source], place, now.time_s, now.frame)
    if last:
        yield until(last, True)


def _place_of(frame: Frame | Event, source: str) -> tuple[float, float] | None:
    if "station" not in frame:
        raise InputError(
            f"{source} does not say where its station is. Give its pipeline a [station] with "
            "lat_deg and lon_deg, or give --at LAT,LON for each source."
        )
    lat_deg, lon_deg = frame["station"]["lat_deg"], frame["station"]["lon_deg"]
    if lat_deg is None or lon_deg is None or not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180):
        return None
    return lat_deg, lon_deg


def _name_of(frame: Frame | Event, source: str, taken: Iterable[str]) -> str:
    name = frame["station"]["name"] if "station" in frame else None
    return f"{name} ({source})" if name and name in taken else name or source
