"""Frames as lines of text: JSON or CSV."""

import csv
import io
import json
import os
import select
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import orjson

from rtbf.engine.results import Result
from rtbf.errors import RunError
from rtbf.outputs.sink import Sink
from rtbf.stream.event import Ended, Event
from rtbf.stream.frame import Frame

_FRAME_COLUMNS = (
    *("v", "seq", "band", "center_hz", "sample", "samples", "t", "utc_ns"),
    *("lost_samples", "flags", "capture"),
)
EVENT_COLUMNS = ("emitter", "duration_s", "bandwidth_hz", "clip")
_ITEM_COLUMNS = (
    *("id", "name", "az_deg", "el_deg", "bearing_deg", "rate_deg_s", "sigma_deg", "sigma_el_deg"),
    *("snr_db", "coasting", "also", "power_db"),
    *("monopulse_ratio", "monopulse_az_deg", "monopulse_el_ratio", "monopulse_el_deg"),
    *("range_m", "sigma_range_m", "range_rate_m_s", "doppler_hz", "sigma_doppler_hz", "dwell_t"),
    *EVENT_COLUMNS,
    *("sinr_db", "track", "own_flags"),
)
_ITEM_KEYS = tuple(column.removeprefix("own_") for column in _ITEM_COLUMNS)
CSV_COLUMNS = (*_FRAME_COLUMNS, "kind", *_ITEM_COLUMNS)
_JSON_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY


def json_line(frame: Frame | Event) -> bytes:
    """Return a frame or an event as one line of JSON."""
    try:
        return orjson.dumps(frame, option=_JSON_OPTIONS)
    except orjson.JSONEncodeError:  # a file's name that is not UTF-8
        return json.dumps(frame, separators=(",", ":")).encode() + b"\n"


def csv_lines(frame: Frame) -> bytes:
    """Return a row for each detection, track and beam, or one `frame` row if there are none."""
    return _encoded(csv_rows(dict(frame)))


def event_row(event: Mapping[str, Any]) -> list[Any]:
    """Return the cells of an event's row."""
    return [csv_cell("event" if name == "kind" else event.get(name)) for name in CSV_COLUMNS]


def _encoded(rows: Iterable[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="replace")


def csv_rows(frame: dict[str, Any]) -> Iterator[list[Any]]:
    """Yield the cells of `csv_lines`."""
    shared = [csv_cell(frame.get(column)) for column in _FRAME_COLUMNS]
    items = [(kind, item) for kind in ("detection", "track", "beam") for item in frame[f"{kind}s"]]
    for kind, item in items or [("frame", {})]:
        yield [*shared, kind, *(csv_cell(item.get(key)) for key in _ITEM_KEYS)]


def csv_cell(value: Any) -> Any:
    """Return a value as a cell that a spreadsheet will not run."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        if value and isinstance(value[0], dict):
            return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()
        value = " ".join(value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value


class LineOutput(Sink):
    """Writes whole lines to a file descriptor, unbuffered, so that a reader sees each at once."""

    name, prints = "standard output", True

    def __init__(self, descriptor: int, as_csv: bool) -> None:
        self._descriptor = descriptor
        self._encode = csv_lines if as_csv else json_line
        self._header = ",".join(CSV_COLUMNS).encode() + b"\n" if as_csv else b""

    def write(self, result: Result) -> None:
        self.write_each([result])

    def write_each(self, results: list[Result]) -> None:
        encode = self._encode
        self._send([encode(each.frame) for each in results])

    def write_event(self, ended: Ended) -> None:
        if self._encode is csv_lines:  # a reader of JSON lines takes each for a frame
            self._send([_encoded([event_row(ended.event)])])

    def _send(self, parts: list[bytes]) -> None:
        lines = memoryview(b"".join([self._header, *parts]))
        self._header = b""
        while lines:
            try:
                lines = lines[os.write(self._descriptor, lines) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except BrokenPipeError:
                raise
            except OSError as error:
                raise RunError(f"Cannot write the frames: {error.strerror}.") from error


class EventOutput(LineOutput):
    """Writes events as lines of JSON, and no frames."""

    def write_each(self, results: list[Result]) -> None:
        pass

    def write_event(self, ended: Ended) -> None:
        self._send([json_line(ended.event)])
